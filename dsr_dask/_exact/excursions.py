"""The moments of one excursion, which every method computes and `renewal` builds on.

An excursion runs from its start, with the rule in its initial state, to a reset or to the end of
the search. E[Y; reset] is the mean of Y over all excursions, counting 0 for one that is not reset.
"""

from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.costs import Costs


class Request(NamedTuple):
    """The costs and the moments that a method is asked for."""

    costs: Costs
    # The highest moments wanted: of the time t, of a reset's distance d jointly with t, of a cost.
    time_order: int = 2
    distance_order: int = 0
    cost_order: int = 2
    # Whether a few digits of the costs are enough.
    rough: bool = False

    @property
    def cost_shape(self) -> tuple[int, int]:
        """The shape of one cell's cost moments, which run over (order - 1, beta)."""
        return self.cost_order, len(self.costs.betas)

    @property
    def tolerance(self) -> float:
        """The fraction of a cost, or of the probability of a reset, that may be left out."""
        return 0.1 if self.rough else 1e-9


class Excursions(NamedTuple):
    """The moments of one excursion in each cell. Every array runs over (p_r, target) first."""

    # The probability that the excursion ends the search.
    hit: np.ndarray
    # Given that it does: the probabilities of ending on the target and on a wall.
    found: np.ndarray
    missed: np.ndarray
    # Given that it does: the mean time, and [k] = E[(t - elapsed)^k] / k!.
    elapsed: np.ndarray
    about_elapsed: np.ndarray
    # The least variance of that time that rounding leaves with 9 digits.
    noise: np.ndarray
    # [a, b] = E[t^a d^b; reset] / a!
    reset: np.ndarray
    # [k - 1, beta] = E[cost^k; reset], and whether that is surely finite, is infinite, or could
    # not be summed.
    cost: np.ndarray
    finite: np.ndarray
    infinite: np.ndarray
    unsettled: np.ndarray
    # Whether all the values are in doubt.
    unsure: np.ndarray
    # The probability that was not followed to its end, and so may be that of further resets.
    dropped: np.ndarray

    @classmethod
    def of(
        cls,
        hit: np.ndarray,
        elapsed: np.ndarray,
        about_elapsed: np.ndarray,
        reset: np.ndarray,
        cost: np.ndarray,
    ) -> "Excursions":
        """Return excursions with these moments that meet no wall and have no value in doubt."""
        missed, noise = np.zeros(hit.shape), np.zeros(hit.shape)
        marks = np.zeros(cost.shape, bool), np.zeros(cost.shape, bool), np.zeros(cost.shape, bool)
        unsure, dropped = np.zeros(hit.shape, bool), np.zeros(hit.shape)
        on_hit = hit, missed + 1.0, missed, elapsed, about_elapsed, noise
        return cls(*on_hit, reset, cost, *marks, unsure, dropped)

    @classmethod
    def zeros(cls, shape: tuple[int, int], request: Request) -> "Excursions":
        """Return excursions of probability 0, for a method to fill in."""
        orders = 1 + request.time_order
        return cls.of(
            hit=np.zeros(shape),
            elapsed=np.zeros(shape),
            about_elapsed=np.zeros((*shape, orders)) + (np.arange(orders) == 0),
            reset=np.zeros((*shape, orders, 1 + request.distance_order)),
            cost=np.zeros((*shape, *request.cost_shape)),
        )

    @property
    def unproven(self) -> np.ndarray:
        """The costs that are not known to be finite."""
        return (self.unsettled | self.unsure[..., None, None]) & ~self.finite

    def part(self, where: Any) -> "Excursions":
        """Return the cells at an index. For a slice, the arrays are views."""
        return Excursions(*(values[where] for values in self))

    def put(self, where: Any, other: "Excursions") -> None:
        """Overwrite the cells at an index with those of ``other``."""
        for values, new in zip(self, other, strict=True):
            values[where] = new
