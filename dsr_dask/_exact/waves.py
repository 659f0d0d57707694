"""A free walker's visits and resets on a periodic grid, by a sum over wave numbers.

The rule ignores the position, so each wave has its own small matrix M over the memories, and
G = (1 - M)^-1. Arrays are split into real and imaginary parts, with one line of waves last, so
that the arithmetic runs in vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from dsr_dask._exact.jets import FACTORIALS
from dsr_dask._halt import halt_if_asked
from dsr_dask._jit import helper, inlined, kernel
from dsr_dask._model.automaton import Walker

_WORK_PER_CALL = 10**8


class _Sums(NamedTuple):
    # Of G^(k + 1): [k, from, to, wave] back on the same site, and [offset, k, to, wave] from fresh.
    returns: np.ndarray
    arrivals: np.ndarray
    # [k, from, line, wave]: the transform of where resets land.
    resets: np.ndarray


@inlined
def _add_product(
    out: np.ndarray, i: int, a: np.ndarray, j: int, b: np.ndarray, k: int, sign: float
) -> None:
    """out[i] += sign a[j] b[k]"""
    real, imaginary = out[i, 0], out[i, 1]
    a_real, a_imaginary, b_real, b_imaginary = a[j, 0], a[j, 1], b[k, 0], b[k, 1]
    for w in range(real.size):
        x, y, u, v = sign * a_real[w], sign * a_imaginary[w], b_real[w], b_imaginary[w]
        real[w] += x * u - y * v
        imaginary[w] += x * v + y * u


@inlined
def _move(values: np.ndarray, i: int, into: np.ndarray, j: int) -> None:
    for part in range(2):
        for w in range(values.shape[2]):
            into[j, part, w], values[i, part, w] = values[i, part, w], 0.0


@helper
def _invert(matrix: np.ndarray, size: int, spare: np.ndarray) -> None:
    """In place. 1 - M is diagonally dominant, so the pivots need no choosing."""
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


@kernel
def _sum_lines(
    rule: tuple,
    outer: np.ndarray,
    inner: np.ndarray,
    offsets: np.ndarray,
    turns: np.ndarray,
    first: int,
    last: int,
    sums: _Sums,
) -> None:
    """``outer[line]`` has the wave numbers along all axes but the last, and ``inner`` those."""
    table, kept, resetting = rule
    size, jumps, count = len(table), table.shape[1], inner.size
    inverse, power, spare = (
        np.empty((size * size, 2, count)),
        np.empty((2, size * size, 2, count)),
        np.empty((2, 2, count)),
    )
    phases, sources, landed = (
        np.empty((jumps, 2, count)),
        np.empty((size, 2, count)),
        np.empty((1, 2, count)),
    )
    for w in range(count):
        phases[-2, 0, w] = phases[-1, 0, w] = math.cos(inner[w])
        phases[-2, 1, w], phases[-1, 1, w] = math.sin(inner[w]), -math.sin(inner[w])
    for line in range(first, last):
        for jump in range(jumps - 2):
            angle = outer[line, jump // 2] * (1 - 2 * (jump % 2))
            phases[jump, 0], phases[jump, 1] = math.cos(angle), math.sin(angle)
        inverse[:], sources[:] = 0.0, 0.0
        for memory in range(size):
            inverse[memory * size + memory, 0] = 1.0
            for jump in range(jumps):
                entry = memory * size + table[memory, jump]
                stay, reset = kept[memory, jump], resetting[memory, jump]
                for part in range(2):
                    for w in range(count):
                        inverse[entry, part, w] -= stay * phases[jump, part, w]
                        sources[memory, part, w] += reset * phases[jump, part, w]
        _invert(inverse, size, spare)
        now = inverse
        for k in range(max(len(sums.returns), len(sums.resets))):
            if k:
                earlier, now = now, power[k % 2]
                now[:] = 0.0
                for i in range(size * size):
                    for j in range(size):
                        _add_product(
                            now, i, earlier, i - i % size + j, inverse, j * size + i % size, 1.0
                        )
            for i in range(size * size * (k < len(sums.returns))):
                for w in range(count):
                    sums.returns[k, i, w] += now[i, 0, w]
            for target in range(len(offsets) * (k < len(sums.returns))):
                angle = 0.0
                for axis in range(outer.shape[1]):
                    angle += outer[line, axis] * offsets[target, axis]
                cos, sin = math.cos(angle), math.sin(angle)
                for i in range(size):
                    for w in range(count):
                        x, y = (
                            now[i, 0, w] * cos - now[i, 1, w] * sin,
                            now[i, 0, w] * sin + now[i, 1, w] * cos,
                        )
                        sums.arrivals[target, k, i, w] += (
                            x * turns[target, 0, w] - y * turns[target, 1, w]
                        )
            for i in range(size * (k < len(sums.resets))):
                landed[:] = 0.0
                for j in range(size):
                    _add_product(landed, 0, now, i * size + j, sources, j, 1.0)
                for w in range(count):
                    sums.resets[k, i, line, w] = complex(landed[0, 0, w], landed[0, 1, w])


def work(shape: tuple[int, ...], memories: int, orders: int, reset_orders: int) -> float:
    """In nanoseconds, about."""
    per_wave = (memories**3 + 4 * memories**2 + 4) * max(orders, reset_orders)
    return math.prod(shape) * (per_wave / 2 + 25 * memories * reset_orders)


def as_jets(orders: int, shift: int) -> np.ndarray:
    """From sums with the weights of G, G^2, ... to those with the weights (t + shift)^k / k!."""
    k = np.arange(orders)
    weights = [[math.comb(t + power, t) for t in k] for power in k]
    wanted = (k + float(shift)) ** k[:, None] / FACTORIALS[:orders, None]
    return np.linalg.solve(np.transpose(weights), wanted.T).T


def on_grid(
    walker: Walker,
    p_r: float,
    shape: tuple[int, ...],
    offsets: np.ndarray,
    orders: int,
    reset_orders: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The jets of returns [k, from, to], visits [offset, k, to] and resets [k, from, ...]."""
    from scipy import fft

    table, chances = walker.rule.table[0], p_r * walker.rule.chances[0]
    rule, size = (table, walker.moves * (1 - chances), walker.moves * chances), len(table)
    numbers = [2 * np.pi * np.fft.fftfreq(length) for length in shape[:-1]]
    outer = np.stack(np.meshgrid(*numbers, indexing="ij"), -1).reshape(-1, len(numbers))
    inner = 2 * np.pi * np.fft.rfftfreq(shape[-1])
    turns = np.stack([turn(np.outer(offsets[:, -1], inner)) for turn in (np.cos, np.sin)], 1)
    sums = _Sums(
        np.zeros((orders, size * size, len(inner))),
        np.zeros((len(offsets), orders, size, len(inner))),
        np.empty((reset_orders, size, len(outer), len(inner)), complex),
    )
    step = 1 + _WORK_PER_CALL // (len(inner) * (size**3 + len(offsets) * size) * 4)
    for first in range(0, len(outer), step):
        halt_if_asked()
        _sum_lines(
            rule,
            outer,
            inner,
            offsets.astype(float),
            turns,
            first,
            min(first + step, len(outer)),
            sums,
        )
    # Each wave but the first and, on an even grid, the last also stands for its mirror image.
    weights = (2 - (inner == 0) - (2 * np.arange(len(inner)) == shape[-1])) / math.prod(shape)
    returns, arrivals = ((values * weights).sum(-1) for values in sums[:2])
    resets, convert = np.empty((reset_orders, size, *shape)), as_jets(reset_orders or 1, 1)
    for k, memory in np.ndindex(reset_orders, size):
        halt_if_asked()
        transform = sums.resets[0, memory] * convert[k, 0]
        for power in range(1, k + 1):
            transform += sums.resets[power, memory] * convert[k, power]
        resets[k, memory] = fft.irfftn(transform.reshape(*shape[:-1], -1), shape, overwrite_x=True)
    convert = as_jets(orders or 1, 0)[:orders, :orders]
    returns = np.einsum("kp,pi->ki", convert, returns).reshape(orders, size, size)
    return returns, np.einsum("kp,tpi->tki", convert, arrivals), resets
