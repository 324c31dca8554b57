"""Reductions that remove rows and columns, and the one map from what is left back to the whole problem.

They keep the optimum, but not every point. Each new side or bound is exact or rounded outward, so no point is lost to
the rounding of decimals. A point that is mapped back is checked against the whole problem anyway. Levels are looked for
before any of this, so it cannot hide them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpccmat.lp.rounding import UNDERFLOW, doubts
from lpccmat.lp.tolerances import NOISE, ROW, ROW_CAP
from lpccmat.presolve.parts import restricted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, entry_rows, reduce_rows

PASSES = 8


class Step(NamedTuple):
    """A problem after one reduction. ``undo`` fills in a point's columns that were not ``kept``."""

    problem: Problem
    kept: Bools
    undo: Callable[[Floats], None]
    stay_fixed: bool = False


class Reduction:
    """``problem`` is what is left, and ``columns`` are the places of its columns in the whole.

    A ``heuristic`` reduction also moves fixed columns into equations and the offset, which rounds them.
    """

    def __init__(self, whole: Problem, *, passes: int | None = None, heuristic: bool = False) -> None:
        self.problem, self.columns, self._steps = whole, np.arange(whole.c.size), list[Step]()
        rules = (
            (lambda problem: _without_fixed(problem, heuristic)),
            _without_single_rows,
            _without_idle_rows,
            _without_needless_conflicts,
            _without_slacks,
            _without_twins,
        )
        for _ in range(PASSES if passes is None else passes):
            before = len(self._steps)
            for rule in rules:
                if (step := rule(self.problem)) is not None:
                    self.problem, self.columns = step.problem, self.columns[step.kept]
                    self._steps.append(step)
            if len(self._steps) == before:
                break

    def restored(self, x: Floats) -> Floats:
        """Return the point of the whole problem that a point of what is left stands for."""
        for step in reversed(self._steps):
            x, known = np.zeros(step.kept.size), x
            x[step.kept] = known
            step.undo(x)
        return x

    def may_move(self, direction: Floats) -> Bools:
        """Return the columns of the whole problem that may move along a direction of what is left."""
        moves: Bools = direction != 0
        for step in reversed(self._steps):
            moves, known = np.full(step.kept.size, not step.stay_fixed), moves
            moves[step.kept] = known
        return moves


def _step(problem: Problem, gone: Bools, undo: Callable[[Floats], None]) -> Step | None:
    if not gone.any() or gone.all():
        return None
    return Step(restricted(problem, np.arange(problem.A.shape[0]), np.flatnonzero(~gone)), ~gone, undo)


def _is_member(problem: Problem) -> Bools:
    return np.bincount(np.r_[problem.pairs.ravel(), problem.sets.members], minlength=problem.c.size) > 0


