"""The solver of Brownian motion, against references, closed forms and identities."""

import json
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dsr_dask as dsr
from dsr_dask._simulation.real_space.brownian import BrownianSimulator
from tests.helpers import ROOT, not_ok_expected
from tests.own_functions import MOMENTS, assert_same_moments, harmonic, model_id

REFERENCE = json.loads((ROOT / "tests/data/reference_processes.json").read_text())["brownian"]
CELL = dict(diffusion=1, x_T=1, rate=2)


def one_sided(memory, jump, x, N_r):
    return memory, x < 0


def solve(**model):
    return dsr.solve(**dict(process="brownian", diffusion=1, x_T=1) | model).squeeze()


def free_mfpt(rate, x_T=1, drift=0):
    with mpmath.workdps(150):
        decay = (mpmath.sqrt(mpmath.mpf(drift) ** 2 + 4 * mpmath.mpf(rate)) - drift) / 2
        return float(mpmath.expm1(x_T * decay) / rate)


@pytest.mark.parametrize(
    "case", [c for c in REFERENCE if "d" not in c["model"]], ids=lambda c: model_id(c["model"])
)
def test_the_references(case):
    own = {"harmonic": harmonic, "one_sided": one_sided}
    ds = solve(**{k: own.get(v, v) if isinstance(v, str) else v for k, v in case["model"].items()})
    for name in case.keys() - {"model"}:
        np.testing.assert_allclose(ds[name], case[name], 1e-8, err_msg=name)


@pytest.mark.parametrize("rate", [1e-40, 1e-12, 1e-3, 5000, 1e5])
@pytest.mark.parametrize("drift", [0, -3, 2, -60, 1e4])
def test_extreme_rates_and_drifts(rate, drift):
    ds = solve(rate=rate, drift=drift, beta=0)
    assert ds.mfpt.item() == pytest.approx(free_mfpt(rate, drift=drift), 1e-8)
    assert ds.cost_mean.item() == pytest.approx(rate * ds.mfpt.item(), 1e-8)


@pytest.mark.parametrize("k", [2, 150])
@pytest.mark.parametrize("rate", [0, 1e-50, 1e-3])
def test_escape_from_a_trap(k, rate):
    """The Laplace transform of the time is a ratio of parabolic cylinder functions."""
    with mpmath.workdps(200):
        s, z = mpmath.mpf(rate or 1e-120), mpmath.sqrt(k)
        transform = mpmath.pcfd(-s / k, 0) / mpmath.pcfd(-s / k, -z) * mpmath.exp(-z * z / 4)
        expected = float((1 / transform - 1) / s)
    ds = solve(rate=rate, force=harmonic, parameters={"k": k})
    assert ds.mfpt.item() == pytest.approx(expected, 1e-8)


@given(st.floats(0.01, 30), st.floats(-4, 4).filter(lambda x: abs(x) > 0.01), st.floats(0.1, 10))
def test_the_mean_square_distance_of_resets_follows_from_the_time(rate, x_T, diffusion):
    ds = solve(rate=rate, x_T=x_T, diffusion=diffusion, beta=2)
    assert ds.cost_mean.item() == pytest.approx(2 * diffusion * ds.mfpt.item() - x_T**2, 1e-7)


@pytest.mark.parametrize("resets", [dict(rate=2), dict(period=0.4)], ids=model_id)
@pytest.mark.parametrize(("length", "time"), [(1e-9, 1e-12), (3e8, 1e15)])
def test_any_units(resets, length, time):
    plain = solve(**resets, drift=0.3, x_0=-0.5, return_time=0.2, beta=1)
    resets = {k: v / time if k == "rate" else v * time for k, v in resets.items()}
    scaled = solve(
        **resets,
        diffusion=length**2 / time,
        drift=0.3 * length / time,
        x_T=length,
        x_0=-0.5 * length,
        return_time=0.2 * time / length,
        beta=1,
    )
    for name, unit in zip(MOMENTS, (time, time, length, length), strict=True):
        assert scaled[name].item() == pytest.approx(plain[name].item() * unit, 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        {},
        dict(drift=-0.7, x_0=2.5, reset_time=0.3, return_time=0.4, beta=[0.5, 3]),
        dict(x_T=-6, radius=0.5, drift=-1),
        dict(cost="exponential", beta=0.2),
    ],
    ids=model_id,
)
def test_an_exponential_waiting_time_is_a_rate(model):
    assert_same_moments(
        solve(waiting_time=stats.expon(0, 0.5), **model), solve(rate=2, **model), 1e-7
    )


def test_a_waiting_time_with_one_value_is_a_period():
    assert_same_moments(solve(waiting_time=stats.randint(2, 3)), solve(period=2), 1e-8)


def test_a_heavy_tailed_waiting_time_has_infinite_moments():
    ds = solve(waiting_time=stats.pareto(0.8), beta=[0, 4])
    assert np.isfinite(ds.mfpt) and ds.fpt_std == np.inf
    assert np.isinf(ds.cost_mean).values.tolist() == [False, True]


def test_a_rule_and_a_force_may_jump_anywhere():
    def beyond(memory, jump, x, N_r):
        return memory, abs(x) >= 0.3713

    assert_same_moments(
        solve(rate=3, protocol=beyond), solve(rate=3, protocol="window", N_r=0.3713), 1e-7
    )
    # Between walls at -1 and 1, with the potential 2 |x - 0.3|.
    ds = solve(rate=0, lower=-1, force=lambda x: -math.copysign(2, x - 0.3))

    def inner(y):
        return mpmath.quad(lambda z: mpmath.exp(-2 * abs(z - 0.3)), [-1, min(y, 0.3), y])

    expected = mpmath.quad(lambda y: mpmath.exp(2 * abs(y - 0.3)) * inner(y), [0, 0.3, 1])
    assert ds.mfpt.item() == pytest.approx(float(expected), 1e-7)


