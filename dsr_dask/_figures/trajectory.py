"""One walker's path in the (x, sigma) plane."""

import itertools
import random
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.ticker import MaxNLocator

from dsr_dask._api.signature import takes
from dsr_dask._figures import labels, style
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid, single
from dsr_dask._model.parameters import Rate, Search, Threshold, Walker
from dsr_dask._model.protocol import is_built_in
from dsr_dask._simulation.reference import search

_BLUE = "#0072B2"
# A parameter that the picture would silently ignore is refused.
_DRAWN = {"p", "p_r", "N_r", "x_T", "x_0", "reset_time", "return_time"}


class PathModel(Walker, Rate, Threshold, Search):
    pass


def _built_in(grid: Grid) -> str | None:
    (protocol,) = grid.rulebook.protocols.values()
    return protocol.name if is_built_in(protocol) else None


def path(grid: Grid, seed: int, steps: int) -> np.ndarray:
    """A row for each step: x and sigma after the jump, and whether a reset followed.

    Under the sharp protocol, the number of jumps since the last reset stands for sigma.
    """
    cell, rng, name = grid.cell(0), random.Random(checks.seed(seed)), _built_in(grid)
    if ignored := sorted(cell.settings.keys() - _DRAWN):
        raise ValueError(f"trajectory cannot draw a search with {ignored[0]}")
    protocol = grid.rulebook.protocols[cell.machine.name]
    walker = search(protocol, cell.p, cell.p_r, cell.N_r, cell.x_T, rng, cell.x_0)
    rows, sigma = [], 0
    for jump, x, reset, *_ in itertools.islice(walker, checks.whole("steps", steps, 1, 10_000)):
        sigma = sigma + 1 if name == "sharp" else sigma + jump if sigma * jump > 0 else jump
        rows.append((x, sigma, reset))
        if reset or (name == "periodic" and abs(sigma) == cell.N_r):
            sigma = 0
    return np.array(rows, int).reshape(-1, 3)


def _title(grid: Grid, rows: np.ndarray, found: bool) -> str:
    cell = grid.cell(0)
    shown = {"protocol": cell.machine.name} | cell.settings
    del shown["x_T"]
    outcome = f"{'found in' if found else 'the first'} {len(rows)} steps"
    if not cell.instant_resets:
        distances = np.abs(rows[rows[:, 2] == 1, 0])
        time = len(rows) + (cell.reset_time + cell.return_time * distances).sum()
        outcome += f", time {time:g}"
    return f"{labels.title(shown)}; {outcome}"


@takes(PathModel, "which draws no costs")
def trajectory(
    *,
    seed: int = 0,
    steps: int = 60,
    ax: Axes | None = None,
    legend: bool = True,
    **model: Unpack[PathModel],
) -> Axes:
    """Simulate one search, for at most ``steps`` steps, and draw it with its resets.

    The model's keywords are those of `sweep`, each with one value.
    """
    grid = single(model)
    rows, cell, protocol = path(grid, seed, steps), grid.cell(0), _built_in(grid)
    N_r, x_T, x_0 = cell.N_r, cell.x_T, cell.x_0
    ax, here = style.axes_or_new(ax), (x_0, 0)

    def arrow(end: tuple[int, int], **look: Any) -> None:
        ax.add_patch(
            FancyArrowPatch(
                here,
                end,
                arrowstyle="-|>",
                mutation_scale=10,
                shrinkA=3,
                shrinkB=3,
                zorder=3,
                **look,
            )
        )

    for x, sigma, reset in rows.tolist():
        arrow((x, sigma), color="0.15", linewidth=1)
        here = x, sigma
        if reset:
            arrow(
                (0, 0),
                color=style.HIGHLIGHT,
                linestyle="--",
                linewidth=1.3,
                connectionstyle="arc3,rad=-0.25",
            )
            here = 0, 0
    ax.plot(rows[:, 0], rows[:, 1], "o", color="0.15", markersize=3.5)
    ax.plot(x_0, 0, "s", color=style.HIGHLIGHT, markersize=7, zorder=4)
    ax.axvline(x_T, color=_BLUE, linewidth=2.5)
    height = np.abs(rows[:, 1]).max(initial=0)
    height = (height if protocol == "sharp" else max(height, N_r)) + 1
    sites = np.r_[rows[:, 0], x_T, x_0, 0]
    left, right = sites.min() - 1, sites.max() + 1
    keys: list[Any] = [
        style.key("start", marker="s", color=style.HIGHLIGHT, markersize=7),
        style.key("jump", linestyle="-", color="0.15", linewidth=1),
        style.key("reset", linestyle="--", color=style.HIGHLIGHT),
        style.key("target", linestyle="-", color=_BLUE, linewidth=2.5),
    ]
    if protocol == "sharp":
        for age in range(N_r, height, N_r):
            ax.axhspan(age - 0.4, age + 0.4, color=_BLUE, alpha=0.15, linewidth=0)
    elif protocol:
        span, far = (
            (ax.axvspan, max(right, -left, N_r)) if protocol == "window" else (ax.axhspan, height)
        )
        for side in (1, -1):
            span(side * (N_r - 0.4), side * far, color=_BLUE, alpha=0.15, linewidth=0)
    if protocol:
        keys.append(Patch(color=_BLUE, alpha=0.15, linewidth=0, label="reset allowed"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True))
    ax.grid(color="0.9", linewidth=0.5)
    bottom, name = (
        (-1, "jumps since the last reset") if protocol == "sharp" else (-height, r"$\sigma$")
    )
    ax.set(xlim=(left, right), ylim=(bottom, height), xlabel="$x$", ylabel=name, axisbelow=True)
    ax.set_title(_title(grid, rows, here[0] == x_T), loc="left", fontsize="medium")
    if legend:
        style.legend_beside(ax, keys)
    return ax
