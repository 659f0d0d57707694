"""Each cell's space, for the solver. A space is a module with the functions of `Space`."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dsr_dask._exact import continuum, line, terrain
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._model.cell import Cell
from dsr_dask._model.costs import EXPONENTIAL
from dsr_dask._model.grid import Grid
from dsr_dask._model.reach import Fate
from dsr_dask._model.space import Site


class Space(Protocol):
    def excursions(
        self,
        targets: Sequence[Cell],
        start: Site,
        p_r: np.ndarray,
        request: Request,
        wanted: np.ndarray,
    ) -> Excursions:
        """At each p_r, for cells that differ in their target alone. Only ``wanted`` ones count."""

    def fate(self, cell: Cell) -> Fate: ...

    def may_be_reset(self, cell: Cell) -> bool:
        """Return whether the first excursion can end in a reset, however improbable that is."""

    def refuse_if_never_reset(self, cell: Cell, with_target: bool = True) -> None: ...

    def unsolvable(self, cell: Cell) -> str:
        """Why the solver cannot treat it at any p_r; empty if it may."""

    def seconds(self, targets: Sequence[Cell]) -> tuple[float, float]:
        """The modelled time for a block, and for each p_r in it."""


def space_of(cell: Cell) -> Space:
    return line if cell.on_open_line else continuum if cell.off_lattice else terrain


def fate(cell: Cell) -> Fate:
    return space_of(cell).fate(cell)


def unsolvable(cell: Cell) -> str:
    return space_of(cell).unsolvable(cell)


def require_solvable(grid: Grid) -> None:
    for cell in grid.representatives():
        if reason := unsolvable(cell):
            rule = f"protocol {cell.machine.name!r} at N_r={cell.N_r}"
            raise ValueError(
                f"{f'jumps={cell.jumps!r}' if cell.off_lattice else rule} cannot be solved "
                f"exactly: {reason}. It can still be simulated."
            )


def require_decidable_costs(grid: Grid) -> None:
    """A sample's average is always finite, so only the solver can find a cost infinite."""
    for cell in grid.representatives() if grid.costs.may_diverge else ():
        by_the_jumps = cell.off_lattice and grid.costs.form == EXPONENTIAL
        if not (cell.space.is_bounded or by_the_jumps) and (reason := unsolvable(cell)):
            raise ValueError(
                f"cost {grid.costs.name!r} grows so fast that its mean may be infinite. Only the "
                f"exact solver can tell, and it cannot treat protocol {cell.machine.name!r} at "
                f"N_r={cell.N_r}: {reason}"
            )
