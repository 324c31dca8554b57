"""The clique inequalities that the sets state outright: one for an SOS1, and two for an SOS2."""

import numpy as np

from lpccmat.compiler.lifting import Point
from lpccmat.cuts.graph import shares
from lpccmat.cuts.pool import Cuts
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, canonical
from lpccmat.support.linear import Rows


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
