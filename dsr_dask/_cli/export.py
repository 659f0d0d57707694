"""Write a result as CSV, TSV, a workbook or NetCDF, as the file's suffix says."""

import csv
import importlib.util
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from dsr_dask._cli.keywords import with_rate
from dsr_dask._errors import warn
from dsr_dask._model.parameters import AXES
from dsr_dask._results.dataset import portable
from dsr_dask._results.store.files import drafting
from dsr_dask._text import visible

_FIRST = with_rate(AXES)
_LAST = "round", "trajectory", "t", "x", "y", "z", "beta"
# A spreadsheet would run text that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SEPARATORS = {".tsv": "\t", ".tab": "\t"} | dict.fromkeys((".csv", ".txt", ".dat", ""), ",")
# pandas compresses by these.
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar")
_OTHER_FORMATS = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".json", ".jsonl", ".xml", ".yaml", ".toml", ".html"),
    *(".parquet", ".feather", ".arrow", ".h5", ".hdf", ".hdf5", ".mat", ".npy", ".npz", ".zarr"),
    *(".pkl", ".pickle", ".db", ".sqlite", ".rds", ".tex", ".md", ".docx", ".pdf", ".png", ".svg"),
)
_WRITTEN = "export writes .csv and .tsv (also compressed, as .csv.gz), .xlsx and .nc"
# The size of a worksheet. The headings take one of its rows.
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def _coordinates(ds: xr.Dataset) -> list[str]:
    """Return the coordinates in the order of the columns: the walker's, then a process's own."""
    others = sorted({*map(str, ds.coords)} - {*_FIRST, *_LAST})
    return [name for name in (*_FIRST, *others, *_LAST) if name in ds.coords or name in ds.dims]


def _text_coordinates(ds: xr.Dataset) -> list[str]:
    return [name for name in _coordinates(ds) if ds[name].dtype.kind in "OUT"]


def tidy(ds: xr.Dataset, rounds: bool = False, spell: Callable[[str], str] = str) -> pd.DataFrame:
    """Make one row for each cell and beta, or for each of an optimizer's rounds.

    ``spell`` turns a name into the text that is written.
    """
    ds = ds.drop_dims(
        "quantile", errors="ignore"
    )  # They would repeat every row of the distribution.
    ds = ds.drop_vars("model_id", errors="ignore")  # It is a checksum, and no result.
    ds = ds[[name for name, array in ds.data_vars.items() if ("round" in array.dims) == rounds]]
    frame = ds.to_dataframe([dim for dim in _coordinates(ds) if dim in ds.dims]).reset_index()
    if rounds:
        frame = frame[frame["round_steps"] > 0]
    for axis in _text_coordinates(ds):
        names = {name: _as_no_formula(spell(name)) for name in frame[axis].unique()}
        frame = frame.assign(**{axis: frame[axis].map(names)})
    # Marks come last, so that scripts which count columns keep working.
    variables = sorted(map(str, ds.data_vars), key=lambda name: name.endswith("_doubtful"))
    return frame[[*_coordinates(ds), *variables]]


def _as_no_formula(name: str) -> str:
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name


def _text(ds: xr.Dataset, rounds: bool, target: Path | TextIO, separator: str = ",") -> None:
    """Write CSV with the names as they are, except to a terminal, which would obey them."""
    on_terminal = not isinstance(target, Path) and target.isatty()
    names = (str(name) for axis in _text_coordinates(ds) for name in ds[axis].values.flat)
    # Python's csv leaves a carriage return unquoted if rows end in a line feed alone.
    has_controls = any(visible(name, keep="\t\n") != name for name in names)
    tidy(ds, rounds, visible if on_terminal else str).to_csv(
        target,
        sep=separator,
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if has_controls else csv.QUOTE_MINIMAL,
    )


def _workbook(ds: xr.Dataset, rounds: bool, target: Path) -> None:
    """Write the tidy table as one sheet of an .xlsx file, in which names stay text."""
    frame = tidy(ds, rounds, partial(visible, keep="\t\n"))  # XML holds no other controls.
    rows, columns = frame.shape
    if rows >= _SHEET_ROWS or columns > _SHEET_COLUMNS:
        raise ValueError(
            f"the table has {rows:,} rows and {columns:,} columns, but an .xlsx sheet holds "
            f"{_SHEET_ROWS:,} rows, with the headings, and {_SHEET_COLUMNS:,} columns: export to "
            ".csv or .nc"
        )
    with pd.ExcelWriter(target, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type == "e":  # openpyxl takes a name such as #REF! for an error.
                    cell.data_type = "s"


def _netcdf(ds: xr.Dataset, rounds: bool, target: Path) -> None:
    portable(ds.copy()).to_netcdf(target)


Writer = Callable[[xr.Dataset, bool, Path], None]
# For each suffix, the writer and the packages of which it needs one.
_BINARY: dict[str, tuple[Writer, tuple[str, ...]]] = {
    ".xlsx": (_workbook, ("openpyxl",)),
    **dict.fromkeys((".nc", ".cdf", ".netcdf"), (_netcdf, ("netCDF4", "h5netcdf", "scipy"))),
}


def export(ds: xr.Dataset, target: Path | None, rounds: bool = False) -> None:
    """Write a result to ``target``, or without one as CSV to standard output."""
    if rounds and "round" not in ds.dims:
        raise ValueError("--rounds needs a store made by optimize with the method simulate")
    if target is None:
        _text(ds, rounds, sys.stdout)
        return
    write = _writer(target)
    with drafting(target) as draft:
        write(ds, rounds, draft)


def _writer(target: Path) -> Writer:
    """Return the writer for a file's suffix. An unknown suffix gets CSV and a warning."""
    if (suffix := target.suffix.lower()) in _BINARY:
        write, packages = _BINARY[suffix]
        if not any(map(importlib.util.find_spec, packages)):
            raise ValueError(
                f"{suffix} needs a package (pip install {packages[0]}); .csv needs none"
            )
        return write
    inner = Path(target.name.lower())
    while inner.suffix in _COMPRESSED:
        inner = Path(inner.stem)
    if inner.suffix in (*_OTHER_FORMATS, *_BINARY):
        raise ValueError(f"{target} cannot be written in the format of its suffix: {_WRITTEN}")
    if inner.suffix not in _SEPARATORS:
        warn(f"{target} is written as CSV, since {inner.suffix} is no known format: {_WRITTEN}")
    return partial(_text, separator=_SEPARATORS.get(inner.suffix, ","))
