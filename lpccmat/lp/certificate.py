"""What a solver's duals, points and directions show, whatever produced them.

For any multipliers y, ``min c x >= y·b + min over the box of (c - Aᵀy) x``, where b is the side of each
row that y's sign selects. With every rounding error subtracted, that is a proof. It fails, or is weak, where
rounding leaves a reduced cost that points toward an infinite or huge bound. If that cost is only a `RESIDUE`
of its own terms, the variable is taken at the solver's value instead: that bound is checked, but not proven.

Both hold for the decimals that the numbers were rounded from: each number is moved by its `doubt`, the worse way. A
checked bound is spared the first `ZERO` of what that costs, so that it can still meet a point whose value is zero.

A tree's `node_bound` is the checked bound with plain sums, and a bound on their rounding in place of compensated ones:
ten times as fast, and a little weaker. It allows twice what the sums need, and the other half covers the decimals.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpccmat.lp.rounding import UNDERFLOW, Sum, doubt, doubts, plus, plus_product, rounded_down
from lpccmat.lp.tolerances import FAR, NOISE, RESIDUE, ROW_CAP, ZERO, Objective
from lpccmat.support.arrays import EPS, Bools, Flags, Floats, Ints, Matrix, frozen
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import Box, LinearProgram, Rows

SMALLEST = 1e-100
"""`node_bound` takes smaller multipliers for zero, and no LP with a smaller entry, so that no product underflows."""


class DualBound(NamedTuple):
    """Two lower bounds on a minimum: the checked ``value``, and one that is ``proven``, which is no tighter."""

    value: float = -np.inf
    proven: float = -np.inf

    def given(self, proven_rows: bool) -> "DualBound":
        """Return the bound without its proof, unless the rows that it uses are proven too."""
        return self if proven_rows else DualBound(self.value)


def box_bound(objective: Objective, box: Box) -> float:
    """Return the proven bound that the columns' own bounds give, with no row."""
    return dual_bound(objective.cost, objective.offset, [], np.empty(0), box).proven


def dual_bound(
    cost: Floats,
    offset: float,
    rows: Sequence[Rows],
    duals: Floats,
    box: Box,
    x: Floats | None = None,
    terms: Floats | None = None,
    free: Matrix | None = None,
    spared: float = ZERO,
) -> DualBound:
    """Return the bound that the duals give on ``cost @ x + offset``. ``terms`` receives each variable's part.

    ``free`` has the weights of `lpccmat.presolve.free`, through which a proof can do without a variable's bounds.
    """
    reduced = np.zeros((cost.size, 5))  # a `Sum`, the size of its terms, and their doubt
    reduced[:, 0], reduced[:, 3] = cost, np.abs(cost)
    total, of_sides, start = (float(offset), 0.0, 0.0), 0.0, 0
    for part in rows:
        y, start = duals[start : start + part.lower.size], start + part.lower.size
        total, of_sides = _price(*_arrays(part), part.grain, y, reduced, total, of_sides)
    near, terms = np.zeros(cost.size) if x is None else x, np.empty(cost.size) if terms is None else terms
    ends, costs = (frozen(box[0]), frozen(box[1])), frozen(cost)
    of_sides += doubt(float(offset))
    found = DualBound(*_minimise(reduced, costs, *ends, near, total, of_sides, spared, terms))
    if free is None or found.proven > -np.inf:
        return found
    defined, left = np.flatnonzero(np.diff(free.indptr)), np.zeros(free.shape[0])
    high, low, error, _, of_entries = reduced[defined].T
    left[defined] = np.abs(high + low) + 2 * error + of_entries + doubts(cost[defined])
    moved = 2 * (np.where(left > 0, left + UNDERFLOW**0.5, 0.0) @ free)
    reduced[defined], costs = 0.0, cost.copy()
    costs[defined] = 0.0
    reduced[: free.shape[0], 2] += moved[1:]
    total = total[0], total[1], total[2] + moved[0]
    proven = _minimise(reduced, frozen(costs), *ends, near, total, of_sides, spared, np.empty(cost.size))[1]
    return DualBound(max(found.value, proven), proven)


