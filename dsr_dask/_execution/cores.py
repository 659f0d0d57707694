"""Find how many cores this process may use."""

import os

from dask.system import cpu_count

# What a batch job was granted, and the variable that shows that this is such a job. Not every
# site binds a job to its cores, and Dask then counts the whole node's.
_GRANTS = (
    ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_PER_TASK"),
    ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_ON_NODE"),
    ("PBS_NUM_PPN", "PBS_NUM_PPN"),
    ("NCPUS", "PBS_JOBID"),
    ("NSLOTS", "NSLOTS"),
    ("LSB_DJOB_NUMPROC", "LSB_DJOB_NUMPROC"),
    ("OMP_NUM_THREADS", "_CONDOR_JOB_AD"),
)


def usable_cores() -> int:
    """Return the cores that a batch system has granted, or else all that Dask counts."""
    for name, marker in _GRANTS:
        granted = os.environ.get(name, "").strip()
        if marker in os.environ and granted.isdecimal() and int(granted) > 0:
            return min(int(granted), cpu_count())
    return cpu_count()
