"""Sort a plot's further keywords: some select cells, and the rest are Matplotlib's."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D

from dsr_dask._api.recorded import always_shown, as_result
from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS
from dsr_dask._results.recorded_model import parameters_of
from dsr_dask._results.tables.combined_errors import without_combined_errors
from dsr_dask._results.tables.selection import select


def _properties(artist: type) -> set[str]:
    return {name[4:] for name in dir(artist) if name.startswith("set_")} - {"figure"}


# In the order in which they are set: a scale resets the ticks, and ticks widen the limits.
_FRAME = (
    *("xscale", "yscale", "xticks", "yticks", "xlim", "ylim"),
    *("xlabel", "ylabel", "title", "aspect"),
)
BARS = {"capsize", "capthick", "ecolor", "elinewidth", "errorevery", "barsabove"}
_LINES = _properties(Line2D) - {"data", "xdata", "ydata"} | BARS | {"cmap"}
_MAPS = _properties(QuadMesh) - {"array", "color"} | {"vmin", "vmax"}
MATPLOTLIBS = {*_FRAME, *_LINES, *_MAPS, "figsize"}
_OWN = "quantity", "x", "hue", "col", "ax", "legend", "exact"


@dataclass(frozen=True)
class Look:
    """The user's keywords for Matplotlib: ``frame`` for the Axes, and ``drawn`` for the artists."""

    frame: dict[str, Any] = field(default_factory=dict)
    drawn: dict[str, Any] = field(default_factory=dict)
    figsize: Any = None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Look":
        """Split keywords into those of the Axes, of the artists and of the figure."""
        drawn = dict(keywords)
        frame = {name: drawn.pop(name) for name in _FRAME if name in drawn}
        return cls(frame, drawn, drawn.pop("figsize", None))

    def of_lines(self) -> dict[str, Any]:
        """Return the properties for lines and points, and refuse any others."""
        return self._only(_LINES, Line2D, "lines and points")

    def of_map(self) -> dict[str, Any]:
        """Return the properties for a colour map, and refuse any others."""
        return self._only(_MAPS, QuadMesh, "a map, whose colours come from cmap")

    def _only(self, known: set[str], artist: type, what: str) -> dict[str, Any]:
        if unknown := sorted(self.drawn.keys() - known):
            raise TypeError(f"{unknown[0]} has no meaning for {what}")
        return {k: v for k, v in normalize_kwargs(self.drawn, artist).items() if v is not None}


def refuse_unknown(names: Collection[str], coordinates: Collection[str]) -> None:
    """Refuse a keyword that is neither a coordinate nor Matplotlib's, and suggest one."""
    for name in names:
        if name in coordinates or name in MATPLOTLIBS:
            continue
        listed = ", ".join(coordinates)
        if name in PARAMETERS or name in PROCESS_PARAMETERS:
            raise TypeError(f"{name} is not one of this Dataset's coordinates: {listed}")
        known = {word.lower(): word for word in [*sorted(MATPLOTLIBS), *_OWN, *coordinates]}
        close = [known[word] for word in difflib.get_close_matches(name.lower(), known, 1)]
        if close == [name]:
            raise TypeError(f"{name} has no meaning in this plot")
        guess = f". Did you mean {close[0]}?" if close else ""
        raise TypeError(f"{name} is neither a keyword of Matplotlib's nor one of {listed}{guess}")


def select_cells(
    ds: Any, variables: tuple[str, ...], keywords: dict[str, Any], axes: tuple[str, ...] = ()
) -> tuple[xr.Dataset, Look]:
    """Return the selected cells, sorted and in memory, and the keywords for Matplotlib.

    The result must have all ``variables``, of which the first is to be drawn, and those
    ``axes`` that its process always has.
    """
    ds = as_result("ds", ds, *variables, lazy=True)
    as_result("ds", ds, *(name for name in axes if name in always_shown(ds)), lazy=True)
    refuse_unknown(keywords, [str(name) for name in ds.coords])
    look = Look.of({name: value for name, value in keywords.items() if name not in ds.coords})
    ds = select(ds, {name: value for name, value in keywords.items() if name in ds.coords})
    if empty := [dim for dim, size in ds.sizes.items() if size == 0]:
        raise ValueError(f"the selection leaves no value of {empty[0]}")
    if variables and ds[variables[0]].dtype.kind not in "fiub":
        raise ValueError(f"quantity must be a number to plot, and {variables[0]!r} is not")
    ds = without_combined_errors(ds.compute())
    ds = ds.sortby([dim for dim in parameters_of(ds) if dim in ds.indexes])
    if "status" in ds:  # Cells that the user has masked need no mark.
        ds = ds.assign(status=ds["status"].fillna("ok").astype(str))
    return ds, look
