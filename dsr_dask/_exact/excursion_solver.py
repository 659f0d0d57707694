"""The moments of a walker's search, and which of them can be vouched for.

A subclass of `ExcursionSolver` finds the excursions in its space, and marks those whose values are
infinite or in doubt. `renewal` joins them into searches. This module carries the marks over to the
results, as NaN or inf with a status.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from dsr_dask._exact import renewal
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.line.tail_powers import MAX_EXPONENT
from dsr_dask._exact.renewal import Outcomes, SearchMoments
from dsr_dask._exact.solver import Fate, Outlook, Solution, Solver, cost_if_infinite
from dsr_dask._exact.taylor import FAINT
from dsr_dask._model.costs import OWN, POWER, Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.spaces.space import Site
from dsr_dask._model.status import Status

W = TypeVar("W", bound=Walker)
_SMALLEST_P_R = 1e-250
# In 2D and 3D the outlook is good to a few percent, and a mean too low would overrun the budget.
_ROUGH_MARGIN = 1.05
# A mean or a standard deviation that is sure to be below this may be given as 0.
_AS_GOOD_AS_ZERO = 1e-50
# No reset that was dropped is taken to be farther out than this.
_FARTHEST_RETURN = 1e6
# Along an axis over the two results; and of the moments (order - 1) that a shape rests on.
_MEAN, _STD = 0, 1
_THIRD, _FOURTH, _SIXTH = 2, 3, 5
# For a quantity that varies, and for one that does not.
_MOMENTS = np.array([[Moment.FINITE] * 2, [Moment.CONSTANT] * 2], np.uint8)


class ExcursionSolver(Solver[W], ABC):
    """Solves a walker by renewal, from the excursions that a subclass gives for its space."""

    @abstractmethod
    def excursions(
        self,
        targets: Sequence[W],
        start: Site,
        p_r: np.ndarray,
        request: Request,
        wanted: np.ndarray,
    ) -> Excursions:
        """Return the excursions from that site, by p_r and target. Only ``wanted`` ones count."""

    def subject(self, process: W) -> str:
        """Name the rule, whose number of states is what limits the solver."""
        return f"protocol {process.rule.name!r} at N_r={process.N_r}"

    def always_needs_pilot(self, process: W) -> bool:
        """Say whether it is unsolvable, or its released random streams rest on a pilot run."""
        return process.rule.footprint.piloted or bool(self.unsolvable(process))

    def knows_if_finite(self, process: W, costs: Costs) -> bool:
        """Say whether it is solvable, or in a bounded space, where every cost is finite."""
        return process.space.is_bounded or not self.unsolvable(process)

    def solve(
        self, targets: Sequence[W], tuned: np.ndarray, costs: Costs, rough: bool = False
    ) -> Solution:
        """Solve walkers that differ in their target alone, at each p_r."""
        walker = targets[0]
        distance_order = 2 if walker.return_time else 0
        request = Request(costs.at(walker), distance_order=distance_order, rough=rough)
        with np.errstate(all="ignore"):
            block = _SolvedBlock(self, targets, tuned, request)
            found = renewal.searches(*block.outcomes(walker))
            uncertain = block.rests_on_dropped(found) if block.is_marked else False
            return block.solution(found, uncertain)

    def outlook(self, targets: Sequence[W], tuned: np.ndarray, costs: Costs) -> Outlook:
        """Find the moments of the same block roughly, but up to the sixth order."""
        walker = targets[0]
        if self.unsolvable(walker):
            return super().outlook(targets, tuned, costs)
        distance_order = 4 if walker.return_time else 0
        request = Request(costs.at(walker), 4, distance_order, cost_order=6, rough=True)
        with np.errstate(all="ignore"):
            block = _SolvedBlock(self, targets, tuned, request)
            outcomes = block.outcomes(walker)
            found = in_jumps = renewal.searches(*outcomes)
            shape = renewal.shapes(*outcomes, found)
            if not walker.instant_resets:
                in_jumps = renewal.searches(*block.outcomes(walker.with_instant_resets()))
            jumps = block.solution(in_jumps)
        moments = _MOMENTS.take(found.std == 0.0, 0)
        if block.is_marked:
            _apply_marks(block, request.costs, shape, moments)
            rare = np.logical_or.reduce(block.rests_on_dropped(found), -2)
            named(rare).cost[...] |= block.marked("unsettled")[..., _MEAN, :]
            rare &= moments[..., _MEAN] != Moment.UNKNOWN
            # Such a quantity may only seem constant, and no number of trajectories is sure to do.
            moments[rare[..., None] & (moments == Moment.CONSTANT)] = Moment.FINITE
            shape[rare] = np.inf
        is_unknown = named(moments, -2).time[..., _MEAN] == Moment.UNKNOWN.value
        needs_pilot = is_unknown | walker.rule.footprint.piloted
        return Outlook(*_planned_steps(walker, jumps), needs_pilot, shape, moments)


def _planned_steps(walker: Walker, jumps: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first three fields of an `Outlook`, from the solution with instant resets."""
    mean, std = named(jumps.mean).time, named(jumps.std).time
    if walker.d > 1:
        mean *= _ROUGH_MARGIN
    # A standard deviation that the solver will not vouch for is one that all but vanishes.
    std[np.isnan(std) & np.isfinite(mean)] = 1
    return mean, std, np.where(np.isinf(mean), named(jumps.mean).cost.max(-1, initial=0), 0)


