"""The model, one step at a time, in plain Python. The tests hold the fast kernel to this."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dsr_dask._model.protocol import Protocol

COSTS: dict[str, Callable[[int, float], float]] = {
    "power": lambda distance, beta: distance**beta,
    "exponential": lambda distance, beta: math.exp(beta * distance),
}


class Step(NamedTuple):
    jump: int
    # Where the jump led. After a reset the walker is at 0 instead.
    landing: int
    reset: bool


def search(
    protocol: Protocol, p: float, p_r: float, N_r: int, x_T: int, rng: random.Random, x_0: int = 0
) -> Iterator[Step]:
    x, memory = x_0, protocol.start
    while x != x_T:
        jump = 1 if rng.random() < p else -1
        x += jump
        memory, allowed = protocol.rule(memory, jump, x, N_r)
        reset = bool(allowed) and rng.random() < allowed * p_r
        yield Step(jump, x, reset)
        if reset:
            x, memory = 0, protocol.start


def time_and_costs(
    steps: Iterator[Step],
    betas: Sequence[float],
    cost: str | Callable[[int, float], float] = "power",
    reset_time: float = 0,
    return_time: float = 0,
) -> list[float]:
    path, price = list(steps), COSTS[cost] if isinstance(cost, str) else cost
    distances = [abs(step.landing) for step in path if step.reset]
    time = len(path) + sum(reset_time + return_time * distance for distance in distances)
    return [time, *(sum(price(distance, beta) for distance in distances) for beta in betas)]
