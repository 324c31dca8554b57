"""A fork waits while another thread prepares a kernel, or the child would inherit a compiler halfway through it."""

import logging  # noqa: F401  its fork hook takes a lock that Numba needs, so it must be older than ours and run later
import os
import threading

PREPARING = threading.RLock()
"""Held while Numba is imported, and while a kernel is ordered, loaded or compiled."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=PREPARING.acquire, after_in_parent=PREPARING.release, after_in_child=PREPARING.release)
