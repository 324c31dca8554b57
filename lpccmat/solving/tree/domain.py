"""What a thread knows at its node: a path of decisions from the root, and a trail of bounds, each with its reason.

Each column has two *sides*: side 2j is -x[j], and side 2j + 1 is x[j]. A *literal* says that a side is at least some
value, and a side's *floor* is the best value that is known. So one rule serves lower and upper bounds alike.

The LP's ``box`` shows only the floors that are discrete: an integer's, and a member's zero. The others follow from the
LP's own rows or add little to them, and would cost it steps.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.presolve.extremes import as_sides
from lpccmat.problem import Problem
from lpccmat.solving.tree.branching import Branches, confined, is_rounding
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import Box

LENGTH, CHANGES, DROPPED, FOLLOWED, STEPS, SPARE = range(6)
"""The decisions on the path; the changes on the trail; the decisions left out because later ones imply them; the
changes whose consequences are drawn; the steps of inference that are not yet charged as work; and the ``spare`` room
of the trail."""

SIDE, REASON, PREVIOUS, LEVEL = range(4)
"""A change: its side, its reason, that side's change before it or -1, and the length of the path."""

BEFORE, AFTER = range(2)

DECIDED, BY_PATH = -1, -2
"""Two reasons: the change is a decision; or it follows from all the decisions so far, in a way that is not kept."""

BY_ROW, BY_NOGOOD, BY_NEIGHBOUR = range(3)
"""Any other reason is one of these, plus 4 times the inequality, the nogood, or the side that is nonzero."""

INTEGER, MEMBER, LONE = 1, 2, 4
"""The kinds of column. A lone one is continuous and in one row only, so no other row can use its bounds."""

NONZERO = 1e-100
"""This floor stands for "more than zero"."""


class Domain(NamedTuple):
    """Decision k is ``decisions[k]`` with ``at[k]``, and its changes start at ``starts[k]`` of the ``trail``.

    ``values`` has each change's floor before and after it, and ``latest`` each side's last change or -1. A change with
    no decision before it is a *fact*. ``stated`` has the floors of the root's box, and ``changed`` is room for columns.
    """

    box: Floats
    floors: Floats
    stated: Floats
    kinds: Flags
    decisions: Ints
    at: Floats
    starts: Ints
    trail: Ints
    values: Floats
    latest: Ints
    changed: Ints
    sizes: Ints

    @classmethod
    def of(cls, box: Floats, implied: Box, kinds: Flags, spare: int) -> "Domain":
        """Return the root, with room on its trail for so many ``spare`` changes.

        Without what is implied, a path makes each column zero once, and moves each bound once.
        """
        n, stated = kinds.size, as_sides((box[0, : kinds.size], box[1, : kinds.size]))
        floors, by_side = as_sides(implied), np.repeat(kinds, 2)
        # What the box would show is left for propagation to find.
        floors = np.where(
            (by_side & INTEGER != 0) | ((by_side & MEMBER != 0) & (floors >= 0) & (stated < 0)), stated, floors
        )
        length = 3 * n + 256
        # Beyond the spare room, each column's sides can reach or pass zero twice in all, and each decision can round.
        changes = spare + 2 * n + length * bool((kinds & INTEGER).any())
        path = np.zeros(length, np.int64), np.zeros(length), np.zeros(length, np.int64)
        trail = np.empty((changes, 4), np.int64), np.empty((changes, 2)), np.full(2 * n, -1)
        return cls(
            box, floors, stated, kinds, *path, *trail, np.empty(changes, np.int64), np.array([0, 0, 0, 0, 0, spare])
        )


def root_box(problem: Problem) -> Box:
    """Return the bounds, with the integers' rounded inward. HiGHS's MIP can miss the optimum without that."""
    lower = np.where(problem.integer, np.ceil(problem.lower), problem.lower)
    return lower, np.where(problem.integer, np.floor(problem.upper), problem.upper)


def column_kinds(problem: Problem) -> Flags:
    A, n = problem.A, problem.c.size
    kinds = np.zeros(n, np.uint8)
    # A row of two entries says that each column stands for the other, so both keep their bounds.
    uses = np.bincount(A.indices, np.repeat(1 + (np.diff(A.indptr) <= 2), np.diff(A.indptr)), n) + (problem.c != 0)
    kinds[uses <= 1] = LONE
    kinds[problem.integer] = INTEGER
    kinds[problem.members] |= MEMBER
    return kinds


@lean
def has_spare_room(domain: Domain) -> bool:
    """Say whether the trail can take a change that may be repeated without end."""
    return domain.sizes[CHANGES] < domain.sizes[SPARE]  # type: ignore[no-any-return]


