"""The colours, scales, marks and legend keys that all figures share."""

from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import rcParams, rcParamsDefault, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import SymLogNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dsr_dask._results.store.files import drafting

MARKERS = "osDvP<>hp"
DASHES = ("-", "--", "-.", ":")
# How a cell without a value is marked. Any other status gets a plus.
STATUS_MARKS = {"infinite": "^", "over_budget": "x", "pending": "|"}
# The ids of the Text that holds a plot's title, and of the empty lines that the legend shows.
TITLE, KEY = "title", "key"
# An evenly spaced grid gets a logarithmic axis only if it spans this factor.
_DECADES = 100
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
    """Switch Matplotlib to a backend that only writes files."""
    matplotlib.use("agg")


def save(figure: Figure, target: Path, **keywords: Any) -> None:
    """Save a figure as ``savefig`` does, but keep any old file until the new one is complete."""
    with drafting(target) as draft:
        figure.savefig(draft, **keywords)


def preferred(setting: Any, ours: Any) -> Any:
    """Return ``ours``, unless the user has changed this one of Matplotlib's settings."""
    return ours if rcParams[setting] == rcParamsDefault[setting] else rcParams[setting]


def neutral() -> Any:
    """Return the colour of keys that stand for no hue."""
    return preferred("text.color", "0.3")


def point_size(factor: float = 1) -> float:
    """Return the size of a marker, in points."""
    return float(preferred("lines.markersize", 4 * factor))


def hollow() -> dict[str, Any]:
    """Return the look of a provisional value's marker."""
    face = rcParams["axes.facecolor"]
    return {"marker": "o", "markersize": point_size(), "markerfacecolor": face}


def ordered_colours(count: int, cmap: Any = None) -> list[Any]:
    """Return colours from light to dark, which keep their order in grey, or from ``cmap``."""
    colours = plt.get_cmap(cmap)
    if colours.N <= 20:  # A list of distinct colours, such as tab10.
        return [colours(k % colours.N) for k in range(count)]
    first, last = (0.8, 0) if cmap is None else (0.15, 0.85)  # Many scales end in white.
    return [colours(at) for at in (np.linspace(first, last, count) if count > 1 else [0.5])]


def next_in_cycle(ax: Axes) -> dict[str, Any]:
    """Take the properties that Matplotlib would give the next line."""
    (probe,) = ax.plot([], [], scalex=False, scaley=False)
    probe.remove()
    return {name: plt.getp(probe, name) for name in {"color", *rcParams["axes.prop_cycle"].keys}}


def has_default_cycle(ax: Axes) -> bool:
    """Say whether the cycle is Matplotlib's own, so that ordered colours may replace it."""
    default = rcParamsDefault["axes.prop_cycle"]
    if rcParams["axes.prop_cycle"] != default:
        return False
    # One whole turn leaves the default cycle where it was.
    turn = [next_in_cycle(ax)["color"] for _ in default]
    return set(map(to_hex, turn)) == set(map(to_hex, default.by_key()["color"]))


def fit_scale(ax: Axes, axis: str, values: Any) -> None:
    """Make an axis logarithmic if the values span a factor of five, and keep any 0 on it."""
    values = np.ravel(np.asarray(values, float))
    positive = values[np.isfinite(values) & (values > 0)]
    if positive.size == 0 or (values < 0).any() or positive.max() < 5 * positive.min():
        return
    set_scale, ticks = (ax.set_xscale, ax.xaxis) if axis == "x" else (ax.set_yscale, ax.yaxis)
    if (values == 0).any():
        low, high = np.floor(np.log10([positive.min(), positive.max()]))
        set_scale("symlog", linthresh=10**low, linscale=max(0.3, (high - low) / 8))
        # Matplotlib's own ticks would include negative ones.
        decades = np.arange(low, high + 1, 1 + (high - low) // 8)
        ticks.set_major_locator(ticker.FixedLocator([0, *10**decades]))
        ticks.set_minor_locator(ticker.NullLocator())
        return
    set_scale("log")
    fit_ticks(ticks, positive.min(), positive.max())


def fit_ticks(axis: Axis, low: float, high: float) -> None:
    """Put numbers between the powers of ten, if a logarithmic axis is short."""
    if axis.get_scale() == "log":
        short = high < 50 * low
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if short else (1,)))
        axis.set_major_formatter("{x:g}" if short else ticker.LogFormatterSciNotation())
        axis.set_minor_formatter(ticker.NullFormatter())


