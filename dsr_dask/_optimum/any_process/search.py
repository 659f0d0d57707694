"""The simulated search for one cell's optimum, as ask and tell. All its state is in one record.

1. *Scan.* A few searches are simulated at every octave of the frequency, and without resets. Each
   batch has a limit of steps, and a point that passes it is far slower than the best.
2. *Race.* The points that may be the best get more searches, until the rest is ruled out.
3. *Fit.* Unless never resetting is still in the running, a window of points around the leader is
   fitted, and sampled where that narrows the interval most. Any rival dip goes on racing.

The rounds depend on the seed and the results so far, never on rtol or the budget, which only say
where to stop. So a stored search continues as the clean run would.
"""

import math
from collections.abc import Iterator

import numpy as np

from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.quantities import named
from dsr_dask._model.status import Status
from dsr_dask._optimum.any_process.frequency import (
    NEVER,
    OCTAVE,
    frequency,
    tuned_interval,
    tuned_value,
)
from dsr_dask._optimum.any_process.racing import Standings, standings
from dsr_dask._optimum.any_process.response_surface import Fit, fit
from dsr_dask._optimum.any_process.samples import Batch, Estimates, Outcome
from dsr_dask._optimum.goal import Goal
from dsr_dask._results.columns import at_optimum

_FIRST_SEARCHES, _SEARCHES_TO_STOP, _BATCH_STEPS = 128, 10_000, 2**25
# A batch may take this many times the steps that would match the best objective.
_PATIENCE, _FIRST_LIMIT = 8, 64
# The scan goes down to one reset in this many best searches, and up to this u at most.
_RAREST, _HIGHEST = 16, 6 * OCTAVE
# The race goes on until the leaders have this relative error. An end is accepted once rtol is
# _END_MARGIN times that error.
_ERROR_TO_FIT, _END_MARGIN, _Z_95 = 0.03, 8, 1.96
# A window has nine points. A quartic's bias is negligible at the default rtol if the logarithm of
# the objective varies by no more than _VARIATION over it.
_OFFSETS, _FIRST_SPACING, _LEAST_SPACING = np.arange(-4, 5), 0.25, 1 / 512
_VARIATION, _DEFAULT_RTOL, _MISFIT = 0.35, 0.02, 1e-4
# Points lie on multiples of this, so that a window which moves meets them again.
_UNIT = 1 / 1024


