"""The expressions of an ``.nl`` file that are linear or quadratic. Products stay as their two factors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

from lpccmat.formats.nl.lines import Lines
from lpccmat.formats.source import quoted
from lpccmat.models.factoring import ONE, Affine
from lpccmat.support.combinations import Combination
from lpccmat.support.decimals import Exact, over, plus, times

PLUS, MINUS, TIMES, OVER, POWER, NEGATIVE, SUM, CONSTANT_POWER, SQUARE = 0, 1, 2, 3, 5, 16, 54, 76, 77
OPERANDS = dict.fromkeys((PLUS, MINUS, TIMES, OVER, POWER, CONSTANT_POWER), 2) | {NEGATIVE: 1, SQUARE: 1}
"""AMPL's numbers of the operations that can be linear or quadratic, and how many operands each has. A sum says."""


@dataclass(frozen=True, eq=False)
class Product:
    """Two linear factors, which are added up only when they are needed."""

    first: "Sum"
    second: "Sum"

    @cached_property
    def factors(self) -> tuple[Affine, Affine]:
        return _nonzero(self.first), _nonzero(self.second)


Sum: TypeAlias = Combination[int | Product, Exact]


class Polynomial(NamedTuple):
    """A sum of columns, `ONE` and, if its ``degree`` is 2, products."""

    sum: Sum
    degree: int


Expression: TypeAlias = Exact | Polynomial


def read_expression(lines: Lines, columns: int, defined: Mapping[int, Expression]) -> Expression | None:
    """Read an expression, which is in prefix form. Once it is not quadratic, stop and return nothing."""
    waiting: list[tuple[int, int, list[Expression]]] = []
    while True:
        text = lines.take()
        value: Expression | None = None
        if text[0] == "o":
            operation = lines.whole(lines.numbers(text[1:], 1)[0], 100, "an operation")
            if operation not in (*OPERANDS, SUM):
                return None
            count = lines.numbers(lines.take(), 1)[0] if operation == SUM else float(OPERANDS[operation])
            waiting.append((operation, 1 + lines.whole(count - 1, math.inf, "a sum"), []))
            continue
        if text[0] in "nls":
            value = lines.numbers(text[1:], 1)[0]
        elif text[0] == "v":
            value = variable(lines, lines.numbers(text[1:], 1)[0], columns, defined)
        elif text[0] not in "fh":
            raise lines.error(f"expected a part of an expression, but found {quoted(text)}; write the file again.")
        while value is not None and waiting and len(waiting[-1][2]) + 1 == waiting[-1][1]:
            operation, _, operands = waiting.pop()
            value = _applied(operation, [*operands, value])
        if value is None or not waiting:
            return value
        waiting[-1][2].append(value)


def variable(lines: Lines, index: float, columns: int, defined: Mapping[int, Expression]) -> Expression:
    """Return a column or a defined variable."""
    if index in defined:
        return defined[int(index)]
    return Polynomial(Combination([(lines.whole(index, columns, "a variable"), 1.0)]), 1)


def weighted_sum(parts: Sequence[tuple[Expression, Exact]]) -> Expression:
    numbers = [times(weight, part) for part, weight in parts if not isinstance(part, Polynomial)]
    constant = reduce(plus, numbers or [0.0])
    if not (sums := [(part, weight) for part, weight in parts if isinstance(part, Polynomial)]):
        return constant
    total = Combination([(ONE, constant)] if constant else [], [(part.sum, weight) for part, weight in sums])
    return Polynomial(total, max(part.degree for part, _ in sums))


def expanded(total: Sum) -> tuple[Affine, dict[Product, Exact]]:
    """Return the coefficients of the columns and `ONE`, and those of the products that do not cancel."""
    terms = total.coefficients(plus, times)
    linear = {key: value for key, value in terms.items() if isinstance(key, int)}
    return linear, {key: value for key, value in terms.items() if isinstance(key, Product) and value}


def _nonzero(linear: Sum) -> Affine:
    return {j: value for j, value in linear.coefficients(plus, times).items() if value and isinstance(j, int)}


def _applied(operation: int, operands: list[Expression]) -> Expression | None:
    first, last = operands[0], operands[-1]
    if operation in (POWER, CONSTANT_POWER):
        return first if last == 1 else _product(first, first) if last == 2 else None
    if operation in (TIMES, SQUARE):
        return _product(first, last)
    if operation == OVER:
        return None if isinstance(last, Polynomial) or not last else _product(over(1.0, last), first)
    weights = {MINUS: [1.0, -1.0], NEGATIVE: [-1.0]}.get(operation, [1.0] * len(operands))
    return weighted_sum(list(zip(operands, weights, strict=True)))


def _product(f: Expression, g: Expression) -> Expression | None:
    if not isinstance(f, Polynomial):
        return weighted_sum([(g, f)])
    if not isinstance(g, Polynomial):
        return weighted_sum([(f, g)])
    return Polynomial(Combination([(Product(f.sum, g.sum), 1.0)]), 2) if f.degree == g.degree == 1 else None
