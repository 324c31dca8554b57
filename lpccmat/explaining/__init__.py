"""`explain`: why a problem has no point.

Leave out some of its items, and if the rest still has no point, leave them out for good. Large groups go first, so
most of a model goes in a few solves. An item stays only when a point shows that the rest can hold without it.
"""

import math
import warnings

import numpy as np

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.explaining.items import Items
from lpccmat.explaining.wording import described
from lpccmat.problem import Problem, check_problem
from lpccmat.results import Explanation, Interrupted, Status
from lpccmat.solving import solve
from lpccmat.support.arrays import Ints
from lpccmat.support.clock import Clock, OutOfTime

LEAST_SECONDS, PATIENCE = 0.05, 2.0
"""A trial solve gets these seconds, plus this multiple of the last proof's. One that does not end is later tried for
longer."""

LONGEST = 60.0
"""Without a time limit, a trial is given up after these seconds and ten times the first proof's. With unbounded
integers it need not end."""


def explain(problem: Problem, time_limit: float | None = None) -> Explanation:
    """Return rows, bounds and conflicts of an infeasible problem that cannot hold together, and all have a part in it.

    The result of `tighten`, `strengthen`, `reformulate` or `to_mip` is explained by the problem that it was made from.

    Parameters
    ----------
    time_limit
        Seconds for the whole call. At the limit, the smallest set so far is returned, and is not ``minimal``.

    Raises
    ------
    LpccError
        If the problem has a feasible point.
    Interrupted
        On Ctrl-C. Its ``result`` is the explanation so far.

    Examples
    --------
    >>> names = ["pump", "heater", "fan"]
    >>> plant = Problem([1, 1, 1], [[1, 0, 0], [1, 1, 1]], row_lower=[2, 0], lower=[0, 1, 0], conflicts=[(0, 1)],
    ...                 column_names=names, row_names=["flow", "power"])
    >>> print(explain(plant))
    These cannot hold together, and none of them can be left out:
      row flow: pump >= 2
      heater >= 1
      pump = 0 or heater = 0
    """
    clock = Clock(time_limit)
    check_problem(problem)
    try:
        search = _Deletion(Items(problem.stated or problem, clock), clock)
    except OutOfTime:
        return Explanation(Status.TIME_LIMIT, False, clock.deadline.elapsed)
    try:
        with warnings.catch_warnings(action="ignore", category=LpccWarning):
            status = search.run()
    except OutOfTime:
        status = Status.TIME_LIMIT
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    parts = described(search.items, search.kept, is_minimal=status is Status.CONVERGED)
    explanation = Explanation(status, search.proved, clock.deadline.elapsed, **parts)
    if status is Status.INTERRUPTED:
        raise Interrupted(explanation)
    return explanation


class _Deletion:
    """A deletion filter. Once the problem is ``proved`` infeasible, the ``kept`` items always are infeasible too."""

    def __init__(self, items: Items, clock: Clock) -> None:
        self.items, self._clock, self.proved = items, clock, False
        self.kept, self._proof_time = items.every(), 0.0

    def run(self) -> Status:
        if (verdict := self._try_without(np.empty(0, np.int64), math.inf)) is Status.OPTIMAL:
            raise LpccError("the problem has a feasible point, so there is nothing to explain; solve finds the best.")
        if verdict is not Status.INFEASIBLE:
            self._clock.check()
            return Status.NUMERICAL_LIMIT
        self.proved, longest = (
            True,
            self._clock.deadline.limit if self._clock.deadline.limit < math.inf else LONGEST + 10 * self._proof_time,
        )
        # Integers come last, so that the other items are all needed even with every integer kept.
        unsure = self._thin_out("row", "statement", "follower", "semi")
        self.kept = self.items.with_sets_apart(self.kept, self._clock)
        unsure += self._thin_out("set", "conflict", "lower", "upper")
        seconds = self._patience
        while unsure and seconds < longest:
            seconds *= 4
            unsure = [k for k in unsure if self._try_without(np.array([k]), seconds) not in _SETTLED]
        self._thin_out("integer")
        return Status.NUMERICAL_LIMIT if unsure else Status.CONVERGED

    @property
    def _patience(self) -> float:
        return LEAST_SECONDS + PATIENCE * self._proof_time

    def _thin_out(self, *kinds: str) -> list[int]:
        """Drop the needless items of these kinds. Return those that are kept only because their trial did not end."""
        size, unsure = math.inf, []
        while size > 1:
            self.kept = self.items.without_idle(self.kept)
            candidates = np.concatenate([self.items.numbers(kind, self.kept) for kind in kinds])
            size = max(math.ceil(min(size, candidates.size) / 2), 1)
            groups = (candidates[start : start + size] for start in range(0, candidates.size, size))
            unsure = [int(group[0]) for group in groups if self._try_without(group, self._patience) not in _SETTLED]
        return unsure

    def _try_without(self, group: Ints, seconds: float) -> Status:
        """Solve without these items, and leave them out for good if there is no point."""
        self._clock.check()
        rest = self.kept.copy()
        rest[group] = False
        if (problem := self.items.with_only(rest)) is None:
            return Status.OPTIMAL
        solution = solve(problem, min(seconds, self._clock.remaining))
        if solution.status is Status.INFEASIBLE:
            self.kept, self._proof_time = rest, max(solution.time - solution.compile_time, 0.0)
        elif solution.x is None:
            self._clock.check()
        return solution.status if solution.x is None else Status.OPTIMAL


_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE)
