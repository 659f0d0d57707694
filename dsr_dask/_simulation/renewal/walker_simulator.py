"""Simulate a walker: a kernel makes its excursions, and the renewal layer joins them into searches.

An *excursion* runs from its start, with the rule in its first state, to a reset or to the end of
the search. Excursions are independent, so a search is a run of them. If the search starts away
from the reset site, its first excursion is its *opening*.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.walker import STABLE, Walker
from dsr_dask._model.quantities import named
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.kernels.alias import Arena
from dsr_dask._simulation.moments import MEAN, SQUARES
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.renewal import joining
from dsr_dask._simulation.renewal.clock import Clock, clock_of
from dsr_dask._simulation.renewal.excursion_block import MAX_BLOCK, Progress, new_progress
from dsr_dask._simulation.renewal.joining import BatchWork
from dsr_dask._simulation.renewal.prices import unpriced
from dsr_dask._simulation.renewal.workspace import BUFFER_ROWS, prices_for, table_slot, workspace
from dsr_dask._simulation.searches import Batches, Searches
from dsr_dask._simulation.simulator import FIRST_PILOT_SEARCHES, OverBudget, Simulator

W = TypeVar("W", bound=Walker)
# With a start away from the reset site, so many searches are made at a time.
_OPENINGS = 4 * MAX_BLOCK
_NO_OPENINGS = np.empty(0, np.uint8)
# A pilot run has seen the tail of the time after so many resets.
_PILOT_TAIL_EVENTS = 64
# Rows of (steps that the cell has reached, most jumps to follow in a step of the start's leap,
# longest other leap). Long leaps are faster, but their tables take longer to build.
_TABLE_SIZES = (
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


def table_sizes(walker: Walker, scale: float) -> tuple[int, int]:
    """Return how large the tables of leaps are to be, once the cell has reached so many steps."""
    if walker.in_continuous_time:
        scale /= _CLOCK_COSTS
    return next((jumps, horizon) for least, jumps, horizon in _TABLE_SIZES if scale >= least)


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


class WalkerSimulator(Simulator[W]):
    """The simulator of any walker. A subclass supplies the kernel for the space that it is in."""

    # How many times as long a jump takes as on the infinite line, in a sweep.
    slowness: ClassVar[float] = 20
    seconds_per_single_step: ClassVar[float] = 1e-8

    @staticmethod
    @abstractmethod
    def excursion_kernel(
        walker: W, start: Site, scale: float, arena: Arena, clock: Clock | None
    ) -> Any:
        """Return the excursion kernel of `kernels.interface`, for excursions from that site.

        ``arena`` is scratch that it may keep. ``scale`` is as in `Batches`.
        """

    @staticmethod
    @abstractmethod
    def step_kernel(walker: W, with_target: bool = True) -> Any:
        """Return the step kernel of `kernels.interface`."""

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
        return walker, start, table_sizes(walker, scale)

    def _shares_kernel(self, batches: Batches) -> np.ndarray:
        """Say for each batch but the first whether the tables of the one before it serve it too."""
        sizes = [table_sizes(self.process, scale) for scale in batches.scale.tolist()]
        is_same = np.array([a == b for a, b in itertools.pairwise(sizes)], bool)
        return is_same & batches.follows[1:]

    def _targets(self, batches: Batches) -> np.ndarray:
        """Return the whole number that `select_cell` is told of each batch's target."""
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
        work = BatchWork(
            p_r, self._targets(batches), *given, spent, *np.zeros((2, count), np.int64)
        )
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
        rows = np.zeros(min(batches.size[which].max(), BUFFER_ROWS), self.row_type)
        if walker.misses_on(walker.start):
            rows["missed"] = 1
        for batch in which:
            for done in range(0, size := batches.size.item(batch), BUFFER_ROWS):
                yield Searches.of_batch(batch, rows[: size - done], 0)

    def _from_reset_site(
        self, batches: Batches, work: BatchWork, which: range, max_steps: int
    ) -> Iterator[Searches]:
        """Yield the searches of batches that share their tables, a buffer at a time."""
        walker, rows = self._walker_of(batches, which.start), workspace.buffers.rows(self.row_type)
        progress, first = new_progress(which, max_steps), which.start
        while first < which.stop:
            if self._fill(walker, walker.start, work, progress, rows) == joining.LEFT_TABLE:
                raise left_table(self._walker_of(batches, progress.batch))
            filled = slice(first, min(progress.batch + 1, which.stop))
            used, first = progress.buffered, int(progress.batch)
            yield Searches(rows[:used], filled.start, work.buffered[filled], work.steps[filled])
            # The row after the finished searches holds the sums of the unfinished one.
            rows[0], progress.buffered = rows[used], 0
            work.buffered[filled] = work.steps[filled] = 0

    def _with_openings(
        self, walker: W, work: BatchWork, batch: int, max_steps: int
    ) -> Iterator[Searches]:
        """Yield a batch's searches: an opening and, if that is reset, a search from there."""
        openings, further = np.split(workspace.buffers.rows(self.row_type), 2)
        work.spent[batch] = work.spent[batch - 1] if work.follows[batch] else 0

        def run(site: Site, count: int, rows: np.ndarray, is_reset: np.ndarray) -> int:
            if count == 0 or walker.ends_on(site):
                rows[:count] = 0
                return 0
            part = work.alone(batch, count)
            progress = new_progress(range(1), max_steps - work.spent.item(batch))
            if self._fill(walker, site, part, progress, rows, is_reset) == joining.LEFT_TABLE:
                raise left_table(walker)
            work.spent[batch] += part.spent.item()
            return int(part.spent.item())

        for done in range(0, size := work.size.item(batch), _OPENINGS):
            is_reset = np.zeros(min(_OPENINGS, size - done), np.uint8)
            steps = run(walker.start, len(is_reset), openings, is_reset)
            steps += run(walker.space.reset_site, int(is_reset.sum()), further, _NO_OPENINGS)
            if work.spent[batch] > max_steps:
                yield Searches.of_batch(batch, openings[:0], steps)
                return
            joining.complete(_floats(openings), is_reset, _floats(further))
            yield Searches.of_batch(batch, openings[: len(is_reset)], steps)

    def _fill(
        self,
        walker: W,
        site: Site,
        work: BatchWork,
        progress: Progress,
        rows: np.ndarray,
        is_reset: np.ndarray = _NO_OPENINGS,
    ) -> int:
        """Run `joining.advance` on searches from ``site``, and return why it stopped for good."""
        kernel, clock = self._kernel(walker, site, work.scale[progress.batch])
        tables = kernel, clock, workspace.buffers.block, prices_for(walker, self.costs)
        status = joining.PAUSED
        while status == joining.PAUSED:
            halt_if_asked()
            status = joining.advance(*tables, work, progress, _floats(rows), is_reset)
        if status == joining.UNPRICED:
            raise unpriced(self.costs)
        return status

    def _kernel(self, walker: W, start: Site, scale: float) -> tuple[Any, Clock | None]:
        """Return the kernel's tables and the clock, reusing the thread's last ones if they fit."""
        kernels, opening = workspace.kernels, start != walker.space.reset_site
        slot, key = table_slot(opening), self._kernel_key(walker, start, scale)
        if slot not in kernels or kernels[slot][0] != key:
            kernels.pop(slot, None)  # Its arena is about to be overwritten.
            clock, arena = clock_of(walker), workspace.buffers.arena(opening)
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


def _floats(rows: np.ndarray) -> np.ndarray:
    """View searches as a matrix of floats, which is what compiled code takes."""
    return rows.view(float).reshape(len(rows), -1)
