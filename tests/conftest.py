import shutil
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from dsr_dask._cli.main import main


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def format_1(tmp_path):
    """A folder with this test's own copy of the example stores of format 1."""
    shutil.unpack_archive(Path(__file__).parent / "data/format-1.zip", tmp_path / "format-1")
    return tmp_path / "format-1"


@pytest.fixture(scope="module")
def client():
    """Two worker processes on loopback."""
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def command(capsys):
    """Runs dsr-dask in this process, and gives its status, output and errors."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
