"""A whole search as one sparse Markov chain, from the model's definition alone.

It shares no code with the package, and knows nothing of excursions.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

FRESH = 0, None


def lattice(p=0.5, d=1, lower=None, upper=None, boundary="reflecting", persistence=0):
    """The moves from a site, as (chance, jump, landing); its distance; whether it absorbs."""
    low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
    ring = high - low + 1 if boundary == "periodic" else math.inf

    def land(x):
        return min(max(x, low), high) if ring == math.inf else (x - low) % ring + low

    def moves(site, last):
        for axis in range(d):
            for sign in (-1, 1):
                jump = tuple(sign * (k == axis) for k in range(d))
                chance = (0.5 if axis else p if sign > 0 else 1 - p) / d
                if last is not None:
                    chance = (1 - persistence) * chance + persistence * (jump == last)
                yield chance, jump, tuple(land(a + b) for a, b in zip(site, jump, strict=True))

    def distance(site):
        return math.hypot(*(min(abs(x), ring - abs(x)) for x in site))

    return moves, distance, lambda site: boundary == "absorbing" and (low in site or high in site)


def web(network, x_r):
    weights = np.array(network, float)
    hops = csgraph.shortest_path(weights, unweighted=True, indices=x_r)

    def moves(site, _):
        for node, weight in enumerate(weights[site]):
            if weight:
                jump = int(np.sign(hops[node] - hops[site]))
                yield weight / weights[site].sum(), (jump,), (node,)

    return moves, lambda site: hops[site], lambda site: False


def ask(protocol, memory, jump, site, distance, N_r):
    if protocol == "window":
        return 0, distance >= N_r
    if protocol == "sharp":
        return (memory + 1) % N_r, memory + 1 == N_r
    if protocol in ("dynamic", "periodic"):
        run = min(memory[1] + 1, N_r) if memory and memory[0] == jump else 1
        return 0 if run == N_r and protocol == "periodic" else (jump, run), run == N_r
    return protocol(memory, *(v[0] if len(v) == 1 else v for v in (jump, site)), N_r)


class PlainChain:
    """A walker beyond ``radius`` is reset, which bends nothing if that is rare enough."""

    def __init__(
        self,
        p_r,
        N_r,
        x_T=None,
        y_T=0,
        z_T=0,
        x_0=None,
        x_r=0,
        network=None,
        protocol="dynamic",
        reset_time=0,
        return_time=0,
        cost="power",
        beta=(0, 1, 2),
        radius=math.inf,
        **space,
    ):
        moves, distance, absorbs = lattice(**space) if network is None else web(network, x_r)
        d = space.get("d", 1)
        home, start = ((x, 0, 0)[:d] for x in (x_r, x_r if x_0 is None else x_0))
        target, states, edges = (x_T, y_T, z_T)[:d], [(start, *FRESH)], []
        number = {states[0]: 0}

        def add(source, chance, state, reset_at=-1, forced=False):
            if chance > 0:
                if number.setdefault(state, len(states)) == len(states):
                    states.append(state)
                edges.append((source, number[state], chance, reset_at, forced))

        for source, (site, memory, last) in enumerate(states):
            for chance, jump, to in () if site == target or absorbs(site) else moves(site, last):
                after, allowed = ask(protocol, memory, jump, to, far := distance(to), N_r)
                reset = 1 if far > radius else allowed * p_r
                add(source, chance * reset, (home, *FRESH), far, far > radius)
                kept = jump if space.get("persistence") else None
                add(source, chance * (1 - reset), (to, after, kept))

        self.sites = np.array([state[0] for state in states])
        self.found = np.array([state[0] == target for state in states])
        self.over = self.found | [absorbs(state[0]) for state in states]
        sources, ends, self.chances, far, self.forced = np.reshape(edges, (-1, 5)).T
        self.sources, self.ends = sources.astype(int), ends.astype(int)
        price = {"power": pow, "exponential": lambda x, b: math.exp(b * x)}.get(cost, cost)
        self.times = np.where(far < 0, 1, 1 + reset_time + return_time * far)
        self.prices = [np.array([price(x, b) if x >= 0 else 0 for x in far.tolist()]) for b in beta]

    def matrix(self, weights=1):
        shape = (len(self.over),) * 2
        return sparse.csc_array((self.chances * weights, (self.sources, self.ends)), shape)

    def is_finite(self):
        ends = np.flatnonzero(self.over)
        steps = csgraph.dijkstra(self.matrix().T, indices=ends, min_only=True)
        return bool(len(ends)) and bool(np.isfinite(steps).all())

    def moments(self):
        """Also ``leak``, the mean number of times that a search meets the radius."""
        solve = linalg.splu(sparse.eye_array(len(self.over), format="csc") - self.matrix()).solve

        def mean_and_std(gain):
            mean = solve(self.matrix(gain).sum(1))
            surprise = gain + mean[self.ends] - mean[self.sources]
            return mean[0], abs(solve(self.matrix(surprise**2).sum(1))[0]) ** 0.5

        means, stds = np.transpose([mean_and_std(gain) for gain in (self.times, *self.prices)])
        return {
            "mfpt": means[0],
            "fpt_std": stds[0],
            "cost_mean": means[1:],
            "cost_std": stds[1:],
            "hit_probability": solve(1.0 * self.found)[0],
            "leak": mean_and_std(self.forced)[0],
        }

    def pmf(self, t_max):
        mass = np.zeros((t_max + 2, len(self.over)))
        mass[0, 0] = 1
        for t in range(t_max):
            later = np.minimum(t + self.times.astype(int), t_max + 1)
            np.add.at(mass, (later, self.ends), mass[t, self.sources] * self.chances)
        return mass[:-1, self.over].sum(1)

    def stationary(self):
        """By site; None if there is more than one law."""
        size, matrix = len(self.over), self.matrix()
        _, group = csgraph.connected_components(matrix, connection="strong")
        left = group[self.sources][group[self.sources] != group[self.ends]]
        closed = np.flatnonzero(~np.isin(group, left))
        if len(set(group[closed])) > 1:
            return None
        anchor = np.arange(size) == closed[0]
        system = sparse.eye_array(size, format="csc") - self.matrix(~anchor[self.ends])
        visits = linalg.spsolve(system.T, 1.0 * anchor)
        sites, which = np.unique(self.sites, axis=0, return_inverse=True)
        return sites, np.bincount(which.ravel(), visits / visits.sum())
