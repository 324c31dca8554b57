"""What a thread does with one node. Only `checked_bound` closes one, so drift in a tableau can cost only time."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.bases import Reference, store
from lpccmat.lp.dense.checking import Original, checked_bound
from lpccmat.lp.dense.dual import CUT_OFF, EMPTY, STEPS, dual_steps
from lpccmat.lp.dense.tableau import Slots
from lpccmat.lp.dense.vectors import copy
from lpccmat.lp.tolerances import TIE
from lpccmat.solving.branching.choices import Branches, Choices
from lpccmat.solving.engines.dense.pool import Pool, push
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean

STACK = 4
"""The first slot of a dive's stack. Those before it hold the children of the best branch so far and of a trial."""

CLOSED, TROUBLED = 4, 5
"""The outcomes of a node's LP beside `OPTIMAL` and `PAUSED`: closed by a checked bound, or in numerical trouble."""

NODES, STRAYED = range(2)
CUTOFF, AIM = range(2)


class Shared(NamedTuple):
    """What all threads share.

    A bound of ``limits[CUTOFF]`` closes a node. The simplex method aims for ``limits[AIM]``, a little past it, so that
    the checked bound still reaches the cutoff.
    """

    lp: Original
    reference: Reference
    branches: Branches
    pool: Pool
    limits: Floats


class Worker(NamedTuple):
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
    def of(cls, number: int, shared: Shared, depth: int) -> "Worker":
        box, choices = shared.pool.box, Choices.of(shared.branches)
        slots, (outcomes, tally) = shared.reference.slots(depth, box), np.zeros((2, STACK), np.int64)
        codes, basis = np.zeros((2, box.shape[1]), np.uint8)
        return cls(number, slots, choices, outcomes, tally, codes, basis, box.copy(), np.zeros(1))


@lean
def closes(shared: Shared, worker: Worker, bound: float) -> bool:
    """Say whether a checked bound closes its node, and if so keep it."""
    closing: bool = bound >= shared.limits[CUTOFF]
    if closing:
        shared.pool.closed[worker.number] = min(shared.pool.closed[worker.number], bound)
    return closing


@lean
def solve(shared: Shared, worker: Worker, slot: int, step_limit: int) -> int:
    """Take at most so many steps on a slot; with 0, as many as a sound solve may need."""
    cutoff, slots = shared.limits[CUTOFF], worker.slots
    outcome = dual_steps(slots, slot, shared.limits[AIM], step_limit or STEPS * worker.codes.size)
    claimed = outcome == EMPTY or slots.objective[slot] >= cutoff
    if claimed and closes(
        shared, worker, checked_bound(shared.lp, shared.reference, slots, slot, outcome == EMPTY, cutoff)
    ):
        return CLOSED
    return TROUBLED if outcome in (EMPTY, CUT_OFF) else outcome


@lean
def leave(shared: Shared, worker: Worker, slot: int, hand_back: bool) -> None:
    """Close a node or put it in the pool, or else hand it back to the caller."""
    slots = worker.slots
    bound = checked_bound(
        shared.lp, shared.reference, slots, slot, False, slots.objective[slot] - TIE * abs(slots.objective[slot])
    )
    bound = max(bound, shared.pool.held[worker.number])
    if hand_back:
        store(slots, slot, worker.basis)
        copy(worker.box[0], slots.box[slot, 0])
        copy(worker.box[1], slots.box[slot, 1])
        worker.bound[0] = bound
    elif not closes(shared, worker, bound):
        store(slots, slot, worker.codes)
        push(shared.pool, bound, worker.codes, slots.box[slot])