def _apply_marks(
    block: "_SolvedBlock", costs: Costs, shape: np.ndarray, moments: np.ndarray
) -> None:
    """Overwrite the ``shape`` and ``moments`` of an `Outlook` where the excursions are marked."""
    unsure, infinite = block.marked("unsure"), block.marked("infinite", 6).swapaxes(-1, -2)
    unsettled = block.marked("unsettled", 6).swapaxes(-1, -2)
    moments[unsure], shape[unsure] = Moment.UNKNOWN, 0
    # Where a higher moment is infinite or unknown, no number of trajectories is sure to do.
    unbounded = infinite | (unsettled & ~unsure[..., None, None])
    named(shape, -2).cost[unbounded[..., [_THIRD, _FOURTH, _SIXTH]]] = np.inf
    of_costs = named(moments, -2).cost
    of_costs[infinite[..., _FOURTH]] = Moment.FINITE
    if costs.may_diverge:
        of_costs[block.marked("unproven").swapaxes(-1, -2)] = Moment.UNSETTLED
    of_costs[infinite[..., :2]] = Moment.INFINITE


def _any(*masks: np.ndarray) -> bool:
    return any(map(np.count_nonzero, masks))


def _infinite_cells(
    solver: ExcursionSolver, targets: Sequence[Walker], p_r: np.ndarray, costs: Costs
) -> tuple[np.ndarray, np.ndarray]:
    """Return where the mean first-passage time is infinite, and the mean cost there."""
    shape = len(p_r), len(targets)
    infinite, cost = np.zeros(shape, bool), np.zeros(shape)
    # All p_r between 0 and 1 have the same fate.
    kinds = [int(one) if one in (0, 1) else 0.5 for one in p_r.tolist()]
    for kind, (column, target) in itertools.product(set(kinds), enumerate(targets)):
        if (fate := solver.fate(target.but(p_r=kind))) is not Fate.FINITE:
            rows = np.equal(kinds, kind)
            infinite[rows, column], cost[rows, column] = True, cost_if_infinite(fate, costs)
    return infinite, cost


