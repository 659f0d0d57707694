"""Draw the answers' figures, one to a function, whose docstring is its caption on the page."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsr_dask import plot
from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.panels import panels
from dsr_dask._paper.beyond import data
from dsr_dask._paper.beyond.answers import fastest
from dsr_dask._paper.data import Runs, full_samples
from dsr_dask._paper.drawing import COLOURS, GREYS, add_keys, drop_notes, lettered, span

_SHARP: dict[str, Any] = {"color": "black", "linestyle": "--"}
# Odd and even periods differ, so a line through them would zigzag.
_PERIODS: dict[str, Any] = {"color": "black", "marker": ".", "markersize": 3, "linestyle": "none"}
# The frames end at this multiple of the shortest time.
_SLOWEST = 30


def _row(runs: Runs, case: data.Case, axes: np.ndarray) -> None:
    """Draw one model's four panels: the MFPT, its minima, and time against cost for two betas."""
    ds = runs[f"{case.name}_curves"]
    look: dict[str, Any] = {"color": COLOURS, "title": case.where}
    if not case.exact:
        ds, look = full_samples(ds, 1000), look | {"exact": False, "linestyle": "-"}
    shortest = ds["mfpt"].min().item()
    times = shortest / 1.3, min(_SLOWEST * shortest, 1.3 * ds["mfpt"].where(np.isfinite).max())
    plot.curves(ds, ax=axes[0], **look)
    span(axes[0], *times)
    best = runs[f"{case.name}_best"]
    plot.optimum(best, "mfpt", ax=axes[1], color=GREYS[1], title=case.where, legend=False)
    axes[1].axhline(best["mfpt"].sel(N_r=1).item(), color=COLOURS[1], linestyle=":", zorder=0)
    for ax, beta in zip(axes[2:], data.BETAS, strict=True):
        costs = ds["cost_mean"].sel(beta=beta).where(ds["mfpt"] < times[1])
        plot.tradeoff(ds, beta, ax=ax, front=False, **look)
        drop_notes(ax)
        if np.isfinite(costs).any():
            low, high = ax.set_xlim(costs.min() / 1.3, costs.max() * 1.3)
            style.fit_ticks(ax.xaxis, low if high < 1e4 else 0, high)  # Long numbers need room.
            span(ax, *times)
        else:
            ax.text(0.5, 0.5, "the cost is infinite", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])


def _findings(runs: Runs, cases: tuple[data.Case, ...]) -> Figure:
    figure, axes = panels(len(cases), 4, 2.9, 2.9)
    for case, row in zip(cases, axes, strict=True):
        _row(runs, case, row)
    return lettered(figure, axes)


def fig_dimensions(runs: Runs) -> Figure:
    """A target 5 sites along an axis, simulated in 2D and 3D. From the left: the mean first-passage
    time; its least value for each N_r, with that of N_r = 1 dotted; and time against cost for
    β = 0.5 and 2.5. Lines join the points, which have at least 1,000 trajectories each."""
    return _findings(runs, data.DIMENSIONS)


def fig_clock(runs: Runs) -> Figure:
    """The line in continuous time, solved exactly at x_T = 5. Jumps come at rate 1, and resets at
    the rate r = p_r / (1 − p_r). From the left: the mean first-passage time; its least value for
    each N_r, with that of N_r = 1 dotted; and time against cost for β = 0.5 and 2.5."""
    return _findings(runs, data.CLOCK)


def fig_jumps(runs: Runs) -> Figure:
    """Jumps of continuous length, simulated until they reach or pass x_T = 5. From the left: the
    mean first-passage time; its least value for each N_r, with that of N_r = 1 dotted; and time
    against cost for β = 0.5 and 2.5. The stable jumps have the index μ = 1.5. Lines join the
    points."""
    return _findings(runs, data.JUMPS)


def _against_sharp(ax: Any, time: xr.DataArray, sharp: xr.DataArray, x: str) -> None:
    """Draw each threshold's best time, in units of that of sharp restart."""
    for N_r, colour in COLOURS.items():
        ratio = time.sel(N_r=N_r).squeeze() / sharp
        ax.plot(ratio[x], ratio, "o-", color=colour, markersize=3, label=labels.setting("N_r", N_r))
    ax.axhline(1, label="sharp restart", **_SHARP)
    ax.set(xlabel=labels.axis_label(x), ylabel="best time / that of sharp restart")


def fig_sharp(runs: Runs) -> Figure:
    """Sharp restart resets after a fixed number of steps, its period. (a) The best time of dynamic
    resetting for each threshold, relative to that of the best period. (b to d) Time against cost at
    x_T = 5, as p_r or the period varies. For β = 2 all lie on one line, since the cost is the time
    less x_T². All values are exact. The answer takes the best of N_r = 1 to 8, and of the periods
    up to 160."""
    figure, axes = panels(1, 4, 3.2, 2.9)
    sharp, first = runs["sharp"].squeeze("p_r"), axes[0, 0]
    _against_sharp(first, runs["optimum_exact"]["mfpt"], fastest(sharp)["mfpt"], "x_T")
    first.set_ylim(0.95, 1.8)
    add_keys(first, style.key("sharp, each period", **_PERIODS))
    sharp = sharp.sel(x_T=data.X_T)
    sharp = sharp.where(sharp["mfpt"] < 200)
    for ax, beta in zip(axes[0, 1:], (0, 1, 2), strict=True):
        dynamic = runs["main_exact"].sel(x_T=data.X_T, beta=beta)
        costs = dynamic["cost_mean"].where(dynamic["mfpt"] < 200)
        for N_r in dynamic["N_r"].values:
            ax.plot(costs.sel(N_r=N_r), dynamic["mfpt"].sel(N_r=N_r), color=COLOURS[N_r])
        ax.plot(sharp["cost_mean"].sel(beta=beta), sharp["mfpt"], **_PERIODS)
        style.fit_scale(ax, "x", costs)
        ax.set(xlabel=labels.label("cost_mean", beta), ylabel=labels.label("mfpt"), ylim=(60, 160))
    return lettered(figure, axes)


def fig_return(runs: Runs) -> Figure:
    """Each reset takes a time in proportion to the distance from the origin; x_T = 5. (a) The best
    p_r. (b) The best time for each threshold. (c) That time relative to sharp restart with its best
    period. All values are exact. The answer takes the best of N_r = 1 to 10, and of the periods up
    to 200."""
    figure, axes = panels(1, 3, 3.2)
    dynamic, sharp = runs["return_dynamic"].sel(N_r=list(COLOURS)), fastest(runs["return_sharp"])
    for ax, quantity in zip(axes.flat, ("p_r_opt", "mfpt"), strict=False):
        plot.optimum(dynamic, quantity, x="return_time", ax=ax, color=COLOURS, title="")
    axes[0, 1].plot(sharp["return_time"], sharp["mfpt"], **_SHARP)
    span(axes[0, 1], sharp["mfpt"].min() / 1.1, dynamic["mfpt"].max() * 1.1)
    _against_sharp(axes[0, 2], dynamic["mfpt"], sharp["mfpt"], "return_time")
    style.fit_scale(axes[0, 2], "x", sharp["return_time"])
    add_keys(axes[0, 2])
    for ax in axes.flat:
        ax.set(xlabel="return time for each site", xlim=axes[0, 0].get_xlim())
    return lettered(figure, axes)


FIGURES = [fig_dimensions, fig_clock, fig_jumps, fig_sharp, fig_return]
