"""Answer the questions that the paper leaves open, for ``dsr-dask paper --beyond``.

`data` lists the runs, `findings` tests them, `answers` words the results, and `figures` draws them.
"""
