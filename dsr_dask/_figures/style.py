"""Colours, scales and marks that all figures share."""

from collections.abc import Iterable
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FixedLocator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    StrMethodFormatter,
)

MARKERS = "osDvP<>hp"
DASHES = ("-", "--", "-.", ":")
# How a cell without a value is marked. Any other status gets a plus.
STATUS_MARKS = {"infinite": "^", "over_budget": "x", "pending": "|"}
HOLLOW: dict[str, Any] = {"marker": "o", "markersize": 3.5, "markerfacecolor": "white"}
# The id of the Text that holds a plot's title.
TITLE = "title"
# Whole numbers get a logarithmic axis only if they span this factor.
_WIDE_RANGE = 100
MAP_COLOURS = "cividis"
NEUTRAL = "0.3"
HIGHLIGHT = "#D55E00"
# A frame, so that a value can be hollow and on the Pareto front as well.
DOUBTFUL: dict[str, Any] = {
    "marker": "s",
    "markersize": 8.5,
    "markerfacecolor": "none",
    "markeredgecolor": "#E7298A",
    "markeredgewidth": 1,
    "linestyle": "none",
}


def without_a_screen() -> None:
    matplotlib.use("agg")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes or None, not {type(ax).__name__}")
    return ax or plt.subplots(figsize=(6.4, 4), layout="constrained")[1]


def ordered_colours(count: int) -> list[Any]:
    """Light to dark, and still ordered in grey or to a colour-blind reader."""
    return list(plt.get_cmap("viridis")(np.linspace(0.8, 0, count) if count > 1 else [0.3]))


def fit_scale(ax: Axes, axis: str, values: Any) -> None:
    """Logarithmic where the values span more than a factor of five; 0 stays on the axis."""
    values = np.ravel(np.asarray(values, float))
    positive = values[np.isfinite(values) & (values > 0)]
    if positive.size == 0 or (values < 0).any() or positive.max() < 5 * positive.min():
        return
    set_scale, ticks = (ax.set_xscale, ax.xaxis) if axis == "x" else (ax.set_yscale, ax.yaxis)
    if (values == 0).any():
        low, high = np.floor(np.log10([positive.min(), positive.max()]))
        set_scale("symlog", linthresh=10**low, linscale=max(0.3, (high - low) / 8))
        # Matplotlib's own ticks would include negative ones.
        ticks.set_major_locator(
            FixedLocator([0, *10 ** np.arange(low, high + 1, 1 + (high - low) // 8)])
        )
        ticks.set_minor_locator(NullLocator())
        return
    set_scale("log")
    if positive.max() < 50 * positive.min():
        ticks.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
        ticks.set_minor_formatter(NullFormatter())


def evenly_spaced(values: np.ndarray) -> bool:
    return np.allclose(np.diff(values), np.diff(values)[:1], atol=0)


def fit_grid_axis(ax: Axes, values: np.ndarray) -> None:
    """A horizontal axis in the grid's own spacing."""
    wide = 0 < _WIDE_RANGE * values.min() <= values.max() and not evenly_spaced(values)
    if values.dtype.kind == "i" and not wide:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(values) == 1:
        ax.set_xticks(values, [f"{values[0]:.4g}"])
    elif len(values) < 4 or not evenly_spaced(values):
        fit_scale(ax, "x", values)


def key(text: str, **look: Any) -> Line2D:
    look = {"color": NEUTRAL, "linestyle": "none", "markersize": 5, **look}
    return Line2D([], [], label=text, **look)


def status_key(status: str) -> Line2D:
    return key(status.replace("_", " "), **status_look(status))


def mark_doubtful(ax: Axes, x: np.ndarray, y: np.ndarray) -> list[Line2D]:
    """Frame the points whose error bars cannot be trusted; returns the key, if there are any."""
    if not x.size:
        return []
    ax.plot(x, y, gid="doubtful", zorder=3, **DOUBTFUL)
    return [key("doubtful error", **DOUBTFUL)]


def status_look(status: str) -> dict[str, Any]:
    return {"marker": STATUS_MARKS.get(status, "+"), "markersize": 4, "markeredgewidth": 0.8}


def colour_bar(ax: Axes, mesh: Any, label: str, extend: str = "neither") -> None:
    """As high as the frame, even where square cells have shrunk that."""
    where: dict[str, Any] = {"ax": ax}
    if ax.get_aspect() != "auto":
        where = {"cax": ax.inset_axes((1.04, 0, 0.05, 1))}
    bar, norm = ax.figure.colorbar(mesh, label=label, extend=extend, **where), mesh.norm
    if isinstance(norm, SymLogNorm) and (top := norm.vmax or 0) < 1000 * norm.linthresh:
        ticks = np.r_[0, norm.linthresh * np.outer([1, 10, 100], [1, 2, 5]).ravel()]
        bar.set_ticks(ticks[ticks <= top].tolist(), labels=[f"{t:g}" for t in ticks[ticks <= top]])


def legend_beside(ax: Axes, keys: Iterable[Any]) -> None:
    """Outside the frame, so that it never covers data."""
    if keys := list(keys):
        ax.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize="small",
            ncols=1 + len(keys) // 20,
        )
