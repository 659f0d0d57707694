"""The moments of a whole search from those of its excursions, by renewal, in any space.

A search from the reset site is a geometric number of excursions that are reset, then one that hits.
Let h be the probability of a hit, and Y an excursion's time or one of its costs. The sum S of Y
over the search has the generating function

    E[e^(s S)] = E[e^(s Y); hit] / (1 - E[e^(s Y); reset]).

From any other start, an opening excursion comes first, and may end the search. The time that resets
take is added here. Arrays run over (p_r, target, quantity).
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import lean_kernel
from dsr_dask._exact.excursions import Excursions
from dsr_dask._exact.taylor import FACTORIALS, shift, shifted
from dsr_dask._model import quantities
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import named

# A variance that is this fraction of the second moment is 0 but for rounding, or has few digits.
_ROUNDING, _CANCELLED = 1e-13, 1e-7
# For the time, 18 times the excess kurtosis stands in for the squared skew of the squares. That
# is right for an exponential distribution, and cautious for rarer tails.
_SQUARES_PER_EXCESS = 18.0
_ORDERS = np.arange(float(len(FACTORIALS)))


class SearchMoments(NamedTuple):
    """The mean and the standard deviation of each quantity of a whole search."""

    mean: np.ndarray
    std: np.ndarray
    # Where the standard deviation has lost its digits to cancellation.
    cancelled: np.ndarray
    # The probability of ending on the target: 1 less the mean of `missed`, with all its digits.
    found: np.ndarray


# A process whose resets may take time.
Timed = Walker | RealSpaceProcess


class Outcomes(NamedTuple):
    """An excursion's moments by how it ends. Y is each quantity in turn."""

    one: Excursions
    # [quantity, k] = E[Y^k; reset] / k!
    failed: np.ndarray
    # Given a hit: each quantity's mean, and the Taylor coefficients about it. A hit is free.
    elapsed: np.ndarray
    about: np.ndarray

    @classmethod
    def of(cls, one: Excursions, process: Timed) -> "Outcomes":
        """Arrange the moments by quantity, and add the time that this process's resets take."""
        highest, betas = one.cost.shape[-2:]
        shape = *one.hit.shape, quantities.count(betas), 1 + highest
        return cls(one, _on_reset(one, process, shape), *_on_hit(one, shape))


def _on_reset(one: Excursions, process: Timed, shape: tuple[int, ...]) -> np.ndarray:
    """Return E[Y^k; reset] / k!, where the time is jumps + reset_time + return_time * distance."""
    time = one.reset[..., 0].copy()
    if process.return_time:
        for b in range(1, one.reset.shape[-1]):
            time[..., b:] += one.reset[..., :-b, b] * process.return_time**b / FACTORIALS[b]
    if process.reset_time:
        time = shifted(time, process.reset_time, -1)
    series = np.zeros(shape)
    series[..., 0] = time[..., :1]
    named(series, -2).time[..., : time.shape[-1]] = time
    named(series, -2).cost[..., 1:] = one.cost.swapaxes(-1, -2) / FACTORIALS[1 : shape[-1]]
    return series


