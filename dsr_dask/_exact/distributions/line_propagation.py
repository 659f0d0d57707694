"""Follow the probability of every site and state of the rule on the infinite line, step by step.

This iterates the master equation. The line is mirrored so that the target is on the right.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._exact.distributions.interface import Flow
from dsr_dask._exact.markov.chain import TooLarge
from dsr_dask._exact.markov.propagation import rates_by_age
from dsr_dask._exact.taylor import TINY
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.rules.line_table import OFF_TABLE

_UPDATES_PER_CALL = 2**24
_NEGLIGIBLE = 1e-25
# A call that has made this many updates starts to drop its far tail, every so many steps.
_UPDATES_BEFORE_DROPPING, _DROP_EVERY = 2**27, 64
# Beside the smallest result: what may be dropped at one time, and in all.
_DROP_AT_ONCE, _DROP_IN_ALL = 1e-26, 1e-21
_FAR_ABOVE_TINY = 1e30 * TINY
_ALWAYS_ALLOWED = np.ones((1, 1, 2), np.int16)


class _Setting(NamedTuple):
    """What stays the same during one propagation."""

    # By zone, memory and side: the rule's entry, and the probability that it allows a reset.
    table: np.ndarray
    allowed: np.ndarray
    # The probabilities of a jump by side, and of taking an allowed reset by time.
    jumps: np.ndarray
    p_r: np.ndarray
    # The time that a reset takes, and that of the return for each site of its distance.
    delays: np.ndarray
    # The site where walkers set out, and the probability that they do so at each time.
    start: int
    source: np.ndarray


@helper
def _move_far_rows(
    setting: _Setting, t: int, old: np.ndarray, new: np.ndarray, lowest: int, far: int
) -> tuple[float, float]:
    """Move the rows below ``far`` by one step, and return the mass that is reset and that walks on.

    All sites are alike there and none underflows, so this hot loop needs none of `_evolve`'s tests.
    """
    reset = alive = 0.0
    table, allowed, p_r = setting.table[0], setting.allowed[0], setting.p_r[t]
    left, right = setting.jumps[0], setting.jumps[1]
    for row in range(np.uint64(lowest), np.uint64(far)):
        for memory in range(np.uint64(old.shape[1])):
            weight, old[row, memory] = old[row, memory], 0.0
            for side in range(np.uint64(2)):
                moved, entry = weight * (right if side else left), table[memory, side]
                if entry & 1:
                    prob = p_r * allowed[memory, side]
                    reset += moved * prob
                    moved *= 1 - prob
                new[row + side + side - np.uint64(1), np.uint64(entry >> 1)] += moved
                alive += moved
    return reset, alive


@kernel
def _evolve(
    setting: _Setting, flow: Flow, mass: np.ndarray, rows: tuple, first: int, stop: int
) -> tuple[int, int, int]:
    """Step from the time ``first`` towards ``stop``, and return the new time, lowest and highest
    row.

    ``rows`` holds (origin, lowest, highest, far). ``mass[t % 2, origin + x, memory]`` is 0 outside
    ``lowest..highest``, and its last row is the target. A lowest row of -1 says that a walker has
    left the rule's table.
    """
    table, allowed, jumps, p_r, delays, start, source = setting
    edge, states, target = table.shape[0] // 2, table.shape[1], mass.shape[1] - 1
    hit, back, walking = flow
    origin, lowest, highest, far = rows
    t, updates, rest, per_site = first, 0, delays[0], delays[1]
    while t < stop and lowest > 0 and updates < _UPDATES_PER_CALL:
        old, new = mass[(t - 1) % 2], mass[t % 2]
        reset = alive = 0.0
        low = high = origin + start
        if lowest < far:
            reset, alive = _move_far_rows(setting, t, old, new, lowest, far)
            low = lowest - 1
        for row in range(max(lowest, far), highest + 1):
            for memory in range(states):
                weight, old[row, memory] = old[row, memory], 0.0
                for side in range(2 if weight > TINY else 0):
                    landing, moved = row + 2 * side - 1, weight * jumps[side]
                    at = max(-edge, min(landing - origin, edge)) + edge, memory, side
                    entry = table[at]
                    if entry == OFF_TABLE:
                        if moved > _NEGLIGIBLE:
                            return t, -1, highest
                        continue
                    if entry & 1:
                        prob = p_r[t] * allowed[at]
                        if per_site:
                            later = t + rest + per_site * abs(landing - origin)
                            back[min(later, hit.size)] += moved * prob
                        else:
                            reset += moved * prob
                        moved *= 1 - prob
                    if landing == target:
                        hit[t] += moved
                    else:
                        new[landing, entry >> 1] += moved
                        alive += moved
                        low, high = min(low, landing), max(high, landing)
        back[min(t + rest, hit.size)] += reset
        new[origin + start, 0] += source[t]
        walking[t] = alive + source[t]
        updates += (highest - lowest + 1) * states
        t, lowest, highest = t + 1, low, high
    return t, lowest, highest


def _least(flow: Flow, start: int, stop: int) -> float:
    """Return the smallest result over these times, but for the hits that parity rules out."""
    hits = flow.hit[start:stop]
    return min(hits[hits > 0].min(), flow.walking[start:stop].min()) if hits.any() else 0.0


def _least_to_come(flow: Flow, t: int) -> float:
    """Estimate the smallest later result, if the results go on falling at their latest rate."""
    earlier = t - max(t // 8, 1)
    before, latest = (_least(flow, max(end - _DROP_EVERY, 0), end) for end in (earlier, t))
    if not 0 < latest < before:
        return latest
    return latest * (latest / before) ** ((len(flow.hit) - t) / (t - earlier))


def follow(
    walker: LineWalker, x: int, source: np.ndarray, renewing: bool, may_drop: bool = False
) -> Flow:
    """Follow walkers that set out from ``x`` at the times in ``source``.

    If ``renewing``, they set out again after each reset. The lattice grows to the left as far as
    any probability does. That is ever farther, so a long call that ``may_drop`` leaves out what is
    too small to matter. If the results show that it did matter, the call is repeated in full.
    """
    times, target = len(source) - 1, walker.course(x).target
    setting = _setting(walker, x, source.copy())
    start, back = setting.start, setting.source if renewing else np.zeros(times + 1)
    flow = Flow(np.zeros(times), back, np.zeros(times))
    mass = np.zeros((2, min(target - start, times) + 1, setting.table.shape[1]))
    mass[0, 0, 0] = flow.walking[0] = source[0]
    t, origin, lowest, highest = 1, -start, 0, 0
    updates, dropped, dropped_since = 0, 0.0, times
    while t < times:
        halt_if_asked()
        if lowest == 0:
            more = origin + start + 64
            mass = np.pad(mass, ((0, 0), (more, 0), (0, 0)))
            origin, lowest, highest = origin + more, more, highest + more
        first, stop, far = t, times, 0
        if may_drop and updates > _UPDATES_BEFORE_DROPPING:
            floor = _DROP_AT_ONCE * _least_to_come(flow, t)
            rows = mass[(t - 1) % 2, lowest : min(lowest + 4 * _DROP_EVERY, origin + start)]
            count = int(rows.ravel().cumsum().searchsorted(floor)) // mass.shape[2]
            dropped += rows[:count].sum()
            rows[:count] = 0
            lowest, dropped_since = lowest + count, min(dropped_since, t if dropped else times)
            if floor > _FAR_ABOVE_TINY and not (
                walker.return_time or OFF_TABLE in setting.table[0]
            ):
                far = min(origin - walker.rule.edge, origin + start) - 1
            stop = min(t + _DROP_EVERY, times)
        t, lowest, highest = _evolve(setting, flow, mass, (origin, lowest, highest, far), t, stop)
        if lowest < 0:
            raise TooLarge
        updates += (t - first) * (highest - lowest + 1) * mass.shape[2]
    if dropped > _DROP_IN_ALL * _least(flow, dropped_since, times):
        return follow(walker, x, source, renewing)
    return flow


def _setting(walker: LineWalker, x: int, source: np.ndarray) -> _Setting:
    """Return the setting of walkers from ``x``. A long timer becomes a p_r that varies in time."""
    (walk, start, _), times = walker.course(x), len(source) - 1
    table, allowed, p_r = walk.rule.table, walk.rule.allowed, np.full(times, float(walker.p_r))
    if not walk.rule.is_small and (timer := walk.rule.timer):
        p_r *= np.r_[0, rates_by_age(timer, np.arange(1, times))]
        if np.isnan(p_r[-1]) and np.prod(1 - walker.p_r * timer.allowed) > _NEGLIGIBLE:
            raise TooLarge
        p_r[np.isnan(p_r)] = 1
        table, allowed = _ALWAYS_ALLOWED, _ALWAYS_ALLOWED.astype(float)
    delays = np.minimum([walker.reset_time, walker.return_time], times).astype(np.int64)
    jumps = np.array([walk.left, walk.right], float)
    return _Setting(table, allowed, jumps, p_r, delays, start, source)
