"""A combined error is never shown as the error, and a selection keeps its errors."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr

PAIR = ["mfpt", "mfpt_se"]
GRID = dict(p_r=[0.1, 0.2], N_r=1, x_T=[1, 2, 3, 4], n=2000)


@pytest.fixture(scope="module")
def ds():
    return dsr.sweep(**GRID)


def reopened(ds, folder):
    ds.to_netcdf(folder / "saved.nc")
    return xr.load_dataset(folder / "saved.nc")


def assert_no_errors(ds, quantities="mfpt"):
    with pytest.warns(dsr.DsrWarning, match="No errors are shown .* in quadrature"):
        assert "±" not in dsr.table(ds, quantities).to_string()


def assert_errors(ds):
    assert "±" in dsr.table(ds, "mfpt").to_string()


@pytest.mark.parametrize("method", ["mean", "sum", "median", "max", "min", "std", "cumsum"])
@pytest.mark.parametrize("dim", ["x_T", "p_r"])
def test_a_reduction_shows_no_errors(ds, method, dim):
    assert_no_errors(getattr(ds, method)(dim), None)
    assert_no_errors(getattr(ds[PAIR], method)(dim))


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds + ds,
        lambda ds: ds[PAIR] - ds[PAIR].isel(p_r=0, drop=True),
        lambda ds: np.log(ds[PAIR]),
        lambda ds: ds.assign(mfpt=ds.mfpt / ds.x_T**2),
        lambda ds: ds.groupby(ds.x_T % 2).mean(),
        lambda ds: ds.drop_vars("status").coarsen(x_T=2).mean(),
        lambda ds: ds.interp(p_r=0.15),
        lambda ds: xr.concat([ds, ds], "run").mean("run"),
        lambda ds: ds.mean("x_T").assign(status="ok"),
    ],
)
def test_arithmetic_shows_no_errors(ds, change):
    assert_no_errors(change(ds))


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds.sel(x_T=2, drop=True).squeeze(drop=True),
        lambda ds: ds[PAIR],
        lambda ds: ds[PAIR].isel(x_T=0, drop=True),
        lambda ds: ds.where(ds.x_T > 1),
        lambda ds: ds.where(ds.x_T > 1, drop=True).squeeze(drop=True),
        lambda ds: ds.isel(p_r=ds.mfpt.argmin("p_r")),
        lambda ds: ds.reindex(x_T=[1, 7]).chunk(),
        lambda ds: xr.concat([ds.sel(x_T=1), ds.sel(x_T=3)], "x_T"),
        lambda ds: ds.sel(x_T=[1]).combine_first(ds.sel(x_T=[3])),
        lambda ds: ds.assign(mfpt=ds.mfpt / 2, mfpt_se=ds.mfpt_se / 2),
    ],
)
def test_a_selection_keeps_its_errors(ds, select):
    assert_errors(select(ds))


def test_a_reduction_within_cells_shows_no_errors(ds):
    with pytest.warns(dsr.DsrWarning, match="from cost_mean_se, cost_std_se: "):
        assert "±" not in dsr.table(ds.mean("beta"), "cost_mean").to_string()
    sites = dsr.stationary(p_r=0.3, N_r=1, method="simulate", n=1000, x_max=2)
    for combined in (sites.sum("x"), sites.cumsum("x")):
        assert_no_errors(combined, "probability")
    assert "±" in dsr.table(sites.where(sites.x > 0)).to_string()


def test_files_change_nothing(ds, store):
    dsr.sweep(**GRID, store=store)
    for read in (dsr.load(store), xr.open_zarr(store), reopened(ds, store.parent)):
        assert_errors(read)
        assert_errors(read[PAIR])
        assert_no_errors(read.mean("x_T"))
    assert_no_errors(reopened(ds[PAIR].mean("x_T"), store.parent))


def test_an_error_under_a_new_name_is_shown():
    own = xr.Dataset({"average": 5.0, "average_se": 0.25})
    assert dsr.table(own)["average"].item() == "5.00 ± 0.25"


def test_a_plot_draws_no_combined_error_bars(ds):
    def bars(ds):
        ax = dsr.plot.curves(ds, exact=False)
        segments = [line for group in ax.collections for line in group.get_segments()]
        plt.close("all")
        return sum(len(line) == 2 for line in segments)

    assert bars(ds.sel(x_T=2)) == 2
    with pytest.warns(dsr.DsrWarning, match="No errors are shown"):
        assert bars(ds.max("x_T")) == 0


def test_the_interval_of_an_optimum_is_an_error_too():
    best = dsr.optimize(N_r=[1, 2], x_T=[1, 2], rtol=0.2).mean("x_T")
    with pytest.warns(dsr.DsrWarning, match="p_r_low, p_r_high"):
        assert dsr.table(best, "p_r_opt")["low"].tolist() == ["-", "-"]
    with pytest.warns(dsr.DsrWarning, match="tied is not reliable"):
        dsr.best_threshold(best)
