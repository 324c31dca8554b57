"""Pyomo's expressions, multiplied out with the numbers of `lpccmat.pyomo.arithmetic`."""

from collections.abc import Generator
from functools import reduce
from typing import Any, TypeAlias

from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_types

from lpccmat.models.factoring import ONE
from lpccmat.pyomo.arithmetic import Number, add, fixed_at, multiply, reciprocal, rounded
from lpccmat.support.combinations import Combination

HIGHEST_POWER = 64
"""Whole powers of a number are multiplied out up to this one."""

LIMITS = {nodes.NPV_MaxExpression: max, nodes.NPV_MinExpression: min}
"""Pyomo makes one of these for each bound of a variable whose domain has a bound too."""


class NonlinearError(Exception):
    """Its argument is the term that is neither linear nor a product of two linear ones."""


class Polynomial:
    """A constant, coefficients by each variable's ``id``, and products of two linear polynomials."""

    __slots__ = ("constant", "products", "terms")

    def __init__(self, constant: Number, terms: dict[int, Number]) -> None:
        self.constant, self.terms = constant, terms
        self.products: list[tuple[Polynomial, Polynomial]] = []

    @property
    def is_number(self) -> bool:
        return not (self.terms or self.products)

    def scaled(self, scale: Number) -> "Polynomial":
        """Return a multiple of a linear polynomial."""
        if scale == 1:
            return self
        terms = {key: multiply(scale, value) for key, value in self.terms.items()}
        return Polynomial(self.constant and multiply(scale, self.constant), terms)

    def multiply_out(self) -> dict[tuple[int, int], Number]:
        """Move the linear part of each product to the terms and the constant, and return the rest."""
        quadratic: dict[tuple[int, int], Number] = {}
        products, self.products = self.products, []
        for f, g in products:
            if f.constant and g.constant:
                self.constant = add(self.constant, multiply(f.constant, g.constant))
            for linear, number in ((f, g.constant), (g, f.constant)):
                for j, value in linear.terms.items() if number else ():
                    self.terms[j] = add(self.terms.get(j, 0.0), multiply(number, value))
            for j, b in g.terms.items():
                for i, a in f.terms.items():
                    pair = min(i, j), max(i, j)
                    quadratic[pair] = add(quadratic.get(pair, 0.0), multiply(a, b))
        return quadratic


Sum: TypeAlias = Combination[int | tuple[Polynomial, Polynomial] | NonlinearError, Number]
"""Its keys are variables' ``id``, `ONE`, pairs of factors, and errors that count unless a zero multiplies them."""

Value: TypeAlias = Number | Sum

Steps: TypeAlias = Generator[Any, Value, Value]
"""Yields each argument that a node needs, is sent the argument's value, and returns the node's."""


