"""A user's start as the first incumbent.

A start may leave out the columns that were added to the user's own. Those are found by a search in which the given
values are fixed. Values that were rounded may admit no point, so the search is repeated in wider boxes around them.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem
from lpccmat.solving.plan import begin
from lpccmat.solving.search import Search
from lpccmat.support.arrays import Bools, Floats, numbers, vector
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.conflicts import Variables
from lpccmat.support.labels import by_name
from lpccmat.support.threads import run_all

WIDTHS = (0.0, 1e-6, 1e-4, 1e-2, 1e-1)
"""How far a continuous value may move in each search: this share of its size, or of 1 if that is more."""

SHARE, LEAST_SECONDS, UNLIMITED_SECONDS = 0.1, 2.0, 30.0
"""The time for repairing a start: this share of the time left, but at least `LEAST_SECONDS` or half of that time. With
no limit it is `UNLIMITED_SECONDS`."""


@dataclass(frozen=True, eq=False)
class Start:
    """A point in the user's units, which is zero where it is not ``given``, and which columns are ``added``."""

    x: Floats
    given: Bools
    added: Bools

    @classmethod
    def of(cls, problem: Problem, start: ArrayLike | Mapping[str, float]) -> "Start":
        """Check values by name, or an array for all columns or for the user's own."""
        n = problem.c.size
        both_levels = n if problem.follower is None else problem.follower.lp.c.size
        own = min(n - problem.added_columns, both_levels)
        if isinstance(start := by_name(problem.column_names, "start", start), Mapping):
            variables = Variables(problem.column_names)
            columns = np.array([variables.position(name, "start") for name in start], np.int64)
            values = vector("start", list(start.values()), len(start))
        else:
            values = numbers("start", start)
            if (shorter := values.shape in ((own,), (both_levels,))) or own == n or values.shape in ((), (n,)):
                columns = np.arange(values.size if shorter else n)
                values = vector("start", values, columns.size)
            else:
                raise LpccError(f"start has shape {values.shape}; give all {n} columns, or the model's own {own}.")
        x, given = np.zeros(n), np.zeros(n, np.bool_)
        x[columns], given[columns] = values, True
        return cls(x, given, np.arange(n) >= own)


def offer_start(search: Search, start: Start) -> None:
    """Make the start, or a point like it, the search's incumbent. Warn if none is found."""
    scaling, left = search.scaling, search.clock.remaining
    clock = search.clock.share(
        min(max(SHARE * left, LEAST_SECONDS), left / 2) if left < math.inf else UNLIMITED_SECONDS
    )
    missing = start.added & ~start.given
    point = _completed(start.x, missing, scaling, clock) if missing.any() else None
    if point is None:
        _offer(search, np.ldexp(start.x, -scaling.columns))
        if missing.any() or search.incumbent.best[1] is None:
            point = _repaired(start, scaling, clock)
    if point is not None:
        _offer(search, point)
    if search.incumbent.best[1] is None:
        if not clock.remaining:
            reason = "the time for completing it ran out. Give all its columns, or a longer time limit"
        elif missing.any():
            reason = "no feasible point has its integers, and values near its others"
        else:
            reason = "no feasible point has its integers, and zeros on the smaller side of each conflict"
        warnings.warn(f"start was not used: {reason}.", LpccWarning, stacklevel=3)


def _offer(search: Search, x: Floats) -> None:
    for polish in (False, True):
        run_all([lambda polish=polish: search.incumbent.offer(x, polish=polish)], search.clock)


def _repaired(start: Start, scaling: Scaling, clock: Clock) -> Floats | None:
    """Return a feasible point near a start that is not: followers may answer anew, and values left out may move."""
    loose = start.added | ~start.given
    if (follower := scaling.original.follower) is not None:
        costs = np.zeros(n := follower.lp.c.size)
        costs[follower.columns] = follower.costs_at(start.x)
        lower_level = Scaling.of(Problem(**follower.lp.changed(c=costs, sense="min").arrays()))
        answer = _completed(start.x[:n], np.isin(np.arange(n), follower.columns), lower_level, clock)
        if answer is not None:
            x = np.r_[np.ldexp(answer, lower_level.columns), start.x[n:]]
            if (point := _completed(x, start.added, scaling, clock)) is not None:
                return point
        loose[follower.columns] = True  # another of the follower's optima may suit the leader's rows
    is_new = (loose != (start.added & ~start.given)).any()
    return _completed(start.x, loose, scaling, clock) if is_new and not loose.all() else None


def _plan(search: Search) -> None:
    begin(search, "branch")


def _completed(x: Floats, free: Bools, scaling: Scaling, clock: Clock) -> Floats | None:
    """Return a feasible point of the scaled problem that is at or near x, except in the ``free`` columns."""
    stated, problem = scaling.original, scaling.problem
    x = np.clip(np.where(stated.integer, np.round(x), x), stated.lower, stated.upper)
    for width in WIDTHS if (~free & ~stated.integer).any() else WIDTHS[:1]:
        if not clock.remaining:
            break
        reach = np.where(free, np.inf, np.where(stated.integer, 0.0, width * np.maximum(np.abs(x), 1.0)))
        lower = np.maximum(np.ldexp(x - reach, -scaling.columns), problem.lower)
        upper = np.minimum(np.ldexp(x + reach, -scaling.columns), problem.upper)
        # The values are no surer than the box is wide, so a closer gap would be wasted.
        search = Search(scaling.around(problem.unchecked(lower=lower, upper=upper)), clock, width, _plan)
        with suppress(OutOfTime):
            search.run()
        if (point := search.incumbent.best[1]) is not None:
            return point
    return None
