"""One writer at a time, also where the kernel's locks reach no further than one node."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import dsr_dask as dsr
from dsr_dask._execution.runner import Runner
from dsr_dask._results.store import files, lock
from tests.helpers import assert_same_bits, contents

fcntl = pytest.importorskip("fcntl")
GRID = dict(p_r=[0.1, 0.2], N_r=1, x_T=2)
HOLDER = """
import pathlib, socket, sys
from dsr_dask._results.store import lock
socket.gethostname = lambda: "node7"
lock._HEARTBEAT = 0.01
with lock.Lock(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def local_locks(monkeypatch):
    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, lambda *_: None)


@pytest.fixture
def holder(store):
    line = [sys.executable, "-c", HOLDER, store]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def assert_refused(store, by):
    before = contents(store.parent)
    with pytest.raises(dsr.StoreError, match=f"locked: {by}"):
        dsr.solve(**GRID, store=store)
    assert contents(store.parent) == before


def assert_resumes(store):
    assert (dsr.solve(**GRID, store=store).status == "ok").all()
    assert list(store.parent.iterdir()) == [store]


def test_a_second_thread_is_refused(store, local_locks):
    with lock.Lock(store), ThreadPoolExecutor() as pool:
        pool.submit(assert_refused, store, f"process {os.getpid()}").result()
    assert_resumes(store)


def test_a_process_here_holds_it_while_stopped_and_no_longer_than_it_lives(
    store, local_locks, holder, monkeypatch
):
    monkeypatch.setattr(lock, "_ABANDONED_AFTER", 10**6)
    holder.send_signal(signal.SIGSTOP)
    assert_refused(store, f"process {holder.pid} on node7")
    holder.kill()
    os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # It stays a zombie.
    assert_resumes(store)


def test_a_process_on_another_node_holds_it_while_its_heart_beats(
    store, local_locks, holder, monkeypatch
):
    monkeypatch.setattr(lock, "_machine", lambda: "another")
    assert_refused(store, f"process {holder.pid} on node7")
    holder.kill()
    holder.wait()
    monkeypatch.setattr(lock, "_ABANDONED_AFTER", 0.1)
    assert_resumes(store)


def test_a_colleagues_process_that_is_hidden_is_not_taken_for_dead(
    store, local_locks, holder, monkeypatch
):
    def forbidden(*_):
        raise PermissionError

    started = lock._started
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_started", lambda pid: None if pid == holder.pid else started(pid))
        patch.setattr(os, "kill", forbidden)
        assert_refused(store, f"process {holder.pid} on node7")


def test_the_lock_of_version_0_1_and_ours_keep_each_other_out(store, monkeypatch):
    monkeypatch.setattr(lock, "_TIME_TO_FILL_IN", 0)
    path = files.sibling(store, "lock")
    with lock.Lock(store), path.open("a+") as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    path.write_text("process 1 on node7")
    with path.open("a+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert_refused(store, "process 1 on node7")
    assert_resumes(store)


@contextlib.contextmanager
def during_the_work(action):
    run = Runner.run

    def interfere(*arguments):
        patch.undo()
        action()
        run(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Runner, "run", interfere)
        yield


@pytest.mark.parametrize(
    "first",
    [
        lambda store: dsr.solve(**GRID, store=store),
        lambda store: dsr.first_passage(p_r=0.1, N_r=1, x_T=2, t_max=3, store=store),
    ],
)
def test_a_writer_whose_manifest_was_replaced_stops_before_it_writes(store, first):
    theirs = {}

    def break_in():
        files.sibling(store, "lock").unlink()
        dsr.solve(**GRID | {"x_T": [2, 3]}, store=store)
        theirs.update(contents(store.parent))

    with during_the_work(break_in), pytest.raises(dsr.StoreError, match="another writer"):
        first(store)
    assert contents(store.parent) == theirs


def test_a_writer_whose_lock_was_taken_stops_and_leaves_it(store):
    path = files.sibling(store, "lock")
    with (
        during_the_work(lambda: path.write_text("theirs")),
        pytest.raises(dsr.StoreError, match="another writer"),
    ):
        dsr.solve(**GRID, store=store)
    assert path.read_text() == "theirs" and (dsr.load(store).status == "pending").all()


def test_a_writer_outlives_the_loss_of_its_lock_file_but_not_of_its_store(store):
    with during_the_work(files.sibling(store, "lock").unlink):
        assert_same_bits(dsr.solve(**GRID, store=store), dsr.load(store))
    with during_the_work(lambda: shutil.rmtree(store)), pytest.raises(dsr.StoreError):
        dsr.solve(**GRID | {"x_T": 3}, store=store)
    assert not list(store.parent.iterdir())
