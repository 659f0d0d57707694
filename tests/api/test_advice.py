"""Advice names the limit that binds, and the values that are missing."""

import re

import pytest

import dsr_dask as dsr
from dsr_dask._exact.distributions import quantiles


def message_of(function, **keywords):
    with pytest.warns(dsr.DsrWarning) as caught:
        function(**keywords)
    return str(caught[0].message)


@pytest.mark.parametrize(
    ("limits", "binding"),
    [
        (dict(n=40), ["n"]),
        (dict(n=100, max_steps=36_000), ["max_steps"]),
        (dict(n=40, max_steps=36_000), ["n", "max_steps"]),
        (dict(rtol=0.004, max_steps=36_000), ["max_steps"]),
        (dict(n=64, rtol=0.004, max_steps=36_000), ["max_steps"]),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 1 cells are not ok")
def test_the_advice_for_doubtful_means_mends_them(limits, binding):
    cell = dict(p_r=0.5, N_r=1, x_T=4, beta=0)
    advice = message_of(dsr.sweep, **cell, **limits).partition("marks them.")[2]
    changes = {k: int(v.replace(",", "")) for k, v in re.findall(r"(\w+)=([\d,]+)", advice)}
    assert list(changes) == binding
    mended = dsr.sweep(**cell, **limits | changes)
    assert not mended.mfpt_doubtful.any()
    assert not mended.cost_mean_doubtful.any()


def test_the_solver_is_not_recommended_for_a_rule_that_it_refuses():
    cell = dict(p_r=0.5, x_T=1, lower=None, p=0.9, n=5)
    assert "exact solver" in message_of(dsr.sweep, **cell, N_r=2)
    assert "exact solver" not in message_of(dsr.sweep, **cell, N_r=150)


@pytest.mark.parametrize(
    ("keywords", "lost"),
    [
        (dict(x_T=2, beta=[1, 100]), "(NaN: cost_std at beta=100;"),
        (dict(x_T=[2, 900], beta=200), "(NaN: mfpt in 1 of them, fpt_std in 1 of them, cv in"),
        (dict(x_T=10, N_r=2, d=3, p_r=0.01), "(NaN: mfpt, fpt_std, cv, cost_mean, cost_std;"),
    ],
)
def test_the_warning_names_what_is_nan(keywords, lost):
    assert lost in message_of(dsr.solve, **dict(p_r=0.3, N_r=1) | keywords)


def test_an_unsolved_mean_is_refused_before_any_distribution_is_followed(monkeypatch):
    monkeypatch.setattr(quantiles, "first_passage_distribution", None)
    with pytest.raises(ValueError, match=r"could not be solved.*Use sample"):
        dsr.first_passage(p_r=0.01, N_r=2, x_T=10, d=3)


def test_an_unsolved_mean_keeps_the_quantiles_that_are_near():
    assert dsr.first_passage(p_r=1e-260, N_r=1, x_T=1, quantiles=0.75).fpt_quantile.item() == 9


@pytest.mark.parametrize("cell", [dict(p_r=0.9, x_T=40), dict(p_r=1e-260, x_T=1000)])
def test_quantiles_out_of_reach_are_refused(cell):
    with pytest.raises(ValueError, match="Use sample"):
        dsr.first_passage(**cell, N_r=1)
