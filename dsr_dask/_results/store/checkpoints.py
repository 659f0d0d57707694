"""Write a ledger, and the Zarr arrays that show it, so that a crash at any point is harmless."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._model.grid import Rules
from dsr_dask._model.processes.rulebook import network_of
from dsr_dask._model.status import Status
from dsr_dask._results import dataset, network_arrays
from dsr_dask._results.dataset import FORMAT_VERSION
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import STATUS_LABELS
from dsr_dask._results.store import files, manifest, zarr_bytes
from dsr_dask._results.store.claim import Claim
from dsr_dask._results.store.manifest import (
    FOLDER,
    MANIFEST,
    NETWORK,
    Manifest,
    block_key,
    checksum,
)
from dsr_dask._results.store.zarr_bytes import Block


def write_all(folder: Path, contents: Iterable[tuple[str, bytes]]) -> dict[str, str]:
    checksums = {}
    for key, content in contents:
        files.write_file(folder / key, content)
        checksums[key] = checksum(content)
    return checksums


def write_network(folder: Path, rules: Rules) -> dict[str, str]:
    """Write the network's arrays, if there is a network, and return their checksums."""
    if not (network := network_of(rules)):
        return {}
    files.write_file(folder / NETWORK / ".zgroup", zarr_bytes.GROUP)  # This makes the folder.
    contents = zarr_bytes.whole(network_arrays.as_group(network))
    return write_all(folder, ((NETWORK + key, content) for key, content in contents))


def write_manifest(claim: Claim, folder: Path, description: Manifest) -> None:
    content = manifest.encode({"format_version": FORMAT_VERSION, **description})
    claim.confirm()
    claim.expect(content)
    files.write_file(folder / MANIFEST, content)
    files.sync_folder(folder / FOLDER)


def write_dataset(claim: Claim, ds: xr.Dataset) -> None:
    """A store without a ledger, for results that are computed in one go."""
    claim.confirm()
    with files.replacing(claim.store, claim.confirm) as folder:
        arrays = write_all(folder, zarr_bytes.whole(ds))
        files.write_file(folder / FOLDER / ".zgroup", zarr_bytes.GROUP)
        made_by = {name: ds.attrs[name] for name in ("function", "engine")}
        network = write_network(folder, network_arrays.rules_in(ds.attrs))
        contents = {"arrays": arrays, "network": network}
        attributes = {"attributes": zarr_bytes.plain_attributes(ds)}
        write_manifest(claim, folder, made_by | contents | attributes)


