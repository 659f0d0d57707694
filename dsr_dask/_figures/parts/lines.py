"""Draw simulated points with error bars over exact curves."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dsr_dask._figures.parts import style
from dsr_dask._figures.parts.axis_choice import along, has_order
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.exact_curves import CUT_SHORT, exact_curves
from dsr_dask._figures.parts.marks import mark_doubtful, provisional, provisional_keys
from dsr_dask._figures.parts.series import PlotLine, Series, at
from dsr_dask._results.recorded_model import is_optimum, tuned_axis

# An exact curve may go on this far past the simulated points before it leaves the frame.
_HEADROOM = 10


def finite(values: np.ndarray) -> np.ndarray:
    """Replace infinite values by NaN, which Matplotlib leaves out."""
    return np.where(np.isfinite(values), values, np.nan)


def is_exact(ds: xr.Dataset) -> bool:
    """Say whether the result comes from the exact solver."""
    return ds.attrs.get("engine") == "exact"


def is_fine_along(exact: bool | xr.Dataset, dim: str) -> bool:
    """Say whether the user gave exact values, and several of them along ``dim``."""
    return isinstance(exact, xr.Dataset) and dim in exact.coords and exact[dim].size > 1


def exact_for(ds: xr.Dataset, exact: bool | xr.Dataset, across: str) -> xr.Dataset | None:
    """Return the exact values: those given, ``ds`` itself if it is exact, or newly solved ones."""
    if isinstance(exact, xr.Dataset):
        return along(exact, across)
    if is_exact(ds):
        return ds
    return exact_curves(ds, across) if exact and not is_optimum(ds) else None


def _points(ax: Axes, ds: xr.Dataset, line: PlotLine, x: str, y: str) -> None:
    partial = at(provisional(ds, y), line)
    hollow = {"markerfacecolor": style.hollow()["markerfacecolor"]}
    for chosen, look in ((~partial, line.points()), (partial, line.points() | hollow)):
        values = {name: finite(at(ds[name], line))[chosen] for name in (x, y)}
        errors = {
            f"{axis}err": finite(at(ds[f"{name}_se"], line))[chosen]
            for axis, name in (("x", x), ("y", y))
            if f"{name}_se" in ds
        }
        if chosen.any():
            ax.errorbar(values[x], values[y], **errors, **look)


class Lines:
    """The curves and points of ``y`` against ``x`` in one panel, which are drawn on construction.

    The caller adds its own marks and ``keys``, and then calls `finish`.
    """

    def __init__(
        self,
        panel: Panel,
        ds: xr.Dataset,
        x: str,
        y: str,
        exact: xr.Dataset | None,
        across: str,
        hue: str | None,
    ) -> None:
        """Draw a line along ``across`` for each combination of the other dimensions."""
        ax, simulated = panel.ax, exact is not ds
        self.series = series = Series(ds, y, panel, across, hue=hue)
        marked = not simulated and (ds.sizes[across] < 16 or series.needs_markers)
        through = ds if exact is None and series.needs_lines else exact
        for line in series:
            if through is not None:
                _curve(ax, through, line, x, y, across, marked)
            if simulated:
                _points(ax, ds, line, x, y)
        self.keys: list[Line2D] = []
        if simulated and exact is not None:
            short = exact.attrs.get(CUT_SHORT)
            self.keys += style.engine_keys("exact, where\nquick to solve" if short else "exact")
        elif simulated:
            self.keys += style.engine_keys()[:1]
        self.keys += provisional_keys(ds, y) + mark_doubtful(ax, ds, x, y)
        self._drawn = simulated or marked, through is not None

    def finish(self, legend: bool) -> None:
        """Set the panel's title and legend."""
        self.series.finish(self.keys, legend, *self._drawn)


def _curve(
    ax: Axes, exact: xr.Dataset, line: PlotLine, x: str, y: str, across: str, marked: bool
) -> None:
    """Draw one exact curve, and separate marks for the values that no line may join."""
    points = np.array([finite(at(exact[name], line)) for name in (x, y)])
    values = exact[across].values
    apart = np.full(len(values), len(values) == 1 or not has_order(exact, across))
    if across == tuned_axis(exact):  # Costs jump where resets stop, so no line should lead there.
        apart |= (values == 0) | np.isinf(values)
    ax.plot(*points[:, ~apart], **line.curve(marked, markevery=1 + len(apart) // 16))
    if apart.any():
        dash: dict[str, Any] = {} if marked else {"marker": "_", "markersize": 10}
        ax.plot(*points[:, apart], **line.curve(marked, linestyle="none") | dash)


def in_view(ds: xr.Dataset, exact: xr.Dataset | None, name: str) -> tuple[np.ndarray, float]:
    """Return the values that an axis has to show, and the highest value at which it may end."""
    values = finite(ds[name].values.ravel())
    top = _HEADROOM * np.nanmax(values) if np.isfinite(values).any() else np.inf
    return (values if exact is None else np.r_[values, exact[name].values.ravel()]), top
