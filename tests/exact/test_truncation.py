"""What a truncated sum or a sample leaves out must be negligible, or the value must be marked."""

import math

import numpy as np
import pytest

import dsr_dask as dsr
from tests.own_functions import model_id
from tests.plain_chain import PlainChain

pytestmark = pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")

MOMENTS = "mfpt", "fpt_std", "cost_mean", "cost_std"
RARE_RESET = dict(protocol="sharp", N_r=120, p_r=1, p=0.1, x_T=35, x_0=36, lower=-5)
RARE_LONG = dict(p_r=1e-5, N_r=1, x_T=1, x_0=2, p=0.2)


def steep(distance, beta):
    return distance + max(distance - 50, 0) ** beta


def spike(distance, beta):
    return distance + 10.0**beta * (60 <= distance < 62)


def beyond_1000(distance, beta):
    return float(distance > 1000)


def early_only(age, jump, x, N_r):
    """Allows resets at the first N_r jumps, and never again."""
    return min(age + 1, N_r), age < N_r


def unsolvable(run, jump, x, N_r):
    run = run + jump if run * jump > 0 else jump
    return run, abs(run) >= N_r


def assert_as_plain_chain(model, radius=math.inf, names=MOMENTS):
    solved, plain = dsr.solve(**model), PlainChain(**model, radius=radius).moments()
    assert solved.status.item() == "ok"
    for name in names:
        np.testing.assert_allclose(solved[name].values.ravel(), plain[name], 1e-7, err_msg=name)


@pytest.mark.parametrize(("cost", "beta"), [(steep, 20), (spike, 25)])
@pytest.mark.parametrize(
    "space",
    [
        {},
        dict(lower=-300),
        dict(lower=-200, upper=200, boundary="periodic"),
        dict(persistence=0.1, x_0=-3),
        dict(protocol="sharp", N_r=2, lower=-300),
    ],
    ids=model_id,
)
def test_a_cost_that_is_high_only_far_out(space, cost, beta):
    model = dict(p_r=0.3, N_r=1, x_T=2, cost=cost, beta=[beta]) | space
    assert_as_plain_chain(model, radius=400)
    assert dsr.sweep(**model).cost_mean_doubtful.item()


@pytest.mark.parametrize("cost", [steep, lambda d, b: d + 1e90 * (d > 250)])
def test_a_cost_that_is_high_only_far_out_under_a_long_timer(cost):
    model = dict(protocol="sharp", N_r=33, p_r=0.99, x_T=2, cost=cost, beta=20)
    by_ages, by_chain = dsr.solve(**model), dsr.solve(**model, lower=-900)
    for name in MOMENTS:
        assert by_ages[name].item() == pytest.approx(by_chain[name].item(), 1e-8)
    assert dsr.sweep(**model).cost_mean_doubtful.item()


def test_a_cost_that_is_high_only_far_out_on_the_continuous_clock():
    model = dict(p_r=0.3, N_r=1, x_T=2, clock="continuous", beta=20, cost=steep)
    assert dsr.solve(**model).cost_mean.item() == pytest.approx(5.86898517)
    assert dsr.sweep(**model).cost_mean_doubtful.item()


@pytest.mark.slow
@pytest.mark.parametrize("space", [{}, dict(lower=-70, upper=70)], ids=model_id)
def test_a_cost_that_is_high_only_far_out_in_2d(space):
    model = dict(p_r=0.5, N_r=1, x_T=1, d=2, cost=spike, beta=[60]) | space
    assert_as_plain_chain(model, radius=75)
    assert dsr.sweep(**model).cost_mean_doubtful.item()


def test_a_cost_that_is_high_only_far_out_moves_the_optimum():
    model = dict(N_r=1, x_T=2, cost=steep, cost_beta=20, cost_weight=1, method="exact")
    by_sites, by_chain = dsr.optimize(**model), dsr.optimize(**model, lower=-900)
    assert by_chain.status.item() == "ok" and by_chain.p_r_opt.item() > 0.3
    assert by_chain.p_r_opt.item() == pytest.approx(by_sites.p_r_opt.item(), 1e-5)


def test_a_cost_that_makes_up_for_an_underflow_is_not_ok():
    ds = dsr.solve(p_r=0.3, N_r=1, x_T=2, beta=1, cost=lambda d, b: d + 1e200 * (d > 850))
    assert ds.status.item() != "ok" and np.isnan(ds.cost_std.item())


@pytest.mark.parametrize(
    "model",
    [dict(jumps="gaussian"), dict(jumps="uniform"), dict(protocol=unsolvable), dict(d=3)],
    ids=model_id,
)
def test_a_sweep_marks_a_far_cost_only_where_it_matters(model):
    model = dict(p_r=0.3, N_r=1, x_T=1, n=4000) | model
    marks = dsr.sweep(**model, cost=lambda d, b: d + 10.0**b * (d > 50), beta=[0, 90])
    assert marks.cost_mean_doubtful.values.ravel().tolist() == [False, True]


