"""Plots of Brownian motion and of a step of the user's own."""

import numpy as np
import pytest
from scipy import stats

import dsr_dask as dsr
from dsr_dask import plot
from tests.figures.test_plots import legend_texts, marks

pytestmark = pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")
BROWNIAN = dict(process="brownian", diffusion=1)


def coin(x, rng, dt, p, rate_of_finds):
    return rng.random() < p * rate_of_finds * dt


def test_the_exact_curve_runs_along_the_rate():
    ax = plot.curves(dsr.sweep(**BROWNIAN, rate=[0, 0.1, 1, 10], x_T=1, n=200))
    rate, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, np.expm1(np.sqrt(rate)) / rate)
    assert len(rate) > 3 and marks(ax) == {"infinite": [0]}
    assert (ax.get_xlabel(), ax.get_xscale()) == ("reset rate, $r$", "symlog")
    assert ax.get_title().startswith("Brownian motion") and "T" in ax.get_ylabel()


def test_an_infinite_period_is_a_level_line():
    ds = dsr.solve(**BROWNIAN, period=[0.1, 1, np.inf], drift=[0, 0.5], x_T=1)
    ax = plot.curves(ds)
    (level,) = (line for line in ax.lines if line.get_gid() == "no resets")
    assert level.get_ydata()[0] == pytest.approx(2) and ax.get_xscale() == "log"
    assert r"$\tau = \infty$: 1 infinite" in legend_texts(ax)
    assert plot.heatmap(ds).get_xticklabels()[-1].get_text() == r"$\infty$"
    assert r"lowest $\tau$" in legend_texts(plot.tradeoff(ds))


def test_a_waiting_time_is_in_the_title():
    ds = dsr.sweep(**BROWNIAN, waiting_time=stats.expon(), x_T=[0.5, 1], beta=1, n=200)
    ax = plot.overview(ds).axes[0]
    assert "waiting time = expon()" in ax.get_title() and ax.get_xlabel() == "$x_T$"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.expm1([0.5, 1]), 1e-6)


def test_own_parameters_are_axes_even_with_a_name_of_the_walkers():
    parameters = {"p": [0.5, 1], "rate_of_finds": [1, 2, 3]}
    ds = dsr.sweep(process=coin, dt=0.1, rate=1, parameters=parameters, n=200)
    assert plot.overview(ds).axes[0].get_xlabel() == "rate_of_finds"
    assert plot.heatmap(ds).get_ylabel() == "$p$"
    assert "$p = 0.5$" in plot.curves(ds, p=0.5).get_title()
    assert len(plot.tradeoff(ds, col="p").axes) == 2


def test_a_sample_has_a_distribution():
    ax = plot.distribution(dsr.sample(**BROWNIAN, rate=2, x_T=1, n=200))
    assert "$r = 2$" in ax.get_title() and legend_texts(ax) == ["$P(T > t)$, simulated"]


@pytest.mark.parametrize(
    ("keywords", "name", "symbol"),
    [({}, "rate", "$r$"), ({"protocol": "sharp"}, "period", r"$\tau$")],
)
def test_an_optimum_and_its_rounds_are_in_the_tuned_axis(keywords, name, symbol):
    best = dsr.optimize(**BROWNIAN, **keywords, x_T=1, rtol=0.3)
    optimum, _, rounds = plot.overview(best).axes
    assert optimum.containers[0][0].get_ydata()[0] == best[f"{name}_opt"].item()
    assert optimum.get_ylabel() == symbol[:-1] + "^*$" and rounds.get_ylabel() == symbol
    assert dsr.table(best, f"{name}_opt").columns[:3].tolist() == [
        f"{name}*",
        f"{name}_low",
        f"{name}_high",
    ]
