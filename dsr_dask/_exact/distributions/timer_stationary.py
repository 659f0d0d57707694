"""The stationary distribution under a long timer, by a Fourier transform, to about 1e-16."""

import math

import numpy as np

from dsr_dask._halt import halt_if_asked
from dsr_dask._limits import MAX_SITE
from dsr_dask._model.processes.on_line import LineWalker

_LOG_NEGLIGIBLE = -40.0
_MOST_MODES = 2**24


class TimerStationary:
    """The site is that of a free walker whose age is drawn from the time between resets."""

    def __init__(self, walker: LineWalker) -> None:
        """Find the distribution of the age, and how far a walker of the greatest age gets."""
        timer = walker.rule.timer
        assert timer is not None
        self._p, self._cycle = walker.p, timer.cycle
        with np.errstate(divide="ignore"):
            log_kept = np.log1p(-walker.p_r * timer.allowed)
        self._once = len(log_kept) - timer.cycle
        self._log_per_cycle = log_kept[self._once :].sum()
        # The probability of getting to each age, from 0, until the end of the first cycle.
        self._alive = np.exp(np.r_[0, log_kept[:-1].cumsum()])
        repeats = 1 / -math.expm1(self._log_per_cycle) if self._log_per_cycle else 0.0
        self.mean_length = (
            self._alive[: self._once].sum() + self._alive[self._once :].sum() * repeats
        )
        cycles = _LOG_NEGLIGIBLE / self._log_per_cycle if self._log_per_cycle else 0.0
        oldest = len(log_kept) + cycles * timer.cycle
        # Hoeffding's bound
        self._reach = min(
            oldest, abs(2 * walker.p - 1) * oldest + math.sqrt(-2 * _LOG_NEGLIGIBLE * oldest)
        )

    def stays_on_table(self) -> bool:
        """Say whether all but a negligible fraction are reset before the timer's table ends."""
        return bool(self._cycle or self._alive[-1] < math.exp(_LOG_NEGLIGIBLE))

    def extent(self) -> int:
        """Return the distance beyond which the mass is negligible, or MAX_SITE + 1."""
        return math.ceil(min(self._reach, MAX_SITE + 1))

    def probability(self, x_max: int) -> np.ndarray:
        """Return the probabilities of the sites from ``-x_max`` to ``x_max``.

        Their transform is the sum of P(length > a) f(k)^a over the ages a, divided by the mean
        length, where f is the transform of one jump. The timer's cycles sum as a geometric series.
        """
        if 2 * self._reach + 2 > _MOST_MODES:
            raise ValueError("this timer's stationary distribution is too wide: raise p_r")
        count = 1 << math.ceil(2 * self._reach + 2).bit_length()
        k = 2 * np.pi * np.fft.rfftfreq(count)
        with np.errstate(divide="ignore"):
            log_size = np.log1p(-4 * self._p * (1 - self._p) * np.sin(k) ** 2).clip(min=-1e4) / 2
        log_jump = log_size - 1j * np.arctan2((2 * self._p - 1) * np.sin(k), np.cos(k))
        # Slowest first, since an old walker has kept only its slowest modes.
        order = np.argsort(-log_size)
        log_jump, transform = log_jump[order], np.zeros(len(k), complex)
        jump, mode = np.exp(log_jump), np.ones(len(k), complex)
        for age, alive in enumerate(self._alive[self._alive > 0]):
            if age == self._once:
                mode /= -np.expm1(self._log_per_cycle + self._cycle * log_jump[: len(mode)])
            if age % 256 == 255:
                halt_if_asked()
                mode = mode[: np.count_nonzero(age * log_jump.real > 2 * _LOG_NEGLIGIBLE)]
            transform[: len(mode)] += alive * mode
            mode *= jump[: len(mode)]
        result = np.fft.irfft(transform[np.argsort(order)], count) / self.mean_length
        result[result < 1e-14 * result.max()] = 0
        sites = np.arange(-x_max, x_max + 1)
        return np.where(np.abs(sites) <= self._reach, result[sites % count], 0)
