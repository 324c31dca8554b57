"""With a binary leader, a follower's identity takes the place of its pairs.

For a binary x, the product p = x w is exact without any bound on w: w = p + r, where p conflicts with 1 - x and r with
x. Then the identity says that the duality gap is zero. The gap is a positive sum of the pairs' products, so the pairs
follow, and a solver need only branch on the leader.
"""

import numpy as np

from lpccmat.lp.tolerances import FAR
from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.presolve.lifted import Lifted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints, entry_rows, units
from lpccmat.support.conflicts import distinct_pairs


def is_binary(problem: Problem) -> Bools:
    return problem.integer & (problem.lower > -1) & (problem.upper < 2)


def without_pairs(stated: Problem, lifted: Lifted, *, for_mip: bool) -> Problem:
    """Return ``stated``, which has the columns of ``lifted``, without the pairs of the followers of a binary leader.

    A MIP has no new conflicts. There the products of the bounds must make p exact, which needs a box on w.
    """
    found, lifting, n = lifted.levels.identities, lifted.plan.lifting, lifted.problem.c.size
    binary, fixed = is_binary(stated)[:n], (stated.lower == stated.upper)[:n]
    own, given = entry_rows(found.products), found.products.indices
    settled = fixed[own] | fixed[given]  # the products of their bounds are equations already
    boxed = np.maximum(-lifted.problem.lower, lifted.problem.upper) <= FAR
    exact = settled | (binary[given] & (boxed[own] | (not for_mip)))
    replaced = ~np.isin(np.arange(found.exact.size), found.owner[own[~exact]])
    if not replaced.any():
        return stated
    if for_mip:
        return _without(stated, found.only(replaced).pairs)

    chosen = replaced[found.owner[own]] & ~settled
    w, x = own[chosen].astype(np.int64), given[chosen].astype(np.int64)
    builder, products = Builder(_without(stated, found.only(replaced).pairs)), lifting.places(x, w)
    names = [f"rest({stated.column_names[i]},{stated.column_names[j]})" for i, j in zip(x, w, strict=True)]
    rests = builder.add_columns(names)
    builder.lower[rests], builder.upper[rests] = np.minimum(stated.lower[w], 0), np.maximum(stated.upper[w], 0)
    rows = builder.add_rows(names, units(w, n), 0.0, 0.0)
    builder.add_entries(rows, products, -1.0)
    builder.add_entries(rows, rests, -1.0)
    leaders, which = np.unique(x, return_inverse=True)
    off = slacks(builder, Terms.columns(builder, leaders), np.ones(leaders.size), -1)
    builder.upper[off] = 1.0
    builder.add_conflicts(np.r_[products, rests], np.r_[off[which], x])
    return builder.problem()


def _without(problem: Problem, pairs: Ints) -> Problem:
    """Return the problem without these conflicts, which it states as pairs or as sets of two."""
    sets, n = problem.sets, problem.c.size
    two = (sets.sizes == 2) & (sets.order == 1)
    stated = np.concatenate([problem.pairs, sets.take(two).edges()])
    return problem.unchecked(pairs=distinct_pairs(stated, n, but=pairs), sets=sets.take(~two))
