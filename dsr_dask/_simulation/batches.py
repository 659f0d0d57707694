"""The functions that workers run to simulate the batches of a sweep or of a sample."""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.process import Process
from dsr_dask._simulation.batch_sizes import batch_sizes_for
from dsr_dask._simulation.reducers import Tallies
from dsr_dask._simulation.registry import simulator_of
from dsr_dask._simulation.searches import Batches
from dsr_dask._simulation.simulator import OverBudget


class BatchRanges(NamedTuple):
    """For each of several cells, the batches from ``first`` to ``stop`` of its ``n`` searches."""

    # The cell's value along each of the family's axes.
    family: dict[str, np.ndarray]
    # The planned mean of a search's steps, which fixes the sizes of the batches.
    mean: np.ndarray
    n: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    def listed(self) -> Batches:
        """Return the same with an entry for each batch."""
        counts = self.stop - self.first
        family = {name: values.repeat(counts) for name, values in self.family.items()}
        mean, n, first = (values.repeat(counts) for values in (self.mean, self.n, self.first))
        earlier = np.arange(len(n)) - (counts.cumsum() - counts).repeat(counts)
        sizes, number = batch_sizes_for(mean), first + earlier
        end = np.minimum(sizes.start(number + 1), n)
        return Batches(family, number, end - sizes.start(number), end * mean, earlier > 0)


class Family(NamedTuple):
    """The cells of some `BatchRanges` from ``head`` on, which are the family of ``process``."""

    head: int
    process: Process
    costs: Costs


def tally_batches(
    families: list[Family], ranges: BatchRanges, seed: int, max_steps: int
) -> Tallies:
    """Simulate the batches, family by family, and return the tally of each."""
    batches, parts = ranges.listed(), []
    starts = np.flatnonzero(~batches.follows)[[family.head for family in families]].tolist()
    for (_, process, costs), start, end in zip(families, starts, [*starts[1:], None], strict=True):
        simulator = simulator_of(process)(process, costs, seed)
        parts.append(simulator.tallies(batches.part(slice(start, end)), max_steps))
    return Tallies(*map(np.concatenate, zip(*parts, strict=True)))


def batch_rows(
    process: Process, costs: Costs, seed: int, max_steps: int, mean: float, n: int, batch: int
) -> np.ndarray | None:
    """Return one batch of the ``n`` searches of a sweep's cell, or None if it passes the budget."""
    start, end = np.minimum(batch_sizes_for(mean).start(np.array([batch, batch + 1])), n).tolist()
    simulator = simulator_of(process)(process, costs, seed)
    try:
        return simulator.rows(batch, end - start, end * mean, max_steps)
    except OverBudget:
        return None
