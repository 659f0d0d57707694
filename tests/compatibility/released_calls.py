"""Seeded calls that cover every kernel, protocol, space, clock and method of the solver.

`tests/data/released_results.json` holds what each gave in the release that first had it. To pin
a new call, add it here and run `python -m tests.compatibility.released_calls` on the release that
introduced it. That adds the missing results, and never changes one that is there.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import dsr_dask as dsr
from tests.helpers import run_away
from tests.own_functions import ageing, alarm, capped_fare, graded_run, harmonic, leftward
from tests.own_steps import either_way, halve, langevin, tumble, walk

RESULTS = Path(__file__).parents[1] / "data/released_results.json"
MOST_VALUES = 48


def on_even_sites(memory, jump, x, N_r):
    """It never settles, so its table is partial."""
    return memory, x % 2 == 0


def long_run(run, jump, x, N_r):
    """It has too many states for the solver, so a pilot run plans its sweep."""
    run = max(-150, min(run + jump if run * jump > 0 else jump, 150))
    return run, abs(run) >= N_r


def upper_half(memory, jump, x, N_r):
    return memory, 1 if x[1] > 0 else 0.5


def outwards(memory, jump, x, N_r):
    return memory, jump > 0


WEIGHTED = [[0, 2, 1, 0], [1, 0, 0, 3], [1, 1, 1, 0], [0, 1, 1, 0]]
CIRCULANT = sum(np.roll(np.eye(40), shift, 1) for shift in (-7, -1, 1, 7))
CELL = dict(p_r=0.2, N_r=2, x_T=3)
BUILT_IN = ["dynamic", "window", "periodic", "sharp"]
CONTINUOUS = dict(clock="continuous")

# Models that both engines treat.
SOLVABLE = {
    "line": dict(p_r=[0.05, 0.6], N_r=[1, 3], x_T=[-2, 0, 3], beta=1),
    "line, protocols": CELL | dict(protocol=BUILT_IN, p=[0.45, 0.5], N_r=4),
    "line, the ends of p_r": dict(p_r=[0, 1], N_r=[1, 4], x_T=2, p=[0.5, 0.7]),
    "line, long sharp": dict(p_r=[0.3, 1], N_r=300, x_T=6, protocol="sharp"),
    "line, long runs": dict(p_r=0.5, N_r=12, x_T=-4, p=0.48),
    "line, own rules": CELL | dict(protocol=[run_away, ageing, alarm, leftward, graded_run]),
    "line, partial table": CELL | dict(protocol=on_even_sites),
    "line, starts": CELL | dict(x_0=[-2, 3, 5], reset_time=1.5, return_time=[0, 0.5]),
    "line, many costs": CELL | dict(beta=[0, 0.5, 1, 1.5, 2, 2.5, 3]),
    "line, exponential cost": CELL | dict(cost="exponential", beta=[0.1, 2]),
    "line, own cost": CELL | dict(cost=capped_fare, beta=[0.5, 1]),
    "line, far resets": dict(p=0.4, p_r=1e-4, N_r=1, x_T=1, beta=[0.5, 1]),
    "reflecting wall": CELL | dict(lower=-3, protocol=BUILT_IN, N_r=4),
    "absorbing walls": CELL | dict(lower=[None, -3], upper=6, boundary="absorbing", x_0=[0, 1]),
    "absorbing, two costs": CELL | dict(lower=-2, boundary="absorbing", beta=[1, 2]),
    "wall or none": CELL | dict(lower=[None, -2], boundary="absorbing"),
    "ring": CELL | dict(lower=-4, upper=5, boundary="periodic", protocol=BUILT_IN, N_r=4, p=0.6),
    "ring, own rule": CELL | dict(lower=-4, upper=5, boundary="periodic", protocol=graded_run),
    "persistence": CELL | dict(persistence=[0.3, 0.8], protocol=["dynamic", "window"]),
    "2D": CELL | dict(d=2, x_T=2, y_T=[0, 1], protocol=["dynamic", "periodic"]),
    "2D, window and sharp": dict(p_r=0.7, N_r=4, x_T=1, d=2, protocol=["window", "sharp"]),
    "2D, box": CELL | dict(d=2, lower=-3, upper=4, boundary=["reflecting", "periodic"], x_0=1),
    "2D, own rule": CELL | dict(d=2, lower=-4, upper=4, protocol=upper_half, cost=capped_fare),
    "2D, return time": dict(p_r=0.3, N_r=1, x_T=2, d=2, p=0.6, return_time=0.5),
    "3D": dict(p_r=0.4, N_r=1, x_T=1, y_T=1, z_T=[0, 1], d=3),
    "3D, runs": dict(p_r=0.8, N_r=2, x_T=1, d=3, protocol=["dynamic", "periodic"]),
    "3D, box": CELL | dict(d=3, x_T=1, lower=-2, upper=3, boundary="absorbing", protocol=BUILT_IN),
    "network": CELL | dict(network=WEIGHTED, x_r=[0, 1], protocol=BUILT_IN),
    "network, start": CELL | dict(network=CIRCULANT, x_T=17, x_0=5, return_time=1),
    "network, own rule": CELL | dict(network=CIRCULANT, protocol=outwards),
    "clock": dict(rate=[0.2, 2], N_r=3, x_T=2, protocol=BUILT_IN) | CONTINUOUS,
    "clock, graded": CELL | dict(protocol=ageing, x_0=1, reset_time=1) | CONTINUOUS,
    "clock, absorbing": CELL | dict(lower=-2, boundary="absorbing") | CONTINUOUS,
    "clock, 2D": CELL | dict(d=2, x_T=1, y_T=1) | CONTINUOUS,
    "clock, network": CELL | dict(network=WEIGHTED, protocol=["dynamic", ageing]) | CONTINUOUS,
}
REAL_JUMPS = ["gaussian", "exponential", "uniform"]
UNSOLVABLE = {
    "pilot": CELL | dict(protocol=long_run),
    "jumps": CELL | dict(jumps=REAL_JUMPS, x_T=[-0.5, 1.5], p=[0.5, 0.6], beta=1),
    "jumps, protocols": CELL | dict(jumps="gaussian", protocol=[*BUILT_IN, graded_run], x_T=1.5),
    "jumps, costs": CELL | dict(jumps="exponential", beta=[0, 0.5, 1, 1.5, 2], return_time=0.5),
    "jumps, own cost": CELL | dict(jumps="uniform", x_T=1, cost=capped_fare),
    "jumps, stable": CELL | dict(jumps="stable", mu=[0.8, 1.5], x_0=0.5, beta=[0, 0.25]),
    "jumps, clock": CELL | dict(jumps="gaussian", protocol=["dynamic", ageing]) | CONTINUOUS,
    "jumps, mixed": CELL | dict(jumps=["nearest", "gaussian", "stable"], mu=1.5, beta=0),
}
OPTIMA = {
    "line": dict(N_r=[1, 3], x_T=[-2, 3]),
    "protocols": dict(N_r=3, x_T=2, protocol=["window", "periodic", ageing]),
    "drift": dict(N_r=1, x_T=3, p=0.8),
    "price": dict(N_r=2, x_T=3, x_0=1, cost_weight=[0, 1], reset_time=1),
    "limit": dict(N_r=2, x_T=3, max_cost=4),
    "absorbing": dict(N_r=1, x_T=1, lower=-12, boundary="absorbing"),
    "ring": dict(N_r=2, x_T=2, lower=-15, upper=15, boundary="periodic"),
    "2D": dict(N_r=1, x_T=2, d=2),
    "network": dict(N_r=1, x_T=2, network=CIRCULANT),
    "clock": dict(N_r=2, x_T=2) | CONTINUOUS,
}
DISTRIBUTIONS = {
    "line": dict(p_r=0.2, N_r=2),
    "long sharp": dict(p_r=0.5, N_r=250, protocol="sharp"),
    "own rule": dict(p_r=0.4, N_r=2, protocol=graded_run, p=0.55),
    "ring": dict(p_r=0.2, N_r=2, lower=-3, upper=4, boundary="periodic", protocol="periodic"),
    "2D": dict(p_r=0.5, N_r=1, d=2),
    "3D": dict(p_r=0.8, N_r=1, d=3),
    "network": dict(p_r=0.2, N_r=2, network=WEIGHTED),
}

FREE = dict(process="brownian", diffusion=0.5, x_T=1)
BROWNIAN = {
    "Brownian": FREE | dict(rate=[0.5, 3], drift=[0, 0.4], x_0=[0, -0.5], return_time=0.5),
    "Brownian, period": FREE | dict(period=1.5, reset_time=0.2),
    "Brownian, waiting time": FREE | dict(waiting_time=stats.gamma(2, scale=0.5)),
    "Brownian, walls": FREE | dict(rate=1, lower=-0.7, boundary=["reflecting", "absorbing"]),
    "Brownian, window": FREE | dict(rate=2, protocol="window", N_r=0.4, cost=capped_fare),
    "Brownian, trap": FREE | dict(rate=1, force=harmonic, parameters={"k": [0.5, 1]}),
}
UNSOLVABLE_PROCESSES = {
    "Brownian, sphere": FREE | dict(rate=1, d=[2, 3], radius=0.4),
    "step": CELL | dict(process=walk, protocol=BUILT_IN),
    "step, own reset": dict(process=dsr.Process(walk, reset=halve), p_r=0.2, x_T=3),
    "step, dt": dict(process=langevin, dt=0.02, period=0.75, x_T=1, parameters={"k": 1}),
    "step, own start": dict(
        process=dsr.Process(tumble, either_way), dt=0.1, rate=1, x_T=1, parameters={"flips": 1}
    ),
}


def _named(function, models, label="", **options):
    name = function.__name__ + label
    return {f"{name}: {key}": (function, model | options) for key, model in models.items()}


def _some(models, *keys):
    return {key: models[key] for key in keys}


CALLS = {
    **_named(dsr.solve, SOLVABLE),
    **_named(dsr.sweep, SOLVABLE | UNSOLVABLE, n=3000, seed=11),
    # Long cells have larger batches, and longer leaps.
    **_named(dsr.sweep, {"line": CELL | dict(x_T=9)}, ", long", n=400_000),
    **_named(dsr.sweep, {"short searches": dict(p_r=0.3, N_r=1, x_T=1)}, ", long", n=3_000_000),
    **_named(dsr.sweep, {"start": CELL | dict(x_0=1)}, ", long", n=300_000),
    **_named(dsr.sweep, {"2D": CELL | dict(d=2)}, ", long", n=100_000),
    **_named(dsr.sweep, _some(SOLVABLE, "network, start"), ", long", n=200_000),
    **_named(dsr.sweep, _some(SOLVABLE, "line, starts", "clock, 2D"), ", rtol", rtol=0.01),
    **_named(dsr.sweep, {"line": CELL | dict(x_T=[3, 9, 40])}, ", budget", max_steps=10**6),
    **_named(dsr.sample, _some(SOLVABLE, "line, many costs", "clock, graded"), n=1100),
    **_named(dsr.sample, _some(SOLVABLE, "clock, absorbing", "network, start"), n=1100),
    **_named(dsr.sample, _some(UNSOLVABLE, "jumps, costs"), n=1100),
    **_named(dsr.optimize, OPTIMA, ", exact", method="exact"),
    **_named(dsr.optimize, OPTIMA | {"jumps": dict(N_r=2, x_T=1.5, jumps="gaussian")}, rtol=0.1),
    **_named(dsr.first_passage, DISTRIBUTIONS, x_T=2, t_max=40),
    **_named(dsr.first_passage, {"delays": CELL | dict(x_0=1, reset_time=2, return_time=1)}),
    **_named(dsr.stationary, DISTRIBUTIONS),
    **_named(dsr.stationary, DISTRIBUTIONS, ", simulated", method="simulate", n=3000, t=300),
    **_named(dsr.solve, BROWNIAN),
    **_named(dsr.sweep, BROWNIAN | UNSOLVABLE_PROCESSES, n=3000, seed=11),
    **_named(dsr.optimize, {"Brownian": FREE | dict(cost_weight=1)}, ", exact", method="exact"),
    **_named(dsr.optimize, {"Brownian": FREE, "step": dict(process=walk, x_T=2)}, rtol=0.1),
}


def summary(name):
    """Each variable's dimensions and values. Of a long one, an even selection and the sum."""
    function, arguments = CALLS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsr.DsrWarning)
        ds = function(**arguments, progress=False)
    found = {}
    for key, variable in ds.data_vars.items():
        values = variable.values.ravel()
        if len(values) > MOST_VALUES and values.dtype.kind != "U":
            picks = np.linspace(0, len(values) - 1, MOST_VALUES // 2).astype(int)
            values = np.r_[values[picks], np.nansum(values)]
        if values.dtype.kind == "f":
            values = np.array([float(f"{value:.12g}") for value in values])
        found[key] = [" ".join(variable.dims), values.tolist()]
    return found


if __name__ == "__main__":
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    results |= {name: summary(name) for name in CALLS if name not in results}
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in results.items())
    RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
