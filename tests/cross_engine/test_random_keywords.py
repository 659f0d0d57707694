"""Random combinations of keywords: the engines against each other, and against the plain walk."""

import random

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation import reference
from tests.helpers import not_ok_expected
from tests.own_functions import (
    ageing,
    alarm,
    assert_same_moments,
    capped_fare,
    graded_run,
    leftward,
)

pytestmark = not_ok_expected
SYMMETRIC = ["dynamic", "window", "periodic", "sharp", ageing, alarm]
PROTOCOLS = [*SYMMETRIC, leftward, graded_run]


def seeds(quick, slow):
    return pytest.mark.parametrize(
        "seed",
        [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, slow))],
    )


def draw(rng, protocols=PROTOCOLS):
    protocol = rng.choice(protocols)
    cost = rng.choice(["power", "exponential", capped_fare])
    # The solver treats long timers by another method than short ones.
    long = [40] if protocol in ("sharp", ageing, alarm) else []
    x_T, x_0 = rng.sample(range(-4, 5), 2)
    return dict(
        protocol=protocol,
        p=rng.choice([0.5, 0.5, 0.35, 0.6]),
        p_r=rng.choice([0, 0.1, 0.3, 0.3, 0.7, 1]),
        N_r=rng.choice([1, 2, 3, 5, *long]),
        x_T=x_T,
        x_0=rng.choice([x_0, x_0, 0, 15]),
        reset_time=rng.choice([0, 0.5, 3]),
        return_time=rng.choice([0, 0.25, 1]),
        cost=cost,
        beta=(0, 0.02) if cost == "exponential" else (0, 1.5),
    )


def short_search(seed, protocols=PROTOCOLS, **fixed):
    """The first model drawn that a plain walk can afford, and its exact values."""
    rng = random.Random(seed)
    while True:
        model = draw(rng, protocols) | fixed
        exact = dsr.solve(**model).squeeze()
        if 0 < exact.mfpt < 80 and exact.fpt_std < 120 and np.isfinite(exact.cost_std).all():
            return model, exact


def plain_walks(model, n, seed):
    """A row for each trajectory: its time, then its costs."""
    rng, protocol = random.Random(seed), as_protocol(model["protocol"])
    walk = {name: model[name] for name in ("p", "p_r", "N_r", "x_T", "x_0")}
    prices = {name: model[name] for name in ("cost", "reset_time", "return_time")}
    searches = (reference.search(protocol, **walk, rng=rng) for _ in range(n))
    return np.array([reference.time_and_costs(s, model["beta"], **prices) for s in searches])


@seeds(16, 300)
def test_the_engines_agree(seed):
    model = draw(random.Random(seed))
    exact, simulated = dsr.solve(**model), dsr.sweep(**model, n=3000, max_steps=10**7, seed=seed)
    if simulated.status.item() in ("ok", "partial"):
        assert exact.status.item() == "ok", model
        assert (result := dsr.compare(simulated)).consistent, (model, result.verdict)
    elif simulated.status.item() == "over_budget":
        assert exact.mfpt + exact.fpt_std > 1000, model
    else:
        assert simulated.status.item() == exact.status.item() == "infinite", model
        xr.testing.assert_equal(simulated.cost_mean, exact.cost_mean)


@seeds(12, 100)
def test_both_engines_follow_the_plain_walk(seed):
    (model, exact), n = short_search(seed), 1500
    plain = plain_walks(model, n, seed)
    mean, std = np.r_[exact.mfpt, exact.cost_mean], np.r_[exact.fpt_std, exact.cost_std]
    assert (abs(plain.mean(0) - mean) <= 4.5 * std / np.sqrt(n) + 1e-9).all(), model
    fast = dsr.sample(**model, n=n, seed=seed)
    for ours, theirs in zip([fast.fpt.values, *fast.cost.values.T], plain.T, strict=True):
        # Kolmogorov and Smirnov's test, at the level 1e-5. The shift keeps rounding out of it.
        at = np.r_[ours, theirs] + 1e-7
        gap = np.searchsorted(np.sort(ours), at) - np.searchsorted(np.sort(theirs), at)
        assert abs(gap).max() / n < 2.5 * np.sqrt(2 / n), model


@seeds(4, 40)
def test_a_sample_holds_the_trajectories_of_the_sweep(seed):
    model, _ = short_search(100 + seed)
    sample, sweep = (f(**model, n=20_000, seed=seed) for f in (dsr.sample, dsr.sweep))
    found = {"mfpt": sample.fpt.mean(), "fpt_std": sample.fpt.std(ddof=1)}
    found["cost_mean"] = sample.cost.mean("trajectory")
    found["cost_std"] = sample.cost.std("trajectory", ddof=1)
    for name, values in found.items():
        np.testing.assert_allclose(values, sweep[name].squeeze(), 1e-9, 1e-9)


@seeds(5, 60)
def test_a_mirrored_search_is_the_same(seed):
    model, exact = short_search(200 + seed, SYMMETRIC)
    mirror = {"p": 1 - model["p"], "x_T": -model["x_T"], "x_0": -model["x_0"]}
    assert_same_moments(dsr.solve(**model | mirror), exact)


@seeds(5, 60)
def test_the_first_passage_distribution_has_the_exact_mean_and_std(seed):
    model, exact = short_search(300 + seed, reset_time=seed % 3, return_time=seed % 2)
    del model["cost"]
    law = dsr.first_passage(**model, t_max=int(exact.mfpt + 40 * exact.fpt_std) + 1)
    mean, slack = float(law.pmf @ law.t), 1e-8 + 100 * float(law.survival[-1] * law.t[-1] ** 2)
    assert mean == pytest.approx(exact.mfpt.item(), rel=slack), model
    variance = float(law.pmf @ (law.t - mean) ** 2)
    assert variance == pytest.approx(exact.fpt_std.item() ** 2, rel=slack, abs=1e-9), model


@seeds(2, 20)
def test_a_cell_does_not_depend_on_the_grid_around_it(seed):
    model, exact = short_search(400 + seed)
    cell = {name: model[name] for name in ("p_r", "x_T", "x_0", "reset_time")}
    grid = model | {name: [value, 0.2 if name == "p_r" else 2] for name, value in cell.items()}
    assert_same_moments(dsr.solve(**grid).sel(cell), exact, 0)
    effort = dict(n=200, max_steps=10**6)
    assert_same_moments(dsr.sweep(**grid, **effort).sel(cell), dsr.sweep(**model, **effort), 0)


@seeds(2, 60)
def test_both_methods_find_the_lowest_point_of_a_scan(seed):
    model, _ = short_search(500 + seed, p_r=0.3, cost=capped_fare, beta=1)
    weight, rates = seed % 3, np.r_[0, np.geomspace(1e-3, 1, 40)]
    scan = dsr.solve(**model | {"p_r": rates})
    del model["p_r"]
    exact = dsr.optimize(**model, cost_weight=weight, method="exact")
    assert exact.objective <= (scan.mfpt + weight * scan.cost_mean).min() * (1 + 1e-6), model
    found = dsr.optimize(**model, cost_weight=weight, rtol=0.2, max_steps=10**7, seed=seed)
    if exact.status == "flat":
        assert found.status == "flat", model
    else:
        assert abs(found.p_r_opt - exact.p_r_opt) <= 2 * (found.p_r_high - found.p_r_low), model
        assert abs(found.objective - exact.objective) <= 4.5 * found.objective_se + 1e-6, model
