"""What Pyomo does not write: conditions with two sides, and linear expression trees. See also `test_pyomo`."""

import re
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from pyscipopt import Model, quicksum

import lpccmat as lm
from lpccmat.formats.nl import expressions
from tests import stated
from tests.files import edited, facts, refusals
from tests.oracles import INF
from tests.paths import STATED
from tests.sizes import up_to

PAIR = (STATED / "pair.nl").read_text()
pytestmark = pytest.mark.filterwarnings("error::lpccmat.LpccWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **beside):
        for ending, content in {"nl": text, **beside}.items():
            (tmp_path / f"model.{ending}").write_bytes(content.encode())
        return lm.read(tmp_path / "model.nl")

    return read


def sides(low, high):
    if low == high:
        return f"4 {low}"
    return [["3", f"1 {high}"], [f"2 {low}", f"0 {low} {high}"]][int(low > -INF)][int(high < INF)]


def as_nl(problem, F, constants, columns):
    """Row k of F, plus its constant, is complementary to the bounds of ``columns[k]``. Integers must come last."""
    A, (m, n) = np.vstack([problem.A.toarray(), F]), problem.A.shape
    lines = ["g3 1 1 0", f"{n} {len(A)} 1 0 0", f"0 0 {len(F)} 0 0 0", "0 0", "0 0 0", "0 0 0 1"]
    lines += [f"0 {problem.integer.sum()} 0 0 0", f"{np.count_nonzero(A)} {np.count_nonzero(problem.c)}", "0 0"]
    lines += ["0 0 0 0 0", *(f"C{i}\nn{value}" for i, value in enumerate([0] * m + list(constants)))]
    lines += [
        f"O0 {int(problem.sense == 'max')}\nn{problem.offset}",
        "r",
        *map(sides, problem.row_lower, problem.row_upper),
    ]
    lines += [f"5 {(problem.lower[j] > -INF) + 2 * (problem.upper[j] < INF)} {j + 1}" for j in columns]
    lines += ["b", *map(sides, problem.lower, problem.upper)]
    for head, row in [*((f"J{i}", row) for i, row in enumerate(A)), ("G0", problem.c)]:
        lines += [f"{head} {np.count_nonzero(row)}", *(f"{j} {row[j]}" for j in np.flatnonzero(row))]
    return "\n".join(lines) + "\n"


def random_nl(seed):
    rng = np.random.default_rng(seed)
    problem, point = stated.random_lp(rng, 4, 1, bounds="lurrrfe")
    problem = problem.replace(integer=(np.arange(4) == 3) & np.isfinite(problem.upper - problem.lower))
    F, columns = np.array([stated.random_entries(rng, 4) for _ in range(2)]), rng.permutation(4)[:2]
    constants, box = rng.integers(-1, 2, 2) - F @ point, (problem.lower[columns], problem.upper[columns])
    conditions = list(map(stated.complementary, F, constants, np.eye(4)[columns], *box))
    return as_nl(problem, F, constants, columns), problem, conditions


def check_nl(read, seed):
    text, problem, conditions = random_nl(seed)
    return stated.check(read(text), problem, conditions).status


@up_to(80)
def test_conditions_on_any_bounds_match_enumeration(read, count):
    endings = Counter(check_nl(read, seed) for seed in range(count))
    assert (len(endings), endings.most_common(1)[0][0]) == (3, "optimal")


PLAIN = as_nl(lm.Problem([1, 1], [[1, 2]], row_upper=6, upper=5), np.empty((0, 2)), [], [])
TREE = edited(PLAIN, "C0\nn0", "V2 1 0\n1 3\nn1\nC0\no54\n3\no2\nn2\nv0\no16\no3\nv2\nn2\no1\nv1\nn4")


def test_a_linear_expression_tree_adds_to_its_row(read):
    """The tree is 2 x - (3 y + 1) / 2 + (y - 4)."""
    assert facts(read(TREE)) == facts(lm.Problem([1, 1], [[3, 1.5]], row_upper=10.5, upper=5))


def test_names_come_from_the_files_beside_it(read):
    problem = read(PLAIN, col="flow['a b']\r\nspill\r\n", row="dam\nprofit\n")
    assert (problem.column_names, problem.row_names) == (("flow['a b']", "spill"), ("dam",))
    with pytest.raises(lm.LpccError, match=r"model\.col, line 1: .* needs 2 different names"):
        read(PLAIN, col="flow\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("C0\nn0", "C0\no2\nv0\nv1", "line 11: row 'dam' is quadratic and not a conflict"),
        ("C0\nn0", "C0\no2\nv0\no2\nv0\nv1", "line 11: row 'dam' is nonlinear"),
        ("O0 1\nn0.0", "O0 1\no44\nv0", "the objective is nonlinear"),
        ("g3 1 1 0", "b3 1 1 0", "binary .nl file"),
        ("2 1 1 0 0", "2 1 2 0 0", "several objectives"),
        ("1 6.0", "5 1 3", "out of range for a variable"),
        ("J0 2\n0 1.0", "J0 2\n0 1,5", "expected 2 numbers"),
    ],
)
def test_a_fault_gets_one_line_that_says_where_and_what(read, old, new, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        read(edited(PLAIN, old, new), row="dam\n")


def test_a_file_cut_off_at_any_line_is_refused(read):
    lines = PAIR.splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(lm.LpccError):
            read("".join(lines[:count]))


@up_to(3000)
def test_only_lpcc_errors_escape_from_damaged_files(read, count):
    sets = edited(PLAIN, "C0", "S0 2 sosno\n0 1\n1 1\nS4 2 ref\n0 1\n1 2\nC0")
    samples = [PAIR, TREE, sets, *(random_nl(seed)[0] for seed in range(3))]
    assert count / 3 < refusals(read, samples, count, "ninf n1e308 nnan v9 V2 1e19 99999999999 d1 x1 F0 L0") < count


def test_expressions_and_defined_variables_are_computed_in_decimals(read):
    """The row is ``(v1 + 9.435) / 3 - 0.1 x <= 3.146``, where ``v1 = 0.1 x + 0.2 (1.1 x)``."""
    header = "g3 1 1 0\n1 1 1 0 0\n1 0\n0 0\n1 0 0\n0 0 0 1\n0 0 0 0 0\n1 0\n0 0\n0 1 0 0 0\n"
    body = "V1 1 0\n0 0.1\no2\nn0.2\no2\nn1.1\nv0\nC0\no3\no0\nv1\nn9.435\nn3\nO0 0\no0\nn0.1\nn0.2\n"
    problem = read(f"{header}{body}r\n1 3.146\nb\n3\nJ0 1\n0 -0.1\n")
    assert (problem.A[0, 0], problem.row_upper[0], problem.offset) == (1 / 150, 0.001, 0.3)


def header(n, rows=0, common=0):
    return f"g3 1 1 0\n{n} {rows} 1 0 0\n0 1\n0 0\n0 0 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 {common} 0 0 0\n"


def total(columns):
    return f"o54\n{len(columns)}\n" + "".join(f"v{j}\n" for j in columns)


@pytest.mark.parametrize("seed", range(10))
def test_files_from_scip_have_its_optimum_and_are_refused_if_cut_off(tmp_path, seed):
    (scip := Model()).hideOutput()
    rng, path = np.random.default_rng(seed), tmp_path / "model.nl"
    x = [scip.addVar(f"x{j}", vtype=rng.choice(list("CCI")), ub=int(rng.integers(2, 5))) for j in range(4)]
    on = scip.addVar("on", vtype="B")
    rows = [x[0] * x[1] == 0, (x[2] - 1) * x[3] == 0, on * x[1] + 2 * x[2] <= 3 + on, x[0] + x[3] <= 5]
    for k in rng.permutation(4)[: rng.integers(1, 5)]:
        scip.addCons(rows[k])
    if seed % 5:
        scip.setObjective(quicksum(int(rng.integers(1, 5)) * each for each in x) - on, "maximize")
    scip.setParam("reading/nlreader/binary", seed % 2 == 1)
    scip.writeProblem(str(path), verbose=False)
    scip.optimize()
    assert lm.solve(lm.read(path)).objective == pytest.approx(scip.getObjVal(), abs=1e-4)
    lines = path.read_bytes().splitlines(keepends=True)
    for count in range(len(lines)):
        path.write_bytes(b"".join(lines[:count]))
        with pytest.raises(lm.LpccError):
            lm.read(path)


def test_a_nonlinear_row_that_lost_its_linear_part_is_not_taken_for_scips(read):
    """The row is ``x y + x = 0``, and the objective is empty."""
    whole = header(2, 1).replace("0 0\n0 0\n0 0 0 0 0\n", "2 0\n0 0\n0 0 0 0 0\n") + "C0\no2\nv0\nv1\nO0 0\nn0\n"
    whole += "r\n4 0\nb\n3\n3\nk1\n1\nJ0 2\n0 1\n1 0\n"
    assert len(read(whole).pairs) == 1
    for end in ("k1", "J0"):
        with pytest.raises(lm.LpccError, match="cut off"):
            read(whole[: whole.index(end)])


@pytest.mark.parametrize("form", ["left", "right", "defined"])
def test_a_deep_sum_is_not_added_up_at_each_level(read, monkeypatch, form):
    """The level falls by a tenth in each hour, and then gains that hour's column."""
    n, calls, times = 1500, Counter(), expressions.times
    monkeypatch.setattr(expressions, "times", lambda a, b: (calls.update("n"), times(a, b))[1])
    body = {
        "left": "O0 0\n" + "o0\no2\nn0.9\n" * n + "n0\n" + "".join(f"v{j}\n" for j in range(n)),
        "right": "O0 0\n" + "".join(f"o1\nv{j}\no16\no2\n" for j in range(n)[::-1]) + "n0\n" + "n0.9\n" * n,
        "defined": f"V{n} 0 0\nn0\n"
        + "".join(f"V{n + j + 1} 2 0\n{j} 1\n{n + j} 1\no3\nv{n + j}\nn-10\n" for j in range(n))
        + f"O0 0\nv{2 * n}\n",
    }
    problem = read(header(n) + body[form] + "b\n" + "3\n" * n)
    assert problem.c == pytest.approx(0.9 ** np.arange(n)[::-1], rel=1e-12, abs=0)
    assert calls["n"] < 20 * n


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (header(10**7, 10**7) + "#" + " " * 10**7 + "\nO0 0\nn0\n", "the header counts other parts"),
        (header(2000) + f"O0 0\no5\n{total(range(2000))}n2\nb\n" + "3\n" * 2000, "quadratic, in 4,000,000 terms"),
        (header(2000, 1) + f"C0\no77\n{total(range(2000))}O0 0\nn0\nr\n1 1\nb\n" + "3\n" * 2000, "variable of its own"),
        (header(2, 1) + "C0\nn" + "1 " * 5 * 10**6, "expected 1 number"),
    ],
    ids=["counts", "objective", "row", "line"],
)
def test_a_file_with_no_usable_model_is_refused_in_little_memory(read, text, message):
    tracemalloc.start()
    try:
        with pytest.raises(lm.LpccError, match=message):
            read(text)
        assert tracemalloc.get_traced_memory()[1] < 10 * len(text) + 10**7
    finally:
        tracemalloc.stop()


def test_a_product_of_two_long_sums_that_is_zero_is_one_conflict(read):
    """The first 300 columns sum to 10, or the other 300 sum to 20. All are in [0, 1], and their total is raised."""
    row = f"C0\no2\no1\n{total(range(300))}n10\no1\n{total(range(300, 600))}n20\n"
    problem = read(header(600, 1) + row + f"O0 1\n{total(range(600))}r\n4 0\nb\n" + "0 0 1\n" * 600)
    assert (len(problem.pairs), lm.solve(problem).objective) == (1, pytest.approx(300 + 20))


def test_an_sos2_without_an_order_is_refused(read):
    text = header(3) + "S0 3 sosno\n0 -1\n1 -1\n2 -1\nO0 1\nv0\nb\n" + "0 0 1\n" * 3
    with pytest.raises(lm.LpccError, match="sosno -1 has no order"):
        read(text)
