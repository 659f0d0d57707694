"""The continuous clock, and rates in place of p_r."""

import math
import random

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dsr_dask as dsr
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation import reference
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import GENERAL, MOMENTS, ageing, graded_run, leftward, model_id, model_of

CLOCK = {"clock": "continuous"}
WEB = [[0, 2, 1, 0], [1, 0, 0, 3], [1, 1, 1, 0], [0, 1, 1, 0]]
MODELS = [
    dict(p_r=0.4, N_r=2, x_T=3),
    dict(p_r=1, N_r=2, x_T=-2, protocol="periodic", p=0.45),
    dict(p_r=0.7, N_r=3, x_T=2, protocol="sharp", x_0=-1, reset_time=0.5),
    dict(p_r=0.8, N_r=3, x_T=2, protocol=graded_run, return_time=1),
    dict(p_r=0.5, N_r=2, x_T=2, protocol=leftward, x_0=-2),
    dict(p_r=0.3, N_r=2, x_T=0, x_0=2),
    dict(p_r=0.5, N_r=2, x_T=3, lower=-2, boundary="absorbing", persistence=0.3),
    dict(p_r=0.5, N_r=1, x_T=2, lower=-2, upper=3, boundary="periodic"),
    dict(p_r=0.4, N_r=2, x_T=1, y_T=1, d=2),
    dict(p_r=0.6, N_r=2, x_T=3, network=WEB, protocol=ageing),
    dict(p_r=0.6, N_r=1, x_T=3, network=WEB, protocol="window", x_r=1, x_0=2),
]


def name(model):
    return model_id({key: value for key, value in model.items() if key != "network"})


@pytest.mark.parametrize("entry", GENERAL["continuous_time"], ids=lambda e: name(e["model"]))
def test_both_engines_meet_the_reference(entry):
    exact, simulated = dsr.solve(**model_of(entry)), dsr.sweep(**model_of(entry), n=200_000)
    for moment in MOMENTS:
        np.testing.assert_allclose(exact[moment].squeeze(), entry[moment], 1e-8)
        assert_within_error(simulated, entry[moment], moment, 4)


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_the_engines_agree_on_every_space(model):
    assert dsr.compare(dsr.sweep(**model, **CLOCK, n=300_000)).consistent


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_a_sample_has_the_distribution_of_the_plain_walk(model):
    walk = {"p": 0.5} | model | CLOCK
    delays = {key: walk.pop(key, 0) for key in ("reset_time", "return_time")}
    protocol, rng = as_protocol(walk.pop("protocol", "dynamic")), random.Random(1)
    plain = [
        reference.time_and_costs(reference.search(protocol, rng=rng, **walk), [], **delays)[0]
        for _ in range(600)
    ]
    assert stats.ks_2samp(plain, dsr.sample(**model, **CLOCK).fpt).pvalue > 1e-3


def test_one_jump_takes_an_exponential_time():
    times = dsr.sample(p_r=0.5, N_r=1, x_T=1, p=1, n=200_000, **CLOCK).fpt
    assert stats.kstest(times, "expon").pvalue > 1e-3


@pytest.mark.parametrize("jumps", [2, 3, 4, 5, 40])
def test_a_straight_run_takes_a_gamma_time(jumps):
    times = dsr.sample(p_r=0, N_r=1, x_T=jumps, p=1, n=200_000, **CLOCK).fpt
    assert stats.kstest(times, stats.gamma(jumps).cdf).pvalue > 1e-3


@given(st.floats(1e-3, 30), st.integers(1, 8))
def test_poissonian_resetting_has_its_closed_form(rate, x_T):
    per_site = 1 + rate + math.sqrt(rate * (2 + rate))
    mfpt = dsr.solve(rate=rate, N_r=1, x_T=x_T, beta=0, **CLOCK).mfpt.item()
    assert mfpt == pytest.approx((per_site**x_T - 1) / rate, rel=1e-9)


