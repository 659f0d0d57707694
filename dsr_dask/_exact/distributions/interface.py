"""What a kind of space provides for the distributions, and the renewal equation that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dsr_dask._exact.taylor import TINY
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.spaces.space import Site
from dsr_dask._model.stopping_times import Phases

W = TypeVar("W", bound=Walker)


class Flow(NamedTuple):
    """The probabilities, at each time, that a search ends, is back from a reset, or is walking."""

    hit: np.ndarray
    # It has one more entry, the last, which holds all later times.
    back: np.ndarray
    walking: np.ndarray


@dataclass
class Distributions(ABC, Generic[W]):
    """The distributions of one walker. Those in time raise TooLarge if it gets too far to hold."""

    walker: W
    # Whether `stationary` ends at ``x_max``. Otherwise it lists every site that matters.
    needs_extent = False

    @abstractmethod
    def excursion(self, start: Site, times: int) -> Flow:
        """Follow one excursion for so many times, from a site that does not end the search."""

    @abstractmethod
    def edges_to_follow(self, t_max: int) -> float:
        """Estimate the edges of the Markov chain that `first_passage` would build."""

    @abstractmethod
    def has_stationary(self) -> bool:
        """Say whether the position has a stationary distribution, without a target."""

    @abstractmethod
    def stationary(self, x_max: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Return sites' coordinates, at least to ``x_max``, and their stationary probabilities.

        A site's probability is the mean time spent there in one excursion, over an excursion's
        mean length. The answer is None if they cannot be found, or are not unique.
        """

    def stationary_extent(self) -> int:
        """Return the ``x_max`` that `stationary` needs to list every site that matters."""
        return 0

    @abstractmethod
    def excursion_survival(self, budget: float) -> tuple[np.ndarray, float]:
        """Return P(length > a) of an excursion without a target, and the probability left out.

        The array runs over a = 0, 1, ... and ends with 0, unless ``budget`` updates were too few.
        """

    @abstractmethod
    def rule_width(self) -> int:
        """Return the number of sites over which the rule depends on the position."""

    def period(self) -> int:
        """Return the period of the walk without a target, or 1 if the rule alone does not tell."""
        return 1

    def mean_excursion(self) -> float:
        """Return an excursion's mean length without a target, or NaN if that is not at hand."""
        return np.nan

    def weighted_visits(self, weights: np.ndarray, floor: float, work: float) -> np.ndarray | None:
        """Sum an excursion's visits to each site with each row of ``weights[row, age]``.

        Probabilities below ``floor`` are dropped. The answer is None if ``work`` updates are too
        few, or the space has no such method.
        """
        return None

    def mixes_ages(self) -> bool:
        """Say whether walkers that were reset long ago are scattered among all the others."""
        return False

    def bias_at(self, n: int, t: int, budget: float) -> tuple[Phases, float]:
        """Return when to stop ``n`` walkers from ``t`` on, and their bias in standard errors.

        The bias is inf if it is not known, as where only resets make a walker forget its start.
        """
        return Phases(t, 1), np.inf

    def first_passage(self, t_max: int) -> tuple[np.ndarray, np.ndarray]:
        """Return P(T = t) and P(T > t) of the first-passage time T, for t from 0 to ``t_max``."""
        walker = self.walker
        source, pmf, left = at_time_zero(t_max + 2), np.zeros(t_max + 1), 0.0
        if walker.ends_on(walker.start):
            return source[:-1], pmf
        if walker.starts_away:
            opening = self.excursion(walker.start, t_max + 1)
            source, pmf, left = opening.back, opening.hit, opening.walking[-1]
        if walker.ends_on(walker.space.reset_site):
            hits, unfinished = source[:-1], source[-1]
        else:
            hits, unfinished = self.from_reset_site(source)
        return pmf + hits, _tail_sums(pmf + hits, left + unfinished)

    def from_reset_site(self, source: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the hits by time, and what is left at the end, of searches from the reset site.

        ``source`` says when they begin, in the form of `Flow.back`. With * for a convolution, the
        renewal equation is starts = source + back * starts, and the hits are hit * starts.
        """
        starts, times = source[:-1].copy(), len(source) - 1
        one, pmf = self.excursion(self.walker.space.reset_site, times), np.zeros(times)
        hit = np.trim_zeros(np.where(one.hit > TINY, one.hit, 0), "b")
        back = np.trim_zeros(np.where(one.back > TINY, one.back, 0)[:times], "b")
        for t in range(times):
            if (prob := starts[t]) > TINY:
                halt_if_asked()
                pmf[t : t + len(hit)] += prob * hit[: times - t]
                starts[t : t + len(back)] += prob * back[: times - t]
        lasting = _tail_sums(one.hit + one.back[:-1], one.walking[-1] + one.back[-1])
        return pmf, float((starts * lasting[::-1]).sum() + source[-1])


def at_time_zero(length: int) -> np.ndarray:
    """Return the distribution of a time that is surely 0."""
    return np.r_[1.0, np.zeros(length - 1)]


def _tail_sums(ending: np.ndarray, after_all: float) -> np.ndarray:
    """Sum the probability of ending after each time, so that a tiny one keeps its digits."""
    return np.r_[after_all, ending[:0:-1]].cumsum()[::-1]
