"""The two kernels of the real line, which draw every jump.

A site is the bits of a float, and a distance's key is the leading 48 bits of its float.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.casts import i64, u64
from dsr_dask._simulation.kernels import interface
from dsr_dask._simulation.kernels.alias import Arena
from dsr_dask._simulation.kernels.interface import StepOutcome, WordPair, provides
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.renewal.clock import Clock, clock_of, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, ExcursionBlock, Progress, pick
from dsr_dask._simulation.renewal.packing import ALIVE, ENDING_BITS, ENDING_MASK, HIT, OFF
from dsr_dask._simulation.renewal.walker_simulator import UnboundedSimulator
from dsr_dask._simulation.rng.bernoulli import falls_below, happens, thresholds
from dsr_dask._simulation.rng.jump_lengths import SIGN_BIT, Jumps, draw_jumps
from dsr_dask._simulation.rng.xoshiro import fill_words

_JUMPS_PER_DRAW, _FEWEST_JUMPS = 512, 128
# A state is twice the memory, or this off the rule's table.
_NO_STATE = ENDING_MASK - 1
_OVER = 2
_HALF_A_KEY = 1 << (ENDING_BITS - 1)


@inlined
def _zone(x: float, edge: int) -> int:
    return int(min(x, edge)) + edge if edge and x > -edge else 0


class RealLineSteps(NamedTuple):
    """Holds the rule's table and the sampler of the jumps, for one walker at a time."""

    # As in `LineTable`, by the position cut towards 0.
    table: np.ndarray
    probabilities: np.ndarray
    jumps: Jumps
    p_r: float
    start: int
    reset_site: int
    target: int
    clock: Clock | None


