"""Continuous jumps. There is no solver for them, but the rule and the jumps' tail still tell which
moments are infinite, and which error bars no sample can mend.
"""

import math

import numpy as np

from dsr_dask._exact.finiteness.on_line import possible_sides, safe_memories
from dsr_dask._exact.finiteness.partial_tables import gets_away, undecided
from dsr_dask._exact.finiteness.real_line_reachability import Reach, reach
from dsr_dask._exact.solver import Fate, Solver
from dsr_dask._model.costs import BINS_PER_OCTAVE, EXPONENTIAL, POWER, Costs
from dsr_dask._model.processes.on_line import Course, RealLineWalker, Walk
from dsr_dask._model.processes.walker import EXPONENTIAL_JUMPS, GAUSSIAN, STABLE, UNIFORM
from dsr_dask._model.quantities import COSTS, TIME, Moment

# A mean's error needs this moment of its quantity, and a spread's error twice as high a one.
_FOR_AN_ERROR = 3
# A user's cost whose power is so near a limit, but not at it, may lie on either side.
_UNSURE_POWER, _ROUNDING = 0.03, 1e-7
_MOST_MEMORIES = 1000


def tail_exponent(cell: RealLineWalker) -> float:
    """The order from which a jump's moments are infinite."""
    return cell.mu if cell.jumps == STABLE and cell.mu < 2 else math.inf


def _reach(cell: RealLineWalker, course: Course) -> Reach:
    longest = 1.0 if cell.jumps == UNIFORM else math.inf
    return reach(course, longest, cell.p_r == 1, cell.in_continuous_time)


def _without_drift(walk: Walk) -> Walk:
    return walk._replace(right=0.5, left=0.5) if walk.right and walk.left else walk


def _strays(cell: RealLineWalker, course: Course) -> bool:
    """Whether it can get to the far side of the start, and never be reset there."""
    if cell.p_r == 0 or course.walk.left == 0:
        return course.walk.left > 0
    safe = safe_memories(_without_drift(course.walk))
    return bool(safe.any() and (safe & _reach(cell, course).far).any())


def _drifts_back(cell: RealLineWalker, walk: Walk) -> bool:
    """In a finite mean time. Without a mean jump, the walker is too often thrown far away."""
    return walk.left == 0 or (walk.right > walk.left and tail_exponent(cell) > 1)


def _courses(cell: RealLineWalker) -> list[Course]:
    """Of the excursions that a search may have."""
    starts = [cell.x_0, 0] if cell.starts_away and may_be_reset(cell) else [cell.x_0]
    return [course for course in map(cell.course, starts) if course.distance]


def may_be_reset(cell: RealLineWalker) -> bool:
    first = cell.course(cell.x_0)
    return bool(cell.p_r and first.distance and _reach(cell, first).is_reset)


def fate(cell: RealLineWalker) -> Fate:
    courses = _courses(cell)
    if any(_strays(cell, course) and not _drifts_back(cell, course.walk) for course in courses):
        return Fate.LOST if cell.p_r else Fate.NEVER_RESET
    for course in courses:
        if course.start == 0 and not (
            _reach(cell, course).ends if cell.p_r == 1 else course.walk.right
        ):
            return Fate.UNREACHABLE
    return Fate.FINITE


def refuse_if_never_reset(cell: RealLineWalker, with_target: bool = True) -> None:
    """A small sample of a walk that escapes a partial table's resets would look finite."""
    for walk, *_ in _courses(cell) if cell.rule.gap and cell.p_r else ():
        if gets_away(
            _without_drift(walk) if tail_exponent(cell) < 2 else walk, 0, 1, cell.p_r == 1
        ):
            raise undecided(cell)


def _to_far_resets(cell: RealLineWalker, course: Course) -> np.ndarray:
    """The memories, far on the left, that a walker can have and that can lead to a reset there."""
    walk = course.walk
    if cell.rule.gap:  # The table ends, and the rule is taken to go on as it began.
        return np.full(walk.rule.memories, walk.left > 0)
    return _reach(cell, course).far & ~safe_memories(_without_drift(walk))


def _resets_far_away(cell: RealLineWalker) -> bool:
    """Whether a single long jump can set the distance of a reset."""
    return cell.p_r > 0 and any(
        _reach(cell, course).is_reset_afar
        or _to_far_resets(cell, course).any()
        or (bool(cell.rule.gap) and not cell.in_continuous_time)
        for course in _courses(cell)
    )


def _mean_exponential(cell: RealLineWalker, rate: float) -> float:
    """Of rate times the length of a jump."""
    if cell.jumps == UNIFORM:
        return math.expm1(min(rate, 700)) / rate
    if cell.jumps == EXPONENTIAL_JUMPS:
        return 1 / (1 - rate) if rate < 1 else math.inf
    scaled = min(rate * (1 if cell.jumps == GAUSSIAN else math.sqrt(2)), 30)
    return math.exp(max(scaled, -30) ** 2 / 2) * math.erfc(-max(scaled, -30) / math.sqrt(2))


