"""How many trajectories each of a sweep's cells needs next, or what has become of it."""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.quantities import TIME, Moment
from dsr_dask._model.status import Status
from dsr_dask._simulation.batch_sizes import affordable, fewest, ladder_for

# Stopping on a lucky small sample would bias the mean, so rtol never stops before this.
_FEWEST_FOR_RTOL = 100
# An infinite spread meets no rtol, so such a cell stops at this n.
_WITHOUT_AN_ERROR = 10_000
_MEAN, _SPREAD = range(2)


class Demand(NamedTuple):
    n: int
    rtol: float | None
    max_steps: int


def decide(cells: np.ndarray, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
    """The status of each record and, where that is PENDING, the n at which to look again."""
    mean, std, have = cells["plan_mean"], cells["plan_std"], cells["total"]["n"]
    with np.errstate(all="ignore"):
        most, least = affordable(mean, std, demand.max_steps), fewest(mean, std)
        asked = _asked(cells, demand, most, least)
        is_planned = mean + std < np.inf
    goal = np.minimum(asked, most)
    is_stuck = (goal <= have) | (goal < np.minimum(asked, least))
    status = np.zeros(len(cells), np.uint8)
    # The last that holds decides.
    for holds, label in (
        (..., Status.PENDING),
        (is_stuck, Status.PARTIAL),
        (is_stuck & _is_endless(cells, _MEAN), Status.INFINITE),
        (is_stuck & (have < least), Status.OVER_BUDGET),
        (cells["overrun_budget"] >= demand.max_steps, Status.OVER_BUDGET),
    ):
        status[holds] = label
    if (has_all := asked == have).any():
        status[has_all] = _verdict(cells, demand)[has_all]
    status[~is_planned], status[mean == np.inf] = Status.OVER_BUDGET, Status.INFINITE
    return status, goal


def _is_endless(cells: np.ndarray, moment: int) -> np.ndarray:
    """Whether the time has that moment infinite, although the jumps have a finite mean."""
    return cells["moments"][:, TIME, moment] == Moment.INFINITE.value


def _asked(cells: np.ndarray, demand: Demand, most: np.ndarray, few: np.ndarray) -> np.ndarray:
    """The number of trajectories at which to look again; those that it has, if they are enough."""
    (n, rtol, _), total = demand, cells["total"]
    mean, have, sums = cells["plan_mean"], total["n"], total["moments"][:, TIME]
    if rtol is None:
        return np.maximum(n, have)
    ladder, expected = ladder_for(np.fmin(mean, 1e300)), (cells["plan_std"] / mean / rtol) ** 2
    least = np.fmax(np.maximum(max(n, _FEWEST_FOR_RTOL), 3 * few), expected)
    least = np.minimum(least, 2**61).astype(np.int64)
    # An interrupted run must get to the next rung, since a clean one only looks there.
    finished_earlier = (have > least) & (cells["status"] == Status.OK.value)
    may_stop = (have == ladder.rung(np.maximum(least, have))) | finished_earlier | (have >= most)
    mfpt = np.where(cells["delayed"], sums[:, 0], total["steps"] / have)
    is_precise = np.sqrt(sums[:, 1] / (have - 1) / have) <= rtol * mfpt
    is_enough = may_stop & (have >= np.maximum(n, few)) & is_precise
    asked = np.where(is_enough, have, ladder.rung(np.maximum(least, have + 1)))
    return np.where(_is_endless(cells, _SPREAD), np.maximum(n or _WITHOUT_AN_ERROR, have), asked)


def _verdict(cells: np.ndarray, demand: Demand) -> np.ndarray:
    """For cells that have all their trajectories."""
    known = cells["moments"]
    # The sums of what is infinite anyway may overflow.
    unused = (known == Moment.INFINITE.value)[..., [_MEAN, _SPREAD, _SPREAD, _SPREAD]]
    status = np.full(len(cells), Status.OK.value, np.uint8)
    for holds, label in (
        (_is_endless(cells, _SPREAD) & bool(demand.rtol), Status.PARTIAL),
        (~(np.isfinite(cells["total"]["moments"]) | unused).all((1, 2)), Status.OVERFLOW),
        ((known == Moment.UNSETTLED.value).any((1, 2)), Status.INACCURATE),
        (_is_endless(cells, _MEAN), Status.INFINITE),
    ):
        status[holds] = label
    return status
