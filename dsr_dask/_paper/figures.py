"""Draw the paper's figures, one to a function. The docstring of each is its caption on the page."""

import itertools
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsr_dask import closed_form, plot
from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.lines import finite
from dsr_dask._figures.parts.marks import doubtful
from dsr_dask._figures.parts.panels import panels
from dsr_dask._figures.paths.trajectory import path
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._paper import as_printed
from dsr_dask._paper.data import Runs, full_samples
from dsr_dask._paper.drawing import COLOURS, GREYS, RING, add_keys, drop_notes, lettered, span

_SKETCH: dict[str, Any] = {"p_r": 0.5, "N_r": 4, "x_T": 7, "protocol": "dynamic", "p": 0.5}


def _curves(
    runs: Runs, name: str, quantity: str, ax: Any, color: Any = COLOURS, **selection: Any
) -> None:
    exact = runs[f"{name}_exact"].sel(selection)
    plot.curves(full_samples(runs[name]), quantity, ax=ax, exact=exact, color=color, **selection)


@cache
def sketch() -> tuple[int, np.ndarray]:
    """Return the first seed whose walker is reset at (2, -4), as in the paper, and its path."""
    for seed in itertools.count():
        rows = path(WalkerGrid.checked(_SKETCH).as_one_cell(), seed, steps=14)
        first = int(rows[:, 2].argmax())
        if rows[first].tolist() == [2, -4, 1]:
            return seed, rows[: first + 1]
    raise AssertionError


def fig1(runs: Runs) -> Figure:
    """A simulated path in the (x, σ) plane, from (0, 0) to a reset at (2, −4). Resets are allowed
    in the shaded regions, |σ| ≥ N_r; the blue line is the target."""
    seed, rows = sketch()
    figure, axes = panels(1, 1, 3.6, 4.9)
    plot.trajectory(**_SKETCH, seed=seed, steps=len(rows), ax=axes[0, 0])
    return figure


def fig2(runs: Runs) -> Figure:
    """The stationary distribution at p_r = 0.5. Points: 10⁶ walkers after 10³ steps.
    Lines: exact.
    """
    figure, axes = panels(1, 1, 3.6, 4.9)
    for name in ("stationary_exact", "stationary"):
        plot.distribution(runs[name], ax=axes[0, 0], color=COLOURS)
    axes[0, 0].set_ylim(1e-6, 1)
    return figure


def _close_up(ax: Any, curves: xr.DataArray) -> None:
    """Ring the minima and zoom in on them, since they differ by only a few percent."""
    places, minima = curves.idxmin("p_r"), curves.min("p_r")
    for N_r in curves["N_r"].values:
        ax.plot(places.sel(N_r=N_r), minima.sel(N_r=N_r), color=COLOURS[N_r], **RING)
    ax.set(yscale="linear", ylim=(0.9 * minima.min(), 1.6 * minima.max()))
    add_keys(ax, style.key("minimum", **RING))


def fig3(runs: Runs) -> Figure:
    """The mean, standard deviation and coefficient of variation of the first-passage time,
    for x_T = 5 (top) and 8 (bottom). Rings mark the minima. On both sides the curves rise out
    of the frame. The dashed line is CV = 1."""
    figure, axes = panels(2, 3, sharex=True)
    for column, quantity in zip(axes.T, ("mfpt", "fpt_std", "cv"), strict=True):
        for ax, x_T in zip(column, (5, 8), strict=True):
            _curves(runs, "main", quantity, ax, x_T=x_T)
            if quantity != "cv":
                _close_up(ax, runs["main_exact"][quantity].sel(x_T=x_T))
    for ax in axes[:, 2]:
        ax.axhline(1, color="0.4", linestyle="--", linewidth=0.8, zorder=0)
    return lettered(figure, axes)


