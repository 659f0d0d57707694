"""Print a result's table, within the terminal's width."""

import json
import math
import os
import re
import shlex
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from dsr_dask._cli.keywords import with_rate
from dsr_dask._results.tables.digits import WALLS, labels_of, plain
from dsr_dask._results.tables.rows import (
    DOUBT,
    ROW_ORDER,
    SO_FAR,
    Column,
    TextTable,
    all_ok,
    weighs_cost,
)
from dsr_dask._text import visible

_MOST_ROWS = 500
_ROWS_AT_ONCE = 50_000
_GAP = "  "
# What gives way when the terminal is narrow; the last goes first.
_MINOR = ("cost_mean", "n", "cv", "fpt_std", "at_edge")
_OF_PROCESS = ("process", "step", "reset", "force", "waiting_time")
_LEGEND = {
    SO_FAR: "marks the estimate so far of a cell that is not finished",
    DOUBT: "marks a doubtful value: its error bar cannot be trusted",
}


def _width() -> float:
    """Return the terminal's width. A pipe or a file has no limit, so each row is one line."""
    if sys.stdout.isatty() or "COLUMNS" in os.environ:
        return shutil.get_terminal_size().columns
    return math.inf


def _printable(text: str) -> str:
    can_print = "±".encode(getattr(sys.stdout, "encoding", None) or "utf-8", "ignore")
    return text if can_print else text.replace("±", "+/-")


def _wrapped(parts: Iterable[str], joint: str, width: float) -> Iterator[str]:
    """Join parts into lines, which break within a part only if it is longer than a line."""
    line, *rest = map(_printable, parts)
    lines = [line]
    for part in rest:
        if len(lines[-1]) + 2 * len(joint) + len(part) + 1 > width:
            lines[-1] += joint
            lines.append(_GAP + part)
        else:
            lines[-1] += f"{joint} {part}"
    by_words = textwrap.TextWrapper(
        int(min(width, 1e9)), subsequent_indent=_GAP, break_long_words=False, break_on_hyphens=False
    )
    for line in lines:
        glued = re.sub(r"(?<=\d) (±|\+/-) ", "\0\\1\0", line)
        for piece in [line] if len(line) <= width else by_words.wrap(glued):
            yield piece.replace("\0", " ")


def _heading(ds: xr.Dataset) -> list[str]:
    """Return the function's name and the settings that all cells share, as parts of a line."""
    names = [*with_rate(ROW_ORDER), *sorted(map(str, ds.coords.keys() - {"beta"}))]
    facts = {name: ds[name].item() for name in names if name in ds.coords and not ds[name].dims}
    facts |= {name: labels_of(name, ds[name].values[None])[0] for name in WALLS & facts.keys()}
    if "network" in ds.attrs:
        facts.pop("p", None)  # The edges set the walk.
    # There a large seed is still an integer, and so is printed in full.
    arguments = json.loads(ds.attrs["arguments"])
    uses_cost = weighs_cost(ds) or "max_cost" in ds.attrs or "max_cost" in ds.coords
    trade_off = ("cost_weight", "cost_beta", "max_cost") if uses_cost else ()
    for name in ("network", "cost", "seed", "n", "rtol", *trade_off):
        if name in ds.attrs:
            facts[name] = arguments.get(name, ds.attrs[name])
    named = {k: arguments[k].partition(", sha256")[0] for k in _OF_PROCESS if k in arguments}
    # The name of a step says more than the kind of process.
    facts = {"process" if k == "step" else k: value for k, value in named.items()} | facts
    first, *rest = [f"{name} = {plain(value)}" for name, value in facts.items()] or [""]
    return [f"{ds.attrs['function']} ({ds.attrs['engine']}): {first}", *rest]


def _quantiles(ds: xr.Dataset) -> list[str]:
    pairs = zip(
        np.ravel(ds["quantile"]).tolist(), np.ravel(ds["fpt_quantile"]).tolist(), strict=True
    )
    first, *rest = [f"{100 * fraction:.10g}% by t = {plain(time)}" for fraction, time in pairs]
    return [f"searches ended: {first}", *rest]


def _footing(ds: xr.Dataset) -> list[str]:
    """Return the counts of cells by status and the work done, as parts of a line."""
    counts = Counter(ds["status"].values.ravel().tolist())
    total, done = counts.total(), counts.total() - counts["pending"]
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    parts = [f"{done:,} of {total:,} cells done ({100 * done // total}%): {statuses}"]
    if "steps" in ds and ds.attrs["engine"] == "simulate":
        parts.append(f"{ds['steps'].values.sum(dtype=float):.3g} steps")
        interval = ", low to high is 95%" if "at_edge" in ds else ""
        parts.append(f"± is one standard error{interval}")
    return parts


def _aligned(column: Column) -> Column:
    """Pad a column's entries to one width, with their digits in line."""
    cells = column.cells
    if column.variable and any(cell.endswith(DOUBT) for cell in cells):
        cells = [cell if cell.endswith(DOUBT) else f"{cell} " for cell in cells]
    if _printable("±") != "±":
        cells = [cell.replace("±", "+/-") for cell in cells]
    size = max(len(column.heading), *map(len, cells))
    return column._replace(cells=[cell.rjust(size) for cell in cells])


