"""Group folders, read-only stores, other systems' calls, and odd paths."""

import contextlib
import ctypes
import errno
import os
import stat
import sys
import tempfile
import types
from pathlib import Path

import pytest

import dsr_dask as dsr
from dsr_dask._execution.runner import Runner
from dsr_dask._results.store import files, lock
from tests.helpers import assert_same_bits, contents

GRID = dict(p_r=[0.1, 0.2], N_r=1, x_T=2, n=100)
ANN, BOB, GROUP = 61001, 61002, 61000
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as two users")


@pytest.fixture
def shared(tmp_path):
    """A store's path in a group's folder, which is outside pytest's private one."""
    # The other users may be unable to read the modules that a first call imports.
    for x_T in (1, 2):
        dsr.sweep(**GRID | {"x_T": x_T}, store=tmp_path / "first.zarr")
    with tempfile.TemporaryDirectory() as folder:
        if os.geteuid() == 0:
            os.chown(folder, ANN, GROUP)
        os.chmod(folder, 0o2775)
        yield Path(folder) / "run.zarr"


@contextlib.contextmanager
def acting_as(user, umask=0o022):
    if os.geteuid() != 0:
        yield
        return
    previous, group = os.umask(umask), os.getegid()
    os.setegid(GROUP)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
        os.umask(previous)


@needs_root
@pytest.mark.parametrize("umask", [0o022, 0o077])
def test_colleagues_take_turns_whatever_their_umasks(shared, umask):
    turns = [{}, {"x_T": [1, 2]}, {"x_T": [1, 2], "n": 200}, {"n": 300}, {"x_T": 3}]
    for turn, change in enumerate(turns):
        with acting_as(BOB, umask) if turn % 2 else acting_as(ANN, 0o002):
            found = dsr.sweep(**GRID | change, store=shared)
        assert_same_bits(found, dsr.sweep(**GRID | change))
        assert list(shared.parent.iterdir()) == [shared]


@needs_root
def test_what_a_killed_colleague_left_is_not_in_the_way(shared, monkeypatch):
    monkeypatch.setattr(lock, "_TIME_TO_FILL_IN", 0)
    with acting_as(ANN, 0o002):
        dsr.sweep(**GRID, store=shared)
    with acting_as(BOB):
        for role in ("new", "old"):
            (files.sibling(shared, role) / "n").mkdir(parents=True)
        for path in (files.sibling(shared, "lock"), shared / "ledger/manifest.json.partial"):
            path.write_text("process 1 on node7")
    with acting_as(ANN, 0o002):
        with pytest.warns(dsr.DsrWarning, match=r"\.new is no longer needed"):
            assert (dsr.sweep(**GRID | {"n": 200}, store=shared).n == 200).all()
        assert (dsr.sweep(**GRID | {"x_T": 3}, store=shared).status == "ok").all()


@needs_root
def test_a_store_with_a_colleagues_closed_folders_is_continued(shared):
    with acting_as(BOB):
        dsr.sweep(**GRID, store=shared)
    with acting_as(ANN), pytest.raises(dsr.StoreError, match=r"read-only for you.*chmod"):
        dsr.sweep(**GRID | {"n": 200}, store=shared)
    shared.chmod(0o2775)
    with acting_as(ANN), pytest.warns(dsr.DsrWarning, match="could not be removed"):
        dsr.sweep(**GRID | {"n": 200}, store=shared)
    with acting_as(BOB):
        assert (dsr.sweep(**GRID | {"n": 300}, store=shared).n == 300).all()
    assert list(shared.parent.iterdir()) == [shared]


@needs_root
def test_a_lock_file_that_cannot_be_judged_is_named(shared):
    with acting_as(BOB, 0o077):
        files.sibling(shared, "lock").touch()
    with acting_as(ANN), pytest.raises(dsr.StoreError, match=r"another user's.*\.run\.zarr\.lock"):
        dsr.sweep(**GRID, store=shared)


