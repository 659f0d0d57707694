"""From the left half-line, site by site towards the right."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.depths import Depths
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.jets import multiply, repeat, shifted
from dsr_dask._exact.jumps import Jumps, jumps_from
from dsr_dask._exact.tail import climb_from_tail
from dsr_dask._exact.tail_costs import prices, tail_costs
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.cell import Walk
from dsr_dask._model.costs import POWER
from dsr_dask._model.machine import LEFT, OFF_TABLE, RIGHT

# What is beyond the end of a rule's table is ignored if a walker is so much likelier to hit.
_NEGLIGIBLE_OFF_TABLE, _NEGLIGIBLE_COST = 1e-25, 1e-14
# The variance at one site is a difference of numbers near 1. Below this it has under 9 digits.
_SMALLEST_VARIANCE_PER_SITE = 5e-7


class _Columns(NamedTuple):
    """Those of ``Site.climb`` that follow the memories. Each is E[something; reset]."""

    # 1, d, d^2, ... for a reset at the distance d
    distances: slice
    costs: slice
    # Above 0 where that cost's sum is infinite, or is unsettled. Power costs have none.
    infinite: slice
    unsettled: slice
    # The reset is in truth a jump off the rule's table. Whole tables have none.
    off_table: slice

    @classmethod
    def of(cls, walk: Walk, request: Request) -> "_Columns":
        costs = request.cost_order * len(request.costs.betas)
        marks = costs * (request.costs.form != POWER)
        widths = 1 + request.distance_order, costs, marks, marks, bool(walk.machine.gap)
        ends = itertools.accumulate(widths, initial=0)
        return cls(*itertools.starmap(slice, itertools.pairwise(ends)))


class Site(NamedTuple):
    x: int
    jumps: Jumps
    # Get to x + 1, by memory; then the columns for a reset before that.
    climb: np.ndarray
    # Go left and come back, and each memory's chance of doing anything else.
    loop: np.ndarray
    exits: np.ndarray


def _from_tail(walk: Walk, jumps: Jumps, depth: int, request: Request) -> np.ndarray:
    size, columns = walk.machine.memories, _Columns.of(walk, request)
    climb = climb_from_tail(jumps, drift=walk.right - walk.left)
    chance = climb[:, :1, :, size:]
    ends = np.zeros((*climb.shape[:3], columns.off_table.stop))
    ends[..., :1] = ends[..., columns.off_table] = climb[..., size:]
    if request.distance_order or request.costs.betas:
        depths = Depths.of(jumps, climb, depth, climb.shape[1] if request.distance_order else 1)
    if request.distance_order:
        ends[..., 1 : columns.distances.stop] = chance * depths.whole_powers(request.distance_order)
    if request.costs.betas:
        for where, values in zip(columns[1:], tail_costs(depths, request), strict=False):
            ends[:, :1, :, where] = (chance * values)[..., : where.stop - where.start]
    return np.concatenate([climb[..., :size], ends], -1)


def sites(walk: Walk, p_r: np.ndarray, request: Request, start: int = 0) -> Iterator[Site]:
    """Every site from ``start``, or from further left where the rule varies there."""
    machine, columns = walk.machine, _Columns.of(walk, request)
    size, edge, first = machine.memories, machine.edge, min(-machine.edge - 1, start)
    jumps = jumps_from(walk, p_r, first, request.time_order)
    climb = _from_tail(walk, jumps, 1 - first, request)
    powers, price = np.arange(1 + request.distance_order), np.zeros(columns.off_table.stop)
    for x in itertools.count(first):
        halt_if_asked()
        if -edge <= x <= edge + 1:
            jumps = jumps_from(walk, p_r, x, request.time_order)
        then = multiply(jumps.left, climb)
        loop = then[..., :size].copy()
        then[..., :size] = jumps.right
        for side, reset in ((LEFT, jumps.reset_left), (RIGHT, jumps.reset_right)):
            landing = x + 2 * side - 1
            price[columns.distances] = float(abs(landing)) ** powers
            price[columns.costs] = prices(request, abs(landing))
            then[..., size:] += np.where(reset > 0, reset * price, 0)
            if machine.gap:
                then[..., -1] += reset[..., 0] * (machine.at(landing)[:, side] == OFF_TABLE)
        exits = then[:, 0, :, : size + 1].sum(-1)
        climb = repeat(loop, then, exits)
        yield Site(x, jumps, climb, loop, exits)


def climbed(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """One pass serves every target."""
    cells, size, columns = len(p_r), walk.machine.memories, _Columns.of(walk, request)
    found = Excursions.zeros((cells, len(targets)), request)
    column_of = {target: column for column, target in enumerate(targets.tolist())}
    # Getting to the current site without a reset: the chance, the mean time, and, given that
    # it happens, the jets by memory of the time about that mean.
    hit, elapsed = np.ones(cells), np.zeros(cells)
    arrival = np.zeros((cells, 1 + request.time_order, 1, size))
    arrival[:, 0, 0, 0] = 1
    ends = np.zeros((*found.reset.shape[:3], columns.off_table.stop))
    ended, farthest = np.zeros_like(ends[:, 0]), targets.max()
    for site in sites(walk, p_r, request, start):
        if site.x < start:
            continue
        onward = multiply(arrival, site.climb)[:, :, 0]
        weight = hit[:, None, None]
        ended += np.where(weight > 0, weight * shifted(onward[..., size:], elapsed[:, None], 1), 0)
        chance, delay = onward[:, :2, :size].sum(-1).T
        delay = delay / chance
        centred = shifted(onward[:, :, :size] / chance[:, None, None], -delay[:, None], 1)
        hit = np.where((hit == 0) | (hit * chance < 1e-307), 0, hit * chance)
        elapsed, arrival = elapsed + delay, centred[:, :, None]
        if (column := column_of.get(site.x + 1)) is not None:
            found.hit[:, column], found.elapsed[:, column] = hit, elapsed
            found.about_elapsed[:, column], ends[:, column] = centred.sum(-1), ended
        if site.x + 1 == farthest or not (hit > 0).any():
            ends[:, targets > site.x + 1] = ended[:, None]
            break
    if walk.left > 0:
        found.noise[...] = _SMALLEST_VARIANCE_PER_SITE * (targets - start)
    else:  # It hits at one time only.
        found.about_elapsed[..., 1:] = 0
    found.reset[...], untimed = ends[..., columns.distances], ends[:, :, 0]
    found.cost[...] = untimed[..., columns.costs].reshape(found.cost.shape)
    if request.costs.form != POWER:
        found.infinite[...] = untimed[..., columns.infinite].reshape(found.cost.shape) > 0
        found.unsettled[...] = untimed[..., columns.unsettled].reshape(found.cost.shape) > 0
        found.unsettled[...] |= np.isnan(found.cost)
    if walk.machine.gap:
        off = untimed[..., -1]
        found.unsure[...] = off > _NEGLIGIBLE_OFF_TABLE * np.where(found.hit > 0, found.hit, 1)
        dearest = prices(request, walk.machine.edge).reshape(request.cost_shape)
        found.unsettled[...] |= off[..., None, None] * dearest > _NEGLIGIBLE_COST * found.cost
    return found
