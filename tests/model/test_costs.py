"""Exponential costs, costs of a user's own, and lists of prices and limits."""

import math
import random

import numpy as np
import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import MOMENTS, ageing, assert_same_moments, capped_fare, graded_run

# The probability of a reset at the distance d falls as 2^-d.
TRADITIONAL = dict(p_r=0.2, N_r=1, x_T=5)
LN_2 = math.log(2)
engines = pytest.mark.parametrize("engine", [dsr.solve, dsr.sweep])


def own_power(distance, beta):
    return distance**beta


def own_exponential(distance, beta):
    return math.exp(beta * distance)


def test_the_known_exponential_cost():
    model = TRADITIONAL | dict(cost="exponential", beta=0.3)
    assert dsr.solve(**model).cost_mean.item() == pytest.approx(54.9580346691, rel=1e-10)
    assert_within_error(dsr.sweep(**model), 54.9580346691, "cost_mean")


@engines
def test_the_std_becomes_infinite_and_then_the_mean(engine):
    betas = [0.499 * LN_2, 0.5 * LN_2, 0.999 * LN_2, LN_2, 50]
    ds = engine(**TRADITIONAL, cost="exponential", beta=betas).squeeze()
    assert (ds.cost_std == np.inf).values.tolist() == [False, True, True, True, True]
    assert (ds.cost_mean == np.inf).values.tolist() == [False, False, False, True, True]
    assert ds.status == "ok" and np.isfinite(ds.mfpt)


def test_a_mean_without_a_finite_std_is_doubtful():
    ds = dsr.sweep(**TRADITIONAL, cost="exponential", beta=[0.05, 0.5, 1])
    assert ds.cost_mean_doubtful.squeeze().values.tolist() == [False, True, False]
    assert dsr.compare(ds).consistent


@not_ok_expected
@engines
@pytest.mark.parametrize("N_r", [4, 200])
def test_where_the_cost_of_a_sharp_timer_diverges(engine, N_r):
    # A period halves the chance to go on, and multiplies the cost by cosh(beta)^N_r.
    critical = math.acosh(2 ** (1 / N_r))
    betas = [0.7 * critical, 1.01 * critical]
    ds = engine(protocol="sharp", p_r=0.5, N_r=N_r, x_T=2, cost="exponential", beta=betas)
    assert np.isfinite(ds.cost_mean.sel(beta=betas[0])) and ds.cost_mean.max() == np.inf


@engines
@pytest.mark.parametrize("protocol", ["sharp", "window"])
@pytest.mark.parametrize("cost", ["exponential", own_exponential])
def test_a_walker_that_cannot_get_far_has_finite_costs(engine, protocol, cost):
    ds = engine(protocol=protocol, p_r=1, N_r=4, x_T=2, cost=cost, beta=3)
    assert np.isfinite(ds.cost_mean) and np.isfinite(ds.cost_std)


@pytest.mark.parametrize(
    ("protocol", "N_r"), [("dynamic", 2), ("sharp", 40), (ageing, 40), (graded_run, 3)]
)
@pytest.mark.parametrize(
    ("own", "name", "beta"),
    [(own_power, "power", (0, 1.5)), (own_exponential, "exponential", (0, 0.03))],
)
def test_an_own_cost_gives_the_numbers_of_its_built_in_twin(protocol, N_r, own, name, beta):
    model = dict(protocol=protocol, p_r=0.6, N_r=N_r, x_T=-3, x_0=2, beta=beta)
    assert_same_moments(dsr.solve(**model, cost=own), dsr.solve(**model, cost=name))
    assert_same_moments(*(dsr.sweep(**model, cost=cost, n=500) for cost in (own, name)))


@not_ok_expected
@engines
@pytest.mark.parametrize(
    ("cost", "beta"),
    [
        (own_exponential, LN_2),
        (own_exponential, 0.7),
        (own_exponential, 5),
        # The terms fall, but only as 1 / d.
        (lambda d, beta: 2.0**d / (1 + d), 1),
        (lambda d, beta: math.exp(beta * d * d), 0.01),
    ],
)
def test_a_sum_that_does_not_settle_is_no_finite_number(engine, cost, beta):
    ds = engine(**TRADITIONAL, cost=cost, beta=beta)
    assert not np.isfinite(ds.cost_mean) and not np.isfinite(ds.cost_std)
    assert ds.mfpt.item() == pytest.approx(155, rel=0.05)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        ("quadratic", "must be 'power', 'exponential'"),
        (["power", "exponential"], "one function"),
        (lambda d: d, "TypeError"),
        (lambda d, beta: 1 / d, "distance=0.*ZeroDivisionError"),
        (lambda d, beta: 3 - d, "distance=4.*>= 0"),
        (lambda d, beta: math.nan, "finite number"),
        (lambda d, beta: (d, beta), "one number"),
        (lambda d, beta, rng=random.Random(0): rng.random(), "must not be random"),  # noqa: B008
    ],
)
def test_a_bad_cost_is_refused_before_any_work(cost, cause, store):
    with pytest.raises((ValueError, TypeError), match=f"^cost .*{cause}"):
        dsr.sweep(**TRADITIONAL, cost=cost, store=store)
    assert not store.exists()


