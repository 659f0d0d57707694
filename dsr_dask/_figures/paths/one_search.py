"""One simulated search, and what its pictures on the line and in the plane share."""

import itertools
import math
import random
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from dsr_dask._figures.parts import style
from dsr_dask._model import checks
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.rules.protocol import is_built_in
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC, REFLECTING
from dsr_dask._simulation.reference import Step, search

BLUE = "#0072B2"
START: dict[str, Any] = {"marker": "s", "color": style.HIGHLIGHT, "markersize": 7}
RESET: dict[str, Any] = {"linestyle": "--", "color": style.HIGHLIGHT, "linewidth": 1.3}
ALLOWED: dict[str, Any] = {"color": BLUE, "alpha": 0.15, "linewidth": 0}
_BEYOND = {
    REFLECTING: ("reflecting wall", "0.75"),
    ABSORBING: ("absorbing wall", "#E8C4D8"),
    PERIODIC: ("joins the other side", "0.92"),
}
# A wall farther than this from the path and the target stays out of the frame.
_NEAR = 4
_WALKED = "d", "y_T", "boundary", "persistence", "clock", "jumps", "mu"


def built_in(grid: WalkerGrid) -> str | None:
    (protocol,) = grid.rulebook.protocols.values()
    return protocol.name if is_built_in(protocol) else None


def walked(grid: WalkerGrid, seed: int, steps: int) -> list[Step]:
    cell, rng = grid.process(0), random.Random(checks.seed(seed))
    space = {name: getattr(cell, name) for name in _WALKED}
    space |= {k: int(v) for k in ("lower", "upper") if math.isfinite(v := getattr(cell, k))}
    protocol = grid.rulebook.protocols[cell.rule.name]
    walker = search(protocol, cell.p, cell.p_r, cell.N_r, cell.x_T, rng, cell.x_0, **space)
    return list(itertools.islice(walker, checks.whole("steps", steps, 1, 10_000)))


def band_key(name: str, **look: Any) -> Line2D:
    return style.key(name, **look | {"linestyle": "-", "linewidth": 7, "solid_capstyle": "butt"})


def dots(ink: dict[str, Any], size: float) -> dict[str, Any]:
    """How the sites look, for jumps that look like ``ink``."""
    return {"marker": "o", "markersize": style.point_size(size)} | ink | {"linestyle": "none"}


def arrow(ax: Axes, start: Any, end: Any, bend: float = 0, **look: Any) -> None:
    look = {"mutation_scale": 10, "zorder": 3} | look
    look = {k: v for k, v in look.items() if hasattr(FancyArrowPatch, f"set_{k}")}
    look |= {"shrinkA": 3, "shrinkB": 3}
    style_of_line = f"arc3,rad={bend}"
    ax.add_patch(
        FancyArrowPatch(
            tuple(start), tuple(end), arrowstyle="-|>", connectionstyle=style_of_line, **look
        )
    )


def legs(start: np.ndarray, move: np.ndarray, end: np.ndarray) -> list[tuple[Any, Any]]:
    """A jump round a ring leaves on one side, and comes in on the other."""
    if (start + move == end).all():
        return [(start, end)]
    return [(start, start + move / 2), (end - move / 2, end)]


def extent(cell: Walker, sites: np.ndarray) -> tuple[float, float]:
    """The frame along one axis."""
    low, high = sites.min(), sites.max()
    low = min(low, cell.lower) if cell.lower >= low - _NEAR else low
    high = max(high, cell.upper) if cell.upper <= high + _NEAR else high
    return low - 1, high + 1


def draw_walls(ax: Axes, cell: Walker) -> list[Line2D]:
    """Cover what the walker cannot stay on, within the frame as it is; returns the key, if any."""
    name, colour = _BEYOND[cell.boundary]
    inset, keys = 0.5 if cell.boundary == ABSORBING else -0.5, []
    first, last = cell.lower + inset, cell.upper - inset
    sides: list[Any] = [(ax.axvspan, ax.get_xlim()), (ax.axhspan, ax.get_ylim())]
    for span, (low, high) in sides[: cell.d]:
        for begin, end in ((low, first), (last, high)):
            if begin < end:
                span(begin, end, color=colour, linewidth=0, zorder=1.5, gid="wall")
                keys = [band_key(name, color=colour)]
    return keys
