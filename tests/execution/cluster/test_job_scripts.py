"""Job scripts for every scheduler, without submitting them."""

import os
import subprocess

import dask
import pytest
import yaml

import dsr_dask as dsr
from dsr_dask._execution.cluster.settings import plan_cluster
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
        ("slurm", {"silence_logs": "quiet"}, "silence_logs"),
        (
            "slurm",
            {"shared_temp_directory": "$NOT_SET_ANYWHERE/tmp"},
            "NOT_SET_ANYWHERE is not set",
        ),
        ("sge", {"cores": 16, "job_extra_directives": ["-pe smp 8"]}, "only 8 slots"),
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


def test_sge_is_asked_for_a_slot_for_each_thread():
    assert "#$ -pe smp 16" in script_for("sge", cores=16)
    assert "-pe" not in script_for("sge", cores=1)
    own = script_for("sge", cores=16, job_extra_directives=["-V", "-pe threads 16"])
    assert own.count("-pe ") == 1 and "#$ -V" in own


def test_a_pbs_resource_list_without_cores_is_pointed_out():
    assert "ncpus=4" in script_for("pbs", cores=4, resource_spec="select=1:ncpus=4")
    with pytest.warns(dsr.DsrWarning, match="ncpus=4"):
        script_for("pbs", cores=4, resource_spec="mem=4gb")


@pytest.mark.parametrize("name", ["shared_temp_directory", "log_directory"])
def test_variables_in_folders_are_expanded(name, monkeypatch):
    monkeypatch.setenv("SCRATCH", "/scratch/me")
    monkeypatch.setenv("GROUP", "lab")
    paths = {"$SCRATCH/tmp": "/scratch/me/tmp", "/a/${GROUP}/dask-$GROUP": "/a/lab/dask-lab"}
    for typed, meant in paths.items():
        assert f"{meant}/keys/key.pem" in script_for("pbs", cores=1, **{name: typed})
        with dask.config.set({f"jobqueue.pbs.{name.replace('_', '-')}": typed}):
            assert f"{meant}/keys/key.pem" in script_for("pbs", cores=1)
    assert "/costs $GROUP/keys" in script_for("slurm", cores=1, **{name: "/costs $GROUP"})


def test_the_jobs_own_variables_and_its_configured_name_are_used(tmp_path):
    (tmp_path / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "python").chmod(0o700)
    script = script_for("slurm", cores=1, python="$HOME/python", local_directory="$TMPDIR/a b")
    env = os.environ | {"HOME": str(tmp_path), "TMPDIR": "/node/7"}
    words = subprocess.run(["bash", "-c", script], env=env, capture_output=True, text=True).stdout
    assert "/node/7/a b" in words.splitlines()
    with dask.config.set({"jobqueue.slurm.name": "mine"}):
        assert "#SBATCH -J mine" in script_for("slurm", cores=1)


def test_a_missing_batch_system_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="qsub is not on PATH"):
        dsr.cluster("pbs", cores=1, interface="lo")
