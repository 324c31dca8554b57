"""What the simplex methods behind `lpccmat.lp.seam` share.

The variables are an LP's n columns and then its m rows, so that ``A x - s = 0``. A *box* has their lower bounds in its
first row and their upper bounds in its second. A row's reduced cost is its multiplier.

Against cycling, a reduced cost of zero is replaced by a random one of about `PERTURBATION`. Floating point keeps all
the digits of those among themselves, so they order the degenerate steps, and loses them beside any true cost. So the
perturbation need never be taken out, and the multipliers can be checked after any step.
"""

from typing import Any

import numpy as np

from lpccmat.support.arrays import Flags, Floats
from lpccmat.support.kernels import lean
from lpccmat.support.linear import Box, LinearProgram

OPTIMAL, CUT_OFF, EMPTY, PAUSED, FAILED = range(5)
"""What a solve claims. After `PAUSED` it can go on."""

BASIC, AT_UPPER = 1, 2
"""A stored basis has one of these codes for each variable, or 0 for one at its lower bound."""

FEASIBLE = 1e-9
"""Absolute: how far a variable may be out of its bounds, and a reduced cost on the wrong side of zero."""

SLACK, LEAST_PIVOT = 1e-12, 1e-9
"""Absolute: how far a dual step may take a reduced cost past zero to win a larger pivot, and the least one."""

PERTURBATION, DEGENERATE = 1e-30, 1e-14
"""The size of a perturbed reduced cost; and below what a true one counts as zero."""

SMALL_PIVOT = 1e-5
"""A smaller entry does not hold up a step for the sake of its perturbation."""

ARTIFICIAL = 1e6
"""A nonbasic variable whose cost draws it to an infinite bound waits this far out. No proof relies on that."""

STEPS = 10
"""A solve is given up after this many steps for each variable."""

SECOND = 10_000_000_000
"""Work is counted, not timed, so that one thread always takes the same path. This much takes about a second."""


def box_of(lp: LinearProgram, columns: Box) -> Floats:
    return np.concatenate([columns, (lp.row_lower, lp.row_upper)], axis=1)


def slack_basis(lp: LinearProgram) -> Flags:
    return np.repeat(np.array([0, BASIC], np.uint8), lp.A.shape[::-1])


@lean
def resting_value(low: float, high: float, cost: float, prefers_upper: bool) -> float:
    """Return where a nonbasic variable is dual feasible. Without a cost or a bound, that is zero."""
    if cost > FEASIBLE:
        return low if low > -np.inf else min(high, 0.0) - ARTIFICIAL
    if cost < -FEASIBLE:
        return high if high < np.inf else max(low, 0.0) + ARTIFICIAL
    if high < np.inf and (low == -np.inf or prefers_upper):
        return high
    return low if low > -np.inf else 0.0


@lean
def perturbed(margin: float, seed: int) -> float:
    """Return how far a reduced cost is on its right side, with a new perturbation if it has neither size nor one."""
    is_zero = (margin < DEGENERATE) & ((margin <= 0) | (margin > 1e6 * PERTURBATION))
    return PERTURBATION * (1 + (seed * 40503 >> 4 & 1023) / 1024) if is_zero else margin


@lean
def copy(out: Any, source: Any) -> None:
    """Fill ``out`` from the start of ``source``. Numba's slice assignment is slower, and takes long to compile."""
    for k in range(out.size):
        out[k] = source[k]