def wants_log(values: np.ndarray, of_map: bool = False) -> bool:
    """Say whether a grid's values span decades, or were spaced for a logarithmic axis."""
    positive = values[values > 0]
    if positive.size < 2:
        return False
    span, whole = positive.max() / positive.min(), values.dtype.kind == "i"
    evenly_spaced = np.allclose(np.diff(values), np.diff(values)[:1], atol=0)
    if evenly_spaced and len(values) > (2 if whole else 3):
        return bool(span >= _DECADES and positive.size == values.size and not of_map)
    return bool(span >= (10 if whole else 5))


def tick_grid_axis(ax: Axes, values: np.ndarray) -> None:
    """Tick a linear horizontal axis at whole numbers, or at its only value."""
    if ax.get_xscale() != "linear":
        return
    if values.dtype.kind == "i":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    elif len(values) == 1:
        ax.set_xticks(values, [f"{values[0]:.4g}"])
    elif isinstance(ax.xaxis.get_major_locator(), ticker.FixedLocator):
        ax.set_xscale("linear")  # Drops the lone tick of an earlier call.


def key(text: str, **look: Any) -> Line2D:
    """Return an entry for the legend, as a line without data."""
    look = {"color": neutral(), "linestyle": "none", "markersize": 5, **look}
    return Line2D([], [], label=text, **look)


def is_note(key: Any) -> bool:
    """Say whether a key is only words, such as a count of the cells left out."""
    return isinstance(key, Line2D) and key.get_linestyle() == key.get_marker() == "None"


def engine_keys(exact: str = "exact") -> list[Line2D]:
    """Return the keys for simulated points and for exact lines."""
    return [key("simulated", marker="o", markersize=point_size()), key(exact, linestyle="-")]


def status_key(status: str) -> Line2D:
    """Return the key for the cells that have this status and no value."""
    return key(status.replace("_", " "), **status_look(status))


def count_keys(status: np.ndarray, prefix: str = "") -> list[Line2D]:
    """Return a note for each status other than "ok", with the number of cells that have it."""
    counts = zip(*np.unique(status[status != "ok"], return_counts=True), strict=True)
    return [key(f"{prefix}{count} {name.replace('_', ' ')}") for name, count in counts]


def mark_doubtful(ax: Axes, x: np.ndarray, y: np.ndarray) -> list[Line2D]:
    """Frame the points whose error bars cannot be trusted; returns the key, if there are any."""
    if not x.size:
        return []
    ax.plot(x, y, gid="doubtful", zorder=3, **DOUBTFUL)
    return [key("doubtful error", **DOUBTFUL)]


def status_look(status: str) -> dict[str, Any]:
    """Return the marker of a cell that has this status and no value."""
    return {"marker": STATUS_MARKS.get(status, "+"), "markersize": 4, "markeredgewidth": 0.8}


def colour_bar(ax: Axes, mesh: Any, label: str, extend: str = "neither") -> None:
    """Add a colour bar as high as the frame, even where square cells have shrunk that."""
    where: dict[str, Any] = {"ax": ax}
    if ax.get_aspect() != "auto":
        where = {"cax": ax.inset_axes((1.04, 0, 0.05, 1))}
    bar, norm = ax.figure.colorbar(mesh, label=label, extend=extend, **where), mesh.norm
    if isinstance(norm, SymLogNorm) and (top := norm.vmax or 0) < 1000 * norm.linthresh:
        ticks = np.r_[0, norm.linthresh * np.outer([1, 10, 100], [1, 2, 5]).ravel()]
        bar.set_ticks(ticks[ticks <= top].tolist(), labels=[f"{t:g}" for t in ticks[ticks <= top]])


def set_title(ax: Axes, text: str, lift: float = 0) -> None:
    """Set the title, raised by ``lift`` points to clear any marks above the frame."""
    size = preferred("axes.titlesize", "medium")
    ax.set_title(text, fontsize=size, pad=rcParams["axes.titlepad"] + lift, gid=TITLE)


def legend() -> dict[str, Any]:
    """Return the keywords that all legends share."""
    return {"fontsize": preferred("legend.fontsize", "small")}


def legend_beside(ax: Axes) -> None:
    """Put the legend outside the frame, if the figure's layout makes room there."""
    if not (count := len(ax.get_legend_handles_labels()[0])):
        return
    look = legend() | {"ncols": 1 + count // 20}
    figure = ax.get_figure(root=True)
    if figure and figure.get_layout_engine() and preferred("legend.loc", None) is None:
        look |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    ax.legend(**look)
