"""The problem that an optimizer solves: what is minimised, and over which range of p_r."""

import math
from typing import Any, NamedTuple

from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid


class OptimumRange(NamedTuple):
    """A range of p_r that holds the global optimum, and a p_r at which to sample it."""

    low: float = 0.0
    start: float = 0.5
    high: float = 1.0


class Goal(NamedTuple):
    """The task of minimising time + ``cost_weight`` x cost, with a cost of at most ``max_cost``.

    That cost, the *priced* one, is the mean at ``cost_beta``. The other ``costs`` are only
    reported.
    """

    costs: Costs
    cost_beta: float
    cost_weight: float
    max_cost: float
    can_miss: bool

    @classmethod
    def of(cls, grid: Grid, index: int, arguments: dict[str, Any]) -> "Goal":
        """Return the goal of the cell at a flat index, for a call with those arguments."""
        process = grid.process(index)
        weight, limit = (grid.axes.at(name, index) for name in ("cost_weight", "max_cost"))
        costs, cost_beta = grid.costs.at(process), arguments["cost_beta"]
        return cls(costs, cost_beta, float(weight), float(limit), process.can_miss)

    @property
    def betas(self) -> tuple[float, ...]:
        """Return the exponents of all the costs."""
        return self.costs.betas

    @property
    def priced(self) -> int:
        """Return the index of ``cost_beta`` in ``betas``."""
        return self.betas.index(self.cost_beta)

    @property
    def constrained(self) -> bool:
        """Say whether the priced cost has a limit."""
        return self.max_cost < math.inf

    @property
    def uses_cost(self) -> bool:
        """Say whether the optimum depends on the priced cost."""
        return self.constrained or self.cost_weight > 0

    def objective(self, time: Any, cost: Any) -> Any:
        """Return time + cost_weight x cost. With no weight, even an infinite cost is ignored."""
        return time + self.cost_weight * cost if self.cost_weight else time