def test_a_sweep_marks_a_far_cost_under_stable_jumps():
    model = dict(p_r=0.3, N_r=1, x_T=1, jumps="stable", mu=1.5, beta=1)
    assert dsr.sweep(**model, cost=lambda d, b: 1 + 1e12 * (d > 1e6)).cost_mean_doubtful.item()


@pytest.mark.parametrize("clock", ["discrete", "continuous"])
@pytest.mark.parametrize("change", [{}, dict(x_0=0, x_T=-1, N_r=70, reset_time=1e12)], ids=model_id)
def test_the_cost_has_no_bearing_on_the_time_after_a_rare_reset(change, clock):
    model = RARE_RESET | change | dict(clock=clock)
    own, usual = dsr.solve(**model, cost=beyond_1000), dsr.solve(**model)
    assert own.status.item() == "ok" and usual.fpt_std.item() > 100
    for name in MOMENTS[:2]:
        assert own[name].item() == pytest.approx(usual[name].item(), 1e-9)


def test_a_rare_reset_has_its_exact_value():
    assert dsr.solve(**RARE_RESET, cost=beyond_1000).mfpt.item() == pytest.approx(1185348.829)


@pytest.mark.slow
def test_a_rare_reset_moves_the_optimum():
    model = {name: value for name, value in RARE_RESET.items() if name != "p_r"}
    best = dsr.optimize(**model, method="exact")
    assert (best.status.item(), best.p_r_opt.item()) == ("ok", 0)


@pytest.mark.parametrize("space", [{}, pytest.param(dict(lower=-5), marks=pytest.mark.slow)])
def test_a_reset_whose_probability_underflows(space):
    model = dict(protocol="sharp", N_r=1500, p_r=1, p=0.1, beta=1) | space
    harmless, fatal = (dsr.solve(**model, x_T=x_T, x_0=x_T + 1) for x_T in (3, 500))
    assert harmless.status.item() == "ok" and harmless.mfpt.item() == pytest.approx(1.25)
    assert fatal.status.item() == "inaccurate" and np.isnan(fatal.mfpt.item())
    assert dsr.sweep(**model, x_T=500, x_0=501).mfpt_doubtful.item()


def test_a_rare_walker_that_is_never_reset_again():
    """It drifts to the wall and takes (q / p)^distance jumps to come back."""
    model = dict(protocol=early_only, N_r=100, p_r=0.5, p=0.3, x_T=1, beta=1)
    near, far = (dsr.solve(**model, lower=lower).mfpt.item() for lower in (-200, -201))
    assert near > 1e40 and far / near == pytest.approx(7 / 3)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("beta", [0, [1, 2]], ids=str)
def test_a_sample_with_few_resets_is_marked_if_they_take_long(beta, seed):
    assert dsr.sweep(**RARE_LONG, jumps="gaussian", beta=beta, seed=seed).mfpt_doubtful.item()


def test_so_it_is_under_a_rule_without_a_solver():
    model = RARE_LONG | dict(p=0.2, p_r=1e-6, protocol=unsolvable, N_r=2)
    assert dsr.sweep(**model, beta=0).mfpt_doubtful.item()


@pytest.mark.parametrize("change", [dict(p=0.9, x_0=-2), dict(p_r=0), dict(p_r=0.2)], ids=model_id)
def test_resets_that_are_harmless_or_common_leave_no_mark(change):
    ds = dsr.sweep(**RARE_LONG | change, jumps="gaussian", beta=0, n=10_000)
    assert not ds.mfpt_doubtful.item()


@pytest.mark.parametrize(
    "model",
    [
        dict(protocol="sharp", N_r=2, p_r=0.01, lower=0, x_T=1, clock="continuous", beta=[1, 2]),
        dict(protocol="sharp", N_r=2, p_r=0.3, lower=-1, x_T=1, cost=lambda d, b: float(d > 1)),
        dict(protocol="sharp", N_r=2, p_r=0.3, persistence=0.2, x_T=3, cost=lambda d, b: d % 2),
        dict(protocol="sharp", N_r=40, p_r=0.3, x_T=3, cost=lambda d, b: d % 2),
        dict(protocol="window", N_r=3, p_r=0.3, x_T=1, d=2, cost=lambda d, b: max(3 - d, 0)),
        dict(protocol="window", N_r=3, p_r=1, x_T=1, d=2, cost=lambda d, b: max(d - 4, 0)),
        dict(N_r=1, p_r=0.3, x_T=3, lower=-4, cost=lambda d, b: float(d > 4)),
    ],
)
def test_costs_that_are_exactly_zero(model):
    solved, swept = dsr.solve(**model), dsr.sweep(**model)
    assert solved.status.item() == swept.status.item() == "ok"
    assert not (solved.cost_mean.any() or solved.cost_std.any() or swept.cost_mean_doubtful.any())
