"""Bounds along a chain: equations that each define a column, or a conflicting pair, from earlier ones.

A network of ReLUs is one, and so is a simulation over time. A pair's *link* is ``a u + b v = r``, in which the two
terms have opposite signs. So each is zero or all of r, and r is bounded by substituting the earlier links backwards,
each with the best line over its pair's hull. That is E_T(P) at radius 0 with no LP, known for networks as CROWN (Zhang,
Weng, Chen, Hsieh and Daniel).
"""

from typing import NamedTuple

import numpy as np

from lpccmat.compiler.neighbourhoods import place_in_row
from lpccmat.lp.rounding import UNDERFLOW
from lpccmat.lp.tolerances import ROW
from lpccmat.problem import Problem
from lpccmat.support.arrays import EPS, Bools, Flags, Floats, Ints, Matrix, entry_rows, reduce_rows
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.kernels.instructions import highest_bit
from lpccmat.support.linear import Box

DEPTH, WORK = 30, 400_000_000
"""A bound looks back over about so many layers, and a sweep of all links visits at most so many entries."""

BETWEEN_LOOKS = 10_000_000

GAIN = 1e-4
"""A bound moves only by this share of its size or more."""


class Chain(NamedTuple):
    """Link k is row k of a matrix with its ``sides``. It defines the columns at ``own[k]`` among the entries.

    Of a pair, the positive term comes first. A single column is listed twice. ``link_of`` has each column's link or -1.
    One bound visits at most ``budget`` entries. The rest is room.
    """

    indptr: Ints
    indices: Flags
    data: Floats
    sides: Floats
    own: Ints
    link_of: Ints
    budget: int
    sizes: Floats
    weights: Floats
    touched: Flags
    pending: Flags

    def tighten(self, box: Box, clock: Clock) -> None:
        """Narrow a box in place, for as long as there is time."""
        count, chunk = self.sides.size, 1 + BETWEEN_LOOKS // self.budget
        for first in range(0, count, chunk):
            if clock.remaining:
                sweep(self, *box, first, min(first + chunk, count))