def emptiness(rows: Sequence[Rows], ray: Floats, box: Box) -> DualBound:
    """Return an infinite bound if these multipliers show that no point of the box satisfies the rows."""
    terms = np.empty(box[0].size)
    found = dual_bound(np.zeros(terms.size), 0.0, rows, ray, box, terms=terms, spared=0.0)
    if found.proven > 0:
        return DualBound(np.inf, np.inf)
    sides = np.concatenate([[], *(part.lower for part in rows)]), np.concatenate([[], *(part.upper for part in rows)])
    side = np.nan_to_num(np.where(ray > 0, *sides), posinf=0.0, neginf=0.0)
    if not found.value > (margin := RESIDUE * (np.abs(ray * side).sum() + np.abs(terms).sum())):
        return DualBound()
    # No solver's point says where to take the variables whose reduced costs were neglected, so they may be anywhere.
    reach, start = np.maximum(-box[0], box[1]), 0
    for part in rows:
        y, start = ray[start : start + part.lower.size], start + part.lower.size
        margin += RESIDUE * (np.abs(y) @ (abs(part.A) @ np.where(reach <= FAR, reach, 1.0)[: part.A.shape[1]]))
    return DualBound(np.inf if found.value > margin else -np.inf)


def satisfies(rows: Rows, x: Floats, tolerance: float, whole: Bools | None = None) -> bool:
    """Say whether x has no `broken_row`."""
    return broken_row(rows, x, tolerance, whole) < 0


def broken_row(rows: Rows, x: Floats, tolerance: float, whole: Bools | None = None) -> int:
    """Return the first row that x is off by more than this share of the row's own terms, or -1.

    The ``whole`` numbers in x are substituted first, so a big-M that cancels against the side widens no tolerance. A
    row of those alone has the tolerance of its least entry.
    """
    return _broken_row(*_arrays(rows), x, frozen(np.zeros(x.size, np.bool_) if whole is None else whole), tolerance)


def denoised(values: Floats) -> Iterator[Floats]:
    """Yield the vector, and then with more and more of its tiny entries at zero, for a check to choose from."""
    yield values
    size, count = np.abs(values), np.count_nonzero(values)
    for share in (1e-15, 1e-13, 1e-11, 1e-9):
        kept = size > share * max(1.0, size.max(initial=0.0))
        if count > (count := np.count_nonzero(kept)):
            yield np.where(kept, values, 0.0)


def _arrays(rows: Rows) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    A = rows.A
    indptr, indices = (frozen(part.astype(np.int32, copy=False)) for part in (A.indptr, A.indices))
    return indptr, indices, frozen(A.data), frozen(rows.lower), frozen(rows.upper)


@kernel
def _price(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    lower: Floats,
    upper: Floats,
    grain: float,
    y: Floats,
    d: Floats,
    total: Sum,
    of_sides: float,
) -> tuple[Sum, float]:
    """Take ``Aᵀy`` off the reduced costs d. Return ``total + y·b``, and ``of_sides`` plus the doubt of ``y·b``."""
    for row in range(y.size):
        side = lower[row] if y[row] > 0 else upper[row]
        if 0 < abs(y[row]) < np.inf and abs(side) < np.inf:
            total, of_sides = plus_product(total, y[row], side), of_sides + abs(y[row]) * doubt(side)
            for k in range(indptr[row], indptr[row + 1]):
                j = indices[k]
                d[j, 0], d[j, 1], d[j, 2] = plus_product((d[j, 0], d[j, 1], d[j, 2]), -y[row], data[k])
                d[j, 3] += abs(y[row]) * max(abs(data[k]), grain)
                d[j, 4] += abs(y[row]) * doubt(data[k])
    return total, of_sides


@kernel
def _plus_term(total: Sum, d: float, within: float, end: float, reach: float) -> Sum:
    """Return ``total + d end``, for a d that is known only ``within`` so much, and an end within ``reach``."""
    high, low, error = plus_product(total, d, end)
    return high, low, error + (within * reach + UNDERFLOW if within > 0 and reach > 0 else 0.0)


