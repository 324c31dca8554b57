"""`reformulate` and `to_mip`: the model as an expert would hand it to another solver."""

import warnings
from contextlib import suppress

import numpy as np

from lpccmat.bounding.engines.duality import with_paying_products
from lpccmat.bounding.engines.rounds import LEEWAY
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.units import users_lifted
from lpccmat.compiler.levels import known_levels, warn_of_inexact_levels
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.lp.tolerances import FAR
from lpccmat.models.builder import Builder
from lpccmat.points.descent import Descent
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve import presolved
from lpccmat.presolve.cutoff import no_worse_than
from lpccmat.presolve.extremes import NARROWEST
from lpccmat.presolve.lifted import Lifted, bounding_members, scaled_levels
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import bounds_by_side, bounds_by_sum
from lpccmat.problem import Problem, check_problem
from lpccmat.reformulating.binaries import live_members, with_switches
from lpccmat.results import Interrupted
from lpccmat.solving.binary_factors import without_pairs
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.clock import Clock, OutOfTime, explain_delay
from lpccmat.support.linear import Box
from lpccmat.support.threads import run_all

PRODUCTS_SHARE, BOUNDS_SHARE = 0.5, 0.8
"""Shares of a time limit, counted from its start: for finding the products, and for the bounds that always hold."""

RESULT_COST = 4
"""Building the result takes about this many times as long as scaling the problem. That is held back from a limit."""

ROOMY = 0.01
"""No proved bound or range is handed on between zero and this many scaled units. Near a solver's tolerances, such a
number makes it cut off true points."""

DESCENTS = 5
"""`to_mip` makes this many tries to find a point."""

NAMED = 5
"""An error names this many members."""


def reformulate(problem: Problem, time_limit: float | None = None, radius: int | None = None) -> Problem:
    """Return a problem with the same optimum and a tighter LP, for a solver that takes SOS1 sets.

    It has the problem's own columns and rows first, and proved bounds. If there are levels (see `find_levels`), it also
    has each follower's identity, a column for each product in it, and the products of bounds and rows that pay. Where
    the leader is binary, the identity replaces the follower's pairs. No feasible point is lost or gained.

    Parameters
    ----------
    time_limit
        Seconds for finding products and bounds. At the limit, those so far are used.
    radius
        Take no product from further away than this, as in `compile`.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` is the problem with what was found so far.

    Examples
    --------
    >>> both = Problem([1, -4], [[-1, -1], [2, 1]], row_upper=[-3, 12], sense="min", column_names=["x", "y"])
    >>> "duality(F0)" in reformulate(Problem.from_bilevel(both, ["y"], [0, 1], follower_c=[1])).row_names
    True
    """
    clock = Clock(time_limit)
    check_problem(problem)
    check_radius(radius, "duality")
    work, interrupted = _Reformulation(problem, clock, for_mip=False), False
    try:
        work.run(radius)
    except KeyboardInterrupt:
        interrupted = True
    warn_of_inexact_levels(problem)
    explain_delay(clock)
    if interrupted:
        raise Interrupted(work.result().derived_from(problem))
    return work.result().derived_from(problem)


def to_mip(problem: Problem, time_limit: float | None = None) -> Problem:
    """Return a problem with the same optimum and no conflicts: `reformulate`'s, with binaries whose big-Ms are proved.

    If some member has no bound at all, one is sought that holds wherever the objective is no worse than at a known
    point. A warning then says so, since the result is valid only for this objective.

    Parameters
    ----------
    time_limit
        Seconds for finding products and bounds.

    Raises
    ------
    LpccError
        If a member has no proved bound, or only one too large for a solver's tolerances. It names the members.

    Examples
    --------
    >>> mip = to_mip(Problem([3, 2], [[1, 2]], row_upper=4, conflicts=[(0, 1)]))
    >>> mip.column_names, mip.upper.tolist(), mip.conflict_count
    (('x0', 'x1', 'on(x0)'), [4.0, 2.0, 1.0], 0)
    """
    clock = Clock(time_limit)
    check_problem(problem)
    work = _Reformulation(problem, clock, for_mip=True)
    work.run(None)
    if (loose := work.loose_members()).size:
        with suppress(OutOfTime):
            x = _first_point(work.scaling, clock.share(clock.remaining / 2)) if problem.c.any() else None
            left = np.inf
            # Each pass's bounds tighten the products, which may bound more members in the next.
            while x is not None and left > (left := work.loose_members().size) > 0:
                for tighter in no_worse_than(work.extended, x, clock):
                    work.keep(tighter)
        explain_delay(clock)
        if work.loose_members().size:
            raise LpccError(_why_no_mip(work))
        message = (
            f"{_listed(problem, loose)} had no bound that holds at every point, so their big-Ms hold only where the "
            "objective is no worse than at a known one. The optimum is the same; call to_mip again after any change."
        )
        warnings.warn(message, LpccWarning, stacklevel=2)
    return with_switches(work.result()).derived_from(problem)


def _first_point(scaling: Scaling, clock: Clock) -> Floats | None:
    incumbent = Incumbent(scaling.problem, clock)
    descent = Descent(scaling.problem, scaling.columns, incumbent, clock)
    with suppress(OutOfTime):
        while incumbent.best[1] is None and descent.runs < DESCENTS:
            run_all([descent.run], clock)
    return incumbent.best[1]


