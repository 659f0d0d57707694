"""The moments of a reset's cost on the left half-line, for each form of cost."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.depths import Depths
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.jets import TINY
from dsr_dask._exact.tail_powers import MAX_EXPONENT, power_sums
from dsr_dask._jit import kernel
from dsr_dask._model.costs import EXPONENTIAL, OWN, POWER

# A pivot that is this share of its terms is 0 but for rounding, or has under 9 digits left.
_CRITICAL, _NEARLY_CRITICAL = 1e-13, 1e-7
_SETTLED = 1e-12
_FARTHEST = 1e18


class TailCosts(NamedTuple):
    """By (p_r, 1, memory, cost column). The last two are above 0 where they apply."""

    sums: np.ndarray
    infinite: np.ndarray
    unsettled: np.ndarray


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


def tail_costs(depths: Depths, request: Request) -> TailCosts:
    form, rates = request.costs.form, rates_of(request)
    if form == POWER and not request.rough:
        sums = power_sums(depths, rates)
        return TailCosts(sums, np.zeros_like(sums), np.zeros_like(sums))
    deeper, to_right, here, first, ending = depths.untimed()
    found = TailCosts(*np.zeros((3, *first.shape[:3], rates.size)))
    deeper, first = deeper[:, 0].copy(), first[:, 0, :, 0].copy()
    sums, infinite, unsettled = (block[:, 0] for block in found)
    if form == EXPONENTIAL:
        _geometric(deeper, first, ending[:, 0, :, 0].copy(), rates, sums, infinite, unsettled)
        sums *= np.where(sums > 0, prices(request, depths.depth + 1), 0)
    else:
        _direct(deeper, first, *_blocks(request, depths.depth + 1), sums, unsettled)
    for chance, distance in ((to_right, depths.depth - 1), (here, depths.depth)):
        found.sums[...] += np.where(chance > 0, chance * prices(request, distance), 0)
    return found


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


@lru_cache(maxsize=16)
def _blocks(request: Request, distance: int) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of blocks of sites, and the root of each one's prices, which overflows later."""
    if request.costs.form == OWN:
        table = request.costs.table[distance:]
        orders = range(1, request.cost_order + 1)
        return np.ones(len(table)), np.hstack([table ** (k / 2) for k in orders])
    rates = rates_of(request)
    shortness, start, length = np.clip(rates.max() / 2, 8, MAX_EXPONENT), float(distance), 1.0
    blocks = []
    while start < _FARTHEST:
        length *= 1 + (2 * length * shortness <= start - distance)
        blocks.append((length, start + (length - 1) / 2))
        start += length
    lengths, centres = np.array(blocks).T.copy()
    return lengths, centres[:, None] ** (rates / 2)


@kernel
def _direct(
    deeper: np.ndarray,
    first: np.ndarray,
    lengths: np.ndarray,
    roots: np.ndarray,
    sums: np.ndarray,
    unsettled: np.ndarray,
) -> None:
    """Block by block, until the chances underflow or the prices end."""
    size, columns = deeper.shape[1], roots.shape[1]
    for cell in range(len(deeper)):
        chain, mass, after = deeper[cell].copy(), first[cell].copy(), np.empty(size)
        # The dearest price so far, as a root; and the mass that was left when the prices ended.
        dearest, unpriced = np.zeros(columns), np.zeros(columns)
        length, block, left = 1.0, 0, 1.0
        while block < lengths.size and left > TINY:
            doubling = lengths[block] > length
            left = 0.0
            for i in range(size):
                after[i] = 0.0
                for j in range(size):
                    after[i] += chain[i, j] * mass[j]
                left += after[i] + doubling * mass[i]
            if doubling:
                square = np.zeros((size, size))
                for i in range(size):
                    mass[i] += after[i]
                    for k in range(size):
                        for j in range(size if chain[i, k] > TINY else 0):
                            square[i, j] += chain[i, k] * chain[k, j]
                chain, length = square, 2 * length
                continue
            for column in range(columns):
                root = roots[block, column]
                for i in range(size):
                    if root < np.inf:
                        sums[cell, i, column] += mass[i] * root * root
                    else:
                        unpriced[column] += mass[i]
                dearest[column] = max(dearest[column], root if root < np.inf else 0.0)
            mass, after, block = after, mass, block + 1
        for column in range(columns):
            root = dearest[column] if block else np.inf
            rest = (left + unpriced[column]) * root * root * (block + 1)
            for i in range(size):
                total = sums[cell, i, column]
                unsettled[cell, i, column] = rest > _SETTLED * total and (total > 0 or left > TINY)
