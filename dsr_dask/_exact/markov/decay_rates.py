"""How fast the probability of getting far falls off, for a rule that ignores the position there.

The method is exponential tilting. A step multiplies E[exp(tilt . x); no reset yet] by the spectral
radius of a matrix over the rule's states, and the decay rate is the tilt at which that is 1.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.markov.chain import fewest_edges
from dsr_dask._model.rules.site_table import JumpTable

MOST_STATES = 64
_STEEPEST = 12.0


class _FarStates(NamedTuple):
    """Masks over the states of the rule, far from the reset site."""

    reached: np.ndarray
    can_be_reset: np.ndarray
    # Whether it can lead to one from which no reset is ever allowed again.
    can_fall_silent: np.ndarray


def is_known(walk: JumpTable) -> bool:
    """Say whether the rule is fully tabulated, and reads at most the distance of the site."""
    return not (walk.rule.zones.size or walk.rule.gap)


@lru_cache(maxsize=256)
def far_states(walk: JumpTable, certain_reset: bool) -> _FarStates:
    """Find which states a walker can have far out, and where they lead, in the rule's graph."""
    from scipy import sparse

    table, probs, possible = walk.rule.table[-1], walk.rule.allowed[-1], walk.moves > 0
    goes_on = possible & ~((probs == 1) & certain_reset)
    ends = np.nonzero(goes_on)[0], table[goes_on]
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (len(table),) * 2)
    # Within a window no reset is allowed, so any state may come out of it.
    seeds = (np.arange(len(table)) == 0) | (not walk.rule.is_blind)
    can_reset = fewest_edges(graph.T, (possible & (probs > 0)).any(1)) < np.inf
    reached = fewest_edges(graph, seeds) < np.inf
    return _FarStates(reached, can_reset, fewest_edges(graph.T, ~can_reset) < np.inf)


def can_fall_silent(walk: JumpTable, certain_reset: bool) -> bool:
    """Say whether the rule can reach a state from which no reset is ever allowed again."""
    far_out = far_states(walk, certain_reset)
    return bool((far_out.reached & ~far_out.can_be_reset).any())


def _growth(walk: JumpTable, p_r: float, tilts: np.ndarray) -> np.ndarray:
    """Return the factor by which a step multiplies E[exp(tilt . x); no reset yet], by tilt."""
    factors = np.exp(np.kron(tilts, [-1, 1]))
    if not (timer := walk.rule.timer):
        matrices = np.einsum("tj,jab->tab", factors, _steps(walk, p_r))
        return np.abs(np.linalg.eigvals(matrices)).max(-1, initial=0)
    if (p_r * timer.allowed == 1).any():  # No walker outlives a certain reset.
        return np.zeros(len(tilts))
    return factors @ walk.moves[0] * np.exp(np.log1p(-p_r * timer.allowed[-timer.cycle :]).mean())


@lru_cache(maxsize=64)
def _steps(walk: JumpTable, p_r: float) -> np.ndarray:
    """Return P(jump, no reset) as [jump, from, to], over the states that can still be reset."""
    reached, can_reset, _ = far_states(walk, p_r == 1)
    kept = walk.moves * (1 - p_r * walk.rule.allowed[-1])
    steps = kept.T[..., None] * np.eye(len(kept))[walk.rule.table[-1].T]
    return np.ascontiguousarray(steps[:, reached & can_reset][:, :, reached & can_reset])


def _critical(walk: JumpTable, p_r: float, directions: np.ndarray, rounds: int) -> np.ndarray:
    """Bisect along each direction for a tilt just past a growth of 1; inf if there is none."""
    low, high = np.full((2, len(directions)), [[math.log(1e-9)], [math.log(_STEEPEST)]])
    for _ in range(rounds):
        middle = (low + high) / 2
        grows = _growth(walk, p_r, directions * np.exp(middle)[:, None]) >= 1
        low, high = np.where(grows, low, middle), np.where(grows, middle, high)
    return np.where(high < math.log(_STEEPEST), np.exp(high), np.inf)


def has_rates(walk: JumpTable, p_r: float) -> bool:
    """Say whether the probability falls off exponentially, at rates that can be computed here."""
    small = walk.rule.n_states <= MOST_STATES or walk.rule.timer is not None
    return p_r > 0 and is_known(walk) and small and not can_fall_silent(walk, p_r == 1)


@lru_cache(maxsize=1024)
def decay_lengths(walk: JumpTable, p_r: float) -> np.ndarray:
    """Return for each jump the distance that way over which the probability falls by e."""
    d = walk.moves.shape[1] // 2
    directions = np.kron(np.eye(d), [[-1], [1]])
    return 1.03 / _critical(walk, p_r, directions, 10).clip(max=_STEEPEST)


def steepest_tilt(walk: JumpTable, p_r: float, way: np.ndarray) -> np.ndarray:
    """Return a tilt along ``way`` that is just short of a growth of 1."""
    direction = way / np.linalg.norm(way)
    return direction * min(_critical(walk, p_r, direction[None], 12)[0], _STEEPEST) / 1.007


@lru_cache(maxsize=1024)
def critical_rates(walk: JumpTable, p_r: float, open_ways: tuple[bool, ...]) -> tuple[float, float]:
    """Return the rate below which E[exp(rate * distance)] is finite, and that from which it is not.

    ``open_ways`` says for each jump whether a walker can go on for ever that way.
    """
    ways = np.reshape(open_ways, (-1, 2))
    axes = [range(-2 * down, 2 * up + 1) for down, up in ways.tolist()]
    vectors = np.array([v for v in itertools.product(*axes) if math.gcd(*v) == 1], float)
    if not len(vectors):
        return math.inf, math.inf
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    best = _critical(walk, p_r, directions, 12).argmin()
    rate = float(_critical(walk, p_r, directions[[best]], 56)[0])
    # The tilts with a finite mean are a convex set, so none between two directions is much lower.
    return min(rate, _STEEPEST) * (1 - 1e-9 if len(ways) == 1 else 0.93), rate * (1 - 1e-13)
