import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dsr_dask as dsr
from dsr_dask import closed_form
from tests.helpers import REFERENCE, assert_within_error, cell_id, cell_of, protocols


@pytest.mark.parametrize("entry", REFERENCE["distributions"], ids=cell_id)
def test_reference_distributions(entry):
    cell = cell_of(entry)
    np.testing.assert_allclose(
        dsr.first_passage(**cell, t_max=15).pmf, entry["pmf_from_0_to_15"], 1e-9
    )
    del cell["x_T"]
    expected = entry["stationary_from_minus_4_to_4"]
    np.testing.assert_allclose(
        dsr.stationary(**cell, x_max=4).probability.squeeze(), expected, 1e-9
    )
    simulated = dsr.stationary(**cell, x_max=4, method="simulate", n=10**6, t=100)
    assert_within_error(simulated, expected, "probability")


@given(protocols, st.floats(0.4, 0.6), st.floats(0.1, 0.4), st.integers(1, 3), st.integers(-2, 2))
def test_the_law_of_the_time_has_the_solvers_moments(protocol, p, p_r, N_r, x_T):
    cell = dict(protocol=protocol, p=p, p_r=p_r, N_r=N_r, x_T=x_T)
    law, exact = dsr.first_passage(**cell, t_max=3000), dsr.solve(**cell)
    np.testing.assert_allclose(law.pmf.cumsum() + law.survival, 1, 1e-12)
    assert law.survival.sum() == pytest.approx(exact.mfpt.item(), rel=1e-9)
    assert (law.pmf * (law.t - exact.mfpt.item()) ** 2).sum() == pytest.approx(
        exact.fpt_std.item() ** 2, rel=1e-9
    )


def test_a_tiny_survival_keeps_its_digits():
    law = dsr.first_passage(p_r=0.5, N_r=1, x_T=1, p=1, t_max=600)
    np.testing.assert_allclose(law.survival, 0.5**law.t, 1e-12)


def test_a_target_too_far_to_reach_in_time():
    assert dsr.first_passage(p_r=0.1, N_r=2, x_T=10**6, t_max=50).pmf.sum() == 0


@given(st.floats(0, 1), st.floats(0.002, 1))
def test_the_stationary_law_against_the_closed_form(p, p_r):
    law = dsr.stationary(p=p, p_r=p_r, N_r=1).probability.squeeze()
    assert law.sum() == pytest.approx(1, abs=1e-11)
    near = law.sel(x=slice(-5, 5))
    np.testing.assert_allclose(
        near, closed_form.stationary(p=p, p_r=p_r, x=near.x.values), 1e-10, 1e-290
    )


def test_a_periodic_chain_is_sampled_at_every_phase():
    cell = dict(protocol="window", p_r=1, N_r=2, x_max=1)
    assert dsr.stationary(**cell).probability.values.ravel().tolist() == [0.25, 0.5, 0.25]
    assert_within_error(
        dsr.stationary(**cell, method="simulate", t=60), [0.25, 0.5, 0.25], "probability"
    )


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_missing_stationary_law_is_reported(method):
    few = dict(N_r=2, method=method, n=1000)
    with pytest.raises(ValueError, match="no stationary distribution"):
        dsr.stationary(p_r=0, **few)
    with pytest.warns(dsr.DsrWarning, match="1 none"):
        ds = dsr.stationary(p_r=[0, 0.5], **few)
    assert ds.probability.sel(p_r=0).isnull().all()


def test_walkers_that_have_not_relaxed_are_reported():
    with pytest.warns(dsr.DsrWarning, match="raise t"):
        dsr.stationary(p_r=1e-4, N_r=2, method="simulate", n=1000)


@pytest.mark.parametrize(
    ("function", "more"),
    [(dsr.sample, {"x_T": 3}), (dsr.first_passage, {"x_T": 3, "t_max": 9}), (dsr.stationary, {})],
)
def test_results_made_in_one_go_are_stored_once(function, more, store):
    ds = function(p_r=0.2, N_r=2, **more, store=store)
    xr.testing.assert_identical(xr.open_zarr(store).load(), ds)
    xr.testing.assert_identical(dsr.load(store), ds)
    with pytest.raises(dsr.StoreError, match="exists"):
        function(p_r=0.3, N_r=2, **more, store=store)
    with pytest.raises(dsr.StoreError, match="function"):
        dsr.sweep(p_r=0.2, N_r=2, x_T=3, store=store)
