"""Each keyword's flag, help and kind of value. The command line and study files both read it."""

import math
from typing import Literal, NamedTuple

from dsr_dask._limits import MAX_CELLS
from dsr_dask._model import parameters


class Kind(NamedTuple):
    """All that the readers of typed text know about a keyword."""

    of: Literal["whole", "real", "limit", "word", "function"]
    many: bool = False
    most_values: int = MAX_CELLS
    # Tells a decimal comma from a list: 0,5 cannot be two probabilities.
    highest: float = math.inf


WHOLE, REAL, WORD = Kind("whole"), Kind("real"), Kind("word")
REALS = Kind("real", many=True)


class Keyword(NamedTuple):
    kind: Kind
    placeholder: str
    help: str


def _of_model(row: parameters.Parameter) -> Keyword:
    of = {"site": "whole", "wall": "whole", "network": "word"}.get(
        row.kind.name.lower(), row.kind.name.lower()
    )
    kind = Kind(of, row.most > 1, row.most, row.bounds[1])  # type: ignore[arg-type]
    default = ",".join(map(str, row.default)) if isinstance(row.default, tuple) else row.default
    text = row.help if row.required else f"{row.help} (default {str(default).lower()})"
    if kind.of == "function":
        return Keyword(
            kind, "NAMES" if kind.many else "NAME", f"{text}; give yours as FILE.py:NAME"
        )
    return Keyword(kind, "VALUES", text)


KEYWORDS = {
    **{name: _of_model(row) for name, row in parameters.PARAMETERS.items()},
    "n": Keyword(WHOLE, "N", "trajectories in each cell (default 10000)"),
    "rtol": Keyword(
        REAL, "SHARE", "relative precision: of the MFPT in a sweep, of p_r* in optimize"
    ),
    "max_steps": Keyword(WHOLE, "N", "most jumps for one cell (default 1e10)"),
    "seed": Keyword(WHOLE, "N", "random seed (default 0)"),
    "method": Keyword(WORD, "NAME", "simulate (default) or exact"),
    "cost_beta": Keyword(
        REAL, "BETA", "the beta of the cost that is weighed or limited (default 1)"
    ),
}
REQUIRED = tuple(name for name, row in parameters.PARAMETERS.items() if row.required)


def _required_first(model: type) -> list[str]:
    return sorted(parameters.rows(model), key=lambda name: name not in REQUIRED)


KEYWORDS_OF = {
    "sweep": (*_required_first(parameters.Model), "n", "rtol", "max_steps", "seed"),
    "solve": tuple(_required_first(parameters.Model)),
    "optimize": (
        *_required_first(parameters.OptimumModel),
        *("method", "rtol", "cost_beta", "max_steps", "seed"),
    ),
}


def flag(keyword: str) -> str:
    return "--" + keyword.lower().replace("_", "-")
