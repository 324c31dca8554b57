"""Pyomo models, directly and through the ``.nl`` files that Pyomo writes."""

import re
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import lpccmat as lm
from lpccmat.cli import main
from tests import stated
from tests.oracles import INF

FORMS = ["two inequalities", "range first", "range second", "variable", "equation", "sos1", "sos2", "product"]


def finite(side):
    return float(side) if abs(side) < INF else None


def random_model(seed, forms, scale=1):
    """Return a Pyomo model, its linear part as a problem, and its other parts as conditions.

    The first part takes each of the forms in turn, so a few seeds have them all.
    """
    rng, n = np.random.default_rng(seed), 4
    problem, point = stated.random_lp(rng, n, rng.integers(1, 3), bounds="lurrrrf")
    problem = problem.replace(integer=np.isfinite(problem.upper - problem.lower) & (rng.random(n) < 0.2))
    m, units, conditions = pyo.ConcreteModel(), np.eye(n), []
    m.x = pyo.Var(range(n), within=lambda _, j: pyo.Integers if problem.integer[j] else pyo.Reals)
    for j in range(n):
        m.x[j].bounds = finite(problem.lower[j]), finite(problem.upper[j])

    def dot(entries):
        return sum(float(entry) * m.x[j] for j, entry in enumerate(entries) if entry)

    m.goal = pyo.Objective(expr=dot(problem.c) + problem.offset, sense=problem.sign)
    m.inner = pyo.Block()
    m.inner.rows = pyo.ConstraintList()
    for a, low, high in zip(problem.A.toarray(), problem.row_lower, problem.row_upper, strict=True):
        m.inner.rows.add((finite(low + 1), dot(a) + 1, finite(high + 1)))
    for k, form in enumerate([forms[seed % len(forms)], rng.choice(forms)]):
        f, g, order = *(scale * stated.random_entries(rng, n) for _ in range(2)), rng.permutation(n)
        g = units[order[0]] if form == "variable" else g
        a, (low, high) = float(f @ point - rng.integers(2)), stated.random_sides(rng, g @ point, "r")
        if form in ("two inequalities", "variable"):
            first = [dot(f) >= a, a - dot(f) <= 0, dot(f + g) >= a + dot(g)][rng.integers(3)]
            upward = rng.random() < 0.5
            part = Complementarity(expr=complements(first, dot(g) >= low if upward else dot(g) <= high))
            cases = stated.complementary(f, -a, g, low, INF) if upward else stated.complementary(-f, a, g, -INF, high)
        elif form.startswith("range"):
            halves = pyo.inequality(low + 2, dot(g) + 2, high + 2), dot(f) - a
            part = Complementarity(expr=complements(*halves[:: 1 if form == "range first" else -1]))
            cases = stated.complementary(f, -a, g, low, high)
        elif form == "equation":
            part, cases = Complementarity(expr=complements(dot(f) == a, m.x[int(order[0])])), [[(f, a, a)]]
        elif form == "product":
            part, cases = pyo.Constraint(expr=(dot(f) - a) * (dot(g) - low) == 0), [[(f, a, a)], [(g, low, low)]]
        else:
            width, weights = int(form[-1]), {int(j): float(place + 1) for place, j in enumerate(order)}
            part = pyo.SOSConstraint(var=m.x, sos=width, weights=weights)
            cases = [[(units[j], 0, 0) for j in np.delete(order, range(s, s + width))] for s in range(n - width + 1)]
        m.inner.add_component(f"part{k}", part)
        conditions.append(cases)
    return m, problem, conditions


def check_model(seed):
    m, problem, conditions = random_model(seed, FORMS)
    solution = stated.check(lm.from_pyomo(m), problem, conditions)
    if solution.status == "optimal":
        solution.load_into(m)
        unused = np.clip(0, problem.lower, problem.upper)
        x = np.array([unused[j] if m.x[j].value is None else m.x[j].value for j in m.x])
        assert stated.holds(problem, conditions, x)
        assert pyo.value(m.goal) == pytest.approx(solution.objective)
    return solution.status


def test_models_in_every_form_match_enumeration():
    endings = Counter(map(check_model, range(4 * len(FORMS))))
    assert (len(endings), endings.most_common(1)[0][0]) == (3, "optimal")


def check_nl(seed, folder):
    # No side is a bare variable, since mpec.nl would put that variable's own bound in the place of the side's.
    m, problem, conditions = random_model(seed, ["two inequalities" if seed % 3 else "sos2"], scale=2)
    if seed % 3:
        pyo.TransformationFactory("mpec.nl").apply_to(m)
    else:  # in this format a variable can be in only one set
        m.inner.part1.deactivate()
        conditions.pop()
    m.all = pyo.Constraint(expr=sum(m.x.values()) <= 9)  # Pyomo leaves a member out of its set if no row has it
    conditions.append([[(np.ones(4), -INF, 9)]])
    m.write(str(folder / f"{seed}.nl"), io_options={"symbolic_solver_labels": seed % 2 == 1})
    written = lm.read(folder / f"{seed}.nl")
    assert any(name.startswith("x[") for name in written.column_names) == (seed % 2 == 1)
    return stated.check(written, problem, conditions).status


