"""Install outside the checkout, with only the required dependencies."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def run(*line, cwd, check=True):
    done = subprocess.run(line, cwd=cwd, capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stderr
    return done


def test_a_wheel_and_a_git_url_install_and_run(tmp_path):
    pip, command = tmp_path / "env/bin/pip", tmp_path / "env/bin/dsr-dask"
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        run(pip, "uninstall", "--yes", "dsr_dask", cwd=tmp_path)
        run(pip, "install", source, cwd=tmp_path)
        grid = "--p-r", "0.1", "--n-r", "1:2", "--x-t", "5", "--store", "run.zarr", "--overwrite"
        assert "2 ok" in run(command, "sweep", *grid, cwd=tmp_path).stdout
    assert run(command, "compare", "run.zarr", cwd=tmp_path).stdout.startswith("consistent")
    assert "'plot' extra" in run(command, "plot", "run.zarr", cwd=tmp_path, check=False).stderr
