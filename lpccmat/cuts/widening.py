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

LEAST_COLUMNS = 2000
"""Local cuts come first on a model of at least this many columns."""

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
        (left, right), around = self._cuts.broken(z), self._cuts.spaces.surroundings
        first, second = (side[:: 1 + left.shape[0] // SAMPLE] for side in (left, right))
        wider, has_all = around.wider(first, second, radius, min(LOCAL_SHARE * z.size, WIDEST) * first.shape[0])
        if not has_all or wider is None:
            return None if wider is None else wider.radius, False
        with suppress(TooLargeError):  # the sample has all its rows, but the others may not
            own = around.near(left, right, radius)
            if (
                radius
                and around.near(left, right, wider.radius, own.rows.nnz + own.columns.nnz).rows.nnz == own.rows.nnz
            ):
                return None, True
        return 2 * radius or 1, False
