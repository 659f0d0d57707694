"""Estimate what a user's cost could add from distances that a truncated sum has left out.

A power or an exponential that is negligible where a sum ends stays negligible. A user's function
may rise again at any distance, so the rest of its table has to be read.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from dsr_dask._exact.excursions import Request
from dsr_dask._model.costs import OWN, Costs

_BINS_PER_OCTAVE = 64


@lru_cache(maxsize=16)
def price_bins(costs: Costs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first and last distance of narrow bins, and the log of their highest prices.

    The prices run over (bin, beta). One that has overflowed counts as the largest float.
    """
    distances = costs.distance(np.arange(len(costs.table))).astype(float)
    with np.errstate(divide="ignore"):
        firsts = np.unique(np.floor(_BINS_PER_OCTAVE * np.log2(distances)), return_index=True)[1]
        highest = np.log(np.maximum.reduceat(costs.table, firsts).clip(max=np.finfo(float).max))
    return distances[firsts], distances[np.r_[firsts[1:], len(distances)] - 1], highest


def far_cost(
    request: Request, probability: Any, distance: Any, decay_length: Any, beyond: float = -1
) -> np.ndarray:
    """Return the largest product of a reset's probability and its price, for each cost column.

    The probability is at most ``probability``, and from ``distance`` on it falls exponentially.
    Only resets farther out than ``beyond`` count. A built-in cost gives 0.
    """
    probability, distance, decay_length = np.broadcast_arrays(probability, distance, decay_length)
    found = np.zeros((*probability.shape, *request.cost_shape))
    if request.costs.form == OWN:
        first, last, log_prices = price_bins(request.costs)
        orders = np.arange(1, request.cost_order + 1)[:, None, None]
        first, log_prices = first[last > beyond], orders * log_prices[last > beyond].T
        for cell in map(tuple, np.argwhere(probability > 0)):
            decay = np.maximum(first - distance[cell], 0) / decay_length[cell]
            largest = (log_prices - decay).max(-1, initial=-np.inf)
            found[cell] = np.exp(np.log(probability[cell]) + largest)
    return found.reshape(*probability.shape, -1)


def mean_decay_length(probability: Any, distance: Any) -> np.ndarray:
    """Return the length of the exponential decay that leaves ``probability`` at ``distance``."""
    return np.maximum(distance, 1) / -np.log(np.clip(probability, 1e-320, 0.5))
