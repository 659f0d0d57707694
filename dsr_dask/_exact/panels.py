"""Polynomials on adjacent intervals, or *panels*: quadrature, and when to split a panel.

A function is given by its values at the Gauss–Lobatto nodes of each panel. It is *resolved* where
its highest Legendre coefficients are small. Integrands are given as logarithms, so that neither a
probability of 1e-300 nor a huge cost leaves the float range.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from dsr_dask._halt import halt_if_asked

ORDER = 16
_HIGHEST = np.eye(ORDER)[-1]
_ON_MINUS_ONE_TO_ONE = np.r_[-1, legendre.legroots(legendre.legder(_HIGHEST)), 1]
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_ON_MINUS_ONE_TO_ONE, ORDER - 1))
# For the panel from 0 to 1: the nodes and weights, and the matrices that give the derivative and
# the integral from 0 at each node.
NODES = (1 + _ON_MINUS_ONE_TO_ONE) / 2
WEIGHTS = _TO_COEFFICIENTS[0]
DERIVATIVE = 2 * legendre.legval(_ON_MINUS_ONE_TO_ONE, legendre.legder(_TO_COEFFICIENTS)).T
INTEGRAL = legendre.legval(_ON_MINUS_ONE_TO_ONE, legendre.legint(_TO_COEFFICIENTS, lbnd=-1)).T / 2
MOST_PANELS, MOST_PASSES = 50_000, 60
_LOWEST = -1e300


def nodes_of(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a row of nodes for each panel. The ends are just inside, beside a function's jump."""
    margin = np.maximum(1e-14 * (high - low), np.spacing(np.maximum(abs(low), abs(high))))
    nodes = low[:, None] + (high - low)[:, None] * NODES
    nodes[:, 0] += margin
    nodes[:, -1] -= margin
    return nodes


def roughness(values: np.ndarray) -> np.ndarray:
    """Return the size of the two highest Legendre coefficients of each row of values at nodes."""
    return np.asarray(abs(values @ _TO_COEFFICIENTS[-2:].T).sum(-1))


def log_parts(log_values: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of each panel's integral and of its error, by (column, panel)."""
    peak = np.maximum(log_values.max(-1), _LOWEST)
    values, scale = np.exp(log_values - peak[..., None]), peak + np.log(widths)
    return np.log(values @ WEIGHTS) + scale, np.log(roughness(values)) + scale


def fractions(log_parts: np.ndarray, log_totals: np.ndarray) -> np.ndarray:
    """Return each part as a fraction of its total. Nothing out of nothing is 0."""
    return np.exp(log_parts - np.maximum(log_totals, _LOWEST))


def pieces_for(errors: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return into how many pieces to split each panel, given its error over the tolerance."""
    pieces = np.where(errors <= 1, 1, np.where(errors < 1e4, 2, 4))
    # At a jump of the function, the error only falls with the width.
    return np.where(high - low > 1e-12 * (abs(high) + 1e-3), pieces, 1)


def split(low: np.ndarray, high: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the panels that result from splitting each into so many equal pieces."""
    place = np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
    low, high, pieces = (values.repeat(pieces) for values in (low, high, pieces))
    step = (high - low) / pieces
    return low + place * step, np.where(place + 1 == pieces, high, low + (place + 1) * step)


def log_integrals(
    log_integrand: Callable[[np.ndarray, np.ndarray], np.ndarray],
    edges: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Integrate several positive functions over each of several ranges, by adaptive quadrature.

    Each row of ``edges`` has the sorted ends of one range's first panels. ``log_integrand(rows,
    x)`` gets each panel's row and nodes, and gives values by (column, panel, node). The result is
    the logarithm of each integral by (column, row), and is NaN where that does not converge.
    """
    count = len(edges)
    rows, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    low, high = edges[rows, panel], edges[rows, panel + 1]
    done: np.ndarray | None = None
    for _ in range(MOST_PASSES):
        halt_if_asked()
        parts, errors = log_parts(log_integrand(rows, nodes_of(low, high)), high - low)
        done = np.full((len(parts), count), -np.inf) if done is None else done
        totals = np.logaddexp(done, _log_sums(parts, rows, count))
        # A column that is NaN is lost already, and must not keep the others going.
        worst = np.fmax.reduce(fractions(errors, totals[:, rows]), 0, initial=0)
        pieces = pieces_for(worst / tolerance, low, high)
        is_open = pieces > 1
        if not is_open.any() or pieces[is_open].sum() > MOST_PANELS:
            break
        done = np.logaddexp(done, _log_sums(parts[:, ~is_open], rows[~is_open], count))
        rows = rows[is_open].repeat(pieces[is_open])
        low, high = split(low[is_open], high[is_open], pieces[is_open])
    totals[:, rows[is_open] if len(rows) == len(is_open) else rows] = np.nan
    return np.asarray(totals)


def _log_sums(log_parts: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    sums = np.full((len(log_parts), count), -np.inf)
    present, first = np.unique(rows, return_index=True)
    if len(rows):
        sums[:, present] = np.logaddexp.reduceat(log_parts, first, axis=1)
    return sums
