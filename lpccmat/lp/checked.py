"""An LP whose answers do not rest on the solver's word.

Each claim of HiGHS's is checked on our own copy of the rows by `lpccmat.lp.certificate`. If that fails, other
algorithms and scalings are tried in turn, and the last resort on a small LP is rational arithmetic.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.lp import rational, sifting
from lpccmat.lp.certificate import DualBound, denoised, dual_bound, emptiness, satisfies
from lpccmat.lp.highs import FALLBACKS, Claim, Outcome, Solver
from lpccmat.lp.refinement import magnified, refined
from lpccmat.lp.rounding import dot
from lpccmat.lp.tolerances import DESCENT, DIRECTION, FAR, ROW, ROW_CAP, TIE, Objective
from lpccmat.support.arrays import Bools, Floats, Matrix, kept_entries
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box, LinearProgram, Rows

NUDGES = (1e-13, 1e-12, 1e-11, 1e-10)
"""Relative changes of cost that are tried, to push reduced costs clear of zero on unbounded columns."""

RAYS = 20
"""A nudge is given up after this many directions in which it makes the LP unbounded."""

BRIEF_STEPS = 500

MAGNIFIED = 1024
"""So that HiGHS notices a nudge, the costs are multiplied by this."""


class Answer(NamedTuple):
    """What is known of an LP. The bound holds under every outcome.

    ``OPTIMAL`` has an x that meets the bound, and ``UNBOUNDED`` an improving direction as its x, though there
    may be no point. After ``FAILED`` or ``STOPPED``, x is only a guess. ``terms`` are the variables' parts
    of the bound.
    """

    outcome: Outcome
    bound: DualBound = DualBound()
    x: Floats | None = None
    terms: Floats | None = None


class CheckedLp:
    """Minimises ``sign * objective``. ``box`` and ``free`` say what the rows imply, which helps the proofs.

    A column that is ``integer`` is relaxed, but once its bounds fix it, it is substituted when a point is checked.
    """

    def __init__(
        self,
        lp: LinearProgram,
        clock: Clock,
        box: Box | None = None,
        free: Matrix | None = None,
        integer: Bools | None = None,
        kind: type[Solver] = Solver,
        **options: Any,
    ) -> None:
        self.solver, self.objective = kind(lp, clock, **options), Objective.of(lp)
        self._clock, self._own = clock, Rows(lp.A, lp.row_lower, lp.row_upper)
        self._bounds: Box = lp.lower, lp.upper
        self._box = self._implied = box or self._bounds
        self._free, self._integer = free, np.zeros(lp.c.size, np.bool_) if integer is None else integer
        self.restarts = False
        """Whether a run starts afresh where a warm start takes too many steps."""
        self._last: Floats | None = None
        self._last_duals: tuple[Floats, list[Rows]] = np.zeros(lp.A.shape[0]), []
        self._cuts: list[Rows] = []
        self._proven = np.empty(0, np.bool_)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        self.objective = replace(self.objective, cost=cost, offset=offset)
        self.solver.set_cost(cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds with ones that are no wider than the first."""
        self._bounds, self._box = (
            (lower, upper),
            (np.maximum(lower, self._implied[0]), np.minimum(upper, self._implied[1])),
        )
        if (lower <= upper).all():
            self.solver.set_bounds(lower, upper)

    def note_cuts(self, cuts: Rows, proven: Bools) -> None:
        """Say which rows ``solver`` now holds after the LP's own."""
        self._cuts, self._proven = [cuts], proven

    def solve(
        self,
        *,
        cutoff: float = np.inf,
        accuracy: float = TIE,
        point: bool = True,
        direction: bool = True,
        brief: bool = False,
    ) -> Answer:
        """Solve to this relative accuracy, or until the bound reaches ``cutoff``.

        With ``point``, an optimal x satisfies the LP's own rows. Without ``direction``, a claim that the LP is
        unbounded is not looked into, and ends in ``FAILED``: there is no bound either way. A ``brief`` solve
        tries HiGHS's other algorithms for only about `BRIEF_STEPS`, unless it has claimed an optimum.
        """
        if (self._box[0] > self._box[1]).any():
            return Answer(Outcome.INFEASIBLE, DualBound(np.inf, np.inf))
        best, solved = Answer(Outcome.FAILED), None
        for claim in self._claims(cutoff, brief):
            if claim.outcome is Outcome.INFEASIBLE:
                answer = self._check_ray(claim.duals)
            elif claim.outcome is Outcome.UNBOUNDED:
                if not direction:
                    return best
                answer = self._check_direction(claim.x)
            else:
                answer = self._check_optimum(claim, cutoff, accuracy, point)
            if answer.outcome is not Outcome.FAILED:
                return answer
            if best.x is None or answer.bound.value > best.bound.value:
                best = answer
            if claim.outcome is Outcome.STOPPED:
                return best._replace(outcome=Outcome.STOPPED)
            if not point and solved is None and claim.outcome is Outcome.OPTIMAL:
                solved = answer.x if self._only_decimals_are_left(claim.duals, answer.x, accuracy) else None
        return best if solved is None else best._replace(outcome=Outcome.OPTIMAL, x=solved)

    def _only_decimals_are_left(self, duals: Floats, x: Floats | None, accuracy: float) -> bool:
        """Say whether the bound would meet x but for the rounding of the model's numbers, which no solver can mend."""
        if x is None:
            return False
        cost, offset, rows = self.objective.cost, self.objective.offset, [self._own, *self._cuts]
        value, found = dot(cost.copy(), x, offset), dual_bound(cost, offset, rows, duals, self._box, x, spared=np.inf)
        return abs(found.value - value) <= self.objective.gap(accuracy, value, x)

    def prove(self, x: Floats) -> DualBound:
        """Return a proven bound, if any, from the duals of costs that are nudged away from the far bounds.

        A basic column has a reduced cost of zero give or take rounding, which proves nothing if it is unbounded.
        The nudge makes that reduced cost clearly one-signed. No nudge helps a free column that is not defined. A column
        that no multiplier touches is left alone, since it may be unbounded at no cost.
        """
        (lower, upper), cost, found = self._box, self.objective.cost, DualBound()
        free = np.isinf(lower) & np.isinf(upper)
        if self._free is not None:
            free[: self._free.shape[0]] &= np.diff(self._free.indptr) == 0
        if (free & (priced := self._priced(*self._last_duals))).any() or not self._proven.all():
            return found
        push = ((upper - x > FAR) * 1.0 - (x - lower > FAR)) * np.abs(cost).max()
        for nudge in NUDGES if push.any() else ():
            if (claim := self._run_nudged(nudge, push, priced)).outcome is not Outcome.OPTIMAL:
                break
            for duals in denoised(claim.duals):
                found = max(found, self._bound(duals, x), key=lambda bound: bound.proven)
                if done := found.proven > found.value - self.objective.gap(TIE, found.value):
                    break
            if done:
                break
            priced |= self._priced(claim.duals, self._cuts)
        self.solver.set_cost(cost)
        return DualBound(found.proven, found.proven)

    def _run_nudged(self, nudge: float, push: Floats, priced: Bools) -> Claim:
        """Columns that can grow together at no cost lose their ``push``. Their reduced costs often cancel exactly."""
        for _ in range(RAYS):
            self.solver.set_cost(nudged := self.objective.cost - nudge * push * priced, MAGNIFIED)
            claim = self._run(nudged, MAGNIFIED)
            if (
                claim.outcome is not Outcome.UNBOUNDED
                or self._sifts
                or not push[ray := self.solver.ray_columns()].any()
            ):
                break
            push[ray] = 0.0
        return claim

    @property
    def _sifts(self) -> bool:
        return sifting.suits(self._own.lower.size + self._proven.size, self._box[0].size)

    def _priced(self, duals: Floats, cuts: list[Rows]) -> Bools:
        """Return the columns that have a cost, or a row with a multiplier. No other reduced cost is in doubt."""
        parts, (*_, clean) = [self._own, *cuts], denoised(duals)
        used = np.split(clean != 0, np.cumsum([part.lower.size for part in parts]))
        priced: Bools = self.objective.cost != 0
        for part, rows in zip(parts, used, strict=False):
            priced[part.A.indices[np.repeat(rows, np.diff(part.A.indptr))]] = True
        return priced

    def _run(self, cost: Floats, magnify: float = 1.0) -> Claim:
        """Solve from the last answer. ``solver`` has these costs already."""
        if not self._sifts:
            may_restart = self.restarts and magnify == 1  # a nudge needs the last basis
            return self.solver.claim(self.solver.run_warm_or_afresh() if may_restart else self.solver.run())
        claim = sifting.solve(self.program().changed(c=cost), self._last, self._clock, magnify)
        self._last = self._last if claim.x is None else claim.x
        return claim

    def _claims(self, cutoff: float, brief: bool) -> Iterator[Claim]:
        solver, aim = self.solver, cutoff - self.objective.offset
        solver.set_cutoff(aim + self.objective.gap(TIE, cutoff))
        yield (first := self._run(self.objective.cost))
        if solver.bar_own_method():
            yield (first := self._run(self.objective.cost))
        if first.outcome in (Outcome.OPTIMAL, Outcome.CUT_OFF) and self._last is None:
            yield refined(solver, first, [self._own, *self._cuts], self.objective.cost)
        if cutoff < np.inf:
            solver.set_cutoff(np.inf)
            if first.outcome is Outcome.CUT_OFF:
                yield solver.claim(solver.run())
        if self._substituted.any():
            yield self._with_integers_substituted()
        if first.outcome is Outcome.INFEASIBLE:
            yield self._with_room()
        entries = (self._own.lower.size + self._proven.size) * self._box[0].size
        steps_left = BRIEF_STEPS if brief and first.outcome is not Outcome.OPTIMAL else np.inf
        for options in FALLBACKS if entries > rational.QUICK_ENTRIES else ():
            if (steps_left := steps_left - solver.steps) < 0:
                break
            yield solver.claim(solver.run_afresh(**options))
        if entries <= rational.MOST_ENTRIES:
            yield rational.solve(self.program(), self._clock)
        # This comes last, since its point can use the rows' tolerance to pass the exact optimum.
        if first.outcome is Outcome.OPTIMAL and first.x is not None and self._last is None:
            yield from magnified(solver, first.x, self.program())

    @property
    def _substituted(self) -> Bools:
        fixed: Bools = self._integer & (self._bounds[0] == self._bounds[1])
        return fixed

    def _with_integers_substituted(self) -> Claim:
        """Solve without the entries of the fixed integers. HiGHS may move one a little, which a big-M magnifies."""
        lp, fixed = self.program(), self._substituted
        terms = lp.A @ np.where(fixed, lp.lower, 0.0)
        A = kept_entries(lp.A, ~fixed[lp.A.indices])
        lp = lp.changed(A=A, row_lower=lp.row_lower - terms, row_upper=lp.row_upper - terms)
        solver = Solver(lp, self._clock, presolve="off")
        claim = solver.claim(solver.run())
        if claim.outcome is Outcome.INFEASIBLE and not claim.duals.any():
            return claim._replace(duals=_ray_of_empty_rows(Rows(A, lp.row_lower, lp.row_upper)))
        return claim

    def _with_room(self) -> Claim:
        """Solve with a part of a point's tolerance on the rows, which may be met only in the model's decimals."""
        lp = self.program()
        terms = abs(lp.A) @ np.abs(np.clip(0.0, lp.lower, lp.upper))
        lower, upper = (
            side + way * np.minimum(ROW * (np.abs(side) + terms), ROW_CAP) / 8
            for side, way in ((lp.row_lower, -1), (lp.row_upper, 1))
        )
        solver = Solver(lp.changed(row_lower=lower, row_upper=upper), self._clock, presolve="off")
        return solver.claim(solver.run())

    def program(self) -> LinearProgram:
        """Return the LP as it now stands, with its cuts."""
        parts = [self._own, *self._cuts]
        A = Matrix(sparse.vstack([part.A for part in parts], format="csr"))
        sides = np.concatenate([part.lower for part in parts]), np.concatenate([part.upper for part in parts])
        return LinearProgram(self.objective.cost, A, *sides, *self._bounds, 0.0, "min")

    def _uses_proven_rows(self, duals: Floats) -> bool:
        return not self._cuts or bool(self._proven[duals[self._own.lower.size :] != 0].all())

    def _bound(self, duals: Floats, x: Floats | None, terms: Floats | None = None) -> DualBound:
        cost, offset = self.objective.cost, self.objective.offset
        found = dual_bound(cost, offset, [self._own, *self._cuts], duals, self._box, x, terms, self._free)
        return found.given(self._uses_proven_rows(duals))

    def _check_optimum(self, claim: Claim, cutoff: float, accuracy: float, point: bool) -> Answer:
        x, least = claim.x, np.inf
        x = None if x is None else np.clip(x, *self._bounds)
        if x is not None and claim.outcome is Outcome.OPTIMAL:
            value = dot(self.objective.cost.copy(), x, self.objective.offset)
            least = value - self.objective.gap(accuracy, value, x)
        best, self._last_duals = Answer(Outcome.FAILED, x=x), (claim.duals, self._cuts)
        for duals in denoised(claim.duals):
            terms = np.empty(self._box[0].size)
            if (found := self._bound(duals, x, terms)).value > best.bound.value:
                best = Answer(Outcome.FAILED, found, x, terms)
            if cutoff < np.inf and found.value >= cutoff:
                return best._replace(outcome=Outcome.CUT_OFF)
            if x is not None and found.value >= least:
                # A point that is better than a bound is not feasible, however nearly.
                passed = self._feasible(x) if point and found.value <= 2 * value - least else None if point else x
                return best if passed is None else best._replace(outcome=Outcome.OPTIMAL, x=passed)
        return best

    def _feasible(self, x: Floats) -> Floats | None:
        tries = (np.clip(each, *self._bounds) for each in denoised(x))
        return next((each for each in tries if satisfies(self._own, each, ROW, self._substituted)), None)

    def _check_ray(self, ray: Floats) -> Answer:
        rows = [self._own, *self._cuts]
        if not ray.any():
            ray = np.concatenate(list(map(_ray_of_empty_rows, rows)))
        for each in denoised(ray):
            if (found := emptiness(rows, each, self._box)).value > 0:
                return Answer(Outcome.INFEASIBLE, found.given(self._uses_proven_rows(each)))
        return Answer(Outcome.FAILED)

    def _check_direction(self, direction: Floats | None) -> Answer:
        """Without a direction to check, take the steepest one within the unit box."""
        far = {"row_lower": -np.inf, "row_upper": np.inf, "lower": -1.0, "upper": 1.0}
        lp, own, cost = self.program(), self._own.lower.size, self.objective.cost
        cone = lp.changed(**{name: np.where(np.isfinite(getattr(lp, name)), 0.0, end) for name, end in far.items()})
        if direction is None:
            direction = CheckedLp(cone, self._clock)._run(cost).x
        rows = Rows(self._own.A, cone.row_lower[:own], cone.row_upper[:own])
        for each in () if direction is None else denoised(np.clip(direction, cone.lower, cone.upper)):
            if dot(cost.copy(), each, 0.0) < -DESCENT * np.abs(cost * each).sum() and satisfies(rows, each, DIRECTION):
                return Answer(Outcome.UNBOUNDED, x=each)
        return Answer(Outcome.FAILED)


def _ray_of_empty_rows(rows: Rows) -> Floats:
    """HiGHS gives no ray for a row that has no entries and excludes zero."""
    ray: Floats = (np.diff(rows.A.indptr) == 0) * ((rows.lower > 0) * 1.0 - (rows.upper < 0))
    return ray
