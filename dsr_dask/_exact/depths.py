"""How deep into the left half-line a reset happens. That is the lifetime of a Markov chain."""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.jets import multiply, repeat
from dsr_dask._exact.jumps import Jumps


class Depths(NamedTuple):
    """For a walker on the site -depth, given that it is reset before it gets one to the right.

    Its last jump from there is without a reset, and ``deeper``; or with one, to either side.
    """

    depth: int
    deeper: np.ndarray
    to_left: np.ndarray
    to_right: np.ndarray

    @classmethod
    def of(cls, jumps: Jumps, climb: np.ndarray, depth: int, orders: int) -> "Depths":
        left, right, reset_left, reset_right = (block[:, :orders] for block in jumps)
        size = left.shape[-1]
        returns = multiply(left, climb[:, :orders])
        exits = right.sum(-1, keepdims=True) + reset_left + reset_right + returns[..., size:]
        last_jump = np.concatenate([left, reset_left, reset_right], -1)
        last_jump = repeat(returns[..., :size], last_jump, exits[:, 0, :, 0])
        chance = climb[:, :1, :, size:]
        last_jump[..., :size] *= chance.swapaxes(-1, -2)
        last_jump = np.where(chance > 0, last_jump / chance, 0)
        return cls(depth, *np.split(last_jump, [size, size + 1], -1))

    def untimed(self) -> tuple[np.ndarray, ...]:
        """``deeper``; the chances of depth - 1, depth and depth + 1; the chain's way out.

        The chance of depth + 1 + k is deeper^k times that of depth + 1.
        """
        deeper, to_left, to_right = (block[:, :1] for block in self[1:])
        here = multiply(deeper, to_right)
        return deeper, to_right, here, to_left + multiply(deeper, here), to_left + to_right

    def whole_powers(self, highest: int) -> np.ndarray:
        """The jets of |x|^b, for b from 1 up."""
        ending = self.to_left + self.to_right
        exits = ending[:, 0, :, 0] + (self.deeper[:, 0].sum(-1) + ending[:, 0, :, 0] == 0)
        # Of the distance beyond depth - 1, which is 0, or 2, or 1 more than it is from deeper.
        beyond = [repeat(self.deeper, ending, exits)]
        for b in range(1, highest + 1):
            lower = np.sum([math.comb(b, c) * beyond[c] for c in range(b)], axis=0)
            then = multiply(self.deeper, lower) + 2**b * self.to_left
            beyond.append(repeat(self.deeper, then, exits))
        offset = self.depth - 1.0
        powers = [
            np.sum([math.comb(b, c) * offset ** (b - c) * beyond[c] for c in range(b + 1)], axis=0)
            for b in range(1, highest + 1)
        ]
        return np.concatenate(powers, -1)
