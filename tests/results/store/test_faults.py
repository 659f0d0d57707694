"""A fault at each write, real kills, and damage."""

import errno
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._execution import runner
from dsr_dask._results.store import files, zarr_bytes
from tests.helpers import COMMAND, assert_same_bits, contents, stored_steps, wait_until

SMALL = dict(p_r=[0.1, 0.3], N_r=1, x_T=2, n=1500, beta=1)
CALLS = {
    "creation": (None, SMALL),
    "top-up": (SMALL, SMALL | {"n": 3000}),
    "extension": (SMALL, SMALL | {"p_r": [0.05, 0.1, 0.3]}),
    "extension by two renames": (SMALL, SMALL | {"x_T": [1, 2]}),
}


@pytest.fixture(params=CALLS)
def scenario(request, tmp_path, monkeypatch):
    """A store as an earlier call left it, the next call, and each call's clean result."""
    monkeypatch.setattr(zarr_bytes, "_MOST_BLOCKS", 2)
    monkeypatch.setattr(zarr_bytes, "_SMALL_BLOCK_BYTES", 1)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if "renames" in request.param:
        monkeypatch.setattr(files, "exchange", lambda *_: False)
    earlier, call = CALLS[request.param]
    store = tmp_path / "start" / "run.zarr"
    store.parent.mkdir()
    clean = [dsr.sweep(**earlier, store=store)] if earlier else []
    return store, call, [*clean, dsr.sweep(**call)]


def at_each_write(patch, action):
    for module, name in ((os, "replace"), (os, "rename"), (files, "exchange")):
        original = getattr(module, name)
        patch.setattr(
            module, name, lambda *args, original=original: action(*args) or original(*args)
        )


def assert_ok_cells_are_whole(ds, clean):
    assert set(ds.status.values.ravel()) <= {"ok", "pending"}
    for index in np.argwhere(ds.status.values == "ok"):
        cell = ds.isel(dict(zip(ds.status.dims, index, strict=True)))
        where = {dim: cell[dim].item() for dim in ds.status.dims}
        assert any(
            cell.equals(c.sel(where)) for c in clean if all(v in c[d] for d, v in where.items())
        )


def assert_recovers(store, call, clean):
    if store.exists():
        assert_ok_cells_are_whole(xr.open_zarr(store, chunks=None).load(), clean)
    if len(clean) > 1:
        assert dsr.load(store).n.sum() >= clean[0].n.sum()
    assert_same_bits(dsr.sweep(**call, store=store), clean[-1])
    assert_same_bits(xr.open_zarr(store, chunks=None), clean[-1])
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_kill_at_each_write(scenario, tmp_path):
    """A copy of the disk, taken as a write is about to land, is what kill -9 would leave."""
    store, call, clean = scenario
    copies = []

    def copy_the_disk(*paths):
        # Of the many files of a store that is still being staged, one stands for all.
        if ".new/" not in str(paths[1]) or str(paths[1]).endswith("manifest.json"):
            copies.append(shutil.copytree(store.parent, tmp_path / str(len(copies))))

    with pytest.MonkeyPatch.context() as patch:
        at_each_write(patch, copy_the_disk)
        dsr.sweep(**call, store=store)
    assert len(copies) > 15
    for folder in copies:
        assert_recovers(folder / store.name, call, clean)


@pytest.mark.slow
def test_a_full_disk_at_each_write(scenario, tmp_path):
    start, call, clean = scenario
    for allowed in range(1000):
        store, writes = shutil.copytree(start.parent, tmp_path / str(allowed)) / start.name, []

        def fill_up(*paths, writes=writes, allowed=allowed):
            if ".new/" not in str(paths[1]) or str(paths[1]).endswith("/0.0.0"):
                writes.append(paths)
            if len(writes) > allowed and str(paths[0]).endswith(files.PARTIAL):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with pytest.MonkeyPatch.context() as patch:
            at_each_write(patch, fill_up)
            try:
                dsr.sweep(**call, store=store)
                break
            except dsr.StoreError as error:
                assert "No space left" in str(error)
        assert_recovers(store, call, clean)
    assert 15 < allowed < 999


@pytest.mark.parametrize(
    "damage", [os.unlink, lambda path: path.write_bytes(path.read_bytes()[:-3] + b"bad")]
)
def test_damage_is_named_and_never_read_as_zeros(store, damage):
    ds = dsr.sweep(**SMALL, store=store)
    damage(store / "n/0.0.0")
    with pytest.raises(dsr.StoreError, match=r"n/0\.0\.0"):
        dsr.load(store)
    with pytest.warns(dsr.DsrWarning, match=r"n/0\.0\.0"):
        dsr.sweep(**SMALL, store=store)
    assert_same_bits(xr.open_zarr(store), ds)
    for path in (next((store / "ledger").glob("0-*")), store / "ledger/manifest.json"):
        damage(path)
        before = contents(store)
        with pytest.raises(dsr.StoreError, match=path.name):
            dsr.sweep(**SMALL, store=store)
        assert contents(store) == before


def test_a_long_cell_is_checkpointed_on_the_way(store, monkeypatch):
    monkeypatch.setattr(runner, "_LATEST_CHECKPOINT", 0)
    seen, write = [], files.write_file

    def watch(path, content):
        write(path, content)
        if path == store / "ledger/manifest.json":
            seen.append(stored_steps(store))

    monkeypatch.setattr(files, "write_file", watch)
    dsr.sweep(p_r=0.1, N_r=1, x_T=5, n=2 * 10**7, store=store)
    assert len(set(seen)) > 4


LONG = {
    "sweep": (
        "--p-r 0.1,0.2 --n-r 1 --x-t 5 -n 5e7 --max-steps 1e11",
        dict(p_r=[0.1, 0.2], N_r=1, x_T=5, n=5 * 10**7, max_steps=10**11),
    ),
    "optimize": ("--n-r 3 --x-t 5 --rtol 0.0017", dict(N_r=3, x_T=5, rtol=0.0017)),
}


@pytest.mark.slow
@pytest.mark.parametrize("function", LONG)
def test_real_signals_lose_nothing_that_was_saved(function, store, command):
    flags, arguments = LONG[function]
    code = (
        "import dask_jobqueue;"  # It installs a SIGINT handler of its own.
        "from dsr_dask._execution import runner; runner._LATEST_CHECKPOINT = 0.1;"
        "from dsr_dask._cli.main import main; raise SystemExit(main())"
    )
    for number, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)):
        line = [
            COMMAND[0],
            "-c",
            code,
            function,
            *flags.split(),
            "--workers",
            "1",
            "--store",
            store,
        ]
        had = stored_steps(store)
        with subprocess.Popen(
            line,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as run:
            try:
                saved = wait_until(lambda had=had: (steps := stored_steps(store)) > had and steps)
                assert "pending" in command("show", store)[1]
                run.send_signal(number)
                errors = run.communicate(timeout=60)[1]
            finally:
                run.kill()
        assert run.returncode == status
        assert number == signal.SIGKILL or ("to resume" in errors and "Traceback" not in errors)
        assert stored_steps(store) >= saved
    call = getattr(dsr, function)
    xr.testing.assert_identical(call(**arguments, store=store), call(**arguments))
