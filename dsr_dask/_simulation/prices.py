"""What a reset adds to the time and the costs.

Only correctly rounded operations are used, since ``pow`` and ``exp`` differ between CPUs.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._jit import helper, kernel
from dsr_dask._model.costs import EXPONENTIAL, OWN, Costs
from dsr_dask._model.costs import TABULATED_DISTANCES as OWN_DISTANCES
from dsr_dask._simulation.lanes import FLOAT_LANES
from dsr_dask._simulation.waves import WAVE

TABULATED_DISTANCES = 1024
# The kernels sum vectors of four lanes: | time | cost | cost | cost |. More betas take more groups.
TIME_LANE, BETAS_PER_GROUP = 0, FLOAT_LANES - 1
# ln 2, as a part with few digits and the rest
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class Prices(NamedTuple):
    # table[group, 1 + distance] is a vector. Row 0, for no reset, is all zeros. A wave's far
    # resets use the spare rows at the end.
    table: np.ndarray
    form: int
    betas: np.ndarray
    own: np.ndarray
    reset_time: float
    return_time: float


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
    doublings = np.floor(x / _LN2_HIGH + 0.5)
    rest, result = x - doublings * _LN2_HIGH - doublings * _LN2_LOW, 1.0
    for k in range(14, 0, -1):
        result = 1 + result * rest / k
    return math.ldexp(result, int(doublings))


@helper
def fill_row(prices: Prices, row: int, distance: int) -> bool:
    """False beyond the table of a user's function."""
    table, betas = prices.table, prices.betas
    if prices.form == OWN and distance >= len(prices.own):
        return False
    for group in range(len(table)):
        table[group, row, TIME_LANE] = prices.reset_time + prices.return_time * distance
    for k in range(betas.size):
        if prices.form == OWN:
            cost = prices.own[distance, k]
        elif prices.form == EXPONENTIAL:
            cost = _exponential(betas[k] * distance)
        else:
            cost = _power(distance, betas[k])
        table[k // BETAS_PER_GROUP, row, 1 + k % BETAS_PER_GROUP] = cost
    return True


@kernel
def _fill(prices: Prices) -> None:
    for distance in range(TABULATED_DISTANCES):
        fill_row(prices, 1 + distance, distance)


def price_list(costs: Costs, reset_time: float, return_time: float) -> Prices:
    groups = max(1, -(-len(costs.betas) // BETAS_PER_GROUP))
    table = np.zeros((groups, 1 + TABULATED_DISTANCES + WAVE, FLOAT_LANES))
    delays = float(reset_time), float(return_time)
    _fill(prices := Prices(table, costs.form, np.array(costs.betas, float), costs.table, *delays))
    return prices


def unpriced(costs: Costs) -> ValueError:
    return ValueError(
        f"a walker was reset beyond distance {OWN_DISTANCES - 1:,}, where the table of cost "
        f"{costs.name!r} ends"
    )
