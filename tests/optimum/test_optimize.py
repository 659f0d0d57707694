"""The exact and the simulated optimizer: their optima, intervals, statuses and budgets."""

import os
import pickle
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import dsr_dask as dsr
from benchmarks.optimizer import calibrate, problem_of, worker_pool
from dsr_dask._exact.registry import solve_block
from tests.helpers import REFERENCE, assert_within_error, cell_id, not_ok_expected, run_python

OPTIMA = REFERENCE["optima"]
both_methods = pytest.mark.parametrize("method", ["exact", "simulate"])


@pytest.mark.parametrize("entry", OPTIMA, ids=cell_id)
def test_exact_reference_optima(entry):
    best = dsr.optimize(**problem_of(entry), method="exact")
    assert f"{best.p_r_opt.item():.6g}" == f"{entry['p_r_opt']:.6g}"
    assert best.objective.item() == pytest.approx(entry["objective"], rel=1e-9)
    assert best.at_edge.item() == (entry["p_r_opt"] == 1)


def test_exact_identities():
    best = dsr.optimize(N_r=1, x_T=[1, 5, 1000], method="exact").squeeze()
    assert best.p_r_opt[0] == pytest.approx(1 - 2**-0.5, rel=1e-9)
    assert best.p_r_opt[2] * 1000**2 == pytest.approx(1.26982, rel=1e-4)
    there = dsr.solve(p_r=best.p_r_opt[1], N_r=1, x_T=5)
    assert there.cv.item() ** 2 == pytest.approx(1 + 1 / there.mfpt.item(), rel=1e-8)


@given(
    st.floats(0.3, 0.7),
    st.integers(1, 5),
    st.integers(1, 6),
    st.sampled_from([0, 0.5, 20]),
    st.floats(0, 3),
)
@not_ok_expected
def test_no_point_of_a_fine_grid_beats_the_exact_optimum(p, N_r, x_T, weight, beta):
    problem = dict(p=p, N_r=N_r, x_T=x_T, beta=beta)
    best = dsr.optimize(**problem, cost_weight=weight, cost_beta=beta, method="exact")
    grid = dsr.solve(**problem, p_r=[0, *np.geomspace(1e-7, 1, 300)])
    assert best.objective.item() <= (grid.mfpt + weight * grid.cost_mean).min() * (1 + 1e-9)


@pytest.mark.parametrize("entry", OPTIMA, ids=cell_id)
def test_simulated_reference_optima(entry):
    best = dsr.optimize(**problem_of(entry), rtol=0.01, seed=1).squeeze()
    assert best.status == "ok"
    assert best.p_r_opt == pytest.approx(entry["p_r_opt"], rel=0.017)
    assert max(best.p_r_opt - best.p_r_low, best.p_r_high - best.p_r_opt) <= 0.010001 * best.p_r_opt
    assert best.at_edge == (entry["p_r_opt"] == 1)
    assert_within_error(best, entry["objective"], "objective", 4)


@pytest.mark.slow
def test_intervals_and_errors_are_calibrated():
    """The quick version of the slow test below. With a cost, so that its correlation counts."""
    problem = dict(N_r=1, x_T=[-1, 1], protocol=["dynamic", "periodic"], cost_weight=3, cost_beta=0)
    exact = dsr.optimize(**problem, method="exact")
    runs = (dsr.optimize(**problem, rtol=0.04, seed=seed) for seed in range(75))
    runs = xr.concat([run.drop_dims("round") for run in runs], "seed")
    assert (
        0.92 <= ((runs.p_r_low <= exact.p_r_opt) & (exact.p_r_opt <= runs.p_r_high)).mean() <= 0.98
    )
    assert (runs.p_r_opt / exact.p_r_opt).mean() == pytest.approx(1, abs=0.004)
    assert ((runs.objective - exact.objective) / runs.objective_se).std() == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.slow
