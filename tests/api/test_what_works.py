"""Hold the tables of what works where in docs/api.md to the product, entry by entry."""

import re

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._model.parameters import PARAMETERS
from tests.helpers import ROOT
from tests.own_steps import langevin, walk

pytestmark = pytest.mark.filterwarnings("ignore:Doubtful means")


def graded_timer(age, jump, x, N_r):
    return min(age + 1, 2), (age + 1) / 3


def long_count(lefts, jump, x, N_r):
    return min(lefts + (jump < 0), 201), jump < 0 or lefts == 201


def listed(memory, jump, x, N_r):
    """Its table ends with its list, which is far quicker than reaching a limit."""
    return memory, [0.5, *[1] * 300][abs(x)]


CYCLE = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
CUBE = {"d": 3, "lower": -1, "upper": 1}
# Keywords by row; a refusal must name the first. The rows of a group that work share one call.
GROUPS = {
    "line": {
        "`protocol`": {"protocol": "sharp"},
        "`p`": {"p": 0.45},
        "`N_r`": {"N_r": 2},
        "`beta`": {"beta": [0.5, 1]},
        "`p_r`": {"p_r": 0.4},
        "`x_T`": {"x_T": -1},
        "`x_0`": {"x_0": 2},
        "`reset_time`": {"reset_time": 2},
        "`return_time`": {"return_time": 1},
        "`cost`": {"cost": lambda distance, beta: 1 + distance},
        "`cost_weight`": {"cost_weight": 1},
        "`max_cost`": {"max_cost": 50},
    },
    "cube": {
        "`lower`": {"lower": -1},
        "`upper`": {"upper": 1},
        "`boundary`": {"boundary": "periodic"} | CUBE,
        "`persistence`": {"persistence": 0.2},
        "`d`": CUBE,
        "`y_T`": {"y_T": 1} | CUBE,
        "`z_T`": {"z_T": 1} | CUBE,
        "`return_time` in 2D or 3D": {"return_time": 1} | CUBE,
    },
    "network": {
        "`network`": {"network": CYCLE},
        "`weight`": {"weight": None, "network": CYCLE},
        "`x_r`": {"x_r": 3, "network": CYCLE},
        "a reset time that is not whole": {"reset_time": 0.5},
        "your own rule, with a whole table": {"protocol": graded_timer},
    },
    "interval": {
        "a list of values": {"p": [0.45, 0.5]},
        "absorbing walls": {"boundary": "absorbing", "lower": -2, "upper": 3},
    },
    "clock": {
        "`clock`": {"clock": "continuous"},
        "`rate`": {"rate": 0.5, "p_r": None, "clock": "continuous"},
    },
    "jumps": {
        "`jumps`": {"jumps": "stable"},
        "`mu`": {"jumps": "stable", "mu": 1.9, "beta": 0},
    },
    "part": {"your own rule, with part of a table": {"protocol": listed}},
    "long": {"over 201 states on the infinite line": {"protocol": long_count}},
    "dear": {"the same, with an exponential cost": {"cost": "exponential", "protocol": long_count}},
}

SIMULATE = {"method": "simulate"}
CELL = {"p_r": 0.5, "N_r": 1, "x_T": 1}
PAIR, NO_TARGET = {"N_r": 1, "x_T": 1}, {"p_r": 0.5, "N_r": 1}
CALLS = {
    "`sweep`": (dsr.sweep, CELL | {"n": 200}),
    "`sample`": (dsr.sample, CELL | {"n": 10}),
    "`solve`": (dsr.solve, CELL),
    "`optimize`, simulated": (dsr.optimize, PAIR | {"rtol": 0.5}),
    "`optimize`, exact": (dsr.optimize, PAIR | {"method": "exact"}),
    "`compare`": (lambda **model: dsr.compare(dsr.sweep(**model)), CELL | {"n": 200}),
    "`first_passage`": (dsr.first_passage, CELL | {"t_max": 5}),
    "`stationary`, exact": (dsr.stationary, NO_TARGET),
    "`stationary`, simulated": (dsr.stationary, NO_TARGET | SIMULATE | {"n": 100}),
}


def read_table(heading):
    section = (ROOT / "docs/api.md").read_text().split(f"## {heading}")[1].split("\n## ")[0]
    lines = re.findall(r"^\| (.*) \|$", section, re.M)
    (_, *functions), *rows = (line.split(" | ") for line in lines)
    return {row: dict(zip(functions, answers, strict=True)) for row, *answers in rows}


TABLE, PROCESS_TABLE = read_table("What works where"), read_table("Which process works where")
BROWNIAN = {"process": "brownian", "diffusion": 1, "rate": 2}
WALLED = BROWNIAN | {"force": lambda x: -x / 4, "lower": -9}
PROCESSES = {
    "the walker": {"p_r": 0.5},
    "Brownian motion in one dimension": BROWNIAN,
    "the same, with a force or a wall": WALLED,
    "the same, with a force or a wall and a `period`": WALLED | {"rate": None, "period": 1},
    "Brownian motion in more dimensions": BROWNIAN | {"d": 2, "radius": 0.5},
    "a step without `dt`": {"process": walk, "p_r": 0.5},
    "a step with `dt`": {"process": langevin, "dt": 0.05, "rate": 2, "parameters": {"k": 0}},
}


def test_the_table_has_every_parameter_and_every_function():
    assert {f"`{name}`" for name in PARAMETERS} <= TABLE.keys()
    assert TABLE.keys() == {row for group in GROUPS.values() for row in group}
    assert all(answers.keys() == CALLS.keys() for answers in TABLE.values())


@pytest.mark.parametrize("column", CALLS)
@pytest.mark.parametrize("group", GROUPS)
def test_the_entries_are_true(group, column):
    (function, usual), working = CALLS[column], {}
    for row, case in GROUPS[group].items():
        if TABLE[row][column] == "yes":
            working |= case
            continue
        assert TABLE[row][column] == "no"
        named = {"dear": "cost|protocol", "clock": "clock|rate|p_r"}.get(group, next(iter(case)))
        with pytest.raises((TypeError, ValueError), match=rf"\b({named})\b"):
            function(**usual | case)
    if working:
        result = function(**usual | working)
        assert np.all(result.get("status", "ok") == "ok")
        assert result.attrs.get("consistent", 1)
        assert np.isfinite(next(iter(result.data_vars.values()))).all()


@pytest.mark.parametrize("column", CALLS)
@pytest.mark.parametrize("row", PROCESS_TABLE)
def test_the_entries_for_processes_are_true(row, column):
    function, usual = CALLS[column]
    model = {name: value for name, value in usual.items() if name not in NO_TARGET}
    model |= {name: value for name, value in PROCESSES[row].items() if value is not None}
    if function is dsr.optimize:
        model |= {"protocol": "sharp"} if "period" in model else {}
        model = {k: v for k, v in model.items() if k not in ("p_r", "rate", "period")}
    if PROCESS_TABLE[row][column] == "yes":
        result = function(**model)
        assert np.all(result.get("status", "ok") == "ok")
        assert result.attrs.get("consistent", 1)
    else:
        with pytest.raises((TypeError, ValueError), match=r"process|solver"):
            function(**model)
