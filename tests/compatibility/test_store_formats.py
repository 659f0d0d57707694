"""Stores outlive the code that wrote them."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._results import columns, records, variables
from dsr_dask._results.store import files, layout
from tests.helpers import assert_same_bits, contents, run_away
from tests.own_functions import ageing, capped_fare, harmonic
from tests.own_steps import walk

SWEEP = dict(p_r=[0.05, 0.4], N_r=[1, 3], x_T=3, n=1_500_000, seed=5, beta=(0, 1.5))
PENDING = dict(p_r=[0.05, 0.1], N_r=1, x_T=3, n=3_000_000, seed=7)


CELL = dict(p_r=0.2, N_r=2, x_T=3)
WEB = [[0, 2, 1, 0], [1, 0, 0, 3], [1, 1, 1, 0], [0, 1, 1, 0]]
# The calls that made the example stores of each format.
FORMAT_2 = {
    "line": (dsr.sweep, CELL | dict(x_0=[0, 5], return_time=0.5, cost=capped_fare, n=300_000)),
    "walls": (dsr.sweep, CELL | dict(lower=[None, -3], upper=6, boundary="absorbing", p=0.55)),
    "plane": (dsr.sweep, CELL | dict(d=2, y_T=1, persistence=0.3, n=200_000)),
    "network": (dsr.sweep, CELL | dict(network=WEB, x_r=[0, 1], protocol="window")),
    "solve": (dsr.solve, CELL | dict(protocol=ageing, cost="exponential", beta=[0.1, 2])),
    "search": (dsr.optimize, dict(N_r=2, x_T=3, x_0=1, cost_weight=[0, 1], rtol=0.1)),
    "optimum": (dsr.optimize, dict(N_r=2, x_T=3, max_cost=[4, None], method="exact")),
    "sample": (dsr.sample, CELL | dict(lower=-2, boundary="absorbing", reset_time=0.5, n=100)),
    "stationary": (dsr.stationary, dict(p_r=0.5, N_r=1, d=2, x_max=3)),
}
REAL = dict(p_r=0.2, N_r=2, x_T=[1.5, 3], n=30_000)
FORMAT_3 = {
    "clock": (dsr.sweep, dict(rate=[0.5, 2], N_r=2, x_T=3, clock="continuous", n=100_000)),
    "graded": (dsr.sweep, CELL | dict(clock="continuous", protocol=ageing, network=WEB)),
    "jumps": (dsr.sweep, REAL | dict(jumps=["gaussian", "exponential", "uniform"], p=[0.5, 0.6])),
    "levy": (dsr.sweep, REAL | dict(jumps="stable", mu=[0.8, 1.5], x_0=0.5, clock="continuous")),
    "search": (dsr.optimize, dict(N_r=2, x_T=1.5, jumps="gaussian", clock="continuous", rtol=0.1)),
    "optimum": (dsr.optimize, dict(N_r=2, x_T=3, clock=["discrete", "continuous"], method="exact")),
    "quantiles": (dsr.first_passage, CELL | dict(quantiles=[0.5, 0.99])),
}
FREE = dict(process="brownian", diffusion=1, x_T=1)
FORMAT_4 = {
    "network": (dsr.sweep, CELL | dict(network=WEB, protocol=ageing)),
    "search": (dsr.optimize, dict(N_r=2, x_T=3, rtol=0.1)),
    "brownian": (dsr.sweep, FREE | dict(rate=[1, 2], drift=[0, 0.5])),
    "trap": (dsr.solve, FREE | dict(rate=1, force=harmonic, parameters={"k": [0, 1]})),
    "step": (dsr.sweep, CELL | dict(process=walk)),
    "best_rate": (dsr.optimize, FREE | dict(rtol=0.1)),
    "best_period": (dsr.optimize, FREE | dict(protocol="sharp", method="exact")),
}
EXAMPLES = {"format_2": FORMAT_2, "format_3": FORMAT_3, "format_4": FORMAT_4}


def assert_same_to_rounding(today, released):
    """Today's code derives the variables anew, so their last bits may differ from a release's."""
    xr.testing.assert_allclose(today, released, rtol=1e-9, atol=0)


def format_of(store):
    (version,) = {
        json.loads((store / name).read_text())["format_version"]
        for name in (".zattrs", "ledger/manifest.json")
    }
    return version


def test_stores_of_format_1_open_whole_and_unchanged(format_1):
    before = contents(format_1)
    stores = list(format_1.iterdir())
    assert len(stores) == 9
    for store in stores:
        stored = xr.open_zarr(store, chunks=None).load()
        loaded = dsr.load(store)
        assert_same_to_rounding(loaded[list(stored)], stored)
        assert loaded.attrs["format_version"] == 1
    assert contents(format_1) == before


@pytest.mark.parametrize(("folder", "name"), [(k, name) for k in EXAMPLES for name in EXAMPLES[k]])
def test_later_stores_open_whole_and_hold_what_their_calls_give(request, folder, name):
    store = request.getfixturevalue(folder) / f"{name}.zarr"
    function, arguments = EXAMPLES[folder][name]
    stored = xr.open_zarr(store, chunks=None).load()
    assert_same_to_rounding(dsr.load(store)[list(stored)], stored)
    xr.testing.assert_allclose(function(**arguments)[list(stored)], stored, rtol=1e-9)


def test_a_finished_call_leaves_format_1_as_it_is(format_1):
    before = contents(format_1)
    assert (dsr.sweep(**SWEEP, store=format_1 / "sweep.zarr").status == "ok").all()
    assert contents(format_1) == before


@pytest.mark.parametrize(
    ("name", "function", "arguments"),
    [
        ("pending", dsr.sweep, PENDING),
        ("sweep", dsr.sweep, SWEEP | dict(p_r=0.05, N_r=1, n=1_600_000)),
        ("sweep", dsr.sweep, SWEEP | dict(p_r=[0.05, 0.1], N_r=1)),
        ("solve", dsr.solve, dict(p_r=[0.1, 0.2], N_r=[2, 3], x_T=3, protocol=run_away)),
        ("search", dsr.optimize, dict(N_r=2, x_T=3, rtol=0.03)),
        ("optimum", dsr.optimize, dict(N_r=[2, 4], x_T=3, method="exact")),
    ],
)
def test_stores_of_format_1_are_continued_in_todays_format(format_1, name, function, arguments):
    store = format_1 / f"{name}.zarr"
    old = list(xr.open_zarr(store))
    continued = function(**arguments, store=store)
    xr.testing.assert_allclose(continued[old], function(**arguments)[old], rtol=1e-12)
    assert format_of(store) == 4
    assert_same_bits(xr.open_zarr(store), dsr.load(store))


@pytest.mark.parametrize(
    ("name", "more"),
    [("line", dict(n=310_000)), ("walls", dict(p_r=[0.2, 0.3])), ("search", dict(rtol=0.05))],
)
def test_stores_of_format_2_are_continued_in_todays_format(format_2, name, more):
    store, (function, arguments) = format_2 / f"{name}.zarr", FORMAT_2[name]
    continued = function(**arguments | more, store=store)
    xr.testing.assert_allclose(continued, function(**arguments | more), rtol=1e-12)
    assert format_of(store) == 4
    assert_same_bits(xr.open_zarr(store), dsr.load(store))


def test_the_two_formats_merge(format_1, store):
    new = dsr.sweep(**SWEEP | dict(n=1000, seed=99), store=store)
    pooled = dsr.merge([format_1 / "sweep.zarr", store], store=format_1 / "both.zarr")
    assert (pooled.n.sel(p_r=new.p_r) == 1_501_000).all()
    assert format_of(format_1 / "both.zarr") == 4


def test_records_are_converted_by_name():
    old = np.ones(3, [("a", "<i4"), ("gone", "?"), ("in", [("m", "<f8", (2, 2))], (2,))])
    old["in"]["m"] = [[1, 2], [3, 4]]
    record = np.dtype([("in", [("x", "u1"), ("m", "<f8", (3, 4))], (3,)), ("a", "<i8")])
    assert layout.as_dtype(json.loads(json.dumps(layout.describe(record)))) == record
    new, expected = np.zeros(3, record), np.zeros(3, record)
    expected["a"], expected["in"]["m"][:, :2, :2, :2] = 1, [[1, 2], [3, 4]]
    layout.copy_by_name(old, new)
    assert new.tobytes() == expected.tobytes()


@pytest.mark.parametrize("new_variable", [False, True])
def test_a_release_with_larger_records_survives_a_kill_as_it_upgrades(
    format_1, tmp_path, monkeypatch, new_variable
):
    store = shutil.copytree(format_1 / "sweep.zarr", tmp_path / "disk/run.zarr")
    old = xr.open_zarr(store, chunks=None).load()
    record, moments = records.RunKind.record, columns._moments
    monkeypatch.setattr(
        records.RunKind, "record", lambda *args: np.dtype([("later", "<f8"), *record(*args).descr])
    )
    if new_variable:
        monkeypatch.setitem(variables.VARIABLES, "later", variables.VARIABLES["mfpt"])
        monkeypatch.setattr(
            columns,
            "_moments",
            lambda *a: moments(*a) | {"later": a[2]} if len(a) == 3 else moments(*a),
        )
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(files, "exchange", lambda *_: False)
    call, copies, rename = SWEEP | dict(p_r=0.05, N_r=1, n=1_510_000), [], os.rename

    def copy_the_disk(*paths):
        copies.append(shutil.copytree(store.parent, tmp_path / str(len(copies))))
        rename(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", copy_the_disk)
        topped_up = dsr.sweep(**call, store=store)
    assert len(copies) >= 3 and ("later" in xr.open_zarr(store)) == new_variable
    for folder in copies:
        untouched = dsr.load(folder / store.name)[list(old)].sel(N_r=3)
        assert_same_to_rounding(untouched, old.sel(N_r=3))
        assert_same_bits(dsr.sweep(**call, store=folder / store.name), topped_up)
        assert_same_bits(xr.open_zarr(folder / store.name), dsr.load(store))
