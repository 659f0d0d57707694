"""Start a cluster, keep its jobs coming, and take it all down with its client."""

import asyncio
import atexit
import contextlib
import getpass
import os
import shlex
import shutil
import socket
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from dask.system import cpu_count
from distributed import Client, LocalCluster, Security
from distributed.core import Status

from dsr_dask._execution.cluster_plan import SCHEDULERS, ClusterPlan, plan_cluster
from dsr_dask._execution.interrupts import orderly_sigterm
from dsr_dask._execution.job_script import cluster_class, job_class
from dsr_dask._execution.progress import in_notebook, show_dashboard_link
from dsr_dask._execution.walltime import clock
from dsr_dask._model import checks

_REPLACE_EVERY_SECONDS, _ASK_QUEUE_EVERY_SECONDS = 2, 60


class _OwningClient(Client):
    _cleanup: contextlib.ExitStack | None = None

    def close(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().close(*args, **kwargs)
        finally:
            if self._cleanup:
                self._cleanup.close()


def cluster(
    scheduler: str = "local", *, jobs: int = 1, dashboard_port: int = 8787, **options: Any
) -> Client:
    """Start a cluster and return its client. Closing the client releases the cluster's jobs.

    Parameters
    ----------
    scheduler
        ``"slurm"``, ``"pbs"``, ``"sge"``, ``"lsf"``, ``"htcondor"``, or ``"local"`` for threads
        in this process, with a dashboard.
    jobs
        How many jobs to keep running or queued. One that ends is replaced.
    dashboard_port
        The dashboard's port on the loopback interface; 0 picks a free one.
    **options
        ``cores`` for each job, ``memory``, ``walltime``, ``queue``, ``account``, ``interface``,
        ``log_directory`` and any other dask-jobqueue option; each defaults to Dask's
        ``jobqueue`` configuration. Workers retire after ``lifetime``, by default shortly
        before the walltime. A local cluster uses ``cores`` and ignores the rest.

    Examples
    --------
    >>> import dsr_dask as dsr
    >>> with cluster("local", dashboard_port=0) as client:
    ...     dsr.sweep(p_r=0.1, N_r=3, x_T=5, client=client).status.item()
    'ok'
    """
    scheduler = checks.choice("scheduler", scheduler, SCHEDULERS)
    dashboard_port = checks.whole("dashboard_port", dashboard_port, 0, 65_535)
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        if scheduler == "local":
            started = stack.enter_context(_local(options.get("cores"), dashboard_port))
        else:
            started = _batch(plan_cluster(scheduler, jobs, dashboard_port, options), stack)
        client = _OwningClient(started)
        client._cleanup = stack.pop_all()
    atexit.register(client._cleanup.close)
    port = started.scheduler.http_server.port
    if in_notebook():
        show_dashboard_link(client)
    else:
        _say(f"Dashboard: http://127.0.0.1:{port}/status")
    if scheduler != "local":
        login = shlex.quote(f"{getpass.getuser()}@{socket.gethostname()}")
        _say(
            f"To see the dashboard from your own machine: ssh -N -L {port}:127.0.0.1:{port} {login}"
        )
    return client


def _say(text: str) -> None:
    print(text, file=sys.stdout if in_notebook() else sys.stderr, flush=True)


def _local(cores: Any, dashboard_port: int) -> LocalCluster:
    """In-process, so it opens no port but its dashboards and needs no ``__main__`` guard."""
    return LocalCluster(
        n_workers=1,
        threads_per_worker=cpu_count() if cores is None else checks.whole("cores", cores, 1, 4096),
        processes=False,
        dashboard_address=f"127.0.0.1:{dashboard_port}",
        worker_dashboard_address="127.0.0.1:0",
    )


def _private_keys(folder: Path) -> Security:
    made = Security.temporary()
    for name, content in (("cert.pem", made.tls_worker_cert), ("key.pem", made.tls_worker_key)):
        with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(content)
    roles = ("client", "scheduler", "worker")
    paths = {
        f"tls_{role}_{kind}": str(folder / f"{kind}.pem")
        for role in roles
        for kind in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **paths)


def _batch(plan: ClusterPlan, stack: contextlib.ExitStack) -> Any:
    job = job_class(plan.scheduler)
    if not shutil.which(job.submit_command):
        raise ValueError(
            f"scheduler is {plan.scheduler!r}, but {job.submit_command} is not on PATH"
        )
    logs = Path(plan.job_options["log_directory"])
    for folder in (logs, plan.key_parent):
        folder.mkdir(parents=True, exist_ok=True)
    stack.enter_context(orderly_sigterm())
    keys = stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=plan.key_parent))
    started = cluster_class(plan.scheduler)(
        job_cls=job,
        security=_private_keys(Path(keys)),
        scheduler_options=plan.scheduler_options,
        **plan.job_options,
    )
    stack.callback(started.close)
    try:
        started.sync(_submit_first, started)
    except RuntimeError as error:
        reason = " ".join(str(error).rpartition("stderr:")[2].split())
        raise ValueError(f"{plan.scheduler} rejected the job: {reason}") from None
    started.loop.add_callback(_keep_jobs, started, plan)
    _say(
        f"Submitting {plan.jobs} {plan.scheduler} job(s) of {plan.job_options['cores']} core(s), "
        f"walltime {clock(plan.walltime)}; workers retire after about {clock(plan.lifetime)}. "
        f"Logs: {logs}"
    )
    return started


async def _submit_first(started: Any) -> None:
    """One job, awaited, so that a rejection is an error here and not a line in a log."""
    started.worker_spec.update(started.new_worker_spec())
    await started


async def _keep_jobs(started: Any, plan: ClusterPlan) -> None:
    """Scaling to the same size resubmits the jobs whose workers have left."""
    next_question = time.monotonic() + _ASK_QUEUE_EVERY_SECONDS
    while started.status == Status.running:
        started.scale(jobs=plan.jobs)
        await asyncio.sleep(_REPLACE_EVERY_SECONDS)
        if time.monotonic() > next_question:
            next_question = time.monotonic() + _ASK_QUEUE_EVERY_SECONDS
            await _forget_stillborn_jobs(started, plan.scheduler)


async def _forget_stillborn_jobs(started: Any, scheduler: str) -> None:
    """Dask never notices a job that was rejected, or that ended before its worker connected."""
    jobs, queued = dict(started.workers), None
    if scheduler == "slurm":
        with contextlib.suppress(RuntimeError, OSError):
            queued = (await started.job_cls._call(["squeue", "--me", "-h", "-o", "%i"])).split()
    connected = {worker["name"] for worker in started.scheduler_info["workers"].values()}
    for name, job in jobs.items():
        gone = job.job_id is None or (queued is not None and job.job_id not in queued)
        if gone and name not in connected and started.workers.get(name) is job:
            del started.workers[name]
            await job.close()
