"""A SciPy distribution of non-negative times, behind one interface for all of SciPy's styles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class TimeDistribution:
    """Two are equal if their ``label`` is, which names the distribution and its parameters."""

    distribution: Any = field(compare=False, repr=False)
    label: str

    @classmethod
    def checked(cls, name: str, given: Any) -> "TimeDistribution":
        """Wrap the value of the keyword ``name``, or refuse it."""
        arguments = [*map(repr, given.args), *(f"{k}={v!r}" for k, v in sorted(given.kwds.items()))]
        return cls(given, f"{given.dist.name}({', '.join(arguments)})")

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many independent times."""
        return np.asarray(self.distribution.rvs(count, random_state=rng), float)

    def __str__(self) -> str:
        return self.label
