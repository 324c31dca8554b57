"""The objective and the rows of an LP file. Patterns are over the letters of `lpccmat.formats.lp.tokens`."""

import math
import re

import numpy as np

from lpccmat.formats.constructs import Indicator, ProductRow
from lpccmat.formats.lp.draft import LpDraft
from lpccmat.formats.lp.sets import read_sets
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import quoted
from lpccmat.models.builder import OBJECTIVE, unique_names
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.decimals import Exact, over, plus

# Once it has been read, a bracket of products is the one token q. The S1 of Xpress's x + 2 y = S1 is s. A token
# that has been read, and is no term, becomes _.
TERM, SIGNED_TERM = "(?:[dD]n?+|[nNqQ])", "(?:Dn?+|[NQ])"
SUM = f"{TERM}{SIGNED_TERM}*+"
HEAD = "(?:l:)?+(?:n=da)?+"
LEADING, TRAILING = "[dD][<>=]", "[<>=][dD]"
ROW = f"{HEAD}(?:{LEADING}{SUM}(?:{TRAILING})?+|(?:{SUM})?+(?:{TRAILING}|=s))"
PRODUCT = r"n(?:\*n|\^d)"
PRODUCTS = f"[bB](?:(?:[dD]{PRODUCT}|(?i:{PRODUCT}))(?:D{PRODUCT}|(?=N)(?i:{PRODUCT}))*+)?+"


def read_objective(tokens: Tokens, draft: LpDraft) -> None:
    tokens, brackets = _with_plain_terms(tokens, draft, in_objective=True)
    if (end := tokens.end_of(f"(?:l:)?(?:{SUM})?", 0)) < len(tokens) - 1:
        raise tokens.expected(end, "+, -, or a section such as Subject To")
    draft.offset = _add_terms(tokens, np.full(len(tokens), OBJECTIVE), brackets, draft).get(OBJECTIVE, 0.0)


def read_rows(tokens: Tokens, draft: LpDraft) -> None:
    tokens, brackets = _with_plain_terms(read_sets(tokens, draft), draft, in_objective=False)
    if b"=n" in tokens.letters:
        after = (tokens.are("n") & tokens.are("=", -1) & tokens.are("nN", -2)).nonzero()[0]
        tokens.kinds[after[[bool(re.fullmatch("(?i)s[123]", text)) for text in tokens.texts(after)]]] = ord("s")
    edges = tokens.statements(ROW)
    _check_rows(tokens, edges)
    kinds, starts, stops = tokens.kinds, edges[:-1], edges[1:]
    is_labelled, is_row = kinds[starts] == ord("l"), kinds[stops - 1] != ord("s")
    rows = len(draft.row_names) - 1 + is_row.cumsum()

    # A cursor goes through all rows together, past each part that a row has.
    at = starts + 2 * is_labelled
    switched = tokens.are("a", 3)[at] & (at + 3 < stops)
    _add_indicators(tokens, rows[switched], at[switched], draft)
    at += 4 * switched
    leading = tokens.are("dD")[at] & tokens.are("<>=", 1)[at] & is_row
    trailing = tokens.are("<>=")[stops - 2] & (stops - 2 >= at + 2 * leading) & is_row
    lower, upper, _, _ = sides(tokens, np.where(leading, at, -1), np.where(trailing, stops - 1, -1))
    kinds[at[leading]] = kinds[stops[trailing] - 1] = ord("_")
    for start, stop in zip(starts[~is_row].tolist(), stops[~is_row].tolist(), strict=True):
        _row_as_set(tokens[start:stop], draft)

    constants = _add_terms(tokens, np.repeat(rows, stops - starts), brackets, draft)
    names = tokens.texts(starts[is_labelled & is_row])
    if unnamed := rows[is_row & ~is_labelled].tolist():
        draft.unnamed_rows.update(unnamed)
        taken = list(dict.fromkeys([*draft.row_names, *names]))
        labels, numbered = iter(names), iter(unique_names([*taken, *(f"r{row}" for row in unnamed)])[len(taken) :])
        names = [next(labels if has_label else numbered) for has_label in is_labelled[is_row].tolist()]
    draft.add_rows(names, lower[is_row], upper[is_row], tokens.lines(starts[is_row]))
    for row, constant in constants.items():
        draft.move_constant(row, constant)


