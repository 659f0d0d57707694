"""Excursions on an open lattice in 2D or 3D, for a rule that ignores the position.

A free walker's visits to the target are its first arrivals times its returns, which gives the
first arrivals. Its resets, less those that follow a first arrival, are the excursion's. One pass
serves every target. The errors are absolute, so each value is held against a bound on them.
"""

import itertools
import math

import numpy as np

from dsr_dask._exact import far_field, waves
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.jets import shifted
from dsr_dask._exact.tail_costs import prices
from dsr_dask._jit import kernel
from dsr_dask._model.cell import Cell
from dsr_dask._model.costs import OWN
from dsr_dask._model.space import Site

# For an exact and a rough answer, in turn: decay lengths on each side of the grid for the resets;
# and for the first arrivals, with the share of the decay towards the target that a tilt undoes.
_RESET_DEPTHS = (34, 52), (7,)
_PASSES = ((20, 0), (27, 0.5), (45, 0.75)), ((4.5, 0), (7, 0), (12, 0.5), (28, 0.75))
# The same for the most nanoseconds, and for the relative error.
_BUDGET, _TOLERANCE = (1e10, 3e8), (2e-9, 0.03)
_MOST_VALUES, _FARTHEST_START, _TARGETS_AT_ONCE = 6 * 10**7, 1000, 512
_NOISE = 3e-17
# A rough answer takes the resets beyond so many decay lengths to fall off exponentially.
_ROUGH_TAIL = 5


def applies(cell: Cell, start: Site) -> bool:
    walker = cell.walker
    if cell.d == 1 or cell.has_walls or (cell.machine.timer and cell.machine.memories > 1):
        return False
    small = walker.rule.memories <= far_field.MOST_MEMORIES and abs(start[0]) <= _FARTHEST_START
    return small and walker.rule.is_blind and far_field.has_rates(walker, cell.p_r)


def _grid(
    cell: Cell, depths: np.ndarray | float, orders: int, reset_orders: int, rough: bool
) -> tuple[tuple[int, ...], np.ndarray] | None:
    """Its shape, and how far it reaches below 0 along each axis; None if it is too large."""
    from scipy.fft import next_fast_len

    size = cell.walker.rule.memories
    lengths = far_field.decay_lengths(cell.walker, cell.p_r).reshape(-1, 2)
    # A rule may allow no reset until its memory has filled.
    reach = np.reshape(depths, (-1, 1)) * lengths + 1 + size / cell.space.jumps * (not rough)
    if reach.max() > 1e5:
        return None
    shape = tuple(math.ceil(total) for total in reach.sum(1))
    shape = tuple(next_fast_len(length, real=True) for length in shape) if reset_orders else shape
    too_slow = waves.work(shape, size, orders, reset_orders) > _BUDGET[rough]
    if too_slow or math.prod(shape) * size * reset_orders > _MOST_VALUES:
        return None
    return shape, (reach[:, 0] / reach.sum(1) * shape).astype(int)


def _first_arrivals(
    cell: Cell, offsets: np.ndarray, lenient: np.ndarray, request: Request
) -> np.ndarray:
    """[target, k, memory], or NaN where they are not sure. ``lenient`` ones may be next to 0."""
    found = np.full((len(offsets), 1 + request.time_order, cell.walker.rule.memories), np.nan)
    lengths = far_field.decay_lengths(cell.walker, cell.p_r)
    decays = np.kron(np.eye(cell.d), [[-1], [1]]) / lengths[:, None]
    found[lenient & (_most_visits(decays, offsets) < _NOISE)] = 0
    # Targets in about one direction share a tilt.
    ways = np.round(offsets / np.abs(offsets).max(1, keepdims=True).clip(1))
    for depth, share in _PASSES[request.rough]:
        for way in np.unique(ways[np.isnan(found[:, 0, 0])] * bool(share), axis=0):
            todo = np.isnan(found[:, 0, 0]) & (ways * bool(share) == way).all(1)
            steepest = far_field.steepest_tilt(cell.walker, cell.p_r, way) if way.any() else way
            depths = np.where(way != 0, depth * max(math.hypot(*way), 1.0), depth)
            if grid := _grid(cell, depths, found.shape[1], 0, request.rough):
                bounds = np.vstack([decays, steepest]), share * steepest
                found[todo] = _one_pass(
                    cell, grid[0], bounds, offsets[todo], lenient[todo], request
                )
    return found


