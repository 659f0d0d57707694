"""Open a store to continue it, to fill it once, or to read it."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from dsr_dask._errors import StoreError, warn
from dsr_dask._model.grid import Grid
from dsr_dask._results import files, fit, manifest
from dsr_dask._results.checkpoints import Checkpoints, write_dataset
from dsr_dask._results.dataset import rules_as_data
from dsr_dask._results.ledger import Ledger

_READ_ATTEMPTS = 8


def as_path(store: Any, name: str = "store") -> Path:
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {store!r}")
    text = os.fsdecode(store)
    if not text.strip() or "://" in text or "\0" in text:
        raise StoreError(f"{name} must be a path on a mounted file system, not {text!r}")
    return Path(os.path.realpath(os.path.expanduser(text)))


@contextlib.contextmanager
def _explained(store: Path, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"store {store} cannot be written: {error.strerror or error}.{advice}"
        ) from error


def _is_taken(store: Path) -> bool:
    return store.exists() and not (store.is_dir() and not any(store.iterdir()))


@contextlib.contextmanager
def _claimed(store: Path) -> Iterator[bool]:
    """Lock the store, and say whether there is one already."""
    with contextlib.ExitStack() as stack:
        with _explained(store):
            if not store.name or Path.cwd().is_relative_to(store):
                raise StoreError(f"store {store} holds the working directory. Choose another path.")
            store.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(files.sole_writer(store))
            files.tidy(store)
            exists = _is_taken(store)
            if exists and not manifest.is_ours(store):
                manifest.read(store)
            if exists and not os.access(store, os.W_OK):
                raise StoreError(f"store {store} cannot be written: it is read-only.")
        yield exists


def _misfit(store: Path, differences: list[str]) -> StoreError:
    return StoreError(
        f"store {store} does not fit this call: its {'; its '.join(differences)}. "
        "Choose another path, or replace the store with overwrite."
    )


def _fitting(store: Path, stored: manifest.Manifest, asked: Ledger, grid: Grid) -> Ledger:
    if "blocks" not in stored:
        raise _misfit(store, [f"function is {stored['function']}, not {asked.kind.function}"])
    old = manifest.read_ledger(store, stored)
    if old.kind is asked.kind:
        # A rule is compared at the stored thresholds too, or another could slip in.
        thresholds = {*old.axes.values["N_r"], *asked.axes.values["N_r"]}
        asked.rules = rules_as_data(grid.own_machines(sorted(thresholds)))
    if differences := fit.differences(old, asked):
        raise _misfit(store, differences)
    return old


def require_fit(store: Path, asked: Ledger, grid: Grid) -> None:
    """Refuse what ``continuing`` would refuse of an existing store, without writing."""
    if _is_taken(store):
        stored = manifest.read(store)
        try:
            _fitting(store, stored, asked, grid)
        except StoreError:
            # Otherwise a running writer has just replaced the blocks, which is no damage.
            if manifest.read(store) == stored:
                raise


@contextlib.contextmanager
def continuing(
    store: Path, asked: Ledger, grid: Grid, overwrite: bool
) -> Iterator[tuple[Ledger, Callable[[], None]]]:
    """The ledger to work on, with all that the store has, and a function that checkpoints it."""
    with _claimed(store) as exists:
        ledger, stored, sound = asked, None, False
        if exists and not overwrite:
            stored = manifest.read(store)
            old = _fitting(store, stored, asked, grid)
            if broken := manifest.damaged_arrays(store, stored):
                warn(str(manifest.damaged(store, broken, "They are rebuilt from its ledger.")))
            ledger = fit.joined(old, asked)
            sound = ledger is old and stored["arrays"] is not None and not broken
        checkpoints = Checkpoints(store, ledger, stored, sound)

        def save() -> None:
            with _explained(store, " It keeps its last checkpoint; the same call resumes it."):
                checkpoints.save()

        if not sound:
            save()
        yield ledger, save


@contextlib.contextmanager
def creating(store: Path, overwrite: bool) -> Iterator[Callable[[Ledger | xr.Dataset], None]]:
    """A function that writes a finished result. The path is checked now, before the work."""
    with _claimed(store) as exists:
        if exists and not overwrite:
            raise StoreError(
                f"store {store} exists. Choose another path, or replace it with overwrite."
            )

        def write(result: Ledger | xr.Dataset) -> None:
            with _explained(store):
                if isinstance(result, Ledger):
                    Checkpoints(store, result, None, sound=False).save()
                else:
                    write_dataset(store, result)

        yield write


def read(store: Path) -> Ledger | xr.Dataset:
    """The latest checkpoint, verified. A running writer can make an attempt fail, so try again."""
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
            if broken := manifest.damaged_arrays(folder, description):
                advice = "Running the call that made it rebuilds them."
                raise manifest.damaged(store, broken, advice if "blocks" in description else "")
            if "blocks" in description:
                return manifest.read_ledger(folder, description)
            return xr.open_zarr(folder, chunks=None).load()
        except StoreError as refusal:
            error = refusal
        except OSError as failure:
            error = StoreError(f"store {store} cannot be read: {failure.strerror}")
        time.sleep(0.02)
    raise error or StoreError(f"store {store} cannot be read")


def read_dataset(store: Path) -> xr.Dataset:
    content = read(store)
    if isinstance(content, Ledger):
        return content.dataset().assign_attrs(manifest.written_by(store))
    return content
