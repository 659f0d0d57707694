"""Timing and reporting."""

import json
import subprocess
import sys
import time

import dask
from distributed import Client, LocalCluster


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_times(*functions, repeats=5):
    """Interleaved, so that a slow spell of the machine falls on all sides of a ratio."""
    rounds = [[timed(function)[0] for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def threads(count):
    return dask.config.set(scheduler="threads", num_workers=count)


def loopback_client(workers, threads_per_worker=1):
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=threads_per_worker,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    return cluster, Client(cluster, set_as_default=False)


def in_fresh_process(code, env=None):
    """What ``code`` prints, as JSON."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    return json.loads(subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout)


def report(what, measured, target="", met=None):
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{what:<62} {measured:>22}  {target:<12} {verdict}".rstrip(), flush=True)
