"""A protocol at one N_r on a lattice or network, as the table that engines and stores see."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._limits import MAX_RULE_STATES
from dsr_dask._model.packed import packed, unpacked
from dsr_dask._model.rules.line_table import OFF_TABLE, Footprint, Timer
from dsr_dask._model.spaces.space import Box, Region

_NO_ZONES = np.empty(0, np.int32)
# Beyond this, finding the states that behave alike takes longer than it saves.
_MOST_MERGED_ENTRIES = 2000


@dataclass(frozen=True)
class SiteTable:
    """Holds a rule's next state, and its probability to allow a reset, by zone, state and jump.

    The zone is that of the site after the jump. A rule that ignores the position has only one.
    `LineTable` serves the infinite line.
    """

    name: str
    table: np.ndarray = field(compare=False, repr=False)
    allowed: np.ndarray = field(compare=False, repr=False)
    # For a rule that reads the distance alone: the key from which sites are in zone 1.
    threshold: int = 0
    # For one that reads the site: the zone of each place in the box. The last zone is all beyond.
    zones: np.ndarray = field(default_factory=lambda: _NO_ZONES, compare=False, repr=False)
    box: Box = Box(0, 0)  # noqa: RUF009
    # Why the table does not cover every state, if it does not.
    gap: str = ""
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        arrays = self.table.astype("<i4"), self.allowed.astype("<f8"), self.zones.astype("<i4")
        content = repr((self.table.shape, self.threshold, tuple(self.box))).encode()
        content += b"".join(array.tobytes() for array in arrays)
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest())

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def n_states(self) -> int:
        """The number of the rule's states."""
        return int(self.table.shape[1])

    @property
    def is_blind(self) -> bool:
        """Whether the rule ignores the position."""
        return len(self.table) == 1

    @property
    def footprint(self) -> Footprint:
        """What the random streams and the sizes of batches depend on."""
        return Footprint(self.digest, self.n_states, piloted=False)

    @cached_property
    def timer(self) -> Timer | None:
        """The rule as a `Timer`, or None if it reads the jump or the site."""
        return Timer.of(self.table, self.allowed)

    def zones_of(self, region: Region) -> np.ndarray:
        """Return the zone of each site of the region."""
        if self.is_blind:
            return np.zeros(len(region.keys), np.int32)
        if not self.zones.size:
            return (region.keys >= self.threshold).astype(np.int32)
        offsets = (region.coordinates - self.box.corner) % region.space.period
        shape = (self.box.width,) * region.space.d
        zones = self.zones[np.ravel_multi_index(tuple(offsets.T), shape, mode="clip")]
        is_inside = (offsets < self.box.width).all(1)
        return np.where(is_inside, zones, len(self.table) - 1).astype(np.int32)

    def as_data(self) -> dict[str, Any]:
        """Return the table for a store's attributes."""
        arrays = packed(**{"table": self.table, "chances": self.allowed, "zones": self.zones})
        return {"sha256": self.digest, "arrays": arrays, "box": list(self.box), "gap": self.gap}

    @classmethod
    def from_data(cls, name: str, data: dict[str, Any]) -> "SiteTable":
        """Return the table that `as_data` described."""
        arrays = unpacked(data["arrays"])
        table, allowed, zones = arrays["table"], arrays["chances"], arrays["zones"]
        return cls(name, table, allowed, 0, zones, Box(*data["box"]), data["gap"])


def always_allowed(jumps: int) -> SiteTable:
    """Return the rule that allows a reset after each of so many kinds of jump."""
    return SiteTable("always", np.zeros((1, 1, jumps), np.int32), np.ones((1, 1, jumps)))


class JumpTable(NamedTuple):
    """Holds a rule whose states also say what the walker's next jump depends on."""

    rule: SiteTable
    p: float
    persistence: float
    # The probability of each jump, by state. A network has its own.
    moves: np.ndarray

    def __hash__(self) -> int:
        return hash(self[:3])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JumpTable) and self[:3] == other[:3]


@lru_cache(maxsize=64)
def jump_table_of(rule: SiteTable, p: float, persistence: float) -> JumpTable:
    """Return the rule with each jump's probability. Persistence adds the last jump to a state."""
    jumps = rule.table.shape[-1]
    drawn = np.array([1 - p, p, *[0.5] * (jumps - 2)]) / (jumps // 2)
    table, allowed, moves = rule.table, rule.allowed, np.tile(drawn, (rule.n_states, 1))
    if persistence:
        # Each state is paired with the jumps that can lead to it. The first one has none.
        pairs = np.where(table == OFF_TABLE, -1, table * jumps + np.arange(jumps))
        known = np.unique(pairs[pairs >= 0])
        memory, last = np.r_[0, known // jumps], np.r_[-1, known % jumps]
        table = np.where(pairs < 0, OFF_TABLE, 1 + np.searchsorted(known, pairs))[:, memory]
        allowed = allowed[:, memory]
        moves = (1 - persistence) * drawn + persistence * (last[:, None] == np.arange(jumps))
        moves[0] = drawn
    if table.size <= _MOST_MERGED_ENTRIES:
        kept, number = _equivalent_states(table, allowed, moves)
        table = np.r_[number, OFF_TABLE][table[:, kept]]
        allowed, moves = allowed[:, kept], moves[kept]
    if len(moves) > 2 * MAX_RULE_STATES:
        raise ValueError(
            f"persistence gives protocol {rule.name!r} {len(moves):,} memory states here, and the "
            f"limit is {2 * MAX_RULE_STATES:,}: lower N_r"
        )
    table, allowed = np.ascontiguousarray(table, np.int32), np.ascontiguousarray(allowed)
    return JumpTable(replace(rule, table=table, allowed=allowed), p, persistence, moves)


def group_equal_rows(rows: np.ndarray) -> np.ndarray:
    """Return a number for each row, which equal rows have in common, in order of appearance."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def _equivalent_states(
    table: np.ndarray, allowed: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one state of each group with the same future, and each state's group.

    This is Moore's method of minimising an automaton.
    """
    group = group_equal_rows(np.hstack([moves, *allowed]))
    while True:
        finer = group_equal_rows(np.column_stack([group, *np.r_[group, -1][table]]))
        if finer.max() == group.max():
            return np.unique(finer, return_index=True)[1], finer
        group = finer
