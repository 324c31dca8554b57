"""The primal simplex method on a `lpccmat.lp.dense.tableau`, for many costs over one polytope with a known inner point.

HiGHS spends about 100 µs on a step of a small dense LP. Here the equations are eliminated once, and a
step on what is left takes a few. Only approximate duals come out, so the caller must prove what it derives.
"""

import numpy as np

from lpccmat.lp.dense.bases import Reference, load_first
from lpccmat.lp.dense.tableau import (
    LOWER,
    PIVOT,
    PRICE,
    UPPER,
    VALUE,
    WIDTH,
    Slots,
    exchange,
    first_column,
    fork,
    form_column,
    form_row,
    move,
    point,
    weighted_rows,
)
from lpccmat.lp.dense.vectors import PLACES, bits, inner, ranked
from lpccmat.lp.simplex import BASIC, FEASIBLE
from lpccmat.support.arrays import Floats, Matrix
from lpccmat.support.kernels import OptionalKernels, kernel, lean
from lpccmat.support.linear import LinearProgram

MOST_STRETCH = 100.0
"""No row or column is stretched or shrunk by more than this, so that the absolute tolerances keep their meaning."""


class Polytope:
    """The feasible set of an LP, scaled so that its rows and columns have ranges of about the same length.

    The steepest edge is then the one that gains most before it meets a bound, and a solve takes far fewer steps.
    """

    def __init__(self, lp: LinearProgram, inside: Floats) -> None:
        A, n = lp.A.toarray(), lp.c.size
        rows = 1 / np.maximum(np.abs(A).max(axis=1, initial=0.0), 1e-100)
        scale = np.r_[np.maximum(np.abs(A * rows[:, None]).max(axis=0, initial=0.0), 1e-3), rows]
        box = np.array([np.r_[lp.lower, lp.row_lower], np.r_[lp.upper, lp.row_upper]])
        fixed = (ranges := (box[1] - box[0]) * scale) <= FEASIBLE
        # Shrinking the free columns too gave much weaker cuts on models with free multipliers.
        if (finite := ~fixed & (ranges < np.inf)).any():
            scale[finite] /= np.clip(ranges[finite] / np.median(ranges[finite]), 1 / MOST_STRETCH, MOST_STRETCH)
        self._scale, self._columns, box = scale, n, box * scale
        self._start = np.clip(np.r_[inside, lp.A @ inside] * scale, *box)
        self._box, self._inequalities = np.where(fixed, self._start, box), ~fixed & (np.arange(fixed.size) >= n)
        slack = Reference.slack(A * scale[n:, None] / scale[:n], np.zeros(n), 0.0)
        self._reference = slack.rebased(np.where(fixed, 0, BASIC).astype(np.uint8), self._box)

    def solve(self, costs: Floats, room: float = 0.0) -> tuple[Floats, Floats]:
        """Return the minimum and the row duals for each row of costs.

        A little ``room`` in the rows picks the smallest of the optimal duals. The value is theirs without the room.
        """
        n, reference, rooms = self._columns, self._reference, room * self._scale * self._inequalities
        full = np.pad(costs, ((0, 0), (0, self._scale.size - n))) / self._scale
        values, reduced = np.empty(len(costs)), np.zeros_like(full)
        slots = reference.slots(2, self._box + np.array([-rooms, rooms]))
        load_first(reference, slots, reference.codes)
        slots.state[0, VALUE] = np.where(slots.variable[0] >= 0, self._start[slots.variable[0]], 0.0)
        _solve_all(slots, column_lengths(slots), full, values, reduced)
        on_equations = reference.on_equations[:-1, : reference.equations.size]
        reduced[:, reference.equations] = np.einsum("ki,ij->kj", (full - reduced)[:, reference.basic], on_equations)
        values += np.einsum("kj,j->k", full, self._start) + np.einsum("kj,j->k", np.abs(reduced), rooms)
        return values, (reduced * self._scale)[:, n:]


def rehearse() -> None:
    """Call each kernel of a `Polytope` once."""
    zero, one = np.zeros(1), np.ones(1)
    Polytope(LinearProgram(zero, Matrix(one[None]), zero, one, zero, one, 0.0, "min"), one / 2).solve(one[None])


KERNELS = OptionalKernels(rehearse)


def column_lengths(slots: Slots) -> Floats:
    """Return the squared length, plus 1, of each column of the settled slot 0."""
    table = slots.tables[0, :, : slots.counts[0, WIDTH]]
    lengths: Floats = 1 + np.einsum("ij,ij->j", table, table)
    return lengths