class Search:
    """The search for the best rate, period or p_r of one process."""

    def __init__(self, record: np.void, process: RealSpaceProcess, goal: Goal) -> None:
        self._record, self._process, self._goal = record, process, goal
        self._highest = 0.0 if process.resets == "p_r" else _HIGHEST
        if not record["points_used"]:
            self._set_estimate(math.nan, NEVER, math.inf, math.inf)
            for u in (NEVER, *(-OCTAVE * np.arange(11))):
                self._want(u, _FIRST_SEARCHES, _FIRST_LIMIT)

    @property
    def _points(self) -> np.ndarray:
        """The points so far, in order of frequency."""
        return self._record["points"][: self._record["points_used"]]

    def ask(self, rtol: float, max_steps: int) -> list[Batch] | Status:
        """Return the batches of the next round, or how the search has ended."""
        record = self._record
        if record["precision"] <= rtol:
            return Status(record["verdict"])
        batches, left = list(self._batches()), max_steps - record["rounds"]["steps"].sum()
        expected = sum(batch.expected_steps for batch in batches)
        has_room = 1.2 * expected <= left and max_steps > record["overrun_budget"]
        if not (batches and has_room and record["rounds_done"] < len(record["rounds"])):
            return Status.OVER_BUDGET if np.isnan(record["p_r_opt"]) else Status.PARTIAL
        allowed = (int(left * batch.expected_steps / expected) for batch in batches)
        return [
            batch._replace(max_steps=steps, budget=max_steps) if steps < batch.max_steps else batch
            for batch, steps in zip(batches, allowed, strict=True)
        ]

    def _expected_steps(self, point: np.void) -> float:
        """Estimate the steps of a search at a point. Without data, go by the nearest point."""
        known = self._points[(self._points["n"] > 0) & (self._points["overran_at"] == 0)]
        if point["n"]:
            return float(point["steps"] / point["n"])
        if point["overran_at"] or point["u"] == NEVER or not len(known):
            return float(point["limit"])
        nearest = known[abs(known["u"] - point["u"]).argmin()]
        return float(min(3 * nearest["steps"] / nearest["n"], point["limit"]))

    def _batches(self) -> Iterator[Batch]:
        purpose = f"round {self._record['rounds_done']}"
        for index in np.flatnonzero(self._points["wanted"]).tolist():
            point = self._points[index]
            # Rounded, so that the last digits of another CPU's exp() do not change the samples.
            process = self._process.tuned_to(float(f"{tuned_value(self._process, point['u']):.7g}"))
            each = max(self._expected_steps(point), 1)
            count = math.ceil(point["wanted"] / max(_BATCH_STEPS / max(each, 32), _FIRST_SEARCHES))
            size = math.ceil(point["wanted"] / count)
            for number in range(count):
                limit = min(math.ceil(size * point["limit"]), 2**62)
                yield Batch(index, process, purpose, number, size, limit, size * each)

    def tell(self, results: list[tuple[Batch, Outcome]]) -> None:
        """Take in all the batches of a round, and choose the next."""
        record, points = self._record, self._points
        for batch, outcome in results:
            if batch.budget and outcome.reduced is None and not outcome.is_infinite:
                # No part of the round is used, since that would favour short searches.
                record["overrun_budget"] = batch.budget
                return
        points["overran_at"][points["wanted"] > 0] = 0
        for batch, (steps, reduced, is_infinite) in results:
            point = points[batch.point]
            if reduced is None:
                point["overran_at"] = math.inf if is_infinite else point["limit"]
                continue
            point["n"] += batch.size
            point["steps"] += steps
            point["sums"] += reduced.sums
            point["products"] += reduced.products
        points["wanted"] = 0
        with np.errstate(all="ignore"):
            self._conclude()
        this = record["rounds"][record["rounds_done"]]
        this["steps"] = sum(outcome.steps for _, outcome in results)
        for name in ("p_r_opt", "p_r_low", "p_r_high"):
            this[name] = record[name]
        record["rounds_done"] += 1

    def _want(self, u: float, searches: float, limit: float) -> None:
        """Ask for so many more searches at a point, each within so many steps on average."""
        u = float(np.round(u / _UNIT) * _UNIT)
        at, every = self._points["u"].searchsorted(u), self._record["points"]
        if u not in self._points["u"]:
            if self._record["points_used"] == len(every):
                return
            every[at + 1 :], every[at] = every[at:-1].copy(), 0
            every[at]["u"] = u
            self._record["points_used"] += 1
        wanted = float(f"{max(searches, _FIRST_SEARCHES, every[at]['wanted']):.2g}")
        every[at]["wanted"], every[at]["limit"] = wanted, float(f"{limit:.2g}")

    def _limit(self, u: float, objective: float) -> float:
        """Return the steps a search beyond which a point is far slower than that objective."""
        times = named(self._points["sums"]).time
        seen = (self._points["steps"][times > 0] / times[times > 0]).max(initial=0)
        steps_per_time = max(1 / self._process.shortest_time + frequency(self._process, u), seen)
        return max(_PATIENCE * objective * steps_per_time, _FIRST_LIMIT)

    def _set_estimate(self, u: float, low: float, high: float, precision: float) -> None:
        record = self._record
        interval = tuned_interval(self._process, u, low, high if self._highest else min(high, 0))
        record["p_r_opt"], record["p_r_low"], record["p_r_high"] = interval
        record["precision"], record["verdict"] = precision, Status.OK
        if math.isnan(u):
            record["mean"] = record["se"] = np.nan

    def _end(self, status: Status) -> None:
        self._set_estimate(math.nan, NEVER, math.inf, 0)
        self._record["verdict"] = status

    def _conclude(self) -> None:
        """Update the estimate, and ask for the searches of the next round."""
        points = self._points.copy()
        if (points["overran_at"] == math.inf).all():
            self._end(Status.INFINITE)
            objective, means = at_optimum(self._record["mean"])
            objective[...] = named(means).time[...] = math.inf
            return None
        now = standings(estimates := Estimates.of(points), self._goal)
        if (now.objective == 0).all():  # The search is over before it begins.
            self._end(Status.FLAT)
            self._record["mean"], self._record["se"] = np.r_[0, estimates.mean[0]], 0
        elif not now.in_the_running.any():
            self._look_further(points, estimates, now)
        elif self._complete_the_scan(points, now):
            return None
        elif now.in_the_running[0] or (now.in_the_running[-1] and self._highest):
            self._estimate_at_an_end(estimates, now)
            self._race(points, now, now.in_the_running)
        elif now.relative_se[now.leader] > _ERROR_TO_FIT and not self._record["spacing"]:
            self._race(points, now, now.in_the_running)
        else:
            self._refine(points, now)
        return None

    def _look_further(self, points: np.ndarray, estimates: Estimates, now: Standings) -> None:
        """With no point that is finite and feasible, go to rarer resets and to higher limits."""
        is_finite, cost = now.objective < math.inf, estimates.cost(self._goal)[0]
        # Rarer resets are no cheaper if the cost has stopped falling over the last few octaves.
        rarest = cost[1:][is_finite[1:]][:5]
        if len(rarest) == 5 and rarest[0] - self._goal.max_cost > 4 * (rarest[-1] - rarest[0]):
            return self._end(Status.INFEASIBLE)
        limit = 4 * points["limit"].max()
        for point in points[(points["overran_at"] > 0) & (points["overran_at"] < math.inf)]:
            self._want(point["u"], _FIRST_SEARCHES, limit)
        for octaves in (1, 2):
            self._want(points["u"][1] - octaves * OCTAVE, _FIRST_SEARCHES, limit)
        return None

    def _complete_the_scan(self, points: np.ndarray, now: Standings) -> bool:
        """Ask for any points that could yet beat the leader unseen. Say whether there are some."""
        best = min(now.bound, 2 * now.objective[now.leader])
        for point in points[points["overran_at"] > 0]:
            if 1.5 * point["overran_at"] < self._limit(point["u"], best):
                self._want(point["u"], _FIRST_SEARCHES, self._limit(point["u"], best))
        u, further = points["u"][1], []
        while frequency(self._process, u) * best * _RAREST > 1:
            further.append(u := u - OCTAVE)
        if now.in_the_running[-1] and points["u"][-1] + OCTAVE / 2 < self._highest:
            further.append(points["u"][-1] + OCTAVE)
        for u in further:
            self._want(u, _FIRST_SEARCHES, self._limit(u, best))
        return bool(self._points["wanted"].any())

    def _race(self, points: np.ndarray, now: Standings, racing: np.ndarray) -> None:
        """Double the searches of the least certain of those points, or halve the gaps by one."""
        best, largest = 2 * now.objective[now.leader], now.relative_se[racing].max(initial=0)
        for at in np.flatnonzero(racing):
            middles = (points["u"][at] + points["u"][[at - 1, (at + 1) % len(points)]]) / 2
            is_known = now.relative_se[at] < 2 * _ERROR_TO_FIT
            if now.by_the_gaps[at] and is_known and np.ptp(middles) > _LEAST_SPACING:
                for u in middles:
                    self._want(u, points["n"][at], self._limit(u, best))
            elif now.relative_se[at] >= 0.7 * largest or points["n"][at] < _SEARCHES_TO_STOP:
                self._want(points["u"][at], points["n"][at], self._limit(points["u"][at], best))

    def _hull(self, u: np.ndarray, chosen: np.ndarray) -> tuple[float, float]:
        """Return the range from the point before the chosen ones to the point after them."""
        at, padded = np.flatnonzero(chosen), np.r_[NEVER, u, math.inf]
        return padded[at[0]], padded[at[-1] + 2]

    def _estimate_at_an_end(self, estimates: Estimates, now: Standings) -> None:
        """Take an end of the scan as the optimum, since no other point is shown to be better."""
        at, running = 0 if now.in_the_running[0] else -1, now.in_the_running
        objective, se = estimates.objective(self._goal)
        # By how many standard errors each point seems better than the end.
        lead = np.where(running, (objective[at] - objective) / np.hypot(se, se[at]), -math.inf)
        is_open = now.by_the_gaps.any() or now.bound == math.inf or (lead > _Z_95).any()
        precision = _END_MARGIN * now.relative_se[running].max()
        if is_open or self._points["n"][at] < _SEARCHES_TO_STOP:
            precision = math.inf
        self._set_estimate(estimates.u[at], *self._hull(estimates.u, running), precision)
        values = np.c_[objective, estimates.mean]
        errors = np.r_[se[at], np.sqrt(np.maximum(np.diag(estimates.covariance[at]), 0))]
        # The errors reach to the values at any point that may well be the optimum instead.
        apart = abs(values[lead > -_Z_95] - values[at]).max(0, initial=0)
        self._record["mean"], self._record["se"] = values[at], np.maximum(errors, apart / _Z_95)
        self._record["searches"] = self._points["n"][at]
        if running.all():
            self._record["p_r_opt"], self._record["verdict"] = math.nan, Status.FLAT
        elif at == -1:  # The limit of ever faster resets cannot be simulated.
            self._record["verdict"] = Status.PARTIAL

    def _window(self) -> np.ndarray:
        record = self._record
        centre = min(record["centre"], self._highest - _OFFSETS[-1] * record["spacing"])
        return np.round((centre + _OFFSETS * record["spacing"]) / _UNIT) * _UNIT

    def _refine(self, points: np.ndarray, now: Standings) -> None:
        """Fit the window around the leader, move or resize it if need be, and sample it."""
        record, own = self._record, now.stretch_around(now.leader)
        low, high = self._hull(points["u"], np.isin(np.arange(len(points)), np.r_[own]))
        if not record["spacing"] or high < self._window()[0] or low > self._window()[-1]:
            record["centre"], record["spacing"] = points["u"][now.leader], _FIRST_SPACING
        window = self._window()
        inside = (points["u"] >= window[0]) & (points["u"] <= window[-1])
        rivals = now.in_the_running & ~inside
        rivals[own] = False
        self._race(points, now, rivals)
        limit_at = 2 * now.objective[now.leader]
        shares, total = np.ones(len(window)), points["n"][now.leader] * 3.0
        if (points["overran_at"][inside] > 0).any():
            self._resize(points["u"][now.leader], 0.7)
        elif np.isin(window, points["u"]).all():
            found = fit(Estimates.of(points[inside]), self._goal)
            self._take(found, points, inside, rivals)
            if now.relative_se[rivals].max(initial=0) > 4 * now.relative_se[now.leader]:
                return  # It is the rivals that lack searches.
            is_narrow = max(found.u - found.low, found.high - found.u) < 0.1
            total = points["n"][inside].sum() * (0.25 if is_narrow else 1)
            if not self._move_window(found):
                # Neyman's allocation, with enough everywhere to test the fit.
                at = points["u"][inside].searchsorted(window)
                leverage = np.add.reduceat(found.leverage, at) / found.leverage.sum()
                shares = 0.03 + leverage
        for u, share in zip(self._window(), shares / shares.sum(), strict=True):
            self._want(u, total * share, self._limit(u, max(limit_at, record["mean"][0] * 2)))

    def _take(self, found: Fit, points: np.ndarray, inside: np.ndarray, rivals: np.ndarray) -> None:
        """Record the fit's optimum. Its interval is open where it meets the window's edge."""
        record, (first, last) = self._record, points["u"][inside][[0, -1]]
        low = found.low if found.low > first + _UNIT else NEVER
        high = found.high if found.high < last - _UNIT or last == 0 == self._highest else math.inf
        if rivals.any():
            others = self._hull(points["u"], rivals)
            low, high = min(low, others[0]), max(high, others[1])
        precision = math.expm1(max(found.u - low, high - found.u))
        record["searches"] = points["n"][inside].sum()
        if record["searches"] < _SEARCHES_TO_STOP or not self._is_sound(found, precision):
            precision = math.inf
        self._set_estimate(0.0 if abs(found.u) < 1e-12 else found.u, low, high, precision)
        record["mean"] = np.r_[found.objective, found.mean]
        record["se"] = np.r_[found.objective_se, found.se]

    def _is_sound(self, found: Fit, precision: float) -> bool:
        """Say whether the window is narrow enough for a polynomial, at that precision."""
        allowed = _VARIATION * math.sqrt(np.clip(precision / _DEFAULT_RTOL, 0.05, 1))
        return found.p_value > _MISFIT and found.variation < 1.2 * allowed

    def _move_window(self, found: Fit) -> bool:
        """Resize a window that is too wide or too narrow, or centre it. Say whether it changed."""
        record, before = self._record, self._window()
        arm, spacing = (found.high - found.low) / 2, record["spacing"]
        is_noisy = found.objective_se > 0.02 * found.objective
        if not self._is_sound(found, arm) and not is_noisy:
            self._resize(found.u, 0.7)
        elif found.variation < _VARIATION / 8 and spacing < OCTAVE and not record["was_narrowed"]:
            self._resize(found.u, 1.5)
        elif not found.low - spacing / 2 <= before[4] <= found.high + spacing / 2:
            record["centre"] = before[4] + spacing * round((found.u - before[4]) / spacing)
        return not np.array_equal(before, self._window())

    def _resize(self, centre: float, factor: float) -> None:
        record = self._record
        spacing = max(round(record["spacing"] * factor / _UNIT) * _UNIT, _LEAST_SPACING)
        record["centre"], record["spacing"] = round(centre / _UNIT) * _UNIT, spacing
        record["was_narrowed"] |= factor < 1
