"""Solving independent parts one by one. Their trees then add up, where in one search they would multiply."""

from contextlib import suppress

import numpy as np

from lpccmat.lp.rounding import least_sums
from lpccmat.presolve.parts import part_of, subproblems
from lpccmat.solving.routes import begin
from lpccmat.solving.running import Run
from lpccmat.support.options import DEFAULT_GAP
from lpccmat.support.threads import OutOfTime

MOST_PARTS = 200
"""Each search takes milliseconds to set up, so more parts than this are bundled."""

TURNS = 3
"""A part that ran out of its share of the time starts again this often, with what the others left over."""


def solve_by_parts(whole: Run, strategy: str) -> None:
    """If the problem has several parts, solve them, and give the whole run their point and their bound."""
    part, clock = part_of(whole.problem), whole.clock
    if not (count := part.max() + 1) > 1:
        return
    columns, problems = zip(*subproblems(whole.problem, part * min(count, MOST_PARTS) // count), strict=True)
    # Parts of opposite signs can cancel, so a wide gap on each says little about the whole.
    gap = min(whole.incumbent.gap, max(whole.incumbent.gap / 2, DEFAULT_GAP))
    runs = [Run(problem, clock, gap) for problem in problems]
    try:
        for _ in range(TURNS if clock.limit < np.inf else 1):
            waiting = [k for k, run in enumerate(runs) if not run.finished]
            for done, k in enumerate(waiting):
                if not clock.remaining or any(runs[i].bound == np.inf for i in waiting[max(done - 1, 0) : done]):
                    return
                before, runs[k] = runs[k], Run(problems[k], clock.share(clock.remaining / (len(waiting) - done)), gap)
                runs[k].floor, runs[k].other_nodes = before.bound, before.nodes
                with suppress(OutOfTime):
                    if (x := before.incumbent.best[1]) is not None:
                        runs[k].incumbent.offer(x)
                    go_on = begin(runs[k], strategy)
                    if not runs[k].finished:
                        go_on()
                runs[k].retire_all()
    finally:
        bounds = np.array([whole.problem.sign * whole.problem.offset, *(run.bound for run in runs)])
        whole.floor = np.inf if (bounds == np.inf).any() else least_sums(bounds, np.array([0, bounds.size]))[0]
        whole.other_nodes = sum(run.nodes for run in runs)
        points, x = [run.incumbent.best[1] for run in runs], np.empty(part.size)
        if all(point is not None for point in points):
            x[np.concatenate(columns)] = np.concatenate([point for point in points if point is not None])
            whole.incumbent.offer(x)
            whole.has_direction = any(run.unbounded for run in runs)
