"""How fast the chance to get far falls off, for a rule that ignores the position out there."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.markov.chain import spread
from dsr_dask._model.rules.site_table import JumpTable

MOST_MEMORIES = 64
_STEEPEST = 12.0


class _Memories(NamedTuple):
    """For each memory, far out."""

    reached: np.ndarray
    can_be_reset: np.ndarray
    # Whether it can lead to one from which no reset is ever allowed again.
    can_fall_silent: np.ndarray


def is_known(walker: JumpTable) -> bool:
    return not (walker.rule.zones.size or walker.rule.gap)


@lru_cache(maxsize=256)
def memories(walker: JumpTable, certain_reset: bool) -> _Memories:
    from scipy import sparse

    table, chances, possible = walker.rule.table[-1], walker.rule.chances[-1], walker.moves > 0
    goes_on = possible & ~((chances == 1) & certain_reset)
    ends = np.nonzero(goes_on)[0], table[goes_on]
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (len(table),) * 2)
    # Within a window no reset is allowed, so any memory may come out of it.
    seeds = (np.arange(len(table)) == 0) | (not walker.rule.is_blind)
    can_reset = spread(graph.T, (possible & (chances > 0)).any(1)) < np.inf
    return _Memories(spread(graph, seeds) < np.inf, can_reset, spread(graph.T, ~can_reset) < np.inf)


def can_fall_silent(walker: JumpTable, certain_reset: bool) -> bool:
    """Whether the walker can get to where no reset is ever allowed again."""
    far_out = memories(walker, certain_reset)
    return bool((far_out.reached & ~far_out.can_be_reset).any())


def _growth(walker: JumpTable, p_r: float, tilts: np.ndarray) -> np.ndarray:
    """By what factor a step multiplies E[exp(tilt . x); still to be reset], for each tilt."""
    steps = _steps(walker, p_r)
    factors = np.exp(np.repeat(tilts, 2, -1) * np.resize([-1, 1], len(steps)))
    matrices = np.einsum("tj,jab->tab", factors, steps)
    return np.abs(np.linalg.eigvals(matrices)).max(-1, initial=0)


@lru_cache(maxsize=64)
def _steps(walker: JumpTable, p_r: float) -> np.ndarray:
    reached, can_reset, _ = memories(walker, p_r == 1)
    kept = walker.moves * (1 - p_r * walker.rule.chances[-1])
    steps = kept.T[..., None] * np.eye(len(kept))[walker.rule.table[-1].T]
    return np.ascontiguousarray(steps[:, reached & can_reset][:, :, reached & can_reset])


def _timer_growth(walker: JumpTable, p_r: float, tilts: np.ndarray) -> np.ndarray:
    timer = walker.rule.timer
    assert timer is not None
    if (p_r * timer.chances == 1).any():  # No walker outlives a certain reset.
        return np.zeros(len(tilts))
    factors = np.exp(np.repeat(tilts, 2, -1) * np.resize([-1, 1], walker.moves.shape[1]))
    kept = np.exp(np.log1p(-p_r * timer.chances[-timer.cycle :]).mean())
    return factors @ walker.moves[0] * kept


def _critical(walker: JumpTable, p_r: float, directions: np.ndarray, rounds: int) -> np.ndarray:
    """Along each direction, a tilt just past that with a growth of 1; inf if there is none."""
    growth = _timer_growth if walker.rule.timer else _growth
    low, high = np.full((2, len(directions)), [[math.log(1e-9)], [math.log(_STEEPEST)]])
    for _ in range(rounds):
        middle = (low + high) / 2
        grows = growth(walker, p_r, directions * np.exp(middle)[:, None]) >= 1
        low, high = np.where(grows, low, middle), np.where(grows, middle, high)
    return np.where(high < math.log(_STEEPEST), np.exp(high), np.inf)


def has_rates(walker: JumpTable, p_r: float) -> bool:
    small = walker.rule.memories <= MOST_MEMORIES or walker.rule.timer is not None
    return p_r > 0 and is_known(walker) and small and not can_fall_silent(walker, p_r == 1)


@lru_cache(maxsize=1024)
def decay_lengths(walker: JumpTable, p_r: float) -> np.ndarray:
    """For each jump, the distance that way over which the chance falls by a factor of e."""
    d = walker.moves.shape[1] // 2
    directions = np.kron(np.eye(d), [[-1], [1]])
    return 1.03 / _critical(walker, p_r, directions, 10).clip(max=_STEEPEST)


def steepest_tilt(walker: JumpTable, p_r: float, way: np.ndarray) -> np.ndarray:
    """Along ``way``, a tilt just short of that with a growth of 1."""
    direction = way / np.linalg.norm(way)
    return direction * min(_critical(walker, p_r, direction[None], 12)[0], _STEEPEST) / 1.007


@lru_cache(maxsize=1024)
def critical_rates(
    walker: JumpTable, p_r: float, open_ways: tuple[bool, ...]
) -> tuple[float, float]:
    """exp(rate * distance) has a finite mean below the first, and an infinite one from the second.

    ``open_ways`` says for each jump whether a walker can go on for ever that way.
    """
    ways = np.reshape(open_ways, (-1, 2))
    axes = [range(-2 * down, 2 * up + 1) for down, up in ways.tolist()]
    vectors = np.array([v for v in itertools.product(*axes) if math.gcd(*v) == 1], float)
    if not len(vectors):
        return math.inf, math.inf
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    best = _critical(walker, p_r, directions, 12).argmin()
    rate = float(_critical(walker, p_r, directions[[best]], 56)[0])
    # The tilts with a finite mean are a convex set, so none between two directions is much lower.
    return min(rate, _STEEPEST) * (1 - 1e-9 if len(ways) == 1 else 0.93), rate * (1 - 1e-13)
