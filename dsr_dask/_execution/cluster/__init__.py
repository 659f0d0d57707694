"""These modules start a Dask cluster on a batch system, and watch over its jobs and workers.

Start at `jobqueue.py`, which has `dsr.cluster`. `settings.py` checks its options,
`job_supervisor.py` submits and replaces the jobs, and `batch_system.py` runs the site's commands.
"""
