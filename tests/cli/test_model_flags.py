"""The general model's keywords as flags and in study files."""

import csv
import inspect
import sys

import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits
from tests.own_functions import ageing, capped_fare

CELL = ("--p-r", 0.2, "--n-r", 1, "--x-t", 5)
STUDY = """
[grid]
p_r = [0.1, 0.2]
N_r = 4
x_T = 3
x_0 = "-1:0"
reset_time = 1.5
protocol = "own.py:ageing"
cost = "own.py:capped_fare"

[precision]
n = 500

[optimizer]
method = "exact"
cost_weight = [0, 1]
max_cost = [8, "none"]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a file of the user's functions and a study that names them."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("\n".join(map(inspect.getsource, (ageing, capped_fare))))
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.parametrize("name", ["sweep", "solve"])
def test_flags_give_the_numbers_of_the_call(command, folder, store, name):
    flags = (
        "--p-r 0.5 --n-r 4 --x-t 3 --x-0 -2,5 --reset-time 0:1:0.5 --return-time 2 "
        "--protocol sharp,own.py:ageing --cost own.py:capped_fare"
    )
    assert command(name, *flags.split(), "--store", store)[0] == 0
    model = dict(p_r=0.5, N_r=4, x_T=3, x_0=[-2, 5], reset_time=[0, 0.5, 1], return_time=2)
    expected = getattr(dsr, name)(**model, protocol=["sharp", ageing], cost=capped_fare)
    assert_same_bits(dsr.load(store), expected)


def test_a_table_has_a_column_for_a_list_and_a_heading_for_one_value(command):
    status, output, _ = command("solve", *CELL, "--x-0", "0,3", "--reset-time", 3)
    heading, names, *rows = output.splitlines()
    assert status == 0 and "reset_time = 3" in heading and "return_time" not in output
    table = [dict(zip(names.split(), row.split(), strict=True)) for row in rows[:2]]
    assert [(row["x_0"], row["MFPT"]) for row in table] == [("0", "248"), ("3", "192")]


def test_a_table_shows_an_infinite_cost(command):
    _, output, _ = command("solve", *CELL, "--cost", "exponential", "--beta", "0.3,0.7")
    assert "cost = exponential" in output and {"54.95803", "inf"} <= set(output.split())


def test_a_trade_off_curve_is_shown_and_exported(command, store, tmp_path):
    flags = ("--n-r", 1, "--x-t", 5, "--beta", 1, "--max-cost", "7,8,none", "--method", "exact")
    status, output, _ = command("optimize", *flags, "--store", store)
    assert status == 0 and command("show", store)[1] == output
    assert command("export", store, tmp_path / "curve.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "curve.csv").read_text().splitlines()))
    assert [float(row["max_cost"]) for row in rows] == [7, 8, float("inf")]
    assert [float(row["mfpt"]) for row in rows] == dsr.load(store).mfpt.values.ravel().tolist()


def test_a_store_is_compared_and_drawn_without_the_users_file(command, folder, store):
    flags = "--p-r 0.1,0.3 --n-r 4 --x-t 3 --x-0 1,5 --protocol own.py:ageing"
    assert (
        command("sweep", *flags.split(), "--cost", "own.py:capped_fare", "--store", store)[0] == 0
    )
    (folder / "own.py").unlink()
    status, output, _ = command("compare", store)
    assert status == 0 and "36 values in 4 cells agree" in output
    assert command("plot", store, "-o", "figure.png")[0] == 0 and (folder / "figure.png").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--x-0 0.5", "x_0"),
        ("--reset-time -1", "reset_time"),
        ("--cost quadratic", "'power', 'exponential'"),
        ("--cost power,exponential", "one function"),
        ("--cost own.py", "own.py:capped_fare"),
        ("--cost own.py:ageing", "cost 'ageing' failed"),
        ("--cost-weight 1", "--cost-weight"),
    ],
)
def test_bad_flags_get_one_line_that_names_the_cause(command, folder, flags, cause):
    status, output, errors = command("solve", *CELL, *flags.split())
    assert status == 2 and not output and len(errors.splitlines()) == 1
    assert cause in errors.replace("--x-0", "x_0")


def test_a_study_gives_the_numbers_of_the_calls(command, folder):
    assert command("run", "study.toml")[0] == 0
    model = dict(N_r=4, x_T=3, x_0=[-1, 0], reset_time=1.5, protocol=ageing, cost=capped_fare)
    assert_same_bits(dsr.load("study.zarr"), dsr.sweep(**model, p_r=[0.1, 0.2], n=500))
    best = dsr.optimize(**model, cost_weight=[0, 1], max_cost=[8, None], method="exact")
    assert_same_bits(dsr.load("study-optimum.zarr"), best)


def test_a_dry_run_lists_the_new_axes_and_writes_nothing(command, folder):
    status, output, _ = command("run", "study.toml", "--dry-run")
    assert status == 0 and not list(folder.glob("*.zarr"))
    for text in ("sweep: 4 cells", "optimize: 8 cells", "x_0: -1, 0", "cost = capped_fare"):
        assert text in output


def test_a_dry_run_finds_a_store_of_another_cost(command, folder):
    model = dict(p_r=0.1, N_r=4, x_T=3, x_0=[0], reset_time=1.5, protocol=ageing)
    dsr.sweep(**model, n=100, store="study.zarr")
    status, _, errors = command("run", "study.toml", "--dry-run")
    assert status != 0 and "cost is 'power', not 'capped_fare'" in errors


def test_a_bad_value_in_a_study_is_found_by_its_line(command, folder):
    (folder / "study.toml").write_text(STUDY.replace("= 1.5", "= -1.5"))
    status, _, errors = command("run", "study.toml", "--dry-run")
    assert status == 2 and "line 7: reset_time" in errors
