"""What is derived from a problem before it is bounded or solved. Its columns, rows and feasible points stay."""

from contextlib import suppress

import numpy as np

from lpccmat.lp.tolerances import FAR
from lpccmat.presolve.lifted import Lifted, bounding_members, scaled_levels
from lpccmat.presolve.propagation import probed
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import bounds_by_side, lp_box, widened
from lpccmat.problem import Problem, check_problem
from lpccmat.results import Interrupted
from lpccmat.support.arrays import INFINITY
from lpccmat.support.clock import Clock, OutOfTime, explain_delay
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.threads import run_all

LEVELS_SHARE = 0.7
"""Of a time limit, this is for the bounds that the duality identities give."""

PROBING_SHARE = 0.2
"""Probing takes about this share of a time limit at most, also where its kernels run as Python."""


def tighten(problem: Problem, time_limit: float | None = None) -> Problem:
    """Return the same problem, with the bounds that its rows, conflicts and duality identities imply.

    The bounds are proven, and remove no feasible point, integer or not. They can serve as big-Ms. A variable that
    cannot be nonzero is fixed at zero, and one for which no bound is found keeps its own.

    Parameters
    ----------
    time_limit
        Seconds for the whole call. At the limit, the bounds so far are returned.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` is the problem with the bounds so far.

    Examples
    --------
    >>> rectifier = Problem([0, 1, 0], [[1, -1, 1]], row_lower=0, row_upper=0, lower=[-2, 0, 0],
    ...                     upper=[3, np.inf, np.inf], conflicts=[(1, 2)])
    >>> tighten(rectifier).upper
    array([3., 3., 2.])
    """
    clock = Clock(time_limit)
    check_problem(problem)
    scaling = Scaling.without_integers(problem)
    scaled, interrupted = scaling.problem, False
    try:
        with suppress(OutOfTime):
            scaled = presolved(scaled, clock, everywhere=True)
            if (levels := scaled_levels(scaling, problem, clock)) is not None:
                for lifted in bounding_members(
                    Lifted(scaled, levels), clock.share(LEVELS_SHARE * clock.deadline.limit)
                ):
                    scaled = lifted.problem
        with suppress(OutOfTime):
            clock.check()
            scaled = bounds_by_side(scaled, clock, patient=True)
            clock.check()
            wide = np.flatnonzero(scaled.upper - scaled.lower > FAR)
            scaled = widened(
                scaled, lp_box(scaled, wide, clock, until=0.9 * clock.deadline.limit), np.arange(problem.c.size)
            )
            clock.check()
            scaled = presolved(scaled, clock, everywhere=True)
    except KeyboardInterrupt:
        interrupted = True
    back = scaling.restored(scaled)
    # A file or a copy would take a bound from 1e20 on for none.
    tighter = problem.unchecked(
        lower=np.where(np.abs(back.lower) < INFINITY, back.lower, problem.lower),
        upper=np.where(np.abs(back.upper) < INFINITY, back.upper, problem.upper),
    ).derived_from(problem)
    explain_delay(clock)
    if interrupted:
        raise Interrupted(tighter)
    return tighter


def presolved(problem: Problem, clock: Clock, *, everywhere: bool = False) -> Problem:
    """Return the problem after probing: with tighter bounds, the implied conflicts, and none that can never bind.

    The other variables' bounds follow from the members' through the rows, and are moved only ``everywhere``.
    """
    box, implied = run_all([lambda: probed(problem, clock.share(PROBING_SHARE * clock.deadline.limit))], clock)[0]
    zero = (box[0] == 0) & (box[1] == 0)
    stated = problem.listed().conflicts
    new = distinct_pairs(implied[~zero[implied].any(axis=1)], zero.size, but=stated)
    pairs = distinct_pairs(np.concatenate([problem.pairs[~zero[problem.pairs].any(axis=1)], new]), zero.size)
    sets = problem.sets.take(np.isin(np.arange(len(problem.sets)), problem.sets.broken(~zero)))
    moved = np.arange(zero.size) if everywhere else np.r_[problem.members, new.ravel(), np.flatnonzero(zero)]
    same_graph = np.array_equal(pairs, problem.pairs) and len(sets) == len(problem.sets)
    return widened(problem if same_graph else problem.unchecked(pairs=pairs, sets=sets), box, moved)
