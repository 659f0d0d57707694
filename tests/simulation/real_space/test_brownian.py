"""Simulated Brownian motion against reference values, closed forms and identities."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import dsr_dask as dsr
from tests.helpers import ROOT, assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import harmonic

CASES = json.loads((ROOT / "tests/data/reference_processes.json").read_text())["brownian"]
pytestmark = pytest.mark.filterwarnings("ignore:Doubtful means")


def one_sided(memory, jump, x, N_r):
    return memory, x < 0


def sweep(**keywords):
    defaults = dict(process="brownian", diffusion=1, x_T=1, n=100_000, progress=False)
    return dsr.sweep(**defaults | keywords).squeeze()


def free_mfpt(rate, gap=1.0, drift=0.0):
    return math.expm1(gap * (math.sqrt(drift**2 + 4 * rate) - drift) / 2) / rate


# With these numbers of searches, 4 standard errors of the MFPT are about 1% and 0.2%.
@pytest.mark.parametrize("n", [300_000, pytest.param(8_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: ",".join(case["model"]))
def test_reference_values(case, n):
    own = {"harmonic": harmonic, "one_sided": one_sided}
    model = {k: own[v] if k in ("force", "protocol") else v for k, v in case["model"].items()}
    ds = sweep(**model, n=n)
    assert ds.status == "ok"
    for name in case.keys() - {"model"}:
        assert_within_error(ds, case[name], name, errors=4)


@pytest.mark.parametrize("length", [1e-9, 1e9])
@pytest.mark.parametrize("time", [1e-9, 1e9])
@pytest.mark.parametrize("kind", ["walls", "trap", "disc"])
def test_a_change_of_units(kind, length, time):
    def in_units(length, time):
        own = {
            "walls": dict(lower=-length, protocol="window", N_r=0.3 * length),
            "trap": dict(force=harmonic, parameters={"k": 2 / time}),
            "disc": dict(d=2, radius=0.4 * length),
        }[kind]
        shared = dict(diffusion=length**2 / time, x_T=length, x_0=-0.2 * length, rate=2 / time)
        ds = sweep(**own, **shared, drift=0.5 * length / time, return_time=time / length, n=20_000)
        return np.array([[ds.mfpt, ds.mfpt_se], [ds.cost_mean[1], ds.cost_mean_se[1]]])

    scaled, plain = in_units(length, time) / [[time], [length]], in_units(1, 1)
    assert (abs(scaled[:, 0] - plain[:, 0]) < 6 * plain[:, 1]).all()


@pytest.mark.parametrize("length", [1e-9, 1e9])
def test_own_cost_in_any_units(length):
    model = dict(diffusion=length**2, x_T=length, rate=2, beta=1.5, n=2000)
    own = sweep(**model, cost=lambda distance, beta: distance**beta)
    np.testing.assert_allclose(own.cost_mean, sweep(**model).cost_mean, rtol=1e-6)


def test_a_rare_high_cost_is_doubted_in_small_units():
    model = dict(diffusion=1e-18, x_T=1e-9, d=2, radius=5e-10, rate=2, beta=1, n=20_000)
    assert sweep(
        **model, cost=lambda distance, beta: 1 + 1e9 * (distance > 12e-9)
    ).cost_mean_doubtful


def test_identities():
    ds = sweep(rate=1.5, diffusion=0.5, x_T=-1.2)
    assert_within_error(ds.sel(beta=0), 1.5 * free_mfpt(3, 1.2) * 2, "cost_mean")
    assert_within_error(ds.sel(beta=2), free_mfpt(3, 1.2) * 2 - 1.2**2, "cost_mean")
    assert_within_error(sweep(rate=2.539638), 1.5441387, "fpt_std")


@pytest.mark.parametrize(
    ("model", "mfpt"),
    [
        (dict(rate=2, x_T=-1.5, radius=0.5, drift=-1), free_mfpt(2, drift=1)),
        (dict(rate=2, x_T=-1.5, x_0=-1e-9, radius=0.5, drift=-1), free_mfpt(2, drift=1)),
        (dict(rate=2, x_0=1.5), -math.expm1(-0.5 * 2**0.5) * (0.5 + free_mfpt(2))),
        (dict(rate=2, x_0=1.2, radius=0.5), 0),
        (dict(rate=2, x_0=3, radius=1.5, reset_time=1), -math.expm1(-0.5 * 2**0.5) * 1.5),
        (dict(rate=2, x_0=3, radius=1.5, d=3), (1 - 0.75 * math.exp(-0.5 * 2**0.5)) / 2),
        (dict(rate=3, lower=0), (math.cosh(3**0.5) - 1) / 3),
        (dict(rate=0, lower=0, drift=-2), (math.exp(2) - 3) / 4),
        (dict(rate=0, x_T=5, upper=1, lower=-2, boundary="absorbing"), 1),
        (dict(waiting_time=stats.expon(scale=0.5)), free_mfpt(2)),
        (dict(waiting_time=stats.bernoulli(0.3), diffusion=0.5), 2 * 1.3383112),
        (dict(rate=4, protocol=lambda memory, jump, x, N_r: (memory, 0.5)), free_mfpt(2)),
        (dict(rate=2, force=lambda x: 1.0, drift=-2), free_mfpt(2, drift=-1)),
        (
            dict(rate=2, force=lambda x: 0.0, x_0=1.5),
            -math.expm1(-(0.5**0.5)) * math.exp(2**0.5) / 2,
        ),
        (
            dict(rate=0.5, d=2, radius=1e-20),
            (special.k0(0.5**0.5 * 1e-20) / special.k0(0.5**0.5) - 1) * 2,
        ),
    ],
)
def test_closed_forms(model, mfpt):
    assert_within_error(sweep(**model, n=30_000), mfpt, "mfpt")


def test_walls_that_absorb():
    walls = dict(rate=1, boundary="absorbing", n=2000)
    assert sweep(**walls, upper=0.5).hit_probability == 0
    assert sweep(**walls, upper=1).hit_probability == 1
    assert sweep(**walls, lower=0).hit_probability == 0


def test_a_rule_in_the_plane_is_told_the_position():
    def outside(memory, jump, x, N_r):
        return memory, math.hypot(x[0], x[1]) >= N_r

    model = dict(rate=40, d=2, radius=0.3, N_r=1.5, drift=0.5, n=20_000)
    own, window = sweep(**model, protocol=outside), sweep(**model, protocol="window")
    assert_within_error(own, window.mfpt, "mfpt", errors=6)


def test_long_exact_steps():
    drifting = sweep(rate=0, drift=0.5, x_T=1e6)
    assert drifting.steps == drifting.n
    assert_within_error(drifting, 2e6, "mfpt")
    assert_within_error(drifting, 4000, "fpt_std")
    rare = sweep(rate=1e-12, drift=-1)
    assert rare.steps < 3 * rare.n
    assert_within_error(rare, math.expm1(1) * 1e12, "mfpt")
    # Resets at the window's edge are all but instant, so it acts as a wall that sends back.
    wide = sweep(rate=1e8, protocol="window", N_r=2, n=2000)
    assert wide.steps < 1e4 * wide.n
    assert_within_error(wide, 1.5, "mfpt")


def mfpt_by_quadrature(potential, lower):
    x = np.linspace(lower, 1, 400_001)
    behind = integrate.cumulative_trapezoid(np.exp(-potential(x)), x, initial=0)
    return integrate.trapezoid((np.exp(potential(x)) * behind)[x >= 0], x[x >= 0])


@pytest.mark.parametrize("n", [10_000, pytest.param(2_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("force", "potential", "lower"),
    [
        (lambda x: 2.0 if x < 0.3 else -2.0, lambda x: 2 * abs(x - 0.3), -8),
        (lambda x: 1 - 3 * x, lambda x: 1.5 * x * x - x, 0),
        (lambda x: 3 * math.sin(6 * x), lambda x: np.cos(6 * x) / 2, -0.5),
        (lambda x: 3 / (x + 0.5), lambda x: -3 * np.log(x + 0.5 + 1e-30), -0.5),
    ],
    ids=["jump", "wall", "periodic", "pole out of reach"],
)
def test_other_forces(force, potential, lower, n):
    ds = sweep(rate=0, force=force, lower=lower, n=n)
    assert_within_error(ds, mfpt_by_quadrature(potential, lower), "mfpt", errors=4)


@not_ok_expected
@pytest.mark.parametrize(
    "model",
    [
        dict(rate=2, x_T=50),
        dict(period=1e-3),
        dict(rate=1, d=30, radius=0.1),
        dict(rate=1, force=harmonic, parameters={"k": 200}),
    ],
)
def test_hopeless_cells_end_soon(model):
    assert sweep(**model, max_steps=10**13).status == "over_budget"


def test_a_force_must_return_a_number():
    with pytest.raises(TypeError, match="force must return one number, not None"):
        sweep(rate=1, force=lambda x: None)


def test_numbers_depend_on_the_cell_alone():
    model = dict(process="brownian", diffusion=1, x_T=1, force=lambda x: 0.1 * math.tanh(x), n=3000)
    alone, among = sweep(**model, rate=0.1, beta=1), sweep(**model, rate=[0.01, 0.1])
    assert_same_bits(alone.mfpt.drop_vars("beta"), among.mfpt.sel(rate=0.1))
    assert dsr.sample(**model, rate=0.1).fpt.mean() == pytest.approx(alone.mfpt.item())


@pytest.mark.parametrize(
    "rule",
    [
        lambda memory, jump, x, N_r: (memory, jump < 0),
        lambda age, jump, x, N_r: (age + 1, age > 1000),
    ],
)
def test_a_rule_may_read_the_position_only(rule):
    with pytest.raises(ValueError, match=r"protocol 'custom'.*position only"):
        sweep(rate=1, protocol=rule)


@pytest.mark.parametrize("force", [lambda x: math.nan, lambda x: -1 / x, lambda x: -1e15 * x])
def test_a_force_that_fails_at_the_start_is_refused(force):
    with pytest.raises(ValueError, match="force 'custom' cannot be simulated near x = 0"):
        sweep(rate=1, force=force)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (dict(force=lambda x: 0.0 if x > -1 else math.nan), "near x = -"),
        (dict(force=lambda x: -1 / (x - 0.3)), "near x = 0"),
        (dict(force=lambda x: 9 * math.sin(1e9 * x) if 0.5 < x < 0.6 else 0.0), "too rough"),
        (
            dict(protocol=lambda m, jump, x, N_r: (m, jump > 0 or not 0.6 < x < 0.61)),
            "position only",
        ),
    ],
)
def test_a_fault_on_the_way_is_marked(model, cause):
    with pytest.warns(dsr.DsrWarning, match=cause):
        assert sweep(rate=1, **model).status == "failed"
