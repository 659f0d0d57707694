"""From the left half-line, site by site towards the right."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.jets import multiply, repeat
from dsr_dask._exact.jumps import Jumps, jumps_from
from dsr_dask._exact.tail import climb_from_tail
from dsr_dask._exact.tail_costs import tail_costs
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.cell import Walk


class Site(NamedTuple):
    x: int
    jumps: Jumps
    # [G | f | costs]: get to x + 1 (by memory), or be reset first, and E[|x|^exponent] of that.
    climb: np.ndarray
    # Go left and come back, and each memory's chance of doing anything else.
    loop: np.ndarray
    exits: np.ndarray


def sites(walk: Walk, p_r: np.ndarray, exponents: np.ndarray) -> Iterator[Site]:
    """Every site from -edge - 1 up. All the sites to the left of the first are like it."""
    size, edge = walk.machine.memories, walk.machine.edge
    jumps = jumps_from(walk, p_r, -edge - 1)
    climb = climb_from_tail(jumps, drift=walk.right - walk.left)
    if exponents.size:
        costs = np.zeros((*climb.shape[:3], exponents.size))
        costs[:, :1] = tail_costs(jumps, climb, edge + 2, exponents)
        climb = np.concatenate([climb, costs], -1)
    for x in itertools.count(-edge - 1):
        halt_if_asked()
        if x <= edge + 1:
            jumps = jumps_from(walk, p_r, x)
        then = multiply(jumps.left, climb)
        loop = then[..., :size].copy()
        then[..., :size] = jumps.right
        for reset, landing in ((jumps.reset_left, x - 1), (jumps.reset_right, x + 1)):
            prices = np.concatenate([[1], float(abs(landing)) ** exponents])
            then[..., size:] += np.where(reset > 0, reset * prices, 0)
        exits = then[:, 0, :, : size + 1].sum(-1)
        climb = repeat(loop, then, exits)
        yield Site(x, jumps, climb, loop, exits)
