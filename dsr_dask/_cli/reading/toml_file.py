"""Read a TOML file as people really save it, and find the line of each key."""

import re
import tomllib
from pathlib import Path
from typing import Any

from dsr_dask._cli.reading.text_file import (
    SAVE_AS_UTF8,
    UNREADABLE,
    code_and_quotes,
    plain_characters,
    read_text,
)
from dsr_dask._cli.spelling import bare

_NUMBER = r"[+-]?\d[\d_.]*(?:[eE][+-]?\d+)?"
_ITEM = rf"""(?:{_NUMBER}|"[^"]*"|'[^']*')"""
_LIST = "put [ ] around a list, and commas between its values"
# The first that fits a line which is not TOML names the cause.
_HINTS = (
    ("[“”‘’]", "use straight quotes"),
    (r'"[^"]*\\', "write a backslash twice, or use 'single quotes'"),
    ("^```", "leave out the ``` lines that surround an example"),
    (r"^(;|//|%)", "start a comment with #"),
    (r"^--?\w", "write key = value, without the dashes of a flag"),
    (r"^\w[\w-]*(\s*:|\s+[^\s=])[^=]*$", "write key = value"),
    (r"=\s*$", "give a value, or leave the line out"),
    (r"=\s*-?[1-9]\d{0,2}(,\d{3})+$", f"leave out the thousands separators, or {_LIST}"),
    (
        r"(?<![\d.])[1-9]\d{0,2}([,' ]0\d\d|([.' ]\d{3}){2}|'\d{3})\b",
        "leave out the thousands separators",
    ),
    (r"=\s*-?0,\d+$", "use a decimal point"),
    (r"=\s*-?\d+,\d+([eE][+-]?\d+)?$", f"use a decimal point, or {_LIST}"),
    (
        r"(?<![\d.])(\d+,0\d|0,\d)",
        "use a decimal point, not a decimal comma, and [ ] around a list",
    ),
    (r"(^|[=,\[])\s*-?\.\d", "write a 0 before the decimal point"),
    (r"\d\.(?![\d.\w])", "write a 0 after the decimal point"),
    (r"(^|[=,\[])\s*-?0\d+\s*([,\]]|$)", "leave out the 0 before the number"),
    (rf"=\s*{_ITEM}\s*[,;]$", "leave out the sign at the end of the line"),
    (rf"=\s*[\[({{]?\s*{_ITEM}([\s,;]+{_ITEM})+\s*[)}}]?$", _LIST),
    (rf"(^|[\[,])\s*{_ITEM}(\s*;\s*|\s+){_ITEM}", "put commas between the values of a list"),
    (r"=\s*[\d.]+\s*(\*|\^|%|/\s*\d)", "write a plain number, such as 1e4 or 0.05"),
    (r"=\s*[\w.]+\(", 'write a list, or a range such as "1:4" or "log:0.01:1:20"'),
    (r"""=\s*\[?\s*[^"'\[{]*([A-DF-Za-df-z:/]|\b[eE])""", "put quotes around text and ranges"),
)


class TypedFloat(float):
    """Keeps its spelling: 20.000 may be meant as twenty thousand."""

    text: str

    def __new__(cls, text: str) -> "TypedFloat":
        number = super().__new__(cls, text)
        number.text = text
        return number


def _tidy_syntax(text: str) -> str:
    text = plain_characters(text).replace("\t", " ")
    return re.sub(r"(?<==)\s*(true|false)\b", lambda match: match[0].lower(), text, flags=re.I)


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        parts = code_and_quotes(read_text(path))
        parts[::2] = map(_tidy_syntax, parts[::2])
        text = "".join(parts)
        self._lines = text.split("\n")
        for number, line in enumerate(self._lines, 1):
            if UNREADABLE in line:
                raise self.error(number, SAVE_AS_UTF8)
        try:
            self.content: dict[str, Any] = tomllib.loads(text, parse_float=TypedFloat)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None

    def _syntax_error(self, message: str) -> ValueError:
        cause, _, place = message.partition(" (at ")
        match = re.match(r"line (\d+)", place)
        number = (
            int(match[1])
            if match
            else max(k for k, line in enumerate(self._lines, 1) if line.strip())
        )
        line = self._lines[number - 1].strip()
        hint = next((f": {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if cause.startswith(("Cannot overwrite", "Cannot declare")):
            cause, hint = "given twice", ""
        return self.error(number, f"{cause.lower()} in `{line[:80]}`{hint}")

    def lines_of(self, section: str, key: str) -> list[int]:
        """Where a key stands; with no section, also where a section of that name starts."""
        current, found = "", []
        for number, line in enumerate(self._lines, 1):
            if heading := re.fullmatch(r"""\s*\[+["']?([^\],=]*?)["']?\s*\]+\s*""", line):
                current = bare(heading[1])
                names = [current]
            elif "=" in line:
                names = [bare(name.strip(" \"'")) for name in line.partition("=")[0].split(".")]
                names = [current, *names] if current else names
            else:
                continue
            if names == [name for name in (section, bare(key)) if name]:
                found.append(number)
        return found or (self.lines_of("", section) if section else [])

    def list_as_typed(self, section: str, key: str) -> str:
        """What stands between the brackets of a key's list of numbers, if that can be found."""
        lines = self.lines_of(section, key)
        rest = "\n".join(self._lines[lines[-1] - 1 :]) if lines else ""
        match = re.match(r"""[^=\n]*=\s*\[([^\]"']*)\]""", rest)
        return " ".join(match[1].split()) if match else ""

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def error_at(self, section: str, key: str, cause: str) -> ValueError:
        lines = self.lines_of(section, key)
        return self.error(lines[-1] if lines else None, cause)
