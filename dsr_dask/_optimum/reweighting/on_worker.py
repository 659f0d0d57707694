"""Run one cell's search on a worker: screen it, then sample, fit and judge in rounds.

The search's record travels to the worker and back, so the driver computes nothing.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dsr_dask._halt import Halted
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import named
from dsr_dask._model.status import Status
from dsr_dask._optimum.exact import is_discontinuous_at_zero, write_optimum
from dsr_dask._optimum.goal import Goal
from dsr_dask._optimum.reweighting.scan import scan
from dsr_dask._optimum.reweighting.screen import is_finite, judge, screen
from dsr_dask._optimum.reweighting.search import Refinement, Round
from dsr_dask._results.columns import ANY_BUDGET, at_optimum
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


class ExcursionBatch(NamedTuple):
    """The steps that one batch of a round took, and the table of its excursions."""

    steps: int
    table: np.ndarray


def seconds_per_step(walker: Walker) -> float:
    """Return the modelled time of one simulated jump in a round."""
    return walker_simulator_of(walker).seconds_per_single_step


class Problem(NamedTuple):
    """Everything that defines one cell's search, and where it stops."""

    walker: Walker
    goal: Goal
    seed: int
    rtol: float
    max_steps: int

    def batch_seconds(self, this: Round) -> float:
        """Return the modelled time of one batch of a round."""
        whole = this.excursions * this.mean_length * seconds_per_step(self.walker)
        return (whole + SECONDS_PER_ROUND) / this.batches

    def batches_in(self, this: Round, seconds: float) -> int:
        """Return how many batches of a round fit in so many modelled seconds."""
        return int(seconds / self.batch_seconds(this))

    def sample(self, this: Round, batch: int, max_steps: int) -> ExcursionBatch:
        """Simulate one batch of a round, from a random stream of its own."""
        walker, goal = self.walker.but(p_r=this.p_r), self.goal
        rng = stream(self.seed, walker, f"round {this.number}", batch)
        count = min(this.batch_size, this.excursions - batch * this.batch_size)
        try:
            steps, table = tally_excursions(walker, goal.costs, goal.priced, rng, count, max_steps)
        except OverBudget:
            return ExcursionBatch(2**63, np.empty(0))  # It passes every budget.
        return ExcursionBatch(steps, table)


class PackedRecord(NamedTuple):
    """A record's bytes, without the unused bins of its table, which are most of them."""

    layout: np.dtype
    before: bytes
    after: bytes

    @classmethod
    def of(cls, records: np.ndarray) -> "PackedRecord":
        """Pack the record in ``records``, an array of one."""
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


class CellSearch:
    """One cell's whole search: its `Refinement`, and the solver's checks before and after it."""

    def __init__(self, record: np.void, problem: Problem) -> None:
        self._record, self._problem = record, problem
        self._is_finite = partial(is_finite, problem.walker)
        self._rounds = Refinement(record, problem.goal, self._is_finite)

    @property
    def is_planned(self) -> bool:
        """Say whether all p_r have been scanned, as far as this budget allows."""
        return bool(self._record["scanned_budget"] >= self._problem.max_steps)

    @property
    def steps_left(self) -> int:
        """Return what is left of the budget of steps."""
        return self._problem.max_steps - self._rounds.steps

    def plan(self) -> None:
        """Screen the walker and scan all p_r. Stored rounds are kept if they still apply."""
        record, (walker, goal, seed, _, max_steps) = self._record, self._problem
        plan = screen(walker, goal)
        region, is_narrow = plan.region, True
        if plan.status not in _SETTLED and np.isnan(plan.p_r):
            with np.errstate(all="ignore"):
                region, is_narrow = scan(walker, goal, seed, max_steps, self._is_finite(0))
        without_resets = plan.p_r == 0 and is_discontinuous_at_zero(walker)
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
        self._rounds = Refinement(record, self._problem.goal, self._is_finite)

    def _end_without_sampling(self, status: Status) -> None:
        walker, mean = self._problem.walker, np.full_like(self._record["mean"], math.nan)
        if walker.ends_on(walker.start):
            mean[:] = 0
        self._record["se"] = mean
        objective, quantities = at_optimum(mean)
        if walker.misses_on(walker.start):
            named(quantities).missed[...] += 1
        if status is Status.INFINITE:
            objective[...] = named(quantities).time[...] = math.inf
        write_optimum(self._record, status, math.nan, mean)

    def review(self) -> Round | None:
        """Set the record's status, and return the round to run, or the rest of it, if any."""
        record, (walker, goal, _, rtol, max_steps) = self._record, self._problem
        if self._rounds.steps == 0:
            if record["status"] in _SETTLED:
                return None
            mean, std = record["plan_mean"].item(), record["plan_std"].item()
            if not affordable(mean, std, max_steps) >= fewest(mean, std):
                if record["status"] != Status.OVER_BUDGET:
                    self._end_without_sampling(Status.OVER_BUDGET)
                return None
        answer = self._rounds.ask(rtol, max_steps)
        is_narrow = record["scanned_budget"] == ANY_BUDGET
        if is_narrow and self._rounds.misses_the_optimum(isinstance(answer, Status)):
            self._discard_rounds(confined=True)
            return self.review()
        if isinstance(answer, Round):
            record["status"] = Status.PENDING
            return answer
        record["status"] = answer
        if answer in (Status.OK, Status.PARTIAL):
            judge(record, walker, goal)
            record["had_values"] = True
            if record["judged"] and np.isnan(record["mean"]).any():
                record["status"] = Status.INACCURATE
        if not is_narrow and record["status"] == Status.OK:
            record["status"] = Status.PARTIAL
        return None

    def add(self, batch: ExcursionBatch) -> bool:
        """Add the round's next batch. Return False if it passes the budget, and so is not used."""
        if batch.steps > self.steps_left:
            self._record["overrun_budget"] = self._problem.max_steps
            return False
        self._rounds.tell(*batch)
        return True


def continue_search(
    problem: Problem, packed: PackedRecord, sampled: ExcursionBatch | None, seconds: float
) -> tuple[PackedRecord, Round | None]:
    """Add a batch ``sampled`` elsewhere, and run those that fit in so many modelled seconds.

    Return the new record and the round that is due, which is None if the search has ended.
    """
    packed.unpack(records := np.zeros(1, packed.layout))
    search = CellSearch(records[0], problem)
    has_progressed = not search.is_planned or sampled is not None
    if not search.is_planned:
        search.plan()
    elif sampled:
        search.add(sampled)
    while this := search.review():
        count = max(problem.batches_in(this, seconds), 0 if has_progressed else 1)
        seconds -= min(count, this.batches - this.first_batch) * problem.batch_seconds(this)
        for number in range(this.first_batch, this.batches):
            if number == this.first_batch + count:
                return PackedRecord.of(records), this._replace(first_batch=number)
            try:
                batch = problem.sample(this, number, search.steps_left)
            except Exception as error:
                if isinstance(error, Halted) or not has_progressed:
                    raise
                # The next piece meets the fault first, so the work up to it is kept.
                return PackedRecord.of(records), this._replace(first_batch=number)
            has_progressed = True
            if not search.add(batch):
                break
    return PackedRecord.of(records), None


def sample_only(
    problem: Problem, this: Round, first: int, stop: int, steps: int
) -> list[ExcursionBatch]:
    """Simulate batches of a round that workers share, up to one that passes so many ``steps``."""
    batches = []
    while first < stop and steps >= 0:
        batches.append(problem.sample(this, first, steps))
        first, steps = first + 1, steps - batches[-1].steps
    return batches
