"""Identities that hold in every space, and seeded random models against two plain engines."""

import random

import numpy as np
import pytest
import xarray as xr
from scipy.sparse.csgraph import shortest_path

import dsr_dask as dsr
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation import reference
from tests.helpers import not_ok_expected
from tests.own_functions import MOMENTS, ageing, alarm, assert_same_moments, capped_fare
from tests.plain_chain import PlainChain

BUILT_IN = ["dynamic", "periodic", "window", "sharp"]
SEEDS = [range(25), pytest.param(range(25, 110), marks=pytest.mark.slow)]


def reads_everything(count, jump, x, N_r):
    count = min(count + 1, N_r) if np.sum(jump) <= 0 else 0
    return count, count / N_r * (0.5 if np.sum(x) % 2 else 1)


def only_once(age, jump, x, N_r):
    return min(age + 1, N_r + 1), age + 1 == N_r


def random_walker(rng):
    """In a bounded space, with the sites that it may start on and look for."""
    pick, own = rng.choice, [ageing, alarm, reads_everything, only_once]
    model = {"p_r": pick([0, 1, 0.05, 0.3, 0.8]), "N_r": rng.randint(1, 3)}
    model["protocol"] = pick(2 * BUILT_IN + own)
    if rng.random() < 0.35:
        nodes = range(rng.randint(1, 7))
        weights = np.array([[pick([0, 0, 0, 0, 1, 2.5]) for _ in nodes] for _ in nodes], float)
        weights[nodes, [pick(nodes) for _ in nodes]] += 1
        x_r = pick(nodes)
        starts = np.flatnonzero(np.isfinite(shortest_path(weights, indices=x_r))).tolist()
        return model | {"network": weights, "x_r": x_r}, starts, nodes
    d = pick([1, 1, 2, 2, 3])
    lower, upper = -rng.randint(0, 5 // d), rng.randint(1, 5 // d)
    model |= {"d": d, "lower": lower, "upper": upper, "boundary": pick(["reflecting", "periodic"])}
    model |= {"p": pick([0.5, 0.5, 0.3, 0, 1]), "persistence": pick([0, 0, 0, 0.4, 1])}
    return model, range(lower, upper + 1), range(lower, upper + 1)


def random_search(seed):
    rng = random.Random(seed)
    model, starts, sites = random_walker(rng)
    model |= {name: rng.choice(sites) for name in ("x_T", "y_T", "z_T")[: model.get("d", 1)]}
    extras = {"x_0": rng.choice(starts), "reset_time": 2, "return_time": 1}
    extras |= {"boundary": "absorbing"} if "d" in model else {}
    return model | {name: value for name, value in extras.items() if rng.random() < 0.4}


@not_ok_expected
@pytest.mark.parametrize("seeds", SEEDS, ids=str)
def test_both_engines_meet_the_plain_chain(seeds):
    for seed in seeds:
        cost = ["power", "power", "exponential", capped_fare][seed % 4]
        model = random_search(seed) | {"cost": cost, "beta": [0, 0.5]}
        chain, exact = PlainChain(**model), dsr.solve(**model).squeeze()
        assert exact.status == ("ok" if chain.is_finite() else "infinite"), model
        if not chain.is_finite() or (expected := chain.moments())["mfpt"] > 1000:
            continue
        for name in exact.keys() & {*MOMENTS, "hit_probability"}:
            np.testing.assert_allclose(exact[name], expected[name], 1e-9, 1e-9, err_msg=str(model))
        simulated = dsr.sweep(**model, n=1600).squeeze()
        for name, spread in (("mfpt", "fpt_std"), ("cost_mean", "cost_std")):
            allowed = 4.5 * exact[spread] / 40 + 1e-9
            assert (abs(simulated[name] - exact[name]) <= allowed).all(), model


@pytest.mark.parametrize("seeds", SEEDS, ids=str)
def test_the_distribution_of_the_time_meets_the_plain_chain(seeds):
    for model in map(random_search, seeds):
        model |= {"return_time": 0} if model.get("d", 1) > 1 else {}
        law, expected = dsr.first_passage(**model, t_max=25), PlainChain(**model).pmf(25)
        np.testing.assert_allclose(law.pmf, expected, 1e-9, 1e-14, err_msg=str(model))
        np.testing.assert_allclose(law.survival, 1 - expected.cumsum(), 1e-9, 1e-12)


@not_ok_expected
@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 40), marks=pytest.mark.slow)])
def test_the_stationary_distribution_meets_the_plain_chain(seeds):
    for seed in seeds:
        model = random_walker(random.Random(seed))[0]
        exact, expected = dsr.stationary(**model), PlainChain(**model).stationary()
        assert exact.status.item() == ("ok" if expected else "inaccurate"), model
        if expected:
            (sites, law), n = expected, 2000
            at = {axis: xr.DataArray(x) for axis, x in zip("xyz", sites.T, strict=False)}
            np.testing.assert_allclose(exact.probability.sel(at).values.ravel(), law, 1e-9, 1e-13)
            simulated = dsr.stationary(**model, method="simulate", n=n, t=400)
            assert simulated.status.item() == "ok", model
            gap = abs(simulated.probability.sel(at).values.ravel() - law)
            assert (gap <= 4.5 * np.sqrt(abs(law) / n) + 2 / n).all(), model


