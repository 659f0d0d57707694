"""The distribution of the distance at which a reset in the tail happens.

Take a walker on the site -depth that is reset before it gets one site to the right. Its last jump
from that site is either reset, or leads one site deeper without a reset, where the same holds
again. So the distance is set by the lifetime of a Markov chain over the rule's states. With L, G
and f as in `level_recursion`, that chain has the matrix

    D[i, j] = ((1 - L G)^-1 L)[i, j] f[j] / f[i],

and the distribution is matrix-geometric: P(depth + 1 + k) = D^k P(depth + 1).
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper
from dsr_dask._compile.simd_rows import span, total
from dsr_dask._exact.line.jump_matrices import UNTIMED
from dsr_dask._exact.taylor import Layout, multiply, put_product, put_repeated, repeat, unpacked

# Untimed columns: the probabilities of a reset at the distances depth - 1, depth and depth + 1,
# and 1 less the row sum of D.
NEARER, HERE, FIRST, ENDING = range(UNTIMED)


class Depths(NamedTuple):
    """The last jump from the site -depth, of a walker that is reset before it gets to the right.

    ``rows`` runs over (p_r, state, column), in the layout of `jump_matrices`, with D in place of L.
    """

    depth: int
    rows: np.ndarray
    layout: Layout

    @property
    def deeper(self) -> np.ndarray:
        """The matrix D without the time, by (p_r, state, state)."""
        size = self.rows.shape[1]
        return self.rows[..., UNTIMED + size : UNTIMED + 2 * size].copy()

    def whole_powers(self, highest: int) -> np.ndarray:
        """Return the Taylor coefficients in time of E[|x|^b], with a last axis over b from 1 up.

        The moments of the distance beyond depth - 1 follow from the lower ones, by the binomial
        theorem: m_b = (1 - D)^-1 (2^b to_left + D sum over c < b of C(b, c) m_c).
        """
        size, series = self.rows.shape[1], unpacked(self.rows, self.layout)
        # D, and the resets to the left and to the right, by (p_r, order, state, column).
        deeper = series[..., size : 2 * size]
        to_left, to_right = series[..., 2 * size, None], series[..., 2 * size + 1, None]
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
    passage: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
) -> None:
    """Write the rows of `Depths` for one p_r, from the tail's jumps and its G and f in ``passage``.

    ``jumps``, ``spare`` and ``pivots`` are overwritten.
    """
    (size, length), (right, width, _) = rows.shape, layout
    deeper, reset = (right + size, width), right + 2 * size
    # Any number of returns from the left, then one jump.
    put_product(spare, jumps, deeper, passage, layout)
    for i in range(size):
        leaves = total(span(jumps, (i, right)), size) + jumps[i, reset] + jumps[i, reset + 1]
        pivots[i, 0] = leaves + spare[i, reset]
    put_repeated(rows, spare, (right, width), jumps, pivots, layout)
    # Condition on a reset.
    for i in range(size):
        probability = passage[i, reset]
        for j in range(size + 2):
            later = passage[j, reset] if j < size else 1.0
            for at in range(right + size + j, length, width):
                rows[i, at] = rows[i, at] * later / probability if probability > 0 else 0.0
    # A reset to the right from one or two sites deeper is at depth or depth + 1.
    put_product(spare, rows, deeper, rows, layout)
    put_product(jumps, rows, deeper, spare, layout)
    for i in range(size):
        to_left, to_right = rows[i, reset], rows[i, reset + 1]
        rows[i, NEARER], rows[i, HERE] = to_right, spare[i, reset + 1]
        rows[i, FIRST], rows[i, ENDING] = to_left + jumps[i, reset + 1], to_left + to_right
