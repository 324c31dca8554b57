import _thread
import itertools
import multiprocessing
import re
import threading
from fractions import Fraction

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.lp.certificate import dual_bound
from lpccmat.support.linear import Rows
from tests.cases import FIGURE_1, VALUES
from tests.oracles import (
    INF,
    enumerated_optimum,
    feasible_points,
    no_weaker,
    random_problem,
    value,
    worst_violation,
)
from tests.paths import CASES, INPUTS, PUBLIC, needs_public, published


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "extended"},
        pytest.param({"engine": "extended", "reduced": False}, marks=pytest.mark.long),
        {"engine": "projected"},
    ],
)
@pytest.mark.parametrize("name", VALUES)
def test_the_cases_match_a_literal_balas_lp(name, options):
    problem, expected = lm.read(CASES / name), VALUES[name]
    for method in ("lp", "edge", "cover"):
        partition = [[f"x{j}" for j in group] for group in expected["partition"]] if method == "cover" else "all"
        result = lm.bound(problem, method, partition, **options)
        assert result.status == "converged"
        assert result.bound == pytest.approx(expected[method], abs=1e-6, rel=0)


@needs_public
@pytest.mark.parametrize("name", ["scip-tpesc.lp", *(f"hu-100-{k}.lp.gz" for k in range(1, 5))])
@pytest.mark.long
def test_cover_reaches_the_published_values_with_no_big_m(name):
    result = lm.bound(lm.read(PUBLIC / name), "cover")
    assert result.bound == pytest.approx(
        53547.749 if name.startswith("scip") else published()[name]["optimum"], rel=1e-7
    )
    assert result.certified


@pytest.mark.parametrize("seed", [*range(80), 1248])
def test_the_bounds_are_in_order_and_the_engines_agree(seed):
    problem = random_problem(seed)
    chain = [value(problem)]
    assert lm.bound(problem, "lp").bound == pytest.approx(chain[0], abs=1e-6)
    for method in ("edge", "cover"):
        chain.append(value(lm.compile(problem, method)))
        for engine in ("extended", "projected"):
            assert lm.bound(problem, method, engine=engine).bound == pytest.approx(chain[-1], abs=1e-6)
    chain += [lm.bound(problem, "cover-cuts").bound, enumerated_optimum(problem)]
    assert all(no_weaker(problem, after, before) for before, after in itertools.pairwise(chain))


@pytest.mark.parametrize("seed", range(100, 125))
def test_the_relaxation_of_a_result_is_valid_and_confirms_its_bound(seed):
    problem = random_problem(seed)
    for method, engine in (("cover", "projected"), ("cover-cuts", "extended")):
        result = lm.bound(problem, method, engine=engine)
        assert no_weaker(problem, value(result.relaxation), result.bound)
        for z in feasible_points(problem):
            assert worst_violation(result.relaxation, result.relaxation.layout.lift(z)) < 1e-7


@pytest.mark.parametrize("engine", ["extended", "projected"])
def test_unbounded_and_infeasible_are_statuses(engine):
    def run(name, method="cover"):
        result = lm.bound(lm.read(INPUTS / name), method, engine=engine)
        return result.status, result.bound

    assert run("relaxation-unbounded.lp", "lp") == ("unbounded", INF)
    assert run("relaxation-unbounded.lp") == ("converged", pytest.approx(4))
    assert run("unbounded.lp") == ("unbounded", INF)
    empty = lm.Problem([1, 1, 1], [[1, 1, 0]], row_lower=1.5, upper=[1, 1, INF], conflicts=[(0, 1)])
    result = lm.bound(empty, "cover", engine=engine)
    assert (result.status, result.bound, result.certified) == ("infeasible", -INF, True)


@pytest.mark.parametrize("seed", range(20))
def test_a_certified_bound_is_below_the_same_sum_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(6, 5)) * 10.0 ** rng.integers(-6, 7, (6, 1)), np.abs(rng.normal(size=6))
    c, b, box = y @ A, rng.normal(size=6), (np.full(5, -3.0), np.full(5, 1e3))
    found = dual_bound(c, 0.1, [Rows(lm.Problem(c, A).A, b, np.full(6, INF))], y, box)
    exact = np.vectorize(Fraction)
    reduced = exact(c) - exact(y) @ exact(A)
    assert Fraction(found.proven) <= Fraction(0.1) + exact(y) @ exact(b) + sum(min(-3 * r, 1000 * r) for r in reduced)


def test_certified_is_set_only_where_there_is_a_proof():
    free = lm.Problem([1, 0], [[1, 0.3], [1, -0.7]], row_upper=1, lower=-INF)
    assert (lm.bound(free, "lp").bound, lm.bound(free, "lp").certified) == (pytest.approx(1), False)
    assert lm.bound(free.replace(lower=-9, upper=9), "lp").certified