class _Reformulation:
    """The scaled problem with the bounds so far, and with its identities and products if it has levels."""

    def __init__(self, problem: Problem, clock: Clock, *, for_mip: bool) -> None:
        self.problem, self.clock, self.scaling, self.for_mip = problem, clock, Scaling.of(problem), for_mip
        clock.deadline.limit -= min(
            max(RESULT_COST * (clock.deadline.elapsed - clock.delay.seconds) - LEEWAY, 0.0), clock.deadline.limit
        )
        self.scaled = self.scaling.problem.unchecked(integer=np.zeros_like(problem.integer))
        self.lifted: Lifted | None = None

    @property
    def extended(self) -> Problem:
        return self.scaled if self.lifted is None else self.lifted.extended

    def keep(self, tighter: Problem) -> None:
        """Take over the bounds of a problem that starts with these columns."""
        n = self.scaled.c.size
        self.scaled = self.scaled.unchecked(lower=tighter.lower[:n], upper=tighter.upper[:n])
        self.lifted = None if self.lifted is None else self.lifted.within(self.scaled)

    def run(self, radius: int | None) -> None:
        clock = self.clock.share(BOUNDS_SHARE * self.clock.deadline.limit)
        with suppress(OutOfTime):
            self.keep(presolved(self.scaled, clock, everywhere=True))
            if (levels := scaled_levels(self.scaling, self.problem, clock)) is None:
                self.keep(bounds_by_sum(self.scaled, clock))
                self.keep(bounds_by_side(self.scaled, clock, patient=True))
                return
            self.lifted = Lifted(self.scaled, levels)
            (tracker := Tracker(self.scaled, clock.share(PRODUCTS_SHARE * self.clock.deadline.limit))).seek_target()
            self.lifted = with_paying_products(self.lifted, tracker, radius)
            self.keep(self.lifted.problem)
            for lifted in bounding_members(self.lifted, clock, radius, each_member=self.for_mip or not tracker.closed):
                self.keep(lifted.problem)

    def loose_members(self) -> Ints:
        """Return the members that have no bound, or one too large for a big-M."""
        members = live_members(self.scaled)
        loose: Ints = members[np.maximum(-self.scaled.lower, self.scaled.upper)[members] > FAR]
        return loose

    def result(self) -> Problem:
        """Return the reformulated problem in the user's units."""
        own, whole = self.scaling.problem, self.problem.integer
        lower, upper = _fit_for_a_solver(self.scaled, own)
        least, most = (
            np.maximum(np.ceil(lower - NARROWEST), own.lower),
            np.minimum(np.floor(upper + NARROWEST), own.upper),
        )
        whole = whole & (least <= most)
        scaled = own.unchecked(lower=np.where(whole, least, lower), upper=np.where(whole, most, upper))
        stated = self.scaling.restored(scaled)
        if self.lifted is None:
            return stated
        lifted = Lifted(scaled, self.lifted.levels, further=self.lifted.further)
        lp, (m, n), builder = users_lifted(self.scaling, lifted.relaxation), stated.A.shape, Builder(stated)
        products = builder.add_columns(lp.layout.column_names()[n:])
        builder.lower[products], builder.upper[products] = lp.lower[n:], lp.upper[n:]
        builder.add_rows(lp.layout.row_names()[m:], lp.A[m:], lp.row_lower[m:], lp.row_upper[m:])
        return without_pairs(builder.problem(), lifted, for_mip=self.for_mip)


def _fit_for_a_solver(proved: Problem, stated: Problem) -> Box:
    """Return the proved bounds without those that are huge, and with tiny ones and tiny ranges widened."""
    pad = np.where((proved.lower < proved.upper) & (proved.upper - proved.lower < ROOMY), ROOMY, 0.0)

    def loosened(upper: Floats, most: Floats) -> Floats:
        wider = upper + pad * (upper != 0)
        wider = np.where(np.abs(wider) < ROOMY, ROOMY * (upper > 0), wider)
        return np.where(np.abs(upper) <= FAR, np.minimum(wider, most), most)

    return -loosened(-proved.lower, -stated.lower), loosened(proved.upper, stated.upper)


def _listed(problem: Problem, members: Ints) -> str:
    more = f" and {members.size - NAMED:,} more" * (members.size > NAMED)
    return ", ".join(repr(problem.column_names[j]) for j in members[:NAMED].tolist()) + more


def _why_no_mip(work: _Reformulation) -> str:
    problem, loose, levels = work.problem, work.loose_members(), known_levels(work.problem)
    stated = work.scaling.restored(work.scaled)
    sizes = np.maximum(-stated.lower, stated.upper)
    if np.isfinite(sizes[loose]).all():
        cause = f"the least big-M that is proved for {_listed(problem, loose)} is up to {sizes[loose].max():.3g}, which"
        cause += " is too large for a solver's tolerance on integers"
    else:
        cause = f"no big-M is proved for {_listed(problem, loose[np.isinf(sizes[loose])])}"
    helps = ["Give these members bounds that you know to hold"]
    if levels is not None and (open_leaders := levels.leader[np.isinf(sizes[levels.leader])]).size:
        helps.append(f"bound the leader's {_listed(problem, open_leaders)}, which may be enough")
    if levels is not None and not levels.identities.exact.all():
        helps.append(
            "write the followers' entries with the same digits in both places, so that their identity is exact"
        )
    if work.clock.deadline.limit < np.inf and work.clock.deadline.elapsed >= BOUNDS_SHARE * work.clock.deadline.limit:
        helps.append("allow more time")
    return f"{cause}. {'; or '.join(helps)}; or use reformulate, with a solver that takes SOS1 sets."
