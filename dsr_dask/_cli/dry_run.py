"""Describe a study without running it: its cells, their estimated work, and its job script."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dsr_dask._api.forecast import (
    Forecast,
    forecast_optimize,
    forecast_solve,
    forecast_sweep,
    require_fitting_store,
)
from dsr_dask._cli.reading.study import Study, StudyCall
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.rates import rate_labels
from dsr_dask._model.processes.walker import CONTINUOUS
from dsr_dask._results.tables.digits import labels_of

_FORECASTS: dict[str, Callable[..., Forecast]] = {
    "sweep": forecast_sweep,
    "solve": forecast_solve,
    "optimize": forecast_optimize,
}
_MOST_LISTED = 20


def _axis(name: str, axis: np.ndarray) -> str:
    shown = labels_of(name, axis).tolist()
    if len(shown) <= 8:
        return f"  {name}: {', '.join(shown)}"
    return f"  {name}: {len(shown):,} values from {shown[0]} to {shown[-1]}"


def _axes(grid: Grid) -> Iterator[tuple[str, np.ndarray]]:
    for name, axis in grid.axes.values.items():
        yield name, axis
        if name == "p_r" and grid.axes.has("clock", CONTINUOUS):
            yield "rate", rate_labels(axis)


def _describe(call: StudyCall) -> list[str]:
    """Return the lines for one call: its axes, its settings and the forecast of its work."""
    forecast = _FORECASTS[call.function](call.grid, call.arguments)
    costs = {"beta": list(call.grid.costs.betas), "cost": call.grid.costs.name}
    arguments = (call.arguments | costs).items()
    settings = ", ".join(f"{name} = {value}" for name, value in arguments if value is not None)
    lines = [
        f"{call.function}: {call.grid.axes.size:,} cells into {call.keywords['store']}",
        *(_axis(name, axis) for name, axis in _axes(call.grid)),
        *(f"  {name}: {text}" for name, text in call.grid.description().items()),
        f"  {settings}",
        f"  estimated core-hours, from an empty store: {forecast.core_seconds / 3600:.2g}",
    ]
    if call.function == "sweep":
        lines.append(f"  infinite cells: {forecast.infinite:,}")
    if "max_steps" in call.arguments:
        lines.append(f"  cells over budget: {len(forecast.over_budget):,}")
    for cell, steps in forecast.over_budget[:_MOST_LISTED]:
        lines.append(f"    {cell}" + (f": about {steps:.2g} steps" if math.isfinite(steps) else ""))
    if len(forecast.over_budget) > _MOST_LISTED:
        lines.append(f"    and {len(forecast.over_budget) - _MOST_LISTED:,} more")
    return lines


def check_stores(study: Study) -> None:
    """Refuse a study if one of its stores exists and was made with other settings."""
    for call in study.calls:
        require_fitting_store(call.function, call.grid, call.arguments, call.keywords["store"])


def dry_run(study: Study) -> str:
    """Return the text that ``run --dry-run`` prints."""
    lines = [line for call in study.calls for line in _describe(call)]
    if plan := study.cluster_plan:
        lines.append(f"cluster: {plan.jobs} {plan.scheduler} job(s), each with this script\n")
        lines.append(plan.job_script())
    else:
        lines.append("cluster: none; it runs on this machine")
    return "\n".join(lines).rstrip()
