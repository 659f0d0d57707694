"""The one table of the model's parameters.

A row is a field of one of the classes below. Editors read its type, and everything else reads its
``Parameter``: signatures, help, checks, axes, random streams, flags, study keys, tables and plots.
A function takes the rows of the class that it names. NumPy is not imported: ``--help`` needs this.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from typing import Annotated, Any, Required, TypeAlias, TypedDict, get_args, get_origin

from dsr_dask._limits import MAX_BETAS, MAX_CELLS, MAX_DELAY, MAX_N_R, MAX_SITE
from dsr_dask._model.protocol import Protocol, Rule

Reals: TypeAlias = float | Iterable[float]
Integers: TypeAlias = int | Iterable[int]
OneProtocol: TypeAlias = str | Protocol | Rule
Protocols: TypeAlias = OneProtocol | Iterable[OneProtocol]
CostRule: TypeAlias = str | Callable[[Any, float], float]


class Kind(Enum):
    WHOLE = auto()
    REAL = auto()
    # A real number, or None for no limit, which is kept as infinity.
    LIMIT = auto()
    # A built-in's name or a user's function.
    FUNCTION = auto()


class Shown(Enum):
    """What one value becomes in a result. A list is always a dimension of the grid."""

    DIMENSION = auto()
    COORDINATE = auto()
    COORDINATE_IF_GIVEN = auto()
    ATTRIBUTE = auto()
    # It says what is measured in every cell, and is no axis of the grid.
    NO_AXIS = auto()


@dataclass(frozen=True)
class Parameter:
    long_name: str
    # For plots, in Matplotlib's mathematics.
    symbol: str
    help: str
    default: Any = ...
    kind: Kind = Kind.REAL
    bounds: tuple[float, float] = (0, math.inf)
    shown: Shown = Shown.COORDINATE_IF_GIVEN
    most: int = MAX_CELLS
    name: str = ""

    @property
    def required(self) -> bool:
        return self.default is ...

    @property
    def neutral(self) -> Any:
        """Its value in a cell whose grid lacks this axis."""
        return 0 if self.required else math.inf if self.kind is Kind.LIMIT else self.default


_SITES = (-MAX_SITE, MAX_SITE)
_DELAYS = (0, MAX_DELAY)


# fmt: off
class Walker(TypedDict, total=False):
    protocol: Annotated[Protocols, Parameter(
        "reset protocol", "protocol",
        "when a reset is allowed: dynamic, window, periodic, sharp, or a rule of your own",
        "dynamic", Kind.FUNCTION, shown=Shown.COORDINATE, most=1000)]
    p: Annotated[Reals, Parameter(
        "probability of a jump to the right", "p", "probability of a jump to the right",
        0.5, bounds=(0, 1), shown=Shown.COORDINATE)]


class Rate(TypedDict):
    p_r: Annotated[Reals, Parameter(
        "reset probability", "p_r", "probability of a reset where the protocol allows one",
        bounds=(0, 1), shown=Shown.DIMENSION)]


class Threshold(TypedDict):
    N_r: Annotated[Integers, Parameter(
        "reset threshold", "N_r", "the protocol's threshold: a run, a distance or a period",
        kind=Kind.WHOLE, bounds=(1, MAX_N_R), shown=Shown.DIMENSION, most=MAX_N_R)]


class Search(TypedDict, total=False):
    x_T: Required[Annotated[Integers, Parameter(
        "target site", "x_T", "the site of the target",
        kind=Kind.WHOLE, bounds=_SITES, shown=Shown.DIMENSION)]]
    x_0: Annotated[Integers, Parameter(
        "starting site", "x_0", "the site where the search starts; resets lead to the origin",
        0, Kind.WHOLE, _SITES)]
    reset_time: Annotated[Reals, Parameter(
        "fixed time of a reset", r"t_\mathrm{reset}", "time that each reset takes",
        0.0, bounds=_DELAYS)]
    return_time: Annotated[Reals, Parameter(
        "time of a reset for each unit of distance", r"t_\mathrm{return}",
        "further time that a reset takes for each unit of distance", 0.0, bounds=_DELAYS)]


class Exponents(TypedDict, total=False):
    beta: Annotated[Reals, Parameter(
        "cost exponent", r"\beta", "the values of beta at which the cost is measured",
        (0, 1, 2), shown=Shown.NO_AXIS, most=MAX_BETAS)]


class Pricing(TypedDict, total=False):
    cost: Annotated[CostRule, Parameter(
        "cost of a reset", "cost",
        "what a reset costs: power (distance ** beta), exponential (exp(beta * distance)), "
        "or your own function of (distance, beta)",
        "power", Kind.FUNCTION, shown=Shown.NO_AXIS, most=1)]


class TradeOff(TypedDict, total=False):
    cost_weight: Annotated[Reals, Parameter(
        "weight of the mean cost in the objective", "w",
        "minimise the mean time plus this weight times the mean cost", 0.0, shown=Shown.ATTRIBUTE)]
    max_cost: Annotated[float | Iterable[float | None] | None, Parameter(
        "highest mean cost allowed", r"C_\mathrm{max}",
        "allow only p_r with at most this mean cost", None, Kind.LIMIT, shown=Shown.ATTRIBUTE)]
# fmt: on


class StationaryModel(Walker, Rate, Threshold, Exponents):
    pass


class PassageModel(Walker, Rate, Threshold, Search, Exponents):
    pass


class Model(Walker, Rate, Threshold, Search, Exponents, Pricing):
    pass


class OptimumModel(Walker, Threshold, Search, Exponents, Pricing, TradeOff):
    pass


class _Everything(Walker, Rate, Threshold, Search, Exponents, Pricing, TradeOff):
    """In the order of a result's dimensions."""


@cache
def rows(model: type) -> dict[str, Parameter]:
    def row(hint: Any) -> Parameter:
        return row(get_args(hint)[0]) if get_origin(hint) is Required else hint.__metadata__[0]

    return {name: replace(row(hint), name=name) for name, hint in model.__annotations__.items()}


PARAMETERS = rows(_Everything)
AXES = {name: row for name, row in PARAMETERS.items() if row.shown is not Shown.NO_AXIS}
