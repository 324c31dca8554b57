"""If each of its products has a binary factor, a follower's identity takes the place of its pairs.

For a binary x, the product x w is exact without any bound on w, as in `lpccmat.models.switched`.
Then the identity says that the duality gap is zero. The gap is a positive sum of the pairs' products, so the pairs
follow, and a solver need only branch on the binaries. They are the leader's, or else they stand for a follower's
columns that are all or nothing, such as the priced arcs of a shortest path.
"""

import numpy as np

from lpccmat.lp.tolerances import FAR
from lpccmat.models.builder import Builder
from lpccmat.models.switched import is_binary, tie_products
from lpccmat.presolve.lifted import Lifted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, entry_rows, named, scale_rows, units
from lpccmat.support.conflicts import distinct_pairs


def without_pairs(stated: Problem, lifted: Lifted, *, for_mip: bool, amounts: Floats | None = None) -> Problem:
    """Return ``stated``, which has the columns of ``lifted``, without the pairs that identities can replace.

    A MIP has no new conflicts. There the products of the bounds must make p exact, which needs a box on w. A
    column that has one of the ``amounts`` may be held to that value or zero, which keeps the optimum but loses points.
    """
    found, lifting, n = lifted.levels.identities, lifted.plan.lifting, lifted.problem.c.size
    binary, fixed = is_binary(stated)[:n], (stated.lower == stated.upper)[:n]
    own, given = entry_rows(found.products), found.products.indices
    settled = fixed[own] | fixed[given]  # the products of their bounds are equations already
    boxed = np.maximum(-lifted.problem.lower, lifted.problem.upper) <= FAR
    amounts = np.where(binary, 1.0, 0.0 if amounts is None else amounts)
    exact = settled | (binary[given] & (boxed[own] | (not for_mip))) | (~binary[own] & (amounts[own] > 0))
    replaced = ~np.isin(np.arange(found.exact.size), found.owner[own[~exact]])
    if not replaced.any():
        return stated
    if for_mip:
        return _without(stated, found.only(replaced).pairs)

    chosen = replaced[found.owner[own]] & ~settled
    own, given = own[chosen].astype(np.int64), given[chosen].astype(np.int64)
    builder, products = Builder(_without(stated, found.only(replaced).pairs)), lifting.places(given, own)
    x, w = np.where(binary[given], [given, own], [own, given])
    factors, which = np.unique(x, return_inverse=True)
    tie_products(
        builder, products, _binaries(builder, factors, amounts[factors], binary[factors])[which], w, amounts[x]
    )
    return builder.problem()


def _binaries(builder: Builder, columns: Ints, amounts: Floats, are_binary: Bools) -> Ints:
    """Return a binary for each column: itself, or a new one that says whether it has its amount."""
    binaries, new = columns.copy(), np.flatnonzero(~are_binary)
    binaries[new] = builder.add_binaries(names := named("on", builder.column_names, columns[new]))
    rows = builder.add_rows(names, scale_rows(amounts[new], units(binaries[new], builder.lower.size)), 0.0, 0.0)
    builder.add_entries(rows, columns[new], -1.0)
    return binaries


def _without(problem: Problem, pairs: Ints) -> Problem:
    """Return the problem without these conflicts, which it states as pairs or as sets of two."""
    sets, n = problem.sets, problem.c.size
    two = (sets.sizes == 2) & (sets.order == 1)
    stated = np.concatenate([problem.pairs, sets.take(two).edges()])
    return problem.unchecked(pairs=distinct_pairs(stated, n, but=pairs), sets=sets.take(~two))
