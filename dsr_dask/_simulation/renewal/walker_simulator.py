"""Run batches of trajectories on the fast kernel.

A *family* is a set of cells that differ in p_r and x_T alone. On the open line, one call of the
kernel runs all the batches of a family, so that a small cell costs almost no Python.
"""

import itertools
import threading
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dsr_dask._compile.simd import FLOAT_LANES
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import STABLE, Walker
from dsr_dask._model.quantities import MISSED
from dsr_dask._model.spaces.space import ABSORBING, Site
from dsr_dask._simulation import registry
from dsr_dask._simulation.renewal import joining
from dsr_dask._simulation.renewal.clock import clock_of
from dsr_dask._simulation.renewal.excursion_block import BATCH, PROGRESS_SLOTS, WAVE, Wave
from dsr_dask._simulation.renewal.joining import Batches
from dsr_dask._simulation.renewal.prices import TIME_LANE, Prices, price_list, unpriced
from dsr_dask._simulation.rng.xoshiro import streams
from dsr_dask._simulation.tally import Tallies, Tally

_ARENA_WORDS = 2**22
# With a start away from the reset site, so many searches are made at a time.
_OPENINGS = 4 * WAVE
# A stable jump passes the limit of 1e280 with a probability of about 1e280^-mu: here, 1e-28.
_LEAST_SAFE_MU = 0.1
_NO_MOMENTS, _NO_OPENINGS = np.empty((1, 0, 4)), np.empty(0, np.uint8)


class OverBudget(Exception):
    """The batch passed its step limit. None of it may be used: that would favour short ones."""


def left_table(cell: Walker) -> ValueError:
    """Return the error for a walker that the kernel lost. The kernel does not say how."""
    causes = []
    if cell.rule.gap:
        causes.append(f"left the tabulated part of the rule: {cell.rule.gap}")
    if cell.jumps == STABLE and cell.mu < _LEAST_SAFE_MU:
        causes.append("made a jump too long for floating-point numbers: raise mu")
    cause = "; or it ".join(causes) or "went farther than its coordinates can be stored"
    return ValueError(f"a walker ({cell}) {cause}")


class _Buffers:
    """A thread hands them on when it ends, since fresh pages cost more than a small cell does."""

    spare: ClassVar[deque[tuple]] = deque(maxlen=2)

    def __init__(self) -> None:
        try:
            self.wave, self.prices, self.arena = self.spare.pop()
        except IndexError:
            self.wave, self.prices = Wave.empty(), lru_cache(4)(price_list)
            self.arena = lru_cache(2)(lambda opening: np.empty(_ARENA_WORDS, np.uint64))

    def __del__(self) -> None:
        self.spare.append((self.wave, self.prices, self.arena))


class _Slot:
    """A weak key, under which each thread keeps its last tables."""


@lru_cache(maxsize=2)
def _slot(opening: bool) -> _Slot:
    """Return the key for opening or later excursions. Clearing this cache releases the tables."""
    return _Slot()


class _Workspace(threading.local):
    """Keeps the last cell's tables from task to task."""

    def __init__(self) -> None:
        self.buffers = _Buffers()
        self.spaces: WeakKeyDictionary[_Slot, tuple[Any, Any, Any]] = WeakKeyDictionary()

    def space(self, cell: Walker, start: Site, scale: float) -> tuple[Any, Any]:
        """And its clock."""
        opening, key = start != cell.space.home, registry.tables_key(cell, start, scale)
        slot = _slot(opening)
        if slot not in self.spaces or self.spaces[slot][0] != key:
            self.spaces.pop(slot, None)  # Its arena is about to be overwritten.
            clock = clock_of(cell)
            space = registry.for_waves(cell, start, scale, self.buffers.arena(opening), clock)
            self.spaces[slot] = key, space, clock
        return self.spaces[slot][1:]


_workspace = _Workspace()


def prices_for(cell: Walker, costs: Costs) -> Prices:
    space = cell.space
    walls = space.boundary == ABSORBING, cell.misses_on(space.home)
    return _workspace.buffers.prices(costs.at(cell), cell.reset_time, cell.return_time, *walls)


class Schedule(NamedTuple):
    """Batches to run. Each array has an entry for each, and a cell's batches come in order."""

    p_r: np.ndarray
    x_T: np.ndarray
    number: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    # About the number of steps in this batch and all before it.
    scale: np.ndarray
    # Whether the batch before it in these arrays is of the same cell.
    follows: np.ndarray


