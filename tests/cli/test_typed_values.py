"""What people type means the same as the clean spelling, or gets a message with the cause."""

import functools
import shlex

import pytest

import dsr_dask as dsr
from dsr_dask._cli.keywords import KEYWORDS
from dsr_dask._cli.reading.study import read_study

CLEAN = {"p_r": 0.1, "N_r": 1, "x_T": 5}


@pytest.fixture
def typed(command, monkeypatch):
    """Gives the keywords that a sweep would be called with, or the error."""
    calls = []
    record = functools.wraps(dsr.sweep)(lambda **keywords: calls.append(keywords))
    monkeypatch.setattr(dsr, "sweep", record)
    monkeypatch.setattr("dsr_dask._cli.commands.report", lambda *_: 0)

    def read(line, about):
        others = [f"--{name}={value}" for name, value in CLEAN.items() if name != about]
        status, _, errors = command("sweep", *others, *shlex.split(line))
        return errors if status else calls.pop()[about]

    return read


@pytest.fixture
def written(tmp_path):
    """The same for a study file with one more line."""

    def read(line, about):
        others = "".join(f"{name} = {value}\n" for name, value in CLEAN.items() if name != about)
        section = "[precision]\n" if about in ("n", "rtol", "seed", "max_steps") else ""
        (tmp_path / "study.toml").write_text(f"[grid]\n{others}{section}{line}\n", "utf-8")
        try:
            return read_study(tmp_path / "study.toml").calls[0].keywords[about]
        except ValueError as error:
            return str(error)

    return read


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        *(("x_T", text, [5, 8]) for text in ("5 8", "[5,8]", "[5, 8]", "(5, 8)", "[5 8]", "5;8")),
        ("x_T", "5,8,", [5, 8]),
        ("x_T", "-5 −3 1 : 2", [-5, -3, 1, 2]),
        ("x_T", "[-5,5]", [-5, 5]),
        ("x_T", "08 09 10", [8, 9, 10]),
        ("x_T", "10,100", [10, 100]),
        ("x_T", "log:1:100:5", [1, 3, 10, 32, 100]),
        ("x_T", "log:-100:-1:3", [-100, -10, -1]),
        ("N_r", "lin:1:11:4", [1, 4, 8, 11]),
        ("x_T", "5:5:1", 5),
        ("x_T", "1:10:4", [1, 5, 9]),
        ("x_T", "-4:4:4", [-4, 0, 4]),
        ("x_T", "5.0", 5),
        ("beta", "0,1,2", [0, 1, 2]),
        ("beta", "1.000", 1),
        ("p_r", "0,0.5 1e-05", [0, 0.5, 1e-5]),
        ("n", "10_000", 10_000),
        ("n", "1.000e4", 10_000),
        ("n", "10000.000", 10_000),
        ("protocol", "Dynamic window", ["dynamic", "window"]),
        ("protocol", "[dynamic, window]", ["dynamic", "window"]),
    ],
)
def test_a_value_is_read_alike_in_both_places(typed, written, name, text, expected):
    assert typed(f"--{name} {text}", name) == expected
    assert written(f'{name} = "{text}"', name) == expected


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("x_T", "2:2:10", "write 2:10:2"),
        ("x_T", "1:2:9", "write 1:9:2"),
        ("x_T", "5:2:11", "START:STOP:STEP"),
        ("x_T", "-10:2:10", "write -10:10:2"),
        ("x_T", "10:-2:2", "goes upwards"),
        ("N_r", "1:1:4", "write 1:4:1"),
        ("p_r", "0.1:0.1:0.5", "write 0.1:0.5:0.1"),
        ("p_r", "0:0.1:1", "write 0:1:0.1"),
        ("p_r", "log:-3:-1:5", "not exponents"),
        ("x_T", "log:0.5:10:3", "whole numbers for its two ends"),
        ("n", "10.000", "thousands"),
        ("max_steps", "1.000.000", "thousands separators"),
        ("n", "10 000", "thousands separators"),
        ("n", "10 20", "one number"),
        ("x_T", "1,000", "thousands separators"),
        ("x_T", "5 1 000", "thousands separators"),
        ("x_T", "1:2.000", "thousands"),
        ("x_T", "range(1,5)", "a range 1:4"),
        ("rtol", "0,01", "decimal point"),
        ("p_r", "[0,05, 0,1]", "decimal point"),
        ("p_r", "0,1,0,25", "decimal point"),
        ("p", "0,55", "decimal point"),
        ("beta", "0,5, 1,5", "decimal point"),
        ("beta", "0,5;2", "decimal point"),
        ("beta", "1:2:0,5", "decimal point"),
        ("protocol", "rules.run_away", "FILE.py:RULE"),
    ],
)
def test_a_doubtful_value_is_refused_in_both_places(typed, written, name, text, cause):
    assert cause in typed(f"--{name} {shlex.quote(text)}", name)
    assert cause in written(f'{name} = "{text}"', name)


