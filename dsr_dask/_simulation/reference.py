"""The model, one step at a time, in plain Python. The tests hold the fast kernels to this."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from dsr_dask._model.network import Network, hops
from dsr_dask._model.protocol import Protocol, window

COSTS: dict[str, Callable[[float, float], float]] = {
    "power": lambda distance, beta: distance**beta,
    "exponential": lambda distance, beta: math.exp(beta * distance),
}


class Step(NamedTuple):
    # As the rule is told them. After a reset the walker is on the reset site instead.
    jump: Any
    landing: Any
    reset: bool
    distance: float
    # Whether the search ends here on an absorbing wall.
    missed: bool


class Lattice(NamedTuple):
    p: float
    d: int = 1
    lower: float | None = None
    upper: float | None = None
    boundary: str = "reflecting"
    persistence: float = 0

    def site(self, *coordinates: int) -> Any:
        return coordinates[0] if self.d == 1 else (*coordinates, 0, 0)[: self.d]

    def move(self, x: Any, last: Any, rng: random.Random) -> tuple[Any, Any]:
        if last is not None and self.persistence and rng.random() < self.persistence:
            jump = last
        else:
            axis = rng.randrange(self.d) if self.d > 1 else 0
            sign = 1 if rng.random() < (0.5 if axis else self.p) else -1
            jump = self.site(*[0] * axis, sign)
        return jump, self.site(
            *(self._land(a, a + b) for a, b in zip(_axes(x), _axes(jump), strict=True))
        )

    def _land(self, before: int, x: int) -> int:
        below, above = (
            self.lower is not None and x < self.lower,
            self.upper is not None and x > self.upper,
        )
        if self.boundary == "periodic" and (below or above):
            return int((self.upper if below else self.lower) or 0)
        return before if below or above else x

    def distance(self, x: Any) -> float:
        around = (
            (self.upper or 0) - (self.lower or 0) + 1 if self.boundary == "periodic" else math.inf
        )
        along = [min(abs(a), around - abs(a)) for a in _axes(x)]
        return along[0] if self.d == 1 else math.sqrt(sum(a * a for a in along))

    def absorbs(self, x: Any) -> bool:
        return self.boundary == "absorbing" and bool({self.lower, self.upper} & {*_axes(x)})


def _axes(x: Any) -> tuple[int, ...]:
    return x if isinstance(x, tuple) else (x,)


class Web(NamedTuple):
    network: Network
    x_r: Any

    def move(self, x: Any, last: Any, rng: random.Random) -> tuple[int, Any]:
        i, net = self.network.index(x), self.network
        edges = range(net.starts[i], net.starts[i + 1])
        node = net.nodes.item(net.ends[rng.choices(edges, net.chances[edges].tolist())[0]])
        change = self.distance(node) - self.distance(x)
        return (change > 0) - (change < 0), node

    def distance(self, x: Any) -> float:
        return int(hops(self.network, self.network.index(self.x_r))[self.network.index(x)])

    def absorbs(self, x: Any) -> bool:
        return False


def search(
    protocol: Protocol,
    p: float,
    p_r: float,
    N_r: int,
    x_T: Any,
    rng: random.Random,
    x_0: Any = None,
    *,
    y_T: int = 0,
    z_T: int = 0,
    network: Any = None,
    x_r: Any = 0,
    **lattice: Any,
) -> Iterator[Step]:
    space: Lattice | Web
    if network is None:
        space = Lattice(p, **lattice)
        home, x, target = space.site(0), space.site(x_0 or 0), space.site(x_T, y_T, z_T)
    else:
        space = Web(Network.checked(network), x_r)
        home, x, target = x_r, x_r if x_0 is None else x_0, x_T
    memory, jump = protocol.start, None
    while x != target and not space.absorbs(x):
        jump, x = space.move(x, jump, rng)
        distance = space.distance(x)
        memory, allowed = _ask(
            protocol, memory, jump, distance if protocol.rule is window else x, N_r
        )
        reset = bool(allowed) and rng.random() < allowed * p_r
        there = home if reset else x
        yield Step(jump, x, reset, distance, there != target and space.absorbs(there))
        if reset:
            x, memory, jump = home, protocol.start, None


def _ask(protocol: Protocol, memory: Any, jump: Any, x: Any, N_r: int) -> tuple[Any, float]:
    """The built-in rules that count runs are written for the line, so here they are in general."""
    if protocol.name not in ("dynamic", "periodic"):
        return protocol.rule(memory, jump, x, N_r)
    last, run = memory or (None, 0)
    run = run + 1 if jump == last else 1
    return 0 if protocol.name == "periodic" and run == N_r else (jump, run), run >= N_r


def time_and_costs(
    steps: Iterator[Step],
    betas: Sequence[float],
    cost: str | Callable[[float, float], float] = "power",
    reset_time: float = 0,
    return_time: float = 0,
) -> list[float]:
    path, price = list(steps), COSTS[cost] if isinstance(cost, str) else cost
    distances = [step.distance for step in path if step.reset]
    time = len(path) + sum(reset_time + return_time * distance for distance in distances)
    return [time, *(sum(price(distance, beta) for distance in distances) for beta in betas)]
