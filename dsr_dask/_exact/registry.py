"""The solver of each kind of process, and the functions that look it up."""

from collections.abc import Sequence

import numpy as np

from dsr_dask._exact.brownian.solver import BrownianSolver
from dsr_dask._exact.finiteness.on_real_line import RealLineSolver
from dsr_dask._exact.line.solver import LineSolver
from dsr_dask._exact.markov.solver import MarkovSolver
from dsr_dask._exact.solver import Fate, Outlook, Solution, Solver
from dsr_dask._model.costs import Costs
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._model.processes.on_line import LineWalker, RealLineWalker
from dsr_dask._model.processes.on_sites import LatticeWalker, NetworkWalker
from dsr_dask._model.processes.process import Process

SOLVERS: dict[type[Process], Solver] = {
    LineWalker: LineSolver(),
    LatticeWalker: MarkovSolver(),
    NetworkWalker: MarkovSolver(),
    RealLineWalker: RealLineSolver(),
    Brownian: BrownianSolver(),
}
_KNOWS_NOTHING: Solver = Solver()


def solver_of(process: Process) -> Solver:
    """Return the solver of this process. Where there is none, it is one that knows nothing."""
    return SOLVERS.get(type(process), _KNOWS_NOTHING)


def solve_block(
    targets: Sequence[Process], tuned: np.ndarray, costs: Costs, rough: bool = False
) -> Solution:
    """Call `Solver.solve` of the solver that these processes have."""
    return solver_of(targets[0]).solve(targets, tuned, costs, rough)


def outlook(targets: Sequence[Process], tuned: np.ndarray, costs: Costs) -> Outlook:
    """Call `Solver.outlook` of the solver that these processes have."""
    return solver_of(targets[0]).outlook(targets, tuned, costs)


def fate(process: Process) -> Fate:
    """Say whether the mean number of steps of this process is finite and, if not, why."""
    return solver_of(process).fate(process)


def unsolvable(process: Process) -> str:
    """Say why this process cannot be solved exactly; "" if it may."""
    return solver_of(process).unsolvable(process)


def require_solvable(grid: Grid) -> None:
    """Refuse a grid that has cells which no solver can treat."""
    for process in grid.representatives():
        if reason := unsolvable(process):
            raise ValueError(
                f"{solver_of(process).subject(process)} cannot be solved exactly: {reason}. "
                "It can still be simulated."
            )


def require_decidable_costs(grid: Grid) -> None:
    """Refuse to simulate a cost whose mean may be infinite, since a sample's mean never is."""
    if not grid.costs.may_diverge:
        return
    for process in grid.representatives():
        solver = solver_of(process)
        if not solver.knows_if_finite(process, grid.costs):
            raise ValueError(
                f"cost {grid.costs.name!r} grows so fast that its mean may be infinite. Only the "
                f"exact solver can tell, and it cannot treat {solver.subject(process)}: "
                f"{solver.unsolvable(process)}"
            )