class Expander:
    """Expands expressions of any depth. It keeps the ``variables`` that it has met, fixed or not, by their ``id``."""

    def __init__(self) -> None:
        self.variables: dict[int, Any] = {}
        self.fixed_count = 0
        """How often a fixed variable has been put in as a number."""
        self._named: dict[int, tuple[Value, bool]] = {}

    def expand(self, node: Any) -> Polynomial:
        return _polynomial(self._walk(node) if (value := self._leaf(node)) is None else value)

    def _walk(self, root: Any) -> Value:
        """Evaluate each node once, and each named expression once for the whole model, without recursion."""
        stack, seen = [(root, self._steps(root), self.fixed_count)], dict[int, tuple[Value, bool]]()
        value: Any = None
        while stack:
            node, steps, fixed_before = stack[-1]
            try:
                argument = steps.send(value)
            except StopIteration as done:
                stack.pop()
                value = done.value
                known = self._named if node.is_named_expression_type() else seen
                known[id(node)] = value, self.fixed_count > fixed_before
                continue
            if found := seen.get(id(argument)) or self._named.get(id(argument)):
                value = found[0]
                self.fixed_count += found[1]
            elif (value := self._leaf(argument)) is None:
                stack.append((argument, self._steps(argument), self.fixed_count))
        return value  # type: ignore[no-any-return]

    def _leaf(self, node: Any) -> Value | None:
        """Return the value of a number, a parameter, a variable or a plain bound."""
        if type(node) in native_types:
            return float(node)
        if type(node) in LIMITS and all(type(end) in native_types for end in node.args):
            return float(LIMITS[type(node)](node.args))
        if not node.is_variable_type():
            return None if node.is_expression_type() else _value(node)
        self.variables[id(node)] = node
        if not node.fixed:
            return Combination([(id(node), 1.0)])
        self.fixed_count += 1
        return fixed_at(_value(node))

    def _steps(self, node: Any) -> Steps:
        return self._sum(node.args) if isinstance(node, nodes.SumExpression) else self._operation(node)

    def _operation(self, node: Any) -> Steps:
        if node.is_named_expression_type():
            if node.expr is None:
                raise ValueError(f"{node.name!r} has no expression.")
            value = yield node.expr
            return value.shared(add, multiply) if isinstance(value, Combination) else value
        if isinstance(node, nodes.NegationExpression):
            return _scaled((yield node.arg(0)), -1.0)
        if isinstance(node, nodes.ProductExpression):
            if not _is_zero(first := (yield node.arg(0))):
                return _product(first, (yield node.arg(1)), node)
            self.variables |= {id(each): each for each in nodes.identify_variables(node.arg(1), include_fixed=False)}
            return 0.0
        if isinstance(node, nodes.DivisionExpression):
            if isinstance(divisor := (yield node.arg(1)), Combination):
                return _nonlinear(node)
            return _scaled((yield node.arg(0)), reciprocal(divisor))
        if isinstance(node, nodes.PowExpression):
            return (yield from _power(node))
        if isinstance(node, nodes.Expr_ifExpression):
            if isinstance(condition := (yield node.arg(0)), Combination):
                return _nonlinear(node)
            return (yield node.arg(1 if rounded(condition) else 2))
        return (yield from _function(node))

    def _sum(self, arguments: list[Any]) -> Steps:
        """Most of a model is a variable, or a number times one, in a sum. Those take a short cut."""
        terms, parts = list[tuple[Any, Any]](), list[tuple[Sum, Number]]()
        for argument in arguments:
            weight, node = argument.args if type(argument) is nodes.MonomialTermExpression else (1.0, argument)
            if type(node) in native_types:
                terms.append((ONE, float(node)))
            elif node.is_variable_type() and not node.fixed:
                self.variables[id(node)] = node
                if (weight := float(weight) if type(weight) in native_types else (yield weight)) != 0:
                    terms.append((id(node), weight))
            elif isinstance(value := (yield argument), Combination):
                parts.append((value, 1.0))
            else:
                terms.append((ONE, value))
        total: Sum = Combination(terms, parts)
        return total if parts or any(key != ONE for key, _ in terms) else _polynomial(total).constant


def _polynomial(value: Value) -> Polynomial:
    if not isinstance(value, Combination):
        return Polynomial(value, {})
    terms: dict[Any, Number] = value.coefficients(add, multiply)
    total = Polynomial(terms.pop(ONE, 0.0), terms)
    for key in [key for key in terms if type(key) is not int]:
        if isinstance(key, NonlinearError):
            raise key
        total.products.append((key[0].scaled(terms.pop(key)), key[1]))
    return total


def _is_zero(value: Value) -> bool:
    return not isinstance(value, Combination) and rounded(value) == 0


def _scaled(value: Value, scale: Number) -> Value:
    return Combination([], [(value, scale)]) if isinstance(value, Combination) else value and multiply(scale, value)


def _nonlinear(node: Any) -> Sum:
    return Combination([(NonlinearError(node), 1.0)])


def _product(first: Value, second: Value, node: Any) -> Value:
    if not isinstance(first, Combination):
        return _scaled(second, first)
    if not isinstance(second, Combination):
        return 0.0 if _is_zero(second) else _scaled(first, second)
    try:
        f, g = _polynomial(first), _polynomial(second)
    except NonlinearError as error:
        return _nonlinear(error.args[0])
    return _nonlinear(node) if f.products or g.products else Combination([((f, g), 1.0)])


def _power(node: Any) -> Steps:
    if isinstance(exponent := (yield node.arg(1)), Combination):
        return _nonlinear(node)
    if (power := rounded(exponent)) in (0, 1):
        return (yield node.arg(0)) if power else 1.0
    if isinstance(base := (yield node.arg(0)), Combination):
        return _product(base, base, node) if power == 2 else _nonlinear(node)
    if not (power.is_integer() and abs(power) <= HIGHEST_POWER):
        return float(rounded(base) ** power)
    return reduce(multiply, [base if power > 0 else reciprocal(base)] * int(abs(power)))


def _function(node: Any) -> Steps:
    """Evaluate any other operation, whose arguments must be numbers."""
    if isinstance(node, nodes.ExternalFunctionExpression | nodes.GetItemExpression):  # these take text and sets too
        return _value(node) if node.is_fixed() else _nonlinear(node)
    numbers = []
    for argument in node.args:
        if isinstance(value := (yield argument), Combination):
            return _nonlinear(node)
        numbers.append(rounded(value))
    return float(node._apply_operation(numbers))


def _value(node: Any) -> float:
    if (value := node(exception=False)) is None:
        raise ValueError(f"{str(node)!r} has no value.")
    return float(value)
