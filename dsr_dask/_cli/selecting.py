"""Pick a store's cells by the model's own flags."""

import json
import re
from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._cli.keywords import REALS, SELECTORS, flag
from dsr_dask._cli.reading import values
from dsr_dask._cli.reading.nodes import named_nodes
from dsr_dask._cli.reading.numbers import number
from dsr_dask._cli.spelling import bare
from dsr_dask._results.tables.selection import select


def typed_selection(options: Namespace) -> dict[str, list[str]]:
    """Return the texts of the selecting flags that were given, by keyword."""
    found = {name: getattr(options, f"only_{name}", None) for name in SELECTORS}
    return {name: texts for name, texts in found.items() if texts}


def as_flags(selection: dict[str, list[str]]) -> list[str]:
    """Write a selection as the flags that would repeat it."""
    return [f"{flag(name)}={text}" for name, texts in selection.items() for text in texts]


def selected(ds: xr.Dataset, selection: dict[str, list[str]]) -> xr.Dataset:
    """Return the cells that match every coordinate's typed values."""
    by_coordinate = [pair for pair in selection.items() if pair[0] != "parameters"]
    by_coordinate += values.texts_by_name(selection.get("parameters", ())).items()
    for name, texts in by_coordinate:
        if name not in ds.coords:
            own = json.loads(ds.attrs["arguments"]).get("parameters", ())
            flags = [flag(key) for key in SELECTORS if key in ds.coords and key not in own]
            known = ", ".join([*flags, *(f"--parameters {key}=" for key in own)])
            raise ValueError(f"the store has no {name} to select by: it has {known}")
        coordinate, axis = xr.Dataset(coords={name: ds[name]}), np.ravel(ds[name].values)
        wanted = [one for text in texts for one in _wanted(name, text, axis)]
        found = [np.ravel(select(coordinate, {name: one})[name].values) for one in wanted]
        at = np.flatnonzero(np.isin(axis, np.concatenate(found or [axis[:0]])))
        if not at.size:
            raise ValueError(f"{flag(name) if name in SELECTORS else name} needs a value")
        ds = ds.isel(dict.fromkeys(ds[name].dims, at if at.size > 1 else at[0]))
    return ds


def _wanted(name: str, text: str, axis: np.ndarray) -> list[Any]:
    """Read the values that select along an axis. START:STOP is a slice of all between."""
    kind = SELECTORS.get(name, REALS)
    if axis.dtype.kind not in "fiu":
        names = frozenset(axis.tolist())
        words = [text] if text in names else named_nodes(text, names)
        return [word if word in names or kind.may_be_node else word.lower() for word in words]
    if axis.dtype.kind == "f" and not kind.may_be_none:
        kind = kind._replace(of="real")
    between = re.compile(r"(?<![^\s,])([-+.\deE]*):([-+.\deE]*)(?![^\s,])")
    found: list[Any] = [
        slice(*(number(name, end, kind) if end else None for end in ends))
        for ends in between.findall(text)
    ]
    rest = re.sub(r",[\s,]*,", ",", between.sub("", text)).strip(" ,")
    return found + (values.values(name, rest, kind) if rest else [])


def axis_named(ds: xr.Dataset, word: str) -> str:
    """Return the coordinate that a word names, spelled as freely as a flag: n-r is N_r."""
    return {bare(str(name)): str(name) for name in ds.coords}.get(bare(word), word)
