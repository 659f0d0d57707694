"""Read a text file as people really save it."""

import codecs
import re
from pathlib import Path

# Stands for each byte that could not be decoded.
UNREADABLE = "\ufffd"
SAVE_AS_UTF8 = "this is not UTF-8 or UTF-16 text: save the file as UTF-8"
_MARKS = (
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
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:200].count(0) > len(content[:200]) / 10:  # UTF-16 without its mark.
        little = content[1:200:2].count(0) > content[:200:2].count(0)
        return "utf-16-le" if little else "utf-16-be"
    declared = _DECLARED.match(content) if may_declare else None
    return declared[1].decode() if declared else "utf-8"


def read_text(path: Path, may_declare_encoding: bool = False, most_bytes: int = 2**24) -> str:
    """The file's text, with plain line ends. Python files may name their own encoding."""
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if len(content) > most_bytes:
        raise ValueError(f"{path} is too large: the limit is {most_bytes // 2**20} MiB")
    try:
        return decoded(content, may_declare_encoding)
    except LookupError as error:
        raise ValueError(f"{path} cannot be read: {error}") from None


def decoded(content: bytes, may_declare_encoding: bool = False) -> str:
    text = content.decode(_encoding(content, may_declare_encoding), "replace")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff")


def code_and_quotes(text: str) -> list[str]:
    """Code and quoted text by turns. Comments go, so that their encoding cannot matter."""
    return [part or "" for part in _STRING_OR_COMMENT.split(text)]


def plain_characters(code: str) -> str:
    """Without the odd spaces and signs that come with text copied from a page."""
    return re.sub(r"[^\S\n\t]", " ", code.translate(_LOOKALIKES))
