"""The sum over Fourier modes, against propagating the probability through a box."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._exact.green import green_function
from dsr_dask._exact.markov import truncation
from dsr_dask._exact.registry import outlook
from dsr_dask._model.processes.registry import grid_of

TARGETS = dict(x_T=[-14, 0, 2, 19], y_T=[1, -9])
MODELS = [
    dict(d=2, p_r=0.4, N_r=1),
    dict(d=2, p_r=0.8, N_r=2, p=0.6),
    dict(d=2, p_r=1, N_r=2, persistence=0.4, x_0=-3, return_time=0.5),
    pytest.param(dict(d=3, p_r=0.6, N_r=1, p=0.3, z_T=1), marks=pytest.mark.slow),
]


@pytest.mark.parametrize("model", MODELS)
def test_near_and_far_targets_agree_with_propagation(model, monkeypatch):
    by_modes = dsr.solve(**model, **TARGETS)
    monkeypatch.setattr(green_function, "applies", lambda *_: False)
    xr.testing.assert_allclose(by_modes, dsr.solve(**model, **TARGETS), rtol=1e-8)


def test_far_targets_need_no_propagation(monkeypatch):
    monkeypatch.delattr(truncation, "fill")
    assert (dsr.solve(d=2, p_r=0.2, N_r=1, x_T=range(1, 31)).status == "ok").all()


@pytest.mark.parametrize("model", MODELS)
def test_the_rough_mean_is_within_the_planning_margin(model):
    grid = grid_of(model | TARGETS | dict(return_time=0))
    cells = [grid.process(index) for index in range(grid.axes.size)]
    rough = outlook(cells, grid.axes["p_r"], grid.costs).mean_steps[0]
    exact = dsr.solve(**model | TARGETS | dict(return_time=0)).mfpt.values.ravel()
    np.testing.assert_allclose(rough / 1.05, exact, rtol=0.04)  # It includes the margin.
