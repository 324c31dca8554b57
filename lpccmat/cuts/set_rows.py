"""What sets give without listing edges: their clique inequalities, and the disjunctions that a point breaks."""

import numpy as np

from lpccmat.compiler.lifting import Point
from lpccmat.cuts.graph import shares
from lpccmat.cuts.pool import Cuts
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Matrix, canonical, pattern, ranges, units
from lpccmat.support.linear import Rows
from lpccmat.support.sets import Sets

MOST_ENTRIES = 5_000_000
"""`singled_out` takes a sample of the members where all their disjunctions would have more entries."""


def set_rows(problem: Problem, z: Floats | float = 0.0, widest: float = np.inf) -> Rows:
    """Return ``Σ y <= 1`` over each clique, leaving out the members whose bound is past ``widest``.

    A member of either sign counts in the direction that it has in z, or else in the one that the objective favours.
    """
    scale = shares(problem, np.where(z == 0, problem.sign * problem.c > 0, np.less(z, 0)))
    A = problem.sets.cliques()
    A.data = np.where(np.abs(scale) >= 1 / widest, scale, 0.0)[A.indices]
    A = canonical(A)[np.flatnonzero(np.diff(A.indptr) > 1)]
    return Rows(A, np.full(A.shape[0], -np.inf), np.ones(A.shape[0]))


def set_cuts(problem: Problem, point: Point) -> Cuts:
    rows = set_rows(problem, point.z)
    return Cuts(rows.A, upper=rows.upper, name="set", proven=True)


def singled_out(sets: Sets, nonzero: Bools, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Return the two sides of each broken disjunction of E_T(P): a member, and all that it excludes in a set."""
    places = np.flatnonzero(nonzero[sets.members] & np.isin(sets.owner, sets.broken(nonzero)))
    places = rng.permutation(places)[: 1 + MOST_ENTRIES // sets.sizes.max()]
    owner = sets.owner[places]
    rows, others = np.repeat(np.arange(places.size), sets.sizes[owner]), ranges(sets.indptr[owner], sets.sizes[owner])
    apart = np.abs(others - places[rows]) >= sets.order[owner][rows]
    indptr = np.r_[0, np.cumsum(np.bincount(rows[apart], minlength=places.size))]
    return units(sets.members[places], sets.width), pattern(indptr, sets.members[others[apart]], sets.width)
