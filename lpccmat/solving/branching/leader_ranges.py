"""Branching on the ranges of the leader's continuous columns.

A lifted product x w is tied down by the bounds of x, so the narrower those are, the nearer it is to the true product.
Once x is fixed the identity is linear, and forces the followers' pairs. So each node builds its own product rows.
"""

from dataclasses import replace

import numpy as np

from lpccmat.lp.tolerances import FAR, ZERO
from lpccmat.presolve.lifted import Lifted
from lpccmat.solving.branching.choices import Choices
from lpccmat.support.arrays import Ints
from lpccmat.support.linear import Box, LinearProgram

NARROWEST, MIDDLE = 1e-4, 0.25
"""A range is split down to this share of its first width, at the LP's value but at least this share from each end."""


def split_columns(lifted: Lifted) -> Ints:
    """Return the leader's continuous columns that are in products and have a range of moderate size."""
    problem, leader = lifted.problem, lifted.plan.lifting.leader
    width = (problem.upper - problem.lower)[leader]
    columns: Ints = leader[~problem.integer[leader] & (width > 0) & (width <= FAR)]
    return columns


class LeaderRanges:
    """Splits the leader's ranges, and tightens the products to match. Nodes are over ``lifted.extended``."""

    def __init__(self, lifted: Lifted) -> None:
        self._lifted, self._lifting, self.columns = lifted, lifted.plan.lifting, split_columns(lifted)
        self._widths = (lifted.problem.upper - lifted.problem.lower)[self.columns]
        self._weights = abs(lifted.plan.identities.A).sum(axis=0)[lifted.problem.c.size :]

    def key(self, box: Box) -> bytes:
        """Return a key that two boxes share exactly if the leader's ranges in them are the same."""
        return box[0][self.columns].tobytes() + box[1][self.columns].tobytes()

    def relaxation(self, box: Box) -> LinearProgram:
        """Return the lifted LP for the ranges in a box."""
        problem = self._lifted.problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns], upper[self.columns] = box[0][self.columns], box[1][self.columns]
        return replace(self._lifted, problem=problem.unchecked(lower=lower, upper=upper)).over(self._lifting).relaxation

    def add_choices(self, choices: Choices, count: int, box: Box) -> int:
        """List a choice, after the first ``count``, for each column whose products are off. Return the new count."""
        x, (first, second), (lower, upper) = choices.x, self._lifting.ends, (side[self.columns] for side in box)
        errors = self._weights * np.abs(x[x.size - first.size :] - x[first] * x[second])
        errors = np.bincount(first, errors, x.size)[self.columns]
        chosen = np.flatnonzero((errors > ZERO) & (upper - lower > NARROWEST * self._widths))
        places, margin = slice(count, count + chosen.size), MIDDLE * (upper - lower)
        choices.branch[places] = x.size + self.columns[chosen]
        choices.at[places] = np.clip(x[self.columns], lower + margin, upper - margin)[chosen]
        choices.distance[:, places], choices.sure[:, places] = errors[chosen], 0.0
        return count + chosen.size
