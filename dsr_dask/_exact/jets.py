"""Matrices of probabilities that carry the moments of the elapsed time along.

An array has the shape (cells, order, rows, columns), and order k holds E[t^k / k!; event].
Multiplying two is then multiplying power series. With one order it is a plain matrix.

Nothing here subtracts, so even the smallest entry keeps its relative accuracy.
"""

import numpy as np

from dsr_dask._jit import helper, kernel

FACTORIALS = np.cumprod([1.0, *range(1, 8)])
# Smaller values become 0, which ends the iterations and avoids slow subnormal arithmetic.
TINY = 1e-300


@helper
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            factor = a[i, k]
            if factor != 0:
                for j in range(b.shape[1]):
                    out[i, j] += factor * b[k, j]


@helper
def _flush(values: np.ndarray) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            values[i, j] = 0.0 if abs(values[i, j]) < TINY else values[i, j]


@helper
def _invert(loop: np.ndarray, exits: np.ndarray, inverse: np.ndarray) -> None:
    """(1 - loop)^-1 by Grassmann-Taksar-Heyman: a pivot is the sum of the ways out."""
    size = loop.shape[0]
    for k in range(size):
        inverse[k, k] = 1.0
    for k in range(size):
        pivot = exits[k]
        for j in range(k + 1, size):
            pivot += loop[k, j]
        exits[k] /= pivot
        for j in range(size):
            loop[k, j] /= pivot
            inverse[k, j] /= pivot
        for i in range(size):
            factor = loop[i, k]
            if i != k and factor != 0:
                exits[i] += factor * exits[k]
                for j in range(size):
                    loop[i, j] += factor * loop[k, j]
                    inverse[i, j] += factor * inverse[k, j]


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for cell in range(a.shape[0]):
        for order in range(a.shape[1]):
            for k in range(order + 1):
                _add_product(out[cell, order], a[cell, k], b[cell, order - k])
            _flush(out[cell, order])


@kernel
def _repeat(
    loop: np.ndarray, then: np.ndarray, exits: np.ndarray, inverse: np.ndarray, out: np.ndarray
) -> None:
    for cell in range(loop.shape[0]):
        _invert(loop[cell, 0], exits[cell], inverse[cell])
        for order in range(loop.shape[1]):
            for k in range(1, order + 1):
                _add_product(then[cell, order], loop[cell, k], out[cell, order - k])
            _add_product(out[cell, order], inverse[cell], then[cell, order])
            _flush(out[cell, order])


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.zeros((*a.shape[:3], b.shape[3]))
    _multiply(np.ascontiguousarray(a), np.ascontiguousarray(b), out)
    return out


def repeat(loop: np.ndarray, then: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Any number of ``loop``s and ``then``; ``exits`` is each row's chance of not looping."""
    out, inverse = np.zeros(then.shape), np.zeros(loop[:, 0].shape)
    _repeat(loop.copy(), then.copy(), exits.copy(), inverse, out)
    return out


def shifted(jets: np.ndarray, time: np.ndarray | float, axis: int) -> np.ndarray:
    """The jets of t + time, from those of t, whose orders run along ``axis``."""
    terms, result = np.moveaxis(jets, axis, 0), []
    for order in range(len(terms)):
        total = terms[0]
        for k in range(1, order + 1):
            total = terms[k] + time * total / (order - k + 1)
        result.append(total)
    return np.stack(result, axis)
