"""What a separator returns, and the pool that drops repeats and retires slack cuts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.compiler.kronecker import Products, assemble
from lpccmat.compiler.layout import Numbered
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError
from lpccmat.support.arrays import EPS, Bools, Floats, Matrix, canonical, interval, matrix, reduce_rows, scale_rows
from lpccmat.support.linear import Rows
from lpccmat.support.threads import Clock

VIOLATION = 1e-6
"""How far a point must be past an inequality, scaled to entries of about 1, for a family to report it."""

NEGLIGIBLE = 2e-9
"""Entries this much smaller than a cut's largest are removed, because solvers would drop them unsafely."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """Rows ``lower <= A @ x <= upper`` that every lifted feasible point satisfies.

    ``A`` has the relaxation's columns, or only the problem's. ``proven`` says that the rows hold
    exactly, rounding included; a bound that uses other rows is not certified.
    """

    A: Any
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    name: str = "user"
    proven: bool = False


Separator: TypeAlias = Callable[[Point], Cuts | Sequence[Cuts] | None]
"""Looks at an LP point and returns cuts. The pool discards those that are not violated or not new."""


def separate(separators: Iterable[Separator], point: Point, clock: Clock) -> Iterator[Cuts]:
    """Ask each separator in turn."""
    for separator in separators:
        clock.check()
        found = separator(point)
        for cuts in found if isinstance(found, list | tuple) else [] if found is None else [found]:
            if not isinstance(cuts, Cuts):
                raise LpccError(f"a separator returned {type(cuts).__name__}; it must return Cuts, a list, or None.")
            yield cuts


def product_cuts(lifting: Lifting, products: Products) -> Cuts:
    """Return the products as cuts."""
    rows, _ = assemble(lifting, [products])
    return Cuts(rows.A, rows.lower, rows.upper, products.name, proven=True)


class Pool:
    """The cuts that are in the LP, each as ``A @ x >= lower`` with a largest entry between 1 and 2."""

    def __init__(self, box: tuple[Floats, Floats], variables: int, tolerance: float) -> None:
        self._box, self._variables, self._tolerance = box, variables, tolerance
        self._probe = np.random.default_rng(0).uniform(1, 2, box[0].size)
        self._names: list[str] = []
        self.A = Matrix((0, box[0].size))
        self.lower = np.empty(0)
        self.proven = np.empty(0, np.bool_)
        self._keys = np.empty(0)
        self._family = np.empty(0, np.int32)
        self._age = np.empty(0, np.int32)

    def __len__(self) -> int:
        return self.lower.size

    def admit(self, found: Iterable[Cuts], x: Floats, one: float, limit: int) -> Rows:
        """Add the violated new cuts, at most the ``limit`` deepest of each batch, and return them."""
        start, parts = len(self), [self.A]
        for cuts in list(found):  # all searches first: one that runs out of time must leave the pool whole
            A, lower = self._normalised(cuts)
            violation = lower * one - A @ x
            keys = A @ self._probe + np.pi * lower
            fresh = np.unique(keys, return_index=True)[1]
            fresh = fresh[(violation[fresh] > self._tolerance) & ~np.isin(keys[fresh], self._keys)]
            depth = violation[fresh] / np.sqrt(reduce_rows(np.add, A.data**2, A.indptr, 1.0)[fresh])
            fresh = np.sort(fresh[np.argsort(-depth, kind="stable")[:limit]])
            if cuts.name not in self._names:
                self._names.append(cuts.name)
            parts.append(A[fresh])
            self.lower, self._keys = np.append(self.lower, lower[fresh]), np.append(self._keys, keys[fresh])
            self.proven = np.append(self.proven, np.full(fresh.size, cuts.proven))
            self._family = np.append(self._family, np.full(fresh.size, self._names.index(cuts.name)))
        self._age = np.pad(self._age, (0, len(self) - start))
        self.A = sparse.vstack(parts, format="csr")
        return Rows(self.A[start:], self.lower[start:], np.full(len(self) - start, np.inf))

    def take_over(self, other: "Pool") -> None:
        """Start from the cuts of a pool over the first of these columns."""
        self.A = Matrix((other.A.data, other.A.indices, other.A.indptr), shape=(len(other), self.A.shape[1]))
        self.lower, self.proven, self._names = other.lower, other.proven, list(other._names)
        self._keys, self._family, self._age = other._keys, other._family, other._age

    def retire(self, slack: Bools, patience: int) -> Bools:
        """Drop the cuts that have been slack ``patience`` times in a row, and return which are kept."""
        self._age = np.where(slack, self._age + 1, 0)
        keep: Bools = self._age < patience
        self.A, self.lower, self.proven = self.A[np.flatnonzero(keep)], self.lower[keep], self.proven[keep]
        self._keys, self._family, self._age = self._keys[keep], self._family[keep], self._age[keep]
        return keep

    @property
    def rows(self) -> Rows:
        return Rows(self.A, self.lower, np.full(len(self), np.inf))

    def joined_to(self, base: Relaxation) -> Callable[[], Relaxation]:
        """Return a function that builds ``base`` plus today's cuts, each family's together."""
        rows, family, names = self.rows, self._family, self._names

        def join() -> Relaxation:
            order, counts = np.argsort(family, kind="stable"), np.bincount(family).tolist()
            blocks = [Numbered(name, count) for name, count in zip(names, counts, strict=False) if count]
            return base.with_rows(Rows(rows.A[order], rows.lower[order], rows.upper), blocks) if blocks else base

        return join

    def _normalised(self, cuts: Cuts) -> tuple[Matrix, Floats]:
        width = self.A.shape[1]
        A = matrix(f"the {cuts.name} cuts' A", cuts.A)
        if A.shape[1] not in (self._variables, width):
            raise LpccError(
                f"the {cuts.name} cuts have {A.shape[1]} columns; they need the problem's {self._variables} "
                f"or the relaxation's {width}."
            )
        A.resize(A.shape[0], width)
        sides = (f"the {cuts.name} cuts' lower", f"the {cuts.name} cuts' upper")
        lower, upper = interval(sides, cuts.lower, cuts.upper, A.shape[0])
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        if above.size or below.size < lower.size:
            A, lower = sparse.vstack([A[below], -A[above]], format="csr"), np.r_[lower[below], -upper[above]]
        scale = np.exp2(-np.floor(np.log2(reduce_rows(np.maximum, np.abs(A.data), A.indptr, 1.0))))
        return without_negligible(scale_rows(scale, A), lower * scale, self._box)


def without_negligible(
    A: Matrix, lower: Floats, box: tuple[Floats, Floats], *, grow: bool = False
) -> tuple[Matrix, Floats]:
    """Weaken ``A @ x >= lower``, in place, to be rid of tiny entries.

    An entry becomes zero if its term is bounded above. Otherwise it stays, which is safe while bounds are
    proved from this matrix and not from the solver's; ``grow`` moves it away from zero instead.
    """
    tiny = np.flatnonzero(np.abs(A.data) < NEGLIGIBLE)
    if not tiny.size:
        return A, lower
    value, (low, high) = A.data[tiny], (side[A.indices[tiny]] for side in box)
    toward, away = np.where(value > 0, high, low), np.where(value > 0, low, high)
    # A vast bound would cost the right-hand side more than the larger entry does.
    removable = np.isfinite(toward) & (np.abs(toward) <= 1e4 * np.maximum(1.0, np.abs(away)))
    new = np.where(removable, 0.0, np.where(grow & np.isfinite(away), np.sign(value) * NEGLIGIBLE, value))
    loss = (value - new) * np.where(new == value, 0.0, np.where(removable, toward, away))
    rows = np.searchsorted(A.indptr, tiny, side="right") - 1
    weakened = lower - np.bincount(rows, loss + (4 + tiny.size) * EPS * np.abs(loss), lower.size)
    A.data[tiny] = new
    touched = np.bincount(rows, loss != 0, lower.size) > 0
    return canonical(A), np.where(touched, np.nextafter(weakened, -np.inf), lower)
