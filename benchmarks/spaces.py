"""Walls, more dimensions and networks, on one thread, against plain loops."""

import numpy as np
from scipy import sparse

import dsr_dask as dsr
from benchmarks.cases import plain_run, report_case, speed_up
from benchmarks.common import best_times, report, threads
from benchmarks.space_loops import distances, plain_loop

# Each p_r is near the best for its cell.
PLANE = [
    dict(d=2, p_r=0.04, N_r=1, x_T=5),
    dict(d=2, p_r=0.3, N_r=2, x_T=2, y_T=2),
    dict(d=2, p_r=0.1, N_r=2, x_T=6),
    dict(d=2, p_r=0.5, N_r=3, x_T=4, y_T=1),
]
SPACE = [
    dict(d=3, p_r=0.1, N_r=1, x_T=3),
    dict(d=3, p_r=0.4, N_r=2, x_T=2, y_T=2, z_T=1),
    dict(d=3, p_r=0.9, N_r=3, x_T=4),
]
LINE = [
    dict(p_r=0.1, N_r=2, x_T=4, lower=-12),
    dict(p_r=0.1, N_r=1, x_T=3, lower=-20, boundary="absorbing"),
    dict(p_r=0.12, N_r=3, x_T=5, lower=-19, upper=20, boundary="periodic"),
    dict(p_r=0.1, N_r=3, x_T=6, persistence=0.5),
]


def small_world(nodes, weighted):
    """A cycle, with a link from each node to a random other: four neighbours for most."""
    rng, each = np.random.default_rng(0), np.arange(nodes)
    links = np.r_[each, each], np.r_[(each + 1) % nodes, rng.permutation(nodes)]
    one_way = sparse.csr_array((rng.uniform(0.5, 1.5, 2 * nodes), links), shape=(nodes, nodes))
    return one_way + one_way.T if weighted else (one_way + one_way.T).sign()


def network_cells(nodes):
    def cell(p_r, N_r, distance, weighted):
        network = small_world(nodes, weighted)
        x_T = int(np.argmax(distances(network) == distance))
        return dict(network=network, p_r=p_r, N_r=N_r, x_T=x_T)

    return [cell(0.1, 1, 4, weighted=False), cell(0.3, 2, 3, weighted=True)]


def solving(model):
    def solve():
        if (dsr.solve(**model, progress=False).status != "ok").any():
            raise AssertionError(f"the solver gave no value at {model}")

    return solve


def simulation():
    for what, models, steps, target, each in [
        ("2D", PLANE, 1e8, 8, False),
        ("3D", SPACE, 1e8, 5, False),
        ("wall, absorbing, ring, persistence", LINE, 1e8, 10, True),
        ("1,000 nodes: unweighted, weighted", network_cells(1000), 5e7, 3, True),
        ("100,000 nodes: unweighted, weighted", network_cells(100_000), 5e7, 3, True),
    ]:
        # Planning and building tables are fixed costs, so longer cells do better.
        for size in (steps, 5 * steps):
            ratios = [speed_up(model, plain_loop(**model), size) for model in models]
            report_case(f"{what}, {size:.0e} steps", ratios, target, each)


def exact_cells():
    for what, models, target in [
        ("2D", PLANE, 3e7),
        ("3D, N_r <= 2", SPACE[:2], 3e8),
        ("1,000 nodes, N_r = 1", network_cells(1000)[:1], 1e7),
    ]:
        costs = []
        for model in models:
            plain, (jumps, *_) = plain_run(plain_loop(**model))
            plain_time, exact_time = best_times(plain, solving(model), repeats=2)
            costs.append(exact_time / plain_time * jumps)
        what = f"plain steps for the dearest exact cell, {what}"
        report(what, f"{max(costs):.1e}", f"<= {target:.0e}", max(costs) <= target)


def many_targets():
    one = dict(d=2, p_r=0.1, N_r=2, x_T=4, y_T=2)
    many = one | dict(x_T=range(1, 6), y_T=range(4))
    one_time, many_time = best_times(solving(one), solving(many), repeats=3)
    ratio = many_time / one_time
    report("20 exact targets against one, 2D", f"{ratio:.1f}x", "< 3x", ratio < 3)


def two_cores():
    def on(count):
        def sweep():
            with threads(count):
                dsr.sweep(**PLANE[0], n=8_000_000, progress=False)

        return sweep

    one, two = best_times(on(1), on(2), repeats=3)
    report("2 threads against 1, 2D", f"{one / two:.2f}x", ">= 1.8x", one / two >= 1.8)


def main():
    with threads(1):
        simulation()
        exact_cells()
        many_targets()
    two_cores()
