"""Closed forms for traditional resetting (``dynamic`` with N_r = 1), for any bias ``p``.

They are those of Gupta and Cleuren (arXiv:2410.22255), corrected as the manual's page
"Where the paper errs" lists, and two results for continuous space. They share no code with either
engine. Arguments broadcast as in NumPy.

>>> round(mfpt(p_r=0.2, x_T=5), 9)
155.0
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsr_dask._exact import closed_forms
from dsr_dask._exact.brownian import closed_form as brownian
from dsr_dask._model import checks
from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.process_parameters import ANY_REAL

__all__ = ["brownian_mfpt", "cost_mean", "fpt_variance", "mfpt", "stationary"]

_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "p_r": checks.probability,
    "p": checks.probability,
    "x_T": checks.site,
    "x": checks.site,
    "beta": checks.real,
    "rate": checks.real,
    "D": checks.real,
    "radius": checks.real,
    "drift": lambda name, value: checks.real(name, value, *ANY_REAL),
    "centre": lambda _, value: checks.real("x_T", value, *ANY_REAL),
    "d": lambda name, value: checks.whole(name, value, 1, 1000),
    "position": lambda _, value: checks.positions(PARAMETERS["x_T"], value).item(),
}


def _broadcast(formula: Callable[..., float], **arguments: Any) -> Any:
    def checked(**point: Any) -> float:
        return formula(**{name: _CHECKS[name](name, value) for name, value in point.items()})

    with np.errstate(all="ignore"):
        values = np.vectorize(checked, otypes=[float])(**arguments)
    return values if values.ndim else float(values)


def mfpt(*, p_r: ArrayLike, x_T: ArrayLike, p: ArrayLike = 0.5, jumps: str = "nearest") -> Any:
    """Return the mean first-passage time, with ``"nearest"`` or ``"exponential"`` jumps.

    >>> round(mfpt(p_r=0.25, x_T=2, jumps="exponential"), 6)
    17.746255
    """
    if checks.choice("jumps", jumps, ("nearest", "exponential")) == "exponential":
        return _broadcast(closed_forms.mfpt_of_exponential_jumps, p_r=p_r, position=x_T, p=p)
    return _broadcast(closed_forms.mfpt, p_r=p_r, x_T=x_T, p=p)


def brownian_mfpt(
    *,
    rate: ArrayLike,
    x_T: ArrayLike,
    D: ArrayLike = 0.5,
    drift: ArrayLike = 0,
    d: ArrayLike = 1,
    radius: ArrayLike = 0,
) -> Any:
    """Return the mean first-passage time of Brownian motion that is reset at a constant rate.

    The search starts at the origin, where resets also lead. The keywords are those of
    ``process="brownian"``, except that ``diffusion`` is called ``D``. Its default is that of
    Gaussian jumps, which approach this value for a far target and a low rate.

    With ``d`` above 1 the target is a disc or sphere, which needs a ``radius`` and allows no
    ``drift``. An infinite mean is ``inf``, and one that is only too large for a float is NaN.

    >>> round(brownian_mfpt(rate=1, x_T=1, D=1), 6)
    1.718282
    >>> round(brownian_mfpt(rate=2, x_T=1, D=1, d=2, radius=0.5), 6)
    0.865526
    """
    return _broadcast(brownian.mfpt, rate=rate, centre=x_T, D=D, drift=drift, d=d, radius=radius)


def fpt_variance(*, p_r: ArrayLike, x_T: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """Return the variance of the first-passage time."""
    return _broadcast(closed_forms.variance, p_r=p_r, x_T=x_T, p=p)


def cost_mean(*, p_r: ArrayLike, x_T: ArrayLike, beta: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """Return the mean of the cost C_beta."""
    return _broadcast(closed_forms.cost_mean, p_r=p_r, x_T=x_T, beta=beta, p=p)


def stationary(*, p_r: ArrayLike, x: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """Return the stationary probability of the site ``x``, without a target."""
    return _broadcast(closed_forms.stationary, p_r=p_r, x=x, p=p)
