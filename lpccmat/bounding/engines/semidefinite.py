"""The semidefinite engine: the plain LP, with one cut from each round of `lpccmat.cuts.semidefinite`."""

from collections.abc import Sequence

import numpy as np

from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Course, Tracker
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.graph import Graph
from lpccmat.cuts.pool import Cuts, Separator
from lpccmat.cuts.semidefinite import Block
from lpccmat.problem import Problem
from lpccmat.results import Status

ROUND_WORK, STEPS = 2.5e9, (3, 20)
"""A round has this many steps over the cube of the nodes, within these limits."""

LEAST_STEPS, FINEST = 300, 3e-5
"""The engine does not stall before this many steps. In single precision, a smaller gain than this share is none."""


def semidefinite(problem: Problem, graph: Graph, tracker: Tracker, own: Sequence[Separator]) -> Course:
    """Run rounds while the block gains. The LP's point plays no part, so a cut need not be violated."""
    block, count = Block(problem, graph, tracker.clock), int(np.clip(ROUND_WORK / len(graph) ** 3, *STEPS))
    rounds, steps, values = Rounds(plain(problem), tracker, Settings("semidefinite", patience=2)), [0], [-np.inf]
    while not tracker.closed and not (block.steps >= LEAST_STEPS and tracker.stalled(steps, values, FINEST)):
        try:
            cut = block.advance(count)
        except (FloatingPointError, np.linalg.LinAlgError):  # single precision is not for every model
            return Status.NUMERICAL_LIMIT
        tracker.round(z := block.z)
        if (status := rounds.run([_always(cut), *own])) is not Status.CONVERGED:
            return status
        steps.append(block.steps)
        values.append(max(rounds.value, values[-1]))
        # New rows set the duals back for a while. The iterate's own value shows where they are heading.
        yield max(values[-1], (values[-1] + float(tracker.objective.cost @ z) + tracker.objective.offset) / 2)
    return Status.CONVERGED


def _always(cut: Cuts | None) -> Separator:
    return lambda _: cut
