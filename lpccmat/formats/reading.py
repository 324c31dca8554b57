"""`read`: a file's content decides its format."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.formats.auxiliary.reader import is_aux, read_aux
from lpccmat.formats.draft import Draft
from lpccmat.formats.lp.reader import read_lp
from lpccmat.formats.mps.reader import read_mps
from lpccmat.formats.nl.binary import BINARY_START, as_text
from lpccmat.formats.nl.reader import NL_START, read_nl
from lpccmat.formats.npz import read_npz
from lpccmat.formats.source import CutOffError, Source, beside, check_encoding, decoded, unpacked
from lpccmat.problem import Problem
from lpccmat.support.files import FilePath, as_path
from lpccmat.support.options import MAX_BYTES, MAX_CONFLICTS

LARGE = 1 << 21


def read(
    path: FilePath,
    *,
    encoding: str | None = None,
    relax_follower: bool = False,
    max_bytes: float = MAX_BYTES,
    max_conflicts: float = MAX_CONFLICTS,
) -> Problem | Relaxation:
    """Read a CPLEX LP, MPS, AMPL ``.nl`` or bilevel ``.aux`` file, plain or packed, or an ``.npz`` that lpccmat wrote.

    The content decides the format, and whether it is packed with gzip, bzip2 or xz. The result is a `Problem`, except
    from the ``.npz`` of a `Relaxation`.

    Parameters
    ----------
    encoding
        The code page of text that is not Unicode, such as ``"cp1251"``.
    relax_follower
        For an ``.aux`` file, as in `Problem.from_bilevel`.
    max_bytes, max_conflicts
        A file that unpacks to more, or states more, is refused. A set of k members counts as k - 1 conflicts.
    """
    check_encoding(encoding)
    data, name = unpacked(as_path(path), max_bytes), os.fspath(path)
    if data.startswith(b"PK\x03\x04"):
        return read_npz(name, data, max_bytes)
    is_binary, reading = BINARY_START.match(data), _Reading(encoding, max_bytes, max_conflicts)
    source = decoded(name, as_text(name, data), None) if is_binary else decoded(name, data, encoding)
    del data
    if is_aux(source):
        problem = reading.bilevel(source, relax_follower)
    elif NL_START.match(source.text):
        problem = read_nl(source, max_conflicts, reading.names)
    else:
        with reading.model(source) as draft:
            problem = draft.finish()
        reading.warn_of_a_follower(source)
    for message in [message for each in (source, *reading.others) for message in each.warnings.values()]:
        warnings.warn(message, LpccWarning, stacklevel=2)
    return problem


def read_problem(path: FilePath, **options: Any) -> Problem:
    """Like `read`, but a stored relaxation comes back as the plain LP that it is."""
    model = read(path, **options)
    return model if isinstance(model, Problem) else model.as_problem().replace(conflicts=())


def model_files(path: Path, encoding: str | None) -> list[Path]:
    """Return the files that state a model: this one, and for an auxiliary file the one that it belongs to."""
    from lpccmat.formats.auxiliary.bilevel import model_path

    with suppress(LpccError):
        if is_aux(source := decoded(str(path), unpacked(path, MAX_BYTES), encoding)):
            return [path, model_path(read_aux(source))]
    return [path]


class _Reading:
    """One call's options, and the ``others`` files that belong to its model."""

    def __init__(self, encoding: str | None, max_bytes: float, max_conflicts: float) -> None:
        self._encoding, self._max_bytes, self._max_conflicts = encoding, max_bytes, max_conflicts
        self.others: list[Source] = []

    def _open(self, path: Path) -> Source:
        self.others.append(decoded(str(path), unpacked(path, self._max_bytes), self._encoding))
        return self.others[-1]

    @contextmanager
    def model(self, source: Source) -> Iterator[Draft]:
        """Yield the draft of an LP or MPS file."""
        reader, comment = (read_mps, r"^\*.*") if _is_mps(source) else (read_lp, r"\\.*")
        with source.doubting(comment):
            yield _draft(reader, source, self._max_conflicts)

    def bilevel(self, source: Source, relax_follower: bool) -> Problem:
        from lpccmat.formats.auxiliary.bilevel import bilevel_of, model_path  # a plain file need not load presolve

        with source.doubting("#.*"):
            follower = read_aux(source)
            with self.model(self._open(model_path(follower))) as draft:
                if lines := draft.constructs.lines:
                    message = (
                        "a bilevel model's rows must be linear; it can have no products and no indicators, and no "
                        "semi-continuous variables or general constraints."
                    )
                    raise draft.source.error(min(lines), message)
                problem = draft.finish()
            return bilevel_of(follower, problem, draft.free_rows, relax_follower)

    def names(self, source: Source, ending: str) -> Source | None:
        """Return the file of names that is beside an ``.nl`` file, if there is one."""
        if (path := beside(source.name, [ending])) is None:
            return None
        with (names := self._open(path)).doubting("^$"):
            return names

    def warn_of_a_follower(self, source: Source) -> None:
        with suppress(LpccError):
            if (path := beside(source.name, [".aux", ".txt"])) is not None and is_aux(self._open(path)):
                message = f"{path.name} beside it states a follower, which is ignored; read that file to include it."
                source.warnings["follower"] = f"{source.name}: {message}"


def _is_mps(source: Source) -> bool:
    if not source.text or source.text.isspace():
        raise source.error(1, "the file is empty.")
    if re.match(r"(?i)\s*+(\\|max|min)", source.text):
        return False
    return bool(re.match(r"(?i)\s*+(\*|NAME|ROWS|OBJSENS)", source.text)) or ".mps" in Path(source.name).name.lower()


def _draft(reader: Callable[[Source, float], Draft], source: Source, max_conflicts: float) -> Draft:
    """A reader takes in all words at once. So a large file's start is read first, and a fault there is found early."""
    if len(source.text) > LARGE:
        with suppress(CutOffError):
            _draft(reader, replace(source, text=source.text[: len(source.text) // 64], warnings={}), max_conflicts)
    return reader(source, max_conflicts)
