"""The one table of the model's parameters.

A row is a field of one of the classes below. Editors read its type, and everything else reads its
``Parameter``: signatures, help, checks, axes, random streams, flags, study keys, tables and plots.
A function takes the rows of the class that it names. NumPy is not imported: ``--help`` needs this.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from typing import Annotated, Any, Required, TypeAlias, TypedDict, get_args, get_origin

from dsr_dask._limits import MAX_BETAS, MAX_CELLS, MAX_DELAY, MAX_N_R, MAX_SITE
from dsr_dask._model.rules.protocol import Protocol, Rule

Reals: TypeAlias = float | Iterable[float]
Integers: TypeAlias = int | Iterable[int]
OneProtocol: TypeAlias = str | Protocol | Rule
# Any node of a NetworkX graph is a site.
Sites: TypeAlias = float | Hashable | Iterable[Hashable]
Walls: TypeAlias = int | Iterable[int | None] | None
Protocols: TypeAlias = OneProtocol | Iterable[OneProtocol]
CostRule: TypeAlias = str | Callable[[Any, float], float]


class Kind(Enum):
    WHOLE = auto()
    REAL = auto()
    # A whole number; on a network a node; and with continuous jumps a real number.
    SITE = auto()
    # A whole number, or None for no wall, which is kept as an infinity.
    WALL = auto()
    # One of the row's words.
    WORD = auto()
    NETWORK = auto()
    # The name of something in the user's data, or None.
    NAME = auto()
    # A real number, or None for no limit, which is kept as infinity.
    LIMIT = auto()
    # A built-in's name or a user's function.
    FUNCTION = auto()
    # One of SciPy's distributions.
    DISTRIBUTION = auto()
    # Values for the arguments of the user's functions, by name.
    PARAMETERS = auto()


class Shown(Enum):
    """What one value becomes in a result. A list is always a dimension of the grid."""

    DIMENSION = auto()
    DIMENSION_IF_GIVEN = auto()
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
    words: tuple[str, ...] = ()
    # Whether a rule's table can depend on it.
    shapes_table: bool = False
    # Another keyword that may be given in its place.
    stand_in: str = ""
    # Another keyword whose value it takes if it is left out.
    follows: str = ""
    name: str = ""

    @property
    def required(self) -> bool:
        return self.default is ...

    @property
    def is_axis(self) -> bool:
        """Whether a list of its values is a dimension of the grid."""
        return self.shown is not Shown.NO_AXIS

    @property
    def is_dimension(self) -> bool:
        """Whether even one value of it is a dimension of the result."""
        return self.shown in (Shown.DIMENSION, Shown.DIMENSION_IF_GIVEN)

    @property
    def is_always_shown(self) -> bool:
        """Whether a result has this coordinate even if the call left the keyword out."""
        return self.shown in (Shown.DIMENSION, Shown.COORDINATE)

    @property
    def neutral(self) -> Any:
        """Its value in a cell whose grid lacks this axis."""
        if self.default is None:
            return -math.inf if self.bounds[0] < 0 else math.inf
        return 0 if self.required else self.default


_SITES = (-MAX_SITE, MAX_SITE)
_DELAYS = (0, MAX_DELAY)


# fmt: off
class WalkerKeywords(TypedDict, total=False):
    protocol: Annotated[Protocols, Parameter(
        "reset protocol", "protocol",
        "when a reset is allowed: dynamic, window, periodic, sharp, or a rule of your own",
        "dynamic", Kind.FUNCTION, shown=Shown.COORDINATE, most=1000, shapes_table=True)]
    p: Annotated[Reals, Parameter(
        "probability of a jump to the right", "p", "probability of a jump to the right",
        0.5, bounds=(0, 1), shown=Shown.COORDINATE)]


class Rate(TypedDict, total=False):
    p_r: Annotated[Reals, Parameter(
        "reset probability", "p_r", "probability of a reset where the protocol allows one",
        bounds=(0, 1), shown=Shown.DIMENSION, stand_in="rate")]
    rate: Annotated[Reals | None, Parameter(
        "reset rate", "r",
        "on the continuous clock, in place of p_r: the rate of resets, p_r / (1 - p_r)",
        None, Kind.LIMIT, shown=Shown.NO_AXIS)]


class Threshold(TypedDict, total=False):
    N_r: Annotated[Integers, Parameter(
        "reset threshold", "N_r", "the protocol's threshold: a run, a distance or a period",
        1, Kind.WHOLE, (1, MAX_N_R), shown=Shown.DIMENSION, most=MAX_N_R,
        shapes_table=True)]


class Search(TypedDict, total=False):
    x_T: Required[Annotated[Sites, Parameter(
        "target site", "x_T", "the site of the target, its node, or its position",
        kind=Kind.SITE, bounds=_SITES, shown=Shown.DIMENSION)]]
    y_T: Annotated[Integers, Parameter(
        "target's second coordinate", "y_T", "the target's second coordinate, in 2D and 3D",
        0, Kind.WHOLE, _SITES)]
    z_T: Annotated[Integers, Parameter(
        "target's third coordinate", "z_T", "the target's third coordinate, in 3D",
        0, Kind.WHOLE, _SITES)]
    x_0: Annotated[Sites, Parameter(
        "starting site", "x_0", "where the search starts, on the x axis, if not on the reset site",
        0, Kind.SITE, _SITES, shapes_table=True, follows="x_r")]
    reset_time: Annotated[Reals, Parameter(
        "fixed time of a reset", r"t_\mathrm{reset}", "time that each reset takes",
        0.0, bounds=_DELAYS)]
    return_time: Annotated[Reals, Parameter(
        "time of a reset for each unit of distance", r"t_\mathrm{return}",
        "further time that a reset takes for each unit of distance", 0.0, bounds=_DELAYS)]


class SpaceKeywords(TypedDict, total=False):
    d: Annotated[Integers, Parameter(
        "number of dimensions", "d", "the lattice's dimensions: 1, 2 or 3",
        1, Kind.WHOLE, (1, 3), shapes_table=True)]
    lower: Annotated[Walls, Parameter(
        "lowest site", r"x_\mathrm{lower}", "the lowest site on every axis",
        None, Kind.WALL, (-MAX_SITE, 0), shapes_table=True)]
    upper: Annotated[Walls, Parameter(
        "highest site", r"x_\mathrm{upper}", "the highest site on every axis",
        None, Kind.WALL, (0, MAX_SITE), shapes_table=True)]
    boundary: Annotated[str | Iterable[str], Parameter(
        "boundary condition", "boundary",
        "what happens at lower and upper: reflecting, periodic (a ring) or absorbing",
        "reflecting", Kind.WORD, words=("reflecting", "periodic", "absorbing"), shapes_table=True)]
    persistence: Annotated[Reals, Parameter(
        "chance that a jump repeats the last", "persistence",
        "chance that a jump repeats the last one, rather than being drawn",
        0.0, bounds=(0, 1), shapes_table=True)]
    network: Annotated[Any, Parameter(
        "network", "network",
        "a network to walk on: a matrix of weights from row to column, or a NetworkX graph",
        None, Kind.NETWORK, shown=Shown.NO_AXIS, most=1)]
    weight: Annotated[str | None, Parameter(
        "name of the edges' weight", "weight",
        "the edge attribute of a NetworkX graph that is the weight, or None for no weights",
        "weight", Kind.NAME, shown=Shown.NO_AXIS, most=1)]
    x_r: Annotated[Sites, Parameter(
        "reset node", "x_r", "the node of a network that resets lead to",
        0, Kind.SITE, _SITES, shapes_table=True)]


class Motion(TypedDict, total=False):
    clock: Annotated[str | Iterable[str], Parameter(
        "clock", "clock",
        "discrete (each jump takes one unit of time) or continuous (jumps come at rate 1)",
        "discrete", Kind.WORD, words=("discrete", "continuous"), shapes_table=True)]
    jumps: Annotated[str | Iterable[str], Parameter(
        "law of the jumps", "jumps",
        "nearest (on a lattice), or on the real line gaussian, exponential, uniform or stable",
        "nearest", Kind.WORD, words=("nearest", "gaussian", "exponential", "uniform", "stable"),
        shapes_table=True)]
    mu: Annotated[Reals, Parameter(
        "index of the stable jumps", r"\mu", "the index of stable jumps, above 0 and at most 2",
        2.0, bounds=(0, 2))]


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


class StationaryModel(WalkerKeywords, Rate, Threshold, SpaceKeywords, Motion, Exponents):
    pass


class PassageModel(WalkerKeywords, Rate, Threshold, Search, SpaceKeywords, Motion, Exponents):
    pass


class Model(WalkerKeywords, Rate, Threshold, Search, SpaceKeywords, Motion, Exponents, Pricing):
    pass


class OptimumModel(
    WalkerKeywords, Threshold, Search, SpaceKeywords, Motion, Exponents, Pricing, TradeOff
):
    pass


class _Everything(
    WalkerKeywords, Rate, Threshold, Search, SpaceKeywords, Motion, Exponents, Pricing, TradeOff
):
    """In the order of a result's dimensions."""


@cache
def rows(model: type) -> dict[str, Parameter]:
    def row(hint: Any) -> Parameter:
        return row(get_args(hint)[0]) if get_origin(hint) is Required else hint.__metadata__[0]

    return {name: replace(row(hint), name=name) for name, hint in model.__annotations__.items()}


PARAMETERS = rows(_Everything)
AXES = {name: row for name, row in PARAMETERS.items() if row.shown is not Shown.NO_AXIS}
