"""The start site, resets that take time, graded rules and timers, against known values."""

import inspect
import math
import pydoc

import numpy as np
import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import (
    GENERAL,
    MOMENTS,
    ageing,
    alarm,
    assert_same_moments,
    graded_run,
    leftward,
    model_id,
    model_of,
)

TRADITIONAL = dict(p_r=0.2, N_r=1, x_T=5)
ON_THE_LINE = {"protocol", "N_r", "x_T", "reset_time", "return_time"}
OPTIMA = [entry for entry in GENERAL["optima"] if entry["model"].keys() <= ON_THE_LINE]


def entry_id(entry):
    return model_id(entry["model"])


@pytest.mark.parametrize("entry", GENERAL["resets"], ids=entry_id)
def test_both_engines_meet_the_reference(entry):
    exact, simulated = dsr.solve(**model_of(entry)), dsr.sweep(**model_of(entry), n=20_000)
    for name in MOMENTS:
        np.testing.assert_allclose(exact[name].squeeze(), entry[name], 1e-8)
        assert_within_error(simulated, entry[name], name)
    assert dsr.compare(simulated).consistent


@pytest.mark.parametrize("entry", OPTIMA, ids=entry_id)
def test_both_methods_find_the_reference_optimum(entry):
    exact = dsr.optimize(**model_of(entry), method="exact")
    assert exact.p_r_opt.item() == pytest.approx(entry["p_r_opt"], rel=1e-5)
    assert exact.mfpt.item() == pytest.approx(entry["mfpt"], rel=1e-8)
    found = dsr.optimize(**model_of(entry), rtol=0.05)
    assert abs(found.p_r_opt - entry["p_r_opt"]) < found.p_r_high - found.p_r_low
    assert_within_error(found, entry["mfpt"], "mfpt")


@pytest.mark.parametrize(
    ("keywords", "mfpt"),
    [({}, 155), ({"x_0": 3}, 120), ({"reset_time": 3}, 248), ({"return_time": 1}, 203.28125)],
)
def test_known_times_of_traditional_resetting(keywords, mfpt):
    assert dsr.solve(**TRADITIONAL, **keywords).mfpt.item() == pytest.approx(mfpt, rel=1e-12)
    assert_within_error(dsr.sweep(**TRADITIONAL, **keywords), mfpt, "mfpt")


def test_the_best_sharp_period_beats_other_timers():
    times = dsr.solve(protocol="sharp", p_r=1, N_r=range(6, 60), x_T=5).mfpt.squeeze()
    assert times.idxmin().item() == 24
    assert times.min().item() == pytest.approx(67.0815437764, rel=1e-10)
    others = dsr.solve(protocol=["sharp", ageing], p_r=[0.05, 0.5, 0.9], N_r=[1, 22, 60], x_T=5)
    assert others.mfpt.min() > times.min()


def test_the_quadratic_cost_is_the_time_less_the_squared_target():
    rules = ["sharp", ageing, leftward, graded_run]
    ds = dsr.solve(protocol=rules, p_r=[0.1, 0.7], N_r=[2, 5], x_T=[1, 4], beta=2)
    np.testing.assert_allclose(ds.cost_mean.squeeze(), ds.mfpt - ds.x_T**2, 1e-8)


@pytest.mark.parametrize(
    ("function", "keywords"), [(dsr.solve, {}), (dsr.sweep, {"n": 500})], ids=["solve", "sweep"]
)
def test_delays_add_their_share_of_the_costs(function, keywords):
    model = dict(protocol=["window", "sharp"], p_r=0.3, N_r=3, x_T=[-2, 3], x_0=[0, 5], p=0.45)
    ds = function(**model, **keywords, reset_time=2.5, return_time=0.75)
    jumps = ds.steps / ds.n if "steps" in ds else dsr.solve(**model).mfpt
    delay = 2.5 * ds.cost_mean.sel(beta=0) + 0.75 * ds.cost_mean.sel(beta=1)
    np.testing.assert_allclose(ds.mfpt, jumps + delay, 1e-10)


