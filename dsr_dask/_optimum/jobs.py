"""Run every cell's search at once, as pieces for the runner."""

import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.registry import solver_of, unsolvable
from dsr_dask._execution.in_order import InOrder
from dsr_dask._execution.job import Job, Piece
from dsr_dask._execution.simple_job import SimpleJob
from dsr_dask._jobs.blocks import mark_failed, task_name, write
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._optimum.exact import Optimum, exact_optimum
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.on_worker import (
    SECONDS_PER_ROUND,
    Batch,
    Parcel,
    Problem,
    Pursuit,
    carry_on,
    sample_only,
    seconds_per_step,
    write_optimum,
)
from dsr_dask._optimum.search import GROWTH, Round
from dsr_dask._results.columns import ANY_BUDGET
from dsr_dask._results.ledger import Ledger

# A typical search takes this many mean first-passage times for each 1 / rtol^2.
SEARCH_LENGTH = 30
# Guesses at a mean first-passage time and a first round's steps, until the data say more.
_TYPICAL_MEAN, _FIRST_STEPS = 100, 50_000


def _solver_seconds(cell: Walker) -> float:
    fixed, per_point = solver_of(cell).seconds([cell])
    return 0.01 if unsolvable(cell) else 4 * (fixed + 12 * per_point)


def exact_job(ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> SimpleJob:
    def keep(index: int, optimum: Optimum) -> None:
        write_optimum(ledger.flat[index], optimum.status, optimum.p_r, optimum.mean)
        write(ledger, index, found=optimum.found, scanned_budget=ANY_BUDGET)

    def piece(index: int) -> Piece:
        cell = grid.process(index)
        return Piece(
            task_name("optimize", cell),
            exact_optimum,
            (cell, Goal.of(grid, index, ledger.arguments)),
            _solver_seconds(cell),
            partial(keep, index),
            partial(mark_failed, ledger, index),
        )

    missing = wanted & (ledger.cells["scanned_budget"] == 0)
    # A small N_r is mostly Python, which holds the GIL. In this order threads get a mix of sizes,
    # and the nearest targets, which are the quickest, come last.
    indices = np.arange(missing.size).reshape(missing.shape).T[missing.T][::-1]
    return SimpleJob(map(piece, indices.tolist()))


class _Turn(NamedTuple):
    """A search with nothing in flight."""

    cell: int
    problem: Problem
    # None before the screen.
    this: Round | None
    # One that ends the round or the budget. That calls for a fit, which is a worker's business.
    sampled: Batch | None = None


def _goes_on(turn: _Turn, after: _Turn, batch: int) -> bool:
    """Say whether ``after`` is at that batch of the round that ``turn`` was in."""
    return turn.this is not None and after.this == turn.this._replace(first_batch=batch)


class SearchJob(Job):
    """One piece at a time takes a search's record along, and runs as many rounds as fit in it.

    With fewer searches than cores, the others sample the later batches of a round that does not
    fit, and the driver adds those up. That is a last resort, as each batch brings a whole table.
    """

    def __init__(self, ledger: Ledger, grid: WalkerGrid, wanted: np.ndarray) -> None:
        super().__init__()
        self._ledger, self._grid = ledger, grid
        self._turns: deque[_Turn] = deque()
        self._to_share: deque[tuple[_Turn, Round, InOrder]] = deque()
        self._early, self._task_seconds = 0, 0.0
        # The modelled seconds that each unfinished search has yet to take, and their sum.
        self._left: dict[int, float] = {}
        self._all_left = 0.0
        for index in np.flatnonzero(wanted).tolist():
            self._begin(index)

    def held_back(self) -> int:
        return self._early

    def stored_seconds(self, cells: Iterable[int]) -> float:
        records = self._ledger.flat
        steps, rounds = records["rounds"]["steps"].sum(-1), records["rounds_done"]
        return sum(
            float(
                steps[k] * seconds_per_step(self._grid.process(k)) + rounds[k] * SECONDS_PER_ROUND
            )
            for k in cells
        )

    def _begin(self, index: int) -> None:
        cell, record, given = (
            self._grid.process(index),
            self._ledger.flat[index],
            self._ledger.arguments,
        )
        goal = Goal.of(self._grid, index, given)
        problem, this = Problem(cell, goal, given["seed"], given["rtol"], given["max_steps"]), None
        pursuit = Pursuit(record, problem)
        if pursuit.is_planned:
            before, this = record.tobytes(), pursuit.review()
            self._ledger.changed[index] |= before != record.tobytes()
        if this or not pursuit.is_planned:
            self._wait(_Turn(index, problem, this))

    def _wait(self, turn: _Turn) -> None:
        self._turns.append(turn)
        self._expect(turn.cell, self._seconds_left(turn))

    def _expect(self, index: int, seconds: float) -> None:
        self._all_left += seconds - self._left.pop(index, 0)
        self.total = self.done + max(self._all_left, 0)
        if seconds:
            self._left[index] = seconds

    def _seconds_left(self, turn: _Turn) -> float:
        record, (cell, _, _, rtol, max_steps) = self._ledger.flat[turn.cell], turn.problem
        steps, precision = int(record["rounds"]["steps"].sum()), float(record["precision"])
        if steps and precision < math.inf:  # The interval narrows as the square root of the steps.
            needed = steps * min(precision / rtol, 1e9) ** 2
        else:
            needed = max(
                2 * steps, (record["plan_mean"] or _TYPICAL_MEAN) * SEARCH_LENGTH / rtol**2
            )
        more = max(min(needed, max_steps) - steps, GROWTH * steps)
        rounds = 1 + math.log1p(more / max(steps, _FIRST_STEPS)) / GROWTH
        seconds = more * seconds_per_step(cell) + rounds * SECONDS_PER_ROUND
        return float(seconds + (0 if turn.this else _solver_seconds(cell)))

    def next_piece(self, seconds: float) -> Piece | None:
        self._task_seconds = max(self._task_seconds, seconds)
        if self._turns:
            return self._carrying_piece(self._turns.popleft(), seconds)
        while self._to_share:
            turn, this, order = self._to_share.popleft()
            if order.next_out < order.stop:
                return self._sampling_piece(turn, this, order, seconds)
        return None

    def _is_to_share(self, problem: Problem, this: Round) -> bool:
        fit = problem.batches_in(this, self._task_seconds)
        return len(self._left) < self.slots and fit < this.batches

    def _carrying_piece(self, turn: _Turn, room: float) -> Piece:
        index, problem, this, sampled = turn
        seconds, fixed = min(room, 2 * self._left[index]), 0.0
        order, count = InOrder(0, 1), 1
        if not this:
            fixed = _solver_seconds(problem.cell)
            seconds = max(seconds - fixed, 0)
        elif not self._is_to_share(problem, this):
            seconds = max(seconds, problem.batch_seconds(this))
        elif sampled:  # Nobody can start on the next round until this piece is back.
            seconds, fixed = 0, SECONDS_PER_ROUND
        else:
            seconds = max(room, problem.batch_seconds(this))
            order, count = (
                InOrder(this.first_batch, this.batches),
                problem.batches_in(this, seconds),
            )
            self._to_share.append((turn, this, order))
        first, stop = order.take(count)
        args = problem, Parcel.of(self._ledger.flat[index : index + 1]), sampled, seconds
        return self._piece(turn, order, first, stop, carry_on, args, fixed + seconds)

    def _sampling_piece(self, turn: _Turn, this: Round, order: InOrder, room: float) -> Piece:
        problem = turn.problem
        first, stop = order.take(problem.batches_in(this, room))
        self._to_share.append((turn, this, order))  # To the back, so that no search waits long.
        args = problem, this, first, stop, Pursuit(self._ledger.flat[turn.cell], problem).steps_left
        seconds = problem.batch_seconds(this) * (stop - first)
        return self._piece(turn, order, first, stop, sample_only, args, seconds)

    def _piece(self, turn: _Turn, order: InOrder, first: int, stop: int, *work: Any) -> Piece:
        function, args, seconds = work
        receive = partial(self._receive, turn, order, first, stop)
        name, fail = task_name("optimize", turn.problem.cell), partial(self._fail, turn, order)
        return Piece(name, function, args, seconds, receive, fail)

    def _receive(self, turn: _Turn, order: InOrder, first: int, stop: int, got: Any) -> None:
        self._early -= len(order.early)
        for start, (end, result) in order.give(first, stop, (stop, got)):
            self._ledger.changed[turn.cell] = True
            after = (
                self._add_batches(turn, start, result)
                if isinstance(result, list)
                else self._take_back(turn, *result)
            )
            if not after.this:
                order.abandon()
                self._expect(turn.cell, 0)
            elif end == order.next_out or after.sampled or not _goes_on(turn, after, end):
                order.abandon()
                self._wait(after)
            else:
                self._expect(turn.cell, self._seconds_left(after))
        self._early += len(order.early)

    def _take_back(self, turn: _Turn, parcel: Parcel, this: Round | None) -> _Turn:
        parcel.unpack(self._ledger.flat[turn.cell : turn.cell + 1])
        return _Turn(turn.cell, turn.problem, this)

    def _add_batches(self, turn: _Turn, first: int, batches: list[Batch]) -> _Turn:
        assert turn.this
        pursuit = Pursuit(self._ledger.flat[turn.cell], turn.problem)
        for number, batch in enumerate(batches, first):
            if number == turn.this.batches - 1 or batch[0] > pursuit.steps_left:
                return turn._replace(sampled=batch)
            pursuit.add(batch)
        return turn._replace(this=turn.this._replace(first_batch=first + len(batches)))

    def _fail(self, turn: _Turn, order: InOrder, reason: str) -> None:
        if not order.abandoned:
            self._early -= len(order.early)
            order.abandon()
            self._expect(turn.cell, 0)
            mark_failed(self._ledger, turn.cell, reason)
