"""What the Pyomo reader combines is computed in decimals, and what was rounded before has a tolerance."""

from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import lpccmat as lm

RESIDUES = [0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2, 1e-17, -1e-12, 3.141592653589793e-14]


def box(**fixed):
    """The optimum is 17, at x = 4 and y = 3. It is 8 if y is zero, and 9 if x is."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 3))
    m.goal = pyo.Objective(expr=2 * m.x + 3 * m.y, sense=pyo.maximize)
    for name, value in fixed.items():
        m.add_component(name, pyo.Var())
        m.component(name).fix(value)
    return m


def outcome(m):
    solution = lm.solve(lm.from_pyomo(m))
    return round(solution.objective, 6) if solution.status == "optimal" else solution.status


def test_folded_numbers_are_the_exact_ones_rounded_once():
    rng = np.random.default_rng(0)
    for _ in range(25):
        a, b, p, q, r, s = (Fraction(int(k), 1000) for k in rng.integers(1, 99_999, 6))
        m = box(a=float(a), b=float(b))
        m.p, m.q = pyo.Param(initialize=float(p), mutable=True), pyo.Param(initialize=float(q), mutable=True)
        m.e = pyo.Expression(expr=m.p * (m.x - m.a) + float(r) * m.x)
        m.row = pyo.Constraint(expr=m.e - m.b * m.y / m.q + m.a**2 <= float(s) * m.b - m.q * m.y)
        m.x.bounds, m.goal = (-m.p * m.q, m.p + m.q), m.goal.expr + m.a * m.b - m.p
        problem = lm.from_pyomo(m)
        assert problem.A.toarray().tolist() == [[float(p + r), float(q - b / q)]]
        assert (problem.row_upper[0], problem.offset) == (float(s * b + p * a - a * a), float(a * b - p))
        assert (problem.lower[0], problem.upper[0]) == (float(-p * q), float(p + q))


def test_numbers_that_meet_no_other_keep_their_bits():
    m, (a, b, side) = box(), np.random.default_rng(0).random(3)
    m.row = pyo.Constraint(expr=a * m.x - 1e-13 * b * m.y == side)
    problem = lm.from_pyomo(m)
    assert (*problem.A.data, *problem.row_lower, *problem.row_upper) == (a, -1e-13 * b, side, side)


def test_coefficients_that_cancel_leave_no_entry():
    m = box(a=0.1 + 0.2, b=3)
    m.rows = pyo.ConstraintList()
    for body in (0.1 * m.x + 0.2 * m.x - 0.3 * m.x, m.a * m.x - 0.3 * m.x, m.b * (m.x / m.b) - m.x):
        m.rows.add(body + m.y <= 1)
    assert lm.from_pyomo(m).A.nnz == 3


@pytest.mark.parametrize("a", [9.435, 9.435000000000002, 9.434999999999997])
@pytest.mark.parametrize(
    "part",
    [
        lambda m: pyo.Constraint(expr=0.486 * m.x + m.a <= 9.548),
        lambda m: Complementarity(expr=complements(0.486 * m.x + m.a <= 9.548, m.y >= 0)),
        lambda m: Complementarity(expr=complements(pyo.inequality(0, 0.486 * m.x + m.a, 9.548), m.y)),
        lambda m: Complementarity(expr=complements(pyo.inequality(0, m.y, 1), 0.486 * m.x + m.a - 9.548)),
        lambda m: pyo.Constraint(expr=(0.486 * m.x + m.a - 9.548) * (0.7 * m.y - 0.3) == 0),
        lambda m: pyo.Constraint(expr=(0.486 * m.x + m.a - 9.548) * (0.7 * m.x - 0.3) == 0),
    ],
)
def test_a_side_has_the_digits_of_the_difference(part, a):
    m = box(a=a)
    m.part = part(m)
    problem = lm.from_pyomo(m)
    assert (0.486, 0.113) in zip(problem.A.toarray()[:, 0], problem.row_upper, strict=True)


@pytest.mark.parametrize("a", [9.435, 9.435000000000002, 9.434999999999997])
def test_a_product_that_was_multiplied_out_has_the_digits_of_the_difference(a):
    m = box(a=a)
    m.row = pyo.Constraint(expr=0.486 * m.x * m.y + m.a * m.y == 9.548 * m.y)
    problem = lm.from_pyomo(m)
    assert (problem.A[0, 0], problem.row_upper[0]) == (4.86, 1.13)


@pytest.mark.parametrize(("a", "b"), [(0.1, 0.2), (0.1 + 0.2, 0), (0.3, 1e-17), (0.29999999999, 0), (1000.3 - 1000, 0)])
@pytest.mark.parametrize(
    "part",
    [
        lambda m: pyo.Constraint(expr=m.a + m.b == 0.3),
        lambda m: Complementarity(expr=complements(m.a + m.b >= 0.3, m.y >= 0)),
        lambda m: Complementarity(expr=complements(m.a + m.b <= 0.3, m.y >= 0)),
        lambda m: Complementarity(expr=complements(pyo.inequality(0.3, m.a + m.b, 1), m.y)),
        lambda m: Complementarity(expr=complements(pyo.inequality(0, m.y, 5), m.a + m.b - 0.3)),
        lambda m: Complementarity(expr=complements(m.a + m.b == 0.3, m.y)),
        lambda m: pyo.Constraint(expr=(m.a + m.b - 0.3) * m.y == 0),
    ],
)
def test_fixed_variables_that_meet_a_side_up_to_rounding_bind_nothing(part, a, b):
    m = box(a=a, b=b)
    m.part = part(m)
    assert outcome(m) == 17
    m.a.fix(0.300001)
    assert outcome(m) in (8, "infeasible")


@pytest.mark.parametrize("residue", RESIDUES)
def test_a_member_at_a_residue_is_zero(residue):
    for part in (
        lambda m: pyo.SOSConstraint(rule=lambda m: [m.a, m.y], sos=1),
        lambda m: pyo.SOSConstraint(rule=lambda m: [m.a, m.x, m.y], sos=2),
        lambda m: Complementarity(expr=complements(m.a >= 0, m.y >= 0)),
        lambda m: pyo.Constraint(expr=m.a * m.y == 0),
    ):
        m = box(a=residue)
        m.part = part(m)
        assert outcome(m) == 17
        m.a.fix(1e-7)
        assert outcome(m) == 8


@pytest.mark.parametrize(
    ("value", "row"),
    [(1e9, lambda a: a <= 1e9 - 0.5), (0, lambda a: 1e9 * a >= 0.5), (1, lambda a: 1e-12 * a >= 2e-12)],
)
def test_large_or_small_numbers_do_not_widen_the_tolerance(value, row):
    m = box(a=value)
    m.row = pyo.Constraint(expr=row(m.a))
    assert outcome(m) == "infeasible"


def test_small_and_long_numbers_that_were_typed_are_kept():
    m = box(a=1e-13, b=1234567890123.45)
    m.rows = pyo.ConstraintList(rule=[m.y <= 1e13 * m.a, m.x + m.b <= 1234567890123.95])
    assert outcome(m) == 4


def test_bounds_that_python_rounded_hold_as_they_were_meant():
    m = box()
    m.y.domain, m.y.bounds, m.x.bounds = pyo.Integers, (0, 0.3 / 0.1), (0.1 + 0.2, 0.3)
    assert outcome(m) == 9.6
    m.x.bounds = np.nextafter(1 / 3, 1), 1 / 3
    assert outcome(m) == 9.666667
    m.x.bounds = 0, 0.3 - 0.1 - 0.2
    assert outcome(m) == 9


def test_a_point_stays_feasible_when_some_of_its_values_are_fixed():
    rng = np.random.default_rng(0)
    for _ in range(12):
        a, z = Fraction(int(rng.integers(1, 10**6)), 7), Fraction(int(rng.integers(1, 7)), 7)
        m = box(a=float(a))
        m.x.setlb(float(z))
        m.row = pyo.Constraint(expr=7 * m.a + 7 * m.x == float(7 * (a + z)))
        problem = lm.from_pyomo(m)
        assert problem.row_lower[0] <= 7 * z <= problem.row_upper[0]
        m.row = m.a + m.x == float(a + z)
        problem = lm.from_pyomo(m)
        assert problem.row_lower[0] <= z <= problem.row_upper[0]
        assert outcome(m) == pytest.approx(float(2 * z + 9), abs=1e-6)


def test_functions_of_numbers_are_numbers():
    m = box(a=4, off=0)
    branch = pyo.Expr_if(m.a >= 1, m.y, m.y**3)
    m.row = pyo.Constraint(expr=pyo.sqrt(m.a) * branch + pyo.exp(m.x) * m.off + m.off * m.x**3 <= abs(-m.a) * m.a**-0.5)
    assert outcome(m) == 11
    m.zero = pyo.Constraint(expr=m.x / m.off <= 1)
    with pytest.raises(lm.LpccError, match="'zero' cannot be evaluated"):
        lm.from_pyomo(m)


def test_a_value_that_overrides_a_bound_is_reported():
    m = box()
    m.x.fix(5)
    with pytest.warns(lm.LpccWarning, match="'x' is fixed at 5, outside"):
        assert outcome(m) == 19