@pytest.mark.parametrize("engine", ["extended", "first-order"])
def test_the_papers_rule_stops_after_a_round_of_bqp_cuts_that_gains_under_one_per_cent(engine, monkeypatch):
    problem, rounds, separate = lm.read(CASES / "pairs-20.lp"), [], BqpFamily.__call__
    full = lm.bound(problem, "cover-cuts", engine="extended")
    monkeypatch.setattr(BqpFamily, "__call__", lambda *arguments: rounds.append(1) or separate(*arguments))
    assert full.bound - 1e-4 <= lm.bound(problem, "cover-cuts", engine=engine, stop="paper").bound < 60.68
    assert len(rounds) == 1


@pytest.mark.parametrize(("method", "engine"), [("lp", "auto"), ("cover", "extended"), ("cover", "projected")])
def test_a_users_separator_tightens_the_bound_but_proves_nothing(method, engine):
    def at_most_one(point):
        return lm.Cuts([[1, 0, 1, 1]], upper=1, name="mine") if point.z[[0, 2, 3]].sum() > 1 else None

    result = lm.bound(FIGURE_1, method, [[0, 1], [2]], engine, separators=[at_most_one])
    assert 4.6666 < result.bound < VALUES["figure-1.lp"][method] - 0.01
    assert not result.certified
    assert "mine" in dict(result.relaxation.layout.row_ranges())


@pytest.mark.parametrize(("method", "engine"), [("edge", "extended"), ("cover", "projected"), ("cover-cuts", "auto")])
@pytest.mark.parametrize("limit", [0, 0.05, 0.3])
def test_a_time_limit_leaves_a_valid_bound(method, engine, limit):
    result = lm.bound(lm.read(CASES / "knapsack-60.lp"), method, engine=engine, time_limit=limit)
    assert result.status == "time_limit" or (limit > 0 and result.status == "converged")
    assert result.certified
    assert VALUES["knapsack-60.lp"]["optimum"] <= result.bound < INF


def test_ctrl_c_cancels_highs_and_is_raised_again_with_the_best_bound():
    problem, timer = lm.generate("cmkpc", 100, 5, 0.3), threading.Timer(1.0, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt) as stop:
        lm.bound(problem, "edge", engine="extended", progress=lambda step: timer.ident or timer.start())
    assert stop.value.result.status == "interrupted"
    assert stop.value.result.bound == pytest.approx(value(problem))


def cover_of_figure_1(_):
    return lm.bound(FIGURE_1, "cover", engine="projected").bound


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_bound_after_its_parent_has():
    expected = cover_of_figure_1(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(cover_of_figure_1, [0]).get(120) == [expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method is 'best'"),
        ({"engine": "cplex"}, "engine is 'cplex'"),
        ({"method": "cover-cuts", "engine": "projected"}, "cannot run cover-cuts"),
        ({"method": "cover", "stop": "paper"}, "a rule for cover-cuts"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"time_limit": float("nan")}, "time_limit is nan"),
        ({"separators": ["clique"]}, "separators must be functions"),
        ({"method": "lp", "separators": [lambda point: 1]}, "returned int"),
        ({"method": "lp", "separators": [lambda point: lm.Cuts([[1]], upper=1)]}, "have 1 columns"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.bound(FIGURE_1, **options)


@pytest.mark.parametrize("proven", [False, True])
@pytest.mark.parametrize("method", ["lp", "cover", "cover-cuts", "strong"])
def test_a_separator_that_a_feasible_point_refutes_is_an_error(method, proven):
    false = lm.Cuts(np.ones((1, 20)), upper=2, proven=proven)
    with pytest.raises(lm.LpccError, match="cut is not valid"):
        lm.bound(lm.generate("cmkpc", 20, 3, 0.45, seed=3), method, separators=[lambda _: false])


@pytest.mark.parametrize("method", ["lp", "strong"])
def test_a_separator_may_use_integrality(method):
    problem = lm.Problem([1, 1, 0.1], [[64, 64, 0]], row_upper=100, upper=1, conflicts=[(0, 2)], integer=True)
    rounded = lm.Cuts([[1, 1, 0]], upper=1)
    assert lm.bound(problem, method, separators=[lambda _: rounded]).bound == pytest.approx(1.1)


def test_an_idle_separator_does_not_prolong_a_run():
    problem = lm.generate("tpesc", 10, 10, 0.4)
    plain, idle = lm.bound(problem), lm.bound(problem, separators=[lambda _: None])
    assert (idle.bound, len(idle.history)) == (pytest.approx(plain.bound), len(plain.history))


@pytest.mark.parametrize(
    ("verb", "options", "advice"),
    [
        (lm.compile, {"cuts": "bqp"}, "try fewer cuts"),
        (lm.compile, {"reduced": False}, "try reduced=True"),
        (lm.bound, {"method": "cover-cuts"}, "try bound with the method strong"),
        (lm.bound, {"method": "cover", "engine": "extended"}, "radius=1.*projected"),
    ],
)
def test_a_refusal_for_size_advises_only_what_goes_with_the_call(verb, options, advice):
    with pytest.raises(lm.LpccError, match=advice):
        verb(lm.generate("cmkpc", 20, 3, 0.45), max_nonzeros=100, **options)
