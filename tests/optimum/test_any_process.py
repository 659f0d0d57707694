"""The optimizers for Brownian motion and for a user's own step."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar

import dsr_dask as dsr
from tests.own_steps import halve, walk

REFERENCE = json.loads((Path(__file__).parents[1] / "data/reference_processes.json").read_text())
FREE = {"process": "brownian", "diffusion": 1, "x_T": 1}


def three_speeds(x, rng, dt):
    """An attempt takes 1, 30 or for ever, so a period just after either time is a dip."""
    x[0] += dt
    return x[0] >= x[1]


def speeds(quick):
    def start(rng):
        u = rng.random()
        return np.array([0.0, 1.0 if u < quick else 30.0 if u < 0.8 else 1e300])

    return dsr.Process(three_speeds, start=start)


def tuned(ds):
    return next(name[:-4] for name in ds.data_vars if name.endswith("_opt"))


def holds(ds, value):
    name = tuned(ds)
    return (ds[f"{name}_low"] <= value) & (value <= ds[f"{name}_high"])


@pytest.mark.parametrize("case", [c for c in REFERENCE["optima"] if "x_T" in c["model"]])
def test_exact_optima_meet_the_reference(case):
    ds = dsr.optimize(**case["model"], method="exact")
    assert ds.status.item() == "ok"
    for name in case.keys() - {"model"}:
        assert ds[name].item() == pytest.approx(case[name], rel=1e-6)
    assert not any("p_r" in name for name in ds.variables)


@pytest.mark.parametrize(("length", "diffusion"), [(1e-9, 1e-9), (1e6, 1e-3)])
def test_the_optimum_follows_the_units(length, diffusion):
    ds = dsr.optimize(process="brownian", diffusion=diffusion, x_T=length, method="exact")
    assert ds.rate_opt.item() * length**2 / diffusion == pytest.approx(2.539638249, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(("protocol", "never"), [("dynamic", 0), ("sharp", np.inf)])
def test_never_resetting_is_best_under_a_strong_drift(method, protocol, never):
    ds = dsr.optimize(**FREE, drift=8, protocol=protocol, method=method)
    assert (ds.status.item(), ds[f"{tuned(ds)}_opt"].item(), ds.at_edge.item()) == ("ok", never, 1)
    assert ds.mfpt.item() == pytest.approx(1 / 8, rel=0.01)


@pytest.mark.parametrize(
    "more",
    [{}, {"protocol": "sharp"}, {"cost_weight": 1}, {"max_cost": 2, "cost_beta": 0}],
    ids=str,
)
def test_the_simulated_optimum_is_the_exact_one(more):
    exact, ds = (dsr.optimize(**FREE, **more, method=way) for way in ("exact", "simulate"))
    best = exact[f"{tuned(ds)}_opt"].item()
    assert ds.status.item() == "ok"
    assert ds[f"{tuned(ds)}_opt"].item() == pytest.approx(best, rel=0.035)
    for name in ("objective", "mfpt", "cost_mean"):
        assert (abs(ds[name] - exact[name]) < 4 * ds[f"{name}_se"] + 1e-4).all()


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_limit_that_no_rate_meets_is_infeasible(method):
    with pytest.warns(dsr.DsrWarning, match="infeasible"):
        ds = dsr.optimize(**FREE, max_cost=0.1, method=method)
    assert ds.rate_opt.isnull().all()


def test_a_gain_below_rtol_is_not_taken_for_none():
    model = FREE | {"lower": -3, "boundary": "absorbing"}
    exact, ds = dsr.optimize(**model, method="exact"), dsr.optimize(**model, rtol=0.1)
    assert holds(ds, exact.rate_opt.item()).all()
    for name in ("mfpt", "cost_mean", "hit_probability"):
        assert (abs(ds[name] - exact[name]) < 4 * ds[f"{name}_se"]).all()


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_target_behind_a_wall_takes_for_ever(method):
    with pytest.warns(dsr.DsrWarning, match="infinite"):
        assert dsr.optimize(**FREE, upper=0.5, method=method).mfpt.item() == np.inf


def test_a_limit_that_only_rounding_meets_is_not_ok():
    """The summed distance of the resets falls to x_T as the rate falls to 0."""
    with pytest.warns(dsr.DsrWarning):
        assert dsr.optimize(**FREE, max_cost=1, method="exact").status.item() != "ok"


def test_the_walker_as_a_step_has_the_walkers_optimum():
    exact = dsr.optimize(N_r=3, x_T=5, method="exact").p_r_opt.item()
    ds = dsr.optimize(process=walk, N_r=3, x_T=5, rtol=0.05)
    assert ds.status.item() == "ok"
    assert ds.p_r_opt.item() == pytest.approx(exact, rel=0.08)


@pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")
@pytest.mark.parametrize(("quick", "period"), [(0.05, 1), (0.02, 30)])
def test_the_deeper_of_two_dips_is_found(quick, period):
    ds = dsr.optimize(process=speeds(quick), dt=1, protocol="sharp", rtol=0.1, max_steps=10**8)
    assert holds(ds, period).all()
    assert ds.period_high.item() < 2 * period


def test_a_stored_search_continues_as_the_clean_run(tmp_path):
    store = tmp_path / "best.zarr"
    dsr.optimize(**FREE, rtol=0.2, store=store)
    model = FREE | {"x_T": [1, 2], "rtol": 0.08}
    resumed, clean = dsr.optimize(**model, store=store), dsr.optimize(**model)
    xr.testing.assert_equal(resumed, clean)
    xr.testing.assert_equal(dsr.load(store), clean)


def test_the_budget_is_kept():
    with pytest.warns(dsr.DsrWarning, match="partial"):
        ds = dsr.optimize(**FREE, rtol=0.001, max_steps=10**7)
    assert ds.steps.item() <= 10**7
    assert holds(ds, 2.5396).all()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (FREE | {"rate": 1}, "rate has no meaning"),
        (FREE | {"waiting_time": 1}, "waiting_time has no meaning"),
        (FREE | {"cost": "exponential"}, "may be infinite"),
        ({"process": walk, "x_T": 1, "method": "exact"}, "cannot be solved"),
    ],
)
def test_what_cannot_be_optimised_is_refused(given, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        dsr.optimize(**given)


def halving_mfpt(p_r, x_T=3, depth=200):
    """Solve the Markov chain of `walk` with `halve`, on the sites from -depth to x_T - 1."""
    sites = np.arange(-depth, x_T)
    moves = np.zeros((len(sites),) * 2)
    for jump in (-1, 1):
        after = np.maximum(sites + jump, -depth)
        np.add.at(moves, (sites + depth, np.trunc(after / 2).astype(int) + depth), p_r / 2)
        goes_on = after < x_T
        np.add.at(moves, (sites[goes_on] + depth, after[goes_on] + depth), (1 - p_r) / 2)
    return np.linalg.solve(np.eye(len(sites)) - moves, np.ones(len(sites)))[depth]


def test_excursions_need_not_be_independent():
    best = minimize_scalar(halving_mfpt, bounds=(0.01, 0.9))
    ds = dsr.optimize(process=dsr.Process(walk, reset=halve), x_T=3, rtol=0.05)
    assert ds.p_r_opt.item() == pytest.approx(best.x, rel=0.08)
    assert abs(ds.mfpt.item() - best.fun) < 4 * ds.mfpt_se.item()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rate", "period", "limit", "halving"])
def test_the_interval_covers_the_optimum(name):
    model = {
        "rate": FREE | {"rtol": 0.05},
        "period": FREE | {"protocol": "sharp", "rtol": 0.05},
        "limit": FREE | {"max_cost": 2, "cost_beta": 0},
        "halving": {"process": dsr.Process(walk, reset=halve), "x_T": 3, "rtol": 0.15},
    }[name]
    if name == "halving":
        best = minimize_scalar(halving_mfpt, bounds=(0.01, 0.9)).x
    else:
        exact = dsr.optimize(**model, method="exact")
        best = exact[f"{tuned(exact)}_opt"].item()
    found = [dsr.optimize(**model, seed=seed) for seed in range(200)]
    coverage = np.mean([holds(ds, best).item() for ds in found])
    print(f"{name}: coverage {coverage:.1%}, steps {np.mean([ds.steps for ds in found]):.2g}")
    assert 0.92 <= coverage <= 0.98
