"""Planning, Dask, clusters and progress."""
