"""Brownian motion and a user's own step, from flags and from study files."""

import io

import pandas as pd
import pytest
from scipy import stats

import dsr_dask as dsr
from tests.helpers import ROOT, assert_same_bits
from tests.own_steps import either_way, langevin, tumble, walk

BROWNIAN = "--process brownian --diffusion 1 --x-t 1"
FREE = dict(process="brownian", diffusion=1, x_T=1)
MORE = """
import dsr_dask as dsr
from scipy import stats

runner = dsr.Process(tumble, start=either_way)
waits = stats.gamma(2, scale=0.5)

def harmonic(x, k):
    return -k * x
"""
STUDY = """[grid]
process = "own.py:langevin"
dt = 0.1
rate = [0.5, 1]
x_T = "0.5:1:0.5"

[parameters]
k = [0, 1.5]

[precision]
n = 200
"""
TRAP = dict(process=langevin, dt=0.1, rate=[0.5, 1], x_T=[0.5, 1], parameters={"k": [0, 1.5]})


def harmonic(x, k):
    return -k * x


@pytest.fixture(autouse=True)
def _beside_the_users_file(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text((ROOT / "tests/own_steps.py").read_text() + MORE)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (f"{BROWNIAN} --rate 1:2 --x-0 -0.5", FREE | dict(rate=[1, 2], x_0=-0.5)),
        (f"{BROWNIAN} --period 0.5 --drift -0.5,1", FREE | dict(period=0.5, drift=[-0.5, 1])),
        (f"{BROWNIAN} --rate 1 --d 2 --radius 0.5", FREE | dict(rate=1, d=2, radius=0.5)),
        (f"{BROWNIAN} --rate 1 --lower none,-1.5", FREE | dict(rate=1, lower=[None, -1.5])),
        *(
            (f"{BROWNIAN} --waiting-time {typed}", FREE | dict(waiting_time=stats.gamma(2, 0, 0.5)))
            for typed in ("own.py:waits", "gamma(2, scale=0.5)", "scipy.stats.Gamma(2,0,.5)")
        ),
        (
            "--process own.py:walk --p-r 0.2 --n-r 1:2 --x-t 2",
            dict(process=walk, p_r=0.2, N_r=[1, 2], x_T=2),
        ),
        (
            "--process own.py:langevin --dt 0.1 --rate 0.5,1 --x-t 0.5:1:0.5 --parameters k=0,1.5",
            TRAP,
        ),
        (
            "--process own.py:langevin --dt 0.1 --rate 0.5 1 --x-t 0.5 1 --parameters k = 0 "
            "--parameters k=1.5 --protocol window --n-r 0.25",
            TRAP | dict(protocol="window", N_r=0.25),
        ),
        (
            "--process own.py:runner --dt 0.5 --rate 1 --x-t 1 --parameters flips=1",
            dict(process=dsr.Process(tumble, either_way), dt=0.5, rate=1, x_T=1)
            | dict(parameters={"flips": 1}),
        ),
    ],
)
def test_flags_give_what_keywords_do(command, store, flags, model):
    status, out, err = command("sweep", *flags.split(), "-n", 200, "--store", store)
    assert status == 0 and "MFPT" in out, err
    assert_same_bits(dsr.load(store), dsr.sweep(**model, n=200))
    assert_same_bits(dsr.load(store), dsr.sweep(**model, n=200, store=store))


@pytest.mark.parametrize(
    ("flags", "model", "heading"),
    [
        ("--method exact", dict(method="exact"), "rate*"),
        ("--protocol sharp --method exact", dict(protocol="sharp", method="exact"), "period"),
        ("--rtol 0.2 --drift 0,0.25", dict(rtol=0.2, drift=[0, 0.25]), "low to high is 95%"),
    ],
)
def test_optima_are_found_shown_and_exported(command, store, flags, model, heading):
    status, out, err = command("optimize", *f"{BROWNIAN} {flags}".split(), "--store", store)
    assert status == 0 and heading in out and "process = brownian" in out, err
    assert_same_bits(dsr.load(store), dsr.optimize(**FREE, **model))
    assert command("show", store)[1] == out
    assert "_opt" in command("export", store)[1]


def test_a_study_tunes_what_its_grid_varies(command, tmp_path):
    grid = '[grid]\nprocess = "brownian"\ndiffusion = 1\nx_T = 1\nperiod = [0.5, 1]\n'
    (tmp_path / "study.toml").write_text(f"{grid}[optimizer]\nrtol = 0.2")
    assert "optimize: 1 cells" in command("run", "study.toml", "--dry-run")[1]
    assert command("run", "study.toml")[0] == 0
    expected = dsr.optimize(**FREE, protocol="sharp", rtol=0.2)
    assert_same_bits(dsr.load("study-optimum.zarr"), expected)


