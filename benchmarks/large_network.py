"""What a network of a million edges costs in the size of tasks and the memory of a worker."""

import pickle

import numpy as np
import psutil
from distributed import SchedulerPlugin
from scipy import sparse

import dsr_dask as dsr
from benchmarks.common import loopback_client, report

NODES, DEGREE, STARTS = 10_000, 100, 40


class TaskSizes(SchedulerPlugin):
    def __init__(self):
        self.sizes = []

    def update_graph(self, scheduler, *, keys, **_):
        self.sizes += [len(pickle.dumps(scheduler.tasks[key].run_spec)) for key in keys]


def random_network():
    random = np.random.default_rng(0)
    sources = np.repeat(np.arange(NODES), DEGREE)
    ends = random.integers(NODES, size=len(sources))
    return sparse.csr_array((random.uniform(1, 2, len(sources)), (sources, ends)))


def megabytes_in_use():
    return psutil.Process().memory_info().rss / 1e6


def main():
    cluster, client = loopback_client(1)
    with cluster, client:
        model = dict(network=random_network(), p_r=0.5, N_r=1, x_T=1, client=client, progress=False)
        cluster.scheduler.add_plugin(tasks := TaskSizes())
        dsr.solve(**model, x_0=2)
        (first,) = client.run(megabytes_in_use).values()
        dsr.solve(**model, x_0=range(2, 2 + STARTS))
        (last,) = client.run(megabytes_in_use).values()
    largest, growth = max(tasks.sizes) / 1e3, last - first
    report(
        f"largest of {len(tasks.sizes)} tasks", f"{largest:,.0f} kB", "<= 100 kB", largest <= 100
    )
    measured = f"{first:.0f} to {last:.0f} MB"
    report(f"worker's memory, 1 and {STARTS} values of x_0", measured, "<= +100 MB", growth <= 100)
