"""Processes that compile kernels into the cache, while this one goes on.

A job is a function that calls or names kernels. The processes end with this one, and when they have nothing to do.
They are plain subprocesses: `multiprocessing` would import the user's script again, and refuses to start in a worker.
"""

import atexit
import gc
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, cast

from lpccmat.support.kernels import storage
from lpccmat.support.threads import cores

MOST_PROCESSES = 4
"""A process takes up to a gigabyte, and more of them would only wait for the longest job, the dense tree's."""

IDLE_SECONDS = 5.0

START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from lpccmat.support.kernels.background import serve; serve()"
)

Job = Callable[[], object]


class Compilers:
    """The compiling processes. There are at least two, so that a short job need not wait for a long one."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Job, Future[bool]]] = SimpleQueue()
        self._lock, self._count, self._unfinished = threading.Lock(), 0, 0
        self._processes: list[subprocess.Popen[bytes]] = []
        self._owner, self._is_closed, self._scratch = os.getpid(), False, list[Path]()
        if storage.lasting_folder() is None:  # then they serve this process alone
            with suppress(OSError):
                self._scratch.append(Path(tempfile.mkdtemp(prefix="lpccmat-")))
                storage.folders().extend(self._scratch)
        atexit.register(self._close)

    def submit(self, job: Job) -> Future[bool]:
        """The result says whether the job was done. If not, or if the cache stays empty, the caller must compile."""
        future: Future[bool] = Future()
        with self._lock:
            self._jobs.put((job, future))
            self._unfinished += 1
            if self._count < min(self._unfinished, max(2, min(cores(), MOST_PROCESSES))):
                try:
                    threading.Thread(target=self._feed, name="lpccmat compiler", daemon=True).start()
                    self._count += 1
                except RuntimeError:  # Python is shutting down
                    future.set_result(False)
        return future

    def _feed(self) -> None:
        """Hand jobs to one process, until there are none."""
        process = None
        while True:
            try:
                job, future = self._jobs.get(timeout=IDLE_SECONDS)
            except Empty:
                with self._lock:
                    if self._jobs.empty():
                        self._count -= 1
                        break
                continue
            is_wanted, is_done = not future.done() and future.set_running_or_notify_cancel(), False
            if is_wanted:
                with suppress(OSError, EOFError, pickle.PickleError):
                    is_done = _ask(process := process or self._start(), job)
                if not is_done:
                    _end(process)
                    process = None
            with self._lock:
                self._unfinished -= 1
            if is_wanted:
                future.set_result(is_done)
        _end(process)

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._is_closed or getattr(sys, "frozen", False) or not sys.executable:
                raise OSError("there is no Python to start")
            command, pipe = [sys.executable, "-P", "-c", START], subprocess.PIPE
            settings = os.environ | {"LPCCMAT_KERNELS": "compiled", "OPENBLAS_NUM_THREADS": "1"}
            # In a session of its own, it does not get the terminal's Ctrl-C.
            process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=settings, start_new_session=True
            )
            self._processes = [*(each for each in self._processes if each.returncode is None), process]
        _send(process.stdin, sys.path)
        _send(process.stdin, storage.folders())
        return process

    def _close(self) -> None:
        if os.getpid() == self._owner:
            with self._lock:
                self._is_closed = True
            for process in self._processes:
                process.kill()
                process.wait()
            for folder in self._scratch:
                shutil.rmtree(folder, ignore_errors=True)


@cache
def compilers() -> Compilers:
    return Compilers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=compilers.cache_clear)


def _send(pipe: IO[bytes] | None, value: object) -> None:
    assert pipe is not None
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _ask(process: "subprocess.Popen[bytes]", job: Job) -> bool:
    _send(process.stdin, job)
    return b"done\n" in cast(IO[bytes], process.stdout)


def _end(process: "subprocess.Popen[bytes] | None") -> None:
    if process is not None:
        with suppress(OSError), process:
            process.kill()


def serve() -> None:
    """Do the jobs that come on standard input. When that closes, the caller is gone, and this process ends at once."""
    jobs: SimpleQueue[Job] = SimpleQueue()
    storage.folders()[:] = pickle.load(sys.stdin.buffer)

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    gc.set_threshold(200_000)  # Numba makes millions of small objects, which need not be looked over so often
    try:
        while True:
            jobs.get()()
            sys.stdout.buffer.write(b"\ndone\n")
            sys.stdout.flush()
    finally:
        os._exit(1)
