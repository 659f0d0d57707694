"""Hand out the batches that a sweep's cells still need, and fold them in.

Small cells go out many at a time, and are handled as arrays. A large one goes out in parts.
"""

import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._execution.in_order import InOrder
from dsr_dask._execution.job import Job, Piece
from dsr_dask._jobs.blocks import task_name
from dsr_dask._jobs.sample_sizes import Demand, decide
from dsr_dask._model.grid import Grid
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._simulation.batch_sizes import batch_sizes_for
from dsr_dask._simulation.batches import BatchRanges, Family, tally_batches
from dsr_dask._simulation.moments import merge_moments
from dsr_dask._simulation.reducers import Tallies
from dsr_dask._simulation.registry import simulator_of

_MOST_CELLS = 2048
_SECONDS_PER_SEARCH = 1e-8
# An array of cells' flat indices, or of one batch number for each of those cells.
Indices = np.ndarray


class CostModel:
    """Estimates how long simulating takes, so that tasks get the right size. No result uses it."""

    def __init__(self, grid: Grid) -> None:
        self._axes = grid.axes
        first = partial(grid.axes.at, index=np.zeros(1, int))
        family_size = math.prod(len(grid.axes[name]) for name in grid.kind.family_axes)
        kinds = [(simulator_of(process), process) for process in grid.representatives()]
        # In a grid that mixes types of process, all cells are taken to be as slow as the slowest.
        self._slowest = max(kinds, key=lambda kind: kind[0].seconds_per_step(kind[1], first))
        self.per_batch = max(kind.seconds_per_batch(one, family_size) for kind, one in kinds)

    def per_search(self, at: Indices, mean_steps: Any) -> np.ndarray:
        """Return the seconds of one search in each of those cells."""
        simulator, process = self._slowest
        per_step = simulator.seconds_per_step(process, partial(self._axes.at, index=at))
        return np.asarray(_SECONDS_PER_SEARCH + mean_steps * per_step)


class _Waiting(NamedTuple):
    """Cells that are next in line, and the modelled time of each."""

    cells: np.ndarray
    seconds: np.ndarray


