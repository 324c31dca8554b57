"""The work of a run in HiGHS, counted from its steps so that it is the same every time."""

from lpccmat.support.clock import Clock

STEP_SECONDS, ENTRY_SECONDS, FREE_ENTRIES = 6e-9, 2e-9, 10
"""A step takes the first for each row and column, and the second for each entry past so many a row and column."""

RUN_STEPS, MIP_STEPS = 30, 300
"""What starting a run costs, and a stretch of a MIP between two callbacks, in steps."""

COLD = 6
"""A step from a basis takes about as long as this many from a cold start."""


class RunWork:
    """Adds one run's work to a clock as it goes, so that a turn which is measured in work can end in mid-run.

    ``lines`` is the number of rows and columns.
    """

    def __init__(self, clock: Clock, lines: int, entries: int, *, is_warm: bool) -> None:
        self._clock, self._per_warm_step = clock, STEP_SECONDS * (2000 + lines)
        dense_entries = max(entries - FREE_ENTRIES * lines, 0)
        self._per_step = self._per_warm_step / (1 if is_warm else COLD) + ENTRY_SECONDS * dense_entries
        self._counted, self.seconds = 0, 0.0
        self._last_step: int | None = None

    def reach(self, step: int) -> None:
        """Count the steps since the last call. HiGHS's numbering need not start from zero."""
        if self._last_step is not None:
            self._add_steps(step - self._last_step)
        self._last_step = step

    def end(self, steps: int) -> None:
        """Count what is left of a run that took so many steps in all."""
        self.add_overhead(RUN_STEPS)
        self._add_steps(steps - self._counted)

    def add_overhead(self, steps: int) -> None:
        self._count(steps * self._per_warm_step)

    def _add_steps(self, steps: int) -> None:
        self._counted += max(steps, 0)
        self._count(max(steps, 0) * self._per_step)

    def _count(self, seconds: float) -> None:
        self.seconds += seconds
        self._clock.meter.count(seconds)
