"""What a file states beyond linear rows and sets, checked with its lines at hand and turned into conflicts."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lpccmat.formats.general import General, add_general
from lpccmat.formats.source import Source, quoted
from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.indicators import add_converses, add_indicators
from lpccmat.models.products import add_products
from lpccmat.models.semicontinuous import add_semicontinuous
from lpccmat.problem import Problem
from lpccmat.support.arrays import INFINITY, Floats, row_entries
from lpccmat.support.decimals import Exact, plus, rounded


@dataclass
class ProductRow:
    """The quadratic terms of a row or of the objective."""

    line: int
    terms: dict[tuple[int, int], Exact] = field(default_factory=lambda: defaultdict(float))

    def add(self, i: int, j: int, coefficient: Exact) -> None:
        ends = min(i, j), max(i, j)
        self.terms[ends] = plus(self.terms[ends], coefficient)


class Indicator(NamedTuple):
    """A row holds if this column has this value (``->``), only if it has (``<-``), or both."""

    column: int
    value: float
    line: int
    arrow: str = "->"


class Constructs:
    """``products`` and ``indicators`` go by row. ``semicontinuous`` has the line of each such column."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.products: dict[int, ProductRow] = {}
        self.indicators: dict[int, Indicator] = {}
        self.semicontinuous: dict[int, int] = {}
        self.general: list[General] = []
        self._gaps: dict[int, float] = {}

    @property
    def lines(self) -> list[int]:
        stated: list[ProductRow | Indicator | General] = [
            *self.products.values(),
            *self.indicators.values(),
            *self.general,
        ]
        return [*(each.line for each in stated), *self.semicontinuous.values()]

    @property
    def columns(self) -> set[int]:
        """The columns in products, indicators and general constraints."""
        columns = {j for product in self.products.values() for ends in product.terms for j in ends}
        columns.update(each.column for each in self.indicators.values())
        columns.update(each.result for each in self.general if each.result is not None)
        return columns.union(*(each.operands for each in self.general))

    @property
    def conflict_count(self) -> int:
        """About how many conflicts they stand for, but for plain indicators, which their rows count."""
        return (
            sum(len(product.terms) for product in self.products.values())
            + sum(each.arrow != "->" for each in self.indicators.values())
            + sum(max(len(each.operands), len(each.numbers) // 2 - 2) for each in self.general)
            + len(self.semicontinuous)
        )

    def let_in_zero(self, lower: Floats, upper: Floats) -> None:
        """Widen the semi-continuous columns' bounds in place, and keep the gaps that this opens."""
        for j, line in self.semicontinuous.items():
            if not lower[j] <= upper[j] or lower[j] >= INFINITY or upper[j] <= -INFINITY:
                message = "a semi-continuous variable has no value within its bounds, and so is 0, as in CPLEX."
                self._source.warn("semi", line, f"{message} For no upper bound in MPS, write 1e30.")
                lower[j] = upper[j] = 0.0
            elif lower[j] < 0:
                message = "a semi-continuous variable's range goes below 0. It is read as stated, as in Gurobi."
                self._source.warn("negative semi", line, f"{message} CPLEX does not let it be negative.")
            if nearest := float(np.clip(0.0, lower[j], upper[j])):
                self._gaps[j], lower[j], upper[j] = nearest, min(lower[j], 0.0), max(upper[j], 0.0)

    def add_to(self, builder: Builder, problem: Problem) -> None:
        """State them in the builder, which started from the file's linear ``problem``."""
        self._add_products(builder, problem)
        self._add_indicators(builder, problem)
        if self._gaps:
            add_semicontinuous(builder, np.array(list(self._gaps)), np.array(list(self._gaps.values())))
        if self.general:
            add_general(builder, self.general, self._source)

    def _add_products(self, builder: Builder, problem: Problem) -> None:
        products = {}
        for row, product in self.products.items():
            if not all(abs(rounded(value)) < INFINITY for value in product.terms.values()):
                raise self._source.error(product.line, "a product's coefficient must be a number below 1e20 in size.")
            if terms := {ends: near for ends, value in product.terms.items() if (near := rounded(value))}:
                products[row] = terms
        for row, indicator in self.indicators.items():
            if row == OBJECTIVE or row in products:
                raise self._source.error(indicator.line, "an indicator can switch only a linear row.")

        def refuse(row: int, reason: str) -> Exception:
            what = "the objective" if row == OBJECTIVE else f"row {quoted(problem.row_names[row])}"
            return self._source.error(self.products[row].line, f"{what} {reason}")

        add_products(builder, problem, products, refuse, list(self.indicators))

    def _add_indicators(self, builder: Builder, problem: Problem) -> None:
        names, lower, upper = problem.column_names, problem.lower, problem.upper
        is_whole = problem.integer | ((lower == upper) & np.isin(lower, (0, 1)))
        for row, (j, value, line, arrow) in self.indicators.items():
            if value not in (0, 1):
                message = f"the indicator {quoted(names[j])} is compared with {value:g}; compare it with 0 or 1."
                raise self._source.error(line, message)
            if arrow != "->" and (loose := [k for k in row_entries(problem.A, row) if not is_whole[k]]):
                raise self._source.error(
                    line,
                    f"with {arrow}, row {quoted(problem.row_names[row])} must at times fail. That takes a strict "
                    f"inequality, since {quoted(names[loose[0]])} is not integer. Write each value's rows with ->.",
                )
        for add, arrows in ((add_converses, ("<-", "<->")), (add_indicators, ("->", "<->"))):
            if table := [(row, *each[:2]) for row, each in self.indicators.items() if each.arrow in arrows]:
                rows, binaries, values = np.array(table, np.int64).T
                add(builder, problem.A, rows, binaries, values == 1)
        builder.drop_rows(np.array([row for row, each in self.indicators.items() if each.arrow == "<-"], np.int64))