def sides(tokens: Tokens, before: Ints, after: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Return the lower and upper sides of statements such as ``1 <= x <= 2``, and the tokens that state those.

    ``before`` and ``after`` are the tokens of each statement's two numbers. A number that is absent has -1.
    """
    left, right = np.where(before < 0, 0, tokens.kinds[before + 1]), np.where(after < 0, 0, tokens.kinds[after - 1])
    if (crossed := ((before >= 0) & (after >= 0) & ((left != right) | (left == ord("=")))).nonzero()[0]).size:
        raise tokens.error(int(before[crossed[0]]), "the two relations must point the same way, as in 1 <= x <= 2.")
    low, high = (
        np.where((before >= 0) & (left != ord(way)), before, np.where(right != ord(other), after, -1))
        for way, other in ("><", "<>")
    )
    return (
        np.where(low < 0, -math.inf, tokens.values[low]),
        np.where(high < 0, math.inf, tokens.values[high]),
        low,
        high,
    )


def _add_indicators(tokens: Tokens, rows: Ints, starts: Ints, draft: LpDraft) -> None:
    """Read the ``on = 1 ->`` at each start."""
    if starts.size:
        draft.columns_of(tokens, tokens.where("nN"))  # this numbers the columns in the file's order
        arrows = ["<-" if text == "<" else text for text in tokens.texts(starts + 3)]
        parts = draft.columns_of(tokens, starts), tokens.values[starts + 2], tokens.lines(starts)
        indicators = map(Indicator, *(part.tolist() for part in parts), arrows)
        draft.constructs.indicators.update(zip(rows.tolist(), indicators, strict=True))
        tokens.kinds[starts] = tokens.kinds[starts + 2] = ord("_")


def _check_rows(tokens: Tokens, edges: Ints) -> None:
    later = edges[1:]
    if (stray := later[~tokens.first[later] & ~tokens.are("la*^?")[later]]).size:
        at = int(stray[0])
        raise tokens.error(at, f"{quoted(tokens.text(at))} follows a right-hand side; move it to the left.")
    if edges[-1] < len(tokens) - 1:
        at = tokens.end_of(f"{HEAD}(?:{LEADING})?(?:{SUM})?", int(edges[-1]))
        if tokens.kind(at) in "<>=":
            raise tokens.expected(at + 1, "a number")
        raise tokens.expected(at, "+, -, <=, >= or =")


def _with_plain_terms(tokens: Tokens, draft: LpDraft, *, in_objective: bool) -> tuple[Tokens, list[ProductRow]]:
    """Return the tokens without the star of ``2 * x`` and with one for each bracket, and the brackets' products."""
    if b"*n" in tokens.letters:
        tokens = tokens.without(tokens.are("*") & tokens.are("dD", -1) & tokens.are("n", 1))
    if not tokens.has("bB"):
        return tokens, []
    brackets, inside, columns = [], np.zeros(len(tokens), np.bool_), np.zeros(len(tokens), np.intp)
    names = (tokens.are("nN") & ~(tokens.are("=", -1) & tokens.are("nN", -2))).nonzero()[0]
    columns[names] = draft.columns_of(tokens, names)
    for start in tokens.where("bB").tolist():
        if tokens.kind(end := tokens.end_of(PRODUCTS, start)) != "]":
            after_name = tokens.end_of("[dD]?[nN]", end) if end == start + 1 or tokens.kind(end) in "DN" else end
            raise tokens.expected(after_name, "* or ^2" if after_name > end else "+, - or ]")
        stop = tokens.end_of(r"\](?:/[dD])?", end)
        divisor = float(tokens.values[stop - 1]) if stop > end + 1 else 1.0
        if not divisor:
            raise tokens.error(start, "the products are divided by zero; correct the line.")
        if in_objective and stop == end + 1 and end > start + 1:
            message = "the objective's [ ] has no / 2 after it. CPLEX halves it anyway, and Gurobi does not."
            raise tokens.error(end, f"{message} Write / 2, and double the coefficients if they are meant in full.")
        brackets.append(_products(tokens[start : end + 1], columns[start:end].tolist(), divisor))
        inside[start + 1 : stop] = True
    tokens.recast(tokens.where("bB"), "q")
    return tokens.without(inside), brackets


def _products(tokens: Tokens, columns: list[int], divisor: float) -> ProductRow:
    product, kinds, values = ProductRow(tokens.line(0)), tokens.letters.decode(), tokens.values.tolist()
    for k in tokens.where("*^").tolist():
        if kinds[k] == "^" and values[k + 1] != 2:
            raise tokens.expected(k + 1, "* or ^2")
        coefficient = values[0] * values[k - 1] * (values[k - 2] if kinds[k - 1] == "n" and kinds[k - 2] in "dD" else 1)
        product.add(columns[k - 1], columns[k + 1 if kinds[k] == "*" else k - 1], over(coefficient, divisor))
    return product


def _add_terms(tokens: Tokens, rows: Ints, brackets: list[ProductRow], draft: LpDraft) -> dict[int, Exact]:
    """Add the terms to each token's row, and return the sum of each row's constants."""
    names, is_coefficient = tokens.where("nN"), tokens.are("dD") & tokens.are("n", 1)
    values = tokens.values[names] * np.where(is_coefficient[names - 1], tokens.values[names - 1], 1.0)
    draft.add_entries(rows[names], draft.columns_of(tokens, names), values, tokens.lines(names))
    for row, bracket in zip(rows[tokens.where("qQ")].tolist() if brackets else (), brackets, strict=True):
        if (product := draft.constructs.products.setdefault(row, bracket)) is not bracket:
            for (i, j), value in bracket.terms.items():
                product.add(i, j, value)
    constants, at = dict[int, Exact](), (tokens.are("dD") & ~is_coefficient).nonzero()[0]
    for row, value in zip(rows[at].tolist(), tokens.values[at].tolist(), strict=True):
        constants[row] = plus(constants.get(row, 0.0), value)
    return constants


def _row_as_set(tokens: Tokens, draft: LpDraft) -> None:
    """Read Xpress's ``x + 2 y = S1`` as a set, whose weights are the coefficients."""
    last, names = len(tokens) - 1, tokens.where("nN")
    sos = draft.open_set(tokens.text(last), tokens.text(0 if tokens.kind(0) == "l" else last), tokens.line(last))
    weights = tokens.values[names] * np.where(tokens.are("dD", -1)[names], tokens.values[names - 1], 1.0)
    sos.weights.update(zip(draft.columns_of(tokens, names).tolist(), weights.tolist(), strict=True))
    if len(sos.weights) < names.size or not re.fullmatch(b"(l:)?([dD]n|[nN])*=s", tokens.letters):
        raise tokens.error(last, f"set {quoted(sos.name)} must list each member once, with a weight.")
    tokens.kinds[:] = ord("_")
