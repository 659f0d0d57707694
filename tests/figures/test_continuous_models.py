"""Plots on the continuous clock, and with continuous jumps."""

import random

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask import plot
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation.reference import search
from tests.figures.test_plots import drawn, legend_texts, marks

MODEL = dict(N_r=1, x_T=2, clock="continuous")


def test_the_rate_takes_the_place_of_p_r():
    ds = dsr.sweep(rate=[0.1, 0.5, 2], **MODEL, n=200)
    ax = plot.curves(ds)
    assert ax.containers[0][0].get_xdata().tolist() == [0.1, 0.5, 2] and "rate" in ax.get_xlabel()
    rate, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, dsr.solve(rate=rate, **MODEL).mfpt.squeeze())
    assert plot.curves(ds, x="p_r", exact=False).get_xlabel() == "$p_r$"
    assert "$r = 0.5$" in plot.curves(ds, rate=0.5, exact=False).get_title()


def test_the_discrete_clock_has_no_rate():
    ds = dsr.solve(p_r=[0.1, 0.2], N_r=1, x_T=2, clock=["discrete", "continuous"])
    assert plot.curves(ds).get_xlabel() == "$p_r$"
    assert "rate" in plot.curves(ds, clock="continuous").get_xlabel()


def test_an_infinite_best_rate_is_marked():
    ax = plot.optimum(dsr.optimize(**MODEL | {"x_T": [1, 2]}, method="exact"))
    assert marks(ax) == {"infinite": [1]} and ax.get_ylabel() == "$r^*$"
    assert ax.containers[0][0].get_ydata()[1] == pytest.approx(2**0.5 - 1)


def test_continuous_jumps_have_points_and_no_exact_curve():
    ds = dsr.sweep(p_r=0.2, N_r=1, x_T=[0.5, 1.5], jumps="gaussian", n=5000)
    ax = plot.curves(ds)
    (points,) = drawn(ax)
    np.testing.assert_array_equal(points.get_data(), [ds.x_T, ds.mfpt.squeeze()])
    assert legend_texts(ax) == ["simulated"] and "gaussian jumps" in ax.get_title()


def test_a_path_off_the_lattice_is_the_reference_walk():
    motion = dict(clock="continuous", jumps="stable", mu=1.5)
    ax = plot.trajectory(rate=1, N_r=2, x_T=2.5, steps=500, **motion)
    steps = list(search(as_protocol("dynamic"), 0.5, 0.5, 2, 2.5, random.Random(0), **motion))
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [step.landing for step in steps])
    time = sum(step.duration for step in steps)
    assert ax.get_title().endswith(f"found in {len(steps)} steps, time {time:.4g}")