@lean
def opposite(domain: Domain, side: int, value: float) -> float:
    """Return the floor that the other side has if this one is less than a value.

    For a continuous column that is the next float. Every inference has a margin that covers a point's rounding to
    floats, so the rounded point is never lost.
    """
    if domain.kinds[side >> 1] & INTEGER:
        return 1.0 - np.ceil(value)  # type: ignore[no-any-return]
    return 0.0 if value == NONZERO else NONZERO if value == 0 else np.nextafter(-value, np.inf)


@lean
def tighten(domain: Domain, side: int, value: float, reason: int) -> None:
    """Raise a floor, to no more than the other side allows."""
    t, trail = domain.sizes[CHANGES], domain.trail
    trail[t, SIDE], trail[t, REASON], trail[t, PREVIOUS] = side, reason, domain.latest[side]
    trail[t, LEVEL], domain.values[t, BEFORE], domain.values[t, AFTER] = (
        domain.sizes[LENGTH],
        domain.floors[side],
        value,
    )
    domain.latest[side], domain.sizes[CHANGES] = t, t + 1
    _set_floor(domain, side, value)


@lean
def _shown(domain: Domain, side: int, floor: float) -> float:
    kind, stated = domain.kinds[side >> 1], domain.stated[side]
    return floor if kind & INTEGER else max(stated, 0.0) if kind & MEMBER and floor >= 0 else stated


@lean
def _set_floor(domain: Domain, side: int, floor: float) -> None:
    domain.floors[side], shown = floor, _shown(domain, side, floor)
    domain.box[1 - (side & 1), side >> 1] = shown if side & 1 else 0.0 - shown


@lean
def shows(domain: Domain, t: int) -> bool:
    """Say whether a change moved the LP's box."""
    side = domain.trail[t, SIDE]
    return _shown(domain, side, domain.values[t, BEFORE]) != _shown(domain, side, domain.values[t, AFTER])


@lean
def list_changed(domain: Domain, first: int) -> int:
    """List in ``changed`` the columns whose box has moved from this change on, and return their number."""
    count = 0
    for t in range(first, domain.sizes[CHANGES]):
        domain.changed[count] = domain.trail[t, SIDE] >> 1
        count += shows(domain, t)
    return count


@lean
def open_level(domain: Domain, decision: int, at: float) -> None:
    k = domain.sizes[LENGTH]
    domain.decisions[k], domain.at[k], domain.starts[k], domain.sizes[LENGTH] = (
        decision,
        at,
        domain.sizes[CHANGES],
        k + 1,
    )


@lean
def decide(domain: Domain, branches: Branches, decision: int, at: float) -> bool:
    """Add a decision to the path, and say whether each column that it confines has a value left."""
    open_level(domain, decision, at)
    first, stop, value = 0, 2, 0.0
    if is_rounding(branches, decision >> 1):
        first, stop, value = decision & 1, 1 + (decision & 1), at if decision & 1 else -at
    for j in branches.lists[slice(*confined(branches, decision >> 1, decision & 1, at))]:
        for side in range(2 * j + first, 2 * j + stop):
            if value > -domain.floors[side ^ 1]:
                return False
            if value > domain.floors[side]:
                tighten(domain, side, value, DECIDED)
    return True


@lean
def undo(domain: Domain, changes: int) -> None:
    """Undo all but so many changes."""
    for t in range(domain.sizes[CHANGES] - 1, changes - 1, -1):
        side = domain.trail[t, SIDE]
        domain.latest[side] = domain.trail[t, PREVIOUS]
        _set_floor(domain, side, domain.values[t, BEFORE])
    domain.sizes[CHANGES], domain.sizes[FOLLOWED] = changes, min(domain.sizes[FOLLOWED], changes)


@lean
def backtrack(domain: Domain, length: int) -> None:
    """Undo all but so many decisions."""
    if length < domain.sizes[LENGTH]:
        undo(domain, domain.starts[length])
        domain.sizes[LENGTH] = length


@lean
def clear_trail(domain: Domain) -> None:
    """At the root, take the facts off the trail. They stay in the floors."""
    for t in range(domain.sizes[CHANGES]):
        domain.latest[domain.trail[t, SIDE]] = -1
    domain.sizes[CHANGES] = domain.sizes[FOLLOWED] = 0


@lean
def is_implied(domain: Domain, branches: Branches, k: int) -> bool:
    """Say whether decision k of the path changed nothing, or a later decision goes further."""
    first, trail = domain.starts[k], domain.trail
    if first == domain.sizes[CHANGES] or trail[first, LEVEL] != k + 1 or trail[first, REASON] != DECIDED:
        return True
    t = domain.latest[trail[first, SIDE]] if is_rounding(branches, domain.decisions[k] >> 1) else first
    while trail[t, REASON] != DECIDED:
        t = trail[t, PREVIOUS]
    return t != first  # type: ignore[no-any-return]
