"""The label of a node: the whole number or text that stands for it in results and stores."""

import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

# Larger whole numbers do not survive netCDF, JSON or a spreadsheet, so their labels are text.
_LARGEST = 2**53
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Originals:
    """A graph's own nodes, where they are not their labels.

    Two of these are never equal, so no cache can give a rule the nodes of another graph.
    """

    def __init__(self, labels: dict[Hashable, Any]) -> None:
        self.labels = labels
        self.in_order = sorted(labels, key=labels.__getitem__)


def labelled(nodes: Iterable[Hashable]) -> tuple[np.ndarray, Originals | None]:
    """Return the sorted labels, and the nodes themselves if they are not their own labels."""
    nodes = list(nodes)
    kinds = set(map(type, nodes))
    if all(issubclass(kind, str) for kind in kinds):
        return np.array(sorted(nodes)), None  # type: ignore[type-var]
    labels: list[Any]
    if all(map(_is_small_whole, nodes)):
        labels = [int(node) for node in nodes]  # type: ignore[call-overload]
        if all(kind is int or issubclass(kind, np.integer) for kind in kinds):
            return np.array(sorted(labels), np.int64), None
    else:
        labels = _distinct_texts(nodes)
    return np.array(sorted(labels)), Originals(dict(zip(nodes, labels, strict=True)))


def as_text(node: Any) -> str:
    """Write a node as Python does, but alike for equal nodes and in every process."""
    if isinstance(node, np.number | np.str_ | np.bool_):
        node = node.item()
    if isinstance(node, tuple):
        return f"({', '.join(map(as_text, node))}{',' if len(node) == 1 else ''})"
    if isinstance(node, frozenset):
        return f"{{{', '.join(sorted(map(as_text, node)))}}}"
    if isinstance(node, str):
        return repr(node)
    return str(int(node)) if _is_small_whole(node) else _ADDRESS.sub("", repr(node))


def _is_small_whole(node: Any) -> bool:
    return isinstance(node, int | numbers.Real) and -_LARGEST < node < _LARGEST and node % 1 == 0  # type: ignore[operator]


def _distinct_texts(nodes: list[Hashable]) -> list[str]:
    """Strings get quotes only to tell "1" from 1. Nodes that still read alike are numbered."""
    others = {node: as_text(node) for node in nodes if not isinstance(node, str)}
    taken = set(others.values())
    texts = [others.get(node, as_text(node) if node in taken else str(node)) for node in nodes]
    counts = Counter(texts)
    return [text if counts[text] == 1 else f"{text} #{k}" for k, text in enumerate(texts)]
