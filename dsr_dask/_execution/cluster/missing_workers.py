"""Explain why a cluster has no workers, or will have none for long."""

import contextlib
import weakref
from typing import Any

from dsr_dask._errors import warn
from dsr_dask._execution.cluster.batch_system import DIALECTS
from dsr_dask._execution.job import CannotRun

_warned_of_thrashing: weakref.WeakSet[Any] = weakref.WeakSet()


def refuse_if_none_will_come(cluster: Any) -> None:
    """End the run if the cluster is from `dsr.cluster`, and its supervisor has given up."""
    if (supervisor := getattr(cluster, "dsr_supervisor", None)) and supervisor.gave_up:
        raise CannotRun(f"the cluster has no job left. {supervisor.stopped}")


def why_no_workers(cluster: Any) -> str:
    """Return the warning for a run that waits for workers, with what is known of the jobs."""
    advice = "Start or scale up workers for this scheduler, and check their logs."
    # Not every cluster is dask-jobqueue's, and those may change.
    with contextlib.suppress(Exception):
        advice = _state_of_jobs(cluster)
    return f"No worker is connected, so nothing is running. {advice}"


def _state_of_jobs(cluster: Any) -> str:
    """Describe the jobs of a dask-jobqueue cluster, and where to look for the fault."""
    dialect = DIALECTS.get(cluster.job_cls.config_name)
    where = f"`{dialect.queue_command}`" if dialect else "the queue"
    jobs = list(cluster.workers.values())
    logs = (jobs[0].log_directory if jobs else None) or "the working directory"
    if ids := ", ".join([str(job.job_id) for job in jobs if job.job_id][:10]):
        state = f"Jobs {ids} were submitted and may still be queued (see {where}), or have died."
        submissions = filter(None, (getattr(job, "submission", None) for job in jobs))
        if reason := next((each.reason for each in submissions if each.reason), ""):
            state += f" The queue says: {reason.rstrip('.')}."
    elif (supervisor := getattr(cluster, "dsr_supervisor", None)) and supervisor.rejection:
        state = f"No job is queued, since {supervisor.rejection.rstrip('.')}."
    else:
        state = (
            "No job has been accepted: the batch system may have rejected the queue, account, "
            "memory or walltime, or none was asked for."
        )
    return (
        f"{state} A running job that does not connect cannot reach "
        f"{cluster.scheduler_address}: set `interface` to a network that the compute nodes share "
        f"with this one. The workers' logs are in {logs}."
    )


def warn_if_it_will_thrash(adaptive_cluster: Any) -> None:
    """Warn once of an adaptive cluster with several workers in each job.

    Dask retires single workers, and the job that it then cancels takes busy ones with it.
    """
    several = False
    with contextlib.suppress(Exception):
        if adaptive_cluster not in _warned_of_thrashing:
            _warned_of_thrashing.add(adaptive_cluster)
            several = "--nworkers" in adaptive_cluster.job_script()
    if several:
        warn(
            "This cluster uses adapt with several worker processes in each job, so Dask will "
            "cancel and resubmit jobs that are still at work. Make it with processes=1, which is "
            "as fast here, or give it a fixed size with scale."
        )
