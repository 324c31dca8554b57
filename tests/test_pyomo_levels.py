"""Followers, disjunctions and duals in Pyomo, through both of its solver interfaces."""

import re

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import lpccmat as lm
from lpccmat.pyomo import dual, follower
from tests.paths import ROOT


@pytest.fixture
def market():
    m = pyo.ConcreteModel()
    m.offer, m.market = pyo.Var(bounds=(0, 90)), follower(pyo.Block(concrete=True))
    m.market.sold, m.market.rival = pyo.Var(bounds=(0, 80)), pyo.Var(bounds=(0, 60))
    m.market.balance = pyo.Constraint(expr=m.market.sold + m.market.rival == 100)
    m.market.cost = pyo.Objective(expr=m.offer * m.market.sold + 50 * m.market.rival + 7 * m.offer)
    m.profit = pyo.Objective(expr=(dual(m.market.balance) - 20) * m.market.sold, sense=pyo.maximize)
    return m


@pytest.fixture
def plant():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 3))
    m.room = pyo.Constraint(expr=m.x + m.y <= 8)
    m.gain = pyo.Objective(expr=2 * m.x + 5 * m.y, sense=pyo.maximize)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def newer_solver(name="lpccmat"):
    pytest.importorskip("pyomo", "6.11")
    from pyomo.contrib.solver.common.factory import SolverFactory

    return SolverFactory(name)


def test_a_dual_serves_in_the_leaders_objective_and_rows_also_in_a_clone(market):
    market.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    capped = market.clone()
    capped.cap = pyo.Constraint(expr=dual(capped.market.balance) <= 70)
    for model, profit, price in ((market, 2800, 90), (capped, 2400, 50)):
        pyo.SolverFactory("lpccmat").solve(model)
        assert (model.profit(), model.dual[model.market.balance]) == pytest.approx((profit, price))


def test_a_maximising_quadratic_follower_responds_to_a_price():
    m = pyo.ConcreteModel()
    m.tax, m.firm = pyo.Var(bounds=(0, 10)), follower(pyo.Block(concrete=True))
    m.firm.made = pyo.Var(bounds=(0, None))
    m.firm.gain = pyo.Objective(expr=(12 - m.tax) * m.firm.made - m.firm.made**2, sense=pyo.maximize)
    m.limit = pyo.Constraint(expr=m.firm.made <= 2.5)
    m.least = pyo.Objective(expr=m.tax)
    pyo.SolverFactory("lpccmat").solve(m)
    assert m.tax.value == pytest.approx(12 - 2 * 2.5)


def test_the_manuals_market_is_short_and_a_search_over_its_offers_agrees():
    code = re.search(
        r"```python\n(import pyomo.environ as pyo\n\nfrom lpccmat.pyomo .*?)```",
        (ROOT / "docs/pyomo.md").read_text(),
        re.S,
    )[1]
    exec(code, names := {})
    assert code.count("\n") < 40

    def cleared(demand):
        """The best price for each amount that the producer can sell: that of the next rival's unit."""
        return {
            sold: 0 if demand - sold < 60 else 30 if demand - sold < 110 else 70
            for sold in range(0, min(demand, 80) + 1, 5)
        }

    a, b, c = map(cleared, names["demand"].values())
    plans = [(i, j, k) for i in a for j in b for k in c if j - i <= 35 and k - j <= 35]
    assert names["m"].profit() == pytest.approx(
        max((a[i] - 20) * i + (b[j] - 20) * j + (c[k] - 20) * k for i, j, k in plans)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.market.cost.deactivate(), "'market' has 0 active objectives"),
        (lambda m: m.market.balance.deactivate(), "is the dual of no active constraint of a follower"),
        (lambda m: setattr(m.market.sold, "domain", pyo.Integers), "'market.sold' is integer"),
        (
            lambda m: m.profit.set_value(m.offer * m.market.rival),
            "'offer' and 'market.rival' in the leader's objective",
        ),
        (lambda m: m.market.add_component("c", pyo.Constraint(expr=m.offer * m.market.sold == 0)), "'market.c' has a"),
        (lambda m: m.market.add_component("d", Disjunction(expr=[[m.offer <= 1], [m.offer >= 2]])), "only linear rows"),
        (lambda m: dual(m.offer), "dual takes a Constraint"),
        (follower, "the whole model cannot be a follower"),
    ],
)
def test_a_follower_that_cannot_be_stated_is_refused_by_name(market, change, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        (change(market), lm.from_pyomo(market))


def test_a_disjunctions_choice_is_loaded_and_a_deactivated_disjunct_is_not_chosen(plant):
    plant.low, plant.high = Disjunct(), Disjunct()
    plant.low.row, plant.high.row = pyo.Constraint(expr=plant.x <= 1), pyo.Constraint(expr=plant.x >= 6)
    plant.way = Disjunction(expr=[plant.low, plant.high])
    pyo.SolverFactory("lpccmat").solve(plant)
    assert (plant.gain(), plant.high.indicator_var.value, plant.dual[plant.high.row]) == (pytest.approx(22), True, -3)
    plant.high.deactivate()
    assert lm.solve(lm.from_pyomo(plant)).objective == pytest.approx(17)
    plant.high.indicator_var.unfix()
    with pytest.raises(lm.LpccError, match="'high' is deactivated, but 'way' can still choose it"):
        lm.from_pyomo(plant)


def test_a_binary_may_multiply_a_variable_in_the_objective(plant):
    plant.b = pyo.Var(domain=pyo.Binary)
    plant.gain.set_value(plant.gain.expr + plant.b * (4 * plant.x - 19))
    assert lm.solve(lm.from_pyomo(plant)).objective == pytest.approx(6 * 8 - 19)


@pytest.mark.parametrize("way", ["loaded", "results", "load_into", "newer"])
def test_duals_and_reduced_costs_reach_their_suffixes(plant, way):
    if way == "load_into":
        lm.solve(lm.from_pyomo(plant)).load_into(plant)
    elif way == "results":
        plant.solutions.load_from(pyo.SolverFactory("lpccmat").solve(plant, load_solutions=False))
    else:
        (newer_solver() if way == "newer" else pyo.SolverFactory("lpccmat")).solve(plant)
    assert (plant.dual[plant.room], plant.rc[plant.x], plant.rc[plant.y]) == pytest.approx((2, 0, 3))


def test_the_newer_interface_reports_as_its_other_solvers_do(plant):
    solver = newer_solver()
    results = solver.solve(
        plant, load_solutions=False, time_limit=9, rel_gap=0.01, solver_options={"strategy": "branch"}
    )
    assert (results.termination_condition.name, results.incumbent_objective) == ("convergenceCriteriaSatisfied", 25)
    assert (plant.x.value, results.solution_loader.get_vars()[plant.x]) == (None, 5)
    assert results.solution_loader.get_duals() == {plant.room: 2}
    plant.never = pyo.Constraint(expr=plant.x >= 9)
    with pytest.raises(Exception, match="did not find the optimal solution"):
        solver.solve(plant)
    results = solver.solve(plant, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert (results.termination_condition.name, "explain" in results.solver_log) == ("provenInfeasible", True)
