"""What is minimised, and over which p_r."""

import math
from typing import Any, NamedTuple

from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid


class Region(NamedTuple):
    """A range of p_r that holds the global optimum, and a p_r at which to sample it."""

    low: float = 0.0
    start: float = 0.5
    high: float = 1.0


class Goal(NamedTuple):
    costs: Costs
    cost_beta: float
    cost_weight: float
    max_cost: float
    absorbs: bool

    @classmethod
    def of(cls, grid: Grid, index: int, arguments: dict[str, Any]) -> "Goal":
        """Return the goal of the cell at a flat index, for a call with those arguments."""
        process = grid.process(index)
        weight, limit = (grid.axes.at(name, index) for name in ("cost_weight", "max_cost"))
        costs, cost_beta = grid.costs.at(process), arguments["cost_beta"]
        return cls(costs, cost_beta, float(weight), float(limit), process.can_miss)

    @property
    def betas(self) -> tuple[float, ...]:
        return self.costs.betas

    @property
    def priced(self) -> int:
        """Where ``cost_beta`` stands in ``betas``."""
        return self.betas.index(self.cost_beta)

    @property
    def constrained(self) -> bool:
        return self.max_cost < math.inf

    @property
    def uses_cost(self) -> bool:
        return self.constrained or self.cost_weight > 0

    def objective(self, time: Any, cost: Any) -> Any:
        return time + self.cost_weight * cost if self.cost_weight else time