@pytest.mark.parametrize("space", [{}, {"d": 2, "y_T": 1}])
def test_the_squared_cost_is_the_time_less_the_squared_distance(space):
    exact = dsr.solve(p_r=0.4, N_r=[1, 2], x_T=2, beta=2, **space, **CLOCK).squeeze()
    np.testing.assert_allclose(exact.cost_mean, exact.mfpt - 4 - len(space) // 2, 1e-8)


def test_the_best_rate():
    (entry,) = (entry for entry in GENERAL["optima"] if "clock" in entry["model"])
    best = dsr.optimize(**entry["model"], method="exact")
    assert best.p_r_opt.item() == pytest.approx(entry["p_r_opt"], abs=1e-6)
    assert best.mfpt.item() == pytest.approx(entry["mfpt"], rel=1e-8)
    exact = dsr.optimize(N_r=1, x_T=2, method="exact", **CLOCK)
    assert exact.rate_opt.item() == pytest.approx(math.sqrt(2) - 1, rel=1e-5)
    found = dsr.optimize(N_r=1, x_T=2, **CLOCK).squeeze()
    assert found.rate_low < math.sqrt(2) - 1 < found.rate_high < 1.1 * found.rate_low
    assert_within_error(found, exact.mfpt, "mfpt", 3)


def test_an_optimum_at_the_edge_is_an_infinite_rate():
    best = dsr.optimize(N_r=1, x_T=1, method="exact", **CLOCK).squeeze()
    assert (best.p_r_opt, best.rate_opt) == (1, math.inf) and best.mfpt == pytest.approx(2)


def test_a_rate_stands_for_its_p_r_and_keeps_its_digits(store):
    cell = dict(N_r=2, x_T=2, n=100) | CLOCK
    by_rate = dsr.sweep(rate=[0.1, 0.25, 3, math.inf], **cell, store=store)
    assert by_rate.rate.values.tolist() == [0.1, 0.25, 3, math.inf]
    assert_same_bits(dsr.sweep(p_r=[1 / 11, 0.2, 0.75, 1], **cell), by_rate)
    assert_same_bits(xr.open_zarr(store), by_rate)
    assert_same_bits(dsr.load(store), by_rate)
    assert dsr.sample(rate=0.25, **cell).rate == 0.25
    assert "rate" not in dsr.sweep(p_r=0.2, N_r=2, x_T=2, n=100, clock="discrete").coords


def test_a_store_may_hold_both_clocks(store):
    cell = dict(N_r=2, x_T=2, method="exact")
    discrete = dsr.optimize(**cell, store=store)
    continuous = dsr.optimize(**cell, **CLOCK)
    dsr.optimize(**cell, clock=["discrete", "continuous"], store=store)
    both = xr.open_zarr(store)
    assert both.p_r_opt.squeeze().values.tolist() == [continuous.p_r_opt, discrete.p_r_opt]
    assert both.rate_opt.sel(CLOCK) == continuous.rate_opt
    assert both.rate_opt.sel(clock="discrete").isnull()
    assert "rate_opt" not in dsr.optimize(**cell, store=store)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dict(rate=1), "add clock"),
        (dict(rate=1, p_r=0.5) | CLOCK, "not both"),
        (dict(rate=-1) | CLOCK, "rate must"),
        (dict(rate=1e12) | CLOCK, "rate must be at most"),
        (dict(rate=None) | CLOCK, "needs the keyword arguments p_r"),
        (dict(p_r=0.5, clock="poisson"), "clock must"),
    ],
)
def test_bad_rates_are_refused(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dsr.solve(N_r=1, x_T=1, **given)


def test_the_stationary_distribution_is_that_of_the_master_equation():
    """The state is the site and the last jump. Two equal jumps allow resets, at the rate 3."""
    states = [(x, run) for x in range(-2, 3) for run in (-2, -1, 0, 1, 2)]
    rates = np.zeros((len(states),) * 2)
    for i, (x, run) in enumerate(states):
        for jump, chance in ((1, 0.6), (-1, 0.4)):
            after = np.clip(x + jump, -2, 2), jump * (1 + (run * jump > 0))
            rates[i, states.index(after)] += chance
        rates[i, states.index((0, 0))] += 3 * (abs(run) == 2)
    balance = np.vstack([(rates - np.diag(rates.sum(1))).T, np.ones(len(states))])
    law = np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0].reshape(5, 5).sum(1)
    model = dict(rate=3, N_r=2, p=0.6, lower=-2, upper=2) | CLOCK
    np.testing.assert_allclose(dsr.stationary(**model).probability.squeeze(), law, 1e-9)
    assert_within_error(dsr.stationary(**model, method="simulate", t=50), law, "probability")


@not_ok_expected
def test_infinite_cells_and_budgets():
    ds = dsr.sweep(p_r=[0, 0.5, 1], N_r=1, x_T=[2, 40], n=100, **CLOCK).squeeze()
    assert ds.status.values.tolist() == [["infinite"] * 2, ["ok", "over_budget"], ["infinite"] * 2]


@pytest.mark.slow
@pytest.mark.parametrize("model", [dict(N_r=1, x_T=2), dict(N_r=3, x_T=5)], ids=name)
def test_the_interval_covers_the_optimum(model):
    exact = dsr.optimize(**model, **CLOCK, method="exact").rate_opt.item()
    found = [dsr.optimize(**model, **CLOCK, rtol=0.04, seed=seed) for seed in range(300)]
    share = np.mean([best.rate_low.item() <= exact <= best.rate_high.item() for best in found])
    print(f"covered: {share:.3f}")
    assert 0.92 <= share <= 0.98
