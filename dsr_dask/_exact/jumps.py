"""The single jumps out of one site, as matrices over the memory."""

from typing import NamedTuple

import numpy as np

from dsr_dask._exact.jets import FACTORIALS
from dsr_dask._model.cell import Walk
from dsr_dask._model.machine import LEFT, OFF_TABLE, RIGHT
from dsr_dask._model.reach import safe_memories


class Jumps(NamedTuple):
    """Jets for a jump without a reset (memory to memory), and with one (a single column)."""

    left: np.ndarray
    right: np.ndarray
    reset_left: np.ndarray
    reset_right: np.ndarray


def jumps_from(walk: Walk, p_r: np.ndarray, x: int, order: int = 2) -> Jumps:
    """A jump off the rule's table counts as a reset."""
    machine, one_step = walk.machine, 1 / FACTORIALS[: order + 1, None, None]
    moves, resets = [], []
    for side, chance, landing in ((LEFT, walk.left, x - 1), (RIGHT, walk.right, x + 1)):
        entries, allowed = machine.at(landing)[:, side], machine.chances[machine.zone(landing)]
        allowed = allowed[:, side]
        if x < -machine.edge:
            # No cell with a finite mean gets to these states. Resets there keep all rows finite.
            allowed = np.maximum(allowed, safe_memories(walk))
        reset = np.maximum(np.outer(p_r, allowed), entries == OFF_TABLE)[:, None, :, None]
        moves.append(chance * (1 - reset) * np.eye(machine.memories)[entries // 2] * one_step)
        resets.append(chance * reset * one_step)
    return Jumps(*moves, *resets)
