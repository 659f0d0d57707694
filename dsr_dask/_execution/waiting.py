"""Why a cluster may have no workers."""

from typing import Any

_QUEUE_COMMANDS = {
    "slurm": "squeue --me",
    "pbs": "qstat -u $USER",
    "sge": "qstat",
    "lsf": "bjobs",
    "htcondor": "condor_q",
}


def why_no_workers(cluster: Any) -> str:
    opening = "No worker is connected, so nothing is running."
    job_class = getattr(cluster, "job_cls", None)
    if job_class is None:
        return f"{opening} Start or scale up workers for this scheduler, and check their logs."
    queue_command = _QUEUE_COMMANDS.get(job_class.config_name, "the queue")
    logs = getattr(cluster._dummy_job, "log_directory", None) or "the working directory"
    jobs = ", ".join(str(job.job_id) for job in list(cluster.workers.values())[:10] if job.job_id)
    state = (
        f"Jobs {jobs} were submitted and may still be queued (see `{queue_command}`), or have died."
        if jobs
        else "No job has been accepted: the batch system may have rejected the queue, account, "
        "memory or walltime, or none was asked for."
    )
    return (
        f"{opening} {state} A running job that does not connect cannot reach "
        f"{cluster.scheduler_address}: set `interface` to a network that the compute nodes share "
        f"with this one. The workers' logs are in {logs}."
    )
