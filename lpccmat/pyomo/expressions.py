"""Pyomo's expressions, multiplied out with the numbers of `lpccmat.pyomo.arithmetic`."""

from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_types

from lpccmat.pyomo.arithmetic import Number, add, fixed_at, multiply, negative, reciprocal, rounded

HIGHEST_POWER = 64
"""Whole powers of a number are multiplied out up to this one."""


class NonlinearError(Exception):
    """Its argument is the term that is neither linear nor a product of two linear ones."""


class Polynomial:
    """A constant, coefficients by each variable's ``id``, and products of two linear polynomials."""

    __slots__ = ("constant", "products", "terms")

    def __init__(self) -> None:
        self.constant: Number = 0.0
        self.terms: dict[int, Number] = {}
        self.products: list[tuple[Polynomial, Polynomial]] = []

    @property
    def is_number(self) -> bool:
        return not (self.terms or self.products)

    def add_multiple(self, other: "Polynomial", scale: Number) -> "Polynomial":
        if other.constant != 0:
            self.constant = add(self.constant, multiply(scale, other.constant))
        for key, value in other.terms.items():
            self.terms[key] = add(self.terms.get(key, 0.0), multiply(scale, value))
        self.products += [(Polynomial().add_multiple(f, scale), g) for f, g in other.products]
        return self

    def multiply_out(self) -> dict[tuple[int, int], Number]:
        """Move the linear part of each product to the terms and the constant, and return the rest."""
        quadratic: dict[tuple[int, int], Number] = {}
        products, self.products = self.products, []
        for f, g in products:
            self.add_multiple(f, g.constant)
            for j, b in g.terms.items():
                self.terms[j] = add(self.terms.get(j, 0.0), multiply(f.constant, b))
                for i, a in f.terms.items():
                    pair = min(i, j), max(i, j)
                    quadratic[pair] = add(quadratic.get(pair, 0.0), multiply(a, b))
        return quadratic


class Expander:
    """Expands expressions. It keeps the ``variables`` that it has met, fixed or not, by their ``id``."""

    def __init__(self) -> None:
        self.variables: dict[int, Any] = {}
        self.fixed_count = 0
        """How often a fixed variable has been put in as a number."""

    def expand(self, node: Any) -> Polynomial:
        self._add(node, 1.0, total := Polynomial())
        return total

    def _add(self, node: Any, scale: Number, total: Polynomial) -> None:
        """Add ``scale * node`` to the total."""
        if type(node) is nodes.MonomialTermExpression:
            coefficient, node = node.args
            number = float(coefficient) if type(coefficient) in native_types else self.expand(coefficient).constant
            if number == 0:
                return
            scale = multiply(scale, number)
        if type(node) in native_types:
            self._add_number(float(node), scale, total)
        elif node.is_variable_type():
            self.variables[key := id(node)] = node
            if node.fixed:
                self.fixed_count += 1
                self._add_number(fixed_at(_value(node)), scale, total)
            else:
                total.terms[key] = add(total.terms[key], scale) if key in total.terms else scale
        elif not node.is_expression_type():
            self._add_number(_value(node), scale, total)
        elif isinstance(node, nodes.SumExpression):
            for term in node.args:
                self._add(term, scale, total)
        elif node.is_named_expression_type():
            if node.expr is None:
                raise ValueError(f"{node.name!r} has no expression.")
            self._add(node.expr, scale, total)
        elif isinstance(node, nodes.NegationExpression):
            self._add(node.arg(0), negative(scale), total)
        elif isinstance(node, nodes.ProductExpression):
            self._add_product(node, scale, total)
        elif isinstance(node, nodes.DivisionExpression):
            self._add(node.arg(0), multiply(scale, reciprocal(self._number(node.arg(1), node))), total)
        elif isinstance(node, nodes.PowExpression):
            self._add_power(node, scale, total)
        elif isinstance(node, nodes.Expr_ifExpression):
            self._add(node.arg(1 if rounded(self._number(node.arg(0), node)) else 2), scale, total)
        else:
            self._add_number(self._function(node), scale, total)

    def _add_number(self, number: Number, scale: Number, total: Polynomial) -> None:
        if number != 0:
            total.constant = add(total.constant, multiply(scale, number))

    def _add_product(self, node: Any, scale: Number, total: Polynomial) -> None:
        left, right = node.args
        try:
            f = self.expand(left)
        except NonlinearError:
            if (g := self.expand(right)).is_number and rounded(g.constant) == 0:
                return
            raise
        if f.is_number:
            if rounded(f.constant) != 0:
                self._add(right, multiply(scale, f.constant), total)
        elif (g := self.expand(right)).is_number:
            if rounded(g.constant) != 0:
                total.add_multiple(f, multiply(scale, g.constant))
        elif f.products or g.products:
            raise NonlinearError(node)
        else:
            total.products.append((Polynomial().add_multiple(f, scale), g))

    def _add_power(self, node: Any, scale: Number, total: Polynomial) -> None:
        power = rounded(self._number(node.arg(1), node))
        if power in (0, 1):
            self._add(node.arg(0) if power else 1.0, scale, total)
        elif not (base := self.expand(node.arg(0))).is_number:
            if power != 2 or base.products:
                raise NonlinearError(node)
            total.products.append((Polynomial().add_multiple(base, scale), base))
        elif power.is_integer() and abs(power) <= HIGHEST_POWER:
            factor = base.constant if power > 0 else reciprocal(base.constant)
            for _ in range(int(abs(power))):
                scale = multiply(scale, factor)
            self._add_number(1.0, scale, total)
        else:
            self._add_number(self._function(node), scale, total)

    def _function(self, node: Any) -> float:
        """Return the value of any other operation, whose arguments must be numbers."""
        if isinstance(node, nodes.ExternalFunctionExpression | nodes.GetItemExpression):  # these take text and sets too
            if not node.is_fixed():
                raise NonlinearError(node)
            return _value(node)
        return float(node._apply_operation([rounded(self._number(argument, node)) for argument in node.args]))

    def _number(self, argument: Any, node: Any) -> Number:
        if not (found := self.expand(argument)).is_number:
            raise NonlinearError(node)
        return found.constant


def _value(node: Any) -> float:
    if (value := node(exception=False)) is None:
        raise ValueError(f"{str(node)!r} has no value.")
    return float(value)
