"""LP and MPS files as each tool writes them: names that look like numbers or keywords, and bounds in any order."""

import gzip
import itertools
import re
import tracemalloc
import warnings
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import lpccmat as lm
from lpccmat.formats.words import split
from tests.files import facts
from tests.oracles import INF
from tests.paths import INPUTS

GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
PULP = "\\* plant *\\\n"
LP_SOLVE = "*<meta creator='lp_solve v5.5'>\n"
DIGITS = ["1_2", "1_3", "3OAR60", "13dpg_c", "1a", "2a", "2e", "1.2.3", "12", "7", "0", "1e5", "1.5"]
KEYWORDS = ["gen", "Gen", "bin", "end", "st", "max", "int", "free", "inf", "nan", "sos", "S1", "bounds", "semi", "RHS"]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model").write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
            return lm.read(tmp_path / "model")

    return read


def drawn(seed, pool):
    rng, n = np.random.default_rng(seed), 5
    kinds, A = rng.choice(list("CCIB"), n), rng.choice([0, 1, 1, -1, 2.5], (3, n))
    A[0], A[:, 0] = 1, 1
    return SimpleNamespace(
        names=rng.choice(pool, n, replace=False).tolist(),
        rows=list(zip(rng.choice(pool, 3, replace=False).tolist(), A.tolist(), [3.5, 7.0, 12.0], strict=True)),
        costs=rng.choice([1.0, 1, 2, -1, -3], n).tolist(),
        kinds=kinds.tolist(),
        lower=np.where(kinds == "B", 0, rng.choice([0, 0, -2, 1, -INF], n)).tolist(),
        upper=np.where(kinds == "B", 1, rng.choice([INF, INF, 3, 7], n)).tolist(),
    )


def columns(model):
    return zip(model.lower, model.upper, model.costs, model.kinds, model.names, strict=True)


def total(entries, x):
    return sum(a * each for a, each in zip(entries, x, strict=True) if a)


def by_gurobi(model, path):
    gurobipy = pytest.importorskip("gurobipy")
    solver = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = [solver.addVar(*column) for column in columns(model)]
    for name, entries, side in model.rows:
        solver.addConstr(total(entries, x) <= side, name)
    solver.write(path)


def by_scip(model, path):
    (solver := pyscipopt.Model()).hideOutput()
    x = [solver.addVar(name, kind, lower, upper, cost) for lower, upper, cost, kind, name in columns(model)]
    for name, entries, side in model.rows:
        solver.addCons(total(entries, x) <= side, name)
    solver.writeProblem(path, verbose=False)


def by_highs(model, path):
    (solver := highspy.Highs()).silent()
    x = [solver.addVariable(*rest, highspy.HighsVarType(kind != "C"), name) for *rest, kind, name in columns(model)]
    for name, entries, side in model.rows:
        solver.addConstr(total(entries, x) <= side, name)
    solver.writeModel(path)


def assert_states(problem, model):
    assert sorted(problem.column_names) == sorted(model.names)
    order = [problem.column_names.index(name) for name in model.names]
    found = [part[order].tolist() for part in (problem.c, problem.lower, problem.upper, problem.integer)]
    assert found == [model.costs, model.lower, model.upper, [kind != "C" for kind in model.kinds]]
    rows = zip(problem.row_names, problem.A.toarray()[:, order].tolist(), problem.row_upper, strict=True)
    assert (list(rows), problem.offset) == (model.rows, 0)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("write", [by_gurobi, by_scip, by_highs])
def test_a_solvers_file_is_the_model_that_it_was_given_whatever_the_names(tmp_path, read, write, ending):
    for seed in range(60):
        model = drawn(seed, [*DIGITS, *KEYWORDS, "x", "e1", "y(1,2)"])
        write(model, str(path := tmp_path / f"written.{ending}"))
        assert_states(read(path.read_bytes()), model)


FLAT = "Maximize\nOBJ: 4 x + 3 y + z\nSubject To\nc: 2 x + 3 y + z <= 11\nBounds\nx <= 5\n{}\nEnd\n"


