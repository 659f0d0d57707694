"""How a cell's trajectories divide into batches, each with a random stream of its own.

The division depends on the cell alone, never on n, the budget or the clock. So a top-up
continues the very batches that a clean run would make. All here takes numbers or arrays.
"""

from typing import Any, NamedTuple

import numpy as np

_FIRST_BATCH = 1024
_LARGEST_BATCH_STEPS = 2**28
# Finishing a trajectory costs about as much as this many steps.
_STEPS_PER_FINISH = 32
_FEWEST_TRAJECTORIES = 30
_UNLIMITED = 2**62


def _ramp() -> np.ndarray:
    """Where batches start that grow by a quarter to an eighth of all before them."""
    starts = [0]
    while starts[-1] < _LARGEST_BATCH_STEPS:
        starts.append(starts[-1] + max(_FIRST_BATCH, 1 << starts[-1].bit_length() >> 3))
    return np.array(starts)


_RAMP = _ramp()
_SIZES = np.diff(_RAMP)


def _bit_length(values: Any) -> Any:
    return np.frexp(values)[1].astype(np.int64)


class Ladder(NamedTuple):
    """Batches follow the ramp, and from the batch ``top`` on they are the ``largest``."""

    largest: Any
    top: Any

    def start(self, batch: Any) -> Any:
        return _RAMP[np.minimum(batch, self.top)] + np.maximum(batch - self.top, 0) * self.largest

    def whole_batches(self, n: Any) -> Any:
        on_ramp = np.minimum(_RAMP.searchsorted(n, "right") - 1, self.top)
        return on_ramp + np.maximum(n - _RAMP[self.top], 0) // self.largest

    def batches(self, n: Any) -> Any:
        return self.whole_batches(n - 1) + 1

    def rung(self, n: Any) -> Any:
        """The first count from ``n`` up at which precision is checked. They are 1-25% apart."""
        batches = self.batches(n)
        spacing = 1 << np.maximum(_bit_length(batches) - 7, 0)
        return self.start(-(-batches // spacing) * spacing)


def ladder_for(mean: Any) -> Ladder:
    largest = 1 << np.maximum(_bit_length(_LARGEST_BATCH_STEPS / (mean + _STEPS_PER_FINISH)) - 1, 0)
    return Ladder(largest, _SIZES.searchsorted(largest))


def affordable(mean: Any, std: Any, max_steps: int) -> Any:
    """How many trajectories all but surely fit in the budget, with room for a very long one.

    Fixing the number beforehand is what keeps the budget from favouring short trajectories.
    """
    with np.errstate(all="ignore"):
        room = max_steps - 16 * std * np.divide(std, mean)
        # n mean + 5 std sqrt(n) = room, solved for sqrt(n)
        root = 2 * room / (5 * std + np.sqrt(25 * std * std + 4 * mean * room))
        count = np.where(std == 0, np.floor_divide(max_steps, mean), root * root)
    count = np.where(room >= mean, np.minimum(count, _UNLIMITED), (mean == 0) * _UNLIMITED)
    return count.astype(np.int64)


def fewest(mean: Any, std: Any) -> Any:
    """With fewer trajectories than this, the standard error means little."""
    with np.errstate(all="ignore"):
        spread = np.divide(std, mean)
        return np.fmax(_FEWEST_TRAJECTORIES, 10 * spread * spread)