@pytest.mark.parametrize("function", [dsr.solve, dsr.sweep])
def test_a_search_that_starts_on_the_target_takes_no_time(function):
    ds = function(p_r=[0, 0.5, 1], N_r=1, x_T=-4, x_0=-4, reset_time=3)
    assert not any(ds[name].any() for name in MOMENTS)


@pytest.mark.parametrize("function", [dsr.solve, dsr.sweep])
def test_a_reset_to_the_target_ends_the_search(function):
    ds = function(p_r=1, N_r=1, x_T=0, x_0=[-1, 9], reset_time=4)
    assert (ds.mfpt == 5).all() and (ds.fpt_std == 0).all()


@not_ok_expected
@pytest.mark.parametrize("function", [dsr.solve, dsr.sweep])
def test_the_start_decides_whether_a_drift_helps(function):
    ds = function(p_r=0, N_r=1, x_T=2, x_0=[-3, 5], p=0.25).squeeze()
    assert ds.status.values.tolist() == ["infinite", "ok"]
    assert ds.mfpt.values == pytest.approx([math.inf, 6], rel=0.05)


def test_a_start_at_the_limit_is_forgotten_at_the_first_reset():
    assert_within_error(dsr.sweep(**TRADITIONAL, x_0=[-(10**6), 10**6]), 160, "mfpt")
    np.testing.assert_allclose(dsr.solve(**TRADITIONAL, x_0=[-500, 500]).mfpt, 160, 1e-9)


def test_a_constant_probability_scales_the_reset_probability():
    def quarter(memory, jump, x, N_r):
        return memory, 0.25

    model = dict(N_r=1, x_T=5, x_0=2, return_time=1)
    assert_same_moments(dsr.solve(**model, p_r=0.8, protocol=quarter), dsr.solve(**model, p_r=0.2))


def test_timers_of_ten_thousand_jumps():
    model = dict(p_r=1, N_r=10_000, x_T=100)
    # The probability of a first arrival at each step. The last is snatched by the reset.
    t = np.arange(100, 10_000, 2)
    log_factorial = np.vectorize(lambda k: math.lgamma(k + 1))
    paths = log_factorial(t) - log_factorial(t / 2 + 50) - log_factorial(t / 2 - 50)
    first = 100 / t * np.exp(paths - t * math.log(2))
    mfpt = (first @ t + 10_000 * (1 - first.sum())) / first.sum()
    np.testing.assert_allclose(dsr.solve(**model, protocol=["sharp", alarm]).mfpt, mfpt, 1e-9)
    assert_within_error(dsr.sweep(**model, protocol=["sharp", alarm], n=300), mfpt, "mfpt")


@pytest.mark.parametrize("protocol", ["dynamic", "sharp", graded_run])
def test_the_first_passage_distribution_has_the_solvers_moments(protocol):
    model = dict(protocol=protocol, p_r=0.4, N_r=3, x_T=2, x_0=4, reset_time=2, return_time=1)
    law, exact = dsr.first_passage(**model, t_max=2000), dsr.solve(**model)
    np.testing.assert_allclose(law.pmf.cumsum() + law.survival, 1, 1e-12)
    mean = float(law.pmf @ law.t)
    assert mean == pytest.approx(exact.mfpt.item(), rel=1e-9)
    assert float(law.pmf @ (law.t - mean) ** 2) == pytest.approx(exact.fpt_std.item() ** 2, 1e-9)


def test_the_stationary_distribution_of_sharp_restart_is_the_average_over_its_ages():
    law = dsr.stationary(protocol="sharp", p_r=1, N_r=3, x_max=3).probability
    np.testing.assert_allclose(law.squeeze(), np.array([0, 1, 2, 6, 2, 1, 0]) / 12, atol=1e-14)