@lean
def blocking(slots: Slots, slot: int, column: Floats, sign: float) -> tuple[int, float]:
    """Harris's rule: of the rows that block within a tolerance, the largest. Return it or -1, and the step."""
    value, lower, upper = slots.state[slot, VALUE], slots.state[slot, LOWER], slots.state[slot, UPPER]
    steps, least = slots.spare[0], ranked(np.inf, 0)
    for i in range(column.size):
        rate = sign * column[i]
        room, inverse = max(upper[i] - value[i] if rate > 0 else value[i] - lower[i], 0.0), 1 / abs(rate)
        steps[i] = room * inverse if abs(rate) > PIVOT else np.inf
        least = min(least, bits((room + FEASIBLE) * inverse if abs(rate) > PIVOT else np.inf))
    limit, best = np.int64(least).view(np.float64), -1
    for i in range(column.size if limit < np.inf else 0):
        best = max(best, ranked(abs(column[i]), i) if steps[i] <= limit else -1)
    return (best & PLACES, steps[best & PLACES]) if best >= 0 else (-1, np.inf)


@lean
def _steepest(slots: Slots, slot: int, lengths: Floats) -> int:
    first, state, best = first_column(slots), slots.state[slot], -1
    value, lower, upper, d = state[VALUE, first:], state[LOWER, first:], state[UPPER, first:], state[PRICE, first:]
    for j in range(lengths.size):
        movable = ((d[j] < -FEASIBLE) & (value[j] < upper[j])) | ((d[j] > FEASIBLE) & (value[j] > lower[j]))
        best = max(best, ranked(d[j] * d[j] / lengths[j], j) if movable else -1)
    return best & PLACES if best >= 0 else -1


@lean
def _primal_steps(slots: Slots, slot: int, lengths: Floats) -> None:
    """Descend along the steepest edges. ``lengths`` are the columns' squared lengths, plus 1."""
    m, first, state = slots.tables.shape[1], first_column(slots), slots.state[slot]
    products = slots.spare[1, : lengths.size]
    for _ in range(10 * (m + lengths.size)):
        j = _steepest(slots, slot, lengths)
        if j < 0:
            return
        sign, column = -np.sign(state[PRICE, first + j]), slots.columns[slot, form_column(slots, slot, j), :m]
        end = state[UPPER if sign > 0 else LOWER, first + j]
        i, step = blocking(slots, slot, column, sign)
        if abs(end - state[VALUE, first + j]) <= step:
            if abs(end) == np.inf:
                return
            move(slots, slot, j, column, end - state[VALUE, first + j])
            state[VALUE, first + j] = end
            continue
        move(slots, slot, j, column, sign * step)
        state[VALUE, i] = state[UPPER if sign * column[i] > 0 else LOWER, i]
        row, own, inverse = slots.rows[slot, form_row(slots, slot, i)], 1 + inner(column, column), 1 / column[i]
        weighted_rows(slots, slot, column, products)
        for k in range(lengths.size):  # Goldfarb and Reid's update
            share = row[k] * inverse
            lengths[k] = max(lengths[k] + share * (share * own - 2 * products[k]), 1 + share * share)
        lengths[j] = max(own * inverse * inverse, 1.0)
        exchange(slots, slot, i, j)


@lean
def _minimise(slots: Slots, slot: int, cost: Floats, lengths: Floats) -> None:
    first, variable, on_basic = first_column(slots), slots.variable[slot], slots.spare[2, : slots.tables.shape[1]]
    d = slots.state[slot, PRICE, first : first + lengths.size]
    for i in range(on_basic.size):
        on_basic[i] = cost[variable[i]]
    weighted_rows(slots, slot, on_basic, d)
    for j in range(d.size):
        d[j] += cost[variable[first + j]] if variable[first + j] >= 0 else 0.0
    slots.objective[slot] = 0.0
    _primal_steps(slots, slot, lengths)


@kernel
def _solve_all(slots: Slots, lengths: Floats, costs: Floats, gains: Floats, reduced: Floats) -> None:
    """Solve each case in slot 1, from slot 0."""
    for case in range(len(costs)):
        fork(slots, 0, 1)
        _minimise(slots, 1, costs[case], lengths.copy())
        gains[case] = slots.objective[1]
        for p in range(first_column(slots), first_column(slots) + lengths.size):
            if slots.variable[1, p] >= 0:
                reduced[case, slots.variable[1, p]] = slots.state[1, PRICE, p]


@kernel
def minimise(slots: Slots, cost: Floats, lengths: Floats, x: Floats) -> None:
    """Go on from the feasible point of slot 0 to the least of these costs on the variables, and write the columns."""
    _minimise(slots, 0, cost, lengths)
    point(slots, 0, x)
