"""The stationary distribution on the infinite line, for a rule with few states.

The level recursion gives, for each site, matrices over the rule's states for the returns to it. The
mean visits in one excursion then follow site by site, outwards from the origin.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from dsr_dask._exact.excursions import Request
from dsr_dask._exact.line.level_recursion import Level, sites
from dsr_dask._exact.taylor import multiply, repeat
from dsr_dask._halt import halt_if_asked
from dsr_dask._limits import MAX_SITE
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import LineWalker, Walk
from dsr_dask._model.rules.line_table import OFF_TABLE

NEGLIGIBLE_MASS = 1e-15


class MatrixStationary:
    """The stationary distribution of a walker whose excursions have a finite mean length."""

    def __init__(self, walker: LineWalker) -> None:
        """Solve for the returns to the origin from both sides, and for the visits to it."""
        size = walker.rule.n_states
        self._rule, self._sides = walker.rule, []
        returns = np.zeros((1, 3, size, size + 1))
        with np.errstate(all="ignore"):
            # The right half-line is the left one of the mirror image.
            for side in (1, -1):
                walk = Walk.facing(walker.rule, walker.p, side)
                upward = sites(walk, walker.p_r, Request(Costs()))
                *inward, origin = itertools.islice(upward, walk.rule.edge + 2)
                returns += multiply(origin.left, inward[-1].passage)
                returns[..., size:] += origin.reset_left
                self._sides.append((origin.left[0, 0], inward[::-1]))
            loop, reset = returns[..., :size], returns[..., size:]
            self.mean_length = repeat(loop, reset, reset[:, 0, :, 0])[0, 1, 0, 0]
            self._at_origin = _visits(loop, reset[:, 0, :, 0])[0] / self.mean_length

    def extent(self) -> int:
        """Return the distance beyond which the mass is negligible, or MAX_SITE + 1."""
        return max(
            sum(1 for _ in itertools.takewhile(lambda s: s[1] > NEGLIGIBLE_MASS, self._outward(k)))
            for k in (0, 1)
        )

    def stays_on_table(self) -> bool:
        """Say whether the walker stays well within the tabulated part of its rule."""
        table = self._rule.table
        gaps = np.abs(np.flatnonzero((table == OFF_TABLE).all((1, 2))) - self._rule.edge)
        return 2 * self.extent() < gaps.min(initial=self._rule.edge)

    def probability(self, x_max: int) -> np.ndarray:
        """Return the probabilities of the sites from ``-x_max`` to ``x_max``."""
        left, right = ([at for at, _ in itertools.islice(self._outward(k), x_max)] for k in (0, 1))
        return np.array([*left[::-1], self._at_origin.sum(), *right])

    def _outward(self, side: int) -> Iterator[tuple[float, float]]:
        """Yield for each site, going out, its probability and that of it and all beyond it."""
        jump, outward = self._sides[side]
        entering = self._at_origin @ jump
        for distance in range(MAX_SITE + 1):
            if distance < len(outward):
                site: Level = outward[distance]
                visits, jump = _visits(site.loop, site.exits), site.left[0, 0]
                time_away = site.passage[0, 1].sum(-1)
            if distance % 1024 == 0:
                halt_if_asked()
            present = entering @ visits
            yield present.sum(), entering @ time_away
            entering = present @ jump


def _visits(loop: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """Return the mean visits to a site by state, (1 - loop)^-1."""
    return repeat(loop[:, :1], np.eye(loop.shape[-1])[None, None], exits)[0, 0]
