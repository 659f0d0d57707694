"""The process that the manual adds gets all that a sweep offers, with no other change."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._exact.registry import SOLVERS
from dsr_dask._model.processes.registry import GRIDS
from dsr_dask._simulation.registry import SIMULATORS
from tests.helpers import ROOT, assert_same_bits, assert_within_error
from tests.manual import examples

CELL = dict(process="ballistic", rate=0.5, x_T=1)


@pytest.fixture(autouse=True)
def ballistic():
    """Runs the page's first two steps, which declare the process and its simulator."""
    before = [(registry, dict(registry)) for registry in (GRIDS, SIMULATORS, SOLVERS)]
    namespace = {}
    for example in examples(ROOT / "docs/adding-a-process.md")[:2]:
        exec(example["code"], namespace)
    yield
    for registry, content in before:
        registry.clear()
        registry.update(content)


def test_its_own_axes_are_the_dimensions_and_its_values_are_right():
    ds = dsr.sweep(**CELL | dict(rate=[0.5, 1]), speed=[1, 2], rtol=0.002)
    assert ds.mfpt.dims == ("rate", "x_T", "speed") and "p_r" not in ds.coords
    assert ds.speed.long_name == "speed"
    assert_within_error(ds, ((2 * np.exp(ds.rate / ds.speed) - 1) / ds.rate).values, "mfpt")


def test_a_sample_holds_the_searches_of_the_sweep():
    assert dsr.sample(**CELL).fpt.mean() == pytest.approx(dsr.sweep(**CELL).mfpt.item(), 1e-12)


def test_a_store_is_topped_up_extended_and_merged(store, tmp_path):
    dsr.sweep(**CELL, n=2000, store=store)
    more = CELL | dict(speed=[1, 3], n=5000)
    assert_same_bits(dsr.sweep(**more, store=store), dsr.sweep(**more))
    assert_same_bits(xr.open_zarr(store), dsr.load(store))
    dsr.sweep(**more, seed=1, store=tmp_path / "other")
    assert (dsr.merge([store, tmp_path / "other"]).n == 10_000).all()
    with pytest.raises(dsr.StoreError, match="process is 'ballistic', not 'walker'"):
        dsr.sweep(p_r=0.1, x_T=1, store=store)


@pytest.mark.parametrize(
    ("function", "change", "cause"),
    [
        (dsr.sweep, dict(speed=0), "must be above 0"),
        (dsr.sweep, dict(p_r=0.1), "p_r has no meaning for process 'ballistic'"),
        (dsr.sweep, dict(process="balistic"), "process must be"),
        (dsr.solve, {}, "process 'ballistic' cannot be solved exactly"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(function, change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        function(**CELL | change)


def test_the_walkers_threshold_may_be_left_out():
    for function in (dsr.sweep, dsr.solve):
        assert_same_bits(function(p_r=0.2, x_T=3), function(p_r=0.2, N_r=1, x_T=3))
