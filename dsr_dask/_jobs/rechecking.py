"""Check the stored cells that a release before store format 4 may have got wrong.

Such a release ignored a user's cost beyond a truncated region, and the search after a rare reset.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsr_dask._execution.job import Job
from dsr_dask._jobs.blocks import write
from dsr_dask._jobs.planning import plan_job
from dsr_dask._jobs.solving import solve_job
from dsr_dask._model.costs import OWN
from dsr_dask._model.grid import Grid
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SOLVE, SWEEP

_SAME = 1e-8


def recheck(ledger: Ledger, grid: Grid, wanted: np.ndarray, run: Callable[[Job], None]) -> bool:
    """Solve or judge such cells anew, and return whether any exact value had to be corrected.

    A sweep keeps its trajectories, and only its marks can change. Values that were right keep
    their bits, so a store that was right needs no write.
    """
    if ledger.kind not in (SOLVE, SWEEP):
        return False
    cells = ledger.cells
    is_finished = ~np.isin(cells["status"], (Status.PENDING, Status.FAILED))
    old = wanted & ~cells["checked"] & (cells["planned"] if ledger.kind is SWEEP else is_finished)
    is_suspect = grid.costs.form == OWN or ledger.axes.has_openings
    if not (is_suspect and old.any()):
        cells["checked"] |= wanted
        return False
    fresh = replace(ledger)
    run((solve_job if ledger.kind is SOLVE else plan_job)(fresh, grid, old))
    new, failed = fresh.cells, fresh.cells["status"] == Status.FAILED.value
    cells["checked"] |= wanted & ~failed
    if ledger.kind is SWEEP:
        for name in ("shape", "moments"):
            cells[name][new["planned"]] = new[name][new["planned"]]
        return False
    same_mean, same_std = (
        np.isclose(new[name], cells[name], rtol=_SAME, atol=0, equal_nan=True).all(-1)
        for name in ("mean", "std")
    )
    wrong = old & ~failed & ~(same_mean & same_std)
    corrected = {name: new[name][wrong] for name in ("status", "mean", "std", "found")}
    write(ledger, np.flatnonzero(wrong), **corrected)
    return bool(wrong.any())
