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
from lpccmat.lp.rounding import UNDERFLOW
from lpccmat.support.arrays import EPS, Bools, Floats, Ints, Matrix, canonical, reduce_rows, scale_rows
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows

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
        yield from [found] if isinstance(found, Cuts) else found or ()


def cut_off(found: list[Cuts], point: Point) -> bool:
    """Say whether a point or ray violates one of these cuts ``A @ z >= lower``."""
    return any((cuts.A @ point.z < np.asarray(cuts.lower) * point.one - VIOLATION).any() for cuts in found)


def product_cuts(lifting: Lifting, products: Products) -> Cuts:
    """Return the products as cuts."""
    rows, _ = assemble(lifting, [products])
    return Cuts(rows.A, rows.lower, rows.upper, products.name, proven=True)


@dataclass(frozen=True, eq=False)
class WithCuts:
    """A relaxation and the cuts that a pool held at one moment, with each one's family in ``names``."""

    base: Relaxation
    cuts: Rows
    proven: Bools
    family: Ints
    names: Sequence[str]

    @classmethod
    def none(cls, base: Relaxation) -> "WithCuts":
        cuts = Rows(Matrix((0, base.c.size)), np.empty(0), np.empty(0))
        return cls(base, cuts, np.empty(0, np.bool_), np.empty(0, np.int32), ())

    def joined(self) -> Relaxation:
        """Return them as one LP, with each family's cuts together."""
        order, counts, cuts = np.argsort(self.family, kind="stable"), np.bincount(self.family).tolist(), self.cuts
        blocks = [Numbered(name, count) for name, count in zip(self.names, counts, strict=False) if count]
        return self.base.with_rows(Rows(cuts.A[order], cuts.lower[order], cuts.upper), blocks) if blocks else self.base


class Pool:
    """The cuts that are in the LP, each as ``A @ x >= lower`` with a largest entry between 1 and 2."""

    def __init__(self, box: tuple[Floats, Floats], tolerance: float) -> None:
        self._box, self._tolerance = box, tolerance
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

    def admit(self, found: Iterable[Cuts], x: Floats | None, one: float, limit: int) -> Rows:
        """Add the new cuts that x, if given, violates, at most the ``limit`` deepest of each batch, and return them."""
        start, parts = len(self), [self.A]
        for cuts in list(found):  # all searches first: one that runs out of time must leave the pool whole
            if not np.shape(cuts.A)[0]:
                continue
            A, lower = self._normalised(cuts)
            violation = np.ones(lower.size) if x is None else lower * one - A @ x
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
        self.A = sparse.vstack(parts, format="csr") if len(self) > start else self.A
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
        return Rows(self.A, self.lower, np.full(len(self), np.inf), grain=1.0)

    def added_to(self, base: Relaxation) -> WithCuts:
        return WithCuts(base, self.rows, self.proven, self._family, self._names)

    def _normalised(self, cuts: Cuts) -> tuple[Matrix, Floats]:
        A = canonical(Matrix(cuts.A, dtype=np.float64, copy=True))
        A.resize(A.shape[0], self.A.shape[1])
        lower, upper = (np.broadcast_to(np.asarray(side, np.float64), A.shape[0]) for side in (cuts.lower, cuts.upper))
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
    end = np.where(new == value, 0.0, np.where(removable, toward, away))
    loss = (value - new) * end
    rows = np.searchsorted(A.indptr, tiny, side="right") - 1
    weakened = lower - np.bincount(rows, loss + (4 + tiny.size) * EPS * np.abs(loss) + UNDERFLOW, lower.size)
    A.data[tiny] = new
    touched = np.bincount(rows, end != 0, lower.size) > 0
    return canonical(A), np.where(touched, np.nextafter(weakened, -np.inf), lower)
