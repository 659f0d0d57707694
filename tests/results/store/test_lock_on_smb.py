"""On SMB a lock is mandatory: a locked file cannot be read through another descriptor."""

import errno
import io
import os
from pathlib import Path

import pytest

import dsr_dask as dsr
from dsr_dask._results.store import files, lock

fcntl = pytest.importorskip("fcntl")
GRID = dict(p_r=[0.1, 0.2], N_r=1, x_T=2)


class SmbReader(io.FileIO):
    def read(self, size=-1):
        with open(self.name, "rb") as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES)) from None
        return super().read(size)


@pytest.fixture(autouse=True)
def smb(monkeypatch):
    usual = Path.open

    def opened(path, mode="r", *arguments, **keywords):
        return SmbReader(path) if mode == "rb" else usual(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", opened)


def test_a_store_is_written_and_extended(store):
    dsr.solve(**GRID, store=store)
    dsr.solve(**GRID | {"x_T": 3}, store=store)
    assert dsr.load(store).status.values.ravel().tolist() == ["ok"] * 4
    assert list(store.parent.iterdir()) == [store]


def test_a_second_writer_is_told_of_the_first(store):
    with lock.Lock(store) as first:
        with pytest.raises(PermissionError):
            files.sibling(store, "lock").read_bytes()
        with pytest.raises(dsr.StoreError, match="locked: another run is writing"):
            dsr.solve(**GRID, store=store)
        assert first.is_held()


def test_a_lock_that_was_taken_over_is_known_to_be_lost(store):
    with lock.Lock(store) as first:
        files.sibling(store, "lock").unlink()
        with lock.Lock(store) as second:
            assert not first.is_held()
            assert second.is_held()
