"""Split an edge list into rows of text, whatever its separator, quotes and comments."""

import csv
import re
import unicodedata
from pathlib import Path

from dsr_dask._cli.reading.text_file import SAVE_AS_UTF8, UNREADABLE, decoded
from dsr_dask._errors import warn

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# A spreadsheet's #REF! or #N/A is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//|sep=.?$")
_QUOTED = r'"[^"\n]*"'
_QUOTED_OR_REMARK = re.compile(rf"({_QUOTED})|\s#(?:\s.*)?$")
# As NetworkX writes an edge's attributes: {'weight': 2.0, 'colour': 'red'}.
_ATTRIBUTES = re.compile(r"""\{(?:\}|['"].*\})$""")
_ATTRIBUTE = re.compile(r"""['"]([^'"]*)['"]:\s*(?:np\.\w+\()?('[^']*'|[^,)}]*)""")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_THREE_BY_SPACES = re.compile(r'[^\s,;"]+\s+[^\s,;"]+\s+[\d.,eE+-]+')


class Rows:
    """An edge list's fields, in which ``rows[k]`` stands on line ``lines[k]`` of the file.

    Comments and NetworkX's attributes are kept apart, by the number of their line.
    """

    def __init__(self, path: Path, content: bytes) -> None:
        """Decode and split the file, and refuse one that is no text or mixes its separators."""
        self.path, self.lines = path, list[int]()
        self.comments: dict[int, str] = {}
        self.attributes: dict[int, dict[str, str]] = {}
        text = unicodedata.normalize("NFC", decoded(content)).replace("\xa0", " ")
        if text.startswith(("PK\x03\x04", "\x1f", "%%MatrixMarket", "<?xml")) or "\0" in text:
            raise ValueError(
                "this is a workbook, an archive, a matrix or another format: give it its format's "
                "suffix, such as .mtx or .gz, or save it as text with one edge on each line"
            )
        texts, remarked = self._edge_lines(re.sub("[\ufeff\u200b\x1a]", "", text))
        self.separator = _separator(texts[:200])
        self.separated_by = _SEPARATORS[self.separator]
        self.rows = self._split(texts)
        if self.separator == " ":
            return
        if len(self.rows[-1]) == 2 and all(map(_THREE_BY_SPACES.fullmatch, texts[1:] or texts)):
            cause = f"there are two columns by {self.separated_by} and three by spaces"
            raise self.error(-1, f"{cause}: use one separator and a decimal point, or quote names")
        if cut := [k for k in remarked if not NUMBER.fullmatch(self.rows[k][-1].strip())]:
            self.warn(cut[0], "all from ' # ' on is a comment: if it is part of a name, quote it")

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(f"line {self.lines[row]}: {cause}")

    def warn(self, row: int, cause: str) -> None:
        warn(f"network file {self.path}, {self.error(row, cause)}")

    def _edge_lines(self, text: str) -> tuple[list[str], list[int]]:
        """Return the lines without comments and attributes, and which of them lost a remark."""
        kept, remarked = list[str](), []
        for number, line in enumerate(text.split("\n"), 1):
            if _COMMENT.match(bare := line.strip()):
                self.comments[number] = bare
            elif bare.strip(',;"\t '):
                self.lines.append(number)
                if "#" in line and (cut := _QUOTED_OR_REMARK.sub(r"\1", line)) != line:
                    line = cut
                    remarked.append(len(kept))
                if UNREADABLE in (line := line.rstrip().lstrip(" ")):
                    raise self.error(-1, SAVE_AS_UTF8)
                if line[-1] == "}" and (found := _ATTRIBUTES.search(line)):
                    self.attributes[number] = dict(_ATTRIBUTE.findall(found[0]))
                    line = line[: found.start()]
                kept.append(line)
        if not kept:
            raise ValueError("it has no edges. A line that starts with # or % is a comment")
        return kept, remarked

    def _split(self, texts: list[str]) -> list[list[str]]:
        """Split each line as CSV, and drop the empty fields at its end."""
        if self.separator == " ":
            texts = [text.replace("\t", " ") for text in texts]
        # The empty line after the last one shows whether a quote is open there.
        reader = csv.reader([*texts, ""], delimiter=self.separator, skipinitialspace=True)
        rows: list[list[str]] = []
        try:
            for row in reader:
                if reader.line_num > len(rows) + 1:
                    raise csv.Error
                while row and not row[-1].strip():
                    row.pop()
                rows.append(row)
        except csv.Error:
            raise self.error(len(rows), "a quote is not closed, or a name is too long") from None
        return rows[:-1]


def _separator(texts: list[str]) -> str:
    """Return the first separator that most lines have outside quotes."""
    # A tab beside a comma only lines the columns up.
    bare = [re.sub(r"\s*([,;])\s*", r"\1", re.sub(_QUOTED, "name", text)) for text in texts]
    return next((s for s in _SEPARATORS if 2 * sum(s in text for text in bare) > len(bare)), " ")
