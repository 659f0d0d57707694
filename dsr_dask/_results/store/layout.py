"""A record's layout as data, and records of one layout converted to another."""

from typing import Any

import numpy as np

# Each field is [name, type] or [name, type, shape]. A type is NumPy's code, or a list of fields.
Layout = list[list[Any]]


def describe(record: np.dtype) -> Layout:
    fields: Layout = []
    for name in record.names or ():
        base, shape = record[name].base, list(record[name].shape)
        fields.append([name, describe(base) if base.names else base.str, *([shape] * bool(shape))])
    return fields


def as_dtype(layout: Layout) -> np.dtype:
    return np.dtype(
        [
            (name, kind if isinstance(kind, str) else as_dtype(kind), *map(tuple, shape))
            for name, kind, *shape in layout
        ]
    )


def copy_by_name(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the fields that both have. Of a sub-array that differs in size, the leading part."""
    shared = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
    source, target = source[shared], target[shared]
    if source.dtype == target.dtype or not target.dtype.names:
        target[...] = source
        return
    for name in set(target.dtype.names) & set(source.dtype.names or ()):
        copy_by_name(source[name], target[name])
