"""The duality engine: the LP with the followers' identities, whose products come in as cuts, radius after radius.

One LP has the columns of the widest radius that is affordable, so each radius starts from the basis of the last.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.duality import Plan, plan
from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.cuts.eliminating import without_products
from lpccmat.cuts.leader_products import LeaderProducts
from lpccmat.cuts.pool import VIOLATION, Cuts, Separator
from lpccmat.errors import TooLargeError
from lpccmat.lp.highs import DEVEX, Outcome, Solver
from lpccmat.presolve.lifted import Lifted, bounding_members, has_gained, tighter_and_tighter
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Box, Rows

MOST_COLUMNS, MOST_ENTRIES = 40_000, 20_000_000
"""A radius is affordable up to this many products, and this many entries in all of its rows."""

ENTRIES_A_SECOND = 5_000_000
"""Building a radius cannot be stopped, so it is not begun if it would not leave time for its rounds at this rate."""

PAYS = 0.02
"""A radius pays if it moves the bound by this share of the gap to the best point, or of the bound if that is less."""

IDLE_RADII = 2
"""The rounds end after this many radii in a row, beyond 0, that do not pay."""

TRIAL_SHARE, BRIEF_SHARE = 0.4, 0.04
"""Shares of a time limit.

The rounds may take `TRIAL_SHARE` without paying. `BRIEF_SHARE` is for each tightening of the bounds, and for the radii
past 1 if nothing has paid yet.
"""

FIRST_LP_SHARE, LEFT_SECONDS = 0.75, 15.0
"""The first LP with products is the longest, and shows nothing if it is cut off. So it may go on until this share of
the limit, as long as that leaves these seconds."""

BRIEF_ROWS = 5000
"""Past this many rows the bounds are not tightened, since one LP for that can take longer than all the rounds."""

INNER = Settings("duality", window=2, share=0.03, gain=1e-6, plateau=2, patience=3)
WIDEST = replace(INNER, window=4, share=2e-4)
"""An inner radius is left as soon as it slows down, since the next one has its rows too."""


def with_paying_products(lifted: Lifted, tracker: Tracker, most_radius: int | None = None) -> Lifted:
    """Offer the bounds of the identities to the tracker. Return them with tighter bounds and the products that bind."""
    lifted = _tightened(lifted, tracker.clock)
    with suppress(OutOfTime):
        for _ in range(2):
            if tracker.closed or (further := _paying_products(lifted, tracker, most_radius)) is None:
                break
            before, lifted = lifted.problem, replace(lifted, further=further)
            if tracker.closed or not has_gained(before, (lifted := _tightened(lifted, tracker.clock)).problem):
                break
    return lifted


def projected_identities(lifted: Lifted, clock: Clock, most_radius: int | None) -> tuple[Cuts | None, Box]:
    """Return cuts over z that take the plain LP as far as the identities do, and the bounds that those gave z."""
    problem, (m, n) = lifted.problem, lifted.problem.A.shape
    (tracker := Tracker(problem, clock.share(clock.deadline.limit / 2))).seek_target()
    lifted = with_paying_products(lifted, tracker, most_radius)
    with suppress(OutOfTime):  # the products can be left out only where they have bounds
        for tighter in bounding_members(lifted, clock.share(clock.deadline.limit / 4), most_radius, each_member=False):
            lifted = lifted.within(tighter.problem)
    lp, box = lifted.relaxation, (lifted.problem.lower, lifted.problem.upper)
    lower, upper = np.r_[problem.lower, lp.lower[n:]], np.r_[problem.upper, lp.upper[n:]]
    if (solver := Solver(lp.changed(lower=lower, upper=upper), clock)).run() is not Outcome.OPTIMAL:
        return None, box
    rows = Rows(lp.A[m:], lp.row_lower[m:], lp.row_upper[m:])
    return without_products(rows, solver.duals[m:], (lp.lower, lp.upper), n), box


def _tightened(lifted: Lifted, clock: Clock) -> Lifted:
    if lifted.problem.A.shape[0] > BRIEF_ROWS:
        return lifted
    with suppress(OutOfTime):
        for lifted in tighter_and_tighter(lifted, clock.share(BRIEF_SHARE * clock.deadline.limit), each_member=False):  # noqa: B007, B020
            pass
    return lifted


def _plans(lifted: Lifted, most_radius: int | None) -> Iterator[Plan]:
    """Yield the plans of the radii 1, 2, 4 and so on that are affordable, and that have more than the one before."""
    size, radius, idle = lifted.plan.size, 1, 0
    with suppress(TooLargeError):
        while idle < 3 and (most_radius is None or radius // 2 < most_radius):  # a long row is many steps away
            wider = plan(lifted.problem, lifted.levels, min(radius, most_radius or radius), MOST_ENTRIES / 10)
            if wider.lifting.products.nnz > MOST_COLUMNS or wider.size.nonzeros > MOST_ENTRIES:
                return
            idle = 0 if wider.size != size else idle + 1
            if not idle:
                yield wider
            size, radius = wider.size, 2 * radius


def _paying_products(lifted: Lifted, tracker: Tracker, most_radius: int | None) -> tuple[LeaderLifting, Rows] | None:
    """Return the products beyond the lifted ones that bind in the end, unless they did not pay."""
    limit, paid = tracker.clock.deadline.limit, None
    clock = tracker.clock.share(TRIAL_SHARE * limit)
    plans = list(_plans(lifted, most_radius))
    if lifted.further is not None and plans:
        plans = plans[-1:]
    rounds = _ProductRounds(lifted.over(plans[-1].lifting) if plans else lifted, tracker, clock)
    with suppress(OutOfTime):
        rounds.run(())
        idle = 0
        for each in plans:
            if tracker.closed or idle == IDLE_RADII or rounds.x is None:
                break
            start, idle = rounds.value, idle + 1
            if paid is None and each.lifting.radius != 1:
                clock.deadline.limit = min(clock.deadline.limit, clock.deadline.elapsed + BRIEF_SHARE * limit)
            if each.size.nonzeros > ENTRIES_A_SECOND * clock.remaining:
                break
            rounds.widen(each, WIDEST if each is plans[-1] else INNER)
            usual = clock.deadline.limit
            if each is plans[0] and lifted.further is None:
                clock.deadline.limit = max(usual, min(FIRST_LP_SHARE * limit, limit - LEFT_SECONDS))
            for value in rounds.course(()):
                if value - start > PAYS * min(tracker.target - start, abs(start)) or value > start == -np.inf:
                    idle, paid, clock.deadline.limit = (
                        0,
                        rounds.binding(),
                        clock.deadline.elapsed + tracker.clock.remaining,
                    )
                elif idle:
                    clock.deadline.limit = usual
            if not idle:
                paid, clock.deadline.limit = (
                    rounds.binding(),
                    min(clock.deadline.limit, clock.deadline.elapsed + TRIAL_SHARE * limit),
                )
    return paid


class _ProductRounds(Rounds):
    def __init__(self, lifted: Lifted, tracker: Tracker, clock: Clock) -> None:
        self._columns = lifted.plan.lifting
        super().__init__(lifted.relaxation, tracker, replace(INNER, stage="duality 0"), clock)
        self.lp.solver.set_options(**DEVEX)
        self._products: LeaderProducts | None = None
        self._held = np.bincount(self.base.A.indices, minlength=self.base.c.size) > 0

    def widen(self, plan: Plan, settings: Settings) -> None:
        first, self.settings = self._products is None, replace(settings, stage=f"duality {plan.lifting.radius}")
        self._products = LeaderProducts(plan.over(self._columns.products))
        if first and self.x is not None and plan.lifting.radius == 1:
            self.add([self._products.tightest(self._products.completed(self.x, self._held))], None)

    def binding(self) -> tuple[LeaderLifting, Rows]:
        """Return the rows of the pool and the base, beyond radius 0, that the last point meets."""
        assert self.x is not None
        rows = np.flatnonzero(self.pool.A @ self.x - self.pool.lower < VIOLATION)
        return self._columns, Rows(self.pool.A[rows], self.pool.lower[rows], np.full(rows.size, np.inf))

    def _cut_off(self, x: Floats | None, one: float, separators: Sequence[Separator]) -> bool:
        if x is None or self._products is None:
            return False
        self._held[self.pool.A.indices] = True
        x = self._products.completed(x, self._held) if one else x
        return self.add([self._products.violated(x, one)], x, one)
