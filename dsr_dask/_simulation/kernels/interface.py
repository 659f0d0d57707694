"""What the kernels ask of a space, which is a NamedTuple of numbers and arrays.

Compiled code calls the functions below, and gets those that the space's class has registered.
A site is one integer. Every space has the fields ``start``, ``home`` (the reset site) and ``p_r``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from dsr_dask._compile.jit import helper, inlined, inlined_options
from dsr_dask._simulation.renewal.excursion_block import Wave
from dsr_dask._simulation.rng.xoshiro import fill_words

_Index: Any = np.uint64
_Int: Any = np.int64


def aim(space: Any, p_r: float, x_T: int, scale: float) -> None:
    """Get ready for a batch of that cell. Only the open line serves more than one."""
    raise NotImplementedError


def fly(space: Any, wave: Wave, rng: np.ndarray, progress: np.ndarray) -> int:
    """Move the live excursions on or, if there are none, start ``progress[WAVE_SIZE]`` new ones.

    Sets ``progress[LIVE]``, adds the live ones' steps to ``progress[PENDING_STEPS]``, and returns
    the work done, in random words.
    """
    raise NotImplementedError


def draw_coins(space: Any, rng: np.ndarray, words: np.ndarray, count: int) -> None:
    """Fill ``words`` with the two that each `step` takes."""
    raise NotImplementedError


def step(space: Any, site: int, memory: int, coins: tuple[int, int]) -> tuple[int, int, int, int]:
    """The new site and memory (negative off the table); 1 if a reset is allowed; 1 if made."""
    raise NotImplementedError


def branches(space: Any, site: int) -> int:
    """How many jumps lead out of a site."""
    raise NotImplementedError


def branch(space: Any, site: int, memory: int, which: int) -> tuple[int, float, int, float]:
    """One of them: its site and chance, the new memory, and the chance that it allows a reset."""
    raise NotImplementedError


def ending_at(space: Any, site: int) -> int:
    """HIT or MISS if the search ends there, else ALIVE."""
    raise NotImplementedError


def key_at(space: Any, site: int) -> int:
    """The distance from the reset site, as `prices` takes it."""
    raise NotImplementedError


def provides(generic: Any, space_class: type) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        function = inlined(function)
        choose = overload(generic, jit_options=inlined_options())

        def chosen(space: Any, body: Any) -> Any:
            return body if space.instance_class is space_class else None

        # No annotations or stars: Numba wants the two signatures to match to the letter.
        if generic.__code__.co_argcount == 2:
            choose(lambda a, b: chosen(a, lambda a, b: function(a, b)))
        else:
            choose(lambda a, b, c, d: chosen(a, lambda a, b, c, d: function(a, b, c, d)))
        return function

    return register


@helper
def happens(word: int, chance: float) -> int:
    """1 with the given chance, from a sign bit: LLVM would turn a comparison into a branch."""
    return _Int(((word >> _Index(1)) - _Index(chance * 2.0**63)) >> _Index(63))


def already_aimed(space: Any, p_r: float, x_T: int, scale: float) -> None:
    pass


def plain_coins(space: Any, rng: np.ndarray, words: np.ndarray, count: int) -> None:
    fill_words(rng, words, count)
