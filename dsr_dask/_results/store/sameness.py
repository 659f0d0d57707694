"""Tell whether two runs are of the same problem, so that one may continue or join the other."""

from collections.abc import Iterable, Iterator
from typing import Any

from dsr_dask._model.costs import ANY_UNITS, DATA_NAMES, REAL, SQUARED, WHOLE
from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.processes.real_space_grid import COMPILED
from dsr_dask._model.processes.rulebook import blind_places
from dsr_dask._model.processes.walker import NEAREST
from dsr_dask._results.dataset import as_given
from dsr_dask._results.ledger import Ledger

# Arguments that only say how far to go. Every other one defines the problem.
EFFORT = {"n", "rtol", "max_steps"}
_ABSENT = {"cost": PARAMETERS["cost"].default}
_COST_DATA = {name for names in DATA_NAMES for name in names}
_CHANGED = (
    "has changed, in its code or in a value or function that it uses, or Python's version has "
    "(restore it to continue)"
)
# One rule's tables as data, by the place at which each holds.
Tables = dict[str, Any]


def differences(stored: Ledger, asked: Ledger, ignore: frozenset[str] = frozenset()) -> list[str]:
    """List how two runs' problems differ, each as "<name> is <stored value>, not <asked value>".

    The users' rules are left to `rules_not_reproduced` and `rules_not_shared`.
    """
    both = stored, asked
    own, other = (f"{ledger.kind.engine!r} ({ledger.kind.function})" for ledger in both)
    if own != other:
        return [f"engine is {own}, not {other}"]
    own, other = (ledger.arguments.get("process", "walker") for ledger in both)
    if own != other:
        return [f"process is {own!r}, not {other!r}"]
    own, other = (ledger.arguments.get("resets", "p_r") for ledger in both)
    if own != other:
        return [f"resets are set by {own}, not by {other}"]
    names = sorted({*stored.arguments, *asked.arguments} - EFFORT - _COST_DATA - ignore)
    pairs = {k: [ledger.arguments.get(k, _ABSENT.get(k)) for ledger in both] for k in names}
    for name in stored.axes.rows:
        if name in asked.axes.rows and not _axes_can_join(stored, asked, name):
            axes = (as_given(ledger.axes[name]) for ledger in both)
            pairs[name] = [values[0] if len(values) == 1 else values for values in axes]
    found = [_difference(k, own, other) for k, (own, other) in pairs.items() if own != other]
    if not any(text.startswith(("cost is", "beta is")) for text in found):
        found += _other_cost(stored, asked)
    one_has_start = ("x_0" in stored.axes.values) != ("x_0" in asked.axes.values)
    if one_has_start and (followed := _what_x_0_follows(stored, asked)):
        found.append(f"x_0 must be given in both calls or in neither, since it follows {followed}")
    return found


def _difference(name: str, own: Any, other: Any) -> str:
    """Say how an argument differs. A user's function is recorded as "<name>, sha256 <digest>"."""
    own_name, other_name = (str(value).partition(", sha256 ")[0] for value in (own, other))
    if own_name == other_name and name in ("step", "start", "reset", "force"):
        return f"{name} {own_name!r} {_CHANGED}"
    return f"{name} is {own!r}, not {other!r}"


def _what_x_0_follows(stored: Ledger, asked: Ledger) -> str:
    """Name what sets an x_0 that is left out, unless that is one known value in all the cells."""
    if "process" not in stored.arguments:
        return "x_r" if len({*stored.axes["x_r"], *asked.axes["x_r"]}) > 1 else ""
    starts_at_origin = stored.arguments.get("start", "(0.0,)").startswith("(0.0,")
    return "" if starts_at_origin else "the process's start"


def _axes_can_join(stored: Ledger, asked: Ledger, name: str) -> bool:
    """Tell whether two runs' values of a parameter may lie along one axis.

    Two lists may. One value may grow into a list that has it, and one of a list may be asked for
    alone. A parameter that was left out may grow into any list.
    """
    if name not in stored.axes.values and name not in asked.axes.values:
        return True  # Where x_0 is left out, it follows x_r, which is compared itself.
    own, other = (set(ledger.axes[name].tolist()) for ledger in (stored, asked))
    single = [ledger.axes.is_single(name) for ledger in (stored, asked)]
    grows = not all(single) and (_is_left_out(stored, name) or _is_left_out(asked, name))
    return not any(single) or own <= other or other <= own or grows


def _is_left_out(ledger: Ledger, name: str) -> bool:
    axes, row = ledger.axes, ledger.axes.rows[name]
    optional = not row.is_always_shown
    at_default = name not in axes.values or axes[name].tolist() == [row.neutral]
    return optional and at_default and axes.is_single(name)


