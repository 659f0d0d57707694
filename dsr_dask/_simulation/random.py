"""xoshiro256++ (Blackman and Vigna), with one stream per seed, cell, purpose and batch."""

import hashlib

import numpy as np

from dsr_dask._jit import helper
from dsr_dask._lanes import WORD_LANES, load, store
from dsr_dask._model.cell import Cell, as_text
from dsr_dask._model.parameters import AXES, Shown


def stream(seed: int, cell: Cell, purpose: str, batch: int) -> np.ndarray:
    """Eight generators' states, from a hash. With a period of 2^256 they do not overlap."""
    where = [
        f"{name}=" * (shown is Shown.COORDINATE_IF_GIVEN) + as_text(value, 12)
        for name, value in cell.settings.items()
        if (shown := AXES[name].shown) is not Shown.ATTRIBUTE
    ]
    where += [cell.network.digest] if cell.network else []
    machine = cell.machine
    label = f"{seed} {machine.name} {machine.footprint.digest} {' '.join(where)} {purpose} {batch}"
    state = hashlib.shake_256(label.encode()).digest(32 * WORD_LANES)
    return np.frombuffer(state, "<u8").astype(np.uint64)


@helper
def fill_words(state: np.ndarray, words: np.ndarray, count: int) -> None:
    """Write ``count`` random words, rounded up to whole lanes, from each generator in turn."""
    s0, s1, s2, s3 = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for i in range((count + WORD_LANES - 1) // WORD_LANES):
        total = s0 + s3
        store(words, i, ((total << 23) ^ (total >> 41)) + s0)
        shifted = s1 << 17
        s2 = s2 ^ s0
        s3 = s3 ^ s1
        s1 = s1 ^ s2
        s0 = s0 ^ s3
        s2 = s2 ^ shifted
        s3 = (s3 << 45) ^ (s3 >> 19)
    store(state, 0, s0)
    store(state, 1, s1)
    store(state, 2, s2)
    store(state, 3, s3)
