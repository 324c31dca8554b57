"""The face that a point rounds to: the bounds that fix its integers, and the smaller side of each conflict at zero."""

import numpy as np

from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Box


class Faces:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._graph = problem, problem.listed().adjacency
        self._long = problem.sets.take(~problem.sets.short)

    def of(self, x: Floats, zero: Bools | None = None) -> Box:
        """Return bounds that fix the integers and the `zeros` of x."""
        problem = self._problem
        rounded = np.where(problem.integer, np.round(x), x)
        zero = self.zeros(np.abs(rounded), zero)
        fixed, rounded[zero] = problem.integer | zero, 0.0
        lower, upper = np.where(fixed, rounded, -np.inf), np.where(fixed, rounded, np.inf)
        return np.maximum(lower, problem.lower), np.minimum(upper, problem.upper)

    def zeros(self, size: Floats, zero: Bools | None = None) -> Bools:
        """Return what to make zero: ``zero``, and each member's neighbours from the largest member down."""
        problem, zero = self._problem, np.zeros(size.size, np.bool_) if zero is None else zero
        size = np.where((problem.lower > 0) | (problem.upper < 0), np.inf, size)
        if self._long:
            zero[self._long.outside_best(np.where(zero, 0.0, size))] = True
        order = problem.members[np.argsort(-size[problem.members], kind="stable")]
        _zero_neighbours(self._graph.indptr, self._graph.indices, order, zero)
        return zero

    def blocked(self, x: Floats) -> Bools:
        """Return which variables conflict with a nonzero of x."""
        blocked: Bools = self._graph @ (x != 0) > 0
        blocked[self._long.blocked(x != 0)] = True
        return blocked


@kernel
def _zero_neighbours(indptr: Ints, neighbours: Ints, order: Ints, zero: Bools) -> None:
    for j in order:
        for k in range(indptr[j], indptr[j] if zero[j] else indptr[j + 1]):
            zero[neighbours[k]] = True
