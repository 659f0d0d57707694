"""The simulator of each kind of process."""

from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._model.processes.on_line import LineWalker, RealLineWalker
from dsr_dask._model.processes.on_sites import LatticeWalker, NetworkWalker
from dsr_dask._model.processes.own_step import DiscreteStep, TimedStep
from dsr_dask._model.processes.process import Process
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.kernels.lattice_leaps import LatticeSimulator
from dsr_dask._simulation.kernels.line import LineSimulator
from dsr_dask._simulation.kernels.network import NetworkSimulator
from dsr_dask._simulation.kernels.real_line import RealLineSimulator
from dsr_dask._simulation.real_space.brownian import BrownianSimulator
from dsr_dask._simulation.real_space.step_simulator import StepSimulator
from dsr_dask._simulation.renewal.walker_simulator import WalkerSimulator
from dsr_dask._simulation.simulator import Simulator

SIMULATORS: dict[type[Process], type[Simulator]] = {
    LineWalker: LineSimulator,
    LatticeWalker: LatticeSimulator,
    NetworkWalker: NetworkSimulator,
    RealLineWalker: RealLineSimulator,
    Brownian: BrownianSimulator,
    DiscreteStep: StepSimulator,
    TimedStep: StepSimulator,
}


def simulator_of(process: Process) -> type[Simulator]:
    """Return the class that simulates this process, or refuse one that has none."""
    if type(process) not in SIMULATORS:
        raise ValueError(f"process {process.name!r} cannot be simulated")
    return SIMULATORS[type(process)]


def check_functions(grid: Grid) -> None:
    """Call `Simulator.check` of the grid's kind of process. The walker's grid checks its own."""
    SIMULATORS.get(grid.kind, Simulator).check(grid)


def walker_simulator_of(walker: Walker) -> type[WalkerSimulator]:
    """Return the class that simulates this walker, which can also move it in single steps."""
    found = simulator_of(walker)
    assert issubclass(found, WalkerSimulator)
    return found
