"""Whether two runs are of the same problem, so that one may continue or join the other."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from dsr_dask._model.costs import ANY_UNITS, DATA_NAMES, REAL, SQUARED, WHOLE
from dsr_dask._model.parameters import PARAMETERS, Shown
from dsr_dask._model.processes.rulebook import blind_places
from dsr_dask._model.processes.walker import NEAREST
from dsr_dask._results.ledger import Ledger

# Arguments that only say how far to go. Every other one defines the problem.
EFFORT = {"n", "rtol", "max_steps"}
_ABSENT = {"cost": PARAMETERS["cost"].default}
_COST_DATA = {name for names in DATA_NAMES for name in names}
# One rule's tables as data, by the place at which each holds.
Tables = dict[str, Any]


def differences(stored: Ledger, asked: Ledger, ignore: frozenset[str] = frozenset()) -> list[str]:
    """Each as "<name> is <stored value>, not <asked value>". Rules are compared apart."""

    def made_by(ledger: Ledger) -> str:
        return f"{ledger.kind.engine!r} ({ledger.kind.function})"

    if stored.kind is not asked.kind:
        return [f"engine is {made_by(stored)}, not {made_by(asked)}"]
    processes = [ledger.arguments.get("process", "walker") for ledger in (stored, asked)]
    if processes[0] != processes[1]:
        return [f"process is {processes[0]!r}, not {processes[1]!r}"]
    pairs: dict[str, tuple[Any, Any]] = {
        name: (
            stored.arguments.get(name, _ABSENT.get(name)),
            asked.arguments.get(name, _ABSENT.get(name)),
        )
        for name in sorted({*stored.arguments, *asked.arguments} - EFFORT - _COST_DATA - ignore)
    }
    for name in stored.axes.rows:
        if name not in stored.axes.values and name not in asked.axes.values:
            continue  # Where x_0 is left out, it follows x_r, which is compared itself.
        own, other = (ledger.axes[name].tolist() for ledger in (stored, asked))
        single = [ledger.axes.is_single(name) for ledger in (stored, asked)]
        # One value may grow into a list that has it, and one of a list may be asked for alone.
        # A parameter that was left out may grow into any list.
        grows = not all(single) and (_is_left_out(stored, name) or _is_left_out(asked, name))
        if any(single) and not (set(own) <= set(other) or set(other) <= set(own) or grows):
            pairs[name] = _as_given(own), _as_given(other)
    found = [
        f"{name} is {own!r}, not {other!r}" for name, (own, other) in pairs.items() if own != other
    ]
    if not any(text.startswith(("cost is", "beta is")) for text in found):
        found += _other_cost(stored, asked)
    if (
        "x_r" in stored.axes.rows
        and len({"x_0" in ledger.axes.values for ledger in (stored, asked)}) > 1
        and len({*stored.axes["x_r"].tolist(), *asked.axes["x_r"].tolist()}) > 1
    ):
        found.append("x_0 must be given in both calls or in neither, since it follows x_r")
    return found


def _is_left_out(ledger: Ledger, name: str) -> bool:
    optional = ledger.axes.rows[name].shown in (Shown.COORDINATE_IF_GIVEN, Shown.ATTRIBUTE)
    at_default = name not in ledger.axes.values or ledger.axes[name].tolist() == [
        ledger.axes.rows[name].neutral
    ]
    return optional and at_default and ledger.axes.is_single(name)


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
    if "process" in ledger.arguments:
        return {ANY_UNITS}
    used = {
        WHOLE: True,
        SQUARED: ledger.axes["d"][-1] > 1,
        REAL: (ledger.axes["jumps"] != NEAREST).any(),
    }
    return {metric for metric, is_used in used.items() if is_used}


def _as_given(values: list[Any]) -> Any:
    values = [None if value in (math.inf, -math.inf) else value for value in values]
    return values[0] if len(values) == 1 else values


def _namesakes(first: Ledger, second: Ledger) -> Iterator[tuple[str, Tables, Tables]]:
    """Yield each protocol that both runs name, with their tables. A built-in one has none."""
    if "protocol" not in first.axes.values:
        return
    for name in sorted({*first.axes["protocol"].tolist()} & {*second.axes["protocol"].tolist()}):
        yield name, first.rules.get(name, {}), second.rules.get(name, {})


def _different_rule(name: str, places: Iterable[str] = ()) -> str:
    place = min(places, key=lambda place: (int(place.split()[0]), place), default=None)
    where = f" (at N_r={place})" if place else ""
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
    """The stored cells, on axes that hold the asked ones too."""
    axes = stored.axes.union(asked.axes)
    same = axes.shape == stored.axes.shape and axes.scalar == stored.axes.scalar
    ledger = stored if same else stored.extended(axes)
    ledger.probes = stored.probes | asked.probes
    ledger.arguments = cost_data(stored) | asked.arguments
    for name, tables in asked.rules.items():
        ledger.rules[name] = ledger.rules.get(name, {}) | tables
    return ledger
