"""The contract of a walker's kernel.

A *kernel* is a NamedTuple of numbers and arrays that describes a walker in one kind of space.
Compiled code calls the functions below on it, and gets the versions that its class has registered
with `provides`. Each space has two kernels, which its `WalkerSimulator` builds.

An *excursion kernel*, such as `LineExcursions`, moves a block of excursions to their ends by any
exact method. It provides `select_cell` and `move_block`, and serves sweeps and samples.

A *step kernel*, such as `LineSteps`, makes one jump at a time. It provides `draw_step_words`,
`step`, `ending_at` and `key_at`, and has the fields ``start``, ``reset_site`` and ``p_r``. It
serves the optimizer and the stationary distribution. If it also provides `jump_count` and
`jump_outcome`, and has a ``clock``, then `leap_tables` can build leaps for it.

A site is one integer, whose meaning is up to the kernel. ``memory`` is the number of the rule's
state, which is 0 when an excursion starts. The order in which a kernel draws random words fixes
the results of a seed, so it must not change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from dsr_dask._compile.jit import inlined, inlined_options
from dsr_dask._simulation.renewal.excursion_block import ExcursionBlock, Progress
from dsr_dask._simulation.rng.xoshiro import fill_words

# The random words of one step. The first picks the jump, and the second decides on a reset.
WordPair = tuple[int, int]
# The site after the jump; the new state, which is negative off the rule's table; 1 if a reset is
# allowed, else 0; and 1 if it is made, else 0.
StepOutcome = tuple[int, int, int, int]
# The site after the jump, the jump's probability, the new state, and the probability that a reset
# is allowed.
JumpOutcome = tuple[int, float, int, float]


def select_cell(space: Any, p_r: float, x_T: int, scale: float) -> None:
    """Prepare for a batch of that cell. Only the infinite line's kernel serves several cells.

    ``scale`` is about the number of steps in this batch and those before it.
    """
    raise NotImplementedError


def move_block(space: Any, block: ExcursionBlock, rng: np.ndarray, progress: Progress) -> int:
    """Move the live excursions on or, if there are none, start ``progress.block_size`` new ones.

    It sets ``progress.live`` and adds the live ones' steps to ``progress.pending_steps``. Once none
    is live, ``block.lengths`` and ``block.places`` hold the results. It must return soon, with the
    work done, counted in random words.
    """
    raise NotImplementedError


def draw_step_words(space: Any, rng: np.ndarray, words: np.ndarray, count: int) -> None:
    """Fill the first ``count`` entries of ``words``, of which each `step` takes two."""
    raise NotImplementedError


def step(space: Any, site: int, memory: int, words: WordPair) -> StepOutcome:
    """Make one jump, and decide on a reset, which is left to the caller to carry out."""
    raise NotImplementedError


def jump_count(space: Any, site: int) -> int:
    """Return the number of jumps that lead out of a site."""
    raise NotImplementedError


def jump_outcome(space: Any, site: int, memory: int, which: int) -> JumpOutcome:
    """Describe the jump number ``which`` out of a site."""
    raise NotImplementedError


def ending_at(space: Any, site: int) -> int:
    """Return HIT or MISS if the search ends on that site, and else ALIVE."""
    raise NotImplementedError


def key_at(space: Any, site: int) -> int:
    """Return the site's distance from the reset site, as the whole-number key of `Costs`."""
    raise NotImplementedError


def provides(generic: Any, kernel_class: type) -> Callable[[Any], Any]:
    """Return a decorator that makes a function the version of ``generic`` for that class."""

    def register(function: Any) -> Any:
        function = inlined(function)
        choose = overload(generic, jit_options=inlined_options())

        def chosen(space: Any, body: Any) -> Any:
            return body if space.instance_class is kernel_class else None

        # No annotations or stars: Numba wants the two signatures to match to the letter.
        if generic.__code__.co_argcount == 2:
            choose(lambda a, b: chosen(a, lambda a, b: function(a, b)))
        else:
            choose(lambda a, b, c, d: chosen(a, lambda a, b, c, d: function(a, b, c, d)))
        return function

    return register


def serves_one_cell(kernel_class: type) -> None:
    """Give the class a `select_cell` that does nothing."""
    provides(select_cell, kernel_class)(lambda space, p_r, x_T, scale: None)


def uses_plain_words(kernel_class: type) -> None:
    """Give the class a `draw_step_words` that draws uniform random words."""
    provides(draw_step_words, kernel_class)(lambda space, rng, words, n: fill_words(rng, words, n))
