"""Read a TOML file as people really save it, and find the line of each key."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

_MAX_BYTES = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*')|#[^\n]*'''
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_HINTS = (
    ("[“”‘’]", "use straight quotes"),
    (r"=\s*[1-9]\d{0,2}(,\d{3})+$", "leave out the thousands separators"),
    (r"=\s*-?\d+,\d", "use a decimal point, and [ ] around a list"),
    (r'"[^"]*\\', "write a backslash twice, or use 'single quotes'"),
    (r"[=,\[]\s*-?\.\d", "write a 0 before the decimal point"),
    (r"""=\s*[^\s"'\[{]*[A-Za-z:/]""", "put quotes around text and ranges"),
)


def normal_key(key: str) -> str:
    return re.sub(r"[\s_-]+", "_", key.strip().lower())


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if b"\0" in content[:200]:
        return content.decode(
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be",
            "replace",
        )
    return content.decode("utf-8", "replace")


def _tidy_syntax(text: str) -> str:
    text = re.sub(r"[^\S\n]", " ", text.translate(_INVISIBLE)).replace("−", "-")
    return re.sub(r"(?<==)\s*(true|false)\b", lambda match: match[0].lower(), text, flags=re.I)


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error.strerror}") from None
        if len(content) > _MAX_BYTES:
            raise ValueError(f"{path} is too large for a study file")
        # Comments go, so that their encoding cannot matter. Quoted text stays as it is.
        parts = _STRING_OR_COMMENT.split(re.sub(r"\r+\n|\r", "\n", _decoded(content)))
        text = "".join(part or "" if k % 2 else _tidy_syntax(part) for k, part in enumerate(parts))
        self._lines = text.split("\n")
        for number, line in enumerate(self._lines, 1):
            if "\ufffd" in line:
                raise self.error(number, "this is not UTF-8 or UTF-16 text: save the file as UTF-8")
        try:
            self.content: dict[str, Any] = tomllib.loads(text)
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
                current = normal_key(heading[1])
                names = [current]
            elif "=" in line:
                names = [
                    normal_key(name.strip(" \"'")) for name in line.partition("=")[0].split(".")
                ]
                names = [current, *names] if current else names
            else:
                continue
            if names == [name for name in (section, normal_key(key)) if name]:
                found.append(number)
        return found or (self.lines_of("", section) if section else [])

    def error(self, line: int | None, cause: str) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def error_at(self, section: str, key: str, cause: str) -> ValueError:
        lines = self.lines_of(section, key)
        return self.error(lines[-1] if lines else None, cause)
