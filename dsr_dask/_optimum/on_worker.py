"""One cell's search as a worker carries it on: screen it, then sample, fit and judge in rounds.

The search's record travels to the worker and back, so the driver computes nothing.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dsr_dask._halt import Halted
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import MISSED
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import ACCURACY, leaps_at_zero
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.scan import scan
from dsr_dask._optimum.screen import is_finite, judge, screen
from dsr_dask._optimum.search import Round, Search
from dsr_dask._results.columns import ANY_BUDGET
from dsr_dask._simulation.batch_sizes import affordable, fewest
from dsr_dask._simulation.registry import walker_simulator_of
from dsr_dask._simulation.rng.streams import stream
from dsr_dask._simulation.simulator import OverBudget
from dsr_dask._simulation.single_steps.excursion_sums import tally_excursions
from dsr_dask._simulation.single_steps.excursion_table import COUNT

SECONDS_PER_ROUND = 1e-3
# Statuses that no amount of sampling changes.
_SETTLED = (Status.INFINITE, Status.FLAT, Status.INFEASIBLE, Status.INACCURATE)
# The fields of a record that do not depend on its rounds.
_PLAN = {"planned", "plan_mean", "plan_std", "region", "scanned_budget"}
# The steps, and the excursion table.
Batch = tuple[int, np.ndarray]
_OVERRUN: Batch = 2**63, np.empty(0)


def seconds_per_step(cell: Walker) -> float:
    return walker_simulator_of(cell).seconds_per_single_step


class Problem(NamedTuple):
    cell: Walker
    goal: Goal
    seed: int
    rtol: float
    max_steps: int

    def batch_seconds(self, this: Round) -> float:
        whole = this.excursions * this.mean_length * seconds_per_step(self.cell)
        return (whole + SECONDS_PER_ROUND) / this.batches

    def batches_in(self, this: Round, seconds: float) -> int:
        return int(seconds / self.batch_seconds(this))

    def sample(self, this: Round, batch: int, max_steps: int) -> Batch:
        cell, count = self.cell.but(p_r=this.p_r), this.excursions - batch * this.batch_size
        rng, count = (
            stream(self.seed, cell, f"round {this.number}", batch),
            min(this.batch_size, count),
        )
        try:
            return tally_excursions(cell, self.goal.costs, self.goal.priced, rng, count, max_steps)
        except OverBudget:
            return _OVERRUN


class Parcel(NamedTuple):
    """A record's bytes, without the unused bins of its table, which are most of them."""

    layout: np.dtype
    before: bytes
    after: bytes

    @classmethod
    def of(cls, records: np.ndarray) -> "Parcel":
        """``records`` is an array of one."""
        table, content = records["table"][0], records.view(np.uint8)
        used = (table[..., COUNT] > 0).nonzero()[0].max(initial=-1) + 1
        start = records.dtype.fields["table"][1]  # type: ignore[index]
        before, after = content[: start + table[:used].nbytes], content[start + table.nbytes :]
        return cls(records.dtype, before.tobytes(), after.tobytes())

    def unpack(self, records: np.ndarray) -> None:
        """Write the record over ``records``, an array of one."""
        content = records.view(np.uint8)
        content[len(self.before) :] = 0
        content[: len(self.before)] = np.frombuffer(self.before, np.uint8)
        content[len(content) - len(self.after) :] = np.frombuffer(self.after, np.uint8)


def write_optimum(record: np.void, status: Status, p_r: float, mean: np.ndarray) -> None:
    """One that the solver found."""
    low, high = np.clip(p_r * (1 + ACCURACY * np.array([-1, 1])), 0, 1)
    if status in (Status.FLAT, Status.OVER_BUDGET):
        low, high = 0, 1
    record["status"], record["mean"] = status, mean
    record["p_r_opt"], record["p_r_low"], record["p_r_high"] = p_r, low, high


