"""Bounds that the rows and the conflicts imply, rounded outward so that they hold in the decimals as written.

A row bounds each of its variables by the least that the others can add. A member that cannot be zero makes its
neighbours zero. Probing supposes that one member is nonzero, and follows both rules: the member's own bounds then
hold wherever it is not zero, whatever becomes zero conflicts with it, and a contradiction fixes it at zero.
"""

import math
from typing import TypeAlias

import numpy as np

from lpccmat.lp.rounding import UNDERFLOW, Sum, doubt, plus_product, rounded_down
from lpccmat.lp.tolerances import ROW, ZERO
from lpccmat.presolve.chain import find_chain
from lpccmat.problem import Problem
from lpccmat.support.arrays import EPS, Floats, Ints, Matrix, frozen
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import Box, LinearProgram

PASSES = 20
"""Propagation visits at most this many times the entries of the matrix, and probing makes at most this many passes."""

PROBING_WORK, LEAST_PROBE, MOST_PROBE = 2_000_000, 100, 20_000
"""A pass of probing shares this many visits to entries among the members, within these limits for each."""

OVERRUN = 2500
"""A probe passes over a row that would take it further than this past its budget, such as one with every column."""

CHUNKS = 16
"""Probing looks at the clock up to this often in a pass."""

GAIN = 1e-4
"""A bound moves only by this share of its size or more."""

NONZERO = 1e-6
"""A variable whose bounds keep it this far from zero counts as nonzero."""

Model: TypeAlias = tuple[Ints, Ints, Floats, Floats, Floats, Ints, Ints, Ints, Ints]
"""The rows as CSR with their sides, each column's rows, and each variable's neighbours."""


def implied_box(lp: LinearProgram) -> Box:
    """Return the bounds on the columns, tightened by the rows alone. The box is never empty."""
    return _propagated(lp, _model(lp, Matrix((lp.c.size,) * 2)), lp.lower.copy(), lp.upper.copy())


