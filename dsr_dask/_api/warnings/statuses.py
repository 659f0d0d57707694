"""Give one warning for a result, which says which cells need attention and what to change."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from dsr_dask._errors import warn
from dsr_dask._exact.registry import unsolvable
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.walker import STABLE
from dsr_dask._results.dataset import place
from dsr_dask._results.recorded_model import is_of_walker, tuned_axis
from dsr_dask._text import visible

_ADVICE = {
    "partial": (
        "valid, but with less than was asked for: raise max_steps, unless fpt_std is infinite, "
        "which no rtol can meet"
    ),
    "over_budget": "too long for max_steps, so NaN: raise max_steps{or_solve}{hint}",
    "infinite": (
        "the mean first-passage time is infinite: move p_r off 0 or 1, change p or N_r, "
        "or bring the target within reach{or_lighten}"
    ),
    "overflow": "a value is past the float range: lower x_T, p_r or beta",
    "inaccurate": (
        "too few sure digits, a sum that does not settle, or too slow to solve: use a less "
        "extreme p, p_r, beta or max_cost, or simulate"
    ),
    "flat": "the objective does not depend on p_r: lower N_r or move x_T off the start",
    "infeasible": "no p_r meets max_cost: raise it",
    "failed": "its task kept failing; the same call tries again",
    "none": "no stationary distribution exists: the walker escapes the resets",
}
# What replaces that for a process. {resets} is the keyword that says when its resets come.
_FOR_A_PROCESS = {
    "infinite": (
        "the mean first-passage time is infinite: change {resets} or where resets are allowed, "
        "or bring the target within reach"
    ),
    "overflow": "a value is past the float range: make resets rarer, or lower x_T or beta",
    "inaccurate": (
        "too few sure digits, or a force too steep or rough to vouch for: use a less extreme "
        "{resets}, beta or force"
    ),
    "flat": "the objective does not depend on {resets}: allow resets, or move x_T off the start",
    "infeasible": "no {resets} meets max_cost: raise it",
}
# A cell with one of these statuses keeps those of its values that are not affected.
_PARTLY_NAN = ("overflow", "inaccurate")
_VALUES = (
    *("objective", "mfpt", "fpt_std", "cv", "cost_mean", "cost_std"),
    *("hit_probability", "probability"),
)
_MEANS = ("mfpt", "cost_mean", "hit_probability")
# From the marks of a sweep's doubtful means, by variable, to the sentence on what would mend them.
Remedy = Callable[[dict[str, np.ndarray]], str]


def warn_unless_ok(
    ds: xr.Dataset,
    failures: list[str],
    remedy: Remedy | None = None,
    grid: Grid | None = None,
    **advice: str,
) -> None:
    """Warn of cells that are not ok, and of doubtful means.

    ``advice`` replaces the usual advice for a status. The exact solver is recommended only if it
    can treat ``grid``.
    """
    marks = (ds.variables.get(f"{name}_doubtful") for name in _MEANS)
    is_marked = any(mark is not None and mark.values.any() for mark in marks)
    if not is_marked and (ds.variables["status"].values == "ok").all():
        return
    is_solvable = grid is not None and not any(map(unsolvable, grid.representatives()))
    or_solve = ", or use the exact solver" if is_solvable else ""
    is_stable = "jumps" in ds.coords and (ds["jumps"].values == STABLE).any()
    or_lighten = "; with return_time or a priced cost, raise mu" if is_stable else ""
    hint = grid.kind.overrun_hint if grid else ""
    resets = ds.attrs.get("resets")
    usual = {
        k: text.format(or_solve=or_solve, or_lighten=or_lighten, hint=hint, resets=resets)
        for k, text in (_ADVICE if is_of_walker(ds) else _ADVICE | _FOR_A_PROCESS).items()
    }
    sentences = [_not_ok(ds, failures, usual | advice), _doubtful(ds, remedy, or_solve)]
    if any(sentences):
        warn(" ".join(filter(None, sentences)))


def _first(array: xr.DataArray, found: np.ndarray) -> str:
    """Name the coordinates of the first cell that is ``found``."""
    return visible(place(array[tuple(np.argwhere(found)[0])], array.dims)) or "its one cell"


def _not_ok(ds: xr.Dataset, failures: list[str], advice: dict[str, str]) -> str:
    """Say how many cells have each status other than ok, with an example and the advice."""
    status, parts = ds["status"], []
    for label, what_to_do in advice.items():
        if count := int((found := status.values == label).sum()):
            cause = f": {failures[0]}" if label == "failed" and failures else ""
            lost = f"{_nan_variables(ds, status == label)}; " if label in _PARTLY_NAN else ""
            where = _first(status, found)
            parts.append(f"{count} {label}, as at {where} ({lost}{what_to_do}{cause})")
    not_ok = int((status.values != "ok").sum())
    return f"{not_ok} of {status.size} cells are not ok: {'; '.join(parts)}." if parts else ""


def _nan_variables(ds: xr.Dataset, cells: xr.DataArray) -> str:
    """Name the values that are NaN in these cells, with their beta and count unless that is all."""
    parts = []
    for name in (name for name in (f"{tuned_axis(ds)}_opt", *_VALUES) if name in ds):
        is_nan = ds[name].isnull() & cells
        count = int(is_nan.any([dim for dim in is_nan.dims if dim not in cells.dims]).sum())
        if not count:
            continue
        part = name
        if "beta" in is_nan.dims and not (at_beta := is_nan.any(cells.dims)).all():
            part += " at beta=" + "/".join(f"{beta:g}" for beta in ds["beta"].values[at_beta])
        parts.append(part if count == cells.sum() else f"{part} in {count} of them")
    return f"NaN: {', '.join(parts)}" if parts else "no value is NaN"


def _doubtful(ds: xr.Dataset, remedy: Remedy | None, or_solve: str) -> str:
    """Say which means are doubtful and what to change; empty if none is."""
    marks = {name: ds[f"{name}_doubtful"] for name in _MEANS if f"{name}_doubtful" in ds}
    marks = {name: marked for name, marked in marks.items() if marked.values.any()}
    if not marks:
        return ""
    listed = " and ".join(
        f"{marked.values.sum()} of {name} (as at {_first(marked, marked.values)})"
        for name, marked in marks.items()
    )
    if remedy is not None:
        what_to_do = remedy({name: marked.values for name, marked in marks.items()})
    elif any((marked & (ds["status"] == "partial")).any() for marked in marks.values()):
        what_to_do = "Raise max_steps, and lower rtol where the cell is ok"
    else:
        what_to_do = "Lower rtol"
    return (
        f"Doubtful means: {listed}. They rest on too few rare trajectories, so they and their "
        f"errors may be far off, and *_doubtful marks them. {what_to_do}{or_solve}."
    )
