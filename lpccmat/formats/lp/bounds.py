"""The sections of an LP file that are about single variables: their bounds, and their types."""

import math

import numpy as np

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.lp.draft import LpDraft
from lpccmat.formats.lp.sums import sides
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import quoted
from lpccmat.support.arrays import INFINITY, Bools, Ints

NAME, VALUE, RELATION = "[nfi]", "[dDiI]", "[<>=]"
BOUND = f"{VALUE}{RELATION}{NAME}{RELATION}{VALUE}|{NAME}{RELATION}{VALUE}|{VALUE}{RELATION}{NAME}|{NAME}f"
SEMICONTINUOUS = "n>[dD]|[dD]<n|n"


def read_bounds(tokens: Tokens, draft: LpDraft) -> None:
    """Of two bounds on one side the later counts. But ``free`` only lifts the lower bound, as in Gurobi and SCIP."""
    edges = tokens.statements(BOUND)
    if (at := int(edges[-1])) < len(tokens) - 1:
        at = tokens.end_of(f"(?:{VALUE}{RELATION})?(?:{NAME}{RELATION}?)?", at)
        wanted = "a variable" if at == edges[-1] or tokens.kind(at - 2) in "dD" else "a bound, as in x <= 2"
        raise tokens.expected(at, wanted)
    starts, sizes = edges[:-1], edges[1:] - edges[:-1]
    is_free = sizes == 2
    name_first = is_free | ((sizes == 3) & tokens.are("nfi")[starts] & tokens.are("dDiI", 2)[starts])
    if tokens.lexicon.dialect is Dialect.PULP:  # it writes both x <= 2 and 1 <= x
        for at in starts[(sizes == 3) & tokens.are("i")[starts] & tokens.are("i", 2)[starts]][:1].tolist():
            raise tokens.error(at, "either number of this bound may be the variable; start its name with a letter.")
    names = starts + 2 * ~name_first
    after = np.where(~is_free & (names + 1 < edges[1:]), names + 2, -1)
    lower, upper, low, high = sides(tokens, np.where(name_first, -1, starts), after)
    columns, lines = draft.columns_of(tokens, names, are_known=True), tokens.lines(names)
    has_lower, has_upper = (low >= 0) | is_free, high >= 0
    if is_free.any():
        _check_free(tokens, names, columns, is_free, has_lower & (lower > -INFINITY), has_upper & (upper < INFINITY))
    draft.lower.update(zip(columns[has_lower].tolist(), lower[has_lower].tolist(), strict=True))
    draft.upper.update(zip(columns[has_upper].tolist(), upper[has_upper].tolist(), strict=True))
    draft.bound_lines.update(zip(columns.tolist(), lines.tolist(), strict=True))


def _check_free(tokens: Tokens, names: Ints, columns: Ints, is_free: Bools, *has_sides: Bools) -> None:
    """Refuse ``free`` after both bounds. After an upper one alone, it is how CBC and Clp write no lower bound."""
    first = np.full((2, columns.max() + 1), columns.size)
    for own, has_side in zip(first, has_sides, strict=True):
        np.minimum.at(own, columns[has_side], has_side.nonzero()[0])
    for at in names[is_free & (first.max(axis=0)[columns] < np.arange(columns.size))][:1].tolist():
        message = (
            f"{quoted(tokens.text(at))} is free, but had both bounds. Gurobi keeps the upper one, and CPLEX neither"
        )
        raise tokens.error(at, f"{message}; remove what is not meant.")


def read_list(tokens: Tokens, draft: LpDraft) -> dict[int, int]:
    """Return the columns that a section lists, with their lines."""
    if (at := tokens.end_of("n*", 0)) < len(tokens) - 1:
        raise tokens.expected(at, "a variable")
    names = np.arange(len(tokens) - 1)
    return dict(
        zip(draft.columns_of(tokens, names, are_known=True).tolist(), tokens.lines(names).tolist(), strict=True)
    )


def read_semicontinuous(tokens: Tokens, draft: LpDraft) -> dict[int, int]:
    """As `read_list`. Xpress gives each its least value other than zero here, as in ``x >= 4``."""
    edges = tokens.statements(SEMICONTINUOUS)
    if (at := int(edges[-1])) < len(tokens) - 1:
        if tokens.kind(at) not in "<>=dD":
            raise tokens.expected(at, "a variable")
        raise tokens.error(at, "this section takes only x or x >= 4. Give a variable's upper bound under Bounds.")
    starts, limited = edges[:-1], edges[1:] - edges[:-1] == 3
    name_first = tokens.are("n")[starts]
    names = starts + 2 * ~name_first
    columns, least = draft.columns_of(tokens, names, are_known=True), tokens.values[(starts + 2 * name_first)[limited]]
    if not ((least >= 0) & (least < math.inf)).all():
        raise tokens.error(0, "a semi-continuous variable's threshold must be finite and not negative; correct it.")
    draft.thresholds.update(zip(columns[limited].tolist(), least.tolist(), strict=True))
    return dict(zip(columns.tolist(), tokens.lines(names).tolist(), strict=True))
