"""The excursions of a walker with any rule, by a recursion over the sites from left to right.

Let R, L and k be the probabilities of a jump from x to the right, to the left, and of a reset, as
matrices over the rule's states. Let G_x be those of getting from x to x + 1 without a reset, and
f_x those of being reset first. A walker that jumps left must come back before it can go on, so

    G_x = (1 - L G_(x-1))^-1 R        f_x = (1 - L G_(x-1))^-1 (k + L f_(x-1)).

`logarithmic_reduction` gives the first G and f. From the initial state's unit vector at the start,
v_(x+1) = v_x G_x. The probability of a hit is the sum of v at the target, and that of a reset is
the sum of v_x f_x on the way. The entries are the series of `taylor`, so they carry the time's
moments.

Weighting k by a function of the reset's distance d from the origin gives further columns of f. Each
order has the columns | G | f | f for d | f for d^2 | ... |. The untimed ones have f for a jump off
the rule's table, and for each column of `tail_costs`.
"""

import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, divide, put_scaled, span, total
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
# A walker's two rows. It gets to the current site without a reset with the probability _HIT, in the
# mean time _ELAPSED. _ARRIVAL is v_x / _HIT, with the time counted from that mean so that its
# variance keeps its digits. _ENDED is the sum of v f over the sites so far.
_ARRIVAL, _ENDED = range(2)
_NO_TARGET = -1
# A smaller probability of getting on counts as 0, before it turns subnormal.
_LEAST_HIT = 1e-307


class Level(NamedTuple):
    """The matrices of one site x. All but ``exits`` run over (p_r, order, state, column)."""

    # L, and the probability of a jump to the left that is reset.
    left: np.ndarray
    reset_left: np.ndarray
    # | G_x | f_x |
    passage: np.ndarray
    # L G_(x-1), and 1 less its row sums.
    loop: np.ndarray
    exits: np.ndarray


class _Recursion(NamedTuple):
    """The arrays that the recursion carries from site to site."""

    rule: np.ndarray
    p_r: np.ndarray
    layout: Layout
    # By p_r: the rows | G | f | of the last site, and the walker's two rows.
    passages: np.ndarray
    walkers: np.ndarray
    # Work space: the last site's jumps, and the two sides of its linear system.
    jumps: np.ndarray
    jumps_layout: Layout
    work: np.ndarray
    pivots: np.ndarray


def _from_tail(walk: Walk, p_r: np.ndarray, request: Request, x: int) -> _Recursion:
    """Prepare the recursion for the site x, from the solution of the tail to its left."""
    p_r = np.array(p_r, float)
    size, orders, powers = walk.rule.n_states, 1 + request.time_order, request.distance_order
    costs = request.cost_order * len(request.costs.betas)
    if request.costs.form != POWER:
        costs *= 3  # `tail_costs` adds two marks to each.
    layout = padded(_COSTS + costs), padded(size + 1 + powers), orders
    length = row_length(layout)
    walkers = np.zeros((len(p_r), 2, length))
    walkers[:, _ARRIVAL, layout[0]] = walkers[:, _ENDED, _HIT] = 1

    onward, reset, depths = solve_tail(walk, p_r, 1 - x, orders, orders if powers else 1)
    passages = np.zeros((len(p_r), size, length))
    series, probability = by_order(passages, layout), reset[..., :1]
    series[..., :size], series[..., size] = onward, reset
    passages[..., _OFF_TABLE, None] = probability
    if powers:
        moments = depths.whole_powers(powers).swapaxes(1, 2)
        series[..., size + 1 : size + 1 + powers] = probability[..., None] * moments
    if costs:
        passages[..., _COSTS : _COSTS + costs] = probability * tail_costs(depths, request)
    jumps_layout = jump_layout(size, orders)
    jumps, work = np.empty((size, row_length(jumps_layout))), np.empty((2, size, length))
    scratch = jumps, jumps_layout, work, pivots_for(size)
    return _Recursion(rule_of(walk), p_r, layout, passages, walkers, *scratch)


@lru_cache(maxsize=16)
def _charges(request: Request, untimed: int, first: int, sites: int) -> np.ndarray:
    """Return the weights of a reset on each site from ``first - 1`` on: untimed, then 1, d, ..."""
    distances = np.abs(np.arange(first - 1, first + sites + 1))
    charges = np.zeros((sites + 2, untimed + 1 + request.distance_order))
    costs = prices(request, distances)
    charges[:, _COSTS : _COSTS + costs.shape[1]] = costs
    charges[:, untimed:] = distances[:, None].astype(float) ** np.arange(1 + request.distance_order)
    return charges


