"""The extremes of columns over an LP, by one solve for each.

Each column has two *sides*: side 2j is a lower bound on -x[j], and side 2j + 1 one on x[j]. On a long LP, one solve for
each would take quadratic time. There a few directions show which sides are unbounded, `lpccmat.presolve.windows` bound
the others, and the whole LP is used only while it does clearly better.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from lpccmat.lp.checked import CheckedLp
from lpccmat.lp.highs import PRIMAL_SIMPLEX, Outcome, Solver
from lpccmat.lp.tolerances import FAR, GAP
from lpccmat.lp.warm import WarmSolver
from lpccmat.presolve.free import free_weights
from lpccmat.presolve.windows import WIDTH, Window, windows
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, row_entries
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box, LinearProgram

NARROWEST = 1e-6
"""A smaller value, range, or distance from a whole number is taken for rounding."""

TRIALS, WORTH, PAYING = 8, 0.05, 0.25
"""After this many LPs, the solves *pay* if they cut this share off a bound at least this often."""

LONG, FEW = 2 * WIDTH, 50
"""An LP is long from this many columns, if more than this many sides are wanted."""

RESTARTED = 8000
"""From this many columns, a degenerate step for each of them takes far longer than presolving afresh."""

MOST_WORK = 30_000_000
"""With no time limit, the solves of a long LP that only tighten a bound have at most this many columns in all."""

MOVES = 1e-3
"""A column is unbounded if it moves this far along a direction in which no wanted one moves by more than 1."""


def as_sides(box: Box) -> Floats:
    return np.column_stack([-box[1], box[0]]).ravel()


def as_box(floors: Floats) -> Box:
    return floors[1::2].copy(), 0.0 - floors[::2]


def warm_lp(lp: LinearProgram, box: Box, clock: Clock) -> CheckedLp:
    """Return the LP, set up to be solved for one cost after another."""
    free = free_weights(lp, box)
    checked = CheckedLp(lp, clock, box, free, kind=WarmSolver, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)
    checked.restarts = lp.c.size >= RESTARTED
    return checked


@dataclass(eq=False)
class Extremes:
    """Raises the ``floors``, one for each side, to their extremes over the window's LP.

    With a conflict ``graph``, a column's neighbours are held at zero, and its bounds keep zero. With ``proven`` off, an
    extreme that is only checked is taken too, with a margin. No LP starts after the time ``until``, and with
    ``all_or_none`` none after a side was found unbounded.
    """

    window: Window
    floors: Floats
    clock: Clock
    graph: Matrix | None = None
    proven: bool = True
    all_or_none: bool = False
    until: float = np.inf
    _built: CheckedLp | None = field(default=None, init=False)

    def tighten(self, sides: Ints, needed: Bools) -> None:
        """Tighten the sides in this order while that pays, and the ``needed`` ones in any case."""
        is_long = self.window.columns.size >= LONG and sides.size > FEW
        if is_long or np.count_nonzero(needed[sides] & np.isinf(self.floors[sides])) > FEW:
            count, sides = sides.size, self.without_unbounded(sides)
            if self.all_or_none and sides.size < count:
                return
        if not is_long:
            self._each(sides, needed)
            return
        trials, sides = np.split(np.random.default_rng(0).permutation(sides), [TRIALS])
        if not self._each(trials, needed, push=False):
            sides = sides[needed[sides] & (self.floors[sides] < -FAR)]
        if sides.size <= FEW:
            self._each(sides, needed, push=False)
            return
        self._in_windows(sides)
        is_open, none = self.floors[sides] < -FAR, np.zeros_like(needed)
        most = MOST_WORK // self.window.columns.size if self.clock.deadline.limit == np.inf else None
        for group in (sides[is_open], sides[~is_open][:most]):
            self._each(group, none, push=False)

    def without_unbounded(self, sides: Ints) -> Ints:
        """Return the sides without those that fall for ever along some direction. Each LP finds many of those."""
        lp, box, _ = self.window
        far = {"row_lower": -np.inf, "row_upper": np.inf}
        cone = lp.changed(**{name: np.where(np.isfinite(getattr(lp, name)), 0.0, end) for name, end in far.items()})
        reach = np.where(np.isfinite(as_sides(box)), 0.0, -np.inf)
        for is_lower in (0, 1):
            for _ in range(TRIALS):
                wanted = sides[np.isinf(reach[sides]) & (sides % 2 == is_lower)]
                if not wanted.size or self.clock.deadline.elapsed > self.until:
                    break
                capped, cost = reach.copy(), np.zeros(lp.c.size)
                capped[wanted], cost[wanted // 2] = -1.0, 2.0 * is_lower - 1.0
                lower, upper = as_box(capped)
                solver = Solver(cone.changed(c=cost, lower=lower, upper=upper, sense="min"), self.clock)
                if solver.run() is not Outcome.OPTIMAL or (direction := solver.x) is None:
                    break
                falls = as_sides((direction, direction)) < -MOVES
                if self.graph is not None:
                    falls &= np.repeat(self.graph @ np.abs(direction) == 0, 2)
                if not falls[wanted].any():
                    break
                sides = sides[~falls[sides]]
        return sides

    @property
    def _lp(self) -> CheckedLp:
        """A `cached_property` would, in Python 3.11, hold its class's lock while a search's job rests in here."""
        self._built = self._built or warm_lp(self.window.lp, self.window.box, self.clock)
        return self._built

    def _each(self, sides: Ints, needed: Bools, *, push: bool = True) -> bool:
        """Solve one LP for each side that no point has reached, and say whether that paid."""
        floors, left, tried, paid = self.floors, np.bincount(sides, minlength=self.floors.size) > 0, 0, 0
        if push and self.graph is None:
            self._push(left)
        for side in sides.tolist():
            if not left[side] or (tried >= TRIALS and paid < PAYING * tried and not needed[side]):
                continue
            if self.clock.deadline.elapsed > self.until:
                break
            value = self._least(side)
            if value == np.inf or (value == -np.inf and self.all_or_none):
                self.until = -np.inf
                break
            tried, paid = tried + 1, paid + (value > floors[side] * (1 + WORTH * np.sign(floors[side])) + NARROWEST)
            if value > floors[side] + NARROWEST:
                floors[side] = min(value, -floors[side ^ 1])
            if value > -np.inf and self.graph is None:
                self._strike_off(left)
        return paid >= PAYING * max(tried, 1)

    def _least(self, side: int) -> float:
        """Return a lower bound on one side; inf if it is proven that the LP has no point."""
        lp, checked, cost = self.window.lp, self._lp, np.zeros(self.window.columns.size)
        if self.graph is not None:
            low, high, others = lp.lower.copy(), lp.upper.copy(), row_entries(self.graph, side // 2)
            low[others], high[others] = np.maximum(low[others], 0), np.minimum(high[others], 0)
            checked.set_bounds(low, high)
        cost[side // 2] = 1.0 if side % 2 else -1.0
        checked.set_cost(cost)
        outcome, found, x, _ = checked.solve(point=False, direction=False)
        self.clock.check()
        value = found.proven
        if outcome is Outcome.OPTIMAL and x is not None:
            nearly = found.value - GAP * (1 + abs(found.value))
            if value < nearly:
                value = max(value, checked.prove(x).proven) if self.proven else nearly
        return value if self.graph is None else min(value, 0.0)

    def _strike_off(self, left: Bools) -> None:
        """Clear the sides that the last point reaches, which cannot be tightened."""
        if (x := self._lp.solver.x) is not None:
            left &= as_sides((x, x)) - self.floors > NARROWEST

    def _push(self, left: Bools) -> None:
        """Push all finite sides at once, the upper and then the lower ones. That settles most of them in a few LPs."""
        for is_lower in (False, True):
            before = np.inf
            while (pushed := (left & np.isfinite(self.floors))[int(is_lower) :: 2]).any():
                if (
                    not (count := float(np.count_nonzero(left))) < before - 1
                    or self.clock.deadline.elapsed > self.until
                ):
                    break
                self._lp.solver.set_cost(np.where(pushed, 1.0 if is_lower else -1.0, 0.0))
                if self._lp.solver.run() is not Outcome.OPTIMAL:
                    break
                self._strike_off(left)
                before = count

    def _in_windows(self, sides: Ints) -> None:
        wanted, rng = np.bincount(sides, minlength=self.floors.size) > 0, np.random.default_rng(0)
        for window, core in windows(self.window, wanted[::2] | wanted[1::2], self.graph):
            if self.clock.deadline.elapsed > self.until:
                return
            places, own = sides_of(window.columns), rng.permutation(sides_of(core))
            graph = None if self.graph is None else self.graph[window.columns][:, window.columns]
            part = replace(self, window=window, floors=self.floors[places], graph=graph, all_or_none=False)
            part._each(own[wanted[places[own]]], part.floors < -FAR)
            self.floors[places] = part.floors


def sides_of(columns: Ints) -> Ints:
    sides: Ints = np.add.outer(2 * columns, np.arange(2)).ravel()
    return sides
