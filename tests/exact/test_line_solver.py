"""The solver on the infinite line, against reference values, identities and closed forms."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.line.level_recursion import by_level_recursion
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import Walk
from dsr_dask._model.rules.line_table import LineTable
from tests.helpers import BETAS, REFERENCE, cell_id, cell_of, not_ok_expected, protocols

rates = st.floats(-14, -0.01).map(lambda power: 10.0**power)
biases = st.integers(1, 63).map(lambda k: k / 64)
targets = st.integers(1, 12)


def close(found, expected, rtol=1e-9):
    np.testing.assert_allclose(np.squeeze(found), np.squeeze(expected), rtol)


@pytest.mark.parametrize("entry", REFERENCE["cells"] + REFERENCE["far_cells"], ids=cell_id)
def test_reference_cells(entry):
    ds = dsr.solve(**cell_of(entry), beta=BETAS)
    for name in {"mfpt", "fpt_std", "cost_mean", "cost_std"} & entry.keys():
        close(ds[name], entry[name])


@given(protocols, biases, rates, st.integers(1, 6), targets)
def test_mirror_symmetry(protocol, p, p_r, N_r, x_T):
    cell = dict(protocol=protocol, p_r=p_r, N_r=N_r, beta=(0, 1.3))
    right, left = dsr.solve(**cell, p=p, x_T=x_T), dsr.solve(**cell, p=1 - p, x_T=-x_T)
    for name in ("mfpt", "fpt_std", "cost_mean", "cost_std"):
        close(left[name], right[name], 1e-11)


@given(protocols, rates, st.integers(1, 12), targets)
def test_quadratic_cost_identity(protocol, p_r, N_r, x_T):
    ds = dsr.solve(protocol=protocol, p_r=p_r, N_r=N_r, x_T=x_T, beta=2)
    close(ds.cost_mean + x_T**2, ds.mfpt, 1e-11)


def test_the_largest_stated_threshold_keeps_its_accuracy():
    ds = dsr.solve(p_r=[1e-6, 1], N_r=50, x_T=5, beta=2)
    close(ds.cost_mean + 25, ds.mfpt, 1e-11)
    with pytest.raises(ValueError, match="N_r up to 100"):
        dsr.solve(p_r=0.5, N_r=101, x_T=5)


@given(biases, rates, targets, st.sampled_from([1, -1]))
def test_time_against_the_closed_forms(p, p_r, distance, side):
    cell = dict(p=p, p_r=p_r, x_T=side * distance)
    ds = dsr.solve(**cell, N_r=1, beta=0)
    close(ds.mfpt, closed_form.mfpt(**cell), 1e-11)
    close(ds.fpt_std**2, closed_form.fpt_variance(**cell), 1e-11)
    close(ds.cost_mean, p_r * ds.mfpt, 1e-11)


@given(biases, st.floats(1e-3, 0.99), targets, st.floats(0, 12))
def test_cost_against_the_closed_form(p, p_r, x_T, beta):
    cell = dict(p=p, p_r=p_r, x_T=x_T, beta=beta)
    close(dsr.solve(**cell, N_r=1).cost_mean, closed_form.cost_mean(**cell), 1e-10)


@pytest.mark.parametrize("beta", [0.5, 2.5])
def test_a_fractional_cost_from_a_million_sites_away(beta):
    """With x_T = 1, resets to the left fall off geometrically, so their sum is a polylogarithm."""
    with mpmath.workdps(40):
        r = mpmath.mpf(1e-12)
        root = mpmath.sqrt(1 - (1 - r) ** 2)
        decay = (1 - r) / (1 + root)
        at_origin = (1 - decay**2) / root
        left = at_origin * (decay + 1 / decay) / 2 * mpmath.polylog(-beta, decay)
        expected = float(mpmath.re(r * (left + at_origin / 2) / decay))
    close(dsr.solve(p_r=1e-12, N_r=1, x_T=1, beta=beta).cost_mean, expected, 1e-11)


def test_window_at_one_is_traditional_resetting_except_in_the_count():
    ds = dsr.solve(protocol=["dynamic", "window"], p_r=0.2, N_r=1, x_T=4, p=0.45).squeeze()
    close(ds.mfpt[0], ds.mfpt[1])
    close(ds.cost_mean[0, 1:], ds.cost_mean[1, 1:])
    assert ds.cost_mean[1, 0] < 0.9 * ds.cost_mean[0, 0]


@not_ok_expected
@pytest.mark.parametrize(
    ("cell", "status", "name"),
    [
        (dict(p_r=0.9, N_r=3, x_T=1000), "overflow", "mfpt"),
        (dict(p_r=0.5, N_r=1, x_T=3, p=1e-200), "overflow", "mfpt"),
        (dict(p_r=0.5, N_r=1, x_T=3, beta=199), "overflow", "cost_std"),
        (dict(p_r=0.5, N_r=9, x_T=5, p=1 - 1e-12), "inaccurate", "fpt_std"),
        (dict(p_r=1e-280, N_r=1, x_T=5, p=0.9), "inaccurate", "cost_mean"),
    ],
)
def test_lost_values_are_nan_with_their_own_status(cell, status, name):
    ds = dsr.solve(**cell)
    assert ds.status.item() == status
    assert ds[name].isnull().all()


def test_values_near_the_end_of_the_float_range_survive():
    for cell in (dict(p_r=0.9, x_T=230), dict(p_r=1 - 1e-15, x_T=3)):
        ds = dsr.solve(**cell, N_r=1)
        close(ds.mfpt, closed_form.mfpt(**cell))
        close(ds.cv, 1)


def test_closed_forms_at_the_edges():
    assert closed_form.mfpt(p_r=[0, 0, 1, 0.5], x_T=[4, -4, 4, 0], p=0.75).tolist() == [
        8,
        np.inf,
        np.inf,
        0,
    ]
    assert closed_form.fpt_variance(p_r=0, x_T=4, p=0.75) == 24
    with pytest.raises(ValueError, match="p_r"):
        closed_form.mfpt(p_r=2, x_T=1)


def test_the_level_recursion_fills_in_a_target_that_is_given_twice():
    walk = Walk(LineTable("always allowed", np.ones((1, 1, 2), int)), 0.5, 0.5)
    targets = np.array([5, 2, 5, 2])
    found = by_level_recursion(walk, np.array([0.2]), 0, targets, Request(Costs()))
    close(found.hit, 0.5**targets)
