"""The continuous clock and continuous jumps, on one thread, against plain loops."""

import math
from functools import cache, partial

import numba
import numpy as np

from benchmarks.baseline import BETA
from benchmarks.cases import report_case, speed_up
from benchmarks.common import threads


def _gaussian(rng, mu):
    return rng.standard_normal()


def _exponential(rng, mu):
    return rng.laplace()


def _uniform(rng, mu):
    return 2 * rng.random() - 1


def _stable(rng, mu):
    angle = math.pi * (rng.random() - 0.5)
    tilt = (math.cos((1 - mu) * angle) / rng.standard_exponential()) ** (1 / mu - 1)
    return math.sin(mu * angle) / math.cos(angle) ** (1 / mu) * tilt


JUMPS = {"gaussian": _gaussian, "exponential": _exponential, "uniform": _uniform, "stable": _stable}


@cache
def _on_the_real_line(jumps):
    draw = numba.njit(inline="always")(JUMPS[jumps])

    @numba.njit(nogil=True)
    def first_passage(p_r, n_r, x_t, mu, n, rng):
        times, costs = np.zeros(n), np.zeros((n, len(BETA)))
        for i in range(n):
            x, sigma, t = 0.0, 0, 0
            while x < x_t:
                jump = draw(rng, mu)
                x += jump
                side = 1 if jump > 0 else -1
                sigma = sigma + side if sigma * side > 0 else side
                if abs(sigma) >= n_r and rng.random() < p_r:
                    costs[i, 0] += 1
                    costs[i, 1] += abs(x)
                    costs[i, 2] += x * x
                    x, sigma = 0.0, 0
                t += 1
            times[i] = t
        return times.sum(), times, costs

    return first_passage


@numba.njit(nogil=True)
def _in_continuous_time(p_r, n_r, x_t, n, rng):
    times, costs, jumps = np.zeros(n), np.zeros((n, len(BETA))), 0
    for i in range(n):
        x, sigma, t = 0, 0, rng.standard_exponential()
        while True:
            side = 1 if rng.random() < 0.5 else -1
            x, jumps = x + side, jumps + 1
            if x == x_t:
                break
            sigma = sigma + side if sigma * side > 0 else side
            reset_prob = p_r if abs(sigma) >= n_r else 0.0
            t += (1 - reset_prob) * rng.standard_exponential()
            if reset_prob and rng.random() < reset_prob:
                costs[i, 0] += 1
                costs[i, 1] += abs(x)
                costs[i, 2] += x * x
                x, sigma, t = 0, 0, t + rng.standard_exponential()
        times[i] = t
    return jumps, times, costs


def plain_loop(p_r, N_r, x_T, clock="discrete", jumps="nearest", mu=2.0):
    if clock == "continuous":
        return partial(_in_continuous_time, p_r, N_r, x_T)
    return partial(_on_the_real_line(jumps), p_r, N_r, float(x_T), mu)


CELLS = [
    dict(p_r=p_r, N_r=N_r, x_T=x_T) for p_r, N_r, x_T in [(0.04, 1, 5), (0.25, 1, 2), (0.12, 3, 5)]
]
CASES = {
    "Gaussian jumps": (dict(jumps="gaussian"), 3),
    "stable jumps, mu = 1.5": (dict(jumps="stable", mu=1.5), 2),
    "exponential jumps": (dict(jumps="exponential"), 1),
    "uniform jumps": (dict(jumps="uniform"), 1),
    "the continuous clock": (dict(clock="continuous"), 5),
}


def main():
    with threads(1):
        for what, (case, target) in CASES.items():
            ratios = [speed_up(cell | case, plain_loop(**cell | case), 1e8) for cell in CELLS]
            report_case(what, ratios, target)
