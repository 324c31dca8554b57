"""The sparse dual simplex method, with approximate steepest-edge weights and a ratio test that flips bounds.

The entering variable gets the exact weight of its row. The other rows' weights grow by half of what they would at right
angles to that one. The exact update takes a third solve, and saves fewer steps than that costs.
"""

import numpy as np

from lpccmat.lp.simplex import (
    CUT_OFF,
    DEGENERATE,
    EMPTY,
    FAILED,
    FEASIBLE,
    LEAST_PIVOT,
    OPTIMAL,
    PAUSED,
    PERTURBATION,
    SECOND,
    SLACK,
    SMALL_PIVOT,
    perturbed,
)
from lpccmat.lp.sparse.bases import (
    FALLS,
    FREE,
    IN_BASIS,
    RISES,
    Basis,
    Simplex,
    add_column,
    follow,
    is_current,
    refactorise,
    rest_at,
    row_at,
)
from lpccmat.lp.sparse.markowitz import Elimination
from lpccmat.lp.sparse.solves import (
    AGE,
    COST,
    DEBT,
    ONE,
    UPDATES,
    add_to,
    clear,
    end_update,
    mark,
    solve_column,
    solve_row,
)
from lpccmat.support.arrays import Floats
from lpccmat.support.kernels import lean
from lpccmat.support.kernels.instructions import trailing_zeros

DISAGREEMENT = 1e-7
"""Relative: if the row and the column differ by more on the pivot, the basis is factorised again."""

OLD, DRIFTED, LONG_STEP = 300, 1000, 300.0
"""After this many steps, the next factorisation also computes the point and the prices afresh; and after this many, no
claim is made before that. A step counts once more for each `LONG_STEP` in its length, which magnifies its rounding."""

DOUBTFUL = 1e-6
"""Absolute: a row that misses its bound by less shows no emptiness until the point is computed afresh."""

LONGEST = SECOND // 6
"""A solve pauses after this much work, so that the time limit holds."""

MOST_GROUPS = 50
"""A step passes at most this many groups of candidates, since each takes a look at all the others."""

VARIABLE, SIZE, RATIO, LIMIT, WORTH = range(5)
"""A candidate to enter: its entry's size, the step at which it blocks, the same with a tolerance, and what flipping it
takes off the leaving variable's distance from its bound."""


@lean
def dual_steps(lp: Simplex, room: Elimination, candidates: Floats, basis: Basis, aim: float, most: int) -> int:
    """Take at most so many steps, or until the objective reaches ``aim``.

    After `EMPTY`, the ray is left in ``candidates``, as rows and multipliers up to a row of -1.
    """
    factors, until, has_doubt, step = basis.factors, lp.work[0] + LONGEST, False, 0
    while True:
        is_due = has_doubt or not is_current(lp, basis) or factors[DEBT] > 2 * factors[COST]
        if is_due and not refactorise(lp, room, basis, has_doubt or factors[AGE] > OLD):
            return FAILED
        outcome = CUT_OFF
        if not basis.value[-1] >= aim:
            place = _leaving(lp, basis)
            if place >= 0 and (step >= most or lp.work[0] > until):
                return PAUSED
            outcome, step = OPTIMAL if place < 0 else _step(lp, candidates, basis, place), step + 1
        if outcome != PAUSED and (has_doubt if outcome == FAILED else factors[AGE] < DRIFTED):
            return outcome
        has_doubt = outcome != PAUSED


@lean
def _leaving(lp: Simplex, basis: Basis) -> int:
    """Return the place of the basic variable that is furthest out of its bounds for its weight, or -1."""
    lower, upper, best, most, seen = lp.box[0], lp.box[1], -1, 0.0, 0
    for w in range(basis.suspects.size):
        word, broken = basis.suspects[w], np.uint64(0)
        while word:
            bit, word, seen = trailing_zeros(word), word & (word - ONE), seen + 1
            v = basis.basic[np.uint64(64 * w + bit)]
            off = max(lower[v] - basis.value[v], basis.value[v] - upper[v])
            broken |= np.uint64(off > FEASIBLE) << np.uint64(bit)
            if (off > FEASIBLE) & (off * off > most * basis.price[v]):
                best, most = 64 * w + bit, off * off / basis.price[v]
        basis.suspects[w] = broken
    lp.work[0] += 20 * seen + 3000
    return best


