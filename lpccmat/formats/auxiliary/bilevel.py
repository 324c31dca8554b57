"""From an auxiliary file and the model that it belongs to, to the bilevel problem."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from lpccmat.errors import LpccError, suggestion
from lpccmat.formats.auxiliary.reader import Aux
from lpccmat.formats.source import PACKED, FileError, beside, quoted
from lpccmat.models.interdiction import interdiction
from lpccmat.models.levels import from_bilevel
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints


def model_path(aux: Aux) -> Path:
    """Return the file that the auxiliary one names, or else the MPS or LP file of its own name."""
    source = aux.source
    if (stated := aux.one("@MPS")) is None:
        if (path := beside(source.name, [".mps", ".lp", ""])) is None:
            wanted = Path(source.name).with_suffix(".mps").name
            raise FileError(f"{source.name} states only a follower. Put its model beside it as {wanted}, or add @MPS.")
        return path
    names = [name + packed for name in (stated.text, PureWindowsPath(stated.text).name) for packed in ("", *PACKED)]
    for path in (Path(source.name).parent / name for name in names):
        if os.path.isfile(path):
            return path
    raise source.error(stated.line, f"the model {quoted(stated.text)} is not beside this file; copy it there.")


def bilevel_of(aux: Aux, problem: Problem, free_rows: Collection[int], relax_follower: bool) -> Problem:
    """Return the bilevel problem. As in MibS, positions skip the ``free_rows``, which are those of type N."""
    counted = np.delete(np.arange(problem.A.shape[0]), list(free_rows))
    order, rows_order = np.arange(problem.c.size), counted
    if aux.words["IC"] or aux.words["IB"]:
        problem, order, rows_order = _interdiction(aux, problem, counted)
    columns = _positions(aux, "LC", "column", problem.column_names, order.tolist())
    rows = _positions(aux, "LR", "row", problem.row_names, rows_order.tolist())
    by_position = any(word.text.isdecimal() and not word.name for word in aux.words["LR"])
    if by_position and counted.size and counted[-1] >= counted.size:
        message = "the model has rows of type N beside its objective. As in MibS, positions do not count them."
        aux.source.warn("free", aux.words["LR"][0].line, message)
    costs, sense = aux.numbers("LO"), aux.sense
    try:
        return from_bilevel(problem, columns, rows, costs, sense, relax_follower)
    except LpccError as error:
        raise FileError(f"{aux.source.name}: {error}") from None


def _interdiction(aux: Aux, inner: Problem, counted: Ints) -> tuple[Problem, Ints, Ints]:
    """Return the whole model, and its columns and rows in MibS's order, which has the leader's first."""
    (m, n), costs, line = inner.A.shape, aux.numbers("IC"), (aux.words["IC"] + aux.words["IB"])[0].line
    if aux.one("IB") is None or len(costs) != n:
        message = f"an interdiction problem needs a budget IB, and a cost IC for each of the model's {n} variables."
        raise aux.source.error(line, message)
    if len(aux.words["LR"]) != counted.size + n:
        message = f"an interdiction's follower has the model's {counted.size} rows, and one for each variable"
        raise aux.source.error(line, f"{message}; correct M and LR.")
    budget = aux.numbers("IB")[0]
    try:
        problem = interdiction(inner, np.array(costs), budget)
    except LpccError as error:
        raise aux.source.error(line, str(error)) from None
    return problem, np.r_[n : 2 * n, :n], np.r_[m, counted, m + 1 : m + 1 + n]


def _positions(aux: Aux, key: str, what: str, names: Sequence[str], order: list[int]) -> list[int]:
    """Whole numbers count from 0 through ``order``, unless they can only be names."""
    words, source, known = aux.words[key], aux.source, {name: k for k, name in enumerate(names)}
    are_names = all(word.text in known for word in words)
    if words and all(word.text.isascii() and word.text.isdecimal() and not word.name for word in words):
        beyond = [word for word in words if float(word.text) >= len(order)]
        if not beyond:
            positions = [order[int(float(word.text))] for word in words]
            if are_names and positions != [known[word.text] for word in words]:
                message = (
                    f"{key} is read as positions from 0, as in MibS, though the model has {what}s with these names. "
                    "If they are names, list them under @VARSBEGIN and @CONSTRSBEGIN instead."
                )
                source.warn(key, words[0].line, message)
            return positions
        if not are_names:
            message = f"{key} is {quoted(beyond[0].text)}, but the model's {len(order)} {what}s count from 0."
            raise source.error(beyond[0].line, message)
    for text, line, _ in words:
        if text not in known:
            raise source.error(line, f"the model has no {what} {quoted(text)}.{suggestion(text, known)}")
        if len(known) < len(names) and names.count(text) > 1:
            raise source.error(line, f"the model has several {what}s called {quoted(text)}; rename them.")
    return [known[word.text] for word in words]
