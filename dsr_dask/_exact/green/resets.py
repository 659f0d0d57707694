"""Where an excursion on an infinite lattice is reset, and what that costs.

Its resets are those of a free walker from the start, less those of one that sets out from the
target at the first arrival. They are summed by key, which here is the squared distance.
"""

import math

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.far_costs import far_cost
from dsr_dask._exact.green import fourier
from dsr_dask._exact.green.free_walker import free_walker
from dsr_dask._exact.green.periodic_grid import NOISE, TOLERANCE, grid_for
from dsr_dask._exact.line.tail_costs import prices
from dsr_dask._exact.markov import decay_rates
from dsr_dask._model.costs import OWN
from dsr_dask._model.processes.on_sites import SiteWalker

# For an exact and for a rough answer: the decay lengths on each side of the grids to try in turn.
_RESET_DEPTHS = (34, 52), (7,)
# A rough answer takes the resets beyond so many decay lengths to fall off exponentially.
_ROUGH_TAIL = 5


@kernel
def _by_key(density: np.ndarray, weights: np.ndarray, squares: tuple, into: np.ndarray) -> None:
    """Add the weighted sum over ``density[memory, x, y, z]`` at each site's squared distance."""
    row = np.empty(density.shape[3])
    for x in range(density.shape[1]):
        for y in range(density.shape[2]):
            row[:] = 0.0
            for memory in range(weights.size):
                for z in range(row.size if weights[memory] != 0 else 0):
                    row[z] += weights[memory] * density[memory, x, y, z]
            base = squares[0][x] + squares[1][y]
            for z in range(row.size):
                into[np.uint64(base + squares[2][z])] += row[z]


class _Resets:
    """Where a free walker's resets land, from each state, with a bound on the error."""

    def __init__(
        self, walker: SiteWalker, shape: tuple[int, ...], below: np.ndarray, orders: int
    ) -> None:
        """Sum the resets on a grid of that shape, which reaches so far ``below`` 0 on each axis."""
        no_targets = np.empty((0, walker.d))
        density = fourier.on_grid(free_walker(walker), shape, no_targets, 0, orders)[2]
        self._offsets = [(np.arange(n) + b) % n - b for n, b in zip(shape, below, strict=True)]
        self.length = decay_rates.decay_lengths(walker.jump_table, walker.p_r).max()
        self.reach = max(np.abs(offsets).max() for offsets in self._offsets)
        self._density = density.reshape(*density.shape[:2], *(1, *shape)[-3:])
        # What rounding adds up to over the grid, and the probability of a reset beyond it.
        fresh, seam = density[0, 0], 0.0
        norm = math.sqrt(np.vdot(fresh, fresh))
        self.noise = 4 * NOISE * (1 + 2 * walker.d * self.length**2) * norm
        for axis, offsets in enumerate(self._offsets):
            faces = fresh.take([offsets.argmin(), offsets.argmax()], axis)
            seam += abs(faces.sum()) * (1 + self.length) / 2
        self.error = self.noise + seam

    def add(self, into: np.ndarray, order: int, weights: np.ndarray, site: np.ndarray) -> None:
        """Add by key the resets of walkers that start on ``site``, with these weights by state."""
        squares = [(offsets + x) ** 2 for offsets, x in zip(self._offsets, site, strict=True)]
        _by_key(self._density[order], weights, (np.zeros(1, int), *squares)[-3:], into)

    def keys(self, site: np.ndarray) -> int:
        """Count the squared distances, with the grid centred on ``site``."""
        farthest = np.array([np.abs(offsets).max() for offsets in self._offsets]) + np.abs(site)
        return int((farthest**2).sum()) + 1


