"""Where the walker moves: a lattice with or without walls, or a network."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.spaces.network import Network, hops

# Three coordinates. On a network the first is the node's index.
Site = tuple[int, int, int]
REFLECTING, PERIODIC, ABSORBING = "reflecting", "periodic", "absorbing"
OUTSIDE = -1


class Box(NamedTuple):
    """Spans ``width`` sites along each axis, from ``corner`` on. It may wrap around a ring."""

    corner: int
    width: int


@dataclass(frozen=True)
class Space:
    """Describes a lattice or a network, and its reset site.

    Jump j of a lattice goes along axis j // 2, upwards if j is odd. On a network, j - 1 is the sign
    of the change in distance. A site's *key* is its distance, squared in 2D and 3D so that it is
    whole.
    """

    d: int = 1
    lower: float = -math.inf
    upper: float = math.inf
    boundary: str = REFLECTING
    network: Network | None = None
    reset_site: Site = (0, 0, 0)

    @property
    def jumps(self) -> int:
        """The number of kinds of jump."""
        return 3 if self.network else 2 * self.d

    @property
    def width(self) -> float:
        """The number of sites along an axis, or of nodes."""
        return len(self.network.nodes) if self.network else self.upper - self.lower + 1

    @property
    def is_bounded(self) -> bool:
        return self.width < math.inf

    @property
    def has_walls(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def period(self) -> int:
        """The length of a ring. Elsewhere it is longer than any walk."""
        return int(self.width) if self.boundary == PERIODIC else 2**62

    def key_of_distance(self, distance: int) -> int:
        """Return the key of the sites at that distance."""
        return distance * distance if self.d > 1 else distance

    def distance_of_key(self, key: int) -> int:
        """Return the distance of the sites with that key, rounded down."""
        return math.isqrt(key) if self.d > 1 else key

    def contains(self, site: Site) -> bool:
        """Say whether the site is on or between the walls."""
        return all(self.lower <= x <= self.upper for x in site[: self.d])

    def absorbs(self, site: Site) -> bool:
        """Say whether the site is on an absorbing wall."""
        return self.boundary == ABSORBING and bool({self.lower, self.upper} & {*site[: self.d]})

    def box(self, radius: int) -> Box:
        """Return the smallest box that holds all sites within ``radius`` of the reset site."""
        if self.network:
            return Box(0, len(self.network.nodes))
        if self.boundary == PERIODIC and self.width > 2 * radius + 1:
            return Box(-radius, 2 * radius + 1)
        if self.boundary == PERIODIC:
            return Box(int(self.lower), int(self.width))
        corner = int(max(self.lower, -radius))
        return Box(corner, int(min(self.upper, radius)) - corner + 1)

    @property
    def extent(self) -> float:
        """A radius within which all its sites lie."""
        return 0 if self.network else max(-self.lower, self.upper) * self.d

    def told_jumps(self) -> list[Any]:
        """Return each kind of jump as a rule is told it."""
        if self.network or self.d == 1:
            return [-1, 0, 1] if self.network else [-1, 1]
        steps = np.kron(np.eye(self.d, dtype=int), [[-1], [1]])
        return list(map(tuple, steps.tolist()))

    def __str__(self) -> str:
        if self.network:
            return f"x_r={self.network.nodes.item(self.reset_site[0])!r}"
        walls = f" {self.lower:.0f}:{self.upper:.0f} {self.boundary}" if self.has_walls else ""
        return f"d={self.d}{walls}"


class Region(NamedTuple):
    """Numbers the sites within a distance of the reset site, with their edges as in `Network`."""

    space: Space
    box: Box
    # For each place in the box, its site's number or OUTSIDE; and for each site, its place.
    numbers: np.ndarray
    places: np.ndarray
    coordinates: np.ndarray
    keys: np.ndarray
    absorbs: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    jumps: np.ndarray
    # On a lattice it is the rule's state that sets an edge's probability, and this is empty.
    probabilities: np.ndarray

    def number(self, site: Site) -> int:
        """Return the site's number, or OUTSIDE."""
        space, (corner, width) = self.space, self.box
        offsets = [(x - corner) % space.period for x in site[: space.d]]
        if not space.contains(site) or max(offsets) >= width:
            return OUTSIDE
        return int(self.numbers[np.ravel_multi_index(offsets, (width,) * space.d)])

    def told_sites(self) -> list[Any]:
        """Return each site as a rule is told it."""
        if self.space.network:
            return self.space.network.own_nodes()
        rows = self.coordinates.tolist()
        return [x for (x,) in rows] if self.space.d == 1 else list(map(tuple, rows))


def region(space: Space, radius: int) -> Region:
    """Return the sites within ``radius`` of the reset site. A network is always taken whole."""
    return _region(space, int(min(radius, space.extent)))


@lru_cache(maxsize=4)
def _region(space: Space, radius: int) -> Region:
    """Build a region. On a lattice, a jump into a wall stays put, and one out leads OUTSIDE."""
    box = space.box(radius)
    if network := space.network:
        keys, nodes = hops(network, space.reset_site[0]), np.arange(box.width)
        change = keys[network.ends] - np.repeat(keys, np.diff(network.starts))
        jumps = (np.sign(change) + 1).astype(np.int8)
        edges = network.starts, network.ends, jumps, network.probabilities
        return Region(space, box, nodes, nodes, nodes[:, None], keys, nodes < 0, *edges)

    ring, shape = space.boundary == PERIODIC, (box.width,) * space.d
    axis = box.corner + np.arange(box.width)
    axis = (axis - int(space.lower)) % space.period + int(space.lower) if ring else axis
    along = np.minimum(np.abs(axis), space.period - np.abs(axis))
    keys = sum(np.ix_(*[along * along if space.d > 1 else along] * space.d), np.zeros((), int))
    places = np.flatnonzero(keys <= space.key_of_distance(radius))
    numbers = np.full(keys.size + 1, OUTSIDE, np.int32)
    numbers[places] = np.arange(len(places))
    offsets, ends = np.unravel_index(places, shape), np.empty((len(places), space.jumps), np.int32)
    for jump in range(space.jumps):
        landing = axis + 2 * (jump % 2) - 1
        landing = landing if ring else landing.clip(space.lower, space.upper).astype(int)
        offset = offsets[jump // 2]
        after = ((landing - box.corner) % space.period)[offset]
        stride = box.width ** (space.d - 1 - jump // 2)
        ends[:, jump] = numbers[np.where(after < box.width, places + stride * (after - offset), -1)]
    coordinates = axis[np.column_stack(offsets)]
    on_a_wall = ((coordinates == space.lower) | (coordinates == space.upper)).any(axis=1)
    return Region(
        space,
        box,
        numbers[:-1],
        places,
        coordinates,
        keys.ravel()[places],
        on_a_wall & (space.boundary == ABSORBING),
        np.arange(len(places) + 1, dtype=np.int32) * np.int32(space.jumps),
        ends.ravel(),
        np.tile(np.arange(space.jumps, dtype=np.int8), len(places)),
        np.empty(0),
    )
