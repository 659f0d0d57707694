"""Protocols, cells and validation. Knows nothing of Numba, Dask or xarray."""
