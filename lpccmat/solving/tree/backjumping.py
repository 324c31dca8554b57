"""The other order of the nodes: depth first, jumping back by each nogood, with restarts.

It keeps no open nodes, since its nogoods say what is closed. It branches on the columns of recent clashes, toward the
best point. It solves a node's LP while the LPs' account is not overdrawn, and wherever propagation has nothing left to
decide. It has no bound until it has refuted the root.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.seam import NodeLp, fork, keep, load, store
from lpccmat.lp.simplex import EMPTY, OPTIMAL, copy
from lpccmat.solving.tree.branching import Branches, confined, is_rounding
from lpccmat.solving.tree.domain import (
    BY_PATH,
    CHANGES,
    DECIDED,
    INTEGER,
    LENGTH,
    STEPS,
    backtrack,
    has_spare_room,
    open_level,
    opposite,
    tighten,
)
from lpccmat.solving.tree.exploring import IDLE, POINT, SPENT, TROUBLE
from lpccmat.solving.tree.inference import FINE, blame_lp, charge, has_new_cutoff, return_to_root
from lpccmat.solving.tree.learning import analyse
from lpccmat.solving.tree.nodes import (
    ABOVE,
    CLOSE,
    CLOSED,
    LP_WORK,
    LPS,
    NODES,
    OUTCOME,
    REOPEN,
    STACK,
    Shared,
    Worker,
    show_changes,
    solve_node,
)
from lpccmat.solving.tree.nogoods import END, GLUE, LITERALS, is_due_for_clean_up, publish, watch
from lpccmat.solving.tree.propagation import CLASH, CLASHES, CLASHING_SIDE, HOLDS, propagate
from lpccmat.solving.tree.splitting import cutting_off
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import kernel, lean

RESTART = 100
"""The clashes between restarts are this many times the terms of Luby's sequence."""

LP_SHARE, LP_REWARD, MOST_SAVED = 0.1, 4, 100
"""The LP's account gets this share of the other work, and so many LPs for each node that one closes, up to the last."""

SHARED_GLUE = 6
"""It passes a nogood on to the other threads only up to this glue, since it learns far more of them than a tree."""

LEAST_ACTIVITY = 1e-3
"""Beside the weight of the last clash. Among choices with less, the pseudocosts decide."""

TOP, DUE, RESTARTS, VERDICT, HAS_POINT, CREDIT, LEARNT, GLUES, BY_LP, INTERVAL = range(10)
"""The last slot with an LP on the path; the clashes until the next restart; the restarts; what HiGHS made of the node
that was handed back, as `lpccmat.solving.tree.nodes.release` takes it; whether the guide is to stay; the LPs' account;
the nogoods; the sum of their glue; how many came from LPs; and `RESTART`."""


class Course(NamedTuple):
    """Where one thread's search stands. Without an LP it branches on the ``columns``, toward the ``guide``.

    ``basis`` is the last one at the root.
    """

    columns: Ints
    guide: Floats
    basis: Flags
    counts: Ints

    @classmethod
    def of(cls, branches: Branches, basis: Flags) -> "Course":
        n, in_sets = branches.indptr.size - 1, branches.lists[branches.set_indptr[0] :]
        # Where there are integers, they mostly decide the members.
        columns = branches.integers if branches.integers.size else np.setdiff1d(branches.members, in_sets)
        return cls(columns, np.zeros(n), basis.copy(), np.array([0, 0, 0, REOPEN, 0, 0, 0, 0, 0, RESTART]))


