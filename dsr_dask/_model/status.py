"""What became of a cell. Stores keep these numbers, so they never change."""

from enum import IntEnum


class Status(IntEnum):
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
        return self.name.lower()
