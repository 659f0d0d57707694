"""Reducers: each reads searches as a simulator yields them, and keeps one kind of record.

A reducer finds its columns by name and knows no process, so a new one serves them all.
"""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from dsr_dask._model import quantities
from dsr_dask._simulation.moments import add_rows, merge_moments
from dsr_dask._simulation.searches import Searches


class Reducer(Protocol):
    """What `Simulator.run` asks of a reducer."""

    def add(self, searches: Searches) -> None:
        """Take in the next searches. The result must not depend on which batches come together."""


class Moments:
    """Keeps the number of each batch's searches, and the first four moments of each quantity."""

    def __init__(self, batches: int, betas: int) -> None:
        self.n = np.zeros(batches, np.int64)
        # By batch, quantity and moment. A quantity that has no column is always 0.
        self.moments = np.zeros((batches, quantities.count(betas), 4))

    def add(self, searches: Searches) -> None:
        """Merge the searches into the moments of their batches."""
        slots, at = _slots(searches.rows.dtype), searches.batches
        values = searches.rows.view(float).reshape(-1, len(slots))
        add_rows(self.moments[at], self.n[at], values, searches.counts, slots)


@cache
def _slots(row: np.dtype) -> np.ndarray:
    """Return, for each float of a row, its index along the axis of quantities, or -1."""
    floats = np.full(row.itemsize // np.dtype(float).itemsize, -1.0)
    indices = quantities.named(np.arange(quantities.count(*row["cost"].shape)))
    for name, index in indices._asdict().items():
        if name in (row.names or ()):
            floats.view(row)[name] = index
    return floats.astype(np.int64)


class AllRows:
    """Keeps the searches themselves."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def add(self, searches: Searches) -> None:
        """Keep a copy of the searches."""
        self._parts.append(searches.rows.copy())

    @property
    def rows(self) -> np.ndarray:
        """All the searches so far."""
        return np.concatenate(self._parts)


class Tallies(NamedTuple):
    """The tallies of several batches as arrays, which are cheap to send and to add."""

    n: np.ndarray
    steps: np.ndarray
    moments: np.ndarray


class Tally(NamedTuple):
    """What a sweep keeps of some searches: their number, their steps and their `Moments`.

    Addition rounds in the last digit, so callers that want identical bits add in a fixed order.
    """

    n: int
    steps: int
    moments: np.ndarray

    def __add__(self, other: "Tally") -> "Tally":  # type: ignore[override]
        moments, n = np.array([self.moments]), np.array([self.n])
        merge_moments(moments, n, np.zeros(1, int), np.array([other.moments]), np.array([other.n]))
        return Tally(n.item(), int(self.steps) + int(other.steps), moments[0])
