"""Split a Dataset into lines, each with a look that says which it is."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.axis_choice import dim_of, is_text, usual_name
from dsr_dask._figures.parts.drawn_so_far import MOST_MARK_ROWS, Panel, PlotCall
from dsr_dask._figures.parts.keywords import BARS
from dsr_dask._results.recorded_model import parameters_of

_MOST_LINES, _MOST_KEYS = 200, 10


class PlotLine(NamedTuple):
    """One line of a plot: the coordinates that select its data, and how it looks."""

    where: dict[str, Any]
    colour: Any
    marker: Any
    dashes: Any
    # The user's own properties, which outrank all others.
    given: dict[str, Any]

    def curve(self, marked: bool = False, **look: Any) -> dict[str, Any]:
        """Return the keywords for ``Axes.plot``."""
        own = {"color": self.colour, "linestyle": self.dashes, "markersize": style.point_size(0.9)}
        own["marker"] = self.marker if marked else "none"
        return own | look | {k: v for k, v in self.given.items() if k not in BARS}

    def points(self, **look: Any) -> dict[str, Any]:
        """Return the keywords for ``Axes.errorbar``."""
        own = {"color": self.colour, "marker": self.marker, "markersize": style.point_size()}
        own |= {"linestyle": "none", "elinewidth": 0.55 * rcParams["lines.linewidth"]}
        return own | look | self.given


def _colour_order(ds: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(("N_r", "beta", "x_T", *parameters_of(ds))))


def single_values(ds: xr.Dataset, quantity: str, *across: str) -> dict[str, Any]:
    """Return the parameters of a quantity that have one value, other than ``across``."""
    array = ds[quantity]
    dims = [dim for dim in _colour_order(ds) if dim in array.coords and dim not in across]
    return {dim: array[dim].item() for dim in dims if array[dim].size == 1}


def call_for(ds: xr.Dataset, quantity: str, *across: str) -> PlotCall:
    """Return a new record of a call that draws this quantity along ``across``."""
    fixed = _as_named(ds, single_values(ds, quantity, *across))
    traits = {name: f"{name} = {ds.attrs[name]}" for name in ("seed", "n") if name in ds.attrs}
    traits["engine"] = "exact" if ds.attrs.get("engine") == "exact" else "simulated"
    recorded, varied = labels.recorded(ds), {*map(str, ds.dims), *across}
    process = {"process": recorded["process"]} if "process" in recorded else {}
    return PlotCall(process | fixed | recorded, varied, traits, rows=parameters_of(ds))


def _as_named(ds: xr.Dataset, point: dict[str, Any], hue: str | None = None) -> dict[str, Any]:
    """Return a point's coordinates with the rate in place of p_r, where that is shown."""
    names = {dim: hue if hue and dim == dim_of(ds, hue) else usual_name(ds, dim) for dim in point}
    return {
        name: point[dim] if name == dim else _at(ds[name], point).item()
        for dim, name in names.items()
    }