@pytest.mark.parametrize("header", ["", PULP])
@pytest.mark.parametrize("name", ["gen", "bin", "int", "end", "st", "max", "sos", "semi", "bounds", "free", "1_2"])
def test_a_list_that_is_not_indented_may_hold_a_keyword(read, header, name):
    for order, section in itertools.product(itertools.permutations("xyz"), ["Binaries", "Generals"]):
        text = header + FLAT.format("\n".join([section, *order]))
        assert facts(read(re.sub(r"\bx\b", name, text))) == facts(read(text))


def test_a_keyword_that_may_be_either_is_refused_with_the_remedy(read):
    text = "max\n x + gen + y\nst\n x + gen + y <= 5.5\nbin\nx\ngen\ny\nend\n"
    with pytest.raises(lm.LpccError, match="line 7: 'gen' may be the variable of that name, or start a section"):
        read(text)
    assert read(text.replace("\nx\ngen\ny", "\n x\n gen\n y")).upper.tolist() == [1, 1, 1]
    assert read(text.replace("\nx\ngen\ny", "\n x\ngen\n y")).integer.tolist() == [True, False, True]


@pytest.mark.parametrize("header", ["", GUROBI, PULP])
@pytest.mark.parametrize("name", ["1_2", "3OAR60", "2e", "1e5q", "1.2.3"])
def test_a_name_that_starts_with_a_digit_is_one_name_in_every_section(read, header, name):
    text = (
        f"{header}Maximize\nOBJ: x + 2 y + [ 2 x * b ] / 2\nSubject To\nc: - x + y + r <= 4\ni: b = 1 -> x <= 3\n"
        "Bounds\n 1 <= x <= 9\nGenerals\n x\nBinaries\n b\nSemi-continuous\n x\nSOS\n s: S1:: x:1 y:2\n"
        "General Constraints\n g: r = MAX ( x , y )\nEnd\n"
    )
    for old in "xybr":
        problem = read(re.sub(rf"\b{old}\b(?<!\*)", name, text))
        assert (facts(problem), name in problem.column_names) == (facts(read(text)), True)


def test_a_typed_coefficient_needs_no_space(read):
    problem = read("max\n 3x+2e1y -.5z\nst\n 2nd: 2x + 1e-1y<=4\n -3z>=-1\nend")
    assert (problem.column_names, problem.c.tolist()) == (("x", "y", "z"), [3, 20, -0.5])
    assert (problem.row_names[0], problem.A.toarray().tolist()) == ("2nd", [[2, 0.1, 0], [0, 0, -3]])


@pytest.mark.parametrize(
    "text",
    [
        f"{GUROBI}Maximize\n x + y\nSubject To\n c: 2x + y <= 4\nEnd\n",
        "Maximize\n x + y\nSubject To\n\n c: 2x + 3 1_2 <= 4\nEnd\n",
        "Maximize\n x + y\nBounds\n\n 2x <= 4\nEnd\n",
    ],
)
def test_a_word_that_may_be_a_name_or_a_product_is_refused_with_the_remedy(read, text):
    with pytest.raises(lm.LpccError, match=r"line 5: '2x' may be a name.* or mean '2 x'. Put a space"):
        read(text)


def test_under_gurobis_header_a_leading_minus_belongs_to_a_name_unless_the_rest_is_one(read):
    problem = read(f"{GUROBI}Minimize\n -z + 2 x + 5\nSubject To\n c: -x + 2 -z >= -1\nEnd\n")
    assert (problem.column_names, problem.A.toarray().tolist(), problem.offset) == (("-z", "x"), [[2, -1]], 5)


@pytest.mark.parametrize("rest", ["Bounds\n x <= 4", "Bounds\n x free", "General Constraints\n g: x = ABS ( y )"])
def test_a_number_in_gurobis_objective_is_a_name_if_it_is_one_elsewhere(read, rest):
    text = f"{GUROBI}Maximize\n y - x\nSubject To\n c: y <= 1\n{rest}\nEnd\n"
    assert facts(read(re.sub(r"\bx\b", "12", text))) == facts(read(text))


