"""Run the paper's calculations, and write its figures and its page to a folder."""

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
from dsr_dask._paper.claims.cost import cost_rates, costs, costs_at_equal_time
from dsr_dask._paper.claims.formulas import formulas, protocols
from dsr_dask._paper.claims.time import closing_question, optima, times
from dsr_dask._paper.data import papers_calls, run_all
from dsr_dask._paper.figures import FIGURES, sketch
from dsr_dask._paper.page import page
from dsr_dask._results.store import files

_CLAIMS = times, optima, costs, cost_rates, costs_at_equal_time, formulas, protocols


def build_paper(folder: Path, progress: bool, beyond: bool = False) -> Path:
    """Build the page in ``folder`` and return its path. An earlier build there is continued."""
    index, numbers, own = folder / "index.html", itertools.count(1), papers_calls()
    calls = own | (beyond_data.calls() if beyond else {})
    figures = FIGURES + (beyond_figures.FIGURES if beyond else [])
    images = [folder / f"{draw.__name__}.{kind}" for draw in figures for kind in ("png", "pdf")]
    existing = [path for path in (index, *images) if path.exists()]
    if existing and not (folder / "data" / "main.zarr").exists():
        raise ValueError(f"out holds {existing[0]}, not from this command: choose another folder")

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
        claims = [claim for part in _CLAIMS for claim in part(runs)]
        answers = beyond_answers.answers(runs) if beyond else []
        text = page(captions, claims, closing_question(runs), answers, checks)
    with files.drafting(index) as draft:
        draft.write_text(text, "utf-8")
    return index


def _save_sketch(store: Path) -> None:
    """Store the path of Fig. 1, so that every figure has its data."""
    _, rows = sketch()
    x, sigma, reset = (("t", column) for column in rows.T)
    ds = xr.Dataset({"x": x, "sigma": sigma, "reset": reset}, {"t": np.arange(1, len(rows) + 1)})
    with files.replacing(store, confirm=lambda: None) as draft:
        ds.to_zarr(draft, mode="a", zarr_format=2)
