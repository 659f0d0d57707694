"""The open line as a space: excursions leap, by alias tables that are built when first needed."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.kernels.interface import aim, fly, provides
from dsr_dask._simulation.kernels.line_leaps import (
    Law,
    Lists,
    build_alias,
    draw,
    law_of,
    list_outcomes,
)
from dsr_dask._simulation.renewal.clock import Clock
from dsr_dask._simulation.renewal.excursion_block import (
    LIVE,
    PENDING_STEPS,
    WAVE,
    WAVE_SIZE,
    Wave,
    pick,
)
from dsr_dask._simulation.renewal.packing import (
    ALIVE,
    COLUMN_BITS,
    ENDING_BITS,
    ENDING_MASK,
    MEMORY_MASK,
    STEP_BITS,
    STEPS_MASK,
)
from dsr_dask._simulation.renewal.walker_simulator import UnboundedSimulator
from dsr_dask._simulation.rng.xoshiro import fill_words
from dsr_dask._simulation.searches import Batches

# (steps that the cell has reached, horizon, horizon from the start). Long leaps are faster but
# their tables take longer to build, so they wait until the cell is large enough to repay them.
_HORIZONS = ((0, 4, 12), (2**15, 8, 24), (2**19, 16, 48), (2**23, 24, 96), (2**26, 32, 126))
# With more states than this, the tables of leaps beyond the second level would not fit the arena.
_MOST_STATES = 2**14
_WORDS_PER_TABLE, _ROUNDS = 4096, 256
_NO_TARGET = 2**62
# Slots of `Line.aim`. Sites that look alike within a horizon share a row of the directory: all
# those below LOWEST, and the PLAIN_LENGTH sites after PLAIN_START.
_P_R, _TARGET, _LEVEL, _HORIZON, _FIRST_HORIZON = range(5)
_LOWEST, _PLAIN_START, _PLAIN_LENGTH, _USED_WORDS, _SLOTS = range(5, 10)
_Index: Any = np.uint64  # Unsigned, so that Numba omits its test for a negative index.
_Int: Any = np.int64


class Line(NamedTuple):
    """It serves every p_r, and every target on one side of its start."""

    law: Law
    side: int
    aim: np.ndarray
    # For each level of horizons: an entry for each row and memory, or 0, and last the start's.
    directories: np.ndarray
    # The target that each directory is for.
    targets: np.ndarray
    arena: np.ndarray
    halves: np.ndarray
    lists: Lists
    entries: np.ndarray


def line_of(cell: LineWalker, start: int, arena: np.ndarray) -> Line:
    machine = cell.rule
    levels = _HORIZONS[:2] if machine.footprint.states > _MOST_STATES else _HORIZONS
    _, horizon, first_horizon = levels[-1]
    return Line(
        law_of(cell, start),
        1 if cell.x_T >= start else -1,
        np.zeros(_SLOTS, np.int64),
        np.empty((len(levels), (2 * machine.edge + 3 * horizon + 1) * machine.memories + 1), int),
        np.full(len(levels), _NO_TARGET),
        arena,
        arena.view(np.int32),
        Lists.for_leaps(first_horizon, machine.memories),
        np.empty(WAVE, np.int64),
    )


@helper
def _forget(aim: np.ndarray, targets: np.ndarray) -> None:
    aim[_USED_WORDS] = 0
    for level in range(targets.size):
        targets[level] = _NO_TARGET


@helper
def _open(aim: np.ndarray, targets: np.ndarray, directories: np.ndarray, table: np.ndarray) -> None:
    """Make the level's directory fit the target. Rows that ignore the position are kept."""
    level, target = aim[_LEVEL], aim[_TARGET]
    if targets[level] == target:
        return
    if targets[level] == _NO_TARGET or len(table) > 1:
        for slot in range((target - aim[_LOWEST] - aim[_PLAIN_LENGTH]) * table.shape[1]):
            directories[level, slot] = 0
    directories[level, -1], targets[level] = 0, target


@provides(aim, Line)
def _aim(line: Line, p_r: float, x_T: int, scale: float) -> None:
    aim, target, edge = line.aim, line.side * x_T, len(line.law.table) // 2
    if aim[_P_R] != bits_of(p_r):
        _forget(aim, line.targets)
    aim[_P_R], aim[_TARGET] = bits_of(p_r), target
    for level in range(line.targets.size):
        least, horizon, first_horizon = _HORIZONS[level]
        if scale >= least:
            aim[_LEVEL], aim[_HORIZON], aim[_FIRST_HORIZON] = level, horizon, first_horizon
    near_target = target - aim[_HORIZON] - 1
    aim[_LOWEST] = min(-edge - aim[_HORIZON], near_target) if edge else near_target
    aim[_PLAIN_START] = edge + aim[_HORIZON] if edge else target
    aim[_PLAIN_LENGTH] = max(near_target - aim[_PLAIN_START], 0)
    _open(aim, line.targets, line.directories, line.law.table)


