"""The distributions on the infinite line, where no finite chain has to be built."""

import numpy as np

from dsr_dask._exact.distributions import line_survival
from dsr_dask._exact.distributions.interface import Distributions, Flow, at_time_zero
from dsr_dask._exact.distributions.line_propagation import follow
from dsr_dask._exact.distributions.line_stationary import MatrixStationary
from dsr_dask._exact.distributions.timer_stationary import TimerStationary
from dsr_dask._exact.finiteness.on_line import can_get_lost, period
from dsr_dask._model.processes.on_line import LineWalker, Walk
from dsr_dask._model.spaces.space import Site


class LineDistributions(Distributions[LineWalker]):
    """Uses matrices over the rule's states if they are few. Otherwise the rule must be a timer."""

    needs_extent = True

    def excursion(self, start: Site, times: int) -> Flow:
        return follow(self.walker, start[0], at_time_zero(times + 1), renewing=False)

    def from_reset_site(self, source: np.ndarray) -> tuple[np.ndarray, float]:
        """Follow all excursions at once, unless a timer needs the time to be the walker's age."""
        if not self.walker.rule.is_small:
            return super().from_reset_site(source)
        flow = follow(self.walker, 0, source, renewing=True, may_drop=True)
        return flow.hit, flow.walking[-1] + flow.back[-1]

    def first_passage(self, t_max: int) -> tuple[np.ndarray, np.ndarray]:
        """Read the survival from the walking mass, where no search ever waits for a reset."""
        walker = self.walker
        from_origin = not walker.starts_away and walker.x_T != 0
        if walker.rule.is_small and walker.instant_resets and from_origin:
            flow = follow(walker, 0, at_time_zero(t_max + 2), renewing=True, may_drop=True)
            return flow.hit, flow.walking
        return super().first_passage(t_max)

    def edges_to_follow(self, t_max: int) -> float:
        return 0

    def has_stationary(self) -> bool:
        p_r = self.walker.p_r
        walks = (Walk.facing(self.walker.rule, self.walker.p, side) for side in (1, -1))
        return p_r > 0 and not any(can_get_lost(walk, p_r == 1, 0, None) for walk in walks)

    def _solved(self) -> MatrixStationary | TimerStationary:
        return (MatrixStationary if self.walker.rule.is_small else TimerStationary)(self.walker)

    def stationary(self, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
        solved = self._solved()
        if self.walker.rule.gap and not solved.stays_on_table():
            return None
        return np.arange(-x_max, x_max + 1)[:, None], solved.probability(x_max)

    def stationary_extent(self) -> int:
        return self._solved().extent()

    def mean_excursion(self) -> float:
        rule = self.walker.rule
        return np.nan if rule.unsolvable or rule.gap else float(self._solved().mean_length)

    def excursion_survival(self, budget: float) -> tuple[np.ndarray, float]:
        return line_survival.survival_of(self.walker, budget)

    def weighted_visits(self, weights: np.ndarray, floor: float, work: float) -> np.ndarray | None:
        survival, visits, _ = line_survival.run(self.walker, 1, floor, weights, work)
        return visits if len(survival) == weights.shape[1] or survival[-1] == 0 else None

    def rule_width(self) -> int:
        return self.walker.rule.edge

    def period(self) -> int:
        return period(self.walker.course(0).walk, self.walker.p_r == 1)

    def mixes_ages(self) -> bool:
        return self.walker.p == 0.5
