"""The one search: its incumbent, its bound, and the loop in which its threads give turns to its jobs.

Which jobs a problem gets is in `lpccmat.solving.plan`, and how they share the effort in `lpccmat.solving.scheduling`.
"""

from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.levels import Levels
from lpccmat.lp.certificate import box_bound
from lpccmat.lp.tolerances import Objective
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.lifted import scaled_levels
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem
from lpccmat.solving.engines import Engine
from lpccmat.solving.scheduling import Schedule
from lpccmat.solving.spreading.dispatcher import Dispatcher
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.threads import run_all
from lpccmat.support.workers import Workers


class Search:
    """Minimises ``sign * objective`` over the scaled problem. ``plan`` presolves it, and adds the jobs."""

    def __init__(
        self,
        scaling: Scaling,
        clock: Clock,
        gap: float,
        plan: Callable[["Search"], None],
        dispatcher: Dispatcher | None = None,
    ) -> None:
        self.scaling, self.problem, self.plan, self.clock = scaling, scaling.problem, plan, clock.share(np.inf)
        self.incumbent, self._outer = Incumbent(self.problem, self.clock, gap), clock
        self.schedule = Schedule(self.clock, self.incumbent, lambda: self.bound, has_workers=dispatcher is not None)
        self.tight = self.root = self.problem
        """The problem after probing; and with the best bounds, lifted columns and cuts so far."""
        self.root_bound = -np.inf
        self.floor = box_bound(Objective.of(self.problem), (self.problem.lower, self.problem.upper))
        """A bound that is known from elsewhere than the engines and the trackers."""
        self.mip_floor = -np.inf
        """The same, for one that rests on HiGHS's MIP."""
        self.has_mip_cuts = False
        """Whether a tree was offered cuts that rest on it."""
        self.structure: dict[str, str] = {}
        """What was found in the model and used, in words."""
        self.engines: list[Engine] = []
        self.dispatcher = dispatcher
        self.other_nodes, self.has_direction, self.out_of_room, self.has_begun = 0, False, False, False
        self._trackers: list[Tracker] = []

    @property
    def bound(self) -> float:
        return self.incumbent.rounded(max([self._relaxed, *(self._bound_of(engine) for engine in self.engines)]))

    @property
    def certified(self) -> bool:
        """Whether the search would stand where it does without any bound of HiGHS's MIP."""
        bounds = [self.floor, *(each.value for each in self._trackers), *(e.bound for e in self.engines if e.certified)]
        checked = self.incumbent.rounded(max(bounds))
        is_enough = checked >= self.bound or self.incumbent.is_proved_by(checked)
        return self.unbounded or (is_enough and not self.has_mip_cuts)

    @property
    def unbounded(self) -> bool:
        return self.has_direction or self.incumbent.unbounded or any(engine.unbounded for engine in self.engines)

    @property
    def finished(self) -> bool:
        """Whether the question is settled."""
        return self.bound >= self.incumbent.cutoff or self.incumbent.is_proved_by(self._relaxed) or self.unbounded

    @property
    def ended(self) -> bool:
        """Whether it is settled, or nothing is left that could settle it."""
        return self.finished or (self.has_begun and not self.schedule.can_settle)

    @property
    def nodes(self) -> int:
        return self.other_nodes + sum(engine.nodes for engine in self.engines)

    @property
    def _relaxed(self) -> float:
        return max([self.floor, self._unless_refuted(self.mip_floor), *(tracker.value for tracker in self._trackers)])

    def _bound_of(self, engine: Engine) -> float:
        return engine.bound if engine.certified else self._unless_refuted(engine.bound)

    def _unless_refuted(self, claimed: float) -> float:
        return -np.inf if self.incumbent.is_clearly_below(claimed) else claimed

    @property
    def as_stated(self) -> Problem:
        """The problem with the bounds from probing, but with its own conflicts."""
        return self.tight.unchecked(pairs=self.problem.pairs, sets=self.problem.sets)

    def levels(self) -> Levels | None:
        """Return the followers whose identities are exact."""
        if (levels := scaled_levels(self.scaling, self.scaling.original, self.clock)) is not None:
            count = len(levels.followers)
            self.structure["levels"] = (
                f"a leader of {levels.leader.size:,} columns and {count:,} follower{'s' * (count > 1)}"
            )
        return levels

    def tracker(self, problem: Problem, clock: Clock) -> Tracker:
        """Return a tracker of relaxations, whose bounds and rounded points count for this search."""
        tracker = Tracker(problem.unchecked(integer=np.zeros_like(problem.integer)), clock)
        tracker.seek_target(self.incumbent)
        self._trackers = [*self._trackers, tracker]
        return tracker

    def raise_floor(self, bound: float, *, certified: bool = True) -> None:
        with self.schedule.lock:
            if certified:
                self.floor = max(self.floor, bound)
            else:
                self.mip_floor = max(self.mip_floor, bound)

    def enlist(self, engine: Engine) -> None:
        with self.schedule.lock:
            self.engines = [*self.engines, engine]

    def retire(self, engine: Engine) -> None:
        """Keep an engine's bound and count, and let go of its memory."""
        with self.schedule.lock:
            if engine in self.engines:
                self.raise_floor(engine.bound, certified=engine.certified)
                self.has_direction = self.unbounded
                self.engines = [each for each in self.engines if each is not engine]
                self.other_nodes += engine.nodes

    def step(self) -> None:
        """Begin, or give one turn. Once it has begun, any number of threads may call this at once."""
        if self.has_begun:
            self.schedule.turn()
        else:
            self.plan(self)
            self.has_begun = True

    def step_unless_closed(self) -> None:
        """The same, for a search that another thread may close meanwhile."""
        with suppress(OutOfTime):
            self.step()

    def run(self, tick: Callable[[], None] = lambda: None) -> None:
        """Search on all threads until the end, and ``tick`` meanwhile. At the time limit, raise `OutOfTime`."""

        def work() -> None:
            try:
                while not self.ended:
                    self.clock.check()
                    self.step()
            finally:
                self.clock.cancellation.set()

        with Workers(self.clock.deadline.grace), closing(self):  # the jobs' own threads end when it is closed
            with suppress(OutOfTime):
                run_all([self.step], self.clock, tick)
                run_all([work] * (0 if self.ended else self.clock.threads), self.clock, tick)
            # Jobs that were stopped look as if they had ended.
            if not self.finished and not (self.ended and self._outer.remaining):
                raise OutOfTime

    def close(self) -> None:
        self.clock.cancellation.set()
        self.schedule.close()
        self.incumbent.sealed = True
        for engine in self.engines:
            self.retire(engine)
