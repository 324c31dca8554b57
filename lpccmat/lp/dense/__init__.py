"""A node's LP as a dense tableau, on which a step of a small model takes about a microsecond."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.bases import Reference, load, store
from lpccmat.lp.dense.dual import dual_steps, entering
from lpccmat.lp.dense.simd import combine
from lpccmat.lp.dense.tableau import (
    AGE,
    LAST_ROW,
    LOWER,
    NOTHING,
    PRICE,
    VALUE,
    WIDTH,
    Slots,
    confine,
    first_column,
    fork,
    form_row,
    point,
    settle,
)
from lpccmat.lp.simplex import SLACK
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean

OLD = 3000
"""After this many steps a tableau is rebuilt."""


class DenseLp(NamedTuple):
    """An LP of `lpccmat.lp.seam`."""

    reference: Reference
    slots: Slots
    work: Ints

    @classmethod
    def of(cls, reference: Reference, box: Floats, count: int) -> "DenseLp":
        return cls(reference, slots := reference.slots(count, box), slots.work)

    @lean
    def load(self, slot: int, codes: Flags) -> None:
        load(self.reference, self.slots, slot, codes)

    @lean
    def store(self, slot: int, codes: Flags) -> None:
        store(self.slots, slot, codes)

    @lean
    def fork(self, parent: int, child: int) -> None:
        fork(self.slots, parent, child)

    @lean
    def keep(self, slot: int, place: int) -> bool:
        settle(self.slots, slot, place)
        return self.slots.counts[place, AGE] <= OLD  # type: ignore[no-any-return]

    @lean
    def set_bounds(self, slot: int, columns: Ints) -> None:
        for j in columns:
            confine(self.slots, slot, j)

    @lean
    def solve(self, slot: int, aim: float, steps: int) -> int:
        return dual_steps(self.slots, slot, aim, steps)

    @lean
    def objective(self, slot: int) -> float:
        return self.slots.objective[slot]  # type: ignore[no-any-return]

    @lean
    def point(self, slot: int, x: Floats) -> None:
        point(self.slots, slot, x)

    @lean
    def multipliers(self, slot: int, is_ray: bool, rows: Ints, y: Floats) -> int:
        d, m, count = self.slots.spare[1], self.reference.basic.size, 0
        _reduced_costs(self.reference, self.slots, slot, is_ray, d)
        for i, value in enumerate(d[self.slots.box.shape[1] - m : self.slots.box.shape[1]]):
            rows[np.uint64(count)], y[np.uint64(count)] = i, value
            count += value != 0
        return count

    @lean
    def slopes(self, slot: int, moves: Ints, slopes: Floats) -> None:
        """A basic column's slope is the ratio of the first dual step."""
        slots, width = self.slots, self.slots.counts[slot, WIDTH]
        for move in moves:
            place, way = slots.position[slot, move >> 1], 1.0 if move & 1 else -1.0
            if place < 0:
                slopes[move] = np.inf
            elif place >= first_column(slots):
                slopes[move] = max(slots.state[slot, PRICE, place] * way, 0.0)
            else:
                slopes[move] = entering(slots, slot, slots.tables[slot, place, :width], way, SLACK)[1]
                slots.work[0] += 8 * width


@lean
def _reduced_costs(reference: Reference, slots: Slots, slot: int, is_ray: bool, d: Floats) -> None:
    """Write each variable's reduced cost. Those of the equations follow from the reference's basic variables."""
    first, i, m = first_column(slots), slots.counts[slot, LAST_ROW], reference.basic.size
    costs, sign = slots.state[slot, PRICE, first : first + slots.counts[slot, WIDTH]], 1.0
    d[:] = 0.0
    if is_ray:
        costs = slots.rows[slot, form_row(slots, slot, i), : costs.size]
        sign = -1.0 if slots.state[slot, VALUE, i] < slots.state[slot, LOWER, i] else 1.0
        d[slots.variable[slot, i]] = -sign
    for j in range(costs.size):
        if slots.variable[slot, first + j] >= 0:
            d[slots.variable[slot, first + j]] = sign * costs[j]
    slots.picked[0], slots.factors[0], count = m, 0.0 if is_ray else 1.0, 1
    for k in range(m):
        slots.picked[count], slots.factors[count] = k, -d[reference.basic[k]]
        count += slots.factors[count] != 0
    out, nothing = slots.spare[2, : reference.on_equations.shape[1]], slots.spare[NOTHING]
    combine(out, nothing, nothing, reference.on_equations, slots.picked, slots.factors, count)
    for k, v in enumerate(reference.equations):
        d[v] = out[k]
