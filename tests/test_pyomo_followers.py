"""A follower has all that its block declares or names, and its prices have the sign that its rows were written with."""

import pickle
import re

import pyomo.environ as pyo
import pytest

import lpccmat as lm
from lpccmat.pyomo import dual, follower
from tests.test_pyomo_levels import newer_solver


def fishery(home):
    """A fleet catches all that it may. The least harm is 4; it would be 1 if the leader chose the catch."""
    m = pyo.ConcreteModel()
    m.quota, m.fleet, m.shelf = pyo.Var(bounds=(1, 5)), follower(pyo.Block()), pyo.Block()
    m.fleet.inner, m.shelf.boats = pyo.Block(), pyo.Block([0])
    m.shelf.deactivate()
    m.fleet.nets, block = pyo.Var(bounds=(0, 1)), home(m)
    block.catch = pyo.Var(bounds=(0, 10))
    block.limit = pyo.Constraint(expr=block.catch - 2 * m.fleet.nets <= m.quota)
    block.gain = pyo.Objective(expr=block.catch, sense=pyo.maximize)
    m.harm = pyo.Objective(expr=m.quota + block.catch)
    return m, block


@pytest.mark.parametrize("home", [lambda m: m, lambda m: m.shelf, lambda m: m.fleet.inner])
@pytest.mark.parametrize("where", [lambda m: m.fleet, lambda m: m.fleet.inner])
def test_a_reference_hands_a_part_to_a_follower(home, where):
    m, block = fishery(home)
    for name in ("catch", "limit", "gain"):
        where(m).add_component(f"its_{name}", pyo.Reference(block.component(name)))
    m.price = pyo.Constraint(expr=dual(block.limit) >= 0)
    for model in (m, m.clone()):
        pyo.SolverFactory("lpccmat").solve(model)
        assert model.harm() == pytest.approx(4)
    assert dual(block.limit).value == pytest.approx(1)


def test_a_reference_hands_a_whole_block_to_a_follower():
    m, _ = fishery(lambda m: m.shelf.boats[0])
    m.fleet.boats = pyo.Reference(m.shelf.boats[:])
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(4)


def test_a_follower_is_refused_until_it_has_a_variable_of_its_objective():
    m, _ = fishery(lambda m: m)
    m.fleet.limit, m.fleet.gain = pyo.Reference(m.limit), pyo.Reference(m.gain)
    with pytest.raises(lm.LpccError, match="'fleet' chooses none of the variables in its objective, such as 'catch'"):
        lm.from_pyomo(m)
    m.fleet.mixed = pyo.Reference([m.catch, m.limit])
    with pytest.raises(lm.LpccError, match=r"'fleet\.mixed', in a follower, names parts of several kinds"):
        lm.from_pyomo(m)


def test_a_follower_whose_variables_are_fixed_only_binds_the_leader():
    m, block = fishery(lambda m: m.fleet)
    block.gain.set_value(block.catch * m.quota)
    block.catch.fix(5), block.nets.fix(1)
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(3 + 5)
    m.price = pyo.Constraint(expr=dual(block.limit) >= 0)
    with pytest.raises(lm.LpccError, match="'fleet' has nothing to choose"):
        lm.from_pyomo(m)


def test_a_variable_of_two_followers_is_refused():
    m, block = fishery(lambda m: m.fleet)
    m.rival = follower(pyo.Block())
    m.rival.catch, m.rival.gain = pyo.Reference(block.catch), pyo.Objective(expr=block.catch)
    with pytest.raises(lm.LpccError, match=r"'fleet\.catch' is a part of both 'fleet' and 'rival'"):
        lm.from_pyomo(m)


@pytest.mark.parametrize("kind", [pyo.ConcreteModel, pyo.AbstractModel])
def test_blocks_that_are_built_after_the_mark_are_followers(kind):
    def fleet(block, k):
        block.catch = pyo.Var(bounds=(0, k))
        block.gain = pyo.Objective(expr=block.catch, sense=pyo.maximize)

    m = kind()
    m.fleets = follower(pyo.Block([2, 3], rule=fleet))
    m.harm = pyo.Objective(rule=lambda m: sum(each.catch for each in m.fleets.values()))
    assert lm.solve(lm.from_pyomo(m.create_instance() if kind is pyo.AbstractModel else m)).objective == 5


