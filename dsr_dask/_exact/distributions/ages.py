"""The distribution of a walker's age, the time since its last reset, by renewal theory.

With u(t) the probability of a reset at time t, the age is a at time t with the probability u(t - a)
P(length > a), where the length is that of an excursion.
"""

import math

import numpy as np

# Longer excursions are counted in ticks of several steps, so that the work stays bounded.
_TICKS_PER_EXCURSION = 2**15
_MOST_FFT_STEPS = 2**19 - 1
_ROUNDING = 1e-12
_LONGEST_REACH = 1e15


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply two power series, by the FFT if both are long."""
    length = len(a) + len(b) - 1
    if min(len(a), len(b)) <= 64:
        return np.convolve(a, b)
    size = 1 << (length - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size), size)[:length]


def _hazard(survival: np.ndarray, start: int, end: int) -> float:
    """Return the mean rate at which excursions end between two ages."""
    return max(math.log(survival[start] / survival[end]), 0) / max(end - start, 1)


class MeanTooLong(Exception):
    """Excursions last too long for their mean to be estimated."""


class Renewal:
    """The ages of a renewal process, from ``survival[a]`` = P(length > a).

    Where that stops short of 0, it is taken to fall on at its last rate. The ages that hold all but
    ``negligible`` of the stationary distribution are kept, in ticks of one or more steps.
    """

    def __init__(self, survival: np.ndarray, negligible: float) -> None:
        """Extrapolate the survival, choose the tick, and average the survival over each tick."""
        self._followed = survival
        last = len(survival) - 1
        rate, self.steady = math.inf, True
        if survival[last] > 0:
            half, quarter = last // 2, last // 4
            earlier = _hazard(survival, half, half + quarter)
            rate = _hazard(survival, half + quarter, last)
            self.steady = abs(rate - earlier) < 0.1 * rate
            if rate * _LONGEST_REACH < 1:
                raise MeanTooLong
        guessed = survival[last] / -math.expm1(-rate)
        beyond = np.r_[np.cumsum(survival[:last][::-1])[::-1], 0] + guessed
        # The fraction of the stationary distribution that rests on the guess.
        self.guessed = guessed / beyond[0]
        reach = int(np.count_nonzero(beyond > negligible * beyond[0]))
        if self.guessed > negligible:
            reach += math.ceil(math.log(self.guessed / negligible) / rate)
        self.tick = -(-reach // _TICKS_PER_EXCURSION)
        ages = np.arange(-(-reach // self.tick) + 1) * self.tick
        tail = beyond[np.minimum(ages, last)]
        tail[ages > last] *= np.exp(-rate * (ages[ages > last] - last))
        self.survival = -np.diff(tail) / self.tick
        self.mean = self.survival.sum()
        # The renewal sequence is the power series 1 / (1 - distribution of the length).
        self._inverse = np.diff(self.survival, prepend=0, append=0)
        self._resets = 1 / self._inverse[:1]

    @property
    def period(self) -> int:
        """The greatest common divisor of the lengths that were seen."""
        ended = -np.diff(self._followed) > _ROUNDING
        return max(int(np.gcd.reduce(np.flatnonzero(ended) + 1)), 1)

    def oscillation(self, t: int, period: int) -> float:
        """Estimate what is left at ``t`` of cycles too fast for ticks to show, but the period's.

        Each excursion multiplies a cycle by the Fourier transform of the distribution of its
        length.
        """
        lengths = -np.diff(self._followed[: _MOST_FFT_STEPS + 1])
        if period > 2 or lengths.sum() <= 0:
            return 1.0
        kept = np.abs(np.fft.rfft(lengths, 1 << len(lengths).bit_length())) / lengths.sum()
        frequency = np.linspace(0, np.pi, len(kept))
        slowest = max(1 / (16 * self.tick), 32 / len(lengths))
        fast = (frequency > slowest) & (frequency < (np.pi - slowest if period == 2 else np.inf))
        length = self.tick * max(self.mean, self.average(np.arange(len(self.survival))))
        return math.exp(min(kept[fast].max(initial=0) - 1, 0) * t / length)

    def _resets_until(self, end: int) -> np.ndarray:
        """Return u at each tick, with the start as a reset. Newton's method doubles its length."""
        while (known := len(self._resets)) < end:
            error = _product(self._inverse[: 2 * known], self._resets)[known : 2 * known]
            self._resets = np.r_[self._resets, -_product(self._resets, error)[:known]]
        return self._resets[:end]

    def excess(self, start: int, fractions: np.ndarray) -> np.ndarray:
        """Return the relative excess of each age's probability over its stationary one.

        The walkers stop at the ticks from ``start`` on, in the given fractions.
        """
        ages = len(self.survival)
        resets = np.r_[np.zeros(ages - 1), self._resets_until(start + len(fractions))][start:]
        at_stop = _product(resets, fractions[::-1])[len(fractions) - 1 : len(resets)]
        return at_stop[::-1] * self.mean - 1

    def average(self, by_age: np.ndarray) -> float:
        """Return the mean of a function of the age, in the stationary distribution."""
        return float((by_age * self.survival).sum() / self.mean)