def _most_visits(decays: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Chernoff's bound, but for a factor."""
    return np.exp(-(offsets @ decays.T).max(-1))


def _one_pass(
    cell: Cell,
    shape: tuple[int, ...],
    bounds: tuple[np.ndarray, np.ndarray],
    offsets: np.ndarray,
    lenient: np.ndarray,
    request: Request,
) -> np.ndarray:
    (decays, tilt), orders, tolerance = bounds, 1 + request.time_order, _TOLERANCE[request.rough]
    found = np.full((len(offsets), orders, cell.walker.rule.memories), np.nan)
    # The grid is periodic, so a target's nearest copies add to it.
    shifts = np.array([way for way in itertools.product((-1, 0, 1), repeat=cell.d) if any(way)])
    shifts, untilt = shifts * shape, np.exp(-offsets @ tilt)
    error = (_most_visits(decays, offsets[:, None] + shifts) * np.exp(shifts @ tilt)).sum(1)
    error = error * (0.4 ** (cell.d - 1) if request.rough else 1) + _NOISE * untilt
    error[(np.abs(offsets) >= shape).any(1)] = np.inf
    todo = np.flatnonzero(
        (error < tolerance * _most_visits(decays, offsets)) | (lenient & (error < 1e-4))
    )
    for part in np.array_split(todo, 1 + len(todo) // _TARGETS_AT_ONCE) if len(todo) else ():
        returns, visits, _ = waves.on_grid(
            cell.walker, cell.p_r, shape, offsets[part], orders, 0, tilt
        )
        visits *= untilt[part, None, None]
        first, inverse = np.zeros_like(visits), np.linalg.inv(returns[0])
        for k in range(orders):
            later = np.einsum("tjm,jmn->tn", first[:, :k], returns[k:0:-1])
            first[:, k] = np.einsum("tm,mn->tn", visits[:, k] - later, inverse)
        hit = first[:, 0].sum(1)
        allowed = tolerance * np.maximum(hit, 1e-4 * lenient[part])
        sure = error[part] * returns[0].sum(1).max() <= allowed
        first[lenient[part] & (hit < 1e3 * error[part]) & (hit < 1e-13)] = 0
        found[part[sure]] = first[sure]
    return found


@kernel
def _by_key(density: np.ndarray, weights: np.ndarray, squares: tuple, into: np.ndarray) -> None:
    """Add the weighted sum over ``density[memory, x, y, z]`` at each site's squared distance."""
    row = np.empty(density.shape[3])
    for x in range(density.shape[1]):
        for y in range(density.shape[2]):
            row[:] = 0.0
            for memory in range(weights.size):
                for z in range(row.size * (weights[memory] != 0)):
                    row[z] += weights[memory] * density[memory, x, y, z]
            base = squares[0][x] + squares[1][y]
            for z in range(row.size):
                into[np.uint64(base + squares[2][z])] += row[z]


class _Resets:
    """Where a free walker's resets land, from each memory."""

    def __init__(self, cell: Cell, shape: tuple[int, ...], below: np.ndarray, orders: int) -> None:
        no_targets = np.empty((0, cell.d))
        density = waves.on_grid(cell.walker, cell.p_r, shape, no_targets, 0, orders)[2]
        self._offsets = [
            (np.arange(n) + low) % n - low for n, low in zip(shape, below, strict=True)
        ]
        self.length = far_field.decay_lengths(cell.walker, cell.p_r).max()
        self.reach = max(np.abs(offsets).max() for offsets in self._offsets)
        self._density = density.reshape(*density.shape[:2], *(1, *shape)[-3:])
        # What rounding adds up to over the grid, and the chance of a reset beyond it.
        fresh, seam = density[0, 0], 0.0
        self.noise = (
            4 * _NOISE * (1 + 2 * cell.d * self.length**2) * math.sqrt(np.vdot(fresh, fresh))
        )
        for axis, offsets in enumerate(self._offsets):
            faces = fresh.take([offsets.argmin(), offsets.argmax()], axis)
            seam += abs(faces.sum()) * (1 + self.length) / 2
        self.error = self.noise + seam

    def add(self, into: np.ndarray, order: int, weights: np.ndarray, site: np.ndarray) -> None:
        squares = [(offsets + x) ** 2 for offsets, x in zip(self._offsets, site, strict=True)]
        _by_key(self._density[order], weights, (np.zeros(1, int), *squares)[-3:], into)

    def keys(self, site: np.ndarray) -> int:
        return (
            int(
                sum(
                    (np.abs(o).max() + abs(x)) ** 2
                    for o, x in zip(self._offsets, site, strict=True)
                )
            )
            + 1
        )


def _with_tail(by_key: np.ndarray, beyond: float, length: float) -> tuple[np.ndarray, np.ndarray]:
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
    """For one target. ``sites`` holds the start and the target."""
    orders = 1 + request.time_order * bool(request.distance_order)
    by_key = np.zeros((orders, max(map(resets.keys, sites))))
    for k in range(orders):
        resets.add(by_key[k], k, np.eye(first.shape[1])[0], sites[0])
        for j in range(k + 1):
            resets.add(by_key[k], k - j, -first[j], sites[1])
    keys, away = np.arange(by_key.shape[1]), np.linalg.norm(sites, axis=1)
    if request.rough:
        keys, by_key = _with_tail(by_key, away[0] + _ROUGH_TAIL * resets.length + 1, resets.length)
        price = prices(request, keys)
    for power in range(1, 1 + request.distance_order):
        found.reset[:, power] = (by_key * keys ** (power / 2)).sum(1)
    cost = np.einsum("k,ck->c", by_key[0], price.T[:, : len(keys)])
    unsettled = ~np.isfinite(cost)
    if not request.rough:
        edges = np.minimum((resets.reach + away) ** 2, len(keys) - 1).astype(int)
        dearest = price[edges[0]] + first[0].sum() * price[edges[1]]
        error = resets.error * dearest + resets.noise * price[len(keys) - 1] / 10
        unsettled |= ~(error <= _TOLERANCE[0] * cost)
    found.cost[...], found.unsettled[...] = (v.reshape(found.cost.shape) for v in (cost, unsettled))


def fill(found: Excursions, cell: Cell, start: Site, targets: np.ndarray, request: Request) -> None:
    """``found`` runs over the targets. Those that are not sure are left as they are."""
    origin, targets, walker = np.array(start[: cell.d]), targets[:, : cell.d], cell.walker
    # An opening that all but never hits is as good as one that never does, if more follows.
    first = _first_arrivals(
        cell, targets - origin, np.asarray(targets.any(1) & origin.any()), request
    )
    chances, orders = cell.p_r * walker.rule.chances[0], 1 + request.time_order
    moves = np.einsum(
        "mj,mjn->mn", walker.moves * (1 - chances), np.eye(len(chances))[walker.rule.table[0]]
    )
    inverse, powers = np.linalg.inv(np.eye(len(moves)) - moves), [(walker.moves * chances).sum(1)]
    for _ in range(orders):
        powers.append(inverse @ powers[-1])
    free = waves.as_jets(orders, 1) @ powers[1:]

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
    reset_orders = orders if request.distance_order else 1
    found.unsettled[sure], found.unsure[sure] = True, bool(request.distance_order)
    for depth in _RESET_DEPTHS[request.rough]:
        if not len(sure) or not (grid := _grid(cell, depth, 0, reset_orders, request.rough)):
            return
        resets = _Resets(cell, *grid, reset_orders)
        count = 0 if request.rough else max(map(resets.keys, [origin, *targets[sure]]))
        price = np.asfortranarray(prices(request, np.arange(count)))
        if request.costs.form == OWN:  # The far corners of the grid hold only rounding.
            price[len(request.costs.table) :] = (
                price[: len(request.costs.table)][-1:]
                if resets.reach**2 * 1.2 < len(request.costs.table)
                else np.nan
            )
        for k in sure.tolist():
            _price(
                found.part((k, ...)),
                resets,
                first[k],
                np.array([origin, targets[k]]),
                request,
                price,
            )
        found.unsure[sure] = False
        if resets.error < 2 * resets.noise:  # A larger grid would only add rounding.
            return
        sure = sure[(found.unsettled & ~found.infinite)[sure].any((1, 2))]
