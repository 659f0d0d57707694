"""A protocol as a table, in any space but the open line; and with the walker's own memory."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._limits import MAX_MEMORIES
from dsr_dask._model.packed import packed, unpacked
from dsr_dask._model.rules.line_table import OFF_TABLE, Footprint, Timer
from dsr_dask._model.spaces.space import Box, Region, Space

_NO_ZONES = np.empty(0, np.int32)
# Beyond this, finding the memories that behave alike takes longer than it saves.
_MOST_MERGED_ENTRIES = 2000


@dataclass(frozen=True)
class SiteTable:
    """``table[zone, memory, jump]`` is the next memory, and ``chances`` that of allowing a reset.

    The zone is that of the site after the jump. A rule that ignores the position has only one.
    """

    name: str
    table: np.ndarray = field(compare=False, repr=False)
    chances: np.ndarray = field(compare=False, repr=False)
    # For a rule that reads the distance alone: the key from which sites are in zone 1.
    threshold: int = 0
    # For one that reads the site: the zone of each place in the box. The last zone is all beyond.
    zones: np.ndarray = field(default_factory=lambda: _NO_ZONES, compare=False, repr=False)
    box: Box = Box(0, 0)  # noqa: RUF009
    # Why the table does not cover every state, if it does not.
    gap: str = ""
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        arrays = self.table.astype("<i4"), self.chances.astype("<f8"), self.zones.astype("<i4")
        content = repr((self.table.shape, self.threshold, tuple(self.box))).encode()
        content += b"".join(array.tobytes() for array in arrays)
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest())

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def memories(self) -> int:
        return int(self.table.shape[1])

    @property
    def is_blind(self) -> bool:
        return len(self.table) == 1

    @property
    def footprint(self) -> Footprint:
        return Footprint(self.digest, self.memories, piloted=False)

    @cached_property
    def timer(self) -> Timer | None:
        if (
            not self.is_blind
            or np.ptp(self.table, axis=-1).any()
            or np.ptp(self.chances, axis=-1).any()
        ):
            return None
        # Memories are numbered in the order in which a walker gets to them.
        chances, last = self.chances[0, :, 0], int(self.table[0, -1, 0])
        return Timer(chances[:-1], 0) if last == OFF_TABLE else Timer(chances, self.memories - last)

    def zones_of(self, region: Region) -> np.ndarray:
        if not self.zones.size:
            return (region.keys >= self.threshold).astype(np.int32) * (not self.is_blind)
        offsets = (region.coordinates - self.box.corner) % region.space.period
        shape = (self.box.width,) * region.space.d
        zones = self.zones[np.ravel_multi_index(tuple(offsets.T), shape, mode="clip")]
        return np.where((offsets < self.box.width).all(1), zones, len(self.table) - 1).astype(
            np.int32
        )

    def as_data(self) -> dict[str, Any]:
        arrays = packed(table=self.table, chances=self.chances, zones=self.zones)
        return {"sha256": self.digest, "arrays": arrays, "box": list(self.box), "gap": self.gap}

    @classmethod
    def from_data(cls, name: str, data: dict[str, Any]) -> "SiteTable":
        table, chances, zones = map(unpacked(data["arrays"]).get, ("table", "chances", "zones"))
        assert table is not None and chances is not None and zones is not None
        return cls(name, table, chances, 0, zones, Box(*data["box"]), data["gap"])


@lru_cache(maxsize=256)
def built_in(name: str, N_r: int, space: Space) -> SiteTable:
    jump = np.arange(space.jumps)
    if name == "window":
        allowed = np.zeros((2, 1, space.jumps)) + np.arange(2)[:, None, None]
        return SiteTable(name, 0 * allowed.astype(np.int32), allowed, space.key_of_distance(N_r))
    if name == "sharp":
        age = np.arange(1, N_r + 1)[:, None] + 0 * jump
        after, allowed = age % N_r, age == N_r
    else:
        # Memory 1 + (run - 1) jumps + last jump. A run of N_r has the future of one of N_r - 1.
        earlier, last = np.divmod(np.arange(-1, (N_r - 1) * space.jumps)[:, None], space.jumps)
        run = np.where(jump == last, earlier + 2, 1)
        allowed = run == N_r
        after = (1 + (np.minimum(run, N_r - 1) - 1) * space.jumps + jump) * (N_r > 1)
        after = after * ~(allowed & (name == "periodic"))
    return SiteTable(name, after[None].astype(np.int32), allowed[None].astype(float))


def always_allowed(jumps: int) -> SiteTable:
    return SiteTable("always", np.zeros((1, 1, jumps), np.int32), np.ones((1, 1, jumps)))


class JumpTable(NamedTuple):
    """A rule whose memory also holds what the walker's next jump depends on."""

    rule: SiteTable
    p: float
    persistence: float
    # The chance of each jump, by memory. A network has its own.
    moves: np.ndarray

    def __hash__(self) -> int:
        return hash(self[:3])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JumpTable) and self[:3] == other[:3]


@lru_cache(maxsize=64)
def jump_table_of(rule: SiteTable, p: float, persistence: float) -> JumpTable:
    jumps = rule.table.shape[-1]
    drawn = np.array([1 - p, p, *[0.5] * (jumps - 2)]) / (jumps // 2)
    table, chances, moves = rule.table, rule.chances, np.tile(drawn, (rule.memories, 1))
    if persistence:
        # Each memory is paired with the jumps that can lead to it. The fresh one has none.
        pairs = np.where(table == OFF_TABLE, -1, table * jumps + np.arange(jumps))
        known = np.unique(pairs[pairs >= 0])
        memory, last = np.r_[0, known // jumps], np.r_[-1, known % jumps]
        table = np.where(pairs < 0, OFF_TABLE, 1 + np.searchsorted(known, pairs))[:, memory]
        chances = chances[:, memory]
        moves = (1 - persistence) * drawn + persistence * (last[:, None] == np.arange(jumps))
        moves[0] = drawn
    if table.size <= _MOST_MERGED_ENTRIES:
        kept, number = _alike(table, chances, moves)
        table, chances, moves = (
            np.r_[number, OFF_TABLE][table[:, kept]],
            chances[:, kept],
            moves[kept],
        )
    if len(moves) > 2 * MAX_MEMORIES:
        raise ValueError(
            f"persistence gives protocol {rule.name!r} {len(moves):,} memory states here, and the "
            f"limit is {2 * MAX_MEMORIES:,}: lower N_r"
        )
    table, chances = np.ascontiguousarray(table, np.int32), np.ascontiguousarray(chances)
    return JumpTable(replace(rule, table=table, chances=chances), p, persistence, moves)


def _alike(
    table: np.ndarray, chances: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One memory for each group with the same future, and each memory's group (Moore's method)."""

    def grouped(rows: np.ndarray) -> np.ndarray:
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])

    group = grouped(np.hstack([moves, *chances]))
    while True:
        finer = grouped(np.column_stack([group, *np.r_[group, -1][table]]))
        if finer.max() == group.max():
            return np.unique(finer, return_index=True)[1], finer
        group = finer
