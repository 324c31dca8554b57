"""Disjunctive cuts on a long model, where an LP of the whole of it for each disjunction would take quadratic time.

A hull over the rows near a disjunction holds the hull over all rows, so its cuts are valid for E_T(P) too. They come
first, at radii that double. The whole model is left to find what they miss.
"""

from contextlib import suppress

from lpccmat.compiler.lifting import Point
from lpccmat.cuts.disjunctive import DisjunctiveCuts
from lpccmat.cuts.pool import Cuts, cut_off
from lpccmat.errors import TooLargeError
from lpccmat.support.arrays import Floats

LONG = 2000
"""A model is long from this many columns."""

LOCAL_SHARE, WIDEST, SAMPLE = 0.1, 1000, 32
"""Neighbourhoods are local while a sample of them holds at most this share of the columns each, and at most so many."""

IDLE_RADII = 2
"""After this many radii in a row that take in more rows and give no cut, the whole model has its turn."""


class Widening:
    """Separates at the least radius that gives a cut, and at last over the whole model.

    Unless it is ``exact``, a point passes if a sample of the disjunctions gives no cut over the whole model.
    """

    def __init__(self, cuts: DisjunctiveCuts, *, exact: bool) -> None:
        self._cuts, self._exact = cuts, exact
        cuts.radius = 0

    def __call__(self, point: Point) -> list[Cuts]:
        cuts, idle = self._cuts, 0
        if not cuts.broken(point.z)[0].shape[0]:
            cuts.troubled = False
            return []
        while cuts.radius is not None:
            found = cuts(point) if cuts.radius else []
            if cut_off(proven := [each for each in found if each.proven], point):  # more rows may prove the rest
                return proven
            idle += cuts.radius > 0
            wider, whole_parts = self._wider(point.z, cuts.radius)
            if whole_parts:
                return found
            cuts.radius = wider if idle <= IDLE_RADII else None
        if not self._exact and not cut_off(found := cuts(point, SAMPLE), point):
            return found
        return cuts(point)

    def _wider(self, z: Floats, radius: int) -> tuple[int | None, bool]:
        """Return the next radius that takes in more rows, if it is local; and whether this one has all that it can."""
        (left, right), near = self._cuts.broken(z), self._cuts.spaces.surroundings.near
        sample = [side[:: 1 + left.shape[0] // SAMPLE] for side in (left, right)]
        rows, wider = near(sample[0], sample[1], radius).rows.nnz, radius
        while wider < self._cuts.spaces.entries:
            found = near(sample[0], sample[1], wider := 2 * wider or 1)
            if found.columns.nnz > min(LOCAL_SHARE * z.size, WIDEST) * sample[0].shape[0]:
                return None, False
            if found.rows.nnz > rows:
                return wider, False
        with suppress(TooLargeError):
            own = near(left, right, radius)
            if radius and near(left, right, wider, own.rows.nnz + own.columns.nnz).rows.nnz == own.rows.nnz:
                return None, True
        return 2 * radius or 1, False
