"""Hand out a run of batches in ranges, and take the results back in order."""

from collections.abc import Iterator
from typing import Any


class InOrder:
    """A reorder buffer for the batches from `first` to `stop`.

    Adding results in a fixed order makes them independent of which worker finishes first.
    """

    def __init__(self, first: int, stop: int) -> None:
        self.next_out = self._next_in = first
        self.stop = stop
        self.early: dict[int, tuple[int, Any]] = {}
        self.abandoned = False

    @property
    def complete(self) -> bool:
        """Whether every batch's result has been passed on."""
        return self._next_in == self.stop

    def take(self, count: int) -> tuple[int, int]:
        """Hand out `count` batches (at least one), and return where they start and stop."""
        first, self.next_out = self.next_out, min(self.next_out + max(count, 1), self.stop)
        return first, self.next_out

    def give(self, first: int, stop: int, result: Any) -> Iterator[tuple[int, Any]]:
        """Take in a range's result, and yield those now next in line, with their first batch."""
        if not self.abandoned:
            self.early[first] = stop, result
        while (first := self._next_in) in self.early:
            self._next_in, result = self.early.pop(first)
            yield first, result

    def abandon(self) -> None:
        """Hand out no more batches, and drop the results that wait or are still to come."""
        self.abandoned, self.next_out = True, self.stop
        self.early.clear()
