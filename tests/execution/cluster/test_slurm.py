"""On the private Slurm of deploy/private-slurm.sh, and on no other."""

import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, Security

import dsr_dask as dsr
from dsr_dask._execution import remote
from dsr_dask._execution.cluster import jobqueue
from tests.execution.cluster.test_job_scripts import AWKWARD
from tests.helpers import COMMAND, ROOT, assert_same_bits, needs_slurm, stored_steps, wait_until

pytestmark = needs_slurm
ON_LOOPBACK = dict(cores=1, interface="lo", dashboard_port=0)
GRID = dict(p_r=[0.1, 0.2], N_r=1, x_T=5, max_steps=10**12)
STUDY = """
[grid]
p_r = [0.1, 0.2]
N_r = 1
x_T = 5
[precision]
n = 1e8
max_steps = 1e12
[cluster]
scheduler = "slurm"
cores = 1
interface = "lo"
dashboard_port = 0
job_name = "study"
"""


def jobs(name, *flags):
    line = ["squeue", "-h", "-o", "%i", "--name", name, *flags]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:No worker is connected")
def test_a_sweep_survives_a_cancelled_job_and_retiring_workers(store):
    def logged(word):
        return any(word in path.read_text() for path in Path("dsr-logs").glob("survivor-*.err"))

    def cancel_one_midway():
        wait_until(lambda: stored_steps(store), 600)
        # Between two generations of workers there may be no job to cancel.
        while not cancelled and not finished.wait(0.2):
            for job in jobs("survivor", "--states", "R")[-1:]:
                if subprocess.run(["scancel", job], check=False).returncode == 0:
                    cancelled.append(job)

    cancelled, finished = [], threading.Event()
    dsr.sweep(**GRID, n=10)  # Compiles, which the short-lived workers would have no time for.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}),
        dsr.cluster("slurm", jobs=2, lifetime="10s", job_name="survivor", **ON_LOOPBACK) as client,
    ):
        threading.Thread(target=cancel_one_midway, daemon=True).start()
        # On a fast machine, top up until both have happened.
        for n in range(10**8, 10**9, 5 * 10**7):
            ds = dsr.sweep(**GRID, n=n, store=store, client=client)
            if disturbed := cancelled and logged("CANCELLED") and logged("lifetime"):
                break
        finished.set()
    assert disturbed
    assert_same_bits(ds, dsr.sweep(**GRID, n=n))
    wait_until(lambda: not jobs("survivor"), 30)


def test_it_is_secure_by_default_and_awkward_names_stay_text(tmp_path, capsys):
    logs = tmp_path / AWKWARD
    with dsr.cluster(
        "slurm", log_directory=logs, job_name="a name; $(touch made)", **ON_LOOPBACK
    ) as client:
        client.wait_for_workers(1, timeout=120)
        address = client.scheduler.address
        assert address.startswith("tls://127.0.0.1") and "ssh -N -L" in capsys.readouterr().err
        (key,) = logs.glob("keys-*/key.pem")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key.parent, key)] == [0o700, 0o600]
        for pid in (os.getpid(), *client.run(os.getpid).values()):
            listening = [
                c.laddr.ip for c in psutil.Process(pid).net_connections() if c.status == "LISTEN"
            ]
            assert set(listening) == {"127.0.0.1"}
        for stranger, target in (
            (Security.temporary(), address),
            (None, address.replace("tls", "tcp")),
        ):
            with pytest.raises(OSError):
                Client(target, security=stranger, timeout=2, set_as_default=False)
        assert dsr.sweep(p_r=0.1, N_r=1, x_T=2, client=client).status.item() == "ok"
    assert not key.exists() and not list(tmp_path.rglob("made"))
    assert list(logs.glob("a name; $(touch made)-*.err"))


def test_a_rejected_job_is_an_error_with_slurms_reason():
    with pytest.raises(ValueError, match=r"rejected the job.*partition"):
        dsr.cluster("slurm", queue="nowhere", **ON_LOOPBACK)
    assert not list(Path("dsr-logs").iterdir())


def test_a_queued_job_is_explained_and_replaced_if_it_vanishes(monkeypatch):
    monkeypatch.setattr(remote, "_FIRST_NOTICE_SECONDS", 0)
    monkeypatch.setattr(jobqueue, "_ASK_QUEUE_EVERY_SECONDS", 1)
    with dsr.cluster(
        "slurm", job_name="held", job_extra_directives=["--hold"], **ON_LOOPBACK
    ) as client:
        (first,) = jobs("held")
        with pytest.raises(dsr.DsrWarning, match=rf"Jobs {first} .*queued.*interface.*dsr-logs"):
            dsr.sweep(p_r=0.1, N_r=1, x_T=2, client=client)
        subprocess.run(["scancel", first], check=True)
        wait_until(lambda: set(jobs("held")) - {first}, 30)


def test_sigterm_checkpoints_and_releases_the_jobs():
    Path("study.toml").write_text(STUDY)
    with subprocess.Popen(
        [*COMMAND, "run", "study.toml"], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            wait_until(lambda: stored_steps(Path("study.zarr")))
            run.send_signal(signal.SIGTERM)
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert run.returncode == 143 and "to resume" in errors and "Traceback" not in errors
    wait_until(lambda: not jobs("study"), 30)


@pytest.mark.slow
def test_the_driver_script_requeues_itself_and_finishes():
    Path("my study.toml").write_text(STUDY)
    store, path = Path("my study.zarr"), f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    submit = ["sbatch", "--parsable", ROOT / "deploy/driver.sbatch", "my study.toml"]
    job = subprocess.run(
        submit, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=True
    ).stdout.strip()
    try:
        wait_until(lambda: stored_steps(store))
        subprocess.run(
            ["scancel", "--batch", "--signal=USR1", job], check=True
        )  # As near the time limit.
        wait_until(lambda: jobs("dsr-driver", "--states", "PD"))
        assert (dsr.load(store).status == "pending").any()
        subprocess.run(["scontrol", "update", f"jobid={job}", "StartTime=now"], check=True)
        wait_until(lambda: not jobs("dsr-driver"), 400)
    finally:
        subprocess.run(["scancel", job], check=False)
    assert_same_bits(dsr.load(store), dsr.sweep(**GRID, n=10**8))
