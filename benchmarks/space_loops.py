"""The yardstick's loop for dynamic resetting with walls, in more dimensions and on networks.

The arguments of each factory are constants to Numba, so a case pays only for what it uses.
"""

from functools import cache

import numba
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.baseline import BETA

_PRICED, _OPEN = 4096, 2**40
# Down and up each axis. A table halves the time that branches on the axis would take.
_JUMPS = np.kron(np.eye(3, dtype=np.int64), [[-1], [1]])


@cache
def _on_lattice(d, boundary, persistent):
    reflecting, ring, absorbing = (boundary == b for b in ("reflecting", "periodic", "absorbing"))

    @numba.njit(inline="always")
    def moved(x, jump, lower, upper):
        x += jump
        if reflecting:
            return min(max(x, lower), upper)
        if ring:
            return upper if x < lower else lower if x > upper else x
        return x

    @numba.njit(inline="always")
    def away(x, sites):
        return min(abs(x), sites - abs(x)) if ring else abs(x)

    @numba.njit(nogil=True)
    def first_passage(p_r, n_r, x_t, y_t, z_t, p, lower, upper, persistence, beta, n, rng):
        # Beyond the line, prices are listed by the square of the distance.
        exponents, sites = beta if d == 1 else beta / 2, upper - lower + 1
        powers = np.arange(float(_PRICED)).reshape(-1, 1) ** exponents
        times, costs = np.zeros(n, np.int64), np.zeros((n, beta.size))
        up = np.array([p, 0.5, 0.5])
        for i in range(n):
            x = y = z = way = run = t = 0
            while x != x_t or (d > 1 and y != y_t) or (d > 2 and z != z_t):
                if persistent and run and rng.random() < persistence:
                    run += 1
                else:
                    last, u = way, rng.random() * d
                    way = 2 * int(u) + (u - int(u) < up[int(u)]) if d > 1 else int(u < p)
                    run = run * (way == last) + 1
                x = moved(x, _JUMPS[way, 0], lower, upper)
                if d > 1:
                    y = moved(y, _JUMPS[way, 1], lower, upper)
                if d > 2:
                    z = moved(z, _JUMPS[way, 2], lower, upper)
                t += 1
                if run >= n_r and rng.random() < p_r:
                    r = away(x, sites)
                    if d > 1:
                        r = r * r + away(y, sites) ** 2 + away(z, sites) ** 2
                    for b in range(beta.size):
                        costs[i, b] += powers[r, b] if r < _PRICED else r ** exponents[b]
                    x = y = z = run = 0
                elif absorbing and (min(x, y, z) == lower or max(x, y, z) == upper):
                    break
            times[i] = t
        return times.sum(), times, costs

    return first_passage


@cache
def _on_network(weighted):
    @numba.njit(nogil=True)
    def first_passage(p_r, n_r, x_t, x_0, x_r, first, ends, shares, distance, beta, n, rng):
        powers = np.arange(distance.max() + 1.0).reshape(-1, 1) ** beta
        times, costs = np.zeros(n, np.int64), np.zeros((n, beta.size))
        for i in range(n):
            x, here, last, run, t = x_0, distance[x_0], 0, 0, 0
            while x != x_t:
                edge, u = first[x], rng.random()
                if weighted:
                    while u >= shares[edge]:
                        edge += 1
                else:
                    edge += int(u * (first[x + 1] - edge))
                x = ends[edge]
                jump, here = max(distance[x] - here, -1), distance[x]
                run, last = run * (jump == last) + 1, jump
                if run >= n_r and rng.random() < p_r:
                    for b in range(beta.size):
                        costs[i, b] += powers[here, b]
                    x, here, run = x_r, 0, 0
                t += 1
            times[i] = t
        return times.sum(), times, costs

    return first_passage


def distances(network, x_r=0):
    """-1 for a node that cannot be reached."""
    found = csgraph.dijkstra(network, indices=x_r, unweighted=True)
    return np.nan_to_num(found, posinf=-1).astype(np.int32)


def _network_loop(p_r, N_r, x_T, network, x_r=0, x_0=None):
    """The tables are built here, outside the time that the plain loop is charged."""
    edges = sparse.csr_array(network, dtype=float)
    first, degrees, total = edges.indptr, np.diff(edges.indptr), np.cumsum(edges.data)
    before = np.r_[0, total][first]
    shares = (total - before[:-1].repeat(degrees)) / np.diff(before).repeat(degrees)
    loop = _on_network(bool(np.ptp(edges.data)))
    nodes = x_T, x_r if x_0 is None else x_0, x_r
    tables = first, edges.indices, shares, distances(edges, x_r), np.array(BETA)
    return lambda n, rng: loop(float(p_r), N_r, *nodes, *tables, n, rng)


def _lattice_loop(
    p_r,
    N_r,
    x_T,
    y_T=0,
    z_T=0,
    d=1,
    p=0.5,
    lower=-_OPEN,
    upper=_OPEN,
    persistence=0.0,
    boundary="reflecting",
):
    is_open = (lower, upper) == (-_OPEN, _OPEN)
    loop = _on_lattice(d, None if is_open else boundary, persistence > 0)
    arguments = float(p_r), N_r, x_T, y_T, z_T, p, lower, upper, persistence, np.array(BETA)
    return lambda n, rng: loop(*arguments, n, rng)


def plain_loop(**model):
    """For the keywords of one cell: a function of (n, rng) that gives jumps, times and costs."""
    return (_network_loop if "network" in model else _lattice_loop)(**model)
