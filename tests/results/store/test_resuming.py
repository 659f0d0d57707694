"""A store is resumed, topped up, extended and merged, with the numbers of a clean run."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import dsr_dask as dsr
from dsr_dask._execution import job
from dsr_dask._jobs import sweeping
from dsr_dask._optimum.reweighting.job import SearchJob
from dsr_dask._results.store import files, zarr_bytes
from dsr_dask._simulation import batch_sizes
from tests.helpers import assert_same_bits, contents, not_ok_expected, run_away, run_python

GRID = dict(p_r=[0.05, 0.2], N_r=[1, 3], x_T=[3])


@pytest.fixture
def work(monkeypatch):
    """The results of all pieces that run."""
    results, attempt = [], job._attempt
    monkeypatch.setattr(
        job, "_attempt", lambda *call: results.append(attempt(*call)) or results[-1]
    )
    return results


def trajectories_in(work):
    return sum(result.n.sum() for result in work if hasattr(result, "n"))


@not_ok_expected
def test_plain_xarray_opens_it_without_warnings_or_this_package(store):
    ds = dsr.sweep(p_r=[0, 0.1], N_r=1, x_T=[0, 2], n=100, seed=3, store=store)
    run_python(f"""
import sys, warnings, xarray as xr
warnings.simplefilter("error")
for consolidated in (None, False):
    assert xr.open_zarr({str(store)!r}, consolidated=consolidated).load().steps.dtype == "int64"
