"""Read a study file, which gives a grid, its precision, an optimizer, stores and a cluster."""

import contextlib
import datetime
import difflib
import inspect
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dsr_dask as dsr
from dsr_dask._api.optimize import checked_optimize
from dsr_dask._api.signature import takes
from dsr_dask._api.sweep_and_solve import checked_solve, checked_sweep
from dsr_dask._api.types import Checked
from dsr_dask._cli.keywords import (
    KEYWORDS,
    KEYWORDS_OF,
    REAL,
    REALS,
    WHOLE,
    WORD,
    ValueKind,
    kind_of,
    missing_from,
)
from dsr_dask._cli.reading import values
from dsr_dask._cli.reading.numbers import check_commas
from dsr_dask._cli.reading.toml_file import TomlFile, TypedFloat
from dsr_dask._cli.spelling import bare
from dsr_dask._errors import warn
from dsr_dask._execution.cluster.settings import SCHEDULERS, ClusterPlan, plan_cluster
from dsr_dask._model import checks
from dsr_dask._model.grid import Grid
from dsr_dask._model.parameters import Model, OptimumModel, TradeOff, rows

SECTIONS = {
    "grid": KEYWORDS_OF["solve"],
    # Its keys are the user's own.
    "parameters": (),
    "precision": ("method", "n", "rtol", "max_steps", "seed"),
    "optimizer": ("method", "rtol", *rows(TradeOff), "cost_beta", "max_steps"),
    "store": ("path", "optimizer"),
    "cluster": (
        *("scheduler", "jobs", "cores", "memory", "walltime", "lifetime", "queue", "account"),
        *("interface", "job_name", "python", "log_directory", "local_directory", "dashboard_port"),
        *("shared_temp_directory", "config_name", "resource_spec", "disk", "death_timeout"),
        *("name", "silence_logs"),
        *("job_script_prologue", "job_extra_directives", "worker_extra_args"),
    ),
}
_KINDS = {name: keyword.kind for name, keyword in KEYWORDS.items()}
_KINDS |= dict.fromkeys(("jobs", "cores", "dashboard_port"), WHOLE)
_KINDS |= {"death_timeout": REAL, "scheduler": WORD}
_PATHS = {"network", "path", "optimizer", "log_directory", "shared_temp_directory"}
_LINES = {"job_script_prologue", "job_extra_directives", "worker_extra_args"}
Settings = dict[str, dict[str, Any]]


class StudyCall(NamedTuple):
    """One call of a public function that a study makes."""

    function: str
    keywords: dict[str, Any]
    # Both checked and complete, for a dry run.
    grid: Grid
    arguments: dict[str, Any]


class Study(NamedTuple):
    """A study's calls in order, and the keywords and plan of its cluster, if it has one."""

    calls: list[StudyCall]
    cluster: dict[str, Any]
    cluster_plan: ClusterPlan | None


