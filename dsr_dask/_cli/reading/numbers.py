"""Read typed numbers. A separator that can be read in two ways is never guessed."""

import re

from dsr_dask._cli.keywords import ValueKind
from dsr_dask._errors import warn

_MINUS_SIGNS = str.maketrans("−–‑", "---")
_DOTTED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
# In 1,000 and 0,05 the part after the separator is no value: nobody writes 000 or 05 in a list.
_SPLIT_NUMBER = re.compile(r"(?<![\d.])(0|[1-9]\d*)((,\d{3})*,0\d+|(\s\d{3})*\s0\d\d\b)(,\d{3}\b)*")
_ADVICE = "use a decimal point, and no thousands separators"


class NotANumberError(ValueError):
    """The text is no number. The reader of a list replaces this error by one that shows a list."""


def plain_signs(text: str) -> str:
    """Strip the text, and replace typographic minus signs by hyphens."""
    return text.strip().translate(_MINUS_SIGNS)


def number(name: str, text: str, kind: ValueKind) -> int | float:
    """Read one number, as an int if it is written as one. A whole 20.000 is refused."""
    text = plain_signs(text)
    if kind.of == "whole" and _DOTTED_THOUSANDS.fullmatch(text):
        cause = "the point may separate thousands, so write a whole number without one"
        raise ValueError(f"{name} {text} is ambiguous: {cause}")
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    raise NotANumberError(
        f"{name} must be one number such as 1000 or 1e-3, not {text!r}: {_ADVICE}"
    )


def check_commas(name: str, text: str, kind: ValueKind) -> None:
    """Refuse a list whose commas stand inside its numbers; warn if they only may."""
    refusal = ValueError(f"{name} {text[:80]!r} may have a separator within a number: {_ADVICE}")
    after_zero = re.findall(r"(?<![\d.])0,(\d+)(?![\d.eE])", text)
    if _SPLIT_NUMBER.search(text) or any(float(digits) > kind.highest for digits in after_zero):
        raise refusal
    if kind.of == "whole" or "." in text:
        return
    groups = re.split(r",?[\s;:]+", text.strip(" ,"))
    pairs = [group for group in groups if _DECIMAL_COMMA.fullmatch(group)]
    if not pairs:
        return
    parts = [float(part) for pair in pairs for part in pair.split(",")]
    repeats_a_value = len(pairs) > 1 and len(set(parts)) < len(parts)
    has_other_separator = re.search(r"\d(\s*;\s*|\s+)[+-]?\d", text)
    has_step_of_zero = re.search(r":[^:,]+:0,\d", text)
    if max(parts) > kind.highest or repeats_a_value or has_other_separator or has_step_of_zero:
        raise refusal
    from_zero = pairs[0].startswith("0,") and (kind.highest == 1 or kind.is_rarely_zero)
    if (len(groups) > 1 and ":" not in text) or from_zero:
        warn(f"{name} {pairs[0]} is read as two values: for one value, use a decimal point")
