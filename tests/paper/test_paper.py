"""The paper's page: its verdicts and answers follow the data."""

import html
import re

import numpy as np
import pytest
import xarray as xr

from dsr_dask._paper.beyond import answers, data, findings
from dsr_dask._paper.claims.verdicts import Claim
from dsr_dask._paper.typeset import typeset
from tests.helpers import contents


@pytest.mark.parametrize(
    ("truth", "verdict"),
    [
        ([[1, 1, 1], [1, 1, 1]], "holds"),
        ([[0, 0, 0], [0, 0, 0]], "fails"),
        ([[1, 0, 1], [1, 0, 1]], "holds only for x_T = 1, 3"),
        ([[1, 0, 0], [0, 0, 0]], "holds only for N_r = 1 with x_T = 1"),
    ],
)
def test_verdicts_follow_the_data(truth, verdict):
    cases = xr.DataArray(truth, {"N_r": [1, 2], "x_T": [1, 2, 3]}).astype(bool)
    assert Claim("", "", cases, "").verdict == verdict


def test_symbols_are_mathematics_and_markup_is_text():
    assert typeset("<b> ⟨C_0⟩ for x_T, beta: -2.5e+06") == (
        "&lt;b&gt; ⟨<var>C</var><sub>0</sub>⟩ for <var>x<sub>T</sub></var>, <var>β</var>: "
        "−2.5×10<sup>6</sup>"
    )


def made_up_runs(best_time=110, cheap=0.7, error=0.001):
    """Traditional resetting takes 100 at its best, and costs as much as it takes."""

    def simulated(time, price, **coords):
        time = xr.DataArray(time, coords)
        cost = time * xr.DataArray(price, {"beta": list(data.BETAS)})
        values = {"mfpt": time, "cost_mean": cost}
        errors = {f"{name}_se": error * value for name, value in values.items()}
        return xr.Dataset(values | errors | {"status": xr.full_like(time, "ok", "U2")})

    best = simulated([100, best_time], [1, 1], N_r=[1, 2])
    return {
        "2d_traditional": simulated([110, 200, 900], [1, 1], p_r=[0.1, 0.2, data.LARGE_P_R]),
        "2d_large": simulated([150], [cheap, 1.3], N_r=[2]),
        "2d_best": best.assign(p_r_high=xr.full_like(best.mfpt, 0.05, float)),
    }


@pytest.mark.parametrize(
    ("changed", "opening", "words"),
    [
        ({}, "Yes: for x_T = 5 in 2D", "costs less at equal time for β = 0.5, and costs more"),
        ({"best_time": 95}, "In part", "but N_r = 2 takes 5% less time than traditional"),
        ({"cheap": 1.2}, "In part", "N_r = 2 costs 20% more than N_r = 1 for β = 0.5"),
        ({"best_time": 99.7}, "Yes, as far as", "cannot tell whether a threshold is slower"),
        ({"cheap": np.inf}, "Yes, as far as", "β = 0.5, is infinite"),
        ({"error": 1}, "Undecided", "cannot tell whether a threshold speeds up"),
    ],
)
def test_an_answer_follows_the_data_and_their_errors(changed, opening, words):
    sentence = answers.on_findings(findings.tested(made_up_runs(**changed), data.DIMENSIONS[:1]))
    assert sentence.startswith(opening) and words in sentence


def test_the_answer_on_sharp_restart_compares_each_at_its_fastest():
    def result(time, cost):
        cells = {"N_r": [1, 2], "x_T": [3, 4]}
        cost = xr.DataArray(cost, cells).expand_dims(beta=[1])
        return xr.Dataset({"mfpt": xr.DataArray(time, cells), "cost_mean": cost})

    sharp = result([[8, 99], [99, 18]], [[1, 9], [9, 3]])
    dynamic = result([[99, 20], [10, 99]], [[9, 2], [2, 9]])
    sentence = answers.on_sharp_restart(sharp, dynamic)
    assert "takes 10% to 20% less time" in sentence and "50% less and 50% more" in sentence
    assert "takes 11% to 25% more time" in answers.on_sharp_restart(dynamic, sharp)


def test_someone_elses_figures_are_not_overwritten(command, tmp_path):
    (tmp_path / "fig1.pdf").write_text("mine")
    assert command("paper", "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {tmp_path / "fig1.pdf": b"mine"}


def plain(markup):
    text = re.sub("<.*?>", "", markup.replace("<sub>", "_"))
    return html.unescape(text).replace("\xa0", " ")


def assert_drawn(folder, page, names):
    for name in names:
        assert (folder / f"fig{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"fig{name}.png").stat().st_size > 20_000 and f'"fig{name}.png"' in page


@pytest.mark.slow
def test_the_paper_is_redrawn_and_resumes_with_the_answers(command, tmp_path):
    assert command("paper", "--out", tmp_path)[0] == 0
    page = (tmp_path / "index.html").read_text()
    assert_drawn(tmp_path, page, [*"12345678", "B1", "C1", "D1", "E1", "_periodic"])
    rows = re.findall(r'<tr id="claim.*?</td><td>(.*?)</td><td class=.*?>(.*?)</td>', page)
    verdicts = {plain(claim): plain(verdict) for claim, verdict in rows}
    assert verdicts["The MFPT formula for N_r = 1."] == "holds"
    assert verdicts["The variance formula for N_r = 1."] == "fails"
    assert verdicts["At p_r = 1 the best N_r is x_T + 1."] == "holds only for x_T = 1 to 5"
    assert page.index("The variance formula") < page.index("<img")
    assert "INCONSISTENT" not in page and "http" not in page
    assert all(xr.open_zarr(store).data_vars for store in (tmp_path / "data").glob("*.zarr"))

    before = contents(tmp_path / "data")
    assert command("paper", "--out", tmp_path, "--beyond")[0] == 0
    assert before.items() <= contents(tmp_path / "data").items()
    page = (tmp_path / "index.html").read_text()
    assert_drawn(tmp_path, page, ["_dimensions", "_clock", "_jumps", "_sharp", "_return"])
    sentences = [plain(text) for text in re.findall(r'<p class="answer">(.*?)</p>', page)]
    _, dimensions, clock, jumps, sharp, _ = sentences
    assert dimensions.startswith("Yes") and jumps.startswith("Yes")
    assert "N_r = 5 takes 2.5% less time" in clock and "14% to 25% less time" in sharp
