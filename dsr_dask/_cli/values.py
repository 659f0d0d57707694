"""Turn typed text into a keyword's value, by the keyword's kind."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dsr_dask._cli import python_file, ranges
from dsr_dask._cli.keywords import REALS, Kind
from dsr_dask._cli.numbers import NotANumberError, check_commas, number, plain_signs

_FORMS = "a number, a list 1,2,5, a range 1:4 or 0:1:0.25, lin:0:1:11 or log:0.01:1:20"
_NO_LIMIT = ("none", "inf", "infinity")
_PAIRS = ("[]", "()", "{}", "''", '""', "“”", "‘’")


def read(name: str, texts: Iterable[str], kind: Kind, folder: Path = Path()) -> list[Any]:
    """All the values in ``texts``. Files that they name are looked for in ``folder``."""
    if kind.of == "function":
        words = [word for text in texts for word in _names(text)]
        rules = {word: _function(name, word, folder) for word in dict.fromkeys(words)}
        return [rules[word] for word in words]
    if kind.of == "word":
        return [_unwrapped(text).lower() for text in texts]
    if not kind.many:
        return [number(name, _unwrapped(text), kind) for text in texts]
    found: list[Any] = []
    for text in texts:
        found += values(name, text, kind, len(found))
    return found


def values(name: str, text: str, kind: Kind = REALS, already: int = 0) -> list[int | float]:
    """The numbers of a list, whose items may be ranges."""
    listed = re.sub(r"\s*:\s*", ":", plain_signs(_unwrapped(text)))
    check_commas(name, listed, kind)
    found: list[int | float] = []
    try:
        for item in re.split(r"\s*[,;]\s*|\s+", listed.removesuffix(",").strip()):
            if kind.of == "limit" and item.lower() in _NO_LIMIT:
                found.append(math.inf)
                continue
            found += ranges.expand(name, item, kind, kind.most_values - already - len(found))
    except NotANumberError:
        raise ValueError(f"{name} must be {_FORMS}, not {text[:80]!r}") from None
    return found


def _unwrapped(text: str) -> str:
    """Without the brackets of a list in Python or MATLAB, or quotes that a shell left."""
    text = text.strip()
    while len(text) > 1 and text[0] + text[-1] in _PAIRS:
        text = text[1:-1].strip()
    return text


def _names(text: str) -> list[str]:
    items = [_unwrapped(item) for item in _unwrapped(text).split(",") if item.strip()]
    # A file's path may have spaces.
    return [
        word
        for item in items
        for word in ([item] if python_file.is_named(item) else item.replace(";", " ").split())
    ]


def _function(name: str, text: str, folder: Path) -> Any:
    from dsr_dask._model import costs, protocol

    built_in = costs.BUILT_IN if name == "cost" else protocol.BUILT_IN
    if python_file.is_named(text):
        return python_file.load(name, text, folder, also=(protocol.Protocol,) * (name != "cost"))
    if text.lower() not in built_in:
        own = "function" if name == "cost" else "rule"
        raise ValueError(
            f"{name} must be {', '.join(map(repr, built_in))} or a {own} of your own, "
            f"written FILE.py:{own.upper()}, not {text!r}"
        )
    return text.lower()


def one_or_list(items: list[Any]) -> Any:
    """Most keywords are dimensions only when there are several."""
    return items[0] if len(items) == 1 else items
