"""Quantiles of the first-passage time, and how long to follow its law to get them."""

import math
from dataclasses import dataclass

import numpy as np

from dsr_dask._exact.distributions.first_passage import first_passage_law
from dsr_dask._exact.finiteness.on_sites import distance
from dsr_dask._exact.markov.chain import MOST_EDGES, most_edges
from dsr_dask._exact.markov.truncation import EXACT, ageless, radii
from dsr_dask._exact.registry import solve_block
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import TIME

# The law is followed until this share of the searches is left, if that takes no longer than QUICK.
TAIL, QUICK = 1e-6, 2**16
LONGEST_CHOSEN = 5_000_000
# Without a finite mean, walkers spread freely: the steps that stay quick, by the dimension.
_QUICK_IF_ENDLESS = {1: 2**15, 2: 2**10, 3: 2**6}
# Without a solved mean, the quantiles are looked for only in chains with up to so many edges.
_EDGES_IF_UNSOLVED = 5 * 10**6
_SHORTEST, _ROUNDING = 16, 1e-12


@dataclass
class TooLong:
    """The distribution is not followed unasked. The mean is NaN if the solver could not find it."""

    mean: float


def _edges_to_follow(cell: Walker, t_max: int) -> float:
    """Estimate the size of the Markov chain that holds the walker for ``t_max`` steps."""
    if isinstance(cell, LineWalker):
        return 0
    radius = min(next(radii(cell, cell.start, EXACT.depth)), distance(cell, cell.start) + t_max)
    return most_edges(cell.space, ageless(cell)[0], radius)


def can_go_further(cell: Walker, t_max: int) -> bool:
    """Tell whether the solver can hold the walker for twice as long."""
    return _edges_to_follow(cell, 2 * t_max) <= MOST_EDGES


def quantiles_of(pmf: np.ndarray, survival: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The first t with P(T <= t) >= each share; NaN if the law ends before that."""
    ended = pmf.cumsum()

    def first(share: float) -> float:
        # Whichever side is small has all its digits.
        if share < 0.5:
            reached = ended >= share * (1 - _ROUNDING)
        else:
            reached = survival <= (1 - share) * (1 + _ROUNDING)
        return float(reached.argmax()) if reached.any() else math.nan

    return np.array(list(map(first, shares.tolist())))


def law_as_far_as_needed(cell: Walker, share: float) -> tuple[np.ndarray, ...] | TooLong:
    """As `first_passage_law`, until at least that share of the searches has ended, if it can."""
    solved = solve_block([cell], np.array([cell.p_r]), Costs((0.0,)), rough=True)
    mean, std = (values[0, 0, TIME].item() for values in (solved.mean, solved.std))
    tail, law = min(TAIL, 1 - share), tuple[np.ndarray, ...]()
    if math.isfinite(mean):
        # Most laws have an exponential tail, whose decay time is near the larger of the two.
        scale = max(mean, std) if math.isfinite(std) else mean
        needed = mean - 1.05 * math.log(1 - share) * min(scale, 2 * mean)
        if needed > LONGEST_CHOSEN:
            return TooLong(mean)
        quick, longest = QUICK, LONGEST_CHOSEN
        t_max = math.ceil(max(min(mean - math.log(tail) * scale, quick), needed, _SHORTEST))
    else:
        quick, longest, t_max = 0, _QUICK_IF_ENDLESS[cell.d], 4 * _SHORTEST
    most = _EDGES_IF_UNSOLVED if math.isnan(mean) else math.inf
    while _edges_to_follow(cell, t_max) <= most and (longer := first_passage_law(cell, t_max)):
        law, left = longer, longer[1][-1]
        if left <= (1 - share if t_max >= quick else tail) or t_max >= longest:
            break
        if not math.isfinite(mean) and longer[0][t_max // 4 :].sum() < _ROUNDING * (1 - left):
            break  # The rest never arrive.
        t_max = min(2 * t_max, quick) if left <= 1 - share else min(4 * t_max, longest)
    if not (mean == math.inf or (law and law[1][-1] <= (1 - share) * (1 + _ROUNDING))):
        return TooLong(mean)
    ends = np.flatnonzero(law[1] <= tail) if law else np.empty(0, int)
    return tuple(values[: ends[0] + 1] for values in law) if len(ends) else law
