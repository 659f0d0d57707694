"""Study files: how they are read, checked and run."""

import codecs

import pytest

import dsr_dask as dsr
from dsr_dask._cli.reading.study import read_study
from tests.helpers import ROOT, assert_same_bits

STUDY = """# Größe: a first look
[grid]
p_r = "log:0.01:0.1:2"
N_r = [1, 2]
x_T = 3
protocol = "window"

[precision]
n = 500
seed = 2

[optimizer]
method = "exact"

[store]
path = "my run.zarr"
"""


@pytest.fixture
def study(tmp_path):
    def save(content):
        path = tmp_path / "study.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def test_a_study_runs_into_stores_beside_its_file(command, study, tmp_path):
    assert (
        command("run", study(STUDY + '[cluster]\nscheduler = "local"\ndashboard_port = 0'))[0] == 0
    )
    problem = dict(N_r=[1, 2], x_T=3, protocol="window")
    assert_same_bits(
        dsr.load(tmp_path / "my run.zarr"), dsr.sweep(p_r=[0.01, 0.1], **problem, n=500, seed=2)
    )
    assert_same_bits(
        dsr.load(tmp_path / "my run-optimum.zarr"), dsr.optimize(**problem, method="exact")
    )


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + STUDY.encode(),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-be"),
        STUDY.encode("cp1252"),
        STUDY.replace(" = ", "\u00a0=\t").replace("\n", "  \n  "),
        STUDY.replace('"window"', '" Window "').replace('"exact"', '"EXACT"'),
        STUDY.replace("[grid]", "[ Grid ]").replace("N_r", "n-r").replace("seed", '" SEED"'),
        STUDY.replace("500", '"5e2"').replace("[1, 2]", '"1, 2"'),
    ],
)
def test_it_reads_the_same_however_it_was_saved(study, content):
    found, expected = (
        [call.keywords for call in read_study(study(text)).calls] for text in (content, STUDY)
    )
    assert found == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", "line 10: unknown key 'sead' in \\[precision\\]; did you mean 'seed'"),
        ("[optimizer]", "[optimiser]", "line 12: .*did you mean 'optimizer'"),
        ("x_T = 3", "x_T = 3\nx_t = 4", "line 6: x_T is given twice"),
        ("x_T = 3", "x_T = 3\nx_T = 4", "line 6: given twice"),
        ("x_T = 3", "x_T = 3\nn = 4", "line 6: n belongs in the section \\[precision\\]"),
        ("x_T = 3", "x_T = 2.5", "line 5: x_T must be a whole number"),
        ("x_T = 3", "", "line 2: \\[grid\\] needs x_T"),
        ("n = 500", "rtol = 0,01", "line 9: .*decimal point"),
        ("n = 500", "n = 10,000", "line 9: .*thousands"),
        ("# Größe", "```toml\n#", "line 1: .*invalid statement in ````toml"),
        ("[1, 2]", "[.5, 2]", "line 4: invalid value in `N_r"),
        ("my run", "out\\run", "line 16: .*backslash"),
        ("[store]", '[cluster]\npartition = "short"\n[store]', "known: .*queue"),
        ('"window"', "“window”", "line 6: .*straight quotes"),
        ('"window"', "window", "line 6: .*straight quotes"),
        ('"log:0.01:0.1:2"', '"0,1 0,2"', "line 3: p_r .*decimal"),
        ('"log:0.01:0.1:2"', '"0,05"', "line 3: p_r .*decimal"),
        ('"exact"', '"guess"', "line 13: method must be"),
        (
            "[store]",
            '[cluster]\nscheduler = "slurm"\ncores = 2\nwalltime = 30\n[store]',
            "line 18: walltime",
        ),
    ],
)
def test_a_mistake_gets_its_line_and_cause(study, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_study(study(STUDY.replace(old, new)))


def test_a_path_in_an_unknown_encoding_is_not_guessed(study):
    with pytest.raises(ValueError, match=r"line 16: .*UTF-8"):
        read_study(study(STUDY.replace("my run", "größe").encode("cp1252")))


def test_a_dry_run_reports_and_writes_nothing(command, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (
        STUDY.replace('"log:0.01:0.1:2"', "[0.1, 0.9999, 1]")
        + '[cluster]\nscheduler = "Slurm"\ncores = 4\nwalltime = 02:00:00'
    )
    status, output, _ = command("run", study(text), "--dry-run")
    assert status == 0
    for expected in (
        "6 cells",
        "core-hours",
        "infinite cells: 2",
        "cells over budget: 2",
        "p_r=0.9999",
        "#SBATCH -t 02:00:00",
    ):
        assert expected in output
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_a_dry_run_foresees_a_spent_search_and_a_store_that_does_not_fit(command, study, tmp_path):
    text = STUDY.replace('method = "exact"', "max_steps = 1e4")
    searches = command("run", study(text), "--dry-run")[1].partition("optimize:")[2]
    assert "cells over budget: 2" in searches and "N_r=2, x_T=3: about" in searches
    dsr.sweep(p_r=0.1, N_r=1, x_T=3, protocol="window", store=tmp_path / "my run.zarr")
    status, _, errors = command("run", study(text), "--dry-run")
    assert status == 2 and "seed is 0, not 2" in errors


def test_a_variable_in_a_path_stays_text_and_says_so(study, tmp_path):
    with pytest.warns(dsr.DsrWarning, match="not expanded"):
        calls = read_study(study(STUDY.replace("my run", "$HOME/run"))).calls
    assert calls[0].keywords["store"] == str(tmp_path / "$HOME/run.zarr")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "deploy/studies").glob("*.toml")), ids=lambda p: p.name
)
def test_the_ready_studies_are_valid(path):
    assert [call.function for call in read_study(path).calls] == ["sweep", "optimize"]


@pytest.mark.parametrize(("typed", "level"), [("false", False), ('"Error"', 40), ("30", 30)])
def test_a_cluster_has_a_name_a_log_level_and_variables(study, tmp_path, monkeypatch, typed, level):
    monkeypatch.setenv("SCRATCH", str(tmp_path / "scratch"))
    cluster = (
        f'[cluster]\nscheduler = "slurm"\ncores = 1\nname = "Mine"\nsilence_logs = {typed}\n'
        'log_directory = "$SCRATCH/logs"\nlocal_directory = "$TMPDIR/dask"'
    )
    plan = read_study(study(STUDY + cluster)).cluster_plan
    assert plan.logs == tmp_path / "scratch/logs" and '"${TMPDIR:?}"/dask' in plan.job_script()
    assert (plan.cluster_options["name"], plan.cluster_options["silence_logs"]) == ("Mine", level)
