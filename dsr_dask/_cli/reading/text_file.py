"""Decode text files in UTF-8, UTF-16 or UTF-32, with any line ends."""

import codecs
import re
from pathlib import Path

# Stands for each byte that could not be decoded.
UNREADABLE = "\ufffd"
SAVE_AS_UTF8 = "this is not UTF-8 or UTF-16 text: save the file as UTF-8"
_MOST_BYTES = 2**24
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"(?:.*\n)??[ \t\f]*#.*?coding[:=][ \t]*([-\w.]+)")
_STRING_OR_COMMENT = re.compile(
    r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*')|#[^\n]*'''
)
_LOOKALIKES = str.maketrans("−", "-", "\ufeff\u200b\x1a")


def _encoding(content: bytes, may_declare: bool) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    if content[:200].count(0) > len(content[:200]) / 10:  # UTF-16 without its mark.
        little = content[1:200:2].count(0) > content[:200:2].count(0)
        return "utf-16-le" if little else "utf-16-be"
    declared = _DECLARED.match(content) if may_declare else None
    return declared[1].decode() if declared else "utf-8"


def read_text(path: Path, may_declare_encoding: bool = False) -> str:
    """Return a file's text, with plain line ends. A Python file may name its own encoding."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError(f"{path} is too large: the limit is {_MOST_BYTES // 2**20} MiB")
        return decoded(content, may_declare_encoding)
    except (OSError, LookupError) as error:
        raise ValueError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def decoded(content: bytes, may_declare_encoding: bool = False) -> str:
    """Decode bytes, with plain line ends and `UNREADABLE` for each byte that does not fit."""
    text = content.decode(_encoding(content, may_declare_encoding), "replace")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff")


def code_and_quotes(text: str) -> list[str]:
    """Split text into code and quoted strings by turns, and drop its comments."""
    return [part or "" for part in _STRING_OR_COMMENT.split(text)]


def plain_characters(code: str) -> str:
    """Replace the odd spaces and signs that come with text copied from a page."""
    return re.sub(r"[^\S\n\t]", " ", code.translate(_LOOKALIKES))
