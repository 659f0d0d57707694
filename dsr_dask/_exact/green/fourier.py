"""A free walker's visits and resets on a periodic grid, by a sum over Fourier modes.

The rule ignores the position, so each mode has its own small matrix M over the rule's states, and G
= (1 - M)^-1. Arrays are split into real and imaginary parts, with a batch of modes last, so that
the arithmetic runs in vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, inlined, kernel
from dsr_dask._compile.simd import FLOAT_LANES, broadcast, load, store
from dsr_dask._exact.green.free_walker import FreeWalker
from dsr_dask._halt import halt_if_asked

_WORK_PER_CALL, _BATCH = 10**8, 32
_VECTORS = _BATCH // FLOAT_LANES


class _Modes(NamedTuple):
    """The Fourier modes of a periodic grid, and the phases that they give to jumps and targets."""

    # The modes along each axis, of which the last has only half, and the weights of those.
    counts: np.ndarray
    weights: np.ndarray
    # [axis, offset, mode] is a phase. Each jump and then each target has an offset on each axis.
    roots: np.ndarray
    offsets: np.ndarray


class _Sums(NamedTuple):
    """The sums over the modes, for each power of G."""

    # Of G^(k + 1): [k, from, to, lane] back on the same site, and [offset, k, to, lane] from fresh.
    returns: np.ndarray
    arrivals: np.ndarray
    # [k, from, batch, mode]: the transform of where resets land.
    resets: np.ndarray


@inlined
def _add_product(
    out: np.ndarray, i: int, a: np.ndarray, j: int, b: np.ndarray, k: int, sign: float
) -> None:
    """Do out[i] += sign a[j] b[k], for a batch of complex numbers."""
    for v in range(_VECTORS):
        x, y = load(a, 2 * _VECTORS * j + v), load(a, 2 * _VECTORS * j + _VECTORS + v)
        u, w = load(b, 2 * _VECTORS * k + v), load(b, 2 * _VECTORS * k + _VECTORS + v)
        real, imaginary, at = x * u - y * w, x * w + y * u, 2 * _VECTORS * i + v
        store(out, at, load(out, at) + real if sign > 0 else load(out, at) - real)
        at += _VECTORS
        store(out, at, load(out, at) + imaginary if sign > 0 else load(out, at) - imaginary)


@inlined
def _move(values: np.ndarray, i: int, into: np.ndarray, j: int) -> None:
    """Copy values[i] to into[j], and set values[i] to 0."""
    for v in range(2 * _VECTORS):
        store(into, 2 * _VECTORS * j + v, load(values, 2 * _VECTORS * i + v))
        store(values, 2 * _VECTORS * i + v, broadcast(0.0))


@inlined
def _add_real_part(out: np.ndarray, i: int, a: np.ndarray, j: int, b: np.ndarray, k: int) -> None:
    """Add the real part of a[j] b[k], summed over the batch, to the vector out[i]."""
    total = load(out, i)
    for v in range(_VECTORS):
        real = load(a, 2 * _VECTORS * j + v) * load(b, 2 * _VECTORS * k + v)
        v += _VECTORS
        total = total + (real - load(a, 2 * _VECTORS * j + v) * load(b, 2 * _VECTORS * k + v))
    store(out, i, total)


@helper
def _invert(matrix: np.ndarray, size: int, spare: np.ndarray) -> None:
    """Invert in place by Gauss-Jordan elimination. 1 - M is diagonally dominant, so needs no
    pivoting.
    """
    for k in range(size):
        pivot = k * size + k
        for w in range(matrix.shape[2]):
            x, y = matrix[pivot, 0, w], matrix[pivot, 1, w]
            scale = 1 / (x * x + y * y)
            spare[0, 0, w], spare[0, 1, w] = x * scale, -y * scale
            matrix[pivot, 0, w], matrix[pivot, 1, w] = 1.0, 0.0
        for j in range(k * size, k * size + size):
            _move(matrix, j, spare, 1)
            _add_product(matrix, j, spare, 0, spare, 1, 1.0)
        for i in range(size):
            if i != k:
                _move(matrix, i * size + k, spare, 1)
                for j in range(size):
                    _add_product(matrix, i * size + j, spare, 1, matrix, k * size + j, -1.0)


@inlined
def _phase(out: np.ndarray, i: int, grid: _Modes, modes: np.ndarray, offset: np.ndarray) -> None:
    """Set out[i] to exp(i k . offset), for each wave vector k of the batch."""
    for w in range(_BATCH):
        turn = 1 + 0j
        for axis in range(offset.size):
            turn *= grid.roots[axis, offset[axis], modes[axis, w]]
        out[i, 0, w], out[i, 1, w] = turn.real, turn.imag


@helper
def _matrices(rule: tuple, phases: np.ndarray, matrix: np.ndarray, sources: np.ndarray) -> None:
    """Set ``matrix`` to 1 - M, and ``sources`` to the transform of one step's resets."""
    table, kept, resetting, rates = rule
    size = len(table)
    matrix.fill(0.0)
    sources.fill(0.0)
    for memory in range(size):
        for w in range(_BATCH):
            matrix[memory * size + memory, 0, w] = 1.0 + rates[memory]
            sources[memory, 0, w] = rates[memory]
        for jump in range(table.shape[1]):
            to, into = 2 * _VECTORS * (memory * size + table[memory, jump]), 2 * _VECTORS * memory
            stay, reset = broadcast(kept[memory, jump]), broadcast(resetting[memory, jump])
            for v in range(2 * _VECTORS):
                phase = load(phases, 2 * _VECTORS * jump + v)
                store(matrix, to + v, load(matrix, to + v) - stay * phase)
                store(sources, into + v, load(sources, into + v) + reset * phase)


