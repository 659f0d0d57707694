"""The command line's grammar."""

import argparse
import re
from typing import Any, NoReturn

from dsr_dask._version import __version__

_RANGES = (
    "Values: 5 | 5,8 | 1:4 | 0:1:0.25 (a step) | lin:0:1:11 | log:0.005:1:40 (a count). "
    "Ranges include both ends."
)
# keyword -> flag, placeholder, help
_FLAGS = {
    "p_r": ("--p-r", "VALUES", "reset probabilities"),
    "N_r": ("--n-r", "VALUES", "reset thresholds"),
    "x_T": ("--x-t", "VALUES", "target sites"),
    "protocol": ("--protocol", "NAMES", "dynamic (default), window, periodic or FILE.py:RULE"),
    "p": ("--p", "VALUES", "probability of a jump to the right (default 0.5)"),
    "beta": ("--beta", "VALUES", "cost exponents (default 0,1,2)"),
    "n": ("--n", "N", "trajectories in each cell (default 10000)"),
    "rtol": ("--rtol", "SHARE", "relative precision: of the MFPT in a sweep, of p_r* in optimize"),
    "max_steps": ("--max-steps", "N", "most time steps for one cell or pair (default 1e10)"),
    "seed": ("--seed", "N", "random seed (default 0)"),
    "method": ("--method", "NAME", "simulate (default) or exact"),
    "cost_weight": ("--cost-weight", "W", "minimise MFPT + W x mean cost (default 0)"),
    "cost_beta": ("--cost-beta", "BETA", "exponent of that cost (default 1)"),
    "max_cost": ("--max-cost", "COST", "allow only p_r with at most this mean cost"),
}
_PROBLEM = ("N_r", "x_T", "protocol", "p", "beta")
KEYWORDS = {
    "sweep": ("p_r", *_PROBLEM, "n", "rtol", "max_steps", "seed"),
    "solve": ("p_r", *_PROBLEM),
    "optimize": (
        *_PROBLEM,
        "method",
        "rtol",
        "cost_weight",
        "cost_beta",
        "max_cost",
        "max_steps",
        "seed",
    ),
}
_SUMMARIES = {
    "sweep": "simulate a grid",
    "solve": "solve a grid exactly",
    "optimize": "find the best p_r for each N_r and x_T",
    "run": "run a study file",
    "show": "print a store as a table, also while it is being written",
    "export": "write a store as tidy CSV",
    "compare": "check a sweep against the exact solver; exit 1 if they disagree",
    "merge": "pool sweeps with different seeds into a new store",
    "plot": "draw the natural figure for a store",
    "paper": "redraw the figures of arXiv:2410.22255 and check its claims",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _build() -> argparse.ArgumentParser:
    parser = _Parser(prog="dsr-dask", description="Search with stochastic resetting on a lattice.")
    parser.add_argument("--version", action="version", version=f"dsr-dask {__version__}")
    chooser = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    sub = {
        name: chooser.add_parser(
            name, help=text, description=text, epilog=_RANGES if name in KEYWORDS else None
        )
        for name, text in _SUMMARIES.items()
    }
    for name, keywords in KEYWORDS.items():
        for keyword in keywords:
            flag, metavar, text = _FLAGS[keyword]
            flags = ("-n", flag) if keyword == "n" else (flag,)
            required = keyword in ("p_r", "N_r", "x_T")
            sub[name].add_argument(
                *flags, dest=keyword, metavar=metavar, help=text, required=required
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
    for name in (*KEYWORDS, "export", "merge", "plot"):
        sub[name].add_argument("--overwrite", action="store_true", help="replace what is there")
    for name in (*KEYWORDS, "run", "compare", "paper"):
        sub[name].add_argument("--workers", metavar="N", help="local threads (default: all cores)")
        sub[name].add_argument(
            "--no-progress", dest="progress", action="store_false", help="no bar"
        )
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    # argparse would take the value in "--x-t -5,5" for a flag.
    words: list[str] = []
    valued = {flag for flag, _, _ in _FLAGS.values()}
    for word in arguments:
        if words and words[-1] in valued and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return _build().parse_args(words or ["--help"])