def test_coverage_over_200_seeds_on_each_reference_optimum():
    with worker_pool() as pool:
        coverage = np.array([calibrate(pool, problem_of(entry))[0] for entry in OPTIMA])
    assert coverage.min() >= 0.9
    assert 0.93 <= coverage[[entry["p_r_opt"] < 1 for entry in OPTIMA]].mean() <= 0.98


def test_another_cpu_changes_only_the_last_digits(tmp_path):
    """NumPy's exp, log and power have a version for each instruction set."""
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    problem, file = dict(N_r=[1, 3], x_T=2, p=0.52, beta=(0.3, 1), rtol=0.1), tmp_path / "results"
    run_python(
        "import pathlib, pickle, dsr_dask as dsr\n"
        f"both = [dsr.optimize(**{problem}, method=m) for m in ('simulate', 'exact')]\n"
        f"pathlib.Path({str(file)!r}).write_bytes(pickle.dumps(both))",
        env=os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(found)},
    )
    for there, method in zip(pickle.loads(file.read_bytes()), ("simulate", "exact"), strict=True):
        here = dsr.optimize(**problem, method=method)
        xr.testing.assert_allclose(there, here, rtol=1e-11, atol=0)
        assert there.steps.equals(here.steps)


def test_the_rounds_are_returned_and_stored(store):
    best = dsr.optimize(N_r=[1, 3], x_T=5, store=store)
    xr.testing.assert_identical(xr.open_zarr(store).load(), best)
    assert (best.round_steps.sum("round") == best.steps).all()
    pair = best.sel(N_r=3, x_T=5).dropna("round", subset=["round_p_r"])
    assert pair.steps < 1e8
    assert (pair.round_p_r_low[-1], pair.round_p_r_high[-1]) == (pair.p_r_low, pair.p_r_high)
    last = pair.isel(round=-1)
    assert_within_error(
        last, dsr.solve(p_r=last.round_p_r, N_r=3, x_T=5).mfpt.values, "round_objective"
    )


@both_methods
def test_optima_at_the_edges_have_one_sided_intervals(method):
    at_one = dsr.optimize(N_r=6, x_T=5, method=method).squeeze()
    assert at_one.at_edge and at_one.p_r_low < at_one.p_r_opt == at_one.p_r_high == 1
    at_zero = dsr.optimize(N_r=2, x_T=5, p=0.8, method=method).squeeze()
    assert at_zero.at_edge and at_zero.p_r_low == at_zero.p_r_opt == 0 and at_zero.p_r_high < 0.02
    assert at_zero.mfpt == pytest.approx(5 / 0.6, rel=0.03)


@both_methods
def test_a_cost_limit_moves_the_optimum_to_the_limit(method):
    def excess(p_r):
        return dsr.solve(p_r=p_r, N_r=3, x_T=5, beta=0).cost_mean.item() - 1.5

    best = dsr.optimize(N_r=3, x_T=5, max_cost=1.5, cost_beta=0, method=method)
    assert best.p_r_opt.item() == pytest.approx(
        brentq(excess, 0.01, 0.12), rel=1e-6 if method == "exact" else 0.03
    )
    loose = dsr.optimize(N_r=3, x_T=5, max_cost=100, method=method)
    assert loose.p_r_opt.item() == pytest.approx(0.120058, rel=0.03)


@not_ok_expected
def test_rounding_does_not_decide_a_cost_limit_at_its_floor():
    """A fair walk's cost at beta = 1 is |x_T| plus twice that of the resets on the near side."""
    far_side_only = dsr.optimize(
        protocol="window", N_r=range(7, 18), x_T=6, max_cost=6, method="exact"
    )
    assert (far_side_only.p_r_opt == 1).all()
    statuses = [
        dsr.optimize(N_r=1, x_T=5, max_cost=limit, method="exact").status.item()
        for limit in (5, 5 + 1e-9, 5 + 1e-5)
    ]
    assert statuses == ["infeasible", "inaccurate", "ok"]