class Sampler:
    """For the family of ``cell``."""

    def __init__(self, cell: Walker, costs: Costs, seed: int, purpose: str = "sweep") -> None:
        self._cell, self._costs, self._seed, self._purpose = cell, costs.at(cell), seed, purpose
        self._quantities = 2 + len(costs.betas)

    def tallies(self, schedule: Schedule, max_steps: int, kept: list | None = None) -> Tallies:
        """Once a cell passes ``max_steps``, its steps show that, and its moments mean nothing."""
        p_r, x_T, number, count, scale, follows = schedule
        batches = Batches(
            p_r,
            x_T.astype(np.int64) if self._cell.on_open_line else np.zeros(len(p_r), np.int64),
            count,
            scale,
            follows,
            streams(self._seed, self._cell, self._purpose, p_r, x_T, number),
            np.zeros(len(p_r), np.int64),
            np.zeros((len(p_r), self._quantities, 4)),
        )
        for first, stop in self._stretches(schedule):
            cell = self._cell.but(p_r=p_r.item(first), x_T=type(self._cell.x_T)(x_T.item(first)))
            if cell.starts_away and not cell.ends_on(cell.start):
                self._with_openings(cell, batches, first, max_steps, kept)
                continue
            room = 3 * WAVE // 2 if kept is None else count[first] + 2 * WAVE
            values = self._advance(cell, cell.start, batches, range(first, stop), max_steps, room)
            batches.moments[first:stop, MISSED, 0] += cell.misses_on(cell.start)
            if kept is not None:
                kept.append(values[:, : count[first]])
        steps = batches.spent.copy()
        steps[1:] -= follows[1:] * batches.spent[:-1]
        return Tallies(count, steps, batches.moments)

    def tally(
        self, batch: int, n: int, scale: float, max_steps: int, kept: list | None = None
    ) -> Tally:
        """One batch of the cell itself."""
        entry = float(self._cell.p_r), self._cell.x_T, batch, n, float(scale), False
        _, steps, moments = self.tallies(Schedule(*map(np.atleast_1d, entry)), max_steps, kept)
        if steps.item() > max_steps:
            raise OverBudget
        return Tally(n, steps.item(), moments[0])

    def trajectories(self, batch: int, n: int, scale: float, max_steps: int) -> np.ndarray:
        """What ``tally`` would reduce: a row of quantities for each trajectory."""
        kept: list[np.ndarray] = []
        self.tally(batch, n, scale, max_steps, kept)
        values = np.concatenate(kept, axis=1)
        time, costs = values[0, :, TIME_LANE], np.delete(values, TIME_LANE, -1)
        found = np.column_stack([time, *costs, np.zeros(n)])[:, : self._quantities]
        if self._cell.misses_on(self._cell.start):
            found[:, MISSED] = 1
        return found

    def _stretches(self, schedule: Schedule) -> Iterator[tuple[int, int]]:
        """The runs of batches that one space serves."""
        if self._cell.on_open_line and not self._cell.starts_away:
            joins = np.diff(np.sign(schedule.x_T)) == 0
        else:
            efforts = [registry.effort(self._cell, scale) for scale in schedule.scale.tolist()]
            joins = np.array([a == b for a, b in itertools.pairwise(efforts)], bool)
            joins &= schedule.follows[1:] & (not self._cell.starts_away)
        return itertools.pairwise([0, *(np.flatnonzero(~joins) + 1).tolist(), len(joins) + 1])

    def _advance(
        self,
        cell: Walker,
        site: Site,
        batches: Batches,
        which: range,
        max_steps: int,
        room: int,
        reset: np.ndarray = _NO_OPENINGS,
    ) -> np.ndarray:
        """Run searches from ``site``, and return their buffer of values."""
        prices = prices_for(cell, self._costs)
        shape = len(prices.table), room, FLOAT_LANES
        if cell.ends_on(site) or batches.count[which.start] == 0:
            return np.zeros(shape)
        space, clock = _workspace.space(cell, site, batches.scale[which.start])
        setting = space, clock, _workspace.buffers.wave, prices, batches, which.stop, max_steps
        values, progress, stop = np.empty(shape), np.zeros(PROGRESS_SLOTS, np.int64), joining.PAUSED
        progress[BATCH] = which.start
        while stop == joining.PAUSED:
            halt_if_asked()
            stop = joining.advance(*setting, progress, values, reset)
        if stop == joining.LEFT_TABLE:
            at = progress[BATCH]
            far = {"p_r": batches.p_r.item(at), "x_T": batches.x_T.item(at)}
            raise left_table(cell.but(**far) if cell.on_open_line else cell)
        if stop == joining.UNPRICED:
            raise unpriced(self._costs)
        return values

    def _with_openings(
        self, cell: Walker, batches: Batches, batch: int, max_steps: int, kept: list | None
    ) -> None:
        """Each search is an opening excursion and, if that is reset, a search from there."""
        n, spent = batches.count.item(batch), batches.spent
        spent[batch] = spent[batch - 1] * batches.follows[batch]
        one = Batches(*(array[batch : batch + 1] for array in batches))
        one = one._replace(follows=np.zeros(1, bool), moments=_NO_MOMENTS)

        def run(site: Site, count: int, room: int, reset: np.ndarray) -> np.ndarray:
            part = one._replace(count=np.array([count]), spent=np.zeros(1, np.int64))
            left = max_steps - spent.item(batch)
            values = self._advance(cell, site, part, range(1), left, room, reset)
            spent[batch] += part.spent[0]
            return values

        for first in range(0, n, _OPENINGS):
            reset = np.zeros(min(_OPENINGS, n - first), np.uint8)
            values = run(cell.start, len(reset), len(reset), reset)
            resets = int(np.count_nonzero(reset))
            searches = run(cell.space.home, resets, _OPENINGS + 1, _NO_OPENINGS)
            if spent[batch] > max_steps:
                return
            joining.complete(values, reset, searches, batches.moments[batch], first)
            if kept is not None:
                kept.append(values)
