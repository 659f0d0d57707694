"""What a task costs the driver, and a SIMULATION of 2,000 cores by workers that only wait."""

import sys
import time
from unittest import mock

import dask
import numpy as np
import psutil

import dsr_dask as dsr
from benchmarks.common import loopback_client, report
from dsr_dask._jobs import sweeping
from dsr_dask._model import quantities
from dsr_dask._model.status import Status
from dsr_dask._optimum.reweighting import job
from dsr_dask._optimum.reweighting.on_worker import ExcursionBatch, PackedRecord
from dsr_dask._optimum.reweighting.search import GROWTH, Refinement, Round
from dsr_dask._results.columns import ANY_BUDGET
from dsr_dask._simulation.kernels.line import LineSimulator
from dsr_dask._simulation.reducers import Tallies
from dsr_dask._simulation.renewal.walker_simulator import leap_seconds
from dsr_dask._simulation.single_steps.excursion_table import table_shape

CORES, PROCESSES, SECONDS = 2000, 10, 240
# Searches at rtol = 0.001, of the size that x_T = 18 has: 60 s each, with so many bins in use.
PAIRS = dict(N_r=range(1, 9), x_T=range(1, 401), rtol=0.001, max_steps=10**12, progress=False)
MFPT, EXCURSION_LENGTH, BINS = 1000, 300, 280
waits = []


def wait(seconds):
    start = time.time()
    time.sleep(seconds)
    waits.append((start, time.time()))


def seconds_per_search(mean, **parameters):
    """What `sweeping.CostModel` says of cells on the line with those mean steps and parameters."""
    per_step = leap_seconds(LineSimulator.slowness, parameters.get)
    return sweeping._SECONDS_PER_SEARCH + mean * per_step


def stand_in(families, ranges, seed, max_steps):
    """Takes as long as the cost model says, and returns tallies of the real size."""
    batches, mean = ranges.listed(), ranges.mean.repeat(ranges.stop - ranges.first)
    counts, betas = batches.size, families[0].costs.betas
    wait(counts @ seconds_per_search(mean, **batches.family, N_r=families[0].process.N_r))
    moments = np.random.default_rng(seed).random((len(counts), quantities.count(len(betas)), 4))
    return Tallies(counts, (counts * mean).astype(np.int64), moments)


def sampling_stand_in(problem, this, first, stop, _):
    wait((stop - first) * problem.batch_seconds(this))
    shape = BINS, *table_shape(len(problem.goal.betas), False)[1:]
    steps = int(this.batch_size * this.mean_length)
    return [ExcursionBatch(steps, np.ones(shape)) for _ in range(first, stop)]


def search_stand_in(problem, packed, sampled, seconds):
    """Rounds of the real number and length, and a record of the real size, with no fit."""
    packed.unpack(records := np.zeros(1, packed.layout))
    record, spent = records[0], 0
    search, least = Refinement(record, problem.goal, bool), int(record["planned"])
    record["planned"], record["plan_mean"], record["table"][:BINS] = True, MFPT, 1
    record["scanned_budget"] = ANY_BUDGET
    while isinstance(this := search.ask(problem.rtol, problem.max_steps), Round):
        count = 1 if sampled else max(problem.batches_in(this, seconds - spent), least)
        if (count := min(count, this.batches - this.first_batch)) <= 0:
            break
        spent += 0 if sampled else count * problem.batch_seconds(this)
        row, sampled, least = record["rounds"][this.number], None, 0
        row["batches"] += count
        row["steps"] += int(min(count * this.batch_size, this.excursions) * this.mean_length)
        search.steps = int(record["rounds"]["steps"].sum())
        if row["batches"] == this.batches:
            record["rounds_done"] += 1
            record["precision"] = np.sqrt(job.SEARCH_LENGTH * MFPT / search.steps)
            search._schedule(0.01, GROWTH * search.steps / EXCURSION_LENGTH + 128, EXCURSION_LENGTH)
    wait(spent)
    record["status"] = Status.PENDING if isinstance(this, Round) else this
    return PackedRecord.of(records), this if isinstance(this, Round) else None


def _waits():
    return sys.modules[__name__].waits if __name__ in sys.modules else []


def simulate(what, call, small, large):
    # Dask's profiler would sample 2,000 waiting threads on the driver's own cores.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        cluster, client = loopback_client(PROCESSES, CORES // PROCESSES)
    with cluster, client:
        # A stand-in that no longer fits would fail, be retried, and still look busy.
        if (call(**small, client=client).status != "ok").any():
            raise AssertionError(f"a stand-in no longer matches the tasks of {what}")
        me, began = psutil.Process(), time.time()
        cpu, memory, tasks = time.process_time(), me.memory_info().rss, cluster.scheduler.n_tasks
        if (call(**large, client=client).status != "ok").any():
            raise AssertionError(f"the simulated {what} did not finish")
        ended, tasks = time.time(), cluster.scheduler.n_tasks - tasks
        cpu, grown = time.process_time() - cpu, me.memory_info().rss - memory
        spans = np.concatenate([part for part in client.run(_waits).values() if part])

    def busy(start, end):
        return np.diff(np.clip(spans, start, end)).sum() / (CORES * (end - start))

    whole, steady = busy(began, ended), busy(began + 30, ended - 30)
    measured = f"{cpu / tasks * 1e3:.1f} ms ({tasks:,} tasks)"
    report(f"{what}: driver and scheduler CPU per task", measured)
    fed = whole * CORES * (ended - began) / cpu
    report(f"{what}: cores that one driver could feed", f"{fed:,.0f}", f"> {CORES:,}", fed > CORES)
    span = f"cores busy over all {ended - began:.0f} s"
    report(f"{what}, simulated: {span}", f"{whole:.1%}", "> 90%", whole > 0.9)
    measured = f"{steady:.1%}"
    report(f"{what}, simulated: without the first and last 30 s", measured, "> 90%", steady > 0.9)
    report(f"{what}: growth of the driver's memory", f"{grown / 2**20:.0f} MiB")


def simulate_sweep():
    grid = dict(p_r=np.geomspace(0.02, 0.2, 10), N_r=[1, 2, 3, 4], x_T=5, progress=False)
    mfpt = dsr.solve(**grid).mfpt
    each = seconds_per_search(mfpt, p_r=mfpt.p_r, N_r=mfpt.N_r).sum().item()
    large = grid | dict(n=int(CORES * SECONDS / each), max_steps=10**18)
    with mock.patch.object(sweeping, "tally_batches", stand_in):
        simulate("sweep", dsr.sweep, grid | dict(n=1000), large)


def simulate_search():
    with mock.patch.multiple(job, continue_search=search_stand_in, sample_only=sampling_stand_in):
        simulate("optimize", dsr.optimize, PAIRS | dict(x_T=range(1, 4), rtol=0.1), PAIRS)


def main():
    simulate_sweep()
    simulate_search()
