"""Each command, run from its arguments to its output."""

import io

import pandas as pd
import pytest

import dsr_dask as dsr
from dsr_dask._cli.reading.values import values
from dsr_dask._results.tables.digits import with_error
from tests.helpers import assert_same_bits, run_away

GRID = ["--p-r", "log:0.01:0.1:2", "--n-r", "1:2", "--x-t", "-2,3"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5", [5]),
        ("1:3, 8", [1, 2, 3, 8]),
        ("-2:2:2", [-2, 0, 2]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("lin:0:1:3", [0, 0.5, 1]),
        ("LOG:0.01:1:3", [0.01, 0.1, 1]),
    ],
)
def test_ranges_include_both_ends(text, expected):
    assert values("x", text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (155.04, 1.51, "155.0 ± 1.5"),
        (28123.4, 284, "28120 ± 280"),
        (0.9951, 0.00996, "0.995 ± 0.010"),
        (5.0, 0.0, "5"),
        (float("nan"), 1.0, "-"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_sweep_show_export_and_compare(command, store, tmp_path):
    status, table, errors = command("sweep", *GRID, "-n", "1e3", "--seed", 4, "--store", store)
    ds = dsr.sweep(p_r=[0.01, 0.1], N_r=[1, 2], x_T=[-2, 3], n=1000, seed=4)
    assert (status, errors) == (0, "")
    assert_same_bits(dsr.load(store), ds)
    assert with_error(ds.mfpt[0, 0, 0].item(), ds.mfpt_se[0, 0, 0].item()) in table
    assert "8 of 8 cells done" in table and command("show", store)[1] == table
    frame = pd.read_csv(io.StringIO(command("export", store)[1]), dtype={"cost_mean": str})
    assert list(frame)[:6] == ["protocol", "p", "p_r", "N_r", "x_T", "beta"]
    assert list(map(float, frame.cost_mean)) == ds.cost_mean.values.ravel().tolist()
    assert command("export", store, "-o", tmp_path / "run.csv")[0] == 0
    assert "--overwrite" in command("export", store, tmp_path / "run.csv")[2]
    assert command("compare", store)[:2] == (0, dsr.compare(ds).verdict + "\n")


def test_solve_optimize_merge_and_plot(command, tmp_path):
    assert "94.75418" in command("solve", "--p-r", 0.2, "--n-r", 3, "--x-t", 5)[1]
    assert "0.120058" in command("optimize", "--n-r", 3, "--x-t", 5, "--method", "exact")[1]
    assert command("optimize", "--n-r", 1, "--x-t", 1, "--store", tmp_path / "best.zarr")[0] == 0
    assert "round_p_r_low" in command("export", tmp_path / "best.zarr", "--rounds")[1]
    assert command("plot", tmp_path / "best.zarr")[0] == 0
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")
    assert "best.png exists" in command("plot", tmp_path / "best.zarr", "-o", tmp_path / "best")[2]
    for seed in (1, 2):
        command("sweep", *GRID, "-n", 100, "--seed", seed, "--store", tmp_path / str(seed))
    assert command("merge", tmp_path / "1", tmp_path / "2", "--store", tmp_path / "both")[0] == 0
    assert (dsr.load(tmp_path / "both").n == 200).all()


@pytest.mark.filterwarnings("default::dsr_dask.DsrWarning")
def test_a_warning_is_one_line(command):
    status, table, errors = command("sweep", "--p-r", "1", "--n-r", "1", "--x-t", "2")
    assert status == 0 and "infinite" in table
    assert errors.startswith("dsr-dask: warning: 1 of 1 cells") and errors.count("\n") == 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--p-r", "1.5"], "p_r"),
        (["--p-r", "nan"], "p_r"),
        (["--p-r", ""], "p_r"),
        (["--p-r", "0.1:0.5"], "no step"),
        (["--p-r", "0.1:0.5:20"], "lin:"),
        (["--p-r", "log:0:1:5"], "above 0"),
        (["--p-r", "lin:0:1:1e12"], "limit"),
        (["--n-r", "1:1000000000"], "limit is 10,000"),
        (["--n-r", "4:1"], "empty"),
        (["--x-t", "2.5"], "x_T"),
        (["--beta", "-1"], "beta"),
        (["--protocol", "magic"], "protocol"),
        (["--protocol", "missing.py:rule"], "missing.py"),
        (["-n", "10,000"], "n must"),
        (["--store", "/dev/null/run.zarr"], "store"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_input_gets_one_line(command, change, named):
    status, output, errors = command("sweep", *GRID, *change)
    assert (status, output) == (2, "")
    assert named in errors and errors.count("\n") == 1


@pytest.mark.parametrize("name", ["show", "export", "compare", "plot", "run"])
def test_a_missing_file_gets_one_line(command, name, tmp_path):
    status, _, errors = command(name, tmp_path / "absent")
    assert status == 2 and "absent" in errors and errors.count("\n") == 1


def test_a_rule_from_a_file(command, tmp_path):
    (tmp_path / "rules.py").write_text(
        "def always(memory, jump, x, N_r):\n    return memory, True\n"
    )
    table = command(
        "solve", "--p-r", 0.2, "--n-r", 1, "--x-t", 5, "--protocol", f"{tmp_path}/rules.py:always"
    )[1]
    assert "always" in table and " 155 " in table


def test_a_name_stays_text_in_a_spreadsheet(command, store):
    dsr.solve(p_r=0.1, N_r=1, x_T=2, protocol=dsr.Protocol(run_away, name="=1+1"), store=store)
    assert command("export", store)[1].splitlines()[1].startswith("'=1+1,")
