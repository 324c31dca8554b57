"""A node's LP in a sparse dual simplex method of our own, for models that are too large for a tableau."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.simplex import AT_UPPER, BASIC, DEGENERATE, copy
from lpccmat.lp.sparse.bases import (
    FALLS,
    FIXED,
    FREE,
    IN_BASIS,
    RISES,
    Basis,
    Simplex,
    add_column,
    follow,
    is_current,
    refactorise,
    rest_at,
)
from lpccmat.lp.sparse.dual import OLD, WORTH, dual_steps
from lpccmat.lp.sparse.factors import FAILURES
from lpccmat.lp.sparse.markowitz import Elimination
from lpccmat.lp.sparse.solves import AGE, COST, DEBT, MOST_UPDATES, UPDATES, mark, solve_column
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import LinearProgram


class SparseLp(NamedTuple):
    """An LP of `lpccmat.lp.seam`. Slot s is the basis at ``homes[s]`` of the ``saved`` ones, so to move it is free."""

    simplex: Simplex
    room: Elimination
    candidates: Floats
    saved: Basis
    homes: Ints
    work: Ints

    @classmethod
    def of(cls, lp: LinearProgram, box: Floats, slots: int, fill: int) -> "SparseLp":
        """Return the LP, with room for factors of ``fill`` times its entries."""
        m, variables, work = lp.A.shape[0], box.shape[1], np.zeros(1, np.int64)
        saved = Basis(
            np.zeros((slots, variables + 1)),
            np.zeros((slots, variables)),
            np.zeros((slots, variables), np.uint8),
            np.zeros((slots, m), np.uint32),
            np.zeros((slots, (m + 63) // 64), np.uint64),
            np.zeros((slots, UPDATES + 1 + MOST_UPDATES), np.int64),
        )
        size = max(fill, 2) * (lp.A.nnz + 4 * m + 1)  # less would not hold the nucleus before any fill
        simplex, room = Simplex.of(lp, box, size, work), Elimination.of(m, variables, size)
        return cls(simplex, room, np.zeros((variables + 1, WORTH + 1)), saved, np.arange(slots), work)

    @property
    def is_cramped(self) -> bool:
        return bool(self.simplex.file.counts[FAILURES])

    @lean
    def load(self, slot: int, codes: Flags) -> None:
        basis, count = basis_of(self, slot), 0
        for v in range(codes.size - 1, -1, -1):
            # A basis of the wrong size is filled up or cut off. The factorisation mends the rest.
            is_basic = count < basis.basic.size and (codes[v] == BASIC or v + count < basis.basic.size)
            basis.status[v], basis.price[v] = IN_BASIS if is_basic else FALLS if codes[v] == AT_UPPER else RISES, 1.0
            if is_basic:
                basis.basic[count], count = v, count + 1
        basis.value[-1] = -np.inf
        refactorise(self.simplex, self.room, basis, True)

    @lean
    def store(self, slot: int, codes: Flags) -> None:
        status = basis_of(self, slot).status
        for v in range(codes.size):
            codes[v] = BASIC if status[v] == IN_BASIS else AT_UPPER if status[v] == FALLS else 0

    @lean
    def fork(self, parent: int, child: int) -> None:
        old, new = basis_of(self, parent), basis_of(self, child)
        if not is_current(self.simplex, old) or old.factors[DEBT] > old.factors[COST]:
            refactorise(self.simplex, self.room, old, old.factors[AGE] > OLD)
        copy(new.value, old.value)
        copy(new.price, old.price)
        copy(new.status, old.status)
        copy(new.basic, old.basic)
        copy(new.suspects, old.suspects)
        copy(new.factors, old.factors)
        self.work[0] += 6 * old.status.size + 3000

    @lean
    def keep(self, slot: int, place: int) -> bool:
        self.homes[slot], self.homes[place] = self.homes[place], self.homes[slot]
        return True

    @lean
    def set_bounds(self, slot: int, columns: Ints) -> None:
        lp, basis, has_moved = self.simplex, basis_of(self, slot), False
        if not is_current(lp, basis):  # then its factorisation has failed, and so will its solve
            return
        for j in columns:
            status, old, low, high = basis.status[j], basis.value[j], lp.box[0, j], lp.box[1, j]
            if status == IN_BASIS:
                if not low <= old <= high:
                    mark(basis.suspects, _place(basis.basic, j))
                continue
            end = low if status == RISES else high if status == FALLS else np.inf
            value = end if abs(end) < np.inf else min(max(old, low), high)
            if value != old:
                add_column(lp, basis, j, value - old)
                basis.value[-1], has_moved = basis.value[-1] + basis.price[j] * (value - old), True
            if status == FREE or not low < value < high:
                rest_at(lp, basis, j, value)
        if has_moved:
            follow(lp, basis, solve_column(lp.file, basis.factors, lp.column, False, lp.work), 1.0, 0.0)

    @lean
    def solve(self, slot: int, aim: float, steps: int) -> int:
        return dual_steps(self.simplex, self.room, self.candidates, basis_of(self, slot), aim, steps)

    @lean
    def objective(self, slot: int) -> float:
        return self.saved.value[self.homes[slot], -1]  # type: ignore[no-any-return]

    @lean
    def point(self, slot: int, x: Floats) -> None:
        copy(x, basis_of(self, slot).value)
        self.work[0] += 2 * x.size

    @lean
    def multipliers(self, slot: int, is_ray: bool, rows: Ints, y: Floats) -> int:
        basis, ray, count = basis_of(self, slot), self.candidates, 0
        if is_ray:
            while ray[count, 0] >= 0:
                rows[count], y[count], count = ray[count, 0], ray[count, 1], count + 1
            return count
        status, price = basis.status[-basis.basic.size :], basis.price[-basis.basic.size :]
        for i in range(basis.basic.size):
            rows[np.uint64(count)], y[np.uint64(count)] = i, price[i]
            count += (status[i] != IN_BASIS) & (abs(price[i]) >= DEGENERATE)
        self.work[0] += 8 * basis.basic.size
        return count

    @lean
    def slopes(self, slot: int, moves: Ints, slopes: Floats) -> None:
        basis = basis_of(self, slot)
        for move in moves:
            status, price = basis.status[move >> 1], basis.price[move >> 1] * (1 if move & 1 else -1)
            slopes[move] = np.inf if status == FIXED else 0.0 if status == IN_BASIS else max(price, 0.0)


@lean
def basis_of(lp: SparseLp, slot: int) -> Basis:
    saved, k = lp.saved, lp.homes[slot]
    return Basis(saved.value[k], saved.price[k], saved.status[k], saved.basic[k], saved.suspects[k], saved.factors[k])


@lean
def _place(basic: Flags, v: int) -> int:
    """Return a basic variable's place. A sum vectorises, where a search would not."""
    total = 0
    for place in range(basic.size):
        total += place if basic[place] == v else 0
    return total