@pytest.mark.parametrize("closed", ["store", "folder", "both"])
def test_a_read_only_store_answers_a_finished_call_and_refuses_work(shared, closed, monkeypatch):
    with acting_as(ANN):
        first = dsr.sweep(**GRID, store=shared)
    paths = [shared, *shared.rglob("*")] * (closed != "folder")
    for path in paths + [shared.parent] * (closed != "store"):
        path.chmod(0o555)
    before = contents(shared.parent)
    monkeypatch.setattr(Runner, "_drive", lambda *_: pytest.fail("work was begun"))
    with acting_as(ANN):
        assert_same_bits(dsr.sweep(**GRID, store=shared), first)
        for change in ({"n": 200}, {"x_T": 3}, {"overwrite": True}):
            with pytest.raises(dsr.StoreError, match="cannot be written"):
                dsr.sweep(**GRID | change, store=shared)
        with pytest.raises(dsr.StoreError, match="seed is 0, not 1"):
            dsr.sweep(**GRID, seed=1, store=shared)
    assert contents(shared.parent) == before


def test_stores_work_without_the_calls_that_windows_lacks(store, monkeypatch):
    expected, open_file, library = dsr.sweep(**GRID | {"x_T": [2, 3]}), os.open, ctypes.CDLL

    def open_no_folder(path, flags, *rest, **options):
        if flags == os.O_RDONLY and os.path.isdir(path):
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_file(path, flags, *rest, **options)

    for module in ("fcntl", "pwd", "grp", "resource"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("chown", "fchmod", "getuid", "geteuid", "lockf", "kill", "O_DIRECTORY", "uname"):
        monkeypatch.delattr(os, name)
    monkeypatch.setattr(os, "open", open_no_folder)
    monkeypatch.setattr(os, "supports_effective_ids", set())
    monkeypatch.setattr("shutil._use_fd_functions", False, raising=False)
    monkeypatch.setattr(ctypes, "CDLL", lambda name, **options: library(name + "", **options))
    monkeypatch.setattr(lock, "_machine", lambda: None)
    dsr.sweep(**GRID | {"n": 50}, store=store)
    with lock.Lock(store), pytest.raises(dsr.StoreError, match="locked"):
        dsr.sweep(**GRID, store=store)
    dsr.sweep(**GRID | {"x_T": [2, 3]}, store=store)
    assert_same_bits(dsr.load(store), expected)
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("supported", [True, False])
def test_macos_flushes_the_drive_where_it_can(tmp_path, monkeypatch, supported):
    calls = []

    def control(_, command):
        calls.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "")

    macos = types.SimpleNamespace(F_FULLFSYNC="full", fcntl=control)
    monkeypatch.setitem(sys.modules, "fcntl", macos)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    files.write_file(tmp_path / "a", b"")
    files.sync_folder(tmp_path)
    assert calls == (["full"] if supported else ["full", "plain"]) * 2


def test_a_folder_sync_may_be_unsupported_but_may_not_fail(store, monkeypatch):
    def sync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", sync)
    number = errno.EINVAL
    first = dsr.sweep(**GRID, store=store)
    number = errno.EIO
    for change in ({"n": 200}, {"x_T": 3}):
        with pytest.raises(dsr.StoreError, match=os.strerror(errno.EIO)):
            dsr.sweep(**GRID | change, store=store)
        assert_same_bits(dsr.load(store), first)


@pytest.mark.parametrize("url", ["s3://bucket/x", "gs://b", "simplecache::s3://b/x", "me@hpc:/x"])
def test_a_url_makes_no_local_folder(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (url, Path(url), tmp_path / url):
        with pytest.raises(dsr.StoreError, match="mounted file system"):
            dsr.sweep(**GRID, store=path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a::b.zarr", "a::/b", "12:30/r[1]*?.zarr", "notes:/#%20 é"])
def test_odd_names_are_plain_paths(name, tmp_path):
    (tmp_path / "notes:").mkdir()
    ds = dsr.sample(p_r=0.1, N_r=1, x_T=2, n=10, store=tmp_path / name)
    assert_same_bits(dsr.load(tmp_path / name), ds)


@pytest.mark.parametrize("name", ["out.csv", "out.NC", "out.xlsx"])
def test_a_new_store_named_like_another_format_warns_once(name, tmp_path):
    with pytest.warns(dsr.DsrWarning, match="will be a Zarr folder"):
        dsr.sweep(**GRID, store=tmp_path / name)
    dsr.sweep(**GRID, store=tmp_path / name)
    dsr.sweep(**GRID, store=tmp_path / "p0.5")