class _SolvedBlock:
    """The excursions of a block of cells, which differ in p_r and in the target.

    ``regular`` are those from the reset site. ``opening`` are those from the start, or None if that
    is the reset site. ``is_marked`` says whether any of their values is infinite or in doubt.
    """

    def __init__(
        self, solver: ExcursionSolver, targets: Sequence[Walker], p_r: np.ndarray, request: Request
    ) -> None:
        """Solve the excursions that a search with a finite mean can take."""
        self._targets, self._p_r, self._request = targets, p_r, request
        self._infinite, self._infinite_cost = _infinite_cells(solver, targets, p_r, request.costs)
        walker = targets[0]
        self.opening, wanted = None, ~self._infinite
        if walker.starts_away:
            self.opening = solver.excursions(targets, walker.start, p_r, request, wanted)
            self._is_reset = (self.opening.reset[..., 0, 0] != 0) | self.opening.unsure
            for row, column in np.argwhere(wanted & (self.opening.reset[..., 0, 0] < FAINT)):
                if solver.may_be_reset(targets[column].but(p_r=p_r.item(row))):  # It underflowed.
                    self.opening.dropped[row, column] += FAINT
            wanted = wanted & (self._is_reset | (self.opening.dropped > 0))
        self.regular = solver.excursions(targets, walker.space.reset_site, p_r, request, wanted)
        self.is_marked = False
        for one in filter(None, (self.regular, self.opening)):
            # However small its sum so far, such a cost overtakes any probability in the end.
            if request.costs.form == OWN:
                one.unsettled[...] |= request.costs.accelerates & ~one.finite
            # Resets that are few beside those that were followed change no digit.
            is_few = one.dropped <= request.tolerance * one.reset[..., 0, 0]
            one.dropped[is_few | (one is self.regular and walker.instant_resets)] = 0
            self.is_marked |= _any(one.unsure, one.infinite, one.unsettled, one.dropped)

    def outcomes(self, walker: Walker) -> tuple[Outcomes, Outcomes | None]:
        """Return the regular and the opening excursions, in the form that `renewal` takes."""
        return Outcomes.of(self.regular, walker), self.opening and Outcomes.of(self.opening, walker)

    def marked(self, mark: str, orders: int = 2) -> np.ndarray:
        """Return where an excursion of the search has that mark. Higher orders inherit it."""
        marks = getattr(self.regular, mark)
        if self.opening is not None:
            marks = (marks.T & self._is_reset.T).T | getattr(self.opening, mark)
        return marks if marks.ndim == 2 else np.logical_or.accumulate(marks, -2)[..., :orders, :]

    @np.errstate(all="ignore")
    def rests_on_dropped(self, searches: SearchMoments) -> np.ndarray:
        """Return which values the dropped probability could change, by (mean or std, quantity).

        At worst all of it ends in a reset, which a whole search from the reset site follows.
        """
        walker, regular = self._targets[0], self.regular
        after = renewal.searches(Outcomes.of(regular, walker), None)
        named(after.mean).time[...] += walker.reset_time + walker.return_time * _FARTHEST_RETURN
        moments = np.stack([after.mean, np.hypot(after.mean, after.std)], -2)
        moments[regular.unsure] = np.inf
        named(moments).cost[(regular.infinite | regular.unsettled)[..., :2, :]] = np.inf
        # Of a search from the reset site, the renewal layer leaves out nothing but the delays.
        per_search = np.where(regular.dropped > 0, regular.dropped / regular.hit, 0)
        dropped = np.zeros(after.mean.shape)
        named(dropped).time[...] = per_search
        if self.opening is not None:
            dropped *= self.opening.reset[..., 0, :1]
            dropped += self.opening.dropped[..., None]
        tolerance = self._request.tolerance
        change = np.stack([dropped / tolerance, np.sqrt(dropped / tolerance)], -2)
        values = np.stack([searches.mean, searches.std], -2)
        rests = (change > 0) & ~(change * moments <= values + _AS_GOOD_AS_ZERO)
        named(rests).missed[...] = False
        return rests

    def solution(self, searches: SearchMoments, uncertain: np.ndarray | bool = False) -> Solution:
        """Return the values and statuses. Those that are ``uncertain`` become NaN."""
        p_r, costs, infinite = self._p_r[:, None], self._request.costs, self._infinite
        mean, std, cancelled, found = searches
        status = np.full(infinite.shape, Status.OK.value, np.uint8)
        is_extreme = costs.form == POWER and 2 * max(costs.betas, default=0) > MAX_EXPONENT
        is_extreme |= min(filter(None, self._p_r.tolist()), default=1) < _SMALLEST_P_R
        is_doubtful = is_extreme or self.is_marked
        if not (is_doubtful or _any(infinite, cancelled, ~np.isfinite(mean + std))):
            return Solution(mean, std, found, status)

        values, start = np.stack([mean, std], -2), self._targets[0].start
        computed = (p_r > 0) & ~np.array([target.ends_on(start) for target in self._targets])
        # The values of an inaccurate cell stay only where they are still good to 9 digits.
        unsure = np.zeros(values.shape, bool)
        unsure[..., _STD, :] = cancelled
        unsure[(computed & (p_r < _SMALLEST_P_R)) | self.marked("unsure")] = True
        if costs.form == POWER:
            too_steep = 2 * np.array(costs.betas) > MAX_EXPONENT
            named(unsure).cost[...] |= computed[..., None, None] & too_steep
        endless = np.zeros(values.shape, bool)
        named(endless).cost[...] = self.marked("infinite")
        unsettled = np.zeros(values.shape, bool)
        named(unsettled).cost[...] = self.marked("unsettled")
        unsettled[self.marked("unsure")] = True
        unsure = (unsure | unsettled | uncertain) & ~endless

        status[unsure.any((2, 3))] = Status.INACCURATE.value
        status[~(np.isfinite(values) | endless | unsettled).all((2, 3))] = Status.OVERFLOW.value
        status[infinite] = Status.INFINITE.value
        values[unsure | ~np.isfinite(values)] = np.nan
        values[endless] = np.inf
        values[infinite] = self._infinite_cost[infinite, None, None]
        named(values).time[infinite] = np.inf
        named(values).missed[infinite] = np.nan
        mean, std = values[..., _MEAN, :], values[..., _STD, :]
        return Solution(mean, std, np.where(np.isnan(named(mean).missed), np.nan, found), status)