@kernel
@lean
def backjump(shared: Shared, worker: Worker, course: Course, lp: NodeLp, work: int) -> int:
    """Do about this much work, and say why it ends, as `explore` does. It is `IDLE` once the root is refuted."""
    domain, rules, counts, until = worker.domain, worker.rules, course.counts, lp.work[0] + work
    while lp.work[0] < until:
        verdict, counts[VERDICT] = counts[VERDICT], REOPEN
        if verdict == CLOSE:
            rules.state[CLASH], rules.state[CLASHING_SIDE], outcome = BY_PATH, -1, CLASHES
        elif verdict != REOPEN:
            if not _follow_choice(shared, worker, course, verdict):
                return TROUBLE
            continue
        elif _should_restart(shared, worker, course) and not _restart(shared, worker, course, lp):
            return IDLE
        else:
            outcome = propagate(rules, domain, shared.branches, worker.nogoods, FINE)
        counts[CREDIT] += int(LP_SHARE * charge(worker, lp))
        if outcome != CLASHES:
            if outcome == HOLDS and counts[CREDIT] < 0 and _decide_by_activity(shared, worker, course):
                continue
            claim = _solve(shared, worker, course, lp)
            if claim == OPTIMAL:
                count = cutting_off(shared, worker, lp, counts[TOP])
                if not count:
                    store(lp, counts[TOP], worker.codes)
                    return POINT
                if not counts[HAS_POINT]:
                    copy(course.guide, worker.choices.x)
                counts[VERDICT] = _most_active(shared, worker, count)
            elif claim != CLOSED and not _decide_by_activity(shared, worker, course):
                return TROUBLE
            if claim != CLOSED:
                continue
        if not _jump_back(shared, worker, course):
            return IDLE
    return SPENT


@lean
def _should_restart(shared: Shared, worker: Worker, course: Course) -> bool:
    is_full = worker.domain.sizes[LENGTH] + 2 > worker.domain.decisions.size or is_due_for_clean_up(worker.nogoods)
    return course.counts[DUE] <= 0 or is_full or has_new_cutoff(shared, worker)


@lean
def _restart(shared: Shared, worker: Worker, course: Course, lp: NodeLp) -> bool:
    counts = course.counts
    if counts[DUE] <= 0:
        counts[RESTARTS] += 1
        counts[DUE] = counts[INTERVAL] * _luby(counts[RESTARTS])
    counts[TOP] = 0
    return return_to_root(shared, worker, lp)


@lean
def _luby(k: int) -> int:
    """Return term k of 1, 1, 2, 1, 1, 2, 4, 1, ..."""
    while True:
        half = 1
        while 2 * half <= k:
            half *= 2
        if k == 2 * half - 1:
            return half
        k -= half - 1


@lean
def _jump_back(shared: Shared, worker: Worker, course: Course) -> bool:
    """Learn from the clash, and go back to where the nogood rules out its last literal. Say whether there is one."""
    domain, nogood, counts = worker.domain, worker.analysis.nogood, course.counts
    level = analyse(worker.analysis, domain, worker.rules, worker.nogoods)
    if nogood[END] == LITERALS:
        return False
    backtrack(domain, level)
    while counts[TOP] >= STACK and worker.slots[counts[TOP], ABOVE] > domain.sizes[CHANGES]:
        counts[TOP] -= 1
    reason, side = watch(worker.nogoods, nogood), int(nogood[LITERALS])
    if nogood[GLUE] <= SHARED_GLUE:
        publish(shared.pool, worker.writer, nogood)
    counts[LEARNT], counts[GLUES] = counts[LEARNT] + 1, counts[GLUES] + int(nogood[GLUE])
    if has_spare_room(domain):
        tighten(domain, side ^ 1, opposite(domain, side, nogood[LITERALS + 1]), reason)
        counts[DUE] -= 1
    else:
        counts[DUE] = 0
    return True


@lean
def _solve(shared: Shared, worker: Worker, course: Course, lp: NodeLp) -> int:
    """Solve the node's LP from the last one on its path. Put it on the stack if it has an optimum."""
    domain, slots, top, counts, before = worker.domain, worker.slots, course.counts[TOP], course.counts, lp.work[0]
    if top < STACK:
        load(lp, 0, course.basis)
    else:
        fork(lp, top, 0)
        show_changes(worker, lp, 0, int(slots[top, ABOVE]))
    claim = solve_node(shared, worker, lp, 0, 0)
    worker.tally[LPS] += 1
    if slots[0, OUTCOME] == CLOSED:
        blame_lp(worker, lp, claim == EMPTY)
    elif slots[0, OUTCOME] == OPTIMAL:
        if not domain.sizes[LENGTH]:
            store(lp, 0, course.basis)
        course.counts[TOP] = top = min(max(top + 1, STACK), len(slots) - 1)
        slots[top, ABOVE] = domain.sizes[CHANGES]
        if not keep(lp, 0, top):
            course.counts[DUE] = 0
    usual, is_closed = worker.accounts[LP_WORK], int(slots[0, OUTCOME] == CLOSED)
    credit = counts[CREDIT] - (lp.work[0] - before) + LP_REWARD * usual * is_closed
    counts[CREDIT], counts[BY_LP] = int(min(credit, MOST_SAVED * usual)), counts[BY_LP] + is_closed
    return int(slots[0, OUTCOME])


