"""Simulate a walker: a kernel makes its excursions, and the renewal layer joins them into searches.

An *excursion* runs from its start, with the rule in its first state, to a reset or to the end of
the search. Excursions are independent, so a search is a run of them. If the search starts away
from the reset site, its first excursion is its *opening*.
"""

import itertools
import math
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import STABLE, Walker
from dsr_dask._model.quantities import named
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.moments import MEAN, SQUARES
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.renewal import joining
from dsr_dask._simulation.renewal.clock import Clock, clock_of
from dsr_dask._simulation.renewal.excursion_block import BATCH, BUFFERED, PROGRESS_SLOTS, WAVE, Wave
from dsr_dask._simulation.renewal.joining import Work
from dsr_dask._simulation.renewal.prices import Prices, price_list, unpriced
from dsr_dask._simulation.searches import Batches, Searches
from dsr_dask._simulation.simulator import FIRST_PILOT_SEARCHES, OverBudget, Simulator

W = TypeVar("W", bound=Walker)
_ARENA_WORDS = 2**22
# The searches that are yielded at a time: many, beside the cost of a call, but still in the cache.
_ROWS = 2**16
# With a start away from the reset site, so many searches are made at a time.
_OPENINGS = 4 * WAVE
_NO_OPENINGS = np.empty(0, np.uint8)
# A pilot run has seen the tail of the time after so many resets.
_PILOT_TAIL_EVENTS = 64
# Rows of (steps that the cell has reached, most jumps to follow in a step of the start's leap,
# longest other leap). Long leaps are faster, but their tables take longer to build.
_EFFORTS = (
    (2**29, 2**17, 32),
    (2**25, 2**15, 32),
    (2**22, 2**12, 16),
    (2**19, 2**10, 8),
    (2**15, 256, 4),
    (0, 64, 2),
)
# On the continuous clock, leaps also differ in their waiting times, so tables pay that much later.
_CLOCK_COSTS = 16
# A stable jump passes the limit of 1e280 with a probability of about 1e280^-mu: here, 1e-28.
_LEAST_SAFE_MU = 0.1


def effort(walker: Walker, scale: float) -> tuple[int, int]:
    """Return how large the tables of leaps are to be, once the cell has reached so many steps."""
    if walker.in_continuous_time:
        scale /= _CLOCK_COSTS
    return next((jumps, horizon) for least, jumps, horizon in _EFFORTS if scale >= least)


def leap_seconds(slowness: float, values: Callable[[str], Any]) -> Any:
    """Estimate the time of a jump, from a cost for each leap and one for each reset."""
    return 2e-10 * slowness + 2e-9 * values("p_r") / values("N_r")


def left_table(walker: Walker) -> ValueError:
    """Return the error for a walker that the kernel lost. The kernel does not say how."""
    causes = []
    if walker.rule.gap:
        causes.append(f"left the tabulated part of the rule: {walker.rule.gap}")
    if walker.jumps == STABLE and walker.mu < _LEAST_SAFE_MU:
        causes.append("made a jump too long for floating-point numbers: raise mu")
    cause = "; or it ".join(causes) or "went farther than its coordinates can be stored"
    return ValueError(f"a walker ({walker}) {cause}")


class _Buffers:
    """A thread's arrays. It hands them on when it ends: fresh pages cost more than a small cell."""

    spare: ClassVar[deque[tuple]] = deque(maxlen=2)

    def __init__(self) -> None:
        try:
            self.block, self.prices, self.arena, self.rows = self.spare.pop()
        except IndexError:
            self.block, self.prices = Wave.empty(), lru_cache(4)(price_list)
            self.arena = lru_cache(2)(lambda opening: np.empty(_ARENA_WORDS, np.uint64))
            self.rows = lru_cache(2)(lambda row_type: np.empty(_ROWS, row_type))

    def __del__(self) -> None:
        self.spare.append((self.block, self.prices, self.arena, self.rows))


class _Slot:
    """A weak key, under which each thread keeps its last tables."""


@lru_cache(maxsize=2)
def _slot(opening: bool) -> _Slot:
    """Return the key for openings or other excursions. Clearing this cache releases the tables."""
    return _Slot()


class _Workspace(threading.local):
    """Keeps a thread's buffers, and its last cell's tables, from task to task."""

    def __init__(self) -> None:
        self.buffers = _Buffers()
        # In each slot: a key, a kernel's tables and a clock.
        self.kernels = WeakKeyDictionary[_Slot, tuple[Hashable, Any, Clock | None]]()


_workspace = _Workspace()


def prices_for(walker: Walker, costs: Costs) -> Prices:
    """Return what each reset of this walker adds to the time and the costs."""
    delays = walker.reset_time, walker.return_time
    walls = walker.can_miss, walker.misses_on(walker.space.home)
    return _workspace.buffers.prices(costs.at(walker), *delays, *walls)


