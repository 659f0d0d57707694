"""The solver for the infinite line, which picks the method that gives a walker's excursions."""

from collections.abc import Sequence

import numpy as np

from dsr_dask._exact.excursion_solver import ExcursionSolver
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.finiteness.on_line import can_be_reset, fate
from dsr_dask._exact.finiteness.partial_tables import refuse_if_never_reset
from dsr_dask._exact.line.level_recursion import by_level_recursion
from dsr_dask._exact.line.timers import by_sum_over_ages
from dsr_dask._model.processes.on_line import LineWalker, Walk
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.spaces.space import Site

# Up to here, matrices over a timer's ages are faster than sums over them.
_SHORT_TIMER = 32
_FIRST_CUT, _ROUGH_CUT = 64, 256


class LineSolver(ExcursionSolver[LineWalker]):
    """Solves the paper's walker, by matrices over the rule's states or by sums over a timer's."""

    fate = staticmethod(fate)
    refuse_if_undecided = staticmethod(refuse_if_never_reset)

    def unsolvable(self, process: LineWalker) -> str:
        """Say why the rule has too many states for the solver, if it has."""
        return str(process.rule.unsolvable)

    def may_be_reset(self, process: LineWalker) -> bool:
        """Say whether the first excursion can end in a reset."""
        course = process.course(process.x_0)
        return bool(process.p_r and course.distance and can_be_reset(course))

    def seconds(self, targets: Sequence[LineWalker]) -> tuple[float, float]:
        """Estimate the time for a block, and for each p_r in it."""
        walker, x_T = targets[0], np.array([target.x_T for target in targets])
        size = walker.rule.n_states
        if not _uses_matrices(walker.rule):
            return len(x_T) * (0.01 + 1e-5 * size), len(x_T) * 1e-3
        sites = int(np.abs(x_T).max()) + walker.rule.edge
        sites += int(np.abs(x_T - walker.x_0).max()) if walker.starts_away else 0
        return 3e-4, 2e-5 + 1e-7 * size**3 + sites * (1e-6 + 2e-9 * size**3) + 2e-6 * len(x_T)

    def excursions(
        self,
        targets: Sequence[LineWalker],
        start: Site,
        p_r: np.ndarray,
        request: Request,
        wanted: np.ndarray,
    ) -> Excursions:
        """Return the excursions from that site, at each p_r and for each target."""
        walker, x_T = targets[0], np.array([walker.x_T for walker in targets])
        if np.count_nonzero(wanted) == wanted.size:
            return _both_sides(walker, start[0], p_r, x_T, request)
        found = Excursions.zeros(wanted.shape, request)
        rows, columns = wanted.any(axis=1), wanted.any(axis=0)
        if rows.any():
            part = _both_sides(walker, start[0], p_r[rows], x_T[columns], request)
            found.put(rows if columns.all() else np.ix_(rows, columns), part)
        return found


def _uses_matrices(rule: LineTable) -> bool:
    """Say whether the level recursion solves this rule, rather than the sum over ages."""
    cheap = rule.has_fixed_methods or rule.n_states <= _SHORT_TIMER
    return rule.is_small and (cheap or not rule.timer)


def _both_sides(
    walker: LineWalker, start: int, p_r: np.ndarray, x_T: np.ndarray, request: Request
) -> Excursions:
    """Return the excursions for all targets. Those on the left are solved in mirror image."""
    if min(x_T.tolist()) > start:
        return _one_side(Walk.facing(walker.rule, walker.p, 1), p_r, start, x_T, request)
    found = Excursions.zeros((len(p_r), len(x_T)), request)
    found.hit[:, x_T == start] = found.finite[:, x_T == start] = 1
    for side in (1, -1):
        if (ahead := side * x_T > side * start).any():
            walk, targets = Walk.facing(walker.rule, walker.p, side), side * x_T[ahead]
            found.put(np.s_[:, ahead], _one_side(walk, p_r, side * start, targets, request))
    return found


def _one_side(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """Return the excursions for targets to the right of the start."""
    method = _within_table if _uses_matrices(walk.rule) else by_sum_over_ages
    if np.count_nonzero(p_r) == len(p_r):
        found = method(walk, p_r, start, targets, request)
    else:
        found, never = Excursions.zeros((len(p_r), len(targets)), request), p_r == 0
        found.put(never, _free(walk, targets - start, request))
        found.finite[never] = True
        if not never.all():
            found.put(~never, method(walk, p_r[~never], start, targets, request))
    # Where resets come from within a bounded distance.
    if walk.left == 0:
        found.finite[...] = True
    elif 1 in p_r.tolist():
        timer, far = walk.rule.timer, walk.rule.allowed[0]
        found.finite[p_r == 1] |= (timer.allowed == 1).any() if timer else (far == 1).all()
    return found


def _free(walk: Walk, distances: np.ndarray, request: Request) -> Excursions:
    """Return the excursions at p_r = 0, whose time is a sum of independent one-site passages.

    With the drift v and a jump's variance w = 4 p q, the cumulants per site are 1 / v, w / v^3, w
    (2 + w) / v^5 and w (4 + 10 w + w^2) / v^7.
    """
    found, drift = Excursions.zeros((1, len(distances)), request), walk.right - walk.left
    jump_variance = 4 * walk.right * walk.left
    variance = jump_variance * distances / np.float64(drift) ** 3
    third = variance * (2 + jump_variance) / drift**2
    fourth = variance * (4 + 10 * jump_variance + jump_variance**2) / drift**4 + 3 * variance**2
    found.hit[...], found.elapsed[...] = 1, distances / drift
    coefficients = np.column_stack([variance / 2, third / 6, fourth / 24])
    found.about_elapsed[..., 2:] = coefficients[:, : request.time_order - 1]
    return found


def _within_table(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """Run the level recursion on as much of the rule's table as matters.

    A table that does not cover every state is cut off ever farther out, until walkers all but never
    get to its end.
    """
    if not walk.rule.gap:
        return by_level_recursion(walk, p_r, start, targets, request)
    found, edge = Excursions.zeros((len(p_r), len(targets)), request), _FIRST_CUT
    # A sweep can do without the higher moments, but it must know that a cost is finite.
    is_optional = request.rough and not request.costs.may_diverge
    widest = min(walk.rule.edge, _ROUGH_CUT) if is_optional else walk.rule.edge
    open_cells = np.ones(found.hit.shape, bool)
    while open_cells.any():
        cut = walk.rule.cut(edge)
        wider = by_level_recursion(walk._replace(rule=cut), p_r, start, targets, request)
        found.put(open_cells, wider.part(open_cells))
        lacks_resets = (wider.dropped > request.tolerance * wider.reset[..., 0, 0]) & (start != 0)
        open_cells &= (wider.unsure | wider.unsettled.any((2, 3)) | lacks_resets) & (edge < widest)
        edge *= 4
    return found
