"""The colours, limits and lettering that the page's figures share."""

import string
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsr_dask._figures.parts import style
from dsr_dask._figures.parts.panels import share_legend

# Each N_r keeps its colour on the whole page. The first six are Okabe and Ito's.
COLOURS = dict(
    enumerate(("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#5B2C83"), 1)
)
# For lines that stand for no N_r.
GREYS = "0.65", "0.4", "0"
RING: dict[str, Any] = dict(marker="o", markersize=10, markerfacecolor="none", linestyle="none")


def span(ax: Axes, low: Any, high: Any) -> None:
    """Set the vertical limits, and the scale that suits them."""
    style.fit_scale(ax, "y", [low, high])
    ax.set_ylim(low, high)


def drop_notes(ax: Axes) -> None:
    """Remove the legend's counts of cells outside the frame, whose limits the page changes."""
    for line in list(ax.lines):
        if line.get_gid() == style.KEY and style.is_note(line):
            line.remove()


def add_keys(ax: Axes, *keys: Any) -> None:
    """Add keys to a panel's legend."""
    for key in keys:
        ax.add_line(key)
    style.legend_beside(ax)


def lettered(figure: Figure, axes: np.ndarray, one_legend: bool = True) -> Figure:
    """Start the panels' titles with (a), (b) and so on, and by default merge their legends."""
    for letter, ax in zip(string.ascii_lowercase, axes.flat, strict=False):
        # set_title would drop the padding that clears the status marks.
        titles = (child for child in ax.get_children() if child.get_gid() == style.TITLE)
        title = next(titles, ax.title)
        title.set(text=f"({letter})  {title.get_text()}", fontsize="medium")
    if one_legend:
        share_legend(figure, axes)
    return figure
