"""Write a ledger, and the Zarr arrays that show it, so that a crash at any point is harmless."""

import shutil
from collections.abc import Iterable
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
from dsr_dask._results.store.manifest import FOLDER, MANIFEST, NETWORK, Manifest, checksum
from dsr_dask._results.store.write_guard import WriteGuard
from dsr_dask._results.store.zarr_bytes import Contents, Index, Slices


def write_all(folder: Path, contents: Contents) -> dict[str, str]:
    """Write files into a folder, and return their checksums by key."""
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


def write_manifest(guard: WriteGuard, folder: Path, description: Manifest) -> None:
    """Commit what has been written, unless another writer has taken over the store."""
    content = manifest.encode({"format_version": FORMAT_VERSION, **description})
    guard.confirm()
    guard.expect(content)
    files.write_file(folder / MANIFEST, content)
    files.sync_folder(folder / FOLDER)


def write_dataset(guard: WriteGuard, ds: xr.Dataset) -> None:
    """Write a store without a ledger, for a result that is computed in one go."""
    guard.confirm()
    with files.replacing(guard.store, guard.confirm) as folder:
        arrays = write_all(folder, zarr_bytes.whole(ds))
        files.write_file(folder / FOLDER / ".zgroup", zarr_bytes.GROUP)
        network = write_network(folder, network_arrays.rules_in(ds.attrs))
        attrs = zarr_bytes.plain_attributes(ds)
        description = {"arrays": arrays, "network": network, "attributes": attrs}
        write_manifest(guard, folder, description | {k: attrs[k] for k in ("function", "engine")})


