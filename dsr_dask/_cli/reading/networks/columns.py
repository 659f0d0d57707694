"""Choose the columns of an edge list that hold its nodes, its weights and its direction."""

import re
from typing import Any, NamedTuple

from dsr_dask._cli.reading.networks import header as headers
from dsr_dask._cli.reading.networks.header import ADD_HEADER, SOURCE, TARGET, UNNAMED, find
from dsr_dask._cli.reading.networks.rows import NUMBER, Rows
from dsr_dask._cli.reading.networks.summary import DIRECTED, direction
from dsr_dask._model.spaces.weights import DEFAULT, HOW_TO_CHOOSE, could_be_weights, from_attributes

# The first of these that a header has is the weight.
_WEIGHTS = "weight", "(edge)?weights?", "w|wt|value|count|strength|rate|prob|probability"
_ROW_NUMBER = r"|unnamed\d*|index|id|edgeid|key"
# KONECT's first line, or SNAP's.
_STATEMENT = re.compile(r"%\s*(a?sym|bip)\b|\W*((?:un)?directed)(?: graph| network|$)", re.I)
_ONE_WAY = dict.fromkeys(("directed", "asym", "true", "yes", "1"), True)
_ONE_WAY |= dict.fromkeys(("undirected", "sym", "bip", "false", "no", "0"), False)


class Columns(NamedTuple):
    """The texts of an edge list's nodes and weights, and how they were chosen."""

    sources: list[str]
    targets: list[str]
    weights: list[str] | None
    directed: bool
    weight_name: str
    unused: tuple[str, ...]


def columns(file: Rows, directed: bool | None, weight: Any) -> Columns:
    """Take the header out of ``file``, and return the columns that make the network."""
    header = [] if file.lines[0] in file.attributes else headers.take_header(file)
    table = _table(file, header)
    titles = [text for line, text in file.comments.items() if line < file.lines[0]]
    stated = {(found[1] or found[2]).lower() for found in map(_STATEMENT.match, titles) if found}
    if header:
        used, names = _by_name(file, header, weight), list(map(repr, header))
    else:
        used = _by_position(file, table, weight, is_konect=bool(stated & {"sym", "asym", "bip"}))
        names = [str(k + 1) for k in range(len(table))]
    others = [k for k in range(len(table)) if k not in used + find(_ROW_NUMBER, header)]
    for k in find("(edge)?type|direction|(is)?directed", header):
        words = set(map(str.lower, table[k]))
        is_direction = k in find("(is)?directed", header) or words & {"directed", "undirected"}
        if k in others and is_direction:
            stated |= words - {""}
            others.remove(k)
    directed = _direction(file, stated, titles, directed)
    if directed and used[0] > used[1] and used[1] in find(".*head.*", header):
        raise ValueError("people mean both directions by head, tail: call them source and target")
    if header and len(used) == 2 and weight is not None:
        for k in others:
            cause = f"the column {names[k]} may be the weight: {HOW_TO_CHOOSE}"
            if any(map(NUMBER.fullmatch, table[k])):
                raise ValueError(cause)
            if could_be_weights(table[k]):
                file.warn(0, f"{cause}. It is not used")
    sources, targets = table[used[0]], table[used[1]]
    if "bip" in stated and not set(sources).isdisjoint(targets):
        sources, targets = [f"left {a}" for a in sources], [f"right {b}" for b in targets]
    weights, name = (table[used[2]], f"column {names[used[2]]}") if used[2:] else (None, "")
    unused = tuple(f"column {names[k]}" for k in others)
    if file.attributes:
        weights, name, unused = _from_braces(file, weight)
    return Columns(sources, targets, weights, directed, name, unused)


def _table(file: Rows, header: list[str]) -> list[list[str]]:
    """Return the columns. Under a header a row may end early, and its last fields are empty."""
    width = 2 if file.attributes else max(len(header or file.rows[0]), 2)
    for k, row in enumerate(file.rows):
        if not (2 if header else width) <= len(row) <= width:
            cause = f"there are {len(row)} column(s), separated by {file.separated_by}, not {width}"
            raise file.error(
                k, f"{cause}. Quote a name that holds the separator; start a title with #"
            )
    return [[row[k].strip() if k < len(row) else "" for row in file.rows] for k in range(width)]


