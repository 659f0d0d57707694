"""This layer runs jobs as Dask tasks, and knows no physics.

Start at `job.py`, which says what a job is, and `runner.py`, which runs one. The tasks go to
`threads.py` on this machine or to `remote.py` on a cluster, and `cluster/` starts such a cluster.
"""
