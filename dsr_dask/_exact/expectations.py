"""Means over a SciPy distribution of times, with any scale and any tail.

A continuous distribution is integrated over the logit of its probability, which reaches both tails
and needs no scale. A discrete one is summed. A mean diverges if what lies beyond a far quantile
does not fall as that quantile moves out.
"""

from collections.abc import Callable

import numpy as np

from dsr_dask._exact import panels
from dsr_dask._model.distributions import TimeDistribution

# The logits at which the first panels end. The last is at a probability of 1e-300.
_LOGITS = np.array([-40, -20, -8, -3, 0, 3, 8, 20, 30, 40, 60, 90, 140, 220, 320, 480, 690.0])
# No time is followed beyond this many times the median.
_LONGEST, _MOST_ATOMS = 1e60, 20_000


def log_expectations(
    times: TimeDistribution, log_values: Callable[[np.ndarray], np.ndarray], tolerance: float
) -> np.ndarray:
    """Return the logarithm of the mean of each of several positive functions of the time.

    ``log_values(times)`` gives their logarithms by (function, time). The result is inf where a mean
    diverges, and NaN where it cannot be vouched for.
    """
    if times.is_discrete:
        return _summed(times, log_values, tolerance)

    def log_integrand(_: np.ndarray, logits: np.ndarray) -> np.ndarray:
        log_weights = -np.logaddexp(0, logits) - np.logaddexp(0, -logits)
        values = log_values(_quantiles(times, logits.ravel()))
        return np.asarray(values.reshape(-1, *logits.shape) + log_weights)

    quantiles = _quantiles(times, _LOGITS)
    # SciPy's generic quantiles give out far in the tail, and then no longer invert its sf.
    inverts = abs(np.log(times.sf(quantiles)) + _LOGITS) < 1e-6
    is_sound = (quantiles <= _LONGEST * times.ppf(0.5)) & (inverts | (_LOGITS <= 20))
    if times.support[1] < np.inf:
        is_sound = _LOGITS <= 40
    edges = _LOGITS[np.logical_and.accumulate(is_sound)]
    totals = panels.log_integrals(log_integrand, edges[None], tolerance)[:, 0]
    before_last, last = log_integrand(edges, edges[-2:]).T
    return _with_marks(totals, before_last, last, tolerance)


def _quantiles(times: TimeDistribution, logits: np.ndarray) -> np.ndarray:
    found, tails, upper = np.empty(len(logits)), 1 / (1 + np.exp(abs(logits))), logits > 0
    found[upper], found[~upper] = times.isf(tails[upper]), times.ppf(tails[~upper])
    return found


def _summed(
    times: TimeDistribution, log_values: Callable[[np.ndarray], np.ndarray], tolerance: float
) -> np.ndarray:
    atoms, probabilities, beyond = times.atoms(_MOST_ATOMS)
    values = log_values(atoms)
    totals = np.logaddexp.reduce(values + np.log(probabilities), 1)
    if beyond == 0:
        return np.asarray(totals)
    middle = len(atoms) // 2
    earlier = values[:, middle] + np.log(times.sf(atoms[middle]))
    marked = _with_marks(totals, earlier, values[:, -1] + np.log(beyond), tolerance)
    # The atoms that were summed may all lie before the bulk, and then show nothing of the tail.
    return np.where((marked == np.inf) & (beyond > 1e-2), np.nan, marked)


def _with_marks(
    totals: np.ndarray, earlier: np.ndarray, last: np.ndarray, tolerance: float
) -> np.ndarray:
    """Mark the totals by what lies beyond two far quantiles. All three are logarithms."""
    has_converged = panels.fractions(last, totals) < tolerance
    return np.where(has_converged, totals, np.where(last >= earlier - 1e-3, np.inf, np.nan))