def _on_hit(one: Excursions, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each quantity given a hit, and its central moments over k!."""
    mean, series = np.zeros(shape[:-1]), np.zeros(shape)
    named(mean).time[...] = one.elapsed
    named(series, -2).time[..., : one.about_elapsed.shape[-1]] = one.about_elapsed
    if np.count_nonzero(one.missed):
        found, missed, k = one.found[..., None], one.missed[..., None], np.arange(shape[-1])
        named(mean).missed[...] = one.missed
        central = found * (-missed) ** k + missed * found**k
        named(series, -2).missed[...] = central / FACTORIALS[k]
    if np.count_nonzero(possible := one.hit > 0) < possible.size:
        mean[~possible] = series[~possible] = 0
    series[..., 0], series[..., 2] = 1, np.maximum(series[..., 2], 0.0)
    return mean, series


def searches(from_reset_site: Outcomes, from_start: Outcomes | None) -> SearchMoments:
    """Return the moments of a search. ``from_start`` is None if it starts on the reset site.

    The excursions that are reset add up to the mean m = E[Y; reset] / h and the variance E[Y^2;
    reset] / h + m^2. The one that hits is independent of them.
    """
    regular, failed, elapsed, about = from_reset_site
    hit = regular.hit[..., None]
    mean = failed[..., 1] / hit
    std = np.hypot(mean, np.sqrt(2.0 * failed[..., 2]) / np.sqrt(hit))
    mean, std = mean + elapsed, np.hypot(std, np.sqrt(2.0 * about[..., 2]))
    if from_start is None:
        cancelled = np.zeros(mean.shape, bool)
        named(cancelled).time[...] = np.square(named(std).time) < regular.noise
        return SearchMoments(mean, std, cancelled, regular.found)
    return _after_opening(from_start, regular, mean, std)


def _after_opening(
    from_start: Outcomes, regular: Excursions, mean: np.ndarray, std: np.ndarray
) -> SearchMoments:
    """Put an opening excursion before the search from the reset site, of that mean and std."""
    opening, failed, elapsed, about = from_start
    hit = opening.hit[..., None]
    reset, square = failed[..., 0], 2 * failed[..., 2]
    first = failed[..., 1] / reset
    # The law of total variance, by how the opening ends. Each term is a root, against overflow.
    scatter = square - first * failed[..., 1]
    is_fixed = scatter <= _ROUNDING * square
    after_reset = np.hypot(
        np.hypot(np.sqrt(np.where(is_fixed, 0, scatter)), np.sqrt(reset) * std),
        np.sqrt(hit * reset) * (first + mean - elapsed),
    )
    std = np.hypot(np.sqrt(2 * hit * about[..., 2]), np.where(reset == 0, 0, after_reset))
    mean = hit * elapsed + np.where(reset == 0, 0, failed[..., 1] + reset * mean)

    def either_way(at_opening: np.ndarray, later: np.ndarray) -> np.ndarray:
        endings = (opening.hit, at_opening), (named(reset).time, later)
        return np.add(*(np.where(weight > 0, weight * value, 0) for weight, value in endings))

    noise = np.where(is_fixed, 0, _CANCELLED * square)
    named(noise).time[...] += either_way(opening.noise, regular.noise)
    return SearchMoments(mean, std, std**2 < noise, either_way(opening.found, regular.found))


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply two power series whose orders run along the last axis."""
    orders = range(a.shape[-1])
    return np.stack([(a[..., : k + 1] * b[..., k::-1]).sum(-1) for k in orders], -1)


@lean_kernel
def _compound(failed: np.ndarray, about: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Write the series of e^(s offset) about(s) / (1 - failed(s)) into ``out[1:]``, row by row.

    Order 0 of ``failed`` counts as 0, and ``out[0]`` is work space for the reciprocal.
    """
    count, orders = failed.shape
    for row in range(count):
        out[0, 0] = 1.0
        for k in range(1, orders):
            out[0, k] = 0.0
            for j in range(k):
                out[0, k] += failed[row, k - j] * out[0, j]
        for k in range(orders):
            for j in range(k + 1):
                out[1 + row, k] += out[0, j] * about[row, k - j]
        shift(out[1 + row :], (0, 1), 1, orders, offsets[row])


def shapes(
    from_reset_site: Outcomes, from_start: Outcomes | None, found: SearchMoments
) -> np.ndarray:
    """Return each quantity's skewness, excess kurtosis and skewness of the squared deviation.

    They come from the generating function of (S - mean) / std, and are good to a few digits.
    """
    regular, failed, elapsed, about = from_reset_site
    orders = failed.shape[-1]
    units = _ORDERS[:orders] * np.log(found.std)[..., None]

    def standard(series: np.ndarray, log_unit: np.ndarray = units) -> np.ndarray:
        """Rescale Taylor coefficients to units of the standard deviation, without overflow."""
        return np.sign(series) * np.exp(np.log(np.abs(series)) - log_unit)

    failed = standard(failed, units + np.log(regular.hit)[..., None, None]).reshape(-1, orders)
    offsets, rows = (elapsed - found.mean) / found.std, np.zeros((1 + len(failed), orders))
    _compound(failed, standard(about).reshape(-1, orders), offsets.ravel(), rows)
    series: np.ndarray = rows[1:].reshape(about.shape)
    if from_start is not None:
        opening, failed, elapsed, about = from_start
        direct = shifted(standard(about), (elapsed - found.mean) / found.std, -1)
        failed = standard(failed)
        series = np.where(failed[..., :1] == 0, 0, _product(failed, series))
        series += opening.hit[..., None, None] * direct
    moments = series * FACTORIALS[:orders]
    third, fourth, sixth = moments[..., 3], moments[..., 4], moments[..., 6]
    excess = fourth - 3.0
    of_squares = (sixth - 3.0 * fourth + 2.0) / np.maximum(fourth - 1.0, 0.1) ** 1.5
    named(of_squares).time[...] = np.sqrt(_SQUARES_PER_EXCESS * np.maximum(named(excess).time, 0))
    shape = np.stack([third, excess, of_squares], -1)
    return np.fmin(shape, np.inf)  # NaN becomes inf.
