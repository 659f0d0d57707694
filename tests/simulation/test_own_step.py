"""A user's own step gives the right numbers."""

import json
import math
import os
import signal
import threading

import numba
import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._simulation.real_space import step_simulator
from tests import own_steps
from tests.helpers import ROOT, assert_same_bits, assert_within_error
from tests.own_steps import either_way, tumble, walk

OWN = json.loads((ROOT / "tests/data/reference_processes.json").read_text())["own"]


def flight(x, rng, dt, x_T):
    x[0] += dt
    return x[0] >= x_T


@pytest.mark.parametrize("case", OWN, ids=lambda case: case["step"])
def test_the_reference_values_are_met(case):
    parts = {k: getattr(own_steps, case[k]) for k in ("step", "start", "reset") if k in case}
    ds = dsr.sweep(process=dsr.Process(**parts), **case["model"])
    for name in {"mfpt", "fpt_std"} & case.keys():
        assert abs(ds[name].item() - case[name]) < 4 * ds[f"{name}_se"].item()


def _agrees_with_the_walker(as_step, as_walker, **model):
    ours = dsr.sweep(process=walk, protocol=as_step, n=20_000, **model)
    exact = dsr.solve(protocol=as_walker, **model)
    for name in ("mfpt", "fpt_std", "cost_mean"):
        assert (abs(ours[name] - exact[name]) < 4.5 * ours[f"{name}_se"]).all(), name


@pytest.mark.parametrize("protocol", ["dynamic", "window", "periodic", "sharp"])
def test_the_papers_walker_as_a_step(protocol):
    _agrees_with_the_walker(protocol, protocol, p_r=[0.2, 0.4], N_r=[1, 3], x_T=3)


def test_a_start_and_resets_that_take_time():
    model = dict(p_r=0.2, N_r=2, x_T=3, x_0=-2, reset_time=1.5, return_time=0.5)
    _agrees_with_the_walker("dynamic", "dynamic", **model)


