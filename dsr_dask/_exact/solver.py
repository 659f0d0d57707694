"""The moments of the first-passage time and the costs, and which of them can be vouched for."""

from typing import NamedTuple

import numpy as np

from dsr_dask._exact import line, renewal
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.tail_powers import MAX_EXPONENT
from dsr_dask._model.cell import Cell
from dsr_dask._model.costs import POWER, Costs
from dsr_dask._model.quantities import COSTS, TIME, Moment
from dsr_dask._model.reach import Fate, cost_if_infinite, fate
from dsr_dask._model.status import Status

_SMALLEST_P_R = 1e-250
# The variance at one site is a difference of numbers near 1. Below this it has under 9 digits.
_SMALLEST_VARIANCE_PER_SITE = 5e-7


class Solution(NamedTuple):
    """``mean`` and ``std`` run over (p_r, x_T, quantity)."""

    mean: np.ndarray
    std: np.ndarray
    status: np.ndarray


class Outlook(NamedTuple):
    """What a simulation is to expect. Each array runs over (p_r, x_T) first."""

    # With instant resets, so that the time is the number of jumps.
    jumps: Solution
    # By quantity: (skew, excess kurtosis, skew of the squared deviation).
    shape: np.ndarray
    # By quantity: a `Moment` for the mean and one for the spread.
    moments: np.ndarray


def solve_block(cell: Cell, p_r: np.ndarray, x_T: np.ndarray, costs: Costs) -> Solution:
    """``cell`` at every pair of p_r and x_T. Its bits do not depend on the others in the block."""
    with np.errstate(all="ignore"):
        block = _Block(cell, p_r, x_T, Request(costs, distance_order=2 * bool(cell.return_time)))
        return block.solution(cell)


def look_ahead(cell: Cell, p_r: np.ndarray, x_T: np.ndarray, costs: Costs) -> Outlook:
    with np.errstate(all="ignore"):
        request = Request(costs, 4, 4 * bool(cell.return_time), 6, rough=True)
        block = _Block(cell, p_r, x_T, request)
        found = renewal.searches(block.home, block.opening, cell)
        shape = renewal.shapes(block.home, block.opening, cell, found)
        jumps = block.solution(cell.with_instant_resets())
    moments = np.full((*found.mean.shape, 2), Moment.FINITE, np.uint8)
    moments[found.std == 0] = Moment.CONSTANT
    if costs.may_diverge:
        moments[..., COSTS, :][block.marked("unsettled").swapaxes(-1, -2)] = Moment.UNSETTLED
    moments[..., COSTS, :][block.marked("infinite").swapaxes(-1, -2)] = Moment.INFINITE
    unsure = block.marked("unsure")
    moments[unsure] = Moment.UNKNOWN
    moments[unsure & costs.may_diverge, COSTS] = Moment.UNSETTLED
    # Where a higher moment is infinite or unknown, no number of trajectories is sure to do.
    wild = (block.marked("infinite", 6) | block.marked("unsettled", 6))[..., [2, 3, 5], :]
    shape[..., COSTS, :][wild.swapaxes(-1, -2)] = np.inf
    return Outlook(jumps, shape, moments)


class _Block:
    def __init__(self, cell: Cell, p_r: np.ndarray, x_T: np.ndarray, request: Request) -> None:
        self._p_r, self._x_T, self._request = p_r, x_T, request
        shape = len(p_r), len(x_T)
        self._infinite, self._infinite_cost = np.zeros(shape, bool), np.zeros(shape)
        for rows, typical in ((p_r == 0, 0), (p_r == 1, 1), ((p_r > 0) & (p_r < 1), 0.5)):
            for column, target in enumerate(x_T.tolist() if rows.any() else ()):
                if (outcome := fate(cell.but(p_r=typical, x_T=target))) is not Fate.FINITE:
                    self._infinite[rows, column] = True
                    self._infinite_cost[rows, column] = cost_if_infinite(outcome, request.costs)
        self.home = self._excursions(cell, 0)
        self.opening = self._excursions(cell, cell.x_0) if cell.x_0 else None

    def _excursions(self, cell: Cell, start: int) -> Excursions:
        rows, columns = ~self._infinite.all(axis=1), ~self._infinite.all(axis=0)
        found = Excursions.zeros((len(self._p_r), len(self._x_T)), self._request)
        if rows.any():
            part = line.excursions(cell, start, self._p_r[rows], self._x_T[columns], self._request)
            found.put(np.ix_(rows, columns), part)
        return found

    def marked(self, mark: str, orders: int = 2) -> np.ndarray:
        """Where an excursion that the search may take has that mark. Higher orders inherit it."""
        marks = getattr(self.home, mark)
        if self.opening is not None:
            goes_home = self.opening.reset[..., 0, 0] != 0
            marks = (marks.T & goes_home.T).T | getattr(self.opening, mark)
        return marks if marks.ndim == 2 else np.logical_or.accumulate(marks, -2)[..., :orders, :]

    def solution(self, cell: Cell) -> Solution:
        p_r, costs, infinite = self._p_r[:, None], self._request.costs, self._infinite
        mean, std, cancelled = renewal.searches(self.home, self.opening, cell)
        values = np.stack([mean, std], -2)
        distances = np.abs(self._x_T - cell.x_0)
        computed = (p_r > 0) & (distances > 0)

        # The values of an inaccurate cell stay only where they are still good to 9 digits.
        unsure = np.zeros(values.shape, bool)
        unsure[..., 1, :] = cancelled
        if line.uses_matrices(cell.machine):
            steady = (std[..., TIME] ** 2 < _SMALLEST_VARIANCE_PER_SITE * distances) & computed
            can_turn = np.where(self._x_T > cell.x_0, 1 - cell.p, cell.p) > 0
            # An opening that is always reset at one age has no spread, exactly.
            unsure[..., 1, TIME] |= steady & can_turn & ((std[..., TIME] > 0) | (cell.x_0 == 0))
        unsure[(computed & (p_r < _SMALLEST_P_R)) | self.marked("unsure")] = True
        if costs.form == POWER:
            unsure[..., COSTS] |= computed[..., None, None] & (
                2 * np.array(costs.betas) > MAX_EXPONENT
            )
        endless = np.zeros(values.shape, bool)
        endless[..., COSTS] = self.marked("infinite")
        unsettled = np.zeros(values.shape, bool)
        unsettled[..., COSTS] = self.marked("unsettled")
        unsettled[self.marked("unsure")] = True
        unsure = (unsure | unsettled) & ~endless

        status = np.full(infinite.shape, Status.OK, np.uint8)
        status[unsure.any((2, 3))] = Status.INACCURATE
        status[~(np.isfinite(values) | endless | unsettled).all((2, 3))] = Status.OVERFLOW
        status[infinite] = Status.INFINITE
        values[unsure | ~np.isfinite(values)] = np.nan
        values[endless] = np.inf
        values[infinite] = self._infinite_cost[infinite, None, None]
        values[infinite, :, TIME] = np.inf
        return Solution(values[..., 0, :], values[..., 1, :], status)
