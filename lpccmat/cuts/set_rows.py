"""The clique inequalities that the sets state outright: one for an SOS1, and two for an SOS2."""

import numpy as np

from lpccmat.cuts.graph import shares
from lpccmat.problem import Problem
from lpccmat.support.arrays import canonical
from lpccmat.support.linear import Rows


def set_rows(problem: Problem, widest: float = np.inf) -> Rows:
    """Return ``Σ y <= 1`` over each clique, leaving out the members whose bound is past ``widest``."""
    scale = shares(problem)
    A = problem.sets.cliques()
    A.data = np.where(np.abs(scale) >= 1 / widest, scale, 0.0)[A.indices]
    A = canonical(A)[np.flatnonzero(np.diff(A.indptr) > 1)]
    return Rows(A, np.full(A.shape[0], -np.inf), np.ones(A.shape[0]))
