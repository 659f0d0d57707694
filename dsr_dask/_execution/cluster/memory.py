"""Decide how much memory a job gets, and how each batch system is asked for it."""

import math
import os
import re
from typing import Any

from dask.utils import parse_bytes

from dsr_dask._errors import warn

# With less, Dask pauses a worker as soon as it has imported the package.
_LEAST = "350MB"
_SLURM_REQUEST = re.compile(r"--mem(?P<per>-per-[cg]pu)?[=\s]+(?P<size>\d+)(?P<unit>[KMGT]?)", re.I)
_SLURM_VARIABLES = {
    "SBATCH_MEM_PER_CPU": "--mem-per-cpu",
    "SBATCH_MEM_PER_GPU": "--mem-per-gpu",
    "SBATCH_MEM_PER_NODE": "--mem",
}
# Sites name the resource in many ways, such as mem_free, h_vmem and h_rss.
_RESOURCE = re.compile(r"\b(\w*(mem|rss)\w*|[hs]_data|virtual_free|ram\w*|mf|vf)\s*=", re.I)


def checked(memory: Any, cores: int) -> str:
    """Return a job's memory, which by default is 1 GiB and 256 MiB for each core."""
    if memory is None:
        return f"{1024 + 256 * cores}MiB"
    is_size = re.fullmatch(r"\d+(\.\d+)?\s*[kmgt]i?b?", str(memory), re.I)
    if not is_size or parse_bytes(memory) < parse_bytes(_LEAST):
        raise ValueError(
            f"memory must be like '4GB', and at least {_LEAST}, not {memory!r}. A worker needs "
            "280MB to start and 400MB to compile, and Dask pauses it at 80% of its memory."
        )
    return str(memory)


def slurm_request(directives: str) -> re.Match[str] | None:
    """Find the user's own request for memory, in sbatch's variables or in the directives."""
    variables = (f"{flag}={os.environ.get(name, '')}" for name, flag in _SLURM_VARIABLES.items())
    return _SLURM_REQUEST.search(";".join([*variables, directives]))


def granted_by(request: re.Match[str], cores: int) -> str | None:
    """Return the memory that a Slurm request gives the job, or None if only Slurm can tell."""
    # A size of 0 asks for all of a node's memory.
    if request["per"] == "-per-gpu" or int(request["size"]) == 0:
        return None
    size = int(request["size"]) * (cores if request["per"] else 1)
    return f"{size}{request['unit'].upper() or 'M'}iB"


def with_sge_request(resources: str | None, directives: str, bytes_per_slot: int) -> str | None:
    """Add ``mem_free`` to SGE's resources, unless the user asks for memory in the site's terms."""
    if _RESOURCE.search(f"{resources} {directives}"):
        return resources
    request = f"mem_free={math.ceil(bytes_per_slot / 2**20)}M"
    return f"{resources},{request}" if resources else request


def warn_unless_in(resources: str, directives: str, memory: Any) -> None:
    """Warn if a PBS resource list, which replaces the default one, leaves the memory out."""
    if not _RESOURCE.search(f"{resources} {directives}"):
        warn(f"resource_spec {resources!r} asks for no memory: add mem={memory} to it.")
