"""The solver of lattices and networks, which picks the method that gives their excursions."""

import math
from collections.abc import Sequence

import numpy as np

from dsr_dask._exact.excursion_solver import ExcursionSolver
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.finiteness.on_sites import fate, may_be_reset, open_ways, refuse_if_never_reset
from dsr_dask._exact.green import green_function
from dsr_dask._exact.line.tail_costs import rates_of
from dsr_dask._exact.markov import decay_rates, truncation
from dsr_dask._exact.markov.chain import MOST_EDGES, most_edges
from dsr_dask._model.costs import EXPONENTIAL
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import ABSORBING, Site

_MOST_STATES, _FEW_EDGES = 8192, 5000


class MarkovSolver(ExcursionSolver[SiteWalker]):
    """Solves a lattice or a network: by its Green's function if it can, else as a finite chain."""

    fate = staticmethod(fate)
    may_be_reset = staticmethod(may_be_reset)
    refuse_if_undecided = staticmethod(refuse_if_never_reset)

    def unsolvable(self, process: SiteWalker) -> str:
        """Say what is too large at any p_r. A cell that turns out too slow gets a status."""
        rule = process.rule
        if rule.gap and rule.n_states > _MOST_STATES and not rule.timer:
            return str(rule.gap)
        if process.network:
            edges = most_edges(process.space, truncation.split_timer(process.but(p_r=1))[0], 0)
            if edges > MOST_EDGES:
                return (
                    f"the network's edges times its memory states are {edges:,.0f}, and the limit "
                    f"is {MOST_EDGES:,}"
                )
        return ""

    def seconds(self, targets: Sequence[SiteWalker]) -> tuple[float, float]:
        """Estimate the time for a block, and for each p_r in it."""
        walker = targets[0]
        if walker.d > 1 and not walker.has_walls and walker.rule.is_blind:
            return 0.0, 0.02 * 10 ** (walker.d - 2) + 1e-3 * len(targets)
        return 0.0, (0.05 if walker.network or walker.d > 1 else 0.003) * len(targets)

    def excursions(
        self,
        targets: Sequence[SiteWalker],
        start: Site,
        p_r: np.ndarray,
        request: Request,
        wanted: np.ndarray,
    ) -> Excursions:
        """Return the excursions from that site, at each p_r and for each target."""
        found = Excursions.zeros(wanted.shape, request)
        sites = np.array([walker.target for walker in targets])
        for row, rate in enumerate(p_r.tolist()):
            walkers = [walker.but(p_r=rate) for walker in targets]
            over = np.array([walker.ends_on(start) for walker in walkers])
            found.unsure[row] = todo = wanted[row] & ~over
            found.hit[row, over] = found.finite[row, over] = 1
            found.missed[row] = [walker.misses_on(start) for walker in walkers]
            found.found[row] -= found.missed[row]
            for column in np.flatnonzero(todo):
                _mark_divergence(found.part((row, column, ...)), walkers[column], start, request)
            if todo.any() and green_function.applies(walkers[0], start):
                part = found.part((row, todo))
                green_function.fill(part, walkers[0], start, sites[todo], request)
                found.put((row, todo), part)
            lacking = found.unsure[row] | (found.unsettled[row] & ~found.infinite[row]).any((1, 2))
            for column in np.flatnonzero(todo & lacking):
                truncation.fill(found.part((row, column, ...)), walkers[column], start, request)
        return found


def is_slow(walker: Walker) -> bool:
    """Say whether the solver gets slow as resets get rare."""
    if not isinstance(walker, SiteWalker) or (walker.d == 1 and walker.network is None):
        return False
    return most_edges(walker.space, walker.jump_table, math.inf) > _FEW_EDGES


def _mark_divergence(found: Excursions, walker: SiteWalker, start: Site, request: Request) -> None:
    """Mark the moments of the costs that are sure to be finite, or sure to be infinite."""
    ways = open_ways(walker, start)
    found.finite[...] = not (any(ways) and walker.p_r)
    if found.finite.all() or request.costs.form != EXPONENTIAL:
        return
    if decay_rates.has_rates(walker.jump_table, walker.p_r):
        rates = rates_of(request).reshape(request.cost_shape)
        finite_below, infinite_from = decay_rates.critical_rates(
            walker.jump_table, walker.p_r, ways
        )
        # A drift into an absorbing wall ends walks that the free rate counts.
        killed = walker.d > 1 and walker.space.boundary == ABSORBING and walker.p != 0.5
        found.finite[...] = rates < finite_below
        found.infinite[...] = False if killed else rates >= infinite_from
