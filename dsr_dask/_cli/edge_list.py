"""Read a network from an edge list. What can be read in two ways is refused, with its line."""

import contextlib
import gc
import math
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from dsr_dask._cli.edge_header import NUMBER, Columns, columns
from dsr_dask._cli.edge_rows import EdgeRows
from dsr_dask._errors import warn
from dsr_dask._model.network import Network

# NumPy and pandas write node 3 as 3.000000e+00 or 3.0. But 3.000 may be three thousand.
_WHOLE = re.compile(r"[+-]?(0|[1-9]\d{0,14})(\.(?!000$)0+)?|-?\d(\.\d+)?[eE]\+(0\d|1[0-4])", re.A)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_MISSING = {"", "na", "n/a", "inf", "nan", "null", "none", "-", "?"}
_CELL_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_NO_NAME = re.compile(r"^[(\[{][^)\]}]*$|^[^(\[{]*[)\]}]$|->|\t|^['“‘][^'”’]*$")
_DIRECTED = "--directed (directed = true in a study)"


def read_network(path: Path, directed: bool) -> Network:
    collecting = gc.isenabled()
    gc.disable()  # It would walk the millions of rows again and again.
    try:
        return _network(EdgeRows(path), directed)
    finally:
        if collecting:
            gc.enable()


def _network(file: EdgeRows, directed: bool) -> Network:
    table = columns(file, directed)
    codes, texts = pd.factorize(np.array(table.sources + table.targets, object))
    codes_of_texts, nodes = pd.factorize(np.array(_nodes(file, table, texts.tolist()), object))
    sources, targets = codes_of_texts[codes].astype(np.int64).reshape(2, -1)
    rows, weights = _distinct(file, sources, targets, _weights(file, table), directed)
    ends = (nodes[end[rows]].tolist() for end in (sources, targets))
    try:
        return Network.from_edges(list(zip(*ends, weights.tolist(), strict=True)), directed)
    except ValueError as error:
        raise ValueError(f"network file {file.path}{str(error).removeprefix('network')}") from None


def _nodes(file: EdgeRows, table: Columns, texts: list[str]) -> list[int] | list[str]:
    """The node that each text names: all whole numbers if they can be, or else all text."""

    def row_of(text: str) -> int:
        return min(ends.index(text) for ends in table[:2] if text in ends)

    names = {text: _unquoted(text) for text in texts}
    if all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in names.values()):
        return [int(float(name)) for name in names.values()]
    words = {name for name in names.values() if not NUMBER.fullmatch(name)}
    only_gaps = all(word.lower() in _MISSING or _CELL_ERROR.fullmatch(word) for word in words)
    commented = {re.split(r"[\s,;|]", comment)[0] for comment in file.comments.values()}
    marks = {word[0] for word in commented if len(word) > 1}
    seen: dict[str | float, str] = {}
    alike = []
    for text, name in names.items():
        if not name or (only_gaps and name in words):
            raise file.error(row_of(text), f"a node is missing: it is given as {text!r}")
        if _NO_NAME.search(name):
            raise file.error(
                row_of(text),
                f"{text!r} is no node's name: write two names with one separator between them, "
                "without brackets or arrows, and in double quotes if need be",
            )
        if name[0] in marks:
            raise file.error(
                row_of(text),
                f"the node {name!r} starts as a comment does, so a comment may be an edge: "
                "put such names in quotes, and a space after the mark of each comment",
            )
        key = _likeness(name) if name in words else float(name.replace(",", "."))
        if (other := seen.setdefault(key, name)) != name and (name in words or len(name) < 16):
            alike.append((text, other))
    for text, other in alike[:1]:
        warn(file.about(row_of(text), f"{text!r} and {other!r} are read as two nodes"))
    odd = [text for text, name in names.items() if not (name.isascii() and name.isdecimal())]
    if odd and (not words or 4 * len(odd) <= len(names)):
        warn(file.about(row_of(odd[0]), f"with {odd[0]!r} among them, all nodes are read as text"))
    return list(names.values())


def _likeness(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;").split())


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] + text[-1] in ("''", '""', "“”", "‘’")
    return text[1:-1].strip() if quoted else text


def _weights(file: EdgeRows, table: Columns) -> np.ndarray:
    if table.weights is None:
        return np.ones(len(table.sources))
    with contextlib.suppress(ValueError):  # Plain numbers, as most files have, are quick to read.
        weights = np.array(list(map(float, table.weights)))
        if ((weights >= 0) & (weights < math.inf)).all():
            return weights
    texts = dict.fromkeys(table.weights)
    with_point = next((text for text in texts if "." in text), None)
    values = {}
    for text in texts:
        plain, cause = _unquoted(text), ""
        if not NUMBER.fullmatch(plain):
            cause = "must be a plain number, such as 2 or 0.5, in the column after the two nodes"
        elif "," in plain and (with_point or _THOUSANDS.fullmatch(plain)):
            cause = "is ambiguous: use a decimal point, and no thousands separators"
        elif not 0 <= (value := float(plain.replace(",", "."))) < math.inf:
            cause = "must be finite, and not negative"
        if cause:
            raise file.error(table.weights.index(text), f"the weight {text!r} {cause}")
        values[text] = value
    return np.array([values[text] for text in table.weights])


def _distinct(
    file: EdgeRows, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, directed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each edge, and its whole weight."""
    pairs, rows, group = np.unique(sources << 32 | targets, return_index=True, return_inverse=True)
    totals = np.bincount(group, weights)
    if len(pairs) < len(group):
        again = int((rows[group] != np.arange(len(group))).argmax())
        cause = f"this repeats line {file.lines[rows[group[again]]]}: repeated edges add up"
        warn(file.about(again, f"{cause} ({len(group) - len(pairs):,} in all)"))
    if directed:
        return rows, totals
    reverse = targets[rows] << 32 | sources[rows]
    back = np.minimum(pairs.searchsorted(reverse), len(pairs) - 1)
    two_way = pairs[back] == reverse
    second = two_way & (rows[back] < rows)

    def about_first(chosen: np.ndarray, cause: str) -> str:
        k = np.flatnonzero(chosen)[rows[chosen].argmin()]
        return file.about(rows[k], f"this is line {file.lines[rows[back[k]]]} reversed, {cause}")

    if (differ := second & ~np.isclose(totals, totals[back], rtol=1e-12, atol=0)).any():
        advice = f"list each pair once, or for one-way edges give {_DIRECTED}"
        raise ValueError(about_first(differ, f"with another weight: {advice}"))
    if second.any() and not two_way.all():
        cause = "and counts as the same edge. Other pairs stand only once: if those are one-way"
        warn(about_first(second, f"{cause}, give {_DIRECTED}"))
    return rows[~second], totals[~second]
