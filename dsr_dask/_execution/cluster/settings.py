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
from dsr_dask._execution.cluster import batch_system, job_script, memory
from dsr_dask._execution.cluster.job_script import PATH_VARIABLE, KeyFiles, checked_text
from dsr_dask._execution.cluster.walltime import clock, lifetime_within, seconds_in
from dsr_dask._model import checks

SCHEDULERS = ("local", *batch_system.DIALECTS)
_DEFAULT_WALLTIME = "01:00:00"
_OURS = {"security", "protocol", "processes", "n_workers", "job_cls", "asynchronous"}
_FOR_THE_CLUSTER = ("name", "silence_logs", "loop", "scheduler_cls")
_IN_HEADER = {"job_name", "queue", "account", "project"}
_ANY_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})")
# Such as dask-$USER or ${USER}_tmp.
_NAME_WITH_VARIABLE = re.compile(r"([\w.-]*[._-])?\$(\w+|\{\w+\})[\w.-]*")


@dataclass(frozen=True)
class ClusterPlan:
    """A cluster's checked settings. Times are in seconds, and the keys go under `key_parent`."""

    scheduler: str
    jobs: int
    walltime: int
    lifetime: int
    key_parent: Path
    job_options: dict[str, Any]
    cluster_options: dict[str, Any]

    @property
    def logs(self) -> Path:
        """The folder of the jobs' logs."""
        return Path(self.job_options["log_directory"])

    def job_script(self) -> str:
        """Return the script of a job, with stand-ins for the driver's address and the keys."""
        keys = KeyFiles(*(str(self.key_parent / "keys" / name) for name in ("cert.pem", "key.pem")))
        options = {"name": "worker-0", "protocol": "tls://", "security": keys, **self.job_options}
        try:
            job = job_script.script_class(self.scheduler)("tls://DRIVER:PORT", **options)
        except TypeError as error:
            unexpected = str(error).partition(" got ")[2]
            raise TypeError(f"a {self.scheduler} cluster got {unexpected}") from None
        return str(job.job_script())


def _expanded(name: str, path: str, configured: bool) -> str:
    """Expand the environment variables in a path.

    Dask's configuration is written as for a shell. In a path that is passed, a $ is text unless it
    plainly begins a variable.
    """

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
    """Add a parallel environment, without which SGE grants one slot. Most sites call it smp."""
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
    """Return `silence_logs` as Python's logging takes it."""
    if not isinstance(value, int) and str(value).upper() not in logging.getLevelNamesMapping():
        raise ValueError(f"silence_logs must be a level such as 'error', or False, not {value!r}")
    return value if isinstance(value, int) else logging.getLevelNamesMapping()[value.upper()]


class _Options(dict[str, Any]):
    """The options that were passed, backed by Dask's configuration. The jobs get what is left."""

    def __init__(self, scheduler: str, given: dict[str, Any]) -> None:
        super().__init__({name: value for name, value in given.items() if value is not None})
        self.scheduler, self.section = scheduler, f"jobqueue.{self.get('config_name', scheduler)}"

    def peek(self, name: str, default: Any = None) -> Any:
        configured = dask.config.get(f"{self.section}.{name}", None)
        return self.get(name, default if configured is None else configured)

    def take(self, name: str, default: Any = None) -> Any:
        return self.pop(name, self.peek(name, default))

    def take_folder(self, name: str, default: Any, in_header: bool) -> Path:
        configured = name not in self
        if (path := self.take(name)) is not None:
            path = _expanded(name, checked_text(name, path, self.scheduler, False), configured)
        path = os.path.abspath(os.path.expanduser(path or default))
        return Path(checked_text(name, path, self.scheduler, in_header))


def _request_resources(options: _Options) -> None:
    """Set each job's cores and memory, and ask for them as its batch system needs."""
    scheduler, cores, size = options.scheduler, options.take("cores"), options.take("memory")
    if cores is None:
        where = f"here or as {options.section}.cores in Dask's config"
        raise ValueError(f"cores must be given, {where}")
    cores = checks.whole("cores", cores, 1, 4096)
    directives = options.peek("job_extra_directives") or options.peek("job_extra") or []
    own_requests, resources = " ".join(map(str, directives)), options.peek("resource_spec")
    skipped = options.peek("job_directives_skip") or []
    if scheduler == "pbs" and resources:
        if size:
            memory.warn_unless_in(resources, own_requests, size)
        if cores > 1 and not re.search(r"ncpus|ppn|procs", f"{resources} {own_requests}"):
            warn(f"resource_spec {resources!r} asks for no cores: add ncpus={cores} to it.")
    if scheduler == "slurm" and (request := memory.slurm_request(own_requests)):
        # Slurm rejects a job that asks for memory in two ways.
        options["job_directives_skip"] = [*(skipped or options.peek("header_skip") or []), "--mem="]
        size = size or memory.granted_by(request, cores)
    size = memory.checked(size, cores)
    if scheduler == "sge":
        if "-pe" not in skipped:
            options.pop("job_extra", None)
            options["job_extra_directives"] = _with_sge_slots(list(directives), cores)
        per_slot = parse_bytes(size) // cores
        options["resource_spec"] = memory.with_sge_request(resources, own_requests, per_slot)
    options.update(cores=cores, memory=size)