@pytest.mark.parametrize(
    "line",
    [
        "--x-t 5 --x-t 8",
        "--x_T 5 --X-T=8",
        "--xt=5 8",
        "-x_t 5, 8",
        "–x-t 5,8",
        "--x-t = 5,8",
        "--x-t 5 8 --no_progress --MAX_STEPS 1e6 -n100",
    ],
)
def test_flags_in_any_spelling_add_up(typed, line):
    assert typed(line, "x_T") == [5, 8]


def test_an_unknown_flag_gets_the_nearest(typed):
    assert "--protcol; did you mean --protocol?" in typed("--protcol window", "protocol")


@pytest.mark.parametrize(
    ("line", "name", "expected", "warning"),
    [
        ("-n 10 -n 20", "n", 20, "20 is used, not 10"),
        ("--store a --store b", "store", "b", "b is used, not a"),
        ("--p-r 0,1", "p_r", [0, 1], "two values"),
        ("--x-t -6:2:4", "x_T", [-6, -2, 2], "write -6:4:2"),
        ("--n-r log:1:3:9", "N_r", [1, 2, 3], "gives 3 values"),
    ],
)
@pytest.mark.filterwarnings("default::dsr_dask.DsrWarning")
def test_a_reading_that_may_surprise_is_told(typed, monkeypatch, line, name, expected, warning):
    said = []
    monkeypatch.setattr("dsr_dask._cli.main._say", lambda _, message: said.append(str(message)))
    assert typed(line, name) == expected
    assert len(said) == 1 and warning in said[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("n = 20.000", "thousands"),
        ("n = 1.000.000", "in `n = 1.000.000`"),
        ("n = 10 000", "in `n = 10 000`"),
        ("n = 10**4", "in `n = 10**4`"),
        ("n = [10, 20]", "one value"),
        ("x_T = [5, 1.000]", "thousands"),
        ("x_T = [1,000, 2,000]", "thousands"),
        ("x_T = 1,000", "thousands"),
        ("x_T = 5 8", "in `x_T = 5 8`"),
        ("x_T = (5, 8)", "in `x_T = (5, 8)`"),
        ("x_T = [5 8]", "in `x_T = [5 8]`"),
        ("x_T = 5;", "in `x_T = 5;`"),
        ("x_T = 1:4", "straight quotes"),
        ("x_T = range(1, 5)", "straight quotes"),
        ("x_T: 5", "in `x_T: 5`"),
        ("p_r = 0.05, 0.1", "in `p_r = 0.05, 0.1`"),
        ("p_r = 1e-3, 1e-2", "in `p_r = 1e-3, 1e-2`"),
        ("p_r = [0,05, 0,1]", "decimal point"),
        ("p_r = [\n0,1,\n0,2,\n]", "decimal point"),
        ("p_r = [0,5]", "decimal point"),
        ("beta = [0,5, 1,5]", "decimal point"),
        ("beta = [1., 2.]", "in `beta = [1., 2.]`"),
        ('protocol = "dynamic", "window"', "[ ] around a list"),
        ("protocol = [dynamic, window]", "straight quotes"),
    ],
)
def test_a_line_of_a_study_gets_its_cause(written, line, cause):
    message = written(line, line.split()[0].rstrip(":"))
    assert cause in message and ", line " in message


def test_toml_that_is_right_keeps_its_meaning(written):
    assert written("x_T = 10:30:10", "x_T") == [10, 20, 30]
    assert written("xT = [1,100]", "x_T") == [1, 100]
    assert written("beta = [0,1,2]", "beta") == [0, 1, 2]
    assert type(written("p_r = 0.250", "p_r")) is float


@pytest.mark.parametrize(
    ("about", "flag", "key", "meant"),
    [
        ("lower", "-7:-5", '"-7:-5"', [-7, -6, -5]),
        ("lower", "None -3", '["None", -3]', [None, -3]),
        ("lower", "-inf,-3", "[-inf, -3]", [float("-inf"), -3]),
        ("upper", "9,INF", "[9, inf]", [9, None]),
        ("upper", "none", '"none"', None),
        ("boundary", "Reflecting", '" REFLECTING"', "reflecting"),
        ("boundary", "reflecting Reflecting", '"reflecting, Reflecting"', ["reflecting"] * 2),
    ],
)
def test_walls_and_boundaries(typed, written, about, flag, key, meant):
    assert typed(f"--{about} {flag}", about) == written(f"{about} = {key}", about) == meant


def test_the_threshold_may_be_left_out(command, tmp_path):
    cell = ("--p-r", 0.1, "--x-t", 5)
    assert command("solve", *cell) == command("solve", *cell, "--n-r", 1)
    (study := tmp_path / "study.toml").write_text("[grid]\np_r = 0.1\nx_T = 5\n[optimizer]\n")
    assert [call.grid.axes["N_r"].tolist() for call in read_study(study).calls] == [[1], [1]]
    assert "default 1" in KEYWORDS["N_r"].help