def test_nl_files_from_pyomo_match_enumeration(tmp_path):
    assert Counter(check_nl(seed, tmp_path) for seed in range(18))["optimal"] > 6


@pytest.fixture
def m():
    """The optimum is 8, at x = 0 and y = 4; without the condition it is 11."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 4))
    m.goal = pyo.Objective(expr=m.x + 2 * m.y, sense=pyo.maximize)
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return m


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "INC", "LOG"])
def test_piecewise_finds_the_best_breakpoint(form):
    heights, m = [3, 1, 4, 1.5, 9], pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=list(range(5)), f_rule=heights, pw_constr_type="EQ", pw_repn=form)
    m.cap, m.goal = pyo.Constraint(expr=m.x <= 3.2), pyo.Objective(expr=m.y, sense=pyo.maximize)
    pyo.SolverFactory("lpccmat").solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((2, 4))


@pytest.mark.parametrize("name", ["standard_form", "nl", "simple_nonlinear"])
def test_a_transformed_model_keeps_its_condition(m, name):
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(8)


def test_a_disjunction_is_the_same_after_it_is_transformed(m):
    m.one = Disjunction(expr=[[m.y <= 1], [m.y == 3]])
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(6)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(6)


def test_fixed_variables_parameters_and_inactive_parts_count_as_they_stand(m):
    m.price, m.z = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.z.fix(2)
    m.cap, solver = pyo.Constraint(expr=m.z * m.y <= m.price), pyo.SolverFactory("lpccmat")
    steps = (lambda: None, lambda: m.price.set_value(6), m.either.deactivate, m.cap.deactivate, lambda: m.x.fix(1))
    values = []
    for step in steps:
        step()
        solver.solve(m)
        values.append(pyo.value(m.goal))
    assert values == pytest.approx([3, 6, 9, 11, 9])


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: pyo.Constraint(expr=pyo.exp(m.x) <= 2), "the constraint 'odd' is nonlinear, in exp(x)"),
        (lambda m: pyo.Constraint(expr=m.x * m.y <= 2), "the constraint 'odd' is quadratic"),
        (lambda m: Complementarity(expr=complements(m.x**2 >= 1, m.y >= 0)), "the condition 'odd' is nonlinear"),
        (lambda m: Complementarity(expr=complements(m.x >= 1, m.y)), "the condition 'odd' states 1 bounds"),
        (lambda m: Complementarity(expr=complements(m.x == 1, m.y >= 5)), "'odd' has an equation and another relation"),
        (lambda m: pyo.Objective(expr=m.x), "'goal' and 'odd' are both active"),
        (lambda m: pyo.LogicalConstraint(expr=pyo.lnot(True)), "'odd' is a LogicalConstraint"),
    ],
)
def test_a_part_that_is_not_linear_is_refused_by_its_name(m, part, message):
    m.odd = part(m)
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.from_pyomo(m)


def test_what_is_no_concrete_model_is_refused():
    for model, message in ((pyo.AbstractModel(), "create_instance"), ("model.py", "not str")):
        with pytest.raises(lm.LpccError, match=message):
            lm.from_pyomo(model)
    with pytest.raises(lm.LpccError, match="from_pyomo makes one"):
        lm.solve(pyo.ConcreteModel())


def test_the_solver_reports_as_pyomo_expects(m, capsys):
    with pyo.SolverFactory("lpccmat", options={"gap": 1e-4}, solver_io="python") as solver:
        results = solver.solve(m, load_solutions=False, tee=True, timelimit=60, warmstart=True)
    assert (pyo.check_optimal_termination(results), m.y.value) == (True, None)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((8, 8), rel=1e-4)
    assert "optimal, objective 8" in capsys.readouterr().out
    m.solutions.load_from(results)
    assert (m.x.value, m.y.value) == (0, 4)
    with pytest.raises(lm.LpccError, match="time_limit"):
        solver.solve(m, options={"timelimit": 1})

    m.both = pyo.Constraint(expr=m.x + m.y >= 5)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(lm.LpccError, match="nothing to load"):
        solver.solution.load_into(m)


def test_the_factory_knows_the_solver_in_either_order_of_imports():
    def found(imports):
        code = f"import {imports}; print(type(pyomo.environ.SolverFactory('lpccmat')).__name__)"
        return subprocess.check_output([sys.executable, "-c", code], text=True)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(found, ["lpccmat, pyomo.environ", "pyomo.environ, lpccmat"])) == ["PyomoSolver\n"] * 2


def test_without_the_import_pyomo_runs_the_command_which_says_what_to_do(capsys):
    assert main(["model.nl", "-AMPL"]) == 2
    assert "import lpccmat" in capsys.readouterr().err
