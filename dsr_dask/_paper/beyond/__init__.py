"""The questions that the paper leaves open, answered by ``dsr-dask paper --beyond``."""
