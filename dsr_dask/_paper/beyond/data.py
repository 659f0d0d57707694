"""List the models and the runs behind the answers."""

from typing import Any, NamedTuple

import numpy as np

import dsr_dask as dsr
from dsr_dask._paper.data import Calls

# The paper's target, and two of its cost exponents, one on each side of 2.
X_T, BETAS = 5, (0.5, 2.5)
# As large as a simulation of traditional resetting can afford in 3D.
LARGE_P_R = 0.5
_POINTS = np.r_[np.geomspace(0.01, LARGE_P_R, 10).round(4), 0.7, 1]
_RATES = np.geomspace(0.01, 100, 60)
_FINE = np.geomspace(0.03, LARGE_P_R, 30).round(4)
_RETURN_TIMES = 0, 0.5, 1, 2, 5, 10, 20, 50, 100


class Case(NamedTuple):
    """A model in which the paper's findings are tested."""

    name: str
    # Its word goes into the phrase, alone or with those of its like.
    phrase: str
    word: str
    model: dict[str, Any]
    exact: bool = False
    most_N_r: int = 8

    @property
    def where(self) -> str:
        return self.phrase.format(self.word)


LINE = Case("line", "in {}", "the paper's model", {}, exact=True)
# Long runs are so rare here that N_r = 4 already resets too seldom, even at p_r = 1.
DIMENSIONS = tuple(Case(f"{d}d", "in {}", f"{d}D", {"d": d}, most_N_r=4) for d in (2, 3))
CLOCK = (Case("clock", "in {}", "continuous time", {"clock": "continuous"}, exact=True),)
JUMPS = (
    Case("gaussian", "with {} jumps", "Gaussian", {"jumps": "gaussian"}),
    Case("exponential", "with {} jumps", "exponential", {"jumps": "exponential"}),
    Case("stable", "with {} jumps", "stable", {"jumps": "stable", "mu": 1.5}),
)


def _of_case(case: Case) -> Calls:
    """Return a model's four runs: curves, a large p_r, traditional resetting, and the optima."""
    model = {"x_T": X_T, "beta": BETAS, **case.model}

    def grid(p_r: Any, N_r: Any, **budget: int) -> Any:
        cells = {"p_r": p_r, "N_r": N_r, **model}
        return (dsr.solve, cells) if case.exact else (dsr.sweep, cells | budget)

    # A lattice is quicker to walk, and in 3D it takes more steps to tell the cells apart.
    n, steps, rtol = (200_000, 3 * 10**8, 0.01) if case in DIMENSIONS else (10**5, 3 * 10**7, 0.015)
    method: dict[str, Any] = {"method": "exact"} if case.exact else {"rtol": rtol}
    best = {"N_r": range(1, case.most_N_r + 1), **model, "cost_beta": BETAS[0], **method}
    points = _RATES / (1 + _RATES) if case.exact else _POINTS
    return {
        f"{case.name}_curves": grid(points, range(1, 5), n=20_000, max_steps=5 * 10**7),
        f"{case.name}_large": grid(LARGE_P_R, range(2, 5), n=200_000, max_steps=10**9),
        f"{case.name}_traditional": grid(_FINE, 1, n=n, max_steps=steps),
        f"{case.name}_best": (dsr.optimize, best),
    }


def calls() -> Calls:
    """Return the function and the keywords of each further run, by the name of its store."""
    found: Calls = {}
    for case in (LINE, *DIMENSIONS, *CLOCK, *JUMPS):
        found |= _of_case(case)
    sharp, slow = {"protocol": "sharp", "p_r": 1}, {"x_T": X_T, "return_time": _RETURN_TIMES}
    return found | {
        "sharp": (dsr.solve, {**sharp, "N_r": range(1, 161), "x_T": range(1, 11)}),
        "return_sharp": (dsr.solve, {**sharp, **slow, "N_r": range(1, 201)}),
        "return_dynamic": (dsr.optimize, {**slow, "N_r": range(1, 11), "method": "exact"}),
    }