def test_a_force_is_solved_shown_selected_and_exported(command, store):
    flags = f"{BROWNIAN} --rate 1,2 --force own.py:harmonic --parameters k=0:2 --drift 0,0.5"
    assert command("solve", *flags.split(), "--store", store)[0] == 0
    ds = dsr.solve(**FREE, rate=[1, 2], drift=[0, 0.5], force=harmonic, parameters={"k": [0, 1, 2]})
    assert_same_bits(dsr.load(store), ds)
    expected = ds.mfpt.sel(rate=2, k=1, drift=0.5).item()
    status, out, _ = command("show", store, "--rate", 2, "--parameters", "k=1", "--drift", 0.5)
    assert status == 0 and f"{expected:.7g}" in out and "1 of 1 cells" in out
    assert "k = 1" in out and "diffusion = 1" in out and "harmonic" in out
    assert "--parameters k=" in command("show", store, "--parameters", "a=1")[2]
    table = pd.read_csv(io.StringIO(command("export", store)[1]))
    assert list(table)[:6] == ["rate", "x_T", "diffusion", "drift", "k", "beta"]
    chosen = table.query("rate == 2 and k == 1 and drift == 0.5")
    assert chosen.mfpt.tolist() == pytest.approx([expected] * 3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (BROWNIAN, "required: --rate, or else --period, or else --waiting-time, or else --p-r"),
        ("--diffusion 1 --rate 1 --x-t 1", "required: --process"),
        ("--process brownian --rate 1 --x-t 1", "diffusion"),
        ("--process levy --rate 1", "'brownian' or a step of your own, written FILE.py:STEP"),
        ("--process own.py --rate 1", "own.py:walk or"),
        (f"{BROWNIAN} --rate 1 --force harmonic", "force must be a function of your own"),
        (f"{BROWNIAN} --rate 1 --period 1", "not rate and period"),
        (f"{BROWNIAN} --rate 1 --p 0.6", "p has no meaning for"),
        (f"{BROWNIAN} --rate 1 --parameters 1,2", "parameters must be NAME=VALUES"),
        (f"{BROWNIAN} --rate 1 --parameters k=", "k must be a number"),
        (f"{BROWNIAN} --rate 1 --parameters k=0,05", "separator within a number"),
        (f"{BROWNIAN} --rate 1 --parameters k=1", "none of your functions takes it"),
        (f"{BROWNIAN} --waiting-time gamma", "needs its parameters"),
        (f"{BROWNIAN} --waiting-time gamma(open('made','w'))", "must be a distribution"),
        (f"{BROWNIAN} --waiting-time describe(1)", "must be a distribution"),
    ],
)
def test_a_mistake_is_one_line_that_names_it(command, tmp_path, flags, cause):
    status, _, err = command("sweep", *flags.split())
    assert status == 2 and cause in err and err.count("\n") == 1, err
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "text",
    [
        STUDY,
        STUDY.replace("[parameters]", "[grid.parameters]"),
        STUDY.replace("[parameters]\nk = [0, 1.5]", 'parameters = {k = "0:1.5:1.5"}'),
        STUDY.replace("[parameters]\nk = [0, 1.5]", 'parameters = ["k=0", "k=1.5"]'),
    ],
)
def test_a_study_with_a_process_is_described_and_run(command, tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    status, out, err = command("run", "study.toml", "--dry-run")
    assert status == 0 and "8 cells" in out and "k: 0, 1.5" in out and "step: langevin" in out, err
    assert not (tmp_path / "study.zarr").exists()
    assert command("run", "study.toml")[0] == 0
    assert_same_bits(dsr.load("study.zarr"), dsr.sweep(**TRAP, n=200))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[0, 1.5]", '"soft"', "line 8: k must be a number"),
        ("[0, 1.5]", "[0, nan]", "line 8: k must be"),
        ("k = ", "K = ", "takes k"),
        ("dt = 0.1", "dt = 0", "line 3: dt must be above 0"),
        ("dt = 0.1", "dt = 0.1\nmu = 1", "line 4: mu has no meaning"),
        ("dt = 0.1", "dt = 0.1\ndrift = 1", "line 4: drift has no meaning"),
        ("dt = 0.1", "dt = 0.1\nk = 1", "line 4: unknown key 'k'"),
        ("rate = [0.5, 1]", "", "[grid] needs rate, or else period"),
    ],
)
def test_a_mistake_in_a_study_is_named_with_its_line(command, tmp_path, old, new, cause):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    status, _, err = command("run", "study.toml", "--dry-run")
    assert status == 2 and cause in err, err
