"""The checks on a problem's names, bounds and flags."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.errors import LpccError
from lpccmat.support.arrays import Bools, Floats, Matrix, interval, matrix, vector
from lpccmat.support.labels import Labels


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{index}" for index in range(count))


def listed_names(what: str, names: Iterable[str] | None) -> tuple[str, ...] | None:
    if isinstance(names, str) or not isinstance(names, Iterable | None):
        raise LpccError(f"{what} must be a list of names.")
    return None if names is None else tuple(names)


def checked_names(
    what: str, listed: tuple[Any, ...] | None, labels: Labels | None, count: int, prefix: str
) -> tuple[str, ...]:
    if listed is None:
        if labels is None or len(labels) != count or not all(isinstance(label, str) for label in labels):
            return numbered(prefix, count)
        listed = tuple(labels)
    if len(listed) != count:
        raise LpccError(f"{what} has {len(listed)} names; it must have {count}.")
    if set(map(type, listed)) <= {str}:
        return listed
    for index, name in enumerate(listed):
        if not isinstance(name, str):
            raise LpccError(f"{what}[{index}] is {name!r}; it must be text.")
    return tuple(map(str, listed))


def checked_bounds(
    what: tuple[str, str], lower: ArrayLike, upper: ArrayLike, names: tuple[str, ...]
) -> tuple[Floats, Floats]:
    low, high = interval(what, lower, upper, len(names))
    if (crossed := np.flatnonzero(low > high)).size:
        k = crossed[0]
        raise LpccError(
            f"the bounds of {names[k]!r} cross: {what[0]}[{k}] = {low[k]} is above {what[1]}[{k}] = {high[k]}."
        )
    return low, high


def integer_flags(integer: ArrayLike | None, count: int) -> Bools:
    values = vector("integer", False if integer is None else integer, count)
    if (bad := np.flatnonzero((values != 0) & (values != 1))).size:
        raise LpccError(f"integer[{bad[0]}] is {values[bad[0]]:g}; give True or False for each column.")
    return values.astype(np.bool_)


def block(name: str, value: Any, rows: int, columns: int) -> Matrix:
    return sparse.csr_array((rows, columns)) if value is None else matrix(name, value, rows, columns)
