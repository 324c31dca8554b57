"""Reading and writing files, with one module for each format."""

import gzip
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.formats.export import Export, plain_names, warn_of_changes
from lpccmat.formats.lp_reader import read_lp
from lpccmat.formats.lp_writer import lp_text
from lpccmat.formats.mps_reader import read_mps
from lpccmat.formats.mps_writer import mps_text
from lpccmat.formats.npz import read_npz, write_npz
from lpccmat.formats.source import FileError, Source, check_encoding, decoded, unpacked
from lpccmat.problem import Problem
from lpccmat.support.files import FilePath, as_path, check_folder, replacing
from lpccmat.support.options import MAX_BYTES, MAX_CONFLICTS
from lpccmat.support.sets import Sets

ENDINGS = (".lp", ".mps", ".lp.gz", ".mps.gz", ".npz")


def read(
    path: FilePath, *, encoding: str | None = None, max_bytes: float = MAX_BYTES, max_conflicts: float = MAX_CONFLICTS
) -> Problem | Relaxation:
    """Read a CPLEX LP or MPS file, plain or gzipped, or an ``.npz`` file that lpccmat wrote.

    The content decides the format. The result is a `Problem`, except from the ``.npz`` of a `Relaxation`.
    ``encoding`` names the code page of text that is not Unicode, such as ``"cp1251"``.
    A file that unpacks to more than ``max_bytes``, or states more than ``max_conflicts``, is refused. A set
    of k members counts as k - 1.
    """
    check_encoding(encoding)
    data = unpacked(as_path(path), max_bytes)
    if data.startswith(b"PK\x03\x04"):
        return read_npz(os.fspath(path), data, max_bytes)
    source = decoded(os.fspath(path), data, encoding)
    del data
    reader, comment = (read_mps, r"^\*.*") if _is_mps(source) else (read_lp, r"\\.*")
    doubt = source.doubt(comment)
    try:
        problem = reader(source, max_conflicts)
    except FileError as error:
        if doubt is None or doubt[0] > error.line:
            raise
        # In GBK and Shift-JIS, a letter's second byte can look like a bracket or the start of a comment.
        raise FileError(f"{error} The cause may be that {doubt[1]}") from None
    if doubt is not None:
        source.warn("encoding", *doubt)
    for message in source.warnings.values():
        warnings.warn(message, LpccWarning, stacklevel=2)
    return problem


def read_problem(path: FilePath, **options: Any) -> Problem:
    """Like `read`, but a stored relaxation comes back as the plain LP that it is."""
    model = read(path, **options)
    return model if isinstance(model, Problem) else model.as_problem().replace(conflicts=())


def _is_mps(source: Source) -> bool:
    first = next((line for _, line in source.lines() if line.strip()), "")
    if not first:
        raise source.error(1, "the file is empty.")
    if re.match(r"(?i)\s*(\\|max|min)", first):
        return False
    return bool(re.match(r"(?i)\s*(\*|NAME|ROWS|OBJSENS)", first)) or ".mps" in Path(source.name).name.lower()


def check_output(path: FilePath, endings: Sequence[str] = ENDINGS) -> str:
    """Return which of the endings a file to be written has, refusing early what could not be written."""
    check_folder(path)
    name = as_path(path).name.lower()
    if ending := next((ending for ending in endings if name.endswith(ending)), None):
        return ending
    raise LpccError(f"{path}: the name must end in {', '.join(endings)}, which chooses the format.")


def write(model: Problem | Relaxation, path: FilePath) -> None:
    """Write a model in the format that the name's ending gives. The file appears whole or not at all."""
    ending = check_output(path)
    with replacing(path) as file:
        if ending == ".npz":
            write_npz(model, file)
            return
        pieces = (lp_text if ending.startswith(".lp") else mps_text)(_export(model, path))
        stream = cast(IO[bytes], gzip.GzipFile("", "wb", 6, file, mtime=0)) if ending.endswith(".gz") else file
        for piece in pieces:
            stream.write(piece.encode("ascii"))
        if stream is not file:
            stream.close()


def _export(model: Problem | Relaxation, path: FilePath) -> Export:
    if isinstance(model, Problem):
        names, integer, sets = (list(model.column_names), list(model.row_names)), model.integer, model.sets
        sets = sets.take(sets.sizes > sets.order).after_pairs(model.pairs)
    else:
        names = model.layout.column_names(), model.layout.row_names()
        integer, sets = np.zeros(model.c.size, np.bool_), Sets.of((), (), names[0])
    columns, rows = map(plain_names, names)
    warn_of_changes(path, names[0] + names[1], columns + rows)
    return Export(model, columns, rows, integer, sets)
