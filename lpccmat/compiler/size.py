"""The size of a relaxation, predicted from its factors before anything large is allocated."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting
from lpccmat.errors import LpccError, TooLargeError
from lpccmat.lp.highs import MAX_INDEX


class Size(NamedTuple):
    """The number of columns, and upper limits on the rows and the nonzeros."""

    columns: int
    rows: int
    nonzeros: int

    def __str__(self) -> str:
        return f"{self.columns:,} columns, up to {self.rows:,} rows and up to {self.nonzeros:,} nonzeros"


def size_of(lifting: Lifting, blocks: Sequence[Products]) -> Size:
    """Count the entries of Y that the products touch, less those that have no column."""
    nonzeros = 0
    for block in blocks:
        if block.pairs is not None:
            left, right = (np.diff(side.matrix.indptr) for side in (block.left, block.right))
            nonzeros += int((left.take(block.pairs[0]) * right.take(block.pairs[1])).sum(dtype=np.int64))
            continue
        left = np.bincount(block.left.matrix.indices, minlength=lifting.height)
        right = np.bincount(block.right.matrix.indices, minlength=1 + lifting.problem.c.size)
        nonzeros += int(left.sum()) * int(right.sum()) - int(left[0]) * int(right[0])
        if lifting.reduced:
            nonzeros -= int(left[1:] @ (lifting.disjunctions.right @ right[1:]))
    return Size(lifting.width, sum(map(len, blocks)), nonzeros)


def next_level(size: Size, lifting: Lifting) -> Size:
    """Return the size of the lift of a relaxation, whose rows are one-sided or equations."""
    sets, (columns, rows, nonzeros) = len(lifting.disjunctions), size
    factors, entries = rows + 2 * columns, nonzeros + rows + 4 * columns
    if not lifting.reduced:
        links = sets * (1 + columns)
        return Size(columns + 2 * links, 2 * sets * factors + links, 2 * sets * entries + 3 * links)
    merged = int(lifting.disjunctions.left.nnz + lifting.disjunctions.right.nnz)
    return Size(columns + sets * (1 + columns) - merged, 2 * sets * factors, 3 * sets * entries)


def check_size(size: Size, max_nonzeros: float) -> None:
    """Refuse a relaxation that is past the caller's limit or past HiGHS's."""
    if not isinstance(max_nonzeros, int | float | np.number) or not max_nonzeros > 0:
        raise LpccError(f"max_nonzeros is {max_nonzeros!r}; it must be a positive number.")
    if max(size) > MAX_INDEX:
        raise _OversizedError(f"the relaxation would have {size}, past HiGHS's 32-bit indices.")
    if max(size.columns, size.nonzeros) > max_nonzeros:
        raise _OversizedError(
            f"the relaxation would have {size}, past the limit of {max_nonzeros:,.0f}. "
            "Raise max_nonzeros (--max-nonzeros)."
        )


class _OversizedError(TooLargeError):
    """It does not say yet what would make the relaxation smaller, which depends on the call."""


@contextmanager
def advising(*, radius: bool, others: Sequence[str]) -> Iterator[None]:
    """Add to a refusal for size the remedies that go with the call's other options, a ``radius`` first if that does."""
    try:
        yield
    except _OversizedError as error:
        ways = ["a small radius such as radius=1 (--radius 1), which lifts only nearby rows"] * radius + [*others]
        listed = "; or ".join(ways or ["bound with the method strong"])
        raise TooLargeError(f"{error} For a smaller one, try {listed}.") from None
