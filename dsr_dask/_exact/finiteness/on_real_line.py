"""Which moments are infinite under continuous jumps, for which there is no solver.

The rule and the tail of a jump's length still tell that, and which standard errors no sample can
make reliable. Every course is mirrored so that its target is on the right.
"""

import math

import numpy as np

from dsr_dask._exact.finiteness.on_line import never_reset_states, possible_sides
from dsr_dask._exact.finiteness.partial_tables import gets_away, undecided
from dsr_dask._exact.finiteness.real_line_reachability import Reach, reach
from dsr_dask._exact.solver import Fate, Solver
from dsr_dask._model import quantities
from dsr_dask._model.costs import BINS_PER_OCTAVE, EXPONENTIAL, POWER, Costs
from dsr_dask._model.processes.on_line import Course, RealLineWalker, Walk
from dsr_dask._model.processes.walker import EXPONENTIAL_JUMPS, GAUSSIAN, STABLE, UNIFORM
from dsr_dask._model.quantities import Moment

# A mean's standard error needs this moment, and a standard deviation's one twice as high.
_FOR_AN_ERROR = 3
# A user's cost whose power is so near a limit, but not at it, may lie on either side.
_UNSURE_POWER, _ROUNDING = 0.03, 1e-7
_MOST_STATES = 1000


def tail_exponent(walker: RealLineWalker) -> float:
    """Return the order from which a jump's moments are infinite."""
    return walker.mu if walker.jumps == STABLE and walker.mu < 2 else math.inf


def _reach(walker: RealLineWalker, course: Course) -> Reach:
    longest = 1.0 if walker.jumps == UNIFORM else math.inf
    return reach(course, longest, walker.p_r == 1, walker.in_continuous_time)


def _without_drift(walk: Walk) -> Walk:
    return walk._replace(right=0.5, left=0.5) if walk.right and walk.left else walk


def _strays(walker: RealLineWalker, course: Course) -> bool:
    """Say whether the walker can get far to the left, and never be reset there."""
    if walker.p_r == 0 or course.walk.left == 0:
        return course.walk.left > 0
    safe = never_reset_states(_without_drift(course.walk))
    return bool(safe.any() and (safe & _reach(walker, course).far).any())


def _drifts_back(walker: RealLineWalker, walk: Walk) -> bool:
    """Say whether it returns in a finite mean time, which takes a drift and a finite mean jump."""
    return walk.left == 0 or (walk.right > walk.left and tail_exponent(walker) > 1)


def _courses(walker: RealLineWalker) -> list[Course]:
    """List the courses of the excursions that a search may have."""
    starts = [walker.x_0, 0] if walker.starts_away and may_be_reset(walker) else [walker.x_0]
    return [course for course in map(walker.course, starts) if course.distance]


def may_be_reset(walker: RealLineWalker) -> bool:
    """Say whether a search can have a reset at all."""
    first = walker.course(walker.x_0)
    return bool(walker.p_r and first.distance and _reach(walker, first).is_reset)


def fate(walker: RealLineWalker) -> Fate:
    """Say whether the mean number of jumps is finite and, if not, why."""
    courses = _courses(walker)
    if any(_strays(walker, course) and not _drifts_back(walker, course.walk) for course in courses):
        return Fate.LOST if walker.p_r else Fate.NEVER_RESET
    for course in courses:
        if course.start != 0:
            continue
        if not (_reach(walker, course).ends if walker.p_r == 1 else course.walk.right):
            return Fate.UNREACHABLE
    return Fate.FINITE


def refuse_if_never_reset(walker: RealLineWalker, with_target: bool = True) -> None:
    """Refuse a walker that escapes its tabulated resets, since a sample would look finite."""
    if not (walker.rule.gap and walker.p_r):
        return
    for course in _courses(walker):
        walk = _without_drift(course.walk) if tail_exponent(walker) < 2 else course.walk
        if gets_away(walk, 0, 1, walker.p_r == 1):
            raise undecided(walker)


def _to_far_resets(walker: RealLineWalker, course: Course) -> np.ndarray:
    """Mark the states that a walker can have far left, and that can lead to a reset there."""
    walk = course.walk
    if walker.rule.gap:  # The table ends, and the rule is taken to go on as it began.
        return np.full(walk.rule.n_states, walk.left > 0)
    return _reach(walker, course).far & ~never_reset_states(_without_drift(walk))


def _resets_far_away(walker: RealLineWalker) -> bool:
    """Say whether a single long jump can set the distance of a reset."""
    return walker.p_r > 0 and any(
        _reach(walker, course).is_reset_afar
        or _to_far_resets(walker, course).any()
        or (bool(walker.rule.gap) and not walker.in_continuous_time)
        for course in _courses(walker)
    )


