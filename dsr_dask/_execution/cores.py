"""Find how many cores this process may use."""

import os

from dask.system import cpu_count

# The variables that say what a batch job was granted. Not every site binds a job to its cores, and
# Dask then counts the whole node's.
_GRANTS = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NCPUS", "NSLOTS"),
    *("LSB_DJOB_NUMPROC", "OMP_NUM_THREADS"),
)
# These two have other uses too, so they count only beside the variable that marks a batch job.
_MARKERS = {"NCPUS": "PBS_JOBID", "OMP_NUM_THREADS": "_CONDOR_JOB_AD"}


def usable_cores() -> int:
    """Return the cores that a batch system has granted, or else all that Dask counts."""
    for name in _GRANTS:
        granted = os.environ.get(name, "").strip()
        if _MARKERS.get(name, name) in os.environ and granted.isdecimal() and int(granted) > 0:
            return min(int(granted), cpu_count())
    return cpu_count()
