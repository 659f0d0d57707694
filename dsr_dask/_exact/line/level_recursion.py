"""From the left half-line, site by site towards the right.

A row of a *climb* has, in each order, the columns | get to x + 1, by memory | 1, d, d^2, ... |.
The latter are E[that; reset at the distance d before x + 1]. So are the untimed columns: for a
reset that is in truth a jump off the rule's table, and for each column of `tail_costs`.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, divide, put_scaled, total
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.far_costs import far_cost, mean_decay_length
from dsr_dask._exact.line.jump_matrices import JUMPS_OFF, UNTIMED, jump_layout, put_jumps, rule_of
from dsr_dask._exact.line.logarithmic_reduction import solve_tail
from dsr_dask._exact.line.stages import steps_per_stage
from dsr_dask._exact.line.tail_costs import prices, tail_costs
from dsr_dask._exact.taylor import (
    FAINT,
    Layout,
    by_order,
    padded,
    pivots_for,
    put_product,
    put_repeated,
    row_length,
    shift,
    unpacked,
)
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.costs import POWER
from dsr_dask._model.processes.on_line import Walk

# What is beyond the end of a rule's table is ignored if a walker is so much likelier to hit.
_NEGLIGIBLE_OFF_TABLE, _NEGLIGIBLE_COST = 1e-25, 1e-14
# The variance at one site is a difference of numbers near 1. Below this it has under 9 digits.
_SMALLEST_VARIANCE_PER_SITE = 5e-7
# The untimed columns. The first two are used by the `_ENDED` row alone.
_HIT, _ELAPSED, _OFF_TABLE, _COSTS = range(4)
# A walker's rows. Given that it gets to the current site without a reset, which has the chance
# _HIT and the mean time _ELAPSED: the jets by memory of the time about that mean. And the sum of
# its resets on the way.
_ARRIVAL, _ENDED = range(2)
_NO_TARGET = -1


class Site(NamedTuple):
    """Each is by (p_r, order, memory, column)."""

    left: np.ndarray
    reset_left: np.ndarray
    # Get to x + 1, by memory; or be reset before that.
    climb: np.ndarray
    # Go left and come back, and each memory's chance of doing anything else.
    loop: np.ndarray
    exits: np.ndarray


class _Climber:
    """Starts at ``start``, or further left where the rule varies there."""

    def __init__(self, walk: Walk, p_r: np.ndarray, request: Request, start: int) -> None:
        self._rule, self._request, self._start = rule_of(walk), request, start
        self._p_r = p_r = np.array(p_r, float)
        size, orders, powers = walk.rule.memories, 1 + request.time_order, request.distance_order
        costs = request.cost_order * len(request.costs.betas)
        costs *= 1 if request.costs.form == POWER else 3
        self.x = min(-walk.rule.edge - 1, start)
        self.layout = layout = padded(_COSTS + costs), padded(size + 1 + powers), orders
        self.jump_layout, length = jump_layout(size, orders), row_length(layout)
        self.jumps = np.empty((size, row_length(self.jump_layout)))
        self.work, self._pivots = np.empty((2, size, length)), pivots_for(size)
        self.walkers = np.zeros((len(p_r), 2, length))
        self.walkers[:, _ARRIVAL, layout[0]] = self.walkers[:, _ENDED, _HIT] = 1

        onward, reset, depths = solve_tail(walk, p_r, 1 - self.x, orders, orders if powers else 1)
        self.climbs = np.zeros((len(p_r), size, length))
        jets, chance = by_order(self.climbs, layout), reset[..., :1]
        jets[..., :size], jets[..., size] = onward, reset
        self.climbs[..., _OFF_TABLE, None] = chance
        if powers:
            moments = depths.whole_powers(powers).swapaxes(1, 2)
            jets[..., size + 1 : size + 1 + powers] = chance[..., None] * moments
        if costs:
            self.climbs[..., _COSTS : _COSTS + costs] = chance * tail_costs(depths, request)

    def advance(self, columns: list[int], found: np.ndarray) -> None:
        """By a site for each of ``columns``, which says where in ``found`` the next one goes."""
        halt_if_asked()
        charges = _charges(self._request, self.layout[0], self.x, len(columns))
        _advance(
            self._rule, self._p_r, self.x, self._start, charges, np.array(columns),
            self.jumps, self.jump_layout, self.work, self._pivots, self.layout,
            self.climbs, self.walkers, found,
        )  # fmt: skip
        self.x += len(columns)


@lru_cache(maxsize=16)
def _charges(request: Request, untimed: int, first: int, sites: int) -> np.ndarray:
    """For a reset on each site from ``first - 1`` on: the untimed columns, then 1, d, d^2, ..."""
    distances = np.abs(np.arange(first - 1, first + sites + 1))
    charges, costs = (
        np.zeros((sites + 2, untimed + 1 + request.distance_order)),
        prices(request, distances),
    )
    charges[:, _COSTS : _COSTS + costs.shape[1]] = costs
    charges[:, untimed:] = distances[:, None].astype(float) ** np.arange(1 + request.distance_order)
    return charges


@lean_kernel
def _advance(
    rule: np.ndarray,
    p_r: np.ndarray,
    first: int,
    start: int,
    charges: np.ndarray,
    columns: np.ndarray,
    jumps: np.ndarray,
    jumps_layout: Layout,
    work: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
    climbs: np.ndarray,
    walkers: np.ndarray,
    found: np.ndarray,
) -> None:
    (cells, size, length), (untimed, width, orders) = climbs.shape, layout
    loop, then, onward = work[0], work[1], work[0, :1]
    step, powers = jumps_layout[1], charges.shape[1] - untimed
    for cell in range(cells):
        climb, walker = climbs[cell], walkers[cell]
        for site in range(columns.shape[0]):
            hit, elapsed = walker[_ENDED, _HIT], walker[_ENDED, _ELAPSED]
            if hit > 0:
                put_jumps(jumps, jumps_layout, rule, p_r[cell], first + site)
                put_product(loop, jumps, (UNTIMED + size, step), climb, layout)
                put_scaled(then, (0, 0), 1.0, loop, (0, 0), size * length)
                for i in range(size):
                    then[i, _OFF_TABLE] += jumps[i, JUMPS_OFF]
                    for k in range(orders):
                        to, at = untimed + k * width, UNTIMED + k * step
                        put_scaled(then, (i, to), 1.0, jumps, (i, at), size)
                        for side in range(2):
                            reset, row = jumps[i, at + 2 * size + side], site + 2 * side
                            if reset > 0:
                                count = 0 if k else untimed
                                add_scaled(then, (i, 0), reset, charges, (row, 0), count)
                                add_scaled(
                                    then, (i, to + size), reset, charges, (row, untimed), powers
                                )
                    pivots[i, 0] = total(then, (i, untimed), size + 1)
                put_repeated(climb, loop, (untimed, width), then, pivots, layout)
            if hit > 0 and first + site >= start:
                put_product(onward, walker, (untimed, width), climb, layout)
                shift(onward, (untimed + size, width), powers, orders, elapsed)
                add_scaled(walker, (_ENDED, 0), hit, onward, (0, 0), length)
                chance = total(onward, (0, untimed), size)
                delay = total(onward, (0, untimed + width), size) / chance
                put_scaled(walker, (_ARRIVAL, 0), 1.0, onward, (0, 0), length)
                divide(walker, (_ARRIVAL, 0), chance, length)
                shift(walker, (untimed, width), size, orders, -delay)
                hit *= chance
                walker[_ENDED, _HIT] = 0.0 if hit < 1e-307 else hit
                walker[_ENDED, _ELAPSED] = elapsed + delay
            column = columns[site]
            if column != _NO_TARGET:
                # Each order's first column takes the jet of the arrival, whatever the memory.
                put_scaled(found, (cell, column, 0), 1.0, walker, (_ENDED, 0), length)
                for at in range(untimed, length, width):
                    found[cell, column, at] = total(walker, (_ARRIVAL, at), size)


def sites(walk: Walk, p_r: float, request: Request) -> Iterator[Site]:
    """Every site from the left half-line on."""
    climber, size = _Climber(walk, np.array([p_r]), request, 2**62), walk.rule.memories
    while True:
        climber.advance([_NO_TARGET], np.empty((0, 0, 0)))
        jumps = unpacked(climber.jumps[None], climber.jump_layout)
        loop, then = unpacked(climber.work, climber.layout)[:, None]
        yield Site(
            jumps[..., size : 2 * size].copy(),
            jumps[..., 2 * size, None].copy(),
            unpacked(climber.climbs, climber.layout)[..., : size + 1].copy(),
            loop[..., :size].copy(),
            then[:, 0, :, : size + 1].sum(-1),
        )


def climbed(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """One pass serves every target."""
    climber, size = _Climber(walk, p_r, request, start), walk.rule.memories
    column_of = {target: column for column, target in enumerate(targets.tolist())}
    rows = np.empty((len(p_r), len(targets), row_length(climber.layout)))
    farthest, stage = max(column_of), steps_per_stage(climber.climbs.size * size * 4)
    while True:
        ahead = range(climber.x + 1, min(climber.x + stage, farthest) + 1)
        climber.advance([column_of.get(x, _NO_TARGET) for x in ahead], rows)
        if climber.x == farthest:
            break
        if not (climber.walkers[:, _ENDED, _HIT] > 0).any():
            rows[:, targets > climber.x] = climber.walkers[:, None, _ENDED]
            break

    jets, shape = by_order(rows, climber.layout), (*rows.shape[:2], *request.cost_shape)
    count = shape[2] * shape[3]

    def costs(part: int) -> np.ndarray:
        return rows[..., _COSTS + part * count : _COSTS + (part + 1) * count].reshape(shape)

    found = Excursions.of(
        rows[..., _HIT],
        rows[..., _ELAPSED],
        jets[..., 0],
        jets[..., size : size + 1 + request.distance_order],
        costs(0),
    )
    if walk.left > 0:
        found.noise[...] = _SMALLEST_VARIANCE_PER_SITE * (targets - start)
    else:  # It hits at one time only.
        found.about_elapsed[..., 1:] = 0
    if request.costs.form != POWER:
        found.infinite[...] = costs(1) > 0
        found.unsettled[...] = (costs(2) > 0) | np.isnan(found.cost)
    if walk.rule.gap:
        found.dropped[...] = off = rows[..., _OFF_TABLE]
        found.unsure[...] = off > _NEGLIGIBLE_OFF_TABLE * np.where(found.hit > 0, found.hit, 1)
        edge = walk.rule.edge
        left_out = np.maximum(
            off[..., None] * prices(request, edge),
            far_cost(request, off, edge, mean_decay_length(off, edge)),
        )
        found.unsettled[...] |= left_out.reshape(shape) > _NEGLIGIBLE_COST * found.cost + FAINT
    return found
