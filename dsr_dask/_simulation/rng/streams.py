"""One random stream for each seed, process, purpose and batch."""

import hashlib
from collections.abc import Mapping

import numpy as np

from dsr_dask._compile.simd import WORD_LANES
from dsr_dask._model.processes.process import Process


def streams(
    seed: int, process: Process, purpose: str, family: Mapping[str, np.ndarray], batch: np.ndarray
) -> np.ndarray:
    """Return a row of random words for each batch, whose cell has those values in ``family``.

    A row is the state of eight xoshiro256++ generators, from a SHAKE-256 hash of the stream's
    label. With a period of 2^256 the streams do not overlap. A row also seeds a NumPy Generator.
    """
    labels = process.stream_labels(family, len(batch))
    states = b"".join(
        hashlib.shake_256(f"{seed} {label} {purpose} {number}".encode()).digest(32 * WORD_LANES)
        for label, number in zip(labels, batch.tolist(), strict=True)
    )
    return np.frombuffer(states, "<u8").astype(np.uint64).reshape(len(batch), -1)


def stream(seed: int, process: Process, purpose: str, batch: int) -> np.ndarray:
    """Return the row of `streams` for one batch of the process itself."""
    return streams(seed, process, purpose, alone(process), np.array([batch]))[0]


def alone(process: Process) -> dict[str, np.ndarray]:
    """Return the values along the family's axes, for a family that has this process only."""
    return {name: np.array([getattr(process, name)]) for name in process.family_axes}
