"""The moments of a reset's cost on the left half-line, for each form of cost."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from dsr_dask._compile.jit import kernel, lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, add_scaled_squares, fill, put_scaled
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.far_costs import far_cost, mean_decay_length
from dsr_dask._exact.line.jump_matrices import UNTIMED
from dsr_dask._exact.line.reset_depths import ENDING, FIRST, HERE, NEARER, Depths
from dsr_dask._exact.line.tail_powers import MAX_EXPONENT, power_sums
from dsr_dask._exact.taylor import FAINT, TINY
from dsr_dask._model.costs import EXPONENTIAL, OWN, POWER

# A pivot that is this share of its terms is 0 but for rounding, or has under 9 digits left.
_CRITICAL, _NEARLY_CRITICAL = 1e-13, 1e-7
_SETTLED = 1e-12
_FARTHEST = 1e18


def rates_of(request: Request) -> np.ndarray:
    """k beta for each cost column. The columns run over the order k, then over beta."""
    return np.outer(np.arange(1, request.cost_order + 1), request.costs.betas).ravel()


def prices(request: Request, keys: Any) -> np.ndarray:
    """Each column's cost^k for a reset at each key. NaN beyond the table of a user's function."""
    costs, keys = request.costs, np.asarray(keys)[..., None]
    if costs.form == OWN:
        rows = np.where(
            keys < len(costs.table),
            costs.table[np.minimum(keys[..., 0], len(costs.table) - 1)],
            np.nan,
        )
        return np.concatenate([rows**k for k in range(1, request.cost_order + 1)], -1)
    rates, distances = rates_of(request), costs.distance(keys.astype(float))
    return distances**rates if costs.form == POWER else np.exp(rates * distances)


def tail_costs(depths: Depths, request: Request) -> np.ndarray:
    """By (p_r, memory, column): the sums for each cost column.

    Unless the cost is a power, two more such sets of columns follow. They are above 0 where a sum
    is infinite, and where it is unsettled.
    """
    form, rows = request.costs.form, depths.rows
    if form == POWER and not request.rough:
        return power_sums(depths, rates_of(request))
    near, are_finite = _near_prices(request, depths.depth)
    if form == EXPONENTIAL:
        sums, infinite, unsettled = np.zeros((3, *rows.shape[:2], near.shape[1]))
        first, ending = rows[..., FIRST].copy(), rows[..., ENDING].copy()
        _geometric(depths.deeper, first, ending, rates_of(request), sums, infinite, unsettled)
        sums *= np.where(sums > 0, near[FIRST], 0)
    else:
        sums, unsettled = _term_by_term(depths, request)
    for column in (NEARER, HERE):
        chance = rows[..., column, None]
        paid = chance * near[column]
        sums += paid if are_finite else np.where(chance > 0, paid, 0)
    if form == POWER:
        return sums
    return np.concatenate([sums, infinite if form == EXPONENTIAL else 0 * unsettled, unsettled], -1)


@lru_cache(maxsize=16)
def _near_prices(request: Request, depth: int) -> tuple[np.ndarray, bool]:
    near = prices(request, [depth - 1, depth, depth + 1])
    return near, bool(np.isfinite(near).all())


@kernel
def _geometric(
    deeper: np.ndarray,
    first: np.ndarray,
    ending: np.ndarray,
    rates: np.ndarray,
    sums: np.ndarray,
    infinite: np.ndarray,
    unsettled: np.ndarray,
) -> None:
    """(1 - e^rate deeper)^-1 first. The series diverges exactly where a pivot is not positive."""
    size = deeper.shape[1]
    value, diverges, unsure, out, gained = range(size, size + 5)
    rows = np.empty((size, size + 5))
    for cell in range(len(deeper)):
        for column in range(rates.size):
            growth = np.expm1(min(rates[column], 600.0))
            for i in range(size):
                staying = 0.0
                for j in range(size):
                    staying += deeper[cell, i, j]
                    rows[i, j] = deeper[cell, i, j] * (1 + growth)
                rows[i, value], rows[i, diverges], rows[i, unsure] = first[cell, i], 0.0, 0.0
                rows[i, out] = ending[cell, i] if staying > 0 else 1.0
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
                sums[cell, i, column] = rows[i, value]
                infinite[cell, i, column] = rows[i, diverges] > 0
                unsettled[cell, i, column] = rows[i, unsure] > 0


def _term_by_term(depths: Depths, request: Request) -> tuple[np.ndarray, Any]:
    """The sums from depth + 1 on and, for a user's function, which of them are unsettled."""
    lengths, roots, dearest = _blocks(request, depths.depth + 1)
    (cells, size, _), columns = depths.rows.shape, dearest.shape[1]
    sums, ends = np.zeros((cells, size, roots.shape[1])), np.empty((cells, 2))
    _sum_blocks(depths.rows, lengths, roots, np.empty((2, size + 1, size)), sums, ends)
    if request.costs.form == POWER:
        return sums, None
    sums, unpriced = sums[..., :columns], sums[..., columns:].sum(1, keepdims=True)
    left, blocks = ends[:, :1, None], ends[:, 1:].astype(int)
    root = dearest[blocks]
    rest = (left + unpriced) * root * root * (blocks[..., None] + 1)
    unsettled = (rest > _SETTLED * sums) & ((sums > 0) | (left > TINY))
    # Where the probabilities have underflowed, the prices may still make up for them.
    allowed = _SETTLED * sums.sum(1, keepdims=True) + math.sqrt(FAINT)
    if (may_matter := (left * dearest[-1] ** 2 > allowed).any((1, 2))).any():
        probability, count = ends[may_matter].T
        length = mean_decay_length(probability, count)
        far = far_cost(request, probability, depths.depth + count, length)
        unsettled[may_matter] |= far[:, None] > allowed[may_matter]
    return sums, unsettled


