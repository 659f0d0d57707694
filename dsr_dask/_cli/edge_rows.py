"""Split an edge list into rows of text, whatever its separator, quotes and comments."""

import csv
import re
import unicodedata
from pathlib import Path

from dsr_dask._cli.text_file import SAVE_AS_UTF8, UNREADABLE, read_text

_MAX_BYTES = 2**30
# A spreadsheet's #REF! or #N/A is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|//|sep=.?$")
_QUOTED = r'"[^"\n]*"'
_QUOTED_OR_REMARK = re.compile(rf"({_QUOTED})|\s#(?:\s.*)?$")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
# As NetworkX writes an edge's data: {'weight': 2.0, 'colour': 'red'}.
_DATA = re.compile(r"""\{(?:\}|['"].*\})$""")
_WEIGHT_IN_DATA = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,)}]*)""", re.I)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_THREE_BY_SPACES = re.compile(r'[^\s,;"]+\s+[^\s,;"]+\s+[\d.,eE+-]+')
_SAMPLE = 200


class EdgeRows:
    """``rows[k]`` stands on line ``lines[k]``. No row is empty."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = unicodedata.normalize("NFC", read_text(path, most_bytes=_MAX_BYTES))
        if text.startswith(("PK\x03\x04", "\x1f", "%%MatrixMarket")) or "\0" in text:
            raise ValueError(
                f"network file {path} is a workbook, a matrix or a binary file: save it as text, "
                "with one edge on each line"
            )
        self.lines: list[int] = []
        self.comments: dict[int, str] = {}
        texts = self._without_comments(_INVISIBLE.sub("", text).replace("\xa0", " "))
        if not texts:
            raise ValueError(f"network file {path} has no edges")
        self.separator = _separator(texts[:_SAMPLE])
        self.rows = self._split(texts)
        if (
            self.separator != " "
            and len(self.rows[-1]) == 2
            and all(map(_THREE_BY_SPACES.fullmatch, texts[1:] or texts))
        ):
            raise self.error(
                len(texts) - 1,
                f"{texts[-1][:80]!r} has two columns by {self.separated_by} and three by spaces: "
                "use one separator and a decimal point, or put the names in quotes",
            )

    @property
    def separated_by(self) -> str:
        return _SEPARATORS[self.separator]

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(self.about(row, cause))

    def about(self, row: int, cause: str) -> str:
        return f"network file {self.path}, line {self.lines[row]}: {cause}"

    def comment_above(self) -> list[str]:
        """The words of the comment just above the first row, where NumPy puts a header."""
        return re.findall(r"[^\s,;|#%/]+", self.comments.get(self.lines[0] - 1, ""))

    def drop_first(self) -> None:
        del self.rows[0], self.lines[0]
        if not self.rows:
            raise ValueError(f"network file {self.path} has a header, but no edges")

    def _without_comments(self, text: str) -> list[str]:
        kept = []
        for number, line in enumerate(text.split("\n"), 1):
            bare = line.strip()
            if _COMMENT.match(bare):
                self.comments[number] = bare
            elif bare.strip(',;"\t '):
                if "#" in line:
                    line = _QUOTED_OR_REMARK.sub(lambda match: match[1] or "", line)
                kept.append(line.rstrip().lstrip(" "))
                self.lines.append(number)
                if UNREADABLE in line:
                    raise self.error(-1, SAVE_AS_UTF8)
        return kept

    def _split(self, texts: list[str]) -> list[list[str]]:
        weights = {}
        for k, text in enumerate(texts):
            if text[-1] == "}" and (data := _DATA.search(text)):
                weight = _WEIGHT_IN_DATA.search(data[0])
                texts[k], weights[k] = text[: data.start()], weight[1] if weight else "1"
        if self.separator == " ":
            texts = [text.replace("\t", " ") for text in texts]
        reader = csv.reader(texts, delimiter=self.separator, skipinitialspace=True)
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
        if texts[-1].count('"') % 2:
            raise self.error(-1, "a quote is not closed")
        for k, text in weights.items():
            if len(rows[k]) != 2:
                raise self.error(
                    k,
                    f"{len(rows[k])} names stand before the braces, not 2: if names hold spaces, "
                    "write the file with delimiter=';'",
                )
            rows[k].append(text)
        return rows


def _separator(texts: list[str]) -> str:
    """The first that most lines have, outside quotes. A name may hold the later ones."""
    bare = [re.sub(_QUOTED, "name", _DATA.sub("", text)).strip(" ") for text in texts]
    for separator in _SEPARATORS:
        # A tab beside a comma only lines the columns up.
        found = (
            separator in (re.sub(r"\s*([,;])\s*", r"\1", text) if separator == "\t" else text)
            for text in bare
        )
        if 2 * sum(found) > len(bare):
            return separator
    return " "
