"""The best bound of a run, with the LP behind it."""

from collections.abc import Callable

import numpy as np

from lpccmat.bounding.incumbent import Incumbent
from lpccmat.compiler.relaxation import Relaxation, plain
from lpccmat.lp.certificate import DualBound, dual_bound
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Status, Step
from lpccmat.support.arrays import Floats
from lpccmat.support.threads import Clock

TIE = 1e-8
"""Within this relative distance, a proven bound is preferred to a tighter one that is not."""


class Tracker:
    """Keeps the best of the bounds on the minimum of ``sign * objective`` that it is offered."""

    def __init__(self, problem: Problem, clock: Clock, progress: Callable[[Step], None] | None = None) -> None:
        self.problem, self.clock, self._progress = problem, clock, progress
        self.best = dual_bound(
            problem.sign * problem.c,
            problem.sign * problem.offset,
            [],
            np.empty(0),
            (problem.lower, problem.upper),
        )
        self.x: Floats | None = None
        self._relaxation: Callable[[], Relaxation] = lambda: plain(problem)
        self._history: list[Step] = []
        self._incumbent: Incumbent | None = None
        self.engine = self._best_engine = "extended"

    def seek_target(self) -> None:
        """From now on, round each LP point to a feasible one. No bound can pass its value."""
        self._incumbent = Incumbent(self.problem.replace(integer=False), self.clock)
        if self.x is not None:
            self._incumbent.offer(self.x, polish=True)

    @property
    def target(self) -> float:
        return np.inf if self._incumbent is None else self._incumbent.best[0] + self.problem.sign * self.problem.offset

    @property
    def closed(self) -> bool:
        """Whether the bound has met a feasible point, or proved that there is none."""
        cutoff = np.inf if self._incumbent is None else self._incumbent.cutoff
        return self.best.value - self.problem.sign * self.problem.offset >= cutoff

    def offer(self, found: DualBound, x: Floats | None, relaxation: Callable[[], Relaxation]) -> None:
        """Consider one LP's bound. Its relaxation is built only if it is still the best at the end."""
        if not found.certified and found.value > self.target + 1e-6 * max(1.0, abs(self.target)):
            return  # a feasible point refutes it
        z = None if x is None else x[: self.problem.c.size].copy()
        tie = TIE * max(1.0, abs(self.best.value)) if np.isfinite(self.best.value) else 0.0
        worth = [bound.value + tie * bound.certified for bound in (self.best, found)]
        best = found if worth[1] >= worth[0] else self.best
        if found.value >= best.value - tie or best is found:
            self.x, self._relaxation, self._best_engine = z, relaxation, self.engine
        self.best = best
        if self._incumbent is not None and z is not None and not self.closed:
            self._incumbent.offer(z, polish=True)

    def step(self, stage: str, rows: int, columns: int) -> None:
        """Add the best bound to the history, and report it."""
        self._history.append(Step(self.clock.elapsed, self.problem.sign * self.best.value, stage, rows, columns))
        if self._progress is not None:
            self._progress(self._history[-1])

    def result(self, status: Status, method: str) -> BoundResult:
        if self.best.value == np.inf:
            status = Status.INFEASIBLE
        elif status is Status.INFEASIBLE:
            status = Status.NUMERICAL_LIMIT
        sign = self.problem.sign
        bound, certified = sign * self.best.value + 0.0, self.best.certified and self.best.value > -np.inf
        # A bound that gave way to a proven one was a hair tighter; the history never passes what came after.
        values = np.minimum.accumulate([sign * bound, *(sign * step.bound for step in self._history[::-1])])[:0:-1]
        history = tuple(
            step._replace(bound=sign * value) for step, value in zip(self._history, values.tolist(), strict=True)
        )
        return BoundResult(
            bound, status, certified, self.x, history, self._relaxation(), method, self._best_engine, self.clock.elapsed
        )
