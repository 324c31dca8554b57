"""A thread's box, with the path of decisions that leads to it from the root, and a trail to undo them by."""

from typing import NamedTuple

import numpy as np

from lpccmat.problem import Problem
from lpccmat.solving.tree.branching import Branches, confined, is_rounding
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import Box

LENGTH, CHANGES, DROPPED = range(3)
"""The decisions on the path; the changes on the trail; and the decisions left out because later ones imply them."""


class Domain(NamedTuple):
    """Decision k is ``decisions[k]`` with ``at[k]``, and its changes start at ``starts[k]`` of the trail.

    Change t is to the column ``changed[t]``, which had the bounds ``before[t]``.
    """

    box: Floats
    decisions: Ints
    at: Floats
    starts: Ints
    changed: Ints
    before: Floats
    sizes: Ints

    @classmethod
    def of(cls, box: Floats, n: int) -> "Domain":
        """Return the root. Without what is implied, a path makes each column zero once, and moves each bound once."""
        length = 3 * n + 256
        path = np.zeros(length, np.int64), np.zeros(length), np.zeros(length, np.int64)
        return cls(box, *path, np.zeros(length + n, np.int64), np.zeros((length + n, 2)), np.zeros(3, np.int64))


def root_box(problem: Problem) -> Box:
    """Return the bounds, with the integers' rounded inward. HiGHS's MIP can miss the optimum without that."""
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    return lower, np.where(problem.integer, np.floor(problem.upper), problem.upper)


@lean
def decide(domain: Domain, branches: Branches, decision: int, at: float) -> bool:
    """Add a decision to the path, and say whether each column that it confines has a value left."""
    box, k, t, is_possible = domain.box, domain.sizes[LENGTH], domain.sizes[CHANGES], True
    domain.decisions[k], domain.at[k], domain.starts[k], low, high = decision, at, t, 0.0, 0.0
    if is_rounding(branches, decision >> 1):
        low, high = (at, np.inf) if decision & 1 else (-np.inf, at)
    for j in branches.lists[slice(*confined(branches, decision >> 1, decision & 1, at))]:
        if low > box[0, j] or high < box[1, j]:
            domain.changed[t], domain.before[t, 0], domain.before[t, 1], t = j, box[0, j], box[1, j], t + 1
            box[0, j], box[1, j] = max(box[0, j], low), min(box[1, j], high)
        is_possible &= bool(box[0, j] <= box[1, j])
    domain.sizes[LENGTH], domain.sizes[CHANGES] = k + 1, t
    return is_possible


@lean
def backtrack(domain: Domain, length: int) -> None:
    """Undo all but so many decisions."""
    if length < domain.sizes[LENGTH]:
        for t in range(domain.sizes[CHANGES] - 1, domain.starts[length] - 1, -1):
            j = domain.changed[t]
            domain.box[0, j], domain.box[1, j] = domain.before[t, 0], domain.before[t, 1]
        domain.sizes[LENGTH], domain.sizes[CHANGES] = length, domain.starts[length]


@lean
def is_implied(domain: Domain, branches: Branches, k: int) -> bool:
    """Say whether the box would be the same without decision k of the path."""
    decision, end = domain.decisions[k], domain.starts[k + 1] if k + 1 < domain.sizes[LENGTH] else domain.sizes[CHANGES]
    if end == domain.starts[k] or not is_rounding(branches, decision >> 1):
        return end == domain.starts[k]  # type: ignore[no-any-return]
    return domain.box[1 - (decision & 1), domain.changed[domain.starts[k]]] != domain.at[k]  # type: ignore[no-any-return]
