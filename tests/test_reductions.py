import numpy as np
import pytest

import lpccmat as lm
from lpccmat.presolve.reductions import Reduction
from tests.exact import decimal, optimum
from tests.ledgers import drawn
from tests.oracles import INF, enumerated_optimum, random_problem, worst_violation


def padded(problem, rng):
    """The problem with a slack, two twins, a fixed column, a row of one entry and an idle row."""
    (m, n), twin = problem.A.shape, rng.integers(-2, 3, problem.A.shape[0]) + 0.0
    sign, inequality = rng.choice([-1, 1]), problem.row_lower < problem.row_upper
    A = np.c_[problem.A.toarray(), np.eye(m)[0] * 3, twin, sign * twin, inequality * 0.5]
    more = np.zeros((2, n + 4))
    more[0, n + 1], more[1, [n, n + 3]] = 3, 1
    return problem.replace(
        c=np.r_[problem.c, 0, 1, sign, 0],
        A=np.r_[A, more],
        row_lower=np.r_[problem.row_lower, -INF, -9],
        row_upper=np.r_[problem.row_upper, 2, 9],
        lower=np.r_[problem.lower, -0.5, -1, 0, 1],
        upper=np.r_[problem.upper, 1, 1, 2, 1],
        integer=np.pad(problem.integer, (0, 4)),
        column_names=None,
        row_names=None,
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_optimum_stays_and_its_point_maps_back(seed):
    problem = padded(random_problem(seed, integer=seed % 3 == 0), np.random.default_rng(seed))
    reduction, expected = Reduction(problem), enumerated_optimum(problem)
    assert reduction.problem.c.size <= problem.c.size - 2
    assert reduction.problem.A.shape[0] <= problem.A.shape[0] - 2
    assert enumerated_optimum(reduction.problem) == pytest.approx(expected, abs=1e-6)
    if np.isfinite(expected):
        x = reduction.restored(lm.solve(reduction.problem).x)
        assert (worst_violation(problem, x), problem.evaluate(x)) == pytest.approx((0, expected), abs=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_no_optimum_is_lost_in_the_decimals(seed):
    problem, truth, _ = drawn(seed)
    left = optimum(Reduction(problem).problem, number=decimal)[0]
    assert left <= truth[0]
    assert left == truth[0] or truth[0] - left < 1e-6 * (1 + abs(truth[0]))


def test_a_member_is_fixed_only_at_zero():
    problem = lm.Problem([1, 2, -1], upper=1, conflicts=[(0, 1), (1, 2)])
    reduction = Reduction(problem)
    assert (reduction.columns.tolist(), reduction.problem.pairs.tolist()) == ([0, 1], [[0, 1]])
