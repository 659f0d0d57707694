"""Describe a record's layout as JSON data, and convert records from one layout to another."""

from typing import Any

import numpy as np

# Each field is [name, type] or [name, type, shape]. A type is NumPy's code, or a list of fields.
Layout = list[list[Any]]


def describe(record: np.dtype) -> Layout:
    """Return the layout of a NumPy structured type."""
    fields: Layout = []
    for name in record.names or ():
        base, shape = record[name].base, list(record[name].shape)
        kind = describe(base) if base.names else base.str
        fields.append([name, kind, shape] if shape else [name, kind])
    return fields


def as_dtype(layout: Layout | str) -> np.dtype:
    """Return the NumPy type that a layout describes."""
    if isinstance(layout, str):
        return np.dtype(layout)
    return np.dtype([(name, as_dtype(kind), *map(tuple, shape)) for name, kind, *shape in layout])


def copy_by_name(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the fields that both arrays have, and the leading part of any that differs in size."""
    shared = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
    source, target = source[shared], target[shared]
    if source.dtype == target.dtype or not target.dtype.names:
        target[...] = source
        return
    for name in set(target.dtype.names) & set(source.dtype.names or ()):
        copy_by_name(source[name], target[name])