def find_chain(problem: Problem) -> Chain | None:
    """Return the problem's chain, if some pair in it depends on an earlier link."""
    rows, n, width = (
        np.flatnonzero(problem.row_lower == problem.row_upper),
        problem.c.size,
        problem.upper - problem.lower,
    )
    if rows.size < 2 or not problem.members.size:
        return None
    if reduce_rows(np.add, np.isinf(width)[problem.A.indices] * 1.0, problem.A.indptr, 0.0)[rows].min() > 2:
        return None  # no equation could be the first link
    A, graph = problem.A[rows], problem.listed().adjacency
    is_member, columns = np.diff(graph.indptr) > 0, A.tocsc()
    way = is_member * np.where(problem.lower == 0, 1.0, -1.0 * (problem.upper == 0))
    by_row, by_column, conflicts = (
        (M.indptr.astype(np.int64), M.indices.astype(np.int64)) for M in (A, columns, graph)
    )
    links, layer = np.zeros((rows.size, 3), np.int64), np.zeros(n, np.int64)
    known, signs = _inputs(A, width, is_member), np.sign(A.data) * way[A.indices]
    links = links[: _order(*by_row, *by_column, *conflicts, signs, known, width < np.inf, links, layer)]
    if not (layer[A.indices[links[links[:, 1] != links[:, 2], 1]]] > 1).any():
        return None
    own, link_of, count = links[:, 1:] - A.indptr[links[:, :1]], np.full(n, -1), len(links)
    link_of[A.indices[links[:, 1:]]], A = np.arange(count)[:, None], A[links[:, 0]]
    matrix = A.indptr.astype(np.int64), A.indices.astype(np.uint32), A.data, problem.row_lower[rows[links[:, 0]]]
    budget = 1 + int(min(DEPTH * A.nnz / layer.max(), WORK / (2 * count)))
    room = np.zeros(count), np.zeros(n), np.zeros(n + 1, np.uint32), np.zeros(count // 64 + 1, np.uint64)
    return Chain(*matrix, own + matrix[0][:-1, None], link_of, budget, *room)


def _inputs(A: Matrix, width: Floats, is_member: Bools) -> Bools:
    """Return the boxed columns that are no members, less those whose box only holds what an equation gives them."""
    rows, ranges = entry_rows(A), np.abs(A.data) * width[A.indices]
    of_inputs = np.where(is_member[A.indices] | np.isinf(ranges), 0.0, ranges)
    is_widest = 2.001 * of_inputs > reduce_rows(np.add, of_inputs, A.indptr, 0.0)[rows]
    # A member that is in one equation only marks it as its pair's.
    is_alone = is_member & (np.bincount(A.indices, minlength=width.size) == 1)
    has_pair = np.bincount(rows, is_alone[A.indices] | (np.isinf(ranges) & ~is_member[A.indices]), A.shape[0]) > 0
    known: Bools = (width < np.inf) & ~is_member
    known[A.indices[is_widest & ~has_pair[rows]]] = False
    return known


@kernel
def _order(
    indptr: Ints,
    indices: Ints,
    column_ptr: Ints,
    column_rows: Ints,
    graph_ptr: Ints,
    neighbours: Ints,
    signs: Floats,
    known: Bools,
    is_boxed: Bools,
    links: Ints,
    layer: Ints,
) -> int:
    """List each link's row and its own two entries, and return their number. Note each column's ``layer``.

    Once no equation is left that has one unknown column or one pair, all boxed columns count as known.
    """
    unknown, queue, count = np.zeros(len(links), np.int64), np.empty(3 * len(links), np.int64), 0
    for _ in range(2):
        done = waiting = 0
        for i in range(len(links)):
            unknown[i] = 0
            for j in indices[indptr[i] : indptr[i + 1]]:
                unknown[i] += not known[j]
            queue[waiting], waiting = i, waiting + int(unknown[i] <= 2)
        while done < waiting:
            i, done, first, last, deepest = queue[done], done + 1, -1, -1, 0
            for e in range(indptr[i], indptr[i + 1]):
                deepest = max(deepest, layer[indices[e]])
                if not known[indices[e]]:
                    first, last = e if first < 0 else first, e
            is_pair = first < last and signs[first] * signs[last] < 0
            if unknown[i] == 1 or (is_pair and place_in_row(graph_ptr, neighbours, indices[first], indices[last]) >= 0):
                links[count, 0], links[count, 1 + int(signs[first] < 0)], links[count, 2 - int(signs[first] < 0)] = (
                    i,
                    first,
                    last,
                )
                count += 1
                for e in range(first, last + 1, max(last - first, 1)):
                    known[indices[e]], layer[indices[e]] = True, deepest + 1
                    for row in column_rows[column_ptr[indices[e]] : column_ptr[indices[e] + 1]]:
                        unknown[row] -= 1
                        queue[waiting], waiting = row, waiting + int(1 <= unknown[row] <= 2)
        for j in range(known.size):
            known[j] |= is_boxed[j]
    return count


@kernel
@lean
def sweep(chain: Chain, lower: Floats, upper: Floats, first: int, stop: int) -> None:
    """Narrow the columns of these links in turn. The earlier links must have had theirs."""
    for k in range(first, stop):
        one, other = chain.own[k, 0], chain.own[k, 1]
        for budget in (0, chain.budget):
            # Once one of a pair is zero the link is exact, and no later bound needs its range.
            if budget and one != other and not (_term(chain, lower, upper, one) and _term(chain, lower, upper, other)):
                break
            low, high = -_greatest(chain, lower, upper, k, -1.0, budget), _greatest(chain, lower, upper, k, 1.0, budget)
            if one == other:
                _confine(chain, lower, upper, one, low, high)
            elif low <= high:
                _confine(chain, lower, upper, one, 0.0, max(high, 0.0))
                _confine(chain, lower, upper, other, min(low, 0.0), 0.0)
        chain.sizes[k] = abs(chain.sides[k])
        for e in range(chain.indptr[k], chain.indptr[k + 1]):
            chain.sizes[k] += abs(_term(chain, lower, upper, e))


@lean
def _term(chain: Chain, lower: Floats, upper: Floats, e: int) -> float:
    """Return an entry times its column's bound of the larger size."""
    j = chain.indices[e]
    return chain.data[e] * (upper[j] if upper[j] > -lower[j] else lower[j])  # type: ignore[no-any-return]


@lean
def _confine(chain: Chain, lower: Floats, upper: Floats, e: int, low: float, high: float) -> None:
    """Narrow a column so that its term is in a range. The box never becomes empty."""
    j, entry = chain.indices[e], chain.data[e]
    low, high = (low / entry, high / entry) if entry > 0 else (high / entry, low / entry)
    if high + GAIN * abs(high) < upper[j]:
        upper[j] = max(high, lower[j]) + 0.0
    if low - GAIN * abs(low) > lower[j]:
        lower[j] = min(low, upper[j]) + 0.0


@lean
def _greatest(chain: Chain, lower: Floats, upper: Floats, k: int, sign: float, budget: int) -> float:
    """Return an upper bound on link k's own terms times a sign. Its margin is a point's tolerance on each link."""
    weights, pending, total, size, count, used = chain.weights, chain.pending, sign * chain.sides[k], 0.0, 0, 8
    count, word = _subtract(chain, k, sign, 0), k >> 6
    for e in chain.own[k]:
        weights[chain.indices[e]] = UNDERFLOW
    size = abs(total)
    for e in range(chain.indptr[k], chain.indptr[k + 1]):
        size += abs(_term(chain, lower, upper, e)) if e != chain.own[k, 0] and e != chain.own[k, 1] else 0.0
    pending[word] &= ~(np.uint64(1) << np.uint64(k & 63))
    while word >= 0 and budget > 0:
        if not pending[word]:
            word, budget = word - 1, budget - 1
            continue
        i = 64 * word + highest_bit(pending[word])
        one, other = chain.own[i, 0], chain.own[i, 1]
        u, v, rise, fall = (
            chain.indices[one],
            chain.indices[other],
            _term(chain, lower, upper, one),
            -_term(chain, lower, upper, other),
        )
        y = _slope(weights[u] / chain.data[one], weights[v] / chain.data[other], rise, fall)
        if abs(y) > UNDERFLOW**0.5:
            count, budget, used = (
                _subtract(chain, i, y, count),
                budget - (chain.indptr[i + 1] - chain.indptr[i]),
                used + 1,
            )
            total, size = total + y * chain.sides[i], size + abs(y) * chain.sizes[i]
        if one != other:
            total += max(weights[u] / chain.data[one] * rise, -weights[v] / chain.data[other] * fall, 0.0)
            weights[u] = weights[v] = UNDERFLOW
        pending[word] &= ~(np.uint64(1) << np.uint64(i & 63))
    for j in chain.touched[:count]:
        if abs(weights[j]) > UNDERFLOW:
            total += weights[j] * (upper[j] if weights[j] > 0 else lower[j])
        weights[j], pending[max(chain.link_of[j], 0) >> 6] = 0.0, 0
    return total + (ROW + 2 * (used + count) * EPS) * size  # type: ignore[no-any-return]


@lean
def _slope(above: float, below: float, rise: float, fall: float) -> float:
    """Return the slope of the best line over a function with these slopes beside zero, from ``-fall`` to ``rise``."""
    if above > below and rise + fall > 0:
        return (above * rise + below * fall) / (rise + fall)
    return above if rise > fall else below


@lean
def _subtract(chain: Chain, k: int, y: float, count: int) -> int:
    """Take y times a link off the weights. A column is listed as touched while its weight is not zero."""
    weights = chain.weights
    for e in range(chain.indptr[k], chain.indptr[k + 1]):
        j = chain.indices[e]
        if weights[j] == 0:
            chain.touched[count], count = j, count + 1
            if chain.link_of[j] >= 0:
                chain.pending[chain.link_of[j] >> 6] |= np.uint64(1) << np.uint64(chain.link_of[j] & 63)
        weights[j] = (weights[j] - y * chain.data[e]) or UNDERFLOW
    return count
