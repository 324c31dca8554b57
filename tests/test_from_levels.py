"""`from_levels`, its duals, and `.aux` files that are written."""

import json
import pickle
import re

import numpy as np
import pytest

import lpccmat as lm
from benchmarks.statements import read_statement
from lpccmat.cli import main
from lpccmat.models.builder import Builder
from lpccmat.models.indicators import add_indicators
from lpccmat.models.semicontinuous import add_semicontinuous
from lpccmat.solving.follower import follower_answers
from tests import followers
from tests.oracles import INF
from tests.paths import STORED, STRUCTURED, needs_structured
from tests.sizes import batches

NAMES = ["offer", "sold", "rival", "price"]
BOTH = lm.Problem(
    [0, -20, 0, 0],
    [[0, 1, 1, 0], [0, 0, 0, 1]],
    row_lower=[100, -INF],
    row_upper=[100, INF],
    upper=[90, 80, 60, INF],
    column_names=NAMES,
    row_names=["balance", "cap"],
)
MARKET = lm.Follower(["sold", "rival"], ["balance"], {"rival": 50}, prices=[("sold", "offer", 1)])
REVENUE = [(lm.Dual("balance"), "sold", 1)]


@batches(60, 20, quick=range(12))
def test_drawn_levels_have_the_optimum_that_listing_the_leaders_choices_gives(seeds):
    assert [line for seed in seeds for line in followers.trial(seed)[1]] == []


def test_a_price_maker_withholds_and_its_price_is_the_markets_dual():
    solution = lm.solve(lm.Problem.from_levels(BOTH, [MARKET], REVENUE))
    assert (solution.objective, solution.duals["balance"]) == pytest.approx((40 * (90 - 20), 90))
    assert solution.followers[0].values == pytest.approx({"sold": 40, "rival": 60})
    assert solution.followers[0].objective == pytest.approx(40 * 90 + 60 * 50)
    assert solution.reduced_costs["rival"] == pytest.approx(50 - 90)


def test_a_leaders_row_can_hold_a_dual():
    capped = BOTH.replace(row_upper=[100, 70])
    problem = lm.Problem.from_levels(capped, [MARKET], [("price", "sold", 1)], duals={"price": "balance"})
    solution = lm.solve(problem)
    assert (solution.objective, solution.values["price"]) == pytest.approx((80 * (50 - 20), 50))
    assert lm.find_levels(problem).leader.tolist() == [0]


