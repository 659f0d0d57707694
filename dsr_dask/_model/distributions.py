"""A SciPy distribution of non-negative times, behind one interface for all of SciPy's styles."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# A distribution that its name and parameters do not identify is known by these quantiles.
_PROBABILITIES = np.concatenate([[1e-6, 1e-3], (np.arange(61) + 0.5) / 61, [1 - 1e-3, 1 - 1e-6]])


@dataclass(frozen=True)
class TimeDistribution:
    """Two are equal if their ``label`` is, which names the distribution and its parameters."""

    # Frozen, as ``stats.gamma(2)``, or of the newer kind, as ``stats.Uniform(a=0, b=1)``.
    distribution: Any = field(compare=False, repr=False)
    label: str

    @classmethod
    def checked(cls, name: str, given: Any) -> "TimeDistribution":
        """Wrap the value of the keyword ``name``, or refuse it."""
        from scipy import stats

        if isinstance(given, stats.rv_continuous | stats.rv_discrete):
            if given.numargs:
                raise TypeError(f"{name} needs its parameters, as in {given.name}({given.shapes})")
            given = given()
        if not cls.accepts(given):
            raise TypeError(
                f"{name} must be a SciPy distribution of one time, such as scipy.stats.gamma(2), "
                f"not {given!r}"
            )
        lowest, highest = given.support()
        if np.ndim(lowest) or np.ndim(highest):
            raise ValueError(f"{name} must be one distribution, but its parameters are arrays")
        if not lowest <= highest:
            raise ValueError(f"{name} has parameters that SciPy does not allow")
        found = cls(given, "")
        if lowest < 0 and found.cdf(-np.finfo(float).tiny) > 0:
            raise ValueError(f"{name} must not give negative times, but it starts at {lowest:g}")
        if not found.sf(0.0) > 0:
            raise ValueError(f"{name} must give times above 0, but it is always 0")
        return cls(given, found._described())

    @staticmethod
    def accepts(given: Any) -> bool:
        """Say whether this is a SciPy distribution of one variable, with its parameters."""
        is_frozen = hasattr(given, "dist") and hasattr(given, "isf")
        return (is_frozen or hasattr(given, "iccdf")) and not isinstance(given, type)

    @property
    def _is_frozen(self) -> bool:
        return hasattr(self.distribution, "isf")

    def _described(self) -> str:
        """Return the name and parameters, or where they do not say all, a digest of quantiles."""
        from scipy import stats

        given = self.distribution
        kind = given.dist if self._is_frozen else given
        if self._is_frozen and isinstance(getattr(stats, str(kind.name), None), type(kind)):
            shapes = (kind.shapes or "").replace(",", " ").split()
            values = dict(zip([*shapes, "loc", "scale"], given.args, strict=False)) | given.kwds
            listed = [repr(np.asarray(values[name], float).tolist()) for name in shapes]
            for name, default in ("loc", 0), ("scale", 1):
                if values.get(name, default) != default:
                    listed.append(f"{name}={float(values[name])!r}")
            return f"{kind.name}({', '.join(listed)})"
        # The distribution function between the quantiles tells discrete distributions apart.
        times = self.ppf(_PROBABILITIES)
        numbers = [*times, *self.cdf(times * 1.001), *self.support]
        digest = hashlib.sha256(" ".join(f"{x:.9g}" for x in numbers).encode()).hexdigest()
        return f"{type(kind).__name__}, median {self.ppf(0.5):.6g}, sha256 {digest[:24]}"

    def _call(self, frozen_name: str, newer_name: str, values: Any) -> Any:
        method = getattr(self.distribution, frozen_name if self._is_frozen else newer_name)
        with np.errstate(all="ignore"):
            return np.asarray(method(values), float)[()]

    def _at_atom(self, time: Any) -> Any:
        """Round down for SciPy's newer discrete distributions, which interpolate otherwise."""
        return np.floor(time) if self.is_discrete and not self._is_frozen else time

    def cdf(self, time: Any) -> Any:
        """Return the probability of that time or less."""
        return self._call("cdf", "cdf", self._at_atom(time))

    def sf(self, time: Any) -> Any:
        """Return the probability of more than that time."""
        return self._call("sf", "ccdf", self._at_atom(time))

    def ppf(self, probability: Any) -> Any:
        """Return the least time at which `cdf` reaches that probability."""
        return self._call("ppf", "icdf", probability)

    def isf(self, probability: Any) -> Any:
        """Return the least time at which `sf` has fallen to that probability."""
        return self._call("isf", "iccdf", probability)

    @property
    def is_discrete(self) -> bool:
        """Whether it takes separate values only."""
        kind = type(self.distribution.dist if self._is_frozen else self.distribution)
        return any(c.__name__ in ("rv_discrete", "DiscreteDistribution") for c in kind.__mro__)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest time that it can give."""
        lowest, highest = self.distribution.support()
        return max(float(lowest), 0.0), float(highest)

    def atoms(self, most: int) -> tuple[np.ndarray, np.ndarray, float]:
        """List a discrete distribution's first values, their probabilities, and the rest's."""
        lowest = self.support[0]
        listed = getattr(getattr(self.distribution, "dist", None), "xk", None)
        if listed is not None:
            times = listed - listed[0] + lowest
        else:
            times = max(self.ppf(1e-30), lowest) + np.arange(most)
        # Taken between the values, which adding a location may have rounded.
        after = times + np.diff(times, append=times[-1] + 1) / 2
        below, above = np.r_[0, self.cdf(after)], np.r_[1, self.sf(after)]
        probabilities = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        kept = (probabilities > 0) & (above[:-1] > 1e-200)
        return times[kept], probabilities[kept], float(above[1:][kept][-1])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many independent times."""
        with np.errstate(over="ignore", divide="ignore"):
            if not self._is_frozen:
                times = self.distribution.sample(count, rng=rng)
            elif self.is_discrete and (
                self.support[0] % 1 or hasattr(self.distribution.dist, "xk")
            ):
                # SciPy's own draws of a discrete distribution can be cut to whole numbers.
                times = self.ppf(1 - rng.random(count))
            else:
                times = self.distribution.rvs(count, random_state=rng)
        if not np.all(times >= 0):
            raise ValueError(f"the distribution {self} gave a time that is negative or NaN")
        return np.asarray(times, float)

    def __str__(self) -> str:
        return self.label
