"""What follows at a node from the rows, the conflicts, the sets, the integers, the cutoff and the nogoods.

Each side of a row is an *inequality* ``Σ a v <= limit`` over sides v, with every a positive. Each v is then at most
what the floors of the others leave. That bound is moved outward by the tolerance of a point, which also covers the
rounding of the sum and of the user's decimals.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import ROW
from lpccmat.problem import Problem
from lpccmat.solving.tree.branching import Branches
from lpccmat.solving.tree.domain import (
    AFTER,
    BEFORE,
    BY_NEIGHBOUR,
    BY_ROW,
    CHANGES,
    FOLLOWED,
    INTEGER,
    LONE,
    MEMBER,
    NONZERO,
    SIDE,
    STEPS,
    Domain,
    has_spare_room,
    tighten,
)
from lpccmat.solving.tree.nogoods import Nogoods, wake
from lpccmat.support.arrays import EPS, Flags, Floats, Ints, as_matrix
from lpccmat.support.kernels import lean

OBJECTIVE = 0
"""The first inequality says that the objective is below the cutoff. The last is room for a dual proof."""

PASSES, LEAST_STEPS = 10, 200_000
"""Around a cycle of rows, bounds can creep for ever. So one call ends after this many passes over the entries, or so
many steps if that is more."""

LARGEST = 1e12
"""No larger bound is drawn."""

HOLDS, CLASHES, CUT_SHORT = range(3)
"""How propagation ends."""

FIRST, WAITING, CLASH, CLASHING_SIDE, MOST_STEPS = range(5)
"""The ring of inequalities to visit; the last clash's reason, and the nonzero side that it would make zero; and the
steps that one call may take."""


class Rules(NamedTuple):
    """Inequality i has the ``sides`` and ``entries`` from ``starts[i]`` on.

    Side v is ``used`` by the inequalities from ``used_from[v]`` on. Column j has the ``places`` in `Branches.lists`
    from ``places_from[j]`` on, each with the number of its set.
    """

    starts: Ints
    sides: Flags
    entries: Floats
    limits: Floats
    used_from: Ints
    used: Flags
    places_from: Ints
    places: Ints
    ring: Flags
    is_waiting: Flags
    state: Ints

    @classmethod
    def of(cls, problem: Problem, branches: Branches) -> "Rules":
        A, n, cost, sets = problem.A, problem.c.size, problem.sign * problem.c, problem.sets
        priced, upward, lengths = np.flatnonzero(cost), 2 * A.indices + (A.data > 0), np.diff(A.indptr)
        sides = np.concatenate([2 * priced + (cost[priced] > 0), upward, upward ^ 1, np.zeros(n, np.int64)])
        entries = np.abs(np.concatenate([cost[priced], A.data, A.data, np.zeros(n)]))
        starts = np.cumsum(np.concatenate([[0, priced.size], lengths, lengths, [0]]))
        limits = np.concatenate([[np.inf], problem.row_upper, -problem.row_lower, [np.inf]])

        can_bind = np.repeat((limits < np.inf) | (np.arange(limits.size) == OBJECTIVE), np.diff(starts))
        uses = as_matrix(can_bind, sides[: can_bind.size], starts, (limits.size, 2 * n)).tocsc()
        uses.eliminate_zeros()
        by_side = uses.indptr.astype(np.int64), uses.indices.astype(np.uint32)

        order = np.argsort(sets.members, kind="stable")
        places = np.column_stack([branches.set_indptr[0] + order, sets.owner[order]])
        by_column = np.searchsorted(sets.members[order], np.arange(n + 1)), places

        waiting = np.arange(limits.size + 1, dtype=np.uint32), np.ones(limits.size, np.uint8)
        state = np.array([0, limits.size, 0, -1, 0])
        return cls(starts, sides.astype(np.uint32), entries, limits, *by_side, *by_column, *waiting, state)

    def copy(self, most_steps: int) -> "Rules":
        """Return the same rules for one thread. All inequalities wait for a visit."""
        own = ("starts", "sides", "entries", "limits", "ring", "is_waiting", "state")
        rules = self._replace(**{name: getattr(self, name).copy() for name in own})
        rules.state[MOST_STEPS] = min(max(PASSES * self.sides.size, LEAST_STEPS), most_steps)
        return rules


@lean
def terms_of(rules: Rules, i: int) -> tuple[Flags, Floats]:
    return rules.sides[rules.starts[i] : rules.starts[i + 1]], rules.entries[rules.starts[i] : rules.starts[i + 1]]


@lean
def visit(rules: Rules, i: int) -> None:
    """Put an inequality among those that wait."""
    if not rules.is_waiting[i]:
        at = rules.state[FIRST] + rules.state[WAITING]
        rules.ring[at - rules.ring.size if at >= rules.ring.size else at] = i
        rules.is_waiting[i], rules.state[WAITING] = 1, rules.state[WAITING] + 1


@lean
def propagate(rules: Rules, domain: Domain, branches: Branches, nogoods: Nogoods, gain: float) -> int:
    """Draw the consequences of the new changes. A continuous bound moves only by this share of its range, or more."""
    state, sizes, outcome = rules.state, domain.sizes, HOLDS
    until = sizes[STEPS] + state[MOST_STEPS]
    while outcome == HOLDS and (sizes[FOLLOWED] < sizes[CHANGES] or state[WAITING]):
        if sizes[FOLLOWED] < sizes[CHANGES]:
            sizes[FOLLOWED] += 1
            outcome = _follow(rules, domain, branches, nogoods, sizes[FOLLOWED] - 1)
        elif sizes[STEPS] > until:
            outcome = CUT_SHORT
        else:
            i = _next(rules)
            outcome = bound_by(rules, domain, i, gain)
    while state[WAITING]:
        _next(rules)
    return outcome


@lean
def _next(rules: Rules) -> int:
    state, i = rules.state, int(rules.ring[rules.state[FIRST]])
    state[FIRST] = state[FIRST] + 1 if state[FIRST] + 1 < rules.ring.size else 0
    state[WAITING], rules.is_waiting[i] = state[WAITING] - 1, 0
    return i


@lean
def _clash(rules: Rules, reason: int, side: int) -> int:
    rules.state[CLASH], rules.state[CLASHING_SIDE] = reason, side
    return CLASHES


@lean
def _follow(rules: Rules, domain: Domain, branches: Branches, nogoods: Nogoods, t: int) -> int:
    side = domain.trail[t, SIDE]
    if domain.kinds[side >> 1] & MEMBER and domain.values[t, BEFORE] <= 0 < domain.values[t, AFTER]:
        outcome = _exclude_neighbours(rules, domain, branches, side)
        if outcome == CLASHES:
            return outcome
    if domain.latest[side] != t:  # the later change will do the rest
        return HOLDS
    reason = wake(nogoods, domain, side) if nogoods.first[side] >= 0 else -1
    if reason >= 0:
        return _clash(rules, reason, -1)
    for i in rules.used[rules.used_from[side] : rules.used_from[side + 1]]:
        visit(rules, int(i))
    domain.sizes[STEPS] += 10 + rules.used_from[side + 1] - rules.used_from[side]
    return HOLDS


@lean
def _exclude_neighbours(rules: Rules, domain: Domain, branches: Branches, side: int) -> int:
    """Make zero all that conflicts with a side that is positive."""
    j = side >> 1
    outcome = _make_zero(rules, domain, branches.lists[branches.indptr[j] : branches.indptr[j + 1]], side)
    for k in range(rules.places_from[j], rules.places_from[j + 1]):
        place, own = rules.places[k, 0], rules.places[k, 1]
        first, stop, order = branches.set_indptr[own], branches.set_indptr[own + 1], branches.set_order[own]
        for part in (branches.lists[first : place + 1 - order], branches.lists[place + order : stop]):
            outcome = outcome if outcome == CLASHES else _make_zero(rules, domain, part, side)
    return outcome


@lean
def _make_zero(rules: Rules, domain: Domain, columns: Ints, cause: int) -> int:
    domain.sizes[STEPS] += columns.size
    for j in columns:
        for side in range(2 * j, 2 * j + 2):
            if domain.floors[side] > 0:
                return _clash(rules, BY_NEIGHBOUR + 4 * cause, side)
        for side in range(2 * j, 2 * j + 2):
            if domain.floors[side] < 0:
                tighten(domain, side, 0.0, BY_NEIGHBOUR + 4 * cause)
    return HOLDS


@lean
def rounding_of(terms: int) -> float:
    """Return the share of a sum's size that covers its rounding, and that of a quotient."""
    return (terms + 8) * EPS


