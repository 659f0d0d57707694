"""The exact solver and the exact optimizer, in steps of the plain loop."""

import numpy as np

import dsr_dask as dsr
from benchmarks import baseline
from benchmarks.common import best_times, report, threads


def solving(**grid):
    return lambda: dsr.solve(**grid, progress=False)


def plain():
    beta, rng = np.array(baseline.BETA), np.random.default_rng(0)
    return baseline.first_passage(0.12, 3, 5, 0.5, beta, 100_000, rng)[0].sum()


def optima():
    N_r, x_T = range(1, 9), range(1, 16)

    def on(count):
        with threads(count):
            dsr.optimize(method="exact", N_r=N_r, x_T=x_T, progress=False)

    plain_time, one, two = best_times(plain, lambda: on(1), lambda: on(2))
    seconds = one / (len(N_r) * len(x_T))
    cost = seconds / (plain_time / plain())
    measured = f"{cost:,.0f} ({seconds * 1e3:.1f} ms)"
    report("baseline steps per exact optimum, 120 pairs", measured, "<= 1e6", cost <= 1e6)
    report("the same, 2 threads against 1", f"{one / two:.2f}x", ">= 1.5x", one / two >= 1.5)


def harmonic(x, k):
    return -k * x


def brownian_cells():
    """One cell in a call of its own, with the means and standard deviations of time and costs."""
    cells = {
        "free": dict(rate=2.5),
        "in a trap": dict(rate=1, force=harmonic, parameters={"k": 2}),
        "between walls": dict(rate=3, lower=-2, boundary="absorbing"),
        "sharp restart": dict(period=0.5),
    }
    calls = [solving(process="brownian", diffusion=1, x_T=1, **cell) for cell in cells.values()]
    with threads(1):
        plain_time, *times = best_times(plain, *calls)
    step_time = plain_time / plain()
    for name, seconds in zip(cells, times, strict=True):
        cost = seconds / step_time
        measured = f"{cost:,.0f} ({seconds * 1e3:.1f} ms)"
        report(f"baseline steps per Brownian cell, {name}", measured, "<= 1e6", cost <= 1e6)


def main():
    optima()
    brownian_cells()
    with threads(1):
        steps = plain()
        grid = solving(p_r=np.geomspace(0.005, 1, 125), N_r=range(1, 9), x_T=range(1, 11))
        plain_time, grid_time = best_times(plain, grid)
        cost = grid_time / 10_000 / (plain_time / steps)
        measured = f"{cost:,.0f} ({grid_time * 100:.0f} us)"
        report("baseline steps per cell, 10,000 cells", measured, "<= 50,000", cost <= 50_000)
        p_r = np.geomspace(1e-5, 1e-2, 50)
        near, far = best_times(*(solving(p_r=p_r, N_r=4, x_T=x_T) for x_T in (100, 1000)))
        report("x_T = 1,000 against 100", f"{far / near:.1f}x", "<= 10x", far / near <= 10)
        for N_r in (50, 100):
            (time,) = best_times(solving(p_r=0.5, N_r=N_r, x_T=5), repeats=2)
            report(f"one cell at N_r = {N_r}", f"{time:.2f} s")
