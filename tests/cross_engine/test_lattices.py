"""Walls, rings, persistence and more dimensions, against known values."""

import math

import numpy as np
import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import GENERAL, MOMENTS, model_id, model_of
from tests.plain_chain import PlainChain

OPTIMA = [entry for entry in GENERAL["optima"] if {"d", "lower"} & entry["model"].keys()]


def entry_id(entry):
    return model_id({k: len(v) if k == "network" else v for k, v in entry["model"].items()})


def going_left(memory, jump, x, N_r):
    return memory, jump < 0


def in_a_band(memory, jump, x, N_r):
    return memory, -N_r < x < 0


@pytest.mark.parametrize("entry", GENERAL["spaces"], ids=entry_id)
def test_both_engines_meet_the_reference(entry):
    exact = dsr.solve(**model_of(entry)).squeeze()
    assert exact.status == "ok"
    for name in entry.keys() & {*MOMENTS, "hit_probability"}:
        np.testing.assert_allclose(exact[name], entry[name], 1e-8, err_msg=name)
    if entry["mfpt"] < 5000:
        simulated = dsr.sweep(**model_of(entry), n=2000)
        for name in entry.keys() & {"mfpt", "cost_mean", "hit_probability"}:
            assert_within_error(simulated, entry[name], name)


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        ({"x_T": 3, "lower": -9, "upper": 10, "boundary": "periodic"}, "mfpt", 30.5552483491),
        ({"x_T": 3, "lower": -3}, "mfpt", 29.2135175781),
        ({"x_T": 3, "lower": -7, "boundary": "absorbing"}, "mfpt", 25.5096771219),
        ({"x_T": 3, "lower": -7, "boundary": "absorbing"}, "hit_probability", 0.8732148415),
        ({"x_T": 2, "y_T": 1, "d": 2}, "mfpt", 90.1403883560),
        ({"x_T": 1, "y_T": 1, "z_T": 1, "d": 3}, "mfpt", 195.4480259615),
    ],
)
def test_known_results_of_traditional_resetting(model, name, value):
    assert dsr.solve(p_r=0.1, N_r=1, **model)[name].item() == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("entry", OPTIMA, ids=entry_id)
def test_exact_optimum(entry):
    best = dsr.optimize(**entry["model"], method="exact")
    assert best.p_r_opt.item() == pytest.approx(entry["p_r_opt"], abs=1e-6)
    assert best.mfpt.item() == pytest.approx(entry["mfpt"], rel=1e-8)


@pytest.mark.parametrize("boundary", ["reflecting", "absorbing"])
def test_with_a_near_wall_it_is_best_never_to_reset(boundary):
    model = {"N_r": 1, "x_T": 3, "lower": [-30, -1], "boundary": boundary}
    exact, simulated = dsr.optimize(**model, method="exact"), dsr.optimize(**model, rtol=0.1)
    for best in (exact, simulated):
        assert (best.p_r_opt.values.ravel() == 0).tolist() == [False, True]
    assert_within_error(simulated, exact.mfpt.values, "mfpt")
    if boundary == "absorbing":
        assert exact.hit_probability.sel(lower=-1).item() == pytest.approx(1 / 4)
        assert_within_error(simulated.sel(lower=-1), 1 / 4, "hit_probability")


@pytest.mark.slow
def test_the_optimum_in_a_wide_box_is_that_of_the_open_lattice():
    best = dsr.optimize(N_r=1, x_T=3, d=2, lower=-40, upper=40, method="exact")
    assert best.p_r_opt.item() == pytest.approx(0.08564801806972015, abs=1e-6)


@not_ok_expected
@pytest.mark.parametrize(
    "model",
    [
        {"p_r": 0, "d": 2},
        {"p_r": 0, "d": 3, "lower": -2},
        {"p_r": 0, "d": 2, "lower": -2, "boundary": "absorbing"},
        {"p_r": 0, "upper": 5},
        {"p_r": 0, "persistence": 0.5},
        {"upper": 2},
        {"lower": -2, "upper": 2, "boundary": "periodic"},
        {"p": 0, "lower": -4},
        {"p_r": 1, "d": 2},
        {"p_r": 1, "d": 3, "protocol": "window", "N_r": 3},
        {"p_r": 1, "d": 2, "y_T": 2, "protocol": "sharp", "N_r": 5},
        {"d": 2, "y_T": 1, "persistence": 1},
        {"protocol": "window", "N_r": 9, "lower": -2, "upper": 5, "persistence": 1},
    ],
    ids=model_id,
)
def test_an_infinite_mean_is_recognised_without_a_step(model):
    model = {"p_r": 0.3, "N_r": 1, "x_T": 3} | model
    simulated = dsr.sweep(**model)
    assert simulated.steps.item() == 0
    for ds in (dsr.solve(**model), simulated):
        assert (ds.status.item(), ds.mfpt.item()) == ("infinite", math.inf)


