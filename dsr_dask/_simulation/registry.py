"""Each cell's space, for the kernels."""

from typing import Any

import numpy as np

from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import Site
from dsr_dask._simulation.kernels import lattice_leaps, line
from dsr_dask._simulation.kernels.lattice import Lattice, coordinates, lattice_of
from dsr_dask._simulation.kernels.line_leaps import law_of
from dsr_dask._simulation.kernels.network import graph_of, new_flight
from dsr_dask._simulation.kernels.real_line import continuum_of, swarm_of
from dsr_dask._simulation.renewal.clock import Clock, clock_of

# Off the open line: (steps that the cell has reached, most jumps to follow in a step of the start's
# leap, longest other leap). Long leaps are faster but their tables take longer to build.
_EFFORTS = (
    (2**29, 2**17, 32),
    (2**25, 2**15, 32),
    (2**22, 2**12, 16),
    (2**19, 2**10, 8),
    (2**15, 256, 4),
    (0, 64, 2),
)
# On the continuous clock, leaps also differ in their stays, so tables pay that much later.
_CLOCK_COSTS = 16


def for_steps(cell: Walker, with_target: bool = True) -> Any:
    """With `step`, `ending_at` and `key_at`."""
    if cell.off_lattice:
        return continuum_of(cell)
    if cell.on_open_line:
        # Single steps need no mirror, but the reset site's sets which way each random word leads.
        return law_of(cell)._replace(start=cell.x_0 if cell.x_T >= 0 else -cell.x_0)
    return (graph_of if cell.network else lattice_of)(cell, cell.start, clock_of(cell), with_target)


def as_coordinates(space: Any, sites: np.ndarray) -> np.ndarray:
    return coordinates(space, sites) if isinstance(space, Lattice) else sites[:, None]


def effort(cell: Walker, scale: float) -> tuple[int, int]:
    """How large a space's tables are to be, once the cell has reached so many steps."""
    scale /= _CLOCK_COSTS if cell.in_continuous_time else 1
    return next((jumps, horizon) for least, jumps, horizon in _EFFORTS if scale >= least)


def tables_key(cell: Walker, start: Site, scale: float) -> tuple:
    """Where this is equal, `for_waves` would give the same."""
    if cell.on_open_line:
        return cell.rule, cell.p, start, cell.x_T >= start[0]
    return cell, start, effort(cell, scale)


def for_waves(
    cell: Walker, start: Site, scale: float, arena: np.ndarray, clock: Clock | None
) -> Any:
    """With `aim` and `fly`."""
    if cell.off_lattice:
        return swarm_of(cell, start[0], clock)
    if cell.on_open_line:
        return line.line_of(cell, start[0], arena)
    jumps, horizon = effort(cell, scale)
    if cell.network:
        return new_flight(graph_of(cell, start, clock), jumps, arena)
    return lattice_leaps.new_leaper(lattice_of(cell, start, clock), jumps, horizon, arena)
