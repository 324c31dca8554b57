"""The formulation ``duality``: each follower's identity, with its products tied down by the leader's factors.

The identity is linear but for products x w of a leader's column and a follower's. Each gets a column. Then
(a leader's bound or row) × (a follower's bound or row) is a linear row in those, for whatever is within a radius of the
w that x multiplies. A slack's bound stands for the rest of its equation, so that no slack needs products.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpccmat.compiler.disjunctions import no_disjunctions
from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.duality.kronecker import assemble, identity_rows
from lpccmat.compiler.duality.pairing import paired
from lpccmat.compiler.duality.slacks import without_slacks
from lpccmat.compiler.factors import Labels
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.layout import Layout, Numbered
from lpccmat.compiler.levels import Levels
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.compiler.size import Size, check_size
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints, Matrix, as_matrix, canonical, entry_rows, kept_entries
from lpccmat.support.linear import Rows
from lpccmat.support.options import MAX_NONZEROS


class Plan(NamedTuple):
    """The formulation before its products are multiplied out, which gives at most so many ``entries``."""

    lifting: LeaderLifting
    identities: Rows
    blocks: list[Products]
    entries: int

    @property
    def size(self) -> Size:
        A, own = self.lifting.problem.A, self.identities.A
        return Size(
            self.lifting.width, A.shape[0] + own.shape[0] + sum(map(len, self.blocks)), A.nnz + own.nnz + self.entries
        )

    def over(self, products: Matrix) -> "Plan":
        """Return the same rows over more product columns."""
        lifting = replace(self.lifting, products=products)
        return self._replace(lifting=lifting, identities=lifting.moved(self.lifting, self.identities))

    def products(self) -> Rows:
        """Return the product rows alone."""
        return assemble(self.lifting, [], self.blocks, self.entries)

    def relaxation(self, max_nonzeros: float = MAX_NONZEROS) -> Relaxation:
        """Return the problem's rows, the identities and the products."""
        lifting, problem, count = self.lifting, self.lifting.problem, self.identities.lower.size
        check_size(self.size, max_nonzeros)
        head = [Rows(problem.A, problem.row_lower, problem.row_upper), self.identities]
        rows = assemble(lifting, head, self.blocks, self.entries)
        own = Numbered("rows", problem.A.shape[0], problem.row_names)
        identities = Numbered("duality", count, Labels(count, _follower_names, count))
        blocks: list[Products | Numbered] = [own, identities, *self.blocks]
        layout = Layout(lifting, tuple(filter(len, blocks)))
        c = np.concatenate([problem.c, np.zeros(lifting.products.nnz)])
        return Relaxation(c, rows.A, rows.lower, rows.upper, *lifting.bounds, problem.offset, problem.sense, layout)


def _follower_names(count: int) -> list[str]:
    return [f"F{k}" for k in range(count)]


def plan(problem: Problem, levels: Levels, radius: int | None, max_nonzeros: float = MAX_NONZEROS) -> Plan:
    """Choose the columns and the pairs of factors. The problem may have tighter bounds than the one of the levels."""
    (m, n), found, zero = problem.A.shape, levels.identities, (problem.lower == 0) & (problem.upper == 0)
    follows, is_slack, is_leader = np.zeros(m, np.bool_), np.zeros(n + 1, np.bool_), np.zeros(n, np.bool_)
    follows[np.concatenate([follower.rows for follower in levels.followers])] = True
    is_slack[found.slack], is_leader[found.products.indices] = True, True
    rows, around, leading = without_slacks(problem, follows, is_slack[:n], is_leader)

    leader, P = np.flatnonzero(is_leader), found.products
    own, given = np.searchsorted(P.indptr, np.arange(P.nnz, dtype=np.int32), "right") - 1, P.indices
    terms = np.flatnonzero(~(zero[own] | zero[given]))
    terms = terms[np.argsort(given[terms], kind="stable")]
    own, given = own[terms], given[terms]
    starts, steps = np.searchsorted(given, np.append(leader, n)), 2 * (problem.A.nnz + m + n)
    none = np.zeros_like(starts), own[:0]
    near = around.from_columns((starts, own), none, steps if radius is None else radius, max_nonzeros)
    sets = replace(no_disjunctions(problem), formulation="duality")
    lifting = LeaderLifting(
        problem, sets, leader=leader, products=_products(near.columns, leader, is_leader), steps=radius
    )
    identities = identity_rows(lifting, found, (given, own, P.data[terms]))
    return Plan(lifting, identities, *paired(problem, rows, leader, leading, near))


def _products(reached: Matrix, leader: Ints, is_leader: Bools) -> Matrix:
    """Return the square pattern of the products, from the columns that each of the leader's reaches."""
    n = is_leader.size
    indptr = np.repeat(reached.indptr, np.diff(leader, prepend=-1, append=n))
    products = as_matrix(reached.data, reached.indices, indptr, (n, n))
    if not (both := is_leader.take(reached.indices)).any():
        return products
    swapped = both & (products.indices < entry_rows(products))
    return canonical(Matrix(kept_entries(products, ~swapped) + kept_entries(products, swapped).T))
