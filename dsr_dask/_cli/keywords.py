"""Each keyword's flag, help and kind of value. The command line and study files both read it."""

import math
from typing import Literal, NamedTuple

from dsr_dask._limits import MAX_CELLS, MAX_N_R


class Kind(NamedTuple):
    """All that the readers of typed text know about a keyword."""

    of: Literal["whole", "real", "word", "rule"]
    many: bool = False
    most_values: int = MAX_CELLS
    # Tells a decimal comma from a list: 0,5 cannot be two probabilities.
    highest: float = math.inf


WHOLE, REAL, WORD = Kind("whole"), Kind("real"), Kind("word")
WHOLES, REALS, RULES = Kind("whole", many=True), Kind("real", many=True), Kind("rule", many=True)
PROBABILITIES = REALS._replace(highest=1)


class Keyword(NamedTuple):
    kind: Kind
    placeholder: str
    help: str


KEYWORDS = {
    "p_r": Keyword(PROBABILITIES, "VALUES", "reset probabilities"),
    "N_r": Keyword(WHOLES._replace(most_values=MAX_N_R), "VALUES", "reset thresholds"),
    "x_T": Keyword(WHOLES, "VALUES", "target sites"),
    "protocol": Keyword(RULES, "NAMES", "dynamic (default), window, periodic or FILE.py:RULE"),
    "p": Keyword(PROBABILITIES, "VALUES", "probability of a jump to the right (default 0.5)"),
    "beta": Keyword(REALS, "VALUES", "cost exponents (default 0,1,2)"),
    "n": Keyword(WHOLE, "N", "trajectories in each cell (default 10000)"),
    "rtol": Keyword(
        REAL, "SHARE", "relative precision: of the MFPT in a sweep, of p_r* in optimize"
    ),
    "max_steps": Keyword(WHOLE, "N", "most time steps for one cell or pair (default 1e10)"),
    "seed": Keyword(WHOLE, "N", "random seed (default 0)"),
    "method": Keyword(WORD, "NAME", "simulate (default) or exact"),
    "cost_weight": Keyword(REAL, "W", "minimise MFPT + W x mean cost (default 0)"),
    "cost_beta": Keyword(REAL, "BETA", "exponent of that cost (default 1)"),
    "max_cost": Keyword(REAL, "COST", "allow only p_r with at most this mean cost"),
}
REQUIRED = ("p_r", "N_r", "x_T")
_PROBLEM = ("N_r", "x_T", "protocol", "p", "beta")
KEYWORDS_OF = {
    "sweep": ("p_r", *_PROBLEM, "n", "rtol", "max_steps", "seed"),
    "solve": ("p_r", *_PROBLEM),
    "optimize": (
        *_PROBLEM,
        *("method", "rtol", "cost_weight", "cost_beta", "max_cost", "max_steps", "seed"),
    ),
}


def flag(keyword: str) -> str:
    return "--" + keyword.lower().replace("_", "-")