def test_products_are_linearised_in_the_users_decimals():
    both = lm.Problem([0, 0.33, 0], [[0, 1, 1]], row_lower=0.7, upper=[9, INF, INF])
    problem = lm.Problem.from_levels(both, [lm.Follower([1, 2], [0], [1.1, 4], prices=[(1, 0, 0.1)])], [(0, 1, 0.03)])
    assert problem.c[:4].tolist() == [0, 0, -1.2, 0.21]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"products": [("offer", "rival", 1)]},
            "'offer' and 'rival' in the leader's objective cannot be made linear: no",
        ),
        (
            {
                "followers": [lm.Follower([1, 2], [0], 1, prices=[(1, 0, 1), (1, 3, 1)])],
                "products": [(0, 1, 1), (3, 1, 2)],
            },
            "duality gives it only with the coefficient 1.",
        ),
        ({"products": [(lm.Dual("cap"), "sold", 1)]}, "the dual of 'cap', which is no follower's row"),
        ({"products": [("offer", "sold")]}, "products[0] is ('offer', 'sold'); it must be two factors and a finite"),
        ({"products": [("ofer", "sold", 1)]}, "Did you mean 'offer'?"),
        ({"duals": {"sold": "balance"}}, "which is a follower's"),
        ({"followers": []}, "one or more"),
        ({"followers": [MARKET, MARKET]}, "two followers have the column 'sold'"),
        ({"followers": [lm.Follower([1], [0], [1]), lm.Follower([2], [], [1])]}, "row 'balance' holds 'rival', which"),
        ({"followers": [lm.Follower([1, 2], [0], 1, prices=[(0, 1, 1)])]}, "followers[0].prices[0] has 'offer' and"),
        ({"followers": [lm.Follower([1, 2], [0], 1, quadratic=[(1, 2, 1)])]}, "are not convex"),
        ({"followers": [lm.Follower([1, 2], [0], 1, quadratic=[(1, 1, 1), (2, 2, 1), (1, 2, 2.01)])]}, "not convex"),
        ({"followers": [lm.Follower([1, 2], [0], 1, "max", quadratic=[(1, 1, 1)])]}, "in 'sold' are not convex"),
    ],
)
def test_what_cannot_be_stated_is_refused_by_name(changes, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.Problem.from_levels(BOTH, **{"followers": [MARKET]} | changes)


def test_revenue_from_a_quadratic_follower_or_one_with_the_leaders_sides_is_refused():
    squared = lm.Follower([1, 2], [0], 1, prices=[(1, 0, 1)], quadratic=[(1, 1, 1), (2, 2, 1), (1, 2, 2)])
    with pytest.raises(lm.LpccError, match="only together with 2 times the product of 'sold' and 'sold'"):
        lm.Problem.from_levels(BOTH, [squared], [(0, 1, 1)])
    with pytest.raises(lm.LpccError, match=r"'offer' and 'sold' .* cannot be made linear"):
        lm.Problem.from_levels(BOTH.replace(A=[[0, 1, 1, 1], [0, 0, 0, 1]]), [MARKET], [(0, 1, 1)])


def test_the_check_notices_a_quadratic_follower_off_its_optimum():
    problem = lm.Problem.from_levels(BOTH, [lm.Follower([1, 2], [0], 0, quadratic=[(1, 1, 1), (2, 2, 1)])])
    assert lm.solve(problem).followers[0].objective == pytest.approx(2 * 50**2)
    with pytest.warns(lm.LpccWarning, match="not confirmed"):
        _, (answer,) = follower_answers(
            problem, problem.follower, np.pad([0, 51.0, 49], (0, problem.c.size - 3)), lm.solve
        )
    assert not answer.checked


def test_followers_survive_a_file_and_a_pickle_and_an_older_file_has_its_duals(tmp_path):
    problem = lm.Problem.from_levels(BOTH, [MARKET], REVENUE)
    problem.write(tmp_path / "market.npz")
    for copy in (
        lm.read(tmp_path / "market.npz"),
        lm.read(STORED / "problem-v5.npz"),
        pickle.loads(pickle.dumps(problem)),
    ):
        solution = pickle.loads(pickle.dumps(lm.solve(copy)))
        assert (solution.duals["balance"], solution.followers[0].objective) == pytest.approx((90, 6600))
    old = lm.read(STORED / "problem-v3.npz")
    old.write(tmp_path / "old.aux")
    duals, again = (lm.solve(each).duals for each in (old, lm.read(tmp_path / "old.aux")))
    own = [old.row_names[i] for i in old.follower.rows]
    assert any(duals[name] for name in own)
    assert [duals[name] for name in own] == pytest.approx([again[name] for name in own])


@pytest.mark.parametrize("seed", range(12))
def test_a_dual_is_the_slope_of_the_optimum_in_its_rows_side(seed):
    problem = lm.generate("cmkpc", 8, 3, 0.3, seed=seed)
    problem = problem.replace(row_upper=0.41 * problem.row_upper, integer=np.arange(8) < seed % 3)
    problem = problem.replace(c=-problem.c, sense="min") if seed % 2 else problem
    solution, step = lm.solve(problem, gap=0), 1e-3
    for i, name in enumerate(problem.row_names):
        moved = lm.solve(problem.replace(row_upper=problem.row_upper + step * (np.arange(3) == i)), gap=0)
        assert solution.duals[name] == pytest.approx((moved.objective - solution.objective) / step, abs=1e-4)


def test_json_has_the_duals_even_of_rows_with_one_name(tmp_path, capsys):
    lm.Problem([2, 3], np.eye(2), row_upper=1, row_names=["r", "r"]).write(tmp_path / "a.npz")
    assert main(["solve", str(tmp_path / "a.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["duals"] == {"r": 2, "r~2": 3}
    assert lm.solve(lm.Problem([1], [[1]], row_upper=-1)).duals == {}


@pytest.mark.parametrize("seed", range(10))
def test_a_written_aux_file_states_the_same_levels(seed, tmp_path):
    rng = np.random.default_rng(seed)
    levels = [followers.Level(rng, "sides") for _ in range(2)]
    for level in levels:
        level.P[:] = 0
    both, stated, *_ = followers.stated(levels, [1, -2])
    problem = lm.Problem.from_levels(both, stated)
    with pytest.warns(lm.LpccWarning, match="MibS only minimises"):
        problem.write(tmp_path / "a b.aux")
    assert "OBJSENSE" not in (text := (tmp_path / "a b.mps").read_text())
    assert "RANGES" not in text
    assert -lm.solve(lm.read(tmp_path / "a b.aux")).objective == pytest.approx(lm.solve(problem).objective, abs=1e-6)


def test_a_model_that_does_not_fit_aux_is_refused_and_nothing_is_written(tmp_path):
    plain = lm.Follower([1, 2], [0], [1, 2])
    for problem, message in (
        (BOTH, "no stated follower"),
        (lm.Problem.from_levels(BOTH, [MARKET]), "prices or quadratic terms in 'sold'"),
        (lm.Problem.from_levels(BOTH, [plain], REVENUE), "a product or a dual"),
        (lm.Problem.from_levels(BOTH, [plain], duals={3: 0}), "a dual, in 'price'"),
        (lm.Problem.from_levels(BOTH.replace(conflicts=[(0, 3)]), [plain]), "a conflict of its own"),
        (lm.tighten(lm.Problem.from_levels(BOTH, [plain])), "a bound was narrowed"),
    ):
        with pytest.raises(lm.LpccError, match=message):
            problem.write(tmp_path / "a.aux")
    assert not list(tmp_path.iterdir())


@needs_structured
@pytest.mark.parametrize("name", ["bidding-14-3h", "toll-grid4-6", "svr-9x2-3f", "robust-12x12", "outage-14-k2"])
def test_a_statement_has_the_optimum_of_its_authors_own_conditions(name):
    statement = read_statement(STRUCTURED / f"{name}.bilevel.json.gz")
    solution = lm.solve(lm.Problem.from_levels(*statement))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(lm.solve(lm.read(STRUCTURED / f"{name}.lp.gz")).objective, rel=3e-6)
    assert statement.objective(solution) == pytest.approx(solution.objective, rel=1e-8)


def test_the_duality_inequality_has_no_entry_that_is_only_rounding():
    # The leader's x takes away the capacity 1.57 of the follower's y, so that row's side can fall to just zero.
    both = lm.Problem([0, 1], [[1.57, 1], [-1.57, 1]], row_upper=[1.57, 0], upper=[1, 9], sense="min")
    problem = lm.Problem.from_levels(both, [lm.Follower([1], [0, 1], [-1])])
    assert np.abs(problem.A.data).min() > 1e-10
    assert lm.solve(problem).objective == pytest.approx(0)


@pytest.mark.parametrize("form", [lambda problem: problem, lm.tighten, lm.strengthen, lm.reformulate])
def test_a_leaders_row_keeps_its_price_from_the_rows_and_bounds_that_were_added(form):
    A = [[2, 1, 0, 0, 0], [0, 2, 2, 3, 1], [2, 2, 4, 2, 1], [1, -1, 2, 0, 3]]

    def stated(budget):
        both = lm.Problem([-3, 8, -4, -5, 2], A, row_upper=[budget, 15, 16, 23], upper=[3, 8, 10, 16, 19])
        return lm.Problem.from_bilevel(both, [2, 3, 4], [1, 2, 3], [6, 4, 6], "max")

    slope = (lm.solve(stated(4.01), gap=0).objective - lm.solve(stated(3.99), gap=0).objective) / 0.02
    solution = lm.solve(problem := form(stated(4)))
    assert list(solution.duals) == list(problem.row_names)
    assert (solution.duals["r0"], solution.duals["strong_duality"]) == (pytest.approx(slope, rel=1e-4), 0)
    assert solution.reduced_costs["x1"] == pytest.approx(0, abs=1e-9)


def test_a_side_that_an_added_row_states_has_its_price():
    builder = Builder(lm.Problem([3, 2, 0], [[1, 0, 0]], row_lower=2, row_upper=7, lower=[0, 0, 1], upper=[9, 9, 1]))
    add_indicators(builder, builder.matrix(), np.array([0]), np.array([2]), np.array([True]))
    add_semicontinuous(builder, np.array([1]), np.array([4.0]))
    problem = builder.problem()
    solution = lm.solve(problem.replace(sense="min", lower=np.where(np.arange(problem.c.size) == 1, 1, problem.lower)))
    assert (solution.objective, solution.duals["r0"], solution.reduced_costs["x1"]) == pytest.approx((14, 3, 2))
