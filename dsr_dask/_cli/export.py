"""A result as a tidy table."""

import pandas as pd
import xarray as xr

_ORDER = ("protocol", "p", "p_r", "N_r", "x_T", "round", "trajectory", "t", "x", "beta")
# A spreadsheet would run text that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def tidy(ds: xr.Dataset, rounds: bool = False) -> pd.DataFrame:
    """One row for each cell and beta, or for each of an optimizer's rounds."""
    if rounds and "round" not in ds.dims:
        raise ValueError("--rounds needs a store made by optimize with the method simulate")
    ds = ds[[name for name, array in ds.data_vars.items() if ("round" in array.dims) == rounds]]
    frame = ds.to_dataframe([dim for dim in _ORDER if dim in ds.dims]).reset_index()
    if rounds:
        frame = frame[frame["round_steps"] > 0]
    names = {
        name: "'" * name.lstrip().startswith(_FORMULA_STARTS) + name
        for name in frame["protocol"].unique()
    }
    frame = frame.assign(protocol=frame["protocol"].map(names))
    return frame[[*(name for name in _ORDER if name in frame), *ds.data_vars]]