@pytest.mark.parametrize("protocol", ["sharp", ageing, graded_run])
def test_both_methods_give_one_stationary_distribution(protocol):
    model = dict(protocol=protocol, p_r=0.5, N_r=4, x_max=4)
    counted = dsr.stationary(**model, method="simulate", n=20_000, t=100)
    assert_within_error(counted, dsr.stationary(**model).probability.values, "probability")


@pytest.mark.parametrize("function", [dsr.solve, dsr.sweep])
def test_a_keyword_is_absent_a_coordinate_or_a_dimension(function):
    plain = function(**TRADITIONAL)
    assert not {"x_0", "reset_time", "return_time"} & set(plain.coords)
    ds = function(**TRADITIONAL, x_0=[0, 2], reset_time=0)
    assert "x_0" in ds.dims and ds.reset_time.dims == ()
    assert_same_bits(ds.sel(x_0=0).drop_vars(["x_0", "reset_time"]), plain)


def test_compare_needs_the_coordinates_that_were_varied():
    ds = dsr.sweep(**TRADITIONAL, x_0=[1, 3], n=2000)
    assert dsr.compare(ds.sel(x_0=3)).consistent
    with pytest.raises(ValueError, match="x_0"):
        dsr.compare(ds.sel(x_0=3, drop=True))


@pytest.mark.parametrize(
    "bad",
    [
        {"x_0": 1.5},
        {"x_0": 10**7},
        {"x_0": []},
        {"reset_time": -1},
        {"reset_time": math.inf},
        {"return_time": math.nan},
        *({"protocol": lambda m, jump, x, N_r, w=w: (m, w)} for w in (1.5, -0.1, math.nan)),
    ],
)
def test_bad_values_are_refused_by_name(bad):
    for function in (dsr.solve, dsr.sweep):
        with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
            function(**TRADITIONAL, **bad)


def test_keywords_without_a_meaning_are_refused_by_name():
    with pytest.raises(TypeError, match="x_0 has no meaning in stationary"):
        dsr.stationary(p_r=0.2, N_r=1, x_0=1)
    with pytest.raises(TypeError, match="cost has no meaning in first_passage"):
        dsr.first_passage(**TRADITIONAL, t_max=5, cost="exponential")
    with pytest.raises(TypeError, match="max_cost has no meaning in sweep"):
        dsr.sweep(**TRADITIONAL, max_cost=1)
    with pytest.raises(ValueError, match="reset_time must be a whole number in first_passage"):
        dsr.first_passage(**TRADITIONAL, t_max=5, reset_time=0.5)


@pytest.mark.parametrize("function", [dsr.sweep, dsr.solve, dsr.sample, dsr.optimize])
def test_help_shows_the_keywords(function):
    keywords = {"x_0", "reset_time", "return_time", "cost"}
    assert keywords <= inspect.signature(function).parameters.keys()
    text = pydoc.render_doc(function)
    assert all(f"{name}:" in text for name in keywords) and "{model}" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        dict(N_r=2, x_T=3, x_0=2),
        dict(N_r=2, x_T=3, x_0=12, return_time=1),
        dict(N_r=2, x_T=3, x_0=-6, p=0.7),
        dict(N_r=1, x_T=0, x_0=2, reset_time=30),
        dict(N_r=3, x_T=3, reset_time=5, return_time=2),
        dict(N_r=6, x_T=3, x_0=-3, protocol=ageing),
        dict(N_r=4, x_T=3, protocol=graded_run, cost_weight=1, reset_time=0.5),
    ],
    ids=model_id,
)
def test_the_optimizers_intervals_and_errors_are_honest(model):
    exact = dsr.optimize(**model, method="exact")
    runs = [dsr.optimize(**model, rtol=0.1, seed=seed) for seed in range(60)]
    assert sum(bool(run.p_r_low <= exact.p_r_opt <= run.p_r_high) for run in runs) >= 52
    for name in ("objective", "mfpt", "cost_mean"):
        z = np.array([(run[name] - exact[name]) / run[f"{name}_se"] for run in runs])
        np.testing.assert_allclose(np.sqrt((z**2).mean(0)), 1, atol=0.35)
