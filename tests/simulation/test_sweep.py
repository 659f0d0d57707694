"""Sweeps against exact values, and how they choose the number of searches."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import dsr_dask as dsr
from dsr_dask._results import dataset
from tests.helpers import (
    BETAS,
    REFERENCE,
    assert_within_error,
    cell_id,
    cell_of,
    not_ok_expected,
    protocols,
)

QUANTITIES = ("mfpt", "fpt_std", "cv", "cost_mean", "cost_std")


@pytest.mark.parametrize("entry", [e for e in REFERENCE["cells"] if e["mfpt"] < 3000], ids=cell_id)
def test_reference_cells(entry):
    """At this precision a 1% bias in the MFPT is 5 standard errors."""
    ds = dsr.sweep(**cell_of(entry), beta=BETAS, rtol=0.002)
    assert ds.status.item() == "ok"
    assert ds.mfpt_se.item() <= 0.002 * ds.mfpt.item()
    for name in QUANTITIES:
        assert_within_error(ds, entry.get(name, entry["fpt_std"] / entry["mfpt"]), name, 4)


@settings(max_examples=15)
@given(protocols, st.floats(0.3, 0.7), st.floats(0.02, 0.4), st.integers(1, 5), st.integers(-3, 3))
def test_random_cells_agree_with_the_solver(protocol, p, p_r, N_r, x_T):
    cell = dict(protocol=protocol, p=p, p_r=p_r, N_r=N_r, x_T=x_T, beta=(0, 0.7))
    ds, exact = dsr.sweep(**cell, rtol=0.002), dsr.solve(**cell)
    for name in ("mfpt", "fpt_std", "cost_mean"):
        assert_within_error(ds, exact[name].values, name)


def test_identities():
    ds = dsr.sweep(protocol=["dynamic", "window", "periodic"], p_r=0.3, N_r=[1, 3], x_T=3, n=10**6)
    quadratic = ds.sel(beta=2)
    assert (
        abs(quadratic.cost_mean - (ds.mfpt - 9)) < 4 * np.hypot(quadratic.cost_mean_se, ds.mfpt_se)
    ).all()
    single = ds.sel(protocol="dynamic", N_r=1, beta=0)
    assert single.cost_mean.item() == pytest.approx(0.3 * single.mfpt.item(), rel=2e-3)


@pytest.mark.parametrize("precision", [{"n": 4000}, {"rtol": 0.015}])
def test_95_percent_intervals_cover_the_truth(precision):
    # Every cell has its own stream, so 2,000 barely different cells stand for 2,000 seeds.
    grid = dict(p_r=np.linspace(0.2, 0.21, 2000), N_r=2, x_T=2, beta=(0, 1))
    ds, exact = dsr.sweep(**grid, **precision), dsr.solve(**grid)
    for name in QUANTITIES:
        covered = (abs(ds[name] - exact[name]) < 1.96 * ds[f"{name}_se"]).mean("p_r")
        assert ((covered > 0.93) & (covered < 0.97)).all(), (name, covered.values)


def test_sweep_reduces_the_trajectories_of_sample():
    cell = dict(p_r=0.1, N_r=2, x_T=-4, n=5000, beta=BETAS, seed=7)
    ds, raw = dsr.sweep(**cell).squeeze(), dsr.sample(**cell)
    assert ds.steps == raw.fpt.sum()
    assert ds.mfpt == raw.fpt.sum() / 5000
    np.testing.assert_allclose(ds.fpt_std, raw.fpt.std(ddof=1), 1e-13)
    np.testing.assert_allclose(ds.cost_mean, raw.cost.mean("trajectory"), 1e-13)
    np.testing.assert_allclose(ds.cost_std, raw.cost.std("trajectory", ddof=1), 1e-13)


def test_edges_with_finite_answers():
    ds = dsr.sweep(p_r=[0, 1], N_r=9, x_T=[0, 4], p=1, n=50)
    assert (ds.status == "ok").all()
    assert (ds.mfpt == ds.x_T).all()
    assert (ds.mfpt_se == 0).all() and (ds.cost_mean == 0).all() and (ds.n == 50).all()
    assert_within_error(dsr.sweep(p_r=0, N_r=1, x_T=-6, p=0.4, n=10**6), 30, "mfpt")


@not_ok_expected
@pytest.mark.parametrize("engine", [dsr.sweep, dsr.solve])
def test_infinite_cells_are_recognised(engine):
    ds = engine(protocol=["dynamic", "window"], p_r=[0, 1], N_r=[1, 2, 3], x_T=[-2, 1, 3])
    window = ds.protocol == "window"
    out_of_reach = (
        (window & (ds.N_r <= abs(ds.x_T))) | (ds.N_r == 1) | ((ds.N_r == 2) & (ds.x_T != 1))
    )
    infinite = (ds.p_r == 0) | out_of_reach
    assert ((ds.status == "infinite") == infinite).all()
    assert (np.isinf(ds.mfpt) == infinite).all()
    assert (ds.cost_mean.sel(p_r=0) == 0).all()
    assert "steps" not in ds or not ds.steps.where(infinite, 0).any()


def test_every_cell_ends_within_its_budget_with_one_warning():
    with pytest.warns(dsr.DsrWarning) as caught:
        ds = dsr.sweep(p_r=[1e-13, 0.05, 0.3, 0.95, 1], N_r=1, x_T=8, max_steps=10**7).squeeze()
    assert len(caught) == 1 and "raise max_steps" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert ds.status.values.tolist() == ["over_budget", "ok", "partial", "over_budget", "infinite"]
    assert (ds.steps <= 10**7).all()
    assert ds.mfpt.isnull().values.tolist() == [True, False, False, True, False]


@not_ok_expected
def test_a_tight_budget_does_not_bias_the_mean():
    grid = dict(p_r=np.linspace(0.2, 0.21, 6000), N_r=1, x_T=2, beta=0)
    ds = dsr.sweep(**grid, max_steps=2000)
    assert (ds.status == "partial").all() and ds.n.max() < 100
    assert (ds.mfpt / dsr.solve(**grid).mfpt).mean() == pytest.approx(1, abs=0.005)


@not_ok_expected
def test_rtol_that_the_budget_cannot_reach_is_partial():
    ds = dsr.sweep(p_r=0.1, N_r=1, x_T=3, rtol=1e-5, max_steps=10**6)
    assert ds.status.item() == "partial"
    assert 0.9e6 < ds.steps.item() <= 1e6


def test_n_beside_rtol_is_a_minimum():
    cell = dict(p_r=0.1, N_r=1, x_T=3, rtol=0.1)
    assert dsr.sweep(**cell).n.item() < 10_000 <= dsr.sweep(**cell, n=10_000).n.item()


@not_ok_expected
def test_thresholds_beyond_the_solver_still_simulate():
    assert_within_error(dsr.sweep(p_r=0.5, N_r=1000, x_T=5, p=0.6, n=10**6), 25, "mfpt")


@not_ok_expected
def test_a_lucky_pilot_does_not_make_an_astronomical_mean_look_small():
    ds = dsr.sweep(p_r=np.linspace(0.1, 0.9, 20), N_r=101, x_T=1, n=100, max_steps=10**7)
    assert (ds.status == "over_budget").all()


@not_ok_expected
def test_a_cost_past_the_float_range_has_its_own_status():
    ds = dsr.sweep(p_r=0.05, N_r=1, x_T=5, beta=[1, 900]).squeeze()
    assert ds.status == "overflow"
    assert ds.cost_mean.isnull().values.tolist() == [False, True]


@pytest.mark.parametrize(("p_r", "message"), [(1, "infinite"), (0.95, "max_steps")])
def test_sample_refuses_what_it_cannot_finish(p_r, message):
    with pytest.raises(ValueError, match=message):
        dsr.sample(p_r=p_r, N_r=1, x_T=8)


def test_a_result_is_the_dataset_that_xarray_would_build(monkeypatch):
    grid = dict(rate=[0.5, 1], N_r=2, x_T=2, clock="continuous", protocol=["window", "sharp"], n=50)
    direct = dsr.sweep(**grid)
    with monkeypatch.context() as patch:
        patch.setattr(dataset, "PandasIndex", None)
        usual = dsr.sweep(**grid)
    xr.testing.assert_identical(direct, usual)
    assert repr(direct) == repr(usual)
    for name, index in usual.indexes.items():
        assert direct.indexes[name].identical(index)
    assert direct.sel(protocol="sharp", p_r=0.5).identical(usual.sel(protocol="sharp", p_r=0.5))


def test_a_cell_has_the_same_bits_among_many_as_alone():
    grid = dict(p_r=[0.02, 0.3], N_r=[1, 3], x_T=[-3, -1, 0, 2, 3], protocol=["dynamic", "window"])
    together = dsr.sweep(**grid, p=0.52, n=3000, max_steps=10**12)
    for point in itertools.product(*grid.values()):
        cell = dict(zip(grid, point, strict=True))
        alone = dsr.sweep(**cell, p=0.52, n=3000, max_steps=10**12)
        assert alone.squeeze().equals(together.sel(cell))
