"""The seam: what a space tells the renewal layer about one excursion.

An excursion runs from its start, with a fresh memory, to a reset or to the target.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.costs import Costs


class Request(NamedTuple):
    costs: Costs
    # The highest moments wanted: of the time t, of a reset's distance d jointly with t, of a cost.
    time_order: int = 2
    distance_order: int = 0
    cost_order: int = 2
    # Whether a few digits of the costs are enough.
    rough: bool = False

    @property
    def cost_shape(self) -> tuple[int, int]:
        return self.cost_order, len(self.costs.betas)


class Excursions(NamedTuple):
    """Every array runs over (p_r, target) first."""

    hit: np.ndarray
    # Given a hit: the mean time, and [k] = E[(t - that)^k] / k!.
    elapsed: np.ndarray
    about_elapsed: np.ndarray
    # [a, b] = E[t^a d^b; reset] / a!
    reset: np.ndarray
    # [k - 1, beta] = E[cost^k; reset], and whether that is infinite, or could not be summed.
    cost: np.ndarray
    infinite: np.ndarray
    unsettled: np.ndarray
    # Whether all the values are in doubt.
    unsure: np.ndarray

    @classmethod
    def zeros(cls, shape: tuple[int, int], request: Request) -> "Excursions":
        orders, costs = 1 + request.time_order, (*shape, *request.cost_shape)
        return cls(
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((*shape, orders)) + (np.arange(orders) == 0),
            np.zeros((*shape, orders, 1 + request.distance_order)),
            np.zeros(costs),
            np.zeros(costs, bool),
            np.zeros(costs, bool),
            np.zeros(shape, bool),
        )

    def part(self, where: Any) -> "Excursions":
        return Excursions(*(values[where] for values in self))

    def put(self, where: Any, other: "Excursions") -> None:
        for values, new in zip(self, other, strict=True):
            values[where] = new
