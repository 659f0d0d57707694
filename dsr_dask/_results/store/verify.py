"""Check a store's Zarr files against its manifest, and read none that was not checked."""

import json
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from dsr_dask._results.store.manifest import Manifest, damaged, intact
from dsr_dask._results.store.zarr_bytes import GROUP

# Zarr rewrites these when a user adds an attribute, so their checksums say nothing.
_REWRITTEN = ".zattrs", ".zgroup", ".zmetadata"


def damaged_arrays(store: Path, manifest: Manifest) -> list[str]:
    """List the files of the arrays and of the network that are not as they were written."""
    listed = (manifest["arrays"] or {}) | manifest.get("network", {})
    broken = [
        key
        for key, digest in listed.items()
        if (_parsed(store / key) if key in _REWRITTEN else intact(store, key, digest)) is None
    ]
    described = [key for key in manifest["arrays"] or {} if key.endswith(("/.zarray", "/.zattrs"))]
    if not broken and not _is_consolidated(store, described):
        return [".zmetadata"]
    return broken


def _parsed(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _is_consolidated(store: Path, keys: list[str]) -> bool:
    """Tell whether .zmetadata, which xarray reads in place of these files, agrees with them."""
    copies = (_parsed(store / ".zmetadata") or {}).get("metadata")
    return all(
        isinstance(copies, dict) and _meaning(copies.get(key)) == _meaning(_parsed(store / key))
        for key in keys
    )


def _meaning(metadata: Any) -> Any:
    """Remove the differences in spelling that Zarr makes when it consolidates a store again."""
    if not isinstance(metadata, dict) or not isinstance(metadata.get("compressor"), dict):
        return metadata
    return {"dimension_separator": ".", **metadata, "compressor": metadata["compressor"].get("id")}


def read_group(store: Path, checksums: dict[str, str], group: str = "") -> xr.Dataset:
    """Read the listed arrays of a group, without the group's own attributes."""
    contents = {".zgroup": GROUP}
    for key, digest in checksums.items():
        if key not in _REWRITTEN:
            if (content := intact(store, key, digest)) is None:
                raise damaged(store, [key], "")
            contents[key.removeprefix(group)] = content
    files: dict[str, Any] = {key: Buffer.from_bytes(content) for key, content in contents.items()}
    memory = MemoryStore(files, read_only=True)
    return xr.open_zarr(memory, chunks=None, consolidated=False, zarr_format=2).load()
