"""xoshiro256++ (Blackman and Vigna), with one stream per seed, cell, purpose and batch."""

import hashlib
from functools import cache, partial
from typing import Any

import numpy as np

from dsr_dask._compile.jit import helper, inlined
from dsr_dask._compile.simd import WORD_LANES, load, store
from dsr_dask._model.parameters import AXES, Shown
from dsr_dask._model.processes.walker import Walker, as_text

_Word: Any = np.uint64


def streams(
    seed: int, cell: Walker, purpose: str, p_r: np.ndarray, x_T: np.ndarray, batch: np.ndarray
) -> np.ndarray:
    """A row for each batch of ``cell`` at that p_r and x_T.

    It holds eight generators' states, from a hash. With a period of 2^256 they do not overlap.
    """
    machine = cell.rule
    words = {
        name: f"{name}=" * (shown is Shown.COORDINATE_IF_GIVEN) + as_text(value, 12)
        for name, value in cell.settings.items()
        if (shown := AXES[name].shown) is not Shown.ATTRIBUTE
    }
    before = f"{seed} {machine.name} {machine.footprint.digest} {words.pop('p')}"
    threshold = words.pop("N_r")
    others = (word for name, word in words.items() if name not in ("p_r", "x_T"))
    after = " ".join([*others, *([cell.network.digest] if cell.network else []), purpose])
    text = cache(partial(as_text, digits=12))
    states = b"".join(
        hashlib.shake_256(
            f"{before} {text(chance)} {threshold} {text(target)} {after} {number}".encode()
        ).digest(32 * WORD_LANES)
        for chance, target, number in zip(p_r.tolist(), x_T.tolist(), batch.tolist(), strict=True)
    )
    return np.frombuffer(states, "<u8").astype(np.uint64).reshape(len(batch), -1)


def stream(seed: int, cell: Walker, purpose: str, batch: int) -> np.ndarray:
    return streams(seed, cell, purpose, *map(np.atleast_1d, (cell.p_r, cell.x_T, batch)))[0]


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


@inlined
def next_word(state: np.ndarray) -> int:
    """One word, from the first generator alone."""
    s0, s1, s2, s3 = state[0], state[WORD_LANES], state[2 * WORD_LANES], state[3 * WORD_LANES]
    total, s2, s3 = s0 + s3, s2 ^ s0, s3 ^ s1
    state[0], state[WORD_LANES] = s0 ^ s3, s1 ^ s2
    state[2 * WORD_LANES] = s2 ^ (s1 << _Word(17))
    state[3 * WORD_LANES] = (s3 << _Word(45)) ^ (s3 >> _Word(19))
    return ((total << _Word(23)) ^ (total >> _Word(41))) + s0