class Series:
    """The lines of one call in one panel. Iterating gives each `PlotLine`.

    Colour follows ``hue``: by default N_r, or else the first dimension that varies. Marker and
    dashes follow the other dimensions, and tell calls apart that share their colours.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        quantity: str,
        panel: Panel,
        *across: str,
        hue: str | None = None,
        paired: bool = False,
    ) -> None:
        """Assign the looks. With ``paired``, exact and simulated calls for the same cells match."""
        self._ds, self._panel, self._hue, array = ds, panel, hue, ds[quantity]
        self._given = panel.look.of_lines()
        self._fixed = single_values(ds, quantity, *across)
        self._call = call_for(ds, quantity, *across)
        colour, cmap, label = (self._given.pop(name, None) for name in ("color", "cmap", "label"))
        self._call.label = None if label is None else str(label)
        dims = dict.fromkeys([*([dim_of(ds, hue)] if hue else []), *_colour_order(ds), *array.dims])
        varying = [str(dim) for dim in dims if dim not in across and array.sizes.get(dim, 1) > 1]
        if (count := math.prod(array.sizes[dim] for dim in varying)) > _MOST_LINES:
            raise ValueError(f"ds has {count:,} lines: select fewer of {', '.join(varying)}")
        hues = 0 if is_color_like(colour) else 1
        self._by_colour = self._points(varying[:hues])
        self._by_marker = self._points(varying[hues:])
        self.counterpart = self._counterpart((colour, cmap)) if paired and label is None else None
        self._marked: dict[str, None] = {}
        if self.counterpart:
            self._call.colours, self._call.offset = (
                self.counterpart.colours,
                self.counterpart.offset,
            )
            return
        self._call.colours = self._colours(colour, cmap)
        if len(self._by_colour) > 1:
            self._call.offset = panel.patterns
            panel.patterns += len(self._by_marker)

    def _points(self, dims: list[str]) -> list[dict[str, Any]]:
        values = (self._ds[dim].values.tolist() for dim in dims)
        return [dict(zip(dims, point, strict=True)) for point in itertools.product(*values)]

    def _counterpart(self, colouring: Any) -> PlotCall | None:
        """Return the earlier call that drew the same cells from the other engine, if any."""
        own = self._call
        own.lines = self._by_colour, self._by_marker, repr(colouring)
        for call in self._panel.calls:
            same = (call.settings, call.lines) == (own.settings, own.lines)
            if same and call.traits["engine"] not in (own.traits["engine"], "both"):
                call.traits["engine"] = "both"
                return call
        return None

    def _colours(self, colour: Any, cmap: Any) -> list[dict[str, Any]]:
        """Return each hue's colour, and whatever else Matplotlib's cycle gives with it."""
        ax, count = self._panel.ax, len(self._by_colour)
        hues = [next(iter(point.items()), None) for point in self._by_colour]
        if is_color_like(colour):
            return [{"color": colour}]
        if isinstance(colour, Mapping):
            values = [hue[1] for hue in hues if hue] or list(self._fixed.values())[:1]
            if absent := [value for value in values if value not in colour]:
                raise ValueError(f"color has no entry for {absent[0]!r}")
            colour = [colour[value] for value in values]
        if colour is not None:
            is_list = np.iterable(colour) and not isinstance(colour, str)
            if not (is_list and all(map(is_color_like, colour))):
                raise ValueError(f"color must be a colour, or a list or dict of them: {colour!r}")
            if len(colour) < count:
                raise ValueError(f"color needs {count} colours, and has {len(colour)}")
            return [{"color": one} for one in colour[:count]]
        if cmap is not None:
            return [{"color": one} for one in style.ordered_colours(count, cmap)]
        if hues[0] is None:
            return [style.next_in_cycle(ax)]
        known, ordered = self._panel.colours, not is_text(self._ds[hues[0][0]].values)
        outruns_cycle = count > len(rcParams["axes.prop_cycle"])
        if outruns_cycle or (ordered and not known and style.has_default_cycle(ax)):
            shades = [{"color": one} for one in style.ordered_colours(count)]
        else:
            shades = [known.get(hue) or style.next_in_cycle(ax) for hue in hues]
        return [known.setdefault(hue, shade) for hue, shade in zip(hues, shades, strict=True)]

    def _line(self, hue: int, pattern: int) -> PlotLine:
        cycled, k = dict(self._call.colours[hue]), self._call.offset + pattern
        marker, dashes = style.MARKERS[k % len(style.MARKERS)], style.DASHES[k % len(style.DASHES)]
        if k == 0:
            marker = cycled.get("marker", style.preferred("lines.marker", marker))
            dashes = cycled.get("linestyle", rcParams["lines.linestyle"])
        given = {k: v for k, v in cycled.items() if k not in ("color", "marker", "linestyle")}
        given |= self._given
        where = self._fixed | self._by_colour[hue] | self._by_marker[pattern]
        marker, dashes = given.pop("marker", marker), given.pop("linestyle", dashes)
        return PlotLine(where, cycled["color"], marker, dashes, given)

    def __iter__(self) -> Iterator[PlotLine]:
        for hue in range(len(self._by_colour)):
            yield from (self._line(hue, pattern) for pattern in range(len(self._by_marker)))

    @property
    def needs_markers(self) -> bool:
        """Whether the user asked for markers, or dashes cannot tell the lines apart."""
        repeat = self._call.offset + len(self._by_marker) > len(style.DASHES)
        return repeat or "marker" in self._given or "marker" in self._call.colours[0]

    @property
    def needs_lines(self) -> bool:
        """Whether the user asked for lines through simulated points."""
        return "linestyle" in self._given

    def mark_missing(self, line: PlotLine, x: np.ndarray, why: xr.DataArray) -> None:
        """Mark a line's cells that have no value, in a row above the frame."""
        status, ax = at(why, line), self._panel.ax
        x, status = x[status != "ok"], status[status != "ok"]
        if not status.size:
            return
        lift = 5 + 5 * (self._panel.mark_rows % MOST_MARK_ROWS)
        figure = ax.get_figure(root=True)
        above = offset_copy(ax.get_xaxis_transform(), figure, y=lift, units="points")
        for name in np.unique(status).tolist():
            places = x[status == name]
            look = {"color": line.colour, "linestyle": "none", **style.status_look(name)}
            look |= {"transform": above, "clip_on": False, "gid": name}
            ax.add_line(Line2D(places, np.ones(len(places)), **look))
            self._marked[name] = None
        self._panel.mark_rows += 1

    def finish(
        self, extra: list[Line2D], legend: bool, markers: bool = True, lines: bool = True
    ) -> None:
        """Record the call and its keys. ``markers`` and ``lines`` say which of them were drawn."""
        call, hues = self._call, len(self._by_colour)

        def sample(pattern: int) -> dict[str, Any]:
            look = self._line(0, pattern).curve(markers, **({} if lines else {"linestyle": "none"}))
            return look | ({"color": style.neutral()} if hues > 1 else {})

        def name(point: dict[str, Any]) -> str:
            return labels.settings(_as_named(self._ds, point, self._hue))

        call.sample, call.traits["quantity"] = sample(0), self._panel.ax.get_ylabel()
        if hues > 1:
            for k in np.unique(np.linspace(0, hues - 1, _MOST_KEYS).round().astype(int)):
                look = {"linestyle": "-", "linewidth": 2.5, **call.colours[k]}
                call.colour_keys.append(style.key(name(self._by_colour[k]), **look))
        if len(self._by_marker) > 1:
            for k, point in enumerate(self._by_marker):
                call.pattern_keys.append(style.key(name(point), **sample(k)))
        (self.counterpart or call).other_keys += [*extra, *map(style.status_key, self._marked)]
        if not self.counterpart:
            self._panel.calls.append(call)
        self._panel.finish(legend)


def _at(array: xr.DataArray, where: dict[str, Any]) -> xr.DataArray:
    return array.sel({dim: value for dim, value in where.items() if dim in array.dims})


def at(array: xr.DataArray, line: PlotLine) -> np.ndarray:
    """Return the values of an array that belong to one line."""
    return _at(array, line.where).values
