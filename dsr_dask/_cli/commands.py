"""Each command reads its options, calls the public functions, and returns an exit status.

Heavy modules are imported inside the commands, so that --help and mistakes are answered quickly.
"""

import contextlib
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import dsr_dask as dsr
from dsr_dask._cli.keywords import KEYWORDS_OF, WHOLE, kind_of
from dsr_dask._cli.reading import values
from dsr_dask._cli.reading.numbers import number
from dsr_dask._errors import warn
from dsr_dask._text import visible

if TYPE_CHECKING:
    import xarray as xr


def report(ds: "xr.Dataset", store: str | None) -> int:
    """Print the table, cut short only if ``store`` has the rest. Failed cells give status 1."""
    from dsr_dask._cli.table import describe

    for line in describe(ds, store):
        print(line)
    return int("status" in ds and bool((ds["status"] == "failed").any()))


def _compute(options: Namespace) -> int:
    """Run sweep, solve or optimize with the typed keywords, and print the table."""
    given = {name: getattr(options, name) for name in KEYWORDS_OF[options.command]}
    keywords = {name: typed for name, typed in given.items() if typed is not None}
    nodes = values.network_in(keywords)
    for name, typed in keywords.items():
        if (kind := kind_of(name, given)).of != "file":
            texts = typed if isinstance(typed, list) else [typed]
            found = values.read(name, texts, kind, nodes=nodes)
            keywords[name] = values.one_or_list(found)
    keywords |= {name: getattr(options, name) for name in ("store", "overwrite", "progress")}
    with contextlib.ExitStack() as stack:
        if options.client:
            from distributed import Client

            keywords["client"] = stack.enter_context(Client(options.client, timeout=10))
        return report(getattr(dsr, options.command)(**keywords), options.store)


def _quantities(options: Namespace) -> list[str] | None:
    return options.quantity and re.split(r"[,\s]+", ",".join(options.quantity).strip(" ,"))


def _show(options: Namespace) -> int:
    from dsr_dask._api.stores import load_so_far
    from dsr_dask._cli.selecting import as_flags, selected, typed_selection
    from dsr_dask._cli.table import describe

    selection, quantities = typed_selection(options), _quantities(options)
    ds = selected(load_so_far(options.store), selection)
    flags = as_flags(selection) + [f"--quantity={text}" for text in options.quantity or ()]
    for line in describe(ds, None if options.all else options.store, quantities, flags):
        print(line)
    return 0


def _new_file(path: str | Path, overwrite: bool) -> Path:
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists: choose another name, or pass --overwrite")
    return path


def _export(options: Namespace) -> int:
    from dsr_dask._cli.export import export

    name = options.out or options.file
    if options.file not in (None, name):
        warn(f"export is given two files, and writes one: {name} is used, not {options.file}")
    target = None if name in (None, "-") else _new_file(name, options.overwrite)
    export(dsr.load(options.store), target, options.rounds)
    return 0


def _compare(options: Namespace) -> int:
    result = dsr.compare(options.store, progress=options.progress)
    print(visible(result.attrs["verdict"], keep="\n"))
    return 0 if result.attrs["consistent"] else 1


def _merge(options: Namespace) -> int:
    pooled = dsr.merge(options.sources, store=options.store, overwrite=options.overwrite)
    report(pooled, options.store)
    return 0


def _plot(options: Namespace) -> int:
    """Save the overview of a store's selected cells, and print the file's name."""
    from dsr_dask._cli.selecting import axis_named, selected, typed_selection
    from dsr_dask._figures.parts.style import save, without_a_screen
    from dsr_dask._results.tables.rows import variable_named

    ds = selected(dsr.load(options.store), typed_selection(options))
    quantities = [variable_named(ds, word) for word in _quantities(options) or ()]
    if len(quantities) > 1:
        raise ValueError(f"plot draws one quantity, not {', '.join(quantities)}")
    roles = {role: getattr(options, role) for role in ("x", "hue", "col")}
    roles = {role: axis_named(ds, word) for role, word in roles.items() if word}
    name = Path(options.out or Path(options.store).resolve().with_suffix(".png"))
    # Matplotlib would add the suffix itself, past the check.
    target = _new_file(name if name.suffix else f"{str(name).rstrip('.')}.png", options.overwrite)
    without_a_screen()
    save(dsr.plot.overview(ds, *quantities, **roles), target, dpi=200)
    print(visible(str(target)))
    return 0


def _paper(options: Namespace) -> int:
    from dsr_dask._paper.build import build_paper

    print(f"Open {build_paper(Path(options.out), options.progress, options.beyond)} in a browser.")
    return 0


def _run(options: Namespace) -> int:
    """Run a study file's calls in turn, or with --dry-run only describe them."""
    from dsr_dask._cli.dry_run import check_stores, dry_run
    from dsr_dask._cli.reading.study import read_study

    study = read_study(Path(options.study))
    check_stores(study)
    if options.dry_run:
        print(visible(dry_run(study), keep="\n"))
        return 0
    with dsr.cluster(**study.cluster) if study.cluster else contextlib.nullcontext() as client:
        status = 0
        for function, keywords, *_ in study.calls:
            ds = getattr(dsr, function)(**keywords, client=client, progress=options.progress)
            status = max(status, report(ds, keywords["store"]))
        return status


_COMMANDS = {
    **dict.fromkeys(KEYWORDS_OF, _compute),
    "show": _show,
    "export": _export,
    "compare": _compare,
    "merge": _merge,
    "plot": _plot,
    "paper": _paper,
    "run": _run,
}


def run(options: Namespace) -> int:
    """Run the command that was parsed, and return its exit status."""
    with contextlib.ExitStack() as stack:
        if getattr(options, "workers", None):
            import dask.config

            from dsr_dask._model.checks import whole

            workers = whole("workers", number("workers", options.workers, WHOLE), 1, 4096)
            stack.enter_context(dask.config.set(num_workers=workers))
        return _COMMANDS[options.command](options)
