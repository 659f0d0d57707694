"""Figures for results. They need Matplotlib: install the ``plot`` extra.

Each function takes a Dataset (or a store's path) and ``ax=``, and returns the Axes.

- ``x=``, ``hue=`` and ``col=`` name the parameters that run along the bottom, set the colour, and
  get a panel for each value. With ``col=`` the Figure is returned.
- A keyword of the model, such as ``x_T=5`` or ``N_r=[1, 3]``, selects cells. So does a name
  from ``parameters``.
- Other keywords go to Matplotlib: those of a line (``color``, ``label``, ``linewidth``), of a map
  (``cmap``, ``norm``, ``vmin``), of the Axes (``xscale``, ``ylim``, ``title``), and ``figsize``.
  ``color`` may be a list or a dict, with a colour for each value of ``hue``.

>>> import dsr_dask as dsr
>>> ax = curves(dsr.sweep(p_r=[0.01, 0.05, 0.2], N_r=[1, 3], x_T=5))
>>> ax.get_xscale()
'log'
"""

from dsr_dask._figures.curves import curves
from dsr_dask._figures.distributions import distribution
from dsr_dask._figures.heatmap import heatmap
from dsr_dask._figures.optimum import optimum, rounds
from dsr_dask._figures.overview import overview
from dsr_dask._figures.paths.trajectory import trajectory
from dsr_dask._figures.tradeoff import tradeoff

__all__ = [
    "curves",
    "distribution",
    "heatmap",
    "optimum",
    "overview",
    "rounds",
    "tradeoff",
    "trajectory",
]
