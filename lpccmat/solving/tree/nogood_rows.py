"""Nogoods over binaries as rows of the LP: at least one of their literals is false (Codato and Fischetti).

To find those that a point violates, a search with no cutoff decides first the binaries that are nearest to whole there.
"""

import numpy as np

from lpccmat.compiler.lifting import Point
from lpccmat.cuts.pool import Cuts
from lpccmat.lp.simplex import SECOND
from lpccmat.solving.tree.backjumping import CREDIT, DUE, LEARNT
from lpccmat.solving.tree.domain import LONE
from lpccmat.solving.tree.exploring import POINT, SPENT
from lpccmat.solving.tree.learner import Backjumper
from lpccmat.solving.tree.nodes import HAS_INFERRED
from lpccmat.solving.tree.nogoods import END, LITERALS, USED
from lpccmat.solving.tree.setup import Root
from lpccmat.support.arrays import Matrix, ranges
from lpccmat.support.clock import Clock

NOGOODS, SECONDS = 50, 0.03
"""A round ends after about so many new nogoods, or this much work."""


class NogoodRows:
    """A separator over a root of its own, whose formulation has all of the problem's columns."""

    def __init__(self, root: Root, clock: Clock) -> None:
        root.kinds[~root.problem.integer] |= LONE  # or their bounds would stand in the nogoods
        self._search, self._clock, self._rng = Backjumper(root, 0, clock), clock, np.random.default_rng(0)
        self._search.shared.limits[:HAS_INFERRED] = np.inf
        self._is_binary = root.problem.integer & (root.implied[0] > -1) & (root.implied[1] < 2)

    def __call__(self, point: Point) -> Cuts:
        search, counts, left = self._search, self._search.course.counts, SECONDS * point.one
        activity, enough = search.thread.worker.analysis.activity, counts[LEARNT] + NOGOODS
        search.head_for(point.z, slice(None))
        reason = POINT
        while left > 0 and counts[LEARNT] < enough:
            self._clock.check()
            if reason != SPENT:  # start again, with activities that outweigh those of the next clashes
                off = np.abs(point.z - np.rint(point.z)) + 0.02 * self._rng.random(point.z.size)
                activity[:-1], activity[-1], counts[DUE] = self._is_binary * 1e6 * np.exp(-30 * off), 1.0, 0
            counts[CREDIT] = -SECOND  # an LP only once all binaries are decided
            reason, spent = search.advance(SECONDS / 10)
            left -= max(spent, SECONDS / 100)
        return self._rows()

    def _rows(self) -> Cuts:
        nogoods, starts, k = self._search.thread.worker.nogoods, [], 0
        while k < nogoods.counts[USED]:
            starts.append(k)
            k += int(nogoods.words[k + END])
        first = np.array(starts, np.int64)
        sizes = (nogoods.words[first + END].astype(np.int64) - LITERALS) // 2
        sides = nogoods.words[ranges(first + LITERALS, 2 * sizes)[::2]].astype(np.int64)
        shape = first.size, self._is_binary.size
        A = Matrix((2.0 * (sides & 1) - 1, sides >> 1, np.r_[0, np.cumsum(sizes)]), shape=shape)
        A = A[np.flatnonzero(abs(A) @ ~self._is_binary == 0)]
        return Cuts(A, upper=(A > 0).sum(axis=1) - 1.0, name="nogood", proven=True)
