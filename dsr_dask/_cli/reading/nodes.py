"""Split typed text into the names of nodes, which may themselves hold spaces and commas."""

import re
import unicodedata
from collections.abc import Collection

_PIECE = re.compile(r"""[^\s,;]+""")
_AROUND = "\"'“”‘’"


def named_nodes(text: str, names: Collection[str]) -> list[str]:
    """Split ``text`` by taking the longest of ``names`` at each place.

    Text that is no name ends the list as its last item, for the model's checks to refuse.
    """
    text = unicodedata.normalize("NFC", text)
    pieces = list(_PIECE.finditer(text))
    longest = max(map(len, names)) + 2
    found: list[str] = []
    at = 0
    while at < len(pieces):
        start, taken = pieces[at].start(), None
        for last in range(at, len(pieces)):
            if len(typed := text[start : pieces[last].end()]) > longest:
                break
            if name := next((n for n in (typed, typed.strip(_AROUND)) if n in names), None):
                taken = name, last
        if taken is None:
            return [*found, re.split("[,;]", text[start:])[0].strip(_AROUND + " ")]
        found.append(taken[0])
        at = taken[1] + 1
    return found
