"""Plan the rounds of sampling that refine one cell's p_r*, through an ask-and-tell interface.

The rounds depend on the seed and the results so far, never on rtol or the budget, which only say
where to stop. So a stored search continues as the clean run would.

The rounds follow one dip. If that is not where a scan of all p_r puts the global optimum, the
search starts again, confined to the scan's range.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsr_dask._model.status import Status
from dsr_dask._optimum.goal import Goal, OptimumRange
from dsr_dask._optimum.reweighting.curve import Z_95, Curve, objective_sums
from dsr_dask._optimum.reweighting.locate import Location, at_only, locate
from dsr_dask._optimum.reweighting.standard_errors import errors_at_optimum
from dsr_dask._results.columns import at_optimum
from dsr_dask._results.records import MAX_ROUNDS
from dsr_dask._simulation.single_steps.excursion_table import COUNT, ENDS_IN_HIT, OPENING

_FIRST_P_R, _FIRST_EXCURSIONS, _FEWEST_EXCURSIONS = OptimumRange().start, 2048, 128
# Each round adds this fraction to the steps so far.
GROWTH = 0.3
# An edge can be certain long before the values there are known to a percent.
_HITS_TO_STOP = 10_000
# Excursions with no declined reset are all that p_r = 1 would give: no slope.
_HIGHEST_SAMPLED = 0.9
# The bounds on the number of steps in a batch.
_LEAST_BATCH, _LARGEST_BATCH = 2**21, 2**28
# An interval whose arms are this many times as long as the 95% ones all but surely holds its dip.
_SURE_ARMS = 2.5
# A confined search needs to see the slopes on both sides, so its region is wider by this factor.
_MARGIN = 1.6
# After so many steps with no estimate, a search goes straight to an end that is known to be best.
_STEPS_WITHOUT_ESTIMATE = 10**8


class Round(NamedTuple):
    """A round of excursions at one p_r, whose batches from ``first_batch`` on are yet to run."""

    number: int
    p_r: float
    excursions: int
    batch_size: int
    first_batch: int
    mean_length: float

    @property
    def batches(self) -> int:
        """Return the number of batches in the whole round."""
        return -(-self.excursions // self.batch_size)


def _openings(rounds: np.ndarray) -> np.ndarray:
    has_any = "openings" in (rounds.dtype.names or ())
    return rounds["openings"]["excursions"] if has_any else np.zeros(len(rounds), int)


class Refinement:
    """The rounds of one cell. All their state is in its record, which is changed in place."""

    def __init__(self, record: np.void, goal: Goal, is_finite: Callable[[float], bool]) -> None:
        self._record, self._goal, self._is_finite = record, goal, is_finite
        self.steps = int(record["rounds"]["steps"].sum())
        self._fitted: tuple[Curve, Location | None] | None = None

    @cached_property
    def _region(self) -> OptimumRange:
        """Return the range of p_r that the rounds may look at."""
        if not self._record["confined"]:
            return OptimumRange()
        low, start, high = self._record["region"].tolist()
        if start in (0, 1):
            return OptimumRange(start, start, start)
        return OptimumRange(low / _MARGIN, min(start, _HIGHEST_SAMPLED), high * _MARGIN)

    @cached_property
    def _zero_is_finite(self) -> bool:
        return self._region.low == 0 and self._is_finite(0)

    @cached_property
    def _only(self) -> int | None:
        """Return the only p_r that can be the optimum, or None if there are several.

        It is 1 if a walker that declines a reset may never be offered another.
        """
        if self._record["best_without_resets"]:
            return 0
        if self._region.low == self._region.high:
            return int(self._region.start)
        return None if self._is_finite(_FIRST_P_R) else 1

    @property
    def _finished_rounds(self) -> np.ndarray:
        return self._record["rounds"][: self._record["rounds_done"]]

    def misses_the_optimum(self, has_ended: bool) -> bool:
        """Say whether the rounds have failed to lead to the region of the global optimum."""
        record, rounds = self._record, self._finished_rounds
        low, start, high = record["region"]
        if record["confined"] or record["best_without_resets"]:
            return False
        if start in (0, 1) and np.isnan(rounds["p_r_opt"]).all():
            return has_ended or rounds["steps"].sum() > _STEPS_WITHOUT_ESTIMATE
        if not (has_ended and len(rounds)):
            return False
        ends = np.array([rounds["p_r_low"][-1], rounds["p_r_high"][-1]])
        if not np.isnan(p_r := record["p_r_opt"]):
            ends = p_r + _SURE_ARMS * (ends - p_r)
        return bool(ends[0] > high or ends[1] < low)

    def ask(self, rtol: float, max_steps: int) -> Round | Status:
        """Return the round to run, or the rest of it, or the status with which the search ends."""
        number = int(self._record["rounds_done"])
        if number == 0 and self.steps == 0:
            self._leave_open()
            first = self._region.start if self._only is None else self._only
            self._schedule(first, _FIRST_EXCURSIONS, 1)
        if self._record["had_values"] or self._record["precision"] <= rtol:
            self._work_out_errors()
        if self._record["precision"] <= rtol:
            self._record["edge_rtol"] = min(rtol, self._record["edge_rtol"] or rtol)
            self._widen_at_edge(self._record["edge_rtol"])
            return Status.OK
        if number < MAX_ROUNDS and self._record["overrun_budget"] < max_steps:
            this = self._record["rounds"][number]
            expected = this["excursions"] * this["mean_length"]
            if 1.2 * expected <= max_steps - self.steps + int(this["steps"]):
                fields = ("p_r", "excursions", "batch_size", "batches", "mean_length")
                return Round(number, *(this[name].item() for name in fields))
        if np.isnan(self._record["p_r_opt"]):
            return Status.OVER_BUDGET
        self._work_out_errors()
        self._widen_at_edge(rtol)
        return Status.PARTIAL

    def tell(self, steps: int, table: np.ndarray) -> None:
        """Add the current round's next batch. After its last, fit the curve and plan the next
        round.
        """
        this = self._record["rounds"][self._record["rounds_done"]]
        self._fitted = None
        self._record["table"][: len(table), : table.shape[1]] += table
        this["batches"] += 1
        this["steps"] += steps
        self.steps += steps
        self._add(this, table)
        if table.shape[1] > OPENING:
            self._add(this["openings"], table[:, OPENING:])
            this["openings"]["excursions"] += int(table[:, OPENING:, COUNT].sum())
        if this["batches"] * this["batch_size"] >= this["excursions"]:
            self._record["rounds_done"] += 1
            with np.errstate(all="ignore"):
                self._conclude_round()

    def _add(self, sums: np.void, table: np.ndarray) -> None:
        """Add a table's hits and objective to the sums that are reported for each round."""
        objective, hits = objective_sums(table, self._goal), slice(ENDS_IN_HIT, None, OPENING)
        sums["hits"] += int(table[:, hits, COUNT].sum())
        sums["objective"] += objective.first.sum()
        sums["objective_squared"] += objective.second.sum()
        sums["objective_of_hits"] += objective.first[:, hits].sum()

    def _leave_open(self) -> None:
        """Set the record to say that nothing is known of the optimum."""
        record = self._record
        record["p_r_opt"], record["p_r_low"], record["p_r_high"] = np.nan, 0, 1
        record["mean"], record["se"], record["precision"] = np.nan, np.nan, np.inf
        record["judged"] = record["se_includes_p_r"] = False

    def _fit(self) -> tuple[Curve, Location | None]:
        """Return the curve from all the excursions so far, and where its optimum is."""
        rounds = self._record["rounds"][: np.count_nonzero(self._record["rounds"]["batches"])]
        excursions = np.minimum(rounds["batches"] * rounds["batch_size"], rounds["excursions"])
        table = self._record["table"]
        curve = Curve(table, rounds["p_r"], excursions, _openings(rounds), self._goal)
        if self._only is None:
            lowest = rounds["p_r"].min()
            return curve, locate(curve, self._goal, lowest, self._zero_is_finite, self._region)
        found = at_only(curve, self._only)
        if found and self._record["confined"]:
            # The end is certain, so rtol is left to apply to the objective there.
            value, se, _, _ = curve.estimate_all(self._only)
            precision = Z_95 * at_optimum(se).objective / at_optimum(value).objective
            scale = self._only or np.fmin(1 / curve.typical_offers(0), 1)
            found = found._replace(precision=float(precision), scale=scale)
        return curve, found

    def _work_out_errors(self) -> None:
        """Fill in the standard errors if they are missing, as in a store of format 1.

        They are slow to compute, so they wait until they are shown.
        """
        record = self._record
        if record["se_includes_p_r"]:
            return
        record["se_includes_p_r"] = True
        if np.isnan(record["p_r_opt"]):
            return
        with np.errstate(all="ignore"):
            curve, found = self._fitted or self._fit()
            record["searches"] = curve.effective_searches(record["p_r_opt"])
            if found and found.bracketed:
                record["se"] = errors_at_optimum(curve, self._goal, found, record["mean"])
            else:  # An unfinished round has unsettled the optimum.
                record["se"] = np.inf

    def _conclude_round(self) -> None:
        """Record the optimum as it stands after a round, and schedule the next round."""
        record, rounds = self._record, self._finished_rounds
        curve, found = self._fitted = self._fit()
        self._leave_open()
        if found:
            record["p_r_low"], record["p_r_high"] = found.low, found.high
        if found and found.bracketed:
            record["p_r_opt"], record["p_r_scale"] = found.p_r, found.scale
            record["mean"], values = 0, curve.estimate_all(found.p_r).value
            record["mean"][: len(values)] = values
            # With the target on the reset site, a search may end without a hit.
            if max(rounds["hits"].sum(), _openings(rounds).sum()) >= _HITS_TO_STOP:
                record["precision"] = found.precision
        for name in ("p_r_opt", "p_r_low", "p_r_high"):
            rounds[name][-1] = record[name]
        if len(rounds) == MAX_ROUNDS:
            return
        if self._only is not None:
            self._schedule(self._only, rounds["excursions"].sum(), curve.mean_length(self._only))
        else:
            self._schedule(*(self._refine(curve, found) if found else self._explore()))

    def _explore(self) -> tuple[float, float, float]:
        """Return the arguments of `_schedule` while no optimum has been located.

        The rounds go down in p_r with about equal steps. If nothing hits, they start again, 16
        times as long.

        Rounds count excursions, not trajectories, so an astronomical MFPT costs nothing extra.
        """
        rounds = self._finished_rounds
        last = rounds[-1]
        length = last["steps"] / last["excursions"]
        # Where most excursions hit, it is resets that are lacking.
        if self._record["confined"] or 2 * last["hits"] > last["excursions"]:
            return last["p_r"], 4.0 * last["excursions"], length
        if last["excursions"] >= 4 * _FEWEST_EXCURSIONS:
            return last["p_r"] / 4, last["excursions"] / 4, 4 * length
        top = rounds[rounds["p_r"] == _FIRST_P_R][-1]
        return _FIRST_P_R, 16.0 * top["excursions"], top["steps"] / top["excursions"]

    def _refine(self, curve: Curve, found: Location) -> tuple[float, float, float]:
        """Return the arguments of `_schedule` for the round that narrows the interval the most."""
        lowest = self._finished_rounds["p_r"].min()
        focus = found.p_r
        if found.rival is not None and len(self._finished_rounds) % 2:
            focus = found.rival
        # Under a drift, resets as rare as this are all that is needed to see down to p_r = 0.
        rare = [min(0.2 / curve.typical_offers(lowest), 0.2)] if self._zero_is_finite else []
        if focus == 0:
            (p_r,) = rare
        elif focus < lowest and not (found.bracketed and focus == found.p_r):
            p_r = lowest / 3
        else:
            near = [min(focus * factor, _HIGHEST_SAMPLED) for factor in (0.4, 0.55, 0.75, 1)]
            # The optimum is fixed by the cost's value at its limit, and otherwise by the slope.
            quantity = curve.priced_cost if found.at_cost_limit else curve.objective
            value, slope = curve.influences(quantity, np.array([focus]))
            deciding = value if found.at_cost_limit else slope
            p_r = curve.best_to_sample(np.array(near + rare), quantity, deciding)
        length = curve.mean_length(max(p_r, lowest))
        if not self._zero_is_finite:
            length *= max(lowest / p_r, 1)
        return p_r, max(GROWTH * self.steps / length, _FIRST_EXCURSIONS), length

    def _schedule(self, p_r: float, excursions: float, mean_length: float) -> None:
        """Write the next round into the record, cut into about 64 batches."""
        this = self._record["rounds"][self._record["rounds_done"]]
        # Rounded, so that the last digits of another CPU's exp() do not change the samples.
        p_r, excursions, mean_length = (float(f"{v:.3g}") for v in (p_r, excursions, mean_length))
        batch_steps = min(max(excursions * mean_length / 64, _LEAST_BATCH), _LARGEST_BATCH)
        this["p_r"], this["mean_length"] = p_r, mean_length
        this["excursions"] = min(math.ceil(excursions), 2**62)
        this["batch_size"] = math.ceil(batch_steps / mean_length)

    def _widen_at_edge(self, rtol: float) -> None:
        """Make the interval of an optimum at 0 or 1 no narrower than ``rtol``."""
        record = self._record
        last = self._finished_rounds[-1]
        if record["p_r_opt"] == 1:
            record["p_r_low"] = min(last["p_r_low"], 1 - rtol)
        elif record["p_r_opt"] == 0:
            record["p_r_high"] = max(last["p_r_high"], rtol * record["p_r_scale"])
