"""The function `first_passage`, which gives one cell's exact distribution of the time."""

import math
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from dsr_dask._api.session import Session
from dsr_dask._api.signature import takes
from dsr_dask._api.types import Client, StorePath
from dsr_dask._errors import warn
from dsr_dask._exact.distributions.first_passage import first_passage_distribution
from dsr_dask._exact.distributions.quantiles import (
    TooLong,
    can_go_further,
    distribution_until,
    quantiles_of,
)
from dsr_dask._exact.registry import require_solvable
from dsr_dask._execution.job import Piece
from dsr_dask._execution.simple_job import SimpleJob, fail_now
from dsr_dask._jobs.blocks import task_name
from dsr_dask._limits import MAX_ARRAY_VALUES
from dsr_dask._model import checks
from dsr_dask._model.parameters import PassageModel
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._results import dataset

_USUAL_QUANTILES, _MOST_QUANTILES = (0.5, 0.9, 0.99), 1000


@takes(
    PassageModel,
    "which gives the distribution of the time alone",
    for_a_process="sample gives the times of any process",
)
def first_passage(
    *,
    t_max: int | None = None,
    quantiles: float | Iterable[float] | None = None,
    seed: int = 0,
    store: StorePath | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    progress: bool = True,
    **model: Unpack[PassageModel],
) -> xr.Dataset:
    """Compute the exact ``pmf``, P(T = t), and ``survival``, P(T > t), for t = 0 to ``t_max``.

    The model's keywords are those of `sweep`, each with one value, and the resets' times are whole.
    ``beta`` and ``seed`` have no effect; they are accepted so that one set of keywords serves all.

    Parameters
    ----------
    t_max
        The last time. By default, the first at which all but 1e-6 of the searches have ended. If
        that is past 65,536 or the mean is infinite, it may end once it has every quantile.
        If the mean is not infinite and the quantiles are out of reach, the call is refused.
    quantiles
        Probabilities between 0 and 1. For each, ``fpt_quantile`` is the first time by which that
        fraction of the searches has ended, or NaN if past ``t_max``. By default 0.5, 0.9 and 0.99;
        or none, if ``t_max`` is given.

    Examples
    --------
    >>> first_passage(p_r=0.5, N_r=3, x_T=3, t_max=5).pmf.values.tolist()
    [0.0, 0.0, 0.0, 0.0625, 0.0, 0.0546875]
    >>> first_passage(p_r=0.1, N_r=3, x_T=5, quantiles=[0.5, 0.99]).fpt_quantile.values.tolist()
    [57.0, 442.0]
    """
    if t_max is not None:
        t_max = checks.whole("t_max", t_max, 0, MAX_ARRAY_VALUES // 4)
    levels = _checked_levels(_USUAL_QUANTILES if quantiles is None and t_max is None else quantiles)
    checks.seed(seed)
    session = Session(store, overwrite, client, progress)
    grid = WalkerGrid.checked(model).as_one_cell()
    require_solvable(grid)
    _require_whole_times(walker := grid.process(0))
    with session.in_one_go() as write:
        pmf, survival = _solved(session, walker, t_max, levels.max(initial=0))
        arguments = dataset.scalars(grid.axes) | {"t_max": len(pmf) - 1} | grid.description()
        attrs = dataset.attributes("first_passage", "exact", arguments, grid.rules())
        shape = (*grid.axes.shape, -1)
        columns = {"pmf": pmf.reshape(shape), "survival": survival.reshape(shape)}
        ds = dataset.build(grid.axes, columns, {"t": np.arange(len(pmf))}, attrs, ("t",))
        times = quantiles_of(pmf, survival, levels)
        if levels.size:
            ds.coords["quantile"] = dataset.labelled("quantile", ("quantile",), levels)
            ds["fpt_quantile"] = dataset.labelled("fpt_quantile", ("quantile",), times)
        write(ds)
    if (late := levels[np.isnan(times)]).size:
        advice = "Give a larger t_max, if that many ever end"
        if not can_go_further(walker, len(pmf) - 1):
            advice = "The solver cannot go much further: use sample, if the mean time is finite"
        warn(
            f"Only {pmf.sum():.4g} of the searches end by t={len(pmf) - 1:,}, so fpt_quantile is "
            f"NaN at {', '.join(map(str, late))}. {advice}."
        )
    return ds


def _checked_levels(quantiles: Any) -> np.ndarray:
    if quantiles is None:
        return np.empty(0)
    listed = checks.listed("quantiles", quantiles, _MOST_QUANTILES)
    levels = checks.distinct([checks.real("quantiles", level) for level in listed])
    if (outside := levels[(levels <= 0) | (levels >= 1)]).size:
        raise ValueError(
            f"quantiles must be above 0 and below 1, as 0.99 is for 99%, not {outside[0]:g}"
        )
    return levels


def _require_whole_times(walker: Walker) -> None:
    """Refuse a walker whose first-passage time need not be a whole number."""
    if walker.in_continuous_time:
        raise ValueError(
            "first_passage needs whole times, which clock='continuous' lacks: use sample"
        )
    for name in ("reset_time", "return_time"):
        if getattr(walker, name) % 1:
            raise ValueError(
                f"{name} must be a whole number in first_passage, whose times are whole, not "
                f"{getattr(walker, name)}. sample gives the distribution for any {name}."
            )
    if walker.return_time and walker.d > 1:
        raise ValueError(
            f"return_time gives no whole times with d={walker.d}, as first_passage needs: "
            "use sample"
        )


def _solved(session: Session, walker: Walker, t_max: int | None, level: float) -> Any:
    """Return the pmf and the survival up to ``t_max``, or else up to the quantile at ``level``."""
    results: list[Any] = []
    function: Any = distribution_until if t_max is None else first_passage_distribution
    args = walker, level if t_max is None else t_max
    piece = Piece(task_name("solve", walker), function, args, 1, results.append, fail_now)
    session.run(SimpleJob([piece]), "first passage")
    if isinstance(found := results[0], TooLong):
        mean = "could not be solved" if math.isnan(found.mean) else f"is {found.mean:.3g}"
        table = f" (the rule's table ends: {walker.rule.gap})" if walker.rule.gap else ""
        raise ValueError(
            f"the mean time at {walker} {mean}, and the quantiles are out of the solver's reach"
            f"{table}. Use sample to simulate the distribution. Give t_max for its exact "
            "beginning alone."
        )
    if not found:
        cause = "a t_max long enough" if t_max is None else f"t_max={t_max:,}"
        raise ValueError(
            f"{cause} lets walkers get beyond what the solver can hold at {walker}"
            f"{walker.rule.gap and ': '}{walker.rule.gap}. Lower t_max, or use sample."
        )
    return found
