"""The ways to split a node, and what each has gained so far (its pseudocost).

Branch ``j < n`` sets either the member j or all of its neighbours to zero. Branch ``n + j`` rounds the integer j
down or up. Branch ``2 n + k`` sets either the first or the second part of set k to zero.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, row_entries
from lpccmat.support.sets import Sets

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


class Choices(NamedTuple):
    """The ``branches`` that cut x off. Those on sets come last, and have the two parts of each in ``splits``."""

    branches: Ints
    x: Floats
    splits: tuple[Matrix, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.branches.size)


def pair_graph(problem: Problem) -> tuple[Matrix, Bools]:
    """Return the graph of the conflicts outside the sets, and which variables give a branch of their own.

    Both ends of a lone conflict give the same two children, so only the first does.
    """
    graph = (problem.unchecked(sets=Sets.of((), (), problem.column_names)) if problem.sets else problem).adjacency
    distinct = np.ones(problem.c.size, np.bool_)
    distinct[problem.pairs[(np.diff(graph.indptr)[problem.pairs] == 1).all(axis=1), 1]] = False
    return graph, distinct


class Branches:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._n = problem, problem.c.size
        self._graph, self._distinct = pair_graph(problem)
        self._gains, self._seen = np.zeros((2, 2, 2 * self._n + len(problem.sets)))

    def cutting_off(self, x: Floats, zero: float, *, integers: bool = True) -> Choices:
        """Return the branches that cut x off because it breaks a conflict or, with ``integers``, is fractional."""
        nonzero, sets = np.abs(x) > zero, self._problem.sets
        members = np.flatnonzero(nonzero & self._distinct & (self._graph @ nonzero > 0))
        fractional = np.flatnonzero(self._problem.integer & (np.abs(x - np.round(x)) > zero) & integers)
        if not sets or not sets.broken(nonzero).size:
            return Choices(np.concatenate([members, self._n + fractional]), x)
        broken, first, second = sets.splits(np.abs(x), zero)
        return Choices(np.concatenate([members, self._n + fractional, 2 * self._n + broken]), x, (first, second))

    def changes(self, choices: Choices, k: int, parent: Change | None) -> list[Change]:
        """Return the two children of the k-th choice."""
        branch = choices.branches[k]
        if branch >= 2 * self._n:
            row = k - choices.branches.size + choices.splits[0].shape[0]
            return [Change(row_entries(part, row), 0.0, 0.0, parent) for part in choices.splits]
        column = np.array([branch % self._n])
        if branch < self._n:
            return [Change(side, 0.0, 0.0, parent) for side in (column, row_entries(self._graph, branch))]
        below = np.floor(choices.x[column[0]])
        return [Change(column, -np.inf, below, parent), Change(column, below + 1, np.inf, parent)]

    def estimates(self, choices: Choices) -> tuple[Floats, Floats, Bools]:
        """Return how far each side moves x, how much that should gain, and which branches are little known."""
        fraction = choices.x - np.floor(choices.x)
        distance = self._by_side(choices, np.abs(choices.x), np.array([fraction, 1 - fraction]))
        seen = self._seen[:, choices.branches]
        average = self._gains.sum() / self._seen.sum() if self._seen.any() else 1.0
        rate = np.where(seen > 0, self._gains[:, choices.branches] / np.maximum(seen, 1), average)
        return distance, distance * rate, seen.min(axis=0) < RELIABLE

    def sure_gains(self, choices: Choices, terms: Floats) -> Floats:
        """Return what each side must gain, by LP duality: a variable at zero loses its term in the bound."""
        return self._by_side(choices, np.maximum(-terms, 0.0) * (1 - RESIDUE), np.zeros((2, self._n)))

    def learn(self, branch: int, side: int, distance: float, gain: float) -> None:
        if np.isfinite(gain) and distance > 1e-6:
            self._gains[side, branch] += max(gain, 0.0) / distance
            self._seen[side, branch] += 1

    def _by_side(self, choices: Choices, values: Floats, on_integers: Floats) -> Floats:
        """Return the sum of the values that each side of each choice sets to zero."""
        single = np.hstack([[values, self._graph @ values], on_integers])[
            :, choices.branches[choices.branches < 2 * self._n]
        ]
        return np.hstack([single, [part @ values for part in choices.splits]]) if choices.splits else single
