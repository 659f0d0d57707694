"""Draw one walker's path on the square lattice."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from dsr_dask._figures.parts import style
from dsr_dask._figures.paths import one_search
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import PERIODIC
from dsr_dask._simulation.reference import Step

_TARGET: dict[str, Any] = {"marker": "*", "color": one_search.BLUE, "markersize": 14}
_WINDOW: dict[str, Any] = {"linestyle": ":", "color": one_search.BLUE, "linewidth": 1.2}
# The frame's shorter side is at least this fraction of its longer one.
_LEAST_ASPECT = 0.6


def draw_in_plane(
    ax: Axes, walker: Walker, steps: list[Step], protocol: str | None, jump_look: dict[str, Any]
) -> list[Any]:
    """Draw the jumps as arrows, paler before the last reset, and return the legend's keys."""
    earlier = jump_look | {"alpha": 0.4 * jump_look.get("alpha", 1)}
    start, target, origin = np.array(walker.start[:2]), walker.target[:2], np.zeros(2, int)
    landings = np.array([step.landing for step in steps], int).reshape(-1, 2)
    resets = np.flatnonzero([step.reset for step in steps])
    here, last_reset = start, resets.max(initial=-1)
    for k, (step, there) in enumerate(zip(steps, landings, strict=True)):
        look = jump_look | {"zorder": 3.5} if k > last_reset else earlier
        for leg in one_search.legs(here, np.array(step.jump), there):
            one_search.arrow(ax, *leg, bend=0.2, **look)  # The bend parts a jump from its reverse.
        here = origin if step.reset else there
        if step.reset and there.any():
            one_search.arrow(ax, there, origin, bend=-0.25, gid="reset", **one_search.RESET)
    ax.plot(*landings.T, **one_search.dots(jump_look, 0.6))
    ax.plot(*landings[resets].T, "o", color=style.HIGHLIGHT, markersize=5, zorder=4)
    ax.plot(*start, zorder=4, **one_search.START)
    ax.plot(*target, zorder=2.5, **_TARGET)
    keys = [style.key("start", **one_search.START), style.key("jump", **jump_look)]
    if resets.size:
        keys += [style.key("jump before\nthe last reset", **earlier)]
        keys += [style.key("reset", **one_search.RESET)]
    keys.append(style.key("target", **_TARGET | {"markersize": 10}))
    if protocol == "window" and walker.boundary != PERIODIC:
        ax.add_artist(Circle((0, 0), walker.N_r, fill=False, **_WINDOW))
        keys.append(style.key("reset allowed\nfrom here out", **_WINDOW))
    sites = np.vstack([landings, start, target, origin])
    frame = np.array([one_search.extent(walker, along) for along in sites.T], float)
    widths = np.diff(frame)
    frame += np.maximum(_LEAST_ASPECT * widths.max() - widths, 0) * [-0.5, 0.5]
    ax.set(xlim=frame[0], ylim=frame[1], ylabel="$y$", aspect="equal")
    return keys
