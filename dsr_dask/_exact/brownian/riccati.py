"""Excursions under Poissonian resets, with any force, walls and rule, from a Riccati equation.

Let b(x) be the velocity, k(x) the rate of resets, and D = 1. With z conjugate to the time,

    E_x[e^(z t); reach y > x before a reset] = exp(-∫ q from x to y),   q' = k - z - b q - q².

The Green's function, which is the density of the excursion's time at y, follows from q:

    G(y | s) = g(y) exp(-∫ q from s to y)         for y > s,
    G(y | s) = g(s) exp(-∫ (b + q) from y to s)   for y < s,    where -g' = 1 - (b + 2 q) g,

and g is 0 at the end. Every moment of a reset is an integral over k G. Each equation is solved in
the direction in which it is stable, and small probabilities appear only as exponents, so they keep
their digits. The powers of z give the moments of the time.

The equations are solved panel by panel with the L-stable Lobatto IIIC method. Panels are split
where they matter and are not resolved, and the result must survive halving them all.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import helper, kernel
from dsr_dask._exact import panels
from dsr_dask._exact.brownian.problem import (
    Ending,
    Moments,
    Problem,
    exponential_series,
    product_series,
    shifted_series,
)
from dsr_dask._exact.panels import ORDER
from dsr_dask._halt import halt_if_asked

_TOLERANCE, _ROUGH_TOLERANCE, _AGREEMENT = 1e-9, 1e-4, 30
# Without a wall, the line is followed until the density has fallen by this exponent, and until
# the last panel has no more than this fraction of any integral; but no farther than this.
_DEPTH, _NEGLIGIBLE, _FARTHEST = 700, 1e-13, 1e60
# An absorbing wall is one at which q is 1 over this fraction of its distance from the start.
_WALL_LAYER = 1e-10
_MOST_PANELS, _FASTEST = 8000, 1e100
# Lobatto IIIC is collocation with a penalty for the jump from the panel before.
_PENALTY = 1 / panels.WEIGHTS[0]
_METHOD = panels.DERIVATIVE + _PENALTY * np.diag(np.arange(ORDER) == 0)


@helper
def _eliminate(system: np.ndarray) -> None:
    """Solve a linear system by Gaussian elimination. Its last column becomes the solution."""
    for k in range(ORDER):
        pivot = k
        for i in range(k + 1, ORDER):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        for j in range(k, ORDER + 1):
            system[k, j], system[pivot, j] = system[pivot, j], system[k, j]
        for i in range(k + 1, ORDER):
            factor = system[i, k] / system[k, k]
            for j in range(k + 1, ORDER + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(ORDER - 1, -1, -1):
        for j in range(k + 1, ORDER):
            system[k, ORDER] -= system[k, j] * system[j, ORDER]
        system[k, ORDER] /= system[k, k]


@kernel
def _march(
    widths: np.ndarray, decay: np.ndarray, source: np.ndarray, first: float, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve y' = source - decay y from y = ``first``. Return y, and each panel's relative error.

    If ``guess`` has rows, the equation also has the term -y², and is solved by Newton's method.
    Where that fails, the guess stands in, with an error of 1.
    """
    found, errors = np.empty_like(decay), np.empty_like(widths)
    system, before, is_riccati = np.empty((ORDER, ORDER + 1)), first, len(guess) > 0
    for panel in range(len(widths)):
        y, width, change, size, least = found[panel], widths[panel], 0.0, 0.0, 0.0
        for i in range(ORDER):
            y[i] = before if is_riccati else 0.0
        for _ in range(80 if is_riccati else 1):
            for i in range(ORDER):
                for j in range(ORDER):
                    system[i, j] = _METHOD[i, j]
                system[i, i] += width * (decay[panel, i] + 2 * y[i])
                system[i, ORDER] = width * (source[panel, i] + y[i] * y[i])
            system[0, ORDER] += _PENALTY * before
            _eliminate(system)
            change = size = least = 0.0
            for i in range(ORDER):
                change, y[i] = change + abs(system[i, ORDER] - y[i]), system[i, ORDER]
                size, least = max(size, abs(y[i])), min(least, y[i])
            if change <= 1e-9 * size:
                break
        errors[panel] = abs(y[0] - before) / (size + 1e-280)
        if is_riccati and not (change <= 1e-9 * size and least >= -1e-3 * size - 1e-280):
            errors[panel] = 1.0
            for i in range(ORDER):
                y[i] = guess[panel, i]
        before = max(y[-1], 0.0) if is_riccati else y[-1]
    return found, errors


