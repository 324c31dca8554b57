"""One thread that keeps an executor's workers busy with the nodes of a search's trees.

An executor does not say how many workers it has. So twice as many tasks are kept under way as workers have answered,
which finds them all in a few rounds and leaves each a task to go on with. Scheduling and retries are the executor's.
But Dask never ends a future whose result it failed to fetch, so after a long silence the tasks are sent again.
"""

import pickle
import threading
from collections import defaultdict
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, suppress
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import lpccmat
from lpccmat.errors import LpccError
from lpccmat.solving.spreading import tasks
from lpccmat.solving.spreading.engine import SpreadEngine
from lpccmat.solving.spreading.tasks import Report, Task
from lpccmat.support.clock import GRACE, Clock, OutOfTime
from lpccmat.support.workers import POLL, Workers

TASKS_A_WORKER = 2
"""One that it is working on, and one to go on with."""

TASK_SECONDS = (0.06, 0.5)
"""A task's length while nodes are scarce, so that it soon has some for the workers that wait; and the most.

Each task costs an executor some time, but one that has begun cannot be cancelled, and Ctrl-C waits for it."""

TASK_SHARE = 0.1
"""Between those, a task takes this share of the time so far, so that a short search hears of new points soon."""

SILENT_SECONDS = 5.0
"""If no task comes back for this long, all count as lost. It doubles each time, so that slow ones get to finish."""


class _Sent(NamedTuple):
    """``model_for`` is the process that the task carries the model for, if any."""

    engine: SpreadEngine
    number: int
    model_for: str | None


class Dispatcher:
    """``workers`` are those that have answered. If the executor has a ``failure``, the caller's threads take over."""

    def __init__(self, executor: Executor, clock: Clock) -> None:
        self._executor, self._clock, self._numbers = executor, clock, count()
        self._engines, self._running = list[SpreadEngine](), dict[Future[bytes], _Sent]()
        self._done: SimpleQueue[Future[bytes] | None] = SimpleQueue()
        self._lacking = defaultdict[str, dict[str, str | None]](dict)
        """For each model's token, the processes that have asked for it, with their Dask addresses."""
        self._thread, self._has_begun, self._patience = Workers(clock.deadline.grace), False, SILENT_SECONDS
        self._lock, self._is_closed, self._error = threading.Lock(), False, list[BaseException]()
        self._at_end = ExitStack()
        self.workers, self.failure = set[tuple[str, int]](), ""

    def add(self, engine: SpreadEngine) -> None:
        with self._lock:
            engine.error, self._engines = self._error, [*(each for each in self._engines if not each.is_over), engine]
            if not self._has_begun and not self._is_closed:
                self._has_begun = True
                self._thread.start(self._run)
        self._done.put(None)

    def close(self) -> None:
        """Send nothing more, wait for the tasks under way, and raise any error that the search has not seen."""
        with self._lock:
            self._is_closed = True
        self._done.put(None)
        self._thread.close()
        if self._error:
            raise self._error[0]

    @property
    def _budget(self) -> float:
        """A task's seconds. Near the time limit they shrink, so that a task which has to queue still ends in time."""
        (shortest, longest), clock = TASK_SECONDS, self._clock
        return min(max(min(TASK_SHARE * clock.deadline.elapsed, clock.remaining / TASKS_A_WORKER), shortest), longest)

    def _run(self) -> None:
        try:
            with self._at_end:
                self._at_end.callback(self._recall)
                while not self._is_closed:
                    self._send_tasks()
                    with suppress(OutOfTime):
                        self._await_report()
                self._await_last_tasks()
        except BaseException as error:  # the engines raise it on the search's threads
            self._error.append(error)

    def _await_report(self) -> None:
        try:
            future = self._done.get(timeout=self._patience if self._running and not self.failure else None)
        except Empty:
            self._patience *= 2
            self._recall()
        else:
            if future is not None and future in self._running:
                self._receive(future, self._running.pop(future))

    def _await_last_tasks(self) -> None:
        """Wait for the tasks under way, since one that has begun cannot be cancelled."""
        seconds = min(GRACE + TASKS_A_WORKER * self._budget, self._clock.deadline.grace() - POLL)
        for future in wait(self._running, max(seconds, 0.0)).done:
            if not future.cancelled() and (error := future.exception()) is not None:
                self.failure = self._cause(error)
                return

    def _recall(self) -> None:
        """Give up the tasks under way. Their nodes wait for others."""
        running, self._running = self._running, {}
        for future, sent in running.items():
            sent.engine.take_back(sent.number, None)
            future.cancel()

    def _send_tasks(self) -> None:
        room = TASKS_A_WORKER * max(len(self.workers), 1)
        while len(self._running) < room and (ready := [engine for engine in self._engines if engine.can_lend]):
            engine, number = min(ready, key=lambda engine: engine.used / engine.waited), next(self._numbers)
            bundles, is_scarce = engine.lend(number, room)
            budget, limit = TASK_SECONDS[0] if is_scarce else self._budget, self._clock.remaining
            task = Task(
                engine.token, number, bundles, engine.incumbent.best, engine.pseudocosts, min(budget, limit), limit
            )
            served = {sent.model_for for sent in self._running.values() if sent.engine is engine}
            process = next((each for each in self._lacking[engine.token] if each not in served), None)
            self._submit(task, _Sent(engine, number, process))

    def _submit(self, task: Task, sent: _Sent) -> None:
        model, hint = None, dict[str, Any]()
        if sent.model_for is not None:
            model, address = sent.engine.model, self._lacking[task.token][sent.model_for]
            hint = {} if address is None else {"workers": [address], "allow_other_workers": True}
        try:
            future = self._executor.submit(tasks.run, lpccmat.__version__, pickle.dumps(task), model, **hint)
        except Exception as error:
            sent.engine.take_back(sent.number, None)
            self._go_on_alone(error)
        else:
            self._running[future] = sent
            future.add_done_callback(self._done.put)

    def _receive(self, future: Future[bytes], sent: _Sent) -> None:
        lacking = self._lacking[sent.engine.token]
        lacking.pop(sent.model_for or "", None)
        try:
            report: Report = pickle.loads(future.result())
        except Exception as error:
            sent.engine.take_back(sent.number, None)
            self._go_on_alone(error)
            return
        self.workers.add((report.process, report.thread))
        if report.lacks_model:
            lacking[report.process] = report.dask_address
        else:
            lacking.pop(report.process, None)
        sent.engine.take_back(sent.number, report)

    def _go_on_alone(self, error: Exception) -> None:
        from concurrent.futures import ThreadPoolExecutor  # this import fails once the main thread has ended

        self.failure, self.workers = self._cause(error), set()
        self._recall()
        self._lacking.clear()
        self._executor = ThreadPoolExecutor(self._clock.threads, "lpccmat")
        self._at_end.callback(self._executor.shutdown, cancel_futures=True)

    def _cause(self, error: BaseException) -> str:
        """Describe the executor's failure. Raise it if the executor never worked, or has the wrong package."""
        cause = f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".")
        if isinstance(error, LpccError) or self.failure:
            raise error
        if isinstance(error, ImportError) or not (self.workers or isinstance(error, BrokenExecutor | CancelledError)):
            raise LpccError(
                f"the executor could not run a task ({cause}). It must be open, and its workers and any scheduler "
                f"need lpccmat {lpccmat.__version__}."
            )
        return cause
