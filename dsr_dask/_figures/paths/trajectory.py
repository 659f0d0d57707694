"""Plot one walker's path: on the line in the (x, sigma) plane, and in 2D in the (x, y) plane.

As in the paper, sigma is the signed length of the present run of jumps in one direction.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from dsr_dask._api.signature import takes
from dsr_dask._api.warnings.misread_rules import warn_of_misread_rules
from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.drawn_so_far import Panel, PlotCall
from dsr_dask._figures.parts.keywords import BARS, Look, refuse_unknown
from dsr_dask._figures.parts.panels import axes_or_new
from dsr_dask._figures.paths import one_search
from dsr_dask._figures.paths.in_plane import draw_in_plane
from dsr_dask._model import parameters
from dsr_dask._model.parameters import (
    Motion,
    Rate,
    Search,
    SpaceKeywords,
    Threshold,
    WalkerKeywords,
)
from dsr_dask._model.processes.rates import rate_labels
from dsr_dask._model.processes.walker import NEAREST, Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._simulation.reference import Step, time_and_costs

# A parameter that the picture would silently ignore is refused.
_DRAWN = {"p", "p_r", "N_r", "x_T", "y_T", "x_0", "reset_time", "return_time"}
_DRAWN |= {"d", "lower", "upper", "boundary", "persistence", "clock", "jumps", "mu"}
_ONLY = "it draws the line and d=2"


class PathModel(WalkerKeywords, Rate, Threshold, Search, SpaceKeywords, Motion):
    """The model's keywords that `trajectory` takes: all but those of the cost."""


def _with_sigma(steps: list[Step], protocol: str | None, N_r: int) -> np.ndarray:
    rows, sigma = [], 0
    for jump, x, reset, *_ in steps:
        if protocol == "sharp":
            sigma += 1
        else:
            sigma = sigma + jump if sigma * jump > 0 else jump
        rows.append((x, sigma, reset))
        if reset or (protocol == "periodic" and abs(sigma) == N_r):
            sigma = 0
    return np.array(rows).reshape(-1, 3)


def path(grid: WalkerGrid, seed: int, steps: int) -> np.ndarray:
    """Return a row for each step: x and sigma after the jump, and whether a reset followed.

    Under the sharp protocol, the number of jumps since the last reset stands for sigma.
    """
    return _with_sigma(
        one_search.walked(grid, seed, steps), one_search.built_in(grid), grid.process(0).N_r
    )


def _outcome(walker: Walker, steps: list[Step]) -> str:
    """Say how the path ends and after how many steps, for the title."""
    sites: list[Any] = [walker.start]
    sites += [
        walker.space.reset_site if s.reset else (*np.ravel(s.landing), 0, 0)[:3] for s in steps
    ]
    found = sites[-1] == walker.target
    if walker.jumps != NEAREST and steps and not steps[-1].reset:  # Passing the target finds it.
        found = (sites[-2][0] - walker.x_T) * (sites[-1][0] - walker.x_T) <= 0
    how = "found in" if found else "absorbed in" if walker.ends_on(sites[-1]) else "the first"
    outcome = f"{how} {len(steps)} {'step' if len(steps) == 1 else 'steps'}"
    if not walker.time_is_steps:
        (time,) = time_and_costs(iter(steps), (), "power", walker.reset_time, walker.return_time)
        outcome += f", time {time:.4g}" if time < 1000 else f", time {time:,.0f}"
    return outcome


def _settings(walker: Walker) -> dict[str, Any]:
    settings = {"protocol": walker.rule.name} | walker.settings
    if walker.in_continuous_time:
        rate = rate_labels(np.array([settings.pop("p_r")], float)).item()
        settings = {"rate": rate} | settings
    return {k: v for k, v in settings.items() if k not in ("x_T", "y_T", "d")}


def _draw_on_line(
    ax: Axes, walker: Walker, steps: list[Step], protocol: str | None, jump_look: dict[str, Any]
) -> list[Any]:
    """Draw the jumps as arrows in the (x, sigma) plane, and return the legend's keys."""
    rows, N_r, here = (
        _with_sigma(steps, protocol, walker.N_r),
        walker.N_r,
        np.array([walker.x_0, 0]),
    )
    for step, there in zip(steps, rows[:, :2], strict=True):
        move = np.array([step.jump if there[0] != here[0] else 0, there[1] - here[1]])
        for leg in (
            one_search.legs(here, move, there) if walker.jumps == NEAREST else [(here, there)]
        ):
            one_search.arrow(ax, *leg, **jump_look)
        here = np.zeros(2) if step.reset else there
        if step.reset:
            one_search.arrow(ax, there, here, bend=-0.25, gid="reset", **one_search.RESET)
    ax.plot(rows[:, 0], rows[:, 1], **one_search.dots(jump_look, 0.9))
    ax.plot(walker.x_0, 0, zorder=4, **one_search.START)
    ax.axvline(walker.x_T, color=one_search.BLUE, linewidth=2.5)
    height = int(np.abs(rows[:, 1]).max(initial=0))
    height = (height if protocol == "sharp" else max(height, N_r)) + 1
    left, right = one_search.extent(walker, np.r_[rows[:, 0], walker.x_T, walker.x_0, 0])
    if protocol == "sharp":
        ax.set(xlim=(left, right), ylim=(-1, height), ylabel="jumps since the last reset")
    else:
        ax.set(xlim=(left, right), ylim=(-height, height), ylabel=r"$\sigma$")
    keys = [
        style.key("start", **one_search.START),
        style.key("jump", **jump_look),
        style.key("reset", **one_search.RESET),
        style.key("target", linestyle="-", color=one_search.BLUE, linewidth=2.5),
    ]
    if protocol:
        _shade_allowed(ax, walker, protocol, max(right, -left), height)
        keys.append(one_search.band_key("reset allowed", **one_search.ALLOWED))
    return keys