@lean
def _decide(worker: Worker, side: int, value: float) -> bool:
    """Make one literal a decision, if it is open."""
    domain = worker.domain
    is_open = domain.floors[side] < value <= -domain.floors[side ^ 1]
    if is_open:
        open_level(domain, -1, value)
        tighten(domain, side, value, DECIDED)
        worker.tally[NODES] += 1
    return is_open  # type: ignore[no-any-return]


@lean
def _decide_by_activity(shared: Shared, worker: Worker, course: Course) -> bool:
    """Decide on the most active column that is open, if any is."""
    domain, activity, branches, best, most = worker.domain, worker.analysis.activity, shared.branches, -1, -1.0
    floors, lists, indptr = domain.floors, branches.lists, branches.indptr
    for j in course.columns:
        if floors[2 * j + 1] < -floors[2 * j] and activity[j] > most:
            if domain.kinds[j] & INTEGER:
                best, most = j, activity[j]
                continue
            for other in lists[indptr[j] : indptr[j + 1]]:
                if floors[2 * other + 1] < -floors[2 * other] and activity[j] + activity[other] > most:
                    best, most = other if course.guide[j] else j, activity[j] + activity[other]
    domain.sizes[STEPS] += course.columns.size // 2
    if best < 0:
        return False
    if not domain.kinds[best] & INTEGER:
        return _decide(worker, 2 * best, 0.0) or _decide(worker, 2 * best + 1, 0.0)
    value = min(max(np.rint(course.guide[best]), floors[2 * best + 1]), -floors[2 * best])
    return _decide(worker, 2 * best + 1, value) or _decide(worker, 2 * best, -value)


@lean
def _most_active(shared: Shared, worker: Worker, count: int) -> int:
    """Return the choice with the greatest product of its columns' activity and its score by pseudocosts."""
    branches, choices, best, most = shared.branches, worker.choices, worker.choices.best[0], 0.0
    for k in range(count):
        activity = 0.0
        for side in range(2):
            for j in branches.lists[slice(*confined(branches, choices.branch[k], side, choices.at[side, k]))]:
                activity += worker.analysis.activity[j] * (choices.x[j] != 0)
        activity = (activity / worker.analysis.activity[-1] + LEAST_ACTIVITY) * choices.score[k]
        if activity > most:
            best, most = k, activity
    return best  # type: ignore[no-any-return]


@lean
def _follow_choice(shared: Shared, worker: Worker, course: Course, k: int) -> bool:
    """Take the side of a choice that is nearer to the guide. Of several zeros, only the one that is furthest off."""
    branches, choices, branch = shared.branches, worker.choices, worker.choices.branch[k]
    if is_rounding(branches, branch):
        j = branch - choices.x.size
        side = int(course.guide[j] > choices.at[0, k] + 0.5)
        return _decide(worker, 2 * j + side, choices.at[side, k] * (2 * side - 1))
    best, least, floors = -1, np.inf, worker.domain.floors
    for side in range(2):
        distance, furthest = 1e-9 * choices.distance[side, k], -1  # the LP's point breaks a tie
        for j in branches.lists[slice(*confined(branches, branch, side, choices.at[side, k]))]:
            distance += abs(course.guide[j]) if max(floors[2 * j], floors[2 * j + 1]) <= 0 else np.inf
            furthest = j if furthest < 0 or abs(choices.x[j]) > abs(choices.x[furthest]) else furthest
        if distance < least:
            best, least = furthest, distance
    side = 2 * best + int(choices.x[best] < 0)
    return best >= 0 and (_decide(worker, side, 0.0) or _decide(worker, side ^ 1, 0.0))