@pytest.mark.parametrize(
    ("model", "mfpt"),
    [
        # The rule never resets a walker that sets out to the right, but that one finds the target.
        ({"p_r": 0.5, "N_r": 1, "persistence": 1, "protocol": going_left}, 5),
        # From the origin the target is out of reach, but the search is over before any reset.
        ({"p_r": 1, "N_r": 2, "x_0": 2, "p": 1, "lower": -4, "protocol": "sharp"}, 1),
        ({"p_r": 1e-200, "N_r": 2, "lower": -1}, 18),
        ({"p_r": 0.5, "N_r": 1, "x_0": -2, "lower": -2, "boundary": "absorbing"}, 0),
    ],
)
def test_means_that_are_only_just_finite(model, mfpt):
    assert dsr.solve(x_T=3, **model).mfpt.item() == pytest.approx(mfpt)
    assert_within_error(dsr.sweep(x_T=3, **model, n=500), mfpt, "mfpt")


def test_a_rare_walker_that_passes_all_resets_counts():
    """It then drifts to a far wall, and each site further multiplies its stay by 3/2."""
    model = {"p_r": 0.5, "N_r": 100, "x_T": 2, "p": 0.4, "protocol": in_a_band}
    far, farther = dsr.solve(**model, lower=[-601, -600]).mfpt.values.ravel()[::-1]
    assert farther / far == pytest.approx(1.5)


@not_ok_expected
@pytest.mark.parametrize(
    "model",
    [
        {"N_r": 200, "upper": 5, "protocol": in_a_band},
        {"p_r": 0.2, "lower": -3000, "cost": "exponential", "beta": 0.69},
        {"p_r": 0, "d": 3, "lower": -2, "boundary": "absorbing"},
        {"p_r": 1e-8, "d": 2},
        {"N_r": 1000, "d": 3},
    ],
    ids=model_id,
)
def test_what_the_solver_cannot_bound_gets_a_status(model):
    ds = dsr.solve(**{"p_r": 0.5, "N_r": 1, "x_T": 2} | model)
    assert ds.status.item() == "inaccurate"
    assert ds.cost_mean.isnull().all()


def test_sample_says_which_searches_hit():
    model = {"p_r": 0.1, "N_r": 2, "x_T": 3, "lower": -2, "boundary": "absorbing"}
    share = dsr.sweep(**model, n=3000).hit_probability.item()
    assert dsr.sample(**model, n=3000).hit.mean().item() == pytest.approx(share)


def test_walls_bring_walkers_to_their_stationary_law_without_resets():
    model = {"p_r": [0, 1e-4], "N_r": 3, "lower": -3, "upper": 4}
    ds = dsr.stationary(**model, method="simulate", n=4000, t=300)
    assert_within_error(ds, dsr.stationary(**model).probability.values, "probability")
    with pytest.warns(dsr.DsrWarning, match="not stationary yet"):
        dsr.stationary(**model | {"p_r": 0}, method="simulate", n=4000, t=3)


def test_a_store_extends_along_a_wall(store):
    model = {"p_r": 0.3, "N_r": 2, "x_T": 2, "d": 2, "store": store}
    dsr.sweep(**model, lower=-2, n=300)
    extended = dsr.sweep(**model, lower=[None, -2], n=600)
    assert_same_bits(extended, dsr.sweep(**model | {"store": None}, lower=[None, -2], n=600))
    assert_same_bits(extended, dsr.load(store))
    expected = PlainChain(p_r=0.3, N_r=2, x_T=2, d=2, lower=-2, radius=20).moments()["mfpt"]
    assert_within_error(extended.sel(lower=-2), expected, "mfpt")


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"lower": -3, "boundary": "periodic"}, "needs both lower and upper"),
        ({"boundary": "absorbing"}, "needs a wall"),
        ({"boundary": "ring"}, "boundary must be one of"),
        ({"y_T": 1}, "y_T has no meaning with d=1"),
        ({"z_T": 1, "d": 2}, "z_T has no meaning with d=2"),
        ({"d": 4}, "d must be"),
        ({"lower": 2}, "lower must be"),
        ({"lower": 0, "upper": 0}, "single site"),
        ({"lower": -2, "x_0": -3}, "x_0 must be"),
        ({"persistence": 1.1}, "persistence must be"),
        ({"x_r": 1}, "x_r is a node"),
        ({"d": 3, "z_T": 40_000}, "within 30,000"),
    ],
)
def test_bad_input_names_its_cause(model, cause):
    with pytest.raises(ValueError, match=cause):
        dsr.sweep(p_r=0.2, N_r=1, x_T=1, **model)


def test_a_time_with_an_infinite_std_is_not_sampled():
    with pytest.warns(dsr.DsrWarning, match="infinite standard deviation"):
        ds = dsr.sweep(d=3, lower=-2, boundary="absorbing", p_r=0, N_r=1, x_T=1)
    assert ds.fpt_std.isnull().all()
