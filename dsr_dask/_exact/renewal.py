"""From excursions to searches, in any space. Only this knows the start and the resets' time.

A search from the reset site is a geometric number of excursions that are reset, then one that
hits. From any other start, an opening excursion comes first, and may end it.

Arrays run over (p_r, target, quantity).
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import lean_kernel
from dsr_dask._exact.excursions import Excursions
from dsr_dask._exact.taylor import FACTORIALS, shift, shifted
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.quantities import COSTS, MISSED, TIME

# A variance that is this share of the second moment is 0 but for rounding, or has few digits.
_ROUNDING, _CANCELLED = 1e-13, 1e-7
# For the time, 18 times the excess kurtosis stands in for the squared skew of the squares. That
# is right for an exponential law, and cautious for rarer tails.
_SQUARES_PER_EXCESS = 18.0
_ORDERS = np.arange(float(len(FACTORIALS)))


class Searches(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    # Where the spread has lost its digits to cancellation.
    cancelled: np.ndarray
    # The chance of ending on the target: 1 less the mean of MISSED, but with all its digits.
    found: np.ndarray


class Legs(NamedTuple):
    """An excursion by how it ends. Y is its time or one of its costs."""

    one: Excursions
    # [quantity, k] = E[Y^k; reset] / k!
    failed: np.ndarray
    # Given a hit: each quantity's mean, and its jets about that. A hit costs nothing.
    elapsed: np.ndarray
    about: np.ndarray

    @classmethod
    def of(cls, one: Excursions, cell: Walker) -> "Legs":
        highest, betas = one.cost.shape[-2:]
        shape = *one.hit.shape, 2 + betas, 1 + highest
        return cls(one, _on_reset(one, cell, shape), *_on_hit(one, shape))


def _on_reset(one: Excursions, cell: Walker, shape: tuple[int, ...]) -> np.ndarray:
    time = one.reset[..., 0].copy()
    for b in range(1, one.reset.shape[-1] if cell.return_time else 0):
        time[..., b:] += one.reset[..., :-b, b] * cell.return_time**b / FACTORIALS[b]
    if cell.reset_time:
        time = shifted(time, cell.reset_time, -1)
    jets = np.zeros(shape)
    jets[..., 0] = time[..., :1]
    jets[..., TIME, : time.shape[-1]] = time
    jets[..., COSTS, 1:] = one.cost.swapaxes(-1, -2) / FACTORIALS[1 : shape[-1]]
    return jets


def _on_hit(one: Excursions, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    mean, jets = np.zeros(shape[:-1]), np.zeros(shape)
    mean[..., TIME] = one.elapsed
    jets[..., TIME, : one.about_elapsed.shape[-1]] = one.about_elapsed
    if np.count_nonzero(one.missed):
        found, missed, k = one.found[..., None], one.missed[..., None], np.arange(shape[-1])
        mean[..., MISSED] = one.missed
        jets[..., MISSED, :] = (found * (-missed) ** k + missed * found**k) / FACTORIALS[k]
    if np.count_nonzero(possible := one.hit > 0) < possible.size:
        mean[~possible] = jets[~possible] = 0
    jets[..., 0], jets[..., 2] = 1, np.maximum(jets[..., 2], 0.0)
    return mean, jets


def searches(from_home: Legs, from_start: Legs | None) -> Searches:
    """One starts on the reset site; the other on the start, if that is another."""
    home, failed, elapsed, about = from_home
    hit = home.hit[..., None]
    mean = failed[..., 1] / hit
    std = np.hypot(mean, np.sqrt(2.0 * failed[..., 2]) / np.sqrt(hit))
    mean, std = mean + elapsed, np.hypot(std, np.sqrt(2.0 * about[..., 2]))
    if from_start is None:
        cancelled = np.zeros(mean.shape, bool)
        cancelled[..., TIME] = np.square(std[..., TIME]) < home.noise
        return Searches(mean, std, cancelled, home.found)

    opening, failed, elapsed, about = from_start
    hit, is_time = opening.hit[..., None], np.arange(mean.shape[-1]) == TIME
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

    def either_way(name: str) -> np.ndarray:
        shares = (opening.hit, opening), (reset[..., TIME], home)
        return np.sum(
            [np.where(chance > 0, chance * getattr(one, name), 0) for chance, one in shares], 0
        )

    noise = is_time * either_way("noise")[..., None] + np.where(is_fixed, 0, _CANCELLED * square)
    return Searches(mean, std, std**2 < noise, either_way("found"))


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    orders = range(a.shape[-1])
    return np.stack([(a[..., : k + 1] * b[..., k::-1]).sum(-1) for k in orders], -1)


@lean_kernel
def _compound(failed: np.ndarray, about: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """The jets of any number of failures, then a hit, plus an offset, from ``out[1]`` on."""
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


def shapes(from_home: Legs, from_start: Legs | None, found: Searches) -> np.ndarray:
    """[quantity] = (skew, excess kurtosis, skew of the squared deviation), to a few digits."""
    home, failed, elapsed, about = from_home
    orders = failed.shape[-1]
    units = _ORDERS[:orders] * np.log(found.std)[..., None]

    def standard(jets: np.ndarray, log_unit: np.ndarray = units) -> np.ndarray:
        """In units of the spread."""
        return np.sign(jets) * np.exp(np.log(np.abs(jets)) - log_unit)

    failed = standard(failed, units + np.log(home.hit)[..., None, None]).reshape(-1, orders)
    offsets, rows = (elapsed - found.mean) / found.std, np.zeros((1 + len(failed), orders))
    _compound(failed, standard(about).reshape(-1, orders), offsets.ravel(), rows)
    jets: np.ndarray = rows[1:].reshape(about.shape)
    if from_start is not None:
        opening, failed, elapsed, about = from_start
        direct = shifted(standard(about), (elapsed - found.mean) / found.std, -1)
        failed = standard(failed)
        jets = np.where(failed[..., :1] == 0, 0, _product(failed, jets))
        jets += opening.hit[..., None, None] * direct
    moments = jets * FACTORIALS[:orders]
    fourth, sixth, shape = moments[..., 4], moments[..., 6], np.empty((*offsets.shape, 3))
    shape[..., 0], shape[..., 1] = moments[..., 3], fourth - 3.0
    shape[..., 2] = (sixth - 3.0 * fourth + 2.0) / np.maximum(fourth - 1.0, 0.1) ** 1.5
    shape[..., TIME, 2] = np.sqrt(_SQUARES_PER_EXCESS * np.maximum(shape[..., TIME, 1], 0.0))
    return np.fmin(shape, np.inf)  # NaN becomes inf.
