"""Check a cluster's settings and fill in sound defaults, without starting anything."""

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_bytes

from dsr_dask._execution import walltime as walltimes
from dsr_dask._execution.job_script import (
    CLUSTER_CLASSES,
    KeyFiles,
    checked_text,
    cluster_class,
    job_class,
)
from dsr_dask._model import checks

SCHEDULERS = ("local", *CLUSTER_CLASSES)
_DEFAULT_WALLTIME = "01:00:00"
_OURS = {"security", "protocol", "processes", "n_workers", "job_cls", "asynchronous"}


@dataclass(frozen=True)
class ClusterPlan:
    scheduler: str
    jobs: int
    walltime: int
    lifetime: int
    key_parent: Path
    job_options: dict[str, Any]
    scheduler_options: dict[str, Any]

    def job_script(self) -> str:
        keys = KeyFiles(*(str(self.key_parent / "keys" / name) for name in ("cert.pem", "key.pem")))
        try:
            job = job_class(self.scheduler)(
                "tls://DRIVER:PORT",
                name="worker-0",
                protocol="tls://",
                security=keys,
                **self.job_options,
            )
        except TypeError as error:
            raise TypeError(
                f"a {self.scheduler} cluster got {str(error).partition(' got ')[2]}"
            ) from None
        return str(job.job_script())


def plan_cluster(
    scheduler: str, jobs: Any, dashboard_port: int, options: dict[str, Any]
) -> ClusterPlan:
    cluster_class(scheduler)  # Importing dask_jobqueue loads its default configuration.
    options = {name: value for name, value in options.items() if value is not None}
    if taken := sorted(_OURS & options.keys()):
        raise TypeError(f"{taken[0]} is set by dsr_dask; pass your own cluster's client instead")
    section = options.get("config_name", scheduler)

    def take(name: str, default: Any = None) -> Any:
        configured = dask.config.get(f"jobqueue.{section}.{name}", None)
        return options.pop(name, default if configured is None else configured)

    def folder(name: str, default: Any, in_header: bool) -> Path:
        path = os.path.abspath(os.path.expanduser(take(name, default)))
        return Path(checked_text(name, path, scheduler, in_header))

    cores, memory = take("cores"), take("memory")
    if cores is None:
        raise ValueError(
            f"cores must be given, here or as jobqueue.{section}.cores in Dask's config"
        )
    cores = checks.whole("cores", cores, 1, 4096)
    memory = f"{1024 + 256 * cores}MiB" if memory is None else memory
    if (
        not re.fullmatch(r"\d+(\.\d+)?\s*[kmgt]i?b?", str(memory), re.I)
        or parse_bytes(memory) < 2**28
    ):
        raise ValueError(f"memory must be like '4GB', and at least 256MiB, not {memory!r}")
    walltime = walltimes.seconds_in("walltime", take("walltime", _DEFAULT_WALLTIME), scheduler)
    lifetime = options.pop("lifetime", f"{walltimes.lifetime_within(walltime)}s")
    lifetime = walltimes.seconds_in("lifetime", lifetime, scheduler)
    if lifetime >= walltime:
        raise ValueError(
            f"lifetime must be shorter than the walltime of {walltimes.clock(walltime)}"
        )
    stagger = min((walltime - lifetime) // 3, lifetime // 4)
    logs = folder("log_directory", "dsr-logs", in_header=True)
    key_parent = folder("shared_temp_directory", logs, in_header=False)
    scheduler_options = {
        "dashboard_address": f"127.0.0.1:{dashboard_port}",
        **take("scheduler_options", {}),
    }
    if interface := take("interface"):
        if not re.fullmatch(r"[\w.:-]+", str(interface)):
            raise ValueError(
                f"interface must name a network interface, such as ib0, not {interface!r}"
            )
        options["interface"] = interface
    if scheduler in ("sge", "lsf") and "account" in options:
        options["project"] = options.pop("account")
    for name in {"job_name", "queue", "account", "project", "local_directory"} & options.keys():
        options[name] = checked_text(name, options[name], scheduler, name != "local_directory")
    python = checked_text("python", take("python", sys.executable), scheduler, in_header=False)
    # The user's own arguments come last, so they win.
    worker_arguments = [
        *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"),
        *("--dashboard-address", "127.0.0.1:0", "--no-dashboard"),
        *take("worker_extra_args", []),
    ]
    if scheduler == "htcondor":
        directives = {"allowed_execute_duration": walltime, **take("job_extra_directives", {})}
        options |= {"job_extra_directives": directives, "disk": take("disk", "1GB")}
    elif scheduler == "lsf":
        options["walltime"] = walltimes.clock(walltime + 59)[:-3]
    else:
        options["walltime"] = walltimes.clock(walltime)
    # One process a job: the kernels release the GIL, and a lost worker then means a lost job.
    options = {"job_name": "dsr-dask", "nanny": False} | options
    options |= {"cores": cores, "memory": memory, "processes": 1, "python": python}
    options |= {"log_directory": str(logs), "worker_extra_args": worker_arguments}
    jobs = checks.whole("jobs", jobs, 1, 10_000)
    plan = ClusterPlan(scheduler, jobs, walltime, lifetime, key_parent, options, scheduler_options)
    plan.job_script()  # jobqueue checks the options that are left.
    return plan
