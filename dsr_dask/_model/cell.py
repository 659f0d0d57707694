"""One point of the grid."""

from typing import TYPE_CHECKING, Any, NamedTuple

from dsr_dask._model.machine import Machine
from dsr_dask._model.parameters import AXES, Shown

_NEUTRAL = {name: row.neutral for name, row in AXES.items() if name != "protocol"}
_ALWAYS_NAMED = {
    name for name in _NEUTRAL if AXES[name].shown in (Shown.DIMENSION, Shown.COORDINATE)
}


class Walk(NamedTuple):
    """A walker without its reset probability, turned so that any target is on the right."""

    machine: Machine
    # Both are kept: 1 - (1 - p) would round a tiny p away.
    right: float
    left: float

    @classmethod
    def facing(cls, machine: Machine, p: float, side: int) -> "Walk":
        return cls(machine, p, 1 - p) if side >= 0 else cls(machine.mirrored, 1 - p, p)


class Course(NamedTuple):
    """One excursion's task, mirrored if need be so that ``start <= target``."""

    walk: Walk
    start: int
    target: int

    @property
    def distance(self) -> int:
        return self.target - self.start


class Cell:
    """A protocol's table, and a value of every other axis as an attribute of that name."""

    def __init__(self, machine: Machine, **values: Any) -> None:
        self.__dict__.update(_NEUTRAL, **values)
        self.machine = machine

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def but(self, **values: Any) -> "Cell":
        return Cell(**self.__dict__ | values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cell) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def course(self, start: int) -> Course:
        side = 1 if self.x_T >= start else -1
        return Course(Walk.facing(self.machine, self.p, side), side * start, side * self.x_T)

    @property
    def instant_resets(self) -> bool:
        return not (self.reset_time or self.return_time)

    def with_instant_resets(self) -> "Cell":
        """Its time is this cell's number of jumps."""
        return self.but(reset_time=0.0, return_time=0.0)

    @property
    def settings(self) -> dict[str, Any]:
        """The values that tell this cell apart. A default that was spelled out is not one."""
        return {
            name: value
            for name, neutral in _NEUTRAL.items()
            if (value := self.__dict__[name]) != neutral or name in _ALWAYS_NAMED
        }

    def __str__(self) -> str:
        listed = (f"{name}={value:.7g}" for name, value in self.settings.items())
        return ", ".join([self.machine.name, *listed])
