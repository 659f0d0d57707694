"""The state of a run: a record for each cell, from which the Dataset follows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._limits import MAX_LEDGER_BYTES
from dsr_dask._model.grid import Axes
from dsr_dask._results import dataset
from dsr_dask._results.records import SEARCH, STATUS_LABELS, Columns, Kind


@dataclass
class Ledger:
    kind: Kind
    axes: Axes
    # Those of the latest call that changed anything, apart from the axes.
    arguments: dict[str, Any]
    rules: dataset.Rules
    cells: np.ndarray = field(init=False)
    # Which cells have changed since the last checkpoint, by flat index.
    changed: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        record = self.kind.record(len(self.betas))
        if record.itemsize * self.axes.size > MAX_LEDGER_BYTES:
            raise ValueError(
                f"the grid has {self.axes.size:,} cells; the limit for {self.kind.function} with "
                f"{len(self.betas)} beta values is {MAX_LEDGER_BYTES // record.itemsize:,}"
            )
        self.cells = np.zeros(self.axes.shape, record)
        self.changed = np.zeros(self.axes.size, bool)

    @property
    def betas(self) -> tuple[float, ...]:
        return tuple(self.arguments["beta"])

    @property
    def flat(self) -> np.ndarray:
        return self.cells.reshape(-1)

    def extended(self, axes: Axes) -> "Ledger":
        """This ledger's cells on larger ``axes``."""
        larger = replace(self, axes=axes)
        larger.cells[self.axes.index_in(axes)] = self.cells
        return larger

    def extra_coords(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        coords = {"beta": np.array(self.betas)}
        if self.kind is SEARCH:
            coords["round"] = np.arange(1, max(cells["rounds_done"].max(), 1) + 1)
        return coords

    def columns(self, cells: np.ndarray, extra_coords: dict[str, np.ndarray]) -> Columns:
        with np.errstate(all="ignore"):
            columns = self.kind.columns(cells) | {"status": STATUS_LABELS[cells["status"]]}
        # Records have room for more rounds than any search has used.
        return {
            name: values[..., : len(extra_coords["round"])] if name.startswith("round_") else values
            for name, values in columns.items()
        }

    def attributes(self) -> dict[str, Any]:
        scalars = {name: self.axes.values[name].item() for name in sorted(self.axes.scalar)}
        arguments = scalars | self.arguments
        return dataset.attributes(self.kind.function, self.kind.engine, arguments, self.rules)

    def dataset(self, part: Axes | None = None) -> xr.Dataset:
        axes, cells = self.axes, self.cells
        if part is not None:
            axes = part.part(self.axes)
            if part.shape != self.axes.shape:
                cells = cells[part.index_in(self.axes)]
        extra = self.extra_coords(cells)
        return dataset.build(axes, self.columns(cells, extra), extra, self.attributes())
