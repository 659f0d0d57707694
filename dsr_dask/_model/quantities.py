"""What is measured in every search.

An array over the quantities runs: | time | each cost | 1 if the search ended on a wall, else 0 |
"""

from enum import IntEnum

TIME, COSTS, MISSED = 0, slice(1, -1), -1


class Moment(IntEnum):
    """What the exact law says of a mean or a spread. Stores keep these numbers."""

    UNKNOWN = 0
    FINITE = 1
    # The quantity has one value only.
    CONSTANT = 2
    INFINITE = 3
    # Its sum over the sites does not settle, so it may be infinite.
    UNSETTLED = 4
    # It is unknown too, and a search that is reset lasts much longer than one that is not.
    RESTS_ON_RESETS = 5
