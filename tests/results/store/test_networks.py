"""A network is stored once, as arrays."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._results.store import files
from tests.compatibility.test_store_formats import FORMAT_2
from tests.helpers import assert_same_bits

DENSE = np.random.default_rng(0).random((120, 120))
CELL = dict(p_r=0.2, N_r=1, network=DENSE)
CALLS = {
    "sweep": CELL | dict(x_T=2, n=100),
    "solve": CELL | dict(x_T=2),
    "sample": CELL | dict(x_T=2, n=10),
    "first_passage": CELL | dict(x_T=2, t_max=5),
    "stationary": CELL,
}


@pytest.mark.parametrize("function", CALLS)
def test_no_text_holds_the_network(function, store, tmp_path):
    ds = getattr(dsr, function)(**CALLS[function], store=store)
    for name in (".zattrs", ".zmetadata", "ledger/manifest.json"):
        assert (store / name).stat().st_size < 15_000
    assert len(ds._repr_html_()) < 70_000
    xr.testing.assert_identical(dsr.load(store), ds)
    assert_same_bits(xr.open_zarr(store), ds)
    edges = xr.open_zarr(store / "ledger/network")
    np.testing.assert_allclose(edges["chances"], (DENSE / DENSE.sum(1, keepdims=True)).ravel())
    ds.to_netcdf(tmp_path / "copy.nc")


def test_a_checkpoint_leaves_the_network_alone(store, monkeypatch):
    dsr.sweep(**CALLS["sweep"], store=store)
    written, write = [], files.write_file
    monkeypatch.setattr(files, "write_file", lambda *a: (written.append(a[0]), write(*a)))
    dsr.sweep(**CALLS["sweep"] | dict(n=200), store=store)
    assert written and not any("network" in path.parts for path in written)
    assert dsr.compare(store).consistent


@pytest.mark.parametrize("nodes", [[3, 2**40, -1], ["a", "Zürich", "long name"], [(0, 1), 2, "b"]])
def test_compare_finds_the_network_in_every_copy(nodes, store, tmp_path):
    sites = dict(network=nx.path_graph(nodes), x_r=nodes[0], x_T=nodes[2])
    ds = dsr.sweep(p_r=[0.1, 0.2], N_r=1, **sites, store=store)
    ds.to_netcdf(tmp_path / "copy.nc")
    ds.to_zarr(tmp_path / "copy.zarr", zarr_format=2)
    copies = xr.load_dataset(tmp_path / "copy.nc"), xr.open_zarr(tmp_path / "copy.zarr")
    expected = dsr.compare(ds).mfpt_z.sel(p_r=0.2).item()
    for copy in (ds, dsr.load(store), xr.open_zarr(store), *copies):
        assert dsr.compare(copy.sel(p_r=0.2)).mfpt_z.item() == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"lack the network.*load"):
        dsr.compare(xr.open_zarr(store).drop_encoding())


def test_a_damaged_network_is_named_and_rebuilt(store):
    ds = dsr.solve(**CALLS["solve"], store=store)
    (store / "ledger/network/ends/0").write_bytes(b"")
    with pytest.raises(dsr.StoreError, match="ledger/network/ends/0"):
        dsr.load(store)
    with pytest.warns(dsr.DsrWarning, match="rebuilt"):
        dsr.solve(**CALLS["solve"], store=store)
    xr.testing.assert_identical(dsr.load(store), ds)


def test_a_network_kept_as_text_becomes_arrays(format_2):
    store, (_, call) = format_2 / "network.zarr", FORMAT_2["network"]
    assert "rules" not in dsr.load(store).attrs
    assert dsr.compare(store).consistent and dsr.compare(xr.open_zarr(store)).consistent
    assert_same_bits(dsr.sweep(**call, n=11_000, store=store), dsr.sweep(**call, n=11_000))
    assert "rules" not in xr.open_zarr(store).attrs and dsr.compare(store).consistent
