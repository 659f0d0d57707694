"""Plots of results with the optional keywords."""

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask import plot
from dsr_dask._model.parameters import AXES, Shown
from tests.figures.test_plots import framed, legend_texts, marks
from tests.helpers import not_ok_expected

pytestmark = not_ok_expected
OPTIONAL = [name for name, row in AXES.items() if row.shown is Shown.COORDINATE_IF_GIVEN]


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


@pytest.fixture(scope="module")
def solved():
    return dsr.solve(p_r=[0.1, 0.2], N_r=2, x_T=3, x_0=[-1, 0, 1])


@pytest.mark.parametrize("name", OPTIONAL)
def test_every_optional_row_is_named_by_the_table(solved, name):
    ds, row = solved.rename(x_0=name), AXES[name]
    assert all(row.symbol in text for text in legend_texts(plot.curves(ds)))
    ax = plot.curves(ds, p_r=0.1)
    assert row.long_name in ax.get_xlabel()
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[-1, 0, 1], ds.mfpt[0, 0, 0]])
    assert row.long_name in plot.heatmap(ds).get_ylabel()
    assert row.symbol in plot.curves(ds, **{name: 0}).get_title()


@pytest.mark.parametrize(
    ("values", "shown"),
    [([-np.inf, -4, -2], [r"$-\infty$", "-4", "-2"]), (["a", "b$", "c"], ["a", r"b\$", "c"])],
)
def test_names_and_infinity_have_a_place(solved, values, shown):
    ds = solved.assign_coords(x_0=values)
    ax = plot.curves(ds, x="x_0", p_r=0.1)
    assert ticks(ax.xaxis) == ticks(plot.heatmap(ds).yaxis) == shown
    assert ticks(plot.heatmap(ds, x="x_0").xaxis) == shown
    drawn = np.concatenate([line.get_xydata() for line in ax.lines])
    np.testing.assert_array_equal(drawn.T, [[0, 1, 2], ds.mfpt[0, 0, 0]])
    for result in (ds, ds.rename(x_T="x_0", x_0="x_T")):
        plot.overview(result).draw_without_rendering()


def test_negative_values_stay_on_the_axis(solved):
    ax = plot.curves(solved.assign_coords(x_0=[-3.0, 1.0, 50.0]), x="x_0")
    assert ax.get_xscale() == "linear" and ax.get_xlim()[0] < -3


@pytest.mark.parametrize("x", ["p_r", "return_time"])
def test_the_exact_curve_has_the_same_model(x):
    model = dict(N_r=2, x_T=3, x_0=1, cost="exponential", beta=0.1)
    model |= {"p_r": 0.3, "return_time": 1} | {x: [0.3, 0.5]}
    ds = dsr.sweep(**model, n=200)
    for quantity in ("mfpt", "cost_mean"):
        ax = plot.curves(ds, quantity)
        along, curve = ax.lines[0].get_data()
        np.testing.assert_allclose(curve, dsr.solve(**model | {x: along})[quantity].squeeze())
    assert "exponential" in ax.get_title() and "x_0 = 1" in ax.get_title()


def test_infinite_and_doubtful_costs_are_marked_where_the_time_is_fine():
    ds = dsr.sweep(p_r=[0.01, 0.1, 0.8], N_r=1, x_T=2, cost="exponential", beta=0.3, n=2000)
    assert np.isinf(ds.cost_mean[0]) and ds.cost_mean_doubtful[1] and (ds.status == "ok").all()
    for draw in (plot.curves, plot.heatmap):
        ax = draw(ds, "cost_mean")
        assert marks(ax) == {"infinite": [0.01]} and framed(ax)[0][0] == 0.1
        assert marks(draw(ds)) == {}
    assert "not shown: 1 infinite" in legend_texts(plot.tradeoff(ds, 0.3))


@pytest.mark.parametrize("goal", [{"cost_weight": [0, 1, 5]}, {"max_cost": [1, 2, None]}])
def test_a_list_of_goals_is_a_trade_off_curve(goal):
    best = dsr.optimize(N_r=2, x_T=3, cost_beta=0, method="exact", **goal)
    expected = [best.cost_mean.sel(beta=0).squeeze(), best.mfpt.squeeze()]
    for ax in (plot.tradeoff(best), plot.overview(best).axes[1]):
        np.testing.assert_array_equal(ax.lines[0].get_data(), expected)
        assert ax.get_xlabel() == r"$\langle C_{0} \rangle$"
    ((name, values),) = goal.items()
    assert AXES[name].long_name in plot.optimum(best).get_xlabel()
    assert AXES[name].symbol in plot.optimum(best, **{name: values[-1]}).get_title()


def test_a_single_goal_is_in_the_title_and_is_no_curve():
    best = dsr.optimize(N_r=2, x_T=3, cost_weight=2, method="exact")
    assert plot.optimum(best).get_title() == r"$N_r = 2$, $w = 2$, priced at $\beta = 1$"
    with pytest.raises(ValueError, match="list of cost_weight or max_cost"):
        plot.tradeoff(best)


def test_an_overview_keeps_every_period_of_sharp():
    ds = dsr.solve(p_r=1, N_r=range(4, 40), x_T=3, protocol="sharp")
    np.testing.assert_array_equal(plot.overview(ds).axes[0].lines[0].get_xdata(), ds.N_r)


def test_times_need_not_be_whole():
    ds = dsr.sample(p_r=0.5, N_r=1, x_T=1, reset_time=0.3, n=500)
    t, survival = plot.distribution(ds).containers[0][0].get_data()
    assert (t % 1).any()
    np.testing.assert_allclose(survival.astype(float), [(ds.fpt > at).mean() for at in t])


def test_a_trajectory_starts_at_x_0_and_counts_the_time_of_resets():
    model = dict(p_r=1, N_r=4, x_T=20, x_0=-9, protocol="sharp", reset_time=2.5)
    ax = plot.trajectory(**model, steps=9)
    x, age = ax.lines[0].get_data()
    assert abs(x[0] + 9) == 1 and abs(x[4]) == 1 and age.tolist() == [1, 2, 3, 4, 1, 2, 3, 4, 1]
    assert ax.get_title().endswith("the first 9 steps, time 14")
    with pytest.raises(TypeError, match="cost has no meaning in trajectory"):
        plot.trajectory(**model, cost="exponential")


def test_a_wrong_axis_is_refused(solved):
    with pytest.raises(ValueError, match=r"x must be one of .*x_0, not 'speed'"):
        plot.curves(solved, x="speed")
    with pytest.raises(ValueError, match="x and y must be two"):
        plot.heatmap(solved, x="x_0", y="x_0")
