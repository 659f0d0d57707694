"""Convert between p_r and the rate of resets on the continuous clock, r = p_r / (1 - p_r)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsr_dask._model import checks
from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.processes.walker import CONTINUOUS

# Beyond this, p_r is so near 1 that it keeps under seven of the rate's digits.
_HIGHEST_RATE = 1e9


def _as_p_r(rate: float) -> float:
    return 1.0 if rate == math.inf else checks.probability("p_r", rate / (1 + rate))


def with_p_r(model: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the model's keywords, with any ``rate`` turned into ``p_r``."""
    if model.get("rate") is None:
        return model
    if model.get("p_r") is not None:
        raise ValueError("give p_r or rate, not both: rate stands for p_r / (1 - p_r)")
    clocks = checks.axis(PARAMETERS["clock"], model.get("clock", PARAMETERS["clock"].default))
    if CONTINUOUS not in clocks:
        raise ValueError('rate has no meaning on the discrete clock: add clock="continuous"')
    rates = checks.axis(PARAMETERS["rate"], model["rate"])
    if (too_high := rates[np.isfinite(rates) & (rates > _HIGHEST_RATE)]).size:
        raise ValueError(f"rate must be at most {_HIGHEST_RATE:g}, or inf, not {too_high[0]:g}")
    return {**model, "p_r": list(map(_as_p_r, rates.tolist()))}


def rate_of(p_r: np.ndarray) -> np.ndarray:
    """Return the rate p_r / (1 - p_r), which is inf at p_r = 1."""
    with np.errstate(divide="ignore"):
        return np.asarray(p_r / (1 - p_r))


def rate_labels(p_r: np.ndarray) -> np.ndarray:
    """Return the rates as they were typed: the short decimal that gives each p_r, if any does."""

    def label(rate: float, probability: float) -> float:
        short = (float(f"{rate:.{digits}g}") for digits in (3, 6, 10))
        return next(
            (one for one in short if abs(_as_p_r(one) - probability) <= 3e-16 * probability), rate
        )

    return np.array(list(map(label, rate_of(p_r).tolist(), p_r.tolist())))