def fig4(runs: Runs) -> Figure:
    """The optimal p_r with its 95% interval, the mean first-passage time there, and that time
    relative to the exact one for N_r = 1."""
    figure, axes = panels(1, 3, 3.2)
    best, exact = runs["optimum"], runs["optimum_exact"]
    unit = exact["mfpt"].sel(N_r=1, drop=True)
    best = best.assign(relative=best["mfpt"] / unit, relative_se=best["mfpt_se"] / unit)
    best = best.assign(relative_doubtful=doubtful(best, "mfpt"))
    exact = exact.assign(relative=exact["mfpt"] / unit)
    for ax, quantity in zip(axes.flat, ("p_r_opt", "mfpt", "relative"), strict=True):
        plot.optimum(best, quantity, ax=ax, exact=exact, color=COLOURS, xscale="linear")
    axes[0, 2].set_ylabel("relative to $N_r = 1$")
    return lettered(figure, axes)


def fig5(runs: Runs) -> Figure:
    """Thresholds at and beyond the target, beside traditional resetting (N_r = 1)."""
    figure, axes = panels(1, 2, 3.2, 4.25)
    for ax, name in zip(axes.flat, ("near", "long_runs"), strict=True):
        _curves(runs, name, "mfpt", ax)
    span(axes[0, 0], 3, 140)
    span(axes[0, 1], 65, 3000)
    return lettered(figure, axes, one_legend=False)


def fig6(runs: Runs) -> Figure:
    """The mean cost for β = 0, 1 and 2 (columns), at x_T = 5 and 8 (rows)."""
    figure, axes = panels(2, 3, sharex=True)
    for column, beta in zip(axes.T, (0, 1, 2), strict=True):
        for ax, x_T in zip(column, (5, 8), strict=True):
            _curves(runs, "main", "cost_mean", ax, x_T=x_T, beta=beta)
    return lettered(figure, axes)


def _cost_rates(runs: Runs, name: str, rows: int, **selection: Any) -> Figure:
    """Draw the mean cost per unit of mean time against p_r, with a panel for each beta."""

    def with_ratio(ds: xr.Dataset) -> xr.Dataset:
        ratio = ds["cost_mean"] / ds["mfpt"]
        if "mfpt_se" in ds:
            relative = ds["cost_mean_se"] / ds["cost_mean"], ds["mfpt_se"] / ds["mfpt"]
            ds = ds.assign(
                ratio_se=ratio * np.hypot(*relative),
                ratio_doubtful=doubtful(ds, "cost_mean") | doubtful(ds, "mfpt"),
            )
        return ds.assign(ratio=ratio)

    ratios = {key: with_ratio(runs[key]) for key in (name, f"{name}_exact")}
    figure, axes = panels(rows, 3, sharex=True)
    for ax, beta in zip(axes.flat, runs[name]["beta"].values, strict=True):
        _curves(ratios, name, "ratio", ax, beta=beta, **selection)
        ax.set_ylabel(f"{labels.label('cost_mean', beta)} / {labels.label('mfpt')}")
        if beta == 2:
            ax.set_ylim(0, 1.2)
    return lettered(figure, axes)


def fig7(runs: Runs) -> Figure:
    """The mean cost per unit of mean time, for two targets. The bars are upper bounds: they
    leave out the correlation of cost and time."""
    return _cost_rates(runs, "main", 2)


def fig8(runs: Runs) -> Figure:
    """Time against cost at x_T = 5, as p_r varies. Stars are at the end where p_r → 0."""
    figure, axes = panels(2, 3, sharey=True)
    points, exact = full_samples(runs["main"]), runs["main_exact"].sel(x_T=5)
    for ax, beta in zip(axes.flat, points["beta"].values, strict=True):
        plot.tradeoff(points, beta, ax=ax, exact=exact, front=False, color=COLOURS, x_T=5)
        costs = exact["cost_mean"].sel(beta=beta).where(exact["mfpt"] < 3000)
        ax.set_xlim(costs.min() / 1.5, costs.max() * 1.2)
        span(ax, 65, 3000)
        drop_notes(ax)
    return lettered(figure, axes)


