"""This is the one table of the variables and coordinates that a result can have."""

from functools import cache
from typing import NamedTuple

from dsr_dask._model.costs import DATA_NAMES
from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.process_parameters import WAYS_TO_RESET


class Variable(NamedTuple):
    """A row of the table of variables."""

    long_name: str
    # Dimensions after those of the grid.
    extra_dims: tuple[str, ...] = ()


_BETA, _ROUND = ("beta",), ("round",)


def _optimum(name: str, meaning: str) -> dict[str, Variable]:
    return {
        f"{name}_opt": Variable(f"optimal {meaning}"),
        f"{name}_low": Variable(f"lower end of the interval for the optimal {meaning}"),
        f"{name}_high": Variable(f"upper end of the interval for the optimal {meaning}"),
        f"round_{name}_opt": Variable("estimate of the optimum after the round", _ROUND),
        f"round_{name}_low": Variable("lower end of the 95% interval after the round", _ROUND),
        f"round_{name}_high": Variable("upper end of the 95% interval after the round", _ROUND),
    }


VARIABLES = {
    **{name: Variable(row.long_name) for name, row in PARAMETERS.items()},
    "round": Variable("round of the search"),
    "trajectory": Variable("trajectory"),
    "t": Variable("time step"),
    "x": Variable("site"),
    "y": Variable("site's second coordinate"),
    "z": Variable("site's third coordinate"),
    "model_id": Variable("checksum of the cell's network, cost and rule"),
    "status": Variable("what became of the cell"),
    "n": Variable("number of trajectories"),
    "steps": Variable("time steps simulated"),
    "mfpt": Variable("mean first-passage time"),
    "fpt_std": Variable("standard deviation of the first-passage time"),
    "cv": Variable("coefficient of variation of the first-passage time"),
    "cost_mean": Variable("mean cost", _BETA),
    "cost_std": Variable("standard deviation of the cost", _BETA),
    "hit_probability": Variable("fraction of the searches that end on the target"),
    "hit": Variable("whether the search ended on the target"),
    **_optimum("p_r", "reset probability"),
    **_optimum("rate", "reset rate"),
    **_optimum("period", "period"),
    "objective": Variable("mean first-passage time plus weighted mean cost"),
    "at_edge": Variable("whether the optimum is never to reset, or to reset as often as possible"),
    "round_p_r": Variable("reset probability sampled in the round", _ROUND),
    "round_steps": Variable("time steps simulated in the round", _ROUND),
    "round_objective": Variable("objective at the sampled point, from the round alone", _ROUND),
    "fpt": Variable("first-passage time"),
    "cost": Variable("cost", _BETA),
    "pmf": Variable("probability that the first passage is at t"),
    "survival": Variable("probability that the first passage is after t"),
    "quantile": Variable("fraction of the searches"),
    "fpt_quantile": Variable("time by which that fraction of the searches has ended"),
    "probability": Variable("stationary probability", ("x", "y", "z")),
    "pareto": Variable("whether no other cell is better in both time and cost"),
    "best_N_r": Variable("threshold with the lowest objective"),
    "tied": Variable("whether the threshold is the best one or within error of it"),
}
# The attributes of a result, the folder of a store's ledger, and the axes that set the resets.
_OTHER_NAMES = {
    *("format_version", "package", "package_version", "function", "engine", "arguments", "varied"),
    *("rules", "network", "seed", "rtol", "max_steps", "method", "cost_beta"),
    *("resets", "step", "start", "reset", "force", "ledger", *WAYS_TO_RESET),
    *(name for names in DATA_NAMES for name in names),
}
_DERIVED = {
    "_se": "standard error of the {}",
    "_z": "({} - exact value) / standard error",
    "_doubtful": "whether the error of the {} cannot be trusted",
}


def is_in_use(name: str) -> bool:
    """Say whether a result may have a variable or attribute of that name, in any letter case.

    A keyword does not count, since the grid knows which of them its own process has.
    """
    names = VARIABLES.keys() - PARAMETERS.keys()
    derived = {f"{one}{end}".lower() for one in names for end in ("", *_DERIVED)}
    return name.lower() in derived | _OTHER_NAMES


@cache
def describe(name: str) -> Variable:
    """Return a variable's row. That of a standard error or a mark follows from its value's."""
    for suffix, pattern in _DERIVED.items():
        if name.endswith(suffix):
            base = VARIABLES[name.removesuffix(suffix)]
            return base._replace(long_name=pattern.format(base.long_name))
    return VARIABLES[name]