def read_study(path: Path) -> Study:
    """Read a study and check all of it, before a job is submitted or a store is touched."""
    file = TomlFile(path)
    settings = _settings(file)

    @contextlib.contextmanager
    def located_in(*sections: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            key = re.split(r"[\s=]", str(error))[0]  # The checks start with the argument's name.
            usual = "grid" if "process" in settings["grid"] else sections[0]
            section = next((s for s in sections if key in settings.get(s, {})), usual)
            raise file.error_at(section, key, str(error)) from None

    grid, store, cluster = (settings.get(name, {}) for name in ("grid", "store", "cluster"))
    if "parameters" in settings:
        if "parameters" in grid:
            raise file.error_at("grid", "parameters", "parameters is also a section: give it once")
        grid["parameters"] = settings["parameters"]
    if missing := missing_from(grid, "optimize" if "optimizer" in settings else "solve"):
        raise file.error_at("", "grid", f"[grid] needs {', or else '.join(missing)}")
    if "p_r" in grid and "rate" in grid:
        raise file.error_at("grid", "rate", "give p_r or rate, not both")
    main_store = store.get("path", os.path.abspath(path.with_suffix(".zarr")))
    calls = []
    if not missing_from(grid, "solve"):
        with located_in("precision", "grid", "parameters"):
            calls.append(_grid_call(settings, main_store))
    if "optimizer" in settings:
        beside = f"{main_store.removesuffix('.zarr')}-optimum.zarr" if calls else main_store
        optimum_store = str(store.get("optimizer", beside))
        if calls and optimum_store == main_store:
            raise file.error_at("store", "optimizer", "the optimizer needs a store of its own")
        with located_in("optimizer", "grid", "precision", "parameters"):
            calls.append(_optimizer_call(settings, optimum_store))
    if cluster and "scheduler" not in cluster:
        raise file.error_at("", "cluster", f"[cluster] needs scheduler: {', '.join(SCHEDULERS)}")
    with located_in("cluster"):
        return Study(calls, cluster, _cluster_plan(cluster))


def _call(function: str, keywords: dict[str, Any], check: Callable[..., Checked]) -> StudyCall:
    """Check keywords as the public function would, with its defaults, without running it."""
    defaults = inspect.signature(getattr(dsr, function)).parameters
    given = {name: parameter.default for name, parameter in defaults.items()} | keywords
    _, *others = inspect.signature(check).parameters

    def in_its_place(**model: Any) -> Checked:
        return check(model, *(given[name] for name in others))

    in_its_place.__name__ = function  # Messages name it.
    checked = takes(OptimumModel if function == "optimize" else Model, any_process=True)
    model = {name: value for name, value in keywords.items() if name not in (*others, "store")}
    return StudyCall(function, keywords, *checked(in_its_place)(**model))


def _grid_call(settings: Settings, store: str) -> StudyCall:
    precision = dict(settings.get("precision", {}))
    keywords = settings["grid"] | {"store": store}
    method = checks.choice("method", precision.pop("method", "simulate"), ("simulate", "exact"))
    if method == "exact":
        return _call("solve", keywords, checked_solve)
    return _call("sweep", keywords | precision, checked_sweep)


def _optimizer_call(settings: Settings, store: str) -> StudyCall:
    grid = settings["grid"]
    keywords = {name: grid[name] for name in grid if name in KEYWORDS_OF["optimize"]}
    if "waiting_time" in grid:
        raise ValueError("waiting_time has nothing to tune: give rate or period, or no [optimizer]")
    if "period" in grid:
        keywords.setdefault("protocol", "sharp")
    keywords |= {"seed": settings.get("precision", {}).get("seed", 0), "store": store}
    return _call("optimize", keywords | settings["optimizer"], checked_optimize)


def _cluster_plan(cluster: dict[str, Any]) -> ClusterPlan | None:
    options = dict(cluster)
    scheduler = checks.choice("scheduler", options.pop("scheduler", "local"), SCHEDULERS)
    port = checks.whole("dashboard_port", options.pop("dashboard_port", 8787), 0, 65_535)
    jobs = options.pop("jobs", 1)
    return None if scheduler == "local" else plan_cluster(scheduler, jobs, port, options)


def _settings(file: TomlFile) -> Settings:
    settings: Settings = {}
    for section, entries in _by_known_name(file, "", file.content, tuple(SECTIONS)).items():
        if section == "store" and isinstance(entries, str):
            entries = {"path": entries}
        if not isinstance(entries, dict):
            raise file.error_at("", section, f"{section} must be a section, written [{section}]")
        read = _parameters if section == "parameters" else _section
        settings[section] = read(file, section, entries)
    return settings


@contextlib.contextmanager
def _at(file: TomlFile, section: str, key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise file.error_at(section, key, str(error)) from None


def _parameters(file: TomlFile, section: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Return the values of the user's parameters, whose names are taken as they are written."""
    found = {}
    for key, value in entries.items():
        with _at(file, section, key):
            check_commas(key, file.list_as_typed(section, key), REALS)
            found[key] = _of_kind(key, value, REALS, file.path.parent, ())
    return found


def _section(file: TomlFile, section: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Return a section's values under their proper keys, each read by its kind."""
    found, folder = _by_known_name(file, section, entries, SECTIONS[section]), file.path.parent
    at = partial(_at, file, section)
    if isinstance(found.get("parameters"), dict):  # As the table [grid.parameters], or inline.
        own = _parameters(file, f"{section}.parameters", found.pop("parameters"))
        return _section(file, section, found) | {"parameters": own}
    as_they_are = "file", "name", "switch"
    typed = [key for key in found if key in _KINDS and _KINDS[key].of not in as_they_are]
    for key in [key for key in found if key not in typed]:
        with at(key):
            found[key] = _setting(key, found[key], folder)
    # The network comes before the sites, which are read as its nodes.
    with at(next((key for key in ("network", "weight") if key in found), "directed")):
        nodes = values.network_in(found)
    for key in typed:
        with at(key):
            kind = kind_of(key, found) if key in KEYWORDS else _KINDS[key]
            check_commas(key, file.list_as_typed(section, key), kind)
            found[key] = _of_kind(key, found[key], kind, folder, nodes)
    return found


def _by_known_name(
    file: TomlFile, section: str, entries: dict[str, Any], known: tuple[str, ...]
) -> dict[str, Any]:
    spelling, found = {bare(name): name for name in known}, {}
    for key, value in entries.items():
        name = spelling.get(bare(key))
        if name is None:
            raise file.error_at(section, key, _unknown(section, key, spelling))
        if name in found:
            raise file.error_at(section, key, f"{name} is given twice, in different spellings")
        found[name] = value
    return found


def _unknown(section: str, key: str, spelling: dict[str, str]) -> str:
    for other, names in SECTIONS.items():
        if bare(key) in map(bare, names):
            return f"{key} belongs in the section [{other}]"
    (nearest,) = difflib.get_close_matches(bare(key), spelling, 1, cutoff=0)
    known = ", ".join(spelling.values())
    what = f"key {key!r} in [{section}]" if section else f"section {key!r}"
    return f"unknown {what}; did you mean {spelling[nearest]!r}? (known: {known})"


def _as_typed(item: Any) -> Any:
    if isinstance(item, datetime.time):  # To TOML, the range 10:50:10 is a time of day.
        return f"{item.hour}:{item.minute}:{item.second}"
    return item.text if isinstance(item, TypedFloat) else item


def _of_kind(key: str, value: Any, kind: ValueKind, folder: Path, nodes: values.Names) -> Any:
    """Read a value's text as on the command line. Other types are left to the later checks."""
    if isinstance(value, list) and not kind.many:
        raise TypeError(f"{key} must be one value, not a list")
    if kind.many and kind.of == "real" and re.fullmatch(r"\d+,\d+", str(value).strip()):
        raise ValueError(f"{key} is ambiguous: write a list as [{value}], or use a decimal point")
    items = value if isinstance(value, list) else [value]
    if kind.of in ("word", "function", "distribution", "parameters"):
        _require_text(key, value)
    if kind.may_be_node and nodes:
        items = [str(_as_typed(item)) for item in items]
    if kind.of == "parameters":
        return values.read(key, items, kind)[0]
    found = []
    for item in map(_as_typed, items):
        found += values.read(key, [item], kind, folder, nodes) if isinstance(item, str) else [item]
    return found if isinstance(value, list) else values.one_or_list(found)


def _require_text(key: str, value: Any) -> None:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item.strip() for item in items):
        raise TypeError(f"{key} must be text in quotes, not {value!r}")


def _setting(key: str, value: Any, folder: Path) -> Any:
    """Read a path, a switch, the name of a column, or an option of the cluster."""
    if key == "weight" and type(value) is int:
        return str(value)
    if key in ("directed", "silence_logs"):
        value = {"true": True, "false": False}.get(str(value).strip().lower(), value)
        if key == "directed" and not isinstance(value, bool):
            raise TypeError(f"directed must be true or false, not {value!r}")
        if isinstance(value, int):
            return value
    is_table_of_directives = key == "job_extra_directives" and isinstance(value, dict)
    if key in ("walltime", "lifetime") or is_table_of_directives:
        return value
    _require_text(key, value)
    if key in _LINES:
        return value if isinstance(value, list) else [value]
    if isinstance(value, list):
        raise TypeError(f"{key} must be one value, not a list")
    if key in _PATHS:
        if re.search(r"[\x00-\x1f]", value.strip()):
            raise ValueError(f"{key} has a control character in {value!r}: write / for a backslash")
        if key not in SECTIONS["cluster"] and re.search(r"(^|/)\s*\$\{?\w", value):
            warn(f"{key} {value!r} is taken as it stands: variables are not expanded")
        return os.path.abspath(folder / os.path.expanduser(value.strip()))
    return value.strip()
