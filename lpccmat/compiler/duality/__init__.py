"""The formulation ``duality``: each follower's identity, with its products tied down by the leader's factors.

The identity is linear but for products x w of a leader's column and a follower's. Each gets a column. Then
(a leader's bound or row) × (a follower's bound or row) is a linear row in those, for whatever is within a radius of the
w that x multiplies. A slack's bound stands for the rest of its equation, so that no slack needs products.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import no_disjunctions
from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.duality.kronecker import assemble
from lpccmat.compiler.factors import Factors, Labels
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.layout import Layout, Numbered
from lpccmat.compiler.levels import Levels
from lpccmat.compiler.neighbourhoods import Surroundings
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.compiler.size import Size, check_size, size_of
from lpccmat.lp.tolerances import NOISE
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Matrix, canonical, entry_rows, kept_entries
from lpccmat.support.linear import Rows
from lpccmat.support.options import MAX_NONZEROS


class Plan(NamedTuple):
    """The formulation before its products are multiplied out."""

    lifting: LeaderLifting
    identities: Rows
    blocks: list[Products]

    @property
    def size(self) -> Size:
        A, (columns, rows, nonzeros) = self.lifting.problem.A, size_of(self.lifting, self.blocks)
        return Size(columns, rows + A.shape[0] + self.identities.lower.size, nonzeros + A.nnz + self.identities.A.nnz)

    def over(self, products: Matrix) -> "Plan":
        """Return the same rows over more product columns."""
        lifting = replace(self.lifting, products=products)
        return Plan(lifting, lifting.moved(self.lifting, self.identities), self.blocks)

    def products(self) -> Rows:
        """Return the product rows alone."""
        return assemble(self.lifting, [], self.blocks, size_of(self.lifting, self.blocks).nonzeros)

    def relaxation(self, max_nonzeros: float = MAX_NONZEROS) -> Relaxation:
        """Return the problem's rows, the identities and the products."""
        lifting, problem, count = self.lifting, self.lifting.problem, self.identities.lower.size
        check_size(size := self.size, max_nonzeros)
        head = [Rows(problem.A, problem.row_lower, problem.row_upper), self.identities]
        rows = assemble(lifting, head, self.blocks, size.nonzeros - problem.A.nnz - self.identities.A.nnz)
        own = Numbered("rows", problem.A.shape[0], problem.row_names)
        identities = Numbered("duality", count, Labels(count, _follower_names, count))
        blocks: list[Products | Numbered] = [own, identities, *self.blocks]
        layout = Layout(lifting, tuple(filter(len, blocks)))
        c = np.pad(problem.c, (0, lifting.products.nnz))
        return Relaxation(c, rows.A, rows.lower, rows.upper, *lifting.bounds, problem.offset, problem.sense, layout)


def _follower_names(count: int) -> list[str]:
    return [f"F{k}" for k in range(count)]


def plan(problem: Problem, levels: Levels, radius: int | None, max_nonzeros: float = MAX_NONZEROS) -> Plan:
    """Choose the columns and the pairs of factors. The problem may have tighter bounds than the one of the levels."""
    (m, n), found, zero = problem.A.shape, levels.identities, (problem.lower == 0) & (problem.upper == 0)
    terms = kept_entries(found.products, ~(zero[entry_rows(found.products)] | zero[found.products.indices]))
    seeds = Matrix(terms.T)
    is_leader, follows = np.bincount(found.products.indices, minlength=n) > 0, np.zeros(m, np.bool_)
    leader, follows[np.concatenate([follower.rows for follower in levels.followers])] = np.flatnonzero(is_leader), True
    reduced = _without_slacks(problem, follows, np.isin(np.arange(n), found.slack))

    # Nothing is reached through the leader, but a row that is reached brings its leader's columns.
    A, in_follower = reduced.A, follows[entry_rows(reduced.A)]
    around = Surroundings(kept_entries(A, in_follower & ~is_leader[A.indices]))
    steps = 2 * (A.nnz + m + n) if radius is None else radius
    near = around.near(seeds[leader], Matrix((leader.size, n)), steps, max_nonzeros)
    columns = Matrix(near.columns + near.rows @ (kept_entries(A, in_follower & is_leader[A.indices]) != 0))
    first, second = leader[entry_rows(columns)], columns.indices
    swap = is_leader[second] & (second < first)
    ends = np.where(swap, second, first), np.where(swap, first, second)
    products = canonical(Matrix((np.ones(first.size, np.bool_), ends), shape=(n, n)))
    sets = replace(no_disjunctions(problem), formulation="duality")
    lifting = LeaderLifting(problem, sets, leader=leader, products=products, steps=radius)

    reach = sparse.hstack([near.rows, columns], format="csr", dtype=np.int32)
    blocks = _blocks(reduced, is_leader, follows, reach)
    return Plan(lifting, _identities(lifting, levels, terms), blocks)


