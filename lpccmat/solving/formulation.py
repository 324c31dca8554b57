"""What an engine searches, and the way from its points to the search's one incumbent."""

import numpy as np

from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.reductions import Reduction
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.linear import Box


class Formulation:
    """A problem with the same optimum as the incumbent's, whose columns come first in it.

    It may have cuts, tighter bounds and further columns. ``problem`` is what is left of it after the reductions,
    and ``columns`` are the places of its columns in the ``whole``.
    """

    def __init__(self, whole: Problem, incumbent: Incumbent, *, reduce: bool = True) -> None:
        self._reduction, self.incumbent = Reduction(whole, passes=None if reduce else 0), incumbent
        self.whole = whole
        self.problem, self.columns = self._reduction.problem, self._reduction.columns
        self.stated = self.columns < incumbent.width
        """Which columns of ``problem`` are the incumbent's too."""

    def offer(self, x: Floats, *, polish: bool = False, snap: bool = False) -> None:
        """Offer a point of ``problem``, as `Incumbent.offer` takes it."""
        self.incumbent.offer(self._restored(x), polish=polish, snap=snap)

    def note_root(self, x: Floats) -> None:
        self.incumbent.relaxed = self._restored(x)

    def offer_with(self, x: Floats, direction: Floats) -> bool:
        """Say whether a point and an improving direction show that the incumbent's problem is unbounded."""
        # A slack that was removed here may be a member of the incumbent's problem.
        moves = self._reduction.may_move(direction).astype(np.float64)
        return self.incumbent.offer_with(self._restored(x), moves[: self.incumbent.width])

    def best_point(self) -> Floats | None:
        """Return the incumbent's values in the `stated` columns."""
        x = self.incumbent.best[1]
        return None if x is None else x[self.columns[self.stated]]

    def refutes(self, bound: float, box: Box) -> bool:
        """Say whether the best point is clearly better than a bound that is claimed for a box, and may lie in it."""
        if not self.incumbent.is_clearly_below(bound) or (x := self.best_point()) is None:
            return False
        lower, upper = box[0][self.stated], box[1][self.stated]
        x = np.clip(x, self.problem.lower[self.stated], self.problem.upper[self.stated])
        return bool(((lower <= x) & (x <= upper)).all())

    def _restored(self, x: Floats) -> Floats:
        return self._reduction.restored(x)[: self.incumbent.width]