@lean
def _step(lp: Simplex, candidates: Floats, basis: Basis, place: int) -> int:
    """Take the variable at this place out of the basis. After `EMPTY` or `FAILED`, the basis is as it was."""
    row, column, leaving = lp.row, lp.column, int(basis.basic[place])
    sign = 1.0 if basis.value[leaving] < lp.box[0, leaving] else -1.0
    target = lp.box[0 if sign > 0 else 1, leaving]
    add_to(row, place, 1.0)
    in_row = solve_row(lp.file, basis.factors, row, True, lp.work)
    reached = _form_pivot_row(lp, basis, in_row, sign)
    count = _list_candidates(lp, candidates, basis, reached)
    chosen, flipped, distance = _ratio_test(candidates, count, abs(target - basis.value[leaving]))
    entering, in_column = int(candidates[max(chosen, 0), VARIABLE]), 0
    if chosen >= 0:
        add_column(lp, basis, entering, 1.0)
        in_column = solve_column(lp.file, basis.factors, column, True, lp.work)
    pivot, entry = column.values[place], -sign * lp.entries.values[entering]
    if chosen < 0 or not abs(pivot - entry) < DISAGREEMENT * abs(pivot) * (1 if basis.factors[UPDATES] else 1e4):
        for k, at in enumerate(row.listed[:in_row]):
            candidates[k, 0], candidates[k, 1] = lp.file.indices[row_at(lp, basis) + at], sign * row.values[at]
        candidates[in_row, 0] = -1.0
        clear(lp.entries, reached)
        clear(column, in_column)
        clear(row, in_row)
        if distance < DOUBTFUL and basis.factors[AGE]:
            basis.factors[AGE] = DRIFTED
        return EMPTY if chosen < 0 else FAILED

    weight, moved = 0.0, 0.0
    lp.work[0] += 10 * count * min(flipped, MOST_GROUPS)
    for at in row.listed[:in_row]:
        weight += row.values[at] * row.values[at]
    weight /= pivot * pivot
    clear(row, in_row)
    for k in range(flipped):
        moved += candidates[k, WORTH]
    step, ratio = (basis.value[leaving] + sign * moved - target) / pivot, candidates[chosen, RATIO]
    basis.value[-1] += step * ratio * -sign * entry
    follow(lp, basis, in_column, step, weight / 2)
    if flipped:
        _flip(lp, candidates, basis, flipped)
    basis.value[entering] += step
    for v in lp.entries.listed[:reached]:
        basis.price[v] -= ratio * lp.entries.values[v] * (basis.status[v] != IN_BASIS)
        lp.entries.values[v] = 0.0
    basis.price[entering], basis.price[leaving] = weight, sign * ratio
    basis.status[entering], basis.basic[place] = IN_BASIS, entering
    rest_at(lp, basis, leaving, target)
    mark(basis.suspects, place)
    end_update(lp.file, basis.factors, basis.basic.size, place, pivot)
    basis.factors[AGE] += 1 + int(min(abs(step) / LONG_STEP, DRIFTED))
    return PAUSED


