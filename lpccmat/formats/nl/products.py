"""The products in an ``.nl`` file's rows and objective, which are multiplied out once the whole file is read."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from lpccmat.formats.draft import Draft
from lpccmat.formats.nl.expressions import Product
from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.factoring import ONE, Affine, Quadratic
from lpccmat.models.products import NO_BINARY, add_products
from lpccmat.problem import Problem
from lpccmat.support.arrays import INFINITY
from lpccmat.support.decimals import Exact, plus, rounded, times

MOST_TERMS, TERMS_PER_LINE = 20_000, 10
"""Multiplied out, a file's products may have this many terms with no binary, and this many more for each line."""

TOO_WIDE = (
    "is quadratic, and with it the file's products have over {:,} terms with no binary factor. Past that, a row must "
    "be one product with the side 0. Give each long factor a variable of its own."
)


class Stated(NamedTuple):
    """The products of one row, with their weights."""

    line: int
    weights: dict[Product, Exact]

    @property
    def columns(self) -> set[int]:
        return {j for product in self.weights for factor in product.factors for j in factor} - {ONE}


class Products:
    """``refuse`` makes the error for a row, a line and a reason."""

    def __init__(self, draft: Draft, refuse: Callable[[int, int, str], Exception]) -> None:
        self._draft, self._refuse = draft, refuse
        self.stated: dict[int, Stated] = {}
        self._terms: dict[int, Quadratic] = {}
        self._factors: dict[int, tuple[Affine, Affine]] = {}

    def multiply_out(self, is_alone: Callable[[int], bool], lines: int) -> dict[int, Affine]:
        """Return the linear part of each row's products. ``is_alone`` says that a row has no other term or side."""
        draft, limit = self._draft, MOST_TERMS + TERMS_PER_LINE * lines
        binary = {ONE} | {j for j in draft.integer if draft.lower[j] > -1 and draft.upper[j] < 2}
        spare, count = limit, 0
        for row, (line, weights) in self.stated.items():
            for product, weight in weights.items():
                f, g = product.factors
                if (unswitched := len(set(f) - binary) * len(set(g) - binary)) <= spare:
                    spare, count = spare - unswitched, count + (len(f) - (ONE in f)) * (len(g) - (ONE in g))
                    draft.check_count(count, line)
                elif row == OBJECTIVE:
                    raise self._refuse(row, line, NO_BINARY.format(f"{unswitched:,} terms"))
                elif len(weights) == 1 and is_alone(row):
                    self._factors[row] = self._scaled(row, f, weight), self._scaled(row, g, 1.0)
                else:
                    raise self._refuse(row, line, TOO_WIDE.format(limit))
        return {row: self._multiplied_out(row) for row in self.stated if row not in self._factors}

    def add_to(self, builder: Builder, problem: Problem) -> None:
        def refuse(row: int, reason: str) -> Exception:
            return self._refuse(row, self.stated[row].line, reason)

        terms: dict[int, Quadratic] = self._terms | {row: {} for row in self._factors}
        add_products(builder, problem, terms, refuse, known_factors=self._factors)

    def _multiplied_out(self, row: int) -> Affine:
        terms = defaultdict[tuple[int, int], Exact](float)
        for product, weight in self.stated[row].weights.items():
            f, g = product.factors
            for i, a in f.items():
                scale = times(weight, a)
                for j, b in g.items():
                    pair = (i, j) if i < j else (j, i)
                    terms[pair] = plus(terms[pair], times(scale, b))
        near = ((pair, self._checked(row, value)) for pair, value in terms.items() if pair[0] != ONE)
        if quadratic := {pair: value for pair, value in near if value}:
            self._terms[row] = quadratic
        return {j: value for (i, j), value in terms.items() if i == ONE}

    def _scaled(self, row: int, factor: Affine, weight: Exact) -> Affine:
        self._checked(row, max(abs(rounded(times(weight, value))) for value in factor.values()))
        return {j: times(weight, value) for j, value in factor.items()}

    def _checked(self, row: int, value: Exact) -> float:
        if not abs(near := rounded(value)) < INFINITY:
            reason = "has a product whose coefficient is not a number below 1e20 in size; correct it."
            raise self._refuse(row, self.stated[row].line, reason)
        return near
