"""Whole searches as named columns: what every simulator yields and every reducer reads."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.simd import FLOAT_LANES


@cache
def row_type(betas: int, can_miss: bool) -> np.dtype:
    """Return the structured type of one search, with a float field for each quantity.

    A row is padded to whole SIMD vectors, so that kernels and reducers can treat it as one.
    """
    fields: list[tuple] = [("time", float), ("cost", float, (betas,))]
    if can_miss:
        fields.append(("missed", float))
    packed = np.dtype(fields)
    vector = FLOAT_LANES * np.dtype(float).itemsize
    names = [name for name, *_ in fields]
    size = -(-packed.itemsize // vector) * vector
    return np.dtype({"names": names, "formats": [packed[k] for k in names], "itemsize": size})


class Batches(NamedTuple):
    """Batches of searches to simulate, for the cells of one family.

    Each array has an entry for each batch. A cell's batches are adjacent, and in order.
    """

    # The cell's value along each of the family's axes.
    family: dict[str, np.ndarray]
    # The batch's place among those of its cell, which selects its random stream.
    number: np.ndarray
    size: np.ndarray
    # About the number of steps in this batch and all before it. Tables may be sized by it.
    scale: np.ndarray
    # Whether the entry before it is of the same cell.
    follows: np.ndarray

    def part(self, which: slice) -> "Batches":
        """Return those of the batches."""
        family = {name: values[which] for name, values in self.family.items()}
        return Batches(family, *(values[which] for values in self[1:]))


class Searches(NamedTuple):
    """Finished searches of one or more adjacent batches, in the order in which they started.

    The simulator may overwrite ``rows`` once it goes on, so a reducer copies what it keeps.
    """

    # Of the type that `row_type` gives: ``rows["time"]``, ``rows["cost"]``, ``rows["missed"]``.
    rows: np.ndarray
    # The index, in the `Batches`, of the batch that the first rows belong to.
    first_batch: int
    # For that batch and each further one: its rows here, and its steps that were not yet reported.
    counts: np.ndarray
    steps: np.ndarray

    @classmethod
    def of_batch(cls, batch: int, rows: np.ndarray, steps: int) -> "Searches":
        """Wrap rows that all belong to one batch."""
        return cls(rows, batch, np.array([len(rows)]), np.array([steps]))

    @property
    def batches(self) -> slice:
        """The indices of its batches."""
        return slice(self.first_batch, self.first_batch + len(self.counts))
