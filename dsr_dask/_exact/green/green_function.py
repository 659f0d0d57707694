"""Excursions on an open lattice in 2D or 3D, for a rule that ignores the position.

A free walker's visits to the target are its first arrivals times its returns, which gives the
first arrivals. Its resets, less those that follow a first arrival, are the excursion's. One pass
serves every target. The errors are absolute, so each value is held against a bound on them.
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


def applies(cell: SiteWalker, start: Site) -> bool:
    walker = cell.jump_table
    if cell.d == 1 or cell.has_walls or (cell.rule.timer and cell.rule.memories > 1):
        return False
    small = walker.rule.memories <= decay_rates.MOST_MEMORIES and abs(start[0]) <= _FARTHEST_START
    if not (small and walker.rule.is_blind and decay_rates.has_rates(walker, cell.p_r)):
        return False
    return free_walker(cell).memories <= decay_rates.MOST_MEMORIES


def fill(
    found: Excursions, cell: SiteWalker, start: Site, targets: np.ndarray, request: Request
) -> None:
    """``found`` runs over the targets. Those that are not sure are left as they are."""
    origin, targets = np.array(start[: cell.d]), targets[:, : cell.d]
    # An opening that all but never hits is as good as one that never does, if more follows.
    first = first_arrivals(
        cell, targets - origin, np.asarray(targets.any(1) & origin.any()), request
    )
    orders = 1 + request.time_order
    free = free_walker(cell).reset_jets(orders)

    sure = np.flatnonzero(np.isfinite(first[:, 0, 0]) & (targets != origin).any(1))
    jets = first[sure].sum(2)
    found.hit[sure], jets = jets[:, 0], jets / jets[:, :1]
    found.elapsed[sure], found.about_elapsed[sure] = jets[:, 1], shifted(jets, -jets[:, 1], 1)
    for k in range(orders):
        found.reset[sure, k, 0] = free[k, 0] - np.einsum(
            "tjm,jm->t", first[sure, : k + 1], free[k::-1]
        )
    if not (request.costs.betas or request.distance_order):
        found.unsure[sure] = False
        return
    price_resets(found, cell, origin, targets, first, sure, request)
