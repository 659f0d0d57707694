"""Brownian motion, on one thread, against a plain Euler loop; and two workers against one."""

import math
from functools import partial

import numba
import numpy as np

import dsr_dask as dsr
from benchmarks.common import best_times, loopback_client, report, threads, timed

# The Euler loop needs this step for a bias of 0.5%.
DT, RATE, EULER_SEARCHES = 1e-5, 2.0, 1000
MODEL = dict(process="brownian", diffusion=1, rate=RATE, x_T=1, progress=False)


@numba.njit
def euler_on_line(n, rng, k):
    times = np.zeros(n)
    for i in range(n):
        x, t = 0.0, 0.0
        while x < 1:
            t += DT
            if rng.random() < RATE * DT:
                x = 0.0
            else:
                x += -k * x * DT + math.sqrt(2 * DT) * rng.standard_normal()
        times[i] = t
    return times


@numba.njit
def euler_to_disc(n, rng, radius):
    times = np.zeros(n)
    for i in range(n):
        x, y, t = 0.0, 0.0, 0.0
        while (x - 1) ** 2 + y**2 > radius**2:
            t += DT
            if rng.random() < RATE * DT:
                x = y = 0.0
            else:
                x += math.sqrt(2 * DT) * rng.standard_normal()
                y += math.sqrt(2 * DT) * rng.standard_normal()
        times[i] = t
    return times


def harmonic(x, k):
    return -k * x


TRAP = dict(force=harmonic, parameters={"k": 2})
# The plain loop and its argument, the further keywords, the searches, and the target.
CASES = {
    "free motion": (euler_on_line, 0.0, {}, 10**7, 5000),
    "a harmonic trap": (euler_on_line, 2.0, TRAP, 5 * 10**5, 300),
    "a disc": (euler_to_disc, 0.5, dict(d=2, radius=0.5), 2 * 10**6, 300),
}


def on_workers(count):
    cluster, client = loopback_client(count)
    with cluster, client:
        client.run(lambda: dsr.sweep(**MODEL, **TRAP) is None)
        return timed(lambda: dsr.sweep(**MODEL, **TRAP, n=10**7, client=client))[0]


def main():
    for what, (loop, argument, keywords, n, target) in CASES.items():
        plain = partial(loop, EULER_SEARCHES, np.random.default_rng(0), argument)
        with threads(1):
            slow, fast = best_times(plain, partial(dsr.sweep, **MODEL, **keywords, n=n), repeats=3)
        ratio = slow / EULER_SEARCHES / (fast / n)
        measured = f"{ratio:,.0f}x ({1e9 * fast / n:,.0f} ns)"
        report(f"{what}, against the Euler loop", measured, f">= {target:,}x", ratio >= target)
    one, two = map(min, zip(*((on_workers(1), on_workers(2)) for _ in range(2)), strict=True))
    report("a harmonic trap: 2 workers against 1", f"{one / two:.2f}x", ">= 1.8x", one / two >= 1.8)
