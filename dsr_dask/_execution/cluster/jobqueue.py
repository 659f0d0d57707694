"""Start a cluster, and take it all down with its client."""

import atexit
import contextlib
import contextvars
import getpass
import logging
import os
import shlex
import shutil
import socket
import tempfile
import warnings
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security, Status, default_client

from dsr_dask._errors import warn
from dsr_dask._execution.cluster import settings
from dsr_dask._execution.cluster.batch_job import job_class
from dsr_dask._execution.cluster.batch_system import Rejected
from dsr_dask._execution.cluster.job_script import cluster_class
from dsr_dask._execution.cluster.job_supervisor import JobSupervisor
from dsr_dask._execution.cluster.walltime import clock
from dsr_dask._execution.cores import usable_cores
from dsr_dask._execution.interrupts import orderly_endings
from dsr_dask._execution.progress import dashboard_address, in_notebook, say, show_dashboard_link
from dsr_dask._model import checks

_REPLACE_EVERY_SECONDS, _ASK_QUEUE_EVERY_SECONDS = 2, 60
# The clients that are still open, each with a description of its cluster.
_open: dict[Client, str] = {}


class _OwningClient(Client):
    """A client that takes its cluster and its keys down when it is closed."""

    _cleanup: contextlib.ExitStack | None = None

    def close(self, *args: Any, **kwargs: Any) -> Any:
        with self._cleanup or contextlib.nullcontext():
            return super().close(*args, **kwargs)

    def shutdown(self) -> Any:
        with self._cleanup or contextlib.nullcontext():
            return super().shutdown()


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
        before the walltime. A local cluster uses ``cores``, ``name`` and ``silence_logs``,
        and ignores the rest.

    Examples
    --------
    >>> import dsr_dask as dsr
    >>> with cluster("local", dashboard_port=0) as client:
    ...     dsr.sweep(p_r=0.1, N_r=3, x_T=5, client=client).status.item()
    'ok'
    """
    scheduler = checks.choice("scheduler", scheduler, settings.SCHEDULERS)
    dashboard_port = checks.whole("dashboard_port", dashboard_port, 0, 65_535)
    plan = None
    if scheduler != "local":
        plan = settings.plan_cluster(scheduler, jobs, dashboard_port, options)
    _warn_of_open_clusters()
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        started = _batch(plan, stack) if plan else _local(options, dashboard_port, stack)
        stack.callback(_restore_default_scheduler, dask.config.get("scheduler", None))
        client = _OwningClient(started)
        _open[client] = f"{plan.jobs} {scheduler} job(s)" if plan else "local threads"
        stack.callback(_open.pop, client)
        client._cleanup = stack.pop_all()
    atexit.register(client._cleanup.close)
    _show_the_way_to_the_dashboard(client, tunnel=plan is not None)
    return client


def _restore_default_scheduler(earlier: Any) -> None:
    """Put Dask's default scheduler back if no client is left, as Dask does not always do."""
    try:
        # In a fresh context, since inside its `with` block even a closed client is the default.
        contextvars.Context().run(default_client)
    except ValueError:
        if dask.config.get("scheduler", None) == "dask.distributed":
            dask.config.set(scheduler=None if earlier == "dask.distributed" else earlier)


def _warn_of_open_clusters() -> None:
    running = [
        f"{what} at {client.cluster.scheduler_address}"
        for client, what in list(_open.items())
        if client.cluster and client.cluster.status == Status.running
    ]
    if running:
        warn(
            f"An earlier cluster is still running ({'; '.join(running)}). To end it, call close() "
            "on its client. If you no longer have that client, close the new one, and then run "
            "`import distributed; distributed.default_client().close()` for each earlier one. "
            "Leaving Python ends them all."
        )


def _show_the_way_to_the_dashboard(client: Client, tunnel: bool) -> None:
    """Print the dashboard's link and, with `tunnel`, the ssh command that reaches it."""
    address = dashboard_address(client)
    if in_notebook():
        show_dashboard_link(client)
    elif address:
        say(f"Dashboard: http://{address[0]}:{address[1]}/status")
    if tunnel and address:
        host, port = address
        login = socket.gethostname()
        with contextlib.suppress(KeyError, OSError):  # A container's user may have no name.
            login = f"{getpass.getuser()}@{login}"
        say(
            "To see the dashboard from your own machine: "
            f"ssh -N -L {port}:{host}:{port} {shlex.quote(login)}"
        )


def _local(options: dict[str, Any], port: int, stack: contextlib.ExitStack) -> Any:
    """Start a cluster in this process: it opens only its dashboards, and needs no main guard."""
    cores, level = options.get("cores"), options.get("silence_logs")
    cores = usable_cores() if cores is None else checks.whole("cores", cores, 1, 4096)
    started = LocalCluster(
        name=options.get("name"),
        n_workers=1,
        threads_per_worker=cores,
        processes=False,
        dashboard_address=f"127.0.0.1:{port}",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.WARNING if level is None else settings.checked_log_level(level),
    )
    return stack.enter_context(started)


def _private_keys(folder: Path) -> Security:
    """Make TLS keys for one cluster, in files that only this user can read."""
    made = Security.temporary()
    for name, content in (("cert.pem", made.tls_worker_cert), ("key.pem", made.tls_worker_key)):
        with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(content)
    roles = ("client", "scheduler", "worker")
    paths = {f"tls_{role}_{k}": str(folder / f"{k}.pem") for role in roles for k in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **paths)


def _batch(plan: settings.ClusterPlan, stack: contextlib.ExitStack) -> Any:
    """Start a cluster on a batch system, submit its first job, and put its clean-up on `stack`."""
    job = job_class(plan.scheduler)
    if not shutil.which(submit := job.submit_command):
        raise ValueError(f"scheduler is {plan.scheduler!r}, but {submit} is not on PATH")
    for folder in (plan.logs, plan.key_parent):
        folder.mkdir(parents=True, exist_ok=True)
    stack.enter_context(orderly_endings())
    keys = stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=plan.key_parent))
    started = cluster_class(plan.scheduler)(
        job_cls=job, security=_private_keys(Path(keys)), **plan.cluster_options, **plan.job_options
    )
    stack.callback(started.close)
    supervisor = JobSupervisor(started, plan, _REPLACE_EVERY_SECONDS, _ASK_QUEUE_EVERY_SECONDS)
    started.dsr_supervisor = supervisor  # `missing_workers` asks it why no worker comes.
    try:
        started.sync(_submit_first, started, supervisor, plan.jobs)
    except Rejected as error:
        hint = ""
        if plan.scheduler == "sge" and "parallel environment" in str(error).lower():
            hint = " Name one from `qconf -spl`, as in job_extra_directives=['-pe NAME CORES']."
        raise ValueError(f"{error}{hint}") from None
    started.loop.add_callback(supervisor.run)
    say(
        f"Submitting {plan.jobs} {plan.scheduler} job(s) of {plan.job_options['cores']} core(s), "
        f"walltime {clock(plan.walltime)}; workers retire after about {clock(plan.lifetime)}. "
        f"Logs: {plan.logs}"
    )
    return started


async def _submit_first(started: Any, supervisor: JobSupervisor, jobs: int) -> None:
    """Submit one job and wait, so that a rejection is an error here and not a line in a log."""
    started.scheduler.add_plugin(supervisor)
    started.scale(jobs=jobs)
    await started
    await next(iter(started.workers.values())).submit()
