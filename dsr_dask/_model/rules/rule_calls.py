"""Call a user's rule, and refuse one whose answers cannot be a table."""

import math
import numbers
import pickle
import random
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_RULE_STATES
from dsr_dask._model.rules.protocol import Protocol

# (memory, jump, x) -> (new memory, probability that a reset is allowed)
Question = tuple[Hashable, int, Any]
Answer = tuple[Hashable, float]

# A rule that overflows or runs out of a list this near the origin is broken, not merely finite.
_NEAR = 20
_OUT_OF_RANGE = ArithmeticError, LookupError, ValueError, AssertionError, RecursionError
_REPEATS, _WATCHED_CALLS = 4000, 16
TOO_MANY_STATES = (
    f"it has more than {MAX_RULE_STATES:,} memory states, the most that a table holds (to stay "
    "finite, a counter needs a cap below that, as in min(run, N_r))"
)
_NOT_RANDOM = (
    "a rule must not be random. To allow a reset at random, return the probability, as in "
    "`return memory, 0.9 if jump < 0 else 0.1`"
)
_UNSTEADY = (
    f"it gave two different answers; all that it remembers must be in its memory, and {_NOT_RANDOM}"
)


class TableEnds(Exception):
    """The rule has no answer at a far site, where no walker need ever go."""


def answer(protocol: Protocol, N_r: int, question: Question) -> Answer:
    """Call the rule once, and raise an error if it does not return a memory and a probability."""
    given = protocol.rule(*question, N_r)
    allowed = given[1] if isinstance(given, tuple) and len(given) == 2 else None
    if type(allowed) is not bool:
        if isinstance(allowed, np.ndarray) and allowed.size == 1:
            allowed = allowed.item()
        is_number = isinstance(allowed, numbers.Real | np.bool_)
        if is_number and not math.isfinite(allowed):
            raise FloatingPointError(f"the probability of a reset is {allowed}")
        if not (is_number and 0 <= allowed <= 1):
            raise TypeError(f"it must return (memory, True, False or a probability), not {given!r}")
    hash(given[0])
    return given[0], float(allowed)


def _refusal(protocol: Protocol, N_r: int, question: Question, cause: str) -> ValueError:
    memory, jump, x = question
    return ValueError(
        f"protocol {protocol.name!r} failed when called with (memory={memory!r}, jump={jump}, "
        f"x={x}, N_r={N_r}): {cause}"
    )


def ask(protocol: Protocol, N_r: int, question: Question) -> Answer:
    """Call the rule twice at a real site, and refuse it if it fails or the answers differ.

    Raises `TableEnds` instead if it only runs out of range far from the origin.
    """
    try:
        first, second = answer(protocol, N_r, question), answer(protocol, N_r, question)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        too_far = isinstance(error, _OUT_OF_RANGE)
        if too_far and not isinstance(x := question[2], str) and np.abs(x).max() > _NEAR:
            raise TableEnds(f"it fails at x = {question[2]} ({cause})") from None
        raise _refusal(protocol, N_r, question, cause) from error
    if first != second:
        raise _refusal(protocol, N_r, question, _UNSTEADY)
    return first


def refuse_if_random(
    protocol: Protocol, N_r: int, answered: Sequence[tuple[Question, Answer]]
) -> None:
    """Refuse a rule that changes its answers, or that draws from a global generator.

    The calls are repeated most often where walkers get to first.
    """
    places = np.geomspace(1, len(answered) + 1, _REPEATS if answered else 0, endpoint=False)
    for place in places.astype(int).tolist():
        question, expected = answered[place - 1]
        if answer(protocol, N_r, question) != expected:
            raise _refusal(protocol, N_r, question, _UNSTEADY)
    # Another thread's draws would not fall within every call, and a rule that seeds the generator,
    # as for quenched disorder, leaves it in the same state each time.
    for question, _ in answered[:_WATCHED_CALLS]:
        if all(_draws(protocol, N_r, question) for _ in range(5)):
            raise _refusal(protocol, N_r, question, f"it draws random numbers; {_NOT_RANDOM}")


def _draws(protocol: Protocol, N_r: int, question: Question) -> bool:
    """Say whether a call changes the global generator of `random` or of NumPy."""
    before = random.getstate(), pickle.dumps(np.random.get_state(legacy=False))
    answer(protocol, N_r, question)
    return before != (random.getstate(), pickle.dumps(np.random.get_state(legacy=False)))
