"""What is minimised, and over which p_r."""

import math
from typing import Any, NamedTuple

from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import ABSORBING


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
    def of(cls, cell: Walker, costs: Costs, arguments: dict[str, Any]) -> "Goal":
        return cls(
            costs.at(cell),
            arguments["cost_beta"],
            cell.cost_weight,
            cell.max_cost,
            cell.space.boundary == ABSORBING,
        )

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
