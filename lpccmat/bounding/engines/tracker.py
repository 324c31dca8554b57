"""The best bound of a run, with the LP behind it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpccmat.bounding.incumbent import Incumbent
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.pool import WithCuts
from lpccmat.lp.certificate import DualBound, dual_bound
from lpccmat.lp.tolerances import GAP, TIE, Objective
from lpccmat.problem import Problem
from lpccmat.results import Step
from lpccmat.support.arrays import Floats
from lpccmat.support.threads import Clock


class Entry(NamedTuple):
    """A bound, and the point, the LP and the engine that it came from."""

    value: float
    x: Floats | None
    lp: WithCuts
    engine: str


class Tracker:
    """Keeps the best bound on the minimum of ``sign * objective`` that it is offered, and the best proven one."""

    def __init__(self, problem: Problem, clock: Clock, progress: Callable[[Step], None] | None = None) -> None:
        self.problem, self.clock, self._progress = problem, clock, progress
        self.objective, self.engine = Objective.of(problem), "extended"
        box = dual_bound(self.objective.cost, self.objective.offset, [], np.empty(0), (problem.lower, problem.upper))
        self.best = self.proven = Entry(box.proven, None, WithCuts.none(plain(problem)), self.engine)
        self._history: list[Step] = []
        self._incumbent: Incumbent | None = None

    def seek_target(self, shared: Incumbent | None = None) -> None:
        """From now on, round each LP point to a feasible one. No bound can pass its value."""
        self._incumbent = shared or self._incumbent or Incumbent(self.problem, self.clock)
        if self.best.x is not None:
            self._incumbent.offer(self.best.x, polish=True)

    @property
    def target(self) -> float:
        return np.inf if self._incumbent is None else self._incumbent.best[0]

    @property
    def closed(self) -> bool:
        """Whether the bound has met a feasible point, or shown that there is none."""
        return self.value >= (np.inf if self._incumbent is None else self._incumbent.cutoff)

    @property
    def value(self) -> float:
        """The bound to report: the proven one, unless a checked one is clearly tighter."""
        return self.proven.value if self.proves(self.best.value) else self.best.value

    def proves(self, value: float) -> bool:
        """Say whether the proven bound is as good as this one."""
        return self.proven.value >= value - self.objective.gap(TIE, value)

    def offer(self, found: DualBound, x: Floats | None, lp: WithCuts) -> None:
        """Consider one LP's bound."""
        z = None if x is None else x[: self.problem.c.size].copy()
        if found.proven >= self.proven.value:
            self.proven = Entry(found.proven, z, lp, self.engine)
        before = self.best
        if found.value >= before.value - self.objective.gap(TIE, before.value):
            self.best = Entry(max(found.value, before.value), z, lp, self.engine)
        if self._incumbent is not None and z is not None and not self.closed:
            self._incumbent.offer(z, polish=True)
        # A feasible point refutes an unproven bound that passes it.
        highest = self.target + self.objective.gap(10 * GAP, self.target, z)
        if self.best.value > max(highest, self.proven.value):
            self.best = before if self.proven.value <= before.value <= highest else self.proven

    def step(self, stage: str, rows: int, columns: int) -> None:
        """Add the best bound to the history, and report it."""
        self._history.append(Step(self.clock.elapsed, self.problem.sign * self.value, stage, rows, columns))
        if self._progress is not None:
            self._progress(self._history[-1])

    @property
    def steps(self) -> int:
        return len(self._history)

    @property
    def history(self) -> tuple[Step, ...]:
        """The steps so far. A bound that gave way to a proven one was tighter, and is shown as what came after."""
        sign, steps = self.problem.sign, self._history
        values = np.minimum.accumulate([self.value, *(sign * step.bound for step in steps[::-1])])[:0:-1]
        return tuple(step._replace(bound=sign * value) for step, value in zip(steps, values.tolist(), strict=True))
