"""The closed forms for N_r = 1, in decimal arithmetic, since they cancel badly in floats."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext
from typing import NamedTuple

import numpy as np

_MAX_TERMS = 30_000_000


class _Terms(NamedTuple):
    """The terms of the free walker's generating function at z = 1 - p_r, mirrored if need be."""

    r: Decimal
    p: Decimal
    q: Decimal
    # sqrt(1 - 4 p q z^2)
    root: Decimal
    # The probability of getting one site to the right, or to the left, before a reset.
    right: Decimal
    left: Decimal


def _precise(p_r: float) -> AbstractContextManager:
    """Return a decimal context with enough digits for terms that cancel up to p_r^3."""
    return localcontext(prec=60 - 3 * math.floor(math.log10(p_r)), Emax=MAX_EMAX, Emin=MIN_EMIN)


@contextmanager
def _terms(p_r: float, p: float, side: int) -> Iterator[_Terms]:
    with _precise(p_r):
        r, to, away = Decimal(p_r), Decimal(p), 1 - Decimal(p)
        if side < 0:
            to, away = away, to
        root = (1 - 4 * to * away * (1 - r) ** 2).sqrt()
        yield _Terms(r, to, away, root, *(2 * s * (1 - r) / (1 + root) for s in (to, away)))


def _as_float(value: Decimal) -> float:
    """Convert to a float, or to NaN past the float range, so that inf means truly infinite."""
    return math.nan if math.isinf(float(value)) else float(value)


def _drift(p: float, x_T: float) -> float:
    return (2 * p - 1) * math.copysign(1, x_T)


def _unreachable(p_r: float, x_T: float, p: float) -> bool:
    return p_r == 1 or p == (1 if x_T < 0 else 0)


def mfpt(p_r: float, x_T: int, p: float) -> float:
    """Return (h^-1 - 1) / p_r, where h = right^|x_T| is the probability of a hit before a reset."""
    if x_T == 0:
        return 0.0
    if p_r == 0:
        return abs(x_T) / _drift(p, x_T) if _drift(p, x_T) > 0 else math.inf
    if _unreachable(p_r, x_T, p):
        return math.inf
    with _terms(p_r, p, x_T) as t:
        return _as_float((t.right ** -abs(x_T) - 1) / t.r)


def mfpt_of_exponential_jumps(p_r: float, position: float, p: float) -> float:
    """Return the mean first-passage time (1 / h - 1) / p_r for exponential jumps of mean length 1.

    The probability of passing x before a reset is h = (1 - k) exp(-k x), since the overshoot is
    exponential too.
    """
    drift = _drift(p, position)
    if position == 0:
        return 0.0
    if p_r == 0:
        return (abs(position) + 1) / drift if drift > 0 else math.inf
    if _unreachable(p_r, position, p):
        return math.inf
    with _precise(min(p_r, p or 1)):
        r = Decimal(p_r)
        half = (1 - r) * (Decimal(p) - Decimal("0.5")) * (1 if position > 0 else -1)
        k = (half**2 + r).sqrt() - half
        return _as_float(((k * Decimal(abs(position))).exp() / (1 - k) - 1) / r)


def variance(p_r: float, x_T: int, p: float, as_printed: bool = False) -> float:
    """Return 2 S'(1) + S(1) - S(1)^2, where S is the survival probability's generating function.

    ``as_printed`` leaves out the factor 2, as the paper does.
    """
    if x_T == 0:
        return 0.0
    if p_r == 0 and _drift(p, x_T) > 0:
        return 4 * p * (1 - p) * abs(x_T) / _drift(p, x_T) ** 3
    if p_r == 0 or _unreachable(p_r, x_T, p):
        return math.inf
    with _terms(p_r, p, x_T) as t:
        excursions = t.right ** -abs(x_T)
        mean = (excursions - 1) / t.r
        slope = (excursions**2 - excursions * (1 + t.r + t.r * abs(x_T) / t.root) + t.r) / t.r**2
        return _as_float((1 if as_printed else 2) * slope + mean - mean**2)


def cost_mean(p_r: float, x_T: int, p: float, beta: float, as_printed: bool = False) -> float:
    """Return the sum over x of |x|^beta times the mean number of resets from x in one search.

    ``as_printed`` charges the position before the jump, as the paper does.
    """
    if x_T == 0 or p_r == 0:
        return 0.0
    if _unreachable(p_r, x_T, p):
        return math.inf
    target = abs(x_T)
    with _terms(p_r, p, x_T) as t:

        def visits(x: int) -> Decimal:
            """Return the free propagator less its image behind the target."""
            if x >= target:
                return Decimal(0)
            return _free(t, x) - t.right**target * _free(t, x - target)

        def resets(x: int) -> Decimal:
            return visits(x) if as_printed else t.p * visits(x - 1) + t.q * visits(x + 1)

        total = resets(0) if beta == 0 else Decimal(0)
        total += sum(Decimal(x) ** Decimal(beta) * resets(x) for x in range(1, target + 1))
        if t.left > 0:
            total += resets(-1) * Decimal(_power_sum(float(-t.left.ln()), beta))
        return _as_float(t.r * total / t.right**target)


def _power_sum(decay: float, beta: float) -> float:
    """Return the sum over k >= 1 of k^beta exp(-decay (k - 1))."""
    terms = (50 + 4 * beta) / decay + 2
    if terms > _MAX_TERMS:
        raise ValueError("p_r is too small for the closed form's sum over sites; use solve")
    k = np.arange(1, terms)
    with np.errstate(over="ignore"):
        return float(np.exp(beta * np.log(k) - decay * (k - 1)).sum())


def _free(t: _Terms, x: int) -> Decimal:
    """Return the mean number of visits to x before a reset, without a target."""
    return ((t.right if x > 0 else t.left) ** abs(x) if x else 1) / t.root


def stationary(p_r: float, x: int, p: float, as_printed: bool = False) -> float:
    """Return the stationary probability of x, which is p_r times its visits before a reset.

    ``as_printed`` uses the right side's decay on the left too, as the paper does.
    """
    if p_r == 0:
        raise ValueError("p_r is 0: a walker that is never reset has no stationary distribution")
    with _terms(p_r, p, 1) as t:
        return float(t.r * _free(t, abs(x) if as_printed else x))
