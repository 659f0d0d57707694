"""One point of the grid."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from dsr_dask._model.parameters import AXES, Shown
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.rules.site_table import JumpTable, SiteTable, jump_table_of
from dsr_dask._model.spaces.network import Network
from dsr_dask._model.spaces.space import REFLECTING, Site, Space
from dsr_dask._text import visible

DISCRETE, CONTINUOUS = AXES["clock"].words
NEAREST, GAUSSIAN, EXPONENTIAL_JUMPS, UNIFORM, STABLE = AXES["jumps"].words
_NEUTRAL = {name: row.neutral for name, row in AXES.items() if name != "protocol"}
_ALWAYS_NAMED = {
    name for name in _NEUTRAL if AXES[name].shown in (Shown.DIMENSION, Shown.COORDINATE)
}


class Walk(NamedTuple):
    """A walker on the open line without its p_r, turned so that any target is on the right."""

    rule: LineTable
    # Both are kept: 1 - (1 - p) would round a tiny p away.
    right: float
    left: float

    @classmethod
    def facing(cls, rule: LineTable, p: float, side: int) -> "Walk":
        return cls(rule, p, 1 - p) if side >= 0 else cls(rule.mirrored, 1 - p, p)


class Course(NamedTuple):
    """One excursion's task on the open line, mirrored if need be so that ``start <= target``."""

    walk: Walk
    # Whole, unless the jumps are continuous.
    start: Any
    target: Any

    @property
    def distance(self) -> Any:
        return self.target - self.start


class Walker:
    """A protocol's table, and a value of every other axis as an attribute of that name.

    The table is a `LineTable` on the open line and off the lattice, and an `SiteTable` elsewhere.
    """

    def __init__(self, rule: Any, network: Network | None = None, **values: Any) -> None:
        self.__dict__.update(_NEUTRAL, **values)
        self.rule, self.network = rule, network
        self.x_0 = values.get("x_0", self.x_r)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def but(self, **values: Any) -> "Walker":
        return Walker(**self.__dict__ | values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Walker) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @property
    def has_walls(self) -> bool:
        return bool(self.lower > -math.inf or self.upper < math.inf)

    @property
    def in_continuous_time(self) -> bool:
        return bool(self.clock == CONTINUOUS)

    @property
    def off_lattice(self) -> bool:
        return bool(self.jumps != NEAREST)

    @property
    def on_open_line(self) -> bool:
        """With independent steps of one site and one unit of time, as in the paper.

        That space has methods of its own.
        """
        plain = self.d == 1 and self.clock != CONTINUOUS and self.jumps == NEAREST
        return plain and not (self.network or self.persistence or self.has_walls)

    @property
    def space(self) -> Space:
        return _space(self.d, self.lower, self.upper, self.boundary, self.network, self.x_r)

    def _site(self, x: Any, y: int = 0, z: int = 0) -> Site:
        return self.network.index(x) if self.network else x, y, z

    @property
    def start(self) -> Site:
        return self._site(self.x_0)

    @property
    def target(self) -> Site:
        return self._site(self.x_T, self.y_T, self.z_T)

    @property
    def opens(self) -> bool:
        """Whether the search starts away from the reset site."""
        return bool(self.x_0 != self.x_r)

    def ends_on(self, site: Site) -> bool:
        return site == self.target or (self.has_walls and self.space.absorbs(site))

    def misses_on(self, site: Site) -> bool:
        return site != self.target and self.ends_on(site)

    @property
    def jump_table(self) -> JumpTable:
        assert isinstance(self.rule, SiteTable)
        return jump_table_of(self.rule, self.p, self.persistence)

    def course(self, start: float) -> Course:
        side = 1 if self.x_T >= start else -1
        return Course(Walk.facing(self.rule, self.p, side), side * start, side * self.x_T)

    @property
    def instant_resets(self) -> bool:
        return not (self.reset_time or self.return_time)

    @property
    def time_is_jumps(self) -> bool:
        return self.instant_resets and not self.in_continuous_time

    def with_instant_resets(self) -> "Walker":
        """Its mean time is this cell's mean number of jumps."""
        return self.but(reset_time=0.0, return_time=0.0)

    @property
    def settings(self) -> dict[str, Any]:
        """The values that tell this cell apart. A default that was spelled out is not one."""
        return {
            name: value
            for name, neutral in (_NEUTRAL | {"x_0": self.x_r}).items()
            if (value := self.__dict__[name]) != neutral or name in _ALWAYS_NAMED
        }

    def __str__(self) -> str:
        listed = (f"{name}={as_text(value, 7)}" for name, value in self.settings.items())
        return ", ".join([self.rule.name, *listed])


@lru_cache(maxsize=16)
def _space(
    d: int, lower: float, upper: float, boundary: str, network: Network | None, x_r: Any
) -> Space:
    space = Space(
        d,
        float(lower),
        float(upper),
        boundary,
        network,
        (network.index(x_r) if network else 0, 0, 0),
    )
    return space if space.has_walls else replace(space, boundary=REFLECTING)


def as_text(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else visible(str(value))
