"""The position's stationary law without a target: time at x in one excursion, over its length."""

import itertools
from collections.abc import Iterator

import numpy as np

from dsr_dask._exact.distributions import on_chains
from dsr_dask._exact.distributions.timer_stationary import TimerLaw
from dsr_dask._exact.excursions import Request
from dsr_dask._exact.finiteness.on_line import has_stationary_law
from dsr_dask._exact.line.level_recursion import Site, sites
from dsr_dask._exact.taylor import multiply, repeat
from dsr_dask._halt import halt_if_asked
from dsr_dask._limits import MAX_SITE
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.on_line import LineWalker, Walk
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.line_table import OFF_TABLE

NEGLIGIBLE_MASS = 1e-15


class _Law:
    """For a cell whose excursions have a finite mean length."""

    def __init__(self, cell: Walker) -> None:
        size = cell.rule.memories
        self._machine, self._sides = cell.rule, []
        returns = np.zeros((1, 3, size, size + 1))
        with np.errstate(all="ignore"):
            # The right half-line is the left one of the mirror image.
            for side in (1, -1):
                walk = Walk.facing(cell.rule, cell.p, side)
                upward = sites(walk, cell.p_r, Request(Costs()))
                *inward, origin = itertools.islice(upward, walk.rule.edge + 2)
                returns += multiply(origin.left, inward[-1].climb)
                returns[..., size:] += origin.reset_left
                self._sides.append((origin.left[0, 0], inward[::-1]))
            loop, reset = returns[..., :size], returns[..., size:]
            self.mean_length = repeat(loop, reset, reset[:, 0, :, 0])[0, 1, 0, 0]
            self._at_origin = _visits(loop, reset[:, 0, :, 0])[0] / self.mean_length

    def extent(self) -> int:
        """The distance beyond which the mass is negligible, or MAX_SITE + 1."""
        return max(
            sum(1 for _ in itertools.takewhile(lambda s: s[1] > NEGLIGIBLE_MASS, self._outward(k)))
            for k in (0, 1)
        )

    def stays_on_table(self) -> bool:
        table = self._machine.table
        gaps = np.abs(np.flatnonzero((table == OFF_TABLE).all((1, 2))) - self._machine.edge)
        return 2 * self.extent() < gaps.min(initial=self._machine.edge)

    def probability(self, x_max: int) -> np.ndarray:
        left, right = ([at for at, _ in itertools.islice(self._outward(k), x_max)] for k in (0, 1))
        return np.array([*left[::-1], self._at_origin.sum(), *right])

    def _outward(self, side: int) -> Iterator[tuple[float, float]]:
        """For each site going out: its probability, and that of it and all beyond it."""
        jump, outward = self._sides[side]
        entering = self._at_origin @ jump
        for distance in range(MAX_SITE + 1):
            if distance < len(outward):
                site: Site = outward[distance]
                visits, jump = _visits(site.loop, site.exits), site.left[0, 0]
                time_away = site.climb[0, 1].sum(-1)
            if distance % 1024 == 0:
                halt_if_asked()
            present = entering @ visits
            yield present.sum(), entering @ time_away
            entering = present @ jump


def _visits(loop: np.ndarray, exits: np.ndarray) -> np.ndarray:
    return repeat(loop[:, :1], np.eye(loop.shape[-1])[None, None], exits)[0, 0]


def _law(cell: Walker) -> _Law | TimerLaw:
    return _Law(cell) if cell.rule.is_small else TimerLaw(cell)


def mean_excursion(cell: Walker) -> float:
    return float(_law(cell).mean_length)


def exists(cell: Walker) -> bool:
    if isinstance(cell, LineWalker):
        return has_stationary_law(cell.rule, cell.p, cell.p_r)
    return on_chains.has_stationary_law(cell)


def stationary_extent(cell: Walker) -> int:
    """On the open line."""
    return _law(cell).extent()


def stationary_probability(cell: Walker, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The coordinates of sites, at least to ``x_max``, and their chances; None if unknown."""
    if isinstance(cell, LineWalker):
        law = _law(cell)
        if cell.rule.gap and not law.stays_on_table():
            return None
        return np.arange(-x_max, x_max + 1)[:, None], law.probability(x_max)
    return on_chains.stationary_law(cell)
