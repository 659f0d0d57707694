"""Two cores against one, and large grids against small ones."""

import dsr_dask as dsr
from benchmarks.common import in_fresh_process, loopback_client, report, threads, timed

WORK = dict(p_r=[0.02, 0.05, 0.1, 0.2], N_r=[1, 2, 3, 4], x_T=5, n=16_000_000, progress=False)

SMALL_CELLS = """
import json, re, time, numpy as np, dsr_dask as dsr
dsr.sweep(p_r=0.1, N_r=1, x_T=1)
start = time.perf_counter()
dsr.sweep(p_r=np.geomspace(0.01, 0.2, {count}), N_r=range(1, 11), x_T=range(1, 11), n=100)
# Not ru_maxrss, which a child inherits from its parent.
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([time.perf_counter() - start, peak]))
"""


def on_threads(count):
    with threads(count):
        return timed(lambda: dsr.sweep(**WORK))[0]


def on_workers(count):
    """One cluster at a time: even an idle one takes a tenth of a core."""
    cluster, client = loopback_client(count)
    with cluster, client:
        client.run(lambda: dsr.sweep(p_r=0.1, N_r=1, x_T=1, progress=False) is None)
        return timed(lambda: dsr.sweep(**WORK, client=client))[0]


def on_one_worker(count):
    with dsr.cluster("local", cores=count, dashboard_port=0) as client:
        return timed(lambda: dsr.sweep(**WORK, client=client))[0]


def main():
    dsr.sweep(**WORK | {"n": 10})
    for what, run in {
        "threads": on_threads,
        "distributed workers": on_workers,
        "threads of one distributed worker": on_one_worker,
    }.items():
        one, two = map(min, zip(*((run(1), run(2)) for _ in range(5)), strict=True))
        report(f"2 {what} against 1", f"{one / two:.2f}x", ">= 1.8x", one / two >= 1.8)
    runs = [[in_fresh_process(SMALL_CELLS.format(count=k)) for k in (100, 1000)] for _ in range(2)]
    (few, _), (many, peak) = (min(sizes) for sizes in zip(*runs, strict=True))
    measured = f"{many / few:.1f}x ({many:.0f} s)"
    report("100,000 cells of n = 100 against 10,000", measured, "<= 12x", many / few <= 12)
    report("100,000 cells: peak memory", f"{peak / 2**20:.0f} MiB", "< 1 GiB", peak < 2**30)
