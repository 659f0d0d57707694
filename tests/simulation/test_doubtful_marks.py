"""The marks on values whose sample is too small for their standard errors."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import dsr_dask as dsr
from benchmarks import doubts as benchmark

RARE_COST = dict(p_r=0.01, N_r=10, x_T=5, p=0.6)
README = dict(p_r=np.geomspace(0.005, 0.5, 12), N_r=[1, 2, 3, 4], x_T=[5, 8])


def unsolvable(run, jump, x, N_r):
    """The dynamic protocol, with a counter that has no cap."""
    run = run + jump if run * jump > 0 else jump
    return run, abs(run) >= N_r


@pytest.mark.parametrize("protocol", ["dynamic", unsolvable])
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("cost_mean", RARE_COST),
        ("mfpt", dict(p_r=1e-4, N_r=3, x_T=2, n=100)),
        ("cost_std", dict(p_r=0.1, N_r=3, x_T=5, beta=6)),
        ("cost_mean", dict(p_r=0.1, N_r=3, x_T=5, beta=10)),
    ],
)
def test_errors_that_miss_a_tail_are_marked(name, cell, protocol):
    marks = dsr.sweep(**cell, protocol=protocol)[f"{name}_doubtful"]
    assert marks.dtype == bool and marks.all()


def test_the_rare_cost_has_its_exact_value():
    assert dsr.solve(**RARE_COST, beta=1).cost_mean.item() == pytest.approx(6.23e-4, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_ordinary_means_are_unmarked():
    for ds in (dsr.sweep(**README), dsr.sweep(protocol=unsolvable, p_r=0.2, N_r=2, x_T=5)):
        assert not (ds.mfpt_doubtful | ds.fpt_std_doubtful | ds.cost_mean_doubtful).any()


@pytest.mark.filterwarnings("error")
def test_values_that_cannot_vary_are_unmarked():
    ds = dsr.sweep(p=1, p_r=[0, 0.5], N_r=9, x_T=[0, 5], n=5)
    assert not any(ds[f"{name}_doubtful"].any() for name in benchmark.MOMENTS)


def test_a_sample_without_resets_does_not_vouch_for_their_time():
    cell = dict(protocol=unsolvable, p=0.9, p_r=1e-7, N_r=2, x_T=9)
    assert not dsr.sweep(**cell).mfpt_doubtful.item()
    assert dsr.sweep(**cell, reset_time=1e6).mfpt_doubtful.item()


@pytest.mark.parametrize("cell", [RARE_COST | {"beta": 1}, dict(p_r=1e-3, N_r=3, x_T=2, beta=0)])
def test_the_n_of_the_warning_mends_the_means(cell):
    with pytest.warns(dsr.DsrWarning, match="Doubtful means.*cost_mean") as caught:
        dsr.sweep(**cell, n=100)
    n = int(re.search(r"n=([\d,]+) would mend them", str(caught[0].message))[1].replace(",", ""))
    exact = dsr.solve(**cell)
    for count, marked in ((n, False), (n * 9 // 10, True)):
        ds = dsr.sweep(**cell, n=count)
        assert (ds.mfpt_doubtful | ds.cost_mean_doubtful).item() == marked
        for name in ("mfpt", "cost_mean"):
            assert abs(ds[name] - exact[name]) < 4 * ds[f"{name}_se"]


def test_merged_samples_are_judged_by_their_total(tmp_path):
    stores = [tmp_path / "a.zarr", tmp_path / "b.zarr"]
    for seed, store in enumerate(stores):
        assert dsr.sweep(p_r=0.2, N_r=1, x_T=5, n=50, seed=seed, store=store).mfpt_doubtful
    assert not dsr.merge(stores).mfpt_doubtful


def test_a_store_of_format_1_gets_no_false_marks(format_1):
    ds = dsr.load(format_1 / "sweep.zarr")
    assert all(ds[f"{name}_doubtful"].dtype == bool for name in benchmark.MOMENTS)
    assert not (ds.mfpt_doubtful | ds.cost_std_doubtful).any()


def test_the_table_and_the_csv_show_the_marks(command, store):
    cell = "--p-r", "0.01", "--n-r", "10", "--x-t", "5", "--p", "0.6"
    status, table, _ = command("sweep", *cell, "--store", store)
    assert status == 0 and "? marks a doubtful value" in table
    csv = pd.read_csv(io.StringIO(command("export", store)[1]))
    assert csv.cost_mean_doubtful.all() and not csv.mfpt_doubtful.any()


@pytest.mark.slow
def test_unmarked_errors_cover_in_every_regime():
    rows = benchmark.family(48)
    for judge in benchmark.JUDGES:
        table = benchmark.calibration(rows, judge, fewest=1000)
        assert len(table) > 5
        assert table.covered.min() >= 0.9 and table.beyond_4.max() < 0.01
        assert (rows.z[rows[judge]] <= 1.96).mean() < 0.75
