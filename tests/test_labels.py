"""Inputs with labels give what the same numbers give in one order, whatever order they come in."""

import numpy as np
import pandas as pd
import pytest

import lpccmat as lm
from tests.test_write import assert_same_lp

COLUMNS, ROWS = ["a", "b", "c"], ["r", "s"]
C, A = pd.Series([3, 1, 2], COLUMNS), pd.DataFrame([[1, 3, 0], [2, 0, 5]], ROWS, COLUMNS)
UPPER, SIDES = pd.Series([4, 5, 6], COLUMNS), pd.Series([3, 9], ROWS)
PLAIN = lm.Problem([3, 1, 2], A.to_numpy(), row_upper=[3, 9], upper=[4, 5, 6], column_names=COLUMNS, row_names=ROWS)


def turned(value):
    return value.iloc[::-1, ::-1] if value.ndim == 2 else value.iloc[::-1]


def test_a_problem_matches_its_inputs_by_label_and_takes_its_names_from_them():
    problem = lm.Problem(C, A.iloc[:, ::-1], row_upper=turned(SIDES), upper=turned(UPPER), integer=turned(C > 2))
    assert_same_lp(problem, PLAIN)
    assert (problem.column_names, problem.row_names) == (tuple(COLUMNS), tuple(ROWS))
    assert problem.integer.tolist() == [True, False, False]


def test_names_give_the_order_also_in_replace():
    names = {"column_names": COLUMNS, "row_names": ROWS}
    assert_same_lp(lm.Problem([3, 1, 2], turned(A), row_upper=[3, 9], upper=turned(UPPER), **names), PLAIN)
    assert_same_lp(PLAIN.replace(c=turned(C), A=turned(A), row_upper=turned(SIDES)), PLAIN)


def test_numbers_are_labels_too_and_a_default_index_goes_by_position():
    numbered = pd.DataFrame(A.to_numpy())
    assert lm.Problem(turned(pd.Series([3, 1, 2])), numbered).c.tolist() == [3, 1, 2]
    assert_same_lp(lm.Problem(C, numbered, row_upper=[3, 9], upper=pd.Series([4, 5, 6])), PLAIN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"upper": UPPER.rename({"b": "B"})}, "'B' is in the labels of upper but not of c"),
        ({"upper": UPPER[:2]}, "'c' is in the labels of c but not of upper"),
        ({"upper": UPPER.rename({"b": "a"})}, "'a' is twice in the labels of upper"),
        ({"upper": turned(UPPER), "lower": [0, 1, 0]}, "different orders, and lower has none"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(changes, message):
    with pytest.raises(lm.LpccError, match=message):
        lm.Problem(C, A, **changes)


def test_the_other_constructors_match_labels():
    M, q = pd.DataFrame(np.arange(9).reshape(3, 3), COLUMNS, COLUMNS), -C
    lcp = lm.Problem.from_lcp(M.to_numpy(), q.to_numpy(), upper=UPPER.to_numpy())
    assert_same_lp(lm.Problem.from_lcp(M.iloc[::-1], q, upper=turned(UPPER)), lcp)
    assert_same_lp(lm.Problem.from_lcp(M.rename(index=str.upper).iloc[::-1], q.rename(str.upper), upper=UPPER), lcp)
    blocks = lm.Problem.from_blocks(None, C.to_numpy(), None, A.to_numpy(), SIDES.to_numpy(), [(0, 1)])
    assert_same_lp(lm.Problem.from_blocks(None, C, None, A.iloc[:, ::-1], turned(SIDES), [(0, 1)]), blocks)
    inputs = C, C + 1, A, A + 1, SIDES, q, M + 1, M
    standard = lm.Problem.from_standard(*(each.to_numpy() for each in inputs))
    assert_same_lp(lm.Problem.from_standard(*inputs[:3], *map(turned, inputs[3:])), standard)


def test_points_costs_and_cuts_go_by_the_problems_names():
    point, problem = pd.Series({"c": 0.2, "b": 0.0, "a": 1.0}), PLAIN.replace(conflicts=[("a", "b")])
    assert problem.evaluate(point) == pytest.approx(3.4)
    assert lm.compile(problem).layout.lift(point)[:3].tolist() == [1, 0, 0.2]
    seen = []
    lm.solve(problem, start=point, progress=seen.append)
    assert seen[0].objective >= 3.4
    follower = lm.Problem.from_bilevel(PLAIN, ["b", "c"], ["r"], pd.Series({"c": 7, "b": 2})).follower
    assert follower.lp.c.tolist() == [0, 2, 7]
    cut, whole = lm.Cuts(pd.DataFrame([{"c": 1, "b": 0, "a": 0}]), upper=1), PLAIN.replace(c=[0, 0, 1], integer=True)
    assert lm.bound(whole, "lp", separators=[lambda _: cut]).bound == pytest.approx(1)
