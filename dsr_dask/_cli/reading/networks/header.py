"""Find an edge list's header, and refuse the tables that only look like edges."""

import re

from dsr_dask._cli.reading.networks.rows import NUMBER, Rows

_NODE = r"(node|vertex|id|name|label)*"
SOURCE = rf"{_NODE}(source|src|from|start|origin|tail){_NODE}|(node|vertex|id|v)[1a]|u|i"
TARGET = rf"{_NODE}(target|tgt|dst|dest|destination|to|end|head){_NODE}|(node|vertex|id|v)[2b]|v|j"
ADD_HEADER = "name the columns in a first line, such as source,target,weight"
# pandas' names for columns that have none.
UNNAMED = ["0", "1", "2"]


def find(pattern: str, header: list[str]) -> list[int]:
    """Return the columns whose names match, without regard to case, spaces and punctuation."""
    keys = (re.sub(r"[\W_]", "", name.lower()) for name in header)
    return [k for k, key in enumerate(keys) if re.fullmatch(pattern, key)]


def names_both_ends(row: list[str]) -> bool:
    """Say whether a row has usual names for both a source and a target, and no number."""
    return bool(find(SOURCE, row) and find(TARGET, row)) and not any(map(NUMBER.fullmatch, row))


def take_header(file: Rows) -> list[str]:
    """Remove and return the header: the first row, or the comment above it. It may be empty."""
    first, rest = [name.strip() for name in file.rows[0]], file.rows[1:]
    above = re.findall(r"[^\s,;|#%/]+", file.comments.get(file.lines[0] - 1, ""))
    for k, row in enumerate([] if names_both_ends(first) else rest[:5], 1):
        if len(row) > 2 and names_both_ends(row):
            raise file.error(0, f"start this title with #: the header is on line {file.lines[k]}")
    if not (names_both_ends(first) or names_both_ends(above)):
        _check_matrix(file, first, rest)
    is_header = _is_header(first, rest)
    if is_header is None and not names_both_ends(above):
        advice = "start a header or title with #, or put the line '# source target' above an edge"
        raise file.error(0, f"this may be a header or an edge: {advice}")
    if not is_header:
        return above if len(above) == len(first) and names_both_ends(above) else []
    if not rest:
        raise ValueError("it has a header, but no edges")
    if file.rows[0] in rest:
        raise file.error(rest.index(file.rows[0]) + 1, "the header is repeated: remove this line")
    del file.rows[0], file.lines[0]
    # R gives its row numbers no heading, and between spaces pandas' empty one is lost.
    numbered = enumerate(rest, 1 if rest[0][:1] == ["1"] else 0)
    has_index = all(len(row) == len(first) + 1 and row[0] == str(k) for k, row in numbered)
    return ["", *first] if has_index else first


def _is_header(first: list[str], rest: list[list[str]]) -> bool | None:
    """Say whether the first row is a header, or return None if it may also be an edge.

    A header has known names, or words that do not come again as nodes.
    """
    has_numbers, known = any(map(NUMBER.fullmatch, first)), names_both_ends(first)
    if len(first) > 2 and not first[0]:  # It stands above pandas' index.
        return not has_numbers or first[1:] == UNNAMED[: len(first) - 1]
    if len(first) < 2 or not rest or (known and len(first) > 2):
        return known
    nodes = {name.strip() for row in rest for name in row[:2]}
    recurs, numbered = not nodes.isdisjoint(first[:2]), all(map(NUMBER.fullmatch, nodes))
    if first == UNNAMED[: len(first)]:
        only_whole_weight = len(first) == 3 and all("." in row[-1] for row in rest)
        return None if only_whole_weight or not (recurs or numbered) else False
    if not (recurs or has_numbers) and (known or numbered or len(first) > 2):
        return True
    is_lone_pair = len(first) == 2 and not recurs and not all(map(NUMBER.fullmatch, first))
    return None if known or is_lone_pair else False


def _check_matrix(file: Rows, first: list[str], rest: list[list[str]]) -> None:
    """Refuse a square of numbers that is labelled alike on both sides, or has a zero diagonal."""
    if len(first) < 3 or not 2 <= len(rest) <= len(first):
        return
    labelled = all(len(row) == len(rest) + 1 for row in rest) and (
        [row[0].strip() for row in rest] == first[-len(rest) :]
        and (len(first) == len(rest) or not NUMBER.fullmatch(first[0]))
    )
    square = [row[1:] for row in rest] if labelled else [first, *rest][-len(first) :]
    if not all(len(row) == len(square) and NUMBER.fullmatch(row[-1].strip()) for row in square):
        return
    cause = f"this may be a matrix: save it as .mtx or .npz, or {ADD_HEADER}"
    has_zeros = all(re.fullmatch(r" *0(\.0*(e\+00)?)? *", row[k]) for k, row in enumerate(square))
    # pandas saves two or three edges without names in the same layout as a matrix.
    is_symmetric = square == [list(column) for column in zip(*square, strict=True)]
    may_be_edges = first[-len(rest) :] == UNNAMED[: len(rest)] and not is_symmetric
    if has_zeros or (labelled and not may_be_edges):
        raise file.error(0, cause)
    if labelled:
        file.warn(0, f"{cause}. It is read as edges")


def check_bare_columns(file: Rows, table: list[list[str]]) -> None:
    """Refuse a table without a header that seems to start with counts or row numbers."""
    first, others = [column[0] for column in table], str(len(table[0]) - 1)
    if first[0].isdecimal() and others == first[-1 if first[0] == first[1] else 1]:
        cause = f"this may count the nodes and edges, or be an edge: remove it, or {ADD_HEADER}"
        isolated = int(first[0]) - len({*table[0][1:], *table[1][1:]})
        if isolated == 0:
            raise file.error(0, cause)
        if isolated > 0:
            file.warn(0, cause)
    # A chain or ring counts upwards in both columns.
    counting = [all(v == str(k + j) for k, v in enumerate(table[j][:-1])) for j in (0, 1)]
    third = set(table[2] if len(table) > 2 else ())
    if counting == [True, False] and len(third) > 1 and all(map(str.isdecimal, third)):
        raise file.error(0, f"the first column may be row numbers or nodes: {ADD_HEADER}")
