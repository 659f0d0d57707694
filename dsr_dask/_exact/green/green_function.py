"""Excursions on the infinite lattice in 2D or 3D, for a rule that ignores the position.

A free walker's visits to the target are its first arrivals times its returns, which gives the first
arrivals. Its resets, less those that follow a first arrival, are the excursion's. One pass serves
every target. The errors are absolute, so each value is held against a bound on them.
"""

import numpy as np

from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.green.arrivals import first_arrivals
from dsr_dask._exact.green.free_walker import free_walker
from dsr_dask._exact.green.resets import price_resets
from dsr_dask._exact.markov import decay_rates
from dsr_dask._exact.taylor import shifted
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.spaces.space import Site

_FARTHEST_START = 1000


def applies(walker: SiteWalker, start: Site) -> bool:
    """Say whether this method can treat the walker's excursions from ``start``."""
    walk = walker.jump_table
    if walker.d == 1 or walker.has_walls or (walker.rule.timer and walker.rule.n_states > 1):
        return False
    small = walk.rule.n_states <= decay_rates.MOST_STATES and abs(start[0]) <= _FARTHEST_START
    if not (small and walk.rule.is_blind and decay_rates.has_rates(walk, walker.p_r)):
        return False
    return free_walker(walker).states <= decay_rates.MOST_STATES


def fill(
    found: Excursions, walker: SiteWalker, start: Site, targets: np.ndarray, request: Request
) -> None:
    """Write the excursions to each target into ``found``. Those in doubt are left as they are."""
    origin, targets = np.array(start[: walker.d]), targets[:, : walker.d]
    # An opening that all but never hits is as good as one that never does, if more follows.
    lenient = np.asarray(targets.any(1) & origin.any())
    first = first_arrivals(walker, targets - origin, lenient, request)
    orders = 1 + request.time_order
    free = free_walker(walker).reset_moments(orders)

    sure = np.flatnonzero(np.isfinite(first[:, 0, 0]) & (targets != origin).any(1))
    series = first[sure].sum(2)
    found.hit[sure], series = series[:, 0], series / series[:, :1]
    found.elapsed[sure], found.about_elapsed[sure] = series[:, 1], shifted(series, -series[:, 1], 1)
    for k in range(orders):
        after_arrival = np.einsum("tjm,jm->t", first[sure, : k + 1], free[k::-1])
        found.reset[sure, k, 0] = free[k, 0] - after_arrival
    found.unsure[sure] = False
    if request.costs.betas or request.distance_order:
        price_resets(found, walker, origin, targets, first, sure, request)
