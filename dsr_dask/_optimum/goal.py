"""What is minimised."""

import math
from typing import Any, NamedTuple


class Goal(NamedTuple):
    betas: tuple[float, ...]
    cost_beta: float
    cost_weight: float
    max_cost: float

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Goal":
        max_cost = math.inf if arguments["max_cost"] is None else arguments["max_cost"]
        return cls(
            tuple(arguments["beta"]), arguments["cost_beta"], arguments["cost_weight"], max_cost
        )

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
