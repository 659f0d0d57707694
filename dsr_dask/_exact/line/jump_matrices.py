"""The single jumps out of one site, as matrices over the rule's states.

R and L hold the probabilities of a jump to the right and to the left without a reset, from each
state to each state. In the layout of `taylor`, the columns of an order are

    | R | L | jump left and be reset | jump right and be reset |

A jump off the rule's table counts as a reset, and its probability is also in an untimed column.
"""

from functools import lru_cache

import numpy as np

from dsr_dask._compile.jit import helper
from dsr_dask._compile.simd_rows import fill, span
from dsr_dask._exact.finiteness.on_line import never_reset_states
from dsr_dask._exact.taylor import FACTORIALS, Layout, padded
from dsr_dask._model.processes.on_line import Walk
from dsr_dask._model.rules.line_table import OFF_TABLE

# The first of the untimed columns has the jumps off the table. The others are free.
JUMPS_OFF, UNTIMED = 0, 4
_PROBABILITY, _COLUMN, _ALLOWED, _IS_OFF = range(4)
# The Taylor coefficients of e^s, since a jump takes the time 1.
_ONE_STEP = 1 / FACTORIALS


def jump_layout(size: int, orders: int) -> Layout:
    """Return the layout of the jump matrices of a rule with ``size`` states."""
    return UNTIMED, padded(2 * size + 2), orders


@lru_cache(maxsize=32)
def rule_of(walk: Walk) -> np.ndarray:
    """Return the rule as an array over (1 + zone, state, side, field). Entry 0 is for the tail."""
    entries, allowed = walk.rule.table, walk.rule.allowed
    rule = np.zeros((1 + len(entries), *entries.shape[1:], 4))
    rule[..., _PROBABILITY] = walk.left, walk.right
    rule[1:, ..., _COLUMN] = np.maximum(entries // 2, 0) + np.array([walk.rule.n_states, 0])
    rule[1:, ..., _ALLOWED], rule[1:, ..., _IS_OFF] = allowed, entries == OFF_TABLE
    rule[0] = rule[1]
    # No cell with a finite mean gets to these states. Resets there keep all rows finite.
    rule[0, never_reset_states(walk), :, _ALLOWED] = 1
    return rule


@helper
def put_jumps(jumps: np.ndarray, layout: Layout, rule: np.ndarray, p_r: float, x: int) -> None:
    """Write the matrices of the jumps from the site x into ``jumps``. ``rule`` is `rule_of`'s."""
    (size, length), (_, width, orders), last = jumps.shape, layout, rule.shape[0] - 1
    fill(span(jumps, (0, 0)), 0.0, size * length)
    here = 1 + (last >> 1) + x
    for side in range(2):
        zone = here + 2 * side - 1
        zone = 0 if here < 1 else min(max(zone, 1), last)
        for i in range(size):
            probability = rule[zone, i, side, _PROBABILITY]
            is_off = rule[zone, i, side, _IS_OFF]  # It is 0 or 1.
            reset = 1.0 if is_off else p_r * rule[zone, i, side, _ALLOWED]
            column = int(rule[zone, i, side, _COLUMN])
            jumps[i, JUMPS_OFF] += probability * is_off
            for k in range(orders):
                at, step = UNTIMED + k * width, _ONE_STEP[k]
                jumps[i, at + column] = probability * (1 - reset) * step
                jumps[i, at + 2 * size + side] = probability * reset * step
