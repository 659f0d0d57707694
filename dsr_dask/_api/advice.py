"""One warning for a result: which cells need attention, and what to change."""

import numpy as np
import xarray as xr

from dsr_dask._errors import warn
from dsr_dask._results.dataset import place

_ADVICE = {
    "partial": "valid, but with less than was asked for: raise max_steps",
    "over_budget": "too long for max_steps, so NaN: raise max_steps or use the exact solver",
    "infinite": "the mean first-passage time is infinite: move p_r off 0 or 1, or change p or N_r",
    "overflow": "a value is past the float range, so NaN: lower x_T, p_r or beta",
    "inaccurate": "too few sure digits, so NaN: use a less extreme p, p_r, beta or max_cost",
    "flat": "the objective does not depend on p_r: lower N_r or move x_T off 0",
    "infeasible": "no p_r meets max_cost: raise it",
    "failed": "its task kept failing; the same call tries again",
    "none": "no stationary distribution exists: the walker escapes the resets",
}
# So large an error from so many trajectories means that a few of them carry the whole mean.
_DOUBTFUL_ERROR, _MANY_TRAJECTORIES = 0.3, 1000


def warn_unless_ok(ds: xr.Dataset, failures: list[str], **advice: str) -> None:
    sentences = [_not_ok(ds["status"], failures, _ADVICE | advice), _doubtful(ds)]
    if any(sentences):
        warn(" ".join(filter(None, sentences)))


def _first(array: xr.DataArray, found: np.ndarray) -> str:
    return place(array[tuple(np.argwhere(found)[0])], array.dims)


def _not_ok(status: xr.DataArray, failures: list[str], advice: dict[str, str]) -> str:
    parts = []
    for label, what_to_do in advice.items():
        if count := int((found := status.values == label).sum()):
            cause = f": {failures[0]}" if label == "failed" and failures else ""
            parts.append(f"{count} {label}, as at {_first(status, found)} ({what_to_do}{cause})")
    not_ok = int((status.values != "ok").sum())
    return f"{not_ok} of {status.size} cells are not ok: {'; '.join(parts)}." if parts else ""


def _doubtful(ds: xr.Dataset) -> str:
    for name in ("mfpt", "cost_mean") if "n" in ds else ():
        mean, se = ds[name].values, ds[f"{name}_se"].values
        many = (ds["n"].values >= _MANY_TRAJECTORIES)[(..., None) if name == "cost_mean" else ...]
        if (found := many & (se > _DOUBTFUL_ERROR * mean)).any():
            return (
                f"{found.sum()} values of {name} rest on a few rare trajectories, as at "
                f"{_first(ds[name], found)}, so they and their errors may be far too low: raise n "
                "or use the exact solver."
            )
    return ""
