"""The MFPT of Brownian motion under Poissonian resets, by formulas that the solver does not use.

With φ the probability of reaching the target before the first reset, MFPT = (1 / φ - 1) / rate.
"""

import math

import numpy as np

# exp of anything less is a float.
_LARGEST_EXPONENT = 700


def mfpt(rate: float, centre: float, D: float, drift: float, d: int, radius: float) -> float:
    """Return the MFPT: inf if it is infinite, and NaN if it is only too large for a float."""
    if d > 1 and radius == 0:
        raise ValueError("radius must be above 0 with d > 1, where a point is never found")
    if d > 1 and drift != 0:
        raise ValueError("there is no closed form for a drift with d > 1: use sweep")
    gap, speed = abs(centre) - radius, drift * math.copysign(1, centre)
    if gap <= 0:
        return 0.0
    if (rate == 0 or D == 0) and speed <= 0:
        return math.inf
    if rate == 0:
        mean = gap / speed
    else:
        decay = _decay(rate, D, speed)
        exponent = decay * gap + _curvature_term(d, decay * radius, decay * abs(centre))
        if exponent < _LARGEST_EXPONENT:
            mean = math.expm1(exponent) / rate
        else:
            mean = float(np.exp(exponent - math.log(rate)))
    return mean if math.isfinite(mean) else math.nan


def _decay(rate: float, D: float, speed: float) -> float:
    """Return the positive root k of D k² + speed k = rate. On the line, φ = exp(-k gap)."""
    root = math.hypot(speed, 2 * math.sqrt(rate) * math.sqrt(D))
    # Each form adds two positive numbers, so nothing cancels.
    return 2 * rate / (root + speed) if speed > 0 else (root - speed) / (2 * D)


def _curvature_term(d: int, inner: float, outer: float) -> float:
    """Return what d dimensions add to -log φ. The radii are in units of sqrt(D / rate).

    φ = g(outer) / g(inner), where g(z) = z^-n K_n(z) and n = d / 2 - 1 (Evans and Majumdar,
    J. Phys. A 47, 285001, 2014). The order n is raised from -1/2 or 0 by the recurrence for
    u = z K_(n+1) / K_n, which is stable and does not overflow where K_n itself would.
    """
    from scipy.special import k0e, k1e

    z = np.array([inner, outer])
    if d % 2:
        lowest, u, logs = -0.5, z, np.zeros(2)
    else:
        lowest, u, logs = 0.0, z * k1e(z) / k0e(z), np.log(k0e(z))
    term = logs[0] - logs[1]
    for order in np.arange(lowest, d / 2 - 1):
        term += np.log(u[0] / u[1]) + 2 * np.log(z[1] / z[0])
        u = z * (z / u) + 2 * (order + 1)
    return float(term)
