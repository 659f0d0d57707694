"""What the exact engine tells the rest of the package about a kind of process.

`Solver` itself knows nothing, and serves every kind that `registry` does not list. A subclass
overrides what it can answer. Arrays run over (value of the tuned axis, target) first.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dsr_dask._model import quantities
from dsr_dask._model.costs import OWN, Costs
from dsr_dask._model.processes.process import Process
from dsr_dask._model.quantities import Moment

P = TypeVar("P", bound=Process)


class Fate(Enum):
    """Whether the mean number of steps is finite and, if not, why. The value is the mean cost."""

    FINITE = None
    NEVER_RESET = 0.0
    # The searcher is reset for ever without reaching the target.
    UNREACHABLE = math.inf
    # It can wander off to where it is never reset.
    LOST = math.nan


def cost_if_infinite(fate: Fate, costs: Costs) -> float:
    """Return the mean cost of an endless search. A user's cost may make endless resets free."""
    may_be_free = costs.form == OWN and not costs.table.all()
    return math.nan if fate is Fate.UNREACHABLE and may_be_free else fate.value


class Solution(NamedTuple):
    """The exact values of a block of cells."""

    # By quantity.
    mean: np.ndarray
    std: np.ndarray
    # The probability of ending on the target: 1 less the mean of `missed`, with all its digits.
    found: np.ndarray
    status: np.ndarray


class Outlook(NamedTuple):
    """What a simulation of a block of cells is to expect. No estimate is taken from it."""

    # The mean and standard deviation of a search's steps. Where the mean is inf, the mean cost.
    mean_steps: np.ndarray
    std_steps: np.ndarray
    infinite_cost: np.ndarray
    # Where a pilot run has to find those three instead.
    needs_pilot: np.ndarray
    # By quantity: the skewness, the excess kurtosis, and the skewness of the squared deviation.
    shape: np.ndarray
    # By quantity: a `Moment` for the mean, and one for the standard deviation.
    moments: np.ndarray


class Solver(Generic[P]):
    """The exact knowledge about one kind of process. It keeps no state."""

    def unsolvable(self, process: P, /) -> str:
        """Say why `solve` cannot treat the process at any value of its tuned axis; "" if it may."""
        return "there is no exact solver for it"

    def subject(self, process: P, /) -> str:
        """Name the part of the process that `unsolvable` speaks of."""
        return f"process {process.name!r}"

    def solve(
        self, targets: Sequence[P], tuned: np.ndarray, costs: Costs, rough: bool = False
    ) -> Solution:
        """Solve processes that differ in their target alone, at each value of the tuned axis.

        No cell's bits may depend on the others. A value that cannot be vouched for is NaN, with a
        status that says why. With ``rough``, a few digits are enough.
        """
        raise ValueError(self.unsolvable(targets[0]))

    def seconds(self, targets: Sequence[P]) -> tuple[float, float]:
        """Estimate the time that `solve` takes for a block, and for each tuned value in it."""
        return 0.0, 1e-3 * len(targets)

    def always_needs_pilot(self, process: P, /) -> bool:
        """Say whether `outlook` leaves the process to a pilot run, at every tuned value."""
        return True

    def outlook(self, targets: Sequence[P], tuned: np.ndarray, costs: Costs) -> Outlook:
        """Say what simulating the same block as in `solve` will meet. By default, only `tails`."""
        block = len(tuned), len(targets)
        shape = np.empty((*block, quantities.count(len(costs.betas)), 3))
        moments = np.empty((*shape.shape[:-1], 2), np.uint8)
        for row, column in np.ndindex(block):
            process = targets[column].tuned_to(tuned.item(row))
            shape[row, column], moments[row, column] = self.tails(process, costs)
        mean, std, cost = np.zeros((3, *block))
        return Outlook(mean, std, cost, np.ones(block, bool), shape, moments)

    def tails(self, process: P, costs: Costs, /) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``shape`` and ``moments`` of an `Outlook` that are known without solving."""
        count = quantities.count(len(costs.betas))
        return np.zeros((count, 3)), np.full((count, 2), Moment.UNKNOWN, np.uint8)

    def tail_exponent(self, process: P, /) -> float:
        """Return the order from which the moments of a single move's length are infinite."""
        return math.inf

    def fate(self, process: P, /) -> Fate:
        """Say whether the mean number of steps is finite. If unknown, a pilot run will show."""
        return Fate.FINITE

    def fewest_steps(self, process: P, /) -> float:
        """Return a lower bound on the mean number of steps, which can spare a pilot run."""
        return 0.0

    def may_be_reset(self, process: P, /) -> bool:
        """Say whether a search can have a reset at all, however improbable that is."""
        return True

    def refuse_if_undecided(self, process: P, /, with_target: bool = True) -> None:
        """Raise a ValueError if a sample would look finite although the mean may be infinite."""

    def knows_if_finite(self, process: P, costs: Costs, /) -> bool:
        """Say whether it can tell if a cost that outgrows every power has a finite mean."""
        return not self.unsolvable(process)