@kernel
def _minimise(
    reduced: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    total: Sum,
    of_sides: float,
    spared: float,
    terms: Floats,
) -> tuple[float, float]:
    """Return the checked and the proven bound."""
    checked, proven, of_decimals = total, (total[0], total[1], total[2] + of_sides), of_sides
    for j in range(x.size):
        d, rest, _ = plus((float(reduced[j, 0]), 0.0, 0.0), reduced[j, 1])
        error, of_entries, terms[j] = 2 * float(reduced[j, 2]), float(reduced[j, 4]) + doubt(cost[j]), 0.0
        end = float(lower[j] if d > 0 else upper[j])
        reach = abs(end) if abs(d) * (1 - 2 * EPS) > error + of_entries else max(-lower[j], upper[j])
        if (d == 0 and error + of_entries == 0) or (reach == 0 and RESIDUE * reduced[j, 3] < abs(d) < np.inf):
            continue  # its term is exactly zero
        high, low, wrong = plus_product(_plus_term(proven, d, error + of_entries, end, reach), rest, end)
        proven = high, low, wrong + (abs(d) * doubt(end) if d != 0 else 0.0)
        if abs(d) + error <= RESIDUE * reduced[j, 3]:
            end, reach = min(max(x[j], lower[j]), upper[j]), 0.0
        checked, terms[j] = plus_product(_plus_term(checked, d, error, end, reach), rest, end), d * end
        of_decimals += of_entries * abs(end) + abs(d) * doubt(end)
    checked = plus(checked, -max(of_decimals - spared, 0.0))
    return max(rounded_down(checked), rounded_down(proven)), rounded_down(proven)


@kernel
def _broken_row(
    indptr: Ints, indices: Ints, data: Floats, lower: Floats, upper: Floats, x: Floats, whole: Bools, share: float
) -> int:
    for row in range(lower.size):
        start, stop, rough, size, continuous, least = indptr[row], indptr[row + 1], 0.0, 0.0, 0.0, np.inf
        for k in range(start, stop):
            term = float(data[k] * x[indices[k]])
            rough, size = rough + term, size + abs(term)
            if whole[indices[k]]:
                least = min(least, abs(float(data[k])))
            else:
                continuous, least = continuous + abs(term), 0.0
        error = (stop - start + 4) * EPS * size + UNDERFLOW
        margin = min(share * size, ROW_CAP + NOISE * size, share * (continuous + least) + error)
        if size < np.inf and max(lower[row] - rough, rough - upper[row]) + error <= margin:
            continue  # most rows need no exact sum
        total = (0.0, 0.0, 0.0)
        for k in range(start, stop):
            total = plus_product(total, data[k], x[indices[k]])
        margin -= total[2]
        if not (lower[row] - total[0] - total[1] <= margin and total[0] - upper[row] + total[1] <= margin):
            return row
    return -1


class NodeCheck(NamedTuple):
    """An LP's rows and costs to minimise, its ``priced`` columns, and bounds that hold wherever the rows do.

    The caller lists multipliers in ``rows`` and ``y``, and puts the solver's point in ``x``. The rest is room, in which
    ``sums`` has each column's reduced cost and the size of its terms, and is zero between checks. ``last`` has the
    number of multipliers in the last check, and the size below which it left them out.
    """

    indptr: Flags
    indices: Flags
    data: Floats
    cost: Floats
    priced: Flags
    offset: float
    implied: Floats
    rows: Ints
    y: Floats
    x: Floats
    sums: Floats
    touched: Flags
    last: Floats

    @classmethod
    def of(cls, lp: LinearProgram, implied: Box) -> "NodeCheck":
        A, (m, n) = lp.A, lp.A.shape
        indptr, indices, priced = (part.astype(np.uint32) for part in (A.indptr, A.indices, np.flatnonzero(lp.c)))
        program = indptr, indices, A.data.copy(), lp.sign * lp.c, priced, lp.sign * lp.offset, np.array(implied)
        room = np.zeros(m + 1, np.int64), np.zeros(m + 1), np.zeros(n), np.zeros((n, 2)), np.zeros(n + 1, np.uint32)
        return cls(*program, *room, np.zeros(2))


