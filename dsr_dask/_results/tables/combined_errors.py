"""Find the errors that no longer belong to their values, because cells were combined.

xarray treats ``mfpt_se`` as any other variable, so ``ds.mean("x_T")`` holds the mean of the
errors, which is not the error of the mean. xarray keeps no record of what was done. The evidence
here is that a selection keeps each variable's ``encoding`` and the ``status``, whereas arithmetic
and reductions drop the first, and most of them drop or garble the second.
"""

import numpy as np
import pandas as pd
import xarray as xr

from dsr_dask._errors import warn
from dsr_dask._results.recorded_model import TUNED_AXES, axes_of
from dsr_dask._results.records import STATUS_LABELS
from dsr_dask._results.variables import VARIABLES

# Each value of a simulation, and the variables that make its error bar.
_ERRORS = {name: (f"{name}_se",) for name in VARIABLES} | {
    f"{name}_opt": (f"{name}_low", f"{name}_high") for name in TUNED_AXES
}
# The axis of a sweep that each function's result lacks, and those that it has instead.
_OTHER_AXES = {"sweep": ("", ()), "optimize": ("p_r", ()), "stationary": ("x_T", ("x",))}
HOW_ERRORS_COMBINE = (
    "The errors of k independent cells add in quadrature: that of their sum is "
    "(se**2).sum()**0.5, and that of their mean is 1/k of it. A median or a maximum has no such "
    "formula."
)


def _has_status(ds: xr.Dataset) -> bool:
    """Tell whether the statuses are there and valid. A masked one is NaN."""
    if "status" not in ds:
        return False
    labels = {label for label in pd.unique(ds["status"].values.ravel()) if isinstance(label, str)}
    return labels <= {*STATUS_LABELS.tolist(), ""}


def _is_an_extreme(ds: xr.Dataset) -> bool:
    """Recognise ``max`` and ``min``, which turn the status into objects.

    So does ``where``, but it also turns the counts and marks into floats.
    """
    has_counts = any(array.dtype.kind in "ib" for array in ds.data_vars.values())
    return ds["status"].dtype == object and has_counts


def _cv_fits(ds: xr.Dataset) -> bool:
    """Check cv = fpt_std / mfpt, unless the user has assigned to some of the three."""
    arrays = [ds[name] for name in ("cv", "fpt_std", "mfpt") if name in ds]
    if len(arrays) < 3 or len({bool(array.encoding) for array in arrays}) > 1:
        return True
    cv, std, mean = arrays
    with np.errstate(all="ignore"):
        return not (abs(cv * mean - std) > 1e-5 * std).any()


def _is_combined_within_cells(ds: xr.Dataset, value: str) -> bool:
    """Recognise a reduction over sites, beta or rounds, which leaves the status as it is."""
    if value != "probability":
        return any(dim not in ds.coords for dim in VARIABLES[value].extra_dims)
    binomial = ds[value] * (1 - ds[value]) / ds.attrs.get("n", np.nan)
    return bool((abs(ds[f"{value}_se"] ** 2 - binomial) > 1e-5 * binomial).any())


def _has_coordinates(ds: xr.Dataset) -> bool:
    names = ds.attrs.get("varied", "").split()
    if ds.attrs.get("function") in _OTHER_AXES:
        lacking, further = _OTHER_AXES[ds.attrs["function"]]
        names += [k for k, row in axes_of(ds).items() if row.is_always_shown and k != lacking]
        names += further
    return all(name in ds.coords for name in names)


def _belong_together(ds: xr.Dataset, value: str, error: str, has_status: bool) -> bool:
    """Tell whether both variables are as the simulation gave them, or both the user's own."""
    if not ds[value].encoding and ds[error].encoding:  # The value alone was replaced.
        return False
    if not ds[error].encoding:
        return has_status and not (_is_an_extreme(ds) or _is_combined_within_cells(ds, value))
    # Reading a file gives any variable an encoding, with a fill value.
    return has_status or "_FillValue" not in ds[error].encoding or _has_coordinates(ds)


def combined_errors(ds: xr.Dataset) -> list[str]:
    """List the variables that cannot be shown to be the errors of their values any more."""
    pairs = [
        (value, error)
        for value, errors in _ERRORS.items()
        for error in errors
        if value in ds and error in ds and ds[error].notnull().any()
    ]
    if not pairs or ds.attrs.get("engine") == "exact":
        return []
    has_status, cv_fits = _has_status(ds), _cv_fits(ds)
    return [
        error
        for value, error in pairs
        if not (cv_fits and _belong_together(ds, value, error, has_status))
    ]


def without_combined_errors(ds: xr.Dataset) -> xr.Dataset:
    """Replace such errors by NaN, which tables and plots leave out, and warn of it."""
    if not (names := combined_errors(ds)):
        return ds
    warn(
        f"No errors are shown from {', '.join(names)}: the values seem to come from a reduction "
        f"or from arithmetic, and a mean of errors is not the error of the mean. "
        f"{HOW_ERRORS_COMBINE} To show an error that you have worked out, give the pair new "
        "names, such as average and average_se. If you only masked cells, keep status with them."
    )
    return ds.assign({name: xr.full_like(ds[name], np.nan, float) for name in names})
