"""A point that is feasible in the decimals that were written is never cut off."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.lp.rounding import doubt, doubts
from lpccmat.support.options import STRATEGIES
from tests import ledgers
from tests.oracles import WITHOUT_LEVELS, no_weaker
from tests.paths import USERS
from tests.sizes import batches


@batches(200, 100, quick=range(50, 65))
def test_ledgers_get_no_wrong_answer_and_nearly_always_one(seeds):
    counts, lines = zip(*map(ledgers.trial, seeds), strict=True)
    total = sum(counts, Counter())
    assert (total["wrong"], total["without an answer"] <= 1) == (0, True), list(filter(None, lines))
    assert min(total[kind] for kind in ("infeasible", "with an optimum", "through Pyomo", "certified")) > 0


@pytest.mark.parametrize(
    ("name", "optimum"), [("rounded-bound.lp", 4), ("rounded-bound-two-sets.lp", 8), ("ledger.npz", -1165 / 3)]
)
@pytest.mark.long
def test_a_branch_that_is_open_only_in_the_decimals_is_searched(name, optimum):
    problem = lm.read(USERS / name)
    for strategy in STRATEGIES:
        solution = lm.solve(problem, strategy=strategy)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum))
    assert all(no_weaker(problem, optimum, lm.bound(problem, method).bound, 1e-9) for method in WITHOUT_LEVELS)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("entry", "side", "least"), [(0.3, 2.1, 7), (0.1, 0.1 + 0.2, 3), (0.7, 4.9, 7)])
def test_a_row_of_one_entry_keeps_the_whole_number_that_meets_it(strategy, entry, side, least):
    problem = lm.Problem([1], [[entry]], row_lower=side, upper=20, integer=True, sense="min")
    assert lm.solve(problem, strategy=strategy).objective == least


def test_rows_that_are_parallel_only_in_the_decimals_do_not_exclude_each_other():
    problem = lm.Problem([1, 0], [[0.1, -0.3], [-0.7, 2.1]], row_lower=0, lower=[3000, 0], upper=[6000, np.inf])
    assert [lm.solve(problem, strategy=each).objective for each in STRATEGIES] == pytest.approx([6000] * 4)
    assert lm.bound(problem, "lp").bound >= 6000


def test_the_doubt_of_a_number_covers_the_decimal_that_it_was_read_from():
    rng = np.random.default_rng(0)
    written = [Fraction(int(rng.integers(10 ** int(rng.integers(1, 16)))), 10 ** int(k)) for k in np.arange(3000) % 12]
    numbers = np.array(written, float)
    for decimal, number, allowed in zip(written, numbers.tolist(), doubts(numbers).tolist(), strict=True):
        assert abs(decimal - Fraction(number)) <= allowed == doubt(number)
    assert not doubts(np.array([3, -0.25, 1e9, np.inf])).any()


@pytest.mark.parametrize("seed", [8604, 9400, 15185, 16045])
def test_rounding_in_a_cut_a_ray_or_a_dual_decides_nothing(seed):
    counts, lines = ledgers.trial(seed)
    assert (counts["problems"], counts["wrong"]) == (1, 0), lines
