"""Writing a problem or a relaxation in the format that a file's name asks for."""

import gzip
from collections.abc import Sequence
from typing import IO, cast

import numpy as np

from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError
from lpccmat.formats.auxiliary.writer import write_aux
from lpccmat.formats.export import Export, plain_names, warn_of_changes
from lpccmat.formats.lp.writer import lp_text
from lpccmat.formats.mps.writer import mps_text
from lpccmat.formats.npz import write_npz
from lpccmat.problem import Problem
from lpccmat.support.files import FilePath, as_path, check_folder, replacing
from lpccmat.support.sets import Sets

ONE_LEVEL = (".lp", ".mps", ".lp.gz", ".mps.gz", ".npz")
ENDINGS = (*ONE_LEVEL, ".aux")


def check_output(path: FilePath, endings: Sequence[str] = ENDINGS) -> str:
    """Return which of the endings a file to be written has, refusing early what could not be written."""
    check_folder(path)
    name = as_path(path).name.lower()
    if ending := next((ending for ending in endings if name.endswith(ending)), None):
        return ending
    raise LpccError(f"{path}: the name must end in {', '.join(endings)}, which chooses the format.")


def write(model: Problem | Relaxation, path: FilePath) -> None:
    """Write a model in the format that the name's ending gives. The file appears whole or not at all."""
    if (ending := check_output(path)) == ".aux":
        write_aux(model if isinstance(model, Problem) else model.as_problem().unchecked(follower=None), path)
        return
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
