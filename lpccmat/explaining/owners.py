"""The statement that each added row belongs to.

An added row is named ``kind(whose)``. But the user's rows may have such names too, and a row and a column may share
one. So a name counts only if the row's entries, or the columns that were added with it, bear it out.
"""

import re
from typing import NamedTuple

import numpy as np

from lpccmat.models.builder import part_of_name
from lpccmat.models.levels.duality import STRONG_DUALITY
from lpccmat.problem import Problem
from lpccmat.support.arrays import row_entries

SIDES = {"slack_lo": "lower", "slack_up": "upper"}


class Owner(NamedTuple):
    """A ``kind`` of item and its position, or the name of a statement that has no one row.

    A row of the kind ``definition`` only says what an added column means, and one that is ``implied`` follows from the
    rest.
    """

    kind: str
    which: int | str = 0


class Owners:
    """``box`` has the bounds without those that an added column only inherits from the user's, which can be left out.

    It is complete once every row has been asked for.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._own = problem, problem.c.size - problem.added_columns
        self._added = set(problem.column_names[self._own :])
        self.box = problem.lower.copy(), problem.upper.copy()
        for j, name in enumerate(problem.column_names[self._own :], self._own):
            if name.startswith(("slack", "times(", "rest(")):
                self.box[0][j], self.box[1][j] = (self.box[0][j] if name.startswith("slack") else -np.inf), np.inf
        self._rows: dict[str, list[int]] = {}
        lower = problem.follower
        self._conditions = len(problem.row_names) if lower is None else lower.stated_rows
        chosen = () if lower is None else zip(lower.columns.tolist(), lower.owner.tolist(), strict=True)
        self._chosen = {problem.column_names[j]: follower for j, follower in chosen}

    def of(self, i: int) -> Owner:
        """Return the owner of a row. Ask for the rows in their order, since an added one comes after its owner."""
        name = self._problem.row_names[i]
        kind, whose = part_of_name(name)
        if i >= self._conditions and name.partition("~")[0] == STRONG_DUALITY and self._last_added(i):
            return Owner("implied")
        if not (kind and self._is_added(i, kind, whose)):
            self._rows.setdefault(name, []).append(i)
            return Owner("row", i)
        columns, values = self._entries(i)
        if kind == "piece" and whose.endswith(",1"):
            self._open_ends(i, f"piece({whose[:-1]}")
        if kind in ("price", "rest") or (kind in SIDES and whose in self._added and not columns):
            return Owner("definition")
        if kind in ("optimal", "fixed") and i >= self._conditions:
            return Owner("follower", self._chosen[whose])
        copied = [row for row in self._rows.get(whose, ()) if self._entries(row) == (columns, values)]
        if kind in (*SIDES, "semi") and [self._problem.column_names[j] for j in columns] == [whose]:
            j, side = columns[0], SIDES.get(kind, kind)
            if side == "semi" or not copied or getattr(self._problem, side)[j] == self._problem.row_lower[i]:
                return Owner(side, j)
        if copied:
            return Owner("row", copied[-1])
        whose = whose if kind in ("unless", "fixed") or whose in self._rows else re.sub(r",\d+$", "", whose)
        # An indicator's converse, and the range in a condition, go with a row that holds added columns too.
        shared = [row for row in self._rows.get(whose, ()) if kind == "unless" or self._last_added(row)]
        return Owner("row", shared[-1] if shared else whose)

    def _open_ends(self, i: int, prefix: str) -> None:
        """Let a function go on past its ends. The row of its argument has the share of each segment that is no jump."""
        names = self._problem.column_names
        for j in row_entries(self._problem.A, i).tolist():
            if j >= self._own and names[j].startswith(prefix):
                if not names[j - 1].startswith(prefix):
                    self.box[0][j] = -np.inf
                if not "".join(names[j + 1 : j + 2]).startswith(prefix):
                    self.box[1][j] = np.inf

    def _is_added(self, i: int, kind: str, whose: str) -> bool:
        last, names = self._last_added(i), self._problem.row_names
        match kind:
            case "optimal":
                return i >= self._conditions and whose in self._chosen
            case "price":
                return i >= self._conditions and bool(last)
            case "fixed":
                is_condition = self._problem.follower is None or (i >= self._conditions and whose in self._chosen)
                return is_condition and f"dual({whose})" in self._added
            case "lower":
                return bool(last) and any(self._entries(row) == self._entries(i) for row in self._rows.get(whose, ()))
            case "unless":
                return f"unless({whose})" in self._added
            case "piece":  # a logical constraint adds no column, but several rows of one name
                is_logical = f"piece({whose})~2" in names[i : i + 2] or names[i].rpartition("~")[2].isdigit()
                return is_logical or last.startswith(("piece(", "weight("))
        return part_of_name(last) == (kind, whose)

    def _last_added(self, i: int) -> str:
        """Return the name of a row's last column if that is an added one, and else nothing."""
        A = self._problem.A
        last = A.indices[A.indptr[i + 1] - 1] if A.indptr[i] < A.indptr[i + 1] else -1
        return self._problem.column_names[last] if last >= self._own else ""

    def _entries(self, i: int) -> tuple[list[int], list[float]]:
        """Return a row's entries in the user's own columns."""
        A = self._problem.A
        start, stop = A.indptr[i], A.indptr[i + 1]
        columns = [j for j in A.indices[start:stop].tolist() if j < self._own]
        return columns, A.data[start : start + len(columns)].tolist()
