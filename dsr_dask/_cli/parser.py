"""The commands and their flags, as a parser of argparse's."""

import argparse
import textwrap
from typing import Any, NoReturn

from dsr_dask._cli import help_text
from dsr_dask._cli.keywords import KEYWORDS, KEYWORDS_OF, SELECTORS, flag, missing_from
from dsr_dask._cli.spelling import respelled
from dsr_dask._errors import warn
from dsr_dask._version import __version__


class _Once(argparse.Action):
    """An action that keeps the last value of a repeated flag, and warns of the earlier one."""

    def __call__(self, _: Any, options: Any, value: Any, typed: str | None = None) -> None:
        earlier = getattr(options, self.dest)
        if earlier not in (self.default, value):
            warn(f"{typed} is given twice, and takes one value: {value} is used, not {earlier}")
        setattr(options, self.dest, value)


class _Formatter(argparse.HelpFormatter):
    """A formatter that wraps each paragraph by itself, and leaves indented ones as they are."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return "\n".join(
            line if line.startswith(" ") else textwrap.fill(line, width, break_on_hyphens=False)
            for line in text.splitlines()
        )


class _Parser(argparse.ArgumentParser):
    """A parser that lists its flags, and raises a ValueError where argparse would exit."""

    def __init__(self, **options: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)

    def add_argument(self, *names: Any, **options: Any) -> argparse.Action:
        action = super().add_argument(*names, **{"action": _Once, **options})
        self.flags += action.option_strings
        return action

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _build() -> tuple[_Parser, dict[str, _Parser]]:
    """Return the program's parser, and each command's parser by its name."""
    parser = _Parser(
        prog="dsr-dask", description=help_text.DESCRIPTION, epilog=help_text.epilog("")
    )
    parser.add_argument("--version", action="version", version=f"dsr-dask {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    sub = {
        name: chooser.add_parser(name, help=text, description=text, epilog=help_text.epilog(name))
        for name, text in help_text.SUMMARIES.items()
    }
    for name in KEYWORDS_OF:
        _add_keywords(sub[name], name)
    sub["run"].add_argument("study", metavar="STUDY.toml", help="the study file")
    sub["run"].add_argument("--dry-run", action="store_true", help="print the plan and run nothing")
    for name in ("show", "export", "compare", "plot"):
        sub[name].add_argument("store", metavar="STORE", help="a result, as --store wrote it")
    _add_views(sub["show"], sub["plot"])
    sub["export"].add_argument("file", nargs="?", metavar="FILE", help="default: standard output")
    sub["export"].add_argument("-o", "--out", metavar="FILE", help="the same, as a flag")
    sub["export"].add_argument(
        "--rounds",
        action="store_true",
        help="a row for each round of optimize (default: each cell)",
    )
    sub["merge"].add_argument("sources", nargs="+", metavar="STORE", help="the sweeps to pool")
    sub["merge"].add_argument(
        "--store", "--out", required=True, metavar="PATH", help="the new store"
    )
    sub["paper"].add_argument("--out", default="paper", metavar="DIR", help="default: paper")
    sub["paper"].add_argument(
        "--beyond",
        action="store_true",
        help="also answer the paper's open questions, in a few more minutes (default: do not)",
    )
    for name in (*KEYWORDS_OF, "export", "merge", "plot"):
        otherwise = "resume it" if name in KEYWORDS_OF else "refuse"
        sub[name].add_argument(
            "--overwrite", action="store_true", help=f"replace what is there (default: {otherwise})"
        )
    for name in (*KEYWORDS_OF, "run", "compare", "paper"):
        sub[name].add_argument("--workers", metavar="N", help="local threads (default: all cores)")
        sub[name].add_argument(
            "--no-progress", dest="progress", action="store_false", help="no progress bar"
        )
    return parser, sub


def _add_keywords(parser: _Parser, command: str) -> None:
    """Add a flag for each keyword of sweep, solve or optimize, and those for where it runs."""
    add = parser.add_argument
    for keyword in KEYWORDS_OF[command]:
        kind, placeholder, text = KEYWORDS[keyword]
        text = help_text.OF_FLAG.get((command, keyword), text)
        names = ["-n", "--n"] if keyword == "n" else [flag(keyword)]
        if kind.of == "switch":
            add(*names, action="store_true", default=None, help=text)
        else:
            action = "append" if kind.many else _Once
            add(*names, action=action, dest=keyword, metavar=placeholder, help=text)
    add("--store", metavar="PATH", help="Zarr store to write or resume (default: save nothing)")
    add("--client", metavar="ADDRESS", help="a Dask scheduler to run on (default: this machine)")


def _add_views(show: _Parser, plot: _Parser) -> None:
    """Add the flags of show and plot, which select cells and quantities from a store."""
    for parser, placeholder, text in (
        (show, "NAMES", "the columns, such as mfpt,cost_mean (default: the usual ones)"),
        (plot, "NAME", "what to draw, such as cv (default: time and cost, or the optimum)"),
    ):
        parser.add_argument("-q", "--quantity", action="append", metavar=placeholder, help=text)
    show.add_argument(
        "--all",
        action="store_true",
        help="every row and column (default: 500 rows, and the columns that fit)",
    )
    plot.add_argument("-o", "--out", metavar="FILE", help="default: the store's name, as .png")
    for role, text in (
        ("x", "along the bottom (default: one that varies)"),
        ("hue", "that sets the colour (default: N_r, if it varies)"),
        ("col", "that gets a panel for each value (default: x_T, for curves)"),
    ):
        plot.add_argument(f"--{role}", metavar="AXIS", help=f"the axis {text}")
    for parser in (show, plot):
        for name in (name for name in SELECTORS if flag(name) not in parser.flags):
            parser.add_argument(
                flag(name), action="append", dest=f"only_{name}", help=argparse.SUPPRESS
            )


def parse(arguments: list[str]) -> argparse.Namespace:
    """Parse a command line. Values stay text, with one item for each use of a list's flag."""
    parser, commands = _build()
    first, *words = arguments or ["--help"]
    if command := commands.get(first.lower()):
        try:
            first, words = first.lower(), list(respelled(words, command.flags))
        except LookupError as error:
            command.error(str(error))
    options = parser.parse_args([first, *words])
    given = [name for name, value in vars(options).items() if value is not None]
    if first in KEYWORDS_OF and (missing := missing_from(given, first)):
        flags = ", or else ".join(map(flag, missing))
        commands[first].error(f"the following arguments are required: {flags}")
    return options
