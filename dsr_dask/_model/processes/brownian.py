"""Brownian motion: dx = (drift + force(x)) dt + sqrt(2 diffusion) dW, with resets to the origin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsr_dask._model.axes import Axes
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.parameters import rows
from dsr_dask._model.process_parameters import BrownianModel
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.processes.real_space_grid import RealSpaceGrid
from dsr_dask._model.spaces.space import ABSORBING, REFLECTING


@dataclass(frozen=True, kw_only=True)
class Brownian(RealSpaceProcess):
    """Brownian motion that looks for a point, an interval, a disc or a sphere around x_T."""

    name = "brownian"
    parameters = rows(BrownianModel)

    diffusion: float
    drift: float = 0.0
    radius: float = 0.0
    force: UserFunction | None = None
    lower: float = -math.inf
    upper: float = math.inf
    boundary: str = REFLECTING

    @classmethod
    def refuse_meaningless(cls, axes: Axes) -> None:
        """Raise a ValueError if some values of the axes have no meaning together."""
        if "x_T" not in axes.values:
            raise TypeError("process 'brownian' needs the keyword argument x_T")
        for name in ("diffusion", "period"):
            if axes.has(name, 0):
                raise ValueError(f"{name} must be above 0")
        has_walls = np.isfinite([*axes["lower"], *axes["upper"]]).any()
        if axes["d"][-1] > 1 and axes.has("radius", 0):
            raise ValueError("radius must be above 0 with d > 1, where a point is never found")
        if axes["d"][-1] > 1 and has_walls:
            raise ValueError("lower and upper are for Brownian motion in one dimension")
        if axes.has("boundary", ABSORBING) and not has_walls:
            raise ValueError("boundary 'absorbing' needs a wall: give lower, upper or both")
        lower, upper = axes["lower"][-1], axes["upper"][0]
        if lower == upper:
            raise ValueError("lower and upper are both 0, which leaves no room to move")
        for x_0 in axes["x_0"][[0, -1]]:
            if not lower <= x_0 <= upper:
                raise ValueError(f"x_0 must be from lower={lower} to upper={upper}, not {x_0}")

    @property
    def has_walls(self) -> bool:
        """Whether ``lower`` or ``upper`` bounds the line."""
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def shortest_time(self) -> float:
        """A small fraction of the time in which diffusion or drift covers the way to the target."""
        gaps = (abs(self.x_T - x) - self.radius for x in (0, self.x_0 or 0))
        length = next((gap for gap in gaps if gap > 0), 1)
        return length / max(self.diffusion / length, abs(self.drift)) / 256

    @property
    def can_miss(self) -> bool:
        """Whether there is an absorbing wall."""
        return self.boundary == ABSORBING and self.has_walls

    @property
    def starts_away(self) -> bool:
        """Whether the search starts elsewhere than at the origin."""
        return bool(self.x_0)


class BrownianGrid(RealSpaceGrid):
    """The grid of a call with ``process="brownian"``."""

    kind = Brownian

    @classmethod
    def checked_functions(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return the force, if there is one."""
        if "force" not in keywords:
            return {}
        return {"force": UserFunction.checked("force", keywords["force"], ("x",))}

    def refuse_meaningless(self) -> None:
        """Raise a ValueError if no call could ask for all the cells."""
        super().refuse_meaningless()
        if "force" in self.shared and self.axes["d"][-1] > 1:
            raise ValueError("force is for Brownian motion in one dimension")
        for name, rule in self.protocols.items():
            counts_steps = name == "periodic" or (name == "dynamic" and any(self.axes["N_r"] != 1))
            if counts_steps and rule.function is None:
                raise ValueError(
                    f"protocol {name!r} counts steps, which Brownian motion does not have. For "
                    'resets at distances of N_r or more, give protocol="window".'
                )
