"""The Kronecker builder: the product ``ℓᵀ Y r >= 0`` is the row ``kron(ℓ, r)`` over the entries of Y.

One pass counts and one pass writes, so the CSR arrays are allocated once, at their final size.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpccmat.compiler.factors import Factors
from lpccmat.compiler.lifting import Lifting
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Rows
from lpccmat.support.threads import in_chunks

CHUNK_WORK, ROW_WORK = 500_000, 8
"""About how many entries of right factors one thread takes at a time, and how many a row is worth."""


@dataclass(frozen=True, eq=False)
class Products:
    """A named block of rows: the given pairs of a left and a right factor, or all pairs."""

    name: str
    left: Factors
    right: Factors
    pairs: tuple[Ints, Ints] | None = None

    def __len__(self) -> int:
        return len(self.left) * len(self.right) if self.pairs is None else self.pairs[0].size

    def indices(self) -> tuple[Ints, Ints]:
        """Return the left and the right factor of each row."""
        if self.pairs is not None:
            return self.pairs[0].astype(np.int32, copy=False), self.pairs[1].astype(np.int32, copy=False)
        left, right = (np.arange(len(side), dtype=np.int32) for side in (self.left, self.right))
        return np.repeat(left, right.size), np.tile(right, left.size)


def assemble(lifting: Lifting, blocks: Sequence[Products], *, prune: bool = True) -> tuple[Rows, list[Products]]:
    """Return the blocks' rows, and the blocks cut down to those rows.

    ``prune`` leaves out the products that the columns' own bounds imply, such as ``v >= 0``.
    """
    kept, lengths = [], [np.zeros(1, np.int32)]
    for block in blocks:
        left, right = block.indices()
        length = _measure(lifting, block, (left, right), prune)
        if (length < 0).any():
            chosen = np.flatnonzero(length >= 0)
            left, right, length = left.take(chosen), right.take(chosen), length.take(chosen)
        kept.append(replace(block, pairs=(left, right)))
        lengths.append(length)

    indptr = np.cumsum(np.concatenate(lengths), dtype=np.int32)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    lower, upper, start = np.empty(indptr.size - 1), np.empty(indptr.size - 1), 0
    for block in kept:
        rows = slice(start, start + len(block))
        _fill(lifting, block, indptr[rows], indices, data, lower[rows], upper[rows])
        start = rows.stop

    A = Matrix((data, indices, indptr), shape=(lower.size, lifting.width))
    if not lifting.reduced:
        A.sort_indices()  # u comes before v, whatever the order of the variables
    A.has_canonical_format = True
    return Rows(A, lower, upper), kept


Side = tuple[Ints, Ints, Floats, Bools]
Target = tuple[Ints, Ints, Floats, Floats, Floats]


def _measure(lifting: Lifting, block: Products, pairs: tuple[Ints, Ints], prune: bool) -> Ints:
    lengths = np.empty(len(block), np.int32)
    longest = math.prod(1 + int(np.diff(side.matrix.indptr).max(initial=0)) for side in (block.left, block.right))

    def target(rows: slice) -> Target:
        return lengths[rows], np.empty(longest, np.int32), np.empty(longest), np.empty(0), np.empty(0)

    _sweep(lifting, block, pairs, prune, target)
    return lengths


def _fill(
    lifting: Lifting, block: Products, starts: Ints, indices: Ints, data: Floats, lower: Floats, upper: Floats
) -> None:
    _sweep(lifting, block, block.indices(), False, lambda rows: (starts[rows], indices, data, lower[rows], upper[rows]))


def _sweep(
    lifting: Lifting, block: Products, pairs: tuple[Ints, Ints], prune: bool, target: Callable[[slice], Target]
) -> None:
    n, box, none = lifting.problem.c.size, lifting.bounds, np.empty(0, np.int32)
    if lifting.near is None:
        position = lifting.position, none, none, none
    else:
        position = (
            np.empty((0, 1 + n), np.int32),
            lifting.near.columns.indptr,
            lifting.near.columns.indices,
            lifting.slots,
        )
    sides = tuple((f.matrix.indptr, f.matrix.indices, f.matrix.data, f.equation) for f in (block.left, block.right))

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _products(position, sides, (pairs[0][rows], pairs[1][rows]), box, prune, *target(rows))

    if len(block):
        in_chunks(
            work,
            len(block),
            1 + CHUNK_WORK * len(block.right) // (1 + block.right.matrix.nnz + ROW_WORK * len(block.right)),
            Clock(),
        )


@kernel
def _products(
    position: tuple[Ints, Ints, Ints, Ints],
    sides: tuple[Side, ...],
    pairs: tuple[Ints, Ints],
    box: tuple[Floats, Floats],
    prune: bool,
    places: Ints,
    indices: Ints,
    data: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Write each product from its entry of ``places`` on, in the order z, q, v.

    With no ``lower`` to fill, this is the counting pass: each product goes to the start of
    ``indices`` and ``data``, and ``places`` receives its length, or -1 if it is pruned. In a local
    lifting, a left factor has at most one q, and its right factor only variables that are near.
    """
    (l_ptr, l_index, l_value, l_equation), (r_ptr, r_index, r_value, r_equation) = sides
    (lefts, rights), (low, high) = pairs, box
    table, near_ptr, near, slots = position
    n, counting, local = table.shape[1] - 1, lower.size == 0, len(table) == 0
    # Unsigned indices spare the checks for negative ones, which would double the time.
    u, one = np.uint64, np.uint64(1)
    # A local lifting has no table. It writes the part of a row of Y that is needed into a spare one.
    table, loaded = np.empty((1, 1 + n), np.int32) if local else table, u(0)
    mask = u(0) if local else ~u(0)
    for row in range(lefts.size):
        a, b, end = u(lefts[row]), u(rights[row]), u(0 if counting else places[row])
        l_first, l_stop, r_first, r_stop = u(l_ptr[a]), u(l_ptr[a + one]), u(r_ptr[b]), u(r_ptr[b + one])
        l_one = r_one = 0.0
        if l_first < l_stop and l_index[l_first] == 0:
            l_one, l_first = l_value[l_first], l_first + one
        if r_first < r_stop and r_index[r_first] == 0:
            r_one, r_first = r_value[r_first], r_first + one

        if local and l_first < l_stop and loaded != u(l_index[l_first]):
            loaded = u(l_index[l_first])
            table[0, 0] = n + l_index[l_first] - 1
            for k in range(u(near_ptr[loaded - one]), u(near_ptr[loaded])):
                table[0, u(1 + near[k])] = slots[k]

        for k in range(r_first, r_stop):
            j, weight = r_index[k], l_one
            for i in range(l_first, l_stop):
                if table[u(l_index[i]) & mask, u(j)] == j - 1:
                    weight += l_value[i]
            if weight != 0:
                indices[end], data[end], end = j - 1, weight * r_value[k], end + one
        if r_one != 0:
            for i in range(l_first, l_stop):
                indices[end], data[end], end = table[u(l_index[i]) & mask, 0], l_value[i] * r_one, end + one
        for i in range(l_first, l_stop):
            t, weight = u(l_index[i]) & mask, l_value[i]
            for k in range(r_first, r_stop):
                column = table[t, u(r_index[k])]
                if column >= n:
                    indices[end], data[end], end = column, weight * r_value[k], end + one

        least, equation = l_one * r_one, l_equation[a] or r_equation[b]
        if counting:
            if end == one:
                least += data[0] * (low[indices[0]] if data[0] > 0 else high[indices[0]])
            places[row] = -1 if prune and end <= one and least >= 0 and not equation else np.int64(end)
        else:
            lower[row], upper[row] = 0.0 - least, 0.0 - least if equation else np.inf
