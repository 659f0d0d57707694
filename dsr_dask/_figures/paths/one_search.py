"""Simulate one search, and draw what its pictures on the line and in the plane share."""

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
    """Return the name of the grid's one protocol, or None if it is the user's own."""
    (protocol,) = grid.rulebook.protocols.values()
    return protocol.name if is_built_in(protocol) else None


def walked(grid: WalkerGrid, seed: int, steps: int) -> list[Step]:
    """Return the steps of one search of the grid's only cell, cut off after ``steps``."""
    walker, rng = grid.process(0), random.Random(checks.seed(seed))
    space = {name: getattr(walker, name) for name in _WALKED}
    space |= {k: int(v) for k in ("lower", "upper") if math.isfinite(v := getattr(walker, k))}
    protocol = grid.rulebook.protocols[walker.rule.name]
    path = search(protocol, walker.p, walker.p_r, walker.N_r, walker.x_T, rng, walker.x_0, **space)
    return list(itertools.islice(path, checks.whole("steps", steps, 1, 10_000)))


def band_key(name: str, **look: Any) -> Line2D:
    """Return the legend's key for a shaded region."""
    return style.key(name, **look | {"linestyle": "-", "linewidth": 7, "solid_capstyle": "butt"})


def dots(jump_look: dict[str, Any], size: float) -> dict[str, Any]:
    """Return the look of the visited sites, to match that of the jumps."""
    return {"marker": "o", "markersize": style.point_size(size)} | jump_look | {"linestyle": "none"}


def arrow(ax: Axes, start: Any, end: Any, bend: float = 0, **look: Any) -> None:
    """Draw an arrow, with those properties of ``look`` that a patch has."""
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
    """Return a jump's segments: one, or two if it leaves a ring on one side and enters on the
    other.
    """
    if (start + move == end).all():
        return [(start, end)]
    return [(start, start + move / 2), (end - move / 2, end)]


def extent(walker: Walker, sites: np.ndarray) -> tuple[float, float]:
    """Return the frame's limits along one axis, which take in the sites and any wall nearby."""
    low, high = sites.min(), sites.max()
    low = min(low, walker.lower) if walker.lower >= low - _NEAR else low
    high = max(high, walker.upper) if walker.upper <= high + _NEAR else high
    return low - 1, high + 1


def draw_walls(ax: Axes, walker: Walker) -> list[Line2D]:
    """Shade the part of the frame that lies beyond the walls, and return any key for it."""
    name, colour = _BEYOND[walker.boundary]
    inset, keys = 0.5 if walker.boundary == ABSORBING else -0.5, []
    first, last = walker.lower + inset, walker.upper - inset
    sides: list[Any] = [(ax.axvspan, ax.get_xlim()), (ax.axhspan, ax.get_ylim())]
    for span, (low, high) in sides[: walker.d]:
        for begin, end in ((low, first), (last, high)):
            if begin < end:
                span(begin, end, color=colour, linewidth=0, zorder=1.5, gid="wall")
                keys = [band_key(name, color=colour)]
    return keys
