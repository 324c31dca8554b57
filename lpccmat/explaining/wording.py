"""An explanation's items, under the user's names and in words."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lpccmat.explaining.items import SIDES, Item
from lpccmat.models.builder import part_of_name
from lpccmat.problem import Problem

SHOWN = 6
"""A statement spells out this many terms or names."""

ORDER = ("row", "follower", "lower", "upper", "semi", "integer", "conflict", "set")


def described(problem: Problem, items: Iterable[Item]) -> dict[str, tuple[Any, ...]]:
    """Return the fields of an `Explanation` that list its items."""
    fields = defaultdict[str, list[Any]](list)
    for item in sorted(items, key=lambda item: ORDER.index(item.kind)):
        field, entry, statement = _described(problem, item)
        fields[field].append(entry)
        fields["statements"].append(statement)
    return {field: tuple(entries) for field, entries in fields.items()}


def _described(problem: Problem, item: Item) -> tuple[str, Any, str]:
    names, kind, first = problem.column_names, item.kind, item.of[0] if item.of else -1
    if kind == "row":
        name = item.name or problem.row_names[first]
        return "rows", name, f"row {name}" + ("" if item.name else _relation(problem, first))
    if kind == "follower" and (lower := problem.follower) is not None:
        own = [names[j] for j in lower.columns[lower.owner == first]]
        return "followers", first, f"the follower who chooses {_some(own, ', ')} is at its optimum"
    if kind == "conflict":
        return "conflicts", tuple(names[j] for j in item.of), " or ".join(_is_zero(problem, j) for j in item.of)
    if kind == "set":
        sets = problem.sets
        own = [names[j] for j in sets.members[sets.indptr[first] : sets.indptr[first + 1]]]
        return "sets", tuple(own), f"{_some(own, ', ')} are an SOS{sets.order[first]}"
    if kind == "integer":
        return "integers", names[first], f"{names[first]} is integer"
    if kind == "semi":
        return "bounds", (names[first], "semi-continuous"), f"{names[first]} is zero or within its range"
    relation = f">= {problem.lower[first]:.12g}" if kind == "lower" else f"<= {problem.upper[first]:.12g}"
    return "bounds", (names[first], kind), f"{names[first]} {relation}"


def _is_zero(problem: Problem, j: int) -> str:
    """Spell out that a column is zero. For a slack, say instead that its row is at its side."""
    kind, whose = part_of_name(name := problem.column_names[j])
    if j >= problem.c.size - problem.added_columns and kind in SIDES and name in problem.row_names:
        return f"{whose} = {problem.row_lower[problem.row_names.index(name)]:.12g}"
    return f"{name} = 0"


def _relation(problem: Problem, row: int) -> str:
    """Spell out a row, unless it was restated with added columns."""
    A, lower, upper = problem.A[[row]], problem.row_lower[row], problem.row_upper[row]
    if (follower := problem.follower) is not None and (place := np.flatnonzero(follower.rows == row)).size:
        A, lower, upper = follower.lp.A[place], follower.lp.row_lower[place[0]], follower.lp.row_upper[place[0]]
    if (A.indices >= problem.c.size - problem.added_columns).any():
        return ""
    terms = [
        f"{'-+'[value > 0]} {f'{abs(value):.12g} ' * (abs(value) != 1)}{problem.column_names[j]}"
        for j, value in zip(A.indices.tolist(), A.data.tolist(), strict=True)
    ]
    body = _some(terms, " ").removeprefix("+ ") or "0"
    if lower == upper or upper == np.inf:
        return f": {body} {'=' if lower == upper else '>='} {lower:.12g}"
    return f": {f'{lower:.12g} <= ' * bool(lower > -np.inf)}{body} <= {upper:.12g}"


def _some(words: Sequence[str], separator: str) -> str:
    return separator.join(words[:SHOWN]) + f" and {len(words) - SHOWN:,} more" * (len(words) > SHOWN)
