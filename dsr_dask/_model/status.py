"""What became of a cell. Stores keep these numbers, so they never change."""

from enum import IntEnum


class Status(IntEnum):
    """Says whether a cell has its values and, if it has not, why."""

    PENDING = 0
    OK = 1
    PARTIAL = 2
    OVER_BUDGET = 3
    INFINITE = 4
    OVERFLOW = 5
    INACCURATE = 6
    FAILED = 7
    FLAT = 8
    INFEASIBLE = 9
    NONE = 10

    @property
    def label(self) -> str:
        """The status as results spell it."""
        return self.name.lower()
