"""Calls run wherever Dask does, or name what is in the way before any work."""

import importlib.util
import os
import re
import sys
from types import SimpleNamespace

import dask
import numba
import pytest
from distributed import Client, LocalCluster, get_client, worker_client

import dsr_dask as dsr
from dsr_dask._compile import jit
from dsr_dask._execution import cores, remote
from dsr_dask._execution.cluster import missing_workers
from dsr_dask._execution.cluster.job_script import cluster_class
from dsr_dask._execution.threads import Threads
from tests.helpers import ROOT, assert_same_bits, run_python

CELL = dict(p_r=0.1, N_r=1, x_T=2)
LOOPBACK = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def two_threads():
    size = dict(n_workers=1, threads_per_worker=2, processes=False)
    # A worker's own client would leave Dask's scheduler setting behind.
    with dask.config.set(scheduler=None), LocalCluster(**size, **LOOPBACK) as cluster:
        yield cluster


@pytest.fixture
def default_client(two_threads):
    with Client(two_threads) as client:
        yield client


def with_the_workers_client(seed):
    with worker_client() as client:
        return dsr.sweep(**CELL, seed=seed, client=client)


@pytest.mark.parametrize(
    "task",
    [
        lambda seed: dsr.sweep(**CELL, seed=seed),
        lambda seed: dsr.sweep(**CELL, seed=seed, client=get_client()),
        with_the_workers_client,
    ],
)
def test_calls_inside_tasks_do_not_wait_for_their_own_threads(default_client, task):
    futures = default_client.map(task, range(4))
    results = [future.result(timeout=200) for future in futures]
    for seed, ds in enumerate(results):
        assert_same_bits(ds, dsr.sweep(**CELL, seed=seed))


def test_calls_go_on_after_clients_are_closed_oldest_first():
    code = f"""
import warnings, dsr_dask as dsr
warnings.simplefilter("ignore")
for client in [dsr.cluster("local", dashboard_port=0) for _ in range(2)]:
    client.close()
print(dsr.solve(**{CELL}).status.item())
"""
    assert run_python(code) == "ok\n"


def test_a_scheduler_without_the_package_is_named(default_client, store, monkeypatch):
    def without_the_package(function):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "dsr_dask", None)
            return function()

    monkeypatch.setattr(default_client, "run_on_scheduler", without_the_package)
    with pytest.raises(RuntimeError, match="scheduler cannot import dsr_dask"):
        dsr.sweep(**CELL, client=default_client, store=store)
    assert not store.exists() or (dsr.load(store).status == "pending").all()


def test_a_late_worker_that_cannot_read_its_tasks_is_named(default_client, monkeypatch):
    def unreadable(pack):
        raise ModuleNotFoundError("No module named 'numba'")

    answers, nthreads = [{}], default_client.nthreads
    monkeypatch.setattr(
        default_client, "nthreads", lambda: answers.pop() if answers else nthreads()
    )
    monkeypatch.setattr(remote, "run_on_worker", unreadable)
    fault = {"late": (dsr.__version__, "No module named 'numba'")}
    monkeypatch.setattr(default_client, "run", lambda *_, **__: fault)
    with pytest.raises(RuntimeError, match=r"worker late cannot import dsr_dask.*numba"):
        dsr.sweep(**CELL, client=default_client)


def test_without_the_compiler_simulations_say_so_and_the_solver_runs():
    code = f"""
import dsr_dask as dsr
print(dsr.solve(**{CELL}).status.item())
for call in (
    lambda: dsr.sweep(**{CELL}),
    lambda: dsr.sample(**{CELL}),
    lambda: dsr.stationary(p_r=0.1, N_r=1, method="simulate"),
    lambda: dsr.optimize(N_r=1, x_T=2, method="simulate"),
):
    try:
        call()
    except RuntimeError as error:
        print(error)
"""
    solved, *refusals = run_python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).splitlines()
    assert solved == "ok" and ["NUMBA_DISABLE_JIT" in line for line in refusals] == [True] * 4


def test_private_names_of_other_packages_are_used_only_where_their_loss_is_tested():
    private = re.compile(r"(?<!self)(?<!dsr_dask)\._(?!replace|asdict|fields)[a-z]\w*")
    ours = {"._cleanup", "._dsr_link_shown"}
    used = {
        name
        for folder in ("_execution", "_figures", "_paper")
        for path in (ROOT / "dsr_dask" / folder).rglob("*.py")
        for name in private.findall(path.read_text())
    }
    assert used - ours == {"._adaptive"}


def test_kernels_compile_without_numbas_private_names(monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("caching", "serialize", "cpu"):
            patch.setitem(sys.modules, f"numba.core.{name}", None)
        spec = importlib.util.spec_from_file_location("bare_jit", jit.__file__)
        spec.loader.exec_module(bare := importlib.util.module_from_spec(spec))
        patch.setattr(numba, "njit", lambda function, **options: (function, options))
        function, options = bare.kernel(lambda x: 1 / x)
    assert options.keys() == {"nogil", "error_model"}
    assert numba.njit(function, **options)(0.0) == float("inf")


@pytest.mark.parametrize("worker", [None, SimpleNamespace(state=SimpleNamespace(tasks={}))])
def test_a_task_runs_on_if_dask_hides_its_state(monkeypatch, worker):
    monkeypatch.setattr(remote, "get_worker", lambda: worker)
    assert remote.run_on_worker(SimpleNamespace(run=lambda abandoned: abandoned())) is False


def test_a_cluster_of_an_unknown_make_loses_only_advice():
    cluster = SimpleNamespace(_adaptive=object(), job_cls=object())
    assert remote._backlog_to_grow(cluster, 1) is None
    assert "check their logs" in missing_workers.why_no_workers(cluster)


def test_adapt_with_several_processes_a_job_is_warned_of():
    options = dict(cores=4, memory="1GB", interface="lo")
    options["scheduler_options"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        cluster_class("slurm")(**options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote.Remote(client)
        cluster.adapt(maximum=0)  # So that no job is ever submitted.
        with pytest.warns(dsr.DsrWarning, match="processes=1"):
            remote.Remote(client)
        remote.Remote(client)


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({"SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "8"}, 1),
        ({"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({"SLURM_CPUS_PER_TASK": "200"}, 64),
        ({"SLURM_CPUS_PER_TASK": "many"}, 64),
        ({"NSLOTS": "2"}, 2),
        ({"NCPUS": "3", "PBS_JOBID": "1.a"}, 3),
        ({"LSB_DJOB_NUMPROC": "4"}, 4),
        ({"OMP_NUM_THREADS": "1"}, 64),
    ],
)
def test_a_batch_job_uses_only_the_cores_that_it_was_granted(monkeypatch, variables, threads):
    monkeypatch.setattr(cores, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", variables)
    assert Threads(None).slots == threads
    with dask.config.set(num_workers=5):
        assert Threads(None).slots == 5


def test_signals_are_handled_where_there_is_no_sighup():
    code = """
import signal
del signal.SIGHUP
from dsr_dask._execution.interrupts import Interrupts, orderly_endings
with orderly_endings(), Interrupts() as held:
    signal.raise_signal(signal.SIGTERM)
print(held.received == signal.SIGTERM)
"""
    assert run_python(code) == "True\n"