@provides(interface.draw_step_words, RealLineSteps)
def _draw_step_words(space: RealLineSteps, rng: np.ndarray, words: np.ndarray, count: int) -> None:
    """Draw the words. The first of each step's two is the bits of its jump."""
    fill_words(rng, words, count)
    for i in range(count // 2):
        if i % _JUMPS_PER_DRAW == 0:
            draw_jumps(space.jumps, rng, i64(_JUMPS_PER_DRAW))
        words[u64(2 * i)] = bits_of(space.jumps.drawn[u64(i % _JUMPS_PER_DRAW)])


@provides(interface.step, RealLineSteps)
def _step(space: RealLineSteps, site: int, memory: int, words: WordPair) -> StepOutcome:
    """Make one jump. A walker that has passed the target, and is not reset, is put on it."""
    x, target, jump = from_bits(site), from_bits(space.target), i64(words[0])
    landing = x + from_bits(jump)
    if math.isnan(landing):
        return site, -1, 0, 0
    at = u64(_zone(landing, len(space.table) // 2)), u64(memory), u64(jump >= 0)
    finds = (landing - target) * math.copysign(1.0, target - x) >= 0
    allowed = 0.0 if is_continuous(space.clock) and finds else space.probabilities[at]
    reset = happens(words[1], allowed * space.p_r)
    site = space.target if finds and not reset else bits_of(landing)
    return site, space.table[at] >> 1, happens(words[1], allowed), reset


@provides(interface.ending_at, RealLineSteps)
def _ending(space: RealLineSteps, site: int) -> int:
    return HIT if site == space.target else ALIVE


@provides(interface.key_at, RealLineSteps)
def _key(space: RealLineSteps, site: int) -> int:
    return (bits_of(abs(from_bits(site))) + _HALF_A_KEY) >> ENDING_BITS


class RealLineExcursions(NamedTuple):
    """Holds a block of excursions, mirrored so that the target is on the right.

    All the live ones have made the same number of jumps, which is ``age[0]``.
    """

    # Flat, by zone, state and side: the next state, the probability to allow a reset, and the
    # threshold to make one.
    states: np.ndarray
    allowed: np.ndarray
    resets: np.ndarray
    edge: int
    per_zone: int
    jumps: Jumps
    start: float
    target: float
    clock: Clock | None
    age: np.ndarray
    # In the order of the block's live excursions: each one's position, state, and how it ended.
    xs: np.ndarray
    rows: np.ndarray
    ends: np.ndarray


interface.serves_one_cell(RealLineExcursions)


@inlined
def _jump(
    tables: RealLineExcursions, block: ExcursionBlock, rng: np.ndarray, count: int, used: int
) -> None:
    """Make one jump of each live excursion. The loops are apart so that most of them vectorise."""
    xs, rows, ends = tables.xs, tables.rows, tables.ends
    jumps, words = tables.jumps.drawn[used:], block.words[used:]
    for k in range(count):
        xs[k] += jumps[k]
        rows[k] += 1 + (bits_of(jumps[k]) >> SIGN_BIT)
    for k in range(count if tables.edge else 0):
        rows[k] += _zone(xs[k], tables.edge) * tables.per_zone
    for k in range(count):
        at = u64(rows[k])
        if is_continuous(tables.clock):
            stay(tables.clock, rng, block.live[k], tables.allowed[at] * (xs[k] < tables.target))
        ends[k], rows[k] = tables.resets[at], tables.states[at]
    for k in range(count):
        reset = falls_below(words[k], ends[k])
        goes_on = i64(xs[k] < tables.target)
        if is_continuous(tables.clock):
            reset &= goes_on
        ends[k] = reset + _OVER * (reset | (1 - goes_on))


@inlined
def _remove_ended(tables: RealLineExcursions, block: ExcursionBlock, count: int) -> int:
    """Give each ended excursion's slot to the last live one, and return how many go on.

    Until `_pack_results`, a place is the position's bits. A length has the jumps above 16 bits of
    state, to which a reset adds 1.
    """
    xs, rows, live, age = tables.xs, tables.rows, block.live, tables.age[0] << ENDING_BITS
    over = pick(tables.ends, count, i64(_OVER), block.picked)
    for taken in range(over):
        k = block.picked[taken]
        i = live[k]
        block.places[i], block.lengths[i] = bits_of(xs[k]), age + rows[k] + tables.ends[k] - _OVER
    for taken in range(1, over + 1):
        k, last = block.picked[u64(over - taken)], u64(count - taken)
        xs[k], rows[k], live[k] = xs[last], rows[last], live[last]
    return count - over


@helper
def _pack_results(places: np.ndarray, lengths: np.ndarray, size: int) -> None:
    """Turn what `_remove_ended` left into the places and lengths that `ExcursionBlock` asks for."""
    for i in range(size):
        distance = abs(from_bits(places[i]))
        is_off = (lengths[i] & _NO_STATE == _NO_STATE) | math.isnan(distance)
        ending = OFF if is_off else HIT - (lengths[i] & 1)
        places[i] = ((bits_of(distance) + _HALF_A_KEY) & ~ENDING_MASK) + ending
        lengths[i] >>= ENDING_BITS


@provides(interface.move_block, RealLineExcursions)
def _move_block(
    tables: RealLineExcursions, block: ExcursionBlock, rng: np.ndarray, progress: Progress
) -> int:
    """Draw a supply of jumps, make as many rounds as it is good for, and drop the rest."""
    count, used = progress.live, i64(0)
    if count == 0:
        count, tables.age[0] = progress.block_size, 0
        for i in range(count):
            tables.xs[i], tables.rows[i], block.live[i] = tables.start, 0, i
    drawn = max(count, _FEWEST_JUMPS)
    draw_jumps(tables.jumps, rng, drawn)
    fill_words(rng, block.words, drawn)
    while 0 < count <= drawn - used:
        tables.age[0] += 1
        _jump(tables, block, rng, count, used)
        count, used = _remove_ended(tables, block, count), used + count
        progress.pending_steps += count
    if count == 0:
        _pack_results(block.places, block.lengths, progress.block_size)
    progress.live = count
    return 4 * drawn


class RealLineSimulator(UnboundedSimulator[RealLineWalker]):
    """Simulates a walker with continuous jumps."""

    @staticmethod
    def excursion_kernel(
        walker: RealLineWalker, start: Site, scale: float, arena: Arena, clock: Clock | None
    ) -> RealLineExcursions:
        """Return the rule, the sampler of the jumps, and room for a block of excursions."""
        (rule, _, left), x_0, target = walker.course(start[0])
        is_off, allowed = rule.table.ravel() < 0, rule.allowed.ravel()
        return RealLineExcursions(
            np.where(is_off, _NO_STATE, rule.table.ravel().astype(int) & ~1),
            allowed,
            thresholds(np.where(is_off, 1, allowed * walker.p_r)),
            rule.edge,
            2 * rule.n_states,
            Jumps.of(walker, left),
            float(x_0),
            float(target),
            clock,
            np.zeros(1, np.int64),
            *(np.empty(MAX_BLOCK, kind) for kind in (np.float64, np.int64, np.int64)),
        )

    @staticmethod
    def step_kernel(walker: RealLineWalker, with_target: bool = True) -> RealLineSteps:
        """Return the rule and the sampler of the jumps."""
        positions = np.array([walker.x_0, 0, walker.x_T], float) + 0.0  # -0.0 becomes 0.0.
        sites: tuple[int, int, int] = positions.view(np.int64).tolist()
        tables = walker.rule.table, walker.rule.allowed, Jumps.of(walker, 1 - walker.p)
        return RealLineSteps(*tables, float(walker.p_r), *sites, clock_of(walker))

    def _pilot_tally(self, max_steps: int) -> Tally:
        """Try a few searches first. Every cell has a pilot, so a hopeless one must end soon."""
        # If so few take this part of the budget, it will not hold enough for an error bar.
        first_few = RealLineSimulator(self.process, Costs((0.0,)), self.seed, "scouts")
        first_few.tally(0, 4, 0, max_steps // 16 + 2**20)
        return super()._pilot_tally(max_steps)
