"""One excursion of Brownian motion as the methods take it, and the moments that they return."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._exact.excursions import Request
from dsr_dask._model.costs import BINS_PER_OCTAVE, EXPONENTIAL, POWER, Costs
from dsr_dask._model.processes.brownian import Brownian
from dsr_dask._model.spaces.space import ABSORBING

_NEAR_OVERFLOW = 1e250


class Problem(NamedTuple):
    """An excursion from ``start`` to ``end``, mirrored so that the end is on the right.

    Lengths are in units of ``length``, which is about the distance between the two, and times in
    units of ``length``² / D. So the diffusion constant is 1, whatever the user's units.
    """

    process: Brownian
    request: Request
    side: int
    length: float
    start: float
    # The edge of the target, or an absorbing wall that comes first.
    end: float
    ends_on_target: bool
    # The wall on the left, or -inf.
    wall: float

    @classmethod
    def of(cls, process: Brownian, start: float, request: Request) -> "Problem | None":
        """Return the excursion from a position outside the target; None if nothing can end it."""
        side = 1 if process.x_T > start else -1
        end = side * process.x_T - process.radius
        wall, far_wall = sorted([side * process.lower, side * process.upper])
        ends_on_target = end <= far_wall
        if not ends_on_target:
            if process.boundary != ABSORBING:
                return None
            end = far_wall
        # A power of two, so that changing units rounds nothing.
        length = 2.0 ** round(math.log2(end - side * start))
        lengths = side * start / length, end / length
        return cls(process, request, side, length, *lengths, ends_on_target, wall / length)

    @property
    def time(self) -> float:
        """The unit of time."""
        return self.length / self.process.diffusion * self.length

    @property
    def drift(self) -> float:
        """The constant part of the velocity."""
        return self.side * self.process.drift * self.length / self.process.diffusion

    def velocity(self, x: np.ndarray) -> np.ndarray:
        """Return the drift plus the force at those positions. It is NaN where that overflows."""
        if not (force := self.process.force):
            return np.full(x.shape, self.drift)
        function, values = force.function, self.process.values_for(force)
        found = evaluated(lambda at: function(at, **values), self.side * self.length * x)
        return self.drift + self.side * self.length / self.process.diffusion * found

    def reset_rate(self, x: np.ndarray) -> np.ndarray:
        """Return the rate of resets at those positions, as the protocol weights it."""
        process, rule = self.process, self.process.rule
        allowed: np.ndarray = np.ones(x.shape)
        if own := rule.function:
            function, positions = own.function, self.side * self.length * x
            allowed = evaluated(lambda at: function(rule.start, 0, at, process.N_r)[1], positions)
            if ((allowed < 0) | (allowed > 1)).any():
                raise ValueError(f"protocol {rule.name!r} must return a value from 0 to 1")
        elif rule.name == "window":
            allowed = 1.0 * (abs(x) * self.length >= process.N_r)
        return allowed * (process.rate * self.time)

    def log_reset_weights(self, x: np.ndarray, log_times: np.ndarray) -> np.ndarray:
        """Return what a reset at ``x`` adds to each moment of `Moments`, as a logarithm.

        ``log_times[a]`` is log(t^a / a!). The columns are those of ``reset``, then of ``cost``.
        """
        costs, distances = self.request.costs, abs(x) * self.length
        log_distances = np.log(np.maximum(distances, np.finfo(float).tiny))
        by_beta: Any = np.reshape(costs.betas, (-1, *[1] * x.ndim))
        if costs.form == POWER:
            log_costs = by_beta * log_distances
        elif costs.form == EXPONENTIAL:
            log_costs = by_beta * distances
        else:
            log_costs = np.moveaxis(_log_of_own_cost(costs, distances), -1, 0)
        timed = [log_times[a] + b * log_distances for a, b in self.joint_orders]
        priced = [log_times[0] + k * log_costs for k in range(1, 1 + self.request.cost_order)]
        return np.concatenate([timed, *priced])

    @property
    def joint_orders(self) -> list[tuple[int, int]]:
        """The orders (a, b) of the moments E[t^a d^b; reset] that the renewal layer reads."""
        highest, of_distance = self.request.time_order, self.request.distance_order
        return [
            (a, b) for a in range(1 + highest) for b in range(1 + min(of_distance, highest - a))
        ]


class Ending(NamedTuple):
    """One way in which an excursion ends the search."""

    probability: float
    # Given that ending: the mean time, and [k] = E[(t - mean)^k] / k!.
    mean: float
    about_mean: np.ndarray


class Moments(NamedTuple):
    """The moments of an excursion, in the problem's unit of time and the user's unit of length."""

    at_end: Ending
    at_wall: Ending
    # The logarithms of the means of `Problem.log_reset_weights` over the resets. A value is inf if
    # it diverges, and NaN if it cannot be vouched for.
    log_resets: np.ndarray
    # [k - 1] is inf or NaN in the same way for the k-th moment of the time, and else 0.
    time_marks: np.ndarray
    # The least variance of the time that has enough digits.
    noise: float = 0


def _log_of_own_cost(costs: Costs, distances: np.ndarray) -> np.ndarray:
    """Return the logarithm of a user's cost, by distance and beta.

    Where it overflows, it is continued as A exp(B d^p) with p >= 1, fitted to the last two octaves.
    """
    found = np.log(costs.at_distances(distances))
    for k, column in enumerate(costs.table.T):
        last = int(np.isinf(column).argmax()) - 1
        if last > 2 * BINS_PER_OCTAVE and column[last] > _NEAR_OVERFLOW:
            logs = np.log(column[last - BINS_PER_OCTAVE * np.arange(3)])
            later, earlier = -np.diff(logs)
            ratio, beyond = np.fmax(later / earlier, 2), distances / costs.distance(last)
            continued = logs[0] + later * ratio / (ratio - 1) * (beyond ** np.log2(ratio) - 1)
            found[..., k] = np.where(beyond > 1, continued, found[..., k])
    return found


def evaluated(function: Callable[[float], Any], x: np.ndarray) -> np.ndarray:
    """Call a user's function of one number at each position. Where it has no value, that is NaN."""

    def or_nan(position: float) -> Any:
        try:
            return function(position)
        except (ArithmeticError, ValueError):
            return math.nan

    return np.fromiter(map(or_nan, x.ravel().tolist()), float, x.size).reshape(x.shape)


def exponential_series(exponent: np.ndarray) -> np.ndarray:
    """Return the Taylor coefficients of exp(f - f(0)) from those of f, along the first axis."""
    found = np.ones_like(exponent)
    for k in range(1, len(exponent)):
        found[k] = sum(j * exponent[j] * found[k - j] for j in range(1, k + 1)) / k
    return found


def product_series(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply two power series whose orders run along the first axis."""
    return np.array([sum(a[j] * b[k - j] for j in range(k + 1)) for k in range(len(a))])


def shifted_series(series: np.ndarray, offset: float) -> np.ndarray:
    """Return E[(t + offset)^k] / k! from E[t^k] / k!."""
    return product_series(series, exponential_series(offset * (np.arange(len(series)) == 1)))
