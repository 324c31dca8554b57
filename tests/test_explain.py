import json

import numpy as np
import pytest

import lpccmat as lm
from lpccmat import explaining
from lpccmat.cli import main
from tests import clashes
from tests.oracles import INF
from tests.paths import ROOT
from tests.sizes import batches

CLASH = ROOT / "lpccmat" / "examples" / "clash.lp"


@batches(40, 10, quick=range(6))
def test_an_explanation_has_no_point_and_needs_each_of_its_parts(seeds):
    assert [line for seed in seeds for line in clashes.trial(seed)[1]] == []


def explained(tmp_path, body):
    (path := tmp_path / "a.lp").write_text(f"Minimize\n x + y + z\nSubject To\n other: x + z <= 99\n{body}\nEnd\n")
    found = lm.explain(lm.read(path))
    assert found.minimal
    return set(found.statements)


@pytest.mark.parametrize(
    ("body", "statements"),
    [
        (
            " shut: b = 1 -> x + y <= 2\n need: x + y >= 3\nBounds\n b = 1",
            {"row shut", "row need: x + y >= 3", "b >= 1"},
        ),
        (
            " b = 0 -> x = 0\n b = 1 -> x = 0\nBounds\n x >= 1\nBinaries\n b",
            {"x >= 1", "b <= 1", "x = 0 or b = 0", "x = 0 or b = 1"},
        ),
        (
            " few: 1 <= x <= 2\nBounds\n x >= 4\nSemi-continuous\n x",
            {"row few: 1 <= x <= 2", "x is zero or within its range"},
        ),
        (
            "Bounds\n x <= 1\n y <= 1\n z >= 2\nGeneral Constraints\n top: z = MAX ( x , y , 1.5 )",
            {"row top", "x <= 1", "y <= 1", "z >= 2"},
        ),
        (" gap: - y + [ x * y ] = 0\nBounds\n x >= 2\n y >= 1", {"row gap", "x >= 2", "y >= 1"}),
        (
            "Bounds\n x <= 3\n y >= 7\nGeneral Constraints\n f: y = PWL ( x ) : ( 0 , 0 ) ( 1 , 1 ) ( 2 , 3 )",
            {"row f", "x <= 3", "y >= 7"},
        ),
        (" big: [ b * x ] >= 5\nBounds\n x <= 3\nBinaries\n b", {"row big", "x <= 3", "b <= 1"}),
        (" half: 2 y = 1\nGenerals\n y z", {"row half: 2 y = 1", "y is integer"}),
        ("Bounds\n x >= 1\n z >= 1\nSOS\n s: S2:: x:1 y:2 z:3", {"x >= 1", "z >= 1", "x = 0 or z = 0"}),
    ],
)
def test_each_construct_is_named_as_its_author_stated_it(tmp_path, body, statements):
    assert explained(tmp_path, body) == statements


def test_a_follower_who_will_not_do_what_the_leader_needs_is_named():
    both = lm.Problem([0, 1], [[-1, 1], [0, 1]], row_lower=[0, 5], upper=[3, INF], row_names=["follow", "wish"])
    found = lm.explain(lm.Problem.from_bilevel(both, [1], ["follow"], [1]))
    assert (found.followers, "wish" in found.rows, ("x0", "upper") in found.bounds) == ((0,), True, True)
    assert "(" not in str(found)


def test_a_set_with_too_many_conflicts_is_listed_whole():
    found = lm.explain(lm.Problem(np.ones(60), np.ones((1, 60)), row_lower=2, upper=1, sos1=[range(60)]))
    assert (found.minimal, len(found.sets), found.conflicts, len(found.bounds)) == (True, 1, (), 60)


@pytest.mark.parametrize("stop", [explaining.OutOfTime, KeyboardInterrupt])
def test_a_run_that_is_stopped_gives_the_fewest_parts_so_far_and_says_so(monkeypatch, stop):
    calls = []

    def solve(*arguments):
        calls.append(None)
        if len(calls) > 6:
            raise stop
        return lm.solve(*arguments)

    monkeypatch.setattr(explaining, "solve", solve)
    try:
        found = lm.explain(problem := lm.read(CLASH))
    except lm.Interrupted as interrupted:
        found = interrupted.result
    assert (found.infeasible, found.minimal, "may not be needed" in str(found)) == (True, False, True)
    parts = [(field, entry) for field in ("rows", "bounds", "conflicts") for entry in getattr(found, field)]
    assert not clashes.has_a_point(clashes.of_only(problem, parts))


