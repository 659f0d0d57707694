"""The stationary distribution of the position, without a target, as functions for a job to call.

A site's probability is the mean time spent there in one excursion, over an excursion's mean length.
"""

import numpy as np

from dsr_dask._exact.distributions.line_stationary import NEGLIGIBLE_MASS as NEGLIGIBLE_MASS
from dsr_dask._exact.distributions.registry import distributions_of
from dsr_dask._model.processes.walker import Walker


def exists(walker: Walker) -> bool:
    """Say whether the walker's position has a stationary distribution."""
    return distributions_of(walker).has_stationary()


def needs_extent(walker: Walker) -> bool:
    """Say whether `stationary_probability` lists only the sites that it is asked for."""
    return distributions_of(walker).needs_extent


def stationary_extent(walker: Walker) -> int:
    """Return the distance beyond which the mass is negligible, for a walker that `needs_extent`."""
    return distributions_of(walker).stationary_extent()


def stationary_probability(walker: Walker, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return sites' coordinates, at least to ``x_max``, and their probabilities, if known."""
    return distributions_of(walker).stationary(x_max)
