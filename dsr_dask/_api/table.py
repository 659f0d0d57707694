"""The function `table`, which sets a result as text to read or to publish."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dsr_dask._api.recorded import as_result
from dsr_dask._api.stores import load_so_far
from dsr_dask._api.types import StorePath
from dsr_dask._results.store import files
from dsr_dask._results.tables import latex
from dsr_dask._results.tables.combined_errors import without_combined_errors
from dsr_dask._results.tables.rows import TextTable
from dsr_dask._results.tables.selection import select


class Table(pd.DataFrame):
    """A DataFrame of text, whose ``to_latex`` sets numbers and symbols as mathematics."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        # In a terminal, pandas would leave out the middle columns, which are the values.
        with pd.option_context("display.max_columns", None):
            return str(super().__repr__())

    def to_latex(
        self,
        buf: Any = None,
        *,
        columns: Iterable[Any] | None = None,
        header: bool | Iterable[str] = True,
        index: bool = True,
        escape: bool | None = True,
        **keywords: Any,
    ) -> str | None:
        """Write a ``tabular`` that needs no LaTeX package, with the arguments of pandas.

        With ``escape=False``, your own LaTeX in the cells and headings is kept.
        """
        frame = pd.DataFrame(self if columns is None else self[list(columns)])
        escape = escape is not False

        def label(level: int, value: object) -> str:
            name = frame.columns.names[level]
            if name is None:
                return latex.heading(value, escape)
            return f"{latex.heading(name, escape)} = {latex.cell(value, escape)}"

        own, levels = len(frame.columns), range(frame.columns.nlevels)
        labels = [[label(k, v) for v in frame.columns.get_level_values(k)] for k in levels]
        frame.columns = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0]
        if index and (any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex)):
            names = [latex.heading(name or "", escape) for name in frame.index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        frame = frame.fillna("-").map(lambda value: latex.cell(value, escape))
        if not isinstance(header, bool):
            frame.columns = [*frame.columns[: len(frame.columns) - own], *header]
        options = {"column_format": "r" * len(frame.columns), "multicolumn_format": "c"} | keywords
        text = frame.to_latex(header=header is not False, index=False, escape=False, **options)
        text = latex.with_plain_rules(text)
        if buf is None:
            return text
        if isinstance(buf, str | os.PathLike):
            with files.drafting(Path(buf).expanduser()) as draft:
                draft.write_text(text, keywords.get("encoding") or "utf-8")
        else:
            buf.write(text)
        return None


def table(
    ds: xr.Dataset | StorePath, quantities: str | Iterable[str] | None = None, **selection: Any
) -> pd.DataFrame:
    """Return a result as a DataFrame of "value ± error" text, with one row for each cell.

    A ``?`` after a value marks its error bar as doubtful. A ``~`` before one marks an unfinished
    cell's estimate so far. The column ``status`` is there whenever a cell is not ``ok``.
    After a reduction such as ``mean``, or arithmetic, the errors are left out, with a warning.
    The table's ``to_latex()`` gives a ``tabular`` that needs no LaTeX package.

    Parameters
    ----------
    ds
        A result, or the path of a store, which may still be being written.
    quantities
        The variables to show, by name or heading, such as ``["mfpt", "cost_mean"]``. By default,
        those that ``dsr-dask show`` prints. A cost has a column for each ``beta``.
    **selection
        The cells to show, such as ``x_T=5, N_r=[1, 2], p_r=slice(0.01, 0.1), beta=1``. A value as
        printed finds its cell. One value takes its coordinate out of the table; a list keeps it.

    Examples
    --------
    >>> from dsr_dask import sweep
    >>> ds = sweep(p_r=[0.05, 0.1], N_r=2, x_T=[3, 5])
    >>> table(ds, "mfpt", x_T=5)["MFPT"].tolist()
    ['86.04 ± 0.92', '87.81 ± 0.88']
    """
    if isinstance(ds, str | os.PathLike):
        ds = load_so_far(ds)
    elif isinstance(ds, xr.DataArray):
        raise TypeError(
            f"ds must be a whole Dataset, which has the errors: write table(ds, {ds.name!r})"
        )
    ds = select(as_result("ds", ds, lazy=True), selection).compute()
    ds = without_combined_errors(ds)
    sheet = TextTable(ds, [quantities] if isinstance(quantities, str) else quantities, rounded=True)
    at, index = sheet.positions(0, sheet.size), None
    if sheet.keys:
        # The levels keep the axes' order, which sorting their text would lose.
        factors = {
            name: pd.factorize(ds[name].values if ds[name].dtype.kind in "iu" else labels)
            for name, labels in sheet.labels.items()
        }
        levels = [level.tolist() for _, level in factors.values()]
        codes = [code[at[sheet.keys[name]]] for name, (code, _) in factors.items()]
        index = pd.MultiIndex(levels, codes, names=list(factors))
        index = index if index.nlevels > 1 else index.get_level_values(0)
    return Table({column.heading: column.cells for column in sheet.columns(0, sheet.size)}, index)
