"""The excursion kernel of the infinite line: leaps, by alias tables that are built on demand."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels import interface
from dsr_dask._simulation.kernels.alias import Arena, build_alias, draw
from dsr_dask._simulation.kernels.interface import provides
from dsr_dask._simulation.kernels.line_leap_tables import LineLeapScratch, list_outcomes
from dsr_dask._simulation.kernels.line_steps import LineSteps, line_steps
from dsr_dask._simulation.renewal.clock import Clock
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, ExcursionBlock, Progress, pick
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
# Slots of `LineExcursions.setup`. Sites that look alike within a horizon have one row of the
# directory: all those below LOWEST, and the PLAIN_LENGTH sites after PLAIN_START.
_P_R, _TARGET, _LEVEL, _HORIZON, _FIRST_HORIZON = range(5)
_LOWEST, _PLAIN_START, _PLAIN_LENGTH, _USED_WORDS, _SLOTS = range(5, 10)


class LineExcursions(NamedTuple):
    """Holds the tables of leaps. It serves every p_r, and every target on one side of its start."""

    walk: LineSteps
    side: int
    setup: np.ndarray
    # For each level of horizons: an entry for each row and state, or 0, and last the start's.
    directories: np.ndarray
    # The target that each directory is for.
    targets: np.ndarray
    arena: Arena
    scratch: LineLeapScratch
    entries: np.ndarray


@helper
def _drop_tables(setup: np.ndarray, targets: np.ndarray) -> None:
    setup[_USED_WORDS] = 0
    for level in range(targets.size):
        targets[level] = _NO_TARGET


@helper
def _fit_directory(
    setup: np.ndarray, targets: np.ndarray, directories: np.ndarray, table: np.ndarray
) -> None:
    """Make the level's directory fit the target. Rows that ignore the position are kept."""
    level, target = setup[_LEVEL], setup[_TARGET]
    if targets[level] == target:
        return
    if targets[level] == _NO_TARGET or len(table) > 1:
        for slot in range((target - setup[_LOWEST] - setup[_PLAIN_LENGTH]) * table.shape[1]):
            directories[level, slot] = 0
    directories[level, -1], targets[level] = 0, target


@provides(interface.select_cell, LineExcursions)
def _select_cell(line: LineExcursions, p_r: float, x_T: int, scale: float) -> None:
    """Choose the horizons for that scale, and drop the tables that do not fit the cell."""
    setup, target, edge = line.setup, line.side * x_T, len(line.walk.table) // 2
    if setup[_P_R] != bits_of(p_r):
        _drop_tables(setup, line.targets)
    setup[_P_R], setup[_TARGET] = bits_of(p_r), target
    for level in range(line.targets.size):
        least, horizon, first_horizon = _HORIZONS[level]
        if scale >= least:
            setup[_LEVEL], setup[_HORIZON], setup[_FIRST_HORIZON] = level, horizon, first_horizon
    near_target = target - setup[_HORIZON] - 1
    setup[_LOWEST] = min(-edge - setup[_HORIZON], near_target) if edge else near_target
    setup[_PLAIN_START] = edge + setup[_HORIZON] if edge else target
    setup[_PLAIN_LENGTH] = max(near_target - setup[_PLAIN_START], 0)
    _fit_directory(setup, line.targets, line.directories, line.walk.table)


@helper
def _build(line: LineExcursions, slot: int, place: int) -> None:
    """Build the table of leaps from ``place`` for a slot of the directory. The start's is -1."""
    setup, scratch = line.setup, line.scratch
    # Where resets are frequent, a short first leap ends nearly all and its table stays in cache.
    horizon, enough = (setup[_FIRST_HORIZON], 0.01) if slot < 0 else (setup[_HORIZON], 0.0)
    p_r = from_bits(setup[_P_R])
    count = list_outcomes(line.walk, scratch, p_r, setup[_TARGET], place, horizon, enough)
    if setup[_USED_WORDS] + 4 * count > line.arena.words.size:
        _drop_tables(setup, line.targets)
        _fit_directory(setup, line.targets, line.directories, line.walk.table)
    bits = build_alias(scratch.codes, scratch.probabilities, count, line.arena, setup[_USED_WORDS])
    line.directories[setup[_LEVEL], slot] = (setup[_USED_WORDS] << COLUMN_BITS) + bits
    setup[_USED_WORDS] += 2 << bits


@inlined
def _first_leap(line: LineExcursions, block: ExcursionBlock, size: int) -> int:
    """Make the first leap of every excursion of a block, and return how many go on."""
    arena, entry = line.arena, line.directories[line.setup[_LEVEL], -1]
    words, codes, lengths, places = block.words, block.codes, block.lengths, block.places
    start = line.walk.start << ENDING_BITS
    for i in range(size):
        codes[i] = draw(arena, entry, words[i])
    for i in range(size):
        lengths[i], places[i] = codes[i] & STEPS_MASK, start + (codes[i] >> STEP_BITS)
    return pick(places, size, i64(ALIVE), block.live)


