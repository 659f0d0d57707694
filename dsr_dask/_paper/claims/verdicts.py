"""Turn a claim's truth in each tested case into a verdict in words."""

import itertools
import tomllib
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import dsr_dask as dsr

_STATEMENTS = tomllib.loads(files(__package__).joinpath("statements.toml").read_text("utf-8"))


class Claim(NamedTuple):
    """A statement of the paper, its place there, its truth, and the numbers that show it."""

    where: str
    statement: str
    # Whether it is true, for each case tested.
    truth: xr.DataArray
    computed: str

    @classmethod
    def of(cls, name: str, truth: xr.DataArray, computed: str) -> "Claim":
        """Return the claim of that name in statements.toml, with its truth and its evidence."""
        return cls(**_STATEMENTS[name], truth=truth, computed=computed)

    @property
    def verdict(self) -> str:
        """The words "holds" or "fails", or else the cases in which it holds."""
        if self.truth.all():
            return "holds"
        return f"holds only for {_cases(self.truth)}" if self.truth.any() else "fails"


class Evidence(NamedTuple):
    """A table of the tests behind an answer."""

    headings: list[str]
    # For each row's name, a verdict and its numbers under each heading.
    rows: dict[str, list[tuple[str, str]]]


class Answer(NamedTuple):
    """The answer to an open question, with the name of its figure."""

    question: str
    sentence: str
    figure: str
    evidence: Evidence | None = None


def joined(words: list[str]) -> str:
    """Join words as a list in English, with "and" before the last."""
    if len(words) < 3:
        return " and ".join(words)
    return f"{', '.join(words[:-1])}, and {words[-1]}"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.0f}%" if fraction >= 0.1 else f"{100 * fraction:.2g}%"


def change(ratios: Any) -> str:
    """Put the range of some ratios in words that "time than" can follow.

    >>> change([0.75, 0.86]), change([0.98, 1.15]), change([1, 1.04])
    ('14% to 25% less', 'between 2% less and 15% more', 'up to 4% more')
    """
    low, high = (round(float(end(np.asarray(ratios))) - 1, 9) for end in (np.min, np.max))
    if low < 0 < high:
        return f"between {_percent(-low)} less and {_percent(high)} more"
    if low == high == 0:
        return "no more and no less"
    near, far = sorted((abs(low), abs(high)))
    start = "up to " if near == 0 else f"{_percent(near)} to "
    if _percent(near) == _percent(far):
        start = ""
    return f"{start}{_percent(far)} {'less' if low < 0 else 'more'}"


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _true_cases(truth: xr.DataArray) -> str:
    """List the true cases along one dimension, with long runs of them as "a to b"."""
    cases = zip(truth.values.tolist(), truth[truth.dims[0]].values.tolist(), strict=True)
    words = []
    for true, run in itertools.groupby(cases, key=lambda case: case[0]):
        values = [_text(value) for _, value in run] if true else []
        words += values if len(values) < 5 else [f"{values[0]} to {values[-1]}"]
    return ", ".join(words)


def _cases(truth: xr.DataArray) -> str:
    """List the true cases, naming only the dimensions on which the truth depends."""
    for dim in map(str, truth.dims):
        if (truth.all(dim) == truth.any(dim)).all():
            truth = truth.all(dim)
    *outer, last = truth.dims
    groups = []
    for point in itertools.product(*(truth[dim].values.tolist() for dim in outer)):
        row = truth.sel(dict(zip(outer, point, strict=True)))
        if row.any():
            fixed = [f"{dim} = {_text(value)}" for dim, value in zip(outer, point, strict=True)]
            groups.append(" with ".join([*fixed, f"{last} = {_true_cases(row)}"]))
    return "; ".join(groups)


def listing(name: str, values: xr.DataArray, verb: str = " =") -> str:
    """Write values along one dimension as "name = 1, 2 for dim = a, b"."""
    (dim,) = values.dims
    numbers, cases = (", ".join(map(_text, np.asarray(v).tolist())) for v in (values, values[dim]))
    return f"{name}{verb} {numbers} for {dim} = {cases}"


def rises(values: xr.DataArray, dim: str) -> xr.DataArray:
    """Return where values rise strictly along ``dim``. A step between two infinities is ignored."""
    steps = values.diff(dim)
    return ((steps > 0) | steps.isnull()).all(dim)


def close(a: Any, b: Any, rtol: float = 1e-9) -> xr.DataArray:
    """Return where ``a`` lies within a relative tolerance of ``b``."""
    return abs(a - b) <= rtol * abs(b)


def exactly(**grid: Any) -> xr.Dataset:
    """Solve a grid, and drop its dimensions of length one."""
    return dsr.solve(**grid, progress=False).squeeze(drop=True)
