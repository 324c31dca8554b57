"""Cutting-plane rounds in HiGHS.

The extended engine starts them from a compiled relaxation. The projected engine starts them from the
plain LP, with `lpccmat.cuts.disjunctive` as the separator.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.cuts.pool import Pool, Separator, separate
from lpccmat.lp.certificate import DualBound, dual_bound, nudged_bound
from lpccmat.lp.highs import FALLBACKS, Outcome, Solver, steepest_direction
from lpccmat.presolve.propagation import implied_box
from lpccmat.results import Status
from lpccmat.support.arrays import Floats
from lpccmat.support.linear import Rows
from lpccmat.support.threads import OutOfTime


@dataclass(frozen=True)
class Settings:
    """How the rounds run.

    They stop at the time ``until``, or when the last ``window`` gained less than
    ``gain`` of the bound plus ``share`` of what all rounds gained. Before the first gain, they wait for
    ``plateau`` rounds. A cut is added when violated by ``tolerance``, and retired after ``patience`` slack rounds.
    """

    stage: str
    until: float = np.inf
    window: int = 50
    gain: float = 1e-10
    share: float = 0.0
    plateau: int = 0
    tolerance: float = 2e-9
    patience: int = 10
    cuts_per_family: int = 1_000_000
    interior: bool = False

    def stalled(self, values: Sequence[float]) -> bool:
        total, least = values[-1] - values[0], self.gain * abs(values[-1])
        if len(values) <= max(self.window, self.plateau * (total <= least)):
            return False
        return values[-1] - values[-1 - self.window] <= least + self.share * total


STALL = Settings("cover-cuts", window=3, gain=1e-6, tolerance=1e-6, patience=2, plateau=6, interior=True)
"""For a coupled LP. With cuts in it, the simplex method stalls, and an interior point gives deeper ones."""


class Rounds:
    """One relaxation in HiGHS, with its pool of cuts."""

    def __init__(self, base: Relaxation, tracker: Tracker, settings: Settings) -> None:
        tracker.clock.check()
        self.base, self.settings, self._tracker = base, settings, tracker
        self.value = -np.inf
        self._lifting = base.layout.lifting
        self._box = self._lifting.box(*implied_box(self._lifting.problem))
        self._cost = base.sign * base.c
        self._fixed = Rows(base.A, base.row_lower, base.row_upper)
        self.pool = Pool(self._box, self._lifting.problem.c.size, settings.tolerance)
        self.solver = Solver(base, tracker.clock)
        if settings.interior:
            self.solver.set_options(solver="ipx", run_crossover="off", ipm_optimality_tolerance=1e-9)

    def run(self, cheap: Sequence[Separator], costly: Sequence[Separator] = ()) -> Status:
        """Solve and separate until no cut is violated or the bound stalls. Beside an LP solve, nothing is costly."""
        separators = [*cheap, *costly]
        values: list[float] = []
        # From a basis a proof costs next to nothing, so it is tried each round; less often after failures.
        next_try, wait = np.inf if self.settings.interior else 0, 1
        while True:
            outcome, found, x = self._solve()
            if outcome is Outcome.UNBOUNDED:
                if (direction := steepest_direction(self.pool.joined_to(self.base)(), self._tracker.clock)) is None:
                    return Status.NUMERICAL_LIMIT
                if not self._cut_off(direction, 0.0, separators):
                    return self._unbounded_or_empty(separators)
                continue
            if outcome is not Outcome.OPTIMAL or x is None:
                return Status.INFEASIBLE if outcome is Outcome.INFEASIBLE else Status.NUMERICAL_LIMIT
            certified = found.certified
            if not certified and len(values) >= next_try:
                certified = self._certify(x)
                wait = 1 if certified else 2 * wait
                next_try = len(values) + wait
            self.value = max([found.value, *values[-1:]])
            if values and self.value > values[-1]:  # retiring on a plateau could cycle
                self._retire(x)
            values.append(self.value)
            over = self._tracker.closed or self._tracker.clock.elapsed >= self.settings.until
            if over or self.settings.stalled(values) or not self._cut_off(x, 1.0, separators):
                if not certified:
                    self._certify(x)
                return Status.CONVERGED

    def _certify(self, x: Floats) -> bool:
        """Try again for a proof of the last bound, and say whether there is one."""
        if not self.pool.proven.all():
            return False
        found = nudged_bound(self.solver, self._cost, self._box, lambda duals: self._bound(duals, x))
        if found is not None:
            self._tracker.offer(found, x, self.pool.joined_to(self.base))
        return found is not None

    def _solve(self) -> tuple[Outcome, DualBound, Floats | None]:
        """Solve, falling back on other algorithms until the answer can be backed up, and offer its bound."""
        for options in ({}, *FALLBACKS):
            outcome = self.solver.run_afresh(**options) if options else self.solver.run()
            found, x = DualBound(-np.inf, True), None
            if outcome is Outcome.INFEASIBLE:
                found = self._farkas()
            elif outcome is not Outcome.UNBOUNDED:
                x = self.solver.x
                found = self._bound(self.solver.duals, x)
            self._offer(found, x)
            if outcome is Outcome.STOPPED:
                raise OutOfTime
            if outcome is Outcome.UNBOUNDED or (outcome is not Outcome.FAILED and found.value > -np.inf):
                return outcome, found, x
        return Outcome.FAILED, found, x

    def _rows(self) -> list[Rows]:
        return [self._fixed, self.pool.rows]

    def _proven(self, duals: Floats) -> bool:
        return bool(self.pool.proven[duals[self._fixed.lower.size :] != 0].all())

    def _bound(self, duals: Floats, x: Floats | None) -> DualBound:
        found = dual_bound(self._cost, self.base.sign * self.base.offset, self._rows(), duals, self._box, x)
        return DualBound(found.value, found.certified and self._proven(duals))

    def _farkas(self) -> DualBound:
        ray = self.solver.dual_ray()
        found = dual_bound(np.zeros_like(self._cost), 0.0, self._rows(), ray, self._box)
        if found.value > 0:
            return DualBound(np.inf, found.certified and self._proven(ray))
        # HiGHS gives no ray for a row that has no entries and excludes zero.
        for rows in self._rows():
            if ((np.diff(rows.A.indptr) == 0) & ((rows.lower > 0) | (rows.upper < 0))).any():
                return DualBound(np.inf, bool(self.pool.proven.all()))
        return DualBound(-np.inf, True)

    def _offer(self, found: DualBound, x: Floats | None) -> None:
        self._tracker.offer(found, x, self.pool.joined_to(self.base))
        self._tracker.step(self.settings.stage, self._fixed.lower.size + len(self.pool), self._cost.size)

    def _cut_off(self, x: Floats | None, one: float, separators: Sequence[Separator]) -> bool:
        if x is None or not separators:
            return False
        found = separate(separators, self._lifting.point(x, one), self._tracker.clock)
        new = self.pool.admit(found, x, one, self.settings.cuts_per_family)
        if new.lower.size:
            self.solver.add_rows(new.A, new.lower, new.upper)
        return bool(new.lower.size)

    def _retire(self, x: Floats) -> None:
        keep = self.pool.retire(self.pool.A @ x - self.pool.lower > 1e-6, self.settings.patience)
        self.solver.keep_rows(np.r_[np.ones(self._fixed.lower.size, np.bool_), keep])

    def _unbounded_or_empty(self, separators: Sequence[Separator]) -> Status:
        """No cut stops the direction, so the relaxation is unbounded unless it has no point at all."""
        self.solver.set_cost(np.zeros_like(self._cost))
        status = Status.UNBOUNDED
        for _ in range(self.settings.window * bool(separators)):
            outcome = self.solver.run()
            self._tracker.clock.check()
            if outcome is Outcome.INFEASIBLE and (found := self._farkas()).value > 0:
                self._offer(found, None)
                status = Status.INFEASIBLE
            if outcome is not Outcome.OPTIMAL or not self._cut_off(self.solver.x, 1.0, separators):
                break
        self.solver.set_cost(self._cost)
        return status