@pytest.mark.parametrize(
    "statements", [("x <= 4", "x free"), ("x <= 4", "x >= -inf"), ("4 >= x", "x free", "x <= 4"), ("x <= 4", "x >= 1")]
)
def test_lp_bounds_in_any_order_are_those_of_scip(tmp_path, read, statements):
    for order in itertools.permutations(statements):
        (path := tmp_path / "bounds.lp").write_text("\n".join(["Min\n x\nst\n c: x >= -9\nBounds", *order, "End\n"]))
        (solver := pyscipopt.Model()).hideOutput()
        solver.readProblem(str(path))
        problem, x = read(path.read_bytes()), solver.getVars()[0]
        assert (max(problem.lower[0], -1e20), problem.upper[0]) == (x.getLbOriginal(), x.getUbOriginal())


def mps(rest, rows=""):
    return f"NAME\nROWS\n N obj\n L c\n{rows}COLUMNS\n heater obj -1 c 1\nRHS\n rhs c 10\n{rest}\nENDATA\n"


@pytest.mark.parametrize("lifted", ["FR", "MI", "PL"])
def test_an_mps_bound_may_replace_an_infinite_one(read, lifted):
    problem = read(mps(f"BOUNDS\n {lifted} b heater\n UP b heater 4\n UP b heater 4.0\n LO b heater -1"))
    assert (problem.lower[0], problem.upper[0]) == (-1, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Max\n x\nBounds\n x = 3\n x free\nEnd", "line 5: 'x' is free, but had both bounds"),
        ("Max\n x + [ 4 b * x\n ]\nBinary\n b\nEnd", "line 3: the objective's [ ] has no / 2"),
        (mps("BOUNDS\n UP b heater 3\n UP b heater 5"), "line 11: 'heater' has this bound twice, as 3 and 5"),
        (mps("BOUNDS\n UP b heater 3\n FR b heater"), "line 11: 'heater' has this bound twice, as 3 and inf"),
        (mps("BOUNDS\n UP b heatr 3"), "line 10: the column 'heatr' is not in COLUMNS. Did you mean 'heater'?"),
        (mps(" rhs c 7"), "line 9: row 'c' has two values in RHS"),
        (mps(" RHS d 7", " L d\n"), "line 10: RHS has a second vector, for other rows than the first"),
        ("Max\n x\nst\n c: x + 能 + y <= 2\n <= 3\nEnd".encode("shift_jis"), "line 4: a comment starts inside"),
    ],
    ids=lambda item: item if isinstance(item, str) and item.startswith("line") else "",
)
def test_what_tools_read_differently_is_refused(read, text, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        read(text)


def test_a_column_may_appear_only_among_the_bounds(tmp_path, read):
    problem = read(mps("BOUNDS\n UP b spare 6\n BV b on\nSOS\n S1 s\n  heater 1\n  spare 2"))
    assert (problem.column_names, problem.upper.tolist()) == (("heater", "spare", "on"), [INF, 6, 1])
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], within=pyo.Binary)
    model.cost = pyo.Objective(expr=model.x[0] - 3 * model.x[0] * model.x[1])
    model.write(str(tmp_path / "pyomo.mps"))
    assert lm.solve(lm.read(tmp_path / "pyomo.mps")).objective == pytest.approx(-2)


@pytest.mark.parametrize("row", ["obj", "free"])
def test_a_range_on_a_row_of_type_n_means_nothing(read, row):
    assert facts(read(mps(f"RANGES\n r {row} 4", " N free\n"))) == facts(read(mps("", " N free\n")))


@pytest.mark.parametrize(
    ("head", "cost", "side", "optimum"),
    [("", 3, 5, 3 * 2 + 5), ("*<meta origsense='MAX'>\n", -3, -5, 3 * 7 + 5), ("OBJSENSE\n MAX\n", 3, -5, 3 * 7 + 5)],
)
def test_lp_solves_files_give_the_optimum_of_the_model_that_it_wrote(read, head, cost, side, optimum):
    """That is 3 x + 5 over the integers from 2 to 7.5, beside a semi-continuous column with no upper bound."""
    column = f" M 'MARKER' 'INTORG'\n x R0 {cost} lo 1\n x up 1\n M 'MARKER' 'INTEND'\n s big 1"
    sides = f"RHS\n RHS R0 {side} lo 2\n RHS up 7.5 big 50\nBOUNDS\n LO BND s 2\n SC BND s"
    problem = read(f"{LP_SOLVE}{head}ROWS\n N R0\n G lo\n L up\n G big\nCOLUMNS\n{column}\n{sides}\nENDATA\n")
    assert lm.solve(problem).objective == pytest.approx(optimum)


