"""Timing, memory, and the units that the benchmarks report in."""

import multiprocessing
import os
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import geometric_mean
from typing import Any, TypeVar

from .known import folder

Size = TypeVar("Size")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

PUBLIC, APPLICATIONS, STRUCTURED = map(folder, ("public", "applications", "structured"))


def scaled(full: Size, tiny: Size) -> Size:
    """Return the size to measure, or a tiny one when only checking that the benchmarks run."""
    return tiny if os.environ.get("LPCCMAT_BENCH_CHECK") else full


LARGE = scaled(
    [(200, 2, 0.1), (300, 2, 0.05), (300, 2, 0.3), (500, 2, 0.1), (1000, 2, 0.1), (2000, 2, 0.05)], [(40, 2, 0.3)]
)
"""The large knapsacks."""


def seconds(work: Callable[[], object], repeat: int = 1) -> float:
    """Return the best time of some runs."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def shifted_mean(times: Sequence[float], shift: float) -> float:
    return geometric_mean(time + shift for time in times) - shift


def in_own_process(work: Callable[..., Result], *arguments: object) -> Result:
    """Return the result of a call in a forked process, which has this one's kernels and leaves it nothing."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        return process.submit(work, *arguments).result()


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that Python, NumPy and Numba held at once for this work."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_resident_bytes() -> int:
    """Return the most memory that this process has held so far."""
    if (status := Path("/proc/self/status")).exists():  # on Linux, getrusage starts from the parent's peak
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def unit(name: str) -> Callable[[Function], Function]:
    """Give a ``track_`` benchmark its unit."""

    def mark(function: Function) -> Function:
        vars(function)["unit"] = name
        return function

    return mark
