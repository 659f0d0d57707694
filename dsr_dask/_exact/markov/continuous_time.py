"""Follow one excursion through a chain on the continuous clock, with its time's moments.

After a jump that allows a reset with the probability c, the walker stays for an exponential time of
mean m = 1 - c, whose Taylor coefficients E[t^k] / k! are m^k. The wait for the first jump has mean
1. So has the stay where the search ends, which stands for it. For an excursion that is reset, the
caller has to add that wait.
"""

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._exact.markov.chain import CUT_OFF, GOES_ON, Chain
from dsr_dask._exact.markov.propagation import Propagation
from dsr_dask._exact.taylor import TINY
from dsr_dask._model.rules.line_table import Timer


def resets_from(chain: Chain, visits: np.ndarray, p_r: float) -> np.ndarray:
    """Return the Taylor coefficients [k, state] of the time of the resets that land in each state.

    ``visits`` has those of the jumps out of each state.
    """
    probs, stayed = p_r * chain.allowed, np.zeros(len(chain.ends))
    found = np.empty_like(visits)
    for k, series in enumerate(visits):
        stayed = stayed * (1 - probs) + series[chain.sources]
        found[k] = np.bincount(chain.ends, stayed * chain.probs * probs, chain.size)
    return found


@kernel
def _steps(
    edges: tuple, stops: np.ndarray, rates: np.ndarray, mass: np.ndarray, top: int, sums: tuple
) -> tuple[int, int]:
    """Take one jump for each of ``rates``, and return the new ``top`` and the work done.

    No state from ``top`` on has mass. ``sums`` gathers what has stopped and what was reset. Their
    last axis, like that of ``mass``, runs over the Taylor coefficients of the time.
    """
    starts, ends, probs, allowed, farthest = edges
    stopped, resets = sums
    orders, work = mass.shape[2], 0
    for t in range(rates.size):
        old, new = mass[t % 2], mass[1 - t % 2]
        for state in range(top):
            if old[state, 0] == 0:
                continue
            if stops[state] != GOES_ON:
                for k in range(orders):
                    stopped[stops[state], k] += old[state, k]
            elif old[state, 0] > TINY:
                for edge in range(starts[state], starts[state + 1]):
                    end, reset, term = np.uint64(ends[edge]), rates[t] * allowed[edge], 0.0
                    for k in range(orders):
                        term = term * (1 - reset) + old[state, k] * probs[edge]
                        new[end, k] += term * (1 - reset)
                        resets[end, k] += term * reset
                work += (starts[state + 1] - starts[state]) * orders
            for k in range(orders):
                old[state, k] = 0.0
        work, top = work + top + 8, max(top, farthest[top - 1] + 1)
    return top, work


class TimedPropagation(Propagation):
    """Follows an excursion jump by jump, carrying the Taylor coefficients of its time.

    ``stopped`` sums them by kind of stop, and ``resets`` by the state where the reset happens.
    """

    def __init__(
        self, chain: Chain, stops: np.ndarray, p_r: float, timer: Timer | None, orders: int
    ) -> None:
        super().__init__(chain, chain.start, stops, p_r, timer)
        self._series = np.zeros((2, chain.size, orders))
        self._series[0, chain.start, 0] = 1
        self.stopped, self.resets = np.zeros((CUT_OFF + 1, orders)), np.zeros((chain.size, orders))

    def go_on(self) -> None:
        """Take some more jumps."""
        chain, (times, rates) = self._chain, self._next_times(2**62)
        edges = chain.starts, chain.ends, chain.probs, chain.allowed, self._edges[-1]
        rates = rates if self._timer else rates + self._p_r
        sums = self.stopped, self.resets
        self._top, work = _steps(edges, self._stops, rates, self._series, self._top, sums)
        self.totals = np.r_[self.stopped[:, 0], self.resets[:, 0].sum()]
        self.time, self.work = self.time + len(times), self.work + work
        self.alive = float(self._series[0, : self._top, 0].sum())
