"""Locate an optimum by a local polynomial fit to sampled points (response surface methodology).

The logarithm of each quantity is fitted by a quartic in u, by weighted least squares. The errors
come from a parametric bootstrap: the points are redrawn within their errors, and each redrawn set
is fitted and optimised again. So the errors of the values include that of the optimum's place, and
they hold at an edge and at a limit on the cost.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from dsr_dask._model.quantities import named
from dsr_dask._optimum.any_process.samples import Estimates
from dsr_dask._optimum.goal import Goal

_DEGREE, _DRAWS, _GRID = 4, 1000, 65
_LEAST_ERROR = 1e-9
# A search stops when its interval happens to be narrow. Tails of 2.5% would then cover only 93.5%.
_TAIL = 0.0175


class Fit(NamedTuple):
    """The optimum of the fitted curves, within the range of the points."""

    u: float
    # The 95% interval.
    low: float
    high: float
    # The objective there, and the mean of each quantity; and their standard errors.
    objective: float
    objective_se: float
    mean: np.ndarray
    se: np.ndarray
    # By how much the logarithm of the objective varies over the range, and of that at least.
    variation: float
    # The probability of residuals at least as large, if the polynomials were right.
    p_value: float
    # For each point, how much its error adds to that of the optimum's place.
    leverage: np.ndarray


@cache
def _normal_draws(points: int, count: int) -> np.ndarray:
    """Return antithetic normal draws that are the same in every fit, after a row of zeros."""
    half = np.random.RandomState(0).standard_normal((_DRAWS, points, count))
    half /= half.std(0)
    return np.concatenate([0 * half[:1], half, -half])


def fit(points: Estimates, goal: Goal) -> Fit:
    """Fit at least seven points, and find the optimum between the outer two."""
    objective, se = points.objective(goal)
    centre, reach = (points.u[-1] + points.u[0]) / 2, (points.u[-1] - points.u[0]) / 2
    weights = 1 / np.maximum(se / objective, _LEAST_ERROR)
    design = _powers((points.u - centre) / reach)
    to_coefficients = np.linalg.pinv(design * weights[:, None]) * weights

    # A quantity that is 0 somewhere, or nearly, is fitted as it is.
    errors = np.sqrt(np.maximum(np.einsum("pii->pi", points.covariance), 0))
    is_log = (points.mean > 3 * errors).all(0)
    values = np.where(is_log, np.log(points.mean), points.mean)
    noise = _noise(points.covariance, errors) / np.where(is_log, points.mean, 1)
    coefficients = to_coefficients @ (values + noise)

    def curves(x: np.ndarray) -> np.ndarray:
        """Return the quantities by (draw, place, quantity), at places from -1 to 1."""
        found = _powers(x) @ coefficients
        return np.where(is_log, np.exp(np.minimum(found, 700)), found)

    places, at_limit = _best_places(coefficients, is_log, goal)
    means = curves(places[:, None])[:, 0]
    objectives = goal.objective(named(means).time, named(means).cost[:, goal.priced])
    low, high = np.quantile(places[1:], [_TAIL, 1 - _TAIL])
    misfit = (np.log(objective) - design @ to_coefficients @ np.log(objective)) * weights
    slopes = np.arange(1 + _DEGREE) * np.r_[0, _powers(places[0])[:-1]]
    return Fit(
        centre + reach * places[0],
        centre + reach * low,
        centre + reach * high,
        # The minimum of a noisy curve tends to be low. The draws show by how much.
        2 * objectives[0] - objectives[1:].mean(),
        objectives[1:].std(),
        2 * means[0] - means[1:].mean(0),
        means[1:].std(0),
        float(np.ptp(design @ to_coefficients @ np.log(objective))),
        float(chdtrc(len(objective) - 1 - _DEGREE, (misfit**2).sum())),
        abs((_powers(places[0]) if at_limit else slopes) @ to_coefficients),
    )


def _powers(x: np.ndarray) -> np.ndarray:
    return np.asarray(x)[..., None] ** np.arange(1 + _DEGREE)


def _noise(covariance: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return errors by (draw, point, quantity) that have each point's covariance."""
    scale = np.where(errors > 0, errors, 1)
    variances, axes = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    root = axes * np.sqrt(np.maximum(variances, 0))[:, None, :] @ axes.swapaxes(1, 2)
    draws = _normal_draws(*errors.shape)
    return np.asarray((draws.swapaxes(0, 1) @ root).swapaxes(0, 1) * errors)


def _best_places(
    coefficients: np.ndarray, is_log: np.ndarray, goal: Goal
) -> tuple[np.ndarray, bool]:
    """Return each draw's optimum by a zooming grid search, and if the first is at the limit."""
    time, costs, _ = named(coefficients)
    polynomials = time, costs[..., goal.priced]
    logarithmic = named(is_log).time, named(is_log).cost[goal.priced]
    places, draws = np.zeros(len(time)), np.arange(len(time))
    for reach, count in ((1, _GRID), (2 / (_GRID - 1), 17), (1 / 256, 17), (1 / 2048, 17)):
        x = (places[:, None] + np.linspace(-reach, reach, count)).clip(-1, 1)
        fitted = [np.polynomial.polynomial.polyval(x.T, one.T, False).T for one in polynomials]
        time, cost = (
            np.exp(one) if log else one for one, log in zip(fitted, logarithmic, strict=True)
        )
        excess = np.maximum(cost - goal.max_cost, 0)
        is_allowed = excess == excess.min(1, keepdims=True)
        places = x[draws, np.where(is_allowed, goal.objective(time, cost), np.inf).argmin(1)]
    return places, bool(excess[0].any())
