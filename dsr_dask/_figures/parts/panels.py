"""Make figures, with a panel for each value of ``col``."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr_dask._figures.parts import style
from dsr_dask._figures.parts.axis_choice import dim_of
from dsr_dask._figures.parts.drawn_so_far import Panel
from dsr_dask._figures.parts.keywords import Look

# The Axes, or with ``col`` the Figure. Any spares every other call a check of which it is.
Drawn: TypeAlias = Axes | Any
_MOST_PANELS, _IN_A_ROW = 24, 4


def panels(
    rows: int,
    columns: int,
    height: float = 2.9,
    width: float = 3.4,
    figsize: Any = None,
    **sharing: Any,
) -> tuple[Figure, np.ndarray]:
    """Return a new figure and its 2D array of Axes. The sizes are of one panel, in inches."""
    usual = style.preferred("figure.figsize", (width * columns + 1.5, height * rows + 0.3))
    figure = plt.figure(figsize=figsize or usual, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:  # Each panel names its axes, so each needs their numbers too.
        ax.tick_params(labelbottom=True, labelleft=True)
    return figure, axes


def axes_or_new(ax: Axes | None, look: Look) -> Axes:
    """Return the user's Axes after a check, or else those of a new figure."""
    if ax is None:
        return plt.subplots(figsize=look.figsize, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a Matplotlib Axes or None, not {type(ax).__name__}")
    if look.figsize is not None:
        raise ValueError("figsize is for a new figure, so it cannot be given with ax")
    return ax


def share_legend(figure: Figure, axes: np.ndarray) -> None:
    """Replace the panels' legends by one beside the figure, with every key once."""
    keys: dict[str, Any] = {}
    for number, ax in enumerate(axes.flat, 1):
        if legend := ax.get_legend():
            for key, text in zip(*ax.get_legend_handles_labels(), strict=True):
                counts = axes.size > 1 and style.is_note(key)
                keys.setdefault(f"panel {number}, {text}" if counts else text, key)
            legend.remove()
    keys = dict(sorted(keys.items(), key=lambda item: style.is_note(item[1])))
    if keys:
        figure.legend(list(keys.values()), list(keys), loc="outside right center", **style.legend())


def parts_of(ds: xr.Dataset, col: str | None) -> list[xr.Dataset]:
    """Split a result into one part for each value of ``col``. Without it, there is one part."""
    if not col:
        return [ds]
    dim = dim_of(ds, col)
    if ds[dim].size > _MOST_PANELS:
        raise ValueError(
            f"col={col!r} gives {ds[dim].size:,} panels: select at most {_MOST_PANELS} values"
        )
    return [ds.isel({dim: k}) for k in range(ds.sizes[dim])] if dim in ds.dims else [ds]


def in_panels(
    draw: Callable[[xr.Dataset, Panel], None],
    ds: xr.Dataset,
    col: str | None,
    ax: Axes | None,
    look: Look,
    maps: bool = False,
    one_range: bool = True,
) -> Drawn:
    """Call ``draw`` once and return the Axes, or for each value of ``col`` and return the Figure.

    Panels of lines share their legend, and with ``one_range`` their limits. Maps keep their own.
    """
    (look.of_map if maps else look.of_lines)()  # Refuse before there is a figure.
    if col is None:
        ax = axes_or_new(ax, look)
        draw(ds, Panel.of(ax, look))
        return ax
    if ax is not None:
        raise ValueError("col makes a figure of its own, so it cannot be given with ax")
    parts = parts_of(ds, col)
    rows = math.ceil(len(parts) / _IN_A_ROW)
    size = (3.4, 4.2) if maps else (3.2, 3.4)
    figure, axes = panels(rows, math.ceil(len(parts) / rows), *size, look.figsize)
    look = with_figure_title(figure, look)
    records = [Panel.of(ax, look) for ax in axes.flat[: len(parts)]]
    for part, panel in zip(parts, records, strict=True):
        draw(part, panel)
    for spare in axes.flat[len(parts) :]:
        spare.remove()
    if one_range and not maps:
        Panel.share(records)
    if not maps:
        share_legend(figure, axes)
    return figure


def with_figure_title(figure: Figure, look: Look) -> Look:
    """Put the user's title over the whole figure, and return the look that is left for panels."""
    frame = dict(look.frame)
    if "title" in frame:
        figure.suptitle(frame.pop("title"))
    return replace(look, frame=frame, figsize=None)
