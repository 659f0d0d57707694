"""Dynamics of the user's own: a step that changes a state, and says when the search is over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from dsr_dask._model import checks
from dsr_dask._model.axes import Axes
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.parameters import rows
from dsr_dask._model.process_parameters import ANY_REAL, DiscreteStepModel, TimedStepModel
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.processes.real_space_grid import RealSpaceGrid

_LONGEST_STATE = 1_000_000


@dataclass(frozen=True)
class Process:
    """Dynamics of your own, with how they start and how they are reset.

    ``step(x, rng)`` changes the state ``x``, an array of floats, in place. It returns True when
    the search is over. ``rng`` has the methods of a NumPy Generator. Further arguments are matched
    by name: ``dt``, ``x_T`` and the keys of ``parameters``. A bare function works as ``process=``
    too.

    Parameters
    ----------
    step
        One step of the dynamics. It is compiled with Numba.
    start
        The state at the start and after each reset: a sequence of numbers, or a function of
        ``rng`` that returns an array.
    reset
        A function ``reset(x, rng)`` that changes the state at a reset, in place of a fresh start.
    name
        What results call the process. By default, the name of the step.

    Examples
    --------
    >>> def walk(x, rng, x_T):
    ...     x[0] += 1 if rng.random() < 0.5 else -1
    ...     return x[0] == x_T
    >>> Process(walk).start
    (0.0,)
    """

    step: Callable[..., Any]
    start: Sequence[float] | Callable[..., Any] = (0.0,)
    reset: Callable[..., Any] | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class OwnStep(RealSpaceProcess):
    """A process that is given by the user's functions."""

    step: UserFunction
    start: tuple[float, ...] | UserFunction
    reset: UserFunction | None


class DiscreteStep(OwnStep):
    """A step without ``dt``, which takes one unit of time."""

    name = "step"
    parameters = rows(DiscreteStepModel)

    @property
    def time_is_steps(self) -> bool:
        """Whether resets take no time."""
        return not (self.reset_time or self.return_time)


@dataclass(frozen=True, kw_only=True)
class TimedStep(OwnStep):
    """A step that is told how long it is to be, which is ``dt`` at most."""

    name = "step with dt"
    parameters = rows(TimedStepModel)

    dt: float

    @classmethod
    def refuse_meaningless(cls, axes: Axes) -> None:
        """Refuse a time step or a period of 0."""
        for name in ("dt", "period"):
            if axes.has(name, 0):
                raise ValueError(f"{name} must be above 0")


def step_of(given: Any) -> UserFunction:
    """Return the step of a `Process`, or of the bare function that stands for one."""
    return UserFunction.checked("step", getattr(given, "step", given), ("x", "rng"))


class DiscreteStepGrid(RealSpaceGrid):
    """The grid of a call whose process is a step without ``dt``."""

    kind: ClassVar[type[OwnStep]] = DiscreteStep

    @classmethod
    def checked_functions(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return the step, the start and the reset."""
        given = keywords["process"]
        process = given if isinstance(given, Process) else Process(given)
        start: Any = process.start
        if callable(start):
            start = UserFunction.checked("start", start, ("rng",))
        else:
            values = checks.listed("start", start, _LONGEST_STATE)
            start = tuple(checks.real("start", value, *ANY_REAL) for value in values)
        reset = process.reset and UserFunction.checked("reset", process.reset, ("x", "rng"))
        return {"step": step_of(process), "start": start, "reset": reset}


class TimedStepGrid(DiscreteStepGrid):
    """The grid of a call whose process is a step with ``dt``."""

    kind = TimedStep
