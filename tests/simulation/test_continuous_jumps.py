"""Continuous jumps. No solver checks these, so closed forms and the plain walk do."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._compile.jit import kernel
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation import reference
from dsr_dask._simulation.rng import elementary, ziggurat
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import GENERAL, capped_fare, graded_run, leftward, model_id

LAWS = ["gaussian", "exponential", "uniform", "stable"]
CELL = dict(p_r=0.25, N_r=1, x_T=2)
LEVY = CELL | dict(jumps="stable", mu=1.5)
MODELS = [
    dict(p_r=0.3, N_r=2, x_T=1.5, jumps="gaussian", x_0=-0.5, return_time=1),
    dict(p_r=0.5, N_r=2, x_T=-1.2, jumps="uniform", p=0.4, protocol="periodic", clock="continuous"),
    dict(p_r=1, N_r=4, x_T=2.5, jumps="exponential", protocol="sharp", x_0=3.5),
    dict(p_r=0.4, N_r=2, x_T=2.5, jumps="stable", mu=0.7, protocol="window"),
    dict(p_r=0.9, N_r=2, x_T=1.5, jumps="gaussian", protocol=leftward, clock="continuous"),
    dict(p_r=0.6, N_r=3, x_T=2.2, jumps="stable", mu=1.2, protocol=graded_run),
    dict(p_r=0.3, N_r=1, x_T=0.0, jumps="gaussian", x_0=1.5),
]


@pytest.mark.parametrize("entry", GENERAL["continuous_space"], ids=lambda e: model_id(e["model"]))
def test_the_reference_is_met(entry):
    ds = dsr.sweep(**entry["model"], n=300_000).squeeze()
    assert ds.status == "ok"
    for name in ("mfpt", "cost_mean"):
        error = np.hypot(ds[f"{name}_se"].values, entry[f"{name}_se"])
        assert (abs(ds[name].values - entry[name]) < 4 * error).all()


@pytest.mark.parametrize("model", MODELS, ids=model_id)
def test_a_sample_has_the_distribution_of_the_plain_walk(model):
    walk = {"p": 0.5} | model
    delays, rng = {"return_time": walk.pop("return_time", 0)}, random.Random(2)
    protocol = as_protocol(walk.pop("protocol", "dynamic"))
    plain = np.array(
        [
            reference.time_and_costs(reference.search(protocol, rng=rng, **walk), [0.3], **delays)
            for _ in range(2000)
        ]
    )
    fast = dsr.sample(**model, beta=0.3, n=20_000).squeeze()
    assert stats.ks_2samp(plain[:, 0], fast.fpt).pvalue > 1e-3
    assert stats.ks_2samp(plain[:, 1], fast.cost).pvalue > 1e-3


def lengths(**law):
    """Every jump goes left and is reset, which ends the search on the target, at the origin."""
    ds = dsr.sample(p_r=1, N_r=1, x_T=0, x_0=-1e-300, p=0, beta=1, n=400_000, **law)
    return ds.cost.values.ravel()


@pytest.mark.parametrize(
    ("law", "size"),
    [
        (dict(jumps="gaussian"), stats.halfnorm),
        (dict(jumps="exponential"), stats.expon),
        (dict(jumps="uniform"), stats.uniform),
        (dict(jumps="stable", mu=1), stats.halfcauchy),
        (dict(jumps="stable", mu=2), stats.halfnorm(scale=math.sqrt(2))),
    ],
    ids=lambda value: model_id(value) if isinstance(value, dict) else "",
)
def test_the_lengths_have_their_distribution(law, size):
    drawn = lengths(**law)
    assert stats.kstest(drawn, size.cdf).pvalue > 1e-3
    for expected in (400, 16):
        assert abs((drawn > size.isf(expected / len(drawn))).sum() - expected) < 4 * expected**0.5


@pytest.mark.parametrize("mu", [0.3, 0.8, 1.5, 1.95])
def test_stable_jumps_have_their_characteristic_function(mu):
    drawn = lengths(jumps="stable", mu=mu)
    for k in (0.01, 0.3, 1, 2):
        mean, at_twice = np.exp(-(np.array([k, 2 * k]) ** mu))
        error = math.sqrt(((1 + at_twice) / 2 - mean**2) / len(drawn))
        assert abs(np.cos(k * drawn).mean() - mean) < 4 * error


@kernel
def elementary_functions(x):
    return elementary.log(x), elementary.exp(math.log(x)), elementary.quarter_sine(min(x, 1.0))


@given(st.floats(1e-300, 1e300) | st.floats(1e-3, 3))
def test_the_elementary_functions_are_good_to_rounding(x):
    expected = math.log(x), math.exp(math.log(x)), math.sin(min(x, 1) * math.pi / 2)
    assert elementary_functions(x) == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize("p", [0.4, 0.5, 0.8])
def test_exponential_jumps_meet_their_closed_form(p):
    grid = dict(p_r=[0.05, 0.25], x_T=[-0.3, 2], p=p, jumps="exponential")
    expected = closed_form.mfpt(**grid | {"p_r": np.c_[grid["p_r"]]})
    assert_within_error(dsr.sweep(**grid, N_r=1, n=200_000), expected, "mfpt", 4)


def test_the_closed_forms_at_their_limits():
    mfpt = closed_form.mfpt(p_r=[0.25, 0, 1], x_T=[[2], [0]], jumps="exponential")
    np.testing.assert_allclose(mfpt, [[17.7462546277, np.inf, np.inf], [0, 0, 0]], 1e-10)
    assert closed_form.mfpt(p_r=[0, 1e-12], x_T=2, p=0.75, jumps="exponential") == pytest.approx(6)
    assert closed_form.brownian_mfpt(rate=[0, 4], x_T=-1.5, D=9).tolist() == [
        math.inf,
        pytest.approx((math.e - 1) / 4),
    ]
    with pytest.raises(ValueError, match="jumps must be"):
        closed_form.mfpt(p_r=0.25, x_T=2, jumps="gaussian")


@pytest.mark.parametrize("jumps", LAWS)
def test_a_target_next_to_the_start_takes_the_universal_time(jumps):
    p_r, mu = np.array([0.1, 0.25]), 0.8 if jumps == "stable" else 2
    ds = dsr.sweep(p_r=p_r, N_r=1, x_T=1e-12, jumps=jumps, mu=mu, beta=0, n=400_000)
    assert_within_error(ds, 1 / (np.sqrt(p_r) - p_r), "mfpt", 4)


def test_small_gaussian_jumps_approach_brownian_motion():
    def excess(x_T):
        call = dict(rate=1.27 / x_T**2, x_T=x_T)
        ds = dsr.sweep(**call, N_r=1, jumps="gaussian", clock="continuous", beta=0, n=30_000)
        return ds.mfpt.item() / closed_form.brownian_mfpt(**call) - 1

    # A jump overshoots the target by 0.5826 on average, as if the target were that much farther.
    for x_T in (5, 25):
        assert excess(x_T) == pytest.approx(2 * 0.5826 / x_T, abs=0.02)


def test_stable_costs_are_infinite_from_their_order_on():
    ds = dsr.sweep(**LEVY, beta=[0, 0.4, 0.6, 0.75, 1.5, 2]).squeeze()
    assert ds.status == "ok" and np.isfinite(ds.mfpt_se) and not ds.mfpt_doubtful
    assert np.isinf(ds.cost_mean).values.tolist() == [False] * 4 + [True] * 2
    assert np.isinf(ds.cost_std).values.tolist() == [False] * 3 + [True] * 3
    assert ds.cost_mean_doubtful.values.tolist() == [False, False, True, True, False, False]
    assert np.isinf(dsr.sweep(**LEVY, cost="exponential", beta=0.01).cost_mean)
    own = dsr.sweep(**LEVY, cost=lambda distance, beta: 1 + distance**beta, beta=[0.2, 1.6])
    assert np.isinf(own.cost_mean).values.ravel().tolist() == [False, True]
    assert np.isfinite(dsr.sweep(**LEVY, cost=capped_fare, beta=1).cost_std)


def test_an_exponential_cost_is_infinite_where_the_position_decays_more_slowly():
    # Far from the origin, the position's density falls as exp(-sqrt(p_r) x).
    ds = dsr.sweep(**CELL, jumps="exponential", cost="exponential", beta=[0.2, 0.3, 0.49, 0.51])
    assert np.isinf(ds.cost_mean).values.ravel().tolist() == [False, False, False, True]
    assert np.isinf(ds.cost_std).values.ravel().tolist() == [False, True, True, True]


@not_ok_expected
def test_returns_from_stable_jumps_make_the_time_wild():
    ds = dsr.sweep(**LEVY | {"mu": [0.8, 1, 1.5, 2]}, return_time=1, beta=0).squeeze()
    assert ds.status.values.tolist() == ["infinite", "infinite", "ok", "ok"]
    assert np.isinf(ds.mfpt).values.tolist() == [True, True, False, False]
    assert np.isinf(ds.fpt_std).values.tolist() == [True, True, True, False]
    assert ds.mfpt_doubtful.values.tolist() == [False, False, True, False]
    assert np.isfinite(ds.cost_mean).all()
    assert dsr.sweep(**LEVY, return_time=1, rtol=0.1).status == "partial"


@not_ok_expected
@pytest.mark.parametrize(
    ("model", "finite"),
    [
        (dict(p_r=0, jumps="gaussian"), False),
        (dict(p_r=0, jumps="gaussian", p=0.7), True),
        (dict(p_r=0, jumps="stable", mu=0.9, p=0.7), False),
        (dict(p_r=0, jumps="stable", mu=0.9, p=1), True),
        (dict(p_r=1, jumps="gaussian"), False),
        (dict(p_r=1, jumps="gaussian", clock="continuous"), True),
        (dict(p_r=1, jumps="uniform", clock="continuous"), False),
        (dict(p_r=1, jumps="uniform", protocol="sharp", N_r=3), False),
        (dict(p_r=1, jumps="uniform", protocol="sharp", N_r=4), True),
        (dict(p_r=1, jumps="uniform", protocol="window", N_r=2), False),
        (dict(p_r=1, jumps="uniform", protocol="window", N_r=3), True),
        (dict(jumps="exponential", p=0), False),
    ],
    ids=lambda value: model_id(value) if isinstance(value, dict) else "",
)
def test_infinite_cells_are_told_without_a_solver(model, finite):
    ds = dsr.sweep(**CELL | model, n=200, beta=0)
    assert ds.status == ("ok" if finite else "infinite") and np.isfinite(ds.mfpt) == finite


def test_budgets_and_rtol_hold_without_a_solver():
    with pytest.warns(dsr.DsrWarning) as caught:
        ds = dsr.sweep(**CELL | {"x_T": [1, 6, 200]}, jumps="gaussian", rtol=0.01, max_steps=10**6)
    assert ds.status.values.ravel().tolist() == ["ok", "partial", "over_budget"]
    assert (ds.steps <= 10**6).all() and (ds.mfpt_se / ds.mfpt).values.flat[0] <= 0.01
    assert "solver" not in str(caught[0].message)


def test_mu_and_jumps_are_axes_like_any_other(store):
    whole = dsr.sweep(**CELL, jumps=["nearest", "stable"], mu=[1.2, 2], n=500, beta=0, store=store)
    part = dsr.sweep(**CELL, jumps="stable", mu=1.2, n=500, beta=0)
    assert whole.mfpt.sel(jumps="stable", mu=1.2) == part.mfpt
    assert whole.mfpt.sel(jumps="nearest", mu=2) == dsr.sweep(**CELL, n=500).mfpt
    assert_same_bits(dsr.load(store), whole)


def test_a_sample_holds_the_trajectories_of_the_sweep():
    cell = CELL | dict(jumps="gaussian", clock="continuous", x_T=1.25, n=3000)
    trajectories, ds = dsr.sample(**cell), dsr.sweep(**cell).squeeze()
    assert trajectories.fpt.mean() == pytest.approx(ds.mfpt.item(), rel=1e-12)
    np.testing.assert_allclose(trajectories.cost.mean("trajectory"), ds.cost_mean, 1e-12)


def test_a_cost_does_not_depend_on_the_others_that_are_asked_for():
    cell = CELL | dict(jumps="gaussian", reset_time=0.3, return_time=0.7, n=3000)
    together = dsr.sample(**cell, beta=[0, 0.3, 0.5, 1, 1.5, 2, 2.5])
    for beta in together.beta.values:
        assert_same_bits(dsr.sample(**cell, beta=beta), together.sel(beta=[beta]))
    delays = 0.3 * together.cost.sel(beta=0) + 0.7 * together.cost.sel(beta=1)
    jumps = together.fpt - delays
    np.testing.assert_allclose(jumps, jumps.round(), 1e-9)


def exponential_optimum(x_T):
    def mfpt(p_r):
        return closed_form.mfpt(p_r=p_r, x_T=x_T, jumps="exponential")

    return optimize.minimize_scalar(mfpt, bounds=(1e-3, 0.9), options={"xatol": 1e-9})


def test_the_optimum_of_exponential_jumps():
    best, exact = (
        dsr.optimize(N_r=1, x_T=2.5, jumps="exponential").squeeze(),
        exponential_optimum(2.5),
    )
    assert best.status == "ok" and best.p_r_low < exact.x < best.p_r_high
    assert_within_error(best, exact.fun, "mfpt", 3)
    assert not best.mfpt_doubtful and not best.cost_mean_doubtful.any()


@not_ok_expected
def test_an_optimum_under_stable_jumps_shows_no_average_of_an_infinite_cost():
    model = dict(N_r=1, x_T=1e-12, jumps="stable", mu=1.5, rtol=0.05)
    best = dsr.optimize(**model).squeeze()
    assert best.status == "ok" and best.p_r_low < 0.25 < best.p_r_high
    assert best.cost_mean_doubtful.values.tolist() == [False, True, False]
    assert np.isinf(best.cost_mean).values.tolist() == [False, False, True]
    for change, status in [
        (dict(cost_weight=1, cost_beta=0.2), "ok"),
        (dict(cost_weight=1, cost_beta=1), "inaccurate"),
        (dict(cost_weight=1, cost_beta=2), "infinite"),
        (dict(max_cost=1, cost_beta=2), "infeasible"),
        (dict(return_time=1), "inaccurate"),
        (dict(return_time=1, mu=1), "infinite"),
        (dict(cost_weight=1, cost="exponential", beta=1), "infinite"),
    ]:
        other = dsr.optimize(**model | change | {"max_steps": 10**7}).squeeze()
        assert (other.status, bool(np.isfinite(other.p_r_opt))) == (status, status == "ok"), change


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsr.solve(**LEVY), "no exact solver for continuous jumps"),
        (lambda: dsr.compare(dsr.sweep(**LEVY, n=50)), "no exact solver for continuous jumps"),
        (lambda: dsr.sweep(**CELL, mu=1.5), "mu has no meaning"),
        (lambda: dsr.sweep(**LEVY | {"mu": 0}), "mu must be above 0"),
        (lambda: dsr.sweep(**LEVY | {"mu": 2.5}), "mu must"),
        (lambda: dsr.sweep(**LEVY | {"x_T": math.nan}), "x_T must"),
        (lambda: dsr.sweep(**LEVY, d=2), "d has no meaning with continuous jumps"),
        (lambda: dsr.sweep(**CELL | {"x_T": 2.5}, jumps=["nearest", "uniform"]), "whole number"),
        (lambda: dsr.sweep(**CELL, jumps="levy"), "jumps must"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (dict(jumps="exponential", x_T=2.5), exponential_optimum(2.5).x),
        (dict(jumps="stable", mu=0.8, x_T=1e-12), 0.25),
    ],
    ids=["exponential", "stable"],
)
def test_the_interval_covers_the_optimum(model, exact):
    found = [dsr.optimize(N_r=1, **model, rtol=0.04, seed=seed) for seed in range(300)]
    share = np.mean([best.p_r_low.item() <= exact <= best.p_r_high.item() for best in found])
    print(f"covered: {share:.3f}")
    assert 0.92 <= share <= 0.98


@pytest.mark.slow
def test_unmarked_errors_cover_the_closed_form():
    grid = dict(p_r=np.geomspace(0.01, 0.6, 40), x_T=np.linspace(0.1, 4, 50), jumps="exponential")
    ds = dsr.sweep(**grid, N_r=1, n=2000).squeeze()
    exact = closed_form.mfpt(p_r=ds.p_r.values[:, None], x_T=ds.x_T, jumps="exponential")
    z = ((ds.mfpt - exact) / ds.mfpt_se).values[~ds.mfpt_doubtful.values]
    assert len(z) > 1900 and 0.935 < np.mean(abs(z) < 1.96) < 0.965 and abs(z.mean()) < 0.1


@pytest.mark.parametrize("normal", [True, False])
def test_the_layers_of_the_ziggurat_have_one_area(normal):
    widths, heights = ziggurat.layers(normal)
    areas, law = widths[:-1] * np.diff(heights), stats.halfnorm if normal else stats.expon
    base = widths[1] * heights[1] + law.sf(widths[1]) / law.pdf(0)
    np.testing.assert_allclose(areas, base, 1e-11)
