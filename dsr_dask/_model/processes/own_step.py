"""Dynamics of the user's own: a step that changes a state, and says when the search is over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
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

    def __post_init__(self) -> None:
        if not (self.name is None or (isinstance(self.name, str) and self.name.isprintable())):
            raise TypeError(f"a process's name must be one line of text, not {self.name!r}")


@dataclass(frozen=True, kw_only=True)
class OwnStep(RealSpaceProcess):
    """A process that is given by the user's functions."""

    overrun_hint = (
        ", unless the mean is infinite or the step never returns True: it must change x in place"
    )

    step: UserFunction
    start: tuple[float, ...] | UserFunction
    reset: UserFunction | None

    @property
    def step_length(self) -> float:
        """The time that a whole step takes."""
        return 1.0

    @property
    def shortest_time(self) -> float:
        """The time that a whole step takes."""
        return self.step_length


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

    @property
    def step_length(self) -> float:
        """The time that a whole step takes."""
        return float(self.dt)

    @classmethod
    def refuse_meaningless(cls, axes: Axes) -> None:
        """Refuse a time step or a period of 0."""
        for name in ("dt", "period"):
            if axes.has(name, 0):
                raise ValueError(f"{name} must be above 0")


def step_of(given: Any) -> UserFunction:
    """Return the step of a `Process`, or of the bare function that stands for one."""
    process = given if isinstance(given, Process) else Process(given)
    step = UserFunction.checked("step", process.step, ("x", "rng"))
    return replace(step, name=process.name or step.name)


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
        reset: Any = process.reset
        if reset is not None:
            reset = UserFunction.checked("reset", reset, ("x", "rng"))
        return {"step": step_of(process), "start": start, "reset": reset}

    def refuse_meaningless(self) -> None:
        """Raise a ValueError if no call could ask for all the cells."""
        super().refuse_meaningless()
        are_counts = all(value >= 1 and value % 1 == 0 for value in self.axes["N_r"])
        for name, rule in self.protocols.items():
            if not rule.function and name != "window" and not are_counts:
                raise ValueError(
                    f"protocol {name!r} counts steps, so N_r must be a whole number from 1 on. For "
                    'resets at distances of N_r or more, give protocol="window".'
                )


class TimedStepGrid(DiscreteStepGrid):
    """The grid of a call whose process is a step with ``dt``."""

    kind = TimedStep
