"""The branching rule: the greatest product of the two sides' gains, by trials until the pseudocosts are reliable."""

import numpy as np

from lpccmat.lp.dense.bases import ARTIFICIAL
from lpccmat.lp.dense.dual import OPTIMAL, PAUSED
from lpccmat.lp.dense.tableau import fork
from lpccmat.solving.tree.nodes import AIM, CLOSED, NODES, Own, Shared, solve
from lpccmat.solving.tree.rules import apply, learn
from lpccmat.support.kernels import lean

RELIABLE, TRIALS, TRIAL_STEPS = 4, 8, 25
"""Observations on each side that make a pseudocost reliable; branches that a node looks at; and steps in a trial."""

FORCED = 1e200
"""From this score on, one side of a branch is hopeless."""


@lean
def split(shared: Shared, own: Own, s: int, count: int) -> int:
    """Solve the children of the best of a slot's choices in a pair of slots. Return the one with the weaker bound."""
    c, value, outcomes, seen = own.choices, own.slots.objective, own.outcomes, shared.rules.seen
    room = min(shared.limits[AIM] - value[s], 1e90)
    for k in range(count):
        first, second = min(c.gain[0, k], room), min(c.gain[1, k], room)
        c.score[k] = FORCED * (1 + min(first, second)) if max(c.sure[0, k], c.sure[1, k]) >= room else first * second
    best, best_score, pair, tried = 0, -1.0, 0, False
    for _ in range(min(count, TRIALS)):
        k = 0
        for other in range(count):
            k = other if c.score[other] > c.score[k] else k
        score, c.score[k] = c.score[k], -1.0
        trial = count > 1 and score < FORCED and min(seen[0, c.branch[k]], seen[1, c.branch[k]]) < RELIABLE
        if trial:
            score = _try(shared, own, s, k, pair ^ 2, TRIAL_STEPS)
        if score > best_score:
            best, best_score, tried, pair = k, score, trial, pair ^ 2
        if best_score >= FORCED:
            break
    if not tried:
        _try(shared, own, s, best, pair, 0)
    for t in range(pair, pair + 2 * tried):
        if outcomes[t] == PAUSED:
            outcomes[t] = solve(shared, own, t, 0)
    own.tally[NODES] += 2
    solved = outcomes[pair] == OPTIMAL and outcomes[pair + 1] == OPTIMAL
    return pair + int(value[pair + 1] < value[pair] if solved else outcomes[pair] != OPTIMAL)


@lean
def _try(shared: Shared, own: Own, s: int, k: int, pair: int, most: int) -> float:
    """Solve both sides of the k-th choice, learn from them, and return its score."""
    w, c, score = own.slots, own.choices, 1.0
    for side in range(2):
        t = pair + side
        fork(w, s, t)
        own.outcomes[t] = solve(shared, own, t, most) if apply(shared.rules, c, k, side, w, t) else CLOSED
        gain = (shared.limits[AIM] if own.outcomes[t] == CLOSED else w.objective[t]) - w.objective[s]
        score *= np.inf if own.outcomes[t] == CLOSED else max(gain, 1e-9 * c.distance[side, k])
        # What is gained on an artificial bound says nothing.
        if gain < ARTIFICIAL / 100 or shared.pool.held[own.number] > -np.inf:
            learn(shared.rules, c, k, side, gain)
    return score
