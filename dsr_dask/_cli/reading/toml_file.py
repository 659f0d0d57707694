"""Parse a TOML file with tomllib, and find the line of each key for error messages."""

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

# Advice for the commonest mistakes. The first pattern that fits the refused line is used.
_HINTS = (
    (r'"[^"]*\\', "write a backslash twice, or use 'single quotes'"),
    (r"\d,\d", "use a decimal point, no thousands separators, and [ ] around a list"),
    (r"=.*(:|[^\W\d_]{2})", "put text and ranges in straight quotes, and [ ] around a list"),
)


class TypedFloat(float):
    """A float that keeps its spelling, since 20.000 may be meant as twenty thousand."""

    text: str

    def __new__(cls, text: str) -> "TypedFloat":
        number = super().__new__(cls, text)
        number.text = text
        return number


def _tidy_syntax(text: str) -> str:
    text = plain_characters(text).replace("\t", " ")
    return re.sub(r"(?<==)\s*(true|false)\b", lambda match: match[0].lower(), text, flags=re.I)


class TomlFile:
    """A parsed file. It may have odd spaces, and True or False with capitals."""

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
        """Return tomllib's message with the line quoted, and any hint that fits it."""
        cause, _, place = message.partition(" (at ")
        match = re.match(r"line (\d+)", place)
        last = len("\n".join(self._lines).rstrip().split("\n"))
        number = int(match[1]) if match else last
        line = self._lines[number - 1].strip()
        hint = next((f": {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if cause.startswith(("Cannot overwrite", "Cannot declare")):
            return self.error(number, f"given twice: `{line[:80]}`")
        return self.error(number, f"{cause.lower()} in `{line[:80]}`{hint}")

    def lines_of(self, section: str, key: str) -> list[int]:
        """Return the numbers of the lines that set a key, or else start its section.

        With an empty ``section``, the key is itself the name of a section.
        """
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
        """Return the text between the brackets of a key's list of numbers, if found."""
        lines = self.lines_of(section, key)
        rest = "\n".join(self._lines[lines[-1] - 1 :]) if lines else ""
        match = re.match(r"""[^=\n]*=\s*\[([^\]"']*)\]""", rest)
        return " ".join(match[1].split()) if match else ""

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def error_at(self, section: str, key: str, cause: str) -> ValueError:
        """Return an error that names the file and the key's line."""
        lines = self.lines_of(section, key)
        return self.error(lines[-1] if lines else None, cause)
