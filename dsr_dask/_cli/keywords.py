"""Each keyword's flag, help and kind of value. The command line and study files both read it."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from dsr_dask._limits import MAX_CELLS
from dsr_dask._model import parameters


class Kind(NamedTuple):
    """All that the readers of typed text know about a keyword."""

    of: Literal["whole", "real", "word", "function", "file", "name", "switch"]
    many: bool = False
    most_values: int = MAX_CELLS
    # Tells a decimal comma from a list: 0,5 cannot be two probabilities.
    highest: float = math.inf
    # Whether none and inf stand for no limit or no wall.
    may_be_open: bool = False
    # Whether on a network it is a node.
    may_be_node: bool = False
    # Whether 0,5 is more likely a half than a list.
    is_rarely_zero: bool = False


WHOLE, REAL, WORD = Kind("whole"), Kind("real"), Kind("word")
REALS = Kind("real", many=True)


class Keyword(NamedTuple):
    kind: Kind
    placeholder: str
    help: str


_READ_AS = {
    parameters.Kind.WHOLE: WHOLE,
    parameters.Kind.REAL: REAL,
    parameters.Kind.SITE: Kind("whole", may_be_node=True),
    parameters.Kind.WALL: Kind("whole", may_be_open=True),
    parameters.Kind.LIMIT: Kind("real", may_be_open=True),
    parameters.Kind.WORD: WORD,
    parameters.Kind.FUNCTION: Kind("function"),
    parameters.Kind.NETWORK: Kind("file"),
    parameters.Kind.NAME: Kind("name"),
}
_PLACEHOLDERS = {"word": "NAME", "name": "NAME", "function": "NAME", "file": "FILE"}
# Where a row's own help and default would not be true of a flag.
_HELP = {
    "x_0": "where the search starts: a site on the x axis, or a node (default: the reset site)",
    "x_r": "the node of a network that resets lead to (default 0, if there is such a node)",
    "p_r": "probability of a reset where the protocol allows one (required, or else --rate)",
    "rate": "with --clock continuous, in place of --p-r: the rate of resets, p_r / (1 - p_r)",
    "network": "a network to walk on: an edge list, with two nodes on each line and perhaps a "
    "weight, or a .graphml, .gml, .gexf, .net, .adjlist, .mtx or .npz file",
    "weight": "the column or edge attribute of --network that is the weight, or none "
    "(default: weight, or a third column without a name)",
}


def _of_model(row: parameters.Parameter) -> Keyword:
    kind = _READ_AS[row.kind]._replace(
        many=row.most > 1, most_values=row.most, highest=row.bounds[1]
    )
    if row.name == "rate":  # It may be inf, but none would not say so.
        kind = kind._replace(may_be_open=False, is_rarely_zero=True)
    default = ",".join(map(str, row.default)) if isinstance(row.default, tuple) else row.default
    text = f"{row.help} ({'required' if row.required else f'default {str(default).lower()}'})"
    if kind.of == "function":
        text += "; give yours as FILE.py:NAME"
    placeholder = _PLACEHOLDERS.get(kind.of, "VALUE") + "S" * kind.many
    return Keyword(kind, placeholder, _HELP.get(row.name, text))


KEYWORDS = {
    **{name: _of_model(row) for name, row in parameters.PARAMETERS.items()},
    "directed": Keyword(
        Kind("switch"), "", "each edge of --network leads only from its first node to its second"
    ),
    "n": Keyword(WHOLE, "N", "trajectories in each cell (default 10000)"),
    "rtol": Keyword(
        REAL, "SHARE", "sample until the MFPT has this relative error (default: use n instead)"
    ),
    "max_steps": Keyword(WHOLE, "N", "most jumps for one cell (default 1e10)"),
    "seed": Keyword(WHOLE, "N", "random seed (default 0)"),
    "method": Keyword(WORD, "NAME", "simulate (default) or exact"),
    "cost_beta": Keyword(
        REAL, "BETA", "the beta of the cost that is weighed or limited (default 1)"
    ),
}
REQUIRED = tuple(name for name, row in parameters.PARAMETERS.items() if row.required)


# For a required keyword, another that will do in its place.
STAND_INS = {name: row.stand_in for name, row in parameters.PARAMETERS.items() if row.stand_in}


def kind_of(name: str, keywords: Mapping[str, Any]) -> Kind:
    """Continuous jumps make a site a real number. ``keywords`` are as they were typed."""
    kind, jumps = KEYWORDS[name].kind, str(keywords.get("jumps", "")).lower()
    off_lattice = any(word in jumps for word in parameters.PARAMETERS["jumps"].words[1:])
    return kind._replace(of="real") if kind.may_be_node and off_lattice else kind


def _required_first(model: type) -> list[str]:
    first = (*REQUIRED, *STAND_INS.values())
    names = sorted(parameters.rows(model), key=lambda name: name not in first)
    names.insert(names.index("network") + 1, "directed")
    return names


KEYWORDS_OF = {
    "sweep": (*_required_first(parameters.Model), "n", "rtol", "max_steps", "seed"),
    "solve": tuple(_required_first(parameters.Model)),
    "optimize": (
        *_required_first(parameters.OptimumModel),
        *("method", "rtol", "cost_beta", "max_steps", "seed"),
    ),
}


# The coordinates by which show and plot pick cells.
SELECTORS = {name: kind for name, (kind, *_) in KEYWORDS.items() if name in parameters.PARAMETERS}
SELECTORS = {name: kind for name, kind in SELECTORS.items() if kind.many}
SELECTORS |= dict.fromkeys(("t", "x", "y", "z"), Kind("whole", many=True, may_be_node=True))


def flag(keyword: str) -> str:
    return "--" + keyword.lower().replace("_", "-")
