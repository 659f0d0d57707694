"""Read a network from an edge list. What can be read in two ways is refused, with its line."""

import contextlib
import gc
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsr_dask._cli.reading.networks.columns import Columns, columns
from dsr_dask._cli.reading.networks.rows import NUMBER, Rows
from dsr_dask._cli.reading.networks.summary import DIRECTED, Reading
from dsr_dask._errors import warn
from dsr_dask._model.spaces.network import Network

# NumPy and pandas write node 3 as 3.000000e+00 or 3.0. But 3.000 may be three thousand.
_WHOLE = re.compile(r"[+-]?(0|[1-9]\d{0,14})(\.(?!000$)0+)?|-?\d(\.\d+)?[eE]\+(0\d|1[0-4])", re.A)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_MISSING = re.compile(r"(?i:|na|n/a|inf|nan|null|none|-|\?)|#[A-Z/0]+[!?]?")
_NO_NAME = re.compile(r"^[(\[{][^)\]}]*$|^[^(\[{]*[)\]}]$|->|\t|^['“‘][^'”’]*$")


def read_edge_list(path: Path, content: bytes, directed: bool | None, weight: Any) -> Reading:
    """Return the network in an edge list's bytes, and how it was read."""
    collecting = gc.isenabled()
    gc.disable()  # It would walk the millions of rows again and again.
    try:
        return _read(Rows(path, content), directed, weight)
    finally:
        if collecting:
            gc.enable()


def _read(file: Rows, directed: bool | None, weight: Any) -> Reading:
    table = columns(file, directed, weight)
    codes, texts = pd.factorize(np.array(table.sources + table.targets, object))
    _check_comments(file, set(texts))
    codes_of_texts, nodes = pd.factorize(np.array(_nodes(file, table, texts.tolist()), object))
    sources, targets = codes_of_texts[codes].astype(np.int64).reshape(2, -1)
    rows, weights = _distinct(file, sources, targets, _weights(file, table), table.directed)
    ends = (nodes[end[rows]].tolist() for end in (sources, targets))
    network = Network.from_edges(list(zip(*ends, weights.tolist(), strict=True)), table.directed)
    return Reading(network, len(rows), table.directed, table.weight_name, table.unused)


def _check_comments(file: Rows, nodes: set[str]) -> None:
    """Refuse or warn of a comment that may be an edge whose first node starts with # or %."""
    for line, comment in file.comments.items():
        first, *rest = map(str.strip, comment.split(file.separator.strip(" ") or None))
        name = first.lstrip("#%/ ")
        if not name or not rest:
            continue
        cause = f"line {line}: this comment may be an edge from {first!r}: quote such names"
        if first in nodes:
            raise ValueError(cause)
        among_edges = line > file.lines[0] and first[1] != " "
        is_like_edge = len(rest) + 1 == len(file.rows[0]) and (among_edges or nodes & {*rest})
        is_struck_out = NUMBER.fullmatch(name) and name in nodes
        if is_like_edge and not is_struck_out:
            warn(f"network file {file.path}, {cause}. It is left out")
            return


def _nodes(file: Rows, table: Columns, texts: list[str]) -> list[int] | list[str]:
    """Return the node that each text names: all whole numbers if they can be, or else all text."""

    def row_of(text: str) -> int:
        return min(ends.index(text) for ends in (table.sources, table.targets) if text in ends)

    names = {text: _unquoted(text) for text in texts}
    if all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in names.values()):
        return [int(float(name)) for name in names.values()]
    words = {name for name in names.values() if not NUMBER.fullmatch(name)}
    only_gaps = all(map(_MISSING.fullmatch, words))
    seen: dict[str | float, str] = {}
    alike = []
    for text, name in names.items():
        if not name or (only_gaps and name in words):
            raise file.error(row_of(text), f"a node is missing: it is given as {text!r}")
        if _NO_NAME.search(name):
            advice = "leave out brackets and arrows, and use one separator"
            raise file.error(row_of(text), f"{text!r} is no node's name: {advice}")
        key = _likeness(name) if name in words else float(name.replace(",", "."))
        if (other := seen.setdefault(key, name)) != name and (name in words or len(name) < 16):
            alike.append((text, other))
    if alike:
        text, other = alike[0]
        file.warn(row_of(text), f"{text!r} and {other!r} are read as two nodes")
    odd = [text for text, name in names.items() if not (name.isascii() and name.isdecimal())]
    if odd and (not words or 4 * len(odd) <= len(names)):
        file.warn(row_of(odd[0]), f"with {odd[0]!r} among them, all nodes are read as text")
    return list(names.values())


def _likeness(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;").split())


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] + text[-1] in ("''", '""', "“”", "‘’")
    return text[1:-1].strip() if quoted else text


def _weights(file: Rows, table: Columns) -> np.ndarray:
    """Return the weights as numbers. A decimal comma is read unless it may mark thousands."""
    if table.weights is None:
        return np.ones(len(table.sources))
    with contextlib.suppress(ValueError):  # Plain numbers, as most files have, are quick to read.
        weights = np.array(list(map(float, table.weights)))
        if ((weights >= 0) & (weights < math.inf)).all():
            return weights
    texts = dict.fromkeys(table.weights)
    has_point = any("." in text for text in texts)
    values = {}
    for text in texts:
        plain = _unquoted(text)
        is_ambiguous = "," in plain and (has_point or _THOUSANDS.fullmatch(plain))
        is_number = NUMBER.fullmatch(plain) and not is_ambiguous
        values[text] = float(plain.replace(",", ".")) if is_number else math.nan
        if not 0 <= values[text] < math.inf:
            cause = "is ambiguous, or no plain number such as 2 or 0.5, or negative"
            advice = "mend it, or choose another --weight, or none"
            raise file.error(table.weights.index(text), f"the weight {text!r} {cause}: {advice}")
    return np.array([values[text] for text in table.weights])


def _distinct(
    file: Rows, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, directed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each edge, and the sum of the weights of its repeats.

    An undirected edge may stand once in each direction, with the same weight. A pair of nodes is
    coded as one integer, with the source in the upper 32 bits.
    """
    pairs, rows, group = np.unique(sources << 32 | targets, return_index=True, return_inverse=True)
    totals = np.bincount(group, weights)
    if len(pairs) < len(group):
        again = int((rows[group] != np.arange(len(group))).argmax())
        cause = f"this repeats line {file.lines[rows[group[again]]]}: repeated edges add up"
        file.warn(again, f"{cause} ({len(group) - len(pairs):,} in all)")
    if directed:
        return rows, totals
    reverse = targets[rows] << 32 | sources[rows]
    back = np.minimum(pairs.searchsorted(reverse), len(pairs) - 1)
    two_way = pairs[back] == reverse
    second = two_way & (rows[back] < rows)

    def about_first(chosen: np.ndarray, cause: str) -> tuple[int, str]:
        k = np.flatnonzero(chosen)[rows[chosen].argmin()]
        return rows[k], f"this is line {file.lines[rows[back[k]]]} reversed, {cause}"

    if (differ := second & ~np.isclose(totals, totals[back], rtol=1e-12, atol=0)).any():
        advice = f"list each pair once, or for one-way edges give {DIRECTED}"
        raise file.error(*about_first(differ, f"with another weight: {advice}"))
    if second.any() and not two_way.all():
        cause = "and counts as the same edge. Other pairs stand only once: if those are one-way"
        file.warn(*about_first(second, f"{cause}, give {DIRECTED}"))
    return rows[~second], totals[~second]
