"""A user's Langevin step, on one thread, against the same step in a hand-written Numba loop."""

import math
from functools import partial

import numba
import numpy as np

import dsr_dask as dsr
from benchmarks.common import best_times, report, threads, timed

RATE, DT, X_T, K = 1.0, 1e-3, 1.0, 1.0


def new_functions(diffusion):
    """Return a step and its loop, neither of which has been compiled."""

    def langevin(x, rng, dt, x_T, k):
        x[0] += -k * x[0] * dt + math.sqrt(2 * diffusion * dt) * rng.normal()
        return x[0] >= x_T

    @numba.njit
    def loop(rng, rate, dt, x_T, k, n):
        times = np.empty(n)
        for i in range(n):
            x, t, next_reset = 0.0, 0.0, rng.exponential(1 / rate)
            while x < x_T:
                if t >= next_reset:
                    x, next_reset = 0.0, t + rng.exponential(1 / rate)
                x += -k * x * dt + math.sqrt(2 * diffusion * dt) * rng.normal()
                t += dt
            times[i] = t
        return times

    def ours(n):
        return dsr.sweep(process=langevin, rate=RATE, dt=DT, x_T=X_T, parameters={"k": K}, n=n)

    return ours, partial(loop, np.random.default_rng(0), RATE, DT, X_T, K)


def main():
    with threads(1):
        # The first pair warms the process up.
        pairs = [new_functions(1 + k / 1000) for k in range(5)]
        firsts = [[timed(partial(one, 100))[0] for one in pair] for pair in pairs]
        ours, loop = np.min(firsts[1:], axis=0)
        what = "a new step's first result, against the loop's compile time"
        report(what, f"{ours:.2f} s, {ours / loop:.1f}x", "<= 3x", ours <= 3 * loop)
        ours, loop = best_times(*(partial(one, 50_000) for one in pairs[0]))
        report("a Langevin step, against the loop", f"{loop / ours:.2f}x", ">= 1x", loop >= ours)