def _outward(
    lower: Floats, upper: Floats, least: Floats, most: Floats, size: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return ``lower + least`` and ``upper + most``, widened by their rounding and that of terms of this size."""
    margins = (
        np.where(
            (term != 0) | (size != 0),
            NOISE * np.nan_to_num(np.abs(side) + np.abs(term) + size, posinf=0) + UNDERFLOW,
            0,
        )
        for side, term in ((lower, least), (upper, most))
    )
    return lower + least - next(margins), upper + most + next(margins)


def _without_fixed(problem: Problem, heuristic: bool) -> Step | None:
    """Remove fixed columns, and those that the cost and every row push to one bound. A member goes only to zero."""
    A, n, cost, member = problem.A, problem.c.size, problem.sign * problem.c, _is_member(problem)
    has_lower, has_upper = (np.isfinite(side)[entry_rows(A)] for side in (problem.row_lower, problem.row_upper))
    held_up = np.bincount(A.indices, np.where(A.data > 0, has_lower, has_upper), n) > 0
    held_down = np.bincount(A.indices, np.where(A.data > 0, has_upper, has_lower), n) > 0
    falls = (problem.lower == problem.upper) | (~held_up & (cost >= 0) & np.isfinite(problem.lower))
    rises = ~held_down & (cost <= 0) & np.isfinite(problem.upper)
    values = np.where(falls, problem.lower, np.where(rises, problem.upper, 0.0))

    in_equation = np.bincount(A.indices, (problem.row_lower == problem.row_upper)[entry_rows(A)], n) > 0
    movable = ~member & ((values % 1 == 0) | ~problem.integer) & (heuristic | (~in_equation & (cost == 0)))
    gone = (falls | rises) & ((values == 0) | movable)
    gone[problem.sets.members] = False
    gone &= heuristic | ~_beside_integers(problem, gone)
    if (values := values * gone).any():
        shift, size = -(A @ values), (abs(A) @ np.abs(values)) * np.diff(A.indptr)
        exact = problem.row_lower + shift, problem.row_upper + shift
        lower, upper = exact if heuristic else _outward(problem.row_lower, problem.row_upper, shift, shift, size)
        problem = problem.unchecked(row_lower=lower, row_upper=upper, offset=problem.offset + problem.c @ values)
    step = _step(problem, gone, lambda x: np.copyto(x, values, where=gone))
    return None if step is None else step._replace(stay_fixed=True)


def _beside_integers(problem: Problem, gone: Bools) -> Bools:
    """Return the columns that must stay, since a row of decimals would be left with integers alone.

    Such a row has the tolerance of its least entry, which could let a point pass that the row as stated does not.
    """
    A, rows, count = problem.A, entry_rows(problem.A), problem.A.shape[0]
    if not problem.integer.any():
        return np.zeros_like(gone)
    others, whole = (
        np.bincount(rows, (kind & ~gone)[A.indices], count) for kind in (~problem.integer, problem.integer)
    )
    of_entries = doubts(A.data) + (gone * (doubts(problem.lower) + doubts(problem.upper)))[A.indices]
    decimals = np.bincount(rows, of_entries, count) + doubts(problem.row_lower) + doubts(problem.row_upper)
    stays: Bools = np.bincount(A.indices, ((others == 0) & (whole > 0) & (decimals > 0))[rows], gone.size) > 0
    return stays


def _term_ranges(A: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    ends = A.data * lower[A.indices], A.data * upper[A.indices]
    return np.minimum(*ends), np.maximum(*ends)


def _without_rows(problem: Problem, gone: Bools) -> Step | None:
    if not gone.any():
        return None
    columns = np.arange(problem.c.size)
    return Step(restricted(problem, np.flatnonzero(~gone), columns), columns >= 0, lambda _: None)


def _without_single_rows(problem: Problem) -> Step | None:
    """Turn each row of one entry into a bound, unless the bounds would then cross."""
    A, lower, upper = problem.A, problem.lower.copy(), problem.upper.copy()
    if not (rows := np.flatnonzero(np.diff(A.indptr) == 1)).size:
        return None
    columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    sides = np.array([problem.row_lower[rows], problem.row_upper[rows]])
    ends = np.sort(sides / entries, axis=0)
    exact = (np.abs(np.frexp(entries)[0]) == 0.5) & (np.abs(ends) > UNDERFLOW)
    exact |= np.where(entries > 0, sides, sides[::-1]) == 0
    # The side, the entry and the quotient were each rounded.
    low, high = np.where(exact, ends, ends + [[-1], [1]] * (NOISE * np.abs(np.nan_to_num(ends)) + UNDERFLOW))
    # The row would let an integer be as far off as any point.
    whole = problem.integer[columns]
    low = np.where(whole, np.minimum(low, np.ceil(low - np.minimum(ROW * np.abs(low), ROW_CAP))), low)
    high = np.where(whole, np.maximum(high, np.floor(high + np.minimum(ROW * np.abs(high), ROW_CAP))), high)
    np.maximum.at(lower, columns, low)
    np.minimum.at(upper, columns, high)
    if (lower > upper).any():
        return None
    return _without_rows(problem.unchecked(lower=lower, upper=upper), np.diff(A.indptr) == 1)


def idle_rows(problem: Problem) -> Bools:
    """Return which rows every point of the box satisfies."""
    A = problem.A
    least, most = (reduce_rows(np.add, ends, A.indptr, 0.0) for ends in _term_ranges(A, problem.lower, problem.upper))
    return (least >= problem.row_lower) & (most <= problem.row_upper)


def _without_idle_rows(problem: Problem) -> Step | None:
    return _without_rows(problem, idle_rows(problem))


def _without_needless_conflicts(problem: Problem) -> Step | None:
    """Drop the conflict between a row's excess and its shortfall, as an indicator has. Both can shrink until one is 0.

    That pays if one of them then has no conflict. A direction of unboundedness could not be mapped back, so the
    columns' bounds must rule that out.
    """
    A, n, cost, pairs = problem.A, problem.c.size, problem.sign * problem.c, problem.pairs
    is_slack = (np.bincount(A.indices, minlength=n) == 1) & (cost == 0) & (problem.lower == 0) & ~problem.integer
    gone = is_slack[pairs].all(axis=1) & (np.bincount(pairs.ravel(), minlength=n)[pairs] == 1).any(axis=1)
    if not gone.any() or np.isinf(np.where(cost > 0, problem.lower, problem.upper)[cost != 0]).any():
        return None
    row, entry = np.zeros(n, np.int64), np.zeros(n)
    row[A.indices], entry[A.indices] = entry_rows(A), A.data
    gone &= (row[pairs[:, 0]] == row[pairs[:, 1]]) & (np.sign(entry[pairs]).sum(axis=1) == 0)
    gone &= (np.bincount(pairs[gone].ravel(), minlength=n)[pairs] == 1).all(axis=1)
    both, sizes = pairs[gone], np.abs(entry[pairs[gone]])

    def undo(x: Floats) -> None:
        terms = x[both] * sizes
        x[both] = np.where(terms.all(axis=1)[:, None], (terms - terms.min(axis=1)[:, None]) / sizes, x[both])

    return Step(problem.unchecked(pairs=pairs[~gone]), np.ones(n, np.bool_), undo) if gone.any() else None


def _without_slacks(problem: Problem) -> Step | None:
    """Turn a continuous column with one entry, no cost and no conflict into room in its row."""
    A, gone = problem.A, np.zeros(problem.c.size, np.bool_)
    slack = (np.bincount(A.indices, minlength=gone.size) == 1) & (problem.c == 0) & ~problem.integer
    slack &= ~_is_member(problem) & (problem.lower < problem.upper)
    if not (entries := np.flatnonzero((slack & ~_beside_integers(problem, slack))[A.indices])).size:
        return None
    rows, first = np.unique(entry_rows(A)[entries], return_index=True)
    entries = entries[first]
    columns, sides = A.indices[entries], np.array([problem.row_lower[rows], problem.row_upper[rows]])
    least, most = (ends[entries] for ends in _term_ranges(A, problem.lower, problem.upper))
    lower, upper, own_rows = problem.row_lower.copy(), problem.row_upper.copy(), A[rows]
    (lower[rows], upper[rows]), gone[columns] = _outward(sides[0], sides[1], -most, -least), True

    def undo(x: Floats) -> None:
        allowed = np.sort((sides - own_rows @ x) / A.data[entries], axis=0)
        x[columns] = np.clip(np.clip(0.0, allowed[0], allowed[1]), problem.lower[columns], problem.upper[columns])

    return _step(problem.unchecked(row_lower=lower, row_upper=upper), gone, undo)


def _without_twins(problem: Problem) -> Step | None:
    """Merge two continuous columns that have no conflict, and the same entries and cost up to one sign."""
    first, second, sign = _twins(problem, np.flatnonzero(~problem.integer & ~_is_member(problem)))
    if not first.size:
        return None
    lower, upper, gone = problem.lower.copy(), problem.upper.copy(), np.isin(np.arange(problem.c.size), second)
    least, most = np.sort([sign * lower[second], sign * upper[second]], axis=0)
    lower[first], upper[first] = _outward(lower[first], upper[first], least, most)

    def undo(x: Floats) -> None:
        share = np.clip(np.clip(0.0, x[first] - problem.upper[first], x[first] - problem.lower[first]), least, most)
        x[first], x[second] = np.clip(x[first] - share, problem.lower[first], problem.upper[first]), sign * share

    return _step(problem.unchecked(lower=lower, upper=upper), gone, undo)


def _twins(problem: Problem, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """Return disjoint pairs of twins among these columns, and the sign of each pair."""
    marks = np.sin(1.0 + np.arange(problem.A.shape[0])) @ problem.A + problem.c
    columns = columns[marks[columns] != 0]
    columns = columns[np.argsort(np.abs(marks[columns]), kind="stable")]
    same = np.flatnonzero(np.diff(np.abs(marks[columns])) == 0)
    same = same[(same % 2 == 0) | ~(np.isin(same - 1, same) | np.isin(same + 1, same))]
    first, second = columns[same], columns[same + 1]
    sign = np.sign(marks[first]) * np.sign(marks[second])
    if not same.size:
        return first, second, sign
    equal = abs(problem.A[:, first] - problem.A[:, second] * sign).sum(axis=0) == 0
    equal &= problem.c[first] == sign * problem.c[second]
    return first[equal], second[equal], sign[equal]
