"""Plot the mean first-passage time against the mean cost, with the Pareto front."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dsr_dask._api.best_cells import at_beta, front_along, pareto
from dsr_dask._api.recorded import require_grid
from dsr_dask._figures.parts import axis_choice, labels, style
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import select_cells
from dsr_dask._figures.parts.lines import Lines, exact_for, finite, in_view, is_fine_along
from dsr_dask._figures.parts.marks import why_missing
from dsr_dask._figures.parts.panels import Drawn, in_panels
from dsr_dask._figures.parts.series import at
from dsr_dask._model.parameters import Shown
from dsr_dask._results.recorded_model import is_optimum, tuned_axis

# The frame ends at these multiples of the front's highest values.
_AROUND_FRONT = {"cost_mean": 5, "mfpt": 2}
_STAR: dict[str, Any] = dict(marker="*", markersize=10, markeredgecolor="k", markeredgewidth=0.4)
_RING: dict[str, Any] = dict(marker="o", markerfacecolor="none", markeredgewidth=0.8)


def _frame(panel: Panel, ds: xr.Dataset, exact: xr.Dataset | None, front: np.ndarray) -> int:
    """Keep astronomical cells from squeezing the front into a corner, and count those cut off."""
    beyond = np.zeros(front.shape, bool)
    for axis, name in (("x", "cost_mean"), ("y", "mfpt")):
        (shown, top), values = in_view(ds, exact, name), finite(ds[name].values)
        near = _AROUND_FRONT[name] * values[front].max(initial=0)
        if near > 0 and (values > near).any():
            top = near
        top = panel.fit(axis, shown, top, margin=1.2)
        if f"{axis}lim" not in panel.look.frame:
            beyond |= values > top
    return int(beyond.sum())


def _where_found(ds: xr.Dataset) -> xr.Dataset:
    """Mask the cost where the time is infinite, as at p_r = 0, so that it sets no limit."""
    return ds.assign(cost_mean=ds["cost_mean"].where(np.isfinite(ds["mfpt"])))


def traded(ds: xr.Dataset) -> str | None:
    """Return the dimension of an optimum's goal that trades time for cost, if it has one."""
    lists = axis_choice.varying(ds, Shown.ATTRIBUTE)
    return max(lists, key=lambda dim: ds.sizes[dim], default=None)


def _curve_axis(ds: xr.Dataset, exact: bool | xr.Dataset, used: set[str]) -> str:
    """Return the dimension that varies along each curve, where the user names none."""
    if not is_optimum(ds):
        if (tuned := tuned_axis(ds)) in ds.coords or "waiting_time" not in ds.attrs:
            require_grid("ds", ds, (tuned,))
            if is_fine_along(exact, tuned) and tuned not in used:
                return tuned
        return axis_choice.by_likelihood(ds, "mfpt", used)[0]
    if (dim := traded(ds)) is None or dim in used:
        raise ValueError(
            "an optimum has a trade-off only over a list of cost_weight or max_cost, "
            "or over the parameter that along= names"
        )
    return dim


def tradeoff(
    ds: xr.Dataset,
    beta: float | None = None,
    *,
    along: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    exact: bool | xr.Dataset = True,
    front: bool = True,
    legend: bool = True,
    **keywords: Any,
) -> Drawn:
    """Draw time against cost, with the Pareto front ringed.

    ``along`` names the parameter that varies along each curve, and a star marks its lowest value.
    By default that is p_r, the rate or the period, or if that has one value the parameter that has
    most; for an optimum it is the list of ``cost_weight`` or ``max_cost``.
    ``beta`` is by default 1, or an optimum's
    ``cost_beta``; ``col="beta"`` gives a panel for each. The legend counts the cells that are not
    shown. `dsr_dask.plot` describes the other keywords.
    """
    ds, look = select_cells(ds, ("mfpt", "cost_mean", "status"), keywords)
    axis_choice.require_axes(ds, "mfpt", along=along, hue=hue)
    used = axis_choice.require_axes(ds, "cost_mean", along=along, hue=hue, col=col)
    across = axis_choice.dim_of(ds, along) if along else _curve_axis(ds, exact, used)
    if beta is not None or col != "beta":
        usual = ds["beta"].item() if ds["beta"].size == 1 else ds.attrs.get("cost_beta", 1)
        ds = at_beta(ds, usual if beta is None else beta)

    def draw(part: xr.Dataset, panel: Panel) -> None:
        _draw(axis_choice.along(part, across), panel, across, hue, exact, front, legend)

    # Each frame is fitted to its own front, and counts what lies beyond it.
    return in_panels(draw, ds, col, ax, look, one_range=False)


def _draw(
    ds: xr.Dataset,
    panel: Panel,
    across: str,
    hue: str | None,
    exact: bool | xr.Dataset,
    front: bool,
    legend: bool,
) -> None:
    """Draw one panel of `tradeoff`: the curves, a star at the start of each, and the front."""
    ax, beta, why = panel.ax, ds["beta"].item(), why_missing(ds, "mfpt")
    why = why.where(why != "ok", why_missing(ds, "cost_mean"))
    ds = _where_found(ds)
    exact = at_beta(exact, beta) if isinstance(exact, xr.Dataset) else exact
    reference = exact_for(ds, exact, across)
    if reference is not None and reference is not ds:
        reference = _where_found(reference)
    lines = Lines(panel, ds, "cost_mean", "mfpt", reference, across, hue)
    for line in lines.series:
        cost, time = (at(ds[name], line) for name in ("cost_mean", "mfpt"))
        if reference is None and is_optimum(ds):
            ax.plot(finite(cost), time, **line.curve(linewidth=0.6))
        if (is_drawn := np.isfinite(time + cost)).any():
            first = is_drawn.argmax()
            ax.plot(cost[first], time[first], **line.curve(linestyle="none", zorder=4) | _STAR)
    start = labels.label(axis_choice.usual_name(ds, across))
    lines.keys.append(style.key(f"lowest {start}", marker="*", markersize=9))
    best = np.zeros(ds["mfpt"].shape, bool)
    if front:
        # The cells along a curve are rivals, as those along p_r are.
        best = (front_along(ds, across) if is_optimum(ds) else pareto(ds, beta)).values
        look: dict[str, Any] = dict(_RING, color=style.HIGHLIGHT, markersize=style.point_size() + 4)
        ax.plot(ds["cost_mean"].values[best], ds["mfpt"].values[best], linestyle="none", **look)
        lines.keys.append(style.key("Pareto front", **look))
    lines.keys += style.count_keys(why.values, "not shown: ")
    if beyond := _frame(panel, ds, reference, best):
        lines.keys.append(style.key(f"not shown: {beyond} far from the front"))
    ax.set(xlabel=labels.label("cost_mean", beta), ylabel=labels.quantity_label(ds, "mfpt"))
    lines.finish(legend)
