import shutil
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from dsr_dask._cli.main import main


def pytest_configure(config):
    """Many tests run such rules on purpose. Those of the warnings turn them on again."""
    for start in ("On the continuous clock", "With continuous jumps"):
        config.addinivalue_line("filterwarnings", f"ignore:{start}")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


def _examples(name, folder):
    shutil.unpack_archive(Path(__file__).parent / f"data/{name}.zip", folder / name)
    return folder / name


@pytest.fixture
def format_1(tmp_path):
    """A folder with this test's own copy of the example stores of format 1."""
    return _examples("format-1", tmp_path)


@pytest.fixture
def format_2(tmp_path):
    return _examples("format-2", tmp_path)


@pytest.fixture
def format_3(tmp_path):
    return _examples("format-3", tmp_path)


@pytest.fixture
def format_4(tmp_path):
    return _examples("format-4", tmp_path)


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
