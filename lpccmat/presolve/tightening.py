"""Bounds on variables that are proved by LP."""

from contextlib import suppress

import numpy as np

from lpccmat.lp.highs import Outcome
from lpccmat.lp.tolerances import FAR
from lpccmat.presolve.extremes import LONG, NARROWEST, TRIALS, WORTH, Extremes, as_box, as_sides, sides_of, warm_lp
from lpccmat.presolve.propagation import implied_box
from lpccmat.presolve.windows import Window
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Box, LinearProgram
from lpccmat.support.threads import run_all

TIME_SHARE = 0.1
"""`tightened` and `bounds_by_side` each take at most this share of a time limit."""


def widened(problem: Problem, box: Box, columns: Ints) -> Problem:
    """Return the problem with these columns' bounds from the box."""
    # A bound that only just misses zero, or an integer's whole number, must not exclude it. Nor should what rounding
    # left of a zero pass for one of the model's amounts.
    low = np.where(np.abs(box[0]) < NARROWEST, np.where(box[0] < 0, -NARROWEST, 0.0), box[0])
    high = np.where(np.abs(box[1]) < NARROWEST, np.where(box[1] > 0, NARROWEST, 0.0), box[1])
    least, most = np.ceil(low - NARROWEST), np.floor(high + NARROWEST)
    whole = problem.integer & (np.maximum(least, problem.lower) <= np.minimum(most, problem.upper))
    lower, upper = np.where(whole, least, low), np.where(whole, most, high)
    # A range that is nothing but rounding error would be scaled up into noise.
    pad = np.where((lower < upper) & (upper - lower < NARROWEST), NARROWEST, 0.0)
    chosen = np.bincount(columns, minlength=lower.size) > 0
    return problem.unchecked(
        lower=np.where(chosen, np.maximum(lower - pad, problem.lower), problem.lower),
        upper=np.where(chosen, np.minimum(upper + pad, problem.upper), problem.upper),
    )


def tightened(problem: Problem, columns: Ints, clock: Clock) -> Problem:
    """Return the problem with these columns' bounds moved in to their extremes over the LP relaxation."""
    until = clock.deadline.elapsed + TIME_SHARE * clock.deadline.limit
    return widened(problem, lp_box(problem, columns, clock, finite_too=True, until=until), columns)


def bounds_by_side(
    problem: Problem, clock: Clock, *, patient: bool = False, share: float = TIME_SHARE, beyond: float = 0.0
) -> Problem:
    """Return the problem with each member bounded over the LP in which its neighbours are zero, while that pays.

    It takes this ``share`` of a time limit. A ``patient`` run takes all of it, and tries every member without a bound.
    Only bounds ``beyond`` this size are tried.
    """
    graph, floors = problem.listed().adjacency, as_sides((problem.lower, problem.upper))
    own = clock.share(np.inf if patient else share * clock.deadline.limit)
    members = np.flatnonzero((np.diff(graph.indptr) > 0) & (problem.lower <= 0) & (problem.upper >= 0))
    sides = sides_of(np.random.default_rng(0).permutation(members))

    def work() -> None:
        whole = Window(problem, implied_box(problem), np.arange(problem.c.size))
        Extremes(whole, floors, own, graph).tighten(sides[floors[sides] < -beyond], patient & (floors < -FAR))

    with suppress(OutOfTime):
        own.check()
        run_all([work] * bool(members.size), own)
    return widened(problem, as_box(floors), members)


def bounds_by_sum(problem: Problem, clock: Clock) -> Problem:
    """Return the problem with the members that have a sign and no bound limited by their greatest sum over the LP.

    If that is infinite, the members that grow along the LP's direction are left out, and the rest are tried again.
    """
    box, members = implied_box(problem), problem.members
    way = np.zeros(problem.c.size)
    way[members] = ((np.isinf(box[1]) & (box[0] >= 0)) * 1.0 - (np.isinf(box[0]) & (box[1] <= 0)))[members]

    def greatest_sum() -> float:
        if way.size >= LONG:  # HiGHS takes quadratic time to find that such an LP is unbounded
            whole, sides = Window(problem, box, np.arange(way.size)), np.flatnonzero(as_sides((way, way)) < 0)
            bounded = Extremes(whole, as_sides(box), clock).without_unbounded(sides)
            way[np.setdiff1d(sides, bounded) // 2] = 0.0
        checked = warm_lp(problem, box, clock)
        for _ in range(TRIALS if way.any() else 0):
            checked.set_cost(-way)
            outcome, found, x, _ = checked.solve(point=False, accuracy=WORTH)
            if x is None or outcome is Outcome.STOPPED:
                break
            if outcome is not Outcome.UNBOUNDED:
                return -(found if found.proven > -np.inf else checked.prove(x)).proven
            way[way * x > 0] = 0.0
        return np.inf

    if not way.any() or not 0 <= (most := run_all([greatest_sum], clock)[0]) < np.inf:
        return problem
    box = np.where(way < 0, -most, box[0]), np.where(way > 0, most, box[1])
    return widened(problem, box, np.flatnonzero(way))


def boxed_problem(problem: Problem, clock: Clock) -> Problem | None:
    """Return the problem with a proven bound in place of each infinite or huge one, if there is one."""
    if (columns := np.flatnonzero(problem.upper - problem.lower > FAR)).size:
        problem = tightened(problem, columns, clock)
    return problem if (problem.upper - problem.lower <= FAR).all() else None


def lp_box(
    lp: LinearProgram,
    columns: Ints,
    clock: Clock,
    *,
    proven: bool = True,
    all_or_none: bool = False,
    finite_too: bool = False,
    until: float = np.inf,
) -> Box:
    """Return the propagated box, with the columns' infinite bounds replaced by their extremes over the LP.

    With ``proven`` off, an extreme that is only checked is taken too, with a margin.
    ``all_or_none`` gives up at the first column that stays unbounded, and ``until`` at that time.
    """
    whole = Window(lp, implied_box(lp), np.arange(lp.c.size))
    floors, sides = as_sides(whole.box), np.r_[2 * np.sort(columns), 2 * np.sort(columns) + 1]
    if (sides := sides[np.isinf(floors[sides]) | finite_too]).size:
        extremes = Extremes(whole, floors, clock, proven=proven, all_or_none=all_or_none, until=until)
        run_all([lambda: extremes.tighten(sides, np.ones(floors.size, np.bool_))], clock)
    return as_box(floors)
