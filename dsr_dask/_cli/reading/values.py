"""Turn typed text into a keyword's value, by the keyword's kind."""

import os
import re
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from dsr_dask._cli.keywords import REALS, ValueKind
from dsr_dask._cli.reading import python_file, ranges
from dsr_dask._cli.reading.distribution import distribution
from dsr_dask._cli.reading.nodes import named_nodes
from dsr_dask._cli.reading.numbers import NotANumberError, check_commas, number, plain_signs
from dsr_dask._text import visible

_FORMS = "a number, a list 1,2,5, a range 1:4 or 0:1:0.25, lin:0:1:11 or log:0.01:1:20"
_NO_LIMIT = ("none", "inf", "infinity")
_PAIRS = ("[]", "()", "{}", "''", '""', "“”", "‘’")
Names = Collection[str]


def network_in(keywords: dict[str, Any]) -> Names:
    """Replace the file's name in ``keywords`` by its network, and say how it was read.

    Returns the nodes' names, or nothing if the nodes are numbers or there is no network.
    """
    if "network" not in keywords:
        for name in ("directed", "weight"):
            if keywords.pop(name, False):
                raise ValueError(f"{name} says how to read a network, but no network is given")
        return ()
    from dsr_dask._cli.reading.networks.network_file import read_network
    from dsr_dask._model.spaces import weights

    path = Path(os.path.expanduser(keywords["network"]))
    weight = weights.checked_name(_unwrapped(keywords.pop("weight", weights.DEFAULT)))
    reading = read_network(path, keywords.pop("directed", None), weight)
    print(visible(f"dsr-dask: read {path.name!r}: {reading}"), file=sys.stderr, flush=True)
    network = keywords["network"] = reading.network
    nodes = network.nodes.tolist()
    if "x_r" not in keywords and 0 not in nodes:
        raise ValueError(f"network has no node 0, so give the reset node x_r, such as {nodes[0]!r}")
    return frozenset(nodes) if isinstance(nodes[0], str) else ()


def read(
    name: str, texts: Iterable[str], kind: ValueKind, folder: Path = Path(), nodes: Names = ()
) -> list[Any]:
    """Return all the values in ``texts``. Files that they name are looked for in ``folder``."""
    if kind.may_be_node and nodes:
        return [node for text in texts for node in _nodes(name, text, kind, nodes)]
    if kind.of == "distribution":
        return [distribution(name, _unwrapped(text), folder) for text in texts]
    if kind.of == "parameters":
        typed = texts_by_name(texts).items()
        return [{key: one_or_list(read(key, parts, REALS)) for key, parts in typed}]
    if kind.of == "function":
        words = [word for text in texts for word in _names(text)]
        rules = {word: _function(name, word, folder) for word in dict.fromkeys(words)}
        return [rules[word] for word in words]
    if kind.of == "word":
        words = [word for text in texts for word in (_names(text) if kind.many else [text])]
        return [_unwrapped(word).lower() for word in words]
    if not kind.many:
        return [number(name, _unwrapped(text), kind) for text in texts]
    found: list[Any] = []
    for text in texts:
        found += values(name, text, kind, len(found))
    return found


def texts_by_name(texts: Iterable[str]) -> dict[str, list[str]]:
    """Return the text of each parameter's values, from texts such as "k=0,1" or "k=1 a=2:4"."""
    found: dict[str, list[str]] = {}
    for text in texts:
        before, *parts = re.split(r"(?<![^\s,;])([^\W\d]\w*)\s*=", _unwrapped(text))
        if before.strip() or not parts:
            raise ValueError(f"parameters must be NAME=VALUES, such as k=0,1,2, not {text[:80]!r}")
        for name, typed in zip(parts[::2], parts[1::2], strict=True):
            found.setdefault(name, []).append(typed.strip(" ,;"))
    return found


def values(name: str, text: str, kind: ValueKind = REALS, already: int = 0) -> list[Any]:
    """Return the numbers of a list, whose items may be ranges. ``already`` counts earlier ones."""
    listed = re.sub(r"\s*:\s*", ":", plain_signs(_unwrapped(text)))
    check_commas(name, listed, kind)
    found: list[Any] = []
    try:
        for item in re.split(r"\s*[,;]\s*|\s+", listed.removesuffix(",").strip()):
            if kind.may_be_none and _unwrapped(item).lower() in _NO_LIMIT:
                found.append(None)
                continue
            found += ranges.expand(name, item, kind, kind.most_values - already - len(found))
    except NotANumberError:
        forms = f"none, {_FORMS}" if kind.may_be_none else _FORMS
        raise ValueError(f"{name} must be {forms}, not {text[:80]!r}") from None
    return found


def _nodes(name: str, text: str, kind: ValueKind, nodes: Names) -> list[str]:
    if text in nodes:
        return [text]
    found = named_nodes(text, nodes)  # The names may have brackets of their own, as "(0, 1)" has.
    if not found or found[-1] not in nodes:
        found = named_nodes(_unwrapped(text), nodes)
    # Some names may be numbers, and a range of them is no name.
    if found and found[-1] not in nodes and re.fullmatch(r"[\d\s,:]*:[\d\s,:]*", text):
        return list(map(str, values(name, text, kind)))
    return found


def _unwrapped(text: str) -> str:
    """Strip the brackets of a list in Python or MATLAB, and quotes that a shell left."""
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
    """Return the name of a built-in, or load the user's own function from its file."""
    from dsr_dask._model import costs
    from dsr_dask._model.processes.own_step import Process
    from dsr_dask._model.rules import protocol

    # The built-in names, what the user's own is called, and the classes that may stand for it.
    choices: dict[str, tuple[Collection[str], str, tuple[type, ...]]] = {
        "protocol": (protocol.BUILT_IN, "rule", (protocol.Protocol,)),
        "cost": (costs.BUILT_IN, "function", ()),
        "process": (["brownian"], "step", (Process,)),
    }
    built_in, own, classes = choices.get(name, ((), "function", ()))
    if python_file.is_named(text):
        return python_file.load(name, text, folder, lambda value: isinstance(value, classes))
    if text.lower() not in built_in:
        listed = f"{', '.join(map(repr, built_in))} or " if built_in else ""
        raise ValueError(
            f"{name} must be {listed}a {own} of your own, written FILE.py:{own.upper()}, "
            f"not {text!r}"
        )
    return text.lower()


def one_or_list(items: list[Any]) -> Any:
    """Unwrap a single value, since most keywords are dimensions only as lists."""
    return items[0] if len(items) == 1 else items
