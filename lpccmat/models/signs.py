"""What the bounds and the linear rows say of the sign of an affine function.

A bound that follows from the rows is loosened by the rounding of the numbers behind it. So ``x - y >= 0.1`` and
``y >= -0.1`` may give ``x >= -1e-16``, and a bound counts as far as it could reach without that rounding.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.models.factoring import ONE, ROUNDING, Quadratic
from lpccmat.presolve.propagation import implied_box
from lpccmat.support.arrays import Floats
from lpccmat.support.decimals import Exact, over, plus, rounded, survives_rounding, times
from lpccmat.support.linear import Box, LinearProgram

LOOSENING = 1e-13
"""Relative to a row's terms: the most by which rounding loosens a bound that the row gives."""

NEAR = 1e-8
"""Relative to the model's largest number: a bound that is further from giving a sign is not traced to its rows."""


class Factor(NamedTuple):
    """``terms - side``, whose first coefficient is positive. It always has this ``sign``, or else that is 0.

    With a ``part`` of 1 or -1, only its positive or its negative part is in the conflict.
    """

    terms: dict[int, float]
    side: float
    sign: int
    part: int = 0


class Signs:
    """Finds the signs of affine functions over one LP. A ``way`` is 1 for a lower bound, and -1 for an upper one."""

    def __init__(self, lp: LinearProgram) -> None:
        self._lp = lp

    def force_each_to_zero(self, terms: Quadratic, sides: tuple[float, float]) -> bool:
        """Say whether a row of these products alone holds exactly where each of them is zero."""
        if sides == (0, 0) and len(terms) == 1:
            return True
        signs = {np.sign(value) * (1 if i == j else self._of(i) * self._of(j)) for (i, j), value in terms.items()}
        return (sides[1] == 0 and signs == {1}) or (sides[0] == 0 and signs == {-1})

    def factor(self, affine: Mapping[int, Exact]) -> tuple[int, Factor]:
        """Return the sign of the first coefficient, and the function times that, with each number rounded once."""
        columns = sorted(affine.keys() - {ONE})
        lead = affine[columns[0]]
        turn = 1 if lead > 0 else -1
        own = {j: turn * rounded(affine[j]) for j in columns}, 0.0 - turn * rounded(affine.get(ONE, 0.0))
        exact, exact_side = [over(affine[j], lead) for j in columns], -over(affine.get(ONE, 0.0), lead)
        values, side = np.array(list(map(rounded, exact))), rounded(exact_side)
        for way, exact_end, size in self._stated_ends(columns, exact, values):
            if not (math.isfinite(end := rounded(exact_end)) and way * (end - side) >= -ROUNDING * size):
                continue
            if way * (end - side) < 0 and all(map(survives_rounding, affine.values())):
                # The factor is exact and can just pass zero. A slack would cut those points off.
                return turn, Factor(*own, way, part=way)
            if abs(end - side) <= ROUNDING * abs(side) and plus(exact_end, -exact_side):
                # The stated bound or row differs from the side only by a file's rounding, and lends its own digits.
                return turn, Factor(dict(zip(columns, values.tolist(), strict=True)), end, way)
            return turn, Factor(*own, way)
        return turn, Factor(*own, self._implied_sign(columns, values, side))

    def _of(self, j: int) -> int:
        if self._lp.lower[j] >= 0 or self._lp.upper[j] <= 0:
            return 1 if self._lp.lower[j] >= 0 else -1
        return self._implied_sign([j], np.ones(1), 0.0)

    def _stated_ends(
        self, columns: list[int], exact: list[Exact], values: Floats
    ) -> Iterator[tuple[int, Exact, float]]:
        """Yield each way, bound on the linear function, and size of that bound's terms."""
        lp = self._lp
        for row in self._rows.get(tuple(columns), ()):
            own = lp.A.data[lp.A.indptr[row] : lp.A.indptr[row + 1]]
            if np.allclose(own / own[0], values, rtol=ROUNDING, atol=0):
                sides = float(lp.row_lower[row]), float(lp.row_upper[row])
                low, high = sorted((over(side, float(own[0])) for side in sides), key=rounded)
                yield from ((1, low, abs(rounded(low))), (-1, high, abs(rounded(high))))
        for way in (1, -1):
            ends = np.where(way * values > 0, lp.lower[columns], lp.upper[columns])
            if np.isfinite(ends).all():
                yield way, reduce(plus, map(times, exact, ends.tolist())), np.abs(values * ends).sum()

    def _implied_sign(self, columns: list[int], values: Floats, side: float) -> int:
        """Return the sign of ``values @ x - side`` that the rows' bounds on these columns give, or 0."""
        for way in (1, -1):
            terms = way * values * self._ends(columns, way * values)
            if np.isfinite(terms).all():
                missing = way * side - terms.sum() - ROUNDING * np.abs(terms).sum()
                if missing <= 0 or self._is_rounding(missing, columns, way * values):
                    return way
        return 0

    def _ends(self, columns: list[int], values: Floats) -> Floats:
        """Return the implied bounds at which ``values @ x`` is least."""
        return np.where(values > 0, self._box[0][columns], self._box[1][columns])

    def _is_rounding(self, missing: float, columns: list[int], values: Floats) -> bool:
        """Say whether rounding can have lowered the least ``values @ x`` by so much, in the rows that bound it."""
        if missing > NEAR * self._largest * np.abs(values).sum():
            return False
        waiting, seen = list(zip(columns, values.tolist(), strict=True)), set[tuple[int, bool]]()
        while waiting and missing > 0:
            j, weight = waiting.pop()
            if (j, weight > 0) not in seen:
                seen.add((j, weight > 0))
                for size, others in self._reasons(j, 1 if weight > 0 else -1):
                    missing -= abs(weight) * LOOSENING * size
                    waiting += [(k, abs(weight) * value) for k, value in others]
        return missing <= 0

    def _reasons(self, j: int, way: int) -> Iterator[tuple[float, list[tuple[int, float]]]]:
        """Yield the rows that give a column its implied bound, each as ``way x[j] >= number + others @ x``.

        With the other terms comes the size of the right side at its least.
        """
        lp, end, span = self._lp, self._box[way < 0][j], slice(*self._by_column.indptr[j : j + 2])
        if end == (lp.lower, lp.upper)[way < 0][j]:
            return
        for row, own in zip(self._by_column.indices[span], self._by_column.data[span], strict=True):
            number = way * (lp.row_lower if way * own > 0 else lp.row_upper)[row] / own
            entries = np.arange(*lp.A.indptr[row : row + 2])
            entries = entries[lp.A.indices[entries] != j]
            columns, values = lp.A.indices[entries].tolist(), -way * lp.A.data[entries] / own
            terms = np.r_[number, values * self._ends(columns, values)]
            if math.isfinite(size := np.abs(terms).sum()) and terms.sum() >= way * end - LOOSENING * size:
                yield size, list(zip(columns, values.tolist(), strict=True))

    @cached_property
    def _box(self) -> Box:
        return implied_box(self._lp)

    @cached_property
    def _largest(self) -> float:
        """The largest side or bound, in the units of the column with the smallest entry."""
        sizes, entries = np.abs(np.r_[self._lp.row_lower, self._lp.row_upper, *self._box]), np.abs(self._lp.A.data)
        largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
        return largest * float(entries.max(initial=1.0)) / float(entries.min(initial=1.0))

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self._lp.A.tocsc()

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], list[int]]:
        rows, indices, ends = defaultdict(list), self._lp.A.indices.tolist(), self._lp.A.indptr.tolist()
        for row in range(len(ends) - 1):
            rows[tuple(indices[ends[row] : ends[row + 1]])].append(row)
        return rows
