"""A result as text to read."""

import json
import math
import shlex
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._model.parameters import AXES, Kind, TradeOff
from dsr_dask._model.parameters import rows as rows_of

_MOST_ROWS = 500
# A table of millions of rows would not fit in memory as text.
_ROWS_AT_ONCE = 50_000
_DOUBT = "?"
# The last runs fastest.
_INNER = ("x_T", "N_r", "p_r", *rows_of(TradeOff), "trajectory", "t", "x", "y", "z")
_ROW_ORDER = (*(name for name in AXES if name not in _INNER), *_INNER)
_WALLS = {name for name, row in AXES.items() if row.kind is Kind.WALL}
_HEADINGS = {"mfpt": "MFPT", "fpt_std": "std", "cv": "CV", "p_r_opt": "p_r*", "cost_mean": "cost"}
_HEADINGS["hit_probability"] = "P(hit)"
_SHOWN = (
    *("p_r_opt", "p_r_low", "p_r_high", "at_edge", "objective", "mfpt", "fpt_std", "cv"),
    *("cost_mean", "hit_probability", "fpt", "cost", "hit", "pmf", "survival", "probability"),
    *("n", "status"),
)


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place.

    >>> with_error(89.0691, 0.857), with_error(1.23456e8, 2.5e6)
    ('89.07 ± 0.86', '(1.235 ± 0.025)e+08')
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return _plain(value)
    size = math.floor(math.log10(max(abs(value), error)))
    shift = size if not -4 <= size < 6 else 0
    value, error = value / 10.0**shift, error / 10.0**shift
    places = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    text = " ± ".join(f"{round(v, places):.{max(places, 0)}f}" for v in (value, error))
    return f"({text})e{shift:+03}" if shift else text


def _plain(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.7g}"
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def _weighs_cost(ds: xr.Dataset) -> bool:
    return bool(ds.attrs.get("cost_weight")) or "cost_weight" in ds.dims


def _heading(ds: xr.Dataset) -> str:
    facts = {
        name: ds[name].item() for name in _ROW_ORDER if name in ds.coords and name not in ds.dims
    }
    facts |= {name: labels_of(name, ds[name].values[None])[0] for name in _WALLS & facts.keys()}
    if "network" in ds.attrs:
        facts.pop("p", None)  # The edges set the walk.
    # There a large seed is still an integer, and so is printed in full.
    arguments = json.loads(ds.attrs["arguments"])
    uses_cost = _weighs_cost(ds) or "max_cost" in ds.attrs or "max_cost" in ds.dims
    for name in (
        "network",
        "cost",
        "seed",
        "n",
        "rtol",
        *("cost_weight", "cost_beta", "max_cost") * uses_cost,
    ):
        if name in ds.attrs:
            facts[name] = arguments.get(name, ds.attrs[name])
    listed = ", ".join(f"{name} = {_plain(value)}" for name, value in facts.items())
    return f"{ds.attrs['function']} ({ds.attrs['engine']}): {listed}"


def _footing(ds: xr.Dataset) -> str:
    counts = Counter(ds["status"].values.ravel().tolist())
    total, done = counts.total(), counts.total() - counts["pending"]
    text = f"{done:,} of {total:,} cells done ({100 * done // total}%): "
    text += ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    if "steps" in ds and ds.attrs["engine"] == "simulate":
        text += f"; {ds['steps'].values.sum(dtype=float):.3g} steps"
        text += "; ± is one standard error" + (", low to high is 95%" if "p_r_low" in ds else "")
    return text


def labels_of(name: str, axis: np.ndarray) -> np.ndarray:
    """Five digits, or as many as it takes to tell the values from each other and from 1."""
    if axis.dtype.kind != "f":
        return axis.astype(str)
    if name in _WALLS:
        return np.array([f"{v:.0f}" if math.isfinite(v) else "none" for v in axis.tolist()])
    distinct = {*axis.tolist(), 1.0}
    digits = next(
        (d for d in range(5, 17) if len({f"{v:.{d}g}" for v in distinct}) == len(distinct)), 17
    )
    return np.array([f"{value:.{digits}g}" for value in axis.tolist()])


def _results(ds: xr.Dataset, rows: dict[str, np.ndarray], count: int) -> dict[str, list[str]]:
    """The text of each column. ``rows`` has each row's index along each dimension."""

    def pick(array: xr.DataArray) -> list:
        return list(
            np.broadcast_to(
                array.values[tuple(rows[str(dim)] for dim in array.dims)], count
            ).tolist()
        )

    def column(name: str, **where: Any) -> list[str]:
        values = pick(ds[name].isel(where))
        if f"{name}_se" in ds:
            cells = list(map(with_error, values, pick(ds[f"{name}_se"].isel(where))))
        else:
            cells = list(map(_plain, values))
        if f"{name}_doubtful" not in ds:
            return cells
        marks = pick(ds[f"{name}_doubtful"].isel(where))
        unmarked = " " * any(marks)  # Keeps the digits in line.
        return [
            cell + (_DOUBT if mark else unmarked) for cell, mark in zip(cells, marks, strict=True)
        ]

    columns = {}
    for name in _SHOWN:
        if name not in ds or (name == "objective" and not _weighs_cost(ds)):
            continue
        heading = _HEADINGS.get(name, name.removeprefix("p_r_"))
        if "beta" not in ds[name].dims:
            columns[heading] = column(name)
        for k, beta in enumerate(ds["beta"].values if "beta" in ds[name].dims else ()):
            columns[f"{heading}(beta={beta:g})"] = column(name, beta=k)
    return columns


def describe(ds: xr.Dataset, store: str | None = None) -> Iterator[str]:
    """The table's lines. It has every row, unless there is a ``store`` to point to."""
    dims = [dim for dim in _ROW_ORDER if dim in ds.dims]
    shape = tuple(ds.sizes[dim] for dim in dims)
    labels = {dim: labels_of(dim, ds[dim].values) for dim in dims}
    total = math.prod(shape)
    count = total if store is None else min(total, _MOST_ROWS)
    doubts = False
    yield _heading(ds)
    for start in range(0, count, _ROWS_AT_ONCE):
        block = np.arange(start, min(start + _ROWS_AT_ONCE, count))
        rows = dict(zip(dims, np.unravel_index(block, shape), strict=True))
        results = _results(ds, rows, len(block))
        doubts |= any(cell.endswith(_DOUBT) for cells in results.values() for cell in cells)
        columns = {dim: labels[dim][rows[dim]].tolist() for dim in dims} | results
        widths = [max(len(heading), *map(len, cells)) for heading, cells in columns.items()]
        headings = [] if start else [list(columns)]
        for row in (*headings, *zip(*columns.values(), strict=True)):
            yield "  ".join(map(str.rjust, row, widths))
    if count < total:
        yield f"... and {total - count:,} more rows (dsr-dask show {shlex.quote(str(store))} --all)"
    if "status" in ds:
        yield _footing(ds)
    if doubts:
        yield f"{_DOUBT} marks a doubtful value: its error bar cannot be trusted"
