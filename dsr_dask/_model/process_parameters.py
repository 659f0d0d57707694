"""The rows of the keywords that a call takes together with `process`.

Positions and times are real numbers in the user's own units, so even a keyword that the walker also
has may have another row here. NumPy is not imported: ``--help`` needs this.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypedDict

from dsr_dask._limits import MAX_N_R
from dsr_dask._model.parameters import (
    Exponents,
    Integers,
    Kind,
    Parameter,
    Pricing,
    Protocols,
    Reals,
    Shown,
    rows,
)

ANY_REAL = (-math.inf, math.inf)
# A call gives exactly one of those that its process has, unless it is to find the best.
WAYS_TO_RESET = "rate", "period", "waiting_time", "p_r"
_RealWalls = float | Iterable[float | None] | None


# fmt: off
class Selection(TypedDict, total=False):
    process: Annotated[Any, Parameter(
        "process", "process",
        "what the searcher does between resets: brownian, or a step of your own",
        None, Kind.FUNCTION, shown=Shown.NO_AXIS, most=1)]
    parameters: Annotated[Mapping[str, Reals] | None, Parameter(
        "parameters", "parameters",
        "a value or a list for each named argument of your own functions",
        None, Kind.PARAMETERS, shown=Shown.NO_AXIS)]
    clock: Annotated[str, Parameter(
        "clock", "clock", "continuous, or discrete for a step without dt; it need not be given",
        None, Kind.WORD, shown=Shown.NO_AXIS, most=1, words=("discrete", "continuous"))]
    protocol: Annotated[Protocols, Parameter(
        "reset protocol", "protocol",
        "where resets are allowed: dynamic, window, periodic, sharp, or a rule of your own",
        "dynamic", Kind.FUNCTION, most=1000, shapes_table=True)]


class TimedResets(TypedDict, total=False):
    rate: Annotated[Reals, Parameter(
        "reset rate", "r", "the rate of Poissonian resets", 0.0, shown=Shown.DIMENSION_IF_GIVEN)]
    period: Annotated[Reals, Parameter(
        "reset period", r"\tau", "the time from the start or a reset to the next reset",
        None, Kind.LIMIT, shown=Shown.DIMENSION_IF_GIVEN)]
    waiting_time: Annotated[Any, Parameter(
        "waiting time for a reset", "waiting time",
        "the SciPy distribution of the time from the start or a reset to the next reset",
        None, Kind.DISTRIBUTION, shown=Shown.NO_AXIS, most=1)]
    N_r: Annotated[Reals, Parameter(
        "reset threshold", "N_r", "the protocol's threshold: a distance, or a number of steps",
        1, shown=Shown.DIMENSION_IF_GIVEN, most=MAX_N_R)]


class SteppedResets(TypedDict, total=False):
    p_r: Annotated[Reals, Parameter(
        "reset probability", "p_r", "probability of a reset where the protocol allows one",
        0.0, bounds=(0, 1), shown=Shown.DIMENSION_IF_GIVEN)]
    N_r: Annotated[Reals, Parameter(
        "reset threshold", "N_r", "the protocol's threshold: a run, a distance or a period",
        1, shown=Shown.DIMENSION, most=MAX_N_R)]


class Places(TypedDict, total=False):
    x_T: Annotated[Reals, Parameter(
        "position of the target", "x_T", "the position of the target, on the x axis",
        0.0, bounds=ANY_REAL, shown=Shown.DIMENSION_IF_GIVEN)]
    x_0: Annotated[Reals, Parameter(
        "starting position", "x_0", "where the search starts, on the x axis", 0.0, bounds=ANY_REAL)]
    reset_time: Annotated[Reals, Parameter(
        "fixed time of a reset", r"t_\mathrm{reset}", "time that each reset takes", 0.0)]
    return_time: Annotated[Reals, Parameter(
        "time of a reset for each unit of distance", r"t_\mathrm{return}",
        "further time that a reset takes for each unit of distance", 0.0)]
    d: Annotated[Integers, Parameter(
        "number of dimensions", "d", "the number of dimensions", 1, Kind.WHOLE, (1, 1000))]


class Diffusion(TypedDict, total=False):
    diffusion: Annotated[Reals, Parameter(
        "diffusion constant", "D", "the diffusion constant of Brownian motion",
        shown=Shown.COORDINATE)]
    drift: Annotated[Reals, Parameter(
        "drift velocity", "v", "a constant velocity along x", 0.0, bounds=ANY_REAL)]
    radius: Annotated[Reals, Parameter(
        "radius of the target", "a", "the radius of the target, which must be positive if d > 1",
        0.0)]
    force: Annotated[Callable[..., float] | None, Parameter(
        "force", "force", "in one dimension, a velocity that is a function of x and the parameters",
        None, Kind.FUNCTION, shown=Shown.NO_AXIS, most=1)]
    lower: Annotated[_RealWalls, Parameter(
        "position of the lower wall", r"x_\mathrm{lower}", "the position of a wall below",
        None, Kind.LIMIT, (-math.inf, 0))]
    upper: Annotated[_RealWalls, Parameter(
        "position of the upper wall", r"x_\mathrm{upper}", "the position of a wall above",
        None, Kind.LIMIT)]
    boundary: Annotated[str | Iterable[str], Parameter(
        "boundary condition", "boundary", "what the walls do: reflecting or absorbing",
        "reflecting", Kind.WORD, words=("reflecting", "absorbing"))]


class TimeStep(TypedDict, total=False):
    dt: Annotated[Reals, Parameter(
        "longest time step", r"\Delta t", "the longest step of your own dynamics",
        shown=Shown.COORDINATE)]
# fmt: on


class BrownianModel(Selection, TimedResets, Places, Diffusion, Exponents, Pricing):
    """The keywords of Brownian motion."""


class TimedStepModel(Selection, TimedResets, Places, TimeStep, Exponents, Pricing):
    """The keywords of a user's step that takes ``dt``."""


class DiscreteStepModel(Selection, SteppedResets, Places, Exponents, Pricing):
    """The keywords of a user's step without ``dt``."""


# Every keyword that some process takes.
PROCESS_PARAMETERS = rows(DiscreteStepModel) | rows(TimedStepModel) | rows(BrownianModel)
