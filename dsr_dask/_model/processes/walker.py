"""The random walker: it jumps, and a protocol says after each jump whether it may be reset.

`Walker` holds what all walkers share. Its subclasses say where it walks: `LineWalker`,
`RealLineWalker`, `LatticeWalker` and `NetworkWalker`. One grid may mix them.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, Self

import numpy as np

from dsr_dask._model.parameters import AXES, Model, rows
from dsr_dask._model.processes.process import Process, as_text
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.rules.site_table import SiteTable
from dsr_dask._model.spaces.network import Network
from dsr_dask._model.spaces.space import ABSORBING, REFLECTING, Site, Space
from dsr_dask._text import visible

DISCRETE, CONTINUOUS = AXES["clock"].words
NEAREST, GAUSSIAN, EXPONENTIAL_JUMPS, UNIFORM, STABLE = AXES["jumps"].words
# A stream's label lists these, in this order, where they are not at their default. Released
# results depend on the order, so a new parameter goes at the end.
_OPTIONAL = (
    *("y_T", "z_T", "x_0", "reset_time", "return_time", "d", "lower", "upper", "boundary"),
    *("persistence", "x_r", "clock", "jumps", "mu"),
)


@dataclass(frozen=True, kw_only=True)
class Walker(Process):
    """A walker with one value of each keyword, and its protocol as a table."""

    name = "walker"
    parameters = rows(Model)
    tuned_axis = "p_r"
    target_axes = "x_T", "y_T", "z_T"
    family_axes = "p_r", "x_T"

    rule: LineTable | SiteTable
    p: float = 0.5
    # The defaults of these two stand in where a call has no such axis, as `optimize` has no p_r.
    p_r: float = 0
    # A site, a node's label, or a real position. So are x_0 and x_r.
    x_T: Any = 0
    N_r: int = 1
    y_T: int = 0
    z_T: int = 0
    x_0: Any = 0
    reset_time: float = 0.0
    return_time: float = 0.0
    d: int = 1
    lower: float = -math.inf
    upper: float = math.inf
    boundary: str = REFLECTING
    persistence: float = 0.0
    network: Network | None = None
    x_r: Any = 0
    clock: str = DISCRETE
    jumps: str = NEAREST
    mu: float = 2.0

    @property
    def settings(self) -> dict[str, Any]:
        """The values that tell this walker from others. A default that was given is not one."""
        found = {name: getattr(self, name) for name in ("p", "p_r", "N_r", "x_T")}
        for name in _OPTIONAL:
            default = self.x_r if name == "x_0" else AXES[name].neutral
            if getattr(self, name) != default:
                found[name] = getattr(self, name)
        return found

    def stream_labels(self, family: Mapping[str, np.ndarray], count: int) -> list[str]:
        """Return the labels in the form that every release has used."""
        text, settings = cache(partial(as_text, digits=12)), self.settings
        head = f"{self.rule.name} {self.rule.footprint.digest} {text(self.p)}"
        tail = [f" {name}={as_text(settings[name], 12)}" for name in _OPTIONAL if name in settings]
        if self.network:
            tail.append(f" {self.network.digest}")
        rest = "".join(tail)
        members = zip(family["p_r"].tolist(), family["x_T"].tolist(), strict=True)
        return [f"{head} {text(p_r)} {self.N_r} {text(x_T)}{rest}" for p_r, x_T in members]

    @property
    def task_label(self) -> str:
        """Dask groups tasks by their leading all-letter words, and its panel shows 15 letters."""
        protocol, target = re.sub(r"\W", "_", self.rule.name), re.sub(r"[^\w-]", "_", str(self.x_T))
        return f"{protocol}:N_r={self.N_r},x_T={target}"

    def __str__(self) -> str:
        return visible(", ".join([self.rule.name, *self._listed(7)]))

    @property
    def space(self) -> Space:
        """Where it walks."""
        return space_of(self.d, self.lower, self.upper, self.boundary, self.network, self.x_r)

    @property
    def has_walls(self) -> bool:
        """Whether ``lower`` or ``upper`` bounds the lattice."""
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def can_miss(self) -> bool:
        """Whether there is an absorbing wall."""
        return self.boundary == ABSORBING and self.has_walls

    @property
    def start(self) -> Site:
        """The site where the search starts."""
        return self.x_0, 0, 0

    @property
    def target(self) -> Site:
        """The site of the target."""
        return self.x_T, self.y_T, self.z_T

    @property
    def starts_away(self) -> bool:
        """Whether the search starts elsewhere than on the reset site."""
        return bool(self.x_0 != self.x_r)

    def from_reset_site(self) -> Self:
        """Return the same walker, starting on the reset site."""
        return self.but(x_0=self.x_r)

    @property
    def start_distance(self) -> float:
        """The distance of the start from the origin. On a network it is left at 0."""
        return 0 if self.network else abs(self.x_0)

    def ends_on(self, site: Site) -> bool:
        """Say whether a search ends on that site: it is the target, or an absorbing wall."""
        return site == self.target or (self.has_walls and self.space.absorbs(site))

    def misses_on(self, site: Site) -> bool:
        """Say whether a search ends on that site without finding the target."""
        return site != self.target and self.ends_on(site)

    @property
    def in_continuous_time(self) -> bool:
        """Whether jumps come at random times, and not one in each unit of time."""
        return self.clock == CONTINUOUS

    @property
    def instant_resets(self) -> bool:
        """Whether resets take no time."""
        return not (self.reset_time or self.return_time)

    @property
    def time_is_steps(self) -> bool:
        """Whether the time of a search is its number of jumps."""
        return self.instant_resets and not self.in_continuous_time

    def with_instant_resets(self) -> Self:
        """Return the walker whose mean time is this one's mean number of jumps."""
        return self.but(reset_time=0.0, return_time=0.0)


@lru_cache(maxsize=16)
def space_of(
    d: int, lower: float, upper: float, boundary: str, network: Network | None, x_r: Any
) -> Space:
    """Return the space of these keywords. Without walls, the kind of boundary is of no account."""
    reset_site = network.index(x_r) if network else 0, 0, 0
    space = Space(d, float(lower), float(upper), boundary, network, reset_site)
    return space if space.has_walls else replace(space, boundary=REFLECTING)