@both_methods
def test_a_feasible_set_in_two_parts(method):
    """Under a drift the cost falls again towards p_r = 0, and only there meets this limit."""
    problem = dict(protocol="window", N_r=6, x_T=2, p=0.55, cost_beta=2.5, max_cost=1)
    best = dsr.optimize(**problem, method=method, rtol=0.1)
    assert best.p_r_opt.item() == pytest.approx(3.6805e-4, rel=1e-4 if method == "exact" else 0.15)


@not_ok_expected
@both_methods
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (dict(N_r=3, x_T=0), "flat"),
        (dict(N_r=25, x_T=3, p=0.8), "flat"),
        (dict(N_r=3, x_T=5, max_cost=3), "infeasible"),
        (dict(N_r=3, x_T=5, max_cost=5), "infeasible"),
        (dict(N_r=3, x_T=5, p=0), "infinite"),
    ],
)
def test_problems_without_an_optimum(method, problem, status):
    best = dsr.optimize(**problem, method=method).squeeze()
    assert best.status == status and np.isnan(best.p_r_opt) and not best.at_edge and best.steps == 0
    assert status != "flat" or (best.p_r_low, best.p_r_high) == (0, 1)


@not_ok_expected
def test_a_hopeless_limit_is_not_pursued_to_the_smallest_p_r():
    with mock.patch("dsr_dask._optimum.exact.solve_block", wraps=solve_block) as solve:
        best = dsr.optimize(N_r=2, x_T=3, persistence=0.3, max_cost=2, method="exact")
    assert best.status == "infeasible"
    assert min(p_r for call in solve.call_args_list for p_r in call.args[1] if p_r) > 1e-10


@not_ok_expected
@pytest.mark.parametrize(
    ("max_steps", "status"), [(100, "over_budget"), (20_000, "over_budget"), (10**6, "partial")]
)
def test_a_spent_budget_leaves_an_honest_interval(max_steps, status):
    best = dsr.optimize(N_r=3, x_T=5, max_steps=max_steps).squeeze()
    assert best.status == status and best.steps <= max_steps
    assert best.p_r_low <= 0.120058 <= best.p_r_high


def test_a_far_target_is_found_without_sinking_the_budget():
    best = dsr.optimize(N_r=2, x_T=40, rtol=0.1).squeeze()
    assert best.p_r_opt == pytest.approx(0.0015722, rel=0.15)
    assert best.round_steps.where(best.round_p_r > 0.02).sum() < 0.05 * best.steps


@not_ok_expected
def test_pareto_marks_exactly_the_unbeaten_cells():
    ds = dsr.solve(p_r=[0, *np.geomspace(0.005, 1, 25)], N_r=[1, 2, 4], x_T=[3, 5])
    front = dsr.pareto(ds, 0)
    for x_T in (3, 5):
        time, cost = (
            ds[name].sel(x_T=x_T).values.reshape(78, -1)[:, 0] for name in ("mfpt", "cost_mean")
        )
        beaten = [
            ((time <= t) & (cost <= c) & ((time < t) | (cost < c))).any()
            for t, c in zip(time, cost, strict=True)
        ]
        assert (
            front.sel(x_T=x_T).values.ravel().tolist()
            == (~np.array(beaten) & np.isfinite(time)).tolist()
        )
    assert dsr.pareto(ds.isel(p_r=3, N_r=0, x_T=0))
    with pytest.raises(ValueError, match="before stacking"):
        dsr.pareto(ds.stack(cell=["p_r", "N_r"]))
    with pytest.raises(ValueError, match="beta must be one of"):
        dsr.pareto(ds, 3)


def test_ties_within_error_are_shown():
    best = dsr.optimize(N_r=[1, 2, 3], x_T=5, method="exact")
    assert dsr.best_threshold(best).tied.values.ravel().tolist() == [True, False, False]
    blurred = dsr.best_threshold(best.assign(objective_se=xr.full_like(best.objective, 2)))
    assert blurred.best_N_r.item() == 1
    assert blurred.tied.values.ravel().tolist() == [True, True, False]
