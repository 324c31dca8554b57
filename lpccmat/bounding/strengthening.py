"""`strengthen`: the user's own problem, with the projected cuts that bind at the ``cover`` bound."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lpccmat.bounding.engines.duality import projected_identities
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods import Method
from lpccmat.bounding.units import scaled_progress, users_cuts
from lpccmat.compiler.disjunctions import Partition
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.cuts.pool import NEGLIGIBLE, Separator, WithCuts, without_negligible
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.lp import sifting
from lpccmat.lp.highs import Claim, Outcome, Solver
from lpccmat.presolve import presolved
from lpccmat.presolve.lifted import Lifted, scaled_levels
from lpccmat.presolve.propagation import implied_box
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import Problem, check_problem
from lpccmat.results import Interrupted, Status, Step
from lpccmat.support.arrays import INFINITY
from lpccmat.support.clock import Clock, OutOfTime, explain_delay
from lpccmat.support.linear import Box, LinearProgram, Rows

CUTTING_SHARE = 0.7
"""This share of a time limit is for finding cuts, and the rest for cleaning them."""

LEVELS_SHARE = 0.5
"""Of that, at most this is for the duality identities."""

SORTING_TIME = 0.2
"""Seconds that finding the binding cuts may take after the time limit. If that is too few, all are kept."""


def strengthen(
    problem: Problem,
    time_limit: float | None = None,
    *,
    partition: Partition = "all",
    radius: int | None = None,
    max_cuts: int | None = None,
    max_density: float = 1.0,
    progress: Callable[[Step], None] | None = None,
) -> Problem:
    """Return the problem plus rows ``cut0, cut1, ...`` that lift its LP relaxation to the ``cover`` bound.

    If the problem has levels, cuts from their duality identities can take it further.
    The columns, the conflicts and the optimum stay as they are. Only cuts that are proven are added.

    Parameters
    ----------
    time_limit
        At the limit, the cuts so far are used, and the bound is weaker. With none, a long model gets a fixed budget
        for the cuts that need all of its rows, and a warning says if that runs out.
    radius
        Take each cut from the rows near its disjunction alone, as in `compile`. Such cuts are sparse.
    max_cuts, max_density
        Keep only this many cuts, those with the largest duals, and only cuts on at most this share of
        the columns. Either can weaken the bound.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` is the problem with the cuts so far.

    Examples
    --------
    >>> problem = Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])
    >>> from lpccmat import bound
    >>> round(bound(strengthen(problem), "lp").bound, 6)
    3.0
    """
    clock = Clock(time_limit)
    if max_cuts is not None and not (isinstance(max_cuts, int | np.integer) and max_cuts >= 0):
        raise LpccError(f"max_cuts is {max_cuts!r}; give a whole number from 0 up, or None.")
    if not (isinstance(max_density, int | float) and 0 <= max_density <= 1):
        raise LpccError(f"max_density is {max_density!r}; give a share from 0 to 1.")

    check_problem(problem)
    check_radius(radius)
    scaling = Scaling.without_integers(problem)
    tracker = Tracker(scaling.problem, Clock(CUTTING_SHARE * clock.remaining), scaled_progress(scaling, progress))
    try:
        own, box = _from_levels(scaling, problem, tracker, radius)
    except KeyboardInterrupt:
        raise Interrupted(problem) from None
    status = Method("cover", partition, "projected", own=own, radius=radius, exact=False).run(tracker)
    seconds = 0.0 if status is Status.INTERRUPTED else clock.remaining
    cuts = users_cuts(_chosen(tracker.best.lp, box, max_cuts, max_density, seconds), scaling.columns)
    stated = np.flatnonzero(np.abs(cuts.lower) < INFINITY)

    taken = set(problem.row_names)
    names = [name for k in range(stated.size + len(taken)) if (name := f"cut{k}") not in taken][: stated.size]
    if unproven := np.count_nonzero(~tracker.best.lp.proven):
        message = (
            f"{unproven:,} cuts are left out, so the LP may fall short of the cover bound. They could not be proved, "
            "since they hold variables without bounds. Bound those for a tighter result."
        )
        warnings.warn(message, LpccWarning, stacklevel=2)
    if status is Status.TIME_LIMIT and clock.deadline.limit == np.inf:
        message = "the cuts stop short of the cover bound, since the rest needs the whole of this long model for each"
        warnings.warn(f"{message} conflict. Give a time_limit to go on for that long.", LpccWarning, stacklevel=2)
    if status is Status.NUMERICAL_LIMIT:
        warnings.warn("numerical trouble stopped the cuts short of the cover bound.", LpccWarning, stacklevel=2)
    rows = problem.rows_with(Rows(cuts.A[stated], cuts.lower[stated], cuts.upper[stated]))
    tighter = problem.unchecked(follower=None).replace(**rows, row_names=[*problem.row_names, *names])
    tighter = tighter.derived_from(problem)
    explain_delay(tracker.clock)
    if status is Status.INTERRUPTED:
        raise Interrupted(tighter)
    return tighter


def _from_levels(
    scaling: Scaling, problem: Problem, tracker: Tracker, radius: int | None
) -> tuple[list[Separator], Box]:
    """Return a separator that offers the cuts of the duality identities, if there are any, and proved bounds."""
    clock = tracker.clock.share(LEVELS_SHARE * tracker.clock.deadline.limit)
    with suppress(OutOfTime):
        if (levels := scaled_levels(scaling, problem, clock)) is not None:
            cuts, box = projected_identities(Lifted(presolved(tracker.problem, clock), levels), clock, radius)
            return [lambda _: cuts], box
    return [], (tracker.problem.lower, tracker.problem.upper)


def _chosen(lp: WithCuts, known: Box, max_cuts: int | None, max_density: float, seconds: float) -> Rows:
    """Return the proven cuts that bind."""
    problem, clock = lp.base, Clock(seconds + SORTING_TIME)
    A, lower, upper = lp.cuts.A[np.flatnonzero(lp.proven)], lp.cuts.lower[lp.proven], lp.cuts.upper[lp.proven]
    if not lower.size:
        return Rows(A, lower, upper)
    weight, box = np.ones(lower.size), implied_box(boxed := problem.changed(lower=known[0], upper=known[1]))
    with suppress(OutOfTime):
        if (claim := _solved(problem, Rows(A, lower, upper), clock)).outcome is Outcome.OPTIMAL:
            weight = claim.duals[problem.A.shape[0] :]
        # Rounding leaves tiny entries where a cut should have none. A bound on the variable lets them go.
        box = lp_box(boxed, np.unique(A.indices[np.abs(A.data) < NEGLIGIBLE]), clock, until=seconds)
    # Other solvers drop tiny entries without mending the right-hand side, so none are left to them.
    A, lower = without_negligible(A, lower, box, grow=True)
    useful = np.flatnonzero((weight > 0) & (np.diff(A.indptr) <= max_density * problem.c.size))
    keep = np.sort(useful[np.argsort(-weight[useful], kind="stable")[:max_cuts]])
    return Rows(A[keep], lower[keep], upper[keep])


def _solved(lp: LinearProgram, cuts: Rows, clock: Clock) -> Claim:
    lp = lp.changed(c=lp.sign * lp.c, sense="min", **lp.rows_with(cuts))
    if sifting.suits(*lp.A.shape):
        return sifting.solve(lp, None, clock)
    return (solver := Solver(lp, clock)).claim(solver.run())
