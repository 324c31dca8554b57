"""Branching on the ranges of the leader's continuous columns.

A lifted product x w is tied down by the bounds of x, so the narrower those are, the nearer it is to the true product.
Once x is fixed the identity is linear, and forces the followers' pairs. So each choice of ranges has an LP of its own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import FAR, ZERO
from lpccmat.presolve.lifted import Lifted
from lpccmat.solving.tree.branching import Choices
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import LinearProgram

NARROWEST, MIDDLE = 1e-4, 0.25
"""A range is split down to this share of its first width, at the LP's value but at least this share from each end."""


class Ranges(NamedTuple):
    """The ``columns`` whose ranges are split, and each one's ``narrowest`` width.

    ``products`` has, for each product, the number of its range, its other factor and its own column. It has one of
    the ``weights`` in the identities.
    """

    columns: Ints
    narrowest: Floats
    products: Ints
    weights: Floats

    @classmethod
    def of(cls, lifted: Lifted | None) -> "Ranges":
        """Return the ranges for a tree over ``lifted.extended``, or none."""
        if lifted is None:
            return cls(np.empty(0, np.int64), np.empty(0), np.empty((0, 3), np.int64), np.empty(0))
        problem, columns, (first, second) = lifted.problem, split_columns(lifted), lifted.plan.lifting.ends
        own = problem.c.size + (used := np.flatnonzero(np.isin(first, columns)))
        products = np.column_stack([np.searchsorted(columns, first[used]), second[used], own]).astype(np.int64)
        weights = abs(lifted.plan.identities.A).sum(axis=0)[own]
        return cls(columns.astype(np.int64), NARROWEST * (problem.upper - problem.lower)[columns], products, weights)


def split_columns(lifted: Lifted) -> Ints:
    """Return the leader's continuous columns that are in products and have a range of moderate size."""
    problem, leader = lifted.problem, lifted.plan.lifting.leader
    width = (problem.upper - problem.lower)[leader]
    columns: Ints = leader[~problem.integer[leader] & (width > 0) & (width <= FAR)]
    return columns


def within_ranges(lifted: Lifted, columns: Ints, box: Floats) -> LinearProgram:
    """Return the lifted LP for the ranges in a box. It has the root's shape, so that a parent's basis fits."""
    lower, upper = lifted.problem.lower.copy(), lifted.problem.upper.copy()
    lower[columns], upper[columns] = box[:, columns]
    narrowed = replace(lifted, problem=lifted.problem.unchecked(lower=lower, upper=upper))
    lp = narrowed.over(lifted.plan.lifting).relaxation
    return lp if lp.A.shape == lifted.relaxation.A.shape else lifted.relaxation


@lean
def add_range_choices(ranges: Ranges, choices: Choices, count: int, box: Floats) -> int:
    """List a choice, after the first ``count``, for each column whose products are off. Return the new count."""
    x, errors = choices.x, choices.score[count : count + ranges.columns.size]
    errors[:] = 0.0
    for t in range(ranges.weights.size):
        k, other, own = ranges.products[t, 0], ranges.products[t, 1], ranges.products[t, 2]
        errors[k] += ranges.weights[t] * abs(x[own] - x[ranges.columns[k]] * x[other])
    for k, j in enumerate(ranges.columns):
        width = box[1, j] - box[0, j]
        if errors[k] > ZERO and width > ranges.narrowest[k]:
            at = min(max(x[j], box[0, j] + MIDDLE * width), box[1, j] - MIDDLE * width)
            choices.branch[count], choices.at[0, count], choices.at[1, count] = x.size + j, at, at
            choices.distance[0, count] = choices.distance[1, count] = errors[k]
            count += 1
    return count
