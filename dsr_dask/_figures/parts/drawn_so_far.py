"""Record what has been drawn on an Axes, so that a further call can fit in and be told apart."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dsr_dask._figures.parts import labels, style
from dsr_dask._figures.parts.keywords import Look
from dsr_dask._model.parameters import PARAMETERS, Parameter

MOST_MARK_ROWS = 6


@dataclass
class PlotCall:
    """What one call of a plot drew in a panel: its settings, its colours and its legend's keys."""

    # The single values. Those of ``varied`` are named by the axes or by the keys.
    settings: dict[str, Any]
    varied: set[str]
    # Names to fall back on where the settings are those of another call, in order.
    traits: dict[str, str]
    label: str | None = None
    # The parameters of its process.
    rows: dict[str, Parameter] = field(default_factory=lambda: PARAMETERS)
    # Which lines it has, their colours, the number of their first pattern, and how the first looks.
    lines: Any = None
    colours: list[dict[str, Any]] = field(default_factory=list)
    offset: int = 0
    sample: dict[str, Any] = field(default_factory=dict)
    colour_keys: list[Line2D] = field(default_factory=list)
    pattern_keys: list[Line2D] = field(default_factory=list)
    other_keys: list[Line2D] = field(default_factory=list)

    def value(self, name: str) -> Any:
        """Return a parameter's single value in this call, its default if left out, or None."""
        if name in self.settings or name in self.varied or name not in self.rows:
            return self.settings.get(name)
        row = self.rows[name]
        has_default = name == "cost" or (row.is_axis and not (row.required or row.is_dimension))
        return row.neutral if has_default else None


