"""Matrices of probabilities that carry the moments of the elapsed time t along.

An entry is the Taylor series in s of E[e^(s t); event], so its order k is E[t^k / k!; event]. For
events in sequence the times add, and the series multiply. With one order it is a plain matrix.
`multiply` and `repeat` take arrays over (cell, order, row, column).

Compiled code holds each row in one piece:

    | untimed columns | order 0 | order 1 | ... |

The untimed columns have order 0 only. A `Layout` is (their number, the width of an order, the
number of orders). A `Block` picks a square matrix out of such rows, and is (its first column in
order 0, the width of an order).

The products and inverses never subtract, so even the smallest entry keeps its relative accuracy.
"""

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._compile.simd_rows import (
    add_mixture,
    add_scaled,
    divide,
    fill,
    flush,
    put_scaled,
    span,
)

Layout = tuple[int, int, int]
Block = tuple[int, int]

FACTORIALS = np.cumprod([1.0, *range(1, 8)])
# Smaller values become 0, which ends the iterations and avoids slow subnormal arithmetic.
TINY = 1e-300
# A sum that still gains from probabilities this small has lost others to underflow.
FAINT = 1e20 * TINY


def padded(columns: int) -> int:
    """Round a number of columns up to a whole number of SIMD vectors."""
    return columns + -columns % 4


def row_length(layout: Layout) -> int:
    """Return the number of columns in a row of that layout."""
    return layout[0] + layout[1] * layout[2]


def by_order(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """Return a view of the timed columns, as [..., order, column]."""
    return rows[..., layout[0] :].reshape((*rows.shape[:-1], layout[2], layout[1]))


def unpacked(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """Return a view of the timed columns of [cell, row, :], as [cell, order, row, column]."""
    return by_order(rows, layout).swapaxes(1, 2)


@helper
def put_product(
    out: np.ndarray, a: np.ndarray, block: Block, b: np.ndarray, layout: Layout
) -> None:
    """Write the product of a block of ``a`` and ``b`` into ``out``. Both have that ``layout``."""
    untimed, width, orders = layout
    (rows, step), (first, apart), end = b.shape, block, untimed + orders * width
    for i in range(out.shape[0]):
        fill(span(out, (i, 0)), 0.0, end)
        to = at = 0
        for k in range(orders):
            weights = span(a, (i, first + k * apart))
            add_mixture(span(out, (i, to)), weights, span(b, (0, at)), rows, step, end - to)
            to, at = untimed + (k + 1) * width, untimed
        flush(span(out, (i, 0)), TINY, end)


def pivots_for(size: int) -> np.ndarray:
    """Return work space for `put_repeated`, with rows | P(not looping) | loop | inverse |."""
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
    """Write X = (1 - A)^-1 B into ``out``, where A is a block of ``loop`` and B is ``then``.

    That is any number of loops, followed by B. Order by order,

        X_n = (1 - A_0)^-1 (B_n + A_1 X_(n-1) + ... + A_n X_0).

    The inverse is found by Grassmann-Taksar-Heyman elimination, in which a pivot is the sum of the
    ways out of a state. For that, ``pivots[:, 0]`` must hold 1 less the row sums of A_0. The higher
    orders of ``then`` are overwritten.
    """
    untimed, width, orders = layout
    size, length = pivots.shape
    for i in range(size):
        put_scaled(span(pivots, (i, 1)), 1.0, span(loop, (i, block[0])), size)
        fill(span(pivots, (i, 1 + size)), 0.0, length - size - 1)
        pivots[i, 1 + size + i] = 1.0
    for k in range(size):
        pivot = pivots[k, 0]
        for j in range(k + 1, size):
            pivot += pivots[k, 1 + j]
        divide(span(pivots, (k, 0)), pivot, length)
        for i in range(size):
            factor = pivots[i, 1 + k]
            if i != k and factor != 0:
                add_scaled(span(pivots, (i, 0)), factor, span(pivots, (k, 0)), length)
    at, count, out_step, then_step = 0, untimed + width, out.shape[1], then.shape[1]
    for order in range(orders):
        for k in range(1, order + 1):
            column, earlier = block[0] + k * block[1], span(out, (0, at - k * width))
            for i in range(size):
                weights = span(loop, (i, column))
                add_mixture(span(then, (i, at)), weights, earlier, size, out_step, width)
        for i in range(size):
            row, inverse = span(out, (i, at)), span(pivots, (i, 1 + size))
            fill(row, 0.0, count)
            add_mixture(row, inverse, span(then, (0, at)), size, then_step, count)
            flush(row, TINY, count)
        at, count = at + count, width


@lean_kernel
def _multiply(a: np.ndarray, block: Block, b: np.ndarray, layout: Layout, out: np.ndarray) -> None:
    for cell in range(len(out)):
        put_product(out[cell], a[cell], block, b[cell], layout)


@lean_kernel
def _repeat(
    loop: np.ndarray, then: np.ndarray, pivots: np.ndarray, layout: Layout, out: np.ndarray
) -> None:
    block = 0, loop.shape[1]
    for cell in range(len(out)):
        put_repeated(out[cell], loop[cell], block, then[cell], pivots[cell], layout)


def _packed(coefficients: np.ndarray) -> np.ndarray:
    return coefficients.swapaxes(1, 2).copy().reshape(len(coefficients), coefficients.shape[2], -1)


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the matrix product of two series, for each cell."""
    layout = 0, b.shape[3], b.shape[1]
    out = np.empty((len(a), a.shape[2], row_length(layout)))
    _multiply(_packed(a), (0, a.shape[3]), _packed(b), layout, out)
    return unpacked(out, layout).copy()


def repeat(loop: np.ndarray, then: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Return (1 - loop)^-1 then. ``exits`` is each row's probability of not looping."""
    size, layout, out = loop.shape[3], (0, then.shape[3], then.shape[1]), _packed(then)
    pivots = np.zeros((len(loop), *pivots_for(size).shape))
    pivots[..., 0] = exits
    _repeat(_packed(loop), out.copy(), pivots, layout, out)
    return unpacked(out, layout).copy()


def shifted(coefficients: np.ndarray, time: np.ndarray | float, axis: int) -> np.ndarray:
    """Return the Taylor coefficients for t + time from those for t, which run along ``axis``."""
    terms, result = np.moveaxis(coefficients, axis, 0), []
    for order in range(len(terms)):
        total = terms[0]
        for k in range(1, order + 1):
            total = terms[k] + time * total / (order - k + 1)
        result.append(total)
    return np.stack(result, axis)


@helper
def shift(rows: np.ndarray, block: Block, count: int, orders: int, time: float) -> None:
    """Add ``time`` to t in place, in ``count`` columns of a block of the first row."""
    first, width = block
    for order in range(orders - 1, 0, -1):
        for column in range(first, first + count):
            total = rows[0, column]
            for k in range(1, order + 1):
                total = rows[0, column + k * width] + time * total / (order - k + 1)
            rows[0, column + order * width] = total
