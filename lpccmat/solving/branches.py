"""The ways to split a node, and what each has gained so far (its pseudocost).

Branch ``j < n`` sets either the member j or all of its neighbours to zero. Branch ``n + j`` rounds
the integer j down or up.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, row_entries

RELIABLE = 2
"""After this many observations on each side, a pseudocost is trusted."""


class Change(NamedTuple):
    """Some columns confined to an interval, on top of the parent's changes."""

    columns: Ints
    lower: float
    upper: float
    parent: "Change | None"

    def confine(self, lower: Floats, upper: Floats) -> None:
        lower[self.columns] = np.maximum(lower[self.columns], self.lower)
        upper[self.columns] = np.minimum(upper[self.columns], self.upper)


class Branches:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._n = problem, problem.c.size
        self._gains, self._seen = np.zeros((2, 2 * self._n)), np.zeros((2, 2 * self._n))
        # Both ends of a lone conflict give the same two children, so only the first is a branch.
        lone = (np.diff(problem.adjacency.indptr)[problem.conflicts] == 1).all(axis=1)
        self._distinct = np.ones(self._n, np.bool_)
        self._distinct[problem.conflicts[lone, 1]] = False

    def on_conflicts(self, x: Floats, zero: float) -> Ints:
        """Return the branches that cut x off because it breaks a conflict."""
        nonzero = np.abs(x) > zero
        return np.flatnonzero(nonzero & self._distinct & (self._problem.adjacency @ nonzero > 0))

    def cutting_off(self, x: Floats, zero: float) -> Ints:
        """Return all the branches that cut x off."""
        fractional = np.flatnonzero(self._problem.integer & (np.abs(x - np.round(x)) > zero))
        return np.concatenate([self.on_conflicts(x, zero), self._n + fractional])

    def changes(self, branch: int, x: Floats, parent: Change | None) -> list[Change]:
        column = np.array([branch % self._n])
        if branch < self._n:
            return [Change(side, 0.0, 0.0, parent) for side in (column, row_entries(self._problem.adjacency, branch))]
        below = np.floor(x[column[0]])
        return [Change(column, -np.inf, below, parent), Change(column, below + 1, np.inf, parent)]

    def estimates(self, branches: Ints, x: Floats) -> tuple[Floats, Floats, Bools]:
        """Return how far each side moves x, how much that should gain, and which branches are little known."""
        size, fraction = np.abs(x), x - np.floor(x)
        distance = np.hstack([[size, self._problem.adjacency @ size], [fraction, 1 - fraction]])[:, branches]
        seen = self._seen[:, branches]
        average = self._gains.sum() / self._seen.sum() if self._seen.any() else 1.0
        rate = np.where(seen > 0, self._gains[:, branches] / np.maximum(seen, 1), average)
        return distance, distance * rate, seen.min(axis=0) < RELIABLE

    def sure_gains(self, branches: Ints, terms: Floats) -> Floats:
        """Return what each side must gain, by LP duality: a variable at zero loses its term in the bound."""
        cost = np.maximum(-terms, 0.0) * (1 - RESIDUE)
        return np.hstack([[cost, self._problem.adjacency @ cost], np.zeros((2, self._n))])[:, branches]

    def learn(self, branch: int, side: int, distance: float, gain: float) -> None:
        if np.isfinite(gain) and distance > 1e-6:
            self._gains[side, branch] += max(gain, 0.0) / distance
            self._seen[side, branch] += 1
