"""What a thread does with one node. Only `checked_bound` closes one, so drift in a tableau can cost only time."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.bases import Reference, store
from lpccmat.lp.dense.checking import Original, checked_bound
from lpccmat.lp.dense.dual import CUT_OFF, EMPTY, STEPS, dual_steps
from lpccmat.lp.dense.tableau import Slots
from lpccmat.lp.dense.vectors import copy
from lpccmat.lp.tolerances import TIE
from lpccmat.solving.tree.pool import Pool, push
from lpccmat.solving.tree.rules import Choices, Rules
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean

STACK = 4
"""The slots before this one are two pairs of children: the best that was tried so far, and the next."""

CLOSED, TROUBLED = 4, 5
"""What else can become of an LP, beside `OPTIMAL` and `PAUSED`."""

NODES, STRAYED = range(2)
CUTOFF, AIM = range(2)


class Shared(NamedTuple):
    """A bound of ``limits[CUTOFF]`` closes a node. The simplex method aims a little past it, to pass the check."""

    lp: Original
    reference: Reference
    rules: Rules
    pool: Pool
    limits: Floats


class Own(NamedTuple):
    """What one thread works with. A node that it hands back has its ``basis``, ``box`` and ``bound`` here."""

    number: int
    slots: Slots
    choices: Choices
    outcomes: Ints
    tally: Ints
    codes: Flags
    basis: Flags
    box: Floats
    bound: Floats

    @classmethod
    def of(cls, number: int, shared: Shared, depth: int) -> "Own":
        box, choices = shared.pool.box, Choices.of(shared.rules)
        slots, (outcomes, tally) = shared.reference.slots(depth, box), np.zeros((2, STACK), np.int64)
        codes, basis = np.zeros((2, box.shape[1]), np.uint8)
        return cls(number, slots, choices, outcomes, tally, codes, basis, box.copy(), np.zeros(1))


@lean
def closes(shared: Shared, own: Own, bound: float) -> bool:
    """Say whether a checked bound closes its node, and if so keep it."""
    closing: bool = bound >= shared.limits[CUTOFF]
    if closing:
        shared.pool.closed[own.number] = min(shared.pool.closed[own.number], bound)
    return closing


@lean
def solve(shared: Shared, own: Own, s: int, most: int) -> int:
    """Take at most so many steps on a slot; with 0, as many as a sound solve may need."""
    cutoff, w = shared.limits[CUTOFF], own.slots
    outcome = dual_steps(w, s, shared.limits[AIM], most or STEPS * own.codes.size)
    claimed = outcome == EMPTY or w.objective[s] >= cutoff
    if claimed and closes(shared, own, checked_bound(shared.lp, shared.reference, w, s, outcome == EMPTY, cutoff)):
        return CLOSED
    return TROUBLED if outcome in (EMPTY, CUT_OFF) else outcome


@lean
def leave(shared: Shared, own: Own, s: int, hand_back: bool) -> None:
    """Close a node or put it in the pool, or else hand it back to the caller."""
    w = own.slots
    bound = checked_bound(shared.lp, shared.reference, w, s, False, w.objective[s] - TIE * abs(w.objective[s]))
    bound = max(bound, shared.pool.held[own.number])
    if hand_back:
        store(w, s, own.basis)
        copy(own.box[0], w.box[s, 0])
        copy(own.box[1], w.box[s, 1])
        own.bound[0] = bound
    elif not closes(shared, own, bound):
        store(w, s, own.codes)
        push(shared.pool, bound, own.codes, w.box[s])
