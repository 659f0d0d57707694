"""Each keyword's flag, help and kind of value. The command line and study files both read it."""

import math
from collections.abc import Collection, Mapping
from typing import Any, Literal, NamedTuple

from dsr_dask._limits import MAX_CELLS
from dsr_dask._model import parameters
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS, WAYS_TO_RESET


class ValueKind(NamedTuple):
    """The type and the limits of a keyword's value, as the readers of typed text need them."""

    of: Literal[
        "whole", "real", "word", "function", "file", "name", "switch", "distribution", "parameters"
    ]
    many: bool = False
    most_values: int = MAX_CELLS
    # Tells a decimal comma from a list: 0,5 cannot be two probabilities.
    highest: float = math.inf
    # Whether none and inf stand for no limit or no wall.
    may_be_none: bool = False
    # Whether on a network it is a node.
    may_be_node: bool = False
    # Whether 0,5 is more likely a half than a list.
    is_rarely_zero: bool = False


WHOLE, REAL, WORD = ValueKind("whole"), ValueKind("real"), ValueKind("word")
REALS = ValueKind("real", many=True)


class Keyword(NamedTuple):
    """A keyword's kind of value, and what --help shows for it."""

    kind: ValueKind
    placeholder: str
    help: str


_READ_AS = {
    parameters.Kind.WHOLE: WHOLE,
    parameters.Kind.REAL: REAL,
    parameters.Kind.SITE: ValueKind("whole", may_be_node=True),
    parameters.Kind.WALL: ValueKind("whole", may_be_none=True),
    parameters.Kind.LIMIT: ValueKind("real", may_be_none=True),
    parameters.Kind.WORD: WORD,
    parameters.Kind.FUNCTION: ValueKind("function"),
    parameters.Kind.NETWORK: ValueKind("file"),
    parameters.Kind.NAME: ValueKind("name"),
    parameters.Kind.DISTRIBUTION: ValueKind("distribution"),
    parameters.Kind.PARAMETERS: ValueKind("parameters"),
}
_PLACEHOLDERS = dict.fromkeys(("word", "name", "function", "distribution"), "NAME")
_PLACEHOLDERS |= {"file": "FILE", "parameters": "NAME=VALUE"}
# The keywords that have no meaning without `process`.
OF_PROCESSES = tuple(name for name in PROCESS_PARAMETERS if name not in parameters.PARAMETERS)
# Where a row's own help and default would not be true of a flag.
_HELP = {
    "x_0": "where the search starts: a site on the x axis, or a node (default: the reset site)",
    "x_r": "the node of a network that resets lead to (default 0, if there is such a node)",
    "p_r": "probability of a reset where the protocol allows one (required, or else --rate)",
    "rate": "with --process or --clock continuous, in place of --p-r: the rate of resets",
    "process": "what the searcher does between resets: brownian, or a step or dsr.Process of your "
    "own as FILE.py:NAME (default: the walker)",
    "parameters": "values for a named argument of your own functions, such as k=0,1,2; repeat the "
    "flag for each argument (default: none)",
    "period": "in place of --rate: the time from the start or a reset to the next reset",
    "waiting_time": "in place of --rate: the SciPy distribution of that time, such as "
    "'gamma(2, scale=0.5)', or FILE.py:NAME",
    "dt": "the longest step of your own dynamics (required if the step takes dt)",
    "diffusion": "the diffusion constant (required for brownian)",
    "network": "a network to walk on: an edge list, with two nodes on each line and perhaps a "
    "weight, or a .graphml, .gml, .gexf, .net, .adjlist, .mtx or .npz file",
    "weight": "the column or edge attribute of --network that is the weight, or none "
    "(default: weight, or a third column without a name)",
}


