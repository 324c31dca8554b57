"""A model with disjunctions means what ``gdp.bigm`` makes of it."""

import re
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import lpccmat as lm
from tests.sizes import up_to


def drawn(seed):
    """Return nested disjunctions. A disjunct may lie elsewhere, and its indicator may be fixed, tied or priced."""
    rng, m, disjuncts = np.random.default_rng(seed), pyo.ConcreteModel(), []
    m.x, m.shelf, m.views = pyo.Var(range(3), bounds=(0, 9)), pyo.Block(), pyo.Block()

    def some(values, most):
        return sum(int(rng.choice([-1, 1]) * rng.integers(1, most + 1)) * value for value in values)

    def add(block, component):
        block.add_component(f"part{len(block.component_map())}", component)
        return component

    def add_disjunction(block, depth, is_live):
        home = [block, block, m, m.shelf][rng.integers(4)] if is_live else block
        ways = list(add(home, Disjunct(range(rng.integers(2, 4)))).values())
        add(add(block, pyo.Block()), Disjunction(expr=ways, xor=bool(rng.random() < 0.7)))
        for way in ways:
            if way is ways[0] and rng.random() < 0.15:
                way.deactivate()
            body = some([m.x[int(j)] for j in rng.permutation(3)[:2]], 2)
            if disjuncts and rng.random() < 0.2:
                body += 4 * disjuncts[rng.integers(len(disjuncts))].binary_indicator_var
            side = int(rng.integers(-6, 7))
            row = pyo.Constraint(expr=[body <= side, body == side, (side - 3, body, side)][rng.integers(3)])
            if (how := rng.integers(6)) == 0:
                add(way, pyo.Reference(add(m, row)))
            elif how == 1:
                add(m.views, pyo.Reference(add(way, row)))
            else:
                add(way, row)
            disjuncts.append(way)
            if depth < 2 and rng.random() < 0.4:
                add_disjunction(way, depth + 1, is_live and way.active)

    add_disjunction(m, 0, True)
    binaries = [way.binary_indicator_var for way in disjuncts if way.active]
    for _ in range(rng.integers(3)):
        a, b = (binaries[k] for k in rng.integers(len(binaries), size=2))
        if (how := rng.integers(3)) == 0:
            a.fix(int(rng.random() < 0.7))
        elif how == 1:
            a.setlb(1)
        else:
            add(m, pyo.Constraint(expr=a + b >= 1 if rng.random() < 0.5 else a == b))
    m.goal = pyo.Objective(expr=some(m.x.values(), 3) + some([b for b in binaries if rng.random() < 0.3], 6))
    m.shelf.deactivate()
    return m


def after_bigm(m):
    """Return HiGHS's optimum of the transformed model, if it has one."""
    m = pyo.TransformationFactory("gdp.bigm").create_using(m, bigM=100)
    m.shelf.activate()  # the transformation puts nested rows beside their outermost disjunct
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, options={"mip_rel_gap": 0, "presolve": "off"})
    return results.problem.upper_bound


@up_to(200, 30)
@pytest.mark.filterwarnings("ignore:.*outside its bounds")
def test_drawn_models_have_the_optimum_that_bigm_gives(count):
    endings = Counter()
    for seed in range(count):
        expected = after_bigm(m := drawn(seed))
        solution = lm.solve(lm.from_pyomo(m), threads=1)
        endings[solution.status] += 1
        if expected is None:
            assert solution.status == "infeasible", seed
        else:
            assert solution.objective == pytest.approx(expected, abs=1e-3), seed
    assert endings["optimal"] > endings["infeasible"] > 0


@pytest.fixture
def nested():
    """The optimum is 5, with ``outer[1]`` and its ``inner[1]``."""
    m = pyo.ConcreteModel()
    m.x, m.outer = pyo.Var(bounds=(0, None)), Disjunct([0, 1])
    for way, ends in zip(m.outer.values(), ((14, 6), (10, 5)), strict=True):
        way.inner = Disjunct([0, 1])
        for inner, end in zip(way.inner.values(), ends, strict=True):
            inner.row = pyo.Constraint(expr=m.x >= end)
        way.choice = Disjunction(expr=list(way.inner.values()))
    m.choice, m.cost = Disjunction(expr=list(m.outer.values())), pyo.Objective(expr=m.x)
    return m


def test_a_nested_indicator_is_free_and_loaded_while_the_disjunct_around_it_is_false(nested):
    idle = nested.outer[0].inner[0].indicator_var
    pyo.SolverFactory("lpccmat").solve(nested)
    assert (nested.x.value, idle.value) == (5, False)
    nested.cost.set_value(nested.x - 20 * idle.get_associated_binary())
    pyo.SolverFactory("lpccmat").solve(nested, warmstart=True)
    assert (nested.x.value, idle.value, nested.outer[0].indicator_var.value) == (5, True, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.add_component("more", Disjunction(expr=[m.outer[0].inner[0]])), "at another level"),
        (lambda m: (m.choice.deactivate(), m.outer[0].choice.set_value([m.outer[0]])), "nested in itself"),
        (lambda m: m.outer[1].add_component("r", pyo.Reference(m.outer[0].inner[0].row)), "is a part of both"),
        (lambda m: m.outer[0].add_component("sosno", pyo.Suffix(direction=pyo.Suffix.EXPORT)), "is in a Disjunct"),
        (lambda m: setattr(m.outer[0].binary_indicator_var, "domain", pyo.UnitInterval), "is not binary"),
    ],
)
def test_disjuncts_that_have_no_meaning_are_refused(nested, change, message):
    change(nested)
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.from_pyomo(nested)
