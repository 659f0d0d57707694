import html
import re

import pytest
import xarray as xr

from dsr_dask._figures.paper.verdicts import Claim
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


def test_someone_elses_figures_are_not_overwritten(command, tmp_path):
    (tmp_path / "fig1.pdf").write_text("mine")
    assert command("paper", "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {tmp_path / "fig1.pdf": b"mine"}


@pytest.mark.slow
def test_the_paper_is_redrawn_and_resumes(command, tmp_path):
    assert command("paper", "--out", tmp_path)[0] == 0
    page = html.unescape((tmp_path / "index.html").read_text())
    for name in [*"12345678", "B1", "C1", "D1", "E1", "_periodic"]:
        assert (tmp_path / f"fig{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"fig{name}.png").stat().st_size > 20_000 and f'"fig{name}.png"' in page
    verdicts = dict(re.findall(r"<tr><td>.*?</td><td>(.*?)</td>.*<td class=.*?>(.*?)</td>", page))
    assert verdicts["The MFPT formula for N_r = 1."] == "holds"
    assert verdicts["The variance formula for N_r = 1."] == "fails"
    assert verdicts["At p_r = 1 the best N_r is x_T + 1."] == "holds only for x_T = 1 to 5"
    assert "INCONSISTENT" not in page
    assert all(xr.open_zarr(store).data_vars for store in (tmp_path / "data").glob("*.zarr"))
    before = contents(tmp_path / "data")
    assert command("paper", "--out", tmp_path)[0] == 0
    assert contents(tmp_path / "data") == before