def _of_model(row: parameters.Parameter) -> Keyword:
    """Derive a keyword's kind and help from its row in the table of parameters."""
    kind = _READ_AS[row.kind]._replace(
        many=row.most > 1, most_values=row.most, highest=row.bounds[1]
    )
    if row.name == "rate":  # It may be inf, but none would not say so.
        kind = kind._replace(may_be_none=False)
    kind = kind._replace(is_rarely_zero=row.name in ("rate", "period", "dt", "diffusion"))
    default = ",".join(map(str, row.default)) if isinstance(row.default, tuple) else row.default
    text = f"{row.help} ({'required' if row.required else f'default {str(default).lower()}'})"
    if kind.of == "function":
        text += "; give yours as FILE.py:NAME"
    placeholder = _PLACEHOLDERS.get(kind.of, "VALUE")
    return Keyword(kind, f"{placeholder}S" if kind.many else placeholder, _HELP.get(row.name, text))


KEYWORDS = {
    **{name: _of_model(row) for name, row in parameters.PARAMETERS.items()},
    **{name: _of_model(PROCESS_PARAMETERS[name]) for name in OF_PROCESSES},
    "directed": Keyword(
        ValueKind("switch"),
        "",
        "each edge of --network leads only from its first node to its second",
    ),
    "n": Keyword(WHOLE, "N", "trajectories in each cell (default 10000)"),
    "rtol": Keyword(
        REAL, "FRACTION", "sample until the MFPT has this relative error (default: use n instead)"
    ),
    "max_steps": Keyword(WHOLE, "N", "most jumps for one cell (default 1e10)"),
    "seed": Keyword(WHOLE, "N", "random seed (default 0)"),
    "method": Keyword(WORD, "NAME", "simulate (default) or exact"),
    "cost_beta": Keyword(
        REAL, "BETA", "the beta of the cost that is weighed or limited (default 1)"
    ),
}


def missing_from(given: Collection[str], command: str) -> list[str]:
    """Return the first keyword that a command lacks, and any that would do in its place."""
    if "process" in given:  # Which others it needs is known only once its file has been run.
        ways = [name for name in WAYS_TO_RESET if name in KEYWORDS_OF[command]]
        return ways if set(ways).isdisjoint(given) else []
    if not set(OF_PROCESSES).isdisjoint(given):
        return ["process"]
    for name, row in parameters.PARAMETERS.items():
        choices = [name, row.stand_in] if row.stand_in else [name]
        if row.required and name in KEYWORDS_OF[command] and set(choices).isdisjoint(given):
            return choices
    return []


def kind_of(name: str, keywords: Mapping[str, Any]) -> ValueKind:
    """Return a keyword's kind, given all the typed ``keywords``: real jumps make a site real."""
    if keywords.get("process") is not None and name in PROCESS_PARAMETERS:
        return _of_model(PROCESS_PARAMETERS[name]).kind
    kind, jumps = KEYWORDS[name].kind, str(keywords.get("jumps", "")).lower()
    real_jumps = any(word in jumps for word in parameters.PARAMETERS["jumps"].words[1:])
    return kind._replace(of="real") if kind.may_be_node and real_jumps else kind


def _usual_first(model: type) -> list[str]:
    first = "p_r", "rate", "N_r", "x_T"
    names = sorted(parameters.rows(model), key=lambda name: name not in first)
    names.insert(names.index("network") + 1, "directed")
    return names + [name for name in OF_PROCESSES if "p_r" in names or name not in WAYS_TO_RESET]


KEYWORDS_OF = {
    "sweep": (*_usual_first(parameters.Model), "n", "rtol", "max_steps", "seed"),
    "solve": tuple(_usual_first(parameters.Model)),
    "optimize": (
        *_usual_first(parameters.OptimumModel),
        *("method", "rtol", "cost_beta", "max_steps", "seed"),
    ),
}


# The coordinates by which show and plot pick cells.
SELECTORS = {
    name: KEYWORDS[name].kind
    for name in (*parameters.PARAMETERS, *OF_PROCESSES)
    if KEYWORDS[name].kind.many
}
SELECTORS |= dict.fromkeys(("t", "x", "y", "z"), ValueKind("whole", many=True, may_be_node=True))


def with_rate(axes: Collection[str]) -> list[str]:
    """Return the names of the axes, with the coordinate ``rate`` after ``p_r``."""
    return [key for name in axes for key in ((name, "rate") if name == "p_r" else (name,))]


def flag(keyword: str) -> str:
    """Return a keyword's flag, such as --n-r for N_r."""
    return "--" + keyword.lower().replace("_", "-")
