"""Check a cluster's settings and fill in sound defaults, without starting anything."""

import logging
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_bytes

from dsr_dask._errors import warn
from dsr_dask._execution.cluster import memory as memories
from dsr_dask._execution.cluster import walltime as walltimes
from dsr_dask._execution.cluster.job_script import (
    CLUSTER_CLASSES,
    PATH_VARIABLE,
    KeyFiles,
    checked_text,
    cluster_class,
    script_class,
)
from dsr_dask._model import checks

SCHEDULERS = ("local", *CLUSTER_CLASSES)
_DEFAULT_WALLTIME = "01:00:00"
_OURS = {"security", "protocol", "processes", "n_workers", "job_cls", "asynchronous"}
_FOR_THE_CLUSTER = ("name", "silence_logs", "loop", "scheduler_cls")
_ANY_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})")
# Such as dask-$USER or ${USER}_tmp.
_NAME_WITH_VARIABLE = re.compile(r"([\w.-]*[._-])?\$(\w+|\{\w+\})[\w.-]*")


@dataclass(frozen=True)
class ClusterPlan:
    scheduler: str
    jobs: int
    walltime: int
    lifetime: int
    key_parent: Path
    job_options: dict[str, Any]
    cluster_options: dict[str, Any]

    @property
    def logs(self) -> Path:
        return Path(self.job_options["log_directory"])

    def job_script(self) -> str:
        keys = KeyFiles(*(str(self.key_parent / "keys" / name) for name in ("cert.pem", "key.pem")))
        try:
            job = script_class(self.scheduler)(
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


def _expanded(name: str, path: str, configured: bool) -> str:
    """Dask's configuration is written as for a shell. A path that is passed is mostly text."""

    def value(match: re.Match[str]) -> str:
        if not (found := os.environ.get(match[1] or match[2])):
            raise ValueError(f"{name} is {path!r}, but the variable {match[0]} is not set")
        return found

    def part_of_path(part: str) -> str:
        if PATH_VARIABLE.fullmatch(part):
            return PATH_VARIABLE.sub(value, part)
        return os.path.expandvars(part) if _NAME_WITH_VARIABLE.fullmatch(part) else part

    if configured:
        return _ANY_VARIABLE.sub(value, path)
    # Joined part by part, since a study file's folder is put before a leading $SCRATCH too.
    return str(Path(*map(part_of_path, Path(path).parts)))


def _with_sge_slots(directives: list[str], cores: int) -> list[str]:
    """SGE grants one slot unless a parallel environment is named. Most sites call it smp."""
    for directive in directives:
        if match := re.search(r"(?:^|\s)-pe\s+\S+\s+(\S+)", directive):
            if match[1].isdecimal() and int(match[1]) < cores:
                raise ValueError(
                    f"cores is {cores}, but job_extra_directives asks for only {match[1]} "
                    f"slots with {directive!r}: make the two agree"
                )
            return directives
    return [*directives, f"-pe smp {cores}"] if cores > 1 else directives


def checked_log_level(value: Any) -> Any:
    """``silence_logs`` as Python's logging takes it."""
    if not isinstance(value, int) and str(value).upper() not in logging.getLevelNamesMapping():
        raise ValueError(f"silence_logs must be a level such as 'error', or False, not {value!r}")
    return value if isinstance(value, int) else logging.getLevelNamesMapping()[value.upper()]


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

    def peek(name: str) -> Any:
        return options.get(name, dask.config.get(f"jobqueue.{section}.{name}", None)) or ()

    def folder(name: str, default: Any, in_header: bool) -> Path:
        configured = name not in options
        if (path := take(name)) is not None:
            path = _expanded(name, checked_text(name, path, scheduler, False), configured)
        path = os.path.abspath(os.path.expanduser(path or default))
        return Path(checked_text(name, path, scheduler, in_header))

    cores, memory = take("cores"), take("memory")
    if cores is None:
        raise ValueError(
            f"cores must be given, here or as jobqueue.{section}.cores in Dask's config"
        )
    cores = checks.whole("cores", cores, 1, 4096)
    own_requests = " ".join(map(str, peek("job_extra_directives") or peek("job_extra")))
    if scheduler == "pbs" and memory and (resources := peek("resource_spec")):
        memories.warn_unless_in(resources, own_requests, memory)
    if scheduler == "slurm" and (request := memories.slurm_request(own_requests)):
        # Slurm rejects a job that asks for memory in two ways.
        skipped = peek("job_directives_skip") or peek("header_skip")
        options["job_directives_skip"] = [*skipped, "--mem="]
        memory = memory or memories.granted_by(request, cores)
    memory = memories.checked(memory, cores)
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
    cluster_options = {name: options.pop(name) for name in _FOR_THE_CLUSTER if name in options}
    cluster_options["scheduler_options"] = scheduler_options
    if "name" in cluster_options:
        cluster_options["name"] = checked_text("name", cluster_options["name"], scheduler, True)
    if "silence_logs" in cluster_options:
        cluster_options["silence_logs"] = checked_log_level(cluster_options["silence_logs"])
    # In Dask's configuration, name is the jobs' name.
    if (job_name := take("name", "dask-worker")) != "dask-worker":
        options.setdefault("job_name", job_name)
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
    if scheduler == "sge" and "-pe" not in peek("job_directives_skip"):
        directives = take("job_extra_directives") or take("job_extra") or []
        options["job_extra_directives"] = _with_sge_slots(list(directives), cores)
    if scheduler == "sge":
        options["resource_spec"] = memories.with_sge_request(
            take("resource_spec"), own_requests, parse_bytes(memory) // cores
        )
    if scheduler == "pbs" and cores > 1 and (resources := peek("resource_spec")):
        asked = f"{resources} {peek('job_extra_directives')}"
        if not re.search(r"ncpus|ppn|procs", asked):
            warn(f"resource_spec {resources!r} asks for no cores: add ncpus={cores} to it.")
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
    plan = ClusterPlan(scheduler, jobs, walltime, lifetime, key_parent, options, cluster_options)
    plan.job_script()  # jobqueue checks the options that are left.
    return plan