def test_variables_of_another_model_keep_apart_from_their_namesakes():
    m, other = pyo.ConcreteModel(), pyo.ConcreteModel()
    m.x, other.x = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(3, 4))
    m.cost = pyo.Objective(expr=m.x + other.x)
    with pytest.raises(lm.LpccError, match="'x' is not a part of the model"):
        lm.from_pyomo(m)
    m.theirs = pyo.Reference(other.x)
    pyo.SolverFactory("lpccmat").solve(m)
    assert (m.x.value, other.x.value) == (1, 3)
    m.row, other.row = pyo.Constraint(expr=m.x <= 2), pyo.Constraint(expr=other.x <= 4)
    m.their_row = pyo.Reference(other.row)
    with pytest.raises(lm.LpccError, match="both named 'row'"):
        lm.from_pyomo(m)


def market(balance):
    """All 150 of the demand is served, the last of it at 70."""
    m = pyo.ConcreteModel()
    m.demand, m.b = pyo.Var(bounds=(150, 150)), follower(pyo.Block())
    m.b.made, m.b.served = pyo.Var([0, 1], bounds=(0, 100)), pyo.Var(bounds=(0, 150))
    m.b.total, m.b.number = pyo.Var([0]), pyo.Param(initialize=150, mutable=True)
    m.b.sum = pyo.Constraint(expr=m.b.total[0] == sum(m.b.made.values()))
    m.b.balance = pyo.Constraint(expr=balance(m.b, m.b.total[0], m.demand))
    m.b.cost = pyo.Objective(expr=30 * m.b.made[0] + 70 * m.b.made[1] - 200 * m.b.served)
    return m


def price_by_variable(m):
    m.goal = pyo.Objective(expr=dual(m.b.balance))
    return lm.solve(lm.from_pyomo(m)).objective


def price_by_suffix(m, solve):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    return m.dual[m.b.balance]


def through_results(m):
    m.solutions.load_from(pyo.SolverFactory("lpccmat").solve(m, load_solutions=False))


PRICES = [
    price_by_variable,
    lambda m: lm.solve(lm.from_pyomo(m)).duals["b.balance"],
    lambda m: lm.solve(lm.tighten(pickle.loads(pickle.dumps(lm.from_pyomo(m))))).duals["b.balance"],
    lambda m: price_by_suffix(m, pyo.SolverFactory("lpccmat").solve),
    lambda m: price_by_suffix(m, through_results),
    lambda m: price_by_suffix(m, lambda m: lm.solve(lm.from_pyomo(m)).load_into(m)),
    lambda m: price_by_suffix(m, newer_solver().solve),
    lambda m: newer_solver().solve(m).solution_loader.get_duals([m.b.balance])[m.b.balance],
]


@pytest.mark.parametrize("price", PRICES)
@pytest.mark.parametrize(
    ("balance", "expected"),
    [
        (lambda b, supply, demand: supply - b.served >= 0, 70),
        (lambda b, supply, demand: b.served - supply <= 0, -70),
        (lambda b, supply, demand: supply >= b.number, 70),
        (lambda b, supply, demand: 1.0 * supply + 0 * demand == b.served + 0 * demand, 70),
        (lambda b, supply, demand: b.served == 2 * supply - supply, -70),
        (lambda b, supply, demand: -supply <= -demand, -70),
    ],
)
def test_a_price_is_for_a_rise_of_the_right_hand_side(price, balance, expected):
    assert price(market(balance)) == pytest.approx(expected)


@pytest.mark.parametrize("price", PRICES)
@pytest.mark.parametrize(
    "spellings",
    [
        lambda b, supply, demand: (supply >= b.served, b.served <= supply),
        lambda b, supply, demand: (supply >= demand, demand <= supply),
        lambda b, supply, demand: (supply == b.served, b.served == supply),
    ],
)
def test_a_price_is_refused_where_pyomo_keeps_two_spellings_alike(price, spellings):
    m = market(lambda *parts: spellings(*parts)[0])
    assert len(set(map(str, spellings(m.b, m.b.total[0], m.demand)))) == 1
    assert lm.solve(lm.from_pyomo(m)).status == "optimal"
    with pytest.raises(lm.LpccError, match=re.escape("the price of 'b.balance' has no known sign")):
        price(m)


def test_the_dual_of_an_indexed_constraint_has_all_its_members():
    m = market(lambda b, supply, demand: supply >= 150)
    m.b.caps = pyo.Constraint([0, 1], rule=lambda b, k: b.made[k] <= 90)
    m.goal = pyo.Objective(expr=sum(dual(m.b.caps).values()))
    assert lm.solve(lm.from_pyomo(m)).objective == pytest.approx(30 - 70)
