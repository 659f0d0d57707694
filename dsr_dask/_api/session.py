"""Run the jobs of one public call: open its store, drive the runner, and warn once at the end."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from dsr_dask._api.warnings.doubtful_means import remedy_for_doubts
from dsr_dask._api.warnings.misread_rules import warn_of_misread_rules
from dsr_dask._api.warnings.statuses import warn_unless_ok
from dsr_dask._execution.job import Job
from dsr_dask._execution.progress import say
from dsr_dask._execution.runner import NO_STORE, Checkpointer, Runner, checked_client
from dsr_dask._jobs.planning import judge_job
from dsr_dask._jobs.rechecking import recheck
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SWEEP, RunKind
from dsr_dask._results.store import access as stores
from dsr_dask._text import visible

G = TypeVar("G", bound=Grid)
MakeJob = Callable[[Ledger, G, np.ndarray], Job]
Stage = tuple[str, MakeJob[G]]


@dataclass
class Session:
    """The arguments that every public call has, and the failures that this one has met."""

    store: Any
    overwrite: bool
    client: Any
    progress: bool
    # For statuses that have another remedy in this call.
    advice: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.store = None if self.store is None else stores.as_path(self.store)
        self.overwrite = checks.flag("overwrite", self.overwrite)
        self.progress = checks.flag("progress", self.progress)
        checked_client(self.client)

    def resumable(
        self,
        kind: RunKind,
        grid: G,
        arguments: dict[str, Any],
        *stages: Stage[G],
        is_finished: Callable[[Ledger, G, np.ndarray], bool] | None = None,
    ) -> xr.Dataset:
        """Run the stages on the cells of ``grid``, on top of whatever the store has.

        A store that can only be read refuses all work, unless ``is_finished`` says that it has
        every result already. The stages then only check those, and correct them in memory.
        """
        warn_of_misread_rules(grid, any_p_r=kind.function == "optimize")
        ledger, checkpointer = new_ledger(kind, grid, arguments), NO_STORE
        refusal, blank, name = None, ledger, visible(str(self.store))
        with contextlib.ExitStack() as stack:
            if self.store:
                opened = stores.continuing(self.store, ledger, grid, self.overwrite)
                ledger, save, refusal = stack.enter_context(opened)
                again = "again, without overwrite," if self.overwrite else "again"
                advice = f"Finished work is saved in {name}. Run the same call {again} to resume."
                checkpointer = NO_STORE if refusal else Checkpointer(save, advice)
            whole, wanted = grid.on(ledger.axes), np.zeros(ledger.axes.shape, bool)
            wanted.flat[grid.axes.index_in(ledger.axes)] = True
            runner = Runner(self.client, self.progress, checkpointer)
            worked = recheck(ledger, whole, wanted, partial(self.run, label="plan"))
            only_checks = refusal and is_finished and is_finished(ledger, whole, wanted)
            for label, make_job in stages:
                job = make_job(ledger, whole, wanted)
                if refusal and job.total > 0 and not only_checks:
                    raise refusal
                if self.progress and job.total > 0 and ledger is not blank and not only_checks:
                    job.earlier = _earlier_work(job, make_job, blank, grid, wanted)
                    # A new cell is planned before it is known how much of the work it is.
                    if job.earlier and label == stages[-1][0]:
                        percent = min(round(100 * job.fraction_done()), 99)
                        say(f"Resuming {name}: {percent}% of the work is done already.")
                runner.run(job, label)
                self.failures += job.failures
                worked |= job.total > 0
            # A call that only looks leaves the statuses and arguments of the one that worked.
            if worked:
                checkpointer.save()
        remedy = None
        if kind is SWEEP:  # Cells from a store of format 1 lack this, and it is not worth a write.
            if (unjudged := wanted & ledger.cells["planned"] & ~ledger.cells["judged"]).any():
                self.run(judge_job(ledger, whole, unjudged), "plan")
            remedy = partial(remedy_for_doubts, ledger.cells_of(grid.axes), ledger.betas, arguments)
        ds = ledger.dataset(grid.axes)
        warn_unless_ok(ds, self.failures, remedy, grid, **self.advice)
        return ds

    def in_one_go(self) -> contextlib.AbstractContextManager[Callable[[xr.Dataset], None]]:
        """Claim the store before the work, and give a function that writes the whole result."""
        if self.store is None:
            return contextlib.nullcontext(lambda _: None)
        return stores.creating(self.store, self.overwrite)

    def run(self, job: Job, label: str) -> None:
        """Run a job whose work is not saved to the store."""
        unsaved = NO_STORE._replace(advice="Nothing was saved.")
        Runner(self.client, self.progress, unsaved).run(job, label)


def _earlier_work(
    job: Job, make_job: MakeJob[G], blank: Ledger, grid: G, wanted: np.ndarray
) -> float:
    """Return the modelled seconds of the wanted work that the store has already.

    If the job cannot tell, that is how much longer the same job would take on a ``blank`` ledger.
    """
    stored = job.stored_seconds(np.flatnonzero(wanted).tolist())
    if stored is None:
        stored = make_job(blank, grid, np.ones(grid.axes.shape, bool)).total - job.total
    return max(stored, 0)


def new_ledger(kind: RunKind, grid: Grid, arguments: dict[str, Any]) -> Ledger:
    """Return a ledger for this call in which nothing has been computed yet."""
    return Ledger(kind, grid.axes, arguments | grid.as_arguments(), grid.rules())
