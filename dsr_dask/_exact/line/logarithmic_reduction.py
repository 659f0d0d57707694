"""The tail, which is the half-line on the left where all sites are alike, without a cut-off.

There the matrix G of `level_recursion` solves G = R + L G^2. Logarithmic reduction (Latouche and
Ramaswami, 1993) watches the walker only at every 2^n-th site. Let U_n and D_n be the probabilities
of such a *stride* up (to the right) or down, and r_n that of a reset first. From U_0 = R and D_0 =
L,

    B = (1 - U_n D_n - D_n U_n)^-1
    U_(n+1) = B U_n^2        D_(n+1) = B D_n^2        r_(n+1) = B (1 + U_n + D_n) r_n
    G = sum over n of D_0 ... D_(n-1) U_n             f = sum over n of D_0 ... D_(n-1) r_n

All matrices have the layout of `jump_matrices`, with the columns | U | D | r | in each order.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, fill, put_scaled, span, total
from dsr_dask._exact.line.jump_matrices import UNTIMED, jump_layout, put_jumps, rule_of
from dsr_dask._exact.line.reset_depths import Depths, put_depths
from dsr_dask._exact.line.stages import steps_per_stage
from dsr_dask._exact.taylor import (
    Layout,
    by_order,
    pivots_for,
    put_product,
    put_repeated,
    row_length,
)
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.on_line import Walk

# Distances past 2^1100 are past the float range.
_MAX_DOUBLINGS = 1100
# Once every stride down is rare, a descent of this fraction of each probability changes no bit.
_RARE, _NEGLIGIBLE = 1e-6, 1e-20
# Untimed columns: E[the move, in strides; reset], and that after a stride up or down.
_MOVE, _AFTER_UP, _AFTER_DOWN = 1, 2, 3


class _Tail(NamedTuple):
    """The jumps from the site x of the tail, and the arrays for the results at each p_r."""

    rule: np.ndarray
    p_r: np.ndarray
    x: int
    drift: float
    # G and f, in the columns of U and r.
    passages: np.ndarray
    layout: Layout
    depths: np.ndarray
    depth_layout: Layout


def solve_tail(
    walk: Walk, p_r: np.ndarray, depth: int, orders: int, depth_orders: int
) -> tuple[np.ndarray, np.ndarray, Depths]:
    """Return G, f and the distribution of a reset's distance, for a walker on the site -depth.

    G runs over (p_r, state, order, state) and f over the first three. The distribution has
    ``depth_orders`` orders in time.
    """
    size, drift = walk.rule.n_states, walk.right - walk.left
    layout, depth_layout = jump_layout(size, orders), jump_layout(size, depth_orders)
    passages = np.empty((len(p_r), size, row_length(layout)))
    depths = np.empty((len(p_r), size, row_length(depth_layout)))
    tail = _Tail(rule_of(walk), p_r, -depth, drift, passages, layout, depths, depth_layout)
    work, pivots = np.empty((4, *passages.shape[1:])), pivots_for(size)
    cell, doublings, steps = 0, 0, steps_per_stage(4 * size**3 * orders**2)
    while cell < len(p_r):
        halt_if_asked()
        cell, doublings = _reduce(tail, work, pivots, cell, doublings, steps)
    series = by_order(passages, layout)
    return series[..., :size], series[..., 2 * size], Depths(depth, depths, depth_layout)


@lean_kernel
def _reduce(
    tail: _Tail, work: np.ndarray, pivots: np.ndarray, cell: int, doublings: int, steps: int
) -> tuple[int, int]:
    """Make so many steps from that cell and number of doublings, and return the two anew.

    ``stride`` holds U_n, D_n and r_n, ``descent`` the latest term, and ``passage`` the sum.
    """
    rule, p_r, x, drift, passages, layout, depths, depth_layout = tail
    stride, descent, ups, downs = work[0], work[1], work[2], work[3]
    size, length = stride.shape
    reset = UNTIMED + 2 * size
    while steps > 0 and cell < passages.shape[0]:
        passage, steps = passages[cell], steps - 1
        if doublings == 0:
            put_jumps(stride, layout, rule, p_r[cell], x)
            for i in range(size):
                stride[i, _MOVE] = stride[i, reset + 1] - stride[i, reset]
                for at in range(reset, length, layout[1]):
                    stride[i, at] += stride[i, at + 1]
            put_scaled(span(passage, (0, 0)), 1.0, span(stride, (0, 0)), size * length)
            put_scaled(span(descent, (0, 0)), 1.0, span(stride, (0, 0)), size * length)
        doublings += 1
        if doublings == _MAX_DOUBLINGS:
            fill(span(passage, (0, 0)), math.nan, size * length)
        elif _goes_deeper(stride, descent, passage, layout):
            _double(stride, ups, downs, pivots, layout, drift, doublings)
            put_product(ups, descent, (UNTIMED + size, layout[1]), stride, layout)
            add_scaled(span(passage, (0, 0)), 1.0, span(ups, (0, 0)), size * length)
            put_scaled(span(descent, (0, 0)), 1.0, span(ups, (0, 0)), size * length)
            continue
        put_jumps(ups, depth_layout, rule, p_r[cell], x)
        put_depths(depths[cell], ups, passage, downs, pivots, depth_layout)
        cell, doublings = cell + 1, 0
    return cell, doublings


@helper
def _goes_deeper(
    stride: np.ndarray, descent: np.ndarray, passage: np.ndarray, layout: Layout
) -> bool:
    """Say whether the probability D_0 ... D_n of having only gone down can still change G or f."""
    size, length = stride.shape
    descends, left, down, least = False, 0.0, 0.0, 1.0
    for i in range(size):
        down += total(span(stride, (i, UNTIMED + size)), size)
        for at in range(UNTIMED + size, length, layout[1]):
            left += total(span(descent, (i, at)), size)
    for j in range(UNTIMED, UNTIMED + size + 1):
        # From deeper down, a walker can only arrive in a state in which some stride up ends.
        is_reset = can_grow = j == UNTIMED + size
        column, smallest = j + size if is_reset else j, least
        for i in range(size):
            probability = passage[i, column]
            can_grow |= stride[i, column] != 0
            smallest = min(smallest, probability)
            descends |= descent[i, j + size] > 0 and not is_reset
        least = smallest if can_grow else least
    return descends and not (down < _RARE and left < _NEGLIGIBLE * least)


@helper
def _double(
    stride: np.ndarray,
    ups: np.ndarray,
    downs: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
    drift: float,
    doublings: int,
) -> None:
    """Replace U_n, D_n and r_n in ``stride`` by those of the next n. The others are work space."""
    (size, length), (up, width, _) = stride.shape, layout
    down, reset = up + size, up + 2 * size
    for i in range(size):
        move, probability = stride[i, _MOVE], stride[i, reset]
        stride[i, _AFTER_UP], stride[i, _AFTER_DOWN] = move + probability, move - probability
    put_product(ups, stride, (up, width), stride, layout)
    put_product(downs, stride, (down, width), stride, layout)
    # The ways back to the start are gathered in ``downs``, and all the others in ``ups``.
    for i in range(size):
        ups[i, _MOVE] = 0.5 * (stride[i, _MOVE] + ups[i, _AFTER_UP] + downs[i, _AFTER_DOWN])
        for at in range(up, length, width):
            add_scaled(span(downs, (i, at)), 1.0, span(ups, (i, at + size)), size)
            put_scaled(span(ups, (i, at + size)), 1.0, span(downs, (i, at + size)), size)
            end = at + 2 * size
            ups[i, end] = stride[i, end] + ups[i, end] + downs[i, end]
        pivots[i, 0] = total(span(ups, (i, up)), 2 * size + 1)
    put_repeated(stride, downs, (up, width), ups, pivots, layout)
    # Rounding gives a fair walk a drift of 1e-16, which each doubling would double. So
    # P(up) - P(down) is set to ``excess``, its value by Wald's identity E[move] = drift E[t].
    for i in range(size):
        mean_time = total(span(stride, (i, up + width)), 2 * size + 1)
        excess = math.ldexp(drift * mean_time, -doublings) - stride[i, _MOVE]
        rise, fall = total(span(stride, (i, up)), size), total(span(stride, (i, down)), size)
        if rise > 0.1 and fall > 0.1 and abs(excess) < math.inf:
            more, less = (rise + fall + excess) / (2 * rise), (rise + fall - excess) / (2 * fall)
            for at in range(up, length, width):
                put_scaled(span(stride, (i, at)), more, span(stride, (i, at)), size)
                put_scaled(span(stride, (i, at + size)), less, span(stride, (i, at + size)), size)
