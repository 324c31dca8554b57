"""Forking while another thread prepares a kernel, as one can after a run that ended at its time limit.

The child would inherit held locks, and a compiler that is halfway through its work. So a fork waits for that kernel.
"""

import logging  # noqa: F401  its fork hook takes a lock that Numba needs, so it must be older than ours and run later
import os
import sys
import threading
from typing import Any

PREPARING = threading.RLock()
"""Held while Numba is imported, and while a kernel is loaded or compiled."""

_held: list[Any] = []


def _wait_for_the_compiler() -> None:
    PREPARING.acquire()
    _held.append(PREPARING)
    # A kernel that is called with new types is compiled again, under Numba's lock alone.
    if (lock := getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)) is not None:
        lock.acquire()
        _held.append(lock)


def _release() -> None:
    locks, _held[:] = _held[::-1], []
    for lock in locks:
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_the_compiler, after_in_parent=_release, after_in_child=_release)
