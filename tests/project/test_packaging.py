"""Install outside the checkout, with the oldest versions that pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.helpers import ROOT

pytestmark = pytest.mark.slow
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
STUDY = """
grid = {p_r = 0.1, N_r = 1, x_T = 2}
precision.method = "exact"
cluster = {scheduler = "%s", cores = 1, dashboard_port = 0}
"""


def run(*line, cwd, check=True):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(line, cwd=cwd, env=env, capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stderr
    # pip installs a withdrawn version that is asked for exactly, with only a warning.
    assert "yanked" not in done.stderr, done.stderr
    return done


def floors():
    extras = PROJECT["optional-dependencies"]
    lines = PROJECT["dependencies"] + extras["plot"] + extras["cluster"] + extras["notebook"]
    for needed in map(Requirement, lines + extras["network"] + extras["all"]):
        if needed.name != PROJECT["name"]:
            (floor,) = (each.version for each in needed.specifier if each.operator == ">=")
            yield f"{needed.name}=={floor}"


def test_a_wheel_and_a_git_url_install_and_run_on_the_floors(tmp_path):
    pip, command = tmp_path / "env/bin/pip", tmp_path / "env/bin/dsr-dask"
    install = pip, "install", "--no-compile", "--constraint", "floors.txt"
    (tmp_path / "floors.txt").write_text("\n".join(floors()))
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
    wheel = next(tmp_path.glob("*.whl"))
    for source in (f"git+{ROOT.as_uri()}", wheel):
        run(pip, "uninstall", "--yes", "dsr_dask", cwd=tmp_path)
        run(*install, source, cwd=tmp_path)
        grid = "--p-r", "0.1", "--n-r", "1:2", "--x-t", "5", "--store", "run.zarr", "--overwrite"
        assert "2 ok" in run(command, "sweep", *grid, cwd=tmp_path).stdout
    assert run(command, "compare", "run.zarr", cwd=tmp_path).stdout.startswith("consistent")
    copy = "import dsr_dask; dsr_dask.load('run.zarr').to_zarr('copy.zarr')"
    run(tmp_path / "env/bin/python", "-c", copy, cwd=tmp_path)
    assert "'plot' extra" in run(command, "plot", "run.zarr", cwd=tmp_path, check=False).stderr

    run(*install, f"{wheel}[plot,cluster]", "openpyxl", cwd=tmp_path)
    run(*install, "--dry-run", f"{wheel}[all]", cwd=tmp_path)
    run(command, "plot", "run.zarr", cwd=tmp_path)
    run(command, "export", "run.zarr", "-o", "run.xlsx", cwd=tmp_path)
    for scheduler, flags, expected in (("local", (), "1 ok"), ("slurm", ("--dry-run",), "#SBATCH")):
        (tmp_path / "study.toml").write_text(STUDY % scheduler)
        assert expected in run(command, "run", "study.toml", *flags, cwd=tmp_path).stdout
