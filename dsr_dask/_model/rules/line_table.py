"""A protocol at one N_r on the infinite line, as the table that engines and stores see."""

import hashlib
import itertools
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._limits import MAX_SOLVER_STATES

# The entry of a state that was not tabulated. A walker that gets there fails its cell.
OFF_TABLE = -1
LEFT, RIGHT = 0, 1
UNGRADED = np.empty((0, 0, 0))


class Timer(NamedTuple):
    """Describes a rule that reads neither the jump nor the site."""

    # The probability that it allows a reset at each age, from 1 on.
    allowed: np.ndarray
    # The last so many repeat for ever. With 0, the table ends there.
    cycle: int

    @classmethod
    def of(cls, next_states: np.ndarray, allowed: np.ndarray) -> "Timer | None":
        """Return the timer of a table by zone, state and jump, or None if the rule is no timer."""
        if len(allowed) > 1 or np.ptp(next_states, -1).any() or np.ptp(allowed, -1).any():
            return None
        # States are numbered in the order in which a walker gets to them.
        by_age, last = allowed[0, :, 0], int(next_states[0, -1, 0])
        return cls(by_age[:-1], 0) if last == OFF_TABLE else cls(by_age, len(by_age) - last)


class Footprint(NamedTuple):
    """Holds all that a cell's random numbers take from its rule.

    It describes the table within the first limits of `tabulate`, however far the table goes on, so
    that a higher limit changes no stored result.
    """

    digest: str
    states: int
    # Whether a pilot run sizes the batches, or else the solver.
    piloted: bool


@dataclass(frozen=True)
class LineTable:
    """Holds a rule as ``table[zone, state, jump]``, which is 2 * next state + reset allowed.

    There is a zone for each site from ``-edge`` to ``edge``, taken after the jump, and the
    outermost two stand for all sites beyond them. `SiteTable` serves the other spaces.
    """

    name: str
    table: np.ndarray = field(compare=False, repr=False)
    # Why the table does not cover every state, if it does not.
    gap: str = ""
    # For a rule that returns probabilities: that of each entry. Otherwise empty.
    grades: np.ndarray = field(default_factory=lambda: UNGRADED, compare=False, repr=False)
    built_in: bool = False
    # Given where it is not this table's own.
    inherited: Footprint | None = None
    # The zones, as sites, from which a walker in the first state is tabulated.
    starts: frozenset[int] = field(default=frozenset({0}), compare=False, repr=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        content = repr(self.table.shape).encode() + self.table.astype("<i2").tobytes()
        content += self.grades.astype("<f8").tobytes()
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest())

    def __getstate__(self) -> dict[str, Any]:
        """Tasks travel without the cached tables, which follow from these."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def edge(self) -> int:
        """The distance from which the rule ignores the position, or at which its table ends."""
        return len(self.table) // 2

    @property
    def n_states(self) -> int:
        """The number of the rule's states."""
        return int(self.table.shape[1])

    @property
    def is_small(self) -> bool:
        """Whether the solver can afford matrices over the rule's states."""
        return self.n_states <= MAX_SOLVER_STATES

    @property
    def has_fixed_methods(self) -> bool:
        """Stores of format 1 hold such rules, so the methods that set their bits must stay."""
        return not self.grades.size and not (self.built_in and self.name == "sharp")

    @cached_property
    def footprint(self) -> Footprint:
        """What the random streams and the sizes of batches depend on."""
        whole = self.is_small and not self.gap
        piloted = not whole and (self.has_fixed_methods or bool(self.unsolvable))
        return self.inherited or Footprint(self.digest, (self.edge + 1) * self.n_states, piloted)

    @cached_property
    def allowed(self) -> np.ndarray:
        """The probability that each entry allows a reset, which is 0 off the table."""
        return self.grades if self.grades.size else np.where(self.table > 0, self.table % 2, 0.0)

    @cached_property
    def timer(self) -> Timer | None:
        """The rule as a `Timer`, or None if it reads the jump or the site."""
        return Timer.of(self.table >> 1, self.allowed)

    @property
    def unsolvable(self) -> str:
        """Why the exact solver cannot treat this rule. It is empty if the solver can."""
        if self.is_small or self.timer:
            return ""
        return self.gap or (
            f"it has {self.n_states:,} memory states, and the limit is {MAX_SOLVER_STATES} (N_r "
            f"up to {MAX_SOLVER_STATES // 2} for dynamic and periodic) unless it is a timer, "
            "which reads neither the jump nor the position"
        )

    @cached_property
    def mirrored(self) -> "LineTable":
        """The rule with left and right exchanged."""
        table, grades = (np.ascontiguousarray(a[::-1, :, ::-1]) for a in (self.table, self.grades))
        return replace(self, table=table, grades=grades)

    def zone(self, x: int) -> int:
        """Return the index of the zone that holds the site ``x``."""
        return max(-self.edge, min(x, self.edge)) + self.edge

    def at(self, x: int) -> np.ndarray:
        """Return the entries, by state and jump, for a jump that lands on ``x``."""
        return self.table[self.zone(x)]

    def covers_start(self, x: int) -> bool:
        """Say whether the table covers a walker that starts on ``x``."""
        return self.zone(x) - self.edge in self.starts

    def cut(self, edge: int) -> "LineTable":
        """Return the part of an incomplete table that lies within ``edge`` of the origin."""
        if edge >= self.edge:
            return self
        kept = slice(self.edge - edge, self.edge + edge + 1)
        table = self.table[kept].copy()
        table[[0, -1]] = OFF_TABLE
        grades = np.where(table > 0, self.grades[kept], 0) if self.grades.size else UNGRADED
        return replace(self, table=table, grades=grades)

    def as_data(self) -> dict[str, Any]:
        """Return the table for a store: each distinct zone once, and which sites use it."""
        both = np.concatenate([self.table, self.allowed], -1) if self.grades.size else self.table
        zones, used = np.unique(both, axis=0, return_inverse=True)
        runs = [[zone, len(list(run))] for zone, run in itertools.groupby(used.ravel().tolist())]
        data = {"sha256": self.footprint.digest, "edge": self.edge, "runs": runs}
        data["zones"] = zones[..., :2].astype(int).tolist()
        if self.grades.size:
            data["chances"] = zones[..., 2:].tolist()
        if self.inherited:
            data["sha256_whole"] = self.digest
        return data

    @classmethod
    def from_data(cls, name: str, data: dict[str, Any]) -> "LineTable":
        """Return the table that `as_data` described."""
        zones = np.repeat(*np.array(data["runs"]).T)
        table = np.array(data["zones"], np.int16)[zones]
        grades = np.array(data["chances"], float)[zones] if "chances" in data else UNGRADED
        return cls(name, table, "it is only partly tabulated" if OFF_TABLE in table else "", grades)
