"""What each method of `lpccmat.bound` runs: which families, on which engine, and when it stops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lpccmat.bounding.engines.rounds import Rounds, Settings, make_room
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods.paper import closure, cover_cuts
from lpccmat.bounding.methods.strong import Strong
from lpccmat.compiler.compiling import disjunctions_of
from lpccmat.compiler.disjunctions import Partition, check_partition
from lpccmat.compiler.duality import plan
from lpccmat.compiler.levels import Levels
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.relaxation import plain
from lpccmat.compiler.size import Size, check_size
from lpccmat.cuts.pool import Separator
from lpccmat.results import Status
from lpccmat.support.clock import OutOfTime
from lpccmat.support.options import MAX_EDGES, MAX_NONZEROS
from lpccmat.support.threads import enforced


@dataclass(frozen=True)
class Method:
    """A method with its options, as `lpccmat.bound` describes them."""

    name: str
    partition: Partition
    engine: str
    stop: str = "stall"
    own: Sequence[Separator] = ()
    reduced: bool = True
    max_nonzeros: float = MAX_NONZEROS
    radius: int | None = None
    levels: Callable[[], Levels | None] = lambda: None
    """Finds the levels of the tracker's problem, when they are needed."""
    exact: bool = True
    """Whether ``cover`` must reach its value on a long model, however long that takes. If not, long sets are split."""

    def run(self, tracker: Tracker) -> Status:
        """Offer bounds on the tracker's problem until the end, the time limit or Ctrl-C, and say which it was."""
        try:
            with enforced(tracker.clock):
                status = self._run(tracker)
        except OutOfTime:
            status = Status.TIME_LIMIT
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        if tracker.value == np.inf:
            return Status.INFEASIBLE
        refuted = status is Status.UNBOUNDED and tracker.value > -np.inf  # an LP with fewer cuts had a bound
        if refuted or status in (Status.INFEASIBLE, Status.NUMERICAL_LIMIT):
            return Status.CONVERGED if tracker.closed else Status.NUMERICAL_LIMIT
        return status

    def _run(self, tracker: Tracker) -> Status:
        problem, name, own, clock = tracker.problem, self.name, self.own, tracker.clock
        partition, lifts = check_partition(problem, self.partition), name != "lp" and problem.members.size > 0
        status = Rounds(plain(problem), tracker, Settings("lp")).run([] if lifts else own)
        if not lifts or status is Status.INFEASIBLE:
            return status
        if name in ("strong", "cover-cuts"):
            tracker.seek_target()
        if name == "duality":
            if (levels := self.levels()) is None:
                return status
            planned = plan(problem, levels, self.radius, self.max_nonzeros)
            check_size(planned.size, self.max_nonzeros)
            make_room(planned.size, clock)
            return Rounds(planned.relaxation(self.max_nonzeros), tracker, Settings(name)).run(own)
        if name == "strong":
            if tracker.closed:
                return Status.CONVERGED
            strong = Strong(
                problem,
                partition,
                tracker,
                own,
                self.max_nonzeros,
                reduced=self.reduced,
                radius=self.radius,
                levels=self.levels if self.reduced and self.engine in ("auto", "projected") else lambda: None,
            )
            ending = strong.run(self.engine if self.reduced else "extended")
            # It has no value to reach. Once the plain LP is solved, a stage that runs into trouble has merely stalled.
            stalled = ending is Status.NUMERICAL_LIMIT and status is not ending and tracker.value > -np.inf
            return Status.CONVERGED if stalled else ending
        listed = problem if self.exact or not isinstance(partition, str) else problem.listed()
        if (edges := int(listed.sets.edge_counts.sum())) <= MAX_EDGES:  # more are refused
            make_room(Size(0, 0, edges), clock)
        sets = disjunctions_of(listed, "edge" if name == "edge" else "cover", partition, clock)
        lifting = Lifting(listed, sets, self.reduced)
        if name == "cover-cuts":
            return cover_cuts(lifting, tracker, self.engine, own, self.max_nonzeros, self.stop)
        return closure(lifting, tracker, self.engine, own, self.max_nonzeros, self.radius, exact=self.exact)
