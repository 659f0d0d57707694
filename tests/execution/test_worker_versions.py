"""Workers that run other code than the driver, of the same version, do no work."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

import dsr_dask as dsr
from dsr_dask._execution import remote
from tests.execution.test_schedulers_and_environments import CELL, LOOPBACK
from tests.helpers import ROOT


def copy_of_the_package(folder, name):
    shutil.copytree(ROOT / "dsr_dask", folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    return folder / name


def edit(path):
    path.write_text(f"{path.read_text()}\nEDITED = True\n")


def test_the_citation_has_the_version():
    assert f"\nversion: {dsr.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_digest_follows_the_code_that_was_imported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def digest_of(name):
        package = tmp_path / name
        (package / ".ipynb_checkpoints").mkdir(parents=True)
        (package / ".ipynb_checkpoints/early.py").write_text(f"# {name}")
        shutil.copy(ROOT / "dsr_dask/_source.py", package)
        for module in ("__init__", "early", "late"):
            (package / f"{module}.py").touch()
        importlib.invalidate_caches()
        importlib.import_module(f"{name}.early")
        return importlib.import_module(f"{name}._source").source_digest

    digest = digest_of("edited_while_running")
    before = digest()
    assert digest_of("unedited")() == before
    edit(tmp_path / "edited_while_running/early.py")
    edit(tmp_path / "edited_while_running/late.py")
    assert digest() == before
    importlib.import_module("edited_while_running.late")
    assert (mixed := digest()) != before
    importlib.reload(sys.modules["edited_while_running.early"])
    assert digest() not in (before, mixed)


def test_a_worker_with_an_edited_copy_does_no_work(tmp_path, store, monkeypatch):
    edit(copy_of_the_package(tmp_path, "dsr_dask") / "_exact/solver.py")
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        line = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        line += ["--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        with subprocess.Popen([*line, "--no-dashboard"], cwd=tmp_path, env=env) as worker:
            try:
                client.wait_for_workers(1, timeout=120)
                with pytest.raises(RuntimeError, match=r"worker tcp.* runs different code"):
                    dsr.solve(**CELL, client=client, store=store)
                # One that joins during a run is checked by its tasks alone.
                monkeypatch.setattr(remote.Remote, "_check_code", lambda self, workers: None)
                with pytest.raises(RuntimeError, match=r"a worker on .* runs different code"):
                    dsr.solve(**CELL, client=client, store=store)
            finally:
                worker.kill()
    assert dsr.load(store).status.item() == "pending"
