"""A protocol for Brownian motion, which may read the position only."""

import itertools
from typing import NamedTuple

import numpy as np
from numba import types

from dsr_dask._compile.addresses import call
from dsr_dask._compile.jit import inlined
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._simulation.real_space.brownian_bridge import Noise
from dsr_dask._simulation.real_space.functions import FLOATS
from dsr_dask._simulation.real_space.rules import bind_rule, new_memory
from dsr_dask._simulation.rng.elementary import uniform
from dsr_dask._simulation.rng.xoshiro import next_word

_POSITION_ONLY = (
    "it uses its memory or the jump, but Brownian motion has no steps, so a rule may read the "
    "position only"
)


class OwnRule(NamedTuple):
    """A user's compiled rule, with the arrays that it is called with."""

    address: int
    values: np.ndarray
    # One memory is cleared before every call, and the other never.
    cleared: np.ndarray
    kept: np.ndarray
    position: np.ndarray

    @classmethod
    def of(cls, process: Brownian) -> "OwnRule":
        """Compile the process's rule, which is told a number in one dimension and else an array."""
        bound = bind_rule(process, types.float64 if process.d == 1 else FLOATS)
        memories = new_memory(process), new_memory(process)
        return cls(bound.address(types.float64), bound.values, *memories, np.empty(process.d))


def refuse_memory(process: Brownian) -> None:
    """Call a user's rule at a range of positions, and refuse it if it reads more than those."""
    assert process.rule.function
    rule, start = process.rule.function.function, process.rule.start
    distances = (abs(process.x_T) + process.start_distance) * np.geomspace(1 / 64, 4, 25)
    for x in np.clip([0, *distances, *-distances], process.lower, process.upper).tolist():
        if abs(x - process.x_T) <= process.radius:
            continue
        position = x if process.d == 1 else np.pad([x], (0, process.d - 1))
        try:
            answers = [rule(start, jump, position, process.N_r) for jump in (0, -1, 1)]
        except (ArithmeticError, ValueError):  # The searcher may never be asked at this very place.
            continue
        if answers[0][0] != start or any(
            abs(a[1] - 1.0 * b[1]) > 0 or a[0] != b[0] for a, b in itertools.pairwise(answers)
        ):
            raise ValueError(f"protocol {process.rule.name!r} is refused: {_POSITION_ONLY}")


@inlined
def _weight(rule: OwnRule, memory: np.ndarray, jump: int) -> float:
    if rule.position.size == 1:
        return call(rule.address, np.float64, (memory, jump, rule.position[0], rule.values))
    return call(rule.address, np.float64, (memory, jump, rule.position, rule.values))


@inlined
def accepts(rule: OwnRule, noise: Noise, x: np.ndarray, centre: float) -> bool:
    """Draw whether the rule accepts a reset at ``x``, which is measured from ``centre``.

    `refuse_memory` saw only some positions, so the rule is checked again at this one.
    """
    for k in range(x.size):
        rule.position[k] = x[k]
    rule.position[0] += centre
    rule.cleared[0] = 0
    weight = _weight(rule, rule.cleared, 0)
    if _weight(rule, rule.kept, 1) != weight or _weight(rule, rule.kept, -1) != weight:
        raise ValueError(_POSITION_ONLY)
    return uniform(next_word(noise.rng)) < weight