def test_an_own_rule_with_a_tuple_for_memory_and_a_probability_for_an_answer():
    def of_array(memory, jump, x, N_r):
        last, odd = memory
        return (jump, not odd), 1.0 if x[0] < -N_r else 0.5 * (odd and last == jump)

    def of_site(memory, jump, x, N_r):
        return of_array(memory, jump, [x], N_r)

    rules = (dsr.Protocol(rule, (0, False), "own") for rule in (of_array, of_site))
    _agrees_with_the_walker(*rules, p_r=0.5, N_r=2, x_T=3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_rate_is_met_exactly_in_any_units(unit):
    ds = dsr.sweep(process=flight, dt=unit / 2, x_T=unit, rate=1 / unit, beta=0)
    # An excursion finds the target only if it takes two whole steps.
    assert abs(ds.mfpt.item() / unit - (math.e - 1)) < 4 * ds.mfpt_se.item() / unit


def test_a_rules_answer_scales_the_rate_during_the_next_step():
    def early(memory, jump, x, N_r):
        return memory, 0.5 if jump == 0 else 0.0

    ds = dsr.sweep(process=flight, dt=1, x_T=2, rate=2, protocol=early, beta=0)
    assert abs(ds.cost_mean.item() - (math.e - 1)) < 4 * ds.cost_mean_se.item()
    assert abs(ds.mfpt.item() - math.e) < 4 * ds.mfpt_se.item()


def test_a_waiting_time_is_met_exactly():
    stats = pytest.importorskip("scipy.stats")
    ds = dsr.sweep(process=flight, dt=0.5, x_T=1, waiting_time=stats.uniform(0, 2))
    assert abs(ds.mfpt.item() - 1.5) < 4 * ds.mfpt_se.item()


def count_steps(x, rng, dt, x_T):
    x[0] += 1
    return x[0] >= x_T


def keep(x, rng):
    pass


@pytest.mark.parametrize(
    ("dt", "period", "steps"), [(0.1, 0.3, 3), (0.3, 2.1, 7), (1 / 3, 1, 3), (0.4, 1, 3), (2, 1, 1)]
)
def test_a_period_has_no_sliver_of_a_step_and_loses_to_a_find(dt, period, steps):
    process = dsr.Process(count_steps, reset=keep)
    ds = dsr.sample(process=process, dt=dt, period=period, x_T=5 * steps, n=3, beta=0)
    assert ds.fpt.values == pytest.approx(5 * period)
    assert (ds.cost == 4).all()


def test_the_distance_is_that_of_the_first_d_entries():
    def count(x, rng):
        x[2] += 1
        return x[2] >= 2

    process = dsr.Process(count, start=(3, 4, 0), reset=keep)
    model = dict(p_r=1, protocol="sharp", N_r=2, beta=1, n=2)
    ds = dsr.sample(process=process, d=2, **model)
    assert (ds.fpt == 3).all()
    assert (ds.cost == 5).all()


def test_numbers_depend_on_neither_the_grid_nor_where_the_kernel_pauses(monkeypatch):
    process = dsr.Process(tumble, start=either_way)
    model = dict(process=process, dt=0.1, rate=1, x_T=1, protocol="window", N_r=0.25, n=300)
    whole = dsr.sweep(parameters={"flips": [0.5, 2]}, **model).sel(flips=2)
    monkeypatch.setattr(step_simulator, "_CALL_SECONDS", 0)
    assert dsr.sweep(parameters={"flips": 2}, beta=1, **model).mfpt.item() == whole.mfpt.item()
    assert dsr.sample(parameters={"flips": 2}, **model).fpt.values.mean() == pytest.approx(
        whole.mfpt.item()
    )


def test_a_budget_gives_fewer_searches_or_none():
    model = dict(process=walk, p_r=0.2, x_T=5, n=100_000)
    with pytest.warns(dsr.DsrWarning, match="partial"):
        ds = dsr.sweep(max_steps=10**6, **model)
    assert ds.steps <= 10**6
    assert_within_error(ds, 155, "mfpt")


def test_parameters_are_floats_unless_they_must_be_integers():
    def step(x, rng, k, entry, speed=2):
        x[entry] += speed * k**-1
        return x[1] >= 4

    process = dsr.Process(step, start=[0, 0])
    ds = dsr.sample(process=process, p_r=0, parameters={"k": 4, "entry": 1}, n=2)
    assert (ds.fpt == 8).all()


def test_rng_has_the_distributions_of_a_generator():
    def step(x, rng, which):
        draws = (
            rng.random(),
            rng.uniform(-1, 3),
            rng.normal(1, 2),
            rng.normal(size=2, scale=2.0)[1],
            rng.exponential(2),
            rng.gamma(2.0),
            float(rng.integers(4)),
            float(rng.choice([-1, 1, 1])),
        )
        return draws[which] < 0.5

    below = [0.5, 0.375, 0.401294, 0.598706, 1 - math.exp(-0.25), 0.090204, 0.25, 1 / 3]
    ds = dsr.sweep(process=step, p_r=0, parameters={"which": range(8)}, n=50_000)
    assert (abs(ds.mfpt - 1 / np.array(below)) < 4 * ds.mfpt_se).all()


def test_jitted_and_plain_helpers_keep_their_meaning():
    whole = numba.njit("int64(float64)")(lambda value: value)
    double = numba.vectorize(lambda value: 2 * value)

    def moved(x):
        return double(x)[0] + whole(1.5)

    @numba.njit
    def step(x, rng):
        x[0] = moved(x)
        if x[0] == 7:
            return True

    assert (dsr.sample(process=step, p_r=0, n=2).fpt == 3).all()


def test_masks_and_arrays_of_indices_work():
    def step(x, rng):
        x[x < 2] += 1
        x[np.array([-1])] += np.ones((2, 3))[1, np.array([2])]
        return x.sum() >= 8

    assert (dsr.sample(process=dsr.Process(step, start=(0, 0)), p_r=0, n=2).fpt == 5).all()


def test_workers_give_the_same_numbers_for_a_function_without_a_file(client):
    space = {}
    exec(
        "BIAS = 0.6\n"
        "def jump(rng): return 1 if rng.random() < BIAS else -1\n"
        "def step(x, rng, x_T): x[0] += jump(rng); return x[0] == x_T",
        space,
    )
    model = dict(process=space["step"], p_r=[0.1, 0.2], x_T=3, n=3000)
    assert_same_bits(dsr.sweep(client=client, **model), dsr.sweep(**model))


@pytest.mark.slow
def test_ctrl_c_stops_an_endless_search():
    model = dict(process=flight, dt=1e-30, rate=0, max_steps=10**18)
    dsr.sample(x_T=0, n=1, **model)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        dsr.sweep(x_T=1, **model)
