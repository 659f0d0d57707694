"""Failing tasks, lost workers, interrupts and progress."""

import _thread
import contextlib
import importlib
import os
import pty
import signal
import subprocess
import threading
import time

import dask
import pytest
from dask.local import get_sync
from distributed import Client, LocalCluster

import dsr_dask as dsr
from dsr_dask._execution import remote, runner
from dsr_dask._execution.threads import Threads
from dsr_dask._jobs import sweeping
from dsr_dask._simulation.batches import tally_batches
from tests.helpers import COMMAND, assert_same_bits, run_python, wait_until

GRID = dict(p_r=[0.1, 0.2, 0.3], N_r=1, x_T=2)
# Each trajectory of this cell takes minutes.
ENDLESS = dict(p_r=0.95, N_r=1, x_T=8, max_steps=10**18)


def raises_at_one_cell(families, ranges, *args):
    if 0.2 in ranges.family["p_r"]:
        raise MemoryError("no room")
    return tally_batches(families, ranges, *args)


def assert_only_the_middle_cell_failed(store, cause, **where):
    with pytest.warns(dsr.DsrWarning, match=f"1 failed.*{cause}"):
        ds = dsr.sweep(**GRID, store=store, **where)
    assert ds.status.values.ravel().tolist() == ["ok", "failed", "ok"]
    assert ds.mfpt.sel(p_r=0.2).isnull()


def test_a_failing_cell_is_marked_and_tried_again_later(store, monkeypatch):
    monkeypatch.setattr(sweeping, "tally_batches", raises_at_one_cell)
    assert_only_the_middle_cell_failed(store, "no room")
    monkeypatch.undo()
    assert_same_bits(dsr.sweep(**GRID, store=store), dsr.sweep(**GRID))


def test_a_cell_that_kills_its_worker_fails_alone(store, monkeypatch):
    running, lost, both_started = set(), set(), threading.Barrier(2)

    def worker(graph, keys, **_):
        """Two threads, whose tasks are lost together when the bad cell runs on either."""
        key = str(keys)
        running.add(key)
        with contextlib.suppress(threading.BrokenBarrierError):
            both_started.wait(0.2)
        outcome = get_sync(graph, keys, callbacks=[])
        if "Failure(" in repr(outcome):  # How deep the results are nested depends on Dask.
            lost.update(running)
        time.sleep(0.2)
        running.discard(key)
        if key in lost:
            raise OSError("the worker died")
        return outcome

    monkeypatch.setattr(sweeping, "tally_batches", raises_at_one_cell)
    with dask.config.set(scheduler=worker, num_workers=2):
        assert_only_the_middle_cell_failed(store, "worker died")


@pytest.fixture
def interrupt_when():
    def arm(condition):
        threading.Thread(
            target=lambda: wait_until(condition) and _thread.interrupt_main(), daemon=True
        ).start()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arm
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_stops_threads_in_the_middle_of_a_trajectory(monkeypatch, interrupt_when):
    dsr.sweep(**GRID)
    started = threading.Event()
    monkeypatch.setattr(
        sweeping, "tally_batches", lambda *args: started.set() or tally_batches(*args)
    )
    interrupt_when(started.is_set)
    with pytest.raises(KeyboardInterrupt, match="give a store"):
        dsr.sweep(**ENDLESS)
    wait_until(lambda: "dsr_dask" not in [thread.name for thread in threading.enumerate()], 20)


@pytest.mark.usefixtures("interrupt_when")
def test_a_swallowed_interrupt_still_stops_the_command(command, tmp_path):
    (tmp_path / "rule.py").write_text(
        "import contextlib, signal\n"
        "from tests.helpers import run_away\n"
        "with contextlib.suppress(KeyboardInterrupt):\n"
        "    signal.raise_signal(signal.SIGINT)\n"
    )
    rule = f"{tmp_path / 'rule.py'}:run_away"
    status, table, errors = command("sweep", "--p-r=0.1", "--n-r=1", "--x-t=2", "--protocol", rule)
    assert (status, table) == (130, "") and "interrupted" in errors
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_leaves_the_client_usable(client, interrupt_when):
    expected, scheduler = dsr.sweep(**GRID, client=client), client.cluster.scheduler
    interrupt_when(lambda: sum(key.startswith("dsr-sweep") for key in list(scheduler.tasks)) > 4)
    with pytest.raises(KeyboardInterrupt):
        dsr.sweep(**ENDLESS, client=client)
    wait_until(
        lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()),
        30,
    )
    assert_same_bits(dsr.sweep(**GRID, client=client), expected)
    wait_until(lambda: not scheduler.tasks, 30)


@pytest.mark.parametrize("checked_on_arrival", [True, False])
def test_a_worker_of_another_version_does_no_work(client, store, monkeypatch, checked_on_arrival):
    if not checked_on_arrival:
        monkeypatch.setattr(remote.Remote, "_check_code", lambda self, workers: None)

    def become(version):
        for module in ("dsr_dask", "dsr_dask._execution.job"):
            importlib.import_module(module).__version__ = version

    client.run(become, "0.0.1")
    try:
        with pytest.raises(RuntimeError, match=r"version 0\.0\.1"):
            dsr.sweep(**GRID, client=client, store=store)
    finally:
        client.run(become, dsr.__version__)
    assert (dsr.load(store).status == "pending").all()


def test_waiting_for_workers_is_explained_and_ends_when_one_comes(monkeypatch):
    monkeypatch.setattr(remote, "_FIRST_NOTICE_SECONDS", 0)
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        threading.Timer(1.5, cluster.scale, [1]).start()
        with pytest.warns(dsr.DsrWarning, match="No worker is connected"):
            assert_same_bits(dsr.sweep(**GRID, client=client), dsr.sweep(**GRID))


def test_an_adaptive_cluster_is_given_reason_to_grow(interrupt_when):
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    dsr.sweep(**GRID)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=3, interval="100ms", target_duration="30s")
        sizes = []
        deadline = time.monotonic() + 60
        interrupt_when(
            lambda: (
                sizes.append(len(cluster.scheduler.workers))
                or sizes[-1] == 3
                or time.monotonic() > deadline
            )
        )
        with pytest.raises(KeyboardInterrupt):
            dsr.sweep(**GRID, n=10**12, max_steps=10**15, client=client)
    assert sizes[0] == 1 and sizes[-1] == 3


def test_tasks_in_flight_stay_bounded(monkeypatch):
    counts, fill = [], runner._TasksInFlight.fill
    monkeypatch.setattr(
        runner._TasksInFlight, "fill", lambda feed: (fill(feed), counts.append(feed._in_flight))[0]
    )
    monkeypatch.setattr(Threads, "task_seconds", 1e-3)
    with dask.config.set(num_workers=2):
        dsr.sweep(p_r=[0.1, 0.2], N_r=[1, 2], x_T=2, n=3 * 10**6)
    assert len(counts) > 20 and max(counts) == 4


def test_a_plain_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import dsr_dask as dsr\nprint(dsr.sweep(p_r=0.1, N_r=1, x_T=2).status.item())"
    )
    assert (
        run_python("import runpy; runpy.run_path('script.py', run_name='__main__')", cwd=tmp_path)
        == "ok\n"
    )


def test_progress_shows_in_a_terminal_and_not_in_a_log():
    line = [*COMMAND, "sweep", "--p-r", "0.1", "--n-r", "1", "--x-t", "5", "-n", "1e7"]
    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    screen, terminal = pty.openpty()
    subprocess.run(line, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    shown = os.read(screen, 2**16).decode()
    os.close(screen), os.close(terminal)
    assert "sweep" in shown and "%" in shown and "left" in shown
