import math
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.presolve import presolved
from lpccmat.presolve.propagation import implied_box
from lpccmat.presolve.tightening import lp_box
from lpccmat.support import sets as kept
from lpccmat.support.clock import Clock
from tests import exact
from tests.differential import awkward_problem, in_other_units
from tests.oracles import INF, enumerated_optimum, no_weaker, pieces, random_problem, value


def exact_ranges(problem):
    """The least and the greatest value of each variable, in each case of the conflicts that has a point."""
    sides = zip(problem.A.toarray().tolist(), problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    rows = [(list(map(Fraction, a)), exact.exact(low), exact.exact(high)) for a, low, high in sides]
    units = np.eye(problem.c.size, dtype=int).tolist()
    for box in pieces(problem):
        ends = [list(map(exact.exact, side.tolist())) for side in box]
        if exact.minimum([0] * len(units), rows, *ends)[0] < INF:
            yield [
                [s * exact.minimum([s * Fraction(e) for e in unit], rows, *ends)[0] for unit in units] for s in (1, -1)
            ]


@pytest.mark.parametrize("seed", range(80))
def test_presolve_removes_no_feasible_point_in_exact_arithmetic(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 2:
        monkeypatch.setattr(kept, "SHORT", 0)
        monkeypatch.setattr(kept, "LISTED_EDGES", 0)
    problem = in_other_units(awkward_problem(rng), rng) if seed % 4 else random_problem(seed, n=4)
    tight, probed = lm.tighten(problem), presolved(problem.replace(integer=False), Clock(), everywhere=True)
    whole = presolved(problem, Clock(), everywhere=True)
    assert tight.conflicts.tolist() == problem.conflicts.tolist()
    for least, most in exact_ranges(problem):
        for result in (tight, probed):
            assert all(low <= end for low, end in zip(result.lower.tolist(), least, strict=True))
            assert all(high >= end for high, end in zip(result.upper.tolist(), most, strict=True))
        for j in np.flatnonzero(problem.integer):  # only `solve` rounds these
            assert whole.lower[j] <= least[j] or whole.lower[j] <= math.ceil(least[j])
            assert whole.upper[j] >= most[j] or whole.upper[j] >= math.floor(most[j])
        # In a convex piece, two variables that can each be nonzero can be so together.
        assert not any((least[i] or most[i]) and (least[j] or most[j]) for i, j in probed.conflicts)
    zero = (probed.lower == 0) & (probed.upper == 0)
    dropped = {*map(tuple, problem.conflicts.tolist())} - {*map(tuple, probed.conflicts.tolist())}
    assert all(zero[i] or zero[j] for i, j in dropped)


def network(seed, width=3):
    """Two layers of rectifiers over a box, ``on - off = W h + b``, with no stated bound on any of them."""
    rng, eye = np.random.default_rng(seed), np.eye(width)
    first, second = rng.normal(size=(2, width, width))
    A = sparse.block_array([[-first, eye, None, -eye, None], [None, -second, eye, None, -eye]])
    b, c = rng.normal(size=2 * width) / 4, np.r_[np.zeros(2 * width), rng.normal(size=width), np.zeros(2 * width)]
    box = {"lower": np.repeat([-1, 0], [width, 4 * width]), "upper": np.repeat([1, INF], [width, 4 * width])}
    return lm.Problem(c, A, row_lower=b, row_upper=b, **box, conflicts=width + np.arange(4 * width).reshape(2, -1).T)


@pytest.mark.parametrize("seed", range(5))
def test_conflicts_bound_a_network_that_states_no_bounds(seed):
    problem = network(seed)
    assert np.isfinite(lm.tighten(problem).upper).all()
    result, optimum = lm.bound(problem), enumerated_optimum(problem)
    assert result.certified
    assert optimum - 1e-9 <= result.bound <= value(lm.compile(lm.tighten(problem))) + 1e-6
    assert no_weaker(problem, value(result.relaxation), result.bound)
    assert lm.solve(problem).objective == pytest.approx(optimum, abs=1e-6)


def test_an_lp_on_one_side_bounds_what_propagation_cannot():
    # With b at zero, the rows give a <= 1 + c / 2 and c <= 1 + a / 2.
    problem = lm.Problem([1, 0, 0], [[1, -9, -0.5], [-0.5, -9, 1]], row_upper=1, conflicts=[(0, 1)])
    assert presolved(problem, Clock()).upper[0] == INF
    assert lm.tighten(problem).upper[0] == pytest.approx(2)


def test_probing_fixes_drops_and_adds():
    # x + s = 1 keeps their two partners apart. With w at zero its row fails, so y is zero and their conflict idle.
    names, A = ["x", "s", "a", "b", "y", "w", "v"], [[1, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1]]
    pairs = [("x", "a"), ("s", "b"), ("y", "w")]
    problem = lm.Problem(
        np.ones(7),
        A,
        row_lower=[1, 2.5],
        row_upper=[1, INF],
        upper=[1, 1, 1, 1, 1, 9, 1],
        conflicts=pairs,
        column_names=names,
    )
    tight = presolved(problem, Clock())
    assert (tight.conflicts.tolist(), tight.upper[4]) == ([[0, 2], [1, 3], [2, 3]], 0)


def test_presolve_takes_a_decimal_that_was_rounded_as_it_was_meant():
    # In doubles 0.1 + 0.7 falls short of 0.8, so strictly c is nonzero and d is zero.
    problem = lm.Problem([0, 0, 0, 1], [[1, 1, 1, 0]], row_lower=0.8, upper=[0.1, 0.7, 1, 1], conflicts=[(2, 3)])
    assert lm.tighten(problem).upper[3] == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_free_variable_that_an_equation_defines_does_not_spoil_the_proof(seed):
    rng = np.random.default_rng(seed)
    # Two free variables, one defined through the other, over members with no upper bound.
    A = np.vstack(
        [
            np.c_[rng.uniform(-1, 2, (2, 4)), [[0.3, 0], [0.7, -0.9]]],
            np.c_[rng.uniform(-1, 2, (3, 4)), rng.normal(size=(3, 2))],
        ]
    )
    problem = lm.Problem(
        np.r_[rng.uniform(3, 6, 4), 0.1, -0.1],
        A,
        row_lower=rng.uniform(1, 2, 5) * [0, 0, 1, 1, 1],
        row_upper=[0, 0, INF, INF, INF],
        lower=[0, 0, 0, 0, -INF, -INF],
        conflicts=[(0, 1), (2, 3)],
        sense="min",
    )
    optimum = exact.optimum(problem)[0]
    for method, engine in (("lp", "auto"), ("cover", "projected"), ("strong", "auto")):
        result = lm.bound(problem, method, engine=engine)
        assert result.certified_bound <= optimum
        assert result.certified or result.status != "converged"


def test_certified_bound_is_the_proven_part_of_an_unproven_bound():
    problem = lm.Problem([1, 1], upper=1, conflicts=[(0, 1)])
    result = lm.bound(problem, "lp", separators=[lambda _: lm.Cuts([[1, 1]], upper=1.5)])
    assert (result.bound, result.certified, result.certified_bound) == (1.5, False, 2)


def side_by_side(problems):
    starts = np.cumsum([0, *(problem.c.size for problem in problems)])
    names = ("row_lower", "row_upper", "lower", "upper", "integer")
    return lm.Problem(
        np.concatenate([problem.sign * problem.c for problem in problems]),
        sparse.block_diag([problem.A for problem in problems]),
        **{name: np.concatenate([getattr(problem, name) for problem in problems]) for name in names},
        conflicts=np.vstack([start + problem.conflicts for start, problem in zip(starts, problems, strict=False)]),
        offset=sum(problem.sign * problem.offset for problem in problems),
        sense="min",
    )


@pytest.mark.parametrize("seed", range(25))
def test_independent_parts_add_up(seed):
    problems = [random_problem(3 * seed + k, integer=k == 0) for k in range(3)]
    optima = [problem.sign * enumerated_optimum(problem) for problem in problems]
    solution = lm.solve(side_by_side(problems), strategy=("auto", "mip", "branch")[seed % 3])
    assert solution.objective == pytest.approx(INF if INF in optima else sum(optima), abs=1e-5)
    assert solution.status in ("optimal", "infeasible", "unbounded")


def test_the_trees_of_independent_parts_do_not_multiply():
    problems = [lm.generate("cmkpc", 14, 2, 0.4, seed=seed) for seed in range(12)]
    alone = [lm.solve(problem, strategy="branch") for problem in problems]
    together = lm.solve(side_by_side(problems), strategy="branch")
    assert together.objective == pytest.approx(-sum(solution.objective for solution in alone))
    assert together.nodes <= 2 * sum(solution.nodes for solution in alone)


def test_tighten_keeps_to_its_limit_and_refuses_what_is_no_problem():
    problem = network(0)
    assert (lm.tighten(problem, 0).upper >= lm.tighten(problem).upper).all()
    with pytest.raises(lm.LpccError, match=r"expected an lpccmat\.Problem"):
        lm.tighten("model.lp")


@pytest.mark.parametrize("strategy", ["mip", "branch"])
@pytest.mark.parametrize("seed", range(6))
def test_presolve_does_not_round_an_integer_past_a_decimal(seed, strategy):
    # Only an LP finds that the two rows add up to 0.1 k x <= 0.3 k, which in doubles is a hair under x <= 3.
    k = 1 + seed
    A, free = [[0.05 * k, 0, 1, 0], [0.05 * k, 0, -1, 0], [0, 1, 0, 2]], [0, 0, -INF, 0]
    sides = [0.15 * k, 0.15 * k, 3]
    problem = lm.Problem([5, 1, 0, 3], A, row_upper=sides, lower=free, conflicts=[(0, 1)], integer=[1, 0, 0, 1])
    assert lm.solve(problem, strategy=strategy).objective == pytest.approx(18)


@pytest.mark.parametrize(
    "options",
    [{"reduced": False}, {"partition": "minimum"}, {"partition": "approximate"}, {"partition": [[0]]}, {"radius": 1}],
)
@pytest.mark.parametrize("engine", ["auto", "extended"])
def test_strong_goes_on_when_presolve_leaves_no_conflict(options, engine):
    problem = lm.Problem([1, 5], [[1, 1]], row_upper=3, lower=[1, 0], conflicts=[(0, 1)])
    assert lm.bound(problem, engine=engine, separators=[lambda point: None], **options).bound == pytest.approx(3)


@pytest.mark.parametrize("seed", range(5))
def test_propagation_leaves_no_bound_that_one_row_would_clearly_move(seed):
    rng, moved = np.random.default_rng(seed), 0
    for _ in range(40):
        A, inside = rng.integers(-3, 4, (3, 4)) * 1.0, rng.integers(-2, 3, 4)
        lower, upper = (inside + way * rng.choice([0, 1, 5, INF], 4) for way in (-1, 1))
        sides = A @ inside + rng.choice([0, 0.5, 4], 3)
        low, high = implied_box(lm.Problem(np.zeros(4), A, row_upper=sides, lower=lower, upper=upper))
        moved += (low > lower).sum() + (high < upper).sum()
        for i, j in zip(*np.nonzero(A), strict=True):
            others = sum(min(a * low[k], a * high[k]) for k, a in enumerate(A[i]) if a and k != j)
            assert max(A[i, j] * low[j], A[i, j] * high[j]) <= sides[i] - others + 0.01
    assert moved > 20


def test_a_run_that_rests_while_it_sets_up_its_lp_holds_up_no_other():
    problem, resting, done = lm.Problem([1, 1], [[1, 2]], row_upper=4), threading.Event(), threading.Event()
    (paused := Clock()).pause = lambda: (resting.set(), done.wait())

    def upper(clock):
        return lp_box(problem, np.arange(2), clock, finite_too=True)[1].tolist()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(upper, paused)
        resting.wait()
        try:
            assert pool.submit(upper, Clock()).result(timeout=60) == pytest.approx([4, 2])
        finally:
            done.set()
        assert first.result() == pytest.approx([4, 2])
