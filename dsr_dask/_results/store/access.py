"""Open a store to continue it, to fill it once, or to read it."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from dsr_dask._errors import StoreError, warn
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.rulebook import rules_on
from dsr_dask._model.spaces.network import Network
from dsr_dask._results import dataset, network_arrays
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SWEEP
from dsr_dask._results.store import files, manifest, sameness, verify
from dsr_dask._results.store.checkpoints import Checkpoints, write_dataset
from dsr_dask._results.store.paths import as_path as as_path
from dsr_dask._results.store.write_guard import Unwritable, WriteGuard, explained, guarded, is_taken

_READ_ATTEMPTS = 8


class Continued(NamedTuple):
    """A store that is open for a call: its ledger, and the function that writes a checkpoint."""

    # It holds all the stored cells, and the asked ones.
    ledger: Ledger
    save: Callable[[], None]
    # Why no work could be saved, if the store can only be read.
    refusal: StoreError | None = None


def _misfit(store: Path, differences: list[str]) -> StoreError:
    return StoreError(
        f"store {store} does not fit this call: its {'; its '.join(differences)}. "
        "Choose another path, or replace the store with overwrite."
    )


def _fitting(store: Path, stored: manifest.Manifest, asked: Ledger, grid: Grid) -> Ledger:
    """Return the stored ledger, or refuse it if it is of another problem than the call's."""
    if "blocks" not in stored:
        raise _misfit(store, [f"function is {stored['function']}, not {asked.kind.function}"])
    old = manifest.read_ledger(store, stored)
    if not (differences := sameness.differences(old, asked)):
        grid.on(old.axes.union(asked.axes)).refuse_meaningless()
        # The call's rules must give every table that the store has of them.
        asked.rules = grid.rules(old.axes)
        differences = list(sameness.rules_not_reproduced(old, asked))
    if differences:
        raise _misfit(store, differences)
    return old


def _fitting_without_lock(store: Path, asked: Ledger, grid: Grid) -> Ledger:
    while True:
        stored = manifest.read(store)
        try:
            return _fitting(store, stored, asked, grid)
        except StoreError:
            # Otherwise a running writer has just replaced the blocks, which is no damage.
            if manifest.read(store) == stored:
                raise


def require_fit(store: Path, asked: Ledger, grid: Grid) -> None:
    """Refuse what ``continuing`` would refuse of an existing store, without writing."""
    if is_taken(store):
        _fitting_without_lock(store, asked, grid)


@contextlib.contextmanager
def continuing(store: Path, asked: Ledger, grid: Grid, overwrite: bool) -> Iterator[Continued]:
    """Lock a store for a call, and yield the stored cells joined with the asked ones.

    A store that this user cannot write still serves a call that needs no new cell.
    """
    with contextlib.ExitStack() as stack:
        with explained(store):
            try:
                guard = stack.enter_context(guarded(store))
            except Unwritable as refusal:
                continued = _only_to_read(store, asked, grid, overwrite, refusal)
            else:
                continued = _to_write(guard, asked, grid, overwrite)
        yield continued


def _only_to_read(
    store: Path, asked: Ledger, grid: Grid, overwrite: bool, refusal: StoreError
) -> Continued:
    if overwrite or not is_taken(store):
        raise refusal
    old = _fitting_without_lock(store, asked, grid)
    ledger = sameness.joined(old, asked)
    if ledger.axes.size > old.axes.size:
        raise refusal
    return Continued(ledger, lambda: None, refusal)


def _to_write(guard: WriteGuard, asked: Ledger, grid: Grid, overwrite: bool) -> Continued:
    """Read or start the ledger, and write the store at once if it is new, larger or damaged."""
    store, ledger = guard.store, asked
    stored, sound = None, False
    if asked.kind is SWEEP:
        asked.probes = grid.probes()
    if guard.exists and not overwrite:
        stored = manifest.read(store)
        old = _fitting(store, stored, asked, grid)
        if broken := verify.damaged_arrays(store, stored):
            warn(str(manifest.damaged(store, broken, "They are rebuilt from its ledger.")))
        ledger = sameness.joined(old, asked)
        sound = ledger is old and stored["arrays"] is not None and not broken
    checkpoints = Checkpoints(guard, ledger, stored, sound)

    def save() -> None:
        with explained(store, " It keeps its last checkpoint; the same call resumes it."):
            checkpoints.save()

    if not sound:
        save()
    return Continued(ledger, save)


@contextlib.contextmanager
def creating(store: Path, overwrite: bool) -> Iterator[Callable[[Ledger | xr.Dataset], None]]:
    """Yield a function that writes a finished result. The path is checked now, before the work."""
    with guarded(store) as guard:
        if guard.exists and not overwrite:
            raise StoreError(
                f"store {store} exists. Choose another path, or replace it with overwrite."
            )

        def write(result: Ledger | xr.Dataset) -> None:
            with explained(store):
                if isinstance(result, Ledger):
                    Checkpoints(guard, result).save()
                else:
                    write_dataset(guard, result)

        yield write


def read(store: Path) -> Ledger | xr.Dataset:
    """Return the latest checkpoint, verified: a ledger, or a Dataset that was written in one go.

    A running writer can make an attempt fail, so reading is repeated while the manifest changes.
    """
    error, seen = None, None
    for _ in range(_READ_ATTEMPTS):
        # A writer that died between two renames left the store under its other name.
        folder = store if store.exists() else files.sibling(store, "old")
        folder = folder if folder.exists() else store
        try:
            description = manifest.read(folder)
            if description == seen:
                break
            seen = description
            if broken := verify.damaged_arrays(folder, description):
                advice = "Running the call that made it rebuilds them."
                raise manifest.damaged(store, broken, advice if "blocks" in description else "")
            return _content(folder, description)
        except StoreError as refusal:
            error = refusal
        except OSError as failure:
            error = StoreError(f"store {store} cannot be read: {failure.strerror}")
        time.sleep(0.02)
    raise error or StoreError(f"store {store} cannot be read")


def _content(store: Path, description: manifest.Manifest) -> Ledger | xr.Dataset:
    network = _network(store, description)
    if "blocks" in description:
        ledger = manifest.read_ledger(store, description)
        ledger.rules |= rules_on({}, network)
        return ledger
    # The manifest's copy is the checked one. Formats 1 to 3 have none.
    attrs = manifest.attributes(store) | description.get("attributes", {})
    rules = network_arrays.rules_in(attrs) | rules_on({}, network)
    attrs.pop("rules", None)
    ds = verify.read_group(store, description["arrays"])
    return dataset.portable(ds.assign_attrs(attrs | dataset.rule_attributes(rules)))


def _network(store: Path, description: manifest.Manifest) -> Network | None:
    if not (checksums := description.get("network")):
        return None
    return network_arrays.from_group(verify.read_group(store, checksums, manifest.NETWORK))


def read_network(store: Path) -> Network | None:
    """Read only the network's arrays, for a result that xarray opened without them."""
    return _network(store, manifest.read(store))


def read_dataset(store: Path) -> xr.Dataset:
    """Return a store's result as a Dataset, with the versions that wrote it."""
    content = read(store)
    if isinstance(content, Ledger):
        return content.dataset().assign_attrs(manifest.written_by(store))
    return content
