"""The compiled arithmetic of `Curve`: weights, estimates and errors at each of some p_r.

An *influence* is what one excursion of each bin adds to an estimate's error: a row to multiply by
the excursion's quantity, and a row to add. Those of a value and of its slope make four rows.
"""

import math
from typing import Any

import numpy as np

from dsr_dask._compile.jit import helper, lean_kernel
from dsr_dask._compile.simd import load, spread, store

# The rows of `bins`. The last four count a bin's excursions if they are of that kind.
DECLINED, IS_RESET, LOG_SAMPLED, ONE, COUNT, RESETS, HOME_HITS, OPENINGS = range(8)
# The columns of `readings`. From ESTIMATES on: value, error, slope and error, for each quantity.
CROSSING, PUSH, COST_DECIDES, HOME_HITS_WORTH, OPENINGS_WORTH, ESTIMATES = range(6)
# The rows of `scratch`. The last two begin four rows each.
_STACK, _SLOPES, _TERMS, _HOME, _RESET = 0, 1, 2, 3, 7
SCRATCH_ROWS, LEAST_SCRATCH = 11, 64
_LARGEST = float(np.finfo(float).max)
_Int: Any = np.int64  # A literal would have Numba compile a helper once for each value.


@helper
def dot(a: np.ndarray, b: np.ndarray, stack: np.ndarray) -> float:
    """``(a * b).sum()``, added in NumPy's order, since released results depend on its bits.

    That halves a run until it has at most 128 terms, and adds those in eight lanes.
    """
    start, size, depth = 0, a.size, 8
    while True:
        while size > 128:
            half = size // 16 * 8
            stack[depth + 1], size, depth = size - half, half, depth + 2
        low = high = spread(0.0)
        for i in range(start // 8, (start + size) // 8):
            low = low + load(a, 2 * i) * load(b, 2 * i)
            high = high + load(a, 2 * i + 1) * load(b, 2 * i + 1)
        store(stack, 0, low)
        store(stack, 1, high)
        total = (stack[0] + stack[1]) + (stack[2] + stack[3])
        total += (stack[4] + stack[5]) + (stack[6] + stack[7])
        start += size
        for i in range(start & -8, start):
            total += a[i] * b[i]
        # Each level holds its left half's total, and its right half's size until that is begun.
        while depth > 8 and stack[depth - 1] == 0:
            depth -= 2
            total += stack[depth]
        if depth == 8:
            return total
        size = int(stack[depth - 1])
        stack[depth - 2], stack[depth - 1] = total, 0


@helper
def _weigh(bins: np.ndarray, p_r: float, weights: np.ndarray, slopes: np.ndarray) -> None:
    """Each bin's weight, and its derivative."""
    # Just under 1, the weights and their slopes have their limits at 1 to within rounding.
    log_keep, keep = math.log1p(-min(p_r, 1 - 1e-15)), max(1 - p_r, 1e-15)
    for i in range(weights.size):
        exponent = bins[DECLINED, i] * log_keep - bins[LOG_SAMPLED, i]
        slopes[i] = 0.0 if exponent < -746 else math.exp(exponent)  # Underflow is slow.
    for i in range(weights.size):
        declining, reset = slopes[i], bins[IS_RESET, i]
        weights[i] = weight = declining * (p_r if reset else 1.0)
        slopes[i] = declining * reset - weight * bins[DECLINED, i] / keep


@helper
def _ratio(
    bins: np.ndarray,
    kind: int,
    sums: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    into: np.ndarray,
) -> tuple[float, float]:
    """The weighted sum for each opening, or for each hit from the reset site; and its slope."""
    counts, stack, of_value, of_slope = bins[kind], scratch[_STACK], into[0], into[2]
    for i in range(weights.size):
        weight, slope = weights[i], scratch[_SLOPES, i]
        among = (bins[OPENINGS, i] > 0) == (kind == OPENINGS)
        of_value[i], of_slope[i] = weight if among else 0.0, slope if among else 0.0
    total = dot(counts, of_value, stack)
    for i in range(weights.size):
        of_value[i] /= total
        of_slope[i] /= total
    value, growth = dot(sums, of_value, stack), dot(counts, of_slope, stack)
    for i in range(weights.size):
        of_slope[i] -= of_value[i] * growth
    slope = dot(sums, of_slope, stack)
    for i in range(weights.size):
        a, b, counted = of_value[i], of_slope[i], counts[i] > 0
        into[1, i] = -value * a if counted else 0.0
        into[3, i] = -value * b - slope * a if counted else 0.0
    return value, slope


@helper
def _mean(
    bins: np.ndarray,
    has: tuple[bool, bool],
    sums: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
    into: np.ndarray,
) -> tuple[float, float]:
    """Of a search, and its slope. ``has`` says if any excursions are from home, and any open."""
    first, first_slope = _ratio(
        bins, OPENINGS if has[1] else HOME_HITS, sums, weights, scratch, into
    )
    if not (has[0] and has[1]):
        return first, first_slope
    of_home, of_reset = scratch[_HOME:], scratch[_RESET:]
    home, home_slope = _ratio(bins, _Int(HOME_HITS), sums, weights, scratch, of_home)
    reset, reset_slope = _ratio(bins, _Int(OPENINGS), bins[RESETS], weights, scratch, of_reset)
    for row in range(2):
        for i in range(weights.size):
            # The share that is reset has no quantity, so all its influence is in the second row.
            by_value, by_slope = 0 * of_reset[0, i], 0 * of_reset[2, i]
            if row:
                by_value = of_reset[1, i] + of_reset[0, i] * bins[IS_RESET, i]
                by_slope = of_reset[3, i] + of_reset[2, i] * bins[IS_RESET, i]
            into[row, i] = into[row, i] + home * by_value + reset * of_home[row, i]
            part = into[2 + row, i] + home * by_slope + reset_slope * of_home[row, i]
            into[2 + row, i] = part + home_slope * by_value + reset * of_home[2 + row, i]
    return first + reset * home, first_slope + reset_slope * home + reset * home_slope


@helper
def _error(bins: np.ndarray, sums: np.ndarray, of: np.ndarray, scratch: np.ndarray) -> float:
    for i in range(bins.shape[1]):
        per_unit, fixed = of[0, i], of[1, i]
        cross = per_unit * fixed * sums[0, i]
        share = per_unit * per_unit * sums[1, i] + (cross + cross) + fixed * fixed * bins[COUNT, i]
        scratch[_TERMS, i] = 0.0 if share < 0 else share
    return math.sqrt(dot(bins[ONE], scratch[_TERMS], scratch[_STACK]))


@helper
def _tamed(x: float, most: float) -> float:
    """With 0 for NaN, and ``most`` for infinity."""
    return 0.0 if x != x else math.copysign(most, x) if math.isinf(x) else x


@helper
def _push(reading: np.ndarray, max_cost: float) -> None:
    """The evidence, in standard errors, that the optimum lies to the right; and if cost decides."""
    downhill = _tamed(-reading[ESTIMATES + 2] / reading[ESTIMATES + 3], _LARGEST)
    reading[PUSH], reading[COST_DECIDES] = downhill, 0
    if max_cost < math.inf:
        too_dear = _tamed((reading[ESTIMATES + 4] - max_cost) / reading[ESTIMATES + 5], 1e9)
        cheaper = -1.0 if reading[ESTIMATES + 6] >= 0 else 1.0
        if too_dear > cheaper * downhill:
            reading[PUSH], reading[COST_DECIDES] = cheaper * too_dear, 1


@lean_kernel
def read(
    bins: np.ndarray,
    has: tuple[bool, bool],
    sums: np.ndarray,
    max_cost: float,
    p_r: np.ndarray,
    brackets: np.ndarray,
    readings: np.ndarray,
    weights: np.ndarray,
    influences: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill a row of the three results for each p_r. One with a single row keeps the last.

    ``sums[quantity]`` holds each bin's sum, and its sum of squares. The push takes the first
    quantity as the objective, and the second as the limited cost.

    ``brackets``, unless empty, has a far end, a way and a level for each p_r. Only the CROSSING
    is then found: where the push first comes down (+1) or up (-1) to the level, to a sixth of a
    sixth of the bracket, and from there by a straight line.
    """
    seeks = len(brackets) > 0
    for point in range(p_r.size):
        reading, row = readings[point], weights[min(point, len(weights) - 1)]
        near = far = at = p_r[point]
        way = level = before = after = 0.0
        if seeks:
            far, way, level = brackets[point, 0], brackets[point, 1], brackets[point, 2]
        for _ in range(2 if seeks else 1):
            start, step = near, (far - near) / 6
            for sixth in range(7):
                near, at = at, far if sixth == 6 else sixth * step + start
                _weigh(bins, at, row, scratch[_SLOPES])
                for k in range(len(sums)):
                    into, to = influences[min(point, len(influences) - 1), k], ESTIMATES + 4 * k
                    reading[to], reading[to + 2] = _mean(bins, has, sums[k, 0], row, scratch, into)
                    for j in range(2):
                        reading[to + 1 + 2 * j] = _error(bins, sums[k], into[2 * j :], scratch)
                if len(sums):
                    _push(reading, max_cost)
                before, after = after, way * (reading[PUSH] - level)
                if not seeks or (sixth and min(before, after) <= 0):
                    break
            far = at
        if seeks:
            share = min(max(_tamed(before / (before - after), _LARGEST), 0.0), 1.0)
            reading[CROSSING] = near + share * (far - near)
            continue
        for i in range(row.size):
            scratch[_TERMS, i] = row[i] * row[i]
        for k in range(2):
            total = dot(bins[HOME_HITS + k], row, scratch[_STACK])
            squares = dot(bins[HOME_HITS + k], scratch[_TERMS], scratch[_STACK])
            reading[HOME_HITS_WORTH + k] = _tamed(total * total / squares, _LARGEST)