def _by_name(file: Rows, header: list[str], weight: Any) -> list[int]:
    """Return the columns of the source, the target and any weight."""
    usual = next(filter(None, (find(pattern, header) for pattern in _WEIGHTS)), [])
    named = []
    if weight not in (None, DEFAULT):
        named = [k for k, name in enumerate(header) if name.lower() == weight.lower()]
        named = [header.index(weight)] if header.count(weight) == 1 else named
    ends = find(SOURCE, header) + find(TARGET, header)
    names_one_end = bool(find(SOURCE, header)) != bool(find(TARGET, header))
    if by_position := names_one_end or not ends:
        ends = [k for k in range(len(header)) if k not in usual + named + find(_ROW_NUMBER, header)]
        if [header[k] for k in ends] == UNNAMED:
            usual = [ends.pop()]
    if weight not in (None, DEFAULT) and (not named or named[0] in ends):
        raise ValueError(f"weight {weight!r} is no column beside the nodes in the header {header}")
    weights = usual if weight == DEFAULT else named
    if len(ends) != 2 or len(weights) > 1:
        cause = "call one column source, one target, and at most one weight"
        raise ValueError(f"in the header {header}, {cause}")
    if by_position and (names_one_end or any(ends[0] < k < ends[1] for k in weights)):
        guess = f"{header[ends[0]]!r} is read as the source, and {header[ends[1]]!r} as the target"
        file.warn(0, f"{guess}: to be sure, call the nodes' columns source and target")
    return ends + weights


def _by_position(file: Rows, table: list[list[str]], weight: Any, is_konect: bool) -> list[int]:
    """Return the columns of the source, the target and any weight, where there is no header.

    The nodes come first. KONECT's fourth column is a time, but any other may be the weight.
    """
    count = f"there are {len(table)} columns, separated by {file.separated_by}"
    if weight == DEFAULT and len(table) > (4 if is_konect else 3):
        cause = f"{count}: give --weight a column's number or none, or {ADD_HEADER}"
        raise file.error(0, f"{cause}. Save a matrix as .mtx or .npz")
    if not file.attributes:
        headers.check_bare_columns(file, table)
    if weight is None or file.attributes:
        return [0, 1]
    if weight == DEFAULT:
        return [0, 1, 2][: len(table)]
    if weight not in map(str, range(3, len(table) + 1)):
        raise ValueError(f"weight {weight!r} must be a column's number, from 3: {count}, unnamed")
    return [0, 1, int(weight) - 1]


def _from_braces(file: Rows, weight: Any) -> tuple[list[str], str, tuple[str, ...]]:
    """Return the weights among NetworkX's attributes, their name, and the other names."""
    edges = [file.attributes.get(line, {}) for line in file.lines]
    names = list(dict.fromkeys(name for data in edges for name in data))
    if weight == DEFAULT and weight not in names:
        weight = next((name for name in names if name.lower() == DEFAULT), weight)
    used = f"the attribute {weight!r}" if weight in names else ""
    unused = tuple(repr(name) for name in names if name != weight)
    return list(map(str, from_attributes(edges, weight))), used, unused


def _direction(file: Rows, stated: set[str], titles: list[str], asked: bool | None) -> bool:
    """Say whether edges lead one way, from the words that the file states and from the flag."""
    one_way = {_ONE_WAY.get(word) for word in stated}
    if len(one_way) > 1 or None in one_way:
        cause = f"it gives its direction as {sorted(stated)[:5]}"
        raise ValueError(f"{cause}: make all edges directed, with a line for each way")
    if not stated and asked is None and re.search(r"\bdirected\b", " ".join(titles), re.I):
        file.warn(0, f"a comment above says 'directed', but edges are two-way without {DIRECTED}")
    return direction(next(iter(one_way), None), asked)