def _request_time(options: _Options) -> tuple[int, int]:
    """Set the jobs' walltime and the workers' lifetime, and return both in seconds."""
    scheduler = options.scheduler
    walltime = seconds_in("walltime", options.take("walltime", _DEFAULT_WALLTIME), scheduler)
    lifetime = options.pop("lifetime", f"{lifetime_within(walltime)}s")
    lifetime = seconds_in("lifetime", lifetime, scheduler)
    if lifetime >= walltime:
        raise ValueError(f"lifetime must be shorter than the walltime of {clock(walltime)}")
    stagger = min((walltime - lifetime) // 3, lifetime // 4)
    # The user's own arguments come last, so they win.
    options["worker_extra_args"] = [
        *("--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{stagger}s"),
        *("--dashboard-address", "127.0.0.1:0", "--no-dashboard"),
        *options.take("worker_extra_args", []),
    ]
    if scheduler == "htcondor":
        own = options.take("job_extra_directives", {})
        options["job_extra_directives"] = {"allowed_execute_duration": walltime, **own}
        options["disk"] = options.take("disk", "1GB")
    else:  # LSF takes whole minutes.
        options["walltime"] = clock(walltime + 59)[:-3] if scheduler == "lsf" else clock(walltime)
    return walltime, lifetime


def _take_cluster_options(options: _Options, dashboard_port: int) -> dict[str, Any]:
    """Remove and return the options that are for the cluster and not for its jobs."""
    taken = {name: options.pop(name) for name in _FOR_THE_CLUSTER if name in options}
    dashboard = {"dashboard_address": f"127.0.0.1:{dashboard_port}"}
    taken["scheduler_options"] = dashboard | options.take("scheduler_options", {})
    if "name" in taken:
        taken["name"] = checked_text("name", taken["name"], options.scheduler, in_header=True)
    if "silence_logs" in taken:
        taken["silence_logs"] = checked_log_level(taken["silence_logs"])
    return taken


def _check_names(options: _Options) -> None:
    """Check the options that go into a job script as text."""
    # In Dask's configuration, name is the jobs' name.
    configured = options.take("name", "dask-worker")
    options.setdefault("job_name", "dsr-dask" if configured == "dask-worker" else configured)
    if name := options.take("interface"):
        if not re.fullmatch(r"[\w.:-]+", str(name)):
            raise ValueError(f"interface must name a network interface, such as ib0, not {name!r}")
        options["interface"] = name
    if options.scheduler in ("sge", "lsf") and "account" in options:
        options["project"] = options.pop("account")
    options["python"] = options.take("python", sys.executable)
    for name in {*_IN_HEADER, "local_directory", "python"} & options.keys():
        options[name] = checked_text(name, options[name], options.scheduler, name in _IN_HEADER)


def plan_cluster(
    scheduler: str, jobs: Any, dashboard_port: int, options: dict[str, Any]
) -> ClusterPlan:
    """Check the arguments of `dsr.cluster`, and add the defaults."""
    job_script.cluster_class(scheduler)  # Importing dask_jobqueue loads its default configuration.
    given = _Options(scheduler, options)
    if taken := sorted(_OURS & given.keys()):
        raise TypeError(f"{taken[0]} is set by dsr_dask; pass your own cluster's client instead")
    _request_resources(given)
    walltime, lifetime = _request_time(given)
    logs = given.take_folder("log_directory", "dsr-logs", in_header=True)
    key_parent = given.take_folder("shared_temp_directory", logs, in_header=False)
    for_cluster = _take_cluster_options(given, dashboard_port)
    _check_names(given)
    # One process a job: the kernels release the GIL, and a lost worker then means a lost job.
    for_jobs = {"nanny": False, **given, "processes": 1, "log_directory": str(logs)}
    jobs = checks.whole("jobs", jobs, 1, 10_000)
    plan = ClusterPlan(scheduler, jobs, walltime, lifetime, key_parent, for_jobs, for_cluster)
    plan.job_script()  # jobqueue checks the options that are left.
    return plan
