"""A problem with its duality identities and some of their products, and the bounds that follow from them.

The identity limits a follower's multipliers, which nothing else does. Their bounds make the products tighter, and so
the bounds again, pass after pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpccmat.compiler.duality import Plan, plan
from lpccmat.compiler.duality.columns import LeaderLifting
from lpccmat.compiler.layout import Numbered
from lpccmat.compiler.levels import Levels, exact_levels
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import TooLargeError
from lpccmat.presolve.propagation import probed
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import bounds_by_side, bounds_by_sum, widened
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, canonical, kept_entries
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows
from lpccmat.support.sets import Sets
from lpccmat.support.threads import run_all

PASSES, GAIN = 6, 0.05
"""Passes go on while they cut this share off the members' ranges on average, or make one finite."""

MOST_ENTRIES = 300_000
"""A wider radius is tried, for members that are still unbounded, only if it has at most this many entries."""


def scaled_levels(scaling: Scaling, problem: Problem, clock: Clock) -> Levels | None:
    """Return the `exact_levels` of the user's problem, in the units of its scaling."""
    return None if (levels := exact_levels(problem, clock)) is None else levels.scaled(scaling.columns)


@dataclass(frozen=True, eq=False)
class Lifted:
    """A problem with its identities, all products within the ``radius``, and any ``further`` product rows.

    Those further rows come with the lifting that numbers their columns.
    """

    problem: Problem
    levels: Levels
    radius: int | None = 0
    further: tuple[LeaderLifting, Rows] | None = None

    @property
    def owner(self) -> Ints:
        """The follower of each column of the `extended` problem, or -1. A product belongs to its second column's."""
        owner = self.levels.identities.owner
        return np.concatenate([owner, owner[self.plan.lifting.ends[1]]])

    @cached_property
    def plan(self) -> Plan:
        own = plan(self.problem, self.levels, self.radius, np.inf)
        if self.further is None:
            return own
        lifting, rows = self.further
        used = np.bincount(rows.A.indices, minlength=lifting.width)[self.problem.c.size :] > 0
        return own.over(canonical(Matrix(own.lifting.products + kept_entries(lifting.products, used))))

    @cached_property
    def relaxation(self) -> Relaxation:
        relaxation = self.plan.relaxation(np.inf)
        if self.further is None or not self.further[1].lower.size:
            return relaxation
        rows = self.plan.lifting.moved(*self.further)
        return relaxation.with_rows(rows, [Numbered("products", rows.lower.size)])

    @cached_property
    def extended(self) -> Problem:
        """The relaxation with the conflicts put back: the same problem, with more columns and rows."""
        lp, problem = self.relaxation, self.problem
        (rows, columns), sets = (new - old for new, old in zip(lp.A.shape, problem.A.shape, strict=True)), problem.sets
        return problem.unchecked(
            **lp.arrays(),
            sets=Sets(sets.indptr, sets.members, sets.order, lp.c.size),
            integer=np.pad(problem.integer, (0, columns)),
            column_names=problem.column_names + ("product",) * columns,
            row_names=problem.row_names + ("product",) * rows,
            built_in=None,
        )

    def over(self, lifting: LeaderLifting) -> "Lifted":
        """Return a copy with columns for the products of a wider lifting."""
        wider = replace(self)
        vars(wider)["plan"] = self.plan.over(canonical(Matrix(self.plan.lifting.products + lifting.products)))
        return wider

    def within(self, other: Problem) -> "Lifted":
        """Return a copy with any tighter bounds that another problem has on the first columns."""
        own, n = self.problem, self.problem.c.size
        lower = np.clip(other.lower[:n], own.lower, own.upper)
        return replace(self, problem=own.unchecked(lower=lower, upper=np.clip(other.upper[:n], lower, own.upper)))


def tighter_and_tighter(lifted: Lifted, clock: Clock, *, each_member: bool) -> Iterator[Lifted]:
    """Yield the lifted problem with ever tighter bounds: by probing, one LP for all, and perhaps one for each."""
    steps = [_probed, _by_sum, *[_by_side] * each_member]
    for _ in range(PASSES):
        before = lifted.problem
        for step in steps:
            clock.check()
            yield (lifted := lifted.within(step(lifted.extended, clock)))
        if not has_gained(before, lifted.problem):
            return


def bounding_members(
    lifted: Lifted, clock: Clock, most_radius: int | None = None, *, each_member: bool = True
) -> Iterator[Lifted]:
    """Yield the lifted problem with ever tighter bounds, widening the radius while some member is unbounded."""
    while True:
        for lifted in tighter_and_tighter(lifted, clock, each_member=False):  # noqa: B020
            yield lifted
        if np.isfinite(_ranges(lifted.problem)).all() or (wider := _wider(lifted)) is None:
            break
        if most_radius is not None and (wider.radius or 0) > most_radius:
            break
        tried = wider.within(_by_sum(wider.extended, clock))
        if not has_gained(lifted.problem, tried.problem):
            break
        lifted = tried
    yield lifted
    if each_member:
        yield from tighter_and_tighter(lifted, clock, each_member=True)


def has_gained(before: Problem, after: Problem) -> bool:
    old, new = _ranges(before), _ranges(after)
    boxed = np.isfinite(old) & (old > 0)
    return bool(np.isinf(new).sum() < np.isinf(old).sum() or (1 - new[boxed] / old[boxed]).sum() > GAIN * old.size)


def _ranges(problem: Problem) -> Floats:
    return (problem.upper - problem.lower)[problem.members]


def _wider(lifted: Lifted) -> Lifted | None:
    if lifted.radius is None:
        return None
    try:
        wider = plan(lifted.problem, lifted.levels, radius := 2 * lifted.radius or 1, MOST_ENTRIES)
    except TooLargeError:
        return None
    return (
        replace(lifted, radius=radius)
        if lifted.plan.size < wider.size and wider.size.nonzeros <= MOST_ENTRIES
        else None
    )


def _probed(problem: Problem, clock: Clock) -> Problem:
    return widened(problem, run_all([lambda: probed(problem, clock)], clock)[0][0], np.arange(problem.c.size))


def _by_sum(problem: Problem, clock: Clock) -> Problem:
    tighter = bounds_by_sum(problem, clock)
    return _probed(tighter, clock) if has_gained(problem, tighter) else tighter


def _by_side(problem: Problem, clock: Clock) -> Problem:
    return bounds_by_side(problem, clock, share=1.0)
