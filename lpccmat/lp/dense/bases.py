"""Storing a basis in a byte a variable, and rebuilding its tableau from one that comes from the LP's own rows."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.tableau import (
    BASE,
    KEEP,
    LOWER,
    PIVOT,
    PRICE,
    UPPER,
    VALUE,
    WIDTH,
    Slots,
    exchange,
    first_column,
    form_column,
    form_row,
    settle,
)
from lpccmat.lp.dense.vectors import bits, inner, padded, zeros
from lpccmat.lp.simplex import AT_UPPER, BASIC, copy, resting_value
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import kernel, lean


class Reference(NamedTuple):
    """The tableau that each basis is rebuilt from. Its last row is the objective.

    ``basic = table @ nonbasic + constant``. The columns of nonbasic ``equations`` are apart, in ``on_equations``.
    """

    table: Floats
    constant: Floats
    basic: Ints
    nonbasic: Ints
    equations: Ints
    on_equations: Floats

    @classmethod
    def slack(cls, A: Floats, cost: Floats, offset: float) -> "Reference":
        """Return the tableau in which the rows are basic."""
        (m, n), none = A.shape, np.empty(0, np.int64)
        return cls(
            np.vstack([A, cost]), np.r_[np.zeros(m), offset], n + np.arange(m), np.arange(n), none, zeros(m + 1, 0)
        )

    @property
    def codes(self) -> Flags:
        """Its own basis."""
        codes = np.zeros(self.basic.size + self.nonbasic.size + self.equations.size, np.uint8)
        codes[self.basic] = BASIC
        return codes

    def solution(self, box: Floats) -> tuple[float, Floats]:
        """Return the value and the row duals of its own basis, unchecked."""
        costs = np.zeros(box.shape[1])
        costs[self.nonbasic], costs[self.equations] = self.table[-1], self.on_equations[-1, : self.equations.size]
        at = np.where(costs > 0, *box)[self.nonbasic]
        value = self.constant[-1] + self.table[-1] @ np.where(np.isfinite(at), at, 0.0)
        return float(value), costs[costs.size - self.basic.size :]

    def slots(self, count: int, box: Floats) -> Slots:
        """Return room for some tableaux, over this box."""
        return Slots.of(self.basic.size, self.nonbasic.size, box, count)

    def rebased(self, codes: Flags, box: Floats) -> "Reference":
        """From the slack basis, return the tableau of another one, with its nonbasic equations apart."""
        m, n = self.basic.size, self.nonbasic.size
        slots = self.slots(1, box.copy())
        slots.box[0, :n], slots.box[1, :n] = -np.inf, np.inf  # so that no column is left out
        load_first(self, slots, codes)
        columns = slice(first_column(slots), first_column(slots) + n)
        table = np.vstack([slots.tables[0, :, :n], slots.state[0, PRICE, columns]])
        basic, nonbasic = slots.variable[0, :m].astype(np.int64), slots.variable[0, columns].astype(np.int64)
        fixed = (nonbasic >= n) & (box[0] == box[1])[nonbasic]
        on_equations = zeros(m + 1, padded(int(fixed.sum())))
        on_equations[:, : fixed.sum()] = table[:, fixed]
        # Not @, whose BLAS threads would fight with ours.
        constant = self.constant + np.einsum("ij,j->i", table[:, fixed], box[0, nonbasic[fixed]])
        free = np.ascontiguousarray(table[:, ~fixed])
        return Reference(free, constant, basic, nonbasic[~fixed], nonbasic[fixed], on_equations)


@lean
def store(slots: Slots, slot: int, codes: Flags) -> None:
    """Write the basis."""
    for v in range(codes.size):
        p = slots.position[slot, v]
        codes[v] = BASIC if 0 <= p < first_column(slots) else 0
        if p >= first_column(slots) and slots.state[slot, VALUE, p] > slots.state[slot, LOWER, p]:
            codes[v] = AT_UPPER


@lean
def load(reference: Reference, slots: Slots, slot: int, codes: Flags) -> None:
    """Rebuild a stored basis, as far as it is regular, within the box. The result is dual feasible."""
    _copy_reference(reference, slots, slot, codes)
    first, width, wanted = first_column(slots), slots.counts[slot, WIDTH], slots.spare[1]
    for j in range(width):
        wanted[j] = slots.variable[slot, first + j] >= 0 and codes[slots.variable[slot, first + j]] & BASIC != 0
    for i in range(reference.basic.size):
        if not codes[reference.basic[i]] & BASIC:
            j = _pivot(slots.rows[slot, form_row(slots, slot, i), :width], wanted)
            if j < width:
                form_column(slots, slot, j)
                exchange(slots, slot, i, j)
                wanted[j] = 0.0
    settle(slots, slot, slot)
    _go_to_bounds(slots, slot, codes)


@lean
def _pivot(row: Floats, wanted: Floats) -> int:
    """Return the first of the largest wanted entries, or the row's length if none will do. Two passes vectorise."""
    largest, first = -1, row.size
    for j in range(row.size):
        size = abs(row[j]) * wanted[j]
        largest = max(largest, bits(size) if size > PIVOT else -1)
    for j in range(row.size if largest >= 0 else 0):
        first = min(first, j if bits(abs(row[j]) * wanted[j]) == largest else row.size)
    return first


