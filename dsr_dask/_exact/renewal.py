"""From excursions to searches, in any space. Only this knows the start and the resets' time.

A search from the reset site is a geometric number of excursions that are reset, then one that
hits. From any other start, an opening excursion comes first, and may end it.

Arrays run over (p_r, target, quantity).
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._exact.excursions import Excursions
from dsr_dask._exact.jets import FACTORIALS, shifted
from dsr_dask._model.cell import Cell
from dsr_dask._model.quantities import COSTS, MISSED, TIME

# A variance that is this share of the second moment is 0 but for rounding, or has few digits.
_ROUNDING, _CANCELLED = 1e-13, 1e-7
# For the time, 18 times the excess kurtosis stands in for the squared skew of the squares. That
# is right for an exponential law, and cautious for rarer tails.
_SQUARES_PER_EXCESS = 18


class Searches(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    # Where the spread has lost its digits to cancellation.
    cancelled: np.ndarray
    # The chance of ending on the target: 1 less the mean of MISSED, but with all its digits.
    found: np.ndarray


def _on_reset(one: Excursions, cell: Cell) -> np.ndarray:
    """[quantity, k] = E[Y^k; reset] / k!, where Y is the excursion's time or one of its costs."""
    time = one.reset[..., 0].copy()
    for b in range(1, one.reset.shape[-1] if cell.return_time else 0):
        time[..., b:] += one.reset[..., :-b, b] * cell.return_time**b / FACTORIALS[b]
    if cell.reset_time:
        time = shifted(time, cell.reset_time, -1)
    highest, betas = one.cost.shape[-2:]
    jets = np.zeros((*one.hit.shape, 2 + betas, 1 + highest))
    jets[..., 0] = time[..., :1]
    jets[..., TIME, : time.shape[-1]] = time
    jets[..., COSTS, 1:] = one.cost.swapaxes(-1, -2) / FACTORIALS[1 : 1 + highest]
    return jets


def _on_hit(one: Excursions) -> tuple[np.ndarray, np.ndarray]:
    """Given a hit: each quantity's mean, and its jets about that. A hit costs nothing."""
    highest, betas = one.cost.shape[-2:]
    jets = np.zeros((*one.hit.shape, 2 + betas, 1 + highest))
    mean, orders = np.zeros(jets.shape[:-1]), np.arange(1 + highest)
    possible = one.hit > 0
    mean[possible, TIME] = one.elapsed[possible]
    jets[possible, TIME, : one.about_elapsed.shape[-1]] = one.about_elapsed[possible]
    found, missed = one.found[possible, None], one.missed[possible, None]
    mean[possible, MISSED] = missed[:, 0]
    jets[possible, MISSED] = (found * (-missed) ** orders + missed * found**orders) / FACTORIALS[
        orders
    ]
    jets[..., 0], jets[..., 2] = 1, np.maximum(jets[..., 2], 0)
    return mean, jets


def searches(home: Excursions, opening: Excursions | None, cell: Cell) -> Searches:
    """``home`` starts on the reset site; ``opening`` on the start, if that is another."""
    hit, failed, (elapsed, about) = home.hit[..., None], _on_reset(home, cell), _on_hit(home)
    mean = failed[..., 1] / hit
    std = np.hypot(mean, np.sqrt(2 * failed[..., 2]) / np.sqrt(hit))
    mean, std = mean + elapsed, np.hypot(std, np.sqrt(2 * about[..., 2]))
    is_time = np.arange(mean.shape[-1]) == TIME
    if opening is None:
        return Searches(mean, std, is_time & (std**2 < home.noise[..., None]), home.found)

    hit, failed = opening.hit[..., None], _on_reset(opening, cell)
    elapsed, about = _on_hit(opening)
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


def shapes(home: Excursions, opening: Excursions | None, cell: Cell, found: Searches) -> np.ndarray:
    """[quantity] = (skew, excess kurtosis, skew of the squared deviation), to a few digits."""

    def standard(jets: np.ndarray, chance: np.ndarray | float = 1.0) -> np.ndarray:
        """In units of the spread, and divided by ``chance``."""
        scale = np.arange(jets.shape[-1]) * np.log(found.std)[..., None] + np.log(chance)
        return np.sign(jets) * np.exp(np.log(np.abs(jets)) - scale)

    failed, (elapsed, about) = (
        standard(_on_reset(home, cell), home.hit[..., None, None]),
        _on_hit(home),
    )
    failures = np.ones_like(failed)
    for k in range(1, failed.shape[-1]):
        failures[..., k] = (failed[..., k:0:-1] * failures[..., :k]).sum(-1)
    jets = shifted(_product(failures, standard(about)), (elapsed - found.mean) / found.std, -1)
    if opening is not None:
        failed, (elapsed, about) = standard(_on_reset(opening, cell)), _on_hit(opening)
        direct = shifted(standard(about), (elapsed - found.mean) / found.std, -1)
        jets = np.where(failed[..., :1] == 0, 0, _product(failed, jets))
        jets += opening.hit[..., None, None] * direct
    skew, fourth, sixth = (jets[..., k] * FACTORIALS[k] for k in (3, 4, 6))
    squares = (sixth - 3 * fourth + 2) / np.maximum(fourth - 1, 0.1) ** 1.5
    squares[..., TIME] = np.sqrt(_SQUARES_PER_EXCESS * np.maximum(fourth[..., TIME] - 3, 0))
    shape = np.stack([skew, fourth - 3, squares], -1)
    return np.where(np.isnan(shape), np.inf, shape)
