"""Plot the distributions of the first-passage time, of the cost and of the position."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import require_axes
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.panels import Drawn, in_panels, parts_of
from dsr_dask._figures.parts.series import Series, at
from dsr_dask._figures.positions import draw_positions, drawn_axes

_VARIABLES = "probability", "survival", "pmf", "fpt", "cost"
_POINTS = 40
# A sample whose largest value is this many times its median gets a logarithmic axis.
_LONG_TAIL = 100


def distribution(
    ds: xr.Dataset,
    quantity: str | None = None,
    *,
    x: Any = None,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """Draw a result of ``stationary``, ``first_passage`` or ``sample``.

    ``quantity`` is ``"fpt"`` (the default) or ``"cost"`` for a sample, and ``"survival"`` or
    ``"pmf"`` for one of the two curves of ``first_passage``. Exact results are lines and simulated
    ones are points, so draw both on one ``ax`` to compare.

    In 2D and 3D one cell's stationary distribution is a map, summed over z. Several cells give that
    of x alone, and ``y=0`` or ``z=0`` gives a cut. On a network there is a point for each node.
    ``x`` names the horizontal axis, as in ``x="y"``, or else selects sites. `dsr_dask.plot`
    describes the other keywords.
    """
    x, keywords = axis_or_sites(x, keywords)
    ds, look = select_cells(ds, (), keywords)
    if not (names := [name for name in _VARIABLES if name in ds.data_vars]):
        raise ValueError("ds must come from stationary, first_passage or sample")
    if quantity not in (None, *names):
        raise ValueError(f"quantity must be one of {', '.join(names)}, not {quantity!r}")
    name = quantity or names[0]
    bottom = {"probability": x, "survival": "t", "pmf": "t"}.get(name, "trajectory")
    if x not in (None, bottom, name):
        raise ValueError(f"x cannot be {x!r}: the distribution of {name} has one horizontal axis")
    require_axes(ds, name, x=bottom, hue=hue, col=col)

    def draw(part: xr.Dataset, panel: Panel) -> None:
        if name == "probability":
            draw_positions(part, panel, x, hue, legend)
        elif bottom == "t":
            _exact_time(part, [quantity] if quantity else names, panel, hue, legend)
        else:
            _sampled(part, name, panel, hue, legend)

    maps = name == "probability" and len(drawn_axes(parts_of(ds, col)[0], x, hue)) == 2
    return in_panels(draw, ds, col, ax, look, maps)


def axis_or_sites(x: Any, keywords: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """Return ``x`` if it names an axis, and else move it to the keywords to select sites."""
    return (x, keywords) if x is None or isinstance(x, str) else (None, keywords | {"x": x})


def _exact_time(
    ds: xr.Dataset, names: list[str], panel: Panel, hue: str | None, legend: bool
) -> None:
    """Draw the exact survival probability as lines, and the probability mass as dots."""
    ax, t, time = panel.ax, ds["t"].values, labels.time_symbol(ds)
    series, keys = Series(ds, names[0], panel, "t", hue=hue, paired=True), []
    dots: dict[str, Any] = {"marker": ".", "markersize": 2.5, "linestyle": "none"}
    ax.set_yscale("log")
    if "survival" in names:
        for line in series:
            ax.plot(t, at(ds["survival"], line), **line.curve(series.needs_markers))
        keys.append(style.key(f"$P({time} > t)$, exact", linestyle="-"))
    if "pmf" in names:
        for line in series:
            pmf = at(ds["pmf"], line)
            ax.plot(t[pmf > 0], pmf[pmf > 0], **line.curve(**dots))
        keys.append(style.key(f"$P({time} = t)$, exact", **dots))
    ax.set(xlabel="$t$", ylabel="probability")
    series.finish(keys, legend, markers=False)


def _sampled(ds: xr.Dataset, name: str, panel: Panel, hue: str | None, legend: bool) -> None:
    """Draw a sample's survival function S, with the standard errors sqrt(S (1 - S) / n)."""
    ax, series = panel.ax, Series(ds, name, panel, "trajectory", hue=hue, paired=True)
    positive = ds[name].values[np.isfinite(ds[name].values) & (ds[name].values > 0)]
    long_tail = positive.size > 0 and positive.max() > _LONG_TAIL * np.median(positive)
    for line in series:
        values = np.sort(at(ds[name], line))
        values = values[~np.isnan(values)]  # The user may have masked some.
        top = values[np.isfinite(values)].max(initial=0)
        levels = np.linspace(0, top, _POINTS)
        if long_tail and top:
            levels = np.geomspace(np.quantile(values[values > 0], 0.01), top, _POINTS)
        levels = np.unique(levels.astype(values.dtype))
        above = len(values) - np.searchsorted(values, levels, "right")
        # The last few survivors' bars would reach to the bottom of a logarithmic axis.
        levels, fraction = levels[above > 2], above[above > 2] / len(values)
        look = line.points(linestyle=line.dashes if series.needs_lines else "none")
        ax.errorbar(levels, fraction, np.sqrt(fraction * (1 - fraction) / len(values)), **look)
    if any(len(line.get_xdata()) for line in ax.lines):  # type: ignore[arg-type]
        ax.set(yscale="log", **({"xscale": "log"} if long_tail else {}))
    symbol, value = labels.time_symbol(ds), "t"
    if name == "cost":
        symbol, value = rf"C_{{{ds['beta'].item():g}}}" if ds["beta"].size == 1 else r"C_\beta", "c"
    ax.set(xlabel=f"${value}$", ylabel="probability")
    key = style.key(
        f"$P({symbol} > {value})$, simulated", marker="o", markersize=style.point_size()
    )
    series.finish([key], legend, lines=series.needs_lines)
