"""A bilevel LP as the two files of MibS: an MPS file with both levels, and an ``.aux`` file for the follower."""

import hashlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.formats.export import Export, number_texts, plain_names, warn_of_changes
from lpccmat.formats.mps.writer import mps_text
from lpccmat.problem import LowerLevel, Problem
from lpccmat.support.arrays import Ints, canonical
from lpccmat.support.files import FilePath, as_path, replacing, spare_path
from lpccmat.support.linear import LinearProgram
from lpccmat.support.sets import Sets


def write_aux(problem: Problem, path: FilePath) -> None:
    """Write the ``.aux`` file, and the ``.mps`` file that it names. Several followers become one.

    An ``.mps`` file is replaced only if it was written with the ``.aux`` file that is replaced, and has not changed.
    """
    lower, aux_path = _fitting_follower(problem, path), as_path(path)
    lp, n = _both_levels(problem, lower), lower.lp.c.size
    names = [*problem.column_names[:n], *problem.row_names[: lower.stated_rows]]
    columns, rows = plain_names(names[:n]), plain_names(names[n:])
    warn_of_changes(path, names, columns + rows)
    if lp.sense == "max":
        message = f"{path}: MibS only minimises, so the leader's objective is written with the other sign."
        warnings.warn(message, LpccWarning, stacklevel=4)
        lp = lp.changed(c=0.0 - lp.c, offset=0.0 - lp.offset, sense="min")
    # MibS takes no range, and does not count a row that has no side.
    ranged = np.isfinite(lp.row_lower) & np.isfinite(lp.row_upper) & (lp.row_lower < lp.row_upper)
    model = Export(lp, columns, rows, problem.integer[:n], Sets.of((), (), columns)).with_split_rows(ranged)
    obeyed = np.isin(np.arange(ranged.size), lower.rows) & (np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
    own_rows = [model.rows[i] for i in np.flatnonzero(np.repeat(obeyed, 1 + ranged))]
    content = "".join(mps_text(model)).encode("ascii")
    model_path = spare_path(aux_path.with_suffix(".mps"), lambda old: old == content or _belongs_to(aux_path, old))
    lines = [*_lines(lower, columns, own_rows), "@NAME", _name_of(content), "@MPS", model_path.name]
    with replacing(path) as aux_file:
        aux_file.write("".join(f"{line}\n" for line in lines).encode(errors="surrogateescape"))
        aux_file.flush()  # so that a full disk shows before either file is replaced
        with replacing(model_path) as model_file:
            model_file.write(content)


def _name_of(model: bytes) -> str:
    return f"lpccmat-{hashlib.sha256(model).hexdigest()[:16]}"


def _belongs_to(aux_path: Path, model: bytes) -> bool:
    return aux_path.is_file() and _name_of(model).encode() in aux_path.read_bytes()


def _lines(lower: LowerLevel, columns: list[str], rows: list[str]) -> Iterator[str]:
    own = np.sort(lower.columns)
    costs = number_texts(lower.lp.sign * lower.lp.c[own])
    yield from ("@NUMVARS", str(own.size), "@NUMCONSTRS", str(len(rows)), "@VARSBEGIN")
    yield from (f"{columns[j]} {cost}" for j, cost in zip(own.tolist(), costs, strict=True))
    yield from ("@VARSEND", "@CONSTRSBEGIN", *rows, "@CONSTRSEND")


def _fitting_follower(problem: Problem, path: FilePath) -> LowerLevel:
    if (lower := problem.follower) is None:
        raise LpccError(f"{path} cannot be written: the model has no stated follower. Use from_levels, or write .mps.")
    n, stated, names = lower.lp.c.size, lower.lp, problem.column_names
    narrowed = (problem.lower[:n] != stated.lower) | (problem.upper[:n] != stated.upper)
    added_ends = np.array([problem.lower[n:], problem.upper[n:]])
    faults = {
        "the follower's objective has prices or quadratic terms in": lower.columns[np.diff(lower.gradient.indptr) > 0],
        "the leader's objective has a product or a dual, and so the column": n + np.flatnonzero(problem.c[n:]),
        "a row of the leader's is a dual, in": _tied_to_duals(problem, lower),
        "it has a conflict of its own, on": np.r_[
            problem.pairs[(problem.pairs < n).all(axis=1), 0], problem.sets.members
        ],
        "a bound was narrowed after the follower was stated, on": np.r_[
            lower.columns[narrowed[lower.columns]],
            n + np.flatnonzero(~np.isin(added_ends, (0, -np.inf, np.inf)).all(axis=0)),
        ],
    }
    for fault, columns in faults.items():
        if columns.size:
            reason = f"{fault} {names[columns[0]]!r}, and that format has only linear levels"
            raise LpccError(f"{path} cannot be written: {reason}. Write .mps for the optimality conditions, or .npz.")
    return lower


def _tied_to_duals(problem: Problem, lower: LowerLevel) -> Ints:
    added = enumerate(problem.row_names[lower.stated_rows :], lower.stated_rows)
    columns: Ints = problem.A.indices[problem.A.indptr[[i for i, name in added if name.startswith("price(")]]]
    return columns


def _both_levels(problem: Problem, lower: LowerLevel) -> LinearProgram:
    """Return the model as it was stated. In the problem, the follower's rows have become equations with slacks."""
    m, n = lower.stated_rows, lower.lp.c.size
    row_lower, row_upper = problem.row_lower[:m].copy(), problem.row_upper[:m].copy()
    row_lower[lower.rows], row_upper[lower.rows] = lower.lp.row_lower, lower.lp.row_upper
    box = problem.lower[:n], problem.upper[:n]
    return LinearProgram(
        problem.c[:n], canonical(problem.A[:m, :n]), row_lower, row_upper, *box, problem.offset, problem.sense
    )
