"""Simulate searches at a point of a cell's curve, and keep their sums and sums of products."""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.registry import fate
from dsr_dask._exact.solver import Fate
from dsr_dask._model import quantities
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.quantities import named
from dsr_dask._optimum.goal import Goal
from dsr_dask._simulation.registry import simulator_of
from dsr_dask._simulation.searches import Searches
from dsr_dask._simulation.simulator import OverBudget


class Products:
    """A reducer that keeps the sum of each quantity, and of the product of each two."""

    def __init__(self, betas: int) -> None:
        count = quantities.count(betas)
        self.sums, self.products = np.zeros(count), np.zeros((count, count))

    def add(self, searches: Searches) -> None:
        """Add the searches to the sums."""
        values = np.zeros((len(self.sums), len(searches.rows)))
        for name, column in named(values, -2)._asdict().items():
            if name in (searches.rows.dtype.names or ()):
                column[...] = searches.rows[name].T
        self.sums += values.sum(1)
        # Not by BLAS, whose rounding depends on its number of threads.
        self.products += np.einsum("in,jn->ij", values, values)


class Batch(NamedTuple):
    """A batch of searches to simulate at one point."""

    point: int
    process: RealSpaceProcess
    purpose: str
    number: int
    size: int
    max_steps: int
    expected_steps: float
    # The call's own max_steps, if that is what limits this batch.
    budget: int = 0


class Outcome(NamedTuple):
    """What became of a batch."""

    steps: int
    # None if the batch passed its limit of steps, or if its mean is known to be infinite.
    reduced: Products | None
    is_infinite: bool = False


def simulate(batch: Batch, costs: Costs, seed: int) -> Outcome:
    """Simulate one batch. This is what a worker runs."""
    if fate(batch.process) is not Fate.FINITE:
        return Outcome(0, None, is_infinite=True)
    simulator = simulator_of(batch.process)(batch.process, costs, seed, batch.purpose)
    reduced = Products(len(costs.betas))
    try:
        steps = simulator.run_one(batch.number, batch.size, 0, batch.max_steps, reduced)
    except OverBudget:
        return Outcome(batch.max_steps, None)
    return Outcome(steps, reduced)


class Estimates(NamedTuple):
    """The means at some points, by quantity, and the covariances of those means."""

    u: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Estimates":
        """Return the estimates at some points of a record. A point that overran is infinite."""
        n = np.maximum(points["n"], 2)[:, None]
        mean = points["sums"] / n
        scatter = points["products"] / n[..., None] - mean[:, :, None] * mean[:, None, :]
        mean[points["overran_at"] > 0], scatter[points["overran_at"] > 0] = math.inf, 0
        return cls(points["u"], mean, scatter / (n[..., None] - 1))

    def _weighted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        used = weights != 0
        variance = np.einsum(
            "i,pij,j->p", weights[used], self.covariance[:, used][..., used], weights[used]
        )
        return (self.mean[:, used] * weights[used]).sum(1), np.sqrt(np.maximum(variance, 0))

    def objective(self, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """Return the objective at each point, and its standard error."""
        weights = np.zeros(self.mean.shape[1])
        named(weights).time[...], named(weights).cost[goal.priced] = 1, goal.cost_weight
        return self._weighted(weights)

    def cost(self, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """Return the priced cost at each point, and its standard error."""
        weights = np.zeros(self.mean.shape[1])
        named(weights).cost[goal.priced] = 1
        return self._weighted(weights)
