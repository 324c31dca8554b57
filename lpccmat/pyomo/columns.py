"""Pyomo's variables as columns, and its relations as rows over them."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.models.factoring import ONE, Affine, Quadratic
from lpccmat.pyomo.arithmetic import TOLERANCE, Number, interval, is_negligible, rounded, subtract
from lpccmat.pyomo.expressions import Expander, NonlinearError, Polynomial
from lpccmat.pyomo.parts import NO_VARIABLE, variables_by_name
from lpccmat.support.arrays import INFINITY, Floats, Matrix, canonical


class Row(NamedTuple):
    """``lower <= terms + products <= upper``, by the `Columns.key` of each variable. The sides may cross.

    If the row was written as one product, with no side but zero, it has the two ``factors`` too.
    """

    name: str
    terms: Affine
    lower: float
    upper: float
    products: Quadratic
    factors: Sequence[Affine] = ()


class Columns:
    """Collects the variables that rows are written with. Once all are known, `number` gives each its ``place``."""

    def __init__(self) -> None:
        self._expander, self._keys = Expander(), set[int]()
        self.place: dict[int, int] = {}
        self._by_name: dict[str, Any] = {}
        self.added: dict[str, Any] = {}
        """The variables that are not the model's, by name. They come last."""
        self.crossed: list[str] = []
        """The names of the variables, rows and ranges that nothing satisfies."""

    def key(self, variable: Any) -> int:
        self._expander.variables[id(variable)] = variable
        self._keys.add(id(variable))
        return id(variable)

    def uses(self, variable: Any) -> bool:
        return id(variable) in self._expander.variables

    def new_binary(self, name: str) -> Any:
        from pyomo.environ import Binary, Var

        self.added[name] = variable = Var(domain=Binary)
        variable.construct()
        self.key(variable)
        return variable

    @property
    def fixed(self) -> list[Any]:
        """The fixed variables that were put in as numbers."""
        return [variable for variable in self._expander.variables.values() if variable.fixed]

    @property
    def variables(self) -> list[Any]:
        return list(self._by_name.values())

    def objective(self, objective: Any) -> tuple[Row, float]:
        """Return an objective's terms and its constant."""
        body = self._expand(objective.expr, what := f"the objective {objective.name!r}")
        terms, products = self._coefficients(body, what, products=True)
        return Row(objective.name, terms, -math.inf, math.inf, products), rounded(body.constant)

    def constraint(self, constraint: Any, *, products: bool = True) -> Row:
        what = f"the constraint {(name := constraint.name)!r}"
        try:
            relation = constraint.to_bounded_expression()
        except ValueError as error:
            raise LpccError(f"{what} cannot be read: {' '.join(str(error).split())}") from None
        return self.row(name, what, relation, products=products, widen=True)

    def row(self, name: str, what: str, relation: Sequence[Any], *, products: bool = False, widen: bool = False) -> Row:
        """Return ``(lower, body, upper)`` as a row, or refuse it as ``what``. A side may be missing.

        With ``widen``, the sides of a linear row that has fixed variables give way by their doubt.
        """
        fixed_before = self._expander.fixed_count
        lower, upper = self._side(relation[0], -1, what), self._side(relation[2], 1, what)
        body, factors = self._expand(relation[1], what), list[Affine]()
        if len(body.products) == 1 and not body.terms:
            ends = (rounded(subtract(side, body.constant)) for side in (lower, upper))
            if all(end == 0 or math.isinf(end) for end in ends):
                factors = [_nonzero({**f.terms, ONE: f.constant}) for f in body.products[0]]
        has_fixed = self._expander.fixed_count > fixed_before
        if has_fixed and not body.products and _vanishes(body, lower, upper):
            body.terms.clear()
        terms, quadratic = self._coefficients(body, what, products=products)
        lower, upper = subtract(lower, body.constant), subtract(upper, body.constant)
        if not (terms or quadratic):
            lower, upper = (0.0 if is_negligible(side) else side for side in (lower, upper))
        widen = widen and has_fixed and bool(terms) and not quadratic
        return Row(name, terms, *interval(lower, upper, widen), quadratic, factors)

    def uncrossed(self, row: Row) -> Row:
        """Return a row that `Problem` takes. If its sides cross, it is noted in ``crossed``."""
        if row.lower <= row.upper:
            return row
        self.crossed.append(row.name)
        return row._replace(upper=row.lower)

    def side(self, side: Any, way: int, what: str) -> float:
        """Return the value of a lower side if ``way`` is -1, or of an upper one if it is 1."""
        return rounded(self._side(side, way, what))

    def number(self, model: Any) -> None:
        """Put the variables in the order of their declaration."""
        used = self._keys | {key for key, variable in self._expander.variables.items() if not variable.fixed}
        self._by_name = variables_by_name(model, used) | self.added
        self.place = {id(variable): j for j, variable in enumerate(self.variables)}
        if strangers := used - self.place.keys():
            name = self._expander.variables[strangers.pop()].name
            raise LpccError(f"the variable {name!r} is not a part of the model; add it, or a Reference to it.")

    def matrix(self, rows: Sequence[Row]) -> Matrix:
        indices = np.array([self.place[key] for row in rows for key in row.terms], np.int64)
        data = np.array([value for row in rows for value in row.terms.values()])
        indptr = np.cumsum([0, *(len(row.terms) for row in rows)])
        return canonical(Matrix((data, indices, indptr), shape=(len(rows), max(len(self.place), 1))))

    def products(self, row: Row) -> Quadratic:
        """Return a row's products by the places of their variables."""
        placed = ((self.place[a], self.place[b], value) for (a, b), value in row.products.items())
        return {(min(i, j), max(i, j)): value for i, j, value in placed}

    def factors(self, row: Row) -> list[Affine]:
        """Return a row's factors by the places of their variables."""
        return [{ONE if key == ONE else self.place[key]: value for key, value in f.items()} for f in row.factors]

    def arguments(self) -> dict[str, Any]:
        """Return the columns' bounds, integrality and names, as `Problem` takes them. It needs at least one."""
        for variable in self.fixed:
            self._check_fixed(variable)
        columns = [self._column(*named) for named in self._by_name.items()] or [(0.0, 0.0, False, NO_VARIABLE)]
        return dict(zip(("lower", "upper", "integer", "column_names"), zip(*columns, strict=True), strict=True))

    def _column(self, name: str, variable: Any) -> tuple[float, float, bool, str]:
        what = f"the variable {name!r}"
        if variable.fixed:  # a member of a set
            value = self._expand(variable, what).constant
            lower = upper = 0.0 if is_negligible(value) else rounded(value)
            return lower, upper, False, name
        if not ((integer := variable.is_integer()) or variable.is_continuous()):
            raise LpccError(f"{what} has the domain {variable.domain}; use an interval of reals or integers.")
        lower, upper = interval(*self._bounds(variable, what))
        if integer:
            lower, upper = _whole_if_near(lower), _whole_if_near(upper)
        if lower > upper:
            self.crossed.append(name)
        return lower, max(lower, upper), integer, name

    def _bounds(self, variable: Any, what: str) -> tuple[Number, Number]:
        return self._side(variable.lower, -1, what), self._side(variable.upper, 1, what)

    def _check_fixed(self, variable: Any) -> None:
        """Warn of a value that overrides a bound. A bound that has no value yet is not needed."""
        try:
            (lower, upper), value = variable.bounds, float(variable.value)
        except (ValueError, TypeError):
            return
        room = 1e3 * TOLERANCE * max(abs(value), 1.0)  # solvers leave values about this far outside
        if (lower is not None and value < lower - room) or (upper is not None and value > upper + room):
            message = f"the variable {variable.name!r} is fixed at {value:g}, outside its bounds; the value is used."
            warnings.warn(message, LpccWarning, stacklevel=5)

    def _side(self, side: Any, way: int, what: str) -> Number:
        if side is None:
            return way * math.inf
        if type(side) in (int, float):
            number: Number = float(side)
        elif (found := self._expand(side, what)).is_number:
            number = found.constant
        else:
            raise LpccError(f"{what} has the side {side}, which is not a number. Give it a value, or split the range.")
        if not way * (value := number if isinstance(number, float) else float(number.value)) > -INFINITY:
            raise LpccError(f"{what} has the side {value}, which nothing satisfies; correct it.")
        return number

    def _expand(self, expression: Any, what: str) -> Polynomial:
        try:
            return self._expander.expand(expression)
        except NonlinearError as error:
            raise _nonlinear(what, str(error.args[0])) from None
        except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
            raise LpccError(f"{what} cannot be evaluated: {' '.join(str(error).split())}") from None

    def _coefficients(self, body: Polynomial, what: str, *, products: bool) -> tuple[Affine, Quadratic]:
        quadratic = {pair: value for pair, number in body.multiply_out().items() if (value := rounded(number))}
        terms = _nonzero(body.terms)
        if quadratic and not products:
            raise _nonlinear(what, "*".join(self._expander.variables[key].name for key in next(iter(quadratic))))
        if not all(map(math.isfinite, (rounded(body.constant), *terms.values(), *quadratic.values()))):
            raise LpccError(f"{what} has a coefficient or a constant that is not a finite number.")
        return terms, quadratic


def sides(rows: Sequence[Row]) -> tuple[Floats, Floats]:
    return np.array([row.lower for row in rows]), np.array([row.upper for row in rows])


def _vanishes(body: Polynomial, lower: Number, upper: Number) -> bool:
    """Say whether a whole row is negligible, as a product is if its fixed factor is."""
    ends = (subtract(side, body.constant) for side in (lower, upper) if side not in (-math.inf, math.inf))
    return all(map(is_negligible, body.terms.values())) and all(map(is_negligible, ends))


def _nonzero(terms: dict[int, Number]) -> Affine:
    return {key: value for key, number in terms.items() if (value := rounded(number))}


def _whole_if_near(bound: float) -> float:
    return float(round(bound)) if math.isfinite(bound) and abs(bound - round(bound)) <= TOLERANCE else bound


def _nonlinear(what: str, term: str) -> LpccError:
    term = term if len(term) <= 60 else f"{term[:57]}..."
    return LpccError(f"{what} is nonlinear, in {term}. State it with Piecewise, or use a nonlinear solver.")
