"""Unpack a network's file, and choose its reader by the suffix."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from dsr_dask._cli.reading.networks.edge_list import read_edge_list
from dsr_dask._cli.reading.networks.libraries import (
    GRAPH_PARSERS,
    MATRIX_SUFFIXES,
    read_graph,
    read_matrix,
)
from dsr_dask._cli.reading.networks.summary import Reading
from dsr_dask._model.spaces.weights import DEFAULT

_MAX_BYTES = 2**30
_COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# zipfile raises a RuntimeError for a password or an unknown method.
_UNREADABLE = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile


def read_network(path: Path, directed: bool | None = None, weight: Any = DEFAULT) -> Reading:
    """Read a file of any known format. ``directed`` is None if the user did not say."""
    try:
        suffix, content = _unpacked(path)
        if suffix in MATRIX_SUFFIXES:
            return read_matrix(suffix, content, directed, weight)
        # Edge lists are also called .net.
        is_pajek = suffix == ".net" and re.search(rb"(?i)\*vertices", content)
        if suffix in GRAPH_PARSERS and (suffix != ".net" or is_pajek):
            return read_graph(suffix, content, directed, weight)
        return read_edge_list(path, content, directed, weight)
    except (ValueError, TypeError) as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise ValueError(f"network file {path}{joint}{error}") from None
    except _UNREADABLE as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"network file {path} cannot be read: {cause}") from None


def _unpacked(path: Path) -> tuple[str, bytes]:
    """Return the suffix that names the format, and the content without its compression."""
    name, suffix = path.name, path.suffix.lower()
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if len(names) != 1:
                raise ValueError(f"it holds {names[:10]}, not one file: unpack the one to read")
            name, content = names[0], archive.open(names[0]).read(_MAX_BYTES + 1)
    else:
        with _COMPRESSED.get(suffix, open)(path, "rb") as file:
            content = file.read(_MAX_BYTES + 1)
        name = path.stem if suffix in _COMPRESSED else name
    if len(content) > _MAX_BYTES:
        raise ValueError(f"it is too large: the limit is {_MAX_BYTES // 2**20} MiB")
    return Path(name).suffix.lower(), content
