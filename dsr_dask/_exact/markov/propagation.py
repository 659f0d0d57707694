"""Follow one excursion's probability through a chain, by iterating the master equation.

Nothing is subtracted, so tiny probabilities keep their digits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._exact.markov.chain import FOUND, GOES_ON, MISSED, Chain, TooLarge, fewest_edges
from dsr_dask._exact.taylor import TINY
from dsr_dask._halt import halt_if_asked
from dsr_dask._model.rules.line_table import Timer

# Row of the history, after those for each kind of stop: the probability of a reset at the next
# jump.
RESET_NEXT = 4
_WORK_PER_CALL, _WORK_PER_STEP = 2**22, 10**4
# The mass that is left may last this many times as long as it has been followed.
_LONGEST_REST = 30
# A longer bound on the remaining time would rest on rounding errors.
_LONGEST_PROVABLE = 1e12
_NO_ROWS = np.empty((0, 0))


class _Edges(NamedTuple):
    """A chain in the form that compiled code reads."""

    starts: np.ndarray
    ends: np.ndarray
    # Each edge's probability without a reset.
    kept: np.ndarray
    # By state: its kind of stop, P(reset at the next jump), and the last state it or an earlier
    # one leads to.
    stops: np.ndarray
    exits: np.ndarray
    farthest: np.ndarray


@kernel
def _steps(
    edges: _Edges, rates: np.ndarray, weights: np.ndarray, mass: np.ndarray, top: int, sums: tuple
) -> tuple[int, int]:
    """Take one step for each of ``rates``, and return the new ``top`` and the work done.

    No state from ``top`` on has mass. ``rates`` has a timer's probability of a reset at each of an
    even number of steps; without a timer it is 0, and the edges' exits count. ``sums`` gathers the
    history and the weighted visits.
    """
    starts, ends, kept, stops, exits, farthest = edges
    (history, visits), work = sums, 0
    for t in range(rates.size):
        old, new, stay = mass[t % 2], mass[1 - t % 2], 1 - rates[t]
        walking = resetting = 0.0
        for state in range(top):
            prob = old[state]
            if prob == 0:
                continue
            old[state] = 0.0
            if stops[state] != GOES_ON:
                history[stops[state], t] += prob
            elif prob > TINY:
                walking += prob
                resetting += prob * exits[state]
                for k in range(len(visits)):
                    visits[k, state] += prob * weights[k, t]
                prob *= stay
                for edge in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                    new[np.uint64(ends[edge])] += prob * kept[edge]
                work += starts[state + 1] - starts[state]
        history[GOES_ON, t], history[RESET_NEXT, t] = walking, resetting + walking * rates[t]
        work, top = work + top + 8, max(top, farthest[top - 1] + 1)
    return top, work


def rates_by_age(timer: Timer, ages: np.ndarray) -> np.ndarray:
    """Return the probability that a timer allows a reset at each age; NaN past its table."""
    once = len(timer.allowed) - timer.cycle
    at = np.where(ages <= once, ages - 1, once + (ages - once - 1) % max(timer.cycle, 1))
    return np.r_[timer.allowed, np.nan][at]


def _cycle(timer: Timer) -> np.ndarray:
    return timer.allowed[len(timer.allowed) - timer.cycle :]


class Propagation:
    """Follows one excursion in time. With a ``timer``, the chain must always allow a reset.

    ``alive`` is the mass that is still walking, ``totals`` the sum of `history` over time, and
    ``work`` the number of edges followed so far.
    """

    def __init__(
        self, chain: Chain, start: int, stops: np.ndarray, p_r: float, timer: Timer | None
    ) -> None:
        self._chain, self._stops, self._p_r, self._timer = chain, stops, p_r, timer
        exits = chain.by_source(chain.probs * chain.allowed * (0 if timer else p_r))
        kept = chain.probs * (1 - chain.allowed * (0 if timer else p_r))
        farthest = np.r_[0, np.maximum.accumulate(chain.ends)][chain.starts[1:]]
        self._edges = _Edges(chain.starts, chain.ends, kept, stops, exits, farthest)
        self._mass, self._start, self._top = np.zeros((2, chain.size)), start, start + 1
        self._mass[0, start] = 1
        self._parts: list[np.ndarray] = []
        self.time, self.work, self.alive = 0, 0.0, 1.0
        self.totals = np.zeros(RESET_NEXT + 1)

    @property
    def history(self) -> np.ndarray:
        """The probabilities [kind, time] of each kind of stop, and then of RESET_NEXT."""
        return np.hstack(self._parts)

    def _next_times(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an even number of next times, and a timer's P(reset) at the jump after each."""
        halt_if_asked()
        count = max(min(_WORK_PER_CALL // len(self._chain.ends), self.time // 2 + 16, most), 4)
        times = np.arange(self.time, self.time + count + count % 2)
        rates = self._p_r * rates_by_age(self._timer, times + 1) if self._timer else 0.0 * times
        if np.isnan(rates).any():  # The timer's table ends.
            if not (count := int(np.isnan(rates).argmax()) // 2 * 2):
                raise TooLarge
            times, rates = times[:count], rates[:count]
        return times, rates

    def advance(
        self,
        visits: np.ndarray = _NO_ROWS,
        weigh: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda *_: _NO_ROWS,
        most: int = 2**62,
    ) -> None:
        """Take up to ``most`` steps, and add to each row of ``visits`` with its weights by time.

        ``weigh(times, rates)`` gives those weights. ``rates`` is the factor that turns an edge's
        probability of allowing a reset into that of a reset.
        """
        times, rates = self._next_times(most)
        weights = weigh(times, rates if self._timer else rates + self._p_r)
        part = np.zeros((RESET_NEXT + 1, len(times)))
        self._top, work = _steps(self._edges, rates, weights, self._mass, self._top, (part, visits))
        self._parts.append(part)
        self.totals += part.sum(1)
        self.time, self.work = self.time + len(times), self.work + work
        self.alive = float(self._mass[0, : self._top].sum())

    def _goal(self, depth: float) -> float:
        seen = self.totals[[FOUND, MISSED, RESET_NEXT]]
        return max(math.exp(-depth) * seen[seen > 0].min(initial=1), TINY)

    def is_over(self, depth: float, budget: float) -> bool:
        """Say whether what is left is exp(-depth) of the rarest ending. It may raise TooLarge."""
        goal = self._goal(depth)
        awaits_hit = self.totals[FOUND] == 0 and FOUND in self._stops
        if self.alive <= (1e10 * TINY if awaits_hit else goal):
            return True
        self.give_up_if_too_slow(goal, budget)
        return False

    def give_up_if_trapped(self, depth: float, budget: float) -> None:
        """Raise TooLarge unless the mass that is left is sure to end soon enough to be ignored.

        If a walker survives t steps with a probability of at most u from every state, its mean
        remaining time is at most t / (1 - u).
        """
        from scipy import sparse

        if self.alive == 0:
            return
        room = math.sqrt(max(self._goal(depth) / self.alive, 1))
        longest = min(_LONGEST_REST * self.time * room, _LONGEST_PROVABLE)
        if (timer := self._timer) and (
            not timer.cycle or len(timer.allowed) <= longest * self._p_r * _cycle(timer).max()
        ):
            return
        starts, ends, kept, *_ = self._edges
        goes_on = self._stops == GOES_ON
        kept = kept * goes_on[self._chain.sources]
        step = sparse.csr_array((kept, ends, starts), (self._chain.size,) * 2)
        reached = fewest_edges(self._chain.graph(kept > 0), np.arange(len(goes_on)) == self._start)
        survival = (goes_on & (reached < np.inf)).astype(float)
        for steps in range(1, int(min(longest, budget / (len(ends) + _WORK_PER_STEP)))):
            halt_if_asked()
            survival = step @ survival
            if steps <= longest * (1 - survival[reached < np.inf].max()):
                return
        raise TooLarge

    def give_up_if_too_slow(self, goal: float, budget: float) -> None:
        """Raise TooLarge, early, if at this rate the mass will not fall to ``goal`` in time."""
        if self.work < budget / 20 or self.alive <= goal:
            return
        rate = -math.log(min(self.alive, 1)) / self.time
        if timer := self._timer:
            cycle = self._p_r * _cycle(timer)
            rate = max(rate, -np.log1p(-cycle.clip(max=1 - 1e-15)).mean() if timer.cycle else 0)
        steps_left = math.log(self.alive / goal) / max(rate, TINY)
        if self.work > budget or self.work * (1 + steps_left / self.time) > 2 * budget:
            raise TooLarge
