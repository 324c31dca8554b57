"""An explanation's items, under the user's names and in words."""

from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np

from lpccmat.explaining.items import KINDS, Items
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools

SHOWN = 6
"""A statement spells out this many terms or names."""

MOST_STATEMENTS = 500
"""An explanation that is not minimal may hold most of a model, so only this many of its items are put in words."""

BOUNDS = {"lower": "lower", "upper": "upper", "semi": "semi-continuous"}


def described(items: Items, kept: Bools, *, is_minimal: bool) -> dict[str, tuple[Any, ...]]:
    """Return the fields of an `Explanation` that list the kept items."""
    problem, of = items.problem, {kind: items.positions(kind, kept).tolist() for kind in KINDS}
    name, sets, statements = problem.column_names.__getitem__, problem.sets, list(items.statements)
    words = list(islice(_in_words(items, of), None if is_minimal else MOST_STATEMENTS))
    if unsaid := np.count_nonzero(kept) - len(words):
        words.append(f"and {unsaid:,} more")
    fields = {
        "rows": [*map(problem.row_names.__getitem__, of["row"]), *(statements[k] for k in of["statement"])],
        "bounds": [entry for kind, word in BOUNDS.items() for entry in zip(map(name, of[kind]), repeat(word))],
        "conflicts": zip(*(map(name, ends) for ends in items.pairs[of["conflict"]].T.tolist()), strict=True),
        "sets": (tuple(map(name, sets.members[sets.indptr[k] : sets.indptr[k + 1]].tolist())) for k in of["set"]),
        "integers": map(name, of["integer"]),
        "followers": of["follower"],
        "statements": words,
    }
    return {field: tuple(entries) for field, entries in fields.items()}


def _in_words(items: Items, of: dict[str, list[int]]) -> Iterator[str]:
    problem, statements = items.problem, list(items.statements)
    names, sets = problem.column_names, problem.sets
    yield from (f"row {problem.row_names[i]}{_relation(problem, i)}" for i in of["row"])
    yield from (f"row {statements[k]}" for k in of["statement"])
    if (lower := problem.follower) is not None:
        for k in of["follower"]:
            own = [names[j] for j in lower.columns[lower.owner == k]]
            yield f"the follower who chooses {_some(own, ', ', len(own))} is at its optimum"
    yield from (f"{names[j]} >= {problem.lower[j]:.12g}" for j in of["lower"])
    yield from (f"{names[j]} <= {problem.upper[j]:.12g}" for j in of["upper"])
    yield from (f"{names[j]} is zero or within its range" for j in of["semi"])
    yield from (f"{names[j]} is integer" for j in of["integer"])
    for k in of["conflict"]:
        ends = (items.slacks.get(j, (j, 0.0)) for j in items.pairs[k].tolist())
        yield " or ".join(f"{names[j]} = {value:.12g}" for j, value in ends)
    for k in of["set"]:
        own = [names[j] for j in sets.members[sets.indptr[k] : sets.indptr[k + 1]]]
        yield f"{_some(own, ', ', len(own))} are an SOS{sets.order[k]}"


def _relation(problem: Problem, row: int) -> str:
    """Spell out a row, unless it was restated with added columns."""
    A, lower, upper = problem.A[[row]], problem.row_lower[row], problem.row_upper[row]
    if (follower := problem.follower) is not None and (place := np.flatnonzero(follower.rows == row)).size:
        A, lower, upper = follower.lp.A[place], follower.lp.row_lower[place[0]], follower.lp.row_upper[place[0]]
    if (A.indices >= problem.c.size - problem.added_columns).any():
        return ""
    terms = [
        f"{'-+'[value > 0]} {f'{abs(value):.12g} ' * (abs(value) != 1)}{problem.column_names[j]}"
        for j, value in zip(A.indices[:SHOWN].tolist(), A.data[:SHOWN].tolist(), strict=True)
    ]
    body = _some(terms, " ", A.nnz).removeprefix("+ ") or "0"
    if lower == upper or upper == np.inf:
        return f": {body} {'=' if lower == upper else '>='} {lower:.12g}"
    return f": {f'{lower:.12g} <= ' * bool(lower > -np.inf)}{body} <= {upper:.12g}"


def _some(words: Sequence[str], separator: str, count: int) -> str:
    """Join the first words of so many."""
    return separator.join(words[:SHOWN]) + f" and {count - SHOWN:,} more" * (count > SHOWN)
