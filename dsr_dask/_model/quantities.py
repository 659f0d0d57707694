"""What is measured in every search: its time, its cost at each beta, and whether it missed.

Means, moments and marks are kept in arrays with one axis over these quantities, so that one formula
serves them all. Only this module knows the order along that axis: the others go by name.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Quantities(NamedTuple):
    """Views of an array by quantity. Writing to one changes the array."""

    time: np.ndarray
    # It keeps the axis, which then runs over beta.
    cost: np.ndarray
    # 1 if the search ended on an absorbing wall, and 0 if on the target.
    missed: np.ndarray


def named(values: np.ndarray, axis: int = -1) -> Quantities:
    """Split an array along its axis of quantities, which is counted from the end."""
    rest = (slice(None),) * (-1 - axis)
    indices: list[Any] = [(..., part, *rest) for part in (0, slice(1, -1), -1)]
    return Quantities(values[indices[0]], values[indices[1]], values[indices[2]])


def count(betas: int) -> int:
    """Return the length of the axis of quantities, for so many values of beta."""
    return betas + 2


class Moment(IntEnum):
    """What is known exactly of a mean or a standard deviation. Stores keep these numbers."""

    UNKNOWN = 0
    FINITE = 1
    # The quantity has one value only.
    CONSTANT = 2
    INFINITE = 3
    # Its sum over the sites does not converge, so it may be infinite.
    UNSETTLED = 4
    # It is unknown too, and a search that is reset lasts much longer than one that is not.
    RESTS_ON_RESETS = 5
