"""Compute, draw and write everything."""

import itertools
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import dsr_dask as dsr
from dsr_dask._figures.parts.style import save, without_a_screen
from dsr_dask._paper.beyond import answers as beyond_answers
from dsr_dask._paper.beyond import data as beyond_data
from dsr_dask._paper.beyond import figures as beyond_figures
from dsr_dask._paper.claims.cost import costs
from dsr_dask._paper.claims.formulas import formulas
from dsr_dask._paper.claims.time import closing_question, optima, times
from dsr_dask._paper.data import papers_calls, run_all
from dsr_dask._paper.figures import FIGURES, sketch
from dsr_dask._paper.page import page
from dsr_dask._results.store import files


def build_paper(folder: Path, progress: bool, beyond: bool = False) -> Path:
    """Returns the page. A folder of an earlier build is continued."""
    index, numbers, own = folder / "index.html", itertools.count(1), papers_calls()
    calls = own | (beyond_data.calls() if beyond else {})
    figures = FIGURES + (beyond_figures.FIGURES if beyond else ())
    names = [
        index,
        *(folder / f"{draw.__name__}.{kind}" for draw in figures for kind in ("png", "pdf")),
    ]
    if not (folder / "data" / "main.zarr").exists() and (taken := [n for n in names if n.exists()]):
        raise ValueError(
            f"out holds {taken[0]}, which is not from this command: choose another folder"
        )

    def announce(what: str) -> None:
        if progress:
            count = len(calls) + len(figures) + 1
            print(f"[{next(numbers)}/{count}] {what}", file=sys.stderr, flush=True)

    without_a_screen()
    runs = run_all(calls, folder / "data", announce, progress)
    _save_sketch(folder / "data" / "trajectory.zarr")
    for draw in figures:
        announce(draw.__name__)
        figure = draw(runs)
        save(figure, folder / f"{draw.__name__}.png", dpi=150)
        figure.set_layout_engine("none")  # The layout is the slow part, and is done.
        save(figure, folder / f"{draw.__name__}.pdf")
        plt.close(figure)
    announce(index.name)
    sweeps = [name for name in own if runs[name].attrs["function"] == "sweep"]
    checks = {name: dsr.compare(runs[name], progress=False).attrs["verdict"] for name in sweeps}
    captions = {draw.__name__: " ".join((draw.__doc__ or "").split()) for draw in figures}
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", dsr.DsrWarning)
        claims = [claim for part in (times, optima, costs, formulas) for claim in part(runs)]
        answers = beyond_answers.answers(runs) if beyond else []
        text = page(
            captions, claims, closing_question(runs), answers, beyond_answers.METHOD, checks
        )
    with files.drafting(index) as draft:
        draft.write_text(text, "utf-8")
    return index


def _save_sketch(store: Path) -> None:
    _, rows = sketch()
    columns = {
        name: ("t", values) for name, values in zip(("x", "sigma", "reset"), rows.T, strict=True)
    }
    ds = xr.Dataset(columns, {"t": np.arange(1, len(rows) + 1)})
    with files.replacing(store, confirm=lambda: None) as draft:
        ds.to_zarr(draft, mode="a", zarr_format=2)
