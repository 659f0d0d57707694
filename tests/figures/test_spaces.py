"""Plots with walls, in two and three dimensions, and on networks."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask import plot
from dsr_dask._figures.parts import exact_curves
from dsr_dask._halt import Halted, halt_if_asked
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation.reference import search
from tests.figures.test_optional_axes import ticks
from tests.figures.test_plots import legend_texts
from tests.helpers import not_ok_expected

pytestmark = not_ok_expected
NAMES = ["$\\bad{$", "a$", "b", "c"]
NETWORK = dict(network=nx.cycle_graph(NAMES), x_r="a$", N_r=1)
SHOWN = [name.replace("$", r"\$") for name in NAMES]


def with_id(ax, gid):
    return [patch for patch in ax.patches if patch.get_gid() == gid]


@pytest.mark.parametrize(
    "space",
    [{}, dict(lower=-1, persistence=0.5), dict(lower=-2, upper=4, boundary="periodic")],
)
def test_a_path_in_the_plane_is_the_reference_walk(space):
    ax = plot.trajectory(d=2, p_r=0.5, N_r=2, x_T=3, y_T=2, seed=1, steps=25, **space)
    walker = search(as_protocol("dynamic"), 0.5, 0.5, 2, 3, random.Random(1), d=2, y_T=2, **space)
    steps = list(itertools.islice(walker, 25))
    resets = [step.landing for step in steps if step.reset]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [step.landing for step in steps])
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), resets)
    assert len(with_id(ax, "reset")) == sum(map(any, resets)) > 0
    assert len(with_id(ax, "wall")) == 2 * len(space.keys() & {"lower", "upper"})
    assert ax.get_aspect() == 1


@pytest.mark.parametrize(
    ("boundary", "sites", "outcome"),
    [
        ("reflecting", [-1, -2, -2, -2], "the first 4 steps"),
        ("periodic", [-1, -2, 3], "found in 3 steps"),
        ("absorbing", [-1, -2], "absorbed in 2 steps"),
    ],
)
def test_a_path_on_the_line_meets_its_wall(boundary, sites, outcome):
    ax = plot.trajectory(p=0, p_r=0, N_r=1, x_T=3, lower=-2, upper=3, boundary=boundary, steps=4)
    assert ax.lines[0].get_xdata().tolist() == sites and ax.get_title().endswith(outcome)


def test_a_path_that_cannot_be_drawn_is_refused_by_name():
    with pytest.raises(ValueError, match="cannot draw a search with d=3"):
        plot.trajectory(d=3, p_r=0.1, N_r=1, x_T=1)
    with pytest.raises(ValueError, match="cannot draw a search on a network"):
        plot.trajectory(**NETWORK, p_r=0.1, x_T="c")


def test_a_distribution_in_space_is_a_map_a_sum_or_a_cut():
    ds = dsr.stationary(d=3, p=0.7, p_r=[0.2, 0.4], N_r=1, lower=-1, upper=2)
    mass = ds.probability.sel(p_r=0.2).squeeze()
    for where, expected in (({}, mass.sum("z")), ({"z": 1}, mass.sel(z=1))):
        mesh = plot.distribution(ds, p_r=0.2, **where).collections[0]
        np.testing.assert_allclose(mesh.get_array(), expected.T)
        assert mesh.get_coordinates()[0, 0].tolist() == [-1.5, -1.5]
        assert ("sum" in mesh.colorbar.ax.get_ylabel()) == (not where)
    np.testing.assert_allclose(plot.distribution(ds).lines[0].get_ydata(), mass.sum(["y", "z"]))
    assert [ax.get_ylabel() for ax in plot.overview(ds).axes] == ["$y$", "$y$"]


def test_a_summed_distribution_has_the_errors_of_its_counts():
    ds = dsr.stationary(d=2, p_r=[0.3, 0], N_r=1, method="simulate", n=400, t=100)
    points, _, (bars,) = plot.distribution(ds).containers[1]
    fraction = points.get_ydata().astype(float)
    errors = [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()]
    np.testing.assert_allclose(errors, np.sqrt(fraction * (1 - fraction) / 400))
    assert "no stationary law" in plot.distribution(ds, p_r=0).get_title()


def test_targets_in_a_plane_are_a_map_with_square_cells():
    box = dict(d=2, lower=-3, upper=3, boundary="absorbing")
    ds = dsr.solve(**box, p=0.6, p_r=[0.1, 0.2], N_r=1, x_T=[-1, 0, 1], y_T=[0, 1])
    ax = plot.heatmap(ds, "hit_probability", p_r=0.1)
    np.testing.assert_array_equal(ax.collections[0].get_array(), ds.hit_probability[0, 0].T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("$x_T$", "$y_T$", 1)
    assert [len(ax.collections) for ax in plot.overview(ds).axes] == [1] * 6
    with pytest.raises(ValueError, match="a map needs one p_r"):
        plot.heatmap(ds)


def test_nodes_keep_their_names(tmp_path):
    dsr.solve(**NETWORK, p_r=0.1, x_T=NAMES, store=tmp_path / "times.zarr")
    mass = dsr.stationary(**NETWORK, p_r=0.1)
    for result in (tmp_path / "times.zarr", mass):
        figure = plot.overview(result)
        figure.draw_without_rendering()
        assert ticks(figure.axes[0].xaxis) == SHOWN
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), mass.probability.squeeze())


def test_no_line_joins_numbered_nodes():
    ax = plot.curves(dsr.solve(network=nx.cycle_graph(4), p_r=0.1, N_r=1, x_T=[1, 2, 3]))
    assert [line.get_linestyle() for line in ax.lines if len(line.get_xdata())] == ["None"]


@pytest.fixture(scope="module")
def walled():
    return dsr.sweep(p_r=[0.1, 0.2, 0.4], N_r=1, x_T=2, lower=-2, boundary="absorbing", n=200)


def test_an_exact_curve_is_refined_until_the_time_is_up(walled, monkeypatch):
    monkeypatch.setattr(exact_curves, "SECONDS", np.inf)
    solve_block = exact_curves.solve_block

    def curve_after(solves):
        left = iter(range(solves))

        def limited(*args):
            if next(left, None) is None:
                raise Halted
            return solve_block(*args)

        monkeypatch.setattr(exact_curves, "solve_block", limited)
        ax = plot.curves(walled, "hit_probability")
        p_r, values = ax.lines[0].get_data()
        return p_r[np.isfinite(values)], values[np.isfinite(values)], legend_texts(ax)[-1]

    p_r, values, name = curve_after(6)
    exact = dsr.solve(p_r=p_r, N_r=1, x_T=2, lower=-2, boundary="absorbing")
    np.testing.assert_allclose(values, exact.hit_probability.squeeze())
    assert len(p_r) == 6 and {0.1, 0.2, 0.4} < set(p_r) and name == "exact"
    p_r, _, name = curve_after(2)
    assert p_r.tolist() == [0.2, 0.4] and "where" in name


def test_without_time_the_points_are_still_drawn(walled, monkeypatch):
    monkeypatch.setattr(exact_curves, "SECONDS", 0)
    axes = plot.overview(walled).axes
    assert "hit" in axes[2].get_ylabel() and np.isnan(axes[2].lines[0].get_ydata()).all()
    assert all(ax.containers for ax in axes)
    halt_if_asked()  # The limit ends with the plot.


def test_walls_and_boundaries_are_axes():
    ds = dsr.solve(p_r=0.1, N_r=1, x_T=2, lower=[None, -3], boundary=["absorbing", "reflecting"])
    ax = plot.heatmap(ds, "hit_probability", lower=[None, -3])
    assert ticks(ax.xaxis) + ticks(ax.yaxis) == [r"$-\infty$", "-3", "absorbing", "reflecting"]
