"""Other starts, reset times, costs and timers on the line, on one thread, against plain loops."""

import math
from functools import cache

import numba
import numpy as np

from benchmarks.baseline import BETA
from benchmarks.cases import report_case, speed_up
from benchmarks.common import threads

_PRICED = 4096


def ageing(age, jump, x, N_r):
    age = min(age + 1, N_r)
    return age, age / N_r


def leftward(memory, jump, x, N_r):
    return memory, min(max(-x, 0), N_r) / N_r


def logarithmic(distance, beta):
    return math.log1p(distance) ** beta


def _dynamic(sigma, jump, x, N_r):
    sigma = sigma + jump if sigma * jump > 0 else jump
    return sigma, abs(sigma) >= N_r


def _sharp(age, jump, x, N_r):
    return (0, True) if age + 1 == N_r else (age + 1, False)


def _power(distance, beta):
    return distance**beta


@cache
def _compiled(rule, cost, timed):
    """The arguments are constants to Numba, so each case pays only for what it uses."""
    rule, cost = numba.njit(inline="always")(rule), numba.njit(cost)

    @numba.njit(nogil=True)
    def first_passage(p_r, n_r, x_t, x_0, p, reset_time, return_time, beta, n, rng):
        prices = np.empty((_PRICED, beta.size))
        for d in range(_PRICED):
            for b in range(beta.size):
                prices[d, b] = cost(d, beta[b])
        times, costs, jumps = np.zeros(n), np.zeros((n, beta.size)), 0
        for i in range(n):
            x, memory, t, waited = x_0, 0, 0, 0.0
            while x != x_t:
                jump = 1 if rng.random() < p else -1
                x += jump
                memory, allowed = rule(memory, jump, x, n_r)
                if allowed and rng.random() < allowed * p_r:
                    d = abs(x)
                    for b in range(beta.size):
                        costs[i, b] += prices[d, b] if d < _PRICED else cost(d, beta[b])
                    if timed:
                        waited += reset_time + return_time * d
                    x = memory = 0
                t += 1
            times[i] = t + waited
            jumps += t
        return jumps, times, costs

    return first_passage


def plain_loop(
    p_r, N_r, x_T, x_0=0, p=0.5, reset_time=0, return_time=0, protocol="dynamic", cost=_power
):
    rule = {"dynamic": _dynamic, "sharp": _sharp}.get(protocol, protocol)
    loop = _compiled(rule, cost, bool(reset_time or return_time))
    arguments = float(p_r), N_r, x_T, x_0, p, float(reset_time), float(return_time), np.array(BETA)
    return lambda n, rng: loop(*arguments, n, rng)


def _cells(*cells, **model):
    return [dict(zip(("p_r", "N_r", "x_T"), cell, strict=True), **model) for cell in cells]


_NEAR_OPTIMA = (0.04, 1, 5), (0.07, 2, 5), (0.12, 3, 5)
# What is measured, its cells, and the least speed-up of any.
CASES = [
    ("x_0 before the target", _cells(*_NEAR_OPTIMA, x_0=2), 10),
    ("x_0 beyond the target", _cells(*_NEAR_OPTIMA, x_0=8), 10),
    ("reset times", _cells(*_NEAR_OPTIMA, reset_time=2.5, return_time=0.5), 10),
    ("a cost of one's own", _cells(*_NEAR_OPTIMA, cost=logarithmic), 10),
    ("a rule graded by age", _cells((0.1, 30, 5), (0.5, 30, 5), protocol=ageing), 10),
    ("a rule graded by position", _cells((0.2, 4, 5), (0.6, 4, 6), protocol=leftward), 10),
    ("sharp at x_T = 30", _cells((1, 820, 30), protocol="sharp"), 4),
]


def main():
    with threads(1):
        for what, models, target in CASES:
            report_case(what, [speed_up(m, plain_loop(**m), 2e8) for m in models], target)
