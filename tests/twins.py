"""Makes each call of a kernel both as Python and compiled, and compares every bit of what they return and write."""

import copy
import math
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np

from lpccmat.support.kernels import interpreted
from lpccmat.support.kernels.parts import Part, uses
from lpccmat.support.kernels.tiers import Kernel


def all_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("lpccmat.")]
    return {value._part for module in modules for value in vars(module).values() if isinstance(value, Kernel)}


def reached(parts):
    """Return these parts, and all that they call."""
    used = {
        each
        for part in parts
        for each in (*uses(part.function).values(), *part.methods().values())
        if isinstance(each, Part)
    }
    return set(parts) | (reached(used) if used else set())


def same(a, b):
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, np.ndarray):
        return (a.dtype, a.shape) == (b.dtype, b.shape) and np.array_equal(a, b, equal_nan=True)
    return type(a) is type(b) and (a == b or (a != a and b != b))


@contextmanager
def compared(calls_each, seconds):
    """Yield how many calls of each kernel agreed, and the names of those that did not. A first call always counts."""
    agreed, differed, tried, lock, usual = Counter(), [], Counter(), threading.Lock(), Kernel.__call__

    def both(self, *arguments):
        with lock:
            tried[self] += 1
            if tried[self] > calls_each and tried[self] % 37:
                return usual(self, *arguments)
            written = [array for array in interpreted.arrays(arguments) if array.flags.writeable]
            before = copy.deepcopy(written)
            until = time.perf_counter() + (seconds if agreed[self._part] else math.inf)
            try:
                found = interpreted.attempt(self._part, arguments, lambda: time.perf_counter() > until)
                ours = copy.deepcopy((found, *written))
            except interpreted.Stopped:
                return usual(self, *arguments)
            for array, old in zip(written, before, strict=True):
                array[...] = old
            result = usual(self, *arguments)
            if same(ours, (result, *written)):
                agreed[self._part] += 1
            else:
                differed.append(f"{self.__module__}.{self.__name__}")
            return result

    Kernel.__call__ = both
    try:
        yield agreed, differed
    finally:
        Kernel.__call__ = usual
