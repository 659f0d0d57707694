"""How deep into the left half-line a reset happens. That is the lifetime of a Markov chain."""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper
from dsr_dask._compile.simd_rows import total
from dsr_dask._exact.line.jump_matrices import UNTIMED
from dsr_dask._exact.taylor import Layout, multiply, put_product, put_repeated, repeat, unpacked

# Untimed columns: the chances of depth - 1, depth and depth + 1, and the chain's way out. The
# chance of depth + 1 + k is deeper^k times that of depth + 1.
NEARER, HERE, FIRST, ENDING = range(UNTIMED)


class Depths(NamedTuple):
    """For a walker on the site -depth, given that it is reset before it gets one to the right.

    Its last jump from there is without a reset, and *deeper*; or with one, to either side.
    ``rows`` has these by (p_r, memory), in the columns that such jumps have in `jumps`.
    """

    depth: int
    rows: np.ndarray
    layout: Layout

    def last_jump(self) -> list[np.ndarray]:
        """Deeper, to the left and to the right, each by (p_r, order, memory, column)."""
        size, jets = self.rows.shape[1], unpacked(self.rows, self.layout)
        return np.split(jets, [size, 2 * size, 2 * size + 1, 2 * size + 2], -1)[1:4]

    @property
    def deeper(self) -> np.ndarray:
        """Without the time, by (p_r, memory, memory)."""
        size = self.rows.shape[1]
        return self.rows[..., UNTIMED + size : UNTIMED + 2 * size].copy()

    def whole_powers(self, highest: int) -> np.ndarray:
        """The jets of |x|^b, for b from 1 up."""
        deeper, to_left, to_right = self.last_jump()
        ending = to_left + to_right
        exits = ending[:, 0, :, 0] + (deeper[:, 0].sum(-1) + ending[:, 0, :, 0] == 0)
        # Of the distance beyond depth - 1, which is 0, or 2, or 1 more than it is from deeper.
        beyond = [repeat(deeper, ending, exits)]
        for b in range(1, highest + 1):
            lower = np.sum([math.comb(b, c) * beyond[c] for c in range(b)], axis=0)
            then = multiply(deeper, lower) + 2**b * to_left
            beyond.append(repeat(deeper, then, exits))
        offset = self.depth - 1.0
        powers = [
            np.sum([math.comb(b, c) * offset ** (b - c) * beyond[c] for c in range(b + 1)], axis=0)
            for b in range(1, highest + 1)
        ]
        return np.concatenate(powers, -1)


@helper
def put_depths(
    rows: np.ndarray,
    jumps: np.ndarray,
    climb: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
) -> None:
    """One p_r's rows of `Depths`. ``jumps`` is spoilt."""
    (size, length), (right, width, _) = rows.shape, layout
    deeper, reset = (right + size, width), right + 2 * size
    put_product(spare, jumps, deeper, climb, layout)
    for i in range(size):
        leaves = total(jumps, (i, right), size) + jumps[i, reset] + jumps[i, reset + 1]
        pivots[i, 0] = leaves + spare[i, reset]
    put_repeated(rows, spare, (right, width), jumps, pivots, layout)
    for i in range(size):
        chance = climb[i, reset]
        for j in range(size + 2):
            later = climb[j, reset] if j < size else 1.0
            for at in range(right + size + j, length, width):
                rows[i, at] = rows[i, at] * later / chance if chance > 0 else 0.0
    put_product(spare, rows, deeper, rows, layout)
    put_product(jumps, rows, deeper, spare, layout)
    for i in range(size):
        to_left, to_right = rows[i, reset], rows[i, reset + 1]
        rows[i, NEARER], rows[i, HERE] = to_right, spare[i, reset + 1]
        rows[i, FIRST], rows[i, ENDING] = to_left + jumps[i, reset + 1], to_left + to_right
