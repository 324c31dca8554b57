"""The rule that shares a run between stages: the next round goes to the one that promises the best bound.

A stage promises its bound so far, plus what the last doubling of its effort gained for each doubling that is left.
Effort is time if there is a limit. Otherwise it is rounds, so that every run takes the same path.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lpccmat.bounding.engines.tracker import Course, Tracker
from lpccmat.results import Status

FIRST_SHARE, FIRST_SECONDS, FIRST_ROUNDS = 0.1, 0.5, 20
"""The first stage is alone for this share of a limit, or these seconds if that is longer; or for so many rounds."""

TRIAL_ROUNDS, TRIAL_SHARE, LEAST_SHARE = 8, 0.4, 0.06
"""Some engines start slowly. A stage is due the first share of the effort for so many rounds, and then the second."""

DOUBLINGS = 1.5
"""Gains shrink from one doubling to the next, so no promise counts more of them."""


@dataclass(eq=False)
class Stage:
    """One engine's run, if ``start`` finds that it can.

    A stage that ``waits`` starts when the others have ended. One whose kernels are not ``compiled`` yet leaves its
    turns to the first stage.
    """

    start: Callable[[], Course | None]
    waits: bool = False
    compiled: Callable[[], bool] = lambda: True
    engine: str = ""
    course: Course | None = None
    efforts: list[float] = field(default_factory=lambda: [0.0])
    values: list[float] = field(default_factory=lambda: [-math.inf])

    def is_due(self, total: float) -> bool:
        return self.efforts[-1] <= total * (TRIAL_SHARE if len(self.values) <= TRIAL_ROUNDS else LEAST_SHARE)

    def promise(self, left: float) -> float:
        if len(self.values) == 1:
            return math.inf
        effort, value = self.efforts[-1], self.values[-1]
        earlier = self.values[max(1, bisect_right(self.efforts, effort / 2) - 1)]
        gain = value - earlier if value > earlier > -math.inf else 0.0
        return value + gain * min(math.log2(1 + left / effort), DOUBLINGS)


def share_out(stages: Sequence[Stage], tracker: Tracker) -> Status:
    """Run the stages until the bound meets a point, or all have ended."""
    clock, going, ends = tracker.clock, list(stages), list[Status]()
    timed = clock.deadline.limit < math.inf
    alone = (
        max(FIRST_SHARE * clock.deadline.limit, min(FIRST_SECONDS, clock.deadline.limit / 2)) if timed else FIRST_ROUNDS
    )
    while going and not tracker.closed:
        ready, total = [each for each in going if not each.waits] or going[:1], sum(s.efforts[-1] for s in stages)
        ready = ready[:1] + [each for each in ready[1:] if total >= alone and each.compiled()]
        due = [each for each in ready if each.is_due(total)]
        stage = max(due or ready, key=lambda each: min(each.promise(clock.remaining), tracker.target))
        before = clock.deadline.elapsed
        if stage.course is None:
            stage.course, stage.engine = stage.start(), tracker.engine
        if stage.course is None:
            going.remove(stage)
            continue
        tracker.engine = stage.engine
        try:
            stage.values.append(next(stage.course))
        except StopIteration as end:
            ends.append(end.value)
            going.remove(stage)
        stage.efforts.append(stage.efforts[-1] + (max(clock.deadline.elapsed - before, 1e-9) if timed else 1))
    if tracker.closed:
        return Status.CONVERGED
    if tracker.value == -math.inf:
        return ends[-1]
    return Status.NUMERICAL_LIMIT if Status.NUMERICAL_LIMIT in ends else Status.CONVERGED
