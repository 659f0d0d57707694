import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st

import dsr_dask as dsr

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
BETAS = REFERENCE["beta"]
COMMAND = [sys.executable, "-m", "dsr_dask"]

not_ok_expected = pytest.mark.filterwarnings("ignore:.* cells are not ok")
_SLURM_CONF = Path(os.environ.get("SLURM_CONF", ""))
needs_slurm = pytest.mark.skipif(
    not (_SLURM_CONF.is_file() and "ClusterName=private" in _SLURM_CONF.read_text()),
    reason="no private Slurm is running: see deploy/private-slurm.sh",
)
protocols = st.sampled_from(["dynamic", "window", "periodic"])


def cell_of(entry):
    return {key: entry[key] for key in ("protocol", "p", "p_r", "N_r", "x_T") if key in entry}


def cell_id(entry):
    return "-".join(map(str, cell_of(entry).values()))


def assert_same_bits(a, b):
    xr.testing.assert_equal(a.compute(), b.compute())


def assert_within_error(simulated, expected, name, errors=4.5):
    gap = np.abs(simulated[name].values.squeeze() - np.squeeze(expected))
    allowed = errors * simulated[f"{name}_se"].values.squeeze() + 1e-12 * np.abs(
        np.squeeze(expected)
    )
    assert (gap <= allowed).all(), f"{name} is off by {gap}, where {allowed} is allowed"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def run_python(code, **options):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def stored_steps(store):
    return int(dsr.load(store).steps.sum()) if store.exists() else 0


def run_away(run, jump, x, N_r):
    run = min(run + 1, N_r) if jump < 0 else 0
    return run, run == N_r
