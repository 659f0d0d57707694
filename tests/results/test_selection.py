"""Cells are selected by their coordinates as those were printed, and never by a guess."""

import re

import numpy as np
import pytest
import xarray as xr

from dsr_dask._results.tables.selection import select

P_R = np.geomspace(0.0002, 0.15, 40)
GRID = xr.Dataset(
    coords={
        "p_r": P_R,
        "rate": ("p_r", P_R / (1 - P_R)),
        "N_r": [1, 2, 3],
        "lower": [-np.inf, -10001.0],
        "protocol": ["dynamic", "window"],
        "x_T": 5,
    }
)


@pytest.mark.parametrize("style", [".4g", ".5g", "g", ".6f", ".8f", ".17g"])
@pytest.mark.parametrize("name", ["p_r", "rate"])
def test_a_value_as_printed_selects_its_cell(name, style):
    printed = [float(format(value, style)) for value in GRID[name].values]
    assert select(GRID, {name: printed}).identical(GRID)
    assert select(GRID, {name: printed[7]}).identical(GRID.isel(p_r=7))
    assert select(GRID, {name: slice(printed[3], printed[9])}).sizes["p_r"] == 7


def test_other_kinds_of_values():
    wanted = {"N_r": range(2, 4), "lower": None, "protocol": "window", "x_T": 5, "p_r": GRID.p_r[2]}
    assert select(GRID, wanted).identical(GRID.isel(N_r=[1, 2], lower=0, protocol=1, p_r=2))
    tenths = xr.Dataset(coords={"p_r": [0.1, 0.100001, 0.3]})
    assert select(tenths, {"p_r": [0.1, 0.1 + 0.2]}).p_r.values.tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"p_r": 0.1}, "p_r must be among its 40 values, such as"),
        ({"N_r": 2.0001}, "N_r must be among [1, 2, 3], not 2.0001"),
        ({"N_r": "two"}, "N_r must be among"),
        ({"lower": -10000}, "lower must be among"),
        ({"x_T": 6}, "x_T must be among [5], not 6"),
        ({"N_r": []}, "leaves no value of N_r"),
        ({"mu": 1}, "mu is not one of this Dataset's coordinates"),
    ],
)
def test_an_absent_value_is_refused(wanted, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        select(GRID, wanted)


def test_close_values_are_never_guessed():
    close = xr.Dataset(coords={"p_r": [0.123411, 0.123412, 0.9999999]})
    with pytest.raises(ValueError, match=r"ambiguous: it could be \[0.123411, 0.123412\]"):
        select(close, {"p_r": 0.1234})
    with pytest.raises(ValueError, match=r"0.9999999\], not 1"):
        select(close, {"p_r": 1})
