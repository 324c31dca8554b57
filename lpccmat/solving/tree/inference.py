"""Propagation and learning at a node, each for as long as it pays its way.

Each has an account. It gets a small share of the LPs' work, and a reward whenever it spares one. It is used
while its account is not overdrawn. So a model on which it finds nothing loses only that share.
"""

import numpy as np

from lpccmat.lp.seam import NodeLp
from lpccmat.lp.tolerances import NOISE
from lpccmat.solving.tree.domain import (
    AFTER,
    BY_NOGOOD,
    BY_PATH,
    BY_ROW,
    CHANGES,
    DECIDED,
    FOLLOWED,
    INTEGER,
    LENGTH,
    REASON,
    SIDE,
    STEPS,
    backtrack,
    clear_trail,
    shows,
    undo,
)
from lpccmat.solving.tree.learning import analyse
from lpccmat.solving.tree.nodes import (
    CUTOFF,
    HAS_INFERRED,
    IMPLIED,
    LEARNING,
    LP_WORK,
    PROPAGATING,
    REFUTED,
    STEP_WORK,
    Shared,
    Worker,
)
from lpccmat.solving.tree.nogoods import END, LITERALS, clean_up, publish, read_pool, watch
from lpccmat.solving.tree.proofs import write_proof
from lpccmat.solving.tree.propagation import (
    CLASH,
    CLASHES,
    CLASHING_SIDE,
    OBJECTIVE,
    bound_by,
    propagate,
    visit,
)
from lpccmat.support.kernels import lean

FINE, COARSE = 1e-4, 0.05
"""The least share of its range by which a continuous bound moves: with no LP to follow, and with one."""

REWARD = 3
"""A node that inference closes or narrows counts as so many LPs, since it spares a subtree."""

LONGEST = 30
"""Beside an LP, a nogood with more literals is not kept."""


@lean
def charge(worker: Worker, lp: NodeLp) -> int:
    """Count the steps of inference since the last call as work, and return that."""
    work, worker.domain.sizes[STEPS] = int(worker.accounts[STEP_WORK] * worker.domain.sizes[STEPS]), 0
    lp.work[0] += work
    return work


@lean
def has_new_cutoff(shared: Shared, worker: Worker) -> bool:
    return _limit(shared, worker) < worker.rules.limits[OBJECTIVE]  # type: ignore[no-any-return]


@lean
def _limit(shared: Shared, worker: Worker) -> float:
    return shared.limits[CUTOFF] - worker.check.offset + NOISE * abs(worker.check.offset)  # type: ignore[no-any-return]


@lean
def return_to_root(shared: Shared, worker: Worker, lp: NodeLp) -> bool:
    """Go back to the root, and take in the cutoff and the others' nogoods. Say whether a better point may be left."""
    domain, rules, nogoods, tally = worker.domain, worker.rules, worker.nogoods, worker.tally
    backtrack(domain, 0)
    if has_new_cutoff(shared, worker):
        rules.limits[OBJECTIVE] = _limit(shared, worker)
        visit(rules, OBJECTIVE)
    tally[REFUTED] += not clean_up(nogoods, domain)
    tally[REFUTED] += not read_pool(shared.pool, worker.writer, nogoods, domain, worker.analysis.nogood)
    tally[REFUTED] += propagate(rules, domain, shared.branches, nogoods, FINE) == CLASHES
    if tally[REFUTED] or domain.sizes[CHANGES]:
        shared.limits[HAS_INFERRED] = 1
    for side in domain.trail[: domain.sizes[CHANGES], SIDE]:  # the check of an LP may use the facts too
        worker.check.implied[1 - (side & 1), side >> 1] = domain.floors[side] * (2 * (side & 1) - 1)
    clear_trail(domain)
    charge(worker, lp)
    return not tally[REFUTED]


@lean
def infer(shared: Shared, worker: Worker, lp: NodeLp) -> bool:
    """Propagate the new changes, and learn from a clash. Say whether the node is still open."""
    domain, accounts, first = worker.domain, worker.accounts, worker.domain.sizes[CHANGES]
    if accounts[PROPAGATING] < 0:
        domain.sizes[FOLLOWED] = first
        return True
    clashes = propagate(worker.rules, domain, shared.branches, worker.nogoods, COARSE) == CLASHES
    spares, by_nogood = clashes, clashes and worker.rules.state[CLASH] & 3 == BY_NOGOOD
    for t in range(first, domain.sizes[CHANGES]):
        reason, kind = domain.trail[t, REASON] & 3, domain.kinds[domain.trail[t, SIDE] >> 1]
        if shows(domain, t):
            shared.limits[HAS_INFERRED] = 1
            spares |= reason != BY_ROW or kind & INTEGER != 0  # the LP knows what its rows say of the rest
        by_nogood |= reason == BY_NOGOOD and (clashes or shows(domain, t))
    accounts[PROPAGATING] += REWARD * spares * accounts[LP_WORK] - charge(worker, lp)
    accounts[LEARNING] += REWARD * by_nogood * accounts[LP_WORK]
    if clashes:
        shared.limits[HAS_INFERRED] = 1
        _learn(shared, worker, lp)
    return not clashes


@lean
def keep_implied(worker: Worker, slot: int) -> None:
    """Note in a slot what has followed from its decision, for when it is entered again. What does not fit is undone."""
    domain, implied, count = worker.domain, worker.implied[slot], 0
    for t in range(domain.starts[domain.sizes[LENGTH] - 1], domain.sizes[CHANGES]):
        if count == len(implied):
            undo(domain, t)
            break
        implied[count, 0], implied[count, 1] = domain.trail[t, SIDE], domain.trail[t, REASON]
        implied[count, 2], count = domain.values[t, AFTER], count + (domain.trail[t, REASON] != DECIDED)
    worker.slots[slot, IMPLIED] = count


@lean
def blame_lp(worker: Worker, lp: NodeLp, is_ray: bool) -> None:
    """Make the LP that has just closed the node the reason of a clash: its dual proof, or failing that the path."""
    rules, before = worker.rules, worker.domain.sizes[CHANGES]
    proof = write_proof(rules, worker.domain, worker.check, is_ray, lp.work)
    if bound_by(rules, worker.domain, proof, np.inf) != CLASHES:
        undo(worker.domain, before)
        rules.state[CLASH], rules.state[CLASHING_SIDE] = BY_PATH, -1


@lean
def learn_from_lp(shared: Shared, worker: Worker, lp: NodeLp, is_ray: bool) -> None:
    if worker.accounts[LEARNING] >= 0:
        before = lp.work[0]
        blame_lp(worker, lp, is_ray)
        worker.accounts[LEARNING] -= lp.work[0] - before
        _learn(shared, worker, lp)


@lean
def _learn(shared: Shared, worker: Worker, lp: NodeLp) -> None:
    nogood = worker.analysis.nogood
    if worker.accounts[LEARNING] >= 0 and worker.rules.state[CLASH] != BY_PATH:
        analyse(worker.analysis, worker.domain, worker.rules, worker.nogoods)
        if LITERALS < nogood[END] <= LITERALS + 2 * LONGEST:
            watch(worker.nogoods, nogood)
            publish(shared.pool, worker.writer, nogood)
    worker.accounts[LEARNING] -= charge(worker, lp)
