"""The distribution of a free walker's site, with and without having touched the target.

The walker has made ``rights`` of its ``age`` jumps to the right, each with the probability
``right``. The target is ``distance`` to the right of its start.
"""

import math

from dsr_dask._compile.jit import helper

LOG_TINY = -690.0


@helper
def _stirling_error(n: float) -> float:
    """Return log n! less Stirling's approximation of it."""
    if n < 16:
        return math.lgamma(n + 1) - (n + 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi)
    s = 1 / (n * n)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - s / 1188) * s) * s) * s) / n


@helper
def _deviance(count: float, mean: float) -> float:
    """Return count log(count / mean) + mean - count, without cancellation."""
    if abs(count - mean) >= 0.1 * (count + mean):
        return count * math.log(count / mean) + mean - count
    ratio = (count - mean) / (count + mean)
    total, term = (count - mean) * ratio, 2 * count * ratio
    for k in range(1, 10):
        term *= ratio * ratio
        total += term / (2 * k + 1)
    return total


@helper
def log_probability(age: float, rights: float, right: float, left: float) -> float:
    """Return the log of the binomial probability, by Loader's saddle-point form."""
    lefts = age - rights
    if rights < 0 or lefts < 0:
        return -math.inf
    if rights == 0 or lefts == 0:
        taken, other = (left, right) if rights == 0 else (right, left)
        return age * (math.log1p(-other) if other < 0.5 else math.log(taken))
    if right == 0 or left == 0:
        return -math.inf
    errors = _stirling_error(age) - _stirling_error(rights) - _stirling_error(lefts)
    deviances = _deviance(rights, age * right) + _deviance(lefts, age * left)
    return errors - deviances + 0.5 * math.log(age / (2 * math.pi * rights * lefts))


@helper
def first_arrival(age: float, distance: float, right: float, left: float) -> float:
    """Return the probability that jump ``age`` is the first to arrive at the target.

    By the hitting time theorem, it is distance / age times the probability of being there.
    """
    if (age + distance) % 2:
        return 0.0
    return distance / age * math.exp(log_probability(age, (age + distance) / 2, right, left))


@helper
def highest_site(age: float, distance: float, right: float, left: float) -> tuple[float, float]:
    """Return the most ``rights`` that end short of the target with a probability above underflow.

    Also return the fraction of such paths that never touched the target. By the reflection
    principle, it is 1 - C(age, rights - distance) / C(age, rights).
    """
    top = rights = min((age + distance - 1) // 2, age)
    low = min(float(math.floor((age + 1) * right)), top)
    if log_probability(age, top, right, left) < LOG_TINY:
        while rights - low > 1:
            middle = (rights + low) // 2
            if log_probability(age, middle, right, left) < LOG_TINY:
                rights = middle
            else:
                low = middle
        rights = low
    if rights < distance:
        return rights, 1.0
    if rights < top:  # The reflection principle.
        mirrored = log_probability(age, rights - distance, right, left)
        mirrored += distance * math.log(right / left)
        return rights, -math.expm1(mirrored - log_probability(age, rights, right, left))
    if (age + distance) % 2:
        return rights, distance / (rights + 1)
    return rights, newly_untouched(age, rights + 1, distance)


@helper
def newly_untouched(age: float, rights: float, distance: float) -> float:
    """Return the relative fall in the touched fraction of paths, from ``rights`` to one fewer."""
    return min(distance * (age + 1) / (rights * (age - rights + distance + 1)), 1.0)
