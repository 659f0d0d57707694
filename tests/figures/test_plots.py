"""Each plot of the paper's model shows the numbers of its result."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import same_color

import dsr_dask as dsr
from dsr_dask import plot
from tests.helpers import not_ok_expected, run_away

pytestmark = not_ok_expected
GRID = dict(p_r=[0, 0.01, 0.1, 0.9, 1], N_r=[1, 4], x_T=5)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """With every kind of cell, opened lazily."""
    store = tmp_path_factory.mktemp("plots") / "run.zarr"
    dsr.sweep(**GRID, max_steps=10**7, store=store)
    dsr.sweep(p_r=0.3, N_r=4, x_T=5, store=store)
    return xr.open_zarr(store)


def drawn(ax):
    """The lines that are not just keys of the legend."""
    return [line for line in ax.lines if line.get_gid() != "key"]


def marks(ax):
    found = {}
    for line in drawn(ax):
        if line.get_gid() not in (None, "doubtful"):
            found.setdefault(line.get_gid(), []).extend(line.get_xdata())
    return {status: sorted(p_r) for status, p_r in found.items()}


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("draw", [plot.curves, plot.heatmap])
def test_cells_without_a_value_are_marked(swept, draw):
    ax = draw(swept)
    assert marks(ax) == {"infinite": [0, 0, 1], "over_budget": [0.9], "pending": [0.3]}
    assert {"infinite", "over budget", "pending"} <= set(legend_texts(ax))
    assert ax.get_xlim()[0] <= 0 and ax.get_xlim()[1] >= 1


def test_curves_show_the_points_their_errors_and_the_exact_values(swept):
    _, given = plt.subplots(layout="constrained")
    ax = plot.curves(swept, "cost_mean", ax=given, N_r=4, beta=1, p_r=[0.01, 0.1])
    cells = swept.sel(N_r=4, x_T=5, beta=1, p_r=[0.01, 0.1])
    points, _, (bars,) = ax.containers[0]
    assert ax is given and ax.get_ylabel() == r"$\langle C_{1} \rangle$"
    np.testing.assert_array_equal(points.get_ydata().astype(float), cells.cost_mean)
    np.testing.assert_allclose(
        [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()], cells.cost_mean_se
    )
    p_r, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, dsr.solve(p_r=p_r, N_r=4, x_T=5, beta=1).cost_mean.squeeze())
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1


def test_the_tradeoff_rings_the_front_and_counts_what_it_lacks(swept):
    ax = plot.tradeoff(swept, 0)
    assert sorted(drawn(ax)[-1].get_ydata()) == sorted(
        swept.mfpt.values[dsr.pareto(swept, 0).values]
    )
    assert "not shown: 3 infinite" in legend_texts(ax)


def test_a_map_has_a_row_for_each_threshold_in_order():
    ds = dsr.solve(p_r=[0.1, 0.2], N_r=[1, 2, 8], x_T=3, protocol="window")
    ax = plot.heatmap(ds, N_r=[8, 1, 2])
    np.testing.assert_array_equal(ax.collections[0].get_array(), ds.mfpt.squeeze().T)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "2", "8"]
    assert "window" in ax.get_title()


def test_no_exact_line_crosses_the_jump_at_zero():
    ax = plot.curves(dsr.solve(p_r=np.linspace(0, 0.5, 21), N_r=1, x_T=5, beta=1), "cost_mean")
    assert [line.get_xdata()[0] for line in ax.lines] == [0.025, 0]
    assert len(ax.lines[1].get_xdata()) == 1 and ax.get_xscale() == "linear"


def test_one_reset_probability_is_drawn_against_the_threshold():
    ds = dsr.solve(p_r=0.1, N_r=[1, 2, 3], x_T=5)
    np.testing.assert_array_equal(plot.curves(ds).lines[0].get_data(), [ds.N_r, ds.mfpt.squeeze()])


def test_masked_cells_are_left_out_without_a_mark(swept):
    assert marks(plot.curves(swept.where(swept.mfpt.compute() < 300))) == {}


@pytest.mark.parametrize("draw", [plot.curves, plot.heatmap, plot.optimum])
def test_partial_values_are_hollow(draw):
    if draw is plot.optimum:
        ds = dsr.optimize(N_r=1, x_T=5, max_steps=10**6)
    else:
        ds = dsr.sweep(p_r=0.1, N_r=1, x_T=5, max_steps=10**5)
    ax = draw(ds)
    hollow = [line for line in drawn(ax) if same_color(line.get_markerfacecolor(), "white")]
    assert [len(line.get_xdata()) for line in hollow] == [1]
    assert "partial, so far" in legend_texts(ax)


def doubting(ds, **where):
    """Every simulated moment has a flag, which is true only as given."""
    names = [name for name in ("mfpt", "cost_mean", "objective") if name in ds]
    flags = {name: xr.zeros_like(ds[name], bool) | where.get(name, False) for name in names}
    return ds.assign({f"{name}_doubtful": flag for name, flag in flags.items()})


def framed(ax):
    points = [
        tuple(xy) for line in ax.lines if line.get_gid() == "doubtful" for xy in line.get_xydata()
    ]
    assert ("doubtful error" in (legend_texts(ax) if ax.get_legend() else [])) == bool(points)
    return sorted(points)


def test_doubtful_values_are_framed(swept):
    ds = doubting(
        swept.compute(), cost_mean=(swept.p_r <= 0.01) & (swept.N_r == 4) & (swept.beta == 1)
    )
    cell = ds.sel(p_r=0.01, N_r=4, beta=1)
    cost, time = cell.cost_mean.item(), cell.mfpt.item()
    ds = ds.where(ds.p_r > 0)
    assert framed(plot.curves(ds, "cost_mean")) == [(0.01, cost)]
    assert framed(plot.curves(ds, "cost_mean", p_r=0.01, beta=1)) == [(4, cost)]
    assert framed(plot.heatmap(ds, "cost_mean", beta=1)) == [(0.01, 1)]
    assert framed(plot.tradeoff(ds)) == [(cost, time)]
    assert "doubtful error" in [text.get_text() for text in plot.overview(ds).legends[0].texts]
    assert framed(plot.curves(ds)) == framed(plot.tradeoff(ds, 2)) == []


@pytest.mark.parametrize("draw", [plot.curves, plot.heatmap, plot.tradeoff])
def test_only_a_true_flag_beside_a_value_is_framed(swept, draw):
    ds = doubting(swept.compute(), mfpt=True)
    assert len(framed(draw(ds))) == np.isfinite(ds.mfpt).sum()
    assert len(framed(draw(ds.where(ds.p_r == 0.1)))) == 2
    assert framed(draw(ds.assign(mfpt_doubtful=ds.mfpt_doubtful.where(False)))) == []
    assert framed(draw(ds.drop_vars([name for name in ds if name.endswith("_doubtful")]))) == []


def test_doubtful_values_at_an_optimum_are_framed():
    best = dsr.optimize(N_r=[1, 2], x_T=3, method="exact")
    best = doubting(best, mfpt=best.N_r == 2)
    assert framed(plot.optimum(best, "mfpt")) == [(2, best.mfpt.sel(N_r=2).item())]
    assert framed(plot.optimum(best)) == []


def test_rounds_end_at_the_result():
    best = dsr.optimize(N_r=2, x_T=3)
    steps, estimate = plot.rounds(best).lines[0].get_data()
    assert (steps[-1], estimate[-1]) == (best.steps.item(), best.p_r_opt.item())


def test_a_trajectory_draws_each_jump_and_reset():
    ax = plot.trajectory(p_r=1, N_r=2, x_T=9, steps=30)
    sigma = ax.lines[0].get_ydata()
    arrows = [patch for patch in ax.patches if hasattr(patch, "get_arrowstyle")]
    assert len(sigma) == 30 and len(arrows) == 30 + np.sum(np.abs(sigma) == 2)


@pytest.mark.parametrize(
    "result",
    [
        lambda: dsr.sweep(p_r=0.1, N_r=1, x_T=0),
        lambda: dsr.sweep(p_r=1, N_r=1, x_T=3),
        lambda: dsr.sweep(
            p_r=[0.1, 0.2],
            N_r=2,
            x_T=3,
            protocol=[dsr.Protocol(run_away, name="$\\bad$"), "window"],
        ),
        lambda: dsr.solve(p_r=np.geomspace(0.01, 1, 20), N_r=range(1, 14), x_T=range(1, 7)),
        lambda: dsr.optimize(N_r=[1, 3], x_T=[0, 2], rtol=0.1),
        lambda: dsr.optimize(N_r=1, x_T=0),
        lambda: dsr.optimize(N_r=[1, 2], x_T=3, method="exact"),
        lambda: dsr.stationary(p_r=[0, 0.5], N_r=[1, 2]),
        lambda: dsr.first_passage(p_r=0.1, N_r=2, x_T=3, t_max=50),
        lambda: dsr.sample(p_r=0.1, N_r=2, x_T=3, n=100),
    ],
)
def test_every_result_has_an_overview(result):
    figure = plot.overview(result())
    figure.draw_without_rendering()
    assert figure.axes and all(ax.get_ylabel() for ax in figure.axes)


def test_a_wrong_selection_says_what_to_do():
    ds = dsr.solve(p_r=[0.1, 0.2], N_r=1, x_T=[2, 3])
    for call, message in [
        (lambda: plot.heatmap(ds, y="N_r"), "x_T=2"),
        (lambda: plot.curves(ds, x_T=7), "x_T must be among"),
        (lambda: plot.curves(ds, "speed"), "no 'speed'"),
        (lambda: plot.curves(ds, "status"), "must be a number"),
        (lambda: plot.curves(ds, p_r=slice(0.6, 0.9)), "no value of p_r"),
        (lambda: plot.overview(ds.sel(x_T=2, drop=True)), "must have x_T"),
        (lambda: plot.rounds(ds), "comes from solve"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_threshold_may_be_left_out_and_keeps_its_short_label():
    assert plot.trajectory(p_r=0.3, x_T=4).get_title() == (
        plot.trajectory(p_r=0.3, N_r=1, x_T=4).get_title()
    )
    assert plot.curves(dsr.solve(p_r=0.1, N_r=[1, 2], x_T=3)).get_xlabel() == "$N_r$"