@lru_cache(maxsize=16)
def _blocks(request: Request, distance: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lengths of blocks of sites, and the root of each one's prices, which overflows later.

    Also the largest root before each block. A price that is not finite counts as 0. A user's
    function then has a 1 in a second set of columns.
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
            length *= 1 + (2 * length * shortness <= start - distance)
            blocks.append((length, start + (length - 1) / 2))
            start += length
        lengths, centres = np.array(blocks).T.copy()
        roots = centres[:, None] ** (rates / 2)
    unpriced = ~(roots < np.inf)
    roots[unpriced] = 0
    dearest = np.vstack([np.full(roots.shape[1], np.inf), np.maximum.accumulate(roots)])
    return lengths, np.ascontiguousarray(np.hstack([roots, unpriced]) if is_own else roots), dearest


@lean_kernel
def _sum_blocks(
    rows: np.ndarray,
    lengths: np.ndarray,
    roots: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Until the chances underflow or the prices end. ``ends`` gets the chance left and the block.

    Each half of ``work`` in turn holds the chain over one block and, in its last row, the mass.
    """
    cells, size, columns = sums.shape
    for cell in range(cells):
        for i in range(size):
            put_scaled(work, (0, i, 0), 1.0, rows, (cell, i, UNTIMED + size), size)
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
                    fill(work, (1 - chain, i, 0), 0.0, size)
                    for j in range(size):
                        factor = work[chain, i, j]
                        if factor > TINY:
                            add_scaled(work, (1 - chain, i, 0), factor, work, (chain, j, 0), size)
                else:
                    add_scaled_squares(sums, (cell, i, 0), now, roots, (block, 0), columns)
                work[1 - mass, size, i] = after
                left += after
            mass = 1 - mass
            if doubles:
                chain, length = 1 - chain, 2 * length
            else:
                block += 1
        ends[cell, 0], ends[cell, 1] = left, block
