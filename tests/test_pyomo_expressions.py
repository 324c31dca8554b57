"""Expressions of any depth are read, in work that grows with their size."""

from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn

import lpccmat as lm
from lpccmat.pyomo import expressions

HOURS = 3000


def named(m, expression):
    m.level[len(m.level)] = expression
    return m.level[len(m.level) - 1]


@pytest.fixture
def products(monkeypatch):
    calls, multiply = Counter(), expressions.multiply
    monkeypatch.setattr(expressions, "multiply", lambda a, b: (calls.update("n"), multiply(a, b))[1])
    return calls


@pytest.mark.parametrize(
    "kept",
    [
        lambda m, level: 0.999 * level,
        lambda m, level: level * m.share,
        lambda m, level: -(level / (-1 / m.share)),
        lambda m, level: 0.5 * level + 0.499 * level,
        lambda m, level: m.share * named(m, level),
    ],
)
def test_a_level_that_is_nested_by_the_hour_is_read(kept, products):
    m = pyo.ConcreteModel()
    m.charge, m.share = pyo.Var(range(HOURS)), pyo.Param(initialize=0.999, mutable=True)
    m.level, level = pyo.Expression(pyo.Any), 5
    for charge in m.charge.values():
        level = kept(m, level) + charge
    m.full, m.gain = pyo.Constraint(expr=level >= 1), pyo.Objective(expr=level)
    problem, weights = lm.from_pyomo(m), 0.999 ** np.arange(HOURS)[::-1]
    assert np.allclose([problem.c, problem.A.toarray()[0]], weights, rtol=1e-11, atol=0)
    assert (problem.offset, 1 - problem.row_lower[0]) == pytest.approx([5 * 0.999**HOURS] * 2)
    assert products["n"] < 20 * HOURS


def test_a_chain_of_named_expressions_is_read_once_for_all_rows(products):
    m = pyo.ConcreteModel()
    m.x, m.rate, m.level = pyo.Var(), pyo.Param(initialize=1.001, mutable=True), pyo.Expression(pyo.Any)
    m.rows, level = pyo.ConstraintList(), m.x
    for _ in range(HOURS):
        m.rows.add((level := named(m, m.rate * level)) <= 1)
    assert lm.from_pyomo(m).A.data == pytest.approx(1.001 ** np.arange(1, HOURS + 1))
    assert products["n"] < 20 * HOURS


def test_a_deep_expression_serves_in_a_condition_and_is_named_if_nonlinear():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 3))
    level = m.x
    for _ in range(HOURS):
        level = 0.5 * level + m.x
    m.either, m.cost = Complementarity(expr=complements(level >= 1, m.y >= 0)), pyo.Objective(expr=-m.x - m.y)
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(-3.5)
    m.odd = pyo.Constraint(expr=pyo.exp(level) <= 9)
    with pytest.raises(lm.LpccError, match="'odd' is nonlinear, in exp"):
        lm.from_pyomo(m)


@pytest.mark.parametrize("seed", range(20))
def test_drawn_expressions_have_pyomos_coefficients(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.level = pyo.Var(range(5)), pyo.Expression(pyo.Any)
    m.p = pyo.Param(range(3), initialize=dict(enumerate([0, 1.5, -2])), mutable=True)
    m.x[4].fix(0.25)
    parts, numbers = list(m.x.values()), [*m.p.values(), m.x[4], 3, m.p[1] ** 2, abs(m.p[2] * m.x[4])]
    for _ in range(25):
        (a, b), k = (parts[i] for i in rng.integers(len(parts), size=2)), numbers[rng.integers(len(numbers))]
        parts.append([a + b, a - k * b, a * k + b, b - a / m.p[2], named(m, a + k), (a - b) ** 1][rng.integers(6)])
    m.cost = pyo.Objective(expr=sum(parts))
    problem, theirs = lm.from_pyomo(m), generate_standard_repn(m.cost.expr)
    expected = {x.name: value for x, value in zip(theirs.linear_vars, theirs.linear_coefs, strict=True)}
    assert problem.c == pytest.approx([expected.get(name, 0) for name in problem.column_names])
    assert (problem.offset, problem.c.size) == (pytest.approx(theirs.constant), 4)
