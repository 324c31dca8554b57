"""The projected engine for ``strong``: level after level of the hierarchy, in the space of z.

When the closure of one level stalls, its cuts become right factors, which starts the next level.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import Disjunctions
from lpccmat.compiler.lifting import Point
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.disjunctive import DisjunctiveCuts
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.pool import VIOLATION, Cuts, Separator
from lpccmat.lp.tolerances import TIE
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.support.arrays import Floats

INERTIA = 0.7
"""The weight of the earlier LP points in the point that is separated."""

LEVEL = Settings("level", window=6, share=0.02, gain=1e-8, plateau=40, patience=5)
"""Feeding cuts back before a level has stalled makes them shallow, and the bound ends up weaker."""

LEVEL_SHARE = 0.01
"""No further level is started after one that added less than this share of what all levels gained."""

MOST_MEMBERS = 20_000
"""Past this, the searches for stable-set cuts, which take quadratic time and space, are left out."""


class Stabilised:
    """Separates a running average of the LP points, whose cuts are deeper and zigzag less."""

    def __init__(self, cuts: DisjunctiveCuts) -> None:
        self._cuts = cuts
        self._average: Floats | None = None

    def __call__(self, point: Point) -> list[Cuts]:
        if point.Y[0, 0] == 0:
            return self._cuts(point)
        first = self._average is None
        self._average = point.Y if self._average is None else point.Y + INERTIA * (self._average - point.Y)
        found = self._cuts(Point(point.lifting, self._average))
        if first or any((cuts.A @ point.z < np.asarray(cuts.lower) - VIOLATION).any() for cuts in found):
            return found
        return self._cuts(point)


class Hierarchy:
    """The rounds of all levels. They can be paused, and taken up again."""

    def __init__(self, problem: Problem, sets: Disjunctions, tracker: Tracker, own: Sequence[Separator]) -> None:
        base = plain(problem)
        self._tracker, self._rounds, self._level = tracker, Rounds(base, tracker, Settings("lp")), 0
        names = ("clique", "odd-cycle") if problem.members.size <= MOST_MEMBERS else ()
        self._stable = [*(FAMILIES[name](base.layout.lifting, tracker.clock) for name in names), *own]
        self._cuts = DisjunctiveCuts(problem, sets, tracker.clock, deep=True)
        self._ends: list[float] = []
        self.finished = False

    def run(self, until: float = np.inf, levels: float = np.inf) -> Status:
        """Go on to the end, or pause at a time or after a level."""
        rounds, ends = self._rounds, self._ends
        while True:
            stage = f"level {self._level}" if self._level else "stable sets"
            rounds.settings = replace(LEVEL, stage=stage, until=until)
            status = rounds.run([*self._stable, Stabilised(self._cuts)] if self._level else self._stable)
            if self._tracker.clock.elapsed >= until:
                return status
            ends += [rounds.value] * (rounds.value > -np.inf)
            tie = self._tracker.objective.gap(TIE, rounds.value)
            stalled = len(ends) > 2 and ends[-1] - ends[-2] <= LEVEL_SHARE * (ends[-1] - ends[0]) + tie
            stopped = status is not Status.CONVERGED and (self._level > 0 or status is not Status.UNBOUNDED)
            if stalled or stopped or self._tracker.closed:
                self.finished = True
                return Status.NUMERICAL_LIMIT if self._cuts.troubled else status
            self._cuts.feed(factors.affine(-rounds.pool.lower, rounds.pool.A), proven=bool(rounds.pool.proven.all()))
            self._level += 1
            if self._level > levels:
                return status
