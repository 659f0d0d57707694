"""The moments of the cost of a reset in the tail, for each form of cost.

With D as in `reset_depths`, they are sums over k of cost(depth + 1 + k) D^k P(depth + 1), plus two
terms for the nearer sites. An exponential cost gives a geometric series of matrices, a power goes
to `tail_powers`, and a user's cost is summed term by term. If a few digits are enough, so is a
power, in blocks of sites that are priced at their centres.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from dsr_dask._compile.jit import kernel, lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, add_scaled_squares, fill, put_scaled, span
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.far_costs import far_cost, mean_decay_length
from dsr_dask._exact.line.jump_matrices import UNTIMED
from dsr_dask._exact.line.reset_depths import ENDING, FIRST, HERE, NEARER, Depths
from dsr_dask._exact.line.tail_powers import MAX_EXPONENT, power_sums
from dsr_dask._exact.taylor import FAINT, TINY
from dsr_dask._model.costs import EXPONENTIAL, OWN, POWER

# A pivot that is this fraction of its terms is 0 but for rounding, or has under 9 digits left.
_CRITICAL, _NEARLY_CRITICAL = 1e-13, 1e-7
# A sum has settled if the rest is at most this fraction of it.
_SETTLED = 1e-12
_FARTHEST = 1e18


def rates_of(request: Request) -> np.ndarray:
    """Return k beta for each cost column. The columns run over the order k, then over beta."""
    return np.outer(np.arange(1, request.cost_order + 1), request.costs.betas).ravel()


def prices(request: Request, keys: Any) -> np.ndarray:
    """Return each column's cost^k for a reset at each key, or NaN beyond a user's table."""
    costs, keys = request.costs, np.asarray(keys)[..., None]
    if costs.form == OWN:
        last = len(costs.table) - 1
        rows = np.where(keys <= last, costs.table[np.minimum(keys[..., 0], last)], np.nan)
        return np.concatenate([rows**k for k in range(1, request.cost_order + 1)], -1)
    rates, distances = rates_of(request), costs.distance(keys.astype(float))
    return distances**rates if costs.form == POWER else np.exp(rates * distances)


def tail_costs(depths: Depths, request: Request) -> np.ndarray:
    """Return E[cost^k] of a reset in the tail, by (p_r, state, cost column).

    Unless the cost is a power, two more such sets of columns follow. They are above 0 where a sum
    is infinite, and where it is unsettled.
    """
    form, rows = request.costs.form, depths.rows
    if form == POWER and not request.rough:
        return power_sums(depths, rates_of(request))
    near, are_finite = _near_prices(request, depths.depth)
    if form == EXPONENTIAL:
        sums, infinite, unsettled = _geometric(rows, rates_of(request))
        sums *= np.where(sums > 0, near[FIRST], 0)
    else:
        sums, unsettled = _term_by_term(depths, request)
        infinite = np.zeros(sums.shape)
    for column in (NEARER, HERE):
        probability = rows[..., column, None]
        paid = probability * near[column]
        sums += paid if are_finite else np.where(probability > 0, paid, 0)
    return sums if form == POWER else np.concatenate([sums, infinite, unsettled], -1)


@lru_cache(maxsize=16)
def _near_prices(request: Request, depth: int) -> tuple[np.ndarray, bool]:
    """Return the prices at depth - 1, depth and depth + 1, and whether all are finite."""
    near = prices(request, [depth - 1, depth, depth + 1])
    return near, bool(np.isfinite(near).all())


@kernel
def _geometric(depths: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return (1 - e^rate D)^-1 P(depth + 1), where it is infinite, and where it is in doubt.

    ``depths`` are the rows of `Depths`. In the Gauss-Jordan elimination, a pivot is the sum of the
    ways out of a state less what the factor e^rate has gained. The series diverges exactly where a
    pivot is not positive, and so does that of every state which leads there.
    """
    cells, size, _ = depths.shape
    found = np.empty((3, cells, size, rates.size))
    value, diverges, unsure, out, gained = range(size, size + 5)
    rows = np.empty((size, size + 5))
    for cell in range(cells):
        for column in range(rates.size):
            growth = np.expm1(min(rates[column], 600.0))
            for i in range(size):
                staying = 0.0
                for j in range(size):
                    staying += depths[cell, i, UNTIMED + j + size]
                    rows[i, j] = depths[cell, i, UNTIMED + j + size] * (1 + growth)
                rows[i, value] = depths[cell, i, FIRST]
                rows[i, diverges] = rows[i, unsure] = 0.0
                rows[i, out] = depths[cell, i, ENDING] if staying > 0 else 1.0
                rows[i, gained] = growth * staying
            for k in range(size):
                ways_out = rows[k, out]
                for j in range(k + 1, size):
                    ways_out += rows[k, j]
                pivot = ways_out - rows[k, gained]
                if pivot <= _CRITICAL * ways_out:
                    for j in range(size + 5):
                        rows[k, j] = 0.0
                    rows[k, diverges] = rows[k, out] = pivot = 1.0
                elif pivot < _NEARLY_CRITICAL * ways_out:
                    rows[k, unsure] = 1.0
                for j in range(k + 1, size + 5):
                    rows[k, j] /= pivot
                for i in range(size):
                    if i != k and rows[i, k] != 0:
                        for j in range(k + 1, size + 5):
                            rows[i, j] += rows[i, k] * rows[k, j]
            for i in range(size):
                found[0, cell, i, column] = rows[i, value]
                found[1, cell, i, column] = rows[i, diverges] > 0
                found[2, cell, i, column] = rows[i, unsure] > 0
    return found