def test_no_time_shows_nothing_and_a_feasible_model_is_refused():
    found = lm.explain(lm.read(CLASH), 0)
    assert (found.infeasible, found.status, "before it found" in str(found)) == (False, "time_limit", True)
    with pytest.raises(lm.LpccError, match="has a feasible point"):
        lm.explain(lm.generate("cmkpc", 6, 1, 0.3))


def test_solve_points_to_the_command_which_prints_the_clash(capsys):
    assert main(["solve", str(CLASH)]) == 0
    assert "lpccmat explain" in capsys.readouterr().out
    assert main(["explain", str(CLASH), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["minimal"], printed["rows"], printed["conflicts"]) == (
        True,
        ["stock", "reserve"],
        [["charge", "discharge"]],
    )


LOOKALIKES = ["x", "price(x)", "optimal(y)", "fixed(y)", "piece(1)", "unless(x)", "slack_lo(y)", "semi(x)", "lower(b)"]
LOOKALIKES += ["rest(x,y)", "strong_duality", "y", "part(b,1)"]


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.parametrize("with_levels", [False, True])
def test_a_row_is_named_as_itself_whatever_its_name_is(name, with_levels):
    """The clash is 6 <= x + y <= 9 against x + y <= 4."""
    names = {"column_names": ["x", "y", "z"], "row_names": [name, "b", "link"]}
    sides = {"row_lower": [6, -INF, 0], "row_upper": [9, 4, INF]}
    problem = lm.Problem([1, 1, 1], [[1, 1, 0], [1, 1, 0], [0, -1, 1]], **sides, lower=-1, upper=20, **names)
    found = lm.explain(lm.Problem.from_bilevel(problem, ["x", "y"], [name], [1, 2]) if with_levels else problem)
    assert found.statements == (f"row {name}: 6 <= x + y <= 9", "row b: x + y <= 4")


@pytest.mark.parametrize("name", ["y", "price(1)", "slack_lo(y)", "lower(other)", "piece(1)"])
def test_an_indicator_is_named_as_itself_whatever_its_name_is(tmp_path, name):
    body = f" {name}: b = 1 -> x + y <= 2\n need: x + y >= 3\nBounds\n b = 1"
    assert explained(tmp_path, body) == {f"row {name}", "row need: x + y >= 3", "b >= 1"}


def test_a_followers_row_on_the_column_of_its_own_name_is_told_from_that_columns_bound():
    sides = {"row_lower": [6, -INF], "row_upper": [9, 5], "lower": [0, -1], "upper": [1, 20]}
    both = lm.Problem([1, 1], [[0, 1], [0, 1]], **sides, column_names=["x", "y"], row_names=["y", "wish"])
    found = lm.explain(lm.Problem.from_bilevel(both, ["y"], ["y"], [1]))
    assert found.statements == ("row y: 6 <= y <= 9", "row wish: y <= 5")


@pytest.mark.parametrize("verb", [lm.tighten, lm.strengthen, lm.reformulate, lm.to_mip])
def test_a_tighter_form_is_explained_in_the_users_own_rows_and_bounds(verb):
    ring = [(k, (k + 1) % 5) for k in range(5)]
    problem = lm.Problem(np.ones(5), np.ones((1, 5)), row_lower=2.4, upper=1, conflicts=ring, row_names=["much"])
    found = lm.explain(verb(problem))
    assert (found.rows, len(found.conflicts), found.integers) == (("much",), 5, ())


def test_a_long_explanation_that_was_cut_short_lists_every_part_but_words_only_the_first(monkeypatch):
    def solve(*arguments):
        monkeypatch.setattr(explaining, "solve", stop)
        return lm.solve(*arguments)

    def stop(*_):
        raise explaining.OutOfTime

    monkeypatch.setattr(explaining, "solve", solve)
    found = lm.explain(lm.Problem(np.ones(900), np.ones((1, 900)), row_lower=901, upper=1))
    assert (found.infeasible, len(found.bounds), len(found.statements)) == (True, 1800, 501)
    assert found.statements[-1] == "and 1,301 more"
