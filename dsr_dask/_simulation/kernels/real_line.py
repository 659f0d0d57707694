"""The real line as a space. A site is the bits of a float, and a key the leading 48 of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import bits_of, from_bits
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.kernels.interface import (
    aim,
    already_aimed,
    draw_coins,
    ending_at,
    fly,
    happens,
    key_at,
    provides,
    step,
)
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.renewal.clock import Clock, clock_of, is_continuous, stay
from dsr_dask._simulation.renewal.excursion_block import (
    LIVE,
    PENDING_STEPS,
    WAVE,
    WAVE_SIZE,
    Wave,
    pick,
)
from dsr_dask._simulation.renewal.packing import ALIVE, ENDING_BITS, ENDING_MASK, HIT, OFF
from dsr_dask._simulation.renewal.walker_simulator import UnboundedSimulator
from dsr_dask._simulation.rng.jump_lengths import SIGN_BIT, Jumps, draw_jumps
from dsr_dask._simulation.rng.xoshiro import fill_words

_BLOCK, _FEWEST_JUMPS = 512, 128
# A state is twice the memory, or this off the rule's table.
_NO_STATE = ENDING_MASK - 1
_OVER = 2
_HALF_A_KEY = 1 << (ENDING_BITS - 1)
_Index: Any = np.uint64
_Int: Any = np.int64


@inlined
def _zone(x: float, edge: int) -> int:
    return int(min(x, edge)) + edge if edge and x > -edge else 0


class Continuum(NamedTuple):
    """For single steps."""

    # As in `LineTable`, by the position cut towards 0.
    table: np.ndarray
    chances: np.ndarray
    jumps: Jumps
    p_r: float
    start: int
    home: int
    target: int
    clock: Clock | None


def continuum_of(cell: RealLineWalker) -> Continuum:
    start, home, target = (np.array([cell.x_0, 0, cell.x_T], float) + 0.0).view(np.int64).tolist()
    rule = cell.rule.table, cell.rule.chances, Jumps.of(cell, 1 - cell.p), float(cell.p_r)
    return Continuum(*rule, start, home, target, clock_of(cell))


@provides(draw_coins, Continuum)
def _draw_coins(space: Continuum, rng: np.ndarray, words: np.ndarray, count: int) -> None:
    """A step's first coin is its jump."""
    fill_words(rng, words, count)
    for i in range(count // 2):
        if i % _BLOCK == 0:
            draw_jumps(space.jumps, rng, _Int(_BLOCK))
        words[_Index(2 * i)] = bits_of(space.jumps.drawn[_Index(i % _BLOCK)])


@provides(step, Continuum)
def _step(
    space: Continuum, site: int, memory: int, coins: tuple[int, int]
) -> tuple[int, int, int, int]:
    """A walker that has passed the target, and is not reset, is put on it."""
    x, target, jump = from_bits(site), from_bits(space.target), _Int(coins[0])
    landing = x + from_bits(jump)
    if math.isnan(landing):
        return site, -1, 0, 0
    at = _Index(_zone(landing, len(space.table) // 2)), _Index(memory), _Index(jump >= 0)
    finds = (landing - target) * math.copysign(1.0, target - x) >= 0
    allowed = 0.0 if is_continuous(space.clock) and finds else space.chances[at]
    reset = happens(coins[1], allowed * space.p_r)
    site = space.target if finds and not reset else bits_of(landing)
    return site, space.table[at] >> 1, happens(coins[1], allowed), reset


@provides(ending_at, Continuum)
def _ending(space: Continuum, site: int) -> int:
    return HIT if site == space.target else ALIVE


@provides(key_at, Continuum)
def _key(space: Continuum, site: int) -> int:
    return (bits_of(abs(from_bits(site))) + _HALF_A_KEY) >> ENDING_BITS


class Swarm(NamedTuple):
    """For waves, with the target on the right. All the live ones have made as many jumps."""

    # Flat, by zone, memory and side: the next state, and the chances to allow and make a reset.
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
    # In the order of the wave's live excursions: each one's position, state, and how it fared.
    xs: np.ndarray
    rows: np.ndarray
    ends: np.ndarray


def swarm_of(cell: RealLineWalker, x: float, clock: Clock | None) -> Swarm:
    (machine, _, left), start, target = cell.course(x)
    is_off, allowed = machine.table.ravel() < 0, machine.chances.ravel()
    return Swarm(
        np.where(is_off, _NO_STATE, machine.table.ravel().astype(int) & ~1),
        allowed,
        (np.where(is_off, 1, allowed * cell.p_r) * 2.0**63).astype(np.uint64),
        machine.edge,
        2 * machine.memories,
        Jumps.of(cell, left),
        float(start),
        float(target),
        clock,
        np.zeros(1, np.int64),
        *(np.empty(WAVE, kind) for kind in (np.float64, np.int64, np.int64)),
    )


provides(aim, Swarm)(already_aimed)


@inlined
def _jump(swarm: Swarm, wave: Wave, rng: np.ndarray, count: int, used: int) -> None:
    """One jump for each live excursion. The loops are apart so that most of them vectorise."""
    xs, rows, ends = swarm.xs, swarm.rows, swarm.ends
    jumps, coins = swarm.jumps.drawn[used:], wave.words[used:]
    for k in range(count):
        xs[k] += jumps[k]
        rows[k] += 1 + (bits_of(jumps[k]) >> SIGN_BIT)
    for k in range(count if swarm.edge else 0):
        rows[k] += _zone(xs[k], swarm.edge) * swarm.per_zone
    for k in range(count):
        at = _Index(rows[k])
        if is_continuous(swarm.clock):
            stay(swarm.clock, rng, wave.live[k], swarm.allowed[at] * (xs[k] < swarm.target))
        ends[k], rows[k] = swarm.resets[at], swarm.states[at]
    for k in range(count):
        reset = _Int(((coins[k] >> _Index(1)) - _Index(ends[k])) >> _Index(SIGN_BIT))
        goes_on = _Int(xs[k] < swarm.target)
        if is_continuous(swarm.clock):
            reset &= goes_on
        ends[k] = reset + _OVER * (reset | (1 - goes_on))


@inlined
def _retire(swarm: Swarm, wave: Wave, count: int) -> int:
    """The last live excursion takes the slot of each that is over. Returns how many go on.

    Until `_land`, a place is the position's bits, and a length | jumps | state, + 1 if reset |.
    """
    xs, rows, live, age = swarm.xs, swarm.rows, wave.live, swarm.age[0] << ENDING_BITS
    over = pick(swarm.ends, count, _Int(_OVER), wave.picked)
    for taken in range(over):
        k = wave.picked[taken]
        i = live[k]
        wave.places[i], wave.lengths[i] = bits_of(xs[k]), age + rows[k] + swarm.ends[k] - _OVER
    for taken in range(1, over + 1):
        k, last = wave.picked[_Index(over - taken)], _Index(count - taken)
        xs[k], rows[k], live[k] = xs[last], rows[last], live[last]
    return count - over


@helper
def _land(places: np.ndarray, lengths: np.ndarray, size: int) -> None:
    for i in range(size):
        distance = abs(from_bits(places[i]))
        is_off = (lengths[i] & _NO_STATE == _NO_STATE) | math.isnan(distance)
        ending = OFF if is_off else HIT - (lengths[i] & 1)
        places[i] = ((bits_of(distance) + _HALF_A_KEY) & ~ENDING_MASK) + ending
        lengths[i] >>= ENDING_BITS


@provides(fly, Swarm)
def _fly(swarm: Swarm, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    """As many rounds as one block of jumps is good for. Those left over are dropped."""
    count, used = progress[LIVE], _Int(0)
    if count == 0:
        count, swarm.age[0] = progress[WAVE_SIZE], 0
        for i in range(count):
            swarm.xs[i], swarm.rows[i], wave.live[i] = swarm.start, 0, i
    drawn = max(count, _FEWEST_JUMPS)
    draw_jumps(swarm.jumps, rng, drawn)
    fill_words(rng, wave.words, drawn)
    while 0 < count <= drawn - used:
        swarm.age[0] += 1
        _jump(swarm, wave, rng, count, used)
        count, used = _retire(swarm, wave, count), used + count
        progress[PENDING_STEPS] += count
    if count == 0:
        _land(wave.places, wave.lengths, progress[WAVE_SIZE])
    progress[LIVE] = count
    return 4 * drawn


class RealLineSimulator(UnboundedSimulator[RealLineWalker]):
    """Simulates a walker with continuous jumps."""

    @staticmethod
    def excursion_kernel(
        walker: RealLineWalker, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
    ) -> Swarm:
        """Return the rule, the sampler of the jumps, and room for a block of excursions."""
        return swarm_of(walker, start[0], clock)

    @staticmethod
    def step_kernel(walker: RealLineWalker, with_target: bool = True) -> Continuum:
        """Return the rule and the sampler of the jumps."""
        return continuum_of(walker)

    def _pilot_tally(self, max_steps: int) -> Tally:
        """Try a few searches first. Every cell has a pilot, so a hopeless one must end soon."""
        # If so few take this part of the budget, it will not hold enough for an error bar.
        first_few = RealLineSimulator(self.process, Costs((0.0,)), self.seed, "scouts")
        first_few.tally(0, 4, 0, max_steps // 16 + 2**20)
        return super()._pilot_tally(max_steps)
