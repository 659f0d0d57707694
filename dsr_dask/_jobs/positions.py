"""These jobs find a stationary distribution, exactly or by simulation. Cells go by flat index."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from dsr_dask._exact.distributions.relaxation import Plan
from dsr_dask._exact.registry import solver_of
from dsr_dask._execution.job import Job, Piece
from dsr_dask._execution.simple_job import SimpleJob, fail_now
from dsr_dask._jobs.blocks import task_name
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.stopping_times import WALKERS_PER_BATCH
from dsr_dask._simulation.single_steps.positions import final_positions

_SECONDS_PER_STEP = 2e-9
_MOST_SECONDS_PER_CELL = 1.0


def job_for_each_cell(
    cells: Mapping[int, Walker], function: Callable[..., Any], into: Any, *args: Any
) -> Job:
    """Return the job that sets `into[index] = function(walker, *args)` for each cell."""
    return SimpleJob(
        Piece(
            task_name("stationary", walker),
            function,
            (walker, *args),
            min(2 * sum(solver_of(walker).seconds([walker])), _MOST_SECONDS_PER_CELL),
            partial(into.__setitem__, index),
            fail_now,
        )
        for index, walker in cells.items()
    )


def counting(
    cells: dict[int, Walker],
    plans: dict[int, Plan],
    into: dict[int, Counter[tuple]],
    n: int,
    seed: int,
) -> Job:
    """Return the job that adds to `into[index]` how many of `n` walkers stop on each site."""
    seconds = {i: plan.stops.mean_steps * _SECONDS_PER_STEP for i, plan in plans.items()}

    def keep(index: int, result: tuple[np.ndarray, np.ndarray]) -> None:
        sites, counts = result
        into[index].update(dict(zip(map(tuple, sites.tolist()), counts.tolist(), strict=True)))

    def pieces() -> Iterator[Piece]:
        for index, walker in cells.items():
            name, kept = task_name("stationary", walker), partial(keep, index)
            for batch, start in enumerate(range(0, n, WALKERS_PER_BATCH)):
                count = min(WALKERS_PER_BATCH, n - start)
                args = walker, seed, batch, count, plans[index].stops
                yield Piece(name, final_positions, args, count * seconds[index], kept, fail_now)

    return SimpleJob(pieces(), n * sum(seconds.values()))
