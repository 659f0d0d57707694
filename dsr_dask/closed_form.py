"""Closed forms for traditional resetting (``dynamic`` with N_r = 1), for any bias ``p``.

They are those of Gupta and Cleuren (arXiv:2410.22255), corrected as docs/paper-errata.md
lists, and share no code with either engine. Arguments broadcast as in NumPy.

>>> round(mfpt(p_r=0.2, x_T=5), 9)
155.0
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsr_dask._exact import traditional
from dsr_dask._model import checks

__all__ = ["cost_mean", "fpt_variance", "mfpt", "stationary"]

_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "p_r": checks.probability,
    "p": checks.probability,
    "x_T": checks.site,
    "x": checks.site,
    "beta": checks.real,
}


def _broadcast(formula: Callable[..., float], **arguments: Any) -> Any:
    def checked(**point: Any) -> float:
        return formula(**{name: _CHECKS[name](name, value) for name, value in point.items()})

    with np.errstate(all="ignore"):
        values = np.vectorize(checked, otypes=[float])(**arguments)
    return values if values.ndim else float(values)


def mfpt(*, p_r: ArrayLike, x_T: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """The mean first-passage time."""
    return _broadcast(traditional.mfpt, p_r=p_r, x_T=x_T, p=p)


def fpt_variance(*, p_r: ArrayLike, x_T: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """The variance of the first-passage time."""
    return _broadcast(traditional.variance, p_r=p_r, x_T=x_T, p=p)


def cost_mean(*, p_r: ArrayLike, x_T: ArrayLike, beta: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """The mean of the cost C_beta."""
    return _broadcast(traditional.cost_mean, p_r=p_r, x_T=x_T, beta=beta, p=p)


def stationary(*, p_r: ArrayLike, x: ArrayLike, p: ArrayLike = 0.5) -> Any:
    """The stationary probability of the site ``x``, without a target."""
    return _broadcast(traditional.stationary, p_r=p_r, x=x, p=p)
