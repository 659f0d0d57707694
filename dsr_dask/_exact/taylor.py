"""Matrices of probabilities that carry the moments of the elapsed time along.

Order k holds E[t^k / k!; event], so multiplying two is multiplying power series. With one order
it is a plain matrix. `multiply` and `repeat` take arrays over (cell, order, row, column).

Compiled code holds each row in one piece: | untimed columns | order 0 | order 1 | ... |
The untimed columns have order 0 only. A `Layout` is (their number, the width of an order, the
number of orders). A `Block` of an order's columns is (its first in order 0, the width of an order).

Nothing here subtracts, so even the smallest entry keeps its relative accuracy.
"""

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._compile.simd_rows import add_mixture, add_scaled, divide, fill, flush, put_scaled

Layout = tuple[int, int, int]
Block = tuple[int, int]

FACTORIALS = np.cumprod([1.0, *range(1, 8)])
# Smaller values become 0, which ends the iterations and avoids slow subnormal arithmetic.
TINY = 1e-300
# A sum that still gains from probabilities this small has lost others to underflow.
FAINT = 1e20 * TINY


def padded(columns: int) -> int:
    """A width that is a whole number of vectors."""
    return columns + -columns % 4


def row_length(layout: Layout) -> int:
    return layout[0] + layout[1] * layout[2]


def by_order(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """A view of the timed columns, as [..., order, column]."""
    return rows[..., layout[0] :].reshape((*rows.shape[:-1], layout[2], layout[1]))


def unpacked(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """The same, as [cell, order, row, column]."""
    return by_order(rows, layout).swapaxes(1, 2)


@helper
def put_product(
    out: np.ndarray, a: np.ndarray, block: Block, b: np.ndarray, layout: Layout
) -> None:
    """A block of ``a`` times ``b``, which has the layout of ``out``."""
    untimed, width, orders = layout
    (rows, step), (first, apart), end = b.shape, block, untimed + orders * width
    for i in range(out.shape[0]):
        fill(out, (i, 0), 0.0, end)
        to = at = 0
        for k in range(orders):
            add_mixture(out, (i, to), a, (i, first + k * apart), b, (0, at), rows, step, end - to)
            to, at = untimed + (k + 1) * width, untimed
        flush(out, (i, 0), TINY, end)


def pivots_for(size: int) -> np.ndarray:
    """Work space for `put_repeated`. A row is | chance of not looping | loop | inverse |."""
    return np.zeros((size, padded(2 * size + 1)))


@helper
def put_repeated(
    out: np.ndarray,
    loop: np.ndarray,
    block: Block,
    then: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
) -> None:
    """Any number of a block of ``loop``, and ``then``. ``pivots[:, 0]`` must be filled in.

    (1 - loop)^-1 is found by Grassmann-Taksar-Heyman: a pivot is the sum of the ways out. The
    higher orders of ``then`` are spoilt.
    """
    untimed, width, orders = layout
    size, length = pivots.shape
    for i in range(size):
        put_scaled(pivots, (i, 1), 1.0, loop, (i, block[0]), size)
        fill(pivots, (i, 1 + size), 0.0, length - size - 1)
        pivots[i, 1 + size + i] = 1.0
    for k in range(size):
        pivot = pivots[k, 0]
        for j in range(k + 1, size):
            pivot += pivots[k, 1 + j]
        divide(pivots, (k, 0), pivot, length)
        for i in range(size):
            factor = pivots[i, 1 + k]
            if i != k and factor != 0:
                add_scaled(pivots, (i, 0), factor, pivots, (k, 0), length)
    at, count, out_step, then_step = 0, untimed + width, out.shape[1], then.shape[1]
    for order in range(orders):
        for k in range(1, order + 1):
            weights, earlier = block[0] + k * block[1], (0, at - k * width)
            for i in range(size):
                add_mixture(then, (i, at), loop, (i, weights), out, earlier, size, out_step, width)
        for i in range(size):
            fill(out, (i, at), 0.0, count)
            add_mixture(out, (i, at), pivots, (i, 1 + size), then, (0, at), size, then_step, count)
            flush(out, (i, at), TINY, count)
        at, count = at + count, width


@lean_kernel
def _multiply(a: np.ndarray, block: Block, b: np.ndarray, layout: Layout, out: np.ndarray) -> None:
    for cell in range(len(out)):
        put_product(out[cell], a[cell], block, b[cell], layout)


@lean_kernel
def _repeat(
    loop: np.ndarray,
    block: Block,
    then: np.ndarray,
    pivots: np.ndarray,
    layout: Layout,
    out: np.ndarray,
) -> None:
    for cell in range(len(out)):
        put_repeated(out[cell], loop[cell], block, then[cell], pivots[cell], layout)


def _packed(jets: np.ndarray) -> np.ndarray:
    return jets.swapaxes(1, 2).copy().reshape(len(jets), jets.shape[2], -1)


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    layout = 0, b.shape[3], b.shape[1]
    out = np.empty((len(a), a.shape[2], row_length(layout)))
    _multiply(_packed(a), (0, a.shape[3]), _packed(b), layout, out)
    return unpacked(out, layout).copy()


def repeat(loop: np.ndarray, then: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Any number of ``loop``s and ``then``; ``exits`` is each row's chance of not looping."""
    size, layout, out = loop.shape[3], (0, then.shape[3], then.shape[1]), _packed(then)
    pivots = np.zeros((len(loop), *pivots_for(size).shape))
    pivots[..., 0] = exits
    _repeat(_packed(loop), (0, size), out.copy(), pivots, layout, out)
    return unpacked(out, layout).copy()


def shifted(jets: np.ndarray, time: np.ndarray | float, axis: int) -> np.ndarray:
    """The jets of t + time, from those of t, whose orders run along ``axis``."""
    terms, result = np.moveaxis(jets, axis, 0), []
    for order in range(len(terms)):
        total = terms[0]
        for k in range(1, order + 1):
            total = terms[k] + time * total / (order - k + 1)
        result.append(total)
    return np.stack(result, axis)


@helper
def shift(rows: np.ndarray, block: Block, count: int, orders: int, time: float) -> None:
    """The same in place, for ``count`` columns of the first row."""
    first, width = block
    for order in range(orders - 1, 0, -1):
        for column in range(first, first + count):
            total = rows[0, column]
            for k in range(1, order + 1):
                total = rows[0, column + k * width] + time * total / (order - k + 1)
            rows[0, column + order * width] = total
