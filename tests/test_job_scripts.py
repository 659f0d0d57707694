"""Job scripts for every scheduler, without submitting them."""

import os
import subprocess

import dask
import pytest
import yaml

import dsr_dask as dsr
from dsr_dask._execution.cluster_plan import plan_cluster
from tests.helpers import ROOT

WALLTIMES = {
    "slurm": "#SBATCH -t 02:00:00",
    "pbs": "#PBS -l walltime=02:00:00",
    "sge": "#$ -l h_rt=02:00:00",
    "lsf": "#BSUB -W 02:00",
    "htcondor": "allowed_execute_duration = 7200",
}
AWKWARD = """it's a "name"; $(touch made) `touch made` & 100%"""


def script_for(scheduler, **options):
    return plan_cluster(scheduler, 1, 0, options).job_script()


@pytest.mark.parametrize("scheduler", WALLTIMES)
def test_the_ready_configurations_give_sound_scripts(scheduler):
    script_for(scheduler, cores=1)  # Loads jobqueue's defaults, which the file then overrides.
    settings = yaml.safe_load((ROOT / f"deploy/jobqueue/{scheduler}.yaml").read_text())["jobqueue"][
        scheduler
    ]
    with dask.config.set({f"jobqueue.{scheduler}.{key}": value for key, value in settings.items()}):
        script = script_for(scheduler, log_directory="/shared/my logs")
    for expected in (
        WALLTIMES[scheduler],
        "--lifetime 6480s",
        "--tls-key",
        "--dashboard-address 127.0.0.1:0",
        f"--nthreads {settings['cores']}",
    ):
        assert expected in script
    assert (
        "LogDirectory = /shared/my logs" if scheduler == "htcondor" else '"/shared/my logs/'
    ) in script


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "sge", "lsf"])
def test_paths_reach_the_worker_as_text(scheduler, tmp_path):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o700)
    script = script_for(
        scheduler, cores=1, python=python, local_directory=folder, shared_temp_directory=folder
    )
    words = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert str(folder) in words and str(folder / "keys/key.pem") in words
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("scheduler", "options", "named"),
    [
        ("slurm", {"cores": None}, "cores"),
        ("slurm", {"memory": "lots"}, "memory"),
        ("slurm", {"walltime": "01:30"}, "walltime"),
        ("slurm", {"lifetime": "3h"}, "lifetime"),
        ("slurm", {"job_name": "a\ntouch made"}, "job_name"),
        ("slurm", {"interface": "ib0; ls"}, "interface"),
        ("slurm", {"security": False}, "security"),
        ("slurm", {"colour": "red"}, "colour"),
        ("pbs", {"queue": "$(ls)"}, "queue"),
        ("torque", {}, "scheduler"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(
    scheduler, options, named, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError), match=named):
        dsr.cluster(scheduler, **{"cores": 1, "interface": "lo"} | options)
    assert not os.listdir()


def test_a_missing_batch_system_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="qsub is not on PATH"):
        dsr.cluster("pbs", cores=1, interface="lo")