class WalkerSimulator(Simulator[W]):
    """The simulator of any walker. A subclass supplies the kernel for the space that it is in."""

    # How many times as long a jump takes as on the infinite line, in a sweep.
    slowness: ClassVar[float] = 20
    seconds_per_single_step: ClassVar[float] = 1e-8

    @staticmethod
    @abstractmethod
    def excursion_kernel(
        walker: W, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
    ) -> Any:
        """Return the tables that provide `aim` and `fly`, for excursions from that site.

        ``arena`` is scratch that they may keep. ``scale`` is as in `Batches`.
        """

    @staticmethod
    @abstractmethod
    def step_kernel(walker: W, with_target: bool = True) -> Any:
        """Return the tables that provide `draw_coins`, `step`, `ending_at` and `key_at`."""

    @staticmethod
    def coordinates(kernel: Any, packed: np.ndarray) -> np.ndarray:
        """Return a row of coordinates for each site of a `step_kernel`."""
        return packed[:, None]

    @classmethod
    def seconds_per_step(cls, process: W, values: Callable[[str], Any]) -> Any:
        """Estimate the time of a jump."""
        return leap_seconds(cls.slowness, values)

    def _kernel_key(self, walker: W, start: Site, scale: float) -> Hashable:
        """Return a key that is equal wherever `excursion_kernel` would give the same tables."""
        return walker, start, effort(walker, scale)

    def _shares_kernel(self, batches: Batches) -> np.ndarray:
        """Say for each batch but the first whether the tables of the one before it serve it too."""
        efforts = [effort(self.process, scale) for scale in batches.scale.tolist()]
        return (
            np.array([a == b for a, b in itertools.pairwise(efforts)], bool) & batches.follows[1:]
        )

    def _targets(self, batches: Batches) -> np.ndarray:
        """Return the whole number that `aim` is told of each batch's target."""
        return np.zeros(len(batches.size), np.int64)

    def _walker_of(self, batches: Batches, batch: int) -> W:
        p_r, x_T = (batches.family[name].item(batch) for name in ("p_r", "x_T"))
        # An axis that also holds real positions has whole ones as floats.
        return self.process.but(p_r=p_r, x_T=type(self.process.x_T)(x_T))

    def searches(self, batches: Batches, rng: np.ndarray, max_steps: int) -> Iterator[Searches]:
        """Yield the searches. Adjacent batches with the same tables run in one compiled call."""
        count = len(rng)
        p_r, spent = batches.family["p_r"].astype(float), np.zeros(count, np.int64)
        given = batches.size, batches.scale, batches.follows, rng
        work = Work(p_r, self._targets(batches), *given, spent, *np.zeros((2, count), np.int64))
        apart = np.ones(count - 1, bool)
        if not self.process.starts_away:
            apart = ~self._shares_kernel(batches)
        for first, stop in itertools.pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), count]):
            walker = self._walker_of(batches, first)
            if walker.ends_on(walker.start):
                yield from self._over_at_once(walker, batches, range(first, stop))
            elif walker.starts_away:
                yield from self._with_openings(walker, work, first, max_steps)
            else:
                yield from self._from_reset_site(batches, work, range(first, stop), max_steps)

    def _over_at_once(self, walker: W, batches: Batches, which: range) -> Iterator[Searches]:
        """Yield searches that end where they start."""
        rows = np.zeros(min(batches.size[which].max(), _ROWS), self.row_type)
        if walker.misses_on(walker.start):
            rows["missed"] = 1
        for batch in which:
            for done in range(0, size := batches.size.item(batch), _ROWS):
                yield Searches.of_batch(batch, rows[: size - done], 0)

    def _from_reset_site(
        self, batches: Batches, work: Work, which: range, max_steps: int
    ) -> Iterator[Searches]:
        """Yield the searches of batches that share their tables, a buffer at a time."""
        walker, rows = self._walker_of(batches, which.start), _workspace.buffers.rows(self.row_type)
        progress = np.zeros(PROGRESS_SLOTS, np.int64)
        progress[BATCH] = first = which.start
        while first < which.stop:
            try:
                self._fill(walker, walker.start, work, which, max_steps, progress, rows)
            except _LeftTable:
                raise left_table(self._walker_of(batches, progress[BATCH])) from None
            filled = slice(first, min(progress[BATCH] + 1, which.stop))
            used, first = progress[BUFFERED], progress.item(BATCH)
            yield Searches(rows[:used], filled.start, work.buffered[filled], work.steps[filled])
            # The row after the finished searches holds the sums of the unfinished one.
            rows[0], progress[BUFFERED] = rows[used], 0
            work.buffered[filled] = work.steps[filled] = 0

    def _with_openings(
        self, walker: W, work: Work, batch: int, max_steps: int
    ) -> Iterator[Searches]:
        """Yield a batch's searches: an opening and, if that is reset, a search from there."""
        openings, further = np.split(_workspace.buffers.rows(self.row_type), 2)
        work.spent[batch] = work.spent[batch - 1] if work.follows[batch] else 0

        def run(site: Site, count: int, rows: np.ndarray, is_reset: np.ndarray) -> int:
            if count == 0 or walker.ends_on(site):
                rows[:count] = 0
                return 0
            part = work.alone(batch, count)
            left, progress = max_steps - work.spent.item(batch), np.zeros(PROGRESS_SLOTS, np.int64)
            try:
                self._fill(walker, site, part, range(1), left, progress, rows, is_reset)
            except _LeftTable:
                raise left_table(walker) from None
            work.spent[batch] += part.spent.item()
            return int(part.spent.item())

        for done in range(0, size := work.size.item(batch), _OPENINGS):
            is_reset = np.zeros(min(_OPENINGS, size - done), np.uint8)
            steps = run(walker.start, len(is_reset), openings, is_reset)
            steps += run(walker.space.home, int(is_reset.sum()), further, _NO_OPENINGS)
            if work.spent[batch] > max_steps:
                yield Searches.of_batch(batch, openings[:0], steps)
                return
            joining.complete(_floats(openings), is_reset, _floats(further))
            yield Searches.of_batch(batch, openings[: len(is_reset)], steps)

    def _fill(
        self,
        walker: W,
        site: Site,
        work: Work,
        which: range,
        max_steps: int,
        progress: np.ndarray,
        rows: np.ndarray,
        is_reset: np.ndarray = _NO_OPENINGS,
    ) -> None:
        """Run `joining.advance` on searches from ``site``, until they are done or fill the rows."""
        kernel, clock = self._kernel(walker, site, work.scale[which.start])
        tables = kernel, clock, _workspace.buffers.block, prices_for(walker, self.costs)
        stop = joining.PAUSED
        while stop == joining.PAUSED:
            halt_if_asked()
            stop = joining.advance(
                *tables, work, which.stop, max_steps, progress, _floats(rows), is_reset
            )
        if stop == joining.LEFT_TABLE:
            raise _LeftTable
        if stop == joining.UNPRICED:
            raise unpriced(self.costs)

    def _kernel(self, walker: W, start: Site, scale: float) -> tuple[Any, Clock | None]:
        """Return the kernel's tables and the clock, reusing the thread's last ones if they fit."""
        kernels, opening = _workspace.kernels, start != walker.space.home
        slot, key = _slot(opening), self._kernel_key(walker, start, scale)
        if slot not in kernels or kernels[slot][0] != key:
            kernels.pop(slot, None)  # Its arena is about to be overwritten.
            clock, arena = clock_of(walker), _workspace.buffers.arena(opening)
            kernels[slot] = key, self.excursion_kernel(walker, start, scale, arena, clock), clock
        return kernels[slot][1:]

    def pilot(self, max_steps: int) -> tuple[float, float]:
        """Estimate the jumps of a search by its time under instant resets, which has their mean."""
        if self.process.ends_on(self.process.start):
            return 0.0, 0.0
        instant = type(self)(self.process.with_instant_resets(), self.costs, self.seed)
        try:
            tally = instant._pilot_tally(max_steps)
        except OverBudget:
            return math.nan, math.nan
        mean, variance = tally.steps / tally.n, named(tally.moments, -2).time[SQUARES] / tally.n
        return 2 * mean, 2 * max(mean, math.sqrt(variance))

    def has_seen_the_tail(self, tally: Tally) -> bool:
        """Say whether a pilot run has seen what cuts off the long tail of a free walker's time."""
        resets = tally.n * named(tally.moments, -2).cost[:, MEAN].sum()
        return bool(resets >= _PILOT_TAIL_EVENTS) or self._ends_without_resets(tally)

    def _ends_without_resets(self, tally: Tally) -> bool:
        """Say whether a sample shows that walls, a finite network or a bias end the searches."""
        walker, squares = self.process, named(tally.moments, -2).time[SQUARES]
        is_confined = walker.has_walls or walker.network is not None or walker.p != 0.5
        is_precise = squares <= (0.1 * tally.steps) ** 2 and tally.n > FIRST_PILOT_SEARCHES
        return bool(is_confined and is_precise)


class UnboundedSimulator(WalkerSimulator[W]):
    """The simulator of a walker on an infinite line, whose drift is known."""

    def _ends_without_resets(self, tally: Tally) -> bool:
        """Say whether the sample has enough jumps to show a drift towards the target."""
        walker = self.process
        drift = (2 * walker.p - 1) * (1 if walker.x_T > walker.x_0 else -1)
        return bool(tally.steps * max(drift, 0) ** 2 >= _PILOT_TAIL_EVENTS)


class _LeftTable(Exception):
    """A walker got to where its rule was not tabulated."""


def _floats(rows: np.ndarray) -> np.ndarray:
    """View searches as a matrix of floats, which is what compiled code takes."""
    return rows.view(float).reshape(len(rows), -1)
