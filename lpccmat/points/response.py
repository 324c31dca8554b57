"""A local search over the leader. With it fixed the duality gap is linear, so one LP gives the followers' response.

A little of the leader's objective in that LP picks the response that suits the leader. If some of the leader's columns
are continuous, a walk then moves them as far as the response allows.
"""

import numpy as np

from lpccmat.compiler.levels import Levels
from lpccmat.lp.highs import DEVEX, Outcome
from lpccmat.lp.tolerances import ZERO
from lpccmat.lp.warm import WarmSolver
from lpccmat.points.incumbent import Incumbent
from lpccmat.points.walk import Walk
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock

OPTIMISM = 1e-5
"""The largest of the leader's costs in that LP, as a share of the gap's."""

PATIENCE = 6
"""After this many moves for each of the leader's columns that gain nothing, the search takes some that lose."""


class Response:
    def __init__(self, problem: Problem, levels: Levels, incumbent: Incumbent, clock: Clock) -> None:
        self._problem, self._identities, self._incumbent, self._clock = problem, levels.identities, incumbent, clock
        self._leader = leader = levels.leader[(problem.lower < problem.upper)[levels.leader]]
        self._lower, self._upper, self._whole = problem.lower[leader], problem.upper[leader], problem.integer[leader]
        outside = np.isin(np.arange(problem.c.size), leader, invert=True)
        own = np.flatnonzero(abs(problem.A) @ outside == 0)
        self._rows = problem.A[own][:, leader], problem.row_lower[own] - ZERO, problem.row_upper[own] + ZERO
        self._solver, self._walk = WarmSolver(problem, clock, **DEVEX), Walk(problem, incumbent, clock)
        self._cost = OPTIMISM * problem.sign * problem.c / (np.abs(problem.c).max() or 1.0)
        self._rng, self._tried = np.random.default_rng(0), set[int]()

    def run(self) -> None:
        """Search until the time is up, or no new choice turns up. It goes on from any better point that is found."""
        if not self._leader.size:
            return
        choice, idle, repeats = np.clip(0.0, self._lower, self._upper), 0.0, 0
        if not self._whole.any() and (x := self._relaxed()) is not None:
            choice = np.clip(x[self._leader], self._lower, self._upper)
        value, known = self._respond(choice)[0], np.inf
        while repeats < 100 * PATIENCE * choice.size:
            self._clock.check()
            if (best := self._incumbent.best)[0] < known and best[1] is not None:
                known, (value, choice), idle = best[0], (best[0], best[1][self._leader]), 0
            trial = self._moved(choice)
            if not self._is_allowed(trial) or (mark := hash(trial.round(6).tobytes())) in self._tried:
                repeats, idle = repeats + 1, idle + 0.05
            else:
                self._tried.add(mark)
                found, trial = self._respond(trial)
                repeats, idle = 0, 0 if found < value - ZERO * abs(found) else idle + 1
                if found < np.inf and (found <= value + ZERO * abs(found) or idle > PATIENCE * choice.size):
                    value, choice = found, trial
            if idle > PATIENCE * choice.size + 3:
                value, choice, idle = np.inf, choice, 0

    def _relaxed(self) -> Floats | None:
        if self._incumbent.relaxed is not None:
            return self._incumbent.relaxed
        return self._solver.x if self._solver.run() is Outcome.OPTIMAL else None

    def _is_allowed(self, choice: Floats) -> bool:
        A, lower, upper = self._rows
        activity = A @ choice
        return bool(((lower <= activity) & (activity <= upper)).all())

    def _moved(self, choice: Floats) -> Floats:
        """Return the choice with two of its values exchanged, or a few of them drawn anew."""
        rng, trial = self._rng, choice.copy()
        if rng.random() < (0.5 if self._whole.any() else 0.2):
            first = rng.integers(choice.size)
            if (others := np.flatnonzero(choice != choice[first])).size:
                second = rng.choice(others)
                trial[[first, second]] = choice[[second, first]]
        else:
            chosen = rng.integers(choice.size, size=rng.geometric(0.8 if self._whole.any() else 0.4))
            reach = np.maximum(np.abs(choice[chosen]), np.abs(choice).mean() or 1.0) + self._whole[chosen]
            width = np.where(np.isfinite(span := (self._upper - self._lower)[chosen]), span, reach)
            scale = np.where(self._whole[chosen], np.maximum(width / 4, 1), width * 10 ** rng.uniform(-1.3, 0))
            trial[chosen] += scale * rng.normal(size=chosen.size)
        trial = np.clip(trial, self._lower, self._upper)
        return np.where(self._whole, np.round(trial), trial) + 0.0

    def _respond(self, choice: Floats) -> tuple[float, Floats]:
        """Return the value of the point that a choice leads to, and the leader's columns in it."""
        lower, upper, given = self._problem.lower.copy(), self._problem.upper.copy(), np.zeros(self._cost.size)
        lower[self._leader] = upper[self._leader] = choice
        given[lower == upper] = lower[lower == upper]
        gap = self._identities.linear + self._identities.products @ given
        self._solver.set_bounds(lower, upper)
        self._solver.set_cost(gap + self._cost * (np.abs(gap).max() or 1.0))
        if self._solver.run_warm_or_afresh() is not Outcome.OPTIMAL or (x := self._solver.x) is None:
            return np.inf, choice
        if self._whole.all() and self._walk.value(x) >= self._incumbent.best[0]:
            return self._walk.value(x), choice
        point = self._walk.downhill(x)
        return (np.inf, choice) if point is None else (self._walk.value(point), point[self._leader])
