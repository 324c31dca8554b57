"""The tolerances behind every bound and verdict.

A relative one compares a sum with the sizes of its own terms, so no large number elsewhere makes it lenient.
An absolute one is meant for the scaled model of `lpccmat.presolve.scaling`.
"""

from dataclasses import dataclass

import numpy as np

from lpccmat.support.arrays import EPS, Floats
from lpccmat.support.linear import LinearProgram

SOLVER = 1e-9
"""Absolute: what HiGHS is asked for on an LP, in the rows and in the reduced costs."""

MIP_SOLVER = 1e-7
"""Absolute: the same on a MIP."""

ZERO = 1e-9
"""Absolute: a smaller value, or distance from a whole number, is branched on only as a last resort."""

RESIDUE = 1e-11
"""Relative: a smaller reduced cost may be taken for rounding error, at the price of the proof."""

ROW, ROW_CAP = 1e-10, 1e-8
"""How far a point may be off a row: `ROW` times the size of its terms, but at most `ROW_CAP` plus their rounding."""

DIRECTION, DESCENT = 1e-12, 1e-10
"""Relative: how far a direction of unboundedness may be off a row, and how much it must improve the objective."""

GAP = 1e-7
"""Relative: a bound this near to a point's value has met it."""

TIE = 1e-8
"""Relative: two bounds this near are the same, and the proven one is preferred."""

FAR = 1e5
"""Absolute: a bound this large magnifies rounding errors, and so is treated much like no bound."""

NOISE = 4 * EPS
"""Relative: what rounding a point's entries does to a sum over them."""


@dataclass(frozen=True)
class Objective:
    """``cost @ x + offset`` to minimise. Near zero, gaps are measured against ``grain``."""

    cost: Floats
    offset: float
    grain: float

    @classmethod
    def of(cls, lp: LinearProgram) -> "Objective":
        """Return an LP's objective. Its grain is the least cost times the least amount, over the entries' spread."""
        entries = np.abs(lp.A.data)
        amount = min(smallest(side) for side in (lp.row_lower, lp.row_upper, lp.lower, lp.upper))
        spread = entries.max(initial=1.0) / entries.min(initial=1.0)
        return cls(lp.sign * lp.c, lp.sign * lp.offset, smallest(lp.c) * amount / spread)

    def gap(self, share: float, value: float, x: Floats | None = None) -> float:
        """Return a share of a value that includes the offset, and the rounding at x. An offset never widens it."""
        if not np.isfinite(value):
            return 0.0
        terms = abs(value) + (0.0 if x is None else float(np.abs(self.cost * x).sum()))
        return share * max(min(abs(value), abs(value - self.offset)), self.grain) + NOISE * terms


def smallest(values: Floats) -> float:
    """Return the least nonzero size, or 1 if that is less."""
    return float(np.abs(values[values != 0]).min(initial=1.0))