@kernel
def _sum_batches(rule: tuple, grid: _Modes, first: int, last: int, sums: _Sums) -> None:
    """Add the batches of modes from ``first`` to ``last`` to the sums.

    This is the hot loop, where a range times a condition stands for an ``if``.
    """
    size, jumps = rule[0].shape
    orders, targets, d = len(sums.returns), len(sums.arrivals), jumps // 2
    inverse, power = np.empty((size * size, 2, _BATCH)), np.empty((2, size * size, 2, _BATCH))
    phases, sources = np.empty((jumps, 2, _BATCH)), np.empty((size, 2, _BATCH))
    spare, weights = np.empty((2, 2, _BATCH)), np.zeros((1 + targets, 2, _BATCH))
    modes = np.empty((d, _BATCH), np.int64)
    for batch in range(first, last):
        for w in range(_BATCH):
            rest = batch * _BATCH + w
            for axis in range(d - 1, -1, -1):
                rest, modes[axis, w] = divmod(rest, grid.counts[axis])
            # Most modes also stand for their mirror images. Those past the end count for nothing.
            weights[0, 0, w] = grid.weights[modes[d - 1, w]] * (rest == 0)
        for jump in range(jumps):
            _phase(phases, jump, grid, modes, grid.offsets[jump])
        for target in range(targets):
            _phase(spare, 0, grid, modes, grid.offsets[jumps + target])
            for part in range(2):
                for w in range(_BATCH):
                    weights[1 + target, part, w] = weights[0, 0, w] * spare[0, part, w]
        _matrices(rule, phases, inverse, sources)
        _invert(inverse, size, spare)
        now = inverse
        for k in range(max(orders, len(sums.resets))):
            if k:
                earlier, now = now, power[k % 2]
                now.fill(0.0)
                for i in range(size):
                    for j in range(size):
                        row = i * size
                        for m in range(size):
                            _add_product(now, row + j, earlier, row + m, inverse, m * size + j, 1.0)
            for i in range(size * size * (k < orders)):
                _add_real_part(sums.returns, k * size * size + i, now, i, weights, 0)
            for target in range(targets * (k < orders)):
                row = (target * orders + k) * size
                for i in range(size):
                    _add_real_part(sums.arrivals, row + i, now, i, weights, 1 + target)
            for i in range(size * (k < len(sums.resets))):
                spare.fill(0.0)
                for j in range(size):
                    _add_product(spare, 0, now, i * size + j, sources, j, 1.0)
                for w in range(_BATCH):
                    sums.resets[k, i, batch, w] = complex(spare[0, 0, w], spare[0, 1, w])


