"""The distribution of the first-passage time, by following all the probability step by step."""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._exact.distributions import on_chains
from dsr_dask._exact.markov.chain import TooLarge
from dsr_dask._exact.markov.propagation import rates_by_age
from dsr_dask._exact.taylor import TINY
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.line_table import OFF_TABLE
from dsr_dask._model.spaces.space import Site

_UPDATES_PER_CALL = 2**24
_NEGLIGIBLE = 1e-25
# A call that has made this many updates starts to shed its far tail, every so many steps.
_UPDATES_BEFORE_SHEDDING, _SHEDDING_STEPS = 2**27, 64
# Beside the smallest result: what one shedding may drop, and what all of them may add up to.
# Both are so far below a float's last digit that no bit of the result changes.
_SHED_AT_ONCE, _SHED_IN_ALL = 1e-26, 1e-21
_FAR_ABOVE_TINY = 1e30 * TINY
_ALWAYS_ALLOWED = np.ones((1, 1, 2), np.int16)


class _Flow(NamedTuple):
    """Chances by time, to t_max."""

    hit: np.ndarray
    # Of being back on the reset site. One more entry, the last, holds all later times.
    back: np.ndarray
    walking: np.ndarray


@helper
def _move_far_rows(
    table: np.ndarray,
    allowed: np.ndarray,
    chances: np.ndarray,
    p_r: float,
    old: np.ndarray,
    new: np.ndarray,
    lowest: int,
    far: int,
) -> tuple[float, float]:
    """The sums of `_evolve` in their order, where all sites are alike and none is too faint."""
    reset = alive = 0.0
    left, right = chances[0], chances[1]
    for row in range(np.uint64(lowest), np.uint64(far)):
        for memory in range(np.uint64(old.shape[1])):
            weight, old[row, memory] = old[row, memory], 0.0
            for side in range(np.uint64(2)):
                moved, entry = weight * (right if side else left), table[memory, side]
                if entry & 1:
                    chance = p_r * allowed[memory, side]
                    reset += moved * chance
                    moved *= 1 - chance
                new[row + side + side - np.uint64(1), np.uint64(entry >> 1)] += moved
                alive += moved
    return reset, alive


@kernel
def _evolve(
    table: np.ndarray,
    allowed: np.ndarray,
    chances: np.ndarray,
    p_r: np.ndarray,
    delays: np.ndarray,
    start: int,
    source: np.ndarray,
    flow: _Flow,
    mass: np.ndarray,
    origin: int,
    lowest: int,
    highest: int,
    first: int,
    stop: int,
    far: int,
) -> tuple[int, int, int]:
    """``mass[t % 2, origin + x, memory]`` is 0 outside ``lowest..highest``; the last row hits.

    Rows below ``far`` need none of the tests.
    """
    edge, memories, target = table.shape[0] // 2, table.shape[1], mass.shape[1] - 1
    hit, back, walking = flow
    t, updates, rest, per_site = first, 0, delays[0], delays[1]
    while t < stop and lowest > 0 and updates < _UPDATES_PER_CALL:
        old, new = mass[(t - 1) % 2], mass[t % 2]
        reset = alive = 0.0
        low = high = origin + start
        if lowest < far:
            zone = table[0], allowed[0]
            reset, alive = _move_far_rows(*zone, chances, p_r[t], old, new, lowest, far)
            low = lowest - 1
        for row in range(max(lowest, far), highest + 1):
            for memory in range(memories):
                weight, old[row, memory] = old[row, memory], 0.0
                for side in range(2 if weight > TINY else 0):
                    landing, moved = row + 2 * side - 1, weight * chances[side]
                    at = max(-edge, min(landing - origin, edge)) + edge, memory, side
                    entry = table[at]
                    if entry == OFF_TABLE:
                        if moved > _NEGLIGIBLE:
                            return t, -1, highest
                        continue
                    if entry & 1:
                        chance = p_r[t] * allowed[at]
                        if per_site:
                            later = t + rest + per_site * abs(landing - origin)
                            back[min(later, hit.size)] += moved * chance
                        else:
                            reset += moved * chance
                        moved *= 1 - chance
                    if landing == target:
                        hit[t] += moved
                    else:
                        new[landing, entry >> 1] += moved
                        alive += moved
                        low, high = min(low, landing), max(high, landing)
        back[min(t + rest, hit.size)] += reset
        new[origin + start, 0] += source[t]
        walking[t] = alive + source[t]
        updates += (highest - lowest + 1) * memories
        t, lowest, highest = t + 1, low, high
    return t, lowest, highest


def _least(flow: _Flow, start: int, stop: int) -> float:
    """The smallest result over these times, but for the hits that parity rules out."""
    hits = flow.hit[start:stop]
    return min(hits[hits > 0].min(), flow.walking[start:stop].min()) if hits.any() else 0.0


