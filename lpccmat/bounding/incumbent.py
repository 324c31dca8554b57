"""The best point so far. Only a point that passes the problem's own rows and conflicts gets in."""

import threading
from functools import cached_property

import numpy as np

from lpccmat.lp.highs import Outcome, Solver
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, reduce_rows, row_entries
from lpccmat.support.threads import Clock

TOLERANCE = 1e-6
"""How far a row may be off; less if its entries are small. Bounds, integers and conflicts hold exactly."""

GAP = 1e-7
"""A node whose bound is within this share of the incumbent's value is not searched."""


class Incumbent:
    """Holds ``x`` and its ``value``, the objective to minimise without its offset."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._sizes = abs(problem.A)
        self._floor = np.minimum(1.0, reduce_rows(np.maximum, self._sizes.data, problem.A.indptr, 1.0))
        self._unit = min(1.0, np.abs(problem.c).max())
        self._whole = bool(((problem.c == 0) | (problem.integer & (problem.c % 1 == 0))).all())
        self._lock = threading.Lock()
        self.best: tuple[float, Floats | None] = (np.inf, None)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this cannot hold a better point."""
        value = self.best[0]
        return value - max(self._gap, 0.999 * self._whole) if np.isfinite(value) else value

    def rounded(self, bound: float) -> float:
        """Return a bound, raised to a whole number if the objective takes no other values."""
        return min(self.best[0], float(np.ceil(bound - 1e-4)) if self._whole else bound)

    def is_proved_by(self, bound: float) -> bool:
        """Say whether a finished search's bound is near enough; a MIP's is off by its tolerances."""
        return bound >= self.cutoff - 10 * self._gap

    @property
    def _gap(self) -> float:
        return GAP * max(self._unit, abs(self.best[0])) if np.isfinite(self.best[0]) else 0.0

    def offer(self, x: Floats, *, polish: bool = False) -> None:
        """Keep the point that x rounds to, if it is better. ``polish`` solves for its continuous part again."""
        with self._lock:
            self._offer(x, polish)

    def _offer(self, x: Floats, polish: bool) -> None:
        problem = self._problem
        lower, upper = self._face(x)
        if (lower > upper).any():
            return
        point = np.clip(x, lower, upper)
        if polish or not self.is_feasible(point):
            self._solver.set_bounds(lower, upper)
            if self._solver.run() is Outcome.OPTIMAL and (solved := self._solver.x) is not None:
                point = np.clip(solved, lower, upper)
        if (value := problem.sign * float(problem.c @ point)) < self.best[0] and self.is_feasible(point):
            self.best = value, point + 0.0

    def is_feasible(self, x: Floats) -> bool:
        problem = self._problem
        activity, margin = problem.A @ x, TOLERANCE * self._floor + 1e-10 * (self._sizes @ np.abs(x))
        return bool(
            ((problem.row_lower - margin <= activity) & (activity <= problem.row_upper + margin)).all()
            and ((problem.lower <= x) & (x <= problem.upper)).all()
            and (x == np.round(x))[problem.integer].all()
            and (x[problem.conflicts] == 0).any(axis=1).all()
        )

    def _face(self, x: Floats) -> tuple[Floats, Floats]:
        """Return bounds that fix the integers, and that zero the neighbours of each member from the largest down."""
        problem = self._problem
        rounded = np.where(problem.integer, np.round(x), x)
        size = np.where((problem.lower > 0) | (problem.upper < 0), np.inf, np.abs(rounded))
        zero, members = np.zeros(x.size, np.bool_), problem.members
        for j in members[np.argsort(-size[members], kind="stable")].tolist():
            if not zero[j]:
                zero[row_entries(problem.adjacency, j)] = True
        fixed, rounded[zero] = problem.integer | zero, 0.0
        lower, upper = np.where(fixed, rounded, -np.inf), np.where(fixed, rounded, np.inf)
        return np.maximum(lower, problem.lower), np.minimum(upper, problem.upper)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._problem, self._clock)
