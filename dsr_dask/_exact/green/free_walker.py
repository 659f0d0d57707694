"""A walker that ignores its position, as the matrices whose inverse gives its visits.

On the discrete clock that is 1 - M, for the matrix M of one step. On the continuous clock it is
the generator, and a memory also holds the rate of resets at which the walker waits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.taylor import FACTORIALS
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.rules.site_table import JumpTable

# Stands for the infinite rate of a certain reset.
_INSTANT = 1e30


class FreeWalker(NamedTuple):
    # By memory and jump: the next memory, the jump's chance, and that of a reset on landing.
    table: np.ndarray
    moves: np.ndarray
    chances: np.ndarray
    # By memory: the rate of resets on the spot.
    rates: np.ndarray
    continuous: bool

    @property
    def memories(self) -> int:
        return len(self.table)

    def as_jets(self, orders: int, shift: int) -> np.ndarray:
        """From sums with the weights of G, G^2, ... to those with the weights t^k / k!.

        On the discrete clock, t is ``shift`` more than the time of the visit.
        """
        if self.continuous:
            return np.eye(orders)
        k = np.arange(orders)
        weights = [[math.comb(t + power, t) for t in k] for power in k]
        wanted = (k + float(shift)) ** k[:, None] / FACTORIALS[:orders, None]
        return np.linalg.solve(np.transpose(weights), wanted.T).T

    def reset_jets(self, orders: int) -> np.ndarray:
        """[k, memory]: of the time of the reset, wherever it lands."""
        after = np.eye(self.memories)[self.table]
        moves = np.einsum("mj,mjn->mn", self.moves * (1 - self.chances), after)
        # Each row is divided by its rate, so that a huge one costs no digits.
        stay = 1 / (1 + self.rates)[:, None]
        inverse = np.linalg.inv(np.eye(self.memories) - moves * stay) * stay.T
        powers = [(self.moves * self.chances).sum(1) + self.rates]
        for _ in range(orders):
            powers.append(inverse @ powers[-1])
        return self.as_jets(orders, 1) @ powers[1:]


def free_walker(cell: SiteWalker) -> FreeWalker:
    return _free_walker(cell.jump_table, cell.p_r, cell.in_continuous_time)


@lru_cache(maxsize=64)
def _free_walker(walker: JumpTable, p_r: float, continuous: bool) -> FreeWalker:
    table, chances = walker.rule.table[0], p_r * walker.rule.chances[0]
    if not continuous:
        return FreeWalker(table, walker.moves, chances, np.zeros(len(table)), False)
    # The fresh memory with no chance of a reset sorts first.
    pairs = np.vstack([[0, 0], np.column_stack([table.ravel(), chances.ravel()])])
    known, number = np.unique(pairs, axis=0, return_inverse=True)
    memory, chance = known[:, 0].astype(int), known[:, 1]
    after = number.ravel()[1:].reshape(table.shape)[memory].astype(np.int32)
    rates = chance / np.maximum(1 - chance, 1 / _INSTANT)
    return FreeWalker(after, walker.moves[memory], np.zeros(after.shape), rates, True)