assert "dsr_dask" not in sys.modules
""")
    xr.testing.assert_identical(xr.open_zarr(store).load(), ds)
    assert (ds.attrs["format_version"], ds.attrs["package_version"], ds.attrs["engine"]) == (
        4,
        dsr.__version__,
        "simulate",
    )
    assert json.loads(ds.attrs["arguments"]) == dict(
        n=100, rtol=None, max_steps=10**10, seed=3, beta=[0, 1, 2], p=0.5, protocol="dynamic"
    )
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_store_of_many_blocks_has_few_files(store, monkeypatch):
    monkeypatch.setattr(zarr_bytes, "_SMALL_BLOCK_BYTES", 1)
    ds = dsr.sweep(
        p_r=np.linspace(0.05, 0.2, 11),
        N_r=range(1, 6),
        x_T=range(1, 4),
        p=[0.5, 0.6],
        n=20,
        store=store,
    )
    assert 100 < len(contents(store)) < 700
    xr.testing.assert_identical(xr.open_zarr(store).load(), ds)


@pytest.mark.parametrize(
    "call",
    [
        lambda store: dsr.sweep(**GRID, store=store),
        lambda store: dsr.sweep(**GRID, rtol=0.01, store=store),
        lambda store: dsr.solve(**GRID, store=store),
        lambda store: dsr.optimize(N_r=[1, 6], x_T=2, store=store),
        lambda store: dsr.optimize(N_r=1, x_T=2, method="exact", store=store),
    ],
)
def test_a_finished_call_does_no_work_and_writes_nothing(call, store, work):
    first, before = call(store), contents(store)
    work.clear()
    xr.testing.assert_identical(call(store), first)
    assert not work and contents(store) == before


def test_an_extension_computes_only_the_new_cells(store, work):
    larger = dict(p_r=[0.01, 0.05, 0.1, 0.2], N_r=[1, 2, 3], x_T=[-1, 3])
    dsr.sweep(**GRID, store=store)
    (store / "notes.txt").write_text("mine")
    work.clear()
    extended = dsr.sweep(**larger, store=store)
    assert trajectories_in(work) == (24 - 4) * 10_000
    assert (store / "notes.txt").read_text() == "mine"
    xr.testing.assert_identical(extended, dsr.sweep(**larger))
    xr.testing.assert_identical(xr.open_zarr(store).load(), extended)


def test_cells_that_no_call_asked_for_are_pending(store):
    dsr.solve(**GRID, store=store)
    assert dsr.solve(p_r=0.5, N_r=1, x_T=3, store=store).status.values.tolist() == [[["ok"]]]
    corner = xr.open_zarr(store).sel(p_r=0.5, N_r=3).load()
    assert corner.status.item() == "pending" and corner.mfpt.isnull().all()


def test_a_store_without_atomic_exchange_extends_too(store, monkeypatch):
    monkeypatch.setattr(files, "exchange", lambda *_: False)
    dsr.solve(**GRID, store=store)
    assert_same_bits(dsr.solve(**GRID | {"x_T": [3, 4]}, store=store), xr.open_zarr(store))
    assert [path.name for path in store.parent.iterdir()] == [store.name]


@not_ok_expected
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"n": 1500}, {"n": 1700}),
        ({"n": 100_001}, {"n": 250_000}),
        ({"rtol": 0.01}, {"rtol": 0.004}),
        ({"n": 500}, {"rtol": 0.01}),
        ({"n": 50_000, "max_steps": 10**6}, {"n": 50_000}),
    ],
)
def test_a_top_up_equals_a_clean_run(first, second, store, work):
    had = dsr.sweep(**GRID, **first, store=store).n.sum()
    work.clear()
    topped_up = dsr.sweep(**GRID, **second, store=store)
    assert trajectories_in(work) <= topped_up.n.sum() - had + max(0.25 * had, 4 * 1024)
    xr.testing.assert_identical(topped_up, dsr.sweep(**GRID, **second))
    assert_same_bits(xr.open_zarr(store), topped_up)


@not_ok_expected
def test_a_search_tops_up_and_extends_like_a_clean_run(store):
    dsr.optimize(N_r=[1, 6], x_T=3, rtol=0.01, max_steps=10**5, store=store)
    dsr.optimize(N_r=[1, 6], x_T=3, rtol=0.05, store=store)
    final = dict(N_r=[1, 2, 6], x_T=3, rtol=0.02)
    xr.testing.assert_identical(dsr.optimize(**final, store=store), dsr.optimize(**final))


def stop_a_sweep_short(monkeypatch, batches_short, **arguments):
    """As if interrupted: the last batches never come back, and the cell stays pending."""
    init = sweeping.InOrder.__init__
    with monkeypatch.context() as patch:
        patch.setattr(
            sweeping.InOrder,
            "__init__",
            lambda self, first, stop: init(self, first, stop - batches_short),
        )
        patch.setattr(sweeping.InOrder, "complete", False)
        assert dsr.sweep(**arguments).status.item() == "pending"


def test_an_rtol_sweep_stopped_between_two_checks_resumes_to_the_next(store, monkeypatch):
    monkeypatch.setattr(batch_sizes, "_LARGEST_BATCH_STEPS", 2**17)
    call = dict(p_r=0.1, N_r=3, x_T=5, rtol=0.00137)
    stop_a_sweep_short(monkeypatch, 2, **call, store=store)
    assert_same_bits(dsr.sweep(**call, store=store), dsr.sweep(**call))


def test_a_stopped_top_up_keeps_showing_values(store, monkeypatch):
    cell = dict(p_r=0.1, N_r=3, x_T=5)
    dsr.sweep(**cell, n=100, store=store)
    stop_a_sweep_short(monkeypatch, 1, **cell, n=4096, store=store)
    assert_same_bits(
        xr.open_zarr(store).drop_vars("status"), dsr.sweep(**cell, n=3072).drop_vars("status")
    )


def test_a_stopped_top_up_of_a_search_keeps_its_estimate(store, monkeypatch):
    first = dsr.optimize(N_r=3, x_T=5, rtol=0.1, store=store)
    monkeypatch.setattr(SearchJob, "next_piece", lambda *_: None)
    dsr.optimize(N_r=3, x_T=5, rtol=0.01, store=store)
    assert dsr.load(store).status.item() == "pending"
    assert dsr.load(store).p_r_opt.item() == first.p_r_opt.item()


def test_merge_keeps_the_trajectories_of_an_unfinished_cell(tmp_path, monkeypatch):
    cell = dict(p_r=0.1, N_r=3, x_T=5)
    stop_a_sweep_short(monkeypatch, 1, **cell, n=4096, store=tmp_path / "a")
    dsr.sweep(**cell, n=100, seed=1, store=tmp_path / "b")
    assert dsr.merge([tmp_path / "a", tmp_path / "b"]).n.item() == 3072 + 100


def test_a_single_p_or_protocol_grows_into_a_list(store):
    dsr.sweep(**GRID, protocol=run_away, store=store)
    wider = GRID | {"p": [0.5, 0.6], "protocol": [run_away, "window"]}
    xr.testing.assert_identical(dsr.sweep(**wider, store=store), dsr.sweep(**wider))
    dsr.sweep(**GRID | {"N_r": 5}, protocol="window", store=store)
    assert dsr.compare(store).consistent


def test_a_note_added_with_zarr_is_no_damage_and_is_kept(store):
    dsr.solve(**GRID, store=store)
    zarr.open_group(store, mode="r+").attrs["note"] = "for the referee"
    zarr.consolidate_metadata(store)
    assert (dsr.load(store).status == "ok").all()
    dsr.solve(**GRID | {"x_T": 4}, store=store)
    assert xr.open_zarr(store).attrs["note"] == "for the referee"


@not_ok_expected
def test_a_look_at_partial_cells_leaves_them_as_they_were(store):
    dsr.sweep(**GRID, n=10**6, max_steps=10**6, store=store)
    before = contents(store)
    assert (dsr.sweep(**GRID, n=100, store=store).status == "ok").all()
    assert contents(store) == before


def test_a_smaller_request_shrinks_nothing(store):
    full, before = dsr.sweep(**GRID, store=store), contents(store)
    part = dsr.sweep(p_r=0.2, N_r=3, x_T=3, n=100, max_steps=10**4, store=store)
    assert_same_bits(part, full.sel(p_r=[0.2], N_r=[3]))
    assert contents(store) == before


@pytest.mark.parametrize(
    ("function", "change", "named"),
    [
        (dsr.sweep, {"seed": 1}, "seed is 0, not 1"),
        (dsr.sweep, {"protocol": "window"}, "protocol is 'dynamic', not 'window'"),
        (dsr.sweep, {"p": [0.55, 0.6]}, "p is 0.5"),
        (dsr.sweep, {"beta": [0, 1]}, "beta is"),
        (dsr.solve, {}, "engine is 'simulate'"),
    ],
)
def test_a_call_that_does_not_fit_is_refused_and_overwrite_replaces(function, change, named, store):
    dsr.sweep(**GRID, n=100, store=store)
    before = contents(store.parent)
    with pytest.raises(dsr.StoreError, match=named):
        function(**GRID | change, store=store)
    assert contents(store.parent) == before
    assert_same_bits(function(**GRID | change, store=store, overwrite=True), xr.open_zarr(store))


@pytest.mark.parametrize("overwrite", [False, True])
def test_what_is_not_ours_is_never_replaced(tmp_path, overwrite):
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    (tmp_path / "thesis.tex").write_text("mine")
    before = contents(tmp_path)
    for name in ("theirs.zarr", "thesis.tex"):
        with pytest.raises(dsr.StoreError, match="not a dsr_dask store"):
            dsr.sweep(**GRID, store=tmp_path / name, overwrite=overwrite)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("file", [".zattrs", "ledger/manifest.json"])
def test_a_newer_format_is_refused(store, file):
    dsr.solve(**GRID, store=store)
    (store / file).write_text(
        (store / file).read_text().replace('"format_version": 4', '"format_version": 5')
    )
    for call in (lambda: dsr.solve(**GRID, store=store), lambda: dsr.load(store)):
        with pytest.raises(dsr.StoreError, match="format version 5"):
            call()


def test_merge_pools_the_samples(tmp_path):
    cell = dict(p_r=0.1, N_r=2, x_T=3)
    dsr.sweep(**cell, n=3000, seed=1, store=tmp_path / "a")
    dsr.sweep(**cell | {"N_r": [2, 3]}, n=5000, seed=2, store=tmp_path / "b")
    pooled = dsr.merge([tmp_path / "b", tmp_path / "a"], store=tmp_path / "ab")
    raw = xr.concat(
        [dsr.sample(**cell, n=n, seed=seed) for n, seed in ((3000, 1), (5000, 2))], "trajectory"
    )
    assert pooled.n.values.ravel().tolist() == [8000, 5000]
    assert pooled.mfpt.sel(N_r=2).item() == raw.fpt.sum() / 8000
    np.testing.assert_allclose(
        pooled.cost_std.sel(N_r=2).squeeze(), raw.cost.std("trajectory", ddof=1), 1e-12
    )
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "ab").load(), pooled)
    assert pooled.attrs["seed"] == [1, 2]


def test_merge_refuses_the_same_samples_and_other_problems(tmp_path):
    for name, change in {"a": {}, "b": {"seed": 1}, "c": {"seed": 2, "p": 0.6}}.items():
        dsr.sweep(**GRID, n=100, **change, store=tmp_path / name)
    dsr.merge([tmp_path / "a", tmp_path / "b"], store=tmp_path / "ab")
    before = contents(tmp_path)
    for sources, target, cause in [
        ("a a", "x", "twice"),
        ("ab b", "x", "twice"),
        ("a c", "x", "p is"),
        ("a b", "ab", "exists"),
        ("a b", "a", "one of the sources"),
    ]:
        with pytest.raises(dsr.StoreError, match=cause):
            dsr.merge([tmp_path / name for name in sources.split()], store=tmp_path / target)
    assert contents(tmp_path) == before
