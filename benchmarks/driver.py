"""What a task costs the driver, and a SIMULATION of 2,000 cores by workers that only wait."""

import sys
import time
from unittest import mock

import dask
import numpy as np
import psutil

import dsr_dask as dsr
from benchmarks.common import loopback_client, report
from dsr_dask._execution.remote import task_seconds_for
from dsr_dask._jobs import sweeping
from dsr_dask._simulation.batches import ladder_for
from dsr_dask._simulation.tally import Tallies

CORES, PROCESSES, SECONDS = 2000, 10, 240
waits = []


def stand_in(cell, costs, seed, max_steps, mean, n, first, stop):
    """Takes as long as the cost model says, and returns tallies of the real size."""
    ladder = ladder_for(mean)
    counts = np.diff([min(ladder.start(batch), n) for batch in range(first, stop + 1)])
    start = time.time()
    time.sleep(counts.sum() * sweeping.seconds_per_trajectory(mean, cell.p_r, cell.N_r))
    waits.append((start, time.time()))
    moments = np.random.default_rng(first).random((len(counts), 1 + len(costs.betas), 4))
    return Tallies(counts, (counts * mean).astype(np.int64), moments)


def _waits():
    return sys.modules[__name__].waits if __name__ in sys.modules else []


def main():
    grid = dict(p_r=np.geomspace(0.02, 0.2, 10), N_r=[1, 2, 3, 4], x_T=5, progress=False)
    mfpt = dsr.solve(**grid).mfpt
    each = sweeping.seconds_per_trajectory(mfpt, mfpt.p_r, mfpt.N_r).sum().item()
    # Dask's profiler would sample 2,000 waiting threads on the driver's own cores.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        cluster, client = loopback_client(PROCESSES, CORES // PROCESSES)
    with cluster, client, mock.patch.object(sweeping, "tally_batches", stand_in):
        # A stand-in that no longer fits would fail, be retried, and still look busy.
        if (dsr.sweep(**grid, n=1000, client=client).status != "ok").any():
            raise AssertionError("stand_in no longer matches tally_batches")
        me, began = psutil.Process(), time.time()
        cpu, memory, tasks = time.process_time(), me.memory_info().rss, cluster.scheduler.n_tasks
        dsr.sweep(**grid, n=int(CORES * SECONDS / each), max_steps=10**18, client=client)
        ended, tasks = time.time(), cluster.scheduler.n_tasks - tasks
        per_task, grown = (time.process_time() - cpu) / tasks, me.memory_info().rss - memory
        spans = np.concatenate([part for part in client.run(_waits).values() if part])

    def busy(start, end):
        return np.diff(np.clip(spans, start, end)).sum() / (CORES * (end - start))

    length = task_seconds_for(CORES)
    report("driver and scheduler CPU per task", f"{per_task * 1e3:.1f} ms ({tasks:,} tasks)")
    report(
        f"driver load at {CORES:,} cores, {length:g} s tasks", f"{CORES * per_task / length:.0%}"
    )
    whole, steady = busy(began, ended), busy(began + 30, ended - 30)
    report(
        f"simulated: cores busy over all {ended - began:.0f} s",
        f"{whole:.1%}",
        "> 90%",
        whole > 0.9,
    )
    report("simulated: without the first and last 30 s", f"{steady:.1%}", "> 90%", steady > 0.9)
    report("growth of the driver's memory", f"{grown / 2**20:.0f} MiB")
