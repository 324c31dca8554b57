"""What a thread does with one node. Only a checked bound closes one, so an LP's errors can cost nothing but time."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.certificate import NodeCheck, node_bound
from lpccmat.lp.seam import NodeLp, multipliers, objective, point, set_bounds, solve, store
from lpccmat.lp.simplex import CUT_OFF, EMPTY, FAILED, STEPS
from lpccmat.lp.tolerances import GAP, TIE, ZERO
from lpccmat.points.incumbent import Incumbent
from lpccmat.solving.tree.branching import Branches, Choices
from lpccmat.solving.tree.domain import CHANGES, FOLLOWED, LENGTH, Domain, backtrack, decide, list_changed, tighten
from lpccmat.solving.tree.learning import Analysis
from lpccmat.solving.tree.nogoods import Nogoods, Pool
from lpccmat.solving.tree.propagation import Rules
from lpccmat.solving.tree.queue import Queue, hold, push
from lpccmat.solving.tree.records import write_record
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import kernel, lean

STACK = 4
"""The first slot of a dive's stack. Those before it hold the children of the best branch so far and of a trial."""

CLOSED = FAILED + 1
"""The outcome of a node whose LP's claim has passed the check."""

CUTOFF, AIM, HAS_INFERRED = range(3)

NODES, LPS, DIVED, REFUTED = range(4)
"""A thread's tally: its nodes; its LPs, with the trials; its nodes on dives away from the weakest bound; and its
clashes at the root."""

PROPAGATING, LEARNING, LP_WORK, STEP_WORK = range(4)
"""The accounts of `lpccmat.solving.tree.inference`; the mean work of an LP; and that of a step of inference."""

SHARE = 0.02
"""Each account gets this share of the LPs' work."""

ABOVE, DECISION, AT, OUTCOME, IMPLIED = range(5)
"""A slot's node: the length of its parent's path, its own decision or -1, what became of its LP, and the number of
changes that followed from the decision."""

HELD, OUTGOING = range(2)

CLOSE, REOPEN = -2, -1
"""What `release` can do with a node, beside splitting it."""


class Shared(NamedTuple):
    """What all threads share.

    A bound of ``limits[CUTOFF]`` closes a node. The simplex method aims for ``limits[AIM]``, a little past it, so that
    the checked bound still reaches the cutoff. ``limits[HAS_INFERRED]`` says that inference has ruled out some points.
    """

    branches: Branches
    pool: Pool
    queue: Queue
    limits: Floats

    @classmethod
    def of(cls, branches: Branches, pool: Pool, queue: Queue) -> "Shared":
        return cls(branches, pool, queue, np.zeros(3))


def set_limits(shared: Shared, incumbent: Incumbent) -> None:
    cutoff = incumbent.cutoff
    shared.limits[:HAS_INFERRED] = cutoff, min(incumbent.best[0], cutoff + GAP * abs(cutoff) + ZERO)


class Worker(NamedTuple):
    """What one thread works with.

    It signs its nogoods in the pool as ``writer``; with -1 it keeps them to itself. ``implied`` has the side, reason
    and value of each change that followed from a slot's decision. A node that it holds between calls is in
    ``records[HELD]``, and its basis is in ``codes``, alias ``code_words``.
    """

    thread: int
    writer: int
    domain: Domain
    rules: Rules
    nogoods: Nogoods
    analysis: Analysis
    choices: Choices
    check: NodeCheck
    slots: Floats
    implied: Floats
    codes: Flags
    code_words: Ints
    records: Ints
    tally: Ints
    accounts: Floats


@lean
def enter(shared: Shared, worker: Worker, slot: int) -> bool:
    """Take the domain to a slot's node, whose parent is on the path. Say whether its box has a point."""
    node = worker.slots[slot]
    backtrack(worker.domain, int(node[ABOVE]))
    if node[DECISION] < 0:
        return True
    is_possible = decide(worker.domain, shared.branches, int(node[DECISION]), node[AT])
    for change in worker.implied[slot, : int(node[IMPLIED])]:
        tighten(worker.domain, int(change[0]), change[2], int(change[1]))
    if node[OUTCOME] != CLOSED:
        worker.domain.sizes[FOLLOWED] = worker.domain.sizes[CHANGES]
    return is_possible


@lean
def show_changes(worker: Worker, lp: NodeLp, slot: int, first: int) -> None:
    """Give a slot's LP the bounds that have moved from this change on."""
    set_bounds(lp, slot, worker.domain.changed[: list_changed(worker.domain, first)])


@lean
def closes(shared: Shared, worker: Worker, bound: float) -> bool:
    """Say whether a checked bound closes its node, and if so keep it."""
    closing: bool = bound >= shared.limits[CUTOFF]
    if closing:
        shared.queue.closed[worker.thread] = min(shared.queue.closed[worker.thread], bound)
    return closing


@lean
def solve_node(shared: Shared, worker: Worker, lp: NodeLp, slot: int, steps: int) -> int:
    """Take at most so many steps on the slot that was entered; with 0, as many as a sound solve may need.

    Return the LP's own claim.
    """
    cutoff, before, accounts = shared.limits[CUTOFF], lp.work[0], worker.accounts
    outcome = claim = solve(lp, slot, shared.limits[AIM], steps or STEPS * worker.codes.size)
    if claim == EMPTY or objective(lp, slot) >= cutoff:
        if closes(shared, worker, _checked_bound(worker, lp, slot, claim == EMPTY, cutoff)):
            outcome = CLOSED
        elif CUT_OFF <= claim <= EMPTY:
            outcome = FAILED
    worker.slots[slot, OUTCOME], spent = outcome, lp.work[0] - before + 20 * worker.codes.size
    accounts[LP_WORK] += 0.05 * (spent - accounts[LP_WORK])
    for account in range(LP_WORK):
        accounts[account] += SHARE * spent
    return claim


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
