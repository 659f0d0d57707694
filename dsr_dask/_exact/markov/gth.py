"""The visits to a chain's states, by Grassmann-Taksar-Heyman (GTH) elimination within a band.

This is an LU factorisation in which nothing is subtracted, so tiny probabilities keep their digits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._exact.markov.chain import BEYOND, GOES_ON, Chain
from dsr_dask._exact.taylor import FACTORIALS, TINY
from dsr_dask._halt import halt_if_asked

_MOST_ENTRIES, _WORK_PER_CALL = 10**8, 10**8


class Band(NamedTuple):
    """The layout of a chain's matrix, with its states ordered so that the band is narrow."""

    # Each state's row, and for each row the first and last column that can be filled.
    row_of: np.ndarray
    first: np.ndarray
    last: np.ndarray
    # Where column 0 of each row would be stored.
    offsets: np.ndarray
    # In multiplications.
    work: float


@lru_cache(maxsize=3)
def band_of(chain: Chain) -> Band:
    """Order the states by reverse Cuthill-McKee, and count the work of the elimination."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    inside, rows = chain.ends != BEYOND, np.arange(chain.size)
    row_of = np.argsort(reverse_cuthill_mckee(chain.graph(inside)))
    sources, ends = row_of[chain.sources[inside]], row_of[chain.ends[inside]]
    first, last = rows.copy(), rows.copy()
    np.minimum.at(first, sources, ends)
    np.maximum.at(last, sources, ends)
    last = np.maximum.accumulate(last)
    stored, above = np.cumsum(last - first + 1), np.r_[0, np.cumsum(last - rows + 8.0)]
    work = (above[rows] - above[first]).sum() if stored[-1] <= _MOST_ENTRIES else np.inf
    return Band(row_of, first, last, stored - last - 1, float(work))


@helper
def _add(into: np.ndarray, factor: float, row: np.ndarray) -> None:
    for j in range(into.size):
        into[j] += factor * row[j]


@kernel
def _factorise(band: Band, entries: np.ndarray, exits: np.ndarray, row: int) -> int:
    """Eliminate some rows from ``row`` on, and return the next. A pivot is the sum of the exits."""
    offsets, last, work = band.offsets, band.last, 0
    while row < exits.size and work < _WORK_PER_CALL:
        at = offsets[row]
        for k in range(band.first[row], row):
            factor = entries[at + k] / entries[offsets[k] + k] if entries[at + k] > TINY else 0.0
            entries[at + k] = factor
            if factor:
                earlier = entries[offsets[k] + k + 1 : offsets[k] + last[k] + 1]
                _add(entries[at + k + 1 : at + last[k] + 1], factor, earlier)
                exits[row] += factor * exits[k]
                work += earlier.size
        pivot = exits[row] + entries[at + row + 1 : at + last[row] + 1].sum()
        if pivot == 0:  # A trap, which no walker with a finite mean gets to.
            exits[row] = pivot = 1.0
        entries[at + row], row = pivot, row + 1
    return row


@kernel
def _substitute(band: Band, entries: np.ndarray, mass: np.ndarray) -> None:
    """Turn the mass that enters each state into its visits, by forward and back substitution."""
    for row in range(mass.size):
        at, end = band.offsets[row], band.last[row] + 1
        mass[row] = mass[row] / entries[at + row] if mass[row] > TINY else 0.0
        _add(mass[row + 1 : end], mass[row], entries[at + row + 1 : at + end])
    for row in range(mass.size - 1, 0, -1):
        at, start = band.offsets[row], band.first[row]
        if mass[row] > TINY:
            _add(mass[start:row], mass[row], entries[at + start : at + row])


def visits(
    chain: Chain,
    start: int,
    stops: np.ndarray,
    kept: np.ndarray,
    exits: np.ndarray,
    orders: int,
    stays: np.ndarray | None = None,
) -> np.ndarray:
    """Return [k, state], the mean sum of t^k / k! over the times t at which the walker is there.

    ``kept`` is each edge's probability without a reset, and ``exits`` each state's of a reset. An
    edge takes one unit of time or, with ``stays``, an exponential time of that mean.
    """
    band, goes_on = band_of(chain), stops == GOES_ON
    kept = kept * goes_on[chain.sources]
    inner = goes_on[chain.ends]
    ways_out = np.empty(chain.size)
    ways_out[band.row_of] = np.where(goes_on, exits + chain.by_source(kept * ~inner), 1)
    at = band.offsets[band.row_of[chain.sources[inner]]] + band.row_of[chain.ends[inner]]
    entries = np.bincount(at, kept[inner], band.offsets[-1] + band.last[-1] + 1).astype(float)
    row = 0
    while row < chain.size:
        halt_if_asked()
        row = _factorise(band, entries, ways_out, row)

    def moved(mass: np.ndarray) -> np.ndarray:
        return np.bincount(chain.ends, mass[chain.sources] * kept, chain.size)

    found, stayed = np.zeros((orders, chain.size)), np.zeros(len(kept))
    for k in range(orders):
        if stays is not None and k:
            stayed = (stayed + found[k - 1, chain.sources]) * stays
            entering = np.bincount(chain.ends, stayed * kept, chain.size)
        else:
            entering = moved((found[:k] / FACTORIALS[k:0:-1, None]).sum(0))
        if k == 0:
            entering[start] += 1
        mass = np.empty(chain.size)
        mass[band.row_of] = entering * goes_on
        _substitute(band, entries, mass)
        found[k] = mass[band.row_of]
        found[k] = np.where(goes_on, found[k], entering + moved(found[k]))
    return found