@helper
def _build(line: Line, slot: int, place: int) -> None:
    aim, lists = line.aim, line.lists
    # Where resets are frequent, a short first leap ends nearly all and its table stays in cache.
    horizon, enough = (aim[_FIRST_HORIZON], 0.01) if slot < 0 else (aim[_HORIZON], 0.0)
    p_r = from_bits(aim[_P_R])
    count = list_outcomes(line.law, lists, p_r, aim[_TARGET], place, horizon, enough)
    if aim[_USED_WORDS] + 4 * count > line.arena.size:
        _forget(aim, line.targets)
        _open(aim, line.targets, line.directories, line.law.table)
    bits = build_alias(lists.codes, lists.chances, count, line.arena, line.halves, aim[_USED_WORDS])
    line.directories[aim[_LEVEL], slot] = (aim[_USED_WORDS] << COLUMN_BITS) + bits
    aim[_USED_WORDS] += 2 << bits


@inlined
def _launch(line: Line, wave: Wave, size: int) -> int:
    """The first leap of every excursion. Returns how many go on."""
    arena, halves, entry = line.arena, line.halves, line.directories[line.aim[_LEVEL], -1]
    words, codes, lengths, places = wave.words, wave.codes, wave.lengths, wave.places
    start = line.law.start << ENDING_BITS
    for i in range(size):
        codes[i] = draw(arena, halves, entry, words[i])
    for i in range(size):
        lengths[i], places[i] = codes[i] & STEPS_MASK, start + (codes[i] >> STEP_BITS)
    return pick(places, size, _Int(ALIVE), wave.live)


@inlined
def _draw_leaps(line: Line, wave: Wave, first: int, count: int) -> tuple[int, int]:
    """For the live excursions from ``first`` on, until a slot's table is missing."""
    aim, memories, entries = line.aim, line.law.table.shape[1], line.entries
    places, live, directory = wave.places, wave.live, line.directories[_Index(aim[_LEVEL])]
    lowest, plain_start, plain_length = aim[_LOWEST], aim[_PLAIN_START], aim[_PLAIN_LENGTH]
    stop, slot = first, 0
    while stop < count:
        place = places[live[_Index(stop)]]
        row = max((place >> ENDING_BITS) - lowest, 0)
        if plain_length:
            row -= min(max((place >> ENDING_BITS) - plain_start, 0), plain_length)
        slot = row * memories + (place & MEMORY_MASK)
        entries[_Index(stop)] = entry = directory[_Index(slot)]
        if entry == 0:
            break
        stop += 1
    # A short loop of its own, so that many misses of the cache are waited for at once.
    for k in range(_Index(first), _Index(stop)):
        wave.codes[k] = draw(line.arena, line.halves, entries[k], wave.words[k])
    return stop, slot


@inlined
def _land(wave: Wave, count: int) -> int:
    """Make the leaps that were drawn. Returns how many excursions go on."""
    codes, lengths, places, live, kept = wave.codes, wave.lengths, wave.places, wave.live, 0
    for k in range(count):
        i, code = live[k], codes[k]
        lengths[i] += code & STEPS_MASK
        places[i] = (places[i] & ~ENDING_MASK) + (code >> STEP_BITS)
        live[_Index(kept)] = i
        kept += (code >> (STEP_BITS + ENDING_BITS - 1)) & 1
    return kept


@provides(fly, Line)
def _fly(line: Line, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    count, work = progress[LIVE], 0
    if count == 0:
        work = progress[WAVE_SIZE]
        if line.directories[line.aim[_LEVEL], -1] == 0:
            _build(line, _Int(-1), line.law.start << ENDING_BITS)
            work += _WORDS_PER_TABLE
        fill_words(rng, wave.words, progress[WAVE_SIZE])
        count = _launch(line, wave, progress[WAVE_SIZE])
    for _ in range(_ROUNDS):
        if count == 0:
            break
        fill_words(rng, wave.words, count)
        first = _Int(0)  # A literal 0 would have Numba compile the helper twice.
        while True:
            first, slot = _draw_leaps(line, wave, first, count)
            if first == count:
                break
            _build(line, slot, wave.places[wave.live[first]])
            work += _WORDS_PER_TABLE
        work += count + 8
        count = _land(wave, count)
        progress[PENDING_STEPS] += count * line.aim[_HORIZON]
    progress[LIVE] = count
    return work


class LineSimulator(UnboundedSimulator[LineWalker]):
    """Simulates the paper's walker. One call of the kernel serves many p_r and targets."""

    slowness, seconds_per_single_step = 1, 2e-9

    @staticmethod
    def excursion_kernel(
        walker: LineWalker, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
    ) -> Line:
        """Return tables of leaps that are still empty. The kernel fills them as it needs them."""
        return line_of(walker, start[0], arena)

    @staticmethod
    def step_kernel(walker: LineWalker, with_target: bool = True) -> Law:
        """Return the rule, mirrored as for the reset site. That fixes which way a word leads."""
        return law_of(walker)._replace(start=walker.x_0 if walker.x_T >= 0 else -walker.x_0)

    @classmethod
    def seconds_per_batch(cls, process: LineWalker, family_size: int) -> float:
        """Estimate the time to start a batch. The family shares that of setting up the tables."""
        return 4e-5 + 3e-4 / (1 if process.starts_away else family_size)

    def _kernel_key(self, walker: LineWalker, start: Site, scale: float) -> Hashable:
        return walker.rule, walker.p, start, walker.x_T >= start[0]

    def _shares_kernel(self, batches: Batches) -> np.ndarray:
        return np.diff(np.sign(batches.family["x_T"])) == 0

    def _targets(self, batches: Batches) -> np.ndarray:
        return batches.family["x_T"].astype(np.int64)