def _term_by_term(depths: Depths, request: Request) -> tuple[np.ndarray, Any]:
    """Return the sums from depth + 1 on and, for a user's cost, which of them are unsettled."""
    lengths, roots, highest = _blocks(request, depths.depth + 1)
    (cells, size, _), columns = depths.rows.shape, highest.shape[1]
    sums, ends = np.zeros((cells, size, roots.shape[1])), np.empty((cells, 2))
    _sum_blocks(depths.rows, lengths, roots, np.empty((2, size + 1, size)), sums, ends)
    if request.costs.form == POWER:
        return sums, None
    sums, unpriced = sums[..., :columns], sums[..., columns:].sum(1, keepdims=True)
    left, blocks = ends[:, :1, None], ends[:, 1:].astype(int)
    root = highest[blocks]
    rest = (left + unpriced) * root * root * (blocks[..., None] + 1)
    unsettled = (rest > _SETTLED * sums) & ((sums > 0) | (left > TINY))
    # Where the probabilities have underflowed, the prices may still make up for them.
    allowed = _SETTLED * sums.sum(1, keepdims=True) + math.sqrt(FAINT)
    if (may_matter := (left * highest[-1] ** 2 > allowed).any((1, 2))).any():
        probability, count = ends[may_matter].T
        length = mean_decay_length(probability, count)
        far = far_cost(request, probability, depths.depth + count, length)
        unsettled[may_matter] |= far[:, None] > allowed[may_matter]
    return sums, unsettled


@lru_cache(maxsize=16)
def _blocks(request: Request, distance: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lengths of the blocks of sites from ``distance`` on, and their prices' roots.

    A square root overflows later than its price. The third array has the largest root before each
    block. A price that is not finite counts as 0, and a user's cost then has a 1 in a second set of
    columns.
    """
    if is_own := request.costs.form == OWN:
        table = request.costs.table[distance:]
        orders = range(1, request.cost_order + 1)
        lengths, roots = np.ones(len(table)), np.hstack([table ** (k / 2) for k in orders])
    else:
        rates = rates_of(request)
        shortness, start, length = np.clip(rates.max() / 2, 8, MAX_EXPONENT), float(distance), 1.0
        blocks = []
        while start < _FARTHEST:
            if 2 * length * shortness <= start - distance:
                length *= 2
            blocks.append((length, start + (length - 1) / 2))
            start += length
        lengths, centres = np.array(blocks).T.copy()
        roots = centres[:, None] ** (rates / 2)
    unpriced = ~(roots < np.inf)
    roots[unpriced] = 0
    highest = np.vstack([np.full(roots.shape[1], np.inf), np.maximum.accumulate(roots)])
    return lengths, np.ascontiguousarray(np.hstack([roots, unpriced]) if is_own else roots), highest


@lean_kernel
def _sum_blocks(
    rows: np.ndarray,
    lengths: np.ndarray,
    roots: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Add each block's probability times its price, until the one underflows or the other ends.

    ``ends`` gets the probability that is left and the number of blocks. Each half of ``work`` in
    turn holds D^length and, in its last row, the probability of a reset in the current block.
    """
    cells, size, columns = sums.shape
    for cell in range(cells):
        for i in range(size):
            put_scaled(span(work, (0, i, 0)), 1.0, span(rows, (cell, i, UNTIMED + size)), size)
            work[0, size, i] = rows[cell, i, FIRST]
        length, left, block, chain, mass = 1.0, 1.0, 0, 0, 0
        while block < lengths.shape[0] and left > TINY:
            doubles, left = lengths[block] > length, 0.0
            for i in range(size):
                after, now = 0.0, work[mass, size, i]
                for j in range(size):
                    after += work[chain, i, j] * work[mass, size, j]
                if doubles:
                    after += now
                    fill(span(work, (1 - chain, i, 0)), 0.0, size)
                    for j in range(size):
                        factor = work[chain, i, j]
                        if factor > TINY:
                            source = span(work, (chain, j, 0))
                            add_scaled(span(work, (1 - chain, i, 0)), factor, source, size)
                else:
                    add_scaled_squares(
                        span(sums, (cell, i, 0)), now, span(roots, (block, 0)), columns
                    )
                work[1 - mass, size, i] = after
                left += after
            mass = 1 - mass
            if doubles:
                chain, length = 1 - chain, 2 * length
            else:
                block += 1
        ends[cell, 0], ends[cell, 1] = left, block