def figB1(runs: Runs) -> Figure:
    """The mean cost at N_r = 1, x_T = 5, and its ratio to the corrected formula. The printed
    formula charges the position before the jump; the dynamics charge the one after it."""
    figure, axes = panels(1, 2, 3.2)
    ds = full_samples(runs["main"]).sel(N_r=1, x_T=5, beta=[0, 1, 2])
    p_r = np.r_[np.geomspace(0.002, 0.3, 40), np.linspace(0.31, 0.9, 40)]
    for beta, colour in zip((0, 1, 2), GREYS, strict=True):
        cells = ds.sel(beta=beta)
        corrected = closed_form.cost_mean(p_r=p_r, x_T=5, beta=beta)
        at_points = closed_form.cost_mean(p_r=ds["p_r"].values, x_T=5, beta=beta)
        mean, se = finite(cells["cost_mean"].values), cells["cost_mean_se"].values
        for ax, curve_unit, unit in ((axes[0, 0], 1, 1), (axes[0, 1], corrected, at_points)):
            ax.plot(p_r, corrected / curve_unit, color=colour, label=labels.setting("beta", beta))
            ax.plot(p_r, as_printed.cost_mean(p_r, 5, 0.5, beta) / curve_unit, "--", color=colour)
            ax.errorbar(ds["p_r"], mean / unit, se / unit, fmt="o", color=colour, markersize=4)
    axes[0, 0].set(xscale="log", yscale="log", xlabel="$p_r$", ylabel=labels.label("cost_mean"))
    axes[0, 1].set(xscale="log", xlabel="$p_r$", ylabel="ratio to the corrected formula")
    keys = *style.engine_keys("corrected formula"), style.key("printed formula", linestyle="--")
    add_keys(axes[0, 0], *keys)
    return lettered(figure, axes)


def figC1(runs: Runs) -> Figure:
    """The mean first-passage time at p_r = 1. Rings mark each target's best N_r."""
    figure, axes = panels(1, 1, 3.9, 4.9)
    ax, exact = axes[0, 0], runs["certain_reset_exact"]["mfpt"].squeeze("p_r")
    _curves(runs, "certain_reset", "mfpt", ax, color="0.25")
    ax.plot(exact.idxmin("N_r"), exact.min("N_r"), color=style.neutral(), **RING)
    ax.set(xticks=exact["N_r"], xlim=(0.5, exact["N_r"][-1] + 0.5))
    add_keys(ax, style.key("best $N_r$", **RING))
    return figure


def figD1(runs: Runs) -> Figure:
    """Dynamic against window resetting at x_T = 5, for N_r = 3 and 7."""
    figure, axes = panels(1, 2, 3.2, 4.25)
    for ax, N_r in zip(axes.flat, (3, 7), strict=True):
        _curves(runs, "window", "mfpt", ax, color=COLOURS[N_r], N_r=N_r)
    span(axes[0, 0], 60, 3e4)
    return lettered(figure, axes, one_legend=False)


def figE1(runs: Runs) -> Figure:
    """The mean cost per unit of mean time for N_r ≥ x_T = 5. The bars are upper bounds."""
    return _cost_rates(runs, "long_runs", 1, N_r=[5, 6, 7])


def fig_periodic(runs: Runs) -> Figure:
    """Periodic against dynamic resetting at x_T = 5: in time, in cost, and in the one against the
    other. Periodic resetting starts its count again after N_r equal jumps, with or without a reset.
    """
    figure, axes = panels(1, 3, 3.2)
    _curves(runs, "periodic", "mfpt", axes[0, 0])
    _curves(runs, "periodic", "cost_mean", axes[0, 1], beta=1)
    points, exact = full_samples(runs["periodic"]), runs["periodic_exact"]
    plot.tradeoff(points, 1, ax=axes[0, 2], exact=exact, front=False, legend=False, color=COLOURS)
    span(axes[0, 0], 70, 3400)
    span(axes[0, 1], 4, 3000)
    axes[0, 2].set(yscale="linear", xlim=(4.5, 100), ylim=(75, 175))
    return lettered(figure, axes)


FIGURES = [fig1, fig2, fig3, fig4, fig5, fig6, fig7, fig8, figB1, figC1, figD1, figE1, fig_periodic]
