"""What a reset adds to the time and the costs.

Only correctly rounded operations are used, since ``pow`` and ``exp`` differ between CPUs.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined, kernel
from dsr_dask._compile.simd import FLOAT_LANES, bits_of, from_bits, load, spread, store
from dsr_dask._model.costs import BIN_SHIFT, EXPONENTIAL, FIRST_BIN, OWN, POWER, REAL, Costs
from dsr_dask._simulation.renewal.excursion_block import WAVE, Wave
from dsr_dask._simulation.renewal.packing import ENDING_BITS, ENDING_MASK
from dsr_dask._simulation.rng.elementary import HIGHEST_EXPONENT, LN2_HIGH, LN2_LOW, exp, log

# The rows of a table of prices: a search ends on the target, or on a wall; a reset at each key.
FOUND_ROW, MISSED_ROW, FIRST_RESET_ROW = range(3)
# By metric. A real distance never comes twice, so none is tabulated.
_TABULATED_KEYS = 1024, 8192, 0
# A row of prices has the columns of a search's `row_type`: the time, each cost and, with absorbing
# walls, the mark of a miss. The kernels sum them in *groups* of one SIMD vector.
TIME_LANE, FIRST_COST = 0, 1


class Prices(NamedTuple):
    # table[group, row] is a vector. A wave's far resets use the spare rows after the first `keys`.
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


@helper
def _exponential(x: float) -> float:
    if x > 710:
        return math.inf
    doublings = np.floor(x / LN2_HIGH + 0.5)
    rest, result = x - doublings * LN2_HIGH - doublings * LN2_LOW, 1.0
    for k in range(14, 0, -1):
        result = 1 + result * rest / k
    return math.ldexp(result, int(doublings))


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
    """The distance, and its row in the table of a user's function."""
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
    """False beyond the table of a user's function."""
    table, betas = prices.table, prices.betas
    distance, entry = _decoded(prices.real, prices.squared, key)
    if prices.form == OWN and entry >= len(prices.own):
        return False
    table[0, row, TIME_LANE] = prices.reset_time + prices.return_time * distance
    for k in range(prices.lanes):
        if k == betas.size:
            cost = 1.0 * prices.reset_misses
        elif prices.form == OWN:
            cost = prices.own[entry, k]
        elif prices.form == EXPONENTIAL:
            cost = _exponential(betas[k] * distance)
        else:
            cost = _power_cost(prices.real, prices.squared, key, betas[k])
        table[(FIRST_COST + k) // FLOAT_LANES, row, (FIRST_COST + k) % FLOAT_LANES] = cost
    return True


@inlined
def _factorise(prices: Prices, group: int, factors: np.ndarray) -> None:
    """A group's time and easy powers, as (a + b distance)(c + d distance). Other lanes get 0."""
    for lane in range(FLOAT_LANES):
        k = group * FLOAT_LANES + lane - FIRST_COST
        beta = prices.betas[k] if 0 <= k < prices.betas.size else -1.0
        factors[0, lane], factors[1, lane] = beta == 0, (beta == 1) | (beta == 2)
        factors[2, lane], factors[3, lane] = beta != 2, beta == 2
    if group == 0:
        factors[0, TIME_LANE], factors[1, TIME_LANE] = prices.reset_time, prices.return_time


@helper
def fill_real_powers(real: bool | None, prices: Prices, wave: Wave, size: int) -> bool:
    """The spare rows for a whole wave. False for any other kind of cost."""
    if real is None:
        return False
    if prices.form != POWER:
        return False
    places, powers, factors = wave.places, wave.words, wave.totals
    for group in range(len(prices.table)):
        rows = prices.table[group, FIRST_RESET_ROW:]
        _factorise(prices, group, factors)
        a, b, c, d = load(factors, 0), load(factors, 1), load(factors, 2), load(factors, 3)
        for i in range(size):
            distance = spread(from_bits(places[i] & ~ENDING_MASK))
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
    keys, lanes = _TABULATED_KEYS[costs.metric], len(costs.betas) + absorbs
    last_group, last_lane = divmod(FIRST_COST + lanes - 1, FLOAT_LANES)
    table = np.zeros((last_group + 1, FIRST_RESET_ROW + keys + WAVE, FLOAT_LANES))
    if absorbs:
        table[last_group, MISSED_ROW, last_lane] = 1
    form = (
        costs.form,
        costs.squared,
        costs.metric == REAL or None,
        np.array(costs.betas, float),
        costs.table,
    )
    _fill(
        prices := Prices(
            table, keys, lanes, *form, float(reset_time), float(return_time), reset_misses
        )
    )
    return prices


def unpriced(costs: Costs) -> ValueError:
    return ValueError(
        f"a walker was reset beyond distance {int(costs.distance(len(costs.table) - 1)):,}, where "
        f"the table of cost {costs.name!r} ends"
    )
