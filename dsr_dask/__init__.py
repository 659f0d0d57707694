"""Search with stochastic resetting on a lattice: simulated, solved exactly, and optimised.

>>> import dsr_dask as dsr
>>> exact = dsr.solve(p_r=[0.05, 0.1, 0.2], N_r=[1, 3], x_T=5)
>>> exact.mfpt.dims
('p_r', 'N_r', 'x_T')
"""

import importlib
from typing import TYPE_CHECKING, Any

from dsr_dask import _source  # noqa: F401  (It notes the source files as they are now.)
from dsr_dask._errors import DsrWarning, StoreError
from dsr_dask._version import __version__

if TYPE_CHECKING:
    from dsr_dask import closed_form, plot
    from dsr_dask._api.best_cells import best_threshold, pareto
    from dsr_dask._api.compare import compare
    from dsr_dask._api.first_passage import first_passage
    from dsr_dask._api.optimize import optimize
    from dsr_dask._api.sample import sample
    from dsr_dask._api.stationary import stationary
    from dsr_dask._api.stores import load, merge
    from dsr_dask._api.sweep_and_solve import solve, sweep
    from dsr_dask._api.table import table
    from dsr_dask._execution.cluster.jobqueue import cluster
    from dsr_dask._model.processes.own_step import Process
    from dsr_dask._model.rules.protocol import Protocol

# Imported on first use, so that `dsr-dask --help` does not wait for the numeric stack.
_HOMES = {
    "Process": "_model.processes.own_step",
    "Protocol": "_model.rules.protocol",
    "best_threshold": "_api.best_cells",
    "cluster": "_execution.cluster.jobqueue",
    "compare": "_api.compare",
    "first_passage": "_api.first_passage",
    "load": "_api.stores",
    "merge": "_api.stores",
    "optimize": "_api.optimize",
    "pareto": "_api.best_cells",
    "sample": "_api.sample",
    "solve": "_api.sweep_and_solve",
    "stationary": "_api.stationary",
    "sweep": "_api.sweep_and_solve",
    "table": "_api.table",
}

__all__ = [
    "DsrWarning",
    "Process",
    "Protocol",
    "StoreError",
    "__version__",
    "best_threshold",
    "closed_form",
    "cluster",
    "compare",
    "first_passage",
    "load",
    "merge",
    "optimize",
    "pareto",
    "plot",
    "sample",
    "solve",
    "stationary",
    "sweep",
    "table",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in ("closed_form", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
