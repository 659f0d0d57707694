"""The model, one step at a time, in plain Python. The tests hold the fast kernels to this."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.rules.protocol import Protocol, window
from dsr_dask._model.spaces.network import Network, hops

COSTS: dict[str, Callable[[float, float], float]] = {
    "power": lambda distance, beta: distance**beta,
    "exponential": lambda distance, beta: math.exp(beta * distance),
}


class Step(NamedTuple):
    """Describes one jump of a search, and the reset that may follow it."""

    # As the rule is told them. After a reset the walker is on the reset site instead.
    jump: Any
    landing: Any
    reset: bool
    distance: float
    # Whether the search ends here on an absorbing wall.
    missed: bool
    # The wait for this jump, and for the reset after it.
    duration: float = 1


class PlainLattice(NamedTuple):
    """Moves a walker on a lattice. A site is a number in 1D, and else a tuple."""

    p: float
    d: int = 1
    lower: float | None = None
    upper: float | None = None
    boundary: str = "reflecting"
    persistence: float = 0

    def site(self, *coordinates: int) -> Any:
        return coordinates[0] if self.d == 1 else (*coordinates, 0, 0)[: self.d]

    def move(self, x: Any, last: Any, rng: random.Random) -> tuple[Any, Any]:
        """Return the jump from ``x`` that follows ``last``, and the site that it leads to."""
        if last is not None and self.persistence and rng.random() < self.persistence:
            jump = last
        else:
            axis = rng.randrange(self.d) if self.d > 1 else 0
            sign = 1 if rng.random() < (0.5 if axis else self.p) else -1
            jump = self.site(*[0] * axis, sign)
        landing = (self._land(a, a + b) for a, b in zip(_axes(x), _axes(jump), strict=True))
        return jump, self.site(*landing)

    def _land(self, before: int, x: int) -> int:
        below = self.lower is not None and x < self.lower
        above = self.upper is not None and x > self.upper
        if self.boundary == "periodic" and (below or above):
            return int((self.upper if below else self.lower) or 0)
        return before if below or above else x

    def distance(self, x: Any) -> float:
        is_ring = self.boundary == "periodic"
        around = (self.upper or 0) - (self.lower or 0) + 1 if is_ring else math.inf
        along = [min(abs(a), around - abs(a)) for a in _axes(x)]
        return along[0] if self.d == 1 else math.sqrt(sum(a * a for a in along))

    def absorbs(self, x: Any) -> bool:
        return self.boundary == "absorbing" and bool({self.lower, self.upper} & {*_axes(x)})


def _axes(x: Any) -> tuple[int, ...]:
    return x if isinstance(x, tuple) else (x,)


class PlainNetwork(NamedTuple):
    """Moves a walker on a network. A jump is the sign of the change in distance from ``x_r``."""

    network: Network
    x_r: Any

    def move(self, x: Any, last: Any, rng: random.Random) -> tuple[int, Any]:
        i, net = self.network.index(x), self.network
        edges = range(net.starts[i], net.starts[i + 1])
        weights = net.probabilities[edges].tolist()
        node = net.nodes.item(net.ends[rng.choices(edges, weights)[0]])
        change = self.distance(node) - self.distance(x)
        return int(np.sign(change)), node

    def distance(self, x: Any) -> float:
        return int(hops(self.network, self.network.index(self.x_r))[self.network.index(x)])

    def absorbs(self, x: Any) -> bool:
        return False


class PlainRealLine(NamedTuple):
    """Moves a walker by jumps of real lengths. A rule is told only their signs."""

    p: float
    jumps: str
    mu: float

    def _length(self, rng: random.Random) -> float:
        if self.jumps == "stable":
            mu, angle = self.mu, math.pi / 2 * rng.random()
            tilt = (math.cos((1 - mu) * angle) / rng.expovariate(1)) ** (1 / mu - 1)
            return math.sin(mu * angle) / math.cos(angle) ** (1 / mu) * tilt
        if self.jumps == "gaussian":
            return abs(rng.gauss(0, 1))
        return rng.expovariate(1) if self.jumps == "exponential" else rng.random()

    def move(self, x: float, last: Any, rng: random.Random) -> tuple[int, float]:
        sign = 1 if rng.random() < self.p else -1
        return sign, x + sign * self._length(rng)

    def distance(self, x: float) -> float:
        return abs(x)

    def absorbs(self, x: float) -> bool:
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
    clock: str = "discrete",
    jumps: str = "nearest",
    mu: float = 2,
    **lattice: Any,
) -> Iterator[Step]:
    """Yield the steps of one search. The parameters are those of `sweep`, with one value each."""
    space: PlainLattice | PlainNetwork | PlainRealLine
    if jumps != "nearest":
        space = PlainRealLine(p, jumps, mu)
        reset_site, x, target = 0, x_0 or 0, x_T
    elif network is None:
        space = PlainLattice(p, **lattice)
        reset_site, x, target = space.site(0), space.site(x_0 or 0), space.site(x_T, y_T, z_T)
    else:
        space = PlainNetwork(Network.checked(network), x_r)
        reset_site, x, target = x_r, x_r if x_0 is None else x_0, x_T
    memory, jump, mean_wait = protocol.start, None, 1.0
    while x != target and not space.absorbs(x):
        jump, landing = space.move(x, jump, rng)
        distance = space.distance(landing)
        told = distance if protocol.rule is window else landing
        told = told if jumps == "nearest" else int(told)
        passes = jumps != "nearest" and (landing >= target if x < target else landing <= target)
        memory, allowed = _ask(protocol, memory, jump, told, N_r)
        x = target if passes else landing
        if clock == "continuous" and (x == target or space.absorbs(x)):
            allowed = 0
        reset, duration = bool(allowed) and rng.random() < allowed * p_r, 1.0
        if clock == "continuous":
            mean_stay = 1 - allowed * p_r
            duration = mean_wait * rng.expovariate(1) + reset * mean_stay * rng.expovariate(1)
            mean_wait = 1 if reset else mean_stay
        if reset:
            x = reset_site
        yield Step(jump, landing, reset, distance, x != target and space.absorbs(x), duration)
        if reset:
            memory, jump = protocol.start, None


def _ask(protocol: Protocol, memory: Any, jump: Any, x: Any, N_r: int) -> tuple[Any, float]:
    """Call the rule. The built-in ones that count runs are restated here for any space."""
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
    """Return the time of a search with those steps, followed by its cost at each beta."""
    path, price = list(steps), COSTS[cost] if isinstance(cost, str) else cost
    distances = [step.distance for step in path if step.reset]
    time = sum(step.duration for step in path)
    time += sum(reset_time + return_time * distance for distance in distances)
    return [time, *(sum(price(distance, beta) for distance in distances) for beta in betas)]