def _least_to_come(flow: _Flow, t: int) -> float:
    """If the results go on falling as fast as they have of late."""
    earlier = t - max(t // 8, 1)
    before, latest = (_least(flow, max(end - _SHEDDING_STEPS, 0), end) for end in (earlier, t))
    if not 0 < latest < before:
        return latest
    return latest * (latest / before) ** ((len(flow.hit) - t) / (t - earlier))


def _follow(
    cell: Walker, x: int, source: np.ndarray, renewing: bool, may_shed: bool = False
) -> _Flow:
    """Walkers set out from ``x`` at the times in ``source``; if ``renewing``, also after resets.

    The lattice grows to the left as far as any probability does. That is ever farther, so a long
    call that ``may_shed`` drops what is too faint to matter, and checks at the end that it was.
    """
    (walk, start, target), times = cell.course(x), len(source) - 1
    source, unchanged = source.copy(), source
    flow = _Flow(np.zeros(times), source if renewing else np.zeros(times + 1), np.zeros(times))
    machine, p_r = walk.rule, np.full(times, float(cell.p_r))
    rule = machine.table, machine.chances
    if not machine.is_small and (timer := machine.timer):  # Its age is then the time.
        p_r *= np.r_[0, rates_by_age(timer, np.arange(1, times))]
        if np.isnan(p_r[-1]) and np.prod(1 - cell.p_r * timer.chances) > _NEGLIGIBLE:
            raise TooLarge
        p_r[np.isnan(p_r)] = 1
        rule = _ALWAYS_ALLOWED, _ALWAYS_ALLOWED.astype(float)
    delays = np.minimum([cell.reset_time, cell.return_time], times).astype(np.int64)
    setting = *rule, np.array([walk.left, walk.right], float), p_r, delays, start, source, flow
    mass = np.zeros((2, min(target - start, times) + 1, rule[0].shape[1]))
    mass[0, 0, 0] = flow.walking[0] = source[0]
    t, origin, lowest, highest = 1, -start, 0, 0
    updates, shed, shed_since = 0, 0.0, times
    while t < times:
        halt_if_asked()
        if lowest == 0:
            more = origin + start + 64
            mass = np.pad(mass, ((0, 0), (more, 0), (0, 0)))
            origin, lowest, highest = origin + more, more, highest + more
        first, stop, far = t, times, 0
        if may_shed and updates > _UPDATES_BEFORE_SHEDDING:
            floor = _SHED_AT_ONCE * _least_to_come(flow, t)
            rows = mass[(t - 1) % 2, lowest : min(lowest + 4 * _SHEDDING_STEPS, origin + start)]
            faint = int(rows.ravel().cumsum().searchsorted(floor)) // mass.shape[2]
            shed, rows[:faint] = shed + rows[:faint].sum(), 0
            lowest, shed_since = lowest + faint, min(shed_since, t if shed else times)
            if floor > _FAR_ABOVE_TINY and not (cell.return_time or OFF_TABLE in rule[0][0]):
                far = min(origin - machine.edge, origin + start) - 1
            stop = min(t + _SHEDDING_STEPS, times)
        t, lowest, highest = _evolve(*setting, mass, origin, lowest, highest, t, stop, far)
        if lowest < 0:
            raise TooLarge
        updates += (t - first) * (highest - lowest + 1) * mass.shape[2]
    if shed > _SHED_IN_ALL * _least(flow, shed_since, times):
        return _follow(cell, x, unchanged, renewing)
    return flow


def _once(cell: Walker, start: Site, at_once: np.ndarray) -> _Flow:
    if cell.ends_on(start):
        return _Flow(at_once[:-1], 0 * at_once, 0 * at_once[:-1])
    if isinstance(cell, LineWalker):
        return _follow(cell, start[0], at_once, renewing=False)
    return _Flow(*on_chains.flow(cell, start, len(at_once) - 1))


def _later(ending: np.ndarray, after_all: float) -> np.ndarray:
    """The chance of ending after each time, as a sum, so that a tiny one keeps its digits."""
    return np.r_[after_all, ending[:0:-1]].cumsum()[::-1]


def _renewed(one: _Flow, source: np.ndarray) -> tuple[np.ndarray, float]:
    """Start a copy of one excursion at every return: the hits, and what is left at the end."""
    times, pmf, starts = len(one.hit), np.zeros_like(one.hit), source[:-1].copy()
    hit, back = (np.trim_zeros(values[:times] * (values[:times] > TINY), "b") for values in one[:2])
    for t in range(times):
        if (chance := starts[t]) > TINY:
            halt_if_asked()
            pmf[t : t + len(hit)] += chance * hit[: times - t]
            starts[t : t + len(back)] += chance * back[: times - t]
    lasting = _later(one.hit + one.back[:-1], one.walking[-1] + one.back[-1])
    return pmf, float((starts * lasting[::-1]).sum() + source[-1])


def first_passage_law(cell: Walker, t_max: int) -> tuple[np.ndarray, ...]:
    """P(T = t) and P(T > t); or nothing, if walkers get beyond what the solver can hold."""
    try:
        return _law(cell, t_max)
    except TooLarge:
        return ()


def _law(cell: Walker, t_max: int) -> tuple[np.ndarray, np.ndarray]:
    at_once = np.r_[1.0, np.zeros(t_max + 1)]
    source, pmf, left = at_once.copy(), np.zeros(t_max + 1), 0.0
    if cell.starts_away:
        opening = _once(cell, cell.start, at_once)
        source, pmf, left = opening.back, opening.hit, opening.walking[-1]
    if cell.ends_on(cell.space.home):
        hits, still_out = source[:-1], source[-1]
    elif isinstance(cell, LineWalker) and cell.rule.is_small:
        home = _follow(cell, 0, source, renewing=True, may_shed=True)
        if cell.instant_resets and not cell.starts_away:
            return home.hit, home.walking
        hits, still_out = home.hit, home.walking[-1] + home.back[-1]
    else:
        hits, still_out = _renewed(_once(cell, cell.space.home, at_once), source)
    return pmf + hits, _later(pmf + hits, left + still_out)
