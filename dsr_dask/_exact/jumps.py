"""The single jumps out of one site, as matrices over the memory."""

from typing import NamedTuple

import numpy as np

from dsr_dask._exact.jets import ONE_STEP
from dsr_dask._model.cell import Walk
from dsr_dask._model.machine import LEFT, RIGHT
from dsr_dask._model.reach import safe_memories


class Jumps(NamedTuple):
    """Jets for a jump without a reset (memory to memory), and with one (a single column)."""

    left: np.ndarray
    right: np.ndarray
    reset_left: np.ndarray
    reset_right: np.ndarray


def jumps_from(walk: Walk, p_r: np.ndarray, x: int) -> Jumps:
    machine = walk.machine
    moves, resets = [], []
    for side, chance, landing in ((LEFT, walk.left, x - 1), (RIGHT, walk.right, x + 1)):
        entries = machine.at(landing)[:, side]
        allowed = entries % 2 == 1
        if x < -machine.edge:
            # No cell with a finite mean gets to these states. Resets there keep all rows finite.
            allowed = allowed | safe_memories(walk)
        reset = np.outer(p_r, allowed)[:, None, :, None]
        moves.append(chance * (1 - reset) * np.eye(machine.memories)[entries // 2] * ONE_STEP)
        resets.append(chance * reset * ONE_STEP)
    return Jumps(*moves, *resets)
