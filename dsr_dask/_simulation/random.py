"""xoshiro256++ (Blackman and Vigna), with one stream per seed, cell, purpose and batch."""

import hashlib

import numpy as np

from dsr_dask._jit import helper
from dsr_dask._model.cell import Cell

Word = np.uint64


def stream(seed: int, cell: Cell, purpose: str, batch: int) -> np.ndarray:
    """A 256-bit state from a hash. With a period of 2^256, such streams do not overlap."""
    machine = cell.machine
    label = (
        f"{seed} {machine.name} {machine.digest} {cell.p:.12g} {cell.p_r:.12g} "
        f"{cell.N_r} {cell.x_T} {purpose} {batch}"
    )
    return np.frombuffer(hashlib.sha256(label.encode()).digest(), "<u8").astype(np.uint64)


@helper
def next_word(s0: Word, s1: Word, s2: Word, s3: Word) -> tuple[Word, Word, Word, Word, Word]:
    """64 random bits and the next state. Scalars, so that the state stays in registers."""
    total = s0 + s3
    word = ((total << Word(23)) | (total >> Word(41))) + s0
    shifted = s1 << Word(17)
    s2 ^= s0
    s3 ^= s1
    s1 ^= s2
    s0 ^= s3
    s2 ^= shifted
    s3 = (s3 << Word(45)) | (s3 >> Word(19))
    return word, s0, s1, s2, s3
