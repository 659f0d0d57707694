"""Run the simulated searches for the optima of a process's grid, as pieces of work."""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from dsr_dask._execution.job import Job, Piece
from dsr_dask._jobs.blocks import mark_failed, task_name, write
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.processes.real_space_grid import RealSpaceGrid
from dsr_dask._model.status import Status
from dsr_dask._optimum.any_process.samples import Batch, Outcome, simulate
from dsr_dask._optimum.any_process.search import Search
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.registry import simulator_of

# A round that is longer than the first is divided among the workers, batch by batch.
_SECONDS_ON_ONE_WORKER, _SECONDS_PER_FIT = 0.25, 0.02
Results = list[tuple[Batch, Outcome]]


class Problem(NamedTuple):
    """All that defines one cell's search."""

    process: RealSpaceProcess
    goal: Goal
    seed: int
    rtol: float
    max_steps: int

    @classmethod
    def of(cls, ledger: Ledger, grid: RealSpaceGrid, index: int) -> "Problem":
        """Return the problem of the cell at a flat index."""
        given, goal = ledger.arguments, Goal.of(grid, index, ledger.arguments)
        return cls(grid.process(index), goal, given["seed"], given["rtol"], given["max_steps"])

    def ask(self, record: np.void) -> list[Batch] | Status:
        """Return the batches of the record's next round, or how its search has ended."""
        return Search(record, self.process, self.goal).ask(self.rtol, self.max_steps)

    @property
    def seconds_per_step(self) -> float:
        """An estimate of the time that a step takes."""
        values = partial(getattr, self.process)
        return float(simulator_of(self.process).seconds_per_step(self.process, values))

    def seconds(self, *batches: Batch) -> float:
        """Estimate the time that the batches take."""
        start = simulator_of(self.process).seconds_per_batch(self.process, 1)
        return len(batches) * start + self.seconds_per_step * sum(b.expected_steps for b in batches)


def advance(problem: Problem, records: np.ndarray, results: Results, seconds: float) -> np.ndarray:
    """Take in the results of a round, if any, and run the further rounds that fit in ``seconds``.

    This is what a worker runs. ``records`` holds the one record, and a changed copy is returned.
    """
    records = records.copy()
    search = Search(records[0], problem.process, problem.goal)
    if results:
        search.tell(results)
    while isinstance(batches := problem.ask(records[0]), list):
        if problem.seconds(*batches) > seconds:
            break
        seconds -= problem.seconds(*batches) + _SECONDS_PER_FIT
        search.tell([(one, simulate(one, problem.goal.costs, problem.seed)) for one in batches])
    return records


def has_finished_searches(ledger: Ledger, grid: RealSpaceGrid, wanted: np.ndarray) -> bool:
    """Say whether no wanted cell needs another round."""
    return not any(
        isinstance(Problem.of(ledger, grid, index).ask(ledger.flat[[index]][0]), list)
        for index in np.flatnonzero(wanted).tolist()
    )


class SearchJob(Job):
    """The simulated searches of a grid. A record changes only when a whole round is in."""

    def __init__(self, ledger: Ledger, grid: RealSpaceGrid, wanted: np.ndarray) -> None:
        super().__init__()
        self._ledger = ledger
        self._pieces: deque[Piece] = deque()
        # The modelled seconds that each unfinished search has yet to take, and their sum.
        self._left: dict[int, float] = {}
        self._all_left = 0.0
        for index in np.flatnonzero(wanted).tolist():
            self._review(index, Problem.of(ledger, grid, index))

    def next_piece(self, seconds: float) -> Piece | None:
        """Return the piece that has waited longest."""
        return self._pieces.popleft() if self._pieces else None

    def _review(self, index: int, problem: Problem) -> None:
        """Give a search that has ended its status, or queue the pieces of its next round."""
        record = self._ledger.flat[index]
        asked = problem.ask(record)
        if isinstance(asked, Status):
            if record["status"] != asked:
                write(self._ledger, index, status=asked, had_values=True)
            return self._expect(index, 0)
        record["status"], seconds = Status.PENDING, problem.seconds(*asked)
        self._expect(index, seconds * _rounds_left(record, asked, problem))
        if seconds <= _SECONDS_ON_ONE_WORKER:
            return self._queue_advance(index, problem, [])
        outcomes: dict[int, Outcome] = {}

        def keep(number: int, outcome: Outcome) -> None:
            outcomes[number] = outcome
            if len(outcomes) == len(asked):
                self._queue_advance(index, problem, [(b, outcomes[k]) for k, b in enumerate(asked)])

        name, fail = task_name("optimize", problem.process), partial(self._fail, index)
        for number, batch in enumerate(asked):
            args, seconds = (batch, problem.goal.costs, problem.seed), problem.seconds(batch)
            self._pieces.append(Piece(name, simulate, args, seconds, partial(keep, number), fail))
        return None

    def _queue_advance(self, index: int, problem: Problem, results: Results) -> None:
        def keep(records: np.ndarray) -> None:
            self._ledger.flat[index], self._ledger.changed[index] = records[0], True
            self._review(index, problem)

        seconds = 0 if results else _SECONDS_ON_ONE_WORKER
        args = problem, self._ledger.flat[[index]], results, seconds
        name, fail = task_name("optimize", problem.process), partial(self._fail, index)
        piece = Piece(name, advance, args, seconds + _SECONDS_PER_FIT, keep, fail)
        # A search that has begun goes first, so that an interrupted run has whole cells.
        if self._ledger.flat[index]["rounds_done"]:
            self._pieces.appendleft(piece)
        else:
            self._pieces.append(piece)

    def _expect(self, index: int, seconds: float) -> None:
        self._all_left += seconds - self._left.get(index, 0)
        self._left[index], self.total = seconds, self.done + max(self._all_left, 0)

    def _fail(self, index: int, reason: str) -> None:
        self._expect(index, 0)
        mark_failed(self._ledger, index, reason)


def _rounds_left(record: np.void, batches: list[Batch], problem: Problem) -> float:
    """Estimate the work that a search has left, in rounds of the size of this one."""
    steps, this = float(record["rounds"]["steps"].sum()), sum(b.expected_steps for b in batches)
    # The interval narrows as the square root of the steps.
    precision = record["precision"] if record["precision"] < math.inf else 0.5
    needed = min(max(steps, this) * (precision / problem.rtol) ** 2, problem.max_steps)
    return float(max((needed - steps) / this, 1))
