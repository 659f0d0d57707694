"""The user's queue comes to no harm. Mock commands stand in for the habits of sites."""

import asyncio
import logging
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import dask
import distributed
import psutil
import pytest

import dsr_dask as dsr
from dsr_dask._execution.cluster import batch_system, job_supervisor, jobqueue
from dsr_dask._execution.cluster.batch_system import (
    JobId,
    QueueState,
    Rejected,
    Reply,
    Untraceable,
    job_id_in,
)
from tests.helpers import stored_steps, wait_until

# Without Dask's dashboard, which takes a second to set up.
OPTIONS = dict(cores=1, interface="lo", dashboard_port=0, scheduler_options={"dashboard": False})
CELL = dict(p_r=0.1, N_r=1, x_T=2)
COMMANDS = "sbatch squeue scancel qsub qstat qdel bsub bjobs bkill condor_submit condor_q condor_rm"
ACCEPT = 'echo "Submitted batch job $id"'
pytestmark = pytest.mark.filterwarnings("ignore:No worker is connected")


class Site:
    """Each mock notes its arguments. In its script, $id is 100 plus the number of its calls."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.has(**dict.fromkeys(COMMANDS.split(), "") | {"sbatch": ACCEPT})

    def has(self, **scripts):
        for name, script in scripts.items():
            calls, draft = self.folder / f"{name}.calls", self.folder / "draft"
            calls.touch()
            note = f'echo "$*" >> "{calls}"; id=$((100 + $(wc -l < "{calls}")))'
            draft.write_text(f"#!/bin/sh\n{note}\nfor last; do :; done\n{script}\n")
            draft.chmod(0o700)
            draft.replace(self.folder / name)

    def calls(self, name):
        return (self.folder / f"{name}.calls").read_text().splitlines()

    def wait_for(self, name, count):
        wait_until(lambda: len(self.calls(name)) >= count)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(jobqueue, "_REPLACE_EVERY_SECONDS", 0.01)
    monkeypatch.setattr(jobqueue, "_ASK_QUEUE_EVERY_SECONDS", 0.01)
    return Site(tmp_path / "bin")


@pytest.mark.parametrize(
    ("scheduler", "out", "expected"),
    [
        ("slurm", "checking host login2 ... ok\nSubmitted batch job 71\n", ("71",)),
        ("slurm", "2026\nSubmitted batch job 71\r\nYou have 3 jobs; job 9 is next\n", ("71",)),
        ("slurm", "Submitted batch job 71 on cluster gpu-2\n", ("71", "gpu-2")),
        ("slurm", "quota 95 %\n71;gpu2\n", ("71", "gpu2")),
        ("slurm", "login2: job 71 was submitted to 4 nodes\n", ("71",)),
        ("pbs", "Welcome to hpc2\n1.5\n71.pbs01.site.edu\n12 hours left\n", ("71.pbs01.site.edu",)),
        ("pbs", "project 4 is charged\n71\n", ("71",)),
        ("sge", 'JSV 2 ok\nYour job 71 ("dsr-dask") has been submitted\n', ("71",)),
        ("lsf", "Memory is 2048 MB\nJob <71> is submitted to queue <8h>.\n", ("71",)),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 71.\n", ("71.0",)),
    ],
)
def test_the_id_is_found_among_banners(scheduler, out, expected):
    assert job_id_in(scheduler, Reply(0, out, "warning 5")) == JobId(*expected)


def test_an_id_is_never_guessed_and_never_lost():
    for out in ("checking host login2 ... ok", "", "4\n71\n", "Job 9 uses 80 % of your quota"):
        with pytest.raises(Untraceable, match="squeue --me"):
            job_id_in("slurm", Reply(0, out, ""))
    with pytest.raises(Rejected, match=r"4.*over quota"):
        job_id_in("slurm", Reply(1, "4", "over quota"))
    assert job_id_in("slurm", Reply(1, "Submitted batch job 71", "logger: failed")).number == "71"


@pytest.mark.parametrize(
    ("scheduler", "answer", "state"),
    [
        ("slurm", "echo CLUSTER: gpu; echo 71 PENDING", QueueState.LISTED),
        ("slurm", "echo 71 COMPLETING", QueueState.LISTED),
        ("slurm", "echo 711 FAILED", QueueState.ABSENT),
        ("slurm", r"printf '\377\n71 \033[31mFAILED\033[0m\n'", QueueState.ENDED),
        ("slurm", "echo Invalid job id specified >&2; exit 1", QueueState.ENDED),
        ("slurm", "echo Socket timed out >&2; exit 1", QueueState.UNKNOWN),
        ("pbs", "echo '    job_state = Q'", QueueState.LISTED),
        ("pbs", "echo 'qstat: 71 Job has finished, use -x or -H' >&2; exit 35", QueueState.ENDED),
        ("pbs", "echo cannot connect to server >&2; exit 1", QueueState.UNKNOWN),
        ("sge", "echo 'job_number:  71'", QueueState.LISTED),
        ("sge", "echo Following jobs do not exist: 71 >&2; exit 1", QueueState.ENDED),
        ("lsf", "echo JOBID USER STAT; echo 71 me PEND", QueueState.LISTED),
        ("lsf", "echo JOBID USER STAT; echo 71 me EXIT", QueueState.ENDED),
        ("htcondor", "echo 71 5", QueueState.LISTED),
        ("htcondor", "echo 71 4", QueueState.ENDED),
    ],
)
def test_what_the_queue_says_is_understood(site, scheduler, answer, state):
    site.has(squeue=answer, qstat=answer, bjobs=answer, condor_q=answer)
    assert asyncio.run(batch_system.look_up(scheduler, JobId("71"))).state is state


def test_a_command_that_hangs_is_no_evidence(site, monkeypatch):
    monkeypatch.setattr(batch_system, "_TIMEOUT_SECONDS", 0.05)
    site.has(squeue="exec sleep 60")
    assert asyncio.run(batch_system.look_up("slurm", JobId("71"))).state is QueueState.UNKNOWN


def test_a_command_that_hangs_does_not_outlive_the_cluster(site):
    site.has(squeue="echo $$ > draft; mv draft pid; exec sleep 60")
    with dsr.cluster("slurm", **OPTIONS):
        wait_until(Path("pid").exists)
    assert site.calls("scancel") == ["101"]
    wait_until(lambda: not psutil.pid_exists(int(Path("pid").read_text())), 20)


def test_the_cluster_closes_while_a_command_is_being_started(site, monkeypatch):
    connect, commands = asyncio.BaseEventLoop.connect_write_pipe, []

    async def slow_for_squeue(*args):
        commands.append(args)
        await asyncio.sleep(1 if len(commands) == 2 else 0)
        return await connect(*args)

    monkeypatch.setattr(asyncio.BaseEventLoop, "connect_write_pipe", slow_for_squeue)
    site.has(squeue="exec sleep 60")
    with dsr.cluster("slurm", **OPTIONS):
        wait_until(lambda: len(commands) == 2)
    assert site.calls("scancel") == ["101"]


def test_a_job_that_the_queue_hides_keeps_its_place_and_is_cancelled_at_the_close(
    site, monkeypatch
):
    monkeypatch.setenv("SQUEUE_STATES", "R")
    monkeypatch.setenv("SCANCEL_PARTITION", "other")
    filters = 'echo "$SQUEUE_STATES$SCANCEL_PARTITION" >> filters'
    site.has(sbatch='echo host login2 ok; echo "Submitted batch job $id on cluster far"; echo 7')
    site.has(squeue=filters, scancel=filters)
    with dsr.cluster("slurm", **OPTIONS):
        site.wait_for("squeue", 4)
        site.has(squeue="echo Socket timed out >&2; exit 1")
        site.wait_for("squeue", len(site.calls("squeue")) + 4)
        assert not site.calls("scancel")
    assert len(site.calls("sbatch")) == 1 and site.calls("scancel") == ["--clusters=far 101"]
    assert site.calls("squeue")[0].startswith("--clusters=far -h --all")
    assert not Path("filters").read_text().strip()


@pytest.mark.parametrize("queue", ['echo "$last FAILED"', ""], ids=["shown as failed", "absent"])
def test_jobs_that_fail_at_once_end_the_run_with_their_log(site, queue, store):
    log = 'seq 500 > dsr-logs/dsr-dask-$id.err; echo "no module $id" >> dsr-logs/dsr-dask-$id.err'
    site.has(sbatch=f"{log}; {ACCEPT}", squeue=queue)
    reason = r"(?s)3 in a row.*103\.err.*500\nno module 103"
    with dsr.cluster("slurm", **OPTIONS) as client, pytest.raises(RuntimeError, match=reason):
        dsr.sweep(**CELL, client=client, store=store)
    assert len(site.calls("sbatch")) == 3


def test_workers_that_die_on_arrival_are_not_replaced_for_ever(site, monkeypatch):
    """All but the first come and go before sbatch has answered."""

    async def come_and_go(cluster):
        (name,) = cluster.workers
        async with distributed.Worker(
            cluster.scheduler_address,
            name=name,
            security=cluster.security,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ):
            pass

    monkeypatch.setattr(job_supervisor, "_HEALTHY_AFTER_SECONDS", 900)
    slow = "until [ $id = 101 ] || [ -e gone-$id ]; do sleep 0.02; done"
    site.has(sbatch=f"{slow}; {ACCEPT}", squeue='echo "$last RUNNING"')
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        dsr.cluster("slurm", **OPTIONS) as client,
    ):
        for count in (1, 2, 3):
            site.wait_for("sbatch", count)
            client.sync(come_and_go, client.cluster)
            Path(f"gone-{100 + count}").touch()
        watcher = client.cluster.dsr_supervisor
        wait_until(lambda: "3 in a row" in watcher.stopped, 30)
    assert sorted(site.calls("scancel")) == ["101", "102", "103"]
    assert len(site.calls("sbatch")) == 3


def test_a_submit_limit_is_one_message_and_is_tried_again(site, capfd, caplog):
    site.has(sbatch=f"[ $id -le 102 ] || {{ echo QOSMaxSubmitJob >&2; exit 1; }}; {ACCEPT}")
    with dsr.cluster("slurm", jobs=5, **OPTIONS) as client:
        site.wait_for("sbatch", 5)
        site.has(sbatch=ACCEPT)
        wait_until(lambda: all(job.job_id for job in client.cluster.workers.values()))
    errors = capfd.readouterr().err + caplog.text
    assert errors.count("QOSMaxSubmitJob") == 1 and "2 of 5" in errors and "Traceback" not in errors
    assert len(set(site.calls("scancel"))) == 5


def test_jobs_are_submitted_even_if_they_cannot_be_watched(site, monkeypatch, capsys):
    monkeypatch.setattr(job_supervisor.JobSupervisor, "_ask_the_queue", None)
    with dsr.cluster("slurm", jobs=3, **OPTIONS):
        site.wait_for("sbatch", 3)
    assert capsys.readouterr().err.count("unnoticed") == 1 and len(site.calls("scancel")) == 3


def test_endless_rejections_end_the_run(site):
    site.has(sbatch=f"[ $id = 101 ] || {{ echo no hours left >&2; exit 1; }}; {ACCEPT}")
    site.has(squeue='echo "$last CANCELLED"')
    with dsr.cluster("slurm", **OPTIONS) as client, pytest.raises(RuntimeError, match="no hours"):
        dsr.sweep(**CELL, client=client)


def test_no_job_follows_one_whose_id_is_unknown(site):
    site.has(sbatch="echo checking host login2")
    with pytest.raises(ValueError, match=r"cannot tell the job's id.*login2"):
        dsr.cluster("slurm", jobs=3, **OPTIONS)
    assert len(site.calls("sbatch")) == 1 and not site.calls("scancel")


def test_an_lsf_rejection_has_its_reason(site):
    site.has(bsub="cat > script; echo Bad queue name. Job not submitted. >&2; exit 255")
    with pytest.raises(ValueError, match="lsf rejected the job: Bad queue name"):
        dsr.cluster("lsf", **OPTIONS)
    assert "#BSUB -W" in Path("script").read_text() and not os.listdir("dsr-logs")


def test_a_failed_cancellation_is_repeated_and_then_reported(site, monkeypatch):
    def cancel():
        return asyncio.run(batch_system.cancel("slurm", "scancel", JobId("71")))

    monkeypatch.setattr(batch_system, "_PAUSES_BEFORE_CANCELLING", (0, 0))
    site.has(scancel="[ $id = 102 ] || { echo timed out >&2; exit 1; }", squeue="echo 71 PENDING")
    assert cancel() is None
    assert cancel().endswith("run: scancel 71")


def test_options_and_scaling_reach_the_cluster(site):
    site.has(sbatch=f'cp "$last" script; {ACCEPT}')
    with dsr.cluster("slurm", name="my run", silence_logs="critical", **OPTIONS) as client:
        assert client.cluster.name == "my run"
        assert "--name 'my run-0'" in Path("script").read_text()
        assert {each.level for each in logging.getLogger("distributed").handlers} >= {50}
        client.cluster.scale(jobs=3)
        site.wait_for("sbatch", 3)
        site.wait_for("squeue", len(site.calls("squeue")) + 6)
        assert not site.calls("scancel")
        client.shutdown()
        assert len(site.calls("scancel")) == 3 and not os.listdir("dsr-logs")
    assert dask.delayed(1).compute() == 1


def test_a_second_cluster_tells_of_the_first_and_the_advice_works(site):
    dsr.cluster("slurm", **OPTIONS)
    with pytest.warns(dsr.DsrWarning, match=r"still running \(1 slurm job.*default_client"):
        client = dsr.cluster("slurm", **OPTIONS)
    client.close()
    assert site.calls("scancel") == ["102"]
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    distributed.default_client().close()
    assert site.calls("scancel") == ["102", "101"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("sweeping", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_dropped_terminal_releases_the_jobs_and_the_key(site, sweeping):
    """Also starts the cluster from a thread first, before anything imports dask-jobqueue."""
    code = f"""
