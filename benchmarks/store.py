"""What checkpoints cost, and how a million-cell store opens."""

import tempfile
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

import dsr_dask as dsr
from benchmarks.common import report, timed
from dsr_dask._results.store.checkpoints import Checkpoints


def checkpoint_share(store, **work):
    spent, save = [], Checkpoints.save
    with mock.patch.object(
        Checkpoints, "save", lambda self: spent.append(timed(lambda: save(self))[0])
    ):
        total, _ = timed(lambda: dsr.sweep(**work, store=store, progress=False))
    return sum(spent) / total, total


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    dsr.sweep(p_r=0.1, N_r=1, x_T=1, progress=False)
    axes = dict(N_r=range(1, 11), x_T=range(1, 11))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for what, work in {
            "16 long cells": dict(p_r=[0.02, 0.05, 0.1, 0.2], N_r=range(1, 5), x_T=5, n=40_000_000),
            "100,000 cells of n = 100": dict(p_r=np.geomspace(0.01, 0.2, 1000), **axes, n=100),
        }.items():
            share, total = checkpoint_share(folder / what, **work)
            report(f"checkpoints: {what}", f"{share:.1%} of {total:.0f} s", "< 5%", share < 0.05)
        files = sum(path.is_file() for path in (folder / what).rglob("*"))
        report("files in the 100,000-cell store", str(files))

        store = folder / "million.zarr"
        p_r = np.geomspace(0.001, 0.2, 10_000)
        dsr.solve(p_r=p_r, **axes, store=store, progress=False)
        xr.open_zarr(store).mfpt[0].load()
        opening, _ = timed(lambda: xr.open_zarr(store))
        report("1,000,000 cells: open_zarr", f"{opening * 1e3:.0f} ms")
        whole = peak_bytes(lambda: xr.open_zarr(store).load())
        part = peak_bytes(lambda: xr.open_zarr(store).mfpt.sel(N_r=3, x_T=5).load())
        report("  memory for one curve / for all of it", f"{part / 1e6:.1f} / {whole / 1e6:.0f} MB")
