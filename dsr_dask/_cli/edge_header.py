"""Decide whether an edge list has a header, and which columns hold the nodes and the weight."""

import re
from typing import NamedTuple

from dsr_dask._cli.edge_rows import EdgeRows

_NODE = r"(node|vertex|id|name|label)*"
_FROM = re.compile(rf"{_NODE}(source|src|from|start|origin|tail){_NODE}|(node|vertex|id|v)[1a]|u|i")
_TO = re.compile(
    rf"{_NODE}(target|tgt|dst|dest|destination|to|end|head){_NODE}|(node|vertex|id|v)[2b]|v|j"
)
_WEIGHT = re.compile(r"(edge)?weights?|w|wt|value|count|strength|rate|prob|probability")
_ROW_NUMBER = re.compile(r"|unnamed\d*|index|id|edgeid|key")
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_ADD_HEADER = "name the columns in a first line, such as source,target,weight"


class Columns(NamedTuple):
    sources: list[str]
    targets: list[str]
    weights: list[str] | None = None


def columns(file: EdgeRows, directed: bool) -> Columns:
    """A header is taken out of ``file``."""
    header = _take_header(file)
    width = len(header or file.rows[0])
    for k, row in enumerate(file.rows):
        # Under a header, a row may end early: an empty weight or node is refused later.
        if len(row) > width or len(row) < (2 if header else max(width, 2)):
            expected = "the header" if header else f"line {file.lines[0]}"
            raise file.error(
                k,
                f"{file.separator.join(row)[:80]!r} has {len(row)} column(s), separated by "
                f"{file.separated_by}, but "
                + (f"{expected} has {width}" if width > 1 else "an edge needs two nodes")
                + ". Quote a name that holds the separator, and start a title with #",
            )
    table = [[row[k].strip() if k < len(row) else "" for row in file.rows] for k in range(width)]
    if header:
        return _by_name(file, header, table, directed)
    _refuse_other_layouts(file, table)
    return Columns(*table)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _find(pattern: re.Pattern[str], header: list[str]) -> list[int]:
    return [k for k, name in enumerate(header) if pattern.fullmatch(_key(name))]


def _names_both_ends(row: list[str]) -> bool:
    return bool(_find(_FROM, row) and _find(_TO, row))


def _take_header(file: EdgeRows) -> list[str]:
    first, rest = [name.strip() for name in file.rows[0]], file.rows[1:]
    for k, row in enumerate([] if _names_both_ends(first) else rest[:5], 1):
        if len(row) > 2 and _names_both_ends(row) and not any(map(NUMBER.fullmatch, row)):
            raise file.error(0, f"start this title with #: the header is on line {file.lines[k]}")
    if _is_header(file, first, rest):
        file.drop_first()
        # R gives its row names no heading, and between spaces pandas' empty one is lost.
        row_names = all(
            len(row) == len(first) + 1 and row[0] == str(k)
            for k, row in enumerate(rest, int(rest[0][0] == "1"))
        )
        return [""] * row_names + first
    above = file.comment_above()
    return above if len(above) == len(first) and _names_both_ends(above) else []


def _is_header(file: EdgeRows, first: list[str], rest: list[list[str]]) -> bool:
    if len(first) < 2:
        return False
    numbers = [bool(NUMBER.fullmatch(name)) for name in first]
    if first in (["", "0", "1"], ["", "0", "1", "2"]) or (not first[0] and not any(numbers)):
        return len(first) > 2  # Above pandas' index.
    known = _names_both_ends(first) and not any(numbers)
    if known and len(first) > 2:
        return True
    if not rest:
        return known
    if all(numbers[:2]) and first != ["0", "1", "2"][: len(first)]:
        return False
    ends = first[:2]
    recurs = any(name.strip() in ends for row in rest for name in row[:2])
    all_numbers = all(NUMBER.fullmatch(name.strip()) for row in rest for name in row[:2])
    if not recurs and not any(numbers) and (known or all_numbers or len(first) > 2):
        return True
    if first == ["0", "1", "2"][: len(first)]:  # pandas' names for columns that have none.
        odd_weight = len(first) == 3 and all("." in row[-1] for row in rest)
        doubtful = odd_weight or not (recurs or all_numbers)
    else:
        doubtful = known or (not recurs and not all(numbers[:2]) and len(first) == 2)
    if doubtful and not _names_both_ends(file.comment_above()):
        raise file.error(
            0,
            f"{file.separator.join(first)[:80]!r} may be a header or an edge: start a header or "
            "title with #, or put the line '# source target' above an edge",
        )
    return False


def _by_name(file: EdgeRows, header: list[str], table: list[list[str]], directed: bool) -> Columns:
    def refused(cause: str) -> ValueError:
        return ValueError(f"network file {file.path}, in the header {header}: {cause}")

    weights = [k for k in _find(_WEIGHT, header) if "weight" in _key(header[k])]
    weights = weights or _find(_WEIGHT, header)
    ignored = _find(_ROW_NUMBER, header)
    others = [k for k in range(len(header)) if k not in weights + ignored]
    ends = _find(_FROM, header) + _find(_TO, header)
    if not _names_both_ends(header):
        if [header[k] for k in others] == ["0", "1", "2"]:
            weights.append(others.pop())
        ends = others
    if len(ends) != 2 or len(weights) > 1:
        raise refused("call one column source, one target, and at most one weight")
    for k in (k for k in others if k not in ends):
        if not weights and any(map(NUMBER.fullmatch, table[k])):
            raise refused(f"{header[k]!r} may be the weight: call it weight, or remove the column")
        # Gephi says of each edge whether it is directed.
        other_kind = "undirected" if directed else "directed"
        if _key(header[k]) == "type" and other_kind in (kinds := list(map(str.lower, table[k]))):
            advice = "leave out" if directed else "give"
            raise file.error(
                kinds.index(other_kind),
                f"the edge is {other_kind}: {advice} --directed (directed = true in a study)",
            )
    names = header[ends[0]], header[ends[1]]
    if not NUMBER.fullmatch(names[0]) and names[0] in table[ends[0]]:
        pairs = list(zip(table[ends[0]], table[ends[1]], strict=True))
        if names in pairs:
            raise file.error(pairs.index(names), "the header is repeated: remove this line")
    return Columns(*(table[k] for k in ends + weights))


def _refuse_other_layouts(file: EdgeRows, table: list[list[str]]) -> None:
    """Files that have no header, and that only look like edges."""
    count = len(table[0])
    if len(table) > 3:
        raise file.error(
            0,
            f"there are {len(table)} columns, separated by {file.separated_by}, and an edge is "
            f"two nodes and perhaps a weight: {_ADD_HEADER}. A matrix is not read",
        )
    if table[1][0] == str(count - 1) and table[0][0] == str(len({*table[0][1:], *table[1][1:]})):
        raise file.error(
            0, f"this may count the nodes and edges, or be an edge: remove it, or {_ADD_HEADER}"
        )
    if len(table) < 3:
        return
    if count == 3 and all(re.fullmatch(r"0(\.0*(e\+00)?)?", table[k][k]) for k in range(3)):
        raise file.error(0, f"this may be a matrix, which is not read: for edges, {_ADD_HEADER}")
    # A chain or ring counts upwards in both columns.
    counting = [all(v == str(k + j) for k, v in enumerate(table[j][:-1])) for j in (0, 1)]
    if counting == [True, False] and len(set(table[2])) > 1 and all(map(str.isdecimal, table[2])):
        raise file.error(0, f"the first column may be row numbers or nodes: {_ADD_HEADER}")
