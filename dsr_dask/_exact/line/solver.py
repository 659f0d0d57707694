"""The open line as a space: it picks the method that gives a walker's excursions."""

from collections.abc import Sequence

import numpy as np

from dsr_dask._exact.excursion_solver import ExcursionSolver
from dsr_dask._exact.excursions import Excursions, Request
from dsr_dask._exact.finiteness.on_line import can_be_reset, fate
from dsr_dask._exact.finiteness.partial_tables import refuse_if_never_reset
from dsr_dask._exact.line.level_recursion import climbed
from dsr_dask._exact.line.timers import timed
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
        cell, x_T = targets[0], np.array([target.x_T for target in targets])
        size = cell.rule.memories
        if not _uses_matrices(cell.rule):
            return len(x_T) * (0.01 + 1e-5 * size), len(x_T) * 1e-3
        sites = int(np.abs(x_T).max()) + cell.rule.edge
        sites += int(np.abs(x_T - cell.x_0).max()) if cell.starts_away else 0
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
        cell, x_T = targets[0], np.array([cell.x_T for cell in targets])
        if np.count_nonzero(wanted) == wanted.size:
            return _both_sides(cell, start[0], p_r, x_T, request)
        found = Excursions.zeros(wanted.shape, request)
        rows, columns = wanted.any(axis=1), wanted.any(axis=0)
        if rows.any():
            part = _both_sides(cell, start[0], p_r[rows], x_T[columns], request)
            found.put(rows if columns.all() else np.ix_(rows, columns), part)
        return found


def _uses_matrices(machine: LineTable) -> bool:
    cheap = machine.has_fixed_methods or machine.memories <= _SHORT_TIMER
    return machine.is_small and (cheap or not machine.timer)


def _both_sides(
    cell: LineWalker, start: int, p_r: np.ndarray, x_T: np.ndarray, request: Request
) -> Excursions:
    if min(x_T.tolist()) > start:
        return _one_side(Walk.facing(cell.rule, cell.p, 1), p_r, start, x_T, request)
    found = Excursions.zeros((len(p_r), len(x_T)), request)
    found.hit[:, x_T == start] = found.finite[:, x_T == start] = 1
    for side in (1, -1):
        if (ahead := side * x_T > side * start).any():
            walk, targets = Walk.facing(cell.rule, cell.p, side), side * x_T[ahead]
            found.put(np.s_[:, ahead], _one_side(walk, p_r, side * start, targets, request))
    return found


def _one_side(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    method = _within_table if _uses_matrices(walk.rule) else timed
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
        timer, far = walk.rule.timer, walk.rule.chances[0]
        found.finite[p_r == 1] |= (timer.chances == 1).any() if timer else (far == 1).all()
    return found


def _free(walk: Walk, distances: np.ndarray, request: Request) -> Excursions:
    """Without resets, the time's cumulants add up site by site."""
    found, drift = Excursions.zeros((1, len(distances)), request), walk.right - walk.left
    noise = 4 * walk.right * walk.left
    variance = noise * distances / np.float64(drift) ** 3
    third = variance * (2 + noise) / drift**2
    fourth = variance * (4 + 10 * noise + noise**2) / drift**4 + 3 * variance**2
    found.hit[...], found.elapsed[...] = 1, distances / drift
    jets = np.column_stack([variance / 2, third / 6, fourth / 24])
    found.about_elapsed[..., 2:] = jets[:, : request.time_order - 1]
    return found


def _within_table(
    walk: Walk, p_r: np.ndarray, start: int, targets: np.ndarray, request: Request
) -> Excursions:
    """A table with a gap is cut ever wider, until walkers all but never get to its end."""
    if not walk.rule.gap:
        return climbed(walk, p_r, start, targets, request)
    found, edge = Excursions.zeros((len(p_r), len(targets)), request), _FIRST_CUT
    # A sweep can do without the law's shape, but not without knowing that a cost is finite.
    is_optional = request.rough and not request.costs.may_diverge
    widest = min(walk.rule.edge, _ROUGH_CUT) if is_optional else walk.rule.edge
    open_cells = np.ones(found.hit.shape, bool)
    while open_cells.any():
        cut = walk.rule.cut(edge)
        wider = climbed(walk._replace(rule=cut), p_r, start, targets, request)
        found.put(open_cells, wider.part(open_cells))
        lacks_resets = (wider.dropped > request.tolerance * wider.reset[..., 0, 0]) & (start != 0)
        open_cells &= (wider.unsure | wider.unsettled.any((2, 3)) | lacks_resets) & (edge < widest)
        edge *= 4
    return found
