"""Disjunctive cuts: E_T(P) or M, projected onto z one disjunction at a time.

If a point is outside the hull of a disjunction, the duals of `lpccmat.cuts.membership` give one inequality
for each side. The two merge into a cut that holds on both, with a right-hand side that is proved afresh.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import sparse

from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.lifting import Point
from lpccmat.cuts.membership import Membership
from lpccmat.cuts.pool import Cuts
from lpccmat.cuts.set_rows import singled_out
from lpccmat.cuts.spaces import Regions, Space, Spaces
from lpccmat.lp.rounding import UNDERFLOW, least_sums, least_terms
from lpccmat.lp.tolerances import FAR, RESIDUE
from lpccmat.presolve.free import UP, free_weights
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.support.arrays import EPS, Bools, Floats, Ints, Matrix, canonical, ranges
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Box, LinearProgram
from lpccmat.support.sets import Sets
from lpccmat.support.threads import in_chunks

ZERO = 1e-10
"""Values and distances below this count as zero."""

CLEAR = 1e-5
"""A point at this distance from a hull must give a cut."""

NOISE = 1e-13
"""A multiplier this much smaller than the largest is rounding error."""

CHUNK, DENSE_CHUNK = 16, 9
"""The most disjunctions that a thread takes at a time: in HiGHS, where they share a warm start, and on a tableau."""

CHUNK_ENTRIES = 1_500_000
"""On a small tableau it takes as many as have this many entries between them, or Python would take most of the time."""

CHUNK_COLUMNS = 500_000
"""In HiGHS it takes only as many as have this many columns between them, since their cuts are merged in one step."""

SMALL_REGION = 100
"""Many regions of up to this many columns on average are treated like neighbourhoods, and share LPs."""

BUDGET = 50_000_000
"""Where a run limits its hulls over the whole model, their LPs have this many entries in all."""

LOCAL_COLUMNS = 2000
"""With a radius, it takes as many as have this many columns between them, and solves them as one LP."""

ROUND_SHARE, LAST_SHARE = 0.2, 0.7
"""In ``strong``, a round makes do with the cuts it has after these shares of a time limit, or of what is left of it."""

Found = tuple[Matrix, Floats, Bools, Bools]
"""Cuts ``α z >= β``, which are proven, and which of the points were not clearly inside."""


class DisjunctiveCuts:
    """Separates a point, or a direction, from the hull of each disjunction, and of the splits of ``sets``.

    With a ``radius``, a hull is taken over the rows near its disjunction alone; or else over one of the ``regions``, if
    there are any. ``deep`` is for ``strong``.
    """

    def __init__(
        self,
        problem: Problem,
        disjunctions: Disjunctions,
        clock: Clock,
        *,
        radius: int | None = None,
        sets: Sets | None = None,
        deep: bool = False,
    ) -> None:
        self._problem, self._disjunctions, self._sets, self._clock, self._deep = (
            problem,
            disjunctions,
            sets,
            clock,
            deep,
        )
        self.radius, self.spaces, self._proven = radius, Spaces(problem), True
        self.regions: Regions | None = None
        self._box, self._rng = implied_box(problem), np.random.default_rng(0)
        self._free = free_weights(problem, self._box)
        uses = np.bincount(np.r_[problem.pairs.ravel(), problem.sets.members], minlength=problem.c.size)
        alone = np.isin(np.arange(uses.size), [] if sets is None else sets.members) & (uses == 1)
        self.resting: Bools = disjunctions.left @ ~alone == 0
        """Which disjunctions are passed over. At first the splits stand in for those of members that only a set has."""
        self.troubled = False
        """Whether the last point may be outside a hull, though no cut was found that shows it."""
        self.unfinished = False
        """Whether the last round ran out of its share of the time."""
        self.budget = math.inf
        """The entries that are left for LPs over the whole model. It is negative once a round has gone without some."""

    def feed(self, more: Factors, *, proven: bool) -> None:
        """Lift these inequalities too, in place of those fed before. Found cuts give the hierarchy's next level."""
        self.spaces.feed(more)
        self._proven = proven

    def broken(self, z: Floats) -> tuple[Matrix, Matrix]:
        """Return the two sides of each disjunction that z breaks."""
        left, right, size = self._disjunctions.left, self._disjunctions.right, np.abs(z)
        rows = np.flatnonzero((np.minimum(left @ size, right @ size) > ZERO) & ~self.resting)
        if not self._sets:
            return left[rows], right[rows]
        # With the central split alone the same few come up again and again, and the bound stalls early.
        _, firsts, seconds = zip(
            *(self._sets.splits(size, ZERO, rng) for rng in (None, self._rng, self._rng)), strict=True
        )
        if not self._deep:
            one, others = singled_out(self._sets, size > ZERO, self._rng)
            firsts, seconds = (*firsts, one), (*seconds, others)
        return sparse.vstack([*firsts, left[rows]], format="csr"), sparse.vstack([*seconds, right[rows]], format="csr")

    def __call__(self, point: Point, most: float = math.inf) -> list[Cuts]:
        """Return cuts from the broken disjunctions, or from a sample of at ``most`` so many."""
        problem, one = self._problem, point.one
        z = np.clip(point.z, np.where(problem.lower == 0, 0, -np.inf), np.where(problem.upper == 0, 0, np.inf))
        (left, right), self.troubled = self.broken(z), False
        count, regions = int(min(left.shape[0], most)), self.regions
        if self.radius is None and regions is None:
            affordable = max(self.budget, 0) / self.spaces.entries
            self.budget, count = self.budget - count * self.spaces.entries, int(min(count, affordable))
        if not count:
            self.unfinished = False
            return []
        if self.unfinished or count < left.shape[0]:  # so that the same few are not tried again and again
            order = self._rng.permutation(left.shape[0])[:count]
            left, right = left[order], right[order]
        clock = self._clock
        if self._deep:
            clock = clock.share(min(ROUND_SHARE * clock.deadline.limit, LAST_SHARE * clock.remaining))
        if self.radius is not None:
            parts = self._local(left, right, np.r_[one, z], self.radius, clock)
        elif regions is not None and LOCAL_COLUMNS < regions.columns.nnz <= SMALL_REGION * regions.columns.shape[0]:
            parts = self._in_small_regions(left, right, np.r_[one, z], regions, clock)
        else:
            parts = self._shared(left, right, np.r_[one, z], clock)
        if not parts:
            return []
        matrices, *vectors = zip(*parts, strict=True)
        A, (lower, proven, outside) = sparse.vstack(matrices, format="csr"), map(np.concatenate, vectors)
        usable = np.isfinite(lower)
        self.troubled = bool(outside.any() and not (lower[usable] * one - (A @ z)[usable] > CLEAR / 100).any())
        groups = {flag: np.flatnonzero(usable & ((proven & self._proven) == flag)) for flag in (True, False)}
        return [
            Cuts(A[rows], lower[rows], name="disjunctive", proven=flag) for flag, rows in groups.items() if rows.size
        ]

    def _in_time(self, work: Callable[[int, int], Found], count: int, chunk: int, clock: Clock) -> list[Found]:
        """Return the results of the chunks that end before the round's clock does."""
        done: dict[int, Found] = {}
        with suppress(OutOfTime):
            in_chunks(lambda start, stop: done.setdefault(start, work(start, stop)), count, chunk, clock)
        self._clock.check()
        self.unfinished = not clock.remaining
        return [found for _, found in sorted(done.copy().items(), key=lambda item: item[0])]

    def _shared(self, left: Matrix, right: Matrix, point: Floats, clock: Clock) -> list[Found]:
        """The disjunctions of a region, or of the whole model, share one LP, and differ in its costs."""
        regions, count = self.regions, left.shape[0]
        region = np.zeros(count, np.int64) if regions is None else regions.owner[left.indices[left.indptr[:-1]]]
        free = self._free if regions is None else None
        groups = [np.flatnonzero(region == k) for k in dict.fromkeys(region[region >= 0].tolist())]
        if not groups:
            return []

        @cache
        def lp_of(k: int) -> tuple[Space, Membership]:
            space = (
                self.spaces.whole if regions is None else self.spaces.stacked(regions.rows[[k]], regions.columns[[k]])
            )
            return space, Membership(space, point[space.variables], clock, dense=self._deep)

        # The first LP is built here, so that no two threads do so. Chunks of equal size end at about the same time.
        first, first_lp = lp_of(int(region[groups[0][0]]))
        entries = first_lp.tableau_entries
        most = max(DENSE_CHUNK, CHUNK_ENTRIES // entries) if entries else CHUNK
        most = most if entries else min(most, 1 + CHUNK_COLUMNS // first.variables.size)
        size = math.ceil(count / (2 * math.ceil(count / (2 * most))))
        starts = range(0, max(map(len, groups)), size)
        chunks = [group[start : start + size] for start in starts for group in groups if start < group.size]

        def work(chunk: int, _: int) -> Found:
            space, membership = lp_of(int(region[chunks[chunk][0]]))
            ones, others = (_flags(side, chunks[chunk], space.variables) for side in (left, right))
            broken = (ones @ np.abs(z := point[space.variables]) > 0) & (others @ np.abs(z) > 0)
            return self._separate(space, membership, ones[broken], others[broken], z, self._box, free)

        return self._in_time(work, len(chunks), 1, clock)

    def _local(self, left: Matrix, right: Matrix, point: Floats, radius: int, clock: Clock) -> list[Found]:
        """Each disjunction has its own copy of the variables near it."""
        near = self.spaces.surroundings.near(left, right, radius)
        # A bound that only distant rows imply would take the cuts past the relaxation that the radius defines.
        own = self._problem.lower, self._problem.upper
        lower, upper = (np.where(np.abs(end) < FAR, end, implied) for end, implied in zip(own, self._box, strict=True))
        return self._stacked(left, right, point, near.rows, near.columns, (lower, upper), clock)

    def _in_small_regions(
        self, left: Matrix, right: Matrix, point: Floats, regions: Regions, clock: Clock
    ) -> list[Found]:
        """Each disjunction has its own copy of its region, and keeps the members that lie in it."""
        region = regions.owner[left.indices[left.indptr[:-1]]]
        columns, size = regions.columns[region], np.abs(point[1:])
        left, right = (canonical(Matrix(side.multiply(columns))) for side in (left, right))
        if not (broken := np.flatnonzero((region >= 0) & (left @ size > 0) & (right @ size > 0))).size:
            return []
        rows = regions.rows[region[broken]]
        return self._stacked(left[broken], right[broken], point, rows, columns[broken], self._box, clock)

    def _stacked(
        self, left: Matrix, right: Matrix, point: Floats, rows: Matrix, columns: Matrix, box: Box, clock: Clock
    ) -> list[Found]:
        """Each disjunction's hull is taken over its own rows and columns. Several are solved as one LP."""

        def work(start: int, stop: int) -> Found:
            space = self.spaces.stacked(rows[start:stop], columns[start:stop])
            membership = Membership(space, point[space.variables], clock, dense=False)
            first, second = (space.flags(side[start:stop])[None] for side in (left, right))
            free = None if self._deep or self._free is None else _free_weights(space, box)
            return self._separate(space, membership, first, second, point[space.variables], box, free)

        return self._in_time(work, left.shape[0], 1 + LOCAL_COLUMNS * left.shape[0] // columns.nnz, clock)

    def _separate(
        self,
        space: Space,
        membership: Membership,
        left: Bools,
        right: Bools,
        point: Floats,
        box: Box,
        free: Matrix | None,
    ) -> Found:
        # Measuring each side against its own size gives deeper cuts.
        sides = left.astype(np.float64), right.astype(np.float64)
        first, second = (side / space.block_sums(side * np.abs(point)) if self._deep else side for side in sides)
        distance, duals = membership.solve(first, second)
        outside = (distance > ZERO) & np.isfinite(duals).all(axis=1)
        alpha, beta, proven = _merge(
            space, duals[outside], left[outside], right[outside], point, _ends(space, box), free
        )
        indptr = space.row_ends(len(alpha))
        columns = np.tile(np.maximum(space.variables - 1, 0), len(alpha))
        A = canonical(Matrix((alpha.ravel(), columns, indptr), shape=(beta.size, self._problem.c.size)))
        return A, beta, proven, ~(np.abs(distance) < CLEAR)


def _ends(space: Space, box: Box) -> Box:
    """Return the bounds on a space's columns."""
    lower, upper = (np.where(space.variables > 0, end[space.variables - 1], 1.0) for end in box)
    return lower, upper


def _free_weights(space: Space, box: Box) -> Matrix | None:
    """Return the weights of the free variables that a space's own equations define."""
    A, ends = space.factors.matrix[np.flatnonzero(space.factors.equation)], _ends(space, box)
    zeros = np.zeros(A.shape[0])
    weights = free_weights(LinearProgram(np.zeros(A.shape[1]), A, zeros, zeros, *ends, 0.0, "min"), ends)
    return None if weights is None else weights[1:, 1:]  # the space's first column is the 1


def _flags(sides: Matrix, rows: Ints, variables: Ints) -> Bools:
    """Return which of these entries of ``[1; z]``, in rising order, are on each of these sides."""
    flags, lengths = np.zeros((rows.size, variables.size), np.bool_), sides.indptr[rows + 1] - sides.indptr[rows]
    members = 1 + sides.indices[ranges(sides.indptr[rows], lengths)]
    places = np.minimum(np.searchsorted(variables, members), variables.size - 1)
    inside = variables[places] == members
    flags[np.repeat(np.arange(rows.size), lengths)[inside], places[inside]] = True
    return flags


def _merge(
    space: Space, duals: Floats, left: Bools, right: Bools, z: Floats, box: Box, free: Matrix | None
) -> tuple[Floats, Floats, Bools]:
    """Return α for each row of duals, and for each of its blocks β and whether that is proven.

    Any α would do, since β is derived for it. A constant is a variable that is fixed at 1.
    """
    lower, upper = box
    duals = np.where(np.abs(duals) > NOISE * np.abs(duals).max(axis=1, keepdims=True, initial=0.0), duals, 0.0)
    on_left = np.where(space.factors.equation, duals, np.maximum(duals, 0))
    (g1, e1, size1), (g0, e0, size0) = space.combined(on_left), space.combined(on_left - duals)
    # Where z[left] is nonzero, z[right] is zero: that side has no say in the coefficients on right.
    a1, a0 = np.where(right, g0, g1), np.where(left, g1, g0)
    defined = np.zeros(z.size, np.bool_)
    if free is not None:
        defined[1:], doubt = np.diff(free.indptr) > 0, np.abs(a1 - a0) + e1 + e0
        moved = UP * (np.where(doubt > 0, doubt + UNDERFLOW**0.5, 0.0)[:, 1:] @ free)
        e1, e0 = e1 + moved, e0 + moved
    # The larger coefficient is safe above a lower bound, and the smaller one below an upper bound.
    above = (space.lower == 0) | ((space.upper != 0) & np.isfinite(lower) & (z - lower <= upper - z))
    margin = 2 * np.maximum(e1, e0) * ((upper - lower > FAR) & ~defined)
    alpha = np.where(above, np.maximum(a1, a0) + margin, np.minimum(a1, a0) - margin) * (space.variables > 0)

    ends, betas, unproven = space.row_ends(len(duals)), [], np.zeros(alpha.shape, np.bool_)
    residue = NOISE * space.block_sums(size1 + size0)  # all that a variable has may be the margins of fed cuts
    for g, e, zeroed in ((g1, e1, right), (g0, e0, left)):
        rest = alpha - g
        terms = np.where(zeroed | defined, 0.0, least_terms(rest, e + EPS * np.abs(rest), lower, upper))
        # On a free variable the sides agree only up to rounding, which is no proof. Past that, there is no cut.
        rounding = np.isinf(terms) & (np.abs(rest) <= RESIDUE * (size1 + size0) + residue)
        betas.append(least_sums(np.where(rounding, rest * z - np.abs(rest) * (1 + np.abs(z)), terms).ravel(), ends))
        unproven |= rounding
    return alpha, np.minimum(*betas), np.diff(np.r_[0, np.cumsum(unproven)][ends]) == 0
