"""The best bound of a run, with the LP behind it."""

from bisect import bisect_left
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.pool import WithCuts
from lpccmat.errors import LpccError
from lpccmat.lp.certificate import DualBound, box_bound
from lpccmat.lp.tolerances import GAP, TIE, Objective
from lpccmat.points.incumbent import Incumbent
from lpccmat.problem import Problem
from lpccmat.results import Status, Step
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock

STALL_SPAN, STALL_SHARE = 0.4, 0.002
"""An iterative method has stalled when this last part of its steps closed less than this share of the gap left."""

Course: TypeAlias = Generator[float, None, Status]
"""An engine's run. After each round it yields the bound that it has by itself, or soon will, and can be paused."""


def to_the_end(course: Course) -> Status:
    while True:
        try:
            next(course)
        except StopIteration as end:
            return Status(end.value)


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
        floor = box_bound(self.objective, (problem.lower, problem.upper))
        self.best = self.proven = Entry(floor, None, WithCuts.none(plain(problem)), self.engine)
        self._history: list[Step] = []
        self._rounded: Floats = np.empty(0)
        self._incumbent: Incumbent | None = None
        self.witness: Incumbent | None = None
        """Where the caller has separators, the best point with integrality, which their cuts may use."""
        self.has_callers_cuts = False

    def seek_target(self, shared: Incumbent | None = None) -> None:
        """From now on, round each LP point to a feasible one. No bound can pass its value."""
        self._incumbent = shared or self._incumbent or self.witness or Incumbent(self.problem, self.clock)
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

    @property
    def certified(self) -> bool:
        return self.value == self.proven.value > -np.inf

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
        if z is not None:
            self.round(z)
        if self.witness is not None and self.has_callers_cuts:
            self._refuse_false_cuts(self.witness)
        # A feasible point refutes an unproven bound that passes it.
        highest = self.target + self.objective.gap(10 * GAP, self.target, z)
        if self.best.value > max(highest, self.proven.value):
            self.best = before if self.proven.value <= before.value <= highest else self.proven

    def _refuse_false_cuts(self, witness: Incumbent) -> None:
        value, x = witness.best
        if self.best.value > value + self.objective.gap(100 * GAP, value, x):
            raise LpccError(
                "a separator's cut is not valid: with it, the bound passes the value of a feasible point. Check its "
                "cuts on solve(problem).x, and that they are over the columns of the point that it was given."
            )

    def round(self, z: Floats) -> None:
        """Offer an LP's point to the incumbent, unless it is the last one again, as after a second try at a proof."""
        if self._incumbent is not None and not self.closed and not np.array_equal(z, self._rounded):
            self._rounded = z.copy()
            self._incumbent.offer(z[: self._incumbent.width], polish=True)

    def stalled(self, steps: Sequence[int], values: Sequence[float], finest: float = GAP) -> bool:
        """Say whether a method with these bounds after these steps has stalled. A gain under ``finest`` is none."""
        last = values[-1]
        gain = last - values[bisect_left(steps, (1 - STALL_SPAN) * steps[-1]) - 1] if last > -np.inf else 0.0
        gap = min(self.target - last, self.objective.gap(0.1, last)) if self.target < np.inf else 0.0
        return bool(gain <= max(STALL_SHARE * gap, self.objective.gap(finest, last)))

    def step(self, stage: str, rows: int, columns: int) -> None:
        """Add the best bound to the history, and report it."""
        self._history.append(Step(self.clock.deadline.elapsed, self.problem.sign * self.value, stage, rows, columns))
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
