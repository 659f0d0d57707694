"""The table: as a DataFrame, as LaTeX, and in a terminal."""

import io
import re
import shlex
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._cli import help_text
from dsr_dask._cli.parser import parse
from dsr_dask._execution import progress, runner
from dsr_dask._results.tables.digits import with_error
from tests.helpers import not_ok_expected, run_away

ODD_NAME = r"[a] & b_c 100% #1 {$x^2$} \ ~ <|>"
VALUE = re.compile(r"[\d.]+ ± [\d.]+")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "run.zarr"
    dsr.sweep(p_r=np.geomspace(0.005, 0.2, 3), N_r=[1, 2], x_T=[3, 10], n=300, store=path)
    return path


@pytest.fixture(scope="module")
def best():
    return dsr.optimize(N_r=[1, 2], x_T=3, rtol=0.1)


def test_there_is_one_row_for_each_cell(swept, best):
    ds, table = dsr.load(swept), dsr.table(swept)
    assert isinstance(table, pd.DataFrame) and len(table) == 12 and len(dsr.table(best)) == 2
    cell = ds.sel(x_T=10, N_r=2, p_r=0.2, beta=2)
    expected = with_error(cell.cost_mean.item(), cell.cost_mean_se.item())
    assert table.loc[(10, 2, "0.2"), "cost(beta=2)"].rstrip("?") == expected
    assert table.equals(dsr.table(xr.open_zarr(swept)))
    assert "..." not in repr(table)


def test_rows_and_quantities_are_selected(swept):
    table = dsr.table(swept, ["CV", "cost_mean"], x_T=3, p_r=[0.031623, 0.2], beta=1)
    assert list(table) == ["CV", "cost(beta=1)"] and table.index.names == ["N_r", "p_r"]
    assert table.values.tolist() == dsr.table(swept)[list(table)].values[[1, 2, 4, 5]].tolist()
    assert dsr.table(swept, "n", x_T=3, N_r=1, p_r=0.2).values.tolist() == [["300"]]
    with pytest.raises(ValueError, match="did you mean mfpt"):
        dsr.table(swept, "mftp")
    with pytest.raises(TypeError, match=r"table\(ds, 'mfpt'\)"):
        dsr.table(dsr.load(swept).mfpt)


def test_an_optimum_comes_with_its_interval_and_no_false_digits(best):
    row, cell = dsr.table(best, "p_r_opt", x_T=3).loc[1], best.sel(N_r=1, x_T=3)
    assert list(row.index) == ["p_r*", "low", "high"] and max(map(len, row)) <= 6
    expected = [cell[name].item() for name in ("p_r_opt", "p_r_low", "p_r_high")]
    assert list(map(float, row)) == pytest.approx(expected, abs=(expected[2] - expected[1]) / 40)


@not_ok_expected
def test_marks_and_statuses_survive_a_selection():
    ds = dsr.sweep(p_r=[0.1, 1], N_r=1, x_T=2, n=1000)
    ds.mfpt_doubtful[0] = True
    table = dsr.table(ds, "mfpt")
    assert table["MFPT"].iloc[0].endswith("?") and table.values[1].tolist() == ["inf", "infinite"]
    assert dsr.table(ds.where(ds.p_r == 1), "mfpt")["MFPT"].iloc[0] == "-"


@pytest.mark.parametrize(
    ("function", "keywords"), [("sweep", dict(p_r=0.1, n=10**8)), ("optimize", dict(rtol=1e-3))]
)
def test_a_running_cell_shows_its_estimate_so_far(function, keywords, store, monkeypatch, command):
    jobs, run = [], runner.Runner.run

    def watched(self, job, label):
        jobs.append(job)
        run(self, job, label)

    def stop_early(bar, fraction):
        if bar._bar.desc == function and jobs[-1].done > 0.1:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(runner.Runner, "run", watched)
    monkeypatch.setattr(runner, "_BURST", 1)
    monkeypatch.setattr(progress.Progress, "show", stop_early)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        getattr(dsr, function)(N_r=1, x_T=3, **keywords, store=store)
    signal.signal(signal.SIGINT, previous)
    ((text, status),) = dsr.table(store, "mfpt").values
    assert (text[0], status) == ("~", "pending") and dsr.load(store).mfpt.isnull().all()
    value = float(text.strip("~?").partition(" ± ")[0])
    assert value == pytest.approx(dsr.closed_form.mfpt(p_r=0.1, x_T=3), rel=0.02)
    output = command("show", store)[1]
    assert text in output and "~ marks the estimate so far" in output


def awkward_tables(swept, best):
    odd = dsr.solve(p_r=1e-7, N_r=1, x_T=2, protocol=[dsr.Protocol(run_away, name=ODD_NAME)])
    extreme = dsr.load(swept).isel(N_r=[0])
    extreme["mfpt"], extreme["mfpt_se"] = extreme.mfpt * 1e20, extreme.mfpt_se * 1e20
    extreme.cv[0], extreme.cv[1], extreme.status[2] = np.inf, np.nan, "pending"
    wide = dsr.table(swept, "mfpt", x_T=3).unstack("N_r")
    return dsr.table(odd), dsr.table(extreme), dsr.table(best), wide, dsr.table(best).T