@inlined
def _draw_leaps(
    line: LineExcursions, block: ExcursionBlock, first: int, count: int
) -> tuple[int, int]:
    """Draw a leap for the live excursions from ``first`` on, until a table is missing.

    Returns the excursion at which it stopped, and that one's slot in the directory.
    """
    setup, n_states, entries = line.setup, line.walk.table.shape[1], line.entries
    places, live, directory = block.places, block.live, line.directories[u64(setup[_LEVEL])]
    lowest, plain_start, plain_length = setup[_LOWEST], setup[_PLAIN_START], setup[_PLAIN_LENGTH]
    stop, slot = first, 0
    while stop < count:
        place = places[live[u64(stop)]]
        row = max((place >> ENDING_BITS) - lowest, 0)
        if plain_length:
            row -= min(max((place >> ENDING_BITS) - plain_start, 0), plain_length)
        slot = row * n_states + (place & MEMORY_MASK)
        entries[u64(stop)] = entry = directory[u64(slot)]
        if entry == 0:
            break
        stop += 1
    # A short loop of its own, so that many misses of the cache are waited for at once.
    for k in range(u64(first), u64(stop)):
        block.codes[k] = draw(line.arena, entries[k], block.words[k])
    return stop, slot


@inlined
def _make_leaps(block: ExcursionBlock, count: int) -> int:
    """Make the leaps that were drawn, and return how many excursions go on."""
    codes, lengths, places, live, kept = block.codes, block.lengths, block.places, block.live, 0
    for k in range(count):
        i, code = live[k], codes[k]
        lengths[i] += code & STEPS_MASK
        places[i] = (places[i] & ~ENDING_MASK) + (code >> STEP_BITS)
        live[u64(kept)] = i
        kept += (code >> (STEP_BITS + ENDING_BITS - 1)) & 1
    return kept


@provides(interface.move_block, LineExcursions)
def _move_block(
    line: LineExcursions, block: ExcursionBlock, rng: np.ndarray, progress: Progress
) -> int:
    """Start a block if none is live, and make up to `_ROUNDS` leaps of each live excursion."""
    count, work = progress.live, 0
    if count == 0:
        work = progress.block_size
        if line.directories[line.setup[_LEVEL], -1] == 0:
            _build(line, i64(-1), line.walk.start << ENDING_BITS)
            work += _WORDS_PER_TABLE
        fill_words(rng, block.words, progress.block_size)
        count = _first_leap(line, block, progress.block_size)
    for _ in range(_ROUNDS):
        if count == 0:
            break
        fill_words(rng, block.words, count)
        first = i64(0)  # A literal 0 would have Numba compile the helper twice.
        while True:
            first, slot = _draw_leaps(line, block, first, count)
            if first == count:
                break
            _build(line, slot, block.places[block.live[first]])
            work += _WORDS_PER_TABLE
        work += count + 8
        count = _make_leaps(block, count)
        progress.pending_steps += count * line.setup[_HORIZON]
    progress.live = count
    return work


class LineSimulator(UnboundedSimulator[LineWalker]):
    """Simulates the paper's walker. One call of the kernel serves many p_r and targets."""

    slowness, seconds_per_single_step = 1, 2e-9

    @staticmethod
    def excursion_kernel(
        walker: LineWalker, start: Site, scale: float, arena: Arena, clock: Clock | None
    ) -> LineExcursions:
        """Return tables of leaps that are still empty. The kernel fills them as it needs them."""
        rule = walker.rule
        levels = _HORIZONS[:2] if rule.footprint.states > _MOST_STATES else _HORIZONS
        _, horizon, first_horizon = levels[-1]
        return LineExcursions(
            line_steps(walker, start[0]),
            1 if walker.x_T >= start[0] else -1,
            np.zeros(_SLOTS, np.int64),
            np.empty((len(levels), (2 * rule.edge + 3 * horizon + 1) * rule.n_states + 1), int),
            np.full(len(levels), _NO_TARGET),
            arena,
            LineLeapScratch.allocate(first_horizon, rule.n_states),
            np.empty(MAX_BLOCK, np.int64),
        )

    @staticmethod
    def step_kernel(walker: LineWalker, with_target: bool = True) -> LineSteps:
        """Return the rule, mirrored as for the reset site. That fixes which way a word leads."""
        return line_steps(walker)._replace(start=walker.x_0 if walker.x_T >= 0 else -walker.x_0)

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
