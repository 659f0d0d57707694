"""The command line's grammar."""

import argparse
from typing import Any, NoReturn

from dsr_dask._cli.keywords import KEYWORDS, KEYWORDS_OF, REQUIRED, flag
from dsr_dask._cli.spelling import respelled
from dsr_dask._errors import warn
from dsr_dask._version import __version__

_RANGES = (
    "Values: 5 | 5,8 | 1:4 | 0:1:0.25 (start:stop:step) | lin:0:1:11 | "
    "log:0.005:1:40 (start:stop:count). Ranges include both ends. "
    "A wall or limit may be none."
)
_SUMMARIES = {
    "sweep": "simulate a grid",
    "solve": "solve a grid exactly",
    "optimize": "find the best p_r for each N_r and x_T",
    "run": "run a study file",
    "show": "print a store as a table, also while it is being written",
    "export": "write a store as tidy CSV, or as the file's suffix says: .tsv, .xlsx, .nc",
    "compare": "check a sweep against the exact solver; exit 1 if they disagree",
    "merge": "pool sweeps with different seeds into a new store",
    "plot": "draw the natural figure for a store",
    "paper": "redraw the figures of arXiv:2410.22255 and check its claims",
}


class _Once(argparse.Action):
    """The last of a repeated flag counts, but not silently."""

    def __call__(self, _: Any, options: Any, value: Any, typed: str | None = None) -> None:
        earlier = getattr(options, self.dest)
        if earlier not in (self.default, value):
            warn(f"{typed} is given twice, and takes one value: {value} is used, not {earlier}")
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **options)

    def add_argument(self, *names: Any, **options: Any) -> argparse.Action:
        action = super().add_argument(*names, **{"action": _Once, **options})
        self.flags += action.option_strings
        return action

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _build() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="dsr-dask", description="Search with stochastic resetting on a lattice or a network."
    )
    parser.add_argument("--version", action="version", version=f"dsr-dask {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    sub = {
        name: chooser.add_parser(
            name, help=text, description=text, epilog=_RANGES if name in KEYWORDS_OF else None
        )
        for name, text in _SUMMARIES.items()
    }
    for name, keywords in KEYWORDS_OF.items():
        for keyword in keywords:
            kind, placeholder, text = KEYWORDS[keyword]
            if kind.of == "switch":
                sub[name].add_argument(flag(keyword), action="store_true", default=None, help=text)
                continue
            sub[name].add_argument(
                *(["-n"] if keyword == "n" else []),
                flag(keyword),
                action="append" if kind.many else _Once,
                dest=keyword,
                metavar=placeholder,
                help=text,
                required=keyword in REQUIRED,
            )
        sub[name].add_argument("--store", metavar="PATH", help="Zarr store to write or resume")
        sub[name].add_argument("--client", metavar="ADDRESS", help="run on this Dask scheduler")
    sub["run"].add_argument("study", metavar="STUDY.toml")
    sub["run"].add_argument("--dry-run", action="store_true", help="print the plan and run nothing")
    for name in ("show", "export", "compare", "plot"):
        sub[name].add_argument("store", metavar="STORE")
    sub["show"].add_argument("--all", action="store_true", help="every row, however many")
    sub["export"].add_argument("file", nargs="?", metavar="FILE", help="default: standard output")
    sub["export"].add_argument("-o", "--out", metavar="FILE", help="the same, as a flag")
    sub["export"].add_argument(
        "--rounds", action="store_true", help="an optimizer's rounds instead"
    )
    sub["merge"].add_argument("sources", nargs="+", metavar="STORE")
    sub["merge"].add_argument(
        "--store", "--out", required=True, metavar="PATH", help="the new store"
    )
    sub["plot"].add_argument(
        "-o", "--out", metavar="FILE", help="default: the store's name, as .png"
    )
    sub["paper"].add_argument("--out", default="paper", metavar="DIR", help="default: paper")
    for name in (*KEYWORDS_OF, "export", "merge", "plot"):
        sub[name].add_argument("--overwrite", action="store_true", help="replace what is there")
    for name in (*KEYWORDS_OF, "run", "compare", "paper"):
        sub[name].add_argument("--workers", metavar="N", help="local threads (default: all cores)")
        sub[name].add_argument(
            "--no-progress", dest="progress", action="store_false", help="no bar"
        )
    return parser, sub


def parse(arguments: list[str]) -> argparse.Namespace:
    """A keyword that takes a list has one text for each time that its flag was given."""
    parser, commands = _build()
    first, *words = arguments or ["--help"]
    if command := commands.get(first.lower()):
        try:
            first, words = first.lower(), list(respelled(words, command.flags))
        except LookupError as error:
            command.error(str(error))
    return parser.parse_args([first, *words])
