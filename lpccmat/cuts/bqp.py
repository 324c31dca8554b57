"""The odd-cycle inequalities of the bipartite boolean quadric polytope.

With y a boxed variable scaled to [0, 1], let ``D[T, j] = q_T + y_j - 2 v[T, j]``. For sets ``T1 < T2``,
variables ``i ≠ j`` and signs ``s, t = ±1``, the paper's eight families are repeats of

    s (D[T1, i] - D[T2, i]) + t (D[T1, j] + D[T2, j] - 1) <= 1.

That is a term in i plus a term in j, so one pass over the columns finds a pair's worst cut and a sort
finds all its violated ones: O(|T|² n) for a family of O(|T|² n²).
"""

import heapq
from typing import NamedTuple

import numpy as np

from lpccmat.compiler.factors import Factors, affine
from lpccmat.compiler.kronecker import Products, assemble
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.size import Size
from lpccmat.cuts.graph import reciprocal
from lpccmat.cuts.pool import VIOLATION, Cuts
from lpccmat.support.arrays import EPS, Floats, Ints, canonical, scale_rows, units
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import Rows
from lpccmat.support.threads import in_chunks

CHUNK_WORK = 20_000_000
"""About how many entries one thread looks at between two glances at the clock."""

FOUND_PER_ROUND = 50_000


class Cycles(NamedTuple):
    """Rows ``(T1, T2, i, j, s, t)``, and each one's violation on the paper's scale."""

    cuts: Ints
    violation: Floats


