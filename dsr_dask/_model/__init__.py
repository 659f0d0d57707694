"""What is simulated or solved: parameters, grids, processes, rules and costs.

Start at `processes.process`. Nothing here knows of Numba, Dask or xarray.
"""
