"""Work out how many trajectories it takes before a standard error can be trusted.

A mean's standard error is good once the mean is nearly normal. Its skew falls as 1 / sqrt(n), so n
must pass a multiple of the squared skew (Cochran's rule). A variance is the mean of the squared
deviations, so the same goes for their skew. The last two axes of each result run over the
quantities, and over the mean and the standard deviation.
"""

from collections.abc import Sequence

import numpy as np

from dsr_dask._model.quantities import Moment, named

# The last axis of a record's "moments", and of the sample sizes here.
OF_MEAN, OF_STD = range(2)
# Calibrated by benchmarks/doubts.py. For a rare event, the first asks for about so many of them.
_PER_SQUARED_SKEW, _PER_EXCESS_KURTOSIS, _PER_SQUARED_SKEW_OF_SQUARES = 16, 2, 6
_FEWEST_FOR_MEAN, _FEWEST_FOR_STD = 20, 128
# A sample that misses the tail understates its own shape too.
_CAUTION = 4
# The squared skew of the squares, for each unit of excess kurtosis, for exponential times.
_SQUARES_PER_EXCESS = 18


def _by_shape(skew: np.ndarray, excess: np.ndarray, skew_of_squares: np.ndarray) -> np.ndarray:
    for_mean = np.maximum(_PER_SQUARED_SKEW * skew**2, _PER_EXCESS_KURTOSIS * excess)
    for_std = np.maximum(_PER_SQUARED_SKEW_OF_SQUARES * skew_of_squares**2, for_mean)
    return np.maximum(np.stack([for_mean, for_std], -1), [_FEWEST_FOR_MEAN, _FEWEST_FOR_STD])


def needed_by_distribution(shape: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the sample sizes that an exact distribution asks for.

    The last axis of `shape` holds the skew, the excess kurtosis, and the skew of the squared
    deviations. `moments` holds a `Moment` for each size.
    """
    needed = _by_shape(*np.moveaxis(shape.astype(float), -1, 0))
    needed[needed > 1e30] = np.inf
    return np.where(moments == Moment.CONSTANT.value, 2, needed)


def _needed_by_sample(cells: np.ndarray, betas: Sequence[float]) -> np.ndarray:
    """Return the sample sizes that the sample's own skew and kurtosis ask for.

    A quantity that never varied may yet do so, and needs infinitely many, unless no time passed.
    """
    mean, *sums = np.moveaxis(cells["total"]["moments"], -1, 0)
    m2, m3, m4 = (central / cells["total"]["n"][..., None] for central in sums)
    excess = m4 / m2**2 - 3
    squares = np.sqrt(_SQUARES_PER_EXCESS * np.maximum(excess, 0))
    needed = _CAUTION * _by_shape(m3 / m2**1.5, excess, squares)
    needed[np.isnan(needed)] = np.inf
    for_time, for_cost, _ = named(needed, -2)
    for_cost[named(cells["moments"], -2).cost == Moment.CONSTANT.value] = 2
    # Until the costs show enough resets, the time has not shown what a reset adds to it.
    for_resets = for_cost[..., OF_MEAN].min(-1, keepdims=True)
    rests_on_resets = named(cells["moments"][..., OF_MEAN]).time == Moment.RESTS_ON_RESETS.value
    adds_to = np.stack(np.broadcast_arrays(cells["delayed"] | rests_on_resets, True), -1)
    np.maximum(for_time, for_resets, out=for_time, where=adds_to)
    # A high power of the distance depends on far resets, of which the sample may show no sign.
    for_cost *= 2 ** np.maximum(np.outer(betas, [1, 2]) / 2 - 1, 0)
    needed[named(mean).time == 0] = 2
    return needed


def needed(cells: np.ndarray, betas: Sequence[float]) -> np.ndarray:
    """Return a sweep's sample sizes, by the exact distribution if known and else by the sample."""
    with np.errstate(all="ignore"):
        exact = needed_by_distribution(cells["shape"], cells["moments"])
        unknown = np.isin(cells["moments"], (Moment.UNKNOWN, Moment.RESTS_ON_RESETS))
        if not unknown.any():
            return exact
        # There, any shape is that of a tail which the sample may have missed.
        by_tail = np.where(cells["shape"].any(-1, keepdims=True), exact, 0)
        return np.where(unknown, np.maximum(_needed_by_sample(cells, betas), by_tail), exact)
