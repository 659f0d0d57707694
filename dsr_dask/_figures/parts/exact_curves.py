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
from dsr_dask._results.records import SOLVE

# The attribute of a curve that is missing in places, and not just coarse.
CUT_SHORT = "cut_short"
# Off the infinite line, a cell takes from a millisecond to many seconds, and no model says which.
SECONDS = 2.5
_OUTLINE_POINTS = 8


def exact_curves(ds: xr.Dataset, across: str) -> xr.Dataset | None:
    """Return the exact values, on a finer axis if ``across`` is p_r, or None if there are none."""
    try:
        require_grid("simulated", ds)
        if all(isinstance(walker, LineWalker) for walker in recorded_grid(ds).representatives()):
            return exact_twin(ds, p_r=_fine_axis(ds, across, 60))
        return _in_limited_time(ds, across)
    except ValueError:
        return None


def _fine_axis(ds: xr.Dataset, across: str, count: int) -> np.ndarray:
    p_r = np.ravel(ds["p_r"])
    positive = p_r[p_r > 0]  # Costs jump at p_r = 0, so no line should lead there.
    if across != "p_r" or positive.size < 2:
        return p_r
    fine = [space(positive.min(), positive.max(), count) for space in (np.geomspace, np.linspace)]
    return np.unique(np.concatenate([positive if len(p_r) < 200 else [], *fine]))


def _coarse_to_fine(count: int, outline: np.ndarray) -> Iterator[int]:
    """Yield the outline's indices from the top, as a small p_r is slow, then bisect the gaps."""
    gaps = np.abs(np.arange(count)[:, None] - outline).min(1)
    yield from outline[::-1]
    while gaps.any():
        yield (k := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(np.arange(count) - k))


def _in_limited_time(ds: xr.Dataset, across: str) -> xr.Dataset:
    """Solve at as many values of p_r as `SECONDS` allow, and mark an unfinished outline."""
    own, p_r = np.unique(ds["p_r"]), _fine_axis(ds, across, 20)
    if across == "p_r":
        if own.size > _OUTLINE_POINTS:
            own = own[np.linspace(0, own.size - 1, _OUTLINE_POINTS).round().astype(int)]
        p_r = np.r_[own, p_r]  # Between walls, p_r = 0 has a value.
    grid = recorded_grid(ds, p_r)
    p_r, ledger = grid.axes["p_r"], Ledger(SOLVE, grid.axes, grid.as_arguments(), {})
    outline, done = p_r.searchsorted(own), []
    with _halted_after(SECONDS):
        for k in _coarse_to_fine(len(p_r), outline):
            _solve_at(k, grid, ledger)
            done.append(k)
    exact = ledger.dataset().assign_attrs({CUT_SHORT: len(done) < len(outline)})
    if across == "p_r":
        exact = exact.isel(p_r=np.union1d(outline, done).astype(int))
    return exact.squeeze("beta") if "beta" in ds.coords and "beta" not in ds.dims else exact


def _solve_at(k: int, grid: Grid, ledger: Ledger) -> None:
    """Solve every cell that has the k-th p_r, and write it to the ledger."""
    wanted = np.zeros(grid.axes.shape, bool)
    np.moveaxis(wanted, grid.axes.position("p_r"), 0)[k] = True
    for targets, p_r, indices, _ in blocks(grid, wanted):
        halt_if_asked()
        try:
            write(ledger, indices, **solve_block(targets, p_r, grid.costs)._asdict())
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
