"""The order of the nodes.

A thread takes the node with the weakest bound from the queue, loads its basis, and dives while the bounds stay weak.
It hands a node back to Python if that has no branch left, or if its LP's claim fails the check on a fresh load.
"""

import numpy as np

from lpccmat.lp.seam import NodeLp, keep, load, objective
from lpccmat.lp.simplex import OPTIMAL, SECOND, copy
from lpccmat.solving.tree.domain import LENGTH
from lpccmat.solving.tree.inference import infer, return_to_root
from lpccmat.solving.tree.nodes import (
    ABOVE,
    CLOSED,
    CUTOFF,
    DECISION,
    DIVED,
    HELD,
    IMPLIED,
    LPS,
    NODES,
    OUTCOME,
    STACK,
    Shared,
    Worker,
    closes,
    enter,
    leave,
    write_node,
)
from lpccmat.solving.tree.queue import COUNT, has_room, hold, is_crowded, pop
from lpccmat.solving.tree.records import HEADER, read_record
from lpccmat.solving.tree.splitting import cutting_off, solve_and_learn, split
from lpccmat.support.kernels import kernel, lean

REACH = 0.5
"""A bound is weak within this share of the gap. Only some dives, which look for points, go past that."""

DIVING = 0.25
"""About this share of the nodes may be spent on dives away from the weakest bound."""

LATE = SECOND // 8
"""Trials cannot be paused, so none begins this long after a call should have ended."""

IDLE, FULL, SPENT, POINT, TROUBLE = range(5)
"""Why `explore` returns. After the last two, the thread holds a node, and its domain is at that node."""


@kernel
@lean
def explore(shared: Shared, worker: Worker, lp: NodeLp, work: int) -> int:
    """Do about this much work, and say why it ends. With none, only take a node, and hand it back as `TROUBLE`.

    A dive that is under way keeps its last node for the next call.
    """
    queue, thread, record, until = shared.queue, worker.thread, worker.records[HELD], lp.work[0] + work
    while True:
        if queue.held[thread] == np.inf and not pop(queue, thread, shared.limits[CUTOFF], record):
            return IDLE
        reason, bound = SPENT, np.inf
        if not closes(shared, worker, queue.held[thread]):
            reason, bound = _take_up(shared, worker, lp, until)
        hold(queue, thread, bound)
        if reason != SPENT or lp.work[0] >= until:
            return reason


@lean
def _take_up(shared: Shared, worker: Worker, lp: NodeLp, until: int) -> tuple[int, float]:
    """Search from the node that is held. Return why that ends, and the bound of the node that is held then, if any."""
    domain, record, node = worker.domain, worker.records[HELD], worker.slots[STACK]
    bound, is_for_highs = shared.queue.held[worker.thread], lp.work[0] >= until
    if not is_for_highs and not return_to_root(shared, worker, lp):
        return SPENT, np.inf
    if not read_record(record, domain, shared.branches, worker.code_words):
        return SPENT, np.inf
    if not _reserve(shared, worker):
        return FULL, bound
    if is_for_highs:
        return TROUBLE, bound
    if not infer(shared, worker, lp):
        return SPENT, np.inf
    node[ABOVE], node[DECISION] = domain.sizes[LENGTH], -1
    load(lp, STACK, worker.codes)
    solve_and_learn(shared, worker, lp, STACK, 0)
    worker.tally[LPS] += 1
    if node[OUTCOME] == CLOSED:
        return SPENT, np.inf
    reason, top = _dive(shared, worker, lp, until) if node[OUTCOME] == OPTIMAL else (TROUBLE, STACK)
    bound = write_node(shared, worker, lp, top, record) if top >= STACK else np.inf
    for slot in range(top - 1, STACK - 1, -1):
        leave(shared, worker, lp, slot)
    if bound == np.inf:
        return SPENT, bound
    if reason != SPENT:
        read_record(record, domain, shared.branches, worker.code_words)
    return reason, bound


@lean
def _dive(shared: Shared, worker: Worker, lp: NodeLp, until: int) -> tuple[int, int]:
    """Go depth first from the foot of the stack. Return why that ends, and the top of what is left of the stack."""
    queue, nodes, tally, top = shared.queue, worker.slots, worker.tally, STACK
    may_dive, weakest, is_fresh = tally[DIVED] <= DIVING * tally[NODES], queue.least[0], keep(lp, top, top)
    while top >= STACK:
        cutoff = shared.limits[CUTOFF]
        enter(shared, worker, top)
        count = cutting_off(shared, worker, lp, top)
        if not count:
            return POINT, top
        near = split(shared, worker, lp, top, count, until + LATE)
        far = near ^ 1
        reach = weakest + REACH * (cutoff - weakest) if cutoff < np.inf else weakest
        reach = np.inf if is_crowded(queue) else reach
        stays = nodes[near, OUTCOME] == OPTIMAL and (may_dive or objective(lp, near) <= reach)
        both = stays and nodes[far, OUTCOME] == OPTIMAL and objective(lp, far) <= reach
        both = both and top + 1 < len(nodes) and queue.counts[COUNT] >= queue.held.size - 1  # no thread starves
        tally[DIVED] += stays and objective(lp, near) > reach
        # The far child comes last, since it takes the place of the parent that both read.
        for child, is_kept, place in ((near, stays, top + both), (far, both, top)):
            if is_kept:
                is_fresh &= keep(lp, child, place)
                copy(nodes[place], nodes[child])
                for k in range(int(nodes[child, IMPLIED])):
                    copy(worker.implied[place, k], worker.implied[child, k])
            elif nodes[child, OUTCOME] != CLOSED:
                leave(shared, worker, lp, child)
        top += int(stays) + int(both) - 1
        if lp.work[0] >= until or not is_fresh or not _reserve(shared, worker):
            break
        while top >= STACK and objective(lp, top) >= cutoff:
            leave(shared, worker, lp, top)
            top -= 1
    return SPENT, top


@lean
def _reserve(shared: Shared, worker: Worker) -> bool:
    """Reserve what the thread can add before it asks again, and say whether its path and the queue have that room."""
    length, reserved = worker.domain.sizes[LENGTH] + 4, shared.queue.reserved
    words = (len(worker.slots) + 4) * (HEADER + 2 * length + worker.code_words.size // 4)
    reserved[worker.thread] = max(reserved[worker.thread], words)
    return length < worker.domain.decisions.size and has_room(shared.queue)