def test_the_cost_changes_no_trajectory():
    power, own = (dsr.sample(**TRADITIONAL, n=200, cost=cost) for cost in ("power", capped_fare))
    assert_same_bits(power.fpt, own.fpt)
    assert_same_bits(power.cost.sel(beta=0), own.cost.sel(beta=0))


def test_compare_knows_an_own_cost_from_the_result_alone():
    ds = dsr.sweep(**TRADITIONAL, cost=capped_fare)
    assert all(dsr.compare(ds)[f"{name}_z"].notnull().all() for name in MOMENTS)
    assert dsr.compare(ds).consistent and dsr.compare(ds.sel(beta=2)).consistent
    assert not dsr.compare(ds.assign(cost_mean=1.1 * ds.cost_mean)).consistent


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_lists_of_weights_and_limits_hold_the_single_calls(method):
    model = dict(N_r=2, x_T=3, x_0=-1, cost=capped_fare, method=method, rtol=0.2)
    ds = dsr.optimize(**model, cost_weight=[0, 2], max_cost=[None, 6])
    assert ds.max_cost.values.tolist() == [6, math.inf]
    for weight, limit in ((0, None), (0, 6), (2, None)):
        one = dsr.optimize(**model, cost_weight=weight, max_cost=limit)
        assert "cost_weight" not in one.coords
        cell = ds.sel(cost_weight=weight, max_cost=limit or math.inf, drop=True)
        assert_same_bits(cell[["p_r_opt", "objective"]], one[["p_r_opt", "objective"]])


def test_weights_and_limits_trace_one_trade_off_curve():
    model = dict(N_r=2, x_T=5, return_time=1, beta=1, method="exact")
    priced = dsr.optimize(**model, cost_weight=[0, 1, 5]).squeeze()
    assert (priced.mfpt.diff("cost_weight") > 0).all()
    assert (priced.cost_mean.diff("cost_weight") < 0).all()
    limited = dsr.optimize(**model, max_cost=priced.cost_mean.values).squeeze()
    np.testing.assert_allclose(limited.p_r_opt[::-1], priced.p_r_opt, 1e-5)


def test_a_priced_exponential_cost_keeps_the_optimum_where_it_is_finite():
    model = dict(N_r=1, x_T=5, cost="exponential", beta=0.3, cost_beta=0.3, cost_weight=[0, 0.1])
    free, priced = dsr.optimize(**model, method="exact").squeeze().cost_mean
    assert free == np.inf and np.isfinite(priced)
    # No sample can locate an optimum at which the priced cost has an infinite spread.
    with pytest.warns(dsr.DsrWarning, match="inaccurate"):
        found = dsr.optimize(**model, rtol=0.2).squeeze()
    assert found.cost_mean[0] == np.inf and np.isnan(found.p_r_opt[1])


@not_ok_expected
@pytest.mark.parametrize("engine", [dsr.solve, dsr.sweep])
def test_a_sum_that_turns_up_far_away_is_no_finite_number(engine):
    ds = engine(p_r=0.2, N_r=1, x_T=5, cost=lambda d, beta: math.exp(beta * d * d), beta=1e-4)
    assert not np.isfinite(ds.cost_mean)


@not_ok_expected
def test_a_start_beyond_the_table_of_an_own_cost_is_refused():
    with pytest.raises(ValueError, match="x_0"):
        dsr.sweep(p_r=0.2, N_r=1, x_T=5, x_0=40_000, cost=capped_fare)


@not_ok_expected
def test_a_beta_near_divergence_spoils_no_other():
    model = dict(protocol="sharp", p_r=0.5, N_r=200, x_T=2, cost="exponential")
    alone, beside = (dsr.solve(**model, beta=beta) for beta in (0.0666, [0.0408, 0.0666]))
    assert beside.cost_mean.sel(beta=0.0666).item() == pytest.approx(alone.cost_mean.item())
