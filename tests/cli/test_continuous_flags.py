"""The continuous clock and continuous jumps as flags, in study files and in tables."""

import io

import pandas as pd
import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits

RATES = ("--clock", "continuous", "--rate", "0.25,0.5,1", "--n-r", 1, "--x-t", 2, "--beta", 1)
STUDY = """
[grid]
clock = "continuous"
rate = [0.25, 0.5]
N_r = 1
x_T = "lin:1.5:2.25:2"
x_0 = -0.5
jumps = ["Gaussian", "stable"]
mu = 1.5
beta = 0

[precision]
n = 500

[optimizer]
rtol = 0.3
"""
MODEL = dict(clock="continuous", N_r=1, x_T=[1.5, 2.25], x_0=-0.5, mu=1.5, beta=0)
MODEL |= dict(jumps=["gaussian", "stable"])


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def rows_of(output):
    _, names, *rows, _ = output.splitlines()
    return [dict(zip(names.split(), row.split(), strict=True)) for row in rows]


def test_the_rate_stands_beside_p_r_and_selects_cells(command, store):
    status, output, _ = command("solve", *RATES, "--store", store)
    assert status == 0 and "p_r  rate" in output
    assert [(row["p_r"], row["rate"]) for row in rows_of(output)][::2] == [
        ("0.2", "0.25"),
        ("0.5", "1"),
    ]
    assert [row["MFPT"] for row in rows_of(command("show", store, "--rate", 0.25)[1])] == ["12"]
    assert len(rows_of(command("show", store, "--rate", "0.3:2")[1])) == 2
    table = dsr.table(store, "mfpt", rate=[0.25], x_T=2, N_r=1)
    assert table.to_dict("index") == {("0.2", "0.25"): {"MFPT": "12"}}
    assert "$p_r$ & $r$ & MFPT" in table.to_latex()
    frame = pd.read_csv(io.StringIO(command("export", store)[1]))
    assert list(frame)[2:4] == ["p_r", "rate"] and frame.rate.tolist() == [0.25, 0.5, 1]


def test_an_optimum_has_its_rate_and_interval(command, store, monkeypatch):
    flags = ("--clock", "continuous", "--n-r", 1, "--x-t", 2, "--rtol", 0.1, "--store", store)
    names = command("optimize", *flags)[1].splitlines()[1].split()
    assert names[2:8] == ["p_r*", "low", "high", "rate*", "rate_low", "rate_high"]
    _, low, high = map(float, dsr.table(store, "rate_opt").values[0])
    assert low < 2**0.5 - 1 < high
    frame = pd.read_csv(io.StringIO(command("export", store)[1]))
    assert frame.rate_low.values == pytest.approx(frame.p_r_low / (1 - frame.p_r_low))
    monkeypatch.setenv("COLUMNS", "60")
    (names,) = (line for line in command("show", store)[1].splitlines() if "rate*" in line)
    assert names.split()[2:] == ["p_r*", "rate*", "rate_low", "rate_high", "MFPT"]


def test_sites_are_real_with_continuous_jumps(command, store):
    flags = "--jumps stable --mu 1.5 --p-r 0.2 --n-r 1 --x-t 0.5:1:0.25,2.500 --x-0 -0.25 --beta 0"
    assert command("sweep", *flags.split(), "-n", 200, "--store", store)[0] == 0
    model = dict(jumps="stable", mu=1.5, p_r=0.2, N_r=1, x_T=[0.5, 0.75, 1, 2.5], x_0=-0.25, beta=0)
    assert_same_bits(dsr.load(store), dsr.sweep(**model, n=200))
    assert "x_T = 0.75" in command("show", store, "--x-t", 0.75)[1]
    status, _, errors = command("compare", store)
    assert status == 2 and "no exact solver for continuous jumps" in errors


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--p-r, or else --rate"),
        ("--rate 1", "discrete clock"),
        ("--rate 1 --p-r 0.1 --clock continuous", "not both"),
        ("--rate none --clock continuous", "rate must be"),
        ("--p-r 0.1 --jumps uniform", "no exact solver"),
        ("--p-r 0.1 --jumps levy", "'stable'"),
        ("--p-r 0.1 --jumps stable --mu 1,5", "decimal point"),
        ("--p-r 0.1 --x-0 0.5", "whole number"),
    ],
)
def test_bad_flags_get_one_line_that_names_the_cause(command, flags, cause):
    status, output, errors = command("solve", "--n-r", 1, "--x-t", 2, *flags.split())
    assert (status, output) == (2, "") and cause in errors and errors.count("\n") == 1


@pytest.mark.filterwarnings("default::dsr_dask.DsrWarning")
def test_a_rate_with_a_decimal_comma_gets_a_warning(command):
    flags = ("--clock", "continuous", "--rate", "0,5", "--n-r", 1, "--x-t", 2)
    assert "two values" in command("solve", *flags)[2]


def test_a_study_gives_the_numbers_of_the_calls(command, study):
    assert command("run", study)[0] == 0
    swept = dsr.sweep(**MODEL, rate=[0.25, 0.5], n=500)
    assert_same_bits(dsr.load(study.with_suffix(".zarr")), swept)
    best = dsr.load(study.with_name("study-optimum.zarr"))
    assert_same_bits(best, dsr.optimize(**MODEL, rtol=0.3))


def test_a_dry_run_lists_the_rates_and_a_likely_time(command, study):
    status, output, _ = command("run", study, "--dry-run")
    assert status == 0 and "  p_r: 0.2, 0.33333\n  rate: 0.25, 0.5\n" in output
    hours = [float(line.split()[-1]) for line in output.splitlines() if "core-hours" in line]
    assert "x_T: 1.5, 2.25" in output and len(hours) == 2 and 0 < min(hours) <= max(hours) < 1e-3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"continuous"', '"discrete"', "line 4: rate has no meaning"),
        ("N_r = 1", "N_r = 1\np_r = 0.1", "line 4: give p_r or rate"),
        ("mu = 1.5", "mu = 2.5", "line 9: mu must"),
        ("n = 500", 'method = "exact"', "line 8: jumps='stable' cannot be solved"),
    ],
)
def test_a_mistake_in_a_study_is_found_by_its_line(command, study, old, new, cause):
    study.write_text(STUDY.replace(old, new))
    status, _, errors = command("run", study, "--dry-run")
    assert status == 2 and cause in errors