import pathlib, signal, time, dask, dsr_dask as dsr
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGHUP, signal.SIG_DFL)
ThreadPoolExecutor().submit(lambda: dsr.cluster("slurm", **{OPTIONS}).close()).result()
client = dsr.cluster("slurm", **{OPTIONS})
pathlib.Path("ready").touch()
if {sweeping}:
    with dask.config.set(scheduler="sync"):
        dsr.sweep(**{CELL}, n=10**13, max_steps=10**16, store="run.zarr")
time.sleep(300)
"""
    screen, terminal = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", code], stdout=terminal, stderr=terminal) as run:
        try:
            wait_until(lambda: Path("ready").exists() or run.poll() is not None)
            assert run.poll() is None, os.read(screen, 2**16).decode()
            wait_until(lambda: not sweeping or stored_steps(Path("run.zarr")))
            # The shell sends the signal again, here in the middle of the clean-up.
            site.has(scancel=f"kill -HUP {run.pid}; sleep 0.2; touch cancelled")
            os.close(screen), os.close(terminal)
            run.send_signal(signal.SIGHUP)
            run.wait(60)
        finally:
            run.kill()
    assert run.returncode == 128 + signal.SIGHUP
    assert site.calls("scancel") == ["101", "102"] and Path("cancelled").exists()
    assert not os.listdir("dsr-logs")
