"""The parts of a problem: no row, conflict or set joins two of them, once any linking rows are set aside."""

import numpy as np

from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints, canonical, entry_rows, reduce_rows
from lpccmat.support.components import components
from lpccmat.support.sets import Sets

FEW_ROWS = 0.05
"""At most this share of the rows may link the parts."""


def part_of(problem: Problem, linking: Bools | None = None) -> Ints:
    """Return each variable's part, from the smallest up. Parts that need no search are merged into another one."""
    A, sets, n = problem.A if linking is None else problem.A[np.flatnonzero(~linking)], problem.sets, problem.c.size
    tails = np.r_[A.indices, sets.members, problem.pairs[:, 0]]
    heads = np.r_[A.indices[A.indptr[entry_rows(A)]], sets.members[sets.indptr[sets.owner]], problem.pairs[:, 1]]
    part = components(tails, heads, n)
    hard = np.unique(part[np.r_[problem.members, np.flatnonzero(problem.integer)]])
    number = np.zeros(part.max() + 1, np.int64)
    number[hard[np.argsort(np.bincount(part)[hard], kind="stable")]] = np.arange(hard.size)
    numbers: Ints = number[part]
    return numbers


def part_of_rows(problem: Problem, part: Ints) -> Ints:
    """Return each row's part, or -1 if it links several. Empty rows go to the first."""
    A = problem.A
    least, most = (reduce_rows(pick, 1.0 * part[A.indices], A.indptr, 0.0) for pick in (np.minimum, np.maximum))
    return np.where(least == most, least, -1).astype(np.int64)


def linked_parts(problem: Problem, followers_rows: Ints | None) -> Ints | None:
    """Return each variable's part, if setting a few rows aside leaves several.

    Those are the leader's rows; or without followers the longest rows, of which it tries about twice as many each time.
    """
    m, lengths = problem.A.shape[0], np.diff(problem.A.indptr)
    if followers_rows is None:
        longest, counts = np.sort(lengths)[::-1], 2 ** np.arange(int(2 * FEW_ROWS * m).bit_length())
        limits = {longest[count] for count in counts[counts < m] if longest[count] < longest[0]}
        choices = [lengths > limit for limit in sorted(limits, reverse=True)]
    else:
        choices = [~np.isin(np.arange(m), followers_rows)]
    for aside in choices:
        linking = part_of_rows(problem, part_of(problem, aside)) < 0
        if 0 < linking.mean() <= FEW_ROWS:
            part = part_of(problem, linking)
            # Cutting a few columns off a model leaves it as hard as it was, and many rows take many rounds to price.
            is_promising = np.bincount(part).max() <= 2 * part.size / 3 and linking.sum() <= part.max() + 1
            if part.any() and (followers_rows is not None or is_promising):
                return part
    return None


def restricted(problem: Problem, rows: Ints, columns: Ints) -> Problem:
    """Return the problem over these rows and columns, with the conflicts and the sets that lie within them."""
    place, sets = np.full(problem.c.size, -1, np.int32), problem.sets
    place[columns] = np.arange(columns.size)
    pairs = place[problem.pairs]
    own = sets.take(reduce_rows(np.minimum, place[sets.members].astype(np.float64), sets.indptr, -1.0) >= 0)
    return problem.unchecked(
        **{name: getattr(problem, name)[columns] for name in ("c", "lower", "upper", "integer")},
        **{name: getattr(problem, name)[rows] for name in ("row_lower", "row_upper")},
        A=canonical(problem.A[rows][:, columns]),
        pairs=pairs[(pairs >= 0).all(axis=1)],
        sets=Sets(own.indptr, place[own.members], own.order, columns.size),
        column_names=tuple(problem.column_names[j] for j in columns.tolist()),
        row_names=tuple(problem.row_names[i] for i in rows.tolist()),
        follower=None,
        built_in=None,
        stated=None,
    )
