"""A matching, checked and turned into each follower's duality identity.

Any weights give a true identity ``Σ weight[k] z[k] (row of k - its side) = 0``. At a feasible point, the product of a
column with its own slack is zero. The products among the follower's other columns cancel in twos. What is left is
linear, but for products with columns that the follower takes as given. Nothing here trusts the matching.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import sparse

from lpccmat.compiler.levels.definitions import Equations
from lpccmat.compiler.levels.matching import CANCELS, Matches
from lpccmat.compiler.levels.pairs import Candidates
from lpccmat.support.arrays import (
    Bools,
    Floats,
    Ints,
    Matrix,
    canonical,
    entry_rows,
    kept_entries,
    row_entries,
    scale_rows,
)
from lpccmat.support.clock import Clock
from lpccmat.support.decimals import written
from lpccmat.support.pacing import paced

LONGEST_WEIGHT = 200
"""Bits. Weights that need longer fractions come from rounded numbers, and are not followed further."""


@dataclass(frozen=True, eq=False)
class Identities:
    """For each follower f, ``Σ z[k] (linear[k] + products[k] @ z) = 0`` over the columns k whose ``owner`` is f.

    Where its rows hold, that sum is its duality gap: a positive sum of the products of those k with their ``slack``.
    An identity that is not ``exact`` drops products that cancel only up to rounding. Other columns have the owner -1.
    """

    owner: Ints
    slack: Ints
    linear: Floats
    products: Matrix
    exact: Bools

    @property
    def pairs(self) -> Ints:
        """Each column that has a slack, and that slack."""
        columns = np.flatnonzero(self.slack >= 0)
        return np.column_stack([columns, self.slack[columns]])

    def only(self, chosen: Bools) -> "Identities":
        """Return the chosen followers' identities, numbered anew."""
        kept, number = np.r_[chosen, False][self.owner], np.r_[np.where(chosen, np.cumsum(chosen) - 1, -1), -1]
        products = canonical(scale_rows(1.0 * kept, self.products).copy())
        slack = np.where(kept, self.slack, -1)
        return Identities(number[self.owner], slack, self.linear * kept, products, self.exact[chosen])

    def scaled(self, powers: Ints) -> "Identities":
        """Return them for columns whose units are 2 to these powers, each with a largest coefficient near 1."""
        P, rows, top = self.products, entry_rows(self.products), np.zeros(self.exact.size + 1)
        linear, data = np.ldexp(self.linear, powers), np.ldexp(P.data, powers[rows] + powers[P.indices])
        np.maximum.at(top, np.r_[self.owner, self.owner[rows]], np.abs(np.r_[linear, data]))
        unit = -np.frexp(top)[1][self.owner]
        products = Matrix((np.ldexp(data, unit[rows]), P.indices, P.indptr), shape=P.shape)
        return replace(self, linear=np.ldexp(linear, unit), products=products)

    def __add__(self, other: "Identities") -> "Identities":
        """Join those of two lists of followers that share no column."""
        owner = np.where(other.owner >= 0, other.owner + self.exact.size, self.owner)
        slack, products = np.maximum(self.slack, other.slack), canonical(self.products + other.products)
        return Identities(owner, slack, self.linear + other.linear, products, np.r_[self.exact, other.exact])


def identities(found: Matches, equations: Equations, pairs: Candidates, clock: Clock) -> Identities:
    """Return the identity of each part of the matching that is a follower."""
    n, matched = found.row.size, found.row >= 0
    picks = Matrix((np.ones(matched.sum()), (np.flatnonzero(matched), found.row[matched])), (n, equations.sides.size))
    rows, sides = canonical(picks @ equations.A), picks @ equations.sides
    part = np.where(matched, found.part, -1)
    part[found.slack[found.slack >= 0]] = part[found.slack >= 0]

    k, j = entry_rows(rows), rows.indices
    inside = (part[k] == part[j]) & (found.slack[k] != j)
    inner, given = (kept_entries(rows, chosen) for chosen in (inside, part[k] != part[j]))
    good = np.bincount(part[k[inside]], minlength=n) > 0
    good[part[_uncancelled(inner, found.weight, CANCELS)]] = False
    # A given column is no leader's if its own pair's row depends on this follower, as in an LCP, or it follows too.
    takes = Matrix((np.ones(given.nnz), (part[entry_rows(given)], given.indices)), (n, n))
    taken = np.isin(pairs.row, found.row[matched & good[found.part]])
    loose = pairs.take((found.slack[pairs.slack] != pairs.column) & ~taken)
    holds = sparse.coo_array(equations.A[loose.row])
    inward = part[holds.col] >= 0
    feeds = Matrix((np.ones(inward.sum()), (part[holds.col[inward]], loose.column[holds.row[inward]])), (n, n))
    good[takes.multiply(feeds).nonzero()[0]] = False
    good &= takes @ (1.0 * np.r_[good, False][part]) == 0

    number = np.r_[np.where(good, np.cumsum(good) - 1, -1), -1]
    owner, slack = number[part], np.where(number[part] >= 0, found.slack, -1)
    weight = np.where(matched & (owner >= 0), found.weight, 0.0)
    weight /= np.abs(np.r_[weight[good], 1.0][owner])  # a part is named after one of its columns
    twos = np.copysign(np.exp2(np.round(np.log2(np.abs(weight) + (weight == 0)))), weight) * (weight != 0)
    exact = np.ones(good.sum() + 1, np.bool_)
    exact[owner[_uncancelled(inner, twos, 0.0)]] = False
    weight = np.where(exact[owner], twos, weight)
    linear, products = 0.0 - weight * sides, scale_rows(weight, given)
    inner = kept_entries(inner, owner[entry_rows(inner)] >= 0)
    first, across = np.flatnonzero(good), canonical(Matrix(inner.T))
    for follower in paced(np.flatnonzero(~exact[:-1]).tolist(), clock):
        fractions = _exact_weights(inner, across, int(first[follower]), weight[first[follower]], clock)
        exact[follower] = bool(fractions)
        for column, fraction in paced(fractions.items(), clock):
            span = slice(given.indptr[column], given.indptr[column + 1])
            linear[column] = float(-fraction * written(sides[column]))
            products.data[span] = [float(fraction * written(entry)) for entry in given.data[span]]
    exact[owner[matched][~equations.exact[found.row[matched]]]] = False
    return Identities(owner, slack, linear, canonical(products.copy()), exact[:-1])


def _uncancelled(inner: Matrix, weight: Floats, tolerance: float) -> Ints:
    """Return the columns that are in a product which does not cancel."""
    form = scale_rows(weight, inner)
    left = Matrix(abs(form + form.T) - tolerance * (abs(form) + abs(form.T)))
    columns: Ints = entry_rows(left)[~(left.data <= 0)]
    return columns


def _exact_weights(inner: Matrix, across: Matrix, first: int, weight: float, clock: Clock) -> dict[int, Fraction]:
    """Return weights under which a part's products cancel in the decimals as written, or nothing if there are none."""
    decimal = cache(written)
    weights, waiting = {first: Fraction(weight)}, [first]
    for k in paced(waiting, clock):
        span = slice(inner.indptr[k], inner.indptr[k + 1])  # the pattern is symmetric, so this suits both
        for j, own, other in zip(row_entries(inner, k).tolist(), inner.data[span], across.data[span], strict=True):
            asked = -weights[k] * decimal(own) / decimal(other)
            if j not in weights:
                waiting.append(j)
            if weights.setdefault(j, asked) != asked or asked.denominator.bit_length() > LONGEST_WEIGHT:
                return {}
    return weights