@kernel
@lean
def node_bound(lp: NodeCheck, box: Floats, count: int, is_ray: bool, enough: float, work: Ints) -> float:
    """Return the bound that so many multipliers give over a box of `lpccmat.lp.simplex`. A ray's is infinite.

    It takes time for the entries of their rows and for the costs, not for the whole LP.
    """
    largest, best, used, lp.last[0] = 1.0, -np.inf, -1, count
    for k in range(count):
        largest = max(largest, abs(lp.y[k]))
    # Rounding noise in a multiplier that should be zero can point to an infinite bound.
    for noise in (1e-13 * largest, 1e-11 * largest, 1e-9 * largest, SMALLEST):
        before, used = used, 0
        for k in range(count):
            used += abs(lp.y[k]) > noise
        if used != before:
            bound = _plain_bound(lp, box, count, noise, is_ray, work)
            if bound > best:
                best, lp.last[1] = bound, noise
        if best >= enough:
            break
    return best


@lean
def sum_rows(
    lp: NodeCheck, box: Floats, count: int, noise: float, is_ray: bool, work: Ints
) -> tuple[float, float, int, int]:
    """Leave the reduced costs in ``sums``, and list their columns in ``touched``.

    Return ``y·b``, the size of its terms, a bound on the number of terms in any sum, and the number of columns.
    """
    n, sums, touched = lp.cost.size, lp.sums, lp.touched
    total, terms, used, entries = 0.0, 0.0, 2, 0
    for i in lp.rows[:count]:
        entries += int(lp.indptr[i + 1] - lp.indptr[i])
    is_wide = entries > 2 * n  # then to list the columns that are reached takes longer than to visit all
    reached = n if is_wide else 0 if is_ray else lp.priced.size
    for k in range(reached):
        j = touched[k] = np.uint32(k) if is_wide else lp.priced[k]
        sums[j, 0], sums[j, 1] = (0.0, 0.0) if is_ray else (lp.cost[j], abs(lp.cost[j]))
    for k in range(count):
        i, factor = lp.rows[k], lp.y[k]
        side = box[0 if factor > 0 else 1, n + i]
        if abs(factor) > noise and abs(side) < np.inf:
            total, terms, used = total + factor * side, terms + abs(factor * side), used + 1
            for e in range(lp.indptr[i], lp.indptr[i + 1]):
                j, term = lp.indices[e], factor * lp.data[e]
                if not is_wide:
                    touched[np.uint64(reached)], reached = j, reached + ((sums[j, 1] == 0) & (term != 0))
                sums[j, 0] -= term
                sums[j, 1] += abs(term)
    work[0] += 8 * entries + 40 * count + 25 * reached
    return total, terms, used, reached


@lean
def _plain_bound(lp: NodeCheck, box: Floats, count: int, noise: float, is_ray: bool, work: Ints) -> float:
    total, terms, used, reached = sum_rows(lp, box, count, noise, is_ray, work)
    sums, doubt, is_empty = lp.sums, 0.0, False
    for j in lp.touched[:reached]:
        d, size, sums[j, 0], sums[j, 1] = sums[j, 0], sums[j, 1], 0.0, 0.0
        low, high = max(box[0, j], lp.implied[0, j]), min(box[1, j], lp.implied[1, j])
        end = min(max(lp.x[j], low), high) if abs(d) <= RESIDUE * size else low if d > 0 else high
        total, terms, doubt = total + d * end, terms + abs(d * end), doubt + size * abs(end)
        is_empty |= low > high
    bound = total - EPS * ((reached + used) * terms + used * doubt) - SMALLEST**2 * (terms + doubt > 0)
    if is_empty or is_ray:
        return np.inf if is_empty or bound > RESIDUE * terms else -np.inf
    return bound + lp.offset - 2 * EPS * abs(bound + lp.offset) * (lp.offset != 0)
