"""How many trajectories it takes before a standard error can be trusted.

A mean's error is good once the mean is nearly normal, and its skew falls as 1 / sqrt(n). A
spread is the mean of the squared deviations, so the same goes for their skew.
"""

from collections.abc import Sequence

import numpy as np

from dsr_dask._model.quantities import COSTS, TIME, Moment

# Calibrated by benchmarks/doubts.py. For a rare event, the first asks for about so many of them.
_PER_SQUARED_SKEW, _PER_EXCESS_KURTOSIS, _PER_SQUARED_SKEW_OF_SQUARES = 16, 2, 6
_FEWEST_FOR_MEAN, _FEWEST_FOR_SPREAD = 20, 128
# A sample that misses the tail understates its own shape too.
_CAUTION = 4
# The squared skew of the squares, for each unit of excess kurtosis, under an exponential law.
_SQUARES_PER_EXCESS = 18


def _by_shape(skew: np.ndarray, excess: np.ndarray, skew_of_squares: np.ndarray) -> np.ndarray:
    for_mean = np.maximum(_PER_SQUARED_SKEW * skew**2, _PER_EXCESS_KURTOSIS * excess)
    for_spread = np.maximum(_PER_SQUARED_SKEW_OF_SQUARES * skew_of_squares**2, for_mean)
    return np.maximum(np.stack([for_mean, for_spread], -1), [_FEWEST_FOR_MEAN, _FEWEST_FOR_SPREAD])


def needed_by_law(shape: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """[..., quantity, (mean, spread)]"""
    needed = _by_shape(*(shape[..., k].astype(float) for k in range(3)))
    needed[needed > 1e30] = np.inf
    return np.where(moments == Moment.CONSTANT.value, 2, needed)


def needed_by_sample(cells: np.ndarray, betas: Sequence[float]) -> np.ndarray:
    """From a tally's moments. A quantity that never varied may yet do so, unless no time passed."""
    n, sums = cells["total"]["n"], cells["total"]["moments"]
    m2, m3, m4 = (sums[..., k] / n[..., None] for k in (1, 2, 3))
    excess = m4 / m2**2 - 3
    squares = np.sqrt(_SQUARES_PER_EXCESS * np.maximum(excess, 0))
    needed = _CAUTION * _by_shape(m3 / m2**1.5, excess, squares)
    needed[np.isnan(needed)] = np.inf
    # Until the costs show enough resets, the time has not shown what a reset adds to it.
    for_resets = needed[..., COSTS, 0].min(-1, keepdims=True)
    rests_on_resets = cells["moments"][..., TIME, 0] == Moment.RESTS_ON_RESETS.value
    adds_to = np.stack(np.broadcast_arrays(cells["delayed"] | rests_on_resets, True), -1)
    needed[..., TIME, :] = np.maximum(needed[..., TIME, :], np.where(adds_to, for_resets, 0))
    # A high power of the distance hangs on far resets, of which the sample may show no sign.
    powers = np.outer(betas, [1, 2])
    needed[..., COSTS, :] *= 2 ** np.maximum(powers / 2 - 1, 0)
    needed[sums[..., TIME, 0] == 0] = 2
    return needed


def needed(cells: np.ndarray, betas: Sequence[float]) -> np.ndarray:
    """For a sweep's records: by the exact law where there is one, and by the sample where not."""
    with np.errstate(all="ignore"):
        by_law = needed_by_law(cells["shape"], cells["moments"])
        unknown = np.isin(cells["moments"], (Moment.UNKNOWN, Moment.RESTS_ON_RESETS))
        if not unknown.any():
            return by_law
        # There, any shape is that of a tail which the sample may have missed.
        by_tail = np.where(cells["shape"].any(-1, keepdims=True), by_law, 0)
        return np.where(unknown, np.maximum(needed_by_sample(cells, betas), by_tail), by_law)
