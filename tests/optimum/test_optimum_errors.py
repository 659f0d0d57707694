"""The errors of the values at an optimum include that of p_r*."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from benchmarks.optimizer import (
    CLOSE_RIVALS,
    ERROR_PROBLEMS,
    error_coverage,
    values_and_errors,
    values_of,
    winner_tied,
    worker_pool,
)
from tests.helpers import not_ok_expected

ERRORS = ["objective_se", "mfpt_se", "cost_mean_se"]
CAPPED = dict(N_r=2, x_T=2, max_cost=2.7, rtol=0.2)


@pytest.mark.parametrize(
    ("problem", "free"),
    [
        (dict(N_r=1, x_T=2, p=0.57, cost_weight=0.1, rtol=0.3), [0, 1, 2, 3, 4]),
        (CAPPED, [0, 1, 2, 4]),
    ],
)
def test_errors_match_the_scatter_over_seeds(problem, free):
    """At fixed p_r, some errors here would be under half as large."""
    truth = values_of(dsr.optimize(**problem, method="exact"))
    runs = np.array([values_and_errors(problem, seed) for seed in range(40)])
    z = (runs[:, 0] - truth) / runs[:, 1]
    assert np.sqrt(np.mean(z[:, free] ** 2, axis=0)) == pytest.approx(1, abs=0.3)


def test_a_cost_that_is_held_at_its_limit_is_known():
    cost = dsr.optimize(**CAPPED).sel(beta=1)
    assert abs(cost.cost_mean - 2.7) <= cost.cost_mean_se < 1e-4


def test_a_limit_that_may_not_bind_leaves_the_cost_an_error():
    free = dsr.optimize(N_r=2, x_T=2, rtol=0.2).sel(beta=1)
    limit = (free.cost_mean - 0.5 * free.cost_mean_se).item()
    capped = dsr.optimize(N_r=2, x_T=2, rtol=0.2, max_cost=limit).sel(beta=1)
    assert capped.cost_mean.item() == pytest.approx(limit, rel=1e-4)
    assert 0.2 * free.cost_mean_se < capped.cost_mean_se < free.cost_mean_se


@pytest.mark.parametrize("N_r", [2, 4], ids=["inside", "at the edge"])
def test_a_limit_that_is_far_from_binding_changes_no_error(N_r):
    free = dsr.optimize(N_r=N_r, x_T=2, rtol=0.2)
    limit = (free.cost_mean + 10 * free.cost_mean_se).sel(beta=1).item()
    capped = dsr.optimize(N_r=N_r, x_T=2, rtol=0.2, max_cost=limit)
    xr.testing.assert_allclose(capped[ERRORS], free[ERRORS], rtol=0.1)


def test_no_cost_is_exactly_zero_unless_the_edge_is_sure():
    assert (dsr.optimize(N_r=2, x_T=5, p=0.8).cost_mean_se == 0).all()
    problem = ERROR_PROBLEMS["p_r* = 0.0038"]
    values, errors = values_and_errors(problem, 0)
    truth = values_of(dsr.optimize(**problem, method="exact"))
    assert (values[2:] == 0).all() and (truth[2:] < 2 * errors[2:]).all()


@not_ok_expected
def test_a_cost_that_overflows_spoils_no_other_error():
    plain, wide = (dsr.optimize(**CAPPED, beta=beta) for beta in ([0, 1], [0, 1, 900]))
    xr.testing.assert_allclose(wide[ERRORS].sel(beta=[0, 1]), plain[ERRORS], rtol=1e-9)


@pytest.mark.parametrize("rtol", [0.1, 0.03], ids=["finished", "continued"])
def test_a_search_of_format_1_gets_the_errors_of_a_clean_run(format_1, rtol):
    problem, store = dict(N_r=2, x_T=3, rtol=rtol), format_1 / "search.zarr"
    stored = dsr.load(store).cost_mean_se.sel(beta=0)
    found = dsr.optimize(**problem, store=store)
    xr.testing.assert_allclose(found, dsr.optimize(**problem), rtol=1e-9)
    assert rtol < 0.1 or found.cost_mean_se.sel(beta=0) > 1.2 * stored


@pytest.mark.slow
def test_coverage_of_every_error():
    """One figure from 200 seeds scatters by 1.5%, so the 92-98% is asked of their averages."""
    with worker_pool() as pool:
        results = [error_coverage(pool, problem) for problem in ERROR_PROBLEMS.values()]
    coverage, known = map(np.array, zip(*results, strict=True))
    assert coverage.min() >= 0.9
    for axis in (0, 1):
        mean = coverage.mean(axis, where=~known)
        assert mean.min().round(3) >= 0.92 and mean.max() <= 0.98


@pytest.mark.slow
def test_the_true_winner_is_tied():
    with worker_pool() as pool:
        assert winner_tied(pool, CLOSE_RIVALS, range(60)) >= 0.95
