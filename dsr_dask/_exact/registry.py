"""Each cell's space, for the solver. A space is a module with the functions of `Space`."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.finiteness import on_real_line
from dsr_dask._exact.finiteness.on_line import Fate
from dsr_dask._exact.line import solver
from dsr_dask._exact.markov import solver as terrain
from dsr_dask._model.costs import EXPONENTIAL
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import Site


class Space(Protocol):
    def excursions(
        self,
        targets: Sequence[Walker],
        start: Site,
        p_r: np.ndarray,
        request: Request,
        wanted: np.ndarray,
    ) -> Excursions:
        """At each p_r, for cells that differ in their target alone. Only ``wanted`` ones count."""

    def fate(self, cell: Walker) -> Fate: ...

    def may_be_reset(self, cell: Walker) -> bool:
        """Return whether the first excursion can end in a reset, however improbable that is."""

    def refuse_if_never_reset(self, cell: Walker, with_target: bool = True) -> None: ...

    def unsolvable(self, cell: Walker) -> str:
        """Why the solver cannot treat it at any p_r; empty if it may."""

    def seconds(self, targets: Sequence[Walker]) -> tuple[float, float]:
        """The modelled time for a block, and for each p_r in it."""


def space_of(cell: Walker) -> Space:
    return solver if cell.on_open_line else on_real_line if cell.off_lattice else terrain


def fate(cell: Walker) -> Fate:
    return space_of(cell).fate(cell)


def unsolvable(cell: Walker) -> str:
    return space_of(cell).unsolvable(cell)


def require_solvable(grid: Grid) -> None:
    for cell in grid.representatives():
        if reason := unsolvable(cell):
            rule = f"protocol {cell.rule.name!r} at N_r={cell.N_r}"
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
                f"exact solver can tell, and it cannot treat protocol {cell.rule.name!r} at "
                f"N_r={cell.N_r}: {reason}"
            )
