"""Solve for the exact values to draw under simulated points, within a limit on the time."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dsr_dask._api.recorded import exact_twin, recorded_grid, require_grid
from dsr_dask._exact.registry import solve_block
from dsr_dask._halt import Halted, halt_if_asked, should_halt
from dsr_dask._jobs.blocks import blocks, mark_failed, write
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.recorded_model import is_of_walker, tuned_axis
from dsr_dask._results.records import SOLVE

# The attribute of a curve that is missing in places, and not just coarse.
CUT_SHORT = "cut_short"
# Off the infinite line, a cell takes from a millisecond to many seconds, and no model says which.
SECONDS = 2.5
_OUTLINE_POINTS = 8


def exact_curves(ds: xr.Dataset, across: str) -> xr.Dataset | None:
    """Return the exact values or None. If ``across`` is the tuned axis, they are finer along it."""
    try:
        require_grid("simulated", ds)
        if all(isinstance(walker, LineWalker) for walker in recorded_grid(ds).representatives()):
            return exact_twin(ds, _fine_axis(ds, across, 60))
        return _in_limited_time(ds, across)
    except ValueError:
        return None


def _fine_axis(ds: xr.Dataset, across: str, count: int) -> np.ndarray:
    own = np.ravel(ds[name := tuned_axis(ds)])
    # Costs jump where resets stop, so no line should lead there.
    positive = own[(own > 0) & (own < np.inf)]
    if across != name or positive.size < 2:
        return own
    fine = [space(positive.min(), positive.max(), count) for space in (np.geomspace, np.linspace)]
    return np.unique(np.concatenate([positive if len(own) < 200 else [], *fine]))


def _coarse_to_fine(count: int, outline: np.ndarray) -> Iterator[int]:
    """Yield the outline's indices from the top, as a small p_r is slow, then bisect the gaps."""
    gaps = np.abs(np.arange(count)[:, None] - outline).min(1)
    yield from outline[::-1]
    while gaps.any():
        yield (k := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(np.arange(count) - k))


def _in_limited_time(ds: xr.Dataset, across: str) -> xr.Dataset:
    """Solve at as many tuned values as `SECONDS` allow, and mark an unfinished outline."""
    name, own, tuned = tuned_axis(ds), np.zeros(1), None
    if name in ds.coords:  # A waiting time has no such axis, and stands at the rate 0.
        own, tuned = np.unique(ds[name]), _fine_axis(ds, across, 20 if is_of_walker(ds) else 30)
    if across == name and tuned is not None:
        if own.size > _OUTLINE_POINTS:
            own = own[np.linspace(0, own.size - 1, _OUTLINE_POINTS).round().astype(int)]
        tuned = np.r_[own, tuned]  # Between walls, there is a value without resets.
    grid = recorded_grid(ds, tuned)
    tuned, ledger = grid.axes[name], Ledger(SOLVE, grid.axes, grid.as_arguments(), {})
    outline, done = tuned.searchsorted(own), []
    with _halted_after(SECONDS):
        for k in _coarse_to_fine(len(tuned), outline):
            _solve_at(k, grid, ledger)
            done.append(k)
    exact = ledger.dataset().assign_attrs({CUT_SHORT: len(done) < len(outline)})
    if across == name:
        exact = exact.isel({name: np.union1d(outline, done).astype(int)})
    return exact.squeeze("beta") if "beta" in ds.coords and "beta" not in ds.dims else exact


def _solve_at(k: int, grid: Grid, ledger: Ledger) -> None:
    """Solve every cell that has the k-th tuned value, and write it to the ledger."""
    wanted = grid.axes.where(grid.tuned_axis, grid.axes[grid.tuned_axis][k])
    for targets, tuned, indices, _ in blocks(grid, wanted):
        halt_if_asked()
        try:
            write(ledger, indices, **solve_block(targets, tuned, grid.costs)._asdict())
        except Halted:
            raise
        except Exception as error:  # As in `solve`, one cell's failure spares the others.
            mark_failed(ledger, indices, str(error))


@contextlib.contextmanager
def _halted_after(seconds: float) -> Iterator[None]:
    """Halt the enclosed work after that much of this thread's processor time.

    Time spent compiling does not count, so neither it nor a busy machine changes the picture.
    """
    from numba.core import event

    class Clock(event.Listener):
        """A deadline that moves on by the time for which Numba's re-entrant lock is held."""

        end, depth = time.thread_time() + seconds, 0

        def on_start(self, _: event.Event) -> None:
            if self.depth == 0:
                self.end -= time.thread_time()
            self.depth += 1

        def on_end(self, _: event.Event) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.end += time.thread_time()

    clock = Clock()
    token = should_halt.set(lambda: time.thread_time() >= clock.end)
    try:
        with contextlib.suppress(Halted), event.install_listener("numba:compiler_lock", clock):
            yield
    finally:
        should_halt.reset(token)
