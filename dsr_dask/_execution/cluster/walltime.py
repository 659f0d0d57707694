"""Read walltimes as people write them, and decide when workers should retire."""

import re
from typing import Any

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?)\s*(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def seconds_in(name: str, value: Any, scheduler: str) -> int:
    """Return the seconds of a duration such as '01:30:00', '2-00:00:00' or '90min'."""
    text = str(value).strip().lower()
    if scheduler == "lsf" and re.fullmatch(r"\d+:\d\d", text):  # LSF's own hours:minutes
        text += ":00"
    seconds = 0.0
    if match := _WITH_UNIT.fullmatch(text):
        seconds = float(match[1]) * _UNITS[match[2][0]]
    elif match := _CLOCK.fullmatch(text):
        parts = (int(part or 0) for part in match.groups())
        seconds = sum(part * _UNITS[unit] for part, unit in zip(parts, "dhms", strict=True))
    if seconds < 1:
        # A bare "30" or "01:30" means different things to different schedulers.
        raise ValueError(f"{name} must be like '01:30:00', '2-00:00:00' or '90min', not {value!r}")
    return round(seconds)


def clock(seconds: int) -> str:
    """Write a duration as hours:minutes:seconds."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def lifetime_within(walltime: int) -> int:
    """Return when workers retire: early enough for a slow start, the stagger and the hand-over."""
    return walltime - min(max(walltime // 10, 120), 900, walltime // 2)
