"""A run that cannot go on says why: paused workers, held jobs, lost answers, memory requests."""

import asyncio
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, Status

import dsr_dask as dsr
from dsr_dask._execution.cluster import batch_job, batch_system, missing_workers, paused_workers
from dsr_dask._execution.cluster.batch_system import JobId, QueueState, Reply, Unanswered, job_id_in
from tests.execution.cluster.test_job_scripts import script_for
from tests.execution.cluster.test_mock_queues import ACCEPT, CELL, OPTIONS, site  # noqa: F401
from tests.execution.test_schedulers_and_environments import LOOPBACK
from tests.helpers import assert_same_bits, wait_until

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore:No worker is connected")
TIMED_OUT = "echo 'Batch job submission failed: Socket timed out on send/recv operation'>&2; exit 1"
# As squeue would: each job with its script, another of the user's jobs among them.
LIST = 'case "$*" in *%o*) echo 7 /home/me/other.sh; cat queue;; *) echo "$last PENDING";; esac'


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(paused_workers, "_LOOK_EVERY_SECONDS", 0.1)
    monkeypatch.setattr(paused_workers, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(batch_job, "_PAUSES_BEFORE_SEARCHING", (0, 0))


def test_a_run_ends_if_all_its_workers_are_paused(impatient, store):
    with (
        LocalCluster(n_workers=1, processes=False, memory_limit="20MB", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wait_until(lambda: not cluster.scheduler.running)
        with (
            pytest.warns(dsr.DsrWarning, match="paused 1 of 1"),
            pytest.raises(RuntimeError, match=r"of its 19\.07 MiB. No task can start.*memory="),
        ):
            dsr.solve(**CELL, client=client, store=store)
    assert dsr.load(store).status.item() == "pending"


def test_tasks_leave_a_paused_worker(impatient):
    grid = dict(p_r=0.1, N_r=1, x_T=2)
    size = dict(n_workers=2, threads_per_worker=1, processes=False, memory_limit=0)
    with (
        LocalCluster(**size, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        first = []

        def pause_at_the_first_task(worker, compute):
            def handler(**task):
                if not first:
                    first.append(worker)
                    worker.status = Status.paused
                compute(**task)

            return handler

        for worker in cluster.workers.values():
            handlers = worker.stream_handlers
            handlers["compute-task"] = pause_at_the_first_task(worker, handlers["compute-task"])
        with pytest.warns(dsr.DsrWarning, match="paused 1 of 2"):
            assert_same_bits(dsr.solve(**grid, client=client), dsr.solve(**grid))
        assert first[0].state.executed_count == 0


SGE = 'if [ "$1" = -j ]; then echo "job_number: 71"; echo "%s"; else echo " 71 0.5 a me %s 1/1"; fi'


@pytest.mark.parametrize(
    ("scheduler", "answer", "reason", "verdict"),
    [
        ("slurm", "echo 71 PENDING Priority", "PENDING Priority", "waits"),
        ("slurm", "echo 71 PENDING InvalidAccount", "InvalidAccount", "waits"),
        ("slurm", "echo 71 PENDING JobHeldAdmin", "JobHeldAdmin", "held"),
        ("slurm", "echo 71 PENDING launch failed requeued held", "launch failed", "broken"),
        ("slurm", "echo 71 PENDING DependencyNeverSatisfied", "Dependency", "broken"),
        ("htcondor", "echo 71 1 undefined undefined", "", "waits"),
        ("htcondor", "echo 71 5 1 via condor_hold", "via condor_hold", "held"),
        ("htcondor", "echo 71 5 14 Cannot access initial directory", "Cannot access", "broken"),
        ("sge", SGE % ("", "qw"), "", "waits"),
        ("sge", SGE % ("", "hqw"), "hqw", "held"),
        ("sge", SGE % ("error reason    1:  cannot chdir", "Eqw"), "cannot chdir; Eqw", "broken"),
        ("pbs", r"printf ' job_state = Q\n comment = Not Run\n\tning\n'", "Not Running", "waits"),
        ("pbs", r"printf ' job_state = H\n Hold_Types = u\n'", "Hold_Types = u", "held"),
        ("pbs", r"printf 'job_state = H\ncomment = too many failed attempts'", "many", "broken"),
        ("lsf", "echo 71 me PSUSP normal", "PSUSP", "held"),
    ],
)
def test_the_reason_for_a_wait_is_understood(site, scheduler, answer, reason, verdict):
    site.has(squeue=answer, qstat=answer, bjobs=answer, condor_q=answer)
    report = asyncio.run(batch_system.look_up(scheduler, JobId("71")))
    assert report.state is QueueState.LISTED and reason in report.reason
    assert ("broken" if report.broken else "held" if report.held else "waits") == verdict


def test_a_hold_for_an_error_ends_the_run_with_its_reason(site):
    site.has(condor_submit='echo "1 job(s) submitted to cluster $id."')
    site.has(condor_q='echo "$1 5 13 Transfer input files failure"')
    with (
        dsr.cluster("htcondor", **OPTIONS) as client,
        pytest.raises(RuntimeError, match=r"103\.0 could not start: Transfer input files"),
    ):
        dsr.solve(**CELL, client=client)
    assert site.calls("condor_rm") == ["101.0", "102.0", "103.0"]


def test_a_job_that_a_person_holds_is_told_of_once_and_kept(site, capsys):
    site.has(squeue='echo "$last PENDING JobHeldUser"')
    with dsr.cluster("slurm", jobs=2, **OPTIONS) as client:
        site.wait_for("squeue", 6)
        assert "JobHeldUser" in missing_workers.why_no_workers(client.cluster)
        assert not site.calls("scancel")
    assert capsys.readouterr().err.count("JobHeldUser") == 1


@pytest.mark.parametrize("answer", [TIMED_OUT, "echo checking host login2"])
def test_a_job_that_sbatch_did_not_confirm_is_found_and_cancelled(site, impatient, answer):
    site.has(sbatch=f'echo "$id $last" >> queue; {answer}', squeue=LIST)
    with dsr.cluster("slurm", jobs=2, **OPTIONS) as client:
        wait_until(lambda: all(job.job_id for job in client.cluster.workers.values()))
    assert len(site.calls("sbatch")) == 2 and sorted(site.calls("scancel")) == ["101", "102"]


def test_no_job_follows_an_unconfirmed_one_until_the_queue_answers(site, impatient):
    site.has(sbatch=f'echo "$id $last" >> queue; [ $id = 101 ] || {{ {TIMED_OUT}; }}; {ACCEPT}')
    site.has(squeue="exit 1")
    with dsr.cluster("slurm", jobs=2, **OPTIONS) as client:
        wait_until(lambda: sum("%o" in call for call in site.calls("squeue")) > 4)
        site.has(squeue=LIST)
        wait_until(lambda: all(job.job_id for job in client.cluster.workers.values()))
    assert len(site.calls("sbatch")) == 2 and sorted(site.calls("scancel")) == ["101", "102"]


def test_a_first_job_that_shows_up_late_is_still_cancelled(site, impatient):
    Path("queue").touch()
    site.has(sbatch=f'echo "$id $last" > late; {TIMED_OUT}')
    site.has(squeue=f"[ $id -le 102 ] || cp late queue; {LIST}")
    with pytest.raises(ValueError, match="may have queued it"):
        dsr.cluster("slurm", **OPTIONS)
    assert site.calls("scancel") == ["101"]


@pytest.mark.parametrize(
    ("scheduler", "status", "errors"),
    [
        ("pbs", 1, "qsub: Communication failure"),
        ("sge", 1, "error: failed receiving gdi request response"),
        ("lsf", None, "bsub did not answer in 300 seconds"),
        ("htcondor", -9, ""),
    ],
)
def test_a_lost_answer_is_no_rejection(scheduler, status, errors):
    with pytest.raises(Unanswered, match="may have queued it"):
        job_id_in(scheduler, Reply(status, "", errors))


@pytest.mark.parametrize(
    ("own", "limit"),
    [
        ("--mem-per-cpu=2G", "8.00GiB"),
        ("--mem-per-cpu 1024", "4.00GiB"),
        ("--mem=3G", "3.00GiB"),
        ("--mem=0", "2.00GiB"),
        ("--mem-per-gpu=9G", "2.00GiB"),
    ],
)
def test_slurm_is_asked_for_memory_in_one_way(own, limit):
    script = script_for("slurm", cores=4, job_extra_directives=[own], job_directives_skip=["-n 1"])
    assert script.count("#SBATCH --mem") == 1 and own in script and "-n 1" not in script
    assert f"--memory-limit {limit}" in script


def test_slurms_variables_count_as_a_request_and_other_flags_do_not(monkeypatch):
    assert "--mem=2G" in script_for("slurm", cores=4, job_extra_directives=["--mem-bind=local"])
    monkeypatch.setenv("SBATCH_MEM_PER_CPU", "1G")
    assert "#SBATCH --mem" not in script_for("slurm", cores=4)


def test_sge_is_asked_for_memory_unless_the_user_does_so():
    assert "#$ -l mem_free=2048M" in script_for("sge", cores=4, memory="8GiB")
    assert "-l arch=lx,mem_free=1280M" in script_for("sge", cores=1, resource_spec="arch=lx")
    for own in ({"resource_spec": "h_vmem=2G"}, {"job_extra_directives": ["-l h_rss=2G"]}):
        assert "mem_free" not in script_for("sge", cores=4, memory="8GiB", **own)


def test_memory_that_is_too_small_or_not_asked_for_is_pointed_out():
    for small in ({"memory": "300MB"}, {"job_extra_directives": ["--mem-per-cpu=300M"]}):
        with pytest.raises(ValueError, match=r"at least 350MB.*pauses"):
            script_for("slurm", cores=1, **small)
    with pytest.warns(dsr.DsrWarning, match="add mem=4GB"):
        script_for("pbs", cores=1, memory="4GB", resource_spec="select=1")
