"""The dual simplex method on a `lpccmat.lp.dense.tableau`. What it finds is a claim to be checked."""

import numpy as np

from lpccmat.lp.dense.bases import Reference, load_first, store
from lpccmat.lp.dense.simd import lane_sum
from lpccmat.lp.dense.tableau import (
    AGE,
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
from lpccmat.lp.simplex import (
    CUT_OFF,
    EMPTY,
    FEASIBLE,
    LEAST_PIVOT,
    OPTIMAL,
    PAUSED,
    PERTURBATION,
    SLACK,
    SMALL_PIVOT,
    STEPS,
    perturbed,
)
from lpccmat.support.arrays import Flags, Floats
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.linear import LinearProgram

STALLED = 10
"""After this many steps without gain, the costs are perturbed."""

BETWEEN_LOOKS = 200


def solved_reference(lp: LinearProgram, box: Floats, clock: Clock) -> tuple[Reference, Flags]:
    """Solve the LP within these bounds on its variables. Return the last basis's tableau, afresh, and the basis."""
    first = Reference.slack(lp.A.toarray(), lp.sign * lp.c, lp.sign * lp.offset)
    slots, codes = first.slots(1, box), first.codes
    load_first(first, slots, codes)
    while _advance(slots, codes, BETWEEN_LOOKS) == PAUSED and slots.counts[0, AGE] < STEPS * codes.size:
        clock.check()
    return first.rebased(codes, box), codes


@lean
def _leaving(value: Floats, lower: Floats, upper: Floats, length: Floats) -> int:
    """Return the row that is furthest out of its bounds for its length, or -1."""
    best = -1
    for i in range(value.size):
        off = max(lower[i] - value[i], value[i] - upper[i])
        best = max(best, ranked(off * off / length[i], i) if off > FEASIBLE else -1)
    return best & PLACES if best >= 0 else -1


@lean
def entering(slots: Slots, slot: int, row: Floats, sign: float, slack: float) -> tuple[int, float]:
    """Choose the entering column by Harris's rule: the largest entry among those that block within a tolerance.

    Return it or -1, and the ratio. The squares of the entries whose columns are not fixed are left in ``spare[1]``.
    """
    first, state = first_column(slots), slots.state[slot]
    value, lower, upper, cost = state[VALUE, first:], state[LOWER, first:], state[UPPER, first:], state[PRICE, first:]
    sizes, squares, ratios, least = slots.spare[0], slots.spare[1], slots.spare[2], ranked(np.inf, 0)
    for j in range(row.size):
        a = sign * row[j]
        usable = ((a > LEAST_PIVOT) & (value[j] < upper[j])) | ((a < -LEAST_PIVOT) & (value[j] > lower[j]))
        inverse, room = 1 / abs(a), max(cost[j] if a > 0 else -cost[j], 0.0)
        sizes[j], ratios[j] = abs(a), room * inverse if usable else np.inf
        squares[j] = a * a if lower[j] < upper[j] else 0.0
        least = min(least, bits((room + (slack if abs(a) > SMALL_PIVOT else SLACK)) * inverse if usable else np.inf))
    limit, best = np.int64(least).view(np.float64), -1
    if limit == np.inf:
        return -1, np.inf
    for j in range(row.size):
        best = max(best, ranked(sizes[j], j) if ratios[j] <= limit else -1)
    return (best & PLACES, ratios[best & PLACES]) if best >= 0 else (-1, np.inf)


@lean
def _perturb(slots: Slots, slot: int) -> None:
    state = slots.state[slot]
    for p in range(first_column(slots), first_column(slots) + slots.counts[slot, WIDTH]):
        way = int(state[VALUE, p] < state[UPPER, p]) - int(state[VALUE, p] > state[LOWER, p])
        if way:
            state[PRICE, p] = way * perturbed(way * state[PRICE, p], slots.counts[slot, AGE] + p)


@lean
def _lengthen(lengths: Floats, column: Floats, share: float) -> None:
    """Guess the rows' new lengths; `settle` makes them exact. The exact update would double the cost of a step."""
    for i in range(column.size):
        lengths[i] += column[i] * column[i] * share / 2


@lean
def dual_steps(slots: Slots, slot: int, aim: float, most: int) -> int:
    """Take at most so many steps, or until the objective reaches ``aim``. If `EMPTY`, `LAST_ROW` shows it."""
    m, state, idle = slots.tables.shape[1], slots.state[slot], 0
    for step in range(most + 1):
        if slots.objective[slot] >= aim:
            return CUT_OFF
        i = _leaving(state[VALUE, :m], state[LOWER], state[UPPER], state[PRICE])
        if i < 0:
            return OPTIMAL
        if step == most:
            break
        row = slots.rows[slot, form_row(slots, slot, i), : slots.counts[slot, WIDTH]]
        below = state[VALUE, i] < state[LOWER, i]
        if idle > STALLED:
            _perturb(slots, slot)
        j, ratio = entering(slots, slot, row, 1.0 if below else -1.0, PERTURBATION if idle > STALLED else SLACK)
        if j < 0:
            slots.counts[slot, LAST_ROW] = i
            return EMPTY
        idle = idle + 1 if ratio <= SLACK else 0
        if ratio == 0:
            state[PRICE, first_column(slots) + j] = 0.0
        share = (1 + lane_sum((slots.spare[1, : row.size],))) / (row[j] * row[j])
        column, target = slots.columns[slot, form_column(slots, slot, j), :m], state[LOWER if below else UPPER, i]
        move(slots, slot, j, column, (target - state[VALUE, i]) / row[j])
        _lengthen(state[PRICE], column, share)
        state[VALUE, i], state[PRICE, i] = target, max(share, 1.0)
        exchange(slots, slot, i, j)
    return PAUSED


@kernel
def _advance(slots: Slots, codes: Flags, most: int) -> int:
    outcome = dual_steps(slots, 0, np.inf, most)
    store(slots, 0, codes)
    return outcome
