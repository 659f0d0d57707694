"""The model, one step at a time, in plain Python. The tests hold the fast kernel to this."""

import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dsr_dask._model.protocol import Protocol


class Step(NamedTuple):
    jump: int
    # Where the jump led. After a reset the walker is at 0 instead.
    landing: int
    reset: bool


def search(
    protocol: Protocol, p: float, p_r: float, N_r: int, x_T: int, rng: random.Random
) -> Iterator[Step]:
    x, memory = 0, protocol.start
    while x != x_T:
        jump = 1 if rng.random() < p else -1
        x += jump
        memory, allowed = protocol.rule(memory, jump, x, N_r)
        reset = bool(allowed) and rng.random() < p_r
        yield Step(jump, x, reset)
        if reset:
            x, memory = 0, protocol.start


def time_and_costs(steps: Iterator[Step], betas: Sequence[float]) -> list[float]:
    path = list(steps)
    distances = [abs(step.landing) for step in path if step.reset]
    return [len(path), *(sum(distance**beta for distance in distances) for beta in betas)]
