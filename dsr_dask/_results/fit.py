"""Whether two runs are of the same problem, so that one may continue or join the other."""

from typing import Any

from dsr_dask._results.ledger import Ledger

# Arguments that only say how far to go. Every other one defines the problem.
_EFFORT = {"n", "rtol", "max_steps"}


def differences(stored: Ledger, asked: Ledger, ignore: frozenset[str] = frozenset()) -> list[str]:
    """Each as "<name> is <stored value>, not <asked value>"."""

    def made_by(ledger: Ledger) -> str:
        return f"{ledger.kind.engine!r} ({ledger.kind.function})"

    if stored.kind is not asked.kind:
        return [f"engine is {made_by(stored)}, not {made_by(asked)}"]
    pairs: dict[str, tuple[Any, Any]] = {
        name: (stored.arguments.get(name), asked.arguments.get(name))
        for name in sorted({*stored.arguments, *asked.arguments} - _EFFORT - ignore)
    }
    for name in sorted(stored.axes.scalar | asked.axes.scalar):
        own, other = (ledger.axes.values[name].tolist() for ledger in (stored, asked))
        # One value may grow into a list that has it, and one of a list may be asked for alone.
        if not (set(own) <= set(other) or set(other) <= set(own)):
            pairs[name] = tuple(
                values[0] if len(values) == 1 else values for values in (own, other)
            )
    found = [
        f"{name} is {own!r}, not {other!r}" for name, (own, other) in pairs.items() if own != other
    ]
    for name in sorted(stored.rules.keys() & asked.rules.keys()):
        own, other = stored.rules[name], asked.rules[name]
        for N_r in sorted(own.keys() & other.keys(), key=int):
            if own[N_r]["sha256"] != other[N_r]["sha256"]:
                found.append(f"protocol {name!r} is a different rule of that name (at N_r={N_r})")
                break
    return found


def joined(stored: Ledger, asked: Ledger) -> Ledger:
    """The stored cells, on axes that hold the asked ones too."""
    axes = stored.axes.union(asked.axes)
    same = axes.shape == stored.axes.shape and axes.scalar == stored.axes.scalar
    ledger = stored if same else stored.extended(axes)
    ledger.arguments = asked.arguments
    for name, tables in asked.rules.items():
        ledger.rules[name] = ledger.rules.get(name, {}) | tables
    return ledger
