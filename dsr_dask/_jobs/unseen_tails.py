"""Judge by short trials what the sample of a cell without a solver could miss.

A sample shows no sign of a rare reset that a very long search would follow, or of a user's cost
that is high only farther out than any of its resets.
"""

import math

import numpy as np

from dsr_dask._exact.far_costs import price_bins
from dsr_dask._exact.registry import solver_of
from dsr_dask._model.costs import ANY_UNITS, OWN, Costs
from dsr_dask._model.processes.process import Process
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.quantities import Moment, named
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.registry import simulator_of
from dsr_dask._simulation.simulator import OverBudget

# A search from the reset site is long if it takes this many times the planned number of jumps.
_LONG = 4
_FEWEST_RESETS = 16
_TRIAL_STEPS, _TRIAL_SEARCHES = 2**18, (64, 1024)
# An exponential tail's decay length is its standard deviation, which a trial may understate.
_CAUTION = 1.5


def allow_for_unseen_tails(
    shape: np.ndarray, moments: np.ndarray, process: Process, costs: Costs, seed: int, jumps: float
) -> None:
    """Add what the trials show to one cell's `shape` and `moments`, in place.

    `jumps` is the planned mean length of its searches.
    """
    is_own, solver = costs.form == OWN, solver_of(process)
    if not (
        (process.starts_away or is_own) and 0 < jumps < math.inf and solver.may_be_reset(process)
    ):
        return
    from_reset_site = process.from_reset_site()
    if process.starts_away and _trial(from_reset_site, (0.0,), seed, _LONG * jumps) is None:
        of_time = named(moments, -2).time
        of_time[of_time == Moment.UNKNOWN] = Moment.RESTS_ON_RESETS
    if is_own:
        of_costs = named(shape, -2).cost
        np.maximum(of_costs, _cost_shape(process, costs.at(process), seed, jumps), out=of_costs)


def _trial(
    process: Process, betas: tuple[float, ...], seed: int, most_steps: float
) -> Tally | None:
    """Return the tally of a few searches, or None if their mean passes ``most_steps`` steps."""
    count = int(np.clip(_TRIAL_STEPS / most_steps, *_TRIAL_SEARCHES))
    simulator = simulator_of(process)(process, Costs(betas), seed, "trial")
    try:
        return simulator.tally(0, count, 2**19, math.ceil(count * most_steps))
    except (OverBudget, ValueError):  # A walker that leaves its rule's table has gone far too.
        return None


def _reset_distances(process: Process, seed: int, jumps: float) -> tuple[float, float, float]:
    """Return the resets per search, and the mean and standard deviation of their distance."""
    if (tally := _trial(process, (0.0, 1.0, 2.0), seed, _LONG * jumps)) is not None:
        means, *_ = tally.moments.T
        resets, first, second = named(means).cost
        if resets * tally.n >= _FEWEST_RESETS and second < math.inf:
            return resets, first / resets, math.sqrt(max(second - first**2 / resets, 0) / resets)
    # With too few resets to go by, a searcher is taken to get as far as its steps could take it.
    reach = jumps * (abs(process.x_T) or 1) if isinstance(process, RealSpaceProcess) else jumps
    return 1, reach + process.start_distance, reach


@np.errstate(all="ignore")
def _cost_shape(process: Process, costs: Costs, seed: int, jumps: float) -> np.ndarray:
    """Return each cost's skew, 0 for its kurtosis, and the skew of its squared deviation.

    The number of resets is taken as geometric. Their distance has an exponential tail, or the
    power-law tail of stable jumps. Only the highest moment of a price counts in each cumulant.
    """
    resets, mean, std = _reset_distances(process, seed, jumps)
    distances, _, log_prices = price_bins(costs)
    least = 0.1 * mean if costs.metric == ANY_UNITS else 0.1
    log_beyond = -np.maximum(distances - max(mean - std, 0), 0) / (_CAUTION * max(std, least))
    if (exponent := solver_of(process).tail_exponent(process)) < math.inf:
        by_one_jump = math.log(jumps / resets) - exponent * np.log(distances)
        log_beyond = np.maximum(log_beyond, by_one_jump.clip(max=0))
    log_rates = (
        math.log(resets) + log_beyond + np.log(-np.expm1(np.diff(log_beyond, append=-np.inf)))
    )
    first, second, third, fourth, sixth = (
        np.logaddexp.reduce(log_rates[:, None] + order * log_prices) for order in (1, 2, 3, 4, 6)
    )
    variance = np.logaddexp(second, 2 * first)
    of_squares = np.logaddexp(fourth, math.log(2) + 2 * variance)
    skew, skew_of_squares = np.exp([third - 1.5 * variance, sixth - 1.5 * of_squares])
    return np.nan_to_num(np.column_stack([skew, np.zeros_like(skew), skew_of_squares]))
