"""A model with levels as its followers' optimality conditions.

A follower's y is optimal exactly if the gradient of its objective is a sum of its rows and bounds times multipliers,
each of which is complementary to its own row or bound. With prices and convex quadratic terms that gradient is still
linear. The leader chooses among the followers' optima, so the answer is optimistic.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lpccmat.errors import LpccError
from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, multipliers
from lpccmat.models.levels.duality import add_strong_duality
from lpccmat.models.levels.products import Product, add_leaders_products
from lpccmat.models.levels.statement import Dual, Follower, lower_level, triples, with_continuous_followers
from lpccmat.problem import LowerLevel, Problem, Statement, check_problem
from lpccmat.support.arrays import Matrix, canonical, named, scale_rows, units
from lpccmat.support.conflicts import Variables
from lpccmat.support.linear import Rows, Sense


def from_bilevel(problem: Problem, columns: Any, rows: Any, c: Any, sense: Sense, relax: bool) -> Problem:
    """See `Problem.from_bilevel`."""
    check_problem(problem)
    lower = lower_level(problem, [Follower(columns, rows, c, sense)], ["follower_"])
    return with_conditions(lower, _statement(with_continuous_followers(problem, lower.columns, bool(relax)), [], {}))


def from_levels(problem: Problem, followers: Any, products: Any, duals: Any) -> Problem:
    """See `Problem.from_levels`."""
    check_problem(problem)
    listed = list(followers) if isinstance(followers, Iterable) else [followers]
    if not listed or not all(isinstance(each, Follower) for each in listed):
        raise LpccError("followers must be a list of one or more lpccmat.Follower.")
    if not isinstance(duals, Mapping | None):
        raise LpccError(f"duals is {duals!r}; it must map a leader's column to a follower's row.")
    lower = lower_level(problem, listed, [f"followers[{k}]." for k in range(len(listed))])
    factors = _Factors(problem, lower)
    tied = {factors.leaders_column(column): factors.row(row, "duals") for column, row in (duals or {}).items()}
    terms = [factors.product(*term, tied) for term in triples("products", products)]
    return with_conditions(lower, _statement(with_continuous_followers(problem, lower.columns, None), terms, tied))


def _statement(problem: Problem, products: Sequence[Product], tied: Mapping[int, int]) -> Statement:
    factors, ties = (np.array(pairs, np.int64).reshape(-1, 2) for pairs in ([p[:2] for p in products], [*tied.items()]))
    return Statement(problem, factors, np.array([product.value for product in products]), ties)


class _Factors:
    """Numbers the factors of the leader's products: the columns, and after them the duals of the followers' rows."""

    def __init__(self, problem: Problem, lower: LowerLevel) -> None:
        self._columns, self._rows = Variables(problem.column_names), Variables(problem.row_names, "row")
        self._places, self._lower = {row: k for k, row in enumerate(lower.rows.tolist())}, lower
        self._owner = dict(zip(lower.columns.tolist(), lower.owner.tolist(), strict=True))

    def row(self, given: Any, where: str) -> int:
        """Return a row's place among those of the followers."""
        if (row := self._rows.position(given.row if isinstance(given, Dual) else given, where)) not in self._places:
            raise LpccError(f"{where} has the dual of {self._rows.names[row]!r}, which is no follower's row.")
        return self._places[row]

    def leaders_column(self, given: Any) -> int:
        if (column := self._columns.position(given, "duals")) in self._owner:
            raise LpccError(f"duals names {self._columns.names[column]!r}, which is a follower's; give a leader's.")
        return column

    def product(self, where: str, first: Any, second: Any, value: float, tied: Mapping[int, int]) -> Product:
        """A column that is ``tied`` to a dual stands for it, unless it multiplies another follower's column."""
        n, row_owner = len(self._columns.names), self._lower.row_owner
        a, b = (
            n + self.row(each, where) if isinstance(each, Dual) else self._columns.position(each, where)
            for each in (first, second)
        )
        for _ in range(2):
            is_dual = a in tied and self._owner.get(b, row_owner[tied[a]]) == row_owner[tied[a]]
            a, b = b, n + tied[a] if is_dual else a
        return Product(a, b, value)


def with_conditions(lower: LowerLevel, statement: Statement) -> Problem:
    """Return the stated problem with the conditions under which the followers are optimal."""
    problem, products = statement.problem, list(map(Product, *statement.factors.T.tolist(), statement.weights.tolist()))
    builder, columns, lp = Builder(problem), lower.columns, lower.lp
    # A row without a follower's variables binds only the leader, and needs no multiplier.
    used = np.flatnonzero(np.diff(lp.A[:, columns].indptr))
    rows, bounds = lower.rows[used], Terms.columns(builder, columns)
    names = [*(problem.row_names[i] for i in rows.tolist()), *bounds.names]
    g = Terms(sparse.vstack([lp.A[used], bounds.A], format="csr"), names, np.r_[rows, bounds.rows])
    obeyed = Rows(g.A, np.r_[lp.row_lower[used], lp.lower[columns]], np.r_[lp.row_upper[used], lp.upper[columns]])
    duals, costs = multipliers(builder, g, obeyed.lower, obeyed.upper), lp.sign * lp.c[columns]
    optimal = builder.add_rows(bounds.named("optimal"), Matrix(g.A[:, columns].T @ duals), costs, costs)
    builder.add_terms(optimal, -lower.gradient)
    add_strong_duality(builder, problem, lower, obeyed, np.r_[lower.row_owner[used], lower.owner], duals)
    add_leaders_products(builder, problem, lower, products, used, obeyed, duals)

    of_rows = Matrix(units(used, lower.rows.size).T @ duals[: used.size])
    lower = replace(lower, duals=canonical(scale_rows(lower.signs[lower.row_owner], of_rows)), statement=statement)
    prices, places = statement.ties.T
    ties = builder.add_rows(named("price", problem.column_names, prices), -lower.duals[places], 0.0, 0.0)
    builder.add_entries(ties, prices, 1.0)
    # The followers' own bounds may widen, since their conditions are then derived again.
    added = (0, 0), (0, duals.shape[1] - lp.c.size)
    built_in = None if problem.built_in is None else np.pad(problem.built_in, added)
    return builder.problem().unchecked(follower=lower, built_in=built_in)
