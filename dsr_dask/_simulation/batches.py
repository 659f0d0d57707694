"""The bodies of the tasks that sample cells."""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.batch_sizes import ladder_for
from dsr_dask._simulation.renewal.walker_simulator import OverBudget, Sampler, Schedule
from dsr_dask._simulation.tally import Tallies


class Shares(NamedTuple):
    """For each of several cells: the batches ``first`` to ``stop`` of its ``n`` trajectories."""

    p_r: np.ndarray
    x_T: np.ndarray
    mean: np.ndarray
    n: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    def schedule(self) -> Schedule:
        sizes = self.stop - self.first
        p_r, x_T, mean, n, first, _ = (values.repeat(sizes) for values in self)
        earlier = np.arange(len(n)) - (sizes.cumsum() - sizes).repeat(sizes)
        ladder, number = ladder_for(mean), first + earlier
        end = np.minimum(ladder.start(number + 1), n)
        return Schedule(p_r, x_T, number, end - ladder.start(number), end * mean, earlier > 0)


class Family(NamedTuple):
    """The cells of some `Shares` from ``head`` on are this one, but for their p_r and x_T."""

    head: int
    cell: Walker
    costs: Costs


def tally_batches(families: list[Family], shares: Shares, seed: int, max_steps: int) -> Tallies:
    schedule, parts = shares.schedule(), []
    starts = np.flatnonzero(~schedule.follows)[[family.head for family in families]].tolist()
    for (_, cell, costs), start, end in zip(families, starts, [*starts[1:], None], strict=True):
        own = Schedule(*(values[start:end] for values in schedule))
        parts.append(Sampler(cell, costs, seed).tallies(own, max_steps))
    return Tallies(*map(np.concatenate, zip(*parts, strict=True)))


def batch_trajectories(
    cell: Walker, costs: Costs, seed: int, max_steps: int, mean: float, n: int, batch: int
) -> np.ndarray | None:
    """None if they pass the budget."""
    start, end = np.minimum(ladder_for(mean).start(np.array([batch, batch + 1])), n).tolist()
    try:
        return Sampler(cell, costs, seed).trajectories(batch, end - start, end * mean, max_steps)
    except OverBudget:
        return None
