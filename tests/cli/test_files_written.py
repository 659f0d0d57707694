"""Exports and figures replace a file whole or not at all, and names in them stay text."""

import csv
import errno
import gzip
import io
import os
import sys
import zipfile
from pathlib import Path

import matplotlib.figure
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._cli.export import export
from dsr_dask._cli.table import describe
from dsr_dask._figures.parts.style import save
from dsr_dask._paper.build import _save_sketch
from dsr_dask._results.store import files

NAMES = ["a\r=3", "b\n=4", "c\x1b[2J", "d\x07\x85", "=e"]
STAR = dict(network=nx.star_graph(["hub", *NAMES]), x_r="hub", N_r=1)


@pytest.fixture(scope="module")
def named():
    return dsr.solve(**STAR, p_r=0.1, x_T=NAMES, beta=1)


@pytest.fixture
def full_disk():
    """Gives a function that limits files to 100 bytes while it makes a call."""
    resource = pytest.importorskip("resource")

    def call(function, *arguments):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            with pytest.raises((OSError, RuntimeError)):
                function(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return call


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "nc", "xlsx", "tex", "png", "pdf"])
def test_a_failed_write_leaves_the_old_file(named, tmp_path, full_disk, suffix):
    (target := tmp_path / f"old.{suffix}").write_text("old")
    if suffix == "tex":
        dsr.table(named).to_latex()  # Its imports must not meet the limit.
        full_disk(dsr.table(named).to_latex, target)
    elif suffix in ("png", "pdf"):
        full_disk(save, matplotlib.figure.Figure(), target)
    else:
        full_disk(export, named, target)
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_the_error_names_the_file_and_not_its_draft(tmp_path):
    message = r"o\.csv cannot be written, and is left as it was: No space"
    with pytest.raises(OSError, match=message), files.drafting(tmp_path / "o.csv") as draft:
        raise OSError(errno.ENOSPC, "No space left on device", str(draft))


def test_links_permissions_and_the_name_in_an_archive_are_kept(named, tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "o.csv.gz").symlink_to(real)
    export(named, link)
    assert link.is_symlink()
    assert gzip.decompress(real.read_bytes()).startswith(b'"protocol"')
    assert real.stat().st_mode & 0o777 == 0o640
    export(named, tmp_path / "o.csv.zip")
    with zipfile.ZipFile(tmp_path / "o.csv.zip") as archive:
        assert archive.namelist() == ["o.csv"]


def test_a_device_is_written_to_and_not_replaced():
    with files.drafting(Path(os.devnull)) as draft:
        assert draft == Path(os.devnull)


def test_the_papers_sketch_replaces_an_earlier_one(tmp_path):
    for _ in range(2):
        _save_sketch(tmp_path / "sketch.zarr")
    assert "sigma" in xr.open_zarr(tmp_path / "sketch.zarr")
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("tsv", "\t")])
def test_a_name_stays_in_its_field(named, tmp_path, suffix, separator):
    export(named, target := tmp_path / f"o.{suffix}")
    with target.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter=separator))
    assert [row["x_T"] for row in rows] == ["'=e", *NAMES[:4]]
    assert [float(row["mfpt"]) for row in rows] == named.mfpt.values.ravel().tolist()


def test_a_workbook_spells_out_control_characters_also_in_sites(tmp_path):
    export(dsr.stationary(**STAR, p_r=0.1), tmp_path / "o.xlsx")
    found = set(pd.read_excel(tmp_path / "o.xlsx")["x"])
    assert found == {"hub", "'=e", r"a\r=3", "b\n=4", r"c\x1b[2J", r"d\x07\x85"}


def test_a_table_too_long_for_a_workbook_is_refused(tmp_path):
    long = xr.Dataset({"pmf": ("t", np.zeros(2**20))}, {"t": np.arange(2**20)})
    with pytest.raises(ValueError, match=r"1,048,576 rows .* export to \.csv"):
        export(long, tmp_path / "o.xlsx")
    assert not list(tmp_path.iterdir())


def test_no_control_character_reaches_the_terminal(named, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    export(named, None)
    with pytest.warns(dsr.DsrWarning) as caught:
        dsr.solve(**STAR, p_r=1, x_T=NAMES[2])
    with pytest.raises(ValueError, match="infinite") as refusal:
        dsr.sample(**STAR, p_r=1, x_T=NAMES[2])
    texts = [terminal.getvalue(), str(caught[0].message), str(refusal.value)]
    texts += ["\n".join(describe(ds)) for ds in (named, named.sel(x_T=NAMES[2]))]
    for text in [*texts, repr(dsr.table(named))]:
        assert r"c\x1b[2J" in text
        assert text.replace("\n", "").isprintable()


def test_the_command_spells_out_control_characters_in_errors(command, tmp_path):
    status, _, errors = command("show", tmp_path / "a\x1b[2J.zarr")
    assert status == 2
    assert r"a\x1b[2J" in errors


def test_the_command_keeps_an_old_figure(command, store, monkeypatch):
    def fail(_, path, **__):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    dsr.solve(p_r=0.1, N_r=1, x_T=1, store=store)
    (target := store.with_suffix(".png")).write_text("old")
    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", fail)
    assert command("plot", store, "--overwrite")[0] == 2
    assert target.read_text() == "old"