@lean_kernel
def _advance(
    recursion: _Recursion,
    first: int,
    start: int,
    charges: np.ndarray,
    columns: np.ndarray,
    found: np.ndarray,
) -> None:
    """Advance the recursion from the site ``first``, by one site for each of ``columns``.

    The walker takes part from ``start`` on. After a site whose column is not `_NO_TARGET`, its
    `_ENDED` row is copied to that column of ``found``.
    """
    rule, p_r, layout, passages, walkers, jumps, jumps_layout, work, pivots = recursion
    (cells, size, length), (untimed, width, orders) = passages.shape, layout
    loop, then, onward = work[0], work[1], work[0, :1]
    step, powers = jumps_layout[1], charges.shape[1] - untimed
    for cell in range(cells):
        passage, walker = passages[cell], walkers[cell]
        arrival, ended = span(walker, (_ARRIVAL, 0)), span(walker, (_ENDED, 0))
        for site in range(columns.shape[0]):
            hit, elapsed = ended[_HIT], ended[_ELAPSED]
            if hit > 0:
                # loop = L | G | f |, and then = | R | k + L f |.
                put_jumps(jumps, jumps_layout, rule, p_r[cell], first + site)
                put_product(loop, jumps, (UNTIMED + size, step), passage, layout)
                put_scaled(span(then, (0, 0)), 1.0, span(loop, (0, 0)), size * length)
                for i in range(size):
                    then[i, _OFF_TABLE] += jumps[i, JUMPS_OFF]
                    for k in range(orders):
                        to, at = untimed + k * width, UNTIMED + k * step
                        put_scaled(span(then, (i, to)), 1.0, span(jumps, (i, at)), size)
                        for side in range(2):
                            reset, row = jumps[i, at + 2 * size + side], site + 2 * side
                            if reset > 0:
                                count = 0 if k else untimed
                                add_scaled(
                                    span(then, (i, 0)), reset, span(charges, (row, 0)), count
                                )
                                distances = span(charges, (row, untimed))
                                add_scaled(span(then, (i, to + size)), reset, distances, powers)
                    pivots[i, 0] = total(span(then, (i, untimed)), size + 1)
                put_repeated(passage, loop, (untimed, width), then, pivots, layout)
            if hit > 0 and first + site >= start:
                # onward = v | G | f |. Its resets are added up, and the rest is the next v.
                put_product(onward, walker, (untimed, width), passage, layout)
                shift(onward, (untimed + size, width), powers, orders, elapsed)
                add_scaled(ended, hit, span(onward, (0, 0)), length)
                probability = total(span(onward, (0, untimed)), size)
                delay = total(span(onward, (0, untimed + width)), size) / probability
                put_scaled(arrival, 1.0, span(onward, (0, 0)), length)
                divide(arrival, probability, length)
                shift(walker, (untimed, width), size, orders, -delay)
                hit *= probability
                ended[_HIT] = 0.0 if hit < _LEAST_HIT else hit
                ended[_ELAPSED] = elapsed + delay
            column = columns[site]
            if column != _NO_TARGET:
                # Each order's first column takes the arrival time's coefficient, over all states.
                put_scaled(span(found, (cell, column, 0)), 1.0, ended, length)
                for at in range(untimed, length, width):
                    found[cell, column, at] = total(span(walker, (_ARRIVAL, at)), size)


def sites(walk: Walk, p_r: float, request: Request) -> Iterator[Level]:
    """Yield the matrices of every site from -edge - 1 on, where edge is that of the rule."""
    first, size = -walk.rule.edge - 1, walk.rule.n_states
    recursion = _from_tail(walk, np.array([p_r]), request, first)
    for x in itertools.count(first):
        halt_if_asked()
        charges = _charges(request, recursion.layout[0], x, 1)
        # The walker never starts, and there is no target.
        _advance(recursion, x, x + 1, charges, np.array([_NO_TARGET]), np.empty((0, 0, 0)))
        jumps = unpacked(recursion.jumps[None], recursion.jumps_layout)
        loop, then = unpacked(recursion.work, recursion.layout)[:, None]
        yield Level(
            jumps[..., size : 2 * size].copy(),
            jumps[..., 2 * size, None].copy(),
            unpacked(recursion.passages, recursion.layout)[..., : size + 1].copy(),
            loop[..., :size].copy(),
            then[:, 0, :, : size + 1].sum(-1),
        )


def by_level_recursion(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """Return the excursions to targets on the right of the start, all in one pass."""
    x, size = min(-walk.rule.edge - 1, start), walk.rule.n_states
    recursion = _from_tail(walk, p_r, request, x)
    distinct = sorted(set(targets.tolist()))
    column_of = {target: column for column, target in enumerate(distinct)}
    rows = np.empty((len(p_r), len(distinct), row_length(recursion.layout)))
    stage = steps_per_stage(recursion.passages.size * size * 4)
    while x < distinct[-1]:
        halt_if_asked()
        ahead = range(x + 1, min(x + stage, distinct[-1]) + 1)
        columns = np.array([column_of.get(site, _NO_TARGET) for site in ahead])
        charges = _charges(request, recursion.layout[0], x, len(ahead))
        _advance(recursion, x, start, charges, columns, rows)
        x = ahead[-1]
        if x < distinct[-1] and not (recursion.walkers[:, _ENDED, _HIT] > 0).any():
            rows[:, np.greater(distinct, x)] = recursion.walkers[:, None, _ENDED]
            break
    rows = rows.take([column_of[target] for target in targets.tolist()], 1)
    return _read_rows(rows, recursion.layout, walk, targets - start, request)


def _read_rows(
    rows: np.ndarray, layout: Layout, walk: Walk, distances: np.ndarray, request: Request
) -> Excursions:
    """Unpack the walker's rows at the targets, and mark the values that are in doubt."""
    series, shape = by_order(rows, layout), (*rows.shape[:2], *request.cost_shape)
    size, count = walk.rule.n_states, shape[2] * shape[3]

    def costs(part: int) -> np.ndarray:
        return rows[..., _COSTS + part * count : _COSTS + (part + 1) * count].reshape(shape)

    reset = series[..., size : size + 1 + request.distance_order]
    found = Excursions.of(rows[..., _HIT], rows[..., _ELAPSED], series[..., 0], reset, costs(0))
    if walk.left > 0:
        found.noise[...] = _SMALLEST_VARIANCE_PER_SITE * distances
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