@pytest.mark.parametrize(("header", "upper"), [("\\Problem name: \n", INF), ("\\FICO Xpress v9.9.1\n", 1)])
def test_integers_are_binary_by_default_only_for_xpress(read, header, upper):
    assert read(f"{header}Maximize\n x\nIntegers\n x\nEnd\n").upper[0] == upper


@pytest.mark.parametrize("seed", range(3))
def test_words_are_those_that_python_splits_and_converts(seed):
    rng = np.random.default_rng(seed)
    numbers = (rng.normal(size=20_000) * 10.0 ** rng.integers(-320, 300, 20_000)).tolist()
    pool = [form.format(x) for form, x in zip(itertools.cycle(["{}", "{:+.3e}", "{:.25g}"]), numbers)]
    pool += [f"{'ü' * (k % 40)}x{k}" for k in range(20_000)] + [str(2**k + 1) for k in range(50, 70)]
    pool += [".5", "5.", "007", "1e999", "1e", "1.2.3", "1_0", "+-1", "-", "e5"] * (100 * seed)
    text = "".join(pool[k] + " \t\n\xa0"[k % 4] * (1 + k % 3) for k in rng.integers(len(pool), size=60_000))
    words, lines = split([text])
    texts, which = words.distinct()
    assert (texts, [texts[k] for k in which]) == (list(dict.fromkeys(text.split())), text.split())
    assert lines.tolist() == [number for number, line in enumerate(text.split("\n"), 1) for _ in line.split()]

    def number(word):
        try:
            return np.nan if "_" in word else float(word)
        except ValueError:
            return np.nan

    np.testing.assert_array_equal(words.numbers(), list(map(number, text.split())))


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_a_large_file_reads_back_exactly(tmp_path, ending):
    rng, n = np.random.default_rng(0), 30_000
    A = lm.Problem(np.ones(n), rng.normal(size=(3, n))).A
    sets = {"conflicts": np.arange(n).reshape(-1, 2), "sos2": [list(range(0, n, 7))]}
    problem = lm.Problem(rng.random(n), A, row_upper=1, upper=1 + rng.random(n), integer=rng.random(n) < 0.5, **sets)
    problem.write(tmp_path / f"model.{ending}")
    back = lm.read(tmp_path / f"model.{ending}")
    assert ((back.A != problem.A).nnz, back.sos2, back.column_names) == (0, problem.sos2, problem.column_names)
    for name in ("c", "upper", "integer", "pairs"):
        assert np.array_equal(getattr(back, name), getattr(problem, name))


@pytest.mark.filterwarnings("ignore::lpccmat.LpccWarning")
@pytest.mark.parametrize("name", ["no-conflicts.lp", "sos2-by-weight.lp", "huge-bounds.lp", "sos-markers.mps"])
def test_a_problem_that_is_read_is_as_the_constructor_makes_it(name):
    def fields(problem):
        parts = (
            vars(problem) | vars(problem.sets) | {key: getattr(problem.A, key) for key in ("data", "indices", "indptr")}
        )
        arrays = {key: part for key, part in parts.items() if isinstance(part, np.ndarray)}
        return {key: (part.dtype, part.flags.writeable, part.tolist()) for key, part in arrays.items()}

    problem = lm.read(INPUTS / name)
    assert fields(problem) == fields(problem.replace())


@pytest.mark.parametrize(
    ("head", "junk", "end"), [("Maximize\n", "x ", "\nEnd"), ("Max\n", "x*", ""), ("ROWS\n", "x\n", "ENDATA")]
)
def test_an_early_fault_is_found_without_splitting_the_whole_file(read, head, junk, end):
    size = 20_000_000
    packed = gzip.compress((head + junk * (size // 2) + end).encode(), 1)
    tracemalloc.start()
    try:
        with pytest.raises(lm.LpccError, match="line 2: "):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < 4 * size
    finally:
        tracemalloc.stop()
