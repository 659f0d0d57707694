"""Call a user's rule, and refuse one whose answers cannot be a table."""

import gc
import itertools
import math
import numbers
import pickle
import random
from collections.abc import Callable, Hashable, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dsr_dask._model.rules.protocol import Protocol

# (memory, jump, x) -> (new memory, chance that a reset is allowed)
Question = tuple[Hashable, int, Any]
Answer = tuple[Hashable, float]

# A rule that overflows or runs out of a list this near the origin is broken, not merely finite.
_NEAR = 20
_OUT_OF_RANGE = ArithmeticError, LookupError, ValueError, AssertionError, RecursionError
_REPEATS, _WATCHED_CALLS, _MOST_IN_SIGHT = 4000, 300, 2000
_NOT_RANDOM = (
    "a rule must not be random. To allow a reset by chance, return the chance itself, as in "
    "`return memory, 0.9 if jump < 0 else 0.1`"
)
_UNSTEADY = (
    f"it gave two different answers; all that it remembers must be in its memory, and {_NOT_RANDOM}"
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
        too_far = isinstance(error, _OUT_OF_RANGE)
        if too_far and not isinstance(x := question[2], str) and np.abs(x).max() > _NEAR:
            raise TableEnds(f"it fails at x = {question[2]} ({cause})") from None
        raise _refusal(protocol, N_r, question, cause) from error
    if first != second:
        raise _refusal(protocol, N_r, question, _UNSTEADY)
    return first


def _names(code: CodeType) -> set[str]:
    nested = (_names(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    return set(code.co_names).union(*nested)


def _in_sight(rule: Callable[..., Any]) -> list[Any]:
    """What a rule can get at, nearest first: its variables, its helpers, and theirs in turn."""
    found: list[Any] = [random, np.random, rule]
    names: set[str] = set()
    seen: set[int] = set()
    for item in found:
        if isinstance(item, FunctionType):
            names |= (used := _names(item.__code__))
            held = [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)]
            held += map(item.__globals__.get, sorted(used))
        elif isinstance(item, ModuleType | type):
            held = [*map(vars(item).get, sorted(names))]
        else:
            held = gc.get_referents(item)[:_MOST_IN_SIGHT]
        new = {id(one): one for one in held if id(one) not in seen}
        seen |= new.keys()
        found += list(new.values())[: _MOST_IN_SIGHT - len(found)]
    return found


def _generator_states(rule: Callable[..., Any]) -> Callable[[], list[Any]]:
    """Reads the state of every random generator that the rule has in sight."""
    seen = _in_sight(rule)
    plain = [g for g in seen if g is random or type(g) is random.Random]
    legacy = [g for g in seen if g is np.random or type(g) is np.random.RandomState]
    modern = [g.bit_generator for g in seen if type(g) is np.random.Generator]
    return lambda: (
        [g.getstate() for g in plain]
        + [
            pickle.dumps(state)
            for state in (*(g.get_state(legacy=False) for g in legacy), *(g.state for g in modern))
        ]
    )


def refuse_if_random(
    protocol: Protocol, N_r: int, answered: Sequence[tuple[Question, Answer]]
) -> None:
    """Asks again, and most often where walkers get to first."""
    places = np.geomspace(1, len(answered) + 1, _REPEATS if answered else 0, endpoint=False)
    for place in places.astype(int).tolist():
        question, expected = answered[place - 1]
        if answer(protocol, N_r, question) != expected:
            raise _refusal(protocol, N_r, question, _UNSTEADY)
    _refuse_if_drawing(protocol, N_r, [question for question, _ in answered])


def _refuse_if_drawing(protocol: Protocol, N_r: int, questions: Sequence[Question]) -> None:
    """Draws too rare to show in the answers still move their generator."""
    states = _generator_states(protocol.rule)

    def moves(some: Sequence[Question]) -> bool:
        before = states()
        for question in some:
            answer(protocol, N_r, question)
        return states() != before

    groups = (questions[k : k + _WATCHED_CALLS] for k in range(0, len(questions), _WATCHED_CALLS))
    suspects = (question for group in groups if moves(group) for question in group)
    for question in itertools.islice(suspects, _WATCHED_CALLS):
        # Another thread's draws would not fall within each call, and a rule that seeds its own
        # generator, as for frozen disorder, leaves it in the same state each time.
        if all(moves([question]) for _ in range(5)):
            raise _refusal(protocol, N_r, question, f"it draws random numbers; {_NOT_RANDOM}")
