"""Numbers as they are typed. A separator that can be read in two ways is never guessed."""

import re

from dsr_dask._cli.keywords import Kind
from dsr_dask._errors import warn

_MINUS_SIGNS = str.maketrans("−–‑", "---")
_DOTTED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,.'’\s]\d{3})+")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
# In 1,000 and 0,05 the part after the separator is no value: nobody writes 000 or 05 in a list.
_SPLIT_NUMBER = re.compile(r"(?<![\d.])(0|[1-9]\d*)((,\d{3})*,0\d+|(\s\d{3})*\s0\d\d\b)(,\d{3}\b)*")


class NotANumberError(ValueError):
    pass


def plain_signs(text: str) -> str:
    return text.strip().translate(_MINUS_SIGNS)


def _digits(text: str) -> str:
    return re.sub(r"[^\d-]", "", text)


def _separator_advice(text: str, kind: Kind) -> str:
    advice = []
    if _THOUSANDS.fullmatch(text):
        advice.append(f"leave out the thousands separators ({_digits(text)})")
    if _DECIMAL_COMMA.fullmatch(text) and not (advice and kind.of == "whole"):
        advice.append(f"use a decimal point ({text.replace(',', '.')})")
    return ", or ".join(advice)


def number(name: str, text: str, kind: Kind) -> int | float:
    text = plain_signs(text)
    if kind.of == "whole" and _DOTTED_THOUSANDS.fullmatch(text) and text.count(".") == 1:
        small = f", or {text.partition('.')[0]}" if text.endswith(".000") else ""
        raise ValueError(
            f"{name} {text} is ambiguous, as the point may separate thousands: "
            f"write {_digits(text)}{small}"
        )
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    if advice := _separator_advice(text, kind):
        raise ValueError(f"{name} must be one plain number, not {text!r}: {advice}")
    raise NotANumberError(f"{name} must be one number such as 10000 or 1e-3, not {text!r}")


def check_commas(name: str, text: str, kind: Kind) -> None:
    """Refuse a list whose commas stand inside its numbers; warn if they only may."""
    if split := _SPLIT_NUMBER.search(text):
        advice = _separator_advice(split[0], kind) or "write no 0 before a value"
        raise ValueError(f"{name} has {split[0]!r}, but a comma or space ends a value: {advice}")
    for pair in re.finditer(r"(?<![\d.])0,(\d+)(?![\d.eE])", text):
        if float(pair[1]) > kind.highest:
            raise ValueError(
                f"{name} must be written without decimal commas, not {pair[0]!r}: "
                + _separator_advice(pair[0], kind)
            )
    if kind.of == "whole" or "." in text:
        return
    groups = re.split(r",?[\s;:]+", text.strip(" ,"))
    pairs = [group for group in groups if _DECIMAL_COMMA.fullmatch(group)]
    if not pairs:
        return
    parts = [float(part) for pair in pairs for part in pair.split(",")]
    advice = f"for {pairs[0].replace(',', '.')} use a decimal point"
    if (
        max(parts) > kind.highest
        or (len(pairs) > 1 and len(set(parts)) < len(parts))
        or re.search(r"\d(\s*;\s*|\s+)[+-]?\d", text)
        or re.search(r":[^:,]+:0,\d", text)  # No range has a step of 0.
    ):
        raise ValueError(
            f"{name} must be written without decimal commas, not {text[:80]!r}: {advice}"
        )
    from_zero = pairs[0].startswith("0,") and (kind.highest == 1 or kind.is_rarely_zero)
    if (len(groups) > 1 and ":" not in text) or from_zero:
        warn(f"{name} {pairs[0]} is read as two values: {advice}")