class Panel(Artist):
    """The record of all calls on one Axes, which sets their common limits, title and legend.

    It is an invisible artist, so that it is copied and cleared with its Axes.
    """

    def __init__(self) -> None:
        super().__init__()
        self.set(visible=False, in_layout=False)
        self.look = Look()
        self.calls: list[PlotCall] = []
        # The colour of each value of a hue, and how many patterns go with those colours.
        self.colours: dict[Any, dict[str, Any]] = {}
        self.patterns = self.mark_rows = 0
        # The values that stand at 0, 1, 2 and so on, for each parameter that is drawn so.
        self.ranks: dict[str, list[Any]] = {}
        self.frame: dict[str, Any] = {}
        self._keys: list[Line2D] = []
        self._shown: dict[str, list[tuple[np.ndarray, float]]] = {"x": [], "y": []}
        self._limits: dict[str, tuple[float, float]] = {}
        self._title = ""

    @classmethod
    def of(cls, ax: Axes, look: Look) -> "Panel":
        """Return the record of an Axes, new if need be, set to the look of the present call."""
        panel = next((artist for artist in ax.artists if isinstance(artist, cls)), None)
        if panel is None:
            ax.add_artist(panel := cls())
        panel.look = look
        panel.frame |= look.frame
        return panel

    @property
    def ax(self) -> Axes:
        assert isinstance(self.axes, Axes)
        return self.axes

    def fit(self, axis: str, values: Any, top: float = np.inf, margin: float = 1.5) -> float:
        """Scale an axis to these values and to earlier ones, and return where it is cut off."""
        self._shown[axis].append((np.ravel(values).astype(float), top))
        values = np.concatenate([values for values, _ in self._shown[axis]])
        values, top = values[np.isfinite(values)], max(top for _, top in self._shown[axis])
        if f"{axis}scale" not in self.frame:
            style.fit_scale(self.ax, axis, np.minimum(values, top))
        get, limit = (getattr(self.ax, f"{verb}_{axis}lim") for verb in ("get", "set"))
        if getattr(self.ax, f"get_autoscale{axis}_on")() or get() == self._limits.get(axis):
            if (values > top).any() and top > 0:
                self._limits[axis] = limit(values.min() / margin, top)
            else:
                self.ax.autoscale(axis=axis)  # type: ignore[arg-type]
        return top

    @staticmethod
    def share(records: list["Panel"]) -> None:
        """Give panels one scale and one range, unless that would flatten some of them."""
        for axis in ("x", "y"):
            axes = [getattr(panel.ax, f"{axis}axis") for panel in records]
            ends = np.array([one.get_view_interval() for one in axes])
            if len({one.get_scale() for one in axes}) > 1 or axes[0].get_scale() == "symlog":
                continue
            span = np.log(ends) if axes[0].get_scale() == "log" else ends
            if 0 < np.ptp(span) < 4 * np.diff(span).min():
                for panel in records:
                    style.fit_ticks(getattr(panel.ax, f"{axis}axis"), ends.min(), ends.max())
                    panel.ax.set(**{f"{axis}lim": (ends.min(), ends.max())})
                    panel.ax.set(**panel.frame)

    def finish(self, legend: bool, title: str | None = None, pad: float = 0) -> None:
        """Put the settings that all calls share in the title, and the others in the legend."""
        names = dict.fromkeys(name for call in self.calls for name in call.settings)
        differing = [name for name in names if len({call.value(name) for call in self.calls}) > 1]
        if title is None:
            shared = {k: self.calls[0].value(k) for k in names if k not in [*differing, "beta"]}
            title = labels.title(shared, self.calls[0].rows)
        # A title that the user has set on the Axes stays.
        is_ours = self.ax.get_title(rcParams["axes.titlelocation"]) in ("", self._title)
        if is_ours or "title" in self.look.frame:
            self._title = self.frame.get("title", title)
            style.set_title(self.ax, self._title, pad + 5 * min(self.mark_rows, MOST_MARK_ROWS))
        if len(quantities := dict.fromkeys(c.traits.get("quantity", "") for c in self.calls)) > 1:
            self.ax.set_ylabel(", ".join(filter(None, quantities)))
        self.ax.set(**{name: value for name, value in self.frame.items() if name != "title"})
        self._replace_keys(self._names(differing))
        if legend:
            style.legend_beside(self.ax)

    def _names(self, differing: list[str]) -> list[str]:
        """Name each call by its differing settings, and by further traits until all differ."""
        calls = self.calls
        parts = [
            [labels.setting(k, call.value(k)) for k in differing if call.value(k) is not None]
            for call in calls
        ]

        def alike() -> bool:
            names = {(call.label, *part) for call, part in zip(calls, parts, strict=True)}
            return len(names) < len(calls)

        for trait in ("quantity", "engine", "seed", "n"):
            texts = [call.traits.get(trait, "") for call in calls]
            is_needed = alike() or (trait == "quantity" and "beta" not in differing)
            if is_needed and len(set(texts)) > 1:
                parts = [[*part, text] for part, text in zip(parts, texts, strict=True)]
        if alike():
            parts = [[*part, f"call {k}"] for k, part in enumerate(parts, 1)]
        return [
            ", ".join(filter(None, part)) if call.label is None else call.label
            for call, part in zip(calls, parts, strict=True)
        ]

    def _replace_keys(self, names: list[str]) -> None:
        """Rebuild the legend's keys, as empty lines that a later ``ax.legend()`` finds."""
        keys = [key for call in self.calls for key in call.colour_keys]
        for call, name in zip(self.calls, names, strict=True):
            keys += [_named(key, name, ", ") for key in call.pattern_keys]
            if name and not call.pattern_keys:
                keys.append(style.key(name, **call.sample))
        for call, name in zip(self.calls, names, strict=True):
            for key in call.other_keys:
                needs_name = style.is_note(key) and len(names) > 1
                keys.append(_named(key, name, ": ") if needs_name else key)
        for key in self._keys:
            if key.axes is not None:
                key.remove()
        distinct: dict[Any, Line2D] = {}
        for key in keys:
            distinct.setdefault(key.get_label(), key)
        self._keys = [self.ax.add_line(_named(key)) for key in distinct.values()]


def _named(key: Line2D, name: str = "", joint: str = "") -> Line2D:
    copy = Line2D([], [])
    copy.update_from(key)
    label = f"{name}{joint}{key.get_label()}" if name else key.get_label()
    copy.set(label=label, gid=style.KEY, in_layout=False)
    return copy
