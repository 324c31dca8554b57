"""Running a kernel as Python, and giving up without a trace when it is told to."""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from lpccmat.support.kernels.parts import Part

STEPS = 256
"""A kernel asks whether to stop after about this many steps of its loops over a ``range``."""

_here = threading.local()


class Stopped(Exception):
    """The call was given up."""


@cache
def in_python(part: Part) -> Callable[..., Any]:
    return part.linked(in_python, range=_watched_range)  # type: ignore[no-any-return]


def _watched_range(*ends: int) -> Iterable[int]:
    if len(steps := range(*ends)) > STEPS:
        return chain.from_iterable(_counted(steps[k : k + STEPS]) for k in range(0, len(steps), STEPS))
    return _counted(steps)


def _counted(steps: range) -> range:
    if (state := _here.__dict__).get("stop") is not None:
        state["steps"] += 1 + len(steps)
        if state["steps"] > STEPS:
            state["steps"] = 0
            if state["stop"]():
                raise Stopped
    return steps


def arrays(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, tuple):
            yield from arrays(argument)


def run(part: Part, arguments: tuple[Any, ...]) -> Any:
    """Return what the compiled kernel would."""
    with np.errstate(all="ignore"):
        return _plain(in_python(part)(*arguments))


def attempt(part: Part, arguments: tuple[Any, ...], stop: Callable[[], bool]) -> Any:
    """Like `run`, but raise `Stopped` as soon as ``stop`` says so. After any error, the arrays are as they were."""
    saved = [(array, array.copy()) for array in arrays(arguments) if array.flags.writeable]
    _here.stop, _here.steps = stop, 0
    try:
        return run(part, arguments)
    except BaseException:
        for array, before in saved:
            array[...] = before
        raise
    finally:
        _here.stop = None


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
