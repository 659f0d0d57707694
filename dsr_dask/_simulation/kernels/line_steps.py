"""The step kernel of the infinite line, on which a site is its own coordinate."""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._simulation.casts import u64
from dsr_dask._simulation.kernels import interface
from dsr_dask._simulation.kernels.interface import StepOutcome, WordPair, provides
from dsr_dask._simulation.renewal.packing import ALIVE, HIT
from dsr_dask._simulation.rng.bernoulli import happens


class LineSteps(NamedTuple):
    """Holds a walker's rule and probabilities, mirrored so that the target is on the right."""

    table: np.ndarray
    # Empty unless the rule returns probabilities.
    grades: np.ndarray
    right: float
    left: float
    p_r: float
    start: int
    target: int
    reset_site: int = 0


def line_steps(walker: LineWalker, x: int = 0) -> LineSteps:
    """Return the kernel for excursions that start on the site ``x``."""
    (rule, right, left), start, target = walker.course(x)
    return LineSteps(
        rule.table, rule.grades, float(right), float(left), float(walker.p_r), start, target
    )


interface.uses_plain_words(LineSteps)


@provides(interface.step, LineSteps)
def _step(walk: LineSteps, x: int, memory: int, words: WordPair) -> StepOutcome:
    side, word = happens(words[0], walk.right), words[1]
    x += 2 * side - 1
    edge = walk.table.shape[0] // 2
    zone = (abs(x + edge) - abs(x - edge)) // 2 + edge if edge else 0  # x, clipped
    at = u64(zone), u64(memory), u64(side)
    entry = walk.table[at]
    if walk.grades.size:  # One word serves both events, since a reset implies that it is allowed.
        allowed = walk.grades[at]
        return x, entry >> 1, happens(word, allowed), happens(word, allowed * walk.p_r)
    return x, entry >> 1, entry & 1, entry & happens(word, walk.p_r)


@provides(interface.ending_at, LineSteps)
def _ending(walk: LineSteps, x: int) -> int:
    return HIT if x == walk.target else ALIVE


@provides(interface.key_at, LineSteps)
def _key(walk: LineSteps, x: int) -> int:
    return abs(x)
