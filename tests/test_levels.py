"""`find_levels`, against models whose levels are known."""

import gzip
import json

import numpy as np
import pytest
from scipy.linalg import block_diag

import lpccmat as lm
from benchmarks.models import battery, bilevel, worst_demand
from tests import levels, rounded
from tests.levels import Drawn, conditions, disguised, is_found
from tests.paths import STRUCTURED, needs_structured
from tests.sizes import batches


@batches(40, 20, quick=range(8))
def test_no_optimum_is_changed_or_passed_where_rows_are_rounded(seeds):
    assert not any(rounded.trial(seed)[1] for seed in seeds)


@pytest.mark.filterwarnings("ignore:the identities of")
def test_an_identity_that_cancels_to_ten_decimals_cuts_off_no_point():
    primal, dual = [[1 / 7, 13 / 11], [2 / 3, 10 / 11]], [[0.1428571429, 0.6666666667], [1.1818181818, 0.9090909091]]
    A = np.c_[[-1, 0, 0, 0], block_diag(primal, dual), np.diag([-1, -1, 1, 1])]
    sides = {"row_lower": [8, 27, 6, 6], "row_upper": [8, 27, 6, 6], "upper": [1] + [np.inf] * 8}
    problem = lm.Problem([-1, 3, -3] + [0] * 6, A, **sides, conflicts=[(5, 3), (6, 4), (7, 1), (8, 2)], sense="min")
    optimum = levels.enumerated(problem)[0]
    assert max(lm.bound(problem, method).bound for method in ("strong", "duality")) <= optimum + 1e-6 < np.inf
    assert levels.enumerated(lm.reformulate(problem))[0] == pytest.approx(optimum)


@batches(60, 30, quick=range(12))
def test_no_optimum_is_changed_or_passed(seeds):
    counts, lines = zip(*map(levels.trial, seeds), strict=True)
    assert not any(lines)
    assert all(sum(each[name] for each in counts) for name in ("true levels", "near misses", "MIPs", "pairs replaced"))


@pytest.mark.parametrize("form", ["apart", "chained", "defined"])
def test_drawn_followers_are_found_in_disguise(form):
    """A tiny model can often be read in two ways, so a few give other levels than were drawn."""
    rngs = map(np.random.default_rng, range(40))
    assert sum(is_found(disguised(conditions(rng, size=8, forms=(form,)), rng, exactly=False)) for rng in rngs) >= 37


@pytest.mark.parametrize("kind", ["interdiction", "sparse", "dense"])
def test_the_follower_of_from_bilevel_is_found(kind):
    both, columns, rows, cost = bilevel(kind, 8)
    given = {j for j in both.A[list(rows)].indices.tolist() if j not in columns}
    drawn = Drawn(lm.Problem.from_bilevel(both, columns, rows, cost), given, [set(columns)])
    assert is_found(drawn)
    assert is_found(disguised(drawn, np.random.default_rng(0)))


def test_the_follower_of_a_pyomo_model_is_found():
    pyo, mpec = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.mpec")
    m = pyo.ConcreteModel()
    m.toll, m.dual_value = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.flow = pyo.Var([0, 1], within=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 10)
    m.best = mpec.Complementarity(
        [0, 1], rule=lambda m, k: mpec.complements(m.flow[k] >= 0, (2 + m.toll, 7)[k] - m.dual_value >= 0)
    )
    m.income = pyo.Objective(expr=10 * m.dual_value - 2 * m.flow[0] - 7 * m.flow[1], sense=pyo.maximize)
    problem = lm.from_pyomo(m)
    assert [problem.column_names[j] for j in lm.find_levels(problem).leader] == ["toll"]
    assert lm.bound(problem, "duality").bound == pytest.approx(50)


def test_a_conflict_of_the_leaders_belongs_to_no_follower():
    problem = worst_demand(3)
    problem = problem.replace(conflicts=[*problem.pairs.tolist(), (0, 1)])
    found = lm.find_levels(problem)
    assert found.leader.tolist() == [0, 1, 2]
    assert len(found.identities.pairs) == problem.conflict_count - 1
    assert found.followers[0].rows.tolist() == list(range(15))
    assert [0, 1] in lm.reformulate(problem).conflicts.tolist()


def test_models_without_optimality_conditions_have_no_levels():
    M = np.random.default_rng(0).normal(size=(6, 6))
    for problem in (battery(24), lm.generate("cmkpc", 20, 2, 0.2), lm.Problem.from_lcp(M @ M.T, np.ones(6))):
        assert lm.find_levels(problem) is None
        with pytest.raises(lm.LpccError, match="no levels"):
            lm.compile(problem, "duality")
        with pytest.raises(lm.LpccError, match="no levels"):
            lm.bound(problem, "duality")


@needs_structured
@pytest.mark.parametrize(
    "name", ["bidding-14-3h", "toll-grid4-6", "outage-14-k2", "robust-12x12", "optknock-core-k3", "svr-9x2-3f"]
)
def test_real_models_give_their_authors_levels_in_disguise(name):
    problem = lm.read(STRUCTURED / f"{name}.lp.gz")
    stated = json.loads(gzip.decompress((STRUCTURED / f"{name}.bilevel.json.gz").read_bytes()))
    place = {name: j for j, name in enumerate(problem.column_names)}
    leader, *followers = ({place[name] for name in each["names"]} for each in (stated["leader"], *stated["followers"]))
    drawn = disguised(Drawn(problem, leader, followers), np.random.default_rng(0), exactly=False)
    found = lm.find_levels(drawn.problem)
    owners = [[own & set(each.columns.tolist()) for own in drawn.followers] for each in found.followers]
    assert set(found.leader.tolist()) <= drawn.leader
    assert all(sum(map(bool, row)) == 1 for row in owners)
    assert [set().union(*parts) for parts in zip(*owners, strict=True)] == drawn.followers


@pytest.mark.parametrize("seed", [901, 990])
def test_a_range_of_rounding_error_does_not_mislead_the_solver_of_the_mip(seed):
    counts, lines = levels.trial(seed)
    assert (counts["MIPs"], lines) == (1, [])