def _mean_exponential(walker: RealLineWalker, rate: float) -> float:
    """Return E[exp(rate x length)] for the length of one jump."""
    if walker.jumps == UNIFORM:
        return math.expm1(min(rate, 700)) / rate
    if walker.jumps == EXPONENTIAL_JUMPS:
        return 1 / (1 - rate) if rate < 1 else math.inf
    scaled = min(rate * (1 if walker.jumps == GAUSSIAN else math.sqrt(2)), 30)
    return math.exp(max(scaled, -30) ** 2 / 2) * math.erfc(-max(scaled, -30) / math.sqrt(2))


def _growth(walker: RealLineWalker, course: Course, rate: float) -> float:
    """Return the factor by which a jump multiplies E[exp(rate x distance); no reset yet], far left.

    It is the spectral radius of the tilted matrix over the rule's states, or NaN if that is
    unknown.
    """
    walk, kept = course.walk, np.flatnonzero(_to_far_resets(walker, course))
    rule = walk.rule
    to_left = walk.left * _mean_exponential(walker, rate)
    factors = to_left, walk.right * _mean_exponential(walker, -rate)
    if rule.gap or (len(kept) > _MOST_STATES and not rule.timer):
        return math.nan
    if not len(kept):
        return 0.0
    if timer := rule.timer:
        cycle = 1 - walker.p_r * timer.allowed[-timer.cycle :]
        lasts = (walker.p_r * timer.allowed < 1).all()
        return sum(factors) * math.exp(np.log(cycle).mean()) if lasts else 0.0
    matrix = np.zeros((len(kept), len(kept)))
    for side in possible_sides(walk):
        after, probs = rule.table[0, kept, side] // 2, rule.allowed[0, kept, side]
        matrix += (after[:, None] == kept) * (factors[side] * (1 - walker.p_r * probs))[:, None]
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _exponential_excess(walker: RealLineWalker, rate: float) -> float:
    """Return a negative number if E[exp(rate x distance)] is finite, and NaN if that is unknown."""
    if rate == 0 or not _resets_far_away(walker):
        return -1.0
    if tail_exponent(walker) < math.inf or _mean_exponential(walker, rate) == math.inf:
        return 1.0
    return float(np.max([_growth(walker, course, rate) for course in _courses(walker)])) - 1 + 1e-13


def _excess(walker: RealLineWalker, costs: Costs, order: float) -> np.ndarray:
    """Return for each beta a negative number if that moment of the cost is finite; NaN if unknown.

    Under heavy tails it is order x power - mu. A user's cost has the power of its last ten octaves.
    """
    betas = np.array(costs.betas)
    if costs.form == EXPONENTIAL:
        return np.array([_exponential_excess(walker, order * beta) for beta in betas])
    if tail_exponent(walker) == math.inf or not _resets_far_away(walker):
        return -np.ones(len(betas))
    if costs.form == POWER:
        return order * betas - walker.mu * (1 - 1e-14)
    with np.errstate(all="ignore"):
        earlier, last = np.maximum.accumulate(costs.table)[[-1 - 10 * BINS_PER_OCTAVE, -1]]
        powers = np.where(last == math.inf, math.inf, np.nan_to_num(np.log2(last / earlier) / 10))
    excess = order * powers - walker.mu
    return np.select([abs(excess) < _ROUNDING, abs(excess) < _UNSURE_POWER], [0, np.nan], excess)


def _time_tail(walker: RealLineWalker) -> float:
    """Return the order from which the time's moments are infinite, if its mean is finite."""
    if tail_exponent(walker) == math.inf:
        return math.inf
    returns_from_afar = walker.return_time > 0 and _resets_far_away(walker)
    is_heavy = returns_from_afar or any(_strays(walker, course) for course in _courses(walker))
    return tail_exponent(walker) if is_heavy else math.inf


def tails(walker: RealLineWalker, costs: Costs) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes and moments of an `Outlook`. A sample has to judge those left UNKNOWN."""
    costs, count = costs.at(walker), quantities.count(len(costs.betas))
    shape, moments = np.zeros((count, 3)), np.full((count, 2), Moment.UNKNOWN, np.uint8)
    if fate(walker) is not Fate.FINITE:
        return shape, moments

    def excess_at(order: float) -> np.ndarray:
        by_name = quantities.named(excess := np.full(count, -1.0))
        by_name.time[...] = order - _time_tail(walker)
        by_name.cost[...] = _excess(walker, costs, order)
        return excess

    for k, order in enumerate((1, 2)):
        excess, for_error = excess_at(order), excess_at(order * _FOR_AN_ERROR * (1 - 1e-6))
        # A known moment with an infinite skewness is marked doubtful at any n.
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