class SweepJob(Job):
    """Brings every wanted, planned cell of the ledger to the precision in its arguments."""

    def __init__(self, ledger: Ledger, grid: Grid, wanted: np.ndarray) -> None:
        """Queue the wanted cells that are planned and may need more searches, family by family."""
        super().__init__()
        self._ledger, self._grid, self._cells = ledger, grid, ledger.flat
        arguments, cells = ledger.arguments, ledger.flat
        self._demand = Demand(arguments["n"] or 0, arguments["rtol"], arguments["max_steps"])
        self._cost = CostModel(grid)
        self._queue: deque[_Waiting] = deque()
        # The cells that go out in parts.
        self._running: dict[int, InOrder] = {}
        self._held_back = 0
        todo = wanted.reshape(-1) & cells["planned"]
        if self._demand.rtol is None:
            todo &= (cells["status"] != Status.OK.value) | (cells["total"]["n"] < self._demand.n)
        indices = np.flatnonzero(todo)
        indices = indices[np.argsort(self._family(indices), kind="stable")]
        for first in range(0, len(indices), _MOST_CELLS):
            self._review(indices[first : first + _MOST_CELLS])

    def held_back(self) -> int:
        return self._held_back

    def stored_seconds(self, cells: Iterable[int]) -> float:
        at = np.fromiter(cells, int)
        at = at[self._cells["total"]["n"][at] > 0]
        # A finished cell has a last, short batch after its whole ones.
        whole = self._cells["batches"][at]
        stop = np.where(self._cells["status"][at] == Status.OK.value, whole + 1, whole)
        return float(self._seconds(at, 0, stop).sum())

    def _family(self, at: Indices) -> np.ndarray:
        """Return the index of the first cell in each cell's family.

        A family is the cells that differ only along the grid's `family_axes`, and share a
        simulator.
        """
        axes, names = self._grid.axes, self._grid.kind.family_axes
        return at - sum(axes.along(name, at) * axes.strides[name] for name in names)

    def _set_status(self, at: Indices, status: Any) -> None:
        differs = self._cells["status"][at] != status
        self._cells["status"][at] = status
        self._ledger.changed[at] |= differs
        has_values = (status == Status.OK.value) | (status == Status.PARTIAL.value)
        self._cells["had_values"][at] |= differs & has_values

    def _review(self, at: Indices) -> None:
        """Give each cell its final status, or queue its next batches."""
        status, goal = decide(self._cells[at], self._demand)
        self._set_status(at, status)
        if (pending := status == Status.PENDING.value).any():
            at = at[pending]
            self._cells["goal"][at] = goal[pending]
            self._ledger.changed[at] = True
            self._queue.append(_Waiting(at, self._seconds(at, *self._missing(at))))
            self.total += float(self._queue[-1].seconds.sum())

    def _missing(self, at: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Return the first batch that each cell still needs, and the one after its last."""
        schedule = batch_sizes_for(self._cells["plan_mean"][at])
        return self._cells["batches"][at], schedule.batches(self._cells["goal"][at])

    def _per_search(self, at: Indices) -> np.ndarray:
        return self._cost.per_search(at, self._cells["plan_mean"][at])

    def _seconds(self, at: Indices, first: Any, stop: Any) -> np.ndarray:
        """Return the modelled time of each cell's batches from `first` to `stop`."""
        schedule = batch_sizes_for(self._cells["plan_mean"][at])
        count = np.minimum(schedule.start(stop), self._cells["goal"][at]) - schedule.start(first)
        return count * self._per_search(at) + (stop - first) * self._cost.per_batch

    def next_piece(self, seconds: float) -> Piece | None:
        """Return as many whole cells as fit in `seconds`, or else a part of the first in line."""
        if not self._queue:
            return None
        cells, each = self._queue[0]
        fitting = int(each.cumsum().searchsorted(seconds, "right"))
        if fitting < 2 or cells.item(0) in self._running:
            return self._part_of(cells[:1], seconds)
        self._dequeue(fitting)
        at, (first, stop) = cells[:fitting], self._missing(cells[:fitting])
        whole = float(each[:fitting].sum())
        ends = partial(self._receive_whole, at, first, stop), partial(self._one_by_one, at)
        return self._piece(at, first, stop, whole, *ends)

    def _dequeue(self, count: int) -> None:
        cells, each = self._queue.popleft()
        if count < len(cells):
            self._queue.appendleft(_Waiting(cells[count:], each[count:]))

    def _part_of(self, at: Indices, seconds: float) -> Piece:
        """Return the next batches of one large cell, as many as fit in `seconds`."""
        if (order := self._running.get(at.item())) is None:
            order = self._running[at.item()] = InOrder(*(end.item() for end in self._missing(at)))
        schedule = batch_sizes_for(self._cells["plan_mean"][at])
        fitting = int(seconds / self._per_search(at).item())
        reach = schedule.whole_batches(schedule.start(order.next_out) + fitting).item()
        first, stop = order.take(reach - order.next_out)
        if stop == order.stop:
            self._dequeue(1)
        seconds = self._seconds(at, first, stop).item()
        receive = partial(self._receive_part, at, order, first, stop)
        give_up = partial(self._give_up, at, order, Status.FAILED)
        return self._piece(at, np.array([first]), np.array([stop]), seconds, receive, give_up)

    def _piece(self, at: Indices, first: Indices, stop: Indices, *rest: Any) -> Piece:
        """Return the piece that simulates those batches.

        `rest` is its seconds and its callbacks.
        """
        heads = np.flatnonzero(np.diff(self._family(at), prepend=-1))
        families = [
            Family(head, cell := self._grid.process(at.item(head)), self._grid.costs.at(cell))
            for head in heads.tolist()
        ]
        family = {name: self._grid.axes.at(name, at) for name in self._grid.kind.family_axes}
        mean, goal = self._cells["plan_mean"][at], self._cells["goal"][at]
        ranges = BatchRanges(family, mean, goal, first, stop)
        args = families, ranges, self._ledger.arguments["seed"], self._demand.max_steps
        return Piece(task_name("sweep", families[0].process), tally_batches, args, *rest)

    def _one_by_one(self, at: Indices, _: str) -> None:
        """Queue the cells of a failed piece singly, so that one bad cell fails no other."""
        each = self._seconds(at, *self._missing(at))
        self._queue.extend(map(_Waiting, at[:, None], each[:, None]))
        self.total += float(each.sum())

    def _receive_whole(self, at: Indices, first: Indices, stop: Indices, got: Tallies) -> None:
        within_budget = self._fold(at, first, stop, got)
        self._set_status(at[~within_budget], Status.OVER_BUDGET.value)
        self._review(at[within_budget])

    def _receive_part(
        self, at: Indices, order: InOrder, first: int, stop: int, got: Tallies
    ) -> None:
        """Add a large cell's parts in their order, and review the cell after the last."""
        self._held_back -= len(order.early)
        within_budget = all(
            self._fold(at, np.array([start]), np.array([start + len(tallies.n)]), tallies)
            for start, tallies in order.give(first, stop, got)
        )
        self._held_back += len(order.early)
        if not within_budget:
            self._give_up(at, order, Status.OVER_BUDGET)
        elif order.complete and not order.abandoned:
            del self._running[at.item()]
            self._review(at)

    def _fold(self, at: Indices, first: Indices, stop: Indices, got: Tallies) -> np.ndarray:
        """Add each cell's batches to its record, and return which cells stayed within the budget.

        Whole batches go to "sealed". A last, short one goes to "total" alone, since a top-up redoes
        it.
        """
        cells, sizes = self._cells, stop - first
        starts, owner = sizes.cumsum() - sizes, np.repeat(np.arange(len(at)), sizes)
        tally = cells["sealed"][at]
        within = tally["steps"] + np.add.reduceat(got.steps, starts) <= self._demand.max_steps
        cells["overrun_budget"][at[~within]] = self._demand.max_steps
        sealed = batch_sizes_for(cells["plan_mean"][at]).whole_batches(cells["goal"][at])
        sealed = np.minimum(sealed, stop)
        is_whole = np.arange(len(owner)) < (starts + sealed - first)[owner]
        n, moments = tally["n"].copy(), tally["moments"].copy()
        for name, which in (("sealed", is_whole), ("total", ~is_whole)):
            merge_moments(moments, n, owner, np.array(got.moments), np.where(which, got.n, 0))
            tally["n"], tally["moments"] = n, moments
            tally["steps"] += np.add.reduceat(np.where(which, got.steps, 0), starts)
            cells[name][at[within]] = tally[within]
        cells["batches"][at[within]] = sealed[within]
        self._ledger.changed[at] = True
        return within

    def _give_up(self, at: Indices, order: InOrder, status: Status, _reason: str = "") -> None:
        """Hand out no more of a large cell, and give it that status."""
        if order.abandoned:
            return
        if order.next_out < order.stop:  # Only the first in line can be handed out in part.
            self._dequeue(1)
            self.total -= self._seconds(at, order.next_out, order.stop).item()
        self._held_back -= len(order.early)
        order.abandon()
        del self._running[at.item()]
        self._set_status(at, status.value)
