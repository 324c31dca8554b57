"""Cutting-plane rounds in HiGHS.

The extended engine starts them from a compiled relaxation. The projected engine starts them from the
plain LP, with `lpccmat.cuts.disjunctive` as the separator.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpccmat.bounding.engines.tracker import Course, Tracker, to_the_end
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.compiler.size import Size
from lpccmat.cuts.pool import VIOLATION, Cuts, Pool, Separator, separate
from lpccmat.lp.certificate import DualBound, box_bound
from lpccmat.lp.checked import Answer, CheckedLp
from lpccmat.lp.highs import Outcome
from lpccmat.lp.tolerances import GAP, SOLVER, Objective
from lpccmat.presolve.free import free_weights
from lpccmat.presolve.propagation import implied_box
from lpccmat.results import Status
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock, OutOfTime

INTERIOR: dict[str, Any] = {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": SOLVER}

FAILURES = 2
"""The rounds go on after this many LPs in a row that gave no bound."""

LATE_WINDOW = 3
"""A level's last rounds gain much less than the first ones of the next, which should begin before the time limit."""

LOADED_A_SECOND, BUILT_A_SECOND, LEEWAY = 3e6, 1.5e7, 0.3
"""The entries of a relaxation that are set up in HiGHS in a second, and those that are only built, as they are again in
the user's units for the result. Neither can be stopped. They may take these seconds past the limit."""


def make_room(size: Size, clock: Clock, engine: str = "extended") -> None:
    """Raise `OutOfTime` unless a relaxation of this size can be set up in time, and hold back time for its result."""
    if size.nonzeros / (LOADED_A_SECOND if engine == "extended" else BUILT_A_SECOND / 2) > clock.remaining + LEEWAY:
        raise OutOfTime
    clock.deadline.limit -= max(size.nonzeros / BUILT_A_SECOND - LEEWAY, 0.0)


@dataclass(frozen=True)
class Settings:
    """How the rounds run.

    They stop when the last ``window`` gained less than ``gain`` of the bound plus ``share`` of what all rounds gained.
    Before the first gain, they wait for ``plateau`` rounds. A cut is added when violated by ``tolerance``, and retired
    after ``patience`` slack rounds. Once they have taken longer than is left, and the bound has ``paid``, they are
    judged on the last `LATE_WINDOW`.
    """

    stage: str
    window: int = 50
    gain: float = 1e-10
    share: float = 0.0
    plateau: int = 0
    tolerance: float = 2 * SOLVER
    patience: int = 10
    cuts_per_family: int = 1_000_000
    interior: bool = False
    paid: Callable[[float], bool] = lambda _: False

    def stalled(self, values: Sequence[float], objective: Objective, *, is_late: bool = False) -> bool:
        total, least = values[-1] - values[0], objective.gap(self.gain, values[-1])
        window = LATE_WINDOW if is_late and self.paid(values[-1]) else self.window
        if len(values) <= max(window, self.plateau * (total <= least)):
            return False
        return values[-1] - values[-1 - window] <= least + self.share * total


STALL = Settings("cover-cuts", window=3, gain=1e-6, tolerance=1e-6, patience=2, plateau=6, interior=True)
"""For a coupled LP. With cuts in it, the simplex method stalls, and an interior point gives deeper ones."""


