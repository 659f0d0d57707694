"""Plan a cell that the solver cannot treat, by a short trial."""

import itertools
import math
from functools import partial

import numpy as np

from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import COSTS, TIME
from dsr_dask._simulation.renewal.walker_simulator import OverBudget, Sampler
from dsr_dask._simulation.tally import Tally

_PILOT_TRAJECTORIES = _PILOT_TAIL_EVENTS = 64
_PILOT_ERROR = 0.1
# If so few trajectories take this part of the budget, it will not hold enough for an error bar.
_SCOUTS, _SCOUTS_SHARE = 4, 16
_TRIAL_STEPS, _LARGEST_TRIAL = 2**18, 1024


def pilot(cell: Walker, seed: int, max_steps: int) -> tuple[float, float]:
    """A cautious mean and spread from trajectories that are then thrown away; NaN if too long."""
    if cell.ends_on(cell.start):
        return 0.0, 0.0
    sampler = partial(Sampler, cell.with_instant_resets(), Costs((0.0,)), seed)
    is_plain_line = cell.on_open_line or cell.off_lattice
    drift = max((2 * cell.p - 1) * (1 if cell.x_T > cell.x_0 else -1), 0) if is_plain_line else 0
    if cell.off_lattice:  # Every such cell has a pilot, so a hopeless one must not take long.
        try:
            sampler("scouts").tally(0, _SCOUTS, 0, max_steps // _SCOUTS_SHARE + 2**20)
        except OverBudget:
            return math.nan, math.nan
    tally = Tally(0, 0, np.zeros((3, 4)))
    for batch in itertools.count():
        count, left = max(tally.n, _PILOT_TRAJECTORIES), max_steps - tally.steps
        try:
            tally += sampler("pilot").tally(batch, count, max(2 * tally.steps, 2**19), left)
        except OverBudget:
            return math.nan, math.nan
        # Only resets or a drift end the long tail, and a sample that saw neither act has missed it.
        resets = tally.n * tally.moments[COSTS, 0].sum()
        if max(resets, tally.steps * drift**2) >= _PILOT_TAIL_EVENTS:
            break
        # Walls end it too. While the tail is missed, its longest walk carries the sample.
        settled = tally.moments[TIME, 1] <= (_PILOT_ERROR * tally.steps) ** 2
        if (
            (cell.has_walls or cell.network or cell.p != 0.5)
            and not is_plain_line
            and settled
            and batch
        ):
            break
    mean, variance = tally.steps / tally.n, tally.moments[TIME, 1] / tally.n
    return 2 * mean, 2 * max(mean, math.sqrt(variance))


def trial(cell: Walker, betas: tuple[float, ...], seed: int, most_jumps: float) -> Tally | None:
    """Return the tally of a few searches, or None if their mean passes ``most_jumps`` jumps."""
    count = int(np.clip(_TRIAL_STEPS / most_jumps, _PILOT_TRAJECTORIES, _LARGEST_TRIAL))
    sampler = Sampler(cell.with_instant_resets(), Costs(betas), seed, "trial")
    try:
        return sampler.tally(0, count, 2**19, math.ceil(count * most_jumps))
    except (OverBudget, ValueError):  # A walker that leaves its rule's table has gone far too.
        return None
