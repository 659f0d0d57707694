"""The ledger is the state of a run: a record for each cell, from which the Dataset follows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._limits import MAX_LEDGER_BYTES
from dsr_dask._model.axes import Axes
from dsr_dask._model.grid import Rules
from dsr_dask._model.parameters import Shown
from dsr_dask._model.processes.walker import CONTINUOUS
from dsr_dask._model.spaces.space import ABSORBING
from dsr_dask._model.status import Status
from dsr_dask._results import dataset
from dsr_dask._results.columns import HITS, Columns, named_for, with_rates
from dsr_dask._results.model_id import MODEL_ID, is_plain, model_ids
from dsr_dask._results.records import (
    PROCESS_SEARCH,
    SEARCH,
    STATUS_LABELS,
    SWEEP,
    RecordSize,
    RunKind,
)
from dsr_dask._results.store import layout


@dataclass
class Ledger:
    """An array of records over a grid's axes, with the arguments and rules that made them."""

    kind: RunKind
    axes: Axes
    # Those of the latest call that changed anything, apart from the axes.
    arguments: dict[str, Any]
    rules: Rules
    # For each of the user's rules, a checksum of its behaviour that `merge` compares.
    probes: dict[str, str] = field(default_factory=dict)
    cells: np.ndarray = field(init=False)
    # Which cells have changed since the last checkpoint, by flat index.
    changed: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        record = self.kind.record(RecordSize(len(self.betas), self.axes.has_openings))
        if record.itemsize * self.axes.size > MAX_LEDGER_BYTES:
            raise ValueError(
                f"the grid has {self.axes.size:,} cells; the limit for {self.kind.function} with "
                f"{len(self.betas)} beta values is {MAX_LEDGER_BYTES // record.itemsize:,}"
            )
        self.cells = np.zeros(self.axes.shape, record)
        self.changed = np.zeros(self.axes.size, bool)

    @property
    def betas(self) -> tuple[float, ...]:
        """The exponents at which the cost is measured."""
        return tuple(self.arguments["beta"])

    @property
    def flat(self) -> np.ndarray:
        """A view of the records by flat index."""
        return self.cells.reshape(-1)

    def extended(self, axes: Axes) -> "Ledger":
        """Return a ledger on larger `axes` that holds this one's records."""
        larger = replace(self, axes=axes)
        cells = self.cells
        if cells.dtype != larger.cells.dtype:
            layout.copy_by_name(self.cells, cells := np.zeros(cells.shape, larger.cells.dtype))
        larger.flat[self.axes.index_in(axes)] = cells
        return larger

    def extra_coords(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """Return the coordinates that are no axes of the grid: beta, and a search's rounds."""
        coords = {"beta": np.array(self.betas)}
        if self.kind in (SEARCH, PROCESS_SEARCH):
            coords["round"] = np.arange(1, max(cells["rounds_done"].max(), 1) + 1)
        return coords

    def columns(
        self,
        cells: np.ndarray,
        extra_coords: dict[str, np.ndarray],
        part: Axes | None = None,
        block: Any = ...,
    ) -> Columns:
        """Return the variables of `cells`, which are that `block` of `part` or of the grid."""
        axes = part or self.axes
        with np.errstate(all="ignore"):
            columns = self.kind.columns(cells, self.betas)
        columns["status"] = STATUS_LABELS[cells["status"]]
        if not axes.has("boundary", ABSORBING):
            columns = {name: values for name, values in columns.items() if HITS not in name}
        if "resets" in self.arguments:
            columns = named_for(self.arguments["resets"], columns)
        elif axes.has("clock", CONTINUOUS):
            columns = with_rates(columns, axes.where("clock", CONTINUOUS)[block])
        # Records have room for more rounds than any search has used.
        columns = {
            name: values[..., : len(extra_coords["round"])] if name.startswith("round_") else values
            # Marks come last, so that scripts which count columns keep working.
            for name, values in sorted(columns.items(), key=lambda c: c[0].endswith("_doubtful"))
        }
        if self.kind is SWEEP and not is_plain(axes, self.arguments, self.rules):
            ids = model_ids(part, self.arguments, self.rules) if part else self._model_ids
            is_empty = (cells["status"] == Status.PENDING) & ~cells["had_values"]
            columns[MODEL_ID] = np.where(is_empty, np.nan, ids[block])
        return columns

    @cached_property
    def _model_ids(self) -> np.ndarray:
        return model_ids(self.axes, self.arguments, self.rules)

    def attributes(self, part: Axes | None = None) -> dict[str, Any]:
        """Return the attributes of the Dataset of `part`, or of the whole grid."""
        axes = part or self.axes
        arguments = dataset.scalars(self.axes) | dataset.scalars(axes) | self.arguments
        attrs = dataset.attributes(self.kind.function, self.kind.engine, arguments, self.rules)
        # Without this, a selection that drops such an axis would pass for its default.
        if_given = Shown.COORDINATE_IF_GIVEN, Shown.DIMENSION_IF_GIVEN
        optional = [k for k in axes.dims if self.axes.rows[k].shown in if_given]
        return attrs | ({"varied": " ".join(optional)} if optional else {})

    def cells_of(self, part: Axes) -> np.ndarray:
        """Return the records of a part of the grid, in its shape."""
        if part.size == self.axes.size:
            return self.cells.reshape(part.shape)
        return self.flat[part.index_in(self.axes)]

    def dataset(self, part: Axes | None = None) -> xr.Dataset:
        """Return the result for a part of the grid, or for all of it."""
        axes = (part or self.axes).part(self.axes)
        extra = self.extra_coords(cells := self.cells_of(axes))
        columns = self.columns(cells, extra, axes)
        return dataset.build(axes, columns, extra, self.attributes(axes))