def test_a_users_cost_is_weighed_wherever_it_is_high():
    def stepped(distance, beta):
        return float(distance > 0.7) + max(distance - 50, 0) ** beta

    # Resets are from the density sqrt(2) (e^(-a |y|) - e^(-a (2 - y))) / 2, with a = sqrt(2).
    a = math.sqrt(2)

    def weighted(y):
        return a / 2 * (mpmath.exp(-a * abs(y)) - mpmath.exp(-a * (2 - y))) * stepped(abs(y), 30)

    edges = [(-400, -100), (-100, -50), (-50, -0.7), (0.7, 1)]
    expected = sum(mpmath.quad(weighted, np.linspace(*ends, 9)) for ends in edges) * math.exp(a)
    assert solve(rate=2, cost=stepped, beta=30).cost_mean.item() == pytest.approx(
        float(expected), 1e-7
    )


@not_ok_expected
@pytest.mark.parametrize(
    "model",
    [
        dict(rate=0),
        dict(period=math.inf, drift=-1),
        dict(rate=0, force=harmonic, parameters={"k": -1}),
        dict(rate=0, force=lambda x: x**3),
        dict(rate=1, upper=0.5),
        dict(rate=1, protocol=lambda memory, jump, x, N_r: (memory, x > 0)),
        dict(waiting_time=stats.pareto(0.3)),
    ],
    ids=range(7),
)
def test_infinite_means_are_recognised(model):
    ds = solve(**model)
    assert (ds.status.item(), ds.mfpt.item()) == ("infinite", math.inf)


def test_costs_that_diverge_are_infinite_beside_a_finite_time():
    # The resets' density falls as exp(-2 |x|) here, and as |x|^-2.5 in the inverted trap.
    ds = solve(rate=4, cost="exponential", beta=[0.9, 1.9, 2.1])
    assert np.isinf([ds.cost_mean, ds.cost_std]).tolist() == [[0, 0, 1], [0, 1, 1]]
    ds = solve(rate=1.5, force=harmonic, parameters={"k": -1}, beta=[0.5, 1, 2])
    assert np.isinf([ds.cost_mean, ds.cost_std]).tolist() == [[0, 0, 1], [0, 1, 1]]
    assert np.isfinite(ds.fpt_std) and ds.status == "ok"


def test_without_resets_a_drift_gives_the_inverse_gaussian_distribution():
    ds = solve(rate=0, drift=[0.01, 1, 1e5], x_T=3)
    np.testing.assert_allclose(ds.mfpt, 3 / ds.drift, 1e-8)
    np.testing.assert_allclose(ds.fpt_std, np.sqrt(6 / ds.drift**3), 1e-8)
    assert not ds.cost_mean.any()


def test_between_absorbing_walls_without_resets():
    ds = solve(rate=0, x_T=[2, 5, -1], lower=-1, upper=3, boundary="absorbing", x_0=[0, 3])
    np.testing.assert_allclose(ds.mfpt.sel(x_0=0), [1.5, 1, 1.5], 1e-8)
    np.testing.assert_allclose(ds.hit_probability.sel(x_0=0), [0.75, 1 / 3, 0], 1e-8)
    assert not ds.mfpt.sel(x_0=3).any() and not ds.hit_probability.sel(x_0=3).any()


@not_ok_expected
@pytest.mark.parametrize(
    ("model", "status"),
    [
        (dict(rate=1e7), "overflow"),
        (dict(rate=1, force=lambda x: 1e3 * math.sin(1e7 * x)), "inaccurate"),
        (dict(rate=1, force=lambda x: math.nan if x < -0.5 else 0.0), "inaccurate"),
    ],
)
def test_what_cannot_be_vouched_for_is_not_ok(model, status):
    ds = solve(**model)
    assert ds.status == status and np.isnan(ds.mfpt)


@pytest.mark.parametrize(
    ("model", "cause"),
    [(dict(rate=1, d=2, radius=0.5), "d=2"), (dict(period=1, lower=-1), "not period")],
)
def test_what_has_no_method_is_refused(model, cause):
    with pytest.raises(ValueError, match=cause):
        solve(**model)


@pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")
@pytest.mark.parametrize("length", [1e-9, 1, 1e6])
def test_a_users_cost_that_overflows_far_out_is_the_built_in_one(length):
    """Resets at a distance d are as rare as exp(-1.41 d), so only the last mean is infinite."""
    model = {"process": "brownian", "rate": 2, "beta": [0.3, 1.3, 1.5]}
    built_in = dsr.solve(**model, x_T=1, diffusion=1, cost="exponential")
    own = dsr.solve(
        **model, x_T=length, diffusion=length**2, cost=lambda d, beta: math.exp(beta * d / length)
    )
    assert np.isinf(own.cost_mean).values.ravel().tolist() == [False, False, True]
    for name in ("cost_mean", "cost_std"):
        np.testing.assert_allclose(own[name].values, built_in[name].values, 1e-7)


def test_a_cell_with_too_many_resets_for_the_budget_needs_no_pilot_run(monkeypatch):
    monkeypatch.setattr(BrownianSimulator, "pilot", None)
    with pytest.warns(dsr.DsrWarning, match="over_budget"):
        ds = dsr.sweep(process="brownian", diffusion=1, x_T=1, rate=400)
    assert ds.status.item() == "over_budget"
