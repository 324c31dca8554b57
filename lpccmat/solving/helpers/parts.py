"""Solving parts apart, on all threads. Their trees then add up, where in one search they would multiply.

Rows that link the parts are set aside, which gives a bound. If the parts' points break them, the rows get prices, and
the parts are solved again: any prices give a bound, and the best mix of the points so far says which to try next
(Dantzig and Wolfe).
"""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpccmat.compiler.levels import Levels
from lpccmat.lp.rounding import least_sums
from lpccmat.presolve.parts import part_of, part_of_rows, restricted
from lpccmat.presolve.scaling import Scaling
from lpccmat.solving.effort import LIKELY, USEFUL, Helper
from lpccmat.solving.helpers.pricing import Prices
from lpccmat.solving.search import Search
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.options import DEFAULT_GAP

MOST_PARTS = 200
"""Each search takes milliseconds to set up, so more parts than this are bundled."""

FEW_ROWS, TURN = 0.05, 0.3
"""At most this share of the rows may link the parts. A part has this much effort before the next one gets its turn."""


def join_by_levels(search: Search, levels: Levels) -> None:
    """Set aside the leader's rows that hold the columns of several followers, if few do and nothing else links them."""
    problem, leads = search.problem, np.ones(search.problem.A.shape[0], np.bool_)
    leads[np.concatenate([follower.rows for follower in levels.followers])] = False
    if (part := part_of(problem, leads)).any():
        linking = leads & (part_of_rows(problem, part) < 0)
        if (part := part_of(problem, linking)).any() and 0 < linking.mean() <= FEW_ROWS:
            join(search, part)


def join(search: Search, part: Ints, otherwise: Callable[[], None] | None = None) -> None:
    """Add the helper for these parts. If they end without settling the search, ``otherwise`` is called."""
    count = min(part.max() + 1, MOST_PARTS)
    parts = Parts(search, part * count // (part.max() + 1), otherwise)
    linked = f", which {parts.prices.rows.size:,} rows link" * bool(parts.prices.rows.size)
    search.structure["parts"] = f"{part.max() + 1:,} parts{linked}"
    threads, exact = search.clock.threads, otherwise is not None
    search.schedule.add(
        Helper(parts.work, parts.prior, threads, exact=exact, bound=lambda: parts.bound, close=parts.close)
    )


class Parts:
    def __init__(self, whole: Search, part: Ints, otherwise: Callable[[], None] | None) -> None:
        self._whole, self._otherwise, of_row = whole, otherwise, part_of_rows(whole.problem, part)
        self._places = [(np.flatnonzero(of_row == k), np.flatnonzero(part == k)) for k in range(part.max() + 1)]
        self.prices, self.bound = Prices(whole.problem, np.flatnonzero(of_row < 0), part, whole.clock), -np.inf
        self._lock, self._rounds, self._nodes, self._over = threading.Lock(), 0, 0, False
        self._searches: list[Search] = []
        self._points: list[Floats | None] = []
        self._start_round()

    def prior(self) -> float:
        return 4 * LIKELY if self._rounds == 1 else 2 * USEFUL

    def close(self) -> None:
        for search in self._searches:
            search.close()

    def work(self, _: int, budget: float) -> bool:
        """Give turns to the part that has had least, and say whether there is more to do."""
        now = self._whole.schedule.now
        until = now() + budget
        while now() < until and not self._over and not self._whole.finished:
            self._whole.clock.check()
            with self._lock:
                searches, busy = self._searches, self._busy
                going = [k for k in self._going if searches[k].has_begun or not busy[k]]
                k = min(going, key=lambda k: (busy[k], searches[k].schedule.effort // TURN), default=-1)
                busy[k] += k >= 0
            if k < 0:
                self._whole.schedule.rest()
                continue
            searches[k].step_unless_closed()
            with self._lock:
                busy[k] -= 1
                if searches is self._searches and k in self._going:
                    self._take_stock(k)
        return not self._over

    def _start_round(self) -> None:
        """Start a search for each part whose costs have changed."""
        whole, cost, before = self._whole, self.prices.cost(), self._searches
        # Parts of opposite signs can cancel, so a wide gap on each says little about the whole.
        gap = min(whole.incumbent.gap, max(whole.incumbent.gap / 2, DEFAULT_GAP))
        stated = whole.scaling.restored(whole.problem.unchecked(c=whole.problem.sign * cost, offset=0.0))
        searches, self._going, self._rounds = [], list[int](), self._rounds + 1
        for k, (rows, columns) in enumerate(self._places):
            units = replace(whole.scaling, columns=whole.scaling.columns[columns], rows=whole.scaling.rows[rows])
            scaling: Scaling = replace(units, original=restricted(stated, rows, columns))
            if before and np.array_equal(before[k].problem.c, scaling.problem.c):
                searches.append(before[k])
                continue
            searches.append(Search(scaling, whole.clock, gap, whole.plan))
            self._going.append(k)
            if before and (x := before[k].incumbent.best[1]) is not None:
                searches[k].incumbent.offer(x)
        self._searches, self._busy = searches, [0] * len(searches)
        self._bounds, self._counts = np.array([each.bound for each in searches]), [each.nodes for each in searches]

    def _take_stock(self, k: int) -> None:
        """Pass on what one part has gained."""
        whole, search = self._whole, self._searches[k]
        if ended := search.ended:
            search.close()
            self._going.remove(k)
        self._bounds[k], nodes = search.bound, search.nodes
        whole.other_nodes, self._counts[k] = whole.other_nodes + nodes - self._counts[k], nodes
        terms = np.r_[self.prices.constant(), self._bounds]
        self.bound = max(
            self.bound, np.inf if (terms == np.inf).any() else least_sums(terms, np.array([0, terms.size]))[0]
        )
        whole.raise_floor(self.bound)
        points = [each.incumbent.best[1] for each in self._searches]
        if all(point is not None for point in points):
            x = np.empty(whole.problem.c.size)
            x[np.concatenate([columns for _, columns in self._places])] = np.concatenate(points)  # type: ignore[arg-type]
            if not self._points or points[k] is not self._points[k]:
                self._points = points
                whole.incumbent.offer(x)
            whole.has_direction |= (
                not self.prices.rows.size
                and whole.incumbent.best[1] is not None
                and any(each.unbounded for each in self._searches)
            )
            if (
                ended
                and not self._going
                and not whole.finished
                and self.prices.revise(x, self.bound, whole.incumbent.gap)
            ):
                self._start_round()
        if not self._going and not self._over:
            if self._otherwise is not None and not whole.finished:
                self._otherwise()
            self._over = True