class Pursuit:
    def __init__(self, record: np.void, problem: Problem) -> None:
        self._record, self._problem = record, problem
        self._is_finite = partial(is_finite, problem.cell)
        self._search = Search(record, problem.goal, self._is_finite)

    @property
    def is_planned(self) -> bool:
        return bool(self._record["scanned_budget"] >= self._problem.max_steps)

    @property
    def steps_left(self) -> int:
        return self._problem.max_steps - self._search.steps

    def plan(self) -> None:
        """Screen the cell and scan all p_r. Stored rounds are kept if they still apply."""
        record, (cell, goal, seed, _, max_steps) = self._record, self._problem
        plan = screen(cell, goal)
        region, is_narrow = plan.region, True
        if plan.status not in _SETTLED and np.isnan(plan.p_r):
            with np.errstate(all="ignore"):
                region, is_narrow = scan(cell, goal, seed, max_steps, self._is_finite(0))
        without_resets = plan.p_r == 0 and leaps_at_zero(cell)
        if plan.status in _SETTLED or without_resets != record["best_without_resets"]:
            self._discard_rounds()
        record["planned"], record["status"] = True, Status.PENDING
        record["region"] = region
        record["scanned_budget"] = ANY_BUDGET if is_narrow else max_steps
        record["plan_mean"], record["plan_std"] = plan.jumps
        record["best_without_resets"] = without_resets
        if plan.status in _SETTLED:
            self._end_without_sampling(plan.status)

    def _discard_rounds(self, confined: bool = False) -> None:
        record, blank = self._record, np.zeros((), self._record.dtype)
        for name in set(record.dtype.names or ()) - _PLAN:
            record[name] = blank[name]
        record["confined"] = confined
        self._search = Search(record, self._problem.goal, self._is_finite)

    def _end_without_sampling(self, status: Status) -> None:
        cell, mean = self._problem.cell, np.full_like(self._record["mean"], math.nan)
        if cell.ends_on(cell.start):
            mean[:] = 0
        self._record["se"] = mean
        mean[MISSED] += cell.misses_on(cell.start)
        mean[:2] = math.inf if status is Status.INFINITE else mean[:2]
        write_optimum(self._record, status, math.nan, mean)

    def review(self) -> Round | None:
        """Set the status. Returns the round to run, or the rest of it, if there is one."""
        record, (cell, goal, _, rtol, max_steps) = self._record, self._problem
        if self._search.steps == 0:
            if record["status"] in _SETTLED:
                return None
            mean, std = record["plan_mean"].item(), record["plan_std"].item()
            if not affordable(mean, std, max_steps) >= fewest(mean, std):
                if record["status"] != Status.OVER_BUDGET:
                    self._end_without_sampling(Status.OVER_BUDGET)
                return None
        answer = self._search.ask(rtol, max_steps)
        is_narrow = record["scanned_budget"] == ANY_BUDGET
        if is_narrow and self._search.misses_the_optimum(isinstance(answer, Status)):
            self._discard_rounds(confined=True)
            return self.review()
        if isinstance(answer, Round):
            record["status"] = Status.PENDING
            return answer
        record["status"] = answer
        if answer in (Status.OK, Status.PARTIAL):
            judge(record, cell, goal)
            record["had_values"] = True
            if record["judged"] and np.isnan(record["mean"]).any():
                record["status"] = Status.INACCURATE
        if not is_narrow and record["status"] == Status.OK:
            record["status"] = Status.PARTIAL
        return None

    def add(self, batch: Batch) -> bool:
        """The round's next batch. False if it passes the budget, and so cannot be used."""
        if batch[0] > self.steps_left:
            self._record["overrun_budget"] = self._problem.max_steps
            return False
        self._search.tell(*batch)
        return True


def carry_on(
    problem: Problem, parcel: Parcel, sampled: Batch | None, seconds: float
) -> tuple[Parcel, Round | None]:
    """Take in a batch from elsewhere, and run those that fit in so many modelled seconds."""
    parcel.unpack(records := np.zeros(1, parcel.layout))
    pursuit = Pursuit(records[0], problem)
    if moved := not pursuit.is_planned:
        pursuit.plan()
    elif sampled:
        moved = True
        pursuit.add(sampled)
    while this := pursuit.review():
        count = max(problem.batches_in(this, seconds), not moved)
        seconds -= min(count, this.batches - this.first_batch) * problem.batch_seconds(this)
        for number in range(this.first_batch, this.batches):
            if number == this.first_batch + count:
                return Parcel.of(records), this._replace(first_batch=number)
            try:
                batch = problem.sample(this, number, pursuit.steps_left)
            except Exception as error:
                if isinstance(error, Halted) or not moved:
                    raise
                # The next piece meets the fault first, so the work up to it is kept.
                return Parcel.of(records), this._replace(first_batch=number)
            moved = True
            if not pursuit.add(batch):
                break
    return Parcel.of(records), None


def sample_only(problem: Problem, this: Round, first: int, stop: int, steps: int) -> list[Batch]:
    """Batches of a round that several workers share, up to one that passes so many ``steps``."""
    batches = []
    while first < stop and steps >= 0:
        batches.append(problem.sample(this, first, steps))
        first, steps = first + 1, steps - batches[-1][0]
    return batches
