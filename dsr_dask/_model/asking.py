"""Call a user's rule, and refuse one whose answers cannot be a table."""

import contextlib
import inspect
import itertools
import math
import numbers
import random
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from dsr_dask._model.protocol import Protocol

# (memory, jump, x) -> (new memory, chance that a reset is allowed)
Question = tuple[Hashable, int, Any]
Answer = tuple[Hashable, float]

# A rule that overflows or runs out of a list this near the origin is broken, not merely finite.
_NEAR = 20
_REPEATS, _WATCHED_CALLS = 4000, 300
_NOT_RANDOM = (
    "a rule must not be random. To allow a reset by chance, return the chance itself, as in "
    "`return memory, 0.9 if jump < 0 else 0.1`"
)


class TableEnds(Exception):
    """The rule has no answer at a far site, where no walker need ever go."""


def answer(protocol: Protocol, N_r: int, question: Question) -> Answer:
    given = protocol.rule(*question, N_r)
    allowed = given[1] if isinstance(given, tuple) and len(given) == 2 else None
    if type(allowed) is not bool:
        if isinstance(allowed, np.ndarray) and allowed.size == 1:
            allowed = allowed.item()
        is_number = isinstance(allowed, numbers.Real | np.bool_)
        if is_number and not math.isfinite(allowed):
            raise FloatingPointError(f"the chance of a reset is {allowed}")
        if not (is_number and 0 <= allowed <= 1):
            raise TypeError(
                f"it must return (new memory, True, False or a chance from 0 to 1), not {given!r}"
            )
    hash(given[0])
    return given[0], float(allowed)


def _refusal(protocol: Protocol, N_r: int, question: Question, cause: str) -> ValueError:
    memory, jump, x = question
    return ValueError(
        f"protocol {protocol.name!r} failed when called with (memory={memory!r}, jump={jump}, "
        f"x={x}, N_r={N_r}): {cause}"
    )


def ask(protocol: Protocol, N_r: int, question: Question) -> Answer:
    """At a real site, and twice."""
    try:
        first, second = answer(protocol, N_r, question), answer(protocol, N_r, question)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        too_far = isinstance(error, OverflowError | FloatingPointError | LookupError)
        if too_far and not isinstance(x := question[2], str) and np.abs(x).max() > _NEAR:
            raise TableEnds(f"it fails at x = {question[2]} ({cause})") from None
        raise _refusal(protocol, N_r, question, cause) from error
    if first != second:
        raise _refusal(protocol, N_r, question, f"it gave two different answers; {_NOT_RANDOM}")
    return first


def _generators(rule: Callable[..., Any]) -> Callable[[], list[Any]]:
    """Reads the state of every random generator that the rule has in sight."""
    seen: list[Any] = [*(getattr(rule, "__defaults__", None) or ())]
    seen += getattr(rule, "__dict__", {}).values()
    with contextlib.suppress(TypeError, ValueError):
        variables = inspect.getclosurevars(rule)
        seen += [*variables.nonlocals.values(), *variables.globals.values()]

    def states() -> list[Any]:
        legacy: list[Any] = [np.random, *(g for g in seen if isinstance(g, np.random.RandomState))]
        plain: list[Any] = [random, *(g for g in seen if type(g) is random.Random)]
        return [
            *(g.getstate() for g in plain),
            *((state[1].tobytes(), state[2]) for state in (g.get_state() for g in legacy)),
            *(repr(g.bit_generator.state) for g in seen if isinstance(g, np.random.Generator)),
        ]

    return states


def refuse_if_random(
    protocol: Protocol, N_r: int, answered: Sequence[tuple[Question, Answer]]
) -> None:
    """Asks again, many times. Draws too rare to show in that still move their generator."""
    states = _generators(protocol.rule)
    before = states()
    spread = answered[:: 1 + len(answered) // _REPEATS]
    for question, expected in itertools.islice(itertools.cycle(spread), _REPEATS):
        if answer(protocol, N_r, question) != expected:
            raise _refusal(protocol, N_r, question, f"it gave two different answers; {_NOT_RANDOM}")
    if states() == before:
        return
    for question, _ in spread[:: 1 + len(spread) // _WATCHED_CALLS]:
        # Another thread's draws would not fall within each call, and a rule that seeds its own
        # generator, as for frozen disorder, leaves it in the same state each time.
        after = (answer(protocol, N_r, question) and states() for _ in range(5))
        if all(a != b for a, b in itertools.pairwise(after)):
            raise _refusal(protocol, N_r, question, f"it draws random numbers; {_NOT_RANDOM}")