@not_ok_expected
def test_the_readable_walker_meets_the_solver():
    rng, n, tested = random.Random(0), 400, 0
    for model in map(random_search, range(200, 225)):
        exact = dsr.solve(**model).squeeze()
        if exact.mfpt > 30:
            continue
        delays = {name: model.pop(name, 0) for name in ("reset_time", "return_time")}
        model = {"p": 0.5} | model | {"protocol": as_protocol(model["protocol"]), "rng": rng}
        times = [
            reference.time_and_costs(reference.search(**model), (), **delays) for _ in range(n)
        ]
        assert abs(np.mean(times) - exact.mfpt) <= 4.5 * exact.fpt_std / n**0.5 + 1e-9, model
        tested += 1
    assert tested > 10


@pytest.mark.parametrize("protocol", [*BUILT_IN, ageing])
@pytest.mark.parametrize("target", [(3,), (2, -1), (1, 0, 1)], ids=str)
def test_the_squared_cost_is_the_time_less_the_squared_distance(protocol, target):
    site = dict(zip(("x_T", "y_T", "z_T"), target, strict=False))
    ds = dsr.solve(p_r=0.9, N_r=2, protocol=protocol, d=len(target), beta=2, **site)
    expected = ds.mfpt.item() - np.dot(target, target)
    assert ds.cost_mean.item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("walls", [{}, {"lower": -3, "upper": 3, "persistence": 0.3}])
def test_the_lattice_can_be_mirrored_and_turned(walls):
    model = {"p_r": 0.6, "N_r": 2, "d": 2, **walls}
    fair, biased = dsr.solve(**model, x_T=2, y_T=1), dsr.solve(**model, x_T=2, y_T=1, p=0.7)
    assert_same_moments(fair, dsr.solve(**model, x_T=-1, y_T=2), 1e-8)
    assert_same_moments(biased, dsr.solve(**model, x_T=-2, y_T=-1, p=0.3), 1e-8)


@pytest.mark.parametrize("size", [9, 10])
@pytest.mark.parametrize(("protocol", "N_r"), [("dynamic", 1), ("window", 2), ("sharp", 4)])
def test_a_ring_is_a_cycle(size, protocol, N_r):
    model = {"p_r": [0, 0.2], "N_r": N_r, "x_T": 3, "protocol": protocol, "return_time": 1}
    cycle = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0)
    ring = dsr.solve(**model, lower=-2, upper=size - 3, boundary="periodic")
    assert_same_moments(ring, dsr.solve(**model, network=cycle))


@pytest.mark.parametrize("boundary", ["reflecting", "periodic", "absorbing"])
@pytest.mark.parametrize("d", [1, 2])
def test_a_far_wall_is_no_wall(boundary, d):
    model = {"p_r": 0.7, "N_r": 2, "x_T": 2, "x_0": -1, "d": d, "p": 0.55}
    walled = dsr.solve(**model, lower=-1000, upper=1000, boundary=boundary)
    assert_same_moments(walled, dsr.solve(**model), 1e-8)
