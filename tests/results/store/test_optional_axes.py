"""Stores along the general model's axes, and with rules and costs of a user's own."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from tests.compatibility.test_store_formats import assert_same_to_rounding
from tests.helpers import (
    ROOT,
    assert_same_bits,
    contents,
    not_ok_expected,
    run_away,
    stored_steps,
    wait_until,
)
from tests.own_functions import ageing, capped_fare

CELL = dict(p_r=0.2, N_r=3, x_T=3)
EVERYTHING = dict(
    protocol=["sharp", ageing], N_r=4, x_T=3, x_0=[0, 5], return_time=0.5, cost=capped_fare
)
# One cell of the example sweep of format 1.
OLD_CELL = dict(p_r=0.05, N_r=1, x_T=3, n=1_500_000, seed=5, beta=(0, 1.5))


def fare(beyond):
    """Functions of one name, which differ only far away."""

    def fare(distance, beta):
        return 1 + beta * min(distance, beyond)

    return fare


def test_a_store_is_topped_up_and_extended_to_the_bits_of_a_clean_run(store):
    dsr.sweep(**EVERYTHING | {"x_0": 5}, p_r=0.3, n=1500, store=store)
    call = EVERYTHING | dict(p_r=0.3, reset_time=[0, 2], n=20_000)
    clean = dsr.sweep(**call)
    assert_same_bits(dsr.sweep(**call, store=store), clean)
    assert_same_bits(dsr.load(store), clean)
    assert_same_bits(xr.open_zarr(store), clean)
    assert dsr.compare(store).consistent


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_an_optimum_is_extended_along_the_start_and_the_weight(store, method):
    call = dict(N_r=2, x_T=3, method=method, rtol=0.2)
    dsr.optimize(**call, store=store)
    call |= dict(x_0=[0, 1], cost_weight=[0, 1], rtol=0.15)
    assert_same_bits(dsr.optimize(**call, store=store), clean := dsr.optimize(**call))
    assert_same_bits(dsr.load(store), clean)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"x_0": 1}, "x_0 is 2, not 1"),
        ({"x_0": 2, "reset_time": 1}, "reset_time is 0.0, not 1.0"),
        ({"x_0": 2, "cost": "exponential"}, "cost is 'power', not 'exponential'"),
        ({}, "x_0 is 2, not 0"),
    ],
)
def test_another_model_is_refused_and_the_store_is_left_alone(store, other, cause):
    dsr.solve(**CELL, x_0=2, store=store)
    before = contents(store)
    with pytest.raises(dsr.StoreError, match=cause):
        dsr.solve(**CELL, **other, store=store)
    assert contents(store) == before


def test_a_default_that_is_spelled_out_changes_nothing(store):
    dsr.sweep(**CELL, n=100, store=store)
    before = contents(store)
    dsr.sweep(**CELL, n=100, x_0=0, reset_time=0, cost="power", store=store)
    assert contents(store) == before


def test_a_store_tells_two_costs_of_one_name_apart(tmp_path):
    first, twin, other = (tmp_path / f"{name}.zarr" for name in ("first", "twin", "other"))
    for seed, (path, beyond) in enumerate(((first, 5000), (twin, 5000), (other, 6000))):
        dsr.sweep(**CELL, cost=fare(beyond), n=1000, seed=seed, store=path)
    assert dsr.sweep(**CELL, cost=fare(5000), n=2000, store=first).n == 2000
    with pytest.raises(dsr.StoreError, match="'fare' is a different function of that name"):
        dsr.sweep(**CELL, cost=fare(6000), store=first)
    with pytest.raises(dsr.StoreError, match="'fare' is a different function of that name"):
        dsr.merge([first, other])
    pooled = dsr.merge([first, twin])
    assert pooled.n == 3000 and dsr.compare(pooled).consistent


def test_a_store_tells_two_graded_rules_of_one_name_apart(store):
    dsr.solve(**CELL, protocol=lambda memory, jump, x, N_r: (memory, 0.5), store=store)
    with pytest.raises(dsr.StoreError, match="different rule"):
        dsr.solve(**CELL, protocol=lambda memory, jump, x, N_r: (memory, 0.5001), store=store)


def test_merging_pools_the_trajectories_with_their_delays(tmp_path):
    model, paths = CELL | dict(reset_time=1.5), [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    dsr.sweep(**model, x_0=[1, 5], n=700, seed=0, store=paths[0])
    dsr.sweep(**model, x_0=[-2, 5], n=300, seed=1, store=paths[1])
    pooled = dsr.merge(paths).squeeze()
    assert pooled.n.values.tolist() == [300, 700, 1000]
    samples = (dsr.sample(**model, x_0=5, n=n, seed=seed) for seed, n in enumerate((700, 300)))
    times = np.concatenate([sample.fpt for sample in samples])
    assert pooled.mfpt.sel(x_0=5).item() == pytest.approx(times.mean(), rel=1e-12)
    assert pooled.fpt_std.sel(x_0=5).item() == pytest.approx(times.std(ddof=1), rel=1e-12)


def test_infinite_costs_survive_a_store_and_a_merge(tmp_path):
    paths = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for seed, path in enumerate(paths):
        dsr.sweep(**CELL, cost="exponential", beta=[0.01, 2], n=200, seed=seed, store=path)
    for ds in (xr.open_zarr(paths[0]), dsr.merge(paths)):
        assert np.isinf(ds.cost_mean).values.ravel().tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "function", "call", "axis", "values"),
    [
        ("sweep", dsr.sweep, OLD_CELL, "x_0", [2]),
        ("solve", dsr.solve, dict(p_r=0.1, N_r=2, x_T=3, protocol=run_away), "return_time", [0, 1]),
        ("search", dsr.optimize, dict(N_r=2, x_T=3, rtol=0.1), "x_0", [0, 1]),
        ("optimum", dsr.optimize, dict(N_r=2, x_T=3, method="exact"), "cost_weight", [0, 1]),
    ],
)
def test_stores_of_format_1_extend_along_the_new_axes(format_1, name, function, call, axis, values):
    store, call = format_1 / f"{name}.zarr", call | {axis: values}
    old = xr.open_zarr(store, chunks=None).load()
    kept = [variable for variable in old if not variable.startswith("round_")]
    extended = function(**call, store=store)
    xr.testing.assert_allclose(extended[kept], function(**call)[kept], rtol=1e-12)
    # The errors at an optimum of format 1 left out that of p_r*.
    kept = [variable for variable in kept if name != "search" or not variable.endswith("_se")]
    assert_same_to_rounding(dsr.load(store).sel({axis: 0}, drop=True)[kept], old[kept])


def test_a_store_of_format_1_merges_with_one_that_has_a_new_axis(format_1, store):
    dsr.sweep(**OLD_CELL | dict(n=1000, seed=1), x_0=[0, 2], store=store)
    pooled = dsr.merge([format_1 / "sweep.zarr", store]).sel(p_r=0.05, N_r=1, x_T=3)
    assert pooled.n.values.tolist() == [1_501_000, 1000]


@pytest.mark.slow
def test_a_kill_at_any_write_as_format_1_gains_an_axis(format_1, tmp_path, monkeypatch):
    store = shutil.copytree(format_1 / "search.zarr", tmp_path / "disk/run.zarr")
    call, copies = dict(N_r=2, x_T=3, rtol=0.1, x_0=[0, 1]), []

    def copying(move):
        def copy_the_disk(*paths):
            # Of the many files of a store that is still being staged, one stands for all.
            if ".new/" not in str(paths[1]) or str(paths[1]).endswith("manifest.json"):
                copies.append(shutil.copytree(store.parent, tmp_path / str(len(copies))))
            move(*paths)

        return copy_the_disk

    monkeypatch.setattr(os, "fsync", lambda _: None)
    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, copying(getattr(os, name)))
        whole = dsr.optimize(**call, store=store)
    assert len(copies) >= 2
    for folder in copies[:: -(-len(copies) // 4)]:
        assert_same_bits(dsr.optimize(**call, store=folder / store.name), whole)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_bits_of_a_clean_run(store):
    code = (
        "import sys, dsr_dask; from dsr_dask._execution import runner;"
        "from tests.results.store.test_optional_axes import EVERYTHING;"
        "runner._LATEST_CHECKPOINT = 0.1;"
        "dsr_dask.sweep(**EVERYTHING, p_r=0.3, n=10**7, store=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", code, store], cwd=ROOT) as process:
        try:
            wait_until(lambda: stored_steps(store))
        finally:
            process.kill()
    assert (dsr.load(store).status == "pending").any()
    call = EVERYTHING | dict(p_r=0.3, n=10**7)
    assert_same_bits(dsr.sweep(**call, store=store), dsr.sweep(**call))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "call"),
    [
        (dsr.sweep, dict(p_r=[0.3, 1], n=3000)),
        (dsr.solve, dict(p_r=[0.3, 1])),
        (dsr.optimize, dict(x_0=5, protocol=ageing, cost_weight=[0, 1], rtol=0.3)),
    ],
)
def test_a_cluster_gives_the_bits_of_local_threads(client, store, function, call):
    call = EVERYTHING | call | {"cost": fare(4)}
    assert_same_bits(function(**call, client=client, store=store), function(**call))


@not_ok_expected
def test_an_optimum_of_format_1_extends_along_max_cost(format_1):
    dsr.optimize(N_r=2, x_T=3, method="exact", max_cost=[4, 5], store=format_1 / "optimum.zarr")
    assert dsr.load(format_1 / "optimum.zarr").max_cost.values.tolist() == [4, 5, math.inf]


@not_ok_expected
def test_the_order_of_the_seeds_does_not_decide_a_merge(tmp_path):
    paths = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    dsr.sweep(p_r=0.2, N_r=1, x_T=5, n=100, seed=1, x_0=[1, 2], store=paths[0])
    dsr.sweep(p_r=0.2, N_r=1, x_T=5, n=100, seed=2, store=paths[1])
    assert dsr.merge(paths).x_0.values.tolist() == [0, 1, 2]
