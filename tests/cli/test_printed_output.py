"""Printed tables and exported files."""

import gzip
import signal
import sys

import pandas as pd
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._cli import table
from dsr_dask._cli.export import tidy
from dsr_dask._results.tables.digits import with_error

GRID = ["--p-r", "0.1,0.2", "--n-r", "1:2", "--x-t", "1:3"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("swept") / "run.zarr"
    dsr.sweep(p_r=[0.1, 0.2], N_r=1, x_T=2, beta=[0, 1], n=2000, seed=2**100, store=path)
    return path


def test_rows_are_left_out_only_when_a_store_has_them(command, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_MOST_ROWS", 5)
    monkeypatch.setattr(table, "_ROWS_AT_ONCE", 7)
    whole = command("solve", *GRID)[1]
    assert whole.count(" ok\n") == 12 + 1 and whole.count("MFPT") == 1
    store = tmp_path / "my run.zarr"
    assert (
        f"7 more rows (dsr-dask show '{store}' --all)"
        in command("solve", *GRID, "--store", store)[1]
    )
    assert command("show", store, "--all")[1] == whole


def test_close_values_get_different_labels(command):
    output = command("solve", "--p-r", "0.1000001,0.1000002", "--n-r", 1, "--x-t", 1)[1]
    assert "0.1000001 " in output and "0.1000002 " in output


@pytest.fixture
def unmarked(swept):
    """The marks stand first, so that the export has to move them."""
    ds = dsr.load(swept)
    ds = ds[[name for name in ds if not name.endswith("_doubtful")]]
    marks = {f"{name}_doubtful": xr.zeros_like(ds[name], bool) for name in ("mfpt", "cost_mean")}
    return ds.assign(marks)[[*marks, *ds]]


def test_doubtful_values_are_marked_and_explained(unmarked):
    assert "?" not in "".join(table.describe(unmarked))
    unmarked.mfpt_doubtful[0] = unmarked.cost_mean_doubtful[1, 0, 0, 1] = True
    unmarked.cost_mean[1, 0, 0, 1] = unmarked.cost_mean_se[1, 0, 0, 1] = 0
    _, _, first, second, _, legend = table.describe(unmarked)
    assert with_error(unmarked.mfpt[0].item(), unmarked.mfpt_se[0].item()) + "?" in first
    assert " 0? " in second and first.count("?") == second.count("?") == 1
    assert legend.startswith("? marks")


def test_marks_are_exported_after_the_other_columns(unmarked):
    unmarked.cost_mean_doubtful[1, 0, 0, 1] = True
    marks = ["mfpt_doubtful", "cost_mean_doubtful"]
    frame = tidy(unmarked)
    assert list(frame) == [*tidy(unmarked.drop_vars(marks)), *marks]
    assert frame.cost_mean_doubtful.tolist() == [False, False, False, True]


def test_text_is_written_as_the_suffix_says(command, swept, tmp_path):
    csv = command("export", swept)[1]
    for name in ("run.TSV", "run.tsv.gz", "run.txt"):
        assert command("export", swept, "-o", tmp_path / name) == (0, "", "")
    assert (tmp_path / "run.txt").read_text() == csv
    assert (tmp_path / "run.TSV").read_text() == csv.replace(",", "\t")
    assert gzip.decompress((tmp_path / "run.tsv.gz").read_bytes()).decode() == csv.replace(
        ",", "\t"
    )


def test_netcdf_holds_the_dataset(command, swept, tmp_path, monkeypatch):
    ds = dsr.load(swept)
    ds["steps"] += 2**40
    monkeypatch.setattr(dsr, "load", lambda _: ds)
    assert command("export", swept, tmp_path / "run.nc") == (0, "", "")
    found = xr.load_dataset(tmp_path / "run.nc")
    xr.testing.assert_equal(found, ds)
    assert (found.attrs["max_steps"], int(found.attrs["seed"])) == (10**10, 2**100)


def test_a_workbook_holds_the_table(command, swept, tmp_path):
    pytest.importorskip("openpyxl")
    assert command("export", swept, tmp_path / "run.xlsx") == (0, "", "")
    found = pd.read_excel(tmp_path / "run.xlsx")
    pd.testing.assert_frame_equal(found, tidy(dsr.load(swept)), check_dtype=False, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.xlsx", "pip install openpyxl"), ("a.json", ".tsv"), ("a.h5", ".nc"), ("a.nc.gz", ".nc")],
)
def test_a_format_that_cannot_be_written_is_refused(
    command, swept, tmp_path, monkeypatch, name, cause
):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    (tmp_path / name).write_text("kept")
    status, _, errors = command("export", swept, tmp_path / name, "--overwrite")
    assert status == 2 and cause in errors
    assert (tmp_path / name).read_text() == "kept"


@pytest.mark.filterwarnings("default::dsr_dask.DsrWarning")
def test_an_unknown_suffix_gets_csv_and_a_warning(command, swept, tmp_path):
    assert "written as CSV" in command("export", swept, tmp_path / "run.v2")[2]
    assert (tmp_path / "run.v2").read_text() == command("export", swept)[1]


def test_a_closed_pipe_ends_quietly_without_sigpipe(command, tmp_path, monkeypatch):
    def closed(_):
        raise BrokenPipeError

    with (tmp_path / "out").open("w") as output, monkeypatch.context() as patch:
        patch.delattr(signal, "SIGPIPE", raising=False)
        patch.setattr("dsr_dask._cli.commands.run", closed)
        patch.setattr(sys, "stdout", output)
        assert command("show", "run.zarr") == (141, "", "")


def test_walls_are_whole_or_none_and_hits_have_a_column(command, store):
    walls = ("--lower", "none,-7", "--upper", 123456, "--boundary", "absorbing")
    _, output, _ = command("solve", "--p-r", 0.1, "--n-r", 1, "--x-t", 3, *walls, "--store", store)
    heading, names, *rows = output.splitlines()
    found = [dict(zip(names.split(), row.split(), strict=True)) for row in rows[:2]]
    assert [(row["lower"], row["P(hit)"]) for row in found] == [("none", "1"), ("-7", "0.8732148")]
    assert "upper = 123456" in heading
    assert set(tidy(dsr.load(store))["lower"]) == {float("-inf"), -7}


def test_nodes_stay_text_in_a_spreadsheet(command, store, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    (tmp_path / "edges.csv").write_text('from,to\n@hub,=1+1\n@hub,007\n@hub,"#REF!"\n')
    flags = ("--p-r", 0.1, "--n-r", 1, "--beta", 1, "--x-r", "@hub", "--x-t", "#REF!,007,=1+1")
    assert command("solve", *flags, "--network", tmp_path / "edges.csv", "--store", store)[0] == 0
    assert ",'=1+1,'@hub," in command("export", store)[1]
    assert command("export", store, tmp_path / "out.xlsx")[0] == 0
    columns = openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_cols()
    (cells,) = (cells for head, *cells in columns if head.value == "x_T")
    assert [cell.value for cell in cells] == ["#REF!", "007", "'=1+1"]
    assert {cell.data_type for cell in cells} == {"s"}
