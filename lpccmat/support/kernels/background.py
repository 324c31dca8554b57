"""Processes that compile kernels into the cache. They outlive the run that starts them, so that the next run gains.

A queue is a folder of pickled jobs, each a function that calls or names kernels. All runs of one installation share
it, and its lock lets one process work on it. That is a plain subprocess: `multiprocessing` would import the user's
script again, and refuses to start in a worker.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from lpccmat.support.kernels import storage
from lpccmat.support.kernels.parts import digest

IDLE_SECONDS = 3.0
"""A process waits this long for another job, since starting again would cost about as much."""

NOTICE = (
    "compiling kernels for this and later runs, in a background process that ends by itself; "
    "LPCCMAT_KERNELS=foreground turns that off."
)

Job = Callable[[], object]

_started: dict[tuple[int, Path], "subprocess.Popen[bytes]"] = {}
_ordered: set[Path] = set()


def order(name: str, job: Job, need: Literal["slow", "optional", "minor"]) -> bool:
    """Have a job done, if this process has not asked before. Return False once it is done, or if it cannot be.

    A ``slow`` kernel holds up a run, so those have a queue of their own. The other queue has the ``optional`` kernels
    first, and then the ``minor`` ones, which Python runs quickly enough. The caller holds ``PREPARING``.
    """
    if (home := storage.folders()[1]) is None or not _can_start():
        return False
    installation = digest([storage.USER, sys.executable, __file__, storage.machine()])
    now, later = home / f"now-{installation}", home / f"later-{installation}"
    minor = later / f"1-{name}.job"
    path = {"slow": now / f"0-{name}.job", "optional": later / f"0-{name}.job", "minor": minor}[need]
    with suppress(OSError, pickle.PickleError, AttributeError):
        if path not in _ordered:
            minor.unlink(missing_ok=True)
            _put(path, job)
            _ordered.add(path)
        if _is_served(path.parent):
            storage.announce(NOTICE)
            return True
    return False


def _is_served(queue: Path) -> bool:
    """Say whether a process works on a queue. Start one if jobs wait, unless the last one failed or was killed."""
    if (own := _started.get((os.getpid(), queue))) is not None and own.poll() != 0:
        return own.returncode is None
    try:
        with FileLock(queue / "lock", timeout=0):
            has_jobs = bool(_waiting(queue))
    except Timeout:
        return True
    if has_jobs:
        _started[os.getpid(), queue] = _start(queue, serve)
    return has_jobs


def share_out(jobs: list[Job], count: int) -> None:
    """Have so many processes do these jobs, in order, and wait for them. If they cannot start, nothing is done."""
    with suppress(OSError), tempfile.TemporaryDirectory(prefix="lpccmat-") as folder, ExitStack() as ending:
        for place, job in enumerate(jobs):
            _put(Path(folder, f"{place:03}.job"), job)
        processes = []
        for _ in range(count if _can_start() and storage.folders()[1] else 0):
            processes.append(ending.enter_context(_start(Path(folder), drain)))
            ending.callback(processes[-1].kill)
        for process in processes:
            process.wait()


def _can_start() -> bool:
    """In a frozen or embedding application, ``sys.executable`` is that application."""
    return not hasattr(sys, "frozen") and Path(sys.executable or "").name.lower().startswith(("python", "pypy"))


def _start(folder: Path, main: Callable[[Path], None]) -> "subprocess.Popen[bytes]":
    """Start ``main(folder)`` in a session of its own, which has no terminal and does not get its Ctrl-C."""
    code = f"import pathlib, sys, {__name__} as own; own.{main.__name__}(pathlib.Path(sys.argv[1]))"
    settings = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "PYTHONOPTIMIZE": str(sys.flags.optimize),
        "NUMBA_CACHE_DIR": str(Path(storage.folders()[1] or "").parent),
        "LPCCMAT_KERNELS": "compiled",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command, null = [sys.executable, "-P", "-c", code, str(folder)], subprocess.DEVNULL
    return subprocess.Popen(
        command, stdin=null, stdout=null, stderr=null, env=os.environ | settings, start_new_session=True
    )


def _put(path: Path, job: Job) -> None:
    path.parent.mkdir(0o700, exist_ok=True)
    (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(job))
    draft.replace(path)


def serve(folder: Path) -> None:
    """Work on a queue until it stays empty, unless another process does."""
    with suppress(Timeout), FileLock(folder / "lock", timeout=1.0):
        while _waiting(folder):
            drain(folder)
            until = time.monotonic() + IDLE_SECONDS
            while not _waiting(folder) and time.monotonic() < until:
                time.sleep(0.05)


def drain(folder: Path) -> None:
    """Do jobs until there are none. A job that fails is dropped: its owner then compiles, and sees the error."""
    gc.set_threshold(200_000)  # Numba makes millions of small objects, which need not be looked over so often
    while jobs := _waiting(folder):
        with suppress(FileNotFoundError):  # another process has taken it
            content = jobs[0].read_bytes()
            jobs[0].unlink()
            with suppress(Exception):
                pickle.loads(content)()


def _waiting(folder: Path) -> list[Path]:
    """Return the jobs by the rank that their names begin with, and then by age."""
    ranked = []
    for job in folder.glob("*.job"):
        with suppress(FileNotFoundError):
            ranked.append((job.stem.partition("-")[0], job.stat().st_mtime_ns, job))
    return [job for *_, job in sorted(ranked)]
