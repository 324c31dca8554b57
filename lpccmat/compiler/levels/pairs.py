"""The conflicts that could be a follower's: a column against the slack of one equation.

From the rows alone either end may be the slack, so each way round is a candidate, with a rank for how likely it is.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, entry_rows, ranges

SURE, LIKELY, POSSIBLE = range(3)
"""The slack is in no other equation, and for `SURE` it is the only such member in its row, while its partner is not.
A `POSSIBLE` one is in a second equation, which would be the leader's."""


class Candidates(NamedTuple):
    """Each ``column`` conflicts with a ``slack`` of the equation ``row``, in which it has no entry itself.

    ``sign`` is that of the weight on column × row that makes their product count negatively, or 0 if an end is fixed.
    """

    column: Ints
    slack: Ints
    row: Ints
    sign: Floats
    rank: Ints

    def take(self, chosen: Bools) -> "Candidates":
        return Candidates._make(part[chosen] for part in self)


def signed_pairs(problem: Problem) -> Ints:
    """Return the conflicts of two continuous columns that each have a sign, both ways round."""
    sets = problem.sets
    two = sets.indptr[:-1][(sets.sizes == 2) & (sets.order == 1)]
    pairs = np.concatenate([problem.pairs, np.column_stack([sets.members[two], sets.members[two + 1]])])
    pairs = pairs[(((problem.lower >= 0) | (problem.upper <= 0)) & ~problem.integer)[pairs].all(axis=1)]
    return np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int64)


def candidates(problem: Problem, pairs: Ints, E: Matrix) -> Candidates:
    """Return the candidates among the signed pairs, for the equations E."""
    (m, n), rows = E.shape, entry_rows(E).astype(np.int64)
    count, by_column = np.bincount(E.indices, minlength=n), E.tocsc()
    column, slack = pairs[(count[pairs] > 0).all(axis=1) & (count[pairs[:, 1]] <= 2)].T
    entries = ranges(by_column.indptr[slack], count[slack])
    column, slack, row = np.repeat(column, count[slack]), np.repeat(slack, count[slack]), by_column.indices[entries]
    side = (problem.lower >= 0) * 1.0 - (problem.upper <= 0)
    sign = -np.sign(by_column.data[entries]) * side[column] * side[slack]

    lone = (count == 1) & (np.bincount(pairs[:, 0], minlength=n) > 0)
    alone = lone[slack] & (np.bincount(rows, lone[E.indices], m)[row] == 1)
    both_alone = np.isin(slack * n + column, (column * n + slack)[alone])
    rank = np.where(alone & ~both_alone & (sign != 0), SURE, np.where(lone[slack], LIKELY, POSSIBLE))

    # The row must hold something else that a follower could choose, and the column be more than an integer's slack.
    continuous = np.bincount(rows, ~problem.integer[E.indices], m)
    linking = (continuous > 1) | (continuous == np.diff(E.indptr))
    useful = (continuous[row] > 1) & (np.bincount(E.indices, linking[rows], n)[column] > 0)
    useful &= ~np.isin(row.astype(np.int64) * n + column, rows * n + E.indices)
    return Candidates(column, slack, row, sign, rank).take(useful)


def without_givens(found: Candidates, E: Matrix) -> Candidates:
    """Leave out each column that is in a sure column's row, while that one is not in its own: it is given to it."""
    sure = found.take(found.rank == SURE)
    links = Matrix((E[sure.row][:, sure.column] != 0).astype(np.int8))
    one_way = Matrix(links - links.T)
    given = sure.column[one_way.indices[one_way.data > 0]]
    return found.take(~np.isin(found.column, given) & ~np.isin(found.slack, given))