def _other_cost(stored: Ledger, asked: Ledger) -> list[str]:
    """Compare a user's cost on every kind of distance that both runs have."""
    name = asked.arguments.get("cost", "power")
    if _COST_DATA.isdisjoint({*stored.arguments, *asked.arguments}):
        return []
    for metric in sorted(_metrics(stored) & _metrics(asked)):
        own, other = (ledger.arguments.get(DATA_NAMES[metric][0]) for ledger in (stored, asked))
        # A merge of format 2 or 3 could drop one of these.
        if metric in (SQUARED, REAL) and not (own and other):
            return [f"cost {name!r} cannot be compared, since a store lacks a part of its table"]
        if own != other:
            return [f"cost {name!r} is a different function of that name"]
    return []


def _metrics(ledger: Ledger) -> set[int]:
    """Return the kinds of distance on which a run uses its cost."""
    if "process" in ledger.arguments:
        return {ANY_UNITS}
    metrics = {WHOLE}
    if (ledger.axes["jumps"] != NEAREST).any():
        metrics.add(REAL)
    if ledger.axes["d"].max() > 1:
        metrics.add(SQUARED)
    return metrics


def _namesakes(first: Ledger, second: Ledger) -> Iterator[tuple[str, Tables, Tables]]:
    """Yield each protocol that both runs name, with their tables. A built-in one has none."""
    if "protocol" not in first.axes.values:
        return
    for name in sorted({*first.axes["protocol"].tolist()} & {*second.axes["protocol"].tolist()}):
        yield name, first.rules.get(name, {}), second.rules.get(name, {})


def _different_rule(name: str, places: Iterable[str] = ()) -> str:
    place = min(places, key=lambda place: (int(place.split()[0]), place), default=None)
    where = f" (at N_r={place})" if place and place != COMPILED else ""
    return f"protocol {name!r} is a different rule of that name{where}"


def _unequal(own: Tables, other: Tables) -> set[str]:
    """Return the places at which both have a table, and the two differ."""
    # A table of format 1 may stop where "sha256" does. Its numbers came from that part alone.
    return {
        place
        for place in own.keys() & other.keys()
        for digest in {"sha256", "sha256_whole"} & own[place].keys() & other[place].keys()
        if own[place][digest] != other[place][digest]
    }


def rules_not_reproduced(stored: Ledger, asked: Ledger) -> Iterator[str]:
    """Name each rule of a call that does not give all the stored tables of that name.

    The call's rules must have been tabulated at the stored cells.
    """
    for name, own, other in _namesakes(stored, asked):
        places = _unequal(own, other) | (own.keys() - other.keys())
        if places or bool(own) != bool(other):
            yield _different_rule(name, places)


def rules_not_shared(first: Ledger, second: Ledger) -> Iterator[str]:
    """Name each rule that two stores cannot be shown to share.

    A cell that both hold must have one table. Where each store has tables that the other lacks,
    their probes must agree. Formats 1 to 3 have no probes, and need a table in common.
    """
    for name, own, other in _namesakes(first, second):
        places, probes = own.keys() | other.keys(), [k.probes.get(name) for k in (first, second)]
        clashes = _unequal(own, other) | (places & blind_places(places))
        if clashes or bool(own) != bool(other):
            yield _different_rule(name, clashes)
        elif own.keys() <= other.keys() or other.keys() <= own.keys():
            continue
        elif all(probes):
            if probes[0] != probes[1]:
                yield _different_rule(name)
        elif not own.keys() & other.keys():
            yield (
                f"protocol {name!r} cannot be shown to be the same rule, since the stores used it "
                "at different N_r or in different spaces. Extend one store by a cell of the other "
                "(a small n will do), and merge again"
            )


def cost_data(ledger: Ledger) -> dict[str, Any]:
    """Return the arguments that hold the tables of a user's cost."""
    return {name: value for name, value in ledger.arguments.items() if name in _COST_DATA}


def joined(stored: Ledger, asked: Ledger) -> Ledger:
    """Return the stored cells on axes that hold the asked ones too, with the call's arguments."""
    axes = stored.axes.union(asked.axes)
    same = axes.shape == stored.axes.shape and axes.scalar == stored.axes.scalar
    ledger = stored if same else stored.extended(axes)
    ledger.probes = stored.probes | asked.probes
    ledger.arguments = cost_data(stored) | asked.arguments
    for name, tables in asked.rules.items():
        ledger.rules[name] = ledger.rules.get(name, {}) | tables
    return ledger
