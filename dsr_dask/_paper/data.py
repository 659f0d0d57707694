"""The runs behind the figures. Each is a store, so an interrupted build resumes."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import dsr_dask as dsr

_PAPERS_TRAJECTORIES = 10_000
# Cells up to a mean of about 20,000 steps get at least as many trajectories as in the paper.
_BUDGET = {"n": 50_000, "max_steps": 2 * 10**8}
_POINTS = np.r_[np.geomspace(0.002, 0.3, 14).round(4), 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
_CURVE = np.unique(np.r_[np.geomspace(0.002, 1, 80), np.linspace(0.3, 1, 71), _POINTS])
_BETAS = (0, 0.5, 1, 1.5, 2, 2.5)

# Each of these grids is both simulated and solved.
_GRIDS: dict[str, dict[str, Any]] = {
    "main": {"N_r": range(1, 5), "x_T": (5, 8), "beta": _BETAS},
    "near": {"N_r": range(1, 5), "x_T": 1},
    "long_runs": {"N_r": (1, 5, 6, 7), "x_T": 5},
    "certain_reset": {"p_r": 1, "N_r": range(1, 13), "x_T": (1, 2, 3, 5, 8)},
    "window": {"protocol": ("dynamic", "window"), "N_r": (3, 7), "x_T": 5},
    "periodic": {"protocol": ("dynamic", "periodic"), "N_r": (2, 3, 4), "x_T": 5},
}
Runs = dict[str, xr.Dataset]
Calls = dict[str, tuple[Callable[..., xr.Dataset], dict[str, Any]]]


def papers_calls() -> Calls:
    """Return the function and the keywords of each run, by the name of its store."""
    calls: Calls = {}
    for name, grid in _GRIDS.items():
        calls[name] = dsr.sweep, {"p_r": _POINTS, **grid, **_BUDGET}
        calls[f"{name}_exact"] = dsr.solve, {"p_r": _CURVE, **grid}
    pairs, stationary = {"N_r": range(1, 5), "x_T": range(1, 11)}, {"p_r": 0.5, "N_r": range(1, 5)}
    rivals = {"protocol": ("dynamic", "periodic"), "N_r": range(2, 7), "x_T": (3, 5, 8)}
    return calls | {
        "optimum": (dsr.optimize, pairs),
        "optimum_exact": (dsr.optimize, {**pairs, "N_r": range(1, 9), "method": "exact"}),
        "periodic_optimum": (dsr.optimize, {**rivals, "method": "exact"}),
        "stationary": (dsr.stationary, {**stationary, "method": "simulate", "n": 10**6, "t": 1000}),
        "stationary_exact": (dsr.stationary, stationary),
    }


def run_all(calls: Calls, folder: Path, announce: Callable[[str], None], progress: bool) -> Runs:
    """Run or resume each call into a store in ``folder``, and return the results by name."""
    runs = {}
    with warnings.catch_warnings():
        # The grids run up to p_r = 1 on purpose, and the figures mark what lies there.
        expected = r"\d+ of \d+ cells are not ok(?!.*failed)|Doubtful means"
        warnings.filterwarnings("ignore", expected, dsr.DsrWarning)
        for name, (function, arguments) in calls.items():
            announce(f"data/{name}.zarr")
            store = folder / f"{name}.zarr"
            if function is dsr.stationary and store.exists():  # It is written whole, or not at all.
                runs[name] = dsr.load(store)
            else:
                runs[name] = function(**arguments, store=store, progress=progress)
    return runs


def full_samples(ds: xr.Dataset, fewest: int = _PAPERS_TRAJECTORIES) -> xr.Dataset:
    """Mask the cells with fewer than ``fewest`` trajectories, and count the others as ok."""
    partial = ds["status"] == "partial"
    short = partial & (ds["n"] < fewest)
    status = ds["status"].where(~partial, "ok").where(~short, "over_budget")
    values = {
        name: array.where(~short) for name, array in ds.data_vars.items() if array.dtype == float
    }
    return ds.assign(values).assign(status=status)
