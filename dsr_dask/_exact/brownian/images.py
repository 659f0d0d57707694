"""Excursions that are reset at a given time, with no force and no wall, by the method of images.

With D = 1, the drift b and the target at the distance L, the time of the first passage has the
inverse Gaussian density L / √(4π t³) exp(-(L - b t)² / 4t). A searcher that has not arrived by the
time t has the free Gaussian density, times 1 - exp(-L u / t) at the distance u before the target.
Under a waiting time, the moments are averaged over its distribution.
"""

import math

import numpy as np

from dsr_dask._exact import panels
from dsr_dask._exact.brownian.problem import Ending, Moments, Problem, shifted_series
from dsr_dask._exact.expectations import log_expectations
from dsr_dask._model.costs import EXPONENTIAL

_TOLERANCE, _ROUGH_TOLERANCE = 1e-10, 1e-5
# In standard deviations. The normal density is below 1e-300 beyond the last.
_STEPS = np.array([1, 3, 6, 10, 18, 38])
_SHORTEST, _DEPTH = 1e-30, 2000


def timed_excursion(problem: Problem) -> Moments:
    """Return the moments of an excursion under a period or a waiting time."""
    process, orders = problem.process, 1 + problem.request.time_order
    tolerance = _ROUGH_TOLERANCE if problem.request.rough else _TOLERANCE

    def log_moments(periods: np.ndarray) -> np.ndarray:
        periods = np.maximum(periods / problem.time, _SHORTEST)
        return np.concatenate([part(problem, periods, tolerance) for part in (_hits, _resets)])

    if process.waiting_time:
        found = log_expectations(process.waiting_time, log_moments, 10 * tolerance)
    else:
        found = log_moments(np.array([process.period]))[:, 0]
    hits, log_resets = found[:orders], found[orders:]
    # The resets' time diverges wherever that of the hits does, so their marks serve both.
    timed = log_resets[[problem.joint_orders.index((a, 0)) for a in range(1, orders)]]
    marks = np.where(timed < np.inf, np.where(hits[1:] < np.inf, 0, hits[1:]), timed)
    raw = np.nan_to_num(np.exp(hits - hits[0]), posinf=0)
    at_end = Ending(float(np.exp(hits[0])), raw[1], shifted_series(raw, -raw[1]))
    return Moments(at_end, at_end._replace(probability=0), log_resets, marks, 1e-3 * raw[2])


def _log_powers(log_time: np.ndarray, highest: int) -> np.ndarray:
    """Return log(t^a / a!) for a from 0 to ``highest``, along a new first axis."""
    return np.array([a * log_time - math.lgamma(a + 1) for a in range(1 + highest)])


def _hits(problem: Problem, periods: np.ndarray, tolerance: float) -> np.ndarray:
    """Return log E[t^a / a!; t <= period] by (a, period), by quadrature over log t."""
    gap, drift = problem.end - problem.start, problem.drift

    def log_integrand(_: np.ndarray, log_time: np.ndarray) -> np.ndarray:
        time = np.exp(log_time)
        log_density = math.log(gap / math.sqrt(4 * math.pi)) - log_time / 2
        log_density -= (gap - drift * time) ** 2 / (4 * time)
        return log_density + _log_powers(log_time, problem.request.time_order)

    # Outside the two roots of (L - |b| t)² = 4 t depth, the density is negligible.
    root = math.sqrt(_DEPTH) + math.sqrt(_DEPTH + gap * abs(drift))
    first, last = 2 * math.log(gap / root), 2 * math.log(root / abs(drift)) if drift else math.inf
    stops = np.clip(np.log(periods), first, last)
    edges = np.linspace(first, stops, 9, axis=1)
    return panels.log_integrals(log_integrand, edges, tolerance)


def _resets(problem: Problem, periods: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the logarithms of the resets' moments by (column, period).

    The quadrature runs over the distance from the free mean, in standard deviations.
    """
    gap, costs = problem.end - problem.start, problem.request.costs
    widths, means = np.sqrt(2 * periods), problem.start + problem.drift * periods
    at_target = (problem.end - means) / widths

    def log_integrand(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        time, width = periods[rows, None], widths[rows, None]
        before_target = np.maximum(at_target[rows, None] - z, 0) * width
        log_density = (
            np.log(-np.expm1(-gap * before_target / time)) - (z * z + math.log(math.tau)) / 2
        )
        log_times = log_density + _log_powers(np.log(time), problem.request.time_order)
        return problem.log_reset_weights(means[rows, None] + width * z, log_times)

    # An exponential cost moves the weight of its moments outwards.
    rate = max(costs.betas, default=0) * problem.request.cost_order * problem.length
    reach = _STEPS[-1] + (rate * widths if costs.form == EXPONENTIAL else 0 * widths)
    steps = np.broadcast_to(np.r_[-_STEPS, 0, _STEPS], (len(periods), 2 * len(_STEPS) + 1))
    edges = np.column_stack([steps, -reach, reach, -means / widths])
    edges = np.minimum(edges.clip(-reach[:, None], reach[:, None]), at_target[:, None])
    return panels.log_integrals(log_integrand, np.sort(edges), tolerance)
