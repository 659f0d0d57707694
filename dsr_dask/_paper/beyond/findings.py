"""Test the paper's main findings in another model.

Each finding says on which side of 1 a ratio lies: of a threshold N_r > 1 to traditional resetting.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsr_dask._figures.parts.marks import doubtful
from dsr_dask._paper.beyond.data import BETAS, LARGE_P_R, Case
from dsr_dask._paper.data import Runs

# A simulated difference counts from this many standard errors.
STANDARD_ERRORS = 3
_ROUNDING = 1e-9


class Conclusion(Enum):
    """What the data say of a finding in one model."""

    HOLDS = "holds"
    FAILS = "fails"
    UNDECIDED = "undecided"
    INFINITE = "the cost is infinite"


class Measured(NamedTuple):
    """Values with their relative standard errors, which are infinite for a doubtful value."""

    value: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset, name: str) -> "Measured":
        error = ds.get(f"{name}_se", 0) / ds[name] + _ROUNDING
        return cls(ds[name].values.ravel(), error.where(~doubtful(ds, name), np.inf).values.ravel())

    def at(self, where: Any) -> "Measured":
        return Measured(self.value[where], self.error[where])

    def over(self, other: "Measured") -> "Measured":
        """Divide, adding the relative standard errors in quadrature.

        A search's cost rises with its time, so for the ratio of those two this is an upper bound.
        """
        return Measured(self.value / other.value, np.hypot(self.error, other.error))

    @property
    def low(self) -> np.ndarray:
        return np.asarray(self.value * np.exp(-STANDARD_ERRORS * self.error))

    @property
    def high(self) -> np.ndarray:
        return np.asarray(self.value * np.exp(STANDARD_ERRORS * self.error))


class Ratio(NamedTuple):
    """A threshold's value over that of traditional resetting, with its confidence limits."""

    N_r: int
    value: float
    low: float
    high: float


def _ratios(ds: xr.Dataset, ratio: Measured) -> list[Ratio]:
    columns = ds["N_r"].values, ratio.value, ratio.low, ratio.high
    return [Ratio(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _time_at_large_p_r(runs: Runs, case: Case) -> list[Ratio]:
    large, traditional = runs[f"{case.name}_large"], runs[f"{case.name}_traditional"]
    unit = Measured.of(traditional.sel(p_r=LARGE_P_R), "mfpt")
    return _ratios(large, Measured.of(large, "mfpt").over(unit))


def _best_time(runs: Runs, case: Case) -> list[Ratio]:
    best = runs[f"{case.name}_best"]
    time = Measured.of(best.where(best["status"] == "ok"), "mfpt")
    return _ratios(best.isel(N_r=slice(1, None)), time.at(slice(1, None)).over(time.at(0)))


def _cost_at_equal_time(runs: Runs, case: Case, beta: float) -> list[Ratio] | None:
    """Return the ratios of cost to traditional resetting that takes as long, or None if inf.

    Traditional resetting is taken beyond its optimum. Its cost per unit of time lies between those
    of the nearest cells that are surely faster and surely slower, so the limits need no
    interpolation.
    """
    large, best = runs[f"{case.name}_large"].sel(beta=beta), runs[f"{case.name}_best"]
    if np.isinf(large["cost_mean"]).all():
        return None
    beyond = slice(best["p_r_high"].sel(N_r=1).item(), None)
    rival = runs[f"{case.name}_traditional"].sel(beta=beta, p_r=beyond)
    times, rival_times = Measured.of(large, "mfpt"), Measured.of(rival, "mfpt")
    rates = Measured.of(large, "cost_mean").over(times)
    rival_rates, ratios = Measured.of(rival, "cost_mean").over(rival_times), []
    for k, N_r in enumerate(large["N_r"].values.tolist()):
        slowdown = rival_times.over(times.at(k))
        ends = [*np.flatnonzero(slowdown.high < 1)[-1:], *np.flatnonzero(slowdown.low > 1)[:1]]
        if len(ends) < 2:
            ratios.append(Ratio(N_r, math.nan, math.nan, math.nan))
            continue
        ratio = rates.at(k).over(rival_rates.at(ends))
        value = np.interp(0, np.log(slowdown.value[ends]), ratio.value)
        ratios.append(Ratio(N_r, float(value), ratio.low.min(), ratio.high.max()))
    return ratios


class Finding(NamedTuple):
    """A statement that a threshold's ratio lies below or above 1, and the way to measure it."""

    # What a threshold does.
    predicate: str
    # What a counterexample shows, with its N_r and a change such as "4% less".
    otherwise: str
    heading: str
    below_one: bool
    ratios: Callable[[Runs, Case], list[Ratio] | None]


def _on_cost(beta: float) -> Finding:
    side = "less" if beta < 2 else "more"
    return Finding(
        f"costs {side} at equal time for β = {beta}",
        f"at equal time N_r = {{}} costs {{}} than N_r = 1 for β = {beta}",
        f"cost at equal time, β = {beta}",
        beta < 2,
        lambda runs, case: _cost_at_equal_time(runs, case, beta),
    )


FINDINGS = (
    Finding(
        "speeds up the search at large p_r",
        "at large p_r, N_r = {} takes {} time than N_r = 1",
        f"MFPT at p_r = {LARGE_P_R}",
        True,
        _time_at_large_p_r,
    ),
    Finding(
        "is slower than traditional resetting when each has its best p_r",
        "N_r = {} takes {} time than traditional resetting when each has its best p_r",
        "MFPT at the best p_r",
        False,
        _best_time,
    ),
    *map(_on_cost, BETAS),
)


class Test(NamedTuple):
    """The ratios that test one finding in one model. They are None if the cost is infinite."""

    finding: Finding
    case: Case
    ratios: list[Ratio] | None

    def _sides(self, below_one: bool) -> list[Ratio]:
        return [r for r in self.ratios or () if (r.high < 1 if below_one else r.low > 1)]

    @property
    def counterexample(self) -> Ratio | None:
        """The ratio that lies farthest on the wrong side of 1, if any surely does."""
        against = self._sides(not self.finding.below_one)
        return max(against, key=lambda ratio: abs(math.log(ratio.value)), default=None)

    @property
    def outcome(self) -> Conclusion:
        """The conclusion. A finding holds only if every ratio surely lies on its side of 1."""
        if self.ratios is None:
            return Conclusion.INFINITE
        if self.counterexample:
            return Conclusion.FAILS
        confirmed = len(self._sides(self.finding.below_one)) == len(self.ratios)
        return Conclusion.HOLDS if confirmed else Conclusion.UNDECIDED


def tested(runs: Runs, cases: tuple[Case, ...]) -> list[list[Test]]:
    """Return a row for each finding, and in it a test for each case."""
    with np.errstate(invalid="ignore", over="ignore"):
        return [[Test(one, case, one.ratios(runs, case)) for case in cases] for one in FINDINGS]
