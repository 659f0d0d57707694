"""One thread of the public sweep against the plain loop, per model time step."""

from statistics import geometric_mean

import numpy as np

import dsr_dask as dsr
from benchmarks import baseline
from benchmarks.common import best_times, report, threads
from benchmarks.plain_loops import LOOPS, run_away

# One is out of reach, and one trajectory of the other would keep the plain loop for a minute.
TOO_LONG = {("window", (1.0, 4, 8)), ("window", (0.9, 3, 8))}


def speed_up(cell, steps=3e8, n=None, protocol="dynamic", p=0.5, beta=baseline.BETA):
    problem = dict(zip(("p_r", "N_r", "x_T"), cell, strict=True), protocol=protocol, p=p, beta=beta)
    mfpt = dsr.solve(**problem, progress=False).mfpt.item()
    loop = LOOPS.get(protocol, baseline.first_passage)

    def plain():
        count, rng = int(4e6 / mfpt) + 1, np.random.default_rng(0)
        return loop(*cell, p, np.array(beta), count, rng)[0].sum()

    def ours():
        return dsr.sweep(**problem, n=n or int(steps / mfpt) + 1, progress=False).steps.item()

    plain_steps, our_steps = plain(), ours()
    plain_time, our_time = best_times(plain, ours)
    return (plain_time / plain_steps) / (our_time / our_steps)


def summary(what, ratios, mean_target, least_target):
    mean, least = geometric_mean(ratios), min(ratios)
    met = mean >= mean_target and least >= least_target if mean_target else None
    target = f">= {mean_target}x, {least_target}x" if mean_target else ""
    report(f"{what}: geometric mean, slowest cell", f"{mean:.1f}x, {least:.1f}x", target, met)


def main():
    with threads(1):
        ratios = [speed_up(cell) for cell in baseline.CELLS]
        for cell, ratio in zip(baseline.CELLS, ratios, strict=True):
            report(f"  (p_r, N_r, x_T) = {cell}", f"{ratio:.1f}x")
        summary("12 cells, 3e8 steps each", ratios, 20, 8)
        small = [speed_up(cell, n=10_000) for cell in baseline.CELLS]
        summary("12 cells, one call of n = 10,000 each", small, 0, 0)
        cases = {
            "p = 0.55": {"p": 0.55},
            "window": {"protocol": "window"},
            "periodic": {"protocol": "periodic"},
            "six betas": {"beta": (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)},
            "a user's rule": {"protocol": run_away},
        }
        for name, case in cases.items():
            cells = [cell for cell in baseline.CELLS if (name, cell) not in TOO_LONG]
            target = 3 if name == "a user's rule" else 10
            summary(name, [speed_up(cell, 2e8, **case) for cell in cells], target, target)
