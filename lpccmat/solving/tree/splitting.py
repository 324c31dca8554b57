"""The branching rule: the greatest product of the two sides' gains, by trials until the pseudocosts are reliable."""

import numpy as np

from lpccmat.lp.seam import NodeLp, fork, objective, point, slopes
from lpccmat.lp.simplex import ARTIFICIAL, EMPTY, OPTIMAL, PAUSED
from lpccmat.lp.tolerances import ZERO
from lpccmat.solving.tree.branching import FORCED, TRIALS, learn, list_choices, list_moves, rank
from lpccmat.solving.tree.domain import CHANGES, DROPPED, LENGTH, backtrack
from lpccmat.solving.tree.inference import infer, keep_implied, learn_from_lp
from lpccmat.solving.tree.nodes import (
    ABOVE,
    AIM,
    AT,
    CLOSED,
    DECISION,
    IMPLIED,
    LPS,
    NODES,
    OUTCOME,
    Shared,
    Worker,
    enter,
    show_changes,
    solve_node,
)
from lpccmat.support.kernels import lean

RELIABLE, TRIAL_STEPS = 4, 25
"""Observations on each side that make a pseudocost reliable, and steps in a trial."""


@lean
def solve_and_learn(shared: Shared, worker: Worker, lp: NodeLp, slot: int, steps: int) -> None:
    claim = solve_node(shared, worker, lp, slot, steps)
    if worker.slots[slot, OUTCOME] == CLOSED:
        learn_from_lp(shared, worker, lp, claim == EMPTY)


@lean
def cutting_off(shared: Shared, worker: Worker, lp: NodeLp, slot: int) -> int:
    """List and rank the branches that cut off the point of a kept slot, and return their number."""
    branches, choices, sizes = shared.branches, worker.choices, worker.domain.sizes
    point(lp, slot, choices.x)
    # Integers with wide bounds can be branched on for ever, so a deep node turns to its conflicts.
    is_deep = sizes[LENGTH] + sizes[DROPPED] > 2 * choices.x.size
    count = list_choices(branches, choices, ZERO, not is_deep)
    if is_deep and not count:
        count = list_choices(branches, choices, ZERO, True)
    slopes(lp, slot, choices.moves[: list_moves(branches, choices, count)], choices.slopes)
    rank(branches, choices, count, min(shared.limits[AIM] - objective(lp, slot), 1e90))
    lp.work[0] += 20 * (branches.members.size + branches.integers.size) + 400 * count
    return count


@lean
def split(shared: Shared, worker: Worker, lp: NodeLp, parent: int, count: int, late: int) -> int:
    """Solve the children of the best choice in a pair of slots, and return the one with the weaker bound.

    No trial begins once the work is ``late``.
    """
    choices, nodes, seen, length = worker.choices, worker.slots, shared.branches.seen, worker.domain.sizes[LENGTH]
    best, best_score, tried, children, spare = choices.best[0], -1.0, False, 0, 2
    for k in choices.best[: min(count, TRIALS)]:
        score, branch = choices.score[k], choices.branch[k]
        trial = count > 1 and score < FORCED and min(seen[0, branch], seen[1, branch]) < RELIABLE and lp.work[0] < late
        if trial:
            score = _solve_children(shared, worker, lp, parent, k, spare, TRIAL_STEPS)
        if score > best_score:
            best, best_score, tried, children, spare = k, score, trial, spare, children
        if best_score >= FORCED:
            break
    if not tried:
        _solve_children(shared, worker, lp, parent, best, children, 0)
    for child in range(children, children + 2 * tried):
        if nodes[child, OUTCOME] == PAUSED:
            enter(shared, worker, child)
            solve_and_learn(shared, worker, lp, child, 0)
    backtrack(worker.domain, length)
    worker.tally[NODES] += 2
    if nodes[children, OUTCOME] == OPTIMAL and nodes[children + 1, OUTCOME] == OPTIMAL:
        return children + int(objective(lp, children + 1) < objective(lp, children))
    return children + int(nodes[children, OUTCOME] != OPTIMAL)


@lean
def _solve_children(
    shared: Shared, worker: Worker, lp: NodeLp, parent: int, k: int, children: int, steps: int
) -> float:
    """Solve both sides of a choice in the slots from ``children`` on, learn from them, and return its score."""
    domain, choices, score = worker.domain, worker.choices, 1.0
    length, changes = domain.sizes[LENGTH], domain.sizes[CHANGES]
    for side in range(2):
        child, distance, node = children + side, choices.distance[side, k], worker.slots[children + side]
        node[ABOVE], node[DECISION], node[AT] = length, 2 * choices.branch[k] + side, choices.at[side, k]
        node[OUTCOME], node[IMPLIED] = CLOSED, 0
        fork(lp, parent, child)
        if enter(shared, worker, child) and infer(shared, worker, lp):
            keep_implied(worker, child)
            show_changes(worker, lp, child, changes)
            solve_and_learn(shared, worker, lp, child, steps)
            worker.tally[LPS] += 1
        backtrack(domain, length)
        gain = (shared.limits[AIM] if node[OUTCOME] == CLOSED else objective(lp, child)) - objective(lp, parent)
        score *= np.inf if node[OUTCOME] == CLOSED else max(gain, 1e-9 * distance)
        # What is gained on an artificial bound says nothing.
        if gain < ARTIFICIAL / 100 or shared.queue.held[worker.thread] > -np.inf:
            learn(shared.branches, choices.branch[k], side, distance, gain)
    return score
