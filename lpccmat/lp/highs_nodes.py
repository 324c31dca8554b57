"""A node's LP in HiGHS, for a tree that runs as Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpccmat.lp.highs import Outcome, Solver
from lpccmat.lp.simplex import CUT_OFF, EMPTY, FAILED, OPTIMAL, SECOND
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.clock import OutOfTime
from lpccmat.support.linear import LinearProgram

_CLAIMS = {Outcome.OPTIMAL: OPTIMAL, Outcome.CUT_OFF: CUT_OFF, Outcome.INFEASIBLE: EMPTY}


class _Slot(NamedTuple):
    codes: Flags
    objective: float
    x: Floats
    duals: Floats


class HighsLp:
    """An LP of `lpccmat.lp.seam`, whose work is told by ``now``. A run costs more than its steps, so none pauses."""

    def __init__(self, lp: LinearProgram, box: Floats, solver: Solver, now: Callable[[], float]) -> None:
        self._lp, self._box, self._solver, self._now = lp, box, solver, now
        self._slots: dict[int, _Slot] = {}
        self.work = np.zeros(1, np.int64)

    def load(self, slot: int, codes: Flags) -> None:
        self._slots[slot] = _Slot(codes.copy(), -np.inf, np.zeros(self._lp.c.size), np.zeros(self._lp.A.shape[0]))

    def store(self, slot: int, codes: Flags) -> None:
        codes[:] = self._slots[slot].codes

    def fork(self, parent: int, child: int) -> None:
        self._slots[child] = self._slots[parent]

    def keep(self, slot: int, place: int) -> bool:
        self._slots[place] = self._slots[slot]
        return True

    def set_bounds(self, slot: int, columns: Ints) -> None:
        """`solve` compares the whole box with HiGHS's."""

    def solve(self, slot: int, aim: float, steps: int) -> int:
        solver, old, start, offset = self._solver, self._slots[slot], self._now(), self._lp.sign * self._lp.offset
        solver.clock.check()
        solver.set_bounds(*self._box[:, : old.x.size])
        solver.set_basis(old.codes)
        solver.set_cutoff(aim - offset)
        outcome, x, duals = solver.claim(solver.run())
        if outcome is Outcome.STOPPED:
            raise OutOfTime
        if x is None or outcome not in _CLAIMS:
            self._slots[slot] = old._replace(duals=duals)
        else:
            x = np.clip(x, *self._box[:, : x.size])  # or the tree could branch on what it has decided
            self._slots[slot] = _Slot(solver.basis(self._box, old.codes), solver.objective + offset, x, duals)
        self.work[0] += int(SECOND * (self._now() - start))
        return _CLAIMS.get(outcome, FAILED)

    def objective(self, slot: int) -> float:
        return self._slots[slot].objective

    def point(self, slot: int, x: Floats) -> None:
        x[:] = self._slots[slot].x

    def multipliers(self, slot: int, is_ray: bool, rows: Ints, y: Floats) -> int:
        used = np.flatnonzero(duals := self._slots[slot].duals)
        rows[: used.size], y[: used.size] = used, duals[used]
        return used.size

    def slopes(self, slot: int, moves: Ints, slopes: Floats) -> None:
        """Without the tableau, only a nonbasic column has a known slope."""
        reduced = self._lp.sign * self._lp.c - self._slots[slot].duals @ self._lp.A
        slopes[moves] = np.maximum(reduced[moves >> 1] * (2 * (moves & 1) - 1), 0.0)