@lean
def _form_pivot_row(lp: Simplex, basis: Basis, count: int, sign: float) -> int:
    """List in ``lp.entries`` how fast each variable moves the leaving one toward its bound."""
    (start, index, value), (entries, _, listed), variables = lp.matrix, lp.entries, basis.status.size
    rows, reached, spent = lp.file.indices[row_at(lp, basis) :], 0, 0
    for place in lp.row.listed[:count]:
        factor, line = -sign * lp.row.values[place], np.uint64(variables + int(rows[place]))
        for e in range(start[line], start[line + ONE]):
            j = index[e]
            listed[np.uint64(reached)], reached = j, reached + (entries[j] == 0)
            entries[j] = (entries[j] + factor * value[e]) + 1e-200  # so that it is not listed twice
        own = line - np.uint64(basis.basic.size)
        listed[np.uint64(reached)], entries[own], reached = own, factor, reached + 1
        spent += 4 + int(start[line + ONE] - start[line])
    lp.work[0] += 15 * spent + 60 * reached
    return reached


@lean
def _list_candidates(lp: Simplex, candidates: Floats, basis: Basis, reached: int) -> int:
    """List the variables that can move the leaving one toward its bound, and return their number."""
    entries, count = lp.entries.values, 0
    for v in lp.entries.listed[:reached]:
        way = RISES * (entries[v] > LEAST_PIVOT) + FALLS * (entries[v] < -LEAST_PIVOT)
        candidates[np.uint64(count), VARIABLE], count = v, count + (basis.status[v] & way != 0)
    for k in range(count):
        own = candidates[k]
        v = np.uint32(own[VARIABLE])
        size, way = abs(entries[v]), 1.0 if entries[v] > 0 else -1.0
        margin = 0.0 if basis.status[v] == FREE else perturbed(way * basis.price[v], lp.work[0] + v)
        basis.price[v] = way * margin
        slack = PERTURBATION if (margin > 0) & (margin < DEGENERATE) & (size > SMALL_PIVOT) else SLACK
        own[SIZE], own[WORTH], inverse = size, size * abs(lp.box[int(way > 0), v] - basis.value[v]), 1 / size
        own[RATIO], own[LIMIT] = margin * inverse, (margin + slack) * inverse
    return count


@lean
def _ratio_test(candidates: Floats, count: int, distance: float) -> tuple[int, int, float]:
    """Pass groups of candidates that block together (Harris), for as long as flipping them leaves some ``distance``.

    Return the largest of the last group, or -1; how many are to flip, which are moved to the front; and what is left.
    """
    furthest, kept, flipped = np.inf, 0, 0
    for k in range(count):
        furthest = min(furthest, candidates[k, LIMIT] if candidates[k, WORTH] >= distance else np.inf)
    for k in range(count):
        if candidates[k, RATIO] <= furthest:
            _swap(candidates, k, kept)
            kept += 1
    for group in range(MOST_GROUPS + 1):
        if flipped >= kept:
            break
        limit, end, best = np.inf, flipped, flipped
        for k in range(flipped, kept):
            limit = min(limit, candidates[k, LIMIT])
        for k in range(flipped, kept):
            if candidates[k, RATIO] <= limit:
                _swap(candidates, k, end)
                distance -= candidates[end, WORTH]
                best, end = end if candidates[end, SIZE] > candidates[best, SIZE] else best, end + 1
        if not distance > FEASIBLE or group == MOST_GROUPS:
            return best, flipped, distance
        flipped = max(end, flipped + 1)
    return -1, 0, distance


@lean
def _swap(candidates: Floats, first: int, second: int) -> None:
    for field in range(WORTH + 1):
        candidates[first, field], candidates[second, field] = candidates[second, field], candidates[first, field]


@lean
def _flip(lp: Simplex, candidates: Floats, basis: Basis, count: int) -> None:
    for k in range(count):
        v = int(candidates[k, VARIABLE])
        value = lp.box[int(lp.entries.values[v] > 0), v]
        add_column(lp, basis, v, value - basis.value[v])
        basis.value[-1] += basis.price[v] * (value - basis.value[v])
        rest_at(lp, basis, v, value)
    follow(lp, basis, solve_column(lp.file, basis.factors, lp.column, False, lp.work), 1.0, 0.0)
