"""Results go where users take them: to other Zarr readers, to netCDF, to another store."""

import importlib.util
import json

import numpy as np
import pytest
import tensorstore
import xarray as xr

import dsr_dask as dsr
from dsr_dask._results.store import access as stores
from tests.helpers import assert_same_bits, run_away

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
CELL = dict(p_r=0.1, N_r=2, x_T=2)
MODULES = {"scipy": "scipy", "netcdf4": "netCDF4", "h5netcdf": "h5netcdf"}
ENGINES = [engine for engine, module in MODULES.items() if importlib.util.find_spec(module)]


def merged(store, seeds):
    sources = [store.with_name(str(number)) for number in range(len(seeds))]
    for source, seed in zip(sources, seeds, strict=True):
        dsr.sweep(**CELL, n=100, seed=seed, store=source)
    return dsr.merge(sources, store=store)


CALLS = {
    "sweep": lambda store: dsr.sweep(**CELL, protocol=["window", run_away], store=store),
    "large seed": lambda store: dsr.sweep(**CELL, seed=2**100 + 1, store=store),
    "solve": lambda store: dsr.solve(**CELL, store=store),
    "search": lambda store: dsr.optimize(N_r=2, x_T=2, rtol=0.1, store=store),
    "optimum": lambda store: dsr.optimize(N_r=2, x_T=2, method="exact", store=store),
    "sample": lambda store: dsr.sample(**CELL, n=10, seed=2**63 + 1, store=store),
    "first_passage": lambda store: dsr.first_passage(**CELL, t_max=5, store=store),
    "stationary": lambda store: dsr.stationary(p_r=0.3, N_r=[1, 2], store=store),
    "merged": lambda store: merged(store, [1, 2**40]),
    "merged large seeds": lambda store: merged(store, [1, 2**100 + 1]),
}


def assert_saves_as_netcdf(ds, folder):
    for engine in ENGINES:
        ds.to_netcdf(folder / f"{engine}.nc", engine=engine)
        xr.testing.assert_identical(xr.load_dataset(folder / f"{engine}.nc", engine=engine), ds)


@pytest.mark.parametrize("kind", CALLS)
def test_every_result_is_read_by_tensorstore_and_saved_in_other_formats(kind, store, tmp_path):
    ds = CALLS[kind](store)
    for name, variable in ds.variables.items():
        # TensorStore has no type for text.
        if variable.dtype.kind != "U":
            spec = {"driver": "zarr", "kvstore": {"driver": "file", "path": f"{store / name}/"}}
            np.testing.assert_array_equal(tensorstore.open(spec).result().read().result(), variable)
    for result in (ds, dsr.load(store), xr.open_zarr(store, chunks=None)):
        assert_saves_as_netcdf(result, tmp_path)
    dsr.load(store).to_zarr(tmp_path / "copy.zarr")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "copy.zarr", chunks=None), ds)


def test_results_of_format_1_and_derived_ones_save_as_netcdf(format_1, tmp_path):
    for store in format_1.iterdir():
        assert_saves_as_netcdf(dsr.load(store), tmp_path)
    assert_saves_as_netcdf(dsr.compare(dsr.sweep(**CELL)), tmp_path)


def test_counts_past_32_bits_save_exactly(store, tmp_path):
    dsr.sweep(**CELL, n=100, store=store)
    ledger = stores.read(store)
    ledger.arguments["n"] = ledger.cells["total"]["n"] = 2**31 + 1
    ledger.cells["total"]["steps"] = 2**52 + 1
    ds = ledger.dataset()
    assert ds.steps.dtype == np.int64
    assert_saves_as_netcdf(ds, tmp_path)
    ds.to_zarr(tmp_path / "copy.zarr")
    assert_same_bits(xr.open_zarr(tmp_path / "copy.zarr"), ds)


@pytest.mark.parametrize("seed", [7, 2**31, 2**53 + 1, 2**100, 2**128 - 1])
def test_no_attribute_loses_a_digit(seed, store, command):
    ds = dsr.sweep(**CELL, n=100, seed=seed, store=store)
    attrs = ds.attrs
    assert f"seed = {seed}," in command("show", store)[1]
    assert_same_bits(dsr.sweep(**CELL, n=100, seed=attrs["seed"]), ds)
    assert attrs["max_steps"] == 10**10
    assert int(attrs["seed"]) == json.loads(attrs["arguments"])["seed"] == seed
