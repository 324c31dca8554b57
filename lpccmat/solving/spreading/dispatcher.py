"""One thread that keeps an executor's workers busy with the nodes of a search's trees.

An executor does not say how many workers it has. So twice as many tasks are kept under way as workers have answered,
which finds them all in a few rounds and leaves each a task to go on with. Scheduling and retries are the executor's.
"""

import pickle
import threading
import time
from collections import defaultdict
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from itertools import count
from queue import SimpleQueue
from typing import Any, NamedTuple

import lpccmat
from lpccmat.errors import LpccError
from lpccmat.solving.spreading import tasks
from lpccmat.solving.spreading.engine import SpreadEngine
from lpccmat.solving.spreading.tasks import Report, Task
from lpccmat.support.threads import GRACE, Clock, OutOfTime, on_new_thread

TASKS_A_WORKER = 2
"""One that it is working on, and one to go on with."""

TASK_SECONDS = (0.06, 0.5)
"""A task's length while nodes are scarce, so that it soon has some for the workers that wait; and the most.

Each task costs an executor some time, but one that has begun cannot be cancelled, and Ctrl-C waits for it."""

TASK_SHARE = 0.1
"""Between those, a task takes this share of the time so far, so that a short search hears of new points soon."""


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
        self._thread: Future[None] | None = None
        self._lock, self._is_closed, self._error = threading.Lock(), False, list[Exception]()
        self.workers, self.failure = set[tuple[str, int]](), ""

    def add(self, engine: SpreadEngine) -> None:
        with self._lock:
            engine.error, self._engines = self._error, [*(each for each in self._engines if not each.is_over), engine]
            if self._thread is None and not self._is_closed:
                self._thread = on_new_thread(self._run)
        self._done.put(None)

    def close(self) -> None:
        """Send nothing more, and wait for the tasks under way, since one that has begun cannot be cancelled."""
        with self._lock:
            self._is_closed, start = True, time.perf_counter()
        if self._thread is not None:
            self._done.put(None)
            wait([self._thread], GRACE)
        until = start + GRACE + TASKS_A_WORKER * self._budget
        for future in wait(self._running.copy(), max(until - time.perf_counter(), 0.0)).not_done:
            future.cancel()
        if self.failure:
            self._executor.shutdown(wait=False)

    @property
    def _budget(self) -> float:
        """A task's seconds. Near the time limit they shrink, so that a task which has to queue still ends in time."""
        (shortest, longest), clock = TASK_SECONDS, self._clock
        return min(max(min(TASK_SHARE * clock.elapsed, clock.remaining / TASKS_A_WORKER), shortest), longest)

    def _run(self) -> None:
        try:
            while not self._is_closed:
                self._send_tasks()
                with suppress(OutOfTime):
                    if (future := self._done.get()) is not None and future in self._running:
                        self._receive(future, self._running.pop(future))
        except Exception as error:  # the engines raise it on the search's threads
            self._error.append(error)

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
        """An executor that never worked, or has the wrong package, is the user's to mend. Another must lose no node."""
        cause = f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".")
        if isinstance(error, LpccError) or self.failure:
            raise error
        if isinstance(error, ImportError) or not (self.workers or isinstance(error, BrokenExecutor | CancelledError)):
            raise LpccError(
                f"the executor could not run a task ({cause}). It must be open, and its workers and any scheduler "
                f"need lpccmat {lpccmat.__version__}."
            )
        for future, sent in self._running.items():
            sent.engine.take_back(sent.number, None)
            with suppress(Exception):  # a Dask client that has closed raises here too
                future.cancel()
        from concurrent.futures import ThreadPoolExecutor  # this import fails once the main thread has ended

        self._executor, self.failure = ThreadPoolExecutor(self._clock.threads, "lpccmat"), cause
        self._running, self.workers = {}, set()
        self._lacking.clear()
