"""A large network or table goes once to each worker, and in no task."""

import gc
import pickle

import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin
from scipy import sparse

import dsr_dask as dsr
from dsr_dask._execution import remote
from dsr_dask._model.spaces.network import Network
from tests.execution.test_schedulers_and_environments import LOOPBACK
from tests.helpers import assert_same_bits, wait_until

NODES = 150
WEIGHTS = sparse.csr_array(np.random.default_rng(0).uniform(1, 2, (NODES, NODES)))
MODEL = dict(network=WEIGHTS, N_r=1)
CELL = dict(**MODEL, p_r=0.3, x_T=1)
CALLS = {
    "solve": lambda **how: dsr.solve(**CELL, x_0=range(2, 30), **how),
    "sweep": lambda **how: dsr.sweep(**CELL, x_0=[0, 2], n=500, **how),
    "sample": lambda **how: dsr.sample(**CELL, n=100, **how),
    "optimize": lambda **how: dsr.optimize(**MODEL, x_T=1, method="exact", **how),
    "search": lambda **how: dsr.optimize(**MODEL, x_T=1, method="simulate", rtol=0.2, **how),
    "stationary": lambda **how: dsr.stationary(**MODEL, p_r=0.3, **how),
    "first_passage": lambda **how: dsr.first_passage(**CELL, t_max=50, **how),
    "compare": lambda **how: dsr.compare(dsr.sweep(**CELL, n=500), **how),
    "cost": lambda **how: dsr.solve(p_r=0.3, N_r=1, x_T=[1, 2], cost=lambda d, b: d + b, **how),
}
QUICK = ("solve", "sweep", "cost")
pytestmark = pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")


class Traffic(SchedulerPlugin):
    """Notes the size of each task, and each value that a worker fetches."""

    def __init__(self, scheduler):
        self.sizes, self.fetched = [], []
        scheduler.add_plugin(self)
        scheduler.handlers["get_metadata"] = lambda keys, default=None: (
            self.fetched.append(keys) or scheduler.get_metadata(keys, default)
        )

    def update_graph(self, scheduler, *, keys, **_):
        self.sizes += [len(pickle.dumps(scheduler.tasks[key].run_spec)) for key in keys]


@pytest.fixture(scope="module")
def watched():
    size = dict(n_workers=1, threads_per_worker=2, host="127.0.0.1")
    with (
        LocalCluster(**size, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, Traffic(cluster.scheduler)


def networks_in_memory():
    return sum(type(each) is Network for each in gc.get_objects())


def wait_for_release(client):
    wait_until(lambda: not any(client.run(networks_in_memory).values()), 30)


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CALLS],
)
def test_no_task_carries_a_large_value(watched, name):
    client, traffic = watched
    traffic.sizes.clear(), traffic.fetched.clear()
    assert_same_bits(CALLS[name](client=client), CALLS[name]())
    assert max(traffic.sizes) < WEIGHTS.data.nbytes and len(traffic.fetched) <= 1
    assert max(client.run(networks_in_memory).values()) <= 1
    assert bytes not in map(type, client.cluster.scheduler.task_metadata.values())


def test_a_worker_releases_the_network_after_the_call(watched):
    client, _ = watched
    CALLS["sweep"](client=client)
    wait_for_release(client)


@pytest.mark.slow
def test_a_worker_that_restarts_during_a_run_fetches_the_network_again(watched, monkeypatch):
    (client, traffic), submit, bursts = watched, remote.Remote.submit, []

    def restart_before_the_second_burst(self, orders):
        bursts.append(orders)
        if len(bursts) == 2:
            client.restart_workers(list(client.nthreads()))
        submit(self, orders)

    wait_for_release(client)
    traffic.fetched.clear()
    monkeypatch.setattr(remote.Remote, "submit", restart_before_the_second_burst)
    assert_same_bits(CALLS["sweep"](client=client), CALLS["sweep"]())
    assert len(traffic.fetched) == 2