def _with_tail(by_key: np.ndarray, beyond: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Return keys and their resets, with an exponential tail at Gauss-Laguerre nodes."""
    nodes, weights = np.polynomial.laguerre.laggauss(32)
    edge = min(int(beyond**2), by_key.shape[1])
    tail = np.maximum(by_key[:, edge:].sum(1, keepdims=True), 0) * weights
    keys = np.r_[np.arange(edge), ((beyond + 1.1 * length * nodes) ** 2).astype(int)]
    return keys, np.hstack([by_key[:, :edge].clip(0), tail])


def _price(
    found: Excursions,
    resets: _Resets,
    first: np.ndarray,
    sites: np.ndarray,
    request: Request,
    price: np.ndarray,
) -> None:
    """Write one target's costs and distances. ``sites`` holds the start and target."""
    orders = 1 + request.time_order if request.distance_order else 1
    by_key = np.zeros((orders, max(map(resets.keys, sites))))
    for k in range(orders):
        resets.add(by_key[k], k, np.eye(first.shape[1])[0], sites[0])
        for j in range(k + 1):
            resets.add(by_key[k], k - j, -first[j], sites[1])
    keys, away = np.arange(by_key.shape[1]), np.linalg.norm(sites, axis=1)
    if request.rough:
        edge = away[0] + _ROUGH_TAIL * resets.length + 1
        in_tail = by_key[0, int(edge**2) :].sum()
        keys, by_key = _with_tail(by_key, edge, resets.length)
        price = prices(request, keys)
    for power in range(1, 1 + request.distance_order):
        found.reset[:, power] = (by_key * keys ** (power / 2)).sum(1)
    cost = np.einsum("k,ck->c", by_key[0], price.T[:, : len(keys)])
    unsettled = ~np.isfinite(cost)
    if request.rough and in_tail > resets.noise:
        # The tail's nodes can miss the distances at which a user's cost is high.
        cost = np.maximum(cost, far_cost(request, in_tail, edge, resets.length, edge))
    elif not request.rough:
        reach = resets.reach + away
        edges = np.minimum(reach**2, len(keys) - 1).astype(int)
        # A user's cost need not grow with the distance.
        highest = [price[: key + 1].max(0) for key in (*edges, len(keys) - 1)]
        error = resets.error * (highest[0] + first[0].sum() * highest[1])
        error += resets.noise * highest[2] / 10
        far = far_cost(request, resets.error, reach, resets.length, reach.min())
        error = np.maximum(error, far[0] + first[0].sum() * far[1])
        unsettled |= ~(error <= TOLERANCE[0] * cost)
    found.cost.flat[:], found.unsettled.flat[:] = cost, unsettled


def price_resets(
    found: Excursions,
    walker: SiteWalker,
    origin: np.ndarray,
    targets: np.ndarray,
    first: np.ndarray,
    sure: np.ndarray,
    request: Request,
) -> None:
    """Write the costs and the distance's moments for the targets numbered in ``sure``.

    ``first`` has their first arrivals. A larger grid is tried for those whose costs are in doubt.
    """
    reset_orders = 1 + request.time_order if request.distance_order else 1
    found.unsettled[sure], found.unsure[sure] = True, bool(request.distance_order)
    for depth in _RESET_DEPTHS[request.rough]:
        if not len(sure) or not (grid := grid_for(walker, depth, 0, reset_orders, request.rough)):
            return
        resets = _Resets(walker, *grid, reset_orders)
        count = 0 if request.rough else max(map(resets.keys, [origin, *targets[sure]]))
        price = np.asfortranarray(prices(request, np.arange(count)))
        if request.costs.form == OWN:  # The far corners of the grid hold only rounding.
            known = len(request.costs.table)
            price[known:] = price[:known][-1:] if resets.reach**2 * 1.2 < known else np.nan
        for k in sure.tolist():
            sites = np.array([origin, targets[k]])
            _price(found.part((k, ...)), resets, first[k], sites, request, price)
        found.unsure[sure] = False
        if resets.error < 2 * resets.noise:  # A larger grid would only add rounding.
            return
        sure = sure[(found.unsettled & ~found.infinite)[sure].any((1, 2))]
