"""Disjunctive cuts: E_T(P) or M, projected onto z one disjunction at a time.

If a point is outside the hull of a disjunction, the duals of `lpccmat.cuts.membership` give one inequality
for each side. The two merge into a cut that holds on both, with a right-hand side that is proved afresh.
"""

import numpy as np
from scipy import sparse

from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.lifting import Point
from lpccmat.cuts.membership import Membership
from lpccmat.cuts.pool import Cuts
from lpccmat.lp.rounding import UNDERFLOW, least_sum, least_terms
from lpccmat.lp.tolerances import FAR, RESIDUE
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.support.arrays import EPS, Bools, Floats, Matrix
from lpccmat.support.threads import Clock, in_chunks

ZERO = 1e-10
"""Values and distances below this count as zero."""

CLEAR = 1e-5
"""A point at this distance from a hull must give a cut."""

NOISE = 1e-13
"""A multiplier this much smaller than the largest is rounding error."""

CHUNK = 16
"""How many disjunctions a thread takes at a time. In HiGHS they share a warm start."""


class DisjunctiveCuts:
    """Separates a point, or a direction, from the hull of each disjunction. ``deep`` is for ``strong``."""

    def __init__(self, problem: Problem, disjunctions: Disjunctions, clock: Clock, *, deep: bool = False) -> None:
        self._problem, self._disjunctions, self._clock, self._deep = problem, disjunctions, clock, deep
        self._box = implied_box(problem)
        self.troubled = False
        """Whether the last point may be outside a hull, though no cut was found that shows it."""
        bounds = factors.stack(factors.lower_bounds(problem), factors.upper_bounds(problem))
        # A bound at zero gives a factor with one entry, and becomes a bound on v instead of a row.
        shifted = bounds.take(np.flatnonzero(np.diff(bounds.matrix.indptr) == 2))
        self._own = factors.stack(factors.equations(problem), factors.inequalities(problem), shifted)
        self.feed(self._own.take(np.arange(0)), proven=True)

    def feed(self, more: Factors, *, proven: bool) -> None:
        """Lift these inequalities too, in place of those fed before. Found cuts give the hierarchy's next level."""
        self._factors, self._proven = factors.stack(self._own, more), proven
        self._by_column = Matrix(self._factors.matrix.T)
        self._pattern = self._by_column != 0
        self._sizes, self._counts = abs(self._by_column), 1.0 + np.diff(self._by_column.indptr)

    def __call__(self, point: Point) -> list[Cuts]:
        problem, sets = self._problem, self._disjunctions
        z = np.clip(point.z, np.where(problem.lower == 0, 0, -np.inf), np.where(problem.upper == 0, 0, np.inf))
        violated = np.flatnonzero(np.minimum(sets.left @ np.abs(z), sets.right @ np.abs(z)) > ZERO)
        self.troubled = False
        if not violated.size:
            return []
        membership = Membership(problem, self._factors, point.Y[0, 0], z, self._clock, deep=self._deep)

        def work(start: int, stop: int) -> tuple[Matrix, Floats, Bools, Bools]:
            left, right = (side[violated[start:stop]].toarray() > 0 for side in (sets.left, sets.right))
            distance, duals = membership.solve(left, right)
            outside = (distance > ZERO) & np.isfinite(duals).all(axis=1)
            return *self._merge(duals[outside], left[outside], right[outside], z), ~(np.abs(distance) < CLEAR)

        matrices, *vectors = zip(*in_chunks(work, violated.size, CHUNK, self._clock), strict=True)
        A, (lower, proven, outside) = sparse.vstack(matrices, format="csr"), map(np.concatenate, vectors)
        usable = np.isfinite(lower)
        depth = lower[usable] * point.Y[0, 0] - (A @ z)[usable]
        self.troubled = bool(outside.any() and not (depth > CLEAR / 100).any())
        groups = {flag: np.flatnonzero(usable & ((proven & self._proven) == flag)) for flag in (True, False)}
        return [
            Cuts(A[rows], lower[rows], name="disjunctive", proven=flag) for flag, rows in groups.items() if rows.size
        ]

    def _error(self, y: Floats) -> Floats:
        """Return a bound on the rounding error of each row of multipliers times the factors."""
        sizes = (self._sizes @ np.abs(y.T)).T
        used = (self._pattern @ (y.T != 0)).T
        error: Floats = EPS * self._counts * sizes + UNDERFLOW * used
        return error

    def _merge(self, duals: Floats, left: Bools, right: Bools, z: Floats) -> tuple[Matrix, Floats, Bools]:
        """Return the cuts ``α z >= β`` and which are proven. Any α would do, since β is derived for it."""
        problem, (lower, upper) = self._problem, self._box
        duals = np.where(np.abs(duals) > NOISE * np.abs(duals).max(axis=1, keepdims=True, initial=0.0), duals, 0.0)
        on_left = np.where(self._factors.equation, duals, np.maximum(duals, 0))
        g1, g0 = ((self._by_column @ y.T).T for y in (on_left, on_left - duals))
        e1, e0 = (self._error(y) for y in (on_left, on_left - duals))
        # Where z[left] is nonzero, z[right] is zero: that side has no say in the coefficients on right.
        a1, a0 = np.where(right, g0[:, 1:], g1[:, 1:]), np.where(left, g1[:, 1:], g0[:, 1:])
        # The larger coefficient is safe above a lower bound, and the smaller one below an upper bound.
        above = (problem.lower == 0) | ((problem.upper != 0) & np.isfinite(lower) & (z - lower <= upper - z))
        margin = 2 * np.maximum(e1, e0)[:, 1:] * (upper - lower > FAR)
        alpha = np.where(above, np.maximum(a1, a0) + margin, np.minimum(a1, a0) - margin)

        beta, proven = np.full(len(duals), np.inf), np.ones(len(duals), np.bool_)
        residue = RESIDUE / EPS * ((e1 + e0) / self._counts)[:, 1:]
        for g, e, zeroed in ((g1, e1, right), (g0, e0, left)):
            rest = alpha - g[:, 1:]
            terms = np.where(zeroed, 0.0, least_terms(rest, e[:, 1:] + EPS * np.abs(rest), lower, upper))
            # On a free variable the sides agree only up to rounding, which is no proof. Past that, there is no cut.
            free = np.isinf(terms) & (np.abs(rest) <= residue)
            terms = np.where(free, rest * z - np.abs(rest) * (1 + np.abs(z)), terms)
            beta = np.minimum(beta, [least_sum(*parts) for parts in zip(terms, -g[:, :1], -e[:, :1], strict=True)])
            proven &= ~free.any(axis=1)
        return Matrix(alpha), beta, proven
