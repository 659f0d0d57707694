"""Plots and the paper, built on the public functions."""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("figures need matplotlib: install dsr_dask's 'plot' extra")
