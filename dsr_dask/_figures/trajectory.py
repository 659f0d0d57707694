"""One walker's path in the (x, sigma) plane."""

import itertools
import random
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.ticker import MaxNLocator

from dsr_dask._figures import style
from dsr_dask._model import checks
from dsr_dask._model.grid import single
from dsr_dask._model.parameters import OneProtocol
from dsr_dask._model.protocol import as_protocol
from dsr_dask._simulation.reference import search

_BLUE = "#0072B2"


def path(
    p_r: float, N_r: int, x_T: int, protocol: OneProtocol, p: float, seed: int, steps: int
) -> np.ndarray:
    """A row for each step: x and sigma after the jump, and whether a reset followed."""
    grid = single(dict(protocol=protocol, p=p, p_r=p_r, N_r=N_r, x_T=x_T))
    cell, rng = grid.cell(0), random.Random(checks.seed(seed))
    walker = search(grid.protocols[cell.machine.name], cell.p, cell.p_r, cell.N_r, cell.x_T, rng)
    rows, sigma = [], 0
    for jump, x, reset in itertools.islice(walker, checks.whole("steps", steps, 1, 10_000)):
        sigma = sigma + jump if sigma * jump > 0 else jump
        rows.append((x, sigma, reset))
        if reset or (cell.machine.name == "periodic" and abs(sigma) == N_r):
            sigma = 0
    return np.array(rows, int).reshape(-1, 3)


def trajectory(
    *,
    p_r: float,
    N_r: int,
    x_T: int,
    protocol: OneProtocol = "dynamic",
    p: float = 0.5,
    seed: int = 0,
    steps: int = 60,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Simulate one search, for at most ``steps`` steps, and draw it with its resets."""
    rows = path(p_r, N_r, x_T, protocol, p, seed, steps)
    ax, here = style.axes_or_new(ax), (0, 0)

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
    ax.plot(0, 0, "s", color=style.HIGHLIGHT, markersize=7, zorder=4)
    ax.axvline(x_T, color=_BLUE, linewidth=2.5)
    height = max(np.abs(rows[:, 1]).max(initial=0), N_r) + 1
    left, right = (
        min(rows[:, 0].min(initial=0), x_T, 0) - 1,
        max(rows[:, 0].max(initial=0), x_T, 0) + 1,
    )
    keys: list[Any] = [
        style.key("start", marker="s", color=style.HIGHLIGHT, markersize=7),
        style.key("jump", linestyle="-", color="0.15", linewidth=1),
        style.key("reset", linestyle="--", color=style.HIGHLIGHT),
        style.key("target", linestyle="-", color=_BLUE, linewidth=2.5),
    ]
    if protocol in ("dynamic", "periodic", "window"):
        span, far = (
            (ax.axvspan, max(right, -left, N_r)) if protocol == "window" else (ax.axhspan, height)
        )
        for side in (1, -1):
            span(side * (N_r - 0.4), side * far, color=_BLUE, alpha=0.15, linewidth=0)
        keys.append(Patch(color=_BLUE, alpha=0.15, linewidth=0, label="reset allowed"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True))
    ax.grid(color="0.9", linewidth=0.5)
    ax.set(
        xlim=(left, right), ylim=(-height, height), xlabel="$x$", ylabel=r"$\sigma$", axisbelow=True
    )
    outcome = "found in" if here[0] == x_T else "the first"
    shown = {"protocol": as_protocol(protocol).name, "p": p, "N_r": N_r, "p_r": p_r}
    settings = style.settings(style.unusual(shown))
    ax.set_title(f"{settings}; {outcome} {len(rows)} steps", loc="left", fontsize="medium")
    if legend:
        style.legend_beside(ax, keys)
    return ax