@lean
def bound_by(rules: Rules, domain: Domain, i: int, gain: float) -> int:
    """Raise the floors that one inequality bounds."""
    (sides, entries), floors, slack = terms_of(rules, i), domain.floors, rules.limits[i]
    size, unbounded, widest, domain.sizes[STEPS] = abs(slack), -1, 0.0, domain.sizes[STEPS] + 6
    if slack == np.inf:
        return HOLDS
    for k in range(sides.size):
        floor = floors[sides[k]]
        if floor > -np.inf:
            slack, size = slack - entries[k] * floor, size + abs(entries[k] * floor)
            widest = max(widest, entries[k] * (-floors[sides[k] ^ 1] - floor))
        elif unbounded >= 0:
            return HOLDS
        else:
            unbounded = k
    domain.sizes[STEPS] += sides.size
    slack += rounding_of(sides.size) * size
    if unbounded < 0 and slack + ROW * size < 0:
        return _clash(rules, BY_ROW + 4 * i, -1)
    if unbounded < 0 and not slack < widest:
        return HOLDS
    domain.sizes[STEPS] += sides.size
    for k in range(sides.size) if unbounded < 0 else range(unbounded, unbounded + 1):
        side, floor = int(sides[k]), floors[sides[k]] if unbounded < 0 else 0.0
        room = slack + ROW * (size - abs(entries[k] * floor))
        if room < entries[k] * (-floors[side ^ 1] - floor):
            _offer(domain, side ^ 1, -max(floor + room / entries[k], floors[side]), gain, BY_ROW + 4 * i)
    return HOLDS


@lean
def _offer(domain: Domain, side: int, value: float, gain: float, reason: int) -> None:
    """Raise a floor to a value that is proven, if that is of use."""
    kind, floor, ceiling = domain.kinds[side >> 1], domain.floors[side], -domain.floors[side ^ 1]
    # What follows from `NONZERO` has no size either.
    value = np.ceil(value) if kind & INTEGER else NONZERO if 0 < value < NONZERO**0.5 else value + 0.0
    if floor < value <= ceiling and abs(value) < LARGEST:
        width = ceiling - floor if ceiling - floor < np.inf else max(abs(value), 1.0)
        is_large = kind & INTEGER != 0 or (kind & LONE == 0 and value - floor > gain * max(width, 1e-3))
        if (kind & MEMBER != 0 and floor <= 0 <= value) or (is_large and has_spare_room(domain)):
            tighten(domain, side, value, reason)