def test_latex_sets_numbers_as_mathematics_and_names_as_text(swept, best, tmp_path):
    odd, extreme, optima, wide, _ = (table.to_latex() for table in awkward_tables(swept, best))
    assert r"{[}a] \& b\_c 100\% \#1 \{\$x\textasciicircum{}2\$\} \textbackslash{}" in odd
    assert all(text in extreme for text in (r"\times 10^{", r"$\infty$", "& -- &", r"{\sim}("))
    assert "$x_T$ & $N_r$ & $p_r^*$" in optima and "$N_r$ = $2$" in wide
    assert (odd + extreme + optima).isascii() and "rule}" not in optima and "toprule" not in optima
    table = dsr.table(best)
    table.to_latex(tmp_path / "t.tex", columns=["MFPT"], header=[r"$\tau$"], index=False)
    assert (tmp_path / "t.tex").read_text().splitlines()[2] == r"$\tau$ \\"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_packages(swept, best, tmp_path):
    body = "\n".join(table.to_latex() for table in awkward_tables(swept, best))
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page)
    run = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("width", [30, 50, 80, 200])
def test_every_number_fits_the_terminal_unbroken(command, swept, monkeypatch, width):
    whole = VALUE.findall(command("show", swept)[1])
    monkeypatch.setenv("COLUMNS", str(width))
    output = command("show", swept, "--all")[1]
    assert max(map(len, output.splitlines())) <= width
    assert sorted(VALUE.findall(output)) == sorted(whole) and len(whole) == 12 * 6


def test_columns_are_left_out_only_when_a_store_has_them(command, swept, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    output = command("show", swept, "--x-t", 10)[1]
    assert "MFPT" in output.splitlines()[1] and "cost(beta=1)" in output.splitlines()[1]
    assert "No room for" in output and "--x-t=10 --all" in " ".join(output.split())
    unsaved = command("sweep", "--p-r", 0.1, "--n-r", 1, "--x-t", 3)[1]
    assert "No room" not in unsaved and len(VALUE.findall(unsaved)) == 6


def test_an_encoding_without_the_sign_gets_ascii(command, swept, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
        command("show", swept)
        lines = raw.getvalue().decode().splitlines()
    assert " +/- " in lines[2] and len({len(line) for line in lines[1:14]}) == 1
    assert max(map(len, lines)) <= 80 and "+/- is one standard error" in "".join(lines)


@pytest.mark.parametrize(
    ("flags", "selection"),
    [
        ("--x-t 3 --p-r 0.031623", dict(x_T=3, p_r=0.031623)),
        ("--x_T 1:5 --p-r 0.01: --protocol Dynamic", dict(x_T=3, p_r=slice(0.01, None))),
        ("--n-r 2 --p-r :0.01,0.2", dict(N_r=2, p_r=[0.005, 0.2])),
        ("--p-r log:0.005:0.2:3 --n-r 1 --n-r 2", {}),
    ],
)
def test_show_selects_rows_and_quantities(command, swept, flags, selection):
    status, output, _ = command("show", *flags.split(), swept, "-q", "mfpt,cost", "--beta", 1)
    expected = dsr.table(swept, ["mfpt", "cost_mean"], **selection, beta=1)
    assert status == 0 and VALUE.findall(output) == [v.rstrip("?") for v in expected.values.flat]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--x-t 4", "among [3, 10]"), ("--d 2", "has no d"), ("-q speed", "cost_mean")],
)
@pytest.mark.parametrize("name", ["show", "plot"])
def test_a_bad_selection_says_what_there_is(command, swept, name, flags, cause):
    status, output, errors = command(name, swept, *flags.split())
    assert (status, output) == (2, "") and cause in errors and errors.count("\n") == 1


@pytest.mark.parametrize("name", ["", *help_text.SUMMARIES])
def test_each_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit):
        parse([*name.split(), "--help"])
    examples = re.findall(r"^  dsr-dask (.*)", capsys.readouterr().out, re.M)
    commands = {parse(shlex.split(text)).command for text in examples if "--help" not in text}
    assert commands == ({name} if name else {"sweep", "show"})


def test_plot_takes_a_quantity_a_selection_and_axes(command, swept, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure)
    )
    flags = ("-q", "CV", "--p-r", 0.031623, "--x", "x-t", "--hue", "N_r", "-o", tmp_path / "a.png")
    assert command("plot", swept, *flags)[0] == 0
    (ax,) = figures[0].axes
    drawn = {float(y) for line in ax.lines for y in line.get_ydata()}
    assert "x_T" in ax.get_xlabel() and set(dsr.load(swept).cv[1].values.flat) <= drawn
    assert "one quantity" in command("plot", swept, "-q", "cv,mfpt")[2]
