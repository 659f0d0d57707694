"""A cell's bits depend on the seed, the cell and the sampling arguments alone."""

import os
import random
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from dask.local import get_sync

import dsr_dask as dsr
from dsr_dask._execution.threads import Threads
from tests.helpers import assert_same_bits, run_away, run_python

GRID = dict(p_r=[0.02, 0.3], N_r=[1, 3], x_T=[-2, 4], beta=(0, 0.5, 2.5), p=0.52)


def results(**where):
    return [
        dsr.sweep(**GRID, n=300_001, **where),
        dsr.sweep(**GRID, rtol=0.004, protocol=["window", run_away], **where),
        dsr.solve(**GRID, **where),
        dsr.optimize(N_r=[1, 3], x_T=2, rtol=0.03, **where),
        dsr.sample(p_r=0.1, N_r=2, x_T=3, **where),
        dsr.stationary(p_r=0.3, N_r=2, method="simulate", n=9000, t=100, **where),
    ]


@pytest.fixture(scope="module")
def expected():
    return results()


def assert_all_same(found, expected):
    for a, b in zip(found, expected, strict=True):
        assert_same_bits(a, b)


@pytest.mark.parametrize("config", [{"scheduler": "synchronous"}, {"num_workers": 5}])
def test_on_local_schedulers(expected, config):
    with dask.config.set(config):
        assert_all_same(results(), expected)


def test_on_worker_processes(expected, client):
    assert_all_same(results(client=client), expected)


def test_the_current_client_runs_named_tasks(client):
    with client.as_current():
        dsr.sweep(p_r=0.1, N_r=1, x_T=1, protocol="periodic")
    assert {"dsr-plan", "dsr-sweep"} <= set(client.cluster.scheduler.task_prefixes)


def test_with_tiny_tasks_that_finish_out_of_order(expected, monkeypatch):
    delays, calls = random.Random(0), []

    def erratic(graph, keys, **_):
        calls.append(keys)
        time.sleep(delays.random() * 0.004)
        return get_sync(graph, keys, callbacks=[])

    monkeypatch.setattr(Threads, "task_seconds", 1e-3)
    with dask.config.set(scheduler=erratic, num_workers=6):
        assert_all_same(results(), expected)
    assert len(calls) > 100


def test_whatever_the_rest_of_the_grid(expected):
    part = {"p_r": [0.3], "N_r": [3], "x_T": [4], "beta": [2.5]}
    assert_same_bits(dsr.sweep(**GRID | part, n=300_001), expected[0].sel(part))
    assert_same_bits(dsr.solve(**GRID | part), expected[2].sel(part))


FINGERPRINT = """
import hashlib, dsr_dask as dsr
grid = dict(p_r=[0.02, 0.3], N_r=[1, 3], x_T=4, beta=(0, 0.3, 2.5), p=0.52)
real = dict(jumps=["gaussian", "exponential", "stable"], mu=1.3, clock="continuous", n=2000)
for options in dict(n=1_500_000), dict(rtol=0.01, protocol="window"), real:
    ds = dsr.sweep(**grid, **options)
    print(hashlib.sha256(b"".join(ds[name].values.tobytes() for name in ds)).hexdigest())
"""


@pytest.mark.slow
def test_on_a_generic_cpu_with_a_damaged_cache(tmp_path):
    generic = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    native = run_python(FINGERPRINT)
    assert run_python(FINGERPRINT, env=generic) == native
    (cached,) = Path(tmp_path).rglob("merge_moments*.nbc")
    cached.write_bytes(cached.read_bytes()[:500].ljust(cached.stat().st_size, b"\0"))
    assert run_python(FINGERPRINT, env=generic) == native


def test_seeds_and_cells_have_independent_streams():
    cell = dict(p_r=0.1, N_r=1, x_T=3, n=100_000)
    variants = [{}, {"seed": 1}, {"p_r": 0.100001}, {"protocol": "periodic"}, {"x_T": -3}]
    times = np.array([dsr.sample(**cell | change).fpt for change in variants])
    assert np.abs(np.corrcoef(times) - np.eye(len(times))).max() < 4 / np.sqrt(100_000)


def test_a_released_store_holds_the_numbers_that_this_version_makes(format_1):
    """Otherwise a resumed store would differ from a clean run by more than rounding."""
    stored = xr.open_zarr(format_1 / "sweep.zarr").sel(p_r=[0.05, 0.4])
    fresh = dsr.sweep(p_r=[0.05, 0.4], N_r=[1, 3], x_T=3, n=1_500_000, seed=5, beta=(0, 1.5))
    xr.testing.assert_allclose(fresh[list(stored)], stored, rtol=1e-9, atol=0)
