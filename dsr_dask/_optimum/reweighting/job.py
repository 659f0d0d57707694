"""Run every cell's simulated search at once, as pieces of work for the runner."""

import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._execution.in_order import InOrder
from dsr_dask._execution.job import Job, Piece
from dsr_dask._jobs.blocks import mark_failed, task_name
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._optimum.exact_job import solver_seconds
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.reweighting.on_worker import (
    SECONDS_PER_ROUND,
    CellSearch,
    ExcursionBatch,
    PackedRecord,
    Problem,
    continue_search,
    sample_only,
    seconds_per_step,
)
from dsr_dask._optimum.reweighting.search import GROWTH, Round
from dsr_dask._results.ledger import Ledger

# A typical search takes this many mean first-passage times for each 1 / rtol^2.
SEARCH_LENGTH = 30
# Guesses at a mean first-passage time and a first round's steps, until the data say more.
_TYPICAL_MEAN, _FIRST_STEPS = 100, 50_000


def _problem(ledger: Ledger, grid: WalkerGrid, index: int) -> Problem:
    given = ledger.arguments
    goal = Goal.of(grid, index, given)
    return Problem(grid.process(index), goal, given["seed"], given["rtol"], given["max_steps"])


def has_finished_searches(ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> bool:
    """Say whether no wanted cell needs another round, so that `SearchJob` would only check them.

    A search from before store format 4 is finished without a scan of all p_r, which is the check.
    """
    for index in np.flatnonzero(wanted).tolist():
        (record,) = ledger.flat[[index]]  # A copy, since a review changes it.
        search = CellSearch(record, _problem(ledger, grid, index))
        is_older = record["planned"] and record["scanned_budget"] == 0
        if not (is_older or search.is_planned) or search.review():
            return False
    return True


class _IdleSearch(NamedTuple):
    """A search that no worker is busy with."""

    cell: int
    problem: Problem
    # The round that is due. It is None until the cell has been screened.
    this: Round | None
    # A batch that ends the round or the budget. It calls for a fit, which is left to a worker.
    sampled: ExcursionBatch | None = None


def _goes_on(idle: _IdleSearch, after: _IdleSearch, batch: int) -> bool:
    """Say whether ``after`` is at that batch of the round that ``idle`` was in."""
    return idle.this is not None and after.this == idle.this._replace(first_batch=batch)


class SearchJob(Job):
    """The simulated searches of a grid.

    One piece at a time takes a search's record along, and runs as many rounds as fit in it.

    With fewer searches than cores, the others sample the later batches of a round that does not
    fit, and the driver adds those up. That is a last resort, as each batch brings a whole table.
    """

    def __init__(self, ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> None:
        super().__init__()
        self._ledger, self._grid = ledger, grid
        self._idle: deque[_IdleSearch] = deque()
        self._to_share: deque[tuple[_IdleSearch, Round, InOrder]] = deque()
        self._early, self._task_seconds = 0, 0.0
        # The modelled seconds that each unfinished search has yet to take, and their sum.
        self._left: dict[int, float] = {}
        self._all_left = 0.0
        for index in np.flatnonzero(wanted).tolist():
            self._begin(index)

    def held_back(self) -> int:
        """Return the number of results that wait for an earlier batch."""
        return self._early

    def stored_seconds(self, cells: Iterable[int]) -> float:
        """Return the modelled time of the rounds that the ledger has of these cells."""
        records, indices = self._ledger.flat, list(cells)
        steps, rounds = records["rounds"]["steps"].sum(-1), records["rounds_done"]
        sampling = sum(steps[k] * seconds_per_step(self._grid.process(k)) for k in indices)
        return float(sampling + rounds[indices].sum() * SECONDS_PER_ROUND)

    def _begin(self, index: int) -> None:
        record, this = self._ledger.flat[index], None
        problem = _problem(self._ledger, self._grid, index)
        search = CellSearch(record, problem)
        if search.is_planned:
            before, this = record.tobytes(), search.review()
            self._ledger.changed[index] |= before != record.tobytes()
        if this or not search.is_planned:
            self._wait(_IdleSearch(index, problem, this))

    def _wait(self, idle: _IdleSearch) -> None:
        self._idle.append(idle)
        self._expect(idle.cell, self._seconds_left(idle))

    def _expect(self, index: int, seconds: float) -> None:
        """Set the modelled seconds that a search has yet to take, and update the job's total."""
        self._all_left += seconds - self._left.pop(index, 0)
        self.total = self.done + max(self._all_left, 0)
        if seconds:
            self._left[index] = seconds

    def _seconds_left(self, idle: _IdleSearch) -> float:
        """Estimate the time that a search still needs, from its precision so far."""
        record, (walker, _, _, rtol, max_steps) = self._ledger.flat[idle.cell], idle.problem
        steps, precision = int(record["rounds"]["steps"].sum()), float(record["precision"])
        if steps and precision < math.inf:  # The interval narrows as the square root of the steps.
            needed = steps * min(precision / rtol, 1e9) ** 2
        else:
            mean = record["plan_mean"] or _TYPICAL_MEAN
            needed = max(2 * steps, mean * SEARCH_LENGTH / rtol**2)
        more = max(min(needed, max_steps) - steps, GROWTH * steps)
        rounds = 1 + math.log1p(more / max(steps, _FIRST_STEPS)) / GROWTH
        seconds = more * seconds_per_step(walker) + rounds * SECONDS_PER_ROUND
        return float(seconds + (0 if idle.this else solver_seconds(walker)))

    def next_piece(self, seconds: float) -> Piece | None:
        """Return a piece that continues an idle search, or else one that helps with a round."""
        self._task_seconds = max(self._task_seconds, seconds)
        if self._idle:
            return self._continuing_piece(self._idle.popleft(), seconds)
        while self._to_share:
            idle, this, order = self._to_share.popleft()
            if order.next_out < order.stop:
                return self._sampling_piece(idle, this, order, seconds)
        return None

    def _is_to_share(self, problem: Problem, this: Round) -> bool:
        fit = problem.batches_in(this, self._task_seconds)
        return len(self._left) < self.slots and fit < this.batches

    def _continuing_piece(self, idle: _IdleSearch, room: float) -> Piece:
        """Return the piece that takes the record to a worker, for about ``room`` seconds."""
        index, problem, this, sampled = idle
        seconds, fixed = min(room, 2 * self._left[index]), 0.0
        order, count = InOrder(0, 1), 1
        if not this:
            fixed = solver_seconds(problem.walker)
            seconds = max(seconds - fixed, 0)
        elif not self._is_to_share(problem, this):
            seconds = max(seconds, problem.batch_seconds(this))
        elif sampled:  # Nobody can start on the next round until this piece is back.
            seconds, fixed = 0, SECONDS_PER_ROUND
        else:
            seconds = max(room, problem.batch_seconds(this))
            order = InOrder(this.first_batch, this.batches)
            count = problem.batches_in(this, seconds)
            self._to_share.append((idle, this, order))
        first, stop = order.take(count)
        args = problem, PackedRecord.of(self._ledger.flat[index : index + 1]), sampled, seconds
        return self._piece(idle, order, first, stop, continue_search, args, fixed + seconds)

    def _sampling_piece(self, idle: _IdleSearch, this: Round, order: InOrder, room: float) -> Piece:
        """Return a piece that only simulates the next batches of a shared round."""
        problem = idle.problem
        first, stop = order.take(problem.batches_in(this, room))
        self._to_share.append((idle, this, order))  # To the back, so that no search waits long.
        steps_left = CellSearch(self._ledger.flat[idle.cell], problem).steps_left
        args = problem, this, first, stop, steps_left
        seconds = problem.batch_seconds(this) * (stop - first)
        return self._piece(idle, order, first, stop, sample_only, args, seconds)

    def _piece(self, idle: _IdleSearch, order: InOrder, first: int, stop: int, *work: Any) -> Piece:
        function, args, seconds = work
        receive = partial(self._receive, idle, order, first, stop)
        name, fail = task_name("optimize", idle.problem.walker), partial(self._fail, idle, order)
        return Piece(name, function, args, seconds, receive, fail)

    def _receive(self, idle: _IdleSearch, order: InOrder, first: int, stop: int, got: Any) -> None:
        """Take in the results of a search's pieces in the order of their batches."""
        self._early -= len(order.early)
        for start, (end, result) in order.give(first, stop, (stop, got)):
            self._ledger.changed[idle.cell] = True
            if isinstance(result, list):
                after = self._add_batches(idle, start, result)
            else:
                packed, this = result
                packed.unpack(self._ledger.flat[idle.cell : idle.cell + 1])
                after = _IdleSearch(idle.cell, idle.problem, this)
            if not after.this:
                order.abandon()
                self._expect(idle.cell, 0)
            elif end == order.next_out or after.sampled or not _goes_on(idle, after, end):
                order.abandon()
                self._wait(after)
            else:
                self._expect(idle.cell, self._seconds_left(after))
        self._early += len(order.early)

    def _add_batches(
        self, idle: _IdleSearch, first: int, batches: list[ExcursionBatch]
    ) -> _IdleSearch:
        """Add shared batches to the record, up to one that would call for a fit."""
        assert idle.this
        search = CellSearch(self._ledger.flat[idle.cell], idle.problem)
        for number, batch in enumerate(batches, first):
            if number == idle.this.batches - 1 or batch.steps > search.steps_left:
                return idle._replace(sampled=batch)
            search.add(batch)
        return idle._replace(this=idle.this._replace(first_batch=first + len(batches)))

    def _fail(self, idle: _IdleSearch, order: InOrder, reason: str) -> None:
        if not order.abandoned:
            self._early -= len(order.early)
            order.abandon()
            self._expect(idle.cell, 0)
            mark_failed(self._ledger, idle.cell, reason)
