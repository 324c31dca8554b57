"""Solving parts apart, on all threads. Their trees then add up, where in one search they would multiply.

Rows that link the parts are set aside, which gives a bound. If the parts' points break them, the rows get prices, and
the parts are solved again: any prices give a bound, and the best mix of the points so far says which to try next
(Dantzig and Wolfe). If that leaves a gap, the parts' bounds go to the tree as cuts.
"""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpccmat.compiler.levels import Levels
from lpccmat.lp.rounding import least_sums
from lpccmat.lp.tolerances import GAP
from lpccmat.presolve.parts import linked_parts, part_of_rows, restricted
from lpccmat.problem import Problem
from lpccmat.solving.jobs.pricing import Prices
from lpccmat.solving.scheduling import INNER, LIKELY, USEFUL, Job
from lpccmat.solving.search import Search
from lpccmat.solving.tree.restarts import Tree
from lpccmat.support.arrays import Floats, Ints, Matrix, canonical
from lpccmat.support.linear import Rows
from lpccmat.support.options import DEFAULT_GAP

MOST_PARTS = 200
"""Each search takes milliseconds to set up, so more parts than this are bundled."""


def join_if_few_rows_link(search: Search, tree: Tree, levels: Levels | None) -> None:
    followers = None if levels is None else np.concatenate([follower.rows for follower in levels.followers])
    if (part := linked_parts(search.problem, followers)) is not None:
        join(search, part, lambda parts: tree.offer_root(parts.with_cuts(search.root), parts.bound))


def join(search: Search, part: Ints, otherwise: Callable[["Parts"], None]) -> None:
    """Add the job for these parts. If they end without settling the search, they go to ``otherwise``."""
    count = part.max() + 1
    parts = Parts(search, part * min(count, MOST_PARTS) // count, otherwise)
    links = parts.prices.rows.size
    search.structure["parts"] = (
        f"{count:,} parts" + f", which {links:,} row{'s link' if links > 1 else ' links'}" * bool(links)
    )
    job = Job(parts.work, parts.prior, search.clock.threads, exact=not links, close=parts.close)
    job.bound = lambda: parts.bound
    search.schedule.add(job)


class Parts:
    """A search for each part, in rounds with other prices. ``bound`` is the best that a round has given."""

    def __init__(self, whole: Search, part: Ints, otherwise: Callable[["Parts"], None]) -> None:
        self._whole, self._otherwise, of_row = whole, otherwise, part_of_rows(whole.problem, part)
        self._places = [(np.flatnonzero(of_row == k), np.flatnonzero(part == k)) for k in range(part.max() + 1)]
        self.prices, self.bound = Prices(whole.problem, np.flatnonzero(of_row < 0), part, whole.clock), -np.inf
        self._lock, self._rounds, self._over = threading.Lock(), 0, False
        self._searches: list[Search] = []
        self._offered: list[Floats] = []
        self._cuts: list[tuple[Ints, Floats, float]] = []
        self._cuts_are_certified = True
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
                k = min(going, key=lambda k: (busy[k], searches[k].schedule.effort // INNER), default=-1)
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
            scaling = replace(units, original=restricted(stated, rows, columns))
            if before and np.array_equal(before[k].problem.c, scaling.problem.c):
                searches.append(before[k])
                continue
            searches.append(Search(scaling, whole.clock, gap, whole.plan, whole.dispatcher))
            self._going.append(k)
            if before and (x := before[k].incumbent.best[1]) is not None:
                searches[k].incumbent.offer(x)
        self._searches, self._busy = searches, [0] * len(searches)
        self._bounds, self._counts = np.array([each.bound for each in searches]), [each.nodes for each in searches]
        self._certified = [each.certified for each in searches]

    def _take_stock(self, k: int) -> None:
        """Pass on what one part has gained."""
        whole, search = self._whole, self._searches[k]
        if ended := search.ended:
            search.close()
            self._going.remove(k)
        self._bounds[k], nodes = search.bound, search.nodes
        whole.other_nodes, self._counts[k] = whole.other_nodes + nodes - self._counts[k], nodes
        terms = np.r_[self.prices.constant(), self._bounds]
        bound = np.inf if (terms == np.inf).any() else least_sums(terms, np.array([0, terms.size]))[0]
        self.bound, self._certified[k] = max(self.bound, bound), search.certified
        whole.raise_floor(bound, certified=all(self._certified))
        if ended and np.isfinite(search.bound):
            self._cuts.append((self._places[k][1], search.problem.sign * search.problem.c, search.bound))
            self._cuts_are_certified &= self._certified[k]
        x = self._joined_point(k)
        if ended and not self._going and not whole.finished:
            if x is not None and self.prices.revise(x, self.bound, whole.incumbent.gap):
                self._start_round()
            if not self._going:
                self._otherwise(self)
        self._over = not self._going

    def _joined_point(self, k: int) -> Floats | None:
        """Return the parts' points as one, if all have one. Offer it if part k's is new."""
        whole, points = self._whole, [each.incumbent.best[1] for each in self._searches]
        if len(found := [point for point in points if point is not None]) < len(points):
            return None
        x = np.empty(whole.problem.c.size)
        x[np.concatenate([columns for _, columns in self._places])] = np.concatenate(found)
        if not self._offered or found[k] is not self._offered[k]:
            self._offered = found
            whole.incumbent.offer(x)
        if not self.prices.rows.size and whole.incumbent.best[1] is not None:
            whole.has_direction |= any(each.unbounded for each in self._searches)
        return x

    def with_cuts(self, problem: Problem) -> Problem:
        """Return a formulation with a row for each part that was solved: its priced cost is at least its bound."""
        if not self._cuts:
            return problem
        self._whole.has_mip_cuts |= not self._cuts_are_certified
        columns, costs, bounds = zip(*self._cuts, strict=True)
        indptr = np.cumsum([0, *map(len, columns)])
        A = Matrix((np.concatenate(costs), np.concatenate(columns), indptr), shape=(len(bounds), problem.c.size))
        lower = np.array(bounds) - GAP * (1 + np.abs(bounds))
        return problem.with_rows(Rows(canonical(A), lower, np.full(lower.size, np.inf)))
