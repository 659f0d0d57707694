"""A walker that ignores its position, as the matrices whose inverse G gives its visits.

On the discrete clock that is 1 - M, for the matrix M of one step. On the continuous clock it is the
generator, and a state also holds the rate of resets at which the walker waits.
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
    """The states of a rule that ignores the position, and the moves between them."""

    # By state and jump: the next state, the jump's probability, and that of a reset on landing.
    table: np.ndarray
    moves: np.ndarray
    probs: np.ndarray
    # By state: the rate of resets on the spot.
    rates: np.ndarray
    continuous: bool

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.table)

    def to_taylor(self, orders: int, shift: int) -> np.ndarray:
        """Return the matrix that turns sums weighted by G, G^2, ... into ones weighted by t^k / k!.

        On the discrete clock, t is ``shift`` more than the time of the visit.
        """
        if self.continuous:
            return np.eye(orders)
        k = np.arange(orders)
        weights = [[math.comb(t + power, t) for t in k] for power in k]
        wanted = (k + float(shift)) ** k[:, None] / FACTORIALS[:orders, None]
        return np.linalg.solve(np.transpose(weights), wanted.T).T

    def reset_moments(self, orders: int) -> np.ndarray:
        """Return E[t^k] / k! for the time t of the next reset, as [k, state]."""
        after = np.eye(self.states)[self.table]
        moves = np.einsum("mj,mjn->mn", self.moves * (1 - self.probs), after)
        # Each row is divided by its rate, so that a huge one costs no digits.
        stay = 1 / (1 + self.rates)[:, None]
        inverse = np.linalg.inv(np.eye(self.states) - moves * stay) * stay.T
        powers = [(self.moves * self.probs).sum(1) + self.rates]
        for _ in range(orders):
            powers.append(inverse @ powers[-1])
        return self.to_taylor(orders, 1) @ powers[1:]


def free_walker(walker: SiteWalker) -> FreeWalker:
    """Return the walker as it would move on the infinite lattice without a target."""
    return _free_walker(walker.jump_table, walker.p_r, walker.in_continuous_time)


@lru_cache(maxsize=64)
def _free_walker(walk: JumpTable, p_r: float, continuous: bool) -> FreeWalker:
    table, probs = walk.rule.table[0], p_r * walk.rule.allowed[0]
    if not continuous:
        return FreeWalker(table, walk.moves, probs, np.zeros(len(table)), False)
    # The fresh memory with no probability of a reset sorts first.
    pairs = np.vstack([[0, 0], np.column_stack([table.ravel(), probs.ravel()])])
    known, number = np.unique(pairs, axis=0, return_inverse=True)
    memory, prob = known[:, 0].astype(int), known[:, 1]
    after = number.ravel()[1:].reshape(table.shape)[memory].astype(np.int32)
    rates = prob / np.maximum(1 - prob, 1 / _INSTANT)
    return FreeWalker(after, walk.moves[memory], np.zeros(after.shape), rates, True)
