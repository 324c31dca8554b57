"""Threads that belong to one call, which waits for them and gets their errors. So calls at once share nothing.

A `ThreadPoolExecutor` will not do: it takes no task once the main thread has ended, and its shutdown has no timeout.
"""

import os
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Self, TypeVar

Result = TypeVar("Result")

POLL = 0.1
"""No single wait is longer, since one without a timeout cannot be interrupted on Windows."""

IDLE_SECONDS = 1.0
"""A thread that has had no task for this long ends, even if Ctrl-C has kept its call from ending it."""

_here = threading.local()

if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=lambda: setattr(_here, "block", None))


def is_worker() -> bool:
    """Say whether this is a thread of some `Workers`."""
    return hasattr(_here, "worker")


def open_block() -> "Workers | None":
    """Return the innermost block of `Workers` that this thread is in, or works for."""
    return getattr(_here, "block", None)


class Workers:
    """The threads of one ``with`` block. Its end waits for them, and raises any error that no one has read.

    ``grace`` returns the seconds that the call may still wait. A thread that is in a native call after that, or at a
    further Ctrl-C, is left to end by itself. A `CancelledError` only says that a task was stopped.
    """

    def __init__(self, grace: Callable[[], float]) -> None:
        self._grace, self._jobs, self._idle = grace, SimpleQueue[Callable[[], None] | None](), threading.Semaphore(0)
        self._threads, self._unread = list[threading.Thread](), set[Future[Any]]()

    def __enter__(self) -> Self:
        self._outer, _here.block = open_block(), self
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        _here.block = self._outer
        self.close()
        if isinstance(error, CancelledError | KeyboardInterrupt | None):
            _raise_error_of(self._unread.copy())

    def start(self, task: Callable[[], Result]) -> Future[Result]:
        """Start a task at once, on an idle thread or a new one."""
        future: Future[Result] = Future()
        try:
            self._unread.add(future)
            self._jobs.put(partial(copy_context().run, self._run, task, future))
            if not self._idle.acquire(blocking=False):
                self._threads.append(thread := threading.Thread(target=self._serve, name="lpccmat"))
                thread.start()
        except BaseException:  # or `close` could wait for a task that has no thread
            future.cancel()
            raise
        return future

    def results(self, futures: Sequence[Future[Result]], grace: Callable[[], float]) -> list[Result] | None:
        """Return the tasks' results, or ``None`` if one outlasts this grace."""
        have_ended = _wait_for(futures, grace)
        self._unread.difference_update(future for future in futures if future.done())
        _raise_error_of(futures)
        return [future.result() for future in futures] if have_ended else None

    def close(self) -> None:
        """Wait for the tasks, and end the threads."""
        self._jobs.put(None)
        # Not `Thread.join` alone, since Ctrl-C in that marks a running thread as ended.
        if _wait_for(self._unread.copy(), self._grace):
            for thread in filter(threading.Thread.is_alive, self._threads):
                thread.join()

    def _serve(self) -> None:
        _here.worker, _here.block = True, self
        while True:
            try:
                if (job := self._jobs.get(timeout=IDLE_SECONDS)) is None:
                    self._jobs.put(None)
                    return
                job()
                del job
            except Empty:
                if self._idle.acquire(blocking=False):
                    return

    def _run(self, task: Callable[[], Result], future: Future[Result]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                result = task()
            except BaseException as error:
                self._idle.release()
                future.set_exception(error)
            else:
                self._idle.release()  # first, so that the task's caller finds this thread for its next one
                future.set_result(result)
                self._unread.discard(future)


def _wait_for(futures: Collection[Future[Any]], grace: Callable[[], float]) -> bool:
    while running := [future for future in futures if not future.done()]:
        if wait(running, POLL).not_done and grace() <= 0:
            return False
    return True


def _raise_error_of(futures: Collection[Future[Any]]) -> None:
    for future in futures:
        if future.done() and not future.cancelled() and not isinstance(future.exception(), CancelledError):
            future.result()
