"""`Problem.replace` on a model with levels.

The followers' conditions hold copies of their rows and bounds, and the strong-duality row rests on the leader's too. So
a change to those is made to the model as it was stated, and the conditions are derived again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lpccmat.errors import LpccError
from lpccmat.models.levels import with_conditions
from lpccmat.models.levels.statement import over_rows_of, with_continuous_followers
from lpccmat.problem import LowerLevel, Problem, Statement
from lpccmat.support.arrays import Floats, Ints, Matrix, entry_rows
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.linear import Box, Rows

REMEDY = "Make the change in the model that went into from_bilevel or from_levels, and call that again."


def replaced(problem: Problem, lower: LowerLevel, changes: dict[str, Any]) -> Problem:
    """Return the changed problem, with the followers' conditions as they are if they still hold, or else new."""
    bare = problem.unchecked(follower=None)
    if problem.stated is not None:  # bounds and cuts were derived from the conditions, and would outlive them
        lower = replace(lower, statement=None)
    if changes.keys() <= {"c", "offset", "sense", "column_names", "row_names"}:
        return bare.replace(**changes).unchecked(follower=lower)
    # A follower's inequality is stored as an equation, so a change of its side alone may cross the other.
    row_upper = bare.replace(**changes | {"row_lower": -np.inf}).row_upper
    wanted = bare.replace(**changes | {"row_upper": np.inf}).unchecked(row_upper=row_upper)
    if _conditions_hold(problem, lower, wanted):
        lost = distinct_pairs(_added_pairs(problem, lower), wanted.c.size, but=wanted.pairs)
        return bare.replace(**changes).unchecked(follower=None if lost.size else lower)
    if lower.statement is None:
        raise LpccError(
            "replace cannot derive the followers' conditions again for this change, since the problem comes from "
            f"tighten, strengthen, reformulate or to_mip, or from an .npz file before version 6. {REMEDY}"
        )
    return _derived_again(lower, lower.statement, wanted)


def _conditions_hold(problem: Problem, lower: LowerLevel, wanted: Problem) -> bool:
    """Say whether the change only restricts the leader: by narrower bounds and sides, or by more rows and columns."""
    (m, n), own = problem.A.shape, lower.columns
    if wanted.A.shape[0] < m or wanted.c.size < n or _differing_rows(wanted.A[:m], problem.A).size:
        return False
    held = np.r_[lower.rows, lower.stated_rows : m].astype(np.int64)
    ends = np.r_[wanted.pairs[wanted.pairs[:, 1] < lower.lp.c.size].ravel(), wanted.sets.members]
    return bool(
        _narrows((wanted.row_lower[:m], wanted.row_upper[:m]), (problem.row_lower, problem.row_upper), held)
        and _narrows((wanted.lower[:n], wanted.upper[:n]), (problem.lower, problem.upper), own)
        and not (wanted.integer[own].any() or np.isin(ends, own).any())
    )


def _narrows(new: Box, old: Box, held: Ints) -> bool:
    """Say whether the new ranges lie within the old ones, and the ``held`` ones are the same."""
    is_same = (new[0] == old[0]) & (new[1] == old[1])
    return bool((old[0] <= new[0]).all() and (new[1] <= old[1]).all() and is_same[held].all())