class Rounds:
    """One relaxation in HiGHS, with its pool of cuts. ``x`` is the last point.

    The tracker is ``shown`` the same LP under another layout, if given.
    """

    def __init__(
        self,
        base: Relaxation,
        tracker: Tracker,
        settings: Settings,
        clock: Clock | None = None,
        *,
        shown: Relaxation | None = None,
    ) -> None:
        tracker.clock.check()
        self.base, self.settings, self._tracker = base, settings, tracker
        self.value, self._shown = -np.inf, shown or base
        self.x: Floats | None = None
        self._lifting = base.layout.lifting
        implied = implied_box(self._lifting.problem)
        box, free = self._lifting.box(*implied), free_weights(self._lifting.problem, implied)
        self.pool = Pool(box, settings.tolerance)
        self.lp = CheckedLp(base, clock or tracker.clock, box, free, **INTERIOR if settings.interior else {})
        objective = self.lp.objective = replace(self.lp.objective, grain=tracker.objective.grain)
        self._in_box = box_bound(objective, box)

    def run(self, cheap: Sequence[Separator], costly: Sequence[Separator] = ()) -> Status:
        return to_the_end(self.course(cheap, costly))

    def course(self, cheap: Sequence[Separator], costly: Sequence[Separator] = ()) -> Course:
        """Solve and separate until no cut is violated or the bound stalls. Beside an LP solve, nothing is costly."""
        tracker, separators = self._tracker, [*cheap, *costly]
        values, failures, clock, start = list[float](), 0, tracker.clock, tracker.clock.deadline.elapsed
        # From a basis a proof costs next to nothing, so it is tried each round; less often after failures.
        next_try, wait = np.inf if self.settings.interior else 0, 1
        while True:
            outcome, found, x, _ = self._solve(point=not len(self.pool) and not len(self._lifting.disjunctions))
            if outcome is Outcome.INFEASIBLE:
                return Status.INFEASIBLE
            if outcome is Outcome.UNBOUNDED:
                if not self._cut_off(x, 0.0, separators):
                    return self._unbounded_or_empty(separators)
                yield self.value
                continue
            if x is not None and found.value == -np.inf:
                self._offer(found := self.lp.prove(x), x)
            if x is None or found.value == -np.inf:
                # The next cuts may well lead to a basis that passes the checks.
                if (failures := failures + 1) > FAILURES or not self._cut_off(x, 1.0, separators):
                    return Status.NUMERICAL_LIMIT
                yield self.value
                continue
            failures = 0
            if tried := len(values) >= next_try:
                wait = 1 if self._certify(found, x) else 2 * wait
                next_try = len(values) + wait
            self.value, self.x = max([found.value, *values[-1:]]), x
            if values and self.value > values[-1]:  # retiring on a plateau could cycle
                self._retire(x)
            values.append(self.value)
            is_late = clock.deadline.elapsed - start > clock.deadline.limit - clock.deadline.elapsed
            if not (over := tracker.closed or self.settings.stalled(values, tracker.objective, is_late=is_late)):
                yield self.value
            if over or not self._cut_off(x, 1.0, separators):
                if not tried:
                    self._certify(found, x)
                return Status.CONVERGED if outcome is Outcome.OPTIMAL else Status.NUMERICAL_LIMIT

    def _certify(self, found: DualBound, x: Floats) -> bool:
        """Try again for a proof of the last bound if it lacks one, and say whether there is one."""
        if not self._tracker.proves(found.value) and (nudged := self.lp.prove(x)).proven > -np.inf:
            self._offer(nudged, x)
        return self._tracker.proves(found.value)

    def _offer(self, found: DualBound, x: Floats | None) -> None:
        """Duals on rows with large decimals can prove less than the box alone, which the same rows imply."""
        found = DualBound(max(found.value, self._in_box), max(found.proven, self._in_box))
        self._tracker.offer(found, x, self.pool.added_to(self._shown))

    def _solve(self, *, point: bool, offer: bool = True) -> Answer:
        """Solve, and offer the bound. Without ``offer``, the cost is not the problem's, and only a ray counts."""
        answer = self.lp.solve(accuracy=10 * GAP if self.settings.interior else GAP, point=point)
        if offer or answer.outcome is Outcome.INFEASIBLE:
            x = None if answer.outcome is Outcome.UNBOUNDED else answer.x
            # There is no time left to prove what an unfinished LP adds, and it is not worth the certificate.
            keeps_proof = answer.outcome is Outcome.STOPPED and self._tracker.certified and self.value > -np.inf
            self._offer(DualBound(answer.bound.proven, answer.bound.proven) if keeps_proof else answer.bound, x)
            self._tracker.step(self.settings.stage, self.base.A.shape[0] + len(self.pool), self.base.c.size)
        if answer.outcome is Outcome.STOPPED:
            raise OutOfTime
        return answer

    def _cut_off(self, x: Floats | None, one: float, separators: Sequence[Separator]) -> bool:
        if x is None or not separators:
            return False
        return self.add(separate(separators, self._lifting.point(x, one), self._tracker.clock), x, one)

    def add(self, found: Iterable[Cuts], x: Floats | None, one: float = 1.0) -> bool:
        """Add the new cuts that x, if given, violates, and say whether there were any."""
        new = self.pool.admit(found, x, one, self.settings.cuts_per_family)
        if new.lower.size:
            self.lp.solver.add_rows(new.A, new.lower, new.upper)
            self.lp.note_cuts(self.pool.rows, self.pool.proven)
        return bool(new.lower.size)

    def _retire(self, x: Floats) -> None:
        keep = self.pool.retire(self.pool.A @ x - self.pool.lower > VIOLATION, self.settings.patience)
        self.lp.solver.keep_rows(np.r_[np.ones(self.base.A.shape[0], np.bool_), keep])
        self.lp.note_cuts(self.pool.rows, self.pool.proven)

    def _unbounded_or_empty(self, separators: Sequence[Separator]) -> Status:
        """No cut stops the direction, so the relaxation is unbounded if it has a point."""
        objective, status = self.lp.objective, Status.NUMERICAL_LIMIT
        self.lp.set_cost(np.zeros(self.base.c.size))
        for _ in range(self.settings.window):
            outcome, _, x, _ = self._solve(point=True, offer=False)
            status = {Outcome.OPTIMAL: Status.UNBOUNDED, Outcome.INFEASIBLE: Status.INFEASIBLE}.get(outcome, status)
            if outcome is not Outcome.OPTIMAL or not self._cut_off(x, 1.0, separators):
                break
        self.lp.set_cost(objective.cost, objective.offset)
        return status
