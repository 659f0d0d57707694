"""The law of a walker's age, the time since its last reset, from that of an excursion's length."""

import math

import numpy as np

# Longer excursions are counted in ticks of several steps, so that the work stays bounded.
_TICKS_PER_EXCURSION = 2**15
_MOST_RIPPLE_STEPS = 2**19 - 1
_ROUNDING = 1e-12
_LONGEST_REACH = 1e15


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two power series."""
    length = len(a) + len(b) - 1
    if min(len(a), len(b)) <= 64:
        return np.convolve(a, b)
    size = 1 << (length - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size), size)[:length]


def _hazard(survival: np.ndarray, start: int, end: int) -> float:
    return max(math.log(survival[start] / survival[end]), 0) / max(end - start, 1)


class Endless(Exception):
    """Excursions last too long for their mean to be estimated."""


class Renewal:
    """Where ``survival`` stops short of 0, it is taken to fall on at its last rate.

    The ages that hold all but ``negligible`` of the stationary law are kept.
    """

    def __init__(self, survival: np.ndarray, negligible: float) -> None:
        self._followed = survival
        last = len(survival) - 1
        rate, self.steady = math.inf, True
        if survival[last] > 0:
            half, quarter = last // 2, last // 4
            earlier = _hazard(survival, half, half + quarter)
            rate = _hazard(survival, half + quarter, last)
            self.steady = abs(rate - earlier) < 0.1 * rate
            if rate * _LONGEST_REACH < 1:
                raise Endless
        guessed = survival[last] / -math.expm1(-rate)
        beyond = np.r_[np.cumsum(survival[:last][::-1])[::-1], 0] + guessed
        # The share of the stationary law that rests on the guess.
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
        # The renewal sequence is the power series 1 / (1 - law of the length).
        self._inverse = np.diff(self.survival, prepend=0, append=0)
        self._resets = 1 / self._inverse[:1]

    @property
    def period(self) -> int:
        """The greatest common divisor of the lengths that were seen."""
        ended = -np.diff(self._followed) > _ROUNDING
        return max(int(np.gcd.reduce(np.flatnonzero(ended) + 1)), 1)

    def ripple(self, t: int, period: int) -> float:
        """About how much is left at ``t`` of cycles too fast for ticks to show, but the period's.

        Each excursion multiplies a cycle by the Fourier transform of the law of its length.
        """
        lengths = -np.diff(self._followed[: _MOST_RIPPLE_STEPS + 1])
        if period > 2 or lengths.sum() <= 0:
            return 1.0
        kept = np.abs(np.fft.rfft(lengths, 1 << len(lengths).bit_length())) / lengths.sum()
        frequency = np.linspace(0, np.pi, len(kept))
        slowest = max(1 / (16 * self.tick), 32 / len(lengths))
        fast = (frequency > slowest) & (frequency < (np.pi - slowest if period == 2 else np.inf))
        length = self.tick * max(self.mean, self.average(np.arange(len(self.survival))))
        return math.exp(min(kept[fast].max(initial=0) - 1, 0) * t / length)

    def _resets_until(self, end: int) -> np.ndarray:
        """The chance of a reset at each tick, with the start as one. Newton's method doubles it."""
        while (known := len(self._resets)) < end:
            error = _product(self._inverse[: 2 * known], self._resets)[known : 2 * known]
            self._resets = np.r_[self._resets, -_product(self._resets, error)[:known]]
        return self._resets[:end]

    def excess(self, start: int, shares: np.ndarray) -> np.ndarray:
        """How far the chance of each age is above its stationary one, as a share of that.

        The walkers stop at the ticks from ``start`` on, in the given shares.
        """
        ages = len(self.survival)
        resets = np.r_[np.zeros(ages - 1), self._resets_until(start + len(shares))][start:]
        at_stop = _product(resets, shares[::-1])[len(shares) - 1 : len(resets)]
        return at_stop[::-1] * self.mean - 1

    def average(self, by_age: np.ndarray) -> float:
        return float((by_age * self.survival).sum() / self.mean)