def _derived_again(lower: LowerLevel, statement: Statement, wanted: Problem) -> Problem:
    """Carry over to the statement all in which the wanted problem differs from the one that was derived from it."""
    stated = statement.problem
    old, (m, n) = with_conditions(lower, statement), stated.A.shape
    _refuse_changed_conditions(old, lower, wanted)

    def carried(name: str, count: int) -> Floats:
        new = getattr(wanted, name)[:count]
        values: Floats = np.where(new == getattr(old, name)[:count], getattr(stated, name), new)
        return values

    # The objective may hold the linear form of the leader's products, which is derived again too.
    c = np.where(old.c[:n] == stated.c, wanted.c[:n], stated.c + (wanted.c - old.c)[:n])
    offset = wanted.offset if old.offset == stated.offset else stated.offset + (wanted.offset - old.offset)
    row_lower, row_upper = _stated_sides(stated, old, wanted, (carried("row_lower", m), carried("row_upper", m)))
    changed = stated.unchecked(follower=None).replace(
        c=c,
        offset=offset,
        sense=wanted.sense,
        A=wanted.A[:m, :n],
        row_lower=row_lower,
        row_upper=row_upper,
        lower=carried("lower", n),
        upper=carried("upper", n),
        integer=wanted.integer[:n],
        conflicts=wanted.pairs[wanted.pairs[:, 1] < n],
        sos1=wanted.sos1,
        sos2=wanted.sos2,
        column_names=wanted.column_names[:n],
        row_names=wanted.row_names[:m],
    )
    changed = with_continuous_followers(changed, lower.columns, None)
    new = with_conditions(over_rows_of(changed, lower), replace(statement, problem=changed))
    if (count := old.A.shape[0]) == wanted.A.shape[0]:
        return new
    added = Rows(_widened(wanted.A[count:, :n], new.c.size), wanted.row_lower[count:], wanted.row_upper[count:])
    return new.replace(**new.rows_with(added), row_names=new.row_names + wanted.row_names[count:])


def _stated_sides(stated: Problem, old: Problem, wanted: Problem, sides: Box) -> Box:
    """An inequality that became an equation with a slack has only one side to move, if both are moved together."""
    m = stated.A.shape[0]
    moved = (wanted.row_lower[:m] == wanted.row_upper[:m]) & (wanted.row_lower[:m] != old.row_lower[:m])
    moved &= (old.row_lower[:m] == old.row_upper[:m]) & (stated.row_lower < stated.row_upper)
    if (ranges := np.flatnonzero(moved & np.isfinite(stated.row_upper - stated.row_lower))).size:
        raise LpccError(
            f"the follower's row {stated.row_names[ranges[0]]!r} was stated as a range, and it is unclear which of its "
            "sides is to move. Change only row_lower or row_upper there, or give two different sides."
        )
    return (
        np.where(moved & np.isinf(stated.row_lower), -np.inf, sides[0]),
        np.where(moved & np.isinf(stated.row_upper), np.inf, sides[1]),
    )


def _refuse_changed_conditions(old: Problem, lower: LowerLevel, wanted: Problem) -> None:
    """Refuse a change to the rows and columns that were derived, which no statement expresses."""
    (count, width), m, n = old.A.shape, lower.stated_rows, lower.lp.c.size
    if wanted.A.shape[0] < count or wanted.c.size != width:
        raise LpccError(f"replace cannot match a matrix of another shape with the followers' conditions. {REMEDY}")
    sides = (wanted.row_lower[m:count] != old.row_lower[m:]) | (wanted.row_upper[m:count] != old.row_upper[m:])
    rows = np.r_[
        _differing_rows(wanted.A[:m, n:], old.A[:m, n:]),
        m + _differing_rows(wanted.A[m:count], old.A[m:]),
        m + np.flatnonzero(sides),
        count + entry_rows(wanted.A[count:, n:]),
    ]
    new_pairs, old_pairs = _added_pairs(wanted, lower), _added_pairs(old, lower)
    columns = np.r_[
        *(np.flatnonzero(getattr(wanted, name) != getattr(old, name)) for name in ("c", "lower", "upper", "integer")),
        distinct_pairs(new_pairs, width, but=old_pairs).ravel(),
        distinct_pairs(old_pairs, width, but=new_pairs).ravel(),
        wanted.sets.members,
    ]
    names = [wanted.row_names[i] for i in rows[:1]] + [wanted.column_names[j] for j in columns[columns >= n][:1]]
    if names:
        raise LpccError(
            f"the followers' conditions must be derived again for this change, which would lose the change to "
            f"{names[0]!r}, a part of them. {REMEDY}"
        )


def _added_pairs(problem: Problem, lower: LowerLevel) -> Ints:
    return problem.pairs[problem.pairs[:, 1] >= lower.lp.c.size]


def _widened(A: Matrix, width: int) -> Matrix:
    return Matrix((A.data, A.indices, A.indptr), shape=(A.shape[0], width))


def _differing_rows(new: Matrix, old: Matrix) -> Ints:
    return entry_rows(Matrix(new != _widened(old, new.shape[1])))
