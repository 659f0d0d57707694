"""The compiled loops of `Curve`: reweighted means, their slopes in p_r, and standard errors.

The standard errors come from the delta method. An *influence* is what one excursion of each bin
adds to the error of an estimate. It has two rows: one to multiply by the excursion's quantity,
and one to add. An array of four rows holds the influence on a value, and then that on its slope.

The argument ``sums`` holds, for each quantity, each bin's sum and its sum of squares.
"""

import math

import numpy as np

from dsr_dask._compile.jit import allocating_helper, helper, kernel

# The rows of `bins`. The last four count a bin's excursions: all of them, those that end in a
# reset, those that hit from the reset site, and the openings.
DECLINED, LOG_SAMPLED, IS_RESET, IS_OPENING, IS_RESTART, COUNT, RESETS, HITS, OPENINGS = range(9)
_LARGEST = float(np.finfo(float).max)


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return sum(a b). Four partial sums are faster than one, and gather less rounding error."""
    s0 = s1 = s2 = s3 = 0.0
    for i in range(0, a.size - 3, 4):
        s0, s1 = s0 + a[i] * b[i], s1 + a[i + 1] * b[i + 1]
        s2, s3 = s2 + a[i + 2] * b[i + 2], s3 + a[i + 3] * b[i + 3]
    for i in range(a.size - a.size % 4, a.size):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


@helper
def _finite(x: float, most: float) -> float:
    """Replace NaN by 0, and an infinity by ``most`` with its sign."""
    if math.isnan(x):
        return 0.0
    return math.copysign(most, x) if math.isinf(x) else x


@allocating_helper
def _weights(bins: np.ndarray, p_r: float) -> np.ndarray:
    """Return two rows: each bin's importance weight at ``p_r``, and its derivative in p_r."""
    weights = np.empty((2, bins.shape[1]))
    # Just under 1, the weights and their slopes have their limits at 1 to within rounding.
    log_keep, keep = math.log1p(-min(p_r, 1 - 1e-15)), max(1 - p_r, 1e-15)
    for i in range(bins.shape[1]):
        exponent = bins[DECLINED, i] * log_keep - bins[LOG_SAMPLED, i]
        declining = 0.0 if exponent < -746 else math.exp(exponent)  # Underflow is slow.
        weights[0, i] = weight = declining * (p_r if bins[IS_RESET, i] else 1.0)
        weights[1, i] = declining * bins[IS_RESET, i] - weight * bins[DECLINED, i] / keep
    return weights


