"""A model made ready for a text file: plain unique names, exact numbers, and no range that cannot be stated."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import orjson
from numpy.typing import NDArray

from lpccmat.errors import LpccWarning
from lpccmat.formats.lp.draft import CONSTANT
from lpccmat.formats.lp.sections import KEYWORDS
from lpccmat.formats.mps.lines import SECTIONS
from lpccmat.formats.source import quoted
from lpccmat.support.arrays import Bools, Floats
from lpccmat.support.files import FilePath
from lpccmat.support.linear import LinearProgram
from lpccmat.support.sets import Sets

Texts: TypeAlias = NDArray[np.object_]

LONGEST = 240
CHUNK = 1 << 13
RESERVED = KEYWORDS | {section.lower() for section in SECTIONS} | {"free", "marker", "s1", "s2", "range"}

_LETTERS = "A-Za-z0-9_(),.#~@"
# Readers take a leading e1, inf or nan for part of a number, and CPLEX a leading ee or e. too.
# To Gurobi and Xpress, __pwl(x) is a piecewise cost.
_PLAIN = re.compile(rf"(?![eE][0-9.eE]|[eE]\Z|(?i:inf|nan|__pwl))[A-Za-z_][{_LETTERS}]{{0,{LONGEST + 14}}}")
_BRACKETS = str.maketrans("[]{}", "()()")


@dataclass(frozen=True)
class Export:
    """What the LP and MPS writers work from."""

    lp: LinearProgram
    columns: list[str]
    rows: list[str]
    integer: Bools
    sets: Sets

    @property
    def places(self) -> Floats:
        """Each member's place in its set, from 1."""
        places: Floats = np.arange(1.0, 1 + self.sets.members.size) - self.sets.indptr[self.sets.owner]
        return places

    def with_split_rows(self, split: Bools) -> "Export":
        """Return the model with the upper side of each chosen row as a second row."""
        if not split.any():
            return self
        source = np.repeat(np.arange(split.size), 1 + split)
        second = np.flatnonzero(np.diff(source, prepend=-1) == 0)
        lower, upper = self.lp.row_lower[source], self.lp.row_upper[source]
        lower[second], upper[second - 1] = -np.inf, np.inf
        names = np.array(self.rows, dtype=object)[source]
        names[second] = plain_names([*self.rows, *(names[second] + "_up")])[split.size :]
        lp = self.lp.changed(A=self.lp.A[source], row_lower=lower, row_upper=upper)
        return replace(self, lp=lp, rows=names.tolist())

    def unused(self, name: str) -> str:
        """Return a name that no row or column has."""
        while name in self.rows or name in self.columns:
            name += "_"
        return name


def plain_names(names: Sequence[str]) -> list[str]:
    """Return unique names that every reader takes as one word. Those that already are stay as they are."""
    taken: dict[str, int] = {}
    result, awkward = list(names), []
    for index, name in enumerate(names):
        if name not in taken and _is_plain(name):
            taken[name] = 1
        else:
            awkward.append(index)
    for index in awkward:
        letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", names[index][:LONGEST]))
        base = re.sub(f"[^{_LETTERS}]", "_", letters.translate(_BRACKETS))[:LONGEST]
        name = base = base if _is_plain(base) else f"_{base}"
        while name in taken:
            taken[base] += 1
            name = f"{base}~{taken[base]}"
        result[index], taken[name] = name, 1
    return result


def warn_of_changes(path: FilePath, names: Sequence[str], plain: Sequence[str]) -> None:
    if changed := [pair for pair in zip(names, plain, strict=True) if pair[0] != pair[1]]:
        example = f"such as {quoted(changed[0][0])} to {quoted(changed[0][1])}"
        message = f"{path}: {len(changed):,} names were changed so that solvers can read them, {example}."
        warnings.warn(message, LpccWarning, stacklevel=5)


def _is_plain(name: str) -> bool:
    return _PLAIN.fullmatch(name) is not None and name.lower() not in RESERVED and name != CONSTANT


def texts(template: str, values: Sequence[Any]) -> Texts:
    """Return each value put into the template."""
    return np.array(list(map(template.format, values)), dtype=object)


def number_texts(values: Floats) -> list[str]:
    """Return each number with the fewest digits that read back exactly."""
    # orjson does this some twenty times faster than repr, which would take half the time of a write.
    listed = orjson.dumps(values + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode()
    words = f"{listed},".replace(".0,", ",").split(",")[: values.size]
    for k in np.flatnonzero(np.isinf(values)).tolist():
        words[k] = f"{values[k]:+}"
    return words


def joined(*pieces: Texts | Floats | str) -> Iterator[str]:
    """Yield the pieces interleaved, a chunk at a time. Each is an array of texts or numbers, or one text for all."""
    count = max(len(piece) for piece in pieces if not isinstance(piece, str))
    for start in range(0, count, CHUNK):
        size = min(CHUNK, count - start)
        words = [""] * (size * len(pieces))
        for k, piece in enumerate(pieces):
            if isinstance(piece, str):
                words[k :: len(pieces)] = [piece] * size
            else:
                part: Any = piece[start : start + size]
                words[k :: len(pieces)] = part.tolist() if part.dtype == object else number_texts(part)
        yield "".join(words)
