"""The projected engine for ``strong``: level after level of the hierarchy, in the space of z.

When the closure of one level stalls, its cuts become right factors, which starts the next level. On a large
sparse model the first levels are local, each with twice the radius of the last, for as long as that pays. If there are
several followers, the next ones take each hull over its own follower.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Course, Tracker
from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import Disjunctions, no_disjunctions
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.disjunctive import DisjunctiveCuts
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.pool import Cuts, Separator, cut_off
from lpccmat.cuts.set_rows import set_cuts
from lpccmat.cuts.spaces import Regions
from lpccmat.lp.tolerances import TIE
from lpccmat.presolve.lifted import Lifted
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.support.arrays import Floats, Ints, Matrix
from lpccmat.support.clock import Clock

INERTIA = 0.7
"""The weight of the earlier LP points in the point that is separated."""

LEVEL = Settings("level", window=6, share=0.02, gain=1e-8, plateau=40, patience=5)
"""Feeding cuts back before a level has stalled makes them shallow, and the bound ends up weaker."""

LOCAL = replace(LEVEL, window=3, plateau=10)
"""The rounds at one radius end sooner, since the next radius has all its rows too."""

REGIONAL = replace(LEVEL, window=3, plateau=3)
"""Where each follower's own hull gains nothing, as in a shortest path, the whole model soon gets its turn."""

LEVEL_SHARE = 0.01
"""No further level is started after one that added less than this share of what all levels gained."""

MOST_FED = 1500
"""The cuts of earlier levels stay factors only up to this many in all."""

MOST_MEMBERS = 20_000
"""Past this, the searches for stable-set cuts, which take quadratic time and space, are left out."""

LOCAL_SHARE, SAMPLE = 0.1, 100
"""A level is local while its neighbourhoods, in a sample of this size, hold at most this share of the variables."""

IDLE_RADII, TINY_SHARE = 3, 0.005
"""The radius doubles until this many in a row have gained too little, since what pays may lie just out of reach.

That holds while its neighbourhoods have only this share of the variables. Past that, the whole model is lifted.
"""

MOST_WORK = 5_000_000
"""After local levels, the whole model is lifted only if its variables times the broken disjunctions are within this."""


def stable_set_families(problem: Problem, clock: Clock) -> list[Separator]:
    """Return the separators of cliques and odd cycles on the problem's own columns, unless its graph is a matching."""
    listed = Lifting(problem.listed(), no_disjunctions(problem))
    members = listed.problem.members.size
    names = ("clique", "odd-cycle") if members < 2 * len(listed.problem.conflicts) and members <= MOST_MEMBERS else ()
    return [FAMILIES[name](listed, clock) for name in names]


class Stabilised:
    """Separates a running average of the LP points, whose cuts are deeper and zigzag less."""

    def __init__(self, cuts: DisjunctiveCuts) -> None:
        self._cuts = cuts
        self._average: Floats | None = None

    def __call__(self, point: Point) -> list[Cuts]:
        if point.one == 0:
            return self._cuts(point)
        first = self._average is None
        self._average = point.Y if self._average is None else point.Y + INERTIA * (self._average - point.Y)
        found = self._cuts(Point(point.lifting, self._average))
        if first or self._cuts.unfinished or cut_off(found, point):
            return found
        return self._cuts(point)


