"""One point of the grid."""

from dataclasses import dataclass
from typing import NamedTuple

from dsr_dask._model.machine import Machine


class Walk(NamedTuple):
    """A walker without its reset probability, turned so that any target is on the right."""

    machine: Machine
    # Both are kept: 1 - (1 - p) would round a tiny p away.
    right: float
    left: float

    @classmethod
    def facing(cls, machine: Machine, p: float, side: int) -> "Walk":
        return cls(machine, p, 1 - p) if side >= 0 else cls(machine.mirrored, 1 - p, p)


@dataclass(frozen=True)
class Cell:
    machine: Machine
    p: float
    p_r: float
    N_r: int
    x_T: int

    @property
    def walk(self) -> Walk:
        return Walk.facing(self.machine, self.p, self.x_T)

    @property
    def distance(self) -> int:
        return abs(self.x_T)

    def __str__(self) -> str:
        return (
            f"{self.machine.name}, p={self.p:g}, p_r={self.p_r:g}, N_r={self.N_r}, x_T={self.x_T}"
        )