@lean
def _copy_reference(reference: Reference, slots: Slots, slot: int, codes: Flags) -> None:
    first, m, state, box = first_column(slots), reference.basic.size, slots.state[slot], slots.box
    fixed, count = slots.spare[1], 0
    state[:], slots.variable[slot], slots.position[slot], state[KEEP] = 0.0, -1, -1, 1.0
    copy(slots.variable[slot, :m], reference.basic)
    for j, v in enumerate(reference.nonbasic):
        stays = box[0, v] < box[1, v] or codes[v] & BASIC != 0
        fixed[j] = 0.0 if stays else box[0, v]
        if stays:
            slots.picked[count], slots.variable[slot, first + count], count = j, v, count + 1
    for p, v in enumerate(slots.variable[slot]):
        if v >= 0:
            slots.position[slot, v], state[LOWER, p], state[UPPER, p] = p, box[0, v], box[1, v]
    for i in range(m + 1):
        source, out = reference.table[i], slots.tables[slot, i] if i < m else state[PRICE, first:]
        for j in range(count):
            out[j] = source[np.uint64(slots.picked[j])]
        out[count : padded(count + 1)] = 0.0
        value = reference.constant[i] + inner(source, fixed)
        if i < m:
            state[VALUE, i] = value
        else:
            slots.objective[slot] = value
    slots.counts[slot], slots.counts[slot, BASE], slots.counts[slot, WIDTH] = 0, slot, padded(count + 1)


@lean
def _go_to_bounds(slots: Slots, slot: int, codes: Flags) -> None:
    """Put each nonbasic variable at the bound that its reduced cost asks for."""
    first, state, steps = first_column(slots), slots.state[slot], slots.spare[1, : slots.counts[slot, WIDTH]]
    for j in range(steps.size):
        p, v = first + j, slots.variable[slot, first + j]
        low, high, cost = state[LOWER, p], state[UPPER, p], state[PRICE, p]
        value = resting_value(low, high, cost, v >= 0 and codes[v] == AT_UPPER)
        if low < value < high and value != 0:  # an artificial bound holds it like a real one
            state[LOWER if cost > 0 else UPPER, p] = value
        steps[j], state[VALUE, p] = value - state[VALUE, p], value
    for i in range(slots.tables.shape[1]):
        state[VALUE, i] += inner(steps, slots.tables[slot, i])
    slots.objective[slot] += inner(steps, state[PRICE, first:])


@kernel
def load_first(reference: Reference, slots: Slots, codes: Flags) -> None:
    load(reference, slots, 0, codes)