def _span(columns: Iterable[Column]) -> int:
    return sum(len(column.cells[0]) + len(_GAP) for column in columns) - len(_GAP)


def _is_redundant(column: Column, ds: xr.Dataset) -> bool:
    """Say whether the heading, the footing or another column already says the same."""
    if column.variable == "n":
        return bool((ds["n"] == ds.attrs.get("n", -1)).all())
    if column.variable.endswith(("_low", "_high")):
        return bool(ds.attrs["engine"] == "exact")
    return column.variable == "status" and all_ok(ds)


def _most_important(columns: list[Column], room: float, ds: xr.Dataset) -> list[Column]:
    """Return the most important columns that fit in ``room``, in their own order."""
    betas = [column.beta for column in columns if column.beta is not None]
    usual = min(betas, key=lambda beta: abs(beta - ds.attrs.get("cost_beta", 1)), default=None)

    def rank(column: Column) -> int:
        if column.beta not in (None, usual):
            return len(_MINOR)
        if column.variable in ("p_r_low", "p_r_high") and "rate_opt" in ds:
            return 0
        return _MINOR.index(column.variable) if column.variable in _MINOR else -1

    kept = _in_parts(sorted(columns, key=rank), room)[0]
    ends = [column for column in kept if column.variable in ("p_r_low", "p_r_high")]
    kept = [column for column in kept if [column] != ends]  # Half an interval is of no use.
    return [column for column in columns if column in kept]


def _in_parts(columns: list[Column], room: float) -> list[list[Column]]:
    """Split columns into consecutive groups that each fit in ``room``."""
    parts: list[list[Column]] = [[]]
    for column in columns:
        if parts[-1] and _span([*parts[-1], column]) > room:
            parts.append([])
        parts[-1].append(column)
    return parts


def _lines(columns: list[Column], headed: bool) -> Iterator[str]:
    if headed:
        yield _GAP.join(column.heading.rjust(len(column.cells[0])) for column in columns)
    yield from map(_GAP.join, zip(*(column.cells for column in columns), strict=True))


def _body(
    keys: list[Column], columns: list[Column], width: float, first: bool, ds: xr.Dataset, cut: bool
) -> tuple[Iterable[str], list[Column]]:
    """Return the lines of some rows, and the columns that were left out.

    Columns that do not fit are left out if ``cut``, and else follow in further blocks. If not even
    one fits beside the keys, each row is written as ``name = value`` pairs.
    """
    if _span(keys + columns) <= width:
        return _lines(keys + columns, first), []
    status = [column for column in columns if column.variable == "status"]
    values = [column for column in columns if column not in status]
    room = width - _span(keys + status) - (len(_GAP) if keys + status else 0)
    if not values or any(_span([column]) > room for column in values):
        named = [[f"{c.heading} = {cell.strip()}" for cell in c.cells] for c in keys + columns]
        return (line for row in zip(*named, strict=True) for line in _wrapped(row, ",", width)), []
    kept = _most_important(values, room, ds) if cut else values
    parts = (keys + part + status for part in _in_parts(kept, room))
    lines = [line for part in parts for line in ("", *_lines(part, True))]
    return lines[1:] if first else lines, [column for column in values if column not in kept]


def describe(
    ds: xr.Dataset,
    store: str | None = None,
    quantities: list[str] | None = None,
    flags: Iterable[str] = (),
) -> Iterator[str]:
    """Yield the table's lines. Nothing is left out, unless there is a ``store`` to point to.

    ``flags`` are those that selected from the store.
    """
    width = _width()
    sheet = TextTable(ds, quantities, rounded=width < math.inf)
    count = sheet.size if store is None else min(sheet.size, _MOST_ROWS)
    marks, left_out = set[str](), list[Column]()
    yield from _wrapped(_heading(ds), ",", width)
    for start in range(0, count, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, count)
        at = sheet.positions(start, stop)
        keys = [
            _aligned(Column(name, "", None, sheet.labels[name][at[dim]].tolist()))
            for name, dim in sheet.keys.items()
        ]
        columns = list(map(_aligned, sheet.columns(start, stop)))
        if not quantities and _span(keys + columns) > width:
            columns = [column for column in columns if not _is_redundant(column, ds)]
        lines, left_out = _body(keys, columns, width, not start, ds, bool(store and not quantities))
        yield from lines
        texts = ("".join(column.cells) for column in columns if column not in left_out)
        marks |= {mark for text in texts for mark in _LEGEND if mark in text}
    the_rest = f"(dsr-dask show {visible(shlex.join([str(store), *flags]))} --all)"
    if count < sheet.size:
        yield from _wrapped([f"... and {sheet.size - count:,} more rows", the_rest], "", width)
    if left_out:
        names = ", ".join(column.heading for column in left_out)
        yield from _wrapped([f"No room for {names}", the_rest], "", width)
    if "fpt_quantile" in ds and not quantities:
        yield from _wrapped(_quantiles(ds), ",", width)
    if "status" in ds:
        yield from _wrapped(_footing(ds), ";", width)
    for mark in (mark for mark in _LEGEND if mark in marks):
        yield from _wrapped([f"{mark} {_LEGEND[mark]}"], "", width)