def probed(problem: Problem, clock: Clock) -> tuple[Box, Ints]:
    """Return a box that holds every feasible point, and pairs that were found to conflict."""
    graph, cliques = problem.listed().adjacency, problem.sets.take(~problem.sets.short).cliques()
    model, members = _model(problem, graph), np.flatnonzero(np.diff(graph.indptr))
    lower, upper, found = problem.lower.copy(), problem.upper.copy(), np.empty((0, 2), np.int64)
    budget = int(np.clip(PROBING_WORK // (1 + members.size), LEAST_PROBE, MOST_PROBE))
    if (chain := find_chain(problem)) is not None:
        chain.tighten(_propagated(problem, model, lower, upper), clock)
    for _ in range(PASSES):
        _propagated(problem, model, lower, upper)
        before = lower.copy(), upper.copy()
        if cliques.nnz:
            _one_at_a_time(model, cliques.indptr, cliques.indices, lower, upper, 10 * PROBING_WORK + problem.A.nnz)
        if clock.remaining:
            found, count = np.empty((4 * members.size + graph.nnz, 2), np.int64), 0
            for some in np.array_split(members, min(1 + members.size // CHUNKS, CHUNKS)):
                if clock.remaining:
                    trial = lower.copy(), upper.copy()
                    count += _probe(model, some, (lower, upper), trial, _empty_state(problem), budget, found[count:])
            found = found[:count]
        width = (upper - lower)[moved := (lower != before[0]) | (upper != before[1])]
        if not (np.isinf(width) | (width < 0.9 * (before[1] - before[0])[moved])).any() or not clock.remaining:
            break
    return _propagated(problem, model, lower, upper), found


def _model(lp: LinearProgram, graph: Matrix) -> Model:
    A, columns = lp.A, lp.A.tocsc()
    indices = [A.indptr, A.indices, columns.indptr, columns.indices, graph.indptr, graph.indices]
    a, b, c, d, e, f = (frozen(part.astype(np.int32, copy=False)) for part in indices)
    return a, b, frozen(A.data), frozen(lp.row_lower), frozen(lp.row_upper), c, d, e, f


def _propagated(lp: LinearProgram, model: Model, lower: Floats, upper: Floats) -> Box:
    nodes, state = lower.size + lp.row_lower.size, _empty_state(lp)
    state[QUEUE, :nodes], state[QUEUED, :nodes] = np.arange(nodes), 1
    _follow_all(model, lower, upper, state, PASSES * (2 * lp.A.nnz + model[8].size + nodes))
    return lower, upper


def _empty_state(lp: LinearProgram) -> Ints:
    return np.zeros((3, lp.c.size + lp.row_lower.size + 1), np.int64)


QUEUE, QUEUED, SEEN = range(3)
"""The rows of a state: a ring of variables and rows to visit, a flag for each, and the variables that moved."""


@lean
def _least(model: Model, row: int, sign: float, lower: Floats, upper: Floats) -> tuple[Sum, float, int]:
    """Return the least ``sign (a x - side)`` without its infinite terms, the size of the terms, and which is infinite.

    The last is -1 for none, and -2 for several or for no side.
    """
    indptr, indices, data, side = model[0], model[1], model[2], model[4][row] if sign > 0 else model[3][row]
    total, size, open_entry = (-sign * side, 0.0, 0.0), abs(side), -1
    if size == np.inf:
        return total, size, -2
    of_decimals = doubt(side)
    for k in range(indptr[row], indptr[row + 1]):
        end = lower[indices[k]] if sign * data[k] > 0 else upper[indices[k]]
        if abs(end) == np.inf:
            if open_entry >= 0:
                return total, size, -2
            open_entry = k
        elif end != 0:
            total, size = plus_product(total, sign * data[k], end), size + abs(data[k] * end)
            of_decimals += _doubt_of_product(data[k], end)
    return (total[0], total[1], total[2] + of_decimals), size, open_entry


@lean
def _moves_no_bound(model: Model, row: int, sign: float, lower: Floats, upper: Floats) -> bool:
    """Say whether plain arithmetic shows that this side of a row can be met and moves no bound, as most do."""
    indptr, indices, data, side = model[0], model[1], model[2], float(model[4][row] if sign > 0 else model[3][row])
    slack, size, most_needed, is_open = sign * side, abs(side), -np.inf, False
    for k in range(indptr[row], indptr[row + 1] if size < np.inf else indptr[row]):
        j, a = indices[k], sign * float(data[k])
        end, far = (float(lower[j]), float(upper[j])) if a > 0 else (float(upper[j]), float(lower[j]))
        needed = a * far - GAIN / 2 * abs(a * far) if abs(far) < np.inf else np.inf
        if abs(end) == np.inf:
            if is_open:
                return True
            most_needed, is_open = needed, True  # no other column's bound can move
        else:
            slack, size = slack - a * end, size + abs(a * end)
            if end != far and not is_open:
                most_needed = max(most_needed, needed - a * end)
    error = (indptr[row + 1] - indptr[row] + 4) * EPS * size
    return size == np.inf or (most_needed <= slack - error and (is_open or slack - error >= -ROW * size))


@lean
def _doubt_of_product(a: float, b: float) -> float:
    return doubt(a) * abs(b) + abs(a) * doubt(b)


@lean
def _limit(rest: Sum, size: float, a: float) -> float:
    """Return a bound on x from ``a x + rest <= 0``, or NaN. It is a short number, and exact where that is possible.

    It keeps a whole number, such as zero, at which the row holds to the tolerance of a point.
    """
    grid = math.ldexp(1.0, math.frexp((size + rest[2]) / abs(a) + UNDERFLOW)[1] - 49)
    limit = np.rint(-(rest[0] + rest[1] - 2 * rest[2]) / a / grid) * grid + 0.0
    for _ in range(3):
        high, low, error = plus_product(rest, a, limit)
        if rounded_down((high, low, error + doubt(a) * abs(limit))) >= 0 and abs(limit) < 1e15:
            whole = np.rint(limit) + 0.0
            kept = 0 < a * (whole - limit) <= min(ROW * size, NONZERO * abs(a))
            return whole if kept else limit  # type: ignore[no-any-return]
        limit += grid if a > 0 else -grid
    return np.nan


@lean
def _follow(model: Model, lower: Floats, upper: Floats, state: Ints, waiting: int, nonzero: int, budget: int) -> int:
    """Visit the queue within a budget. Return how many variables moved, or -1 less that after a contradiction."""
    indptr, indices, data, _, _, column_ptr, column_rows, graph_ptr, neighbours = model
    n, ring, done, moved, possible = lower.size, state.shape[1], 0, 0, True
    while done < waiting:
        node, done = state[QUEUE, done % ring], done + 1
        state[QUEUED, node] &= 2  # the other bit says that it is among those that moved
        if budget <= 0 or not possible:
            continue
        first = waiting
        if node < n:
            if node == nonzero or lower[node] > NONZERO or upper[node] < -NONZERO:
                budget -= graph_ptr[node + 1] - graph_ptr[node]
                for j in neighbours[graph_ptr[node] : graph_ptr[node + 1]]:
                    possible &= lower[j] <= NONZERO and upper[j] >= -NONZERO
                    if lower[j] <= 0 <= upper[j] and lower[j] < upper[j]:
                        lower[j] = upper[j] = 0.0
                        waiting = _enqueue(state, j, waiting)
                        moved = _note(state, j, moved)
            budget -= 1 + (column_ptr[node + 1] - column_ptr[node]) // 8
            for row in column_rows[column_ptr[node] : column_ptr[node + 1]]:
                waiting = _enqueue(state, n + row, waiting)
            continue
        start, stop = indptr[node - n], indptr[node - n + 1]
        if stop - start > budget + OVERRUN:
            continue
        budget -= stop - start
        for sign in (1.0, -1.0):
            if _moves_no_bound(model, node - n, sign, lower, upper):
                continue
            total, size, open_entry = _least(model, node - n, sign, lower, upper)
            possible &= not (open_entry == -1 and rounded_down(total) > ROW * size)
            for k in range(start, stop) if open_entry == -1 else range(open_entry, max(open_entry + 1, 0)):
                if k < 0 or not possible:
                    break
                j, a = indices[k], sign * data[k]
                end, far = (lower[j], upper[j]) if a > 0 else (upper[j], lower[j])
                end = 0.0 if open_entry >= 0 else end
                rough = end - (total[0] + total[1]) / a
                if (far - rough if a > 0 else rough - far) <= GAIN * abs(rough) + ZERO * (rough != 0):
                    continue
                limit = _limit(plus_product(total, -a, end), max(size - abs(a * end), abs(a * rough)), a)
                if limit < far if a > 0 else limit > far:
                    limit = min(max(limit, lower[j]), upper[j])
                    lower[j], upper[j] = (lower[j], limit) if a > 0 else (limit, upper[j])
                    waiting = _enqueue(state, j, waiting)
                    moved = _note(state, j, moved)
        budget -= waiting - first
    return moved if possible else -1 - moved


@kernel
def _follow_all(model: Model, lower: Floats, upper: Floats, state: Ints, budget: int) -> None:
    _follow(model, lower, upper, state, state.shape[1] - 1, -1, budget)


@lean
def _enqueue(state: Ints, node: int, waiting: int) -> int:
    if state[QUEUED, node] & 1:
        return waiting
    state[QUEUE, waiting % state.shape[1]] = node
    state[QUEUED, node] |= 1
    return waiting + 1


@lean
def _note(state: Ints, j: int, moved: int) -> int:
    if state[QUEUED, j] & 2:
        return moved
    state[SEEN, moved] = j
    state[QUEUED, j] |= 2
    return moved + 1


@lean
def _or_zero(j: int, low: float, high: float, lower: Floats, upper: Floats) -> None:
    """Confine j to what is zero or in ``[low, high]``, which may be empty."""
    if lower[j] <= 0 <= upper[j]:
        low, high = (min(low, 0.0), max(high, 0.0)) if low <= high else (0.0, 0.0)
    if max(lower[j], low) <= min(upper[j], high):
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)


@kernel
def _probe(model: Model, members: Ints, box: Box, trial: Box, state: Ints, budget: int, found: Ints) -> int:
    """Tighten each member in turn. Write the conflicts that there is room for to ``found``, and return their number.

    ``trial`` starts as a copy of the box.
    """
    (lower, upper), (low, high), count = box, trial, 0
    for j in members:
        if lower[j] == upper[j]:
            continue
        moved = _follow(model, low, high, state, _enqueue(state, j, 0), j, budget + model[7][j + 1] - model[7][j])
        _or_zero(j, low[j] if moved >= 0 else np.inf, high[j] if moved >= 0 else -np.inf, lower, upper)
        for k in state[SEEN, : max(moved, -1 - moved)]:
            if moved >= 0 and low[k] == high[k] == 0 and k != j and count < len(found):
                found[count, 0], found[count, 1], count = j, k, count + 1
            low[k], high[k], state[QUEUED, k] = lower[k], upper[k], 0
        low[j], high[j] = lower[j], upper[j]
    return count


@kernel
def _one_at_a_time(model: Model, indptr: Ints, members: Ints, lower: Floats, upper: Floats, budget: int) -> None:
    """Bound each member of a long clique by its rows, with all the others at zero."""
    low, high, visited = lower.copy(), upper.copy(), np.full(model[3].size, -1)
    inside, least, most = np.full(lower.size, -1), lower.copy(), upper.copy()
    for clique in range(indptr.size - 1):
        own = members[indptr[clique] : indptr[clique + 1]]
        for j in own:
            low[j], high[j], inside[j], least[j], most[j] = 0.0, 0.0, clique, lower[j], upper[j]
        for j in own:
            for row in model[6][model[5][j] : model[5][j + 1]]:
                if visited[row] == clique or budget <= 0:
                    continue
                visited[row], budget = clique, budget - (model[0][row + 1] - model[0][row])
                for sign in (1.0, -1.0):
                    total, size, open_entry = _least(model, row, sign, low, high)
                    if open_entry != -1:
                        continue
                    for k in range(model[0][row], model[0][row + 1]):
                        i, a = model[1][k], sign * model[2][k]
                        limit = _limit(total, size, a) if inside[i] == clique else np.nan
                        if a > 0 and limit < most[i]:
                            most[i] = limit
                        elif a < 0 and limit > least[i]:
                            least[i] = limit
        for j in own:
            if 0 < least[j] - most[j] <= ROW * abs(most[j]):  # bounds that cross only by rounding touch
                least[j], most[j] = most[j], least[j]
            _or_zero(j, least[j], most[j], lower, upper)
            low[j], high[j] = lower[j], upper[j]
