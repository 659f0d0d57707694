"""Hand out a run of batches in ranges, and take the results back in order."""

from collections.abc import Iterator
from typing import Any


class InOrder:
    """Adding in a fixed order is what makes results independent of who finishes first."""

    def __init__(self, first: int, stop: int) -> None:
        self.next_out = self._next_in = first
        self.stop = stop
        self.early: dict[int, tuple[int, Any]] = {}
        self.abandoned = False

    @property
    def complete(self) -> bool:
        return self._next_in == self.stop

    def take(self, count: int) -> tuple[int, int]:
        first, self.next_out = self.next_out, min(self.next_out + max(count, 1), self.stop)
        return first, self.next_out

    def give(self, first: int, stop: int, result: Any) -> Iterator[tuple[int, Any]]:
        """The results, with their first batch, that are now next in line."""
        if not self.abandoned:
            self.early[first] = stop, result
        while (first := self._next_in) in self.early:
            self._next_in, result = self.early.pop(first)
            yield first, result

    def abandon(self) -> None:
        self.abandoned, self.next_out = True, self.stop
        self.early.clear()
