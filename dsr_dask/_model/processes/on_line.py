"""Walkers on an infinite line: on its sites, as in the paper, or anywhere on it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from dsr_dask._model.costs import REAL, WHOLE
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.line_table import LineTable


class Walk(NamedTuple):
    """A rule and the probabilities of the two jumps, mirrored so that a target is on the right."""

    rule: LineTable
    # Both are kept: 1 - (1 - p) would round a tiny p away.
    right: float
    left: float

    @classmethod
    def facing(cls, rule: LineTable, p: float, side: int) -> "Walk":
        """Return the walk as it is for a positive ``side``, and else its mirror image."""
        return cls(rule, p, 1 - p) if side >= 0 else cls(rule.mirrored, 1 - p, p)


class Course(NamedTuple):
    """A walk with the start and target of one excursion, mirrored so that ``start <= target``."""

    walk: Walk
    # Whole numbers, unless the jumps are continuous.
    start: Any
    target: Any

    @property
    def distance(self) -> Any:
        """The distance from the start to the target."""
        return self.target - self.start


@dataclass(frozen=True, kw_only=True)
class UnboundedWalker(Walker):
    """A walker in one dimension with independent jumps and no wall, which can be mirrored."""

    rule: LineTable

    def course(self, start: float) -> Course:
        """Return the course of an excursion from that position."""
        side = 1 if self.x_T >= start else -1
        return Course(Walk.facing(self.rule, self.p, side), side * start, side * self.x_T)


class LineWalker(UnboundedWalker):
    """The paper's walker, whose jumps are of one site and take one unit of time."""

    cost_metric = WHOLE


class RealLineWalker(UnboundedWalker):
    """A walker with jumps of any real length. It finds the target by reaching or passing it."""

    cost_metric = REAL