class Checkpoints:
    """``stored`` is the store's manifest, if the store is to be continued."""

    def __init__(self, claim: Claim, ledger: Ledger, stored: Manifest | None, sound: bool) -> None:
        self._claim, self._store = claim, claim.store
        self._ledger, self._stored = ledger, stored
        self._sound = sound and stored is not None
        self._sizes = zarr_bytes.block_shape(ledger.axes.shape, ledger.cells.itemsize)
        self._blocks = list(zarr_bytes.blocks(ledger.axes.shape, self._sizes))
        self._shown_status = ledger.cells["status"].copy()
        self._network = (stored or {}).get("network", {})
        self._calls = list(stored["calls"]) if stored else []
        self._calls += [] if ledger.arguments in self._calls[-1:] else [ledger.arguments]

    def save(self) -> None:
        if self._sound and not self._ledger.changed.any():
            return
        self._claim.confirm()
        self._extra = self._ledger.extra_coords(self._ledger.cells)
        outline = self._outline()
        dims = zip(self._ledger.axes.values, self._sizes, strict=True)
        frame = zarr_bytes.frame(outline, dict(dims))
        in_place = self._sound and self._has_layout_of(frame) and self._can_write_in_place()
        self._sound = False
        if in_place and self._stored:
            self._update(self._stored, frame)
        else:
            self._replace(frame)
        self._sound = True
        self._shown_status = self._ledger.cells["status"].copy()
        self._ledger.changed[:] = False

    def _has_layout_of(self, frame: dict[str, bytes]) -> bool:
        """Whether the store has these records, blocks and arrays. An older release's may not."""
        stored, wanted = self._stored or {}, self._manifest([], None)
        shapes = (key for key in frame if key.endswith(".zarray"))
        if "network" not in stored:  # It is of format 3 or older.
            return False
        return all(stored[key] == wanted[key] for key in ("record", "block_shape")) and all(
            stored["arrays"].get(key) == checksum(frame[key]) for key in shapes
        )

    def _can_write_in_place(self) -> bool:
        """A colleague's folders in the store may be closed to this user, who then replaces it."""
        keys = [MANIFEST, *(self._stored or {})["arrays"]]
        return all(map(files.is_writable, {(self._store / key).parent for key in keys}))

    def _columns(self, block: Block) -> dict[str, np.ndarray]:
        return self._ledger.columns(self._ledger.cells[block], self._extra, block=block)

    def _outline(self) -> xr.Dataset:
        """The Dataset's shapes, types and labels, without the memory for its values."""
        ledger, first = self._ledger, (slice(1),) * len(self._sizes)
        columns = {
            name: np.broadcast_to(values, ledger.axes.shape + values.shape[len(first) :])
            for name, values in self._columns(first).items()
        }
        added = manifest.users_attributes(self._store) if self._stored else {}
        return dataset.build(ledger.axes, columns, self._extra, added | ledger.attributes())

    def _manifest(self, blocks: list[str], arrays: dict[str, str] | None) -> Manifest:
        layout = {"block_shape": list(self._sizes), "blocks": blocks, "arrays": arrays}
        return (
            manifest.describe(self._ledger)
            | layout
            | {"calls": self._calls, "network": self._network}
        )

    def _write_block(self, folder: Path, number: int) -> str:
        content = zarr_bytes.compress(self._ledger.cells[self._blocks[number][1]])
        digest = checksum(content)
        files.write_file(folder / block_key(number, digest), content)
        return digest

    def _chunk(self, name: str, index: tuple[int, ...], values: np.ndarray) -> tuple[str, bytes]:
        axes = self._ledger.axes.values
        shown = [i for i, axis in enumerate(axes) if axis not in self._ledger.axes.scalar]
        extra = values.shape[len(axes) :]
        key = zarr_bytes.chunk_key(name, tuple(index[i] for i in shown) + (0,) * len(extra))
        return key, zarr_bytes.chunk_bytes(values, self._sizes + extra)

    def _value_chunks(self, index: tuple[int, ...], block: Block) -> Iterator[tuple[str, bytes]]:
        for name, values in self._columns(block).items():
            if name != "status":
                yield self._chunk(name, index, values)

    def _status_chunks(
        self, blocks: list[tuple[tuple[int, ...], Block]], status: np.ndarray
    ) -> Iterator[tuple[str, bytes]]:
        return (
            self._chunk("status", index, STATUS_LABELS[status[block]]) for index, block in blocks
        )

    def _replace(self, frame: dict[str, bytes]) -> None:
        with files.replacing(self._store, self._claim.confirm) as folder:
            files.write_file(folder / FOLDER / ".zgroup", zarr_bytes.GROUP)
            self._network = write_network(folder, self._ledger.rules)
            blocks = [self._write_block(folder, number) for number in range(len(self._blocks))]
            arrays = write_all(
                folder, self._status_chunks(self._blocks, self._ledger.cells["status"])
            )
            for index, block in self._blocks:
                arrays |= write_all(folder, self._value_chunks(index, block))
            arrays |= write_all(folder, frame.items())
            if self._stored:
                self._keep_foreign_files(folder)
            write_manifest(self._claim, folder, self._manifest(blocks, arrays))
        self._stored = self._manifest(blocks, arrays)

    def _keep_foreign_files(self, folder: Path) -> None:
        for entry in self._store.iterdir():
            if (folder / entry.name).exists() or entry.name.endswith(files.PARTIAL):
                continue
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, folder / entry.name, symlinks=True)
            else:
                shutil.copy2(entry, folder / entry.name, follow_symlinks=False)

    def _update(self, stored: dict[str, Any], frame: dict[str, bytes]) -> None:
        changed = self._ledger.changed.reshape(self._ledger.axes.shape)
        numbers = [n for n, (_, block) in enumerate(self._blocks) if changed[block].any()]
        blocks, arrays = list(stored["blocks"]), dict(stored["arrays"])
        for number in numbers:
            blocks[number] = self._write_block(self._store, number)
        files.sync_folder(self._store / FOLDER)
        # From here the work is safe. Until the last line, a resume rebuilds the arrays.
        write_manifest(self._claim, self._store, self._manifest(blocks, None))

        def publish(contents: Iterable[tuple[str, bytes]]) -> None:
            self._claim.confirm()
            new = ((key, content) for key, content in contents if arrays[key] != checksum(content))
            written = write_all(self._store, new)
            arrays.update(written)
            for folder in {(self._store / key).parent for key in written}:
                files.sync_folder(folder)

        # A cell is pending while its values change, and gets its status when they are all there.
        touched = [self._blocks[number] for number in numbers]
        interim = np.where(changed, Status.PENDING, self._shown_status)
        publish(self._status_chunks(touched, interim))
        publish(chunk for index, block in touched for chunk in self._value_chunks(index, block))
        publish(self._status_chunks(touched, self._ledger.cells["status"]))
        publish(frame.items())
        self._stored = self._manifest(blocks, arrays)
        write_manifest(self._claim, self._store, self._stored)
        current = {block_key(*entry) for entry in enumerate(blocks)}
        listed = list((self._store / FOLDER).glob("[0-9]*"))
        self._claim.confirm()
        for path in listed:
            if f"{FOLDER}/{path.name}" not in current:
                path.unlink()
