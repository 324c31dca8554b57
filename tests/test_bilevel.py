import json
import pickle
import re
from collections import Counter

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.solving.follower import follower_answers
from tests import stated
from tests.oracles import value
from tests.paths import STATED, STORED
from tests.sizes import up_to

TARIFF = lm.read(STATED / "tariff.aux")
FOLLOWER = ["grid", "solar", "spare"], ["line", "need", "split"], [2, 1, 0]
pytestmark = pytest.mark.filterwarnings("error::lpccmat.LpccWarning")


@pytest.fixture
def both(tmp_path):
    (tmp_path / "tariff.mps").write_bytes((STATED / "tariff.mps").read_bytes())
    return lm.read(tmp_path / "tariff.mps")


def random_bilevel(seed):
    rng = np.random.default_rng(seed)
    leaders, followers, m = rng.integers(1, 3), rng.integers(1, 4), rng.integers(1, 5)
    problem, _ = stated.random_lp(rng, leaders + followers, m, bounds="lurrrrrfe")
    columns, rows = rng.permutation(leaders + followers)[:followers], np.flatnonzero(rng.random(m) < 0.75)
    whole = np.isfinite(problem.upper - problem.lower) & (rng.random(problem.c.size) < 0.3)
    whole[columns] = False
    return (
        problem.replace(integer=whole),
        columns,
        rows,
        rng.integers(-3, 4, followers),
        rng.choice(["min", "max"]).item(),
    )


def check_bilevel(seed):
    """Return what kind of case it was."""
    problem, columns, rows, costs, sense = arguments = random_bilevel(seed)
    bases = stated.followers_bases(problem, columns, rows, costs * (1 if sense == "min" else -1))
    single = lm.Problem.from_bilevel(*arguments)
    solution = stated.check(single, problem, [bases])
    if solution.status != "optimal":
        return [solution.status]
    answer, x, names = solution.bilevel, solution.x[: problem.c.size], problem.column_names
    assert stated.holds(problem, [bases], x)
    assert answer.checked
    assert list(answer.follower) == [names[j] for j in columns]
    assert answer.leader | answer.follower == dict(zip(names, x, strict=True))
    assert answer.leader_objective == pytest.approx(solution.objective)
    assert (answer.follower_objective, answer.follower_optimum) == pytest.approx([costs @ x[columns]] * 2, abs=1e-6)
    kinds = {
        "the follower matters": not abs(value(problem) - solution.objective) < 1e-4,
        "inequality": "strong_duality" in single.row_names,
        "equation": (problem.row_lower == problem.row_upper)[rows].any(),
        "free": (np.isinf(problem.lower) & np.isinf(problem.upper))[columns].any(),
        "leader's row": np.delete(problem.A.toarray(), rows, 0)[:, columns].any(),
        "integer": problem.integer.any(),
    }
    return [sense, *(kind for kind, present in kinds.items() if present)]


@up_to(200)
def test_answers_match_enumeration_of_the_followers_bases(count):
    kinds = Counter(kind for seed in range(count) for kind in check_bilevel(seed))
    assert len(kinds) == 10
    assert min(kinds.values()) >= 3 * count / 200


def test_columns_rows_and_costs_go_by_name_position_or_mask(both):
    by_position, by_name = ([1, 2, 3], [1, 2, 3], [2, 1, 0]), (*FOLLOWER[:2], {"solar": 1, "grid": 2})
    for follower in (by_position, by_name, (np.arange(4) > 0, np.arange(4) > 0, [2, 1, 0])):
        assert lm.solve(lm.Problem.from_bilevel(both, *follower)).bilevel == lm.solve(TARIFF).bilevel


def test_an_integer_follower_is_refused_unless_it_is_relaxed(both):
    whole = both.replace(integer=True)
    with pytest.raises(lm.LpccError, match=r"'grid' is integer.*relax_follower"):
        lm.Problem.from_bilevel(whole, *FOLLOWER)
    relaxed = lm.Problem.from_bilevel(whole, *FOLLOWER, relax_follower=True)
    assert np.flatnonzero(relaxed.integer).tolist() == [0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"follower_columns": ["gird", "solar", "spare"]}, "Did you mean 'grid'"),
        ({"follower_columns": "grid"}, "must be a list"),
        ({"follower_columns": [1, 1, 2]}, "'grid' twice"),
        ({"follower_columns": []}, "no variables"),
        ({"follower_rows": [9]}, "follower_rows"),
        ({"follower_c": [1, 2]}, "follower_c"),
        ({"follower_c": [1, 2, np.nan]}, "follower_c"),
        ({"follower_c": {"fee": 1}}, "'fee', which is not in follower_columns"),
        ({"follower_sense": "least"}, "follower_sense"),
    ],
    ids=str,
)
def test_a_wrong_follower_is_refused_with_the_cause(both, changes, message):
    given = dict(zip(("follower_columns", "follower_rows", "follower_c"), FOLLOWER, strict=True))
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.Problem.from_bilevel(both, **given | changes)


def test_a_follower_with_a_conflict_is_refused(both):
    with pytest.raises(lm.LpccError, match="'grid' has a conflict"):
        lm.Problem.from_bilevel(both.replace(conflicts=[("fee", "grid")]), *FOLLOWER)


def test_the_check_notices_a_point_that_the_follower_would_leave(both):
    x = np.pad(lm.solve(both).x, (0, TARIFF.c.size - both.c.size))
    with pytest.warns(lm.LpccWarning, match="not confirmed"):
        answer, _ = follower_answers(TARIFF, TARIFF.follower, x, lm.solve)
    assert not answer.checked
    assert answer.follower_optimum < answer.follower_objective - 1


def test_the_inequality_is_left_out_where_it_is_not_valid_or_would_be_a_big_m():
    def has_it(lower, row_lower=-np.inf):
        both = lm.Problem([1, 1], [[-1, 1]], row_lower=row_lower, row_upper=1, lower=[lower, -np.inf], sense="min")
        return "strong_duality" in lm.Problem.from_bilevel(both, [1], [0], [-1]).row_names

    assert [has_it(-5), has_it(-np.inf), has_it(-1e9), has_it(-5, row_lower=1)] == [True, False, False, False]


def test_the_follower_lasts_until_its_conflicts_are_removed(tmp_path):
    TARIFF.write(tmp_path / "tariff.npz")
    copies = [lm.read(tmp_path / "tariff.npz"), lm.read(STORED / "problem-v3.npz"), pickle.loads(pickle.dumps(TARIFF))]
    for copy in (*copies, lm.tighten(TARIFF), lm.strengthen(TARIFF), TARIFF.replace(offset=0)):
        answer = lm.solve(copy).bilevel
        assert (answer.checked, answer.leader_objective) == (True, pytest.approx(-14))
    assert lm.solve(TARIFF.replace(conflicts=())).bilevel is None


def test_the_command_shows_both_levels(capsys):
    assert main(["solve", str(STATED / "tariff.aux")]) == 0
    assert re.search(r"(?s)its own LP agrees.*leader's.*none.*follower's.*grid = ", capsys.readouterr().out)
    assert main(["solve", str(STATED / "tariff.aux"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bilevel"] == lm.solve(TARIFF).bilevel._asdict()