def _without_slacks(problem: Problem, follows: Bools, is_slack: Bools) -> Problem:
    """Return the problem with each slack that is in one of the followers' rows replaced by that row's new sides."""
    A, rows = problem.A, entry_rows(problem.A)
    chosen = follows[rows] & is_slack[A.indices]
    chosen &= (np.bincount(A.indices[chosen], minlength=is_slack.size) == 1)[A.indices]
    chosen &= (np.bincount(rows[chosen], minlength=follows.size) == 1)[rows]
    rows, slacks, entries = rows[chosen], A.indices[chosen], A.data[chosen]
    sides, a, b = problem.row_lower[rows], entries * problem.lower[slacks], entries * problem.upper[slacks]
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    for new, term, way in ((lower, np.maximum(a, b), -1), (upper, np.minimum(a, b), 1)):
        new[rows] = sides - term + way * 2 * NOISE * (np.abs(sides) + np.abs(term)) * (term != 0)
    return problem.unchecked(A=kept_entries(A, ~chosen), row_lower=lower, row_upper=upper)


def _blocks(problem: Problem, is_leader: Bools, follows: Bools, reach: Matrix) -> list[Products]:
    """Pair each of the leader's factors with those that all its columns reach. ``reach`` has rows, then columns."""
    (m, n), A, fixed = problem.A.shape, problem.A, problem.lower == problem.upper
    leads = ~follows & (np.diff(A.indptr) > 0) & (np.bincount(entry_rows(A), ~is_leader[A.indices], m) == 0)
    used, leader = np.bincount(reach.indices, minlength=m + n) > 0, np.flatnonzero(is_leader)
    rows, columns = used[:m], used[m:]

    def after_rows(of_columns: Factors) -> Factors:
        return replace(of_columns, sources=of_columns.sources + m)

    def paired(name: str, left: Factors, right: Factors) -> Products:
        if not len(left) or not len(right):
            return Products(name, left, right, (np.empty(0, np.int32),) * 2)
        uses = Matrix(left.matrix[:, 1 + leader] != 0).astype(np.int32)
        shared = Matrix(uses @ reach)
        shared = kept_entries(shared, shared.data == np.repeat(np.diff(uses.indptr), np.diff(shared.indptr)))
        a, b = factors.near_factors(shared, right)
        # The product of two signs is the column's own bound.
        signs = [(np.diff(side.matrix.indptr) == 1) & ~side.equation for side in (left, right)]
        kept = np.flatnonzero(~(signs[0][a] & signs[1][b]))
        return Products(name, left, right, (a[kept], b[kept]))

    bounds = factors.lower_bounds, factors.upper_bounds
    left_zero = factors.stack(factors.equations(problem, leads), factors.values(problem, is_leader & fixed))
    right_zero = factors.stack(factors.equations(problem, rows), after_rows(factors.values(problem, columns & fixed)))
    left = factors.stack(*(side(problem, is_leader & ~fixed) for side in bounds), factors.inequalities(problem, leads))
    right = factors.stack(
        factors.inequalities(problem, rows), *(after_rows(side(problem, columns & ~fixed)) for side in bounds)
    )
    return [
        paired("equations", factors.columns(problem, is_leader & ~fixed), right_zero),
        paired("leader-equations", left_zero, after_rows(factors.columns(problem, columns))),
        paired("products", left, right),
    ]


def _identities(lifting: LeaderLifting, levels: Levels, terms: Matrix) -> Rows:
    """Return each identity as an equation. ``terms`` has its products, by the follower's column."""
    found = levels.identities
    linear, rows, count = np.flatnonzero(found.linear), entry_rows(terms), len(levels.followers)
    places = lifting.places(terms.indices, rows)
    entries = np.r_[found.linear[linear], terms.data], (found.owner[np.r_[linear, rows]], np.r_[linear, places])
    return Rows(canonical(Matrix(entries, shape=(count, lifting.width))), np.zeros(count), np.zeros(count))
