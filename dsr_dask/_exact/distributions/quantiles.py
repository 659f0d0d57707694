"""Quantiles of the first-passage time, and how long to follow its distribution to get them."""

import math
from dataclasses import dataclass

import numpy as np

from dsr_dask._exact.distributions.first_passage import first_passage_distribution
from dsr_dask._exact.distributions.registry import distributions_of
from dsr_dask._exact.markov.chain import MOST_EDGES
from dsr_dask._exact.registry import solve_block
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import named

# The distribution is followed until this fraction of the searches is left, if that takes no longer
# than QUICK.
TAIL, QUICK = 1e-6, 2**16
LONGEST_CHOSEN = 5_000_000
# Without a finite mean, walkers diffuse freely: the steps that stay quick, by the dimension.
_QUICK_IF_ENDLESS = {1: 2**15, 2: 2**10, 3: 2**6}
# Without a solved mean, the quantiles are looked for only in chains with up to so many edges.
_EDGES_IF_UNSOLVED = 5 * 10**6
_SHORTEST, _ROUNDING = 16, 1e-12


@dataclass
class TooLong:
    """The distribution is not followed unasked. The mean is NaN if the solver could not find it."""

    mean: float


def can_go_further(walker: Walker, t_max: int) -> bool:
    """Tell whether the solver can hold the walker for twice as long."""
    return distributions_of(walker).edges_to_follow(2 * t_max) <= MOST_EDGES


def quantiles_of(pmf: np.ndarray, survival: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Return the first t with P(T <= t) >= each fraction, or NaN if the arrays end before that."""
    ended = pmf.cumsum()

    def first(fraction: float) -> float:
        # Whichever side is small has all its digits.
        if fraction < 0.5:
            reached = ended >= fraction * (1 - _ROUNDING)
        else:
            reached = survival <= (1 - fraction) * (1 + _ROUNDING)
        return float(reached.argmax()) if reached.any() else math.nan

    return np.array(list(map(first, fractions.tolist())))


def distribution_until(walker: Walker, fraction: float) -> tuple[np.ndarray, ...] | TooLong:
    """Return P(T = t) and P(T > t) until at least that fraction of the searches has ended.

    The first t_max comes from the solver's rough mean, and grows until it is enough. If the mean is
    infinite, the distribution ends where following it would become slow.
    """
    solved = solve_block([walker], np.array([walker.p_r]), Costs((0.0,)), rough=True)
    mean, std = named(solved.mean).time.item(), named(solved.std).time.item()
    tail, result = min(TAIL, 1 - fraction), tuple[np.ndarray, ...]()
    if math.isfinite(mean):
        # Most distributions have an exponential tail, whose decay time is near the larger of the
        # two.
        scale = max(mean, std) if math.isfinite(std) else mean
        needed = mean - 1.05 * math.log(1 - fraction) * min(scale, 2 * mean)
        if needed > LONGEST_CHOSEN:
            return TooLong(mean)
        quick, longest = QUICK, LONGEST_CHOSEN
        t_max = math.ceil(max(min(mean - math.log(tail) * scale, quick), needed, _SHORTEST))
    else:
        quick, longest, t_max = 0, _QUICK_IF_ENDLESS[walker.d], 4 * _SHORTEST
    most = _EDGES_IF_UNSOLVED if math.isnan(mean) else math.inf
    while distributions_of(walker).edges_to_follow(t_max) <= most:
        if not (longer := first_passage_distribution(walker, t_max)):
            break
        pmf, survival = result = longer
        left = survival[-1]
        if left <= (1 - fraction if t_max >= quick else tail) or t_max >= longest:
            break
        if not math.isfinite(mean) and pmf[t_max // 4 :].sum() < _ROUNDING * (1 - left):
            break  # The rest never arrive.
        t_max = min(2 * t_max, quick) if left <= 1 - fraction else min(4 * t_max, longest)
    if not (mean == math.inf or (result and left <= (1 - fraction) * (1 + _ROUNDING))):
        return TooLong(mean)
    ends = np.flatnonzero(survival <= tail) if result else np.empty(0, int)
    return tuple(values[: ends[0] + 1] for values in result) if len(ends) else result
