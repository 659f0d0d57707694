"""How a cell's searches divide into batches, each with a random stream of its own.

The division depends on the cell alone, never on n, the budget or the clock. So a top-up continues
the very batches that a clean run would make. Every function takes numbers or arrays.
"""

from typing import Any, NamedTuple

import numpy as np

_FIRST_BATCH = 1024
_LARGEST_BATCH_STEPS = 2**28
# Finishing a trajectory costs about as much as this many steps.
_STEPS_PER_FINISH = 32
_FEWEST_TRAJECTORIES = 30
_UNLIMITED = 2**62


def _growing_starts() -> np.ndarray:
    """Return where batches start if each is an eighth to a quarter of all before it."""
    starts = [0]
    while starts[-1] < _LARGEST_BATCH_STEPS:
        starts.append(starts[-1] + max(_FIRST_BATCH, 1 << starts[-1].bit_length() >> 3))
    return np.array(starts)


_STARTS = _growing_starts()
_SIZES = np.diff(_STARTS)


def _bit_length(values: Any) -> Any:
    return np.frexp(values)[1].astype(np.int64)


class BatchSizes(NamedTuple):
    """Says how large a cell's batches are: they grow, and from ``top`` on are the ``largest``."""

    largest: Any
    top: Any

    def start(self, batch: Any) -> Any:
        """Return the number of searches before that batch."""
        return _STARTS[np.minimum(batch, self.top)] + np.maximum(batch - self.top, 0) * self.largest

    def whole_batches(self, n: Any) -> Any:
        """Return the number of batches that ``n`` searches fill."""
        growing = np.minimum(_STARTS.searchsorted(n, "right") - 1, self.top)
        return growing + np.maximum(n - _STARTS[self.top], 0) // self.largest

    def batches(self, n: Any) -> Any:
        """Return the number of batches that ``n`` searches fill or begin."""
        return self.whole_batches(n - 1) + 1

    def next_check(self, n: Any) -> Any:
        """Return the first count from ``n`` up where precision is checked. They are 1-25% apart."""
        batches = self.batches(n)
        spacing = 1 << np.maximum(_bit_length(batches) - 7, 0)
        return self.start(-(-batches // spacing) * spacing)


def batch_sizes_for(mean: Any) -> BatchSizes:
    """Return the sizes of the batches of a cell whose searches take ``mean`` steps."""
    largest = 1 << np.maximum(_bit_length(_LARGEST_BATCH_STEPS / (mean + _STEPS_PER_FINISH)) - 1, 0)
    return BatchSizes(largest, _SIZES.searchsorted(largest))


def affordable(mean: Any, std: Any, max_steps: int) -> Any:
    """Return how many searches all but surely fit in the budget, with room for a very long one.

    It is the largest n with n mean + 5 std sqrt(n) + 16 std^2 / mean <= max_steps. Fixing the
    number beforehand is what keeps the budget from favouring short searches.
    """
    with np.errstate(all="ignore"):
        room = max_steps - 16 * std * np.divide(std, mean)
        # n mean + 5 std sqrt(n) = room, solved for sqrt(n)
        root = 2 * room / (5 * std + np.sqrt(25 * std * std + 4 * mean * room))
        count = np.where(std == 0, np.floor_divide(max_steps, mean), root * root)
    count = np.where(
        room >= mean, np.minimum(count, _UNLIMITED), np.where(mean == 0, _UNLIMITED, 0)
    )
    return count.astype(np.int64)


def fewest(mean: Any, std: Any) -> Any:
    """Return max(30, 10 CV^2). With fewer searches, the standard error means little."""
    with np.errstate(all="ignore"):
        cv = np.divide(std, mean)
        return np.fmax(_FEWEST_TRAJECTORIES, 10 * cv * cv)