def _shade_allowed(ax: Axes, walker: Walker, protocol: str, width: float, height: int) -> None:
    """Shade where a built-in protocol allows a reset, out to |x| = width and |sigma| = height."""
    N_r = walker.N_r
    if protocol == "sharp":
        for age in range(N_r, height, N_r):
            ax.axhspan(age - 0.4, age + 0.4, **one_search.ALLOWED)
        return
    # Round a ring, the distance falls again.
    farthest = min(max(width, N_r), walker.space.period - N_r + 0.4)
    span, far = (ax.axvspan, farthest) if protocol == "window" else (ax.axhspan, height)
    near = N_r if protocol == "window" and walker.jumps != NEAREST else N_r - 0.4
    if far > near:
        span(near, far, **one_search.ALLOWED)
        span(-near, -far, **one_search.ALLOWED)


@takes(
    PathModel,
    "which draws no costs",
    passes_on=True,
    for_a_process="to see single searches of a process, give a sample to plot.distribution",
)
def trajectory(
    *,
    seed: int = 0,
    steps: int = 60,
    ax: Axes | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Axes:
    """Simulate one search, for at most ``steps`` steps, and draw it with its resets.

    The model's keywords are those of `sweep`, each with one value. It draws the line, with any
    ``jumps``, and ``d=2``, on either clock. It refuses ``d=3``, a ``network`` and a ``process``.
    Other keywords go to Matplotlib, for the jumps.
    """
    refuse_unknown(keywords, list(parameters.rows(PathModel)))
    model = {name: value for name, value in keywords.items() if name in parameters.PARAMETERS}
    look = Look.of({name: value for name, value in keywords.items() if name not in model})
    given = look.of_lines()
    if useless := sorted(given.keys() & {"cmap", *BARS}):
        raise TypeError(f"{useless[0]} has no meaning for one path")
    if model.get("network") is not None:
        raise ValueError(f"trajectory cannot draw a search on a network: {_ONLY}")
    grid = WalkerGrid.checked(model).as_one_cell()
    walker = grid.process(0)
    if walker.d > 2:
        raise ValueError(f"trajectory cannot draw a search with d={walker.d}: {_ONLY}")
    if ignored := sorted(walker.settings.keys() - _DRAWN):
        raise ValueError(f"trajectory cannot draw a search with {ignored[0]}")
    warn_of_misread_rules(grid)
    walk = one_search.walked(grid, seed, steps)
    ax = axes_or_new(ax, look)
    panel, settings = Panel.of(ax, look), _settings(walker)
    call = PlotCall(settings, set(), {"seed": f"seed = {seed}"}, given.pop("label", None))
    jump_look = {"linestyle": "-", "linewidth": style.preferred("lines.linewidth", 1)}
    jump_look |= {"color": style.preferred("text.color", "0.15")}
    call.sample = jump_look = jump_look | (style.next_in_cycle(ax) if panel.calls else {}) | given
    before = ax.viewLim.frozen()
    draw = _draw_on_line if walker.d == 1 else draw_in_plane
    call.other_keys = draw(ax, walker, walk, one_search.built_in(grid), jump_look)
    if panel.calls:  # The earlier paths stay in view.
        both = Bbox.union([before, ax.viewLim])
        ax.set(xlim=both.intervalx, ylim=both.intervaly)
    call.other_keys += one_search.draw_walls(ax, walker)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True))
    ax.grid(alpha=0.3, linewidth=0.5)
    ax.set(xlabel="$x$", axisbelow=True)
    panel.calls.append(call)
    alone = len(panel.calls) == 1
    title, outcome = labels.title(settings), _outcome(walker, walk)
    joint = "; " if labels.fits(f"{title}; {outcome}") else ";\n"
    panel.finish(legend, title + joint + outcome if alone else None)
    return ax
