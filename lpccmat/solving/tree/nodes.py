"""What a thread does with one node. Only a checked bound closes one, so an LP's errors can cost nothing but time."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.certificate import NodeCheck, node_bound
from lpccmat.lp.seam import NodeLp, multipliers, objective, point, solve, store
from lpccmat.lp.simplex import CUT_OFF, EMPTY, FAILED, STEPS
from lpccmat.lp.tolerances import TIE
from lpccmat.solving.tree.branching import Branches, Choices
from lpccmat.solving.tree.domain import LENGTH, Domain, backtrack, decide
from lpccmat.solving.tree.queue import Queue, hold, push
from lpccmat.solving.tree.records import HEADER, basis_words, codes_as_words, write_record
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import kernel, lean

STACK = 4
"""The first slot of a dive's stack. Those before it hold the children of the best branch so far and of a trial."""

CLOSED = FAILED + 1
"""The outcome of a node whose LP's claim has passed the check."""

CUTOFF, AIM = range(2)

NODES, LPS, DIVED = range(3)
"""A thread's tally: its nodes; its LPs, with the trials; and its nodes on dives away from the weakest bound."""

ABOVE, DECISION, AT, OUTCOME = range(4)
"""A slot's node: the length of its parent's path, its own decision or -1, and what became of its LP."""

HELD, OUTGOING = range(2)

CLOSE, REOPEN = -2, -1
"""What `release` can do with a node, beside splitting it."""


class Shared(NamedTuple):
    """What all threads share.

    A bound of ``limits[CUTOFF]`` closes a node. The simplex method aims for ``limits[AIM]``, a little past it, so that
    the checked bound still reaches the cutoff.
    """

    branches: Branches
    queue: Queue
    limits: Floats


class Worker(NamedTuple):
    """What one thread works with.

    A node that it holds between calls is in ``records[HELD]``, and its basis is in ``codes``, alias ``code_words``.
    """

    thread: int
    domain: Domain
    choices: Choices
    check: NodeCheck
    slots: Floats
    codes: Flags
    code_words: Ints
    records: Ints
    tally: Ints

    @classmethod
    def of(cls, thread: int, branches: Branches, check: NodeCheck, box: Floats, slots: int) -> "Worker":
        domain, choices = Domain.of(box, check.cost.size), Choices.of(branches)
        basis = codes_as_words(np.zeros(box.shape[1], np.uint8))
        records = np.zeros((2, HEADER + 2 * domain.decisions.size + basis_words(box.shape[1])), np.int64)
        return cls(thread, domain, choices, check, np.zeros((slots, 4)), *basis, records, np.zeros(3, np.int64))


@lean
def enter(shared: Shared, worker: Worker, slot: int) -> bool:
    """Take the domain to a slot's node, whose parent is on the path. Say whether its box has a point."""
    node = worker.slots[slot]
    backtrack(worker.domain, int(node[ABOVE]))
    return node[DECISION] < 0 or decide(worker.domain, shared.branches, int(node[DECISION]), node[AT])


@lean
def closes(shared: Shared, worker: Worker, bound: float) -> bool:
    """Say whether a checked bound closes its node, and if so keep it."""
    closing: bool = bound >= shared.limits[CUTOFF]
    if closing:
        shared.queue.closed[worker.thread] = min(shared.queue.closed[worker.thread], bound)
    return closing


@lean
def solve_node(shared: Shared, worker: Worker, lp: NodeLp, slot: int, steps: int) -> None:
    """Take at most so many steps on the slot that was entered; with 0, as many as a sound solve may need."""
    cutoff, outcome = shared.limits[CUTOFF], solve(lp, slot, shared.limits[AIM], steps or STEPS * worker.codes.size)
    if outcome == EMPTY or objective(lp, slot) >= cutoff:
        if closes(shared, worker, _checked_bound(worker, lp, slot, outcome == EMPTY, cutoff)):
            outcome = CLOSED
        elif CUT_OFF <= outcome <= EMPTY:
            outcome = FAILED
    worker.slots[slot, OUTCOME] = outcome


@lean
def write_node(shared: Shared, worker: Worker, lp: NodeLp, slot: int, record: Ints) -> float:
    """Enter a slot, and return its bound. Unless that closes it, write its record."""
    enter(shared, worker, slot)
    value = objective(lp, slot)
    bound = max(_checked_bound(worker, lp, slot, False, value - TIE * abs(value)), shared.queue.held[worker.thread])
    if closes(shared, worker, bound):
        return np.inf
    store(lp, slot, worker.codes)
    write_record(worker.domain, shared.branches, worker.code_words, record)
    return bound


@lean
def leave(shared: Shared, worker: Worker, lp: NodeLp, slot: int) -> None:
    """Close a slot's node, or put it in the queue."""
    bound = write_node(shared, worker, lp, slot, worker.records[OUTGOING])
    if bound < np.inf:
        push(shared.queue, worker.thread, bound, worker.records[OUTGOING])


@kernel
@lean
def release(shared: Shared, worker: Worker, verdict: int, bound: float) -> None:
    """Let go of the node that is held: `CLOSE` it, `REOPEN` it, or split it by the choice with this number."""
    domain, choices, record = worker.domain, worker.choices, worker.records[OUTGOING]
    if verdict == CLOSE:
        shared.queue.closed[worker.thread] = min(shared.queue.closed[worker.thread], bound)
    elif verdict == REOPEN:
        write_record(domain, shared.branches, worker.code_words, record)
        push(shared.queue, worker.thread, bound, record)
    else:
        length = domain.sizes[LENGTH]
        for side in range(2):
            if decide(domain, shared.branches, 2 * choices.branch[verdict] + side, choices.at[side, verdict]):
                write_record(domain, shared.branches, worker.code_words, record)
                push(shared.queue, worker.thread, bound, record)
            backtrack(domain, length)
        worker.tally[NODES] += 2
    hold(shared.queue, worker.thread, np.inf)


@lean
def _checked_bound(worker: Worker, lp: NodeLp, slot: int, is_ray: bool, enough: float) -> float:
    check = worker.check
    count = multipliers(lp, slot, is_ray, check.rows, check.y)
    point(lp, slot, check.x)
    return node_bound(check, worker.domain.box, count, is_ray, enough, lp.work)
