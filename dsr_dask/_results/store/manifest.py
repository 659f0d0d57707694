"""The manifest is the file that says what a store holds. Replacing it commits a checkpoint."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from dsr_dask._errors import StoreError
from dsr_dask._model.axes import Axes
from dsr_dask._model.processes.registry import grid_type
from dsr_dask._model.processes.rulebook import rules_on
from dsr_dask._results import network_arrays
from dsr_dask._results.dataset import FORMAT_VERSION, as_given
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import kind_of
from dsr_dask._results.store import format_1, layout, zarr_bytes

FOLDER = "ledger"
MANIFEST = f"{FOLDER}/manifest.json"
NETWORK = f"{FOLDER}/network/"
Manifest = dict[str, Any]


def checksum(content: bytes) -> str:
    """Return the first 24 digits of the SHA-256 digest."""
    return hashlib.sha256(content).hexdigest()[:24]


def encode(manifest: Manifest) -> bytes:
    """Return a manifest as JSON that begins with the checksum of the rest."""
    body = json.dumps(manifest, sort_keys=True, allow_nan=False)
    return f'{{"checksum": "{checksum(body.encode())}", {body[1:]}'.encode()


def attributes(store: Path) -> dict[str, Any]:
    """Return a store's Zarr attributes, or none if this package did not write them."""
    try:
        attrs = json.loads((store / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return {}
    return attrs if isinstance(attrs, dict) and attrs.get("package") == "dsr_dask" else {}


def is_ours(store: Path) -> bool:
    """Tell whether this package wrote the folder, even if it is damaged now."""
    return (store / MANIFEST).is_file() or bool(attributes(store))


def damaged(store: Path, keys: list[str], advice: str) -> StoreError:
    """Return the error that names a store's damaged files."""
    named = ", ".join(keys[:5]) + (f" and {len(keys) - 5} more" if len(keys) > 5 else "")
    return StoreError(f"store {store} has damaged or missing files: {named}. {advice}")


def _lost(store: Path, keys: list[str]) -> StoreError:
    return damaged(store, keys, "Restore it from a copy, or start again with overwrite.")


def _refuse_newer(store: Path, description: dict[str, Any]) -> None:
    version = description.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise StoreError(
            f"store {store} has format version {version}, newer than the {FORMAT_VERSION} that "
            "this dsr_dask reads. Upgrade dsr_dask."
        )


def read(store: Path) -> Manifest:
    """Return a store's manifest, verified, and converted if it is of format 1."""
    if not store.exists():
        raise StoreError(f"store {store} does not exist")
    if not is_ours(store):
        raise StoreError(f"store {store} exists and is not a dsr_dask store")
    _refuse_newer(store, attributes(store))
    try:
        content = (store / MANIFEST).read_bytes()
        manifest = dict(json.loads(content))
    except (FileNotFoundError, ValueError, TypeError):
        raise _lost(store, [MANIFEST]) from None
    _refuse_newer(store, manifest)
    manifest.pop("checksum", None)
    if encode(manifest) != content:
        raise _lost(store, [MANIFEST])
    return format_1.as_format_2(manifest) if manifest["format_version"] == 1 else manifest


def intact(store: Path, key: str, expected: str) -> bytes | None:
    """Return a file's content if it has the expected checksum, and else None."""
    try:
        content = (store / key).read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    return content if checksum(content) == expected else None


def written_by(store: Path) -> dict[str, Any]:
    """Return the versions of the format and of the package that wrote a store."""
    attrs = attributes(store)
    return {name: attrs[name] for name in ("format_version", "package_version") if name in attrs}


def users_attributes(store: Path) -> dict[str, Any]:
    """Return a store's attributes but for its rules and arguments, so as to keep a user's notes."""
    attrs = attributes(store)
    own = {"rules", *json.loads(attrs.get("arguments", "{}"))}
    return {name: value for name, value in attrs.items() if name not in own}


def block_key(number: int, digest: str) -> str:
    """Return the path in a store of a block of records. A new content gets a new path."""
    return f"{FOLDER}/{number}-{digest}"


def describe(ledger: Ledger) -> Manifest:
    """Return the part of a manifest that says which problem a ledger holds.

    Under "model" is the value of each parameter that is neither an axis nor an argument.
    """
    parameters = grid_type(ledger.arguments).kind.parameters
    absent = {name for name, row in parameters.items() if not row.required}
    absent -= {*ledger.axes.values, *ledger.arguments}
    return {
        "function": ledger.kind.function,
        "engine": ledger.kind.engine,
        # JSON has no infinity, so an axis's None stands for it.
        "axes": [[name, as_given(values)] for name, values in ledger.axes.values.items()],
        "model": {name: parameters[name].default for name in sorted(absent)},
        "scalar": sorted(ledger.axes.scalar),
        "arguments": ledger.arguments,
        "rules": rules_on(ledger.rules, None),
        "probes": ledger.probes,
        "record": layout.describe(ledger.cells.dtype),
    }


def read_ledger(store: Path, manifest: Manifest) -> Ledger:
    """Read the cells, but not the network's arrays: a call that continues has its own."""
    rows = grid_type(manifest["arguments"]).axis_rows(manifest["arguments"])
    values = {
        name: np.array([rows[name].neutral if value is None else value for value in axis])
        for name, axis in manifest["axes"]
    }
    axes = Axes(values, frozenset(manifest["scalar"]), rows)
    kind = kind_of(manifest["function"], manifest["engine"], manifest["arguments"])
    rules = network_arrays.with_text_read(dict(manifest["rules"]))
    ledger = Ledger(kind, axes, manifest["arguments"], rules, manifest.get("probes", {}))
    record, missing = layout.as_dtype(manifest["record"]), []
    for number, (_, block) in enumerate(zarr_bytes.blocks(axes.shape, manifest["block_shape"])):
        key = block_key(number, digest := manifest["blocks"][number])
        if (content := intact(store, key, digest)) is None:
            missing.append(key)
            continue
        records = np.frombuffer(zarr_bytes.CODEC.decode(content), record)
        layout.copy_by_name(records.reshape(ledger.cells[block].shape), ledger.cells[block])
    if missing:
        raise _lost(store, missing)
    return ledger
