"""Follow one excursion through a chain on the continuous clock, with its time's moments.

After a jump that allows a reset with the chance c, the walker stays for an exponential time of
mean m = 1 - c, whose jets are m^k. The wait for the first jump has mean 1. So has the stay where
the search ends, which stands for it; an excursion that is reset gets it added by `with_first_wait`.
"""

import numpy as np

from dsr_dask._compile.jit import kernel
from dsr_dask._exact.markov.chain import GOES_ON, LEFT, Chain
from dsr_dask._exact.markov.propagation import RESET_NEXT, Push
from dsr_dask._exact.taylor import TINY
from dsr_dask._model.rules.line_table import Timer


def with_first_wait(jets: np.ndarray) -> np.ndarray:
    return jets.cumsum(0)


def resets_from(chain: Chain, visits: np.ndarray, p_r: float) -> np.ndarray:
    """[k, state]: the jets of the resets that land there, from those of the jumps out of each."""
    chances, stayed = p_r * chain.allowed, np.zeros(len(chain.ends))
    found = np.empty_like(visits)
    for k, jets in enumerate(visits):
        stayed = stayed * (1 - chances) + jets[chain.sources]
        found[k] = np.bincount(chain.ends, stayed * chain.chances * chances, chain.size)
    return found


@kernel
def _steps(
    edges: tuple,
    stops: np.ndarray,
    rates: np.ndarray,
    mass: np.ndarray,
    top: int,
    stopped: np.ndarray,
    resets: np.ndarray,
) -> tuple[int, int]:
    """As in `push`. ``mass``, ``stopped`` and ``resets`` end in the order of the jets."""
    starts, ends, chances, allowed, farthest = edges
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
                    end, reset, jet = np.uint64(ends[edge]), rates[t] * allowed[edge], 0.0
                    for k in range(orders):
                        jet = jet * (1 - reset) + old[state, k] * chances[edge]
                        new[end, k] += jet * (1 - reset)
                        resets[end, k] += jet * reset
                work += (starts[state + 1] - starts[state]) * orders
            for k in range(orders):
                old[state, k] = 0.0
        work, top = work + top + 8, max(top, farthest[top - 1] + 1)
    return top, work


class StayingPush(Push):
    """``stopped`` has the time's jets by kind of stop, and ``resets`` by the state landed on."""

    def __init__(
        self, chain: Chain, stops: np.ndarray, p_r: float, timer: Timer | None, orders: int
    ) -> None:
        super().__init__(chain, chain.start, stops, p_r, timer)
        self._jets = np.zeros((2, chain.size, orders))
        self._jets[0, chain.start, 0] = 1
        self.stopped, self.resets = np.zeros((LEFT + 1, orders)), np.zeros((chain.size, orders))

    def go_on(self) -> None:
        chain, (times, rates) = self._chain, self._next_times(2**62)
        edges = chain.starts, chain.ends, chain.chances, chain.allowed, self._edges[-1]
        rates = rates if self._timer else rates + self._p_r
        self._top, work = _steps(
            edges, self._stops, rates, self._jets, self._top, self.stopped, self.resets
        )
        self.totals[:RESET_NEXT], self.totals[RESET_NEXT] = (
            self.stopped[:, 0],
            self.resets[:, 0].sum(),
        )
        self.time, self.work = self.time + len(times), self.work + work
        self.alive = float(self._jets[0, : self._top, 0].sum())
