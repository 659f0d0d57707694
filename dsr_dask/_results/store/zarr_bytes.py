"""Encode a Dataset as the files of Zarr format 2, in memory.

The store writes these itself because it must order, sync and checksum every file, which the
zarr library does not offer. Reading is left to zarr and xarray.
"""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Zstd

from dsr_dask._results.network_arrays import ATTRIBUTES

CODEC = Zstd(level=1, checksum=True)
# Without the key "checksum", which older readers refuse. Zstandard verifies a chunk regardless.
_COMPRESSOR = {"id": "zstd", "level": 1}
GROUP = b'{"zarr_format": 2}'
_MOST_BLOCKS = 32
_SMALL_BLOCK_CELLS, _SMALL_BLOCK_BYTES = 2**15, 2**24
# A block's place in the grid of blocks, and the slices that select its cells.
Index = tuple[int, ...]
Slices = tuple[slice, ...]
# Files, each as its path in the store and its content.
Contents = Iterable[tuple[str, bytes]]


def block_shape(shape: tuple[int, ...], item_bytes: int) -> tuple[int, ...]:
    """Halve each long axis in turn, so that a slice along any of them skips most blocks."""
    sizes, blocks = list(shape), 1
    longest_first = sorted(range(len(shape)), key=lambda axis: -shape[axis])
    for axis in itertools.cycle(longest_first):
        small = math.prod(sizes) <= min(_SMALL_BLOCK_CELLS, _SMALL_BLOCK_BYTES // item_bytes)
        if small or blocks == _MOST_BLOCKS or math.prod(sizes) == 1:
            break
        if sizes[axis] > 1:
            sizes[axis], blocks = math.ceil(sizes[axis] / 2), 2 * blocks
    return tuple(sizes)


def blocks(shape: tuple[int, ...], sizes: tuple[int, ...]) -> Iterator[tuple[Index, Slices]]:
    """Yield the blocks of those sizes that cover an array of that shape."""
    for index in np.ndindex(*(math.ceil(n / size) for n, size in zip(shape, sizes, strict=True))):
        yield index, tuple(slice(i * s, (i + 1) * s) for i, s in zip(index, sizes, strict=True))


def chunk_key(name: str, index: Index) -> str:
    """Return the path in a store of one chunk of a variable."""
    return f"{name}/{'.'.join(map(str, index)) or 0}"


def chunk_bytes(values: np.ndarray, chunk_shape: tuple[int, ...]) -> bytes:
    """Compress a chunk, padded to the full shape as Zarr requires at an array's edge."""
    padded = np.zeros(chunk_shape, values.dtype)
    padded[tuple(map(slice, values.shape))] = values
    return compress(padded)


def compress(values: np.ndarray) -> bytes:
    """Return an array's bytes in C order, compressed by Zstandard."""
    return bytes(CODEC.encode(np.ascontiguousarray(values).reshape(-1).view(np.uint8)))


def chunk_shape(variable: xr.Variable, chunks: Mapping[Any, int]) -> tuple[int, ...]:
    return tuple(chunks.get(dim, size) for dim, size in variable.sizes.items())


def plain_attributes(ds: xr.Dataset) -> dict[str, Any]:
    """Return the attributes without the network, which a store keeps in a group of its own."""
    return {name: value for name, value in ds.attrs.items() if name not in ATTRIBUTES}


def frame(ds: xr.Dataset, chunks: Mapping[Any, int]) -> dict[str, bytes]:
    """Return every file but the data variables' chunks. The consolidated metadata comes last."""
    scalars = " ".join(sorted(str(name) for name in ds.coords if name not in ds.dims))
    metadata: dict[str, Any] = {".zgroup": json.loads(GROUP), ".zattrs": plain_attributes(ds)}
    files = {}
    for name, variable in ds.variables.items():
        is_data = name in ds.data_vars
        attrs = {**variable.attrs, "_ARRAY_DIMENSIONS": list(variable.dims)}
        if is_data and scalars:
            attrs["coordinates"] = scalars
        metadata[f"{name}/.zattrs"] = attrs
        metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": variable.shape,
            "chunks": chunk_shape(variable, chunks if is_data else {}),
            "dtype": variable.dtype.str,
            # xarray masks the fill value, so an integer one would turn real zeros into NaN.
            "fill_value": "NaN" if variable.dtype.kind == "f" else None,
            "compressor": _COMPRESSOR,
            "filters": None,
            "order": "C",
        }
        if not is_data:
            files[chunk_key(str(name), (0,) * variable.ndim)] = compress(variable.values)
    metadata[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(metadata)}
    return files | {key: json.dumps(value).encode() for key, value in metadata.items()}


def whole(ds: xr.Dataset) -> Contents:
    """Yield every file of a Dataset that is written once."""
    largest = max(ds.data_vars.values(), key=lambda array: array.size)
    chunks = dict(zip(largest.dims, block_shape(largest.shape, 8), strict=True))
    for name, array in ds.data_vars.items():
        sizes = chunk_shape(array.variable, chunks)
        for index, block in blocks(array.shape, sizes):
            yield chunk_key(str(name), index), chunk_bytes(np.asarray(array.values[block]), sizes)
    yield from frame(ds, chunks).items()
