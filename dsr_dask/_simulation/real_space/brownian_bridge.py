"""What Brownian motion did between the two ends of a step, given those ends.

The gap to a point or a plane is ``before`` at the start of the step and ``after`` at its end, where
it is negative on the far side. ``area`` is the diffusion constant times the step's duration. Given
its ends, the path is a Brownian bridge whatever the drift, so all is exact for a constant drift.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import inlined
from dsr_dask._simulation.rng.elementary import uniform
from dsr_dask._simulation.rng.xoshiro import next_word
from dsr_dask._simulation.rng.ziggurat import draw_exponential, draw_normal, layers

# How a step ends: with the search still on, on the target, or on an absorbing wall. Or it is not
# taken, because the force's table does not hold there.
GOES_ON, FOUND, MISSED, OFF_TABLE = range(4)
# A reflection whose probability is below exp(-this) is not drawn.
_NEGLIGIBLE = 40.0
# A step may ignore a place that it reaches with a probability below exp(-this).
_OUT_OF_REACH = 25.0


class Noise(NamedTuple):
    """A batch's xoshiro state, and the ziggurat's tables."""

    rng: np.ndarray
    normal: np.ndarray
    exponential: np.ndarray

    @classmethod
    def of(cls, rng: np.ndarray) -> "Noise":
        """Return the noise that draws from that state."""
        return cls(rng, layers(True), layers(False))


@inlined
def normal(noise: Noise) -> float:
    """Return a standard normal variable."""
    return draw_normal(noise.normal, noise.rng)


@inlined
def overshoot(noise: Noise, before: float, after: float, area: float) -> float:
    """Draw how far the path got beyond the point, or return 0 if it did not get there."""
    if before * after > _NEGLIGIBLE * area:
        return 0.0
    level = area * draw_exponential(noise.exponential, noise.rng)
    return max(math.sqrt((before - after) ** 2 + 4 * level) - before - after, 0.0) / 2


@inlined
def crosses(noise: Noise, before: float, after: float, area: float) -> bool:
    """Draw whether the path got there, which has the probability exp(-before after / area)."""
    return before * after <= area * draw_exponential(noise.exponential, noise.rng)


@inlined
def crossing_fraction(noise: Noise, before: float, after: float, area: float) -> float:
    """Draw the fraction of the step that had passed at the first crossing, given that there is one.

    It is V / (1 + V), where V is inverse Gaussian with the mean before / |after| and the shape
    before² / (2 area). V is drawn as by Michael, Schucany and Haas (Am. Stat. 30, 88, 1976).
    """
    if before <= 0:
        return 0.0
    return fraction_from(normal(noise), uniform(next_word(noise.rng)), before, after, area)


@inlined
def fraction_from(gauss: float, even: float, before: float, after: float, area: float) -> float:
    """Return the `crossing_fraction` that a normal and a uniform variable give."""
    after, shift = abs(after), gauss * gauss * area / before
    root = after + shift + math.sqrt(shift) * math.sqrt(shift + 2 * after)
    root = after / root * after if even * (root + after) > root else root
    return before / (before + root)


@inlined
def time_out_of_reach(distance: float, speed: float, diffusion: float) -> float:
    """Return how long a place at that distance stays out of reach, at that speed of drift.

    This is the smaller root t of (distance - speed t)² = 4 diffusion t `_OUT_OF_REACH`.
    """
    diffusive = _OUT_OF_REACH * diffusion
    return (distance / (math.sqrt(diffusive) + math.sqrt(diffusive + speed * distance))) ** 2


@inlined
def finite_duration(longest: float, gap: float, diffusion: float) -> float:
    """Return ``longest`` or, if that is inf, a time in which the gap is all but surely crossed."""
    return longest if longest < math.inf else 1e12 * gap * gap / diffusion