class _Pass(NamedTuple):
    """What one mesh gives."""

    moments: Moments
    # Each panel's error, weighted by how much it matters.
    errors: np.ndarray
    # Whether the line has to be followed farther to the left.
    is_cut_short: bool


def poissonian_excursion(problem: Problem) -> Moments | None:
    """Return the moments of the excursion, or None if they cannot be vouched for."""
    tolerance = _ROUGH_TOLERANCE if problem.request.rough else _TOLERANCE
    edges, farthest, is_undefined = _first_mesh(problem), -_FARTHEST, False
    for _ in range(panels.MOST_PASSES):
        halt_if_asked()
        if not np.isfinite(edges).all() or len(edges) > _MOST_PANELS:
            return None
        low, high = edges[:-1], edges[1:]
        x = panels.nodes_of(low, high)
        velocity, rate = problem.velocity(x), problem.reset_rate(x)
        if (broken := ~((abs(velocity) < _FASTEST) & (rate < np.inf)).all(1)).any():
            # The user's functions may overflow far out, where the searcher never is.
            farthest, is_undefined = high[broken][-1], np.isnan(velocity + rate)[broken][-1].any()
            if farthest >= problem.start:
                return None
            edges = edges[edges >= farthest]
            problem = problem._replace(wall=-np.inf)
            continue
        found = _solve(problem, edges, x, velocity, rate)
        pieces = panels.pieces_for(found.errors / tolerance, low, high)
        extends = found.is_cut_short and edges[0] > farthest
        if not extends and pieces.max() == 1:
            if is_undefined and found.moments.time_marks.any():
                return None
            return found.moments if _survives_halving(problem, edges, found, tolerance) else None
        edges = np.r_[panels.split(low, high, pieces)[0], edges[-1]]
        if extends:
            reach = problem.start - edges[0]
            further = problem.start - reach * 2.0 ** np.arange(max(np.log2(reach) // 1, 4), 0, -1)
            edges = np.unique(np.r_[np.maximum(further, farthest), edges])
    return None


def _first_mesh(problem: Problem) -> np.ndarray:
    """Return edges that are even from the start to the end, and double from the start outwards."""
    start, wall = problem.start, problem.wall
    doublings = 10 if wall == -np.inf else np.log2(max(start - wall, 1))
    edges = [np.linspace(start, problem.end, 9), start - 2.0 ** np.arange(-3, doublings)]
    if wall > -np.inf:
        edges.append(np.array([wall]))
    if wall > -np.inf and problem.process.can_miss:
        edges.append(wall + (start - wall) * 2.0 ** np.arange(np.log2(_WALL_LAYER), 0))
    threshold = 0 if problem.process.always_allows_resets else problem.process.N_r / problem.length
    found = np.concatenate(edges)
    found = np.unique(np.r_[found, 0, threshold, -threshold, min(2 * found.min(), -2 * threshold)])
    return found[(found >= wall) & (found <= problem.end)]


def _survives_halving(problem: Problem, edges: np.ndarray, found: _Pass, tolerance: float) -> bool:
    """Say whether a mesh with every panel halved gives the same moments."""
    edges = np.unique(np.r_[edges, (edges[:-1] + edges[1:]) / 2])
    x = panels.nodes_of(edges[:-1], edges[1:])
    finer = _solve(problem, edges, x, problem.velocity(x), problem.reset_rate(x)).moments
    coarse, marks = found.moments, found.moments.time_marks

    def logarithms(one: Moments) -> np.ndarray:
        # At a wall that is hardly ever reached, the probability needs no digits of its own.
        ended = one.at_end.probability + one.at_wall.probability
        times = np.r_[one.at_end.mean, one.at_end.about_mean[2]][marks[:2] == 0]
        return np.r_[np.log([one.at_end.probability, ended, *times]), one.log_resets]

    differences = logarithms(coarse) - logarithms(finer)
    return not (abs(differences[np.isfinite(differences)]) > _AGREEMENT * tolerance).any()


def _steady(velocity: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the q that constant coefficients would give: the positive root of k = b q + q²."""
    mean = (abs(velocity) + np.hypot(velocity, 2 * np.sqrt(rate))) / 2
    return np.where(velocity > 0, rate / mean, mean)


def _series_of_q(
    problem: Problem, widths: np.ndarray, velocity: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return q by (power of z, panel, node), its value at the left edge, and the panels' errors."""
    steady, is_open = _steady(velocity, rate), problem.wall == -np.inf
    first = steady.item(0) if is_open else 0.0
    if not is_open and problem.process.can_miss:
        first = 1 / (_WALL_LAYER * (problem.start - problem.wall))
    q = np.empty((1 + problem.request.time_order, *rate.shape))
    q[0], errors = _march(widths, velocity, rate, first, steady)
    q[0] = np.maximum(q[0], 0)
    decay = velocity + 2 * q[0]
    for k in range(1, len(q)):
        source = -np.ones(rate.shape) if k == 1 else -(q[1:k] * q[k - 1 : 0 : -1]).sum(0)
        is_steady = is_open and decay.item(0) * widths[0] > 1
        at_edge = source.item(0) / decay.item(0) if is_steady else 0.0
        q[k], more = _march(widths, decay, source, at_edge, steady[:0])
        errors = np.fmax(errors, more)
    return q, first, errors


def _series_of_g(
    widths: np.ndarray, velocity: np.ndarray, q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return g by (power of z, panel, node), and the panels' errors. It is solved leftwards."""
    widths, q = widths[::-1].copy(), q[:, ::-1, ::-1]
    g, errors = np.empty(q.shape), np.zeros(len(widths))
    decay = np.ascontiguousarray(velocity[::-1, ::-1] + 2 * q[0])
    for k in range(len(q)):
        source = (
            np.ones(decay.shape) if k == 0 else sum(-2 * q[j + 1] * g[k - 1 - j] for j in range(k))
        )
        g[k], more = _march(widths, decay, np.ascontiguousarray(source), 0.0, decay[:0])
        errors = np.fmax(errors, more)
    return g[:, ::-1, ::-1], errors[::-1]


def _accumulated(within: np.ndarray) -> np.ndarray:
    """Turn integrals from the start of each panel into integrals from the start of the first."""
    totals = within[..., :-1, -1].cumsum(-1)
    within[..., 1:, :] += totals[..., None]
    return within


def _left_exponent(
    widths: np.ndarray, velocity: np.ndarray, rate: np.ndarray, q: np.ndarray
) -> np.ndarray:
    """Return ∫ (b + q) from each node to the start. The arrays run leftwards from the start."""
    within = widths[:, None] * (q @ panels.INTEGRAL.T)
    direct = within[0] + widths[:, None] * (velocity @ panels.INTEGRAL.T)
    # Under a drift outwards b and q nearly cancel, but b + q = (k - q') / q does not.
    by_rate = widths[:, None] * ((rate / q[0]) @ panels.INTEGRAL.T) + np.log(q[0] / q[0, :, :1])
    cancels = ((velocity * widths[:, None] < -1) & (2 * q[0] > -velocity)).all(1)
    within[0] = np.where(cancels[:, None], by_rate, direct)
    return _accumulated(within)


def _solve(
    problem: Problem, edges: np.ndarray, x: np.ndarray, velocity: np.ndarray, rate: np.ndarray
) -> _Pass:
    """Return the moments on one mesh, and how far each of its panels can be trusted."""
    widths, at = np.diff(edges), int(edges.searchsorted(problem.start))
    q, q_at_edge, errors = _series_of_q(problem, widths, velocity, rate)
    g, more = _series_of_g(widths[at:], velocity[at:], q[:, at:])
    errors[at:] = np.fmax(errors[at:], more)
    errors = np.fmax(errors, panels.roughness(velocity) / (1 / widths + abs(velocity).max(1)))

    outwards = np.s_[..., ::-1, ::-1]
    on_left = widths[:at][::-1], velocity[:at][outwards], rate[:at][outwards], q[:, :at][outwards]
    right = _accumulated(widths[at:, None] * (q[:, at:] @ panels.INTEGRAL.T))
    exponent = np.concatenate([_left_exponent(*on_left)[outwards], right], 1)
    factor = np.concatenate([np.broadcast_to(g[:, :1, :1], (len(g), at, ORDER)), g], 1)
    log_green = np.log(abs(product_series(factor, exponential_series(-exponent)))) - exponent[0]

    log_resets = problem.log_reset_weights(x, log_green + np.log(rate))
    log_resets[:, rate == 0] = -np.inf
    # The (k - 1)-th power of z in the Green's function integrates to the k-th moment of the time.
    orders = len(q) - 1
    parts, rough = panels.log_parts(np.concatenate([log_green[:orders], log_resets]), widths)
    parts = np.where(np.isnan(parts) & (exponent[0].min(1) > 2 * _DEPTH), -np.inf, parts)
    totals = np.logaddexp.reduce(parts, 1)

    at_end = _ending(np.eye(len(q))[0], right[:, -1, -1])
    at_wall = _ending(q_at_edge * g[:, 0, 0], exponent[:, 0, 0] if at else np.zeros(len(q)))
    marks, is_cut_short = np.zeros(len(parts)), False
    if problem.wall == -np.inf:
        escapes = rate.item(0) == 0 and at_wall.probability > 0
        marks = _marks(parts, totals, widths, orders, escapes, rate.item(0) == 0)
        is_cut_short = bool(marks.any() or exponent[0, 0, 0] < _DEPTH)
        at_wall = at_wall._replace(probability=0.0)

    # A panel on the left matters as much as all that lies in it and beyond it.
    is_finite = (marks == 0) & np.isfinite(totals)
    beyond = panels.fractions(parts[is_finite], totals[is_finite, None]).cumsum(1).max(0, initial=0)
    beyond += at_wall.probability / (at_wall.probability + at_end.probability + 1e-300)
    errors[:at] *= np.minimum(beyond[:at] + (marks[0] != 0), 1)
    rough = panels.fractions(rough[is_finite], totals[is_finite, None])
    errors = np.fmax(errors, np.fmax.reduce(rough, 0, initial=0))
    moments = Moments(at_end, at_wall, np.where(marks == 0, totals, marks)[orders:], marks[:orders])
    return _Pass(moments, errors, is_cut_short)


def _ending(factor: np.ndarray, exponent: np.ndarray) -> Ending:
    """Return the ending whose generating function is factor(z) exp(-exponent(z))."""
    if factor[0] == 0:
        return Ending(0.0, 0.0, np.eye(len(factor))[0])
    delay, cumulants = factor[1] / factor[0], -exponent * (np.arange(len(factor)) != 1)
    about = product_series(
        shifted_series(factor / factor[0], -delay), exponential_series(cumulants)
    )
    return Ending(float(factor[0] * np.exp(-exponent[0])), float(delay - exponent[1]), about)


def _marks(
    parts: np.ndarray,
    totals: np.ndarray,
    widths: np.ndarray,
    orders: int,
    escapes: bool,
    is_unreset: bool,
) -> np.ndarray:
    """Return 0 for each integral that has converged far out, inf if it diverges, and else NaN.

    The first ``orders`` are of the time. It diverges only if there are no resets far out: with
    any, the line has just not been followed far enough.
    """
    # Panels are compared by what they would hold if they were as wide as they are far.
    distance = np.cumsum(widths[::-1])[::-1]
    other = min(int(np.searchsorted(-distance, -distance[0] / 16)), len(widths) - 1)
    last, earlier = (parts[:, k] + np.log(distance[k] / widths[k]) for k in (0, other))
    has_converged = panels.fractions(last, totals) < _NEGLIGIBLE
    diverges = (last >= earlier - 0.1) & (is_unreset or has_converged[0])
    marks = np.where(has_converged, 0, np.where(diverges, np.inf, np.nan))
    if escapes:
        marks[0] = np.inf
    # A moment beyond an infinite one is infinite too, however its sums have overflowed.
    marks[:orders][np.logical_or.accumulate(marks[:orders] == np.inf)] = np.inf
    return marks
