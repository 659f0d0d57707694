"""The kinds of process that the keyword `process` can name, each by the class of its grids."""

from collections.abc import Mapping
from typing import Any

from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.brownian import BrownianGrid
from dsr_dask._model.processes.own_step import DiscreteStepGrid, Process, TimedStepGrid, step_of
from dsr_dask._model.processes.walker_grid import WalkerGrid

# By the name that a result records. Without the keyword, the process is the walker.
GRIDS: dict[str, type[Grid]] = {
    grid.kind.name: grid for grid in (BrownianGrid, DiscreteStepGrid, TimedStepGrid)
}


def grid_type(keywords: Mapping[str, Any]) -> type[Grid]:
    """Return the class of grid for a call's keywords, or for a result's recorded arguments."""
    process = keywords.get("process")
    if process is None:
        return WalkerGrid
    if isinstance(process, Process) or callable(process):
        return TimedStepGrid if "dt" in step_of(process).named else DiscreteStepGrid
    if not isinstance(process, str) or process not in GRIDS:
        raise ValueError(
            "process must be 'brownian', a step of your own, or left out for the walker, not "
            f"{process!r}"
        )
    return GRIDS[process]


def grid_of(keywords: Mapping[str, Any], betas: tuple[float, ...] = ()) -> Grid:
    """Return the grid that a call's keywords ask for. Any ``betas`` replace their own."""
    return grid_type(keywords).checked(keywords, betas)
