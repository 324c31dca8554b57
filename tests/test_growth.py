"""Work on long models, counted as the columns of all LPs that are solved; and the values that it leads to."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, milp

import lpccmat as lm
from benchmarks.growth import customers, wavy_function
from benchmarks.models import battery
from lpccmat.bounding.methods import paper, strong
from lpccmat.compiler.levels import known_levels
from lpccmat.cuts import disjunctive
from lpccmat.cuts.spaces import Containment
from lpccmat.lp.highs import Solver
from lpccmat.lp.warm import WarmSolver
from lpccmat.presolve.tightening import bounds_by_side, lp_box
from lpccmat.support.clock import Clock
from tests.oracles import INF


@pytest.fixture
def work_of(monkeypatch):
    sizes, run = [], Solver._run
    monkeypatch.setattr(Solver, "_run", lambda self: sizes.append(self._columns.size) or run(self))
    own = WarmSolver._run_own
    monkeypatch.setattr(WarmSolver, "_run_own", lambda self: sizes.append(self._columns.size) or own(self))

    def count(verb, *arguments):
        sizes.clear()
        return verb(*arguments), sum(sizes)

    return count


def diamonds(count):
    """Free pairs with |x + y| <= a and |x - y| <= b, which only an LP bounds: by (a + b) / 2. Loose rows chain them."""
    a, b = np.random.default_rng(0).integers(1, 9, (2, count))
    eye, chain = sparse.eye_array(count), sparse.eye_array(count - 1, count) - sparse.eye_array(count - 1, count, k=1)
    A, sides = sparse.block_array([[eye, eye], [eye, -eye], [chain, None]]), np.r_[a, b, np.full(count - 1, 99)]
    return lm.Problem(np.zeros(2 * count), A, row_lower=-sides, row_upper=sides, lower=-INF), np.tile((a + b) / 2, 2)


def test_the_extremes_of_a_long_lp_take_linear_work(work_of):
    works = []
    for count in (1500, 4500):
        problem, reach = diamonds(count)
        (lower, upper), work = work_of(lp_box, problem, np.arange(0, 2 * count, 7), Clock())
        assert (np.r_[-lower[::7], upper[::7]] >= np.tile(reach[::7], 2)).all()
        assert np.r_[-lower[::7], upper[::7]] == pytest.approx(np.tile(reach[::7], 2), rel=1e-6)
        works.append(work)
    assert works[1] < 4 * works[0]


def test_members_of_a_long_model_are_bounded_with_their_neighbours_at_zero():
    """Each on - off = x + y in a diamond. The LP alone bounds neither."""
    inner, _ = diamonds(count := 800)
    eye = sparse.eye_array(count)
    A = sparse.block_array([[inner.A, None], [sparse.hstack([eye, eye]), sparse.hstack([-eye, eye])]])
    sides = {"row_lower": np.pad(inner.row_lower, (0, count)), "row_upper": np.pad(inner.row_upper, (0, count))}
    pairs = 2 * count + np.arange(2 * count).reshape(2, count).T
    problem = lm.Problem(np.zeros(4 * count), A, **sides, lower=np.repeat([-INF, 0], 2 * count), conflicts=pairs)
    upper = bounds_by_side(problem, Clock()).upper[2 * count :]
    assert (upper >= (expected := np.tile(inner.row_upper[:count], 2))).all()
    assert upper == pytest.approx(expected, rel=1e-6)


def lines(count):
    """Each follower covers a demand from a line, which the leader can widen without limit, or from a dearer source."""
    eye, demand = sparse.eye_array(count), 4.0 + np.arange(count) % 5
    A = sparse.block_array([[None, eye, eye], [-eye, eye, None]])
    sides = {"row_lower": np.r_[demand, np.full(count, -INF)], "row_upper": np.repeat([INF, 2], count)}
    both = lm.Problem(np.repeat([1, 0, 2], count), A, **sides, sense="min")
    followers = [lm.Follower([count + k, 2 * count + k], [k, count + k], [2, 3]) for k in range(count)]
    return lm.Problem.from_levels(both, followers)


def lots(periods):
    """The columns are make, stock, setup and off, where make conflicts with off = 1 - setup."""
    rng, eye = np.random.default_rng(0), sparse.eye_array(periods)
    A = sparse.block_array([[eye, sparse.eye_array(periods, k=-1) - eye, None, None], [None, None, eye, eye]])
    b, c = np.r_[rng.integers(1, 20, periods), np.ones(periods)], np.repeat([1, 1, 50, 0], periods)
    kinds = {"upper": np.repeat([INF, INF, 1, 1], periods), "integer": np.repeat([0, 0, 1, 0], periods)}
    pairs = np.c_[:periods, 3 * periods : 4 * periods]
    return lm.Problem(c, A, row_lower=b, row_upper=b, sense="min", **kinds, conflicts=pairs)


@pytest.mark.filterwarnings("ignore:.*had no bound that holds at every point")
@pytest.mark.parametrize(
    ("job", "size"),
    [
        (lines, 800),
        (lambda size: lm.tighten(lines(size)), 400),
        (lambda size: lm.tighten(lots(size)), 800),
        (lambda size: lm.to_mip(lots(size)), 800),
        (lambda size: lm.strengthen(battery(size)), 700),
        (lambda size: lm.strengthen(customers(size)), 200),
        (lambda size: lm.bound(customers(size)), 200),
    ],
)
def test_three_times_the_model_is_far_from_nine_times_the_work(work_of, job, size):
    assert work_of(job, 3 * size)[1] < 5 * work_of(job, size)[1]


@pytest.mark.parametrize("verb", [lambda p: lm.bound(p, "cover", engine="projected").relaxation, lm.strengthen])
def test_local_cuts_first_still_reach_the_cover_bound(monkeypatch, verb):
    monkeypatch.setattr(paper, "LEAST_COLUMNS", 0)
    literal = lm.compile(problem := battery(60), reduced=False)
    tighter = verb(problem)
    tighter = tighter.replace(conflicts=()) if isinstance(tighter, lm.Problem) else tighter
    expected = literal.evaluate(milp(**literal.to_milp()).x)
    assert tighter.evaluate(milp(**tighter.to_milp()).x) == pytest.approx(expected, rel=1e-7)


def one_tariff(count):
    """Each customer buys 4 of its 5 units while the tariff is no dearer than making them. Return the optimum too."""
    cost = 3.0 + np.arange(count) % 7
    A = sparse.hstack([sparse.csr_array((count, 1)), sparse.eye_array(count), sparse.eye_array(count)])
    sizes = [1, count, count]
    both = lm.Problem(np.repeat([0, -1, 0], sizes), A, row_lower=5, row_upper=5, upper=np.repeat([9, 4, 9], sizes))
    followers = [lm.Follower([1 + k, 1 + count + k], [k], [0, cost[k]], prices=[(1 + k, 0, 1)]) for k in range(count)]
    problem = lm.Problem.from_levels(both, followers, [(0, 1 + k, 1) for k in range(count)])
    return problem, max(4 * (tariff - 1) * (cost >= tariff).sum() for tariff in cost)


def test_many_small_followers_get_the_hulls_that_they_would_get_one_by_one(monkeypatch):
    monkeypatch.setattr(strong, "BUDGET", 0)
    monkeypatch.setattr(strong, "_with_identities", lambda *_: None)
    problem, optimum = one_tariff(250)
    together = lm.bound(problem)
    monkeypatch.setattr(disjunctive, "SMALL_REGION", 0)
    assert together.certified
    assert optimum <= together.bound < lm.bound(problem, "lp").bound
    assert together.bound == pytest.approx(lm.bound(problem).bound, rel=1e-4)


def test_strengthen_says_when_it_stops_short_of_the_whole_model(monkeypatch):
    monkeypatch.setattr(paper, "BUDGET", 100_000)
    problem, optimum = one_tariff(250)
    with pytest.warns(lm.LpccWarning) as said:
        tighter = lm.strengthen(problem)
    assert any("Give a time_limit" in str(each.message) for each in said)
    assert optimum <= lm.bound(tighter, "lp").bound < lm.bound(problem, "lp").bound


@pytest.mark.parametrize("seed", range(5))
def test_the_rows_within_a_set_of_columns_are_those_that_python_sets_give(seed):
    rng = np.random.default_rng(seed)
    rows, sets = rng.random((30, 12)) < 0.2, rng.random((9, 12)) < 0.7
    found = Containment(sparse.csr_array(1.0 * rows)).within(sparse.csr_array(1.0 * sets)).toarray()
    expected = [[set() < set(np.flatnonzero(row)) <= set(np.flatnonzero(own)) for row in rows] for own in sets]
    assert (found != 0).tolist() == expected


def test_a_long_sos2_becomes_a_mip_of_linear_size_with_the_value_of_its_function():
    problem = wavy_function(500)
    mip, value = lm.to_mip(problem), np.interp(41.3, np.linspace(0, 100, 500), problem.c)
    assert mip.A.nnz < 10 * 500
    assert mip.evaluate(milp(**mip.to_milp(), options={"mip_rel_gap": 0}).x) == pytest.approx(value)


def test_strengthen_needs_no_list_of_a_long_sets_conflicts():
    problem = wavy_function(20_000)
    tighter, value = lm.strengthen(problem), np.interp(41.3, np.linspace(0, 100, 20_000), problem.c)
    cuts = tighter.A[2:], tighter.row_lower[2:]
    assert linprog(problem.c, -cuts[0], -cuts[1], problem.A, problem.row_lower).fun == pytest.approx(value)


@pytest.mark.parametrize(
    "verb", [lm.bound, lm.strengthen, lm.tighten, lm.reformulate, lambda p, **o: lm.bound(p, "duality", **o)]
)
def test_the_search_for_levels_ends_with_the_time(verb):
    verb(problem := customers(300), time_limit=0)
    assert known_levels(problem) is None
    assert len(lm.find_levels(problem).followers) == 300
