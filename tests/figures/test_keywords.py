"""Plots follow the habits of xarray and Matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import same_color, to_hex

import dsr_dask as dsr
from dsr_dask import plot
from tests.figures.test_plots import drawn, legend_texts

P_R = np.geomspace(0.005, 0.5, 12)


@pytest.fixture(scope="module")
def solved():
    return dsr.solve(p_r=P_R, N_r=[1, 2], x_T=[2, 3, 4])


def looks(ax):
    return {(to_hex(line.get_color()), line.get_linestyle()) for line in drawn(ax)}


@pytest.mark.parametrize("axis", [{"x_T": [1, 2, 3]}, {"p": [0.4, 0.5, 0.6]}])
def test_the_axis_that_varies_runs_along_the_bottom(axis):
    ds = dsr.solve(**dict(p_r=0.1, N_r=2, x_T=3) | axis)
    np.testing.assert_array_equal(
        drawn(plot.curves(ds))[0].get_data(), [*axis.values(), ds.mfpt.squeeze()]
    )


def test_any_axis_goes_anywhere(solved):
    figure = plot.curves(solved, "cost_mean", x="x_T", hue="beta", col="N_r", p_r=P_R[3])
    assert [ax.get_title()[:9] for ax in figure.axes] == ["$N_r = 1$", "$N_r = 2$"]
    assert [text.get_text() for text in figure.legends[0].texts] == [
        rf"$\beta = {beta}$" for beta in range(3)
    ]
    np.testing.assert_array_equal(
        drawn(figure.axes[1])[2].get_data(), [solved.x_T, solved.cost_mean[3, 1, :, 2]]
    )
    ax = plot.heatmap(solved, x="x_T", y="p_r", N_r=2)
    np.testing.assert_array_equal(ax.collections[0].get_array(), solved.mfpt.sel(N_r=2))


def test_keywords_reach_matplotlib_and_a_later_legend_keeps_the_keys(solved):
    ax = plot.curves(solved, N_r=1, x_T=2, color="red", label="mine", lw=4, yscale="linear")
    (line,) = drawn(ax)
    assert same_color(line.get_color(), "red") and line.get_linewidth() == 4
    assert ax.get_yscale() == "linear"
    ax.axhline(20, label="limit")
    ax.legend()
    assert legend_texts(ax) == ["mine", "limit"]
    mesh = plot.heatmap(solved, x_T=2, cmap="magma", vmax=40).collections[0]
    assert (mesh.cmap.name, mesh.norm.vmax) == ("magma", 40)
    for colours in ({1: "red", 2: "blue"}, [(1, 0, 0), "blue"]):
        ax = plot.curves(solved, x_T=2, color=colours)
        assert looks(ax) == {("#ff0000", "-"), ("#0000ff", "-")}


def test_rc_params_are_obeyed(solved):
    settings = {"lines.linewidth": 3, "figure.figsize": (3, 2), "image.cmap": "gray"}
    with plt.rc_context(settings | {"axes.prop_cycle": plt.cycler(color=["red", "blue"])}):
        ax, mesh = plot.curves(solved, x_T=2), plot.heatmap(solved, x_T=2).collections[0]
    assert looks(ax) == {("#ff0000", "-"), ("#0000ff", "-")} and mesh.cmap.name == "gray"
    assert drawn(ax)[0].get_linewidth() == 3 and ax.figure.get_size_inches().tolist() == [3, 2]


@pytest.mark.parametrize("N_r", [[3], [2, 3]])
def test_two_calls_on_one_axes_can_be_told_apart(N_r):
    ax = None
    for protocol in ("dynamic", "window"):
        ax = plot.curves(dsr.solve(p_r=P_R, N_r=N_r, x_T=5, protocol=protocol), ax=ax)
    assert len(looks(ax)) == 2 * len(N_r)
    assert legend_texts(ax)[-2:] == ["dynamic", "window"]
    assert "window" not in ax.get_title() and "x_T = 5" in ax.get_title()


def test_a_range_of_decades_gets_a_logarithmic_axis():
    best = dsr.optimize(N_r=1, x_T=[1, 2, 5, 10, 20], method="exact")
    ax = plot.optimum(best)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert plot.optimum(best, x_T=[1, 2]).get_xscale() == "linear"


def test_a_sample_has_a_law_of_its_cost():
    ds = dsr.sample(p_r=0.2, N_r=1, x_T=3, n=500)
    cost, fraction = plot.distribution(ds, "cost", beta=1).containers[0][0].get_data()
    expected = [(ds.cost.sel(beta=1) > value).mean() for value in cost]
    np.testing.assert_allclose(fraction.astype(float), expected)


def test_a_value_as_printed_selects_its_cell(solved):
    ax = plot.curves(solved, p_r=0.0075996, N_r=1)
    np.testing.assert_array_equal(drawn(ax)[0].get_ydata(), solved.mfpt[1, 0])


def test_each_panel_counts_what_it_leaves_out(solved):
    ds = solved.assign(mfpt=solved.mfpt.where((solved.x_T < 4) | (solved.p_r < 0.5), np.inf))
    texts = [text.get_text() for text in plot.tradeoff(ds, col="x_T").legends[0].texts]
    assert [text for text in texts if "infinite" in text] == ["panel 3, not shown: 2 infinite"]


def test_a_wrong_keyword_is_refused_before_there_is_a_figure(solved):
    for keywords, error, message in [
        (dict(colour="red"), TypeError, "Did you mean color"),
        (dict(vmin=1), TypeError, "vmin has no meaning for lines"),
        (dict(x="N_r", hue="N_r"), ValueError, "x and hue must be two"),
        (dict(col="beta"), ValueError, "col must be one of"),
    ]:
        with pytest.raises(error, match=message):
            plot.curves(solved, **keywords)
    assert not plt.get_fignums()
