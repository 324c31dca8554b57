import pickle
import re

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from tests.oracles import enumerated_optimum

BASE = {"c": [1, 2, 3], "A": [[1, 1, 1]], "row_upper": 2, "column_names": ["pump", "fan", "heater"]}


@pytest.mark.parametrize(
    "conflicts",
    [
        [(2, 0), (1, 2), (0, 2)],
        [("pump", "heater"), {"fan", 2}],
        np.array([[0, 2], [2, 1]], dtype=np.uint8),
        nx.Graph([(0, 2), (1, 2)]),
        nx.MultiDiGraph([("heater", "pump"), ("fan", "heater")]),
        sparse.coo_matrix(([1, 5, 0], ([0, 2, 0], [2, 1, 1])), shape=(3, 3)),
    ],
)
def test_every_way_to_give_conflicts_gives_the_same_pairs(conflicts):
    assert lm.Problem(**BASE, conflicts=conflicts).conflicts.tolist() == [[0, 2], [1, 2]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, np.nan, 3]}, "c[1] is nan"),
        ({"c": [[1, 2, 3]]}, "c has shape (1, 3)"),
        ({"c": [1, "two", 3]}, "c must hold real numbers"),
        ({"c": [1, 2j, 3]}, "complex"),
        ({"A": [[1, 1]]}, "A has shape (1, 2)"),
        ({"A": sparse.csr_array([[1, 0, np.inf]])}, "A[0, 2] is inf"),
        ({"row_upper": [1, 2]}, "row_upper has shape (2,)"),
        ({"row_lower": 3}, "row_lower[0] = 3.0 is above row_upper[0] = 2.0"),
        ({"upper": [1, -1, 1]}, "the bounds of 'fan' cross"),
        ({"upper": [1, 1, np.nan]}, "upper[2] is nan"),
        ({"lower": np.inf}, "lower[0] is inf"),
        ({"conflicts": [(0, 1), (0, -1)]}, "conflicts[1] holds -1"),
        ({"conflicts": np.array([[0, 3]])}, "conflicts[0] holds 3"),
        ({"conflicts": [(0, 1.5)]}, "conflicts[0] holds 1.5"),
        ({"conflicts": [(0, 1, 2)]}, "conflicts[0] is (0, 1, 2)"),
        ({"conflicts": [("pump", "heatr")]}, "Did you mean 'heater'?"),
        ({"conflicts": [("a", 2)], "column_names": ["a", "a", "b"]}, "several columns"),
        ({"conflicts": sparse.eye_array(2)}, "conflicts has shape (2, 2)"),
        ({"sense": "maximise"}, "sense is 'maximise'"),
        ({"offset": np.nan}, "offset"),
        ({"integer": [0, 2, 1]}, "integer[1] is 2"),
        ({"row_names": ["a", "b"]}, "row_names has 2 names"),
        ({"row_names": [7]}, "row_names[0] is 7"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.Problem(**BASE | change)


def test_two_arrays_of_two_are_refused_as_ambiguous():
    xs, ys = np.array([0, 1]), np.array([2, 3])
    for conflicts in ((xs, ys), [xs, ys], ([0, 1], [2, 3])):
        with pytest.raises(lm.LpccError, match="zip"):
            lm.Problem(np.ones(4), conflicts=conflicts)
    for conflicts in (zip(xs, ys, strict=True), [[0, 2], [1, 3]], ((0, 2), (1, 3)), np.array([[0, 2], [1, 3]])):
        assert lm.Problem(np.ones(4), conflicts=conflicts).conflicts.tolist() == [[0, 2], [1, 3]]


def test_a_problem_cannot_change_and_does_not_share_the_callers_arrays():
    c, A = np.ones(2), sparse.csr_array(np.ones((1, 2)))
    original = lm.Problem(c, A, row_upper=1, conflicts=[(0, 1)])
    c[0] = A.data[0] = 9
    for problem in (original, pickle.loads(pickle.dumps(original))):
        assert problem.c[0] == problem.A[0, 0] == 1
        with pytest.raises(AttributeError):
            problem.sense = "min"
        for array in (problem.c, problem.A.data, problem.upper, problem.conflicts):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_a_self_conflict_fixes_its_variable_to_zero():
    problem = lm.Problem(**BASE, lower=-1, conflicts=[(2, 2)])
    assert (problem.lower[2], problem.upper[2], len(problem.conflicts)) == (0, 0, 0)
    assert lm.bound(lm.Problem(**BASE, lower=0.5, conflicts=[(2, 2)])).status == "infeasible"


def test_from_blocks_counts_conflicts_within_y_and_leaves_x_free():
    problem = lm.Problem.from_blocks([-1], [2, 3], [[-1]], [[1, 1]], [4], [(0, 1)])
    assert problem.conflicts.tolist() == [[1, 2]]
    assert enumerated_optimum(problem) == pytest.approx(3 + 3)  # y1 = 1 and x = -3
    assert lm.Problem.from_blocks(None, [2, 3], None, [[1, 1]], [4], [(0, 1)]).c.size == 2


def test_from_standard_states_the_complementarity_with_a_slack():
    # y = max(0, x - 1) and x <= 3, so -x + 2 y is least at x = 1.
    problem = lm.Problem.from_standard([-1], [2], [[-1]], [[0]], [-3], [1], [[-1]], [[1]])
    assert problem.column_names == ("x0", "y0", "w0")
    assert enumerated_optimum(problem) == pytest.approx(-1)
    with pytest.raises(lm.LpccError, match=r"M has shape \(1, 2\)"):
        lm.Problem.from_standard([-1], [2], [[-1]], [[0]], [-3], [1], [[-1]], [[1, 1]])
