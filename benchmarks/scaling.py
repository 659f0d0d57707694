"""Two cores against one, and large grids against small ones."""

import dsr_dask as dsr
from benchmarks.common import best_times, in_fresh_process, loopback_client, report, threads

WORK = dict(p_r=[0.02, 0.05, 0.1, 0.2], N_r=[1, 2, 3, 4], x_T=5, n=6_000_000, progress=False)

SMALL_CELLS = """
import json, resource, sys, time, numpy as np, dsr_dask as dsr
dsr.sweep(p_r=0.1, N_r=1, x_T=1)
start = time.perf_counter()
dsr.sweep(p_r=np.geomspace(0.01, 0.2, {count}), N_r=range(1, 11), x_T=range(1, 11), n=100)
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.perf_counter() - start, peak]))
"""


def on_threads(count):
    with threads(count):
        dsr.sweep(**WORK)


def main():
    one, two = best_times(lambda: on_threads(1), lambda: on_threads(2))
    report("2 threads against 1", f"{one / two:.2f}x", ">= 1.8x", one / two >= 1.8)
    (small, single), (large, double) = loopback_client(1), loopback_client(2)
    with small, single, large, double:
        one, two = best_times(*(lambda c=c: dsr.sweep(**WORK, client=c) for c in (single, double)))
    report("2 distributed workers against 1", f"{one / two:.2f}x", ">= 1.8x", one / two >= 1.8)
    runs = [[in_fresh_process(SMALL_CELLS.format(count=k)) for k in (100, 1000)] for _ in range(2)]
    (few, _), (many, peak) = (min(sizes) for sizes in zip(*runs, strict=True))
    measured = f"{many / few:.1f}x ({many:.0f} s)"
    report("100,000 cells of n = 100 against 10,000", measured, "<= 12x", many / few <= 12)
    report("100,000 cells: peak memory", f"{peak / 2**20:.0f} MiB", "< 1 GiB", peak < 2**30)
