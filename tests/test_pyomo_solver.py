"""The solver keeps the conventions of Pyomo's own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import lpccmat as lm
from tests.test_pyomo_decimals import box
from tests.test_pyomo_levels import newer_solver
from tests.test_pyomo_parts import paired

MODEL = """import lpccmat
from pyomo.environ import ConcreteModel, Objective, SOSConstraint, Var
model = ConcreteModel()
model.x = Var([1, 2], bounds=(0, 4))
model.either = SOSConstraint(var=model.x, sos=1)
model.goal = Objective(expr=-2 * model.x[1] - 3 * model.x[2])
"""


def ending(m, **keywords):
    return str(pyo.SolverFactory("lpccmat").solve(m, **keywords).solver.termination_condition)


@pytest.mark.parametrize(
    "part",
    [
        lambda m: pyo.Constraint(expr=m.x + m.y <= 2),
        lambda m: pyo.Constraint(expr=m.x * m.y == 0),
        lambda m: pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1),
        lambda m: Complementarity(expr=complements(m.x >= 0, m.y >= 0)),
    ],
)
def test_a_model_whose_variables_are_all_fixed_is_judged(part):
    m = box()
    m.part = part(m)
    m.x.fix(0)
    m.y.fix(2)
    results = pyo.SolverFactory("lpccmat").solve(m)
    assert (pyo.check_optimal_termination(results), results.problem.upper_bound) == (True, 6)
    m.x.fix(1)
    assert ending(m) == "infeasible"


def test_what_crosses_is_infeasible():
    for change in (
        lambda m: m.x.setlb(4.000001),
        lambda m: (m.x.setlb(0.2), m.x.setub(0.8), setattr(m.x, "domain", pyo.Integers)),
        lambda m: (setattr(m.x, "domain", pyo.Binary), m.x.setlb(2)),
        lambda m: m.add_component("row", pyo.Constraint(expr=(m.low, m.x + m.y, 1))),
        lambda m: m.add_component("row", pyo.Constraint(expr=pyo.Constraint.Infeasible)),
        lambda m: m.add_component("range", Complementarity(expr=complements(pyo.inequality(m.low, m.x, 1), m.y))),
    ):
        m = paired()
        m.low = pyo.Param(initialize=2, mutable=True)
        change(m)
        assert ending(m) == "infeasible"


def with_duals():
    m = paired()
    m.inner = pyo.Block()
    m.inner.room = pyo.Constraint(expr=m.x + m.y <= 5)
    m.dual, m.inner.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.inner.room] = m.inner.rc[m.x] = m.priority[m.x] = 99
    return m


@pytest.mark.parametrize(
    "run",
    [
        lambda m: ending(m, suffixes=["dual", "rc"]),
        lambda m: ending(m.inner),
        lambda m: (m.x.setlb(5), ending(m)),
        lambda m: lm.solve(lm.from_pyomo(m)).load_into(m),
    ],
)
def test_import_suffixes_keep_nothing_of_an_earlier_solver(run):
    run(m := with_duals())
    assert (99 in [*m.dual.values(), *m.inner.rc.values()], len(m.priority)) == (False, 1)


def test_a_run_that_loads_nothing_changes_nothing():
    ending(m := with_duals(), load_solutions=False)
    assert (len(m.dual), m.y.value, len(m.solutions)) == (1, None, 0)


def test_the_model_keeps_the_solution_and_marks_unused_variables_as_stale():
    m = paired()
    m.unused = pyo.Var(initialize=1)
    results = pyo.SolverFactory("lpccmat").solve(m)
    assert (m.unused.stale, m.y.stale, len(results.solution)) == (True, False, 0)
    m.solutions.store_to(results)
    assert results.solution(0).objective["goal"]["Value"] == 9


def test_results_load_the_variables_of_disjuncts():
    m = paired("simple_disjunction", "gdp.bigm")
    m.solutions.load_from(pyo.SolverFactory("lpccmat").solve(m, load_solutions=False))
    assert (m.y.value, m.pair.expr2.indicator_var.value) == (3, True)


def test_the_log_and_the_solution_are_written(tmp_path, capsys):
    seen = []
    ending(paired(), logfile=tmp_path / "run.log", solnfile=tmp_path / "run.json", options={"progress": seen.append})
    assert "optimal, objective 9" in (tmp_path / "run.log").read_text()
    assert ((tmp_path / "run.json").exists(), seen[-1].objective, capsys.readouterr().out) == (True, 9, "")
    for keyword in ("logfile", "solnfile"):
        with pytest.raises(lm.LpccError, match="cannot be written"):
            ending(paired(), **{keyword: tmp_path / "missing" / "run.sol"})


def test_options_come_in_each_of_pyomos_ways():
    solver = pyo.SolverFactory("lpccmat")
    solver.set_options("gap=0.01 strategy=branch")
    solver.set_options({"timelimit": "60"})
    assert (solver.options.gap, solver.has_capability("sos2"), solver.available()) == (0.01, True, True)
    results = pyo.SolverManagerFactory("serial").solve(paired(), opt=solver, options_string="threads=1")
    assert pyo.check_optimal_termination(results)
    for options, message in (("gap", "cannot be read"), ("gap=small", "give a number"), ("gaps=1", "choose from")):
        with pytest.raises(lm.LpccError, match=message):
            solver.solve(paired(), options=options)


def test_the_pyomo_command_saves_the_solution(tmp_path):
    (tmp_path / "pair.py").write_text(MODEL)
    programs = Path(sys.executable).parent
    command = [
        programs / "pyomo",
        "solve",
        "--solver=lpccmat",
        "--solver-options=gap=0.01",
        "--stream-output",
        "--summary",
    ]
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    command += ["--solver-suffix=dual", "--save-results=out.json", "pair.py"]
    assert "optimal, objective -12" in subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    saved = json.loads((tmp_path / "out.json").read_text())
    assert saved["Solution"][1]["Objective"]["goal"]["Value"] == -12


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"threads": 0, "abs_gap": 0.01, "rel_gap": 0, "warmstart_discrete_vars": True},
        {"load_solutions": False},
    ],
)
@pytest.mark.parametrize("case", ["plain", "infeasible", "no objective"])
def test_the_newer_interface_leaves_a_model_as_highs_does(settings, case):
    def state(solver):
        m = pyo.ConcreteModel()
        m.x, m.unused, m.fixed = (pyo.Var(bounds=(0, 5), initialize=1) for _ in range(3))
        m.free_of_cost, m.zero = pyo.Var(bounds=(2, 2)), pyo.Param(initialize=0, mutable=True)
        m.fixed.fix()
        m.row = pyo.Constraint(expr=m.x + m.fixed + m.zero * (m.free_of_cost + 1) == (9 if case == "infeasible" else 4))
        if case != "no objective":
            m.cost = pyo.Objective(expr=m.x)
        given = settings | {"raise_exception_on_nonoptimal_result": False}
        results = solver.solve(m, **given | ({"load_solutions": False} if case == "infeasible" else {}))
        flags = [(x.value, x.stale) for x in m.component_data_objects(pyo.Var)]
        return flags, results.termination_condition, results.incumbent_objective, "timer" in results.timing_info

    assert state(newer_solver()) == state(newer_solver("highs"))


def test_a_run_without_a_point_leaves_the_earlier_values_stale():
    ending(m := paired(), solver_options={"threads": 0}, solver_io="python")
    assert not m.y.stale
    m.never = pyo.Constraint(expr=m.x >= 9)
    assert (ending(m), m.y.stale) == ("infeasible", True)


def test_a_solution_file_that_cannot_be_written_does_not_cost_the_answer(tmp_path):
    path, m = tmp_path / "run.json", paired()
    with pytest.raises(lm.LpccError, match="cannot be written"):
        ending(m, solnfile=path, options={"progress": lambda _: path.mkdir(exist_ok=True)})
    assert m.goal() == 9
