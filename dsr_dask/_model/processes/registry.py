"""The kinds of process that the keyword `process` can name, each by the class of its grids."""

from collections.abc import Mapping
from typing import Any

from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.walker_grid import WalkerGrid

# Without the keyword, the process is the walker.
GRIDS: dict[str, type[Grid]] = {}


def grid_type(keywords: Mapping[str, Any]) -> type[Grid]:
    """Return the class of grid for a call's keywords, or for a result's recorded arguments."""
    process = keywords.get("process")
    if process is None:
        return WalkerGrid
    if not isinstance(process, str) or process not in GRIDS:
        allowed = "".join(f"{name!r} or " for name in GRIDS)
        raise ValueError(f"process must be {allowed}left out, for the walker, not {process!r}")
    return GRIDS[process]


def grid_of(keywords: Mapping[str, Any], betas: tuple[float, ...] = ()) -> Grid:
    """Return the grid that a call's keywords ask for. Any ``betas`` replace their own."""
    return grid_type(keywords).checked(keywords, betas)
