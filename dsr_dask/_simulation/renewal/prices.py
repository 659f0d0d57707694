"""Tabulate the *prices* of a reset: what it adds to the time and to each cost, by its distance.

Only correctly rounded operations are used, since ``pow`` and ``exp`` differ between CPUs.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined, kernel
from dsr_dask._compile.simd import FLOAT_LANES, bits_of, broadcast, from_bits, load, store
from dsr_dask._model.costs import BIN_SHIFT, EXPONENTIAL, FIRST_BIN, OWN, POWER, REAL, Costs
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, ExcursionBlock
from dsr_dask._simulation.renewal.packing import ENDING_BITS, ENDING_MASK
from dsr_dask._simulation.rng.elementary import HIGHEST_EXPONENT, exp, log

# The rows of a table of prices: a search ends on the target, or on a wall; a reset at each key.
FOUND_ROW, MISSED_ROW, FIRST_RESET_ROW = range(3)
# By metric. A real distance never comes twice, so none is tabulated.
_TABULATED_KEYS = 1024, 8192, 0
# A row of prices has the columns of a search's `row_type`: the time, each cost and, with absorbing
# walls, the mark of a miss. The kernels sum them in *groups* of one SIMD vector.
TIME_LANE, FIRST_COST = 0, 1


class Prices(NamedTuple):
    """Holds the table of prices, and what it takes to compute further rows."""

    # table[group, row] is a vector. A block's far resets use the spare rows after the first `keys`.
    table: np.ndarray
    keys: int
    # The lanes in use, apart from the time's.
    lanes: int
    form: int
    squared: bool
    # True if a key is the leading bits of a float. None compiles that case away.
    real: bool | None
    betas: np.ndarray
    own: np.ndarray
    reset_time: float
    return_time: float
    # Whether the reset site is on an absorbing wall.
    reset_misses: bool


@helper
def _power(distance: int, beta: float) -> float:
    """Return distance^beta, by squaring for beta's whole part and square roots for its fraction."""
    if distance == 0:
        return 1.0 if beta == 0 else 0.0
    result, square = 1.0, float(distance)
    whole = int(min(beta, 2048.0))
    while whole:
        if whole & 1:
            result *= square
        square *= square
        whole >>= 1
    root, fraction = float(distance), beta - np.floor(beta)
    while fraction > 0 and root > 1:
        root = math.sqrt(root)
        fraction *= 2
        if fraction >= 1:
            result *= root
            fraction -= 1
    return result


@inlined
def _is_easy(beta: float) -> bool:
    return beta == 0 or beta == 1 or beta == 2


@inlined
def _real_power(distance: float, beta: float) -> float:
    if _is_easy(beta):
        return (distance if beta >= 1 else 1.0) * (distance if beta == 2 else 1.0)
    exponent = beta * log(distance)
    return 0.0 if distance == 0 else math.inf if exponent > HIGHEST_EXPONENT else exp(exponent)


@inlined
def _decoded(real: bool | None, squared: bool, key: int) -> tuple[float, int]:
    """Return the distance that a key stands for, and its row in the table of a user's function."""
    if real is None:
        return math.sqrt(key) if squared else float(key), key
    return from_bits(key << ENDING_BITS), max((key >> (BIN_SHIFT - ENDING_BITS)) - FIRST_BIN, 0)


@inlined
def _power_cost(real: bool | None, squared: bool, key: int, beta: float) -> float:
    if real is None:
        return _power(key, beta / 2 if squared else beta)
    return _real_power(from_bits(key << ENDING_BITS), beta)