@allocating_helper
def _ratio(
    sums: np.ndarray, counts: np.ndarray, among: np.ndarray, weights: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Return sum(w sums) / sum(w counts) over the bins ``among``, its slope and the influences."""
    influence = np.empty((4, sums.size))
    of_value, of_slope = influence[0], influence[2]
    for i in range(sums.size):
        of_value[i] = weights[0, i] if among[i] else 0.0
        of_slope[i] = weights[1, i] if among[i] else 0.0
    total = _dot(counts, of_value)
    growth = _dot(counts, of_slope) / total
    for i in range(sums.size):
        of_value[i] /= total
        of_slope[i] = of_slope[i] / total - of_value[i] * growth
    value, slope = _dot(sums, of_value), _dot(sums, of_slope)
    for i in range(sums.size):
        influence[1, i] = -value * of_value[i] if counts[i] else 0.0
        influence[3, i] = -value * of_slope[i] - slope * of_value[i] if counts[i] else 0.0
    return value, slope, influence


@allocating_helper
def _mean(
    bins: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """Return a search's mean A + B R, as `curve` defines it, with its slope and influences."""
    if not bins[IS_OPENING].any():
        return _ratio(sums, bins[HITS], bins[IS_RESTART], weights)
    a, a_slope, influence = _ratio(sums, bins[OPENINGS], bins[IS_OPENING], weights)
    if not bins[IS_RESTART].any():
        return a, a_slope, influence
    b, b_slope, on_b = _ratio(bins[RESETS], bins[OPENINGS], bins[IS_OPENING], weights)
    r, r_slope, on_r = _ratio(sums, bins[HITS], bins[IS_RESTART], weights)
    for i in range(sums.size):
        for row in range(2):
            influence[row, i] += b * on_r[row, i]
            influence[2 + row, i] += b_slope * on_r[row, i] + b * on_r[2 + row, i]
        # B does not depend on the quantity, so all its influence goes into the rows to add.
        by_value = on_b[1, i] + on_b[0, i] * bins[IS_RESET, i]
        by_slope = on_b[3, i] + on_b[2, i] * bins[IS_RESET, i]
        influence[1, i] += r * by_value
        influence[3, i] += r * by_slope + r_slope * by_value
    return a + b * r, a_slope + b_slope * r + b * r_slope, influence


@helper
def _standard_error(counts: np.ndarray, sums: np.ndarray, influence: np.ndarray) -> float:
    """Return the root of the sum of squared influences, over all excursions."""
    variance = 0.0
    for i in range(counts.size):
        per_unit, fixed = influence[0, i], influence[1, i]
        cross = 2 * per_unit * fixed * sums[0, i]
        part = per_unit * per_unit * sums[1, i] + cross + fixed * fixed * counts[i]
        variance += 0.0 if part < 0 else part
    return math.sqrt(variance)


@allocating_helper
def _estimate(bins: np.ndarray, sums: np.ndarray, weights: np.ndarray, into: np.ndarray) -> None:
    """Fill a row for each quantity with the fields of an `Estimate`."""
    for k in range(len(sums)):
        into[k, 0], into[k, 2], influence = _mean(bins, sums[k, 0], weights)
        into[k, 1] = _standard_error(bins[COUNT], sums[k], influence[:2])
        into[k, 3] = _standard_error(bins[COUNT], sums[k], influence[2:])


@helper
def _z_right(estimates: np.ndarray, max_cost: float) -> tuple[float, float]:
    """Return the first two fields of `Evidence`, from the objective and any limited cost."""
    _, _, slope, slope_se = estimates[0]
    downhill = _finite(-slope / slope_se, _LARGEST)
    if max_cost < math.inf:
        cost, cost_se, cost_slope, _ = estimates[1]
        over_limit = _finite((cost - max_cost) / cost_se, 1e9)
        to_lower_cost = -1.0 if cost_slope >= 0 else 1.0
        if over_limit > to_lower_cost * downhill:
            return to_lower_cost * over_limit, 1.0
    return downhill, 0.0


@helper
def _effective_size(counts: np.ndarray, weights: np.ndarray) -> float:
    """Return Kish's effective sample size, (sum w)^2 / sum w^2."""
    total = squares = 0.0
    for i in range(counts.size):
        total += counts[i] * weights[i]
        squares += counts[i] * weights[i] ** 2
    return _finite(total * total / squares, _LARGEST)


@kernel
def evaluate(
    bins: np.ndarray, sums: np.ndarray, max_cost: float, p_r: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates by (p_r, quantity, field), and four rows that run over p_r.

    The rows are the two results of `_z_right`, and the effective numbers of hits and openings.
    """
    estimates, rows = np.empty((p_r.size, len(sums), 4)), np.empty((4, p_r.size))
    for point in range(p_r.size):
        weights = _weights(bins, p_r[point])
        _estimate(bins, sums, weights, estimates[point])
        rows[0, point], rows[1, point] = _z_right(estimates[point], max_cost)
        rows[2, point] = _effective_size(bins[HITS], weights[0])
        rows[3, point] = _effective_size(bins[OPENINGS], weights[0])
    return estimates, rows


@kernel
def mean_at(bins: np.ndarray, sums: np.ndarray, p_r: float) -> tuple[float, float, np.ndarray]:
    """Return a search's mean, its slope and the influences, from one quantity's sum in each bin."""
    return _mean(bins, sums, _weights(bins, p_r))


@kernel
def crossing(
    bins: np.ndarray, sums: np.ndarray, max_cost: float, near: float, far: float, level: float
) -> float:
    """Return the first p_r from ``near`` to ``far`` at which `Evidence.z_right` reaches ``level``.

    It falls to the level if ``far`` is on the right, and otherwise rises to it. The bracket is cut
    to a sixth twice, and the rest is linear interpolation.
    """
    estimates, direction = np.empty((len(sums), 4)), 1.0 if far > near else -1.0
    before = after = 0.0
    for _ in range(2):
        start, at, step = near, near, (far - near) / 6
        for sixth in range(7):
            near, at = at, far if sixth == 6 else sixth * step + start
            _estimate(bins, sums, _weights(bins, at), estimates)
            before, after = after, direction * (_z_right(estimates, max_cost)[0] - level)
            if sixth and min(before, after) <= 0:
                break
        far = at
    fraction = min(max(_finite(before / (before - after), _LARGEST), 0.0), 1.0)
    return near + fraction * (far - near)
