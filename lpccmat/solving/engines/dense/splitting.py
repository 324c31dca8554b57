"""The branching rule: the greatest product of the two sides' gains, by trials until the pseudocosts are reliable."""

import numpy as np

from lpccmat.lp.dense.bases import ARTIFICIAL
from lpccmat.lp.dense.dual import OPTIMAL, PAUSED
from lpccmat.lp.dense.tableau import fork
from lpccmat.solving.branching.choices import TRIALS, learn
from lpccmat.solving.engines.dense.branching import apply
from lpccmat.solving.engines.dense.nodes import AIM, CLOSED, NODES, Shared, Worker, solve
from lpccmat.support.kernels import lean

RELIABLE, TRIAL_STEPS = 4, 25
"""Observations on each side that make a pseudocost reliable, and steps in a trial."""

FORCED = 1e200
"""From this score on, one side of a branch is hopeless."""


@lean
def split(shared: Shared, worker: Worker, parent: int, count: int) -> int:
    """Solve the children of the best of a slot's choices in a pair of slots. Return the one with the weaker bound."""
    choices, value, outcomes, seen = worker.choices, worker.slots.objective, worker.outcomes, shared.branches.seen
    room = min(shared.limits[AIM] - value[parent], 1e90)
    for k in range(count):
        first, second = min(choices.gain[0, k], room), min(choices.gain[1, k], room)
        forced = max(choices.sure[0, k], choices.sure[1, k]) >= room
        choices.score[k] = FORCED * (1 + min(first, second)) if forced else first * second
    best, best_score, tried, children, spare = 0, -1.0, False, 0, 2
    for _ in range(min(count, TRIALS)):
        candidate = 0
        for k in range(count):
            candidate = k if choices.score[k] > choices.score[candidate] else candidate
        score, choices.score[candidate], branch = choices.score[candidate], -1.0, choices.branch[candidate]
        trial = count > 1 and score < FORCED and min(seen[0, branch], seen[1, branch]) < RELIABLE
        if trial:
            score = _solve_children(shared, worker, parent, candidate, spare, TRIAL_STEPS)
        if score > best_score:
            best, best_score, tried, children, spare = candidate, score, trial, spare, children
        if best_score >= FORCED:
            break
    if not tried:
        _solve_children(shared, worker, parent, best, children, 0)
    for child in range(children, children + 2 * tried):
        if outcomes[child] == PAUSED:
            outcomes[child] = solve(shared, worker, child, 0)
    worker.tally[NODES] += 2
    solved = outcomes[children] == OPTIMAL and outcomes[children + 1] == OPTIMAL
    return children + int(value[children + 1] < value[children] if solved else outcomes[children] != OPTIMAL)


@lean
def _solve_children(
    shared: Shared, worker: Worker, parent: int, candidate: int, children: int, step_limit: int
) -> float:
    """Solve both sides of a choice in the slots from ``children`` on, learn from them, and return its score."""
    slots, choices, score = worker.slots, worker.choices, 1.0
    for side in range(2):
        child, distance = children + side, choices.distance[side, candidate]
        fork(slots, parent, child)
        possible = apply(shared.branches, choices, candidate, side, slots, child)
        worker.outcomes[child] = solve(shared, worker, child, step_limit) if possible else CLOSED
        closed = worker.outcomes[child] == CLOSED
        gain = (shared.limits[AIM] if closed else slots.objective[child]) - slots.objective[parent]
        score *= np.inf if closed else max(gain, 1e-9 * distance)
        # What is gained on an artificial bound says nothing.
        if gain < ARTIFICIAL / 100 or shared.pool.held[worker.number] > -np.inf:
            learn(shared.branches, choices.branch[candidate], side, distance, gain)
    return score
