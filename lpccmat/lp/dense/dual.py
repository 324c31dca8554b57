"""The dual simplex method on a `lpccmat.lp.dense.tableau`. What it finds is a claim, for `checking` to test."""

import numpy as np

from lpccmat.lp.dense.bases import Reference, load_first, store
from lpccmat.lp.dense.simd import lane_sum
from lpccmat.lp.dense.tableau import (
    AGE,
    FEASIBLE,
    LAST_ROW,
    LOWER,
    PRICE,
    UPPER,
    VALUE,
    WIDTH,
    Slots,
    exchange,
    first_column,
    form_column,
    form_row,
    move,
)
from lpccmat.lp.dense.vectors import PLACES, bits, ranked
from lpccmat.support.arrays import Flags, Floats
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import LinearProgram
from lpccmat.support.threads import Clock

OPTIMAL, CUT_OFF, EMPTY, PAUSED = range(4)

SLACK, LEAST_PIVOT = 1e-12, 1e-9
"""Absolute: how far a step may take a reduced cost past zero to win a larger pivot, and the least one."""

STALLED = 30
"""After this many steps without gain, ties are broken at random, which no cycle survives."""

STEPS = 10
"""A solve is given up after this many steps for each variable."""


BETWEEN_LOOKS = 200


def solved_reference(lp: LinearProgram, box: Floats, clock: Clock) -> tuple[Reference, Flags]:
    """Solve the LP within these bounds on its variables. Return the last basis's tableau, afresh, and the basis."""
    slack = Reference.slack(lp.A.toarray(), lp.sign * lp.c, lp.sign * lp.offset)
    w, codes = slack.slots(1, box), slack.codes
    load_first(slack, w, codes)
    while _advance(w, codes, BETWEEN_LOOKS) == PAUSED and w.counts[0, AGE] < STEPS * codes.size:
        clock.check()
    return slack.rebased(codes, box), codes


@lean
def _leaving(value: Floats, lower: Floats, upper: Floats, length: Floats) -> int:
    """Return the row that is furthest out of its bounds for its length, or -1."""
    best = -1
    for i in range(value.size):
        off = max(lower[i] - value[i], value[i] - upper[i])
        best = max(best, ranked(off * off / length[i], i) if off > FEASIBLE else -1)
    return best & PLACES if best >= 0 else -1


@lean
def entering(w: Slots, s: int, row: Floats, sign: float, salt: int) -> tuple[int, float]:
    """Choose the entering column by Harris's rule: the largest entry among those that block within a tolerance.

    Return it or -1, and the ratio. The squares of the entries whose columns are not fixed are left in ``spare[1]``.
    """
    first, state = first_column(w), w.state[s]
    value, lower, upper, cost = state[VALUE, first:], state[LOWER, first:], state[UPPER, first:], state[PRICE, first:]
    sizes, squares, ratios, least = w.spare[0], w.spare[1], w.spare[2], ranked(np.inf, 0)
    for j in range(row.size):
        a = sign * row[j]
        usable = ((a > LEAST_PIVOT) & (value[j] < upper[j])) | ((a < -LEAST_PIVOT) & (value[j] > lower[j]))
        inverse, room = 1 / abs(a), max(cost[j] if a > 0 else -cost[j], 0.0)
        sizes[j], ratios[j] = abs(a), room * inverse if usable else np.inf
        squares[j] = a * a if lower[j] < upper[j] else 0.0
        least = min(least, bits((room + SLACK) * inverse if usable else np.inf))
    limit, best = np.int64(least).view(np.float64), -1
    if limit == np.inf:
        return -1, np.inf
    for j in range(row.size if salt else 0):
        sizes[j] *= 1 + ((j + 1) * salt * 2654435761 >> 13 & 255) / 32
    for j in range(row.size):
        best = max(best, ranked(sizes[j], j) if ratios[j] <= limit else -1)
    return (best & PLACES, ratios[best & PLACES]) if best >= 0 else (-1, np.inf)


@lean
def _lengthen(lengths: Floats, column: Floats, share: float) -> None:
    """Guess the rows' new lengths; `settle` makes them exact. The exact update would double the cost of a step."""
    for i in range(column.size):
        lengths[i] += column[i] * column[i] * share / 2


@lean
def dual_steps(w: Slots, s: int, aim: float, most: int) -> int:
    """Take at most so many steps, or until the objective reaches ``aim``. If `EMPTY`, `LAST_ROW` shows it."""
    m, state, idle = w.tables.shape[1], w.state[s], 0
    for step in range(most + 1):
        if w.objective[s] >= aim:
            return CUT_OFF
        i = _leaving(state[VALUE, :m], state[LOWER], state[UPPER], state[PRICE])
        if i < 0:
            return OPTIMAL
        if step == most:
            break
        row, below = w.rows[s, form_row(w, s, i), : w.counts[s, WIDTH]], state[VALUE, i] < state[LOWER, i]
        j, ratio = entering(w, s, row, 1.0 if below else -1.0, w.counts[s, AGE] if idle > STALLED else 0)
        if j < 0:
            w.counts[s, LAST_ROW] = i
            return EMPTY
        idle = idle + 1 if ratio <= SLACK else 0
        if ratio == 0:
            state[PRICE, first_column(w) + j] = 0.0
        share = (1 + lane_sum((w.spare[1, : row.size],))) / (row[j] * row[j])
        column, target = w.columns[s, form_column(w, s, j), :m], state[LOWER if below else UPPER, i]
        move(w, s, j, column, (target - state[VALUE, i]) / row[j])
        _lengthen(state[PRICE], column, share)
        state[VALUE, i], state[PRICE, i] = target, max(share, 1.0)
        exchange(w, s, i, j)
    return PAUSED


@kernel
def _advance(w: Slots, codes: Flags, most: int) -> int:
    outcome = dual_steps(w, 0, np.inf, most)
    store(w, 0, codes)
    return outcome
