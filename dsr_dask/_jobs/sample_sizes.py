"""Decide how many trajectories each of a sweep's cells needs next, or what has become of it."""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status
from dsr_dask._results.doubts import OF_MEAN, OF_STD
from dsr_dask._simulation.batch_sizes import affordable, batch_sizes_for, fewest

# Stopping on a lucky small sample would bias the mean, so rtol never stops before this.
_FEWEST_FOR_RTOL = 100
# An infinite standard deviation meets no rtol, so such a cell stops at this n.
_WITHOUT_AN_ERROR = 10_000


class Demand(NamedTuple):
    """What a call asks of each cell: at least `n` searches and `rtol`, within `max_steps`."""

    n: int
    rtol: float | None
    max_steps: int


def decide(cells: np.ndarray, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
    """Return each record's status and, where that is PENDING, the n at which to look again."""
    mean, std, have = cells["plan_mean"], cells["plan_std"], cells["total"]["n"]
    with np.errstate(all="ignore"):
        most, least = affordable(mean, std, demand.max_steps), fewest(mean, std)
        asked = _asked(cells, demand, most, least)
        is_planned = mean + std < np.inf
    goal = np.minimum(asked, most)
    is_stuck = (goal <= have) | (goal < np.minimum(asked, least))
    # Each assignment overrules those before it.
    status = np.full(len(cells), Status.PENDING.value, np.uint8)
    status[is_stuck] = Status.PARTIAL
    status[is_stuck & _is_infinite(cells, OF_MEAN)] = Status.INFINITE
    status[is_stuck & (have < least)] = Status.OVER_BUDGET
    status[cells["overrun_budget"] >= demand.max_steps] = Status.OVER_BUDGET
    if (has_all := asked == have).any():
        status[has_all] = _verdict(cells, demand)[has_all]
    status[~is_planned] = Status.OVER_BUDGET
    status[mean == np.inf] = Status.INFINITE
    return status, goal


def _is_infinite(cells: np.ndarray, moment: int) -> np.ndarray:
    """Tell where that moment of the time is infinite, although the steps have a finite mean."""
    return named(cells["moments"][..., moment]).time == Moment.INFINITE.value


def _asked(cells: np.ndarray, demand: Demand, most: np.ndarray, few: np.ndarray) -> np.ndarray:
    """Return the n at which to look at each cell again, or its present n if that is enough.

    With `rtol`, the first look is at about (cv / rtol)^2 trajectories, by the planned cv. The
    budget allows `most`, and fewer than `few` give no useful standard error.
    """
    n, rtol, _ = demand
    mean, total, have = cells["plan_mean"], cells["total"], cells["total"]["n"]
    if rtol is None:
        return np.maximum(n, have)
    schedule = batch_sizes_for(np.fmin(mean, 1e300))
    expected = (cells["plan_std"] / mean / rtol) ** 2
    least = np.fmax(np.maximum(max(n, _FEWEST_FOR_RTOL), 3 * few), expected)
    least = np.minimum(least, 2**61).astype(np.int64)
    # An interrupted run must go on to the next n at which a clean run checks its precision.
    finished_earlier = (have > least) & (cells["status"] == Status.OK.value)
    may_stop = (
        (have == schedule.next_check(np.maximum(least, have))) | finished_earlier | (have >= most)
    )
    mean_time, squared_deviations, *_ = named(total["moments"], -2).time.T
    mfpt = np.where(cells["delayed"], mean_time, total["steps"] / have)
    is_precise = np.sqrt(squared_deviations / (have - 1) / have) <= rtol * mfpt
    is_enough = may_stop & (have >= np.maximum(n, few)) & is_precise
    asked = np.where(is_enough, have, schedule.next_check(np.maximum(least, have + 1)))
    return np.where(_is_infinite(cells, OF_STD), np.maximum(n or _WITHOUT_AN_ERROR, have), asked)


def _verdict(cells: np.ndarray, demand: Demand) -> np.ndarray:
    """Return the status that each cell gets once it has all its trajectories."""
    known = cells["moments"]
    # The sums of what is infinite anyway may overflow.
    unused = (known == Moment.INFINITE.value)[..., [OF_MEAN, OF_STD, OF_STD, OF_STD]]
    status = np.full(len(cells), Status.OK.value, np.uint8)
    # Each assignment overrules those before it.
    if demand.rtol:
        status[_is_infinite(cells, OF_STD)] = Status.PARTIAL
    status[~(np.isfinite(cells["total"]["moments"]) | unused).all((1, 2))] = Status.OVERFLOW
    status[(known == Moment.UNSETTLED.value).any((1, 2))] = Status.INACCURATE
    status[_is_infinite(cells, OF_MEAN)] = Status.INFINITE
    return status