def violated_cycles(
    q: Floats,
    y: Floats,
    v: Floats,
    *,
    every: bool = False,
    clock: Clock | None = None,
) -> Cycles:
    """Return the most violated cut of each pair of sets, or with ``every`` all the violated ones."""
    D = q[:, None] + y - 2 * v
    across = np.ascontiguousarray(D.T)
    parts = in_chunks(
        lambda start, stop: _scan(D, across, start, stop, 1 + 2 * VIOLATION, every),
        len(D),
        1 + CHUNK_WORK // (1 + D.size),
        clock or Clock(),
    )
    return Cycles(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class BqpFamily:
    """The cuts on the boxed ones among ``variables``; by default among the members, as in the paper."""

    def __init__(self, lifting: Lifting, clock: Clock, *, variables: Ints | None = None, every: bool = False) -> None:
        problem = lifting.problem
        self._lifting, self._clock, self._every = lifting, clock, every
        span = problem.upper - problem.lower
        boxed = np.flatnonzero(np.isfinite(span) & (span > 0))
        self._boxed = np.intersect1d(boxed, problem.members if variables is None else variables)
        self._scale = reciprocal(span[self._boxed])
        self._shift = problem.lower[self._boxed] * self._scale

    def __call__(self, point: Point) -> Cuts:
        Y = point.Y[: 1 + len(self._lifting.disjunctions)]
        scaled = Y[:, 1 + self._boxed] * self._scale - Y[:, :1] * self._shift
        found = violated_cycles(point.q, scaled[0], scaled[1:], every=self._every, clock=self._clock)
        worst = slice(None) if self._every else np.argsort(-found.violation, kind="stable")[:FOUND_PER_ROUND]
        rows = self._rows(found.cuts[worst])
        return Cuts(rows.A, rows.lower, name="bqp", proven=True)

    def size(self) -> Size:
        """Return what `all_rows` adds."""
        sets, n = len(self._lifting.disjunctions), self._boxed.size
        rows = 2 * sets * (sets - 1) * n * (n - 1)
        return Size(0, rows, 7 * rows)

    def all_rows(self) -> Rows:
        sets = np.column_stack(np.triu_indices(len(self._lifting.disjunctions), 1))
        variables = np.argwhere(~np.eye(self._boxed.size if sets.size else 0, dtype=np.bool_))
        signs = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
        a, b, c = np.indices((len(sets), len(variables), 4)).reshape(3, -1)
        return self._rows(np.column_stack([sets[a], variables[b], signs[c]]))

    def _rows(self, cuts: Ints) -> Rows:
        """With ``τ = 1 - 2 y``, a cut is ``1 - s (q1 - q2) τ_i - t (q1 + q2 - 1) τ_j >= 0``: two products."""
        first, second, i, j, s, t = cuts.T
        height, n, each = self._lifting.height, self._lifting.problem.c.size, np.arange(len(cuts))
        q1, q2 = units(first, height - 1), units(second, height - 1)
        half_tau = affine(0.5 + self._shift, scale_rows(-self._scale, units(self._boxed, n)))

        def term(left: Factors, variable: Ints) -> Rows:
            return assemble(self._lifting, [Products("bqp", left, half_tau, (each, variable))], prune=False)[0]

        a, b = term(affine(0.0, scale_rows(-s, q1 - q2)), i), term(affine(t, scale_rows(-t, q1 + q2)), j)
        # Only a lower bound other than zero brings in rounding.
        shifts = np.abs(self._shift[i]) + np.abs(self._shift[j])
        lower = a.lower + b.lower - 0.5 - 32 * EPS * (shifts + (shifts > 0))
        return Rows(canonical(a.A + b.A), lower, np.full(lower.size, np.inf))


Found = tuple[int, int, int, int, int, int]


@kernel
def _scan(D: Floats, across: Floats, start: int, stop: int, floor: float, every: bool) -> tuple[Ints, Floats]:
    sets, n = D.shape
    found = [(0, 0, 0, 0, 0, 0)][:0]
    for first in range(start, stop):
        # Screen all later sets at once: this inner loop has no reduction, so it runs in SIMD.
        most_a, most_b = np.zeros(sets - first - 1), np.zeros(sets - first - 1)
        for j in range(n):
            own, others = D[first, j], across[j, first + 1 :]
            for k in range(others.size):
                a, b = abs(own - others[k]), abs(own + others[k] - 1)
                most_a[k] = a if a > most_a[k] else most_a[k]
                most_b[k] = b if b > most_b[k] else most_b[k]
        for k in range(most_a.size):
            if most_a[k] + most_b[k] > floor:
                second = first + 1 + k
                if every:
                    _list_pair(D, first, second, floor, found)
                    continue
                i, j = _worst_of_pair(D[first], D[second], most_a[k], most_b[k], floor)
                if i != j:
                    s, t = 1 if D[first, i] > D[second, i] else -1, 1 if D[first, j] + D[second, j] > 1 else -1
                    found.append((first, second, i, j, s, t))

    cuts, violation = np.empty((len(found), 6), np.int64), np.empty(len(found))
    for row, cut in enumerate(found):
        first, second, i, j, s, t = cut
        for column in range(6):
            cuts[row, column] = cut[column]
        violation[row] = (s * (D[first, i] - D[second, i]) + t * (D[first, j] + D[second, j] - 1) - 1) / 2
    return cuts, violation


@lean
def _worst_of_pair(one: Floats, two: Floats, most_a: float, most_b: float, floor: float) -> tuple[int, int]:
    """Return the best ``i ≠ j``, or ``i == j`` if none is violated."""
    i = j = 0
    while abs(one[i] - two[i]) < most_a:
        i += 1
    while abs(one[j] + two[j] - 1) < most_b:
        j += 1
    if i == j:  # only where the point breaks a McCormick row
        shared = i
        for k in range(one.size):
            with_a, with_b = most_a + abs(one[k] + two[k] - 1), abs(one[k] - two[k]) + most_b
            if k != shared and max(with_a, with_b) > floor:
                floor = max(with_a, with_b)
                i, j = (shared, k) if with_a >= with_b else (k, shared)
    return i, j


@kernel
def _list_pair(D: Floats, first: int, second: int, floor: float, found: list[Found]) -> None:
    n = D.shape[1]
    heap = [(-t * (D[first, j] + D[second, j] - 1), j, t) for j in range(n) for t in (1, -1)]
    heapq.heapify(heap)
    ranking = [heapq.heappop(heap) for _ in range(2 * n)]  # NumPy's sort takes seconds to compile
    for i in range(n):
        for s in (1, -1):
            for minus_b, j, t in ranking:
                if s * (D[first, i] - D[second, i]) - minus_b <= floor:
                    break
                if i != j:
                    found.append((first, second, i, j, s, t))
