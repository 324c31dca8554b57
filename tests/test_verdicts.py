"""A status rests on HiGHS's MIP only where that is fit, and says so; and a big-M loosens no row."""

from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat import solving
from lpccmat.solving.engines.mip import Mip, with_binaries
from lpccmat.support.clock import Clock
from lpccmat.support.options import STRATEGIES
from tests import planted
from tests.oracles import INF, optimise
from tests.sizes import batches


@batches(300, 100, quick=range(30))
def test_no_verdict_or_bound_is_refuted_by_a_planted_point(seeds):
    assert not any(planted.trial(seed)[1] for seed in seeds)


def test_a_model_that_highs_presolves_to_infeasible_is_solved():
    A = [
        [0, 6, 0, -1, -1, -5, 4, 0],
        [0, 0, 0, 1, 0, -3, -60000, 6],
        [3, 0, -7, 5, -1, 0, -6, 0],
        [-7, 0, 0, 0, 2, -9, -6, -1],
        [0, 0, 7, -3, 5, 0, -4, 4],
        [0, 0, 30000, 50000, 0, 0, -8, -6],
    ]
    sides = {"row_lower": [-INF, -60006, -INF, -75, 8, 239992], "row_upper": [-2, -60006, 13, -75, 8, 239992]}
    box = {"lower": [0, 0, 0, 0, 0, 0, -3, 0], "upper": [5e5, 1, 3, 5e5, 5e5, 1e5, 1e5, 4]}
    problem = lm.Problem(
        [-4, 7, -1, -7, -1, 3, 0, -4], A, **sides, **box, integer=[1, 0, 1, 1, 1, 1, 0, 1], sense="min"
    )
    solution = lm.solve(problem, strategy="mip")
    assert (solution.status, solution.certified) == ("optimal", True)
    assert solution.objective <= problem.evaluate([6, 1, 3, 3, 0, 3, 1, 0])


def test_a_status_is_certified_unless_it_rests_on_the_mip():
    problem = lm.generate("cmkpc", 20, 3, 0.3)
    twice = lm.Problem(
        np.tile(problem.c, 2),
        sparse.block_diag([problem.A] * 2),
        row_upper=np.tile(problem.row_upper, 2),
        upper=1,
        conflicts=np.r_[problem.conflicts, problem.conflicts + 20],
    )
    for model in (problem, twice):
        found = {strategy: lm.solve(model, strategy=strategy).certified for strategy in ("tree", "branch", "mip")}
        assert found == {"tree": True, "branch": True, "mip": False}
    assert lm.solve(problem, 0).certified


def test_the_bounds_of_a_mip_with_a_partial_start_are_those_of_the_whole_model():
    rng, seen = np.random.default_rng(0), []
    A = rng.integers(10, 100, (4, 30))
    problem = lm.Problem(A.sum(0) + rng.integers(0, 20, 30), A, row_upper=A.sum(1) // 3, upper=1, integer=True)
    problem = problem.replace(c=problem.c + 300 * (np.arange(30) < 3))
    box = problem.lower, problem.upper
    (mip := Mip(problem, box, problem.members, Clock(), 0.0, lambda _: None)).start_from(np.zeros(3))
    _, bound, _ = mip.solve(box, is_enough=lambda bound: bool(seen.append(bound)))
    optimum = -optimise(problem, integer=problem.integer)[0]
    assert seen
    assert max(seen) <= bound + 1e-6
    assert bound == pytest.approx(optimum)


def test_the_mip_takes_more_members_than_a_matrix_of_bits_could_hold():
    n = 150_000
    problem = lm.Problem(np.ones(n), upper=1, conflicts=np.r_[np.arange(n).reshape(-1, 2), [(0, 2), (1, 2)]])
    mip, _ = with_binaries(problem, (problem.lower, problem.upper), problem.members)
    assert np.bincount(np.diff(mip.A.indptr)[mip.row_upper == 1]).tolist() == [0, 0, n // 2 - 1, 1]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("big", "margin"), [("1e6", "1e-4"), ("1e9", "1e-4"), ("1234567.8", "1e-6")])
@pytest.mark.parametrize("form", ["continuous", "whole", "complement"])
def test_a_bonus_that_is_missed_by_a_margin_is_not_won_through_a_big_m(form, big, margin, strategy):
    """Each of three sales is at most its stock, and its bonus needs a little more. The columns: sale, bonus, off."""
    stocks, big = (0, 3, 5), Decimal(big)
    rows = [[1, 0, float(big)] if form == "complement" else [1, -float(big), 0], [0, 1, 1], [1, 0, 0]]
    needs = [float(stock + Decimal(margin) - big * (form != "complement")) for stock in stocks]
    problem = lm.Problem(
        [1, 100, 0] * 3,
        sparse.vstack([sparse.block_diag([rows] * 3), np.ones((1, 9))]),
        row_lower=[*(side for need in needs for side in (need, 1, 0)), 0],
        row_upper=[*(side for stock in stocks for side in (INF, 1, stock)), 50],
        integer=[form == "whole", True, False] * 3,
    )
    solution = lm.solve(problem, strategy=strategy)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(8))


def test_a_row_of_integers_keeps_room_for_its_rounded_entries():
    thirds = lm.Problem([1, 2, 3], [[0.333333333333] * 3], row_lower=1, upper=1, integer=True, sense="min")
    assert lm.solve(thirds).objective == 6


def test_ctrl_c_while_the_followers_are_checked_gives_the_models_own_result(monkeypatch):
    def interrupted(*_):
        raise lm.Interrupted(lm.solve(lm.Problem([1], upper=7)))

    monkeypatch.setattr(solving, "follower_answers", interrupted)
    both = lm.Problem([1, -1], [[-1, 1]], row_upper=5, upper=[4, 7])
    with pytest.raises(lm.Interrupted) as stop:
        lm.solve(problem := lm.Problem.from_bilevel(both, [1], [0], [1], "max"))
    assert (stop.value.result.status, stop.value.result.problem) == ("interrupted", problem)
    assert stop.value.result.objective == pytest.approx(-3)