@inlined
def fill_row(prices: Prices, row: int, key: int) -> bool:
    """Write a reset's prices at that key to a row. Return False beyond a user's cost table."""
    table, betas = prices.table, prices.betas
    distance, entry = _decoded(prices.real, prices.squared, key)
    if prices.form == OWN and entry >= len(prices.own):
        return False
    table[0, row, TIME_LANE] = prices.reset_time + prices.return_time * distance
    for k in range(prices.lanes):
        if k == betas.size:
            cost = 1.0 if prices.reset_misses else 0.0
        elif prices.form == OWN:
            cost = prices.own[entry, k]
        elif prices.form == EXPONENTIAL:
            root = exp(betas[k] * distance / 2)  # Its square can overflow, which `exp` cannot.
            cost = root * root
        else:
            cost = _power_cost(prices.real, prices.squared, key, betas[k])
        table[(FIRST_COST + k) // FLOAT_LANES, row, (FIRST_COST + k) % FLOAT_LANES] = cost
    return True


@inlined
def _factorise(prices: Prices, group: int, factors: np.ndarray) -> None:
    """Write a group's time and powers 0, 1, 2 as (a + b distance)(c + d distance), others as 0."""
    for lane in range(FLOAT_LANES):
        k = group * FLOAT_LANES + lane - FIRST_COST
        beta = prices.betas[k] if 0 <= k < prices.betas.size else -1.0
        factors[0, lane], factors[1, lane] = beta == 0, (beta == 1) | (beta == 2)
        factors[2, lane], factors[3, lane] = beta != 2, beta == 2
    if group == 0:
        factors[0, TIME_LANE], factors[1, TIME_LANE] = prices.reset_time, prices.return_time


@helper
def fill_real_powers(real: bool | None, prices: Prices, block: ExcursionBlock, size: int) -> bool:
    """Price a whole block in the spare rows, if costs are powers of real distances. Say if so."""
    if real is None:
        return False
    if prices.form != POWER:
        return False
    places, powers, factors = block.places, block.words, block.totals
    for group in range(len(prices.table)):
        rows = prices.table[group, FIRST_RESET_ROW:]
        _factorise(prices, group, factors)
        a, b, c, d = load(factors, 0), load(factors, 1), load(factors, 2), load(factors, 3)
        for i in range(size):
            distance = broadcast(from_bits(places[i] & ~ENDING_MASK))
            store(rows, i, (a + b * distance) * (c + d * distance))
    for k in range(prices.betas.size):
        group, lane = divmod(FIRST_COST + k, FLOAT_LANES)
        beta, rows = prices.betas[k], prices.table[group, FIRST_RESET_ROW:]
        if not _is_easy(beta):
            for i in range(size):
                powers[i] = bits_of(_real_power(from_bits(places[i] & ~ENDING_MASK), beta))
            for i in range(size):
                rows[i, lane] = from_bits(powers[i])
    return True


@kernel
def _fill(prices: Prices) -> None:
    for key in range(prices.keys):
        fill_row(prices, FIRST_RESET_ROW + key, key)


def price_list(
    costs: Costs,
    reset_time: float = 0,
    return_time: float = 0,
    absorbs: bool = False,
    reset_misses: bool = False,
) -> Prices:
    """Return the prices of resets under those costs and delays, with the near ones tabulated."""
    keys, lanes = _TABULATED_KEYS[costs.metric], len(costs.betas) + (1 if absorbs else 0)
    last_group, last_lane = divmod(FIRST_COST + lanes - 1, FLOAT_LANES)
    table = np.zeros((last_group + 1, FIRST_RESET_ROW + keys + MAX_BLOCK, FLOAT_LANES))
    if absorbs:
        table[last_group, MISSED_ROW, last_lane] = 1
    real = True if costs.metric == REAL else None
    form = costs.form, costs.squared, real, np.array(costs.betas, float), costs.table
    prices = Prices(table, keys, lanes, *form, float(reset_time), float(return_time), reset_misses)
    _fill(prices)
    return prices


def unpriced(costs: Costs) -> ValueError:
    """Return the error for a reset from beyond the table of a user's cost."""
    return ValueError(
        f"a walker was reset beyond distance {int(costs.distance(len(costs.table) - 1)):,}, where "
        f"the table of cost {costs.name!r} ends"
    )
