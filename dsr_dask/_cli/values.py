"""Numbers, lists and ranges as they are typed."""

import math
import re
import runpy
from pathlib import Path
from typing import Any

from dsr_dask._limits import MAX_CELLS, MAX_N_R

_FORMS = "a number, a list 1,2,5, a range 1:4 or 0:1:0.25, lin:0:1:11 or log:0.01:1:20"


def number(name: str, text: str) -> int | float:
    text = text.strip().replace("−", "-")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise ValueError(f"{name} must be a number such as 10000 or 1e-3, not {text!r}")


def values(name: str, text: str) -> list[int | float]:
    """Ranges include both ends. Sizes are checked before anything is expanded."""
    most = MAX_N_R if name == "N_r" else MAX_CELLS
    found: list[int | float] = []
    for item in text.split(","):
        found += _item(name, item.strip(), most - len(found), most)
    return found


def _item(name: str, item: str, room: int, most: int) -> list[int | float]:
    malformed = ValueError(f"{name} must be {_FORMS}, not {item!r}")
    if re.fullmatch(r"0\d+", item):
        raise ValueError(
            f"{name} has the value {item!r}: a comma separates values, so use a decimal point"
        )
    words = item.split(":")
    spacing = words.pop(0).strip().lower() if words[0].strip().lower() in ("lin", "log") else ""
    try:
        first, *rest = (number(name, word) for word in words)
    except ValueError:
        raise malformed from None
    if not rest and not spacing:
        return [first]
    if len(rest) not in ((2,) if spacing else (1, 2)) or not all(
        abs(v) < 1e300 for v in (first, *rest)
    ):
        raise malformed
    last, third = (*rest, 1)[:2]
    if spacing:
        count = third
        if count < 1 or count != int(count) or (spacing == "log" and min(first, last) <= 0):
            raise ValueError(f"{name} {item!r} needs a whole count, and for log: two ends above 0")
    else:
        if len(rest) == 1 and (first != int(first) or last != int(last)):
            raise ValueError(f"{name} {item!r} has no step: write {item}:STEP or lin:{item}:COUNT")
        if third <= 0 or last < first:
            raise ValueError(f"{name} {item!r} is empty: a range goes upwards, by a step above 0")
        count = min((last - first) / third + 1e-9, most) // 1 + 1
        if (
            count <= room
            and not math.isclose(first + (count - 1) * third, last)
            and third > last - first
        ):
            raise ValueError(
                f"{name} {item!r} has a step longer than the range: for a count write lin:{item}"
            )
    if count > room:
        raise ValueError(f"{name} has too many values: the limit is {most:,}")
    if not spacing:
        return [first + k * third for k in range(int(count))]
    import numpy as np

    return list(
        (np.geomspace if spacing == "log" else np.linspace)(first, last, int(count)).tolist()
    )


def protocol(text: str, folder: Path = Path()) -> Any:
    """A built-in's name, or ``file.py:name`` for a rule defined in a file."""
    file, _, name = text.strip().rpartition(":")
    if not file.endswith(".py"):
        return text.strip().lower()
    try:
        defined = runpy.run_path(str(folder / file))
    except Exception as error:
        raise ValueError(f"protocol file {file} failed: {type(error).__name__}: {error}") from error
    if name not in defined:
        raise ValueError(f"protocol file {file} defines no {name!r}")
    return defined[name]


def one_or_list(items: list[Any]) -> Any:
    """``p`` and ``protocol`` are dimensions only when there are several."""
    return items[0] if len(items) == 1 else items