class Checkpoints:
    """Writes a ledger to its store, in place if it can, and else by replacing the whole folder.

    `stored` is the manifest of a store that is continued. `sound` says that its arrays are intact
    and show this ledger.
    """

    def __init__(
        self, guard: WriteGuard, ledger: Ledger, stored: Manifest | None = None, sound: bool = False
    ) -> None:
        self._guard, self._store = guard, guard.store
        self._ledger, self._stored = ledger, stored
        self._sound = sound
        self._sizes = zarr_bytes.block_shape(ledger.axes.shape, ledger.cells.itemsize)
        self._blocks = list(zarr_bytes.blocks(ledger.axes.shape, self._sizes))
        self._shown_status = ledger.cells["status"].copy()
        self._network = (stored or {}).get("network", {})
        self._calls = list(stored["calls"]) if stored else []
        if ledger.arguments not in self._calls[-1:]:
            self._calls.append(ledger.arguments)

    def save(self) -> None:
        """Write the cells that have changed since the last checkpoint."""
        if self._sound and not self._ledger.changed.any():
            return
        self._guard.confirm()
        self._extra = self._ledger.extra_coords(self._ledger.cells)
        chunks = dict(zip(self._ledger.axes.values, self._sizes, strict=True))
        frame = zarr_bytes.frame(self._outline(), chunks)
        in_place = self._sound and self._can_update(frame)
        self._sound = False
        if in_place and self._stored:
            self._update(self._stored, frame)
        else:
            self._replace(frame)
        self._sound = True
        self._shown_status = self._ledger.cells["status"].copy()
        self._ledger.changed[:] = False

    def _can_update(self, frame: dict[str, bytes]) -> bool:
        """Tell whether the store has today's records, blocks and arrays, in writable folders.

        An older release's layout may differ, and a colleague's folders may be closed to this user.
        """
        stored, wanted = self._stored or {}, self._manifest([], None)
        shapes = (key for key in frame if key.endswith(".zarray"))
        return (
            "network" in stored  # Formats 1 to 3 lack this key.
            and all(stored[key] == wanted[key] for key in ("record", "block_shape"))
            and all(stored["arrays"].get(key) == checksum(frame[key]) for key in shapes)
            and all(map(files.is_writable, self._folders([MANIFEST, *stored["arrays"]])))
        )

    def _folders(self, keys: Iterable[str]) -> set[Path]:
        return {(self._store / key).parent for key in keys}

    def _columns(self, block: Slices) -> dict[str, np.ndarray]:
        return self._ledger.columns(self._ledger.cells[block], self._extra, block=block)

    def _outline(self) -> xr.Dataset:
        """Return the Dataset's shapes, types and labels, without the memory for its values."""
        ledger, first = self._ledger, (slice(1),) * len(self._sizes)
        columns = {
            name: np.broadcast_to(values, ledger.axes.shape + values.shape[len(first) :])
            for name, values in self._columns(first).items()
        }
        added = manifest.users_attributes(self._store) if self._stored else {}
        return dataset.build(ledger.axes, columns, self._extra, added | ledger.attributes())

    def _manifest(self, blocks: list[str], arrays: dict[str, str] | None) -> Manifest:
        layout = {"block_shape": list(self._sizes), "blocks": blocks, "arrays": arrays}
        history = {"calls": self._calls, "network": self._network}
        return manifest.describe(self._ledger) | layout | history

    def _write_block(self, folder: Path, number: int) -> str:
        content = zarr_bytes.compress(self._ledger.cells[self._blocks[number][1]])
        digest = checksum(content)
        files.write_file(folder / manifest.block_key(number, digest), content)
        return digest

    def _chunk(self, name: str, index: Index, values: np.ndarray) -> tuple[str, bytes]:
        axes = self._ledger.axes.values
        shown = [i for i, axis in enumerate(axes) if axis not in self._ledger.axes.scalar]
        extra = values.shape[len(axes) :]
        key = zarr_bytes.chunk_key(name, tuple(index[i] for i in shown) + (0,) * len(extra))
        return key, zarr_bytes.chunk_bytes(values, self._sizes + extra)

    def _value_chunks(self, index: Index, block: Slices) -> Contents:
        for name, values in self._columns(block).items():
            if name != "status":
                yield self._chunk(name, index, values)

    def _status_chunks(self, blocks: list[tuple[Index, Slices]], status: np.ndarray) -> Contents:
        for index, block in blocks:
            yield self._chunk("status", index, STATUS_LABELS[status[block]])

    def _replace(self, frame: dict[str, bytes]) -> None:
        """Write the whole store in a new folder, which then takes the place of the old one."""
        with files.replacing(self._store, self._guard.confirm) as folder:
            files.write_file(folder / FOLDER / ".zgroup", zarr_bytes.GROUP)
            self._network = write_network(folder, self._ledger.rules)
            blocks = [self._write_block(folder, number) for number in range(len(self._blocks))]
            status = self._ledger.cells["status"]
            arrays = write_all(folder, self._status_chunks(self._blocks, status))
            for index, block in self._blocks:
                arrays |= write_all(folder, self._value_chunks(index, block))
            arrays |= write_all(folder, frame.items())
            if self._stored:
                self._keep_foreign_files(folder)
            write_manifest(self._guard, folder, self._manifest(blocks, arrays))
        self._stored = self._manifest(blocks, arrays)

    def _keep_foreign_files(self, folder: Path) -> None:
        """Copy what the user has put in the store into the folder that will replace it."""
        for entry in self._store.iterdir():
            if (folder / entry.name).exists() or entry.name.endswith(files.PARTIAL):
                continue
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, folder / entry.name, symlinks=True)
            else:
                shutil.copy2(entry, folder / entry.name, follow_symlinks=False)

    def _update(self, stored: dict[str, Any], frame: dict[str, bytes]) -> None:
        """Rewrite the blocks that have changed: first their records, and then the arrays."""
        changed = self._ledger.changed.reshape(self._ledger.axes.shape)
        numbers = [n for n, (_, block) in enumerate(self._blocks) if changed[block].any()]
        blocks, arrays = list(stored["blocks"]), dict(stored["arrays"])
        for number in numbers:
            blocks[number] = self._write_block(self._store, number)
        files.sync_folder(self._store / FOLDER)
        # From here the work is safe. Until the last line, a resume rebuilds the arrays.
        write_manifest(self._guard, self._store, self._manifest(blocks, None))

        def publish(contents: Contents) -> None:
            self._guard.confirm()
            new = ((key, content) for key, content in contents if arrays[key] != checksum(content))
            written = write_all(self._store, new)
            arrays.update(written)
            for folder in self._folders(written):
                files.sync_folder(folder)

        # A cell is pending while its values change, and gets its status when they are all there.
        touched = [self._blocks[number] for number in numbers]
        interim = np.where(changed, Status.PENDING, self._shown_status)
        publish(self._status_chunks(touched, interim))
        publish(chunk for index, block in touched for chunk in self._value_chunks(index, block))
        publish(self._status_chunks(touched, self._ledger.cells["status"]))
        publish(frame.items())
        self._stored = self._manifest(blocks, arrays)
        write_manifest(self._guard, self._store, self._stored)
        current = {manifest.block_key(*entry) for entry in enumerate(blocks)}
        listed = list((self._store / FOLDER).glob("[0-9]*"))
        self._guard.confirm()
        for path in listed:
            if f"{FOLDER}/{path.name}" not in current:
                path.unlink()