def _growth(cell: RealLineWalker, course: Course, rate: float) -> float:
    """By what factor a jump multiplies E[exp(rate x distance); still to be reset], far left."""
    walk, kept = course.walk, np.flatnonzero(_to_far_resets(cell, course))
    machine = walk.rule
    factors = walk.left * _mean_exponential(cell, rate), walk.right * _mean_exponential(cell, -rate)
    if machine.gap or (len(kept) > _MOST_MEMORIES and not machine.timer):
        return math.nan
    if not len(kept):
        return 0.0
    if timer := machine.timer:
        cycle = 1 - cell.p_r * timer.chances[-timer.cycle :]
        lasts = (cell.p_r * timer.chances < 1).all()
        return sum(factors) * math.exp(np.log(cycle).mean()) if lasts else 0.0
    matrix = np.zeros((len(kept), len(kept)))
    for side in possible_sides(walk):
        after, chances = machine.table[0, kept, side] // 2, machine.chances[0, kept, side]
        matrix += (after[:, None] == kept) * (factors[side] * (1 - cell.p_r * chances))[:, None]
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _exponential_excess(cell: RealLineWalker, rate: float) -> float:
    """Negative if exp(rate x distance) has a finite mean, and NaN if that is not known."""
    if rate == 0 or not _resets_far_away(cell):
        return -1.0
    if tail_exponent(cell) < math.inf or _mean_exponential(cell, rate) == math.inf:
        return 1.0
    return float(np.max([_growth(cell, course, rate) for course in _courses(cell)])) - 1 + 1e-13


def _excess(cell: RealLineWalker, costs: Costs, order: float) -> np.ndarray:
    """For each beta: negative if the cost has a finite moment of that order; NaN if unknown."""
    betas = np.array(costs.betas)
    if costs.form == EXPONENTIAL:
        return np.array([_exponential_excess(cell, order * beta) for beta in betas])
    if tail_exponent(cell) == math.inf or not _resets_far_away(cell):
        return -np.ones(len(betas))
    if costs.form == POWER:
        return order * betas - cell.mu * (1 - 1e-14)
    with np.errstate(all="ignore"):
        earlier, last = np.maximum.accumulate(costs.table)[[-1 - 10 * BINS_PER_OCTAVE, -1]]
        powers = np.where(last == math.inf, math.inf, np.nan_to_num(np.log2(last / earlier) / 10))
    excess = order * powers - cell.mu
    return np.where(
        abs(excess) < _ROUNDING, 0, np.where(abs(excess) < _UNSURE_POWER, np.nan, excess)
    )


def _time_tail(cell: RealLineWalker) -> float:
    """The order from which the time's moments are infinite, for a finite number of jumps."""
    if tail_exponent(cell) == math.inf:
        return math.inf
    returns_from_afar = cell.return_time > 0 and _resets_far_away(cell)
    is_heavy = returns_from_afar or any(_strays(cell, course) for course in _courses(cell))
    return tail_exponent(cell) if is_heavy else math.inf


def has_wild_time(cell: RealLineWalker) -> bool:
    """Whether the spread of the time is infinite."""
    return _time_tail(cell) < 2


def tails(cell: RealLineWalker, costs: Costs) -> tuple[np.ndarray, np.ndarray]:
    """The shapes and moments of an `Outlook`. What is left UNKNOWN, the sample has to judge."""
    costs, quantities = costs.at(cell), 2 + len(costs.betas)
    shape, moments = np.zeros((quantities, 3)), np.full((quantities, 2), Moment.UNKNOWN, np.uint8)
    if fate(cell) is not Fate.FINITE:
        return shape, moments
    for k, order in enumerate((1, 2)):
        excess, for_error = np.full((2, quantities), -1.0)
        for into, power in ((excess, order), (for_error, order * _FOR_AN_ERROR * (1 - 1e-6))):
            into[TIME], into[COSTS] = power - _time_tail(cell), _excess(cell, costs, power)
        # A known moment with an endless skew is marked doubtful at any n.
        moments[for_error >= 0, k], shape[for_error >= 0, 2 * k] = Moment.FINITE, math.inf
        moments[np.isnan(excess), k], moments[excess >= 0, k] = Moment.UNSETTLED, Moment.INFINITE
    return shape, moments


class RealLineSolver(Solver[RealLineWalker]):
    """Solves nothing, but tells which moments are infinite under continuous jumps."""

    fate = staticmethod(fate)
    may_be_reset = staticmethod(may_be_reset)
    refuse_if_undecided = staticmethod(refuse_if_never_reset)
    tails = staticmethod(tails)
    tail_exponent = staticmethod(tail_exponent)

    def unsolvable(self, process: RealLineWalker) -> str:
        """Say that there is no solver."""
        return "there is no exact solver for continuous jumps"

    def subject(self, process: RealLineWalker) -> str:
        """Name the jumps."""
        return f"jumps={process.jumps!r}"

    def knows_if_finite(self, process: RealLineWalker, costs: Costs) -> bool:
        """Say whether the cost is exponential, whose mean follows from the jumps' tail."""
        return costs.form == EXPONENTIAL
