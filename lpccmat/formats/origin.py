"""A file's variables as SCIP sees them, which a ``.sol`` file must give for SCIP to accept it.

They are the file's own columns, and some that the problem lacks. Chief among those, SCIP states the indicator
``b = 1 -> a x <= u`` as ``a x - s <= u``, with a slack ``s >= 0`` that must be zero while b is 1.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.errors import LpccWarning
from lpccmat.formats.source import quoted
from lpccmat.problem import Origin, Problem
from lpccmat.support.arrays import Floats, Matrix, scale_rows
from lpccmat.support.files import FilePath

MET = 1e-9
"""A row that is exceeded by less than this needs no slack."""


class Slack(NamedTuple):
    """The slack of a row's upper ``side`` (1) or lower one (-1), which is zero while column ``switch`` is ``on``."""

    name: str
    row: int
    side: int
    switch: int
    on: float


def plain_origin(names: Iterable[str], encoding: str) -> Origin:
    """Return the origin of a file that has only these variables."""
    words = tuple(map(_word, names))
    return Origin(words, (), Matrix((0, len(words))), np.empty(0), np.empty(0, np.int64), np.empty(0), encoding)


def origin_of(stated: Problem, slacks: Iterable[Slack], encoding: str) -> Origin:
    """Return the origin of an LP or MPS file, from its columns and rows as they are stated."""
    origin = plain_origin(stated.column_names, encoding)
    if not (fields := list(zip(*slacks, strict=True))):
        return origin
    rows, sides, switches, on = map(np.array, fields[1:])
    constants = np.where(sides > 0, -stated.row_upper[rows], stated.row_lower[rows])
    A = scale_rows(sides, stated.A[rows])
    return replace(origin, extra=tuple(map(_word, fields[0])), A=A, constants=constants, switches=switches, on=on)


def with_extra(origin: Origin, name: str, terms: Mapping[int, float], constant: float) -> Origin:
    """Return the origin with one more variable, which is this affine function of the columns."""
    row = Matrix((list(terms.values()), list(terms), [0, len(terms)]), shape=(1, len(origin.names)))
    return replace(
        origin,
        extra=(*origin.extra, name),
        A=sparse.vstack([origin.A, row], format="csr"),
        constants=np.r_[origin.constants, constant],
        switches=np.r_[origin.switches, -1],
        on=np.r_[origin.on, 0.0],
    )


def with_column_as_one(origin: Origin, j: int) -> Origin:
    """Return the origin of a problem that leaves out column j, which is fixed at 1 and in no row."""
    rest = replace(
        origin,
        names=origin.names[:j] + origin.names[j + 1 :],
        A=origin.A[:, np.delete(np.arange(len(origin.names)), j)],
        switches=origin.switches - (origin.switches > j),
    )
    return with_extra(rest, origin.names[j], {}, 1.0)


def file_values(origin: Origin, x: Floats, path: FilePath) -> dict[str, float]:
    """Return the value of each of the file's variables at a point of the problem."""
    x = x[: len(origin.names)]
    values = origin.A @ x + origin.constants
    # Any slack that is large enough will do, and a whole one also suits a row of integers.
    slacks = np.where(np.round(x[origin.switches]) == origin.on, 0.0, np.maximum(np.ceil(values - MET), 0.0))
    extra = list(zip(origin.extra, (np.where(origin.switches < 0, values, slacks) + 0.0).tolist(), strict=True))
    last = {name: k for k, name in enumerate(origin.extra)}  # of equal names, SCIP finds only the last
    if hidden := [name for k, (name, value) in enumerate(extra) if value and k < last[name]]:
        message = (
            f"SCIP will reject {path}: it calls the slacks of several indicators {quoted(hidden[0])}, and can read "
            "only one. Give each indicator's row a name of its own in the model."
        )
        warnings.warn(message, LpccWarning, stacklevel=5)
    own = dict(zip(origin.names, x.tolist(), strict=True))
    return own | {name: value for name, value in extra if name not in own}


def _word(name: str) -> str:
    """A name in a fixed MPS file may hold spaces, which SCIP reads as underscores."""
    return name.replace(" ", "_")