def _grid(shape: tuple[int, ...], targets: np.ndarray) -> _Modes:
    """Return the modes of a periodic grid. A real transform needs only half of the last axis."""
    # The phase of a jump is that of the opposite offset.
    jumps = np.kron(np.eye(len(shape), dtype=int), [[1], [-1]])
    known, offsets = np.unique(np.vstack([jumps, targets]).astype(int), return_inverse=True)
    turns = np.multiply.outer(known, np.arange(max(shape)))
    roots = np.array([np.exp(2j * np.pi * (turns % length) / length) for length in shape])
    halves = np.arange(shape[-1] // 2 + 1)
    weights = np.where((halves == 0) | (2 * halves == shape[-1]), 1, 2) / math.prod(shape)
    counts = np.array([*shape[:-1], len(halves)])
    return _Modes(counts, weights, roots, offsets.reshape(-1, len(shape)))


def work(shape: tuple[int, ...], states: int, orders: int, reset_orders: int) -> float:
    """Estimate the nanoseconds that `on_grid` takes."""
    per_mode = (states**3 + 4 * states**2 + 4) * max(orders, reset_orders)
    return math.prod(shape) * (per_mode / 4 + 25 * states * reset_orders)


def on_grid(
    free: FreeWalker,
    shape: tuple[int, ...],
    offsets: np.ndarray,
    orders: int,
    reset_orders: int,
    tilt: np.ndarray | float = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the returns [k, from, to], visits [offset, k, to] and resets [k, from, site...].

    Each is a sum over time with the weights t^k / k!. With a ``tilt``, it is also weighted by
    exp(tilt . x), which keeps the digits of far visits.
    """
    from scipy import fft

    table, probs = free.table, free.probs
    moves = free.moves * np.exp(np.outer(tilt + np.zeros(len(shape)), [-1, 1])).ravel()
    rule, size = (table, moves * (1 - probs), moves * probs, free.rates), len(table)
    grid = _grid(shape, offsets)
    batches = -(-grid.counts.prod() // _BATCH)
    sums = _Sums(
        np.zeros((orders, size * size, FLOAT_LANES)),
        np.zeros((len(offsets), orders, size, FLOAT_LANES)),
        np.empty((reset_orders, size, batches, _BATCH), complex),
    )
    step = 1 + _WORK_PER_CALL // (_BATCH * (size**3 + len(offsets) * size) * 4)
    for first in range(0, batches, step):
        halt_if_asked()
        _sum_batches(rule, grid, first, min(first + step, batches), sums)
    returns, arrivals = sums.returns.sum(-1), sums.arrivals.sum(-1)
    resets, convert = np.empty((reset_orders, size, *shape)), free.to_taylor(reset_orders or 1, 1)
    for k, memory in np.ndindex(reset_orders, size):
        halt_if_asked()
        transform = sums.resets[0, memory] * convert[k, 0]
        for power in range(1, k + 1):
            transform += sums.resets[power, memory] * convert[k, power]
        transform = transform.ravel()[: grid.counts.prod()].reshape(grid.counts)
        resets[k, memory] = fft.irfftn(transform, shape, overwrite_x=True)
    convert = free.to_taylor(orders or 1, 0)[:orders, :orders]
    returns = np.einsum("kp,pi->ki", convert, returns).reshape(orders, size, size)
    return returns, np.einsum("kp,tpi->tki", convert, arrivals), resets