class Hierarchy:
    """The rounds of all levels, at one ``radius`` if it is given.

    The problem may be the extended one of ``lifted``. ``owner`` has the follower of each column, or -1. Hulls over
    the whole model have the ``budget`` of `DisjunctiveCuts`.
    """

    def __init__(
        self,
        problem: Problem,
        sets: Disjunctions,
        tracker: Tracker,
        own: Sequence[Separator],
        radius: int | None = None,
        lifted: Lifted | None = None,
        owner: Ints | None = None,
        budget: float = np.inf,
    ) -> None:
        self._problem, self._tracker = problem, tracker
        self._rounds = Rounds(
            plain(problem), tracker, Settings("lp"), shown=None if lifted is None else lifted.relaxation
        )
        self._stable = [*stable_set_families(problem, tracker.clock), *own]
        if problem.sets:
            self._stable.append(partial(set_cuts, problem))
        self._cuts = DisjunctiveCuts(problem, sets, tracker.clock, radius=radius, sets=problem.sets, deep=True)
        self._cuts.budget = budget
        if owner is not None and owner.max() > 0 and radius is None:
            self._cuts.regions = Regions.around(problem, owner)
        self._stage, self._level, self._widening = "stable sets", 0, radius is None
        self._first, self._ends, self._idle = -np.inf, list[float](), 0
        self._fed: list[tuple[Factors, bool]] = []
        self.finished = False

    def course(self) -> Course:
        rounds, tracker = self._rounds, self._tracker
        while True:
            lifting = self.lifting
            local = self._widening and self._cuts.radius is not None
            settings = LOCAL if local else LEVEL if self._cuts.regions is None else REGIONAL
            rounds.settings = replace(settings, stage=self._stage, paid=self._has_paid)
            status = yield from rounds.course([*self._stable, Stabilised(self._cuts)] if lifting else self._stable)
            if status is Status.CONVERGED and self._cuts.unfinished and not tracker.closed:
                yield rounds.value
                continue
            stopped = status is not Status.CONVERGED and (status is not Status.UNBOUNDED or (lifting and not local))
            if stopped or tracker.closed or not self._next_level(self._stalled(rounds.value)):
                self.finished = True
                return Status.NUMERICAL_LIMIT if self._cuts.troubled else status
            self._feed()
            yield rounds.value

    @property
    def lifting(self) -> bool:
        """Whether the first stage, with stable-set cuts alone, is over."""
        return self._stage != "stable sets"

    def _has_paid(self, value: float) -> bool:
        """Say whether this level has gained enough for another to follow."""
        return bool(self._ends) and value - self._ends[-1] > self._least_gain(value)

    def _feed(self) -> None:
        """Make the pool's cuts factors. Splits change from round to round, and stall unless the older ones stay too."""
        pool = self._rounds.pool
        self._fed.append((factors.affine(-pool.lower, pool.A), bool(pool.proven.all())))
        while len(self._fed) > 1 and (not self._problem.sets or sum(len(part) for part, _ in self._fed) > MOST_FED):
            del self._fed[0]
        distinct = factors.stack(*(part for part, _ in self._fed))
        distinct = distinct.take(np.sort(distinct.distinct(np.random.default_rng(0))))
        self._cuts.feed(distinct, proven=all(proven for _, proven in self._fed))

    def _stalled(self, value: float) -> bool:
        """Note the value at which a level ended, and say whether it gained too little."""
        ends = self._ends
        ends += [value] * (value > -np.inf)
        self._first = value if self._first == -np.inf else self._first
        least = self._least_gain(value)
        return len(ends) > 1 + (self._widening or self._cuts.regions is None) and ends[-1] - ends[-2] <= least

    def _least_gain(self, value: float) -> float:
        """Return what a level that ends at this value must have gained, for another to follow."""
        return LEVEL_SHARE * (value - self._first) + self._tracker.objective.gap(TIE, value)

    def _next_level(self, stalled: bool) -> bool:
        """Choose the next level's radius, and say whether there is to be one."""
        cuts, x = self._cuts, self._rounds.x
        if self._widening:
            left, right = cuts.broken(np.ones(self._problem.c.size) if x is None else x)
            sample = slice(None, None, 1 + left.shape[0] // SAMPLE)
            too_large = left.shape[0] * self._width > MOST_WORK
            radius, whole_parts = self._wider(left[sample], right[sample], only_tiny=stalled and not too_large)
            self._idle = self._idle + 1 if stalled else 0
            if radius is not None and self._idle < IDLE_RADII and not whole_parts:
                cuts.radius, self._stage = radius, f"radius {radius}"
                return True
            if cuts.radius is not None and not whole_parts and too_large:
                return False
            cuts.radius, self._widening, self._ends = radius if whole_parts else None, False, self._ends[-1:]
        elif stalled and cuts.regions is not None:
            cuts.regions = None
            if x is not None and cuts.broken(x)[0].shape[0] * self._width > MOST_WORK:
                return False
        elif stalled and not cuts.resting.any():
            return False
        elif stalled:
            cuts.resting[:] = False
        self._level += 1
        self._stage = f"level {self._level}"
        return True

    @property
    def _width(self) -> float:
        """How many variables a hull has once it is no longer local."""
        regions = self._cuts.regions
        return self._problem.c.size if regions is None else float(regions.columns.nnz / regions.columns.shape[0])

    def _wider(self, left: Matrix, right: Matrix, *, only_tiny: bool) -> tuple[int | None, bool]:
        """Return the next radius that takes in more rows, if it is local, and whether it takes in all that it can."""
        whole = self._width * left.shape[0]
        near, whole_parts = self._cuts.spaces.surroundings.wider(
            left, right, self._cuts.radius or 0, LOCAL_SHARE * whole
        )
        if near is None or (only_tiny and not whole_parts and near.columns.nnz > TINY_SHARE * whole):
            return None, False
        return near.radius, whole_parts
