"""A changed model with levels is the model that stating it afresh gives, or the change is refused."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from tests.oracles import INF
from tests.paths import STORED
from tests.test_bilevel import random_bilevel
from tests.test_from_levels import BOTH, MARKET, REVENUE

DEMAND = lm.Problem(
    [-2, 1, 4, 0],
    [[0, 0, 0, 1], [0, 1, 1, 1], [1, 1, 0, 0]],
    row_lower=[-INF, 10, -INF],
    row_upper=[1, INF, 9],
    upper=[8, INF, 6, INF],
)
FOLLOWER = [1, 2, 3], [1, 2], [2, 3, 5]


def changed(values, k, value):
    return np.where(np.arange(values.size) == k, value, values)


def test_a_follower_obeys_a_bound_that_was_narrowed():
    both = lm.Problem([1, -1], [[-1, 1]], row_upper=5, upper=[4, 10])
    problem = lm.Problem.from_bilevel(both, [1], [0], [1], "max")
    solution = lm.solve(problem.replace(upper=changed(problem.upper, 1, 7)))
    assert (solution.objective, solution.bilevel.checked) == (pytest.approx(-3), True)  # y = min(x + 5, 7)


@pytest.mark.parametrize("sides", [("row_lower",), ("row_lower", "row_upper")])
def test_a_followers_side_can_be_swept(sides):
    problem = lm.Problem.from_bilevel(DEMAND, *FOLLOWER)
    for demand in (12, 14, 8):
        problem = problem.replace(**{side: changed(getattr(problem, side), 1, demand) for side in sides})
        assert lm.solve(problem).objective == pytest.approx(3 * demand - 12)


@pytest.mark.parametrize("seed", range(100))
def test_any_change_to_the_stated_part_gives_what_stating_it_afresh_does(seed):
    (both, *follower), rng = random_bilevel(seed), np.random.default_rng(seed)
    problem, (m, n) = lm.Problem.from_bilevel(both, *follower), both.A.shape
    for name in rng.choice(["c", "A", "lower", "upper", "row_lower", "row_upper"], 3):
        i, j, step = rng.integers(m), rng.integers(n), rng.choice([-2.5, -1.5, 1.25])
        if name == "A":
            stated, stored = both.A.toarray(), problem.A.toarray()
            stated[i, j] = stored[i, j] = stated[i, j] + step
        else:
            k = i if name.startswith("row") else j
            value = np.nan_to_num(getattr(both, name)[k], posinf=6, neginf=-6) + step
            stated, stored = (changed(getattr(each, name), k, value) for each in (both, problem))
            if value == getattr(problem, name)[k]:
                continue
        try:
            both = both.replace(**{name: stated})
        except lm.LpccError:  # the bounds cross
            continue
        problem = problem.replace(**{name: stored})
    ours, afresh = lm.solve(problem), lm.solve(lm.Problem.from_bilevel(both, *follower))
    assert (ours.status, ours.objective) == (afresh.status, pytest.approx(afresh.objective, abs=1e-6))


def test_the_leaders_products_follow_a_change_also_in_a_stored_problem(tmp_path):
    problem, demand = lm.Problem.from_levels(BOTH, [MARKET], REVENUE), BOTH.row_upper[0] - 30
    both = BOTH.replace(row_lower=changed(BOTH.row_lower, 0, demand), row_upper=changed(BOTH.row_upper, 0, demand))
    afresh = lm.solve(lm.Problem.from_levels(both, [MARKET], REVENUE)).objective
    assert afresh != pytest.approx(lm.solve(problem).objective)
    problem.write(tmp_path / "market.npz")
    copies = lm.read(tmp_path / "market.npz"), lm.read(STORED / "problem-v6.npz"), pickle.loads(pickle.dumps(problem))
    for copy in (problem, *copies):
        sides = {side: changed(getattr(copy, side), 0, demand) for side in ("row_lower", "row_upper")}
        assert lm.solve(copy.replace(**sides)).objective == pytest.approx(afresh)


def test_a_row_that_was_appended_binds_the_leader_and_outlasts_a_change():
    problem = lm.Problem.from_bilevel(DEMAND, *FOLLOWER)
    problem = problem.replace(
        A=sparse.vstack([problem.A, np.eye(1, problem.c.size)]),
        row_lower=[*problem.row_lower, 7],
        row_upper=[*problem.row_upper, INF],
        row_names=[*problem.row_names, "least"],
    )
    solution = lm.solve(problem.replace(row_lower=changed(problem.row_lower, 1, 9)))
    assert (solution.objective, solution.bilevel.checked) == (pytest.approx(-14 + 2 + 24), True)


def test_a_change_that_no_statement_expresses_is_refused():
    problem = lm.Problem.from_bilevel(DEMAND, *FOLLOWER)
    side, cost = changed(problem.row_lower, 1, 12), problem.row_names.index("optimal(x1)")
    ranged = lm.Problem.from_bilevel(DEMAND.replace(row_upper=[1, 20, 9]), *FOLLOWER)
    old = lm.read(STORED / "problem-v5.npz")
    for start, changes, message in [
        (problem, {"row_lower": changed(problem.row_lower, cost, 1)}, r"'optimal\(x1\)'"),
        (problem, {"upper": 5}, "a part of them"),
        (problem, {"row_lower": side, "c": np.ones(problem.c.size)}, "a part of them"),
        (problem, {"integer": np.arange(problem.c.size) == 2}, "is integer"),
        (problem, {"conflicts": [*problem.pairs, (0, 1)]}, "has a conflict"),
        (problem, {"A": problem.A[:2], "row_lower": -INF, "row_upper": 1, "row_names": None}, "another shape"),
        (ranged, {name: changed(getattr(ranged, name), 1, 12) for name in ("row_lower", "row_upper")}, "a range"),
        (lm.tighten(problem).replace(offset=1), {"row_lower": side}, "comes from tighten"),
        (old, {"upper": old.upper + 1}, "before version 6"),
        (problem, {"uper": 1}, "'uper'"),
    ]:
        with pytest.raises(lm.LpccError, match=message):
            start.replace(**changes)


@pytest.mark.parametrize(
    ("part", "wider"),
    [
        ("General Constraints\n f: y = PWL ( x ) : (0, 0) (2, 6) (4, 7)", "upper"),
        ("General Constraints\n f: y = ABS ( x )", "lower"),
        (" p: - y + [ b * x ] = 0", "upper"),
        (" i: b = 1 -> x <= 0\n r: y - x <= 0", "lower"),
    ],
)
def test_a_bound_that_went_into_a_construct_can_only_be_narrowed(tmp_path, part, wider):
    rows, general = ("", part) if part.startswith("General") else (part, "")
    text = f"Maximize\n y + 0 b\nSubject To\n{rows}\nBounds\n x <= 9\n y <= 99\nBinaries\n b\n{general}\nEnd\n"
    (tmp_path / "model.lp").write_text(text)
    lm.read(tmp_path / "model.lp").write(tmp_path / "model.npz")
    problem = lm.read(tmp_path / "model.npz")
    j, y = map(problem.column_names.index, "xy")
    narrowed = problem.replace(upper=changed(changed(problem.upper, j, 2), y, 200))
    assert lm.solve(narrowed).objective == pytest.approx(6 if "PWL" in part else 2)
    with pytest.raises(lm.LpccError, match=f"cannot widen the {wider} bound of 'x'"):
        narrowed.replace(**{wider: changed(getattr(problem, wider), j, 20 if wider == "upper" else -20)})


def test_the_bounds_of_an_lcp_cannot_be_widened():
    lcp = lm.Problem.from_lcp([[2]], [-8], upper=3)
    with pytest.raises(lm.LpccError, match="upper bound of 'z0'"):
        lcp.replace(upper=lcp.upper + 2)
