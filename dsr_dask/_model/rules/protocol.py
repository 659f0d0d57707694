"""Reset protocols: each is one small state machine, which both engines read."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

Rule = Callable[[Any, int, int, int], tuple[Any, bool | float]]


@dataclass(frozen=True)
class Protocol:
    """A reset rule of your own, with its starting memory and its name.

    After every jump, ``rule(memory, jump, x, N_r)`` returns the new memory and whether a
    reset is allowed now: True, False, or the probability that it is, from 0 to 1. ``jump`` is +1
    or -1 and ``x`` is the position after it. The memory is any hashable value; it begins as
    ``start`` and returns to ``start`` at every reset. The rule must not draw random numbers.
    A bare function works as ``protocol=`` too, with ``start=0`` and its own name.

    >>> def turned(last_jump, jump, x, N_r):
    ...     return jump, last_jump == -jump
    >>> Protocol(turned, start=None).name
    'turned'
    """

    rule: Rule
    start: Hashable = 0
    name: str = ""

    def __post_init__(self) -> None:
        """Check the three fields, and name the protocol after its rule if it has no name."""
        if not callable(self.rule):
            raise TypeError(
                f"protocol rule must be a function (memory, jump, x, N_r), not {self.rule!r}"
            )
        try:
            hash(self.start)
        except TypeError:
            raise TypeError(
                f"protocol start must be hashable (a tuple, not a list), not {self.start!r}"
            ) from None
        if not isinstance(self.name, str) or not self.name.isprintable():
            raise TypeError(f"protocol name must be one line of text, not {self.name!r}")
        if not self.name:
            name = getattr(self.rule, "__name__", "<lambda>").replace("<lambda>", "custom")
            object.__setattr__(self, "name", name)


def _extended(run: int, jump: int) -> int:
    return run + jump if run * jump > 0 else jump


def dynamic(run: int, jump: int, x: int, N_r: int) -> tuple[int, bool]:
    """Allow a reset after N_r or more jumps in one direction. ``run`` counts them, with a sign."""
    # Runs longer than N_r behave like N_r, which keeps the memory finite.
    run = max(-N_r, min(_extended(run, jump), N_r))
    return run, abs(run) == N_r


def window(memory: int, jump: int, x: int, N_r: int) -> tuple[int, bool]:
    """Allow a reset at a distance of N_r or more from the origin."""
    return memory, abs(x) >= N_r


def periodic(run: int, jump: int, x: int, N_r: int) -> tuple[int, bool]:
    """Allow a reset after N_r jumps in one direction, and then count afresh."""
    run = _extended(run, jump)
    return (0, True) if abs(run) == N_r else (run, False)


def sharp(age: int, jump: int, x: int, N_r: int) -> tuple[int, bool]:
    """Allow a reset after every N_r-th jump."""
    return (age + 1) % N_r, age + 1 == N_r


BUILT_IN = {rule.__name__: Protocol(rule) for rule in (dynamic, window, periodic, sharp)}
# Users' own rules may be called "sharp": programs and stores that do so must keep working.
RESERVED_NAMES = ("dynamic", "window", "periodic")


def is_built_in(protocol: Protocol) -> bool:
    """Say whether the protocol is one of the package's own, and not just named like one."""
    return BUILT_IN.get(protocol.name) == protocol


def as_protocol(value: Any) -> Protocol:
    """Return the protocol that a name, a function or a `Protocol` stands for, or refuse it."""
    allowed = f"protocol must be {', '.join(map(repr, BUILT_IN))} or a rule of your own"
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str):
        if value not in BUILT_IN:
            raise ValueError(f"{allowed}, not {str(value)!r}")
        return BUILT_IN[value]
    if not isinstance(value, Protocol) and not callable(value):
        raise TypeError(f"{allowed}, not {value!r}")
    protocol = value if isinstance(value, Protocol) else Protocol(value)
    if protocol.name in RESERVED_NAMES and not is_built_in(protocol):
        raise ValueError(f"protocol name {protocol.name!r} is built in: rename your rule")
    return protocol
