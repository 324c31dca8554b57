"""One problem's searches, side by side with one incumbent."""

import numpy as np
from scipy import sparse

from lpccmat.bounding.incumbent import Incumbent
from lpccmat.cuts.set_rows import set_rows
from lpccmat.lp.tolerances import FAR
from lpccmat.presolve import presolved
from lpccmat.presolve.tightening import bounds_by_side, lp_box
from lpccmat.problem import Problem
from lpccmat.solving.branching import Search
from lpccmat.solving.mip import FIT, Mip
from lpccmat.support.arrays import canonical
from lpccmat.support.threads import Clock, run_all

HEAD_START = 200
"""Many problems are settled by this many LPs, in less time than a MIP takes to start."""


class Run:
    """Minimises ``sign * objective``. ``floor`` is a bound that is known from elsewhere."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self._clock, self.incumbent = problem, clock, Incumbent(problem, clock)
        self.floor, self.has_direction, self.other_nodes = -np.inf, False, 0
        self._searches: list[Search] = []

    @property
    def bound(self) -> float:
        return self.incumbent.rounded(max([self.floor, *(search.bound for search in self._searches)]))

    @property
    def unbounded(self) -> bool:
        return self.has_direction or any(search.unbounded for search in self._searches)

    @property
    def finished(self) -> bool:
        """Whether the question is settled."""
        proved = self.bound >= self.incumbent.cutoff or self.incumbent.is_proved_by(self.floor)
        return proved or self.unbounded or any(search.finished for search in self._searches)

    @property
    def nodes(self) -> int:
        return self.other_nodes + sum(search.nodes for search in self._searches)

    def start(self) -> None:
        """Presolve, and solve the root."""
        self.tight = presolved(self.problem, self._clock)
        self._searches.append(Search(_with_set_rows(self.tight), self.incumbent, self._clock))
        run_all([lambda: self._searches[0].run(1)], self._clock)

    def search(self, strategy: str) -> None:
        """Go on from the root to the end."""
        plain = self._searches[0]
        run_all([lambda: plain.run(HEAD_START if strategy == "auto" else 1)], self._clock)
        if not self.finished:
            tasks = {"branch": lambda: self._race(plain), "mip": lambda: self._mip(alone=strategy == "mip")}
            run_all([task for name, task in tasks.items() if strategy in (name, "auto")], self._clock)

    def _mip(self, *, alone: bool) -> None:
        problem = bounds_by_side(self.tight, self._clock)
        members, must_box_all = problem.listed().members, not alone and not problem.integer.any()
        box = lower, upper = lp_box(problem, members, self._clock, proven=False, all_or_none=must_box_all)
        boxed = members[np.maximum(-lower, upper)[members] <= FIT]
        if boxed.size == problem.members.size or not must_box_all:
            problem = _with_set_rows(problem)
            mip = Mip(problem.listed(), box, boxed, self._clock) if boxed.size or problem.integer.any() else None
            self._searches.append(search := Search(problem, self.incumbent, self._clock, mip))
            self._race(search)

    def _race(self, search: Search) -> None:
        search.run()
        if search.finished:
            self._clock.cancel()


def _with_set_rows(problem: Problem) -> Problem:
    rows = set_rows(problem, widest=FAR)
    if not rows.lower.size:
        return problem
    return problem.unchecked(
        A=canonical(sparse.vstack([problem.A, rows.A], format="csr")),
        row_lower=np.r_[problem.row_lower, rows.lower],
        row_upper=np.r_[problem.row_upper, rows.upper],
        row_names=problem.row_names + ("set",) * rows.lower.size,
    )
