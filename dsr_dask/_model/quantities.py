"""What is measured in every search. An array over the quantities runs: time, then each cost."""

from enum import IntEnum

TIME, COSTS = 0, slice(1, None)


class Moment(IntEnum):
    """What the exact law says of a mean or a spread. Stores keep these numbers."""

    UNKNOWN = 0
    FINITE = 1
    # The quantity has one value only.
    CONSTANT = 2
    INFINITE = 3
    # Its sum over the sites does not settle, so it may be infinite.
    UNSETTLED = 4
