"""The half-line on the left, where every site looks the same, solved without a cut-off.

Logarithmic reduction (Latouche and Ramaswami, 1993): each pass doubles the stride of a walker
that is watched only at every stride-th site. All matrices have the layout of `jumps`, and the
columns of a stride are | up, by memory | down, by memory | reset |.
"""

import math

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._compile.simd_rows import add_scaled, fill, put_scaled, total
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
# Once every stride down is rare, a descent that is this share of each chance changes no bit.
_RARE, _NEGLIGIBLE = 1e-6, 1e-20
# Untimed columns: E[the move, in strides; reset], and that after a stride up or down.
_MOVE, _AFTER_UP, _AFTER_DOWN = 1, 2, 3


def solve_tail(
    walk: Walk, p_r: np.ndarray, depth: int, orders: int, depth_orders: int
) -> tuple[np.ndarray, np.ndarray, Depths]:
    """From the site -depth: get one to the right (G), or be reset first (f), and how deep.

    G runs over (p_r, memory, order, memory) and f over the first three.
    """
    size, rule, drift = walk.rule.memories, rule_of(walk), walk.right - walk.left
    layout, depth_layout = jump_layout(size, orders), jump_layout(size, depth_orders)
    climbs = np.empty((len(p_r), size, row_length(layout)))
    depths = np.empty((len(p_r), size, row_length(depth_layout)))
    work, pivots = np.empty((4, *climbs.shape[1:])), pivots_for(size)
    cell, doublings, steps = 0, 0, steps_per_stage(4 * size**3 * orders**2)
    while cell < len(p_r):
        halt_if_asked()
        cell, doublings = _reduce(
            rule, p_r, -depth, drift, layout, work, pivots, climbs, depths, depth_layout,
            cell, doublings, steps,
        )  # fmt: skip
    jets = by_order(climbs, layout)
    return jets[..., :size], jets[..., 2 * size], Depths(depth, depths, depth_layout)


@lean_kernel
def _reduce(
    rule: np.ndarray,
    p_r: np.ndarray,
    x: int,
    drift: float,
    layout: Layout,
    work: np.ndarray,
    pivots: np.ndarray,
    climbs: np.ndarray,
    depths: np.ndarray,
    depth_layout: Layout,
    cell: int,
    doublings: int,
    steps: int,
) -> tuple[int, int]:
    """Go on from that cell and number of doublings, and say where it got to."""
    stride, descent, ups, downs = work[0], work[1], work[2], work[3]
    size, length = stride.shape
    reset = UNTIMED + 2 * size
    while steps > 0 and cell < climbs.shape[0]:
        climb, steps = climbs[cell], steps - 1
        if doublings == 0:
            put_jumps(stride, layout, rule, p_r[cell], x)
            for i in range(size):
                stride[i, _MOVE] = stride[i, reset + 1] - stride[i, reset]
                for at in range(reset, length, layout[1]):
                    stride[i, at] += stride[i, at + 1]
            put_scaled(climb, (0, 0), 1.0, stride, (0, 0), size * length)
            put_scaled(descent, (0, 0), 1.0, stride, (0, 0), size * length)
        doublings += 1
        if doublings == _MAX_DOUBLINGS:
            fill(climb, (0, 0), math.nan, size * length)
        elif _goes_deeper(stride, descent, climb, layout):
            _double(stride, ups, downs, pivots, layout, drift, doublings)
            put_product(ups, descent, (UNTIMED + size, layout[1]), stride, layout)
            add_scaled(climb, (0, 0), 1.0, ups, (0, 0), size * length)
            put_scaled(descent, (0, 0), 1.0, ups, (0, 0), size * length)
            continue
        put_jumps(ups, depth_layout, rule, p_r[cell], x)
        put_depths(depths[cell], ups, climb, downs, pivots, depth_layout)
        cell, doublings = cell + 1, 0
    return cell, doublings


@helper
def _goes_deeper(
    stride: np.ndarray, descent: np.ndarray, climb: np.ndarray, layout: Layout
) -> bool:
    """Whether the chance that is still on its way down can change ``climb``."""
    size, length = stride.shape
    descends, left, down, least = False, 0.0, 0.0, 1.0
    for i in range(size):
        down += total(stride, (i, UNTIMED + size), size)
        for at in range(UNTIMED + size, length, layout[1]):
            left += total(descent, (i, at), size)
    for j in range(UNTIMED, UNTIMED + size + 1):
        # From deeper down, a walker can only arrive in a memory in which some stride up ends.
        is_reset = can_grow = j == UNTIMED + size
        column, smallest = j + size * is_reset, least
        for i in range(size):
            chance = climb[i, column]
            can_grow |= stride[i, column] != 0
            smallest = chance if chance < smallest else smallest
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
    (size, length), (up, width, _) = stride.shape, layout
    down, reset = up + size, up + 2 * size
    for i in range(size):
        move, chance = stride[i, _MOVE], stride[i, reset]
        stride[i, _AFTER_UP], stride[i, _AFTER_DOWN] = move + chance, move - chance
    put_product(ups, stride, (up, width), stride, layout)
    put_product(downs, stride, (down, width), stride, layout)
    # The ways back to the start are gathered in ``downs``, and all the others in ``ups``.
    for i in range(size):
        ups[i, _MOVE] = 0.5 * (stride[i, _MOVE] + ups[i, _AFTER_UP] + downs[i, _AFTER_DOWN])
        for at in range(up, length, width):
            add_scaled(downs, (i, at), 1.0, ups, (i, at + size), size)
            put_scaled(ups, (i, at + size), 1.0, downs, (i, at + size), size)
            end = at + 2 * size
            ups[i, end] = stride[i, end] + ups[i, end] + downs[i, end]
        pivots[i, 0] = total(ups, (i, up), 2 * size + 1)
    put_repeated(stride, downs, (up, width), ups, pivots, layout)
    # Rounding tilts a nearly fair walk by 1e-16, and each doubling would double the tilt. So
    # P(up) - P(down) is set to ``excess``, its value by Wald's identity.
    for i in range(size):
        mean_time = total(stride, (i, up + width), 2 * size + 1)
        excess = math.ldexp(drift * mean_time, -doublings) - stride[i, _MOVE]
        rise, fall = total(stride, (i, up), size), total(stride, (i, down), size)
        if rise > 0.1 and fall > 0.1 and abs(excess) < math.inf:
            more, less = (rise + fall + excess) / (2 * rise), (rise + fall - excess) / (2 * fall)
            for at in range(up, length, width):
                put_scaled(stride, (i, at), more, stride, (i, at), size)
                put_scaled(stride, (i, at + size), less, stride, (i, at + size), size)
