"""Semi-continuous columns, general constraints, equivalences and further products, in each format."""

import re

import numpy as np
import pytest

import lpccmat as lm
from tests import constructs
from tests.oracles import value
from tests.sizes import batches

HEAD = "Maximize\n x + y\nSubject To\n c: x + y + z + b <= 9\n"
MPS = "NAME\nROWS\n N obj\n L c\nCOLUMNS\n x obj -1 c 1\n y obj -1 c 1\nRHS\n rhs c 9\n{}\nENDATA\n"


def read(tmp_path, content, **options):
    (path := tmp_path / "model").write_bytes(content if isinstance(content, bytes) else content.encode())
    return lm.read(path, **options)


@batches(240, 40, quick=range(30))
def test_drawn_models_have_the_optimum_of_their_cases(seeds):
    assert [line for seed in seeds for line in constructs.trial(seed)[1]] == []


@pytest.mark.parametrize(
    ("statement", "same"),
    [
        ("g: z = MAX ( x , y , -1.5 )", "z=max(x,y,-1.5)"),
        ("g: z = MAX ( x , y , -1.5 )", "g : z = MAX ( x ,\n   y , \\ a comment\n - 15e-1 )"),
        ("g: z = MIN ( x , y )", "g: z = MIN ( x , y , 1e+100 )"),
        ("g: z = PWL ( x ) : (0, 0) (2, 6) (4, 7)", "g: z = PWL(x): (0,0)(2,6)\n (4,7)"),
    ],
)
def test_a_general_constraint_is_the_same_however_it_is_spaced(tmp_path, statement, same):
    first, second = (read(tmp_path, f"{HEAD}General Constraints\n {each}\nEnd\n") for each in (statement, same))
    assert np.array_equal(first.A.toarray(), second.A.toarray())
    assert (first.row_lower.tolist(), first.pairs.tolist()) == (second.row_lower.tolist(), second.pairs.tolist())


@pytest.mark.parametrize(
    "header", ["", "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"]
)
def test_a_heading_with_a_hyphen_is_no_name_under_gurobis_header(tmp_path, header):
    model = "Minimize\n x - y\nSubject To\n c: y <= 1\nBounds\n 2 <= x <= 4\nGenerals\n y\nSemi-continuous\n x\nEnd\n"
    problem = read(tmp_path, header + model)
    assert lm.solve(problem).objective == -1
    assert "Semi-continuous" not in problem.column_names
    with pytest.raises(lm.LpccError, match="a second objective"):
        read(tmp_path, header + model.replace("Minimize", "Minimize multi-objectives"))


def test_a_semicontinuous_range_below_zero_is_read_as_stated_with_a_warning(tmp_path):
    with pytest.warns(lm.LpccWarning, match="goes below 0"):
        problem = read(tmp_path, "Minimize\n x\nSubject To\n c: x >= -2\nBounds\n -3 <= x <= -1\nSemi\n x\nEnd\n")
    assert lm.solve(problem).objective == -2


def test_an_operand_may_have_commas_in_its_name(tmp_path):
    text = "Maximize\n r\nSubject To\n x[1,2] + x(3,4) <= 5\nGeneral Constraints\n r = MIN(x[1,2],x(3,4))\nEnd\n"
    assert lm.solve(read(tmp_path, text)).objective == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("rest", "line", "message"),
    [
        ("General Constraints\n g: z = EXP ( x )", 6, "'g' is of the kind 'EXP'"),
        ("General Constraints\n g: ( FuncPieces=1 ) z = SIN ( x )", 6, "'g' is of the kind 'SIN'"),
        ("General Constraints\n g: z = NORM ( 2 ) ( x , y )", 6, "the kind 'NORM 2'"),
        ("General Constraints\n g: z = ABS ( x , y )", 6, "has 2 operands, and ABS takes one"),
        ("General Constraints\n g: z = ABS ( x + y )", 6, "the operand 'x + y'"),
        ("General Constraints\n g: z = MAX ( )", 6, "has 0 operands"),
        ("General Constraints\n g: z = MAX ( x , y", 6, "expected a statement such as"),
        ("General Constraints\n g: z = PWL ( x ) : (2, 0) (1, 1)", 6, "whose x falls"),
        ("General Constraints\n g: z = PWL ( x ) : (1, 0) (1, 1) (2, 2)", 6, "starts or ends with a jump"),
        ("General Constraints\n g: z = PWL ( x ) : (0, 0) (1, 1) (1, 2)", 6, "or bound 'x' at the jump"),
        (" i: b = 1 -> x <= 2\nBounds\n b <= 5", 5, "'b' of an indicator must be a binary"),
        ("General Constraints\n b = OR ( x , y )\nBounds\n y <= 5", 6, "'y' of AND or OR must be a binary"),
        ("General Constraints\n g: z = PWL ( x ) : (1, 0)", 6, "too few points"),
        ("PWLObj\n x: (0, 0) (1, 1)", 6, "'x' has a linear cost beside its piecewise one"),
        ("Semi-continuous\n x <= 2", 6, "takes only x or x >= 4"),
        (" full: b = 1 <-> x >= 6\nBinaries\n b", 5, "row 'full' must at times fail. That takes a strict inequality"),
        (" q: 4 x + [ - x * y - z * b ] <= 0", 5, "row 'q' is quadratic and not a conflict"),
        (" q: 3.999 x + 3 z + [ - x * y - z * b ] <= 0\nBounds\n y <= 4\n b <= 3", 5, "row 'q' is quadratic"),
    ],
)
def test_what_is_no_lpcc_is_refused_with_its_line_and_name(tmp_path, rest, line, message):
    with pytest.raises(lm.LpccError, match=f"line {line}: .*{re.escape(message)}"):
        read(tmp_path, f"{HEAD}{rest}\nEnd\n")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("GENCONS\n LOG g\n    x  y", "of the kind 'LOG'"),
        ("GENCONS\n ABS g\n    y\n    x\n POLY h\n    x  y", "'h' is of the kind 'POLY'"),
        ("GENCONS\n MAX g\n    y\n    xx", "the column 'xx' is not in COLUMNS"),
        ("GENCONS\n MAX g", "has no variables"),
        ("PWLCON\n p 0 0", "'p' is not in PWLNAM"),
        ("QUADOBJ\n x y 1", "the objective is quadratic, in x*y"),
        ("BOUNDS\n LO b x 2\n SC b x", "the SC bound of 'x' has no value"),
        ("BOUNDS\n BV b y\nQUADOBJ\n x y 1\n y x 1", "line 12: tools read these products at different scales"),
        ("BOUNDS\n BV b y\nQMATRIX\n x y 1", "line 12: tools read these products at different scales"),
        ("BOUNDS\n BV b y\nQCMATRIX c\n x y 1", "line 12: tools read these products at different scales"),
    ],
)
def test_the_same_in_mps(tmp_path, rest, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        read(tmp_path, MPS.format(rest))


def test_an_sc_bound_of_zero_fixes_the_column_with_a_warning(tmp_path):
    with pytest.warns(lm.LpccWarning, match="and so is 0"):
        problem = read(tmp_path, MPS.format("BOUNDS\n UP b y 1\n LO b x 2\n SC b x 0"))
    assert lm.solve(problem).objective == pytest.approx(-1)


@pytest.mark.parametrize(
    ("bounds", "section", "need", "least"),
    [
        ("x <= 9", "Semi Continuous\n x > 4", 1, 4),
        ("x <= 9", "Semi Continuous\n x > 4", 0, 0),
        ("x <= 9", "Semi Continuous\n 4 <= x y", 1, 4),
        ("x <= 9", "Semi Integers\n x >= 3.5", 1, 4),
        ("x >= 2", "Semi Continuous\n x > 4", 0, 4),
        ("x >= 5", "Semi Continuous\n x > 4", 0, 5),
        ("x >= -2", "Semi Continuous\n x > 4", -5, 0),
    ],
)
def test_xpress_states_a_threshold_beside_the_bounds(tmp_path, bounds, section, need, least):
    for parts in ([f"Bounds\n {bounds}", section], [section, f"Bounds\n {bounds}"]):
        problem = read(tmp_path, "\n".join([f"Minimize\n x + y\nSubject To\n c: x >= {need}", *parts, "End"]))
        assert lm.solve(problem).objective == pytest.approx(least)


@pytest.mark.parametrize("declared", ["", "Generals\n b\n", "Bounds\n b <= 1\n", "Bounds\n b free\n"])
def test_an_indicator_is_binary_without_being_declared(tmp_path, declared):
    with pytest.warns(lm.LpccWarning, match="'b' of an indicator is made binary"):
        problem = read(tmp_path, f"Maximize\n x + 8 b\nSubject To\n b = 1 -> x <= 2\n x <= 9\n{declared}End\n")
    assert lm.solve(problem).objective == pytest.approx(2 + 8)


@pytest.mark.parametrize("sense", ["Minimize", "Maximize"])
@pytest.mark.parametrize(
    ("at", "values"), [(0, (1, 5)), (2, (7,)), (5, (10, 2, 12)), (9, (20,)), (10, (22, 3))], ids=str
)
def test_a_jump_may_be_at_either_end_and_have_several_values(tmp_path, sense, at, values):
    points = "(0, 1) (0, 5) (5, 10) (5, 2) (5, 12) (10, 22) (10, 3)"
    for cost, rest in (("y", " y free\nGeneral Constraints\n y = PWL ( x ) :"), ("__pwl(x)", "PWLObj\n x:")):
        text = f"{sense}\n {cost}\nSubject To\n x = {at}\nBounds\n x <= 10\n{rest} {points}\nEnd\n"
        assert lm.solve(read(tmp_path, text)).objective == pytest.approx((max if "Max" in sense else min)(values))


@pytest.mark.parametrize(
    ("header", "statement", "least"),
    [
        ("", "General Constraints\n y = PWL ( x ) : {}", 9),
        ("\\FICO Xpress v9.9.1\n", "General Constraints\n y = PWL ( x ) : {}", 7),
        ("", "Pwl\n y = x 1 {} 1", 7),
    ],
    ids=["Gurobi", "Xpress", "CPLEX"],
)
def test_the_values_along_a_jump_count_as_in_the_tool_that_wrote_it(tmp_path, header, statement, least):
    function = statement.format("(0, 0) (5, 5) (5, 9) (10, 15)")
    problem = read(tmp_path, f"{header}Minimize\n y\nSubject To\n x = 5\n y >= 7\n{function}\nEnd\n")
    assert lm.solve(problem).objective == pytest.approx(least)


@pytest.mark.parametrize(
    ("statement", "least", "most"),
    [
        ("General Constraints\n y = PWL ( x ) : (0, 0) (3, 9) (6, 10)", -15, 11),
        ("General Constraints\n y = PWL ( x ) : (0, 0) (3, 1)", -5 / 3, 3),
        ("Pwl\n y = x -1 (0, 0) (2, 6) -2", -8, 6),
        ("General Constraints\n y = ABS ( x )", 0, 9),
        ("General Constraints\n y = MAX ( x , z , 0.5 )", 0.5, 9),
        ("General Constraints\n y = MIN ( x , z )", -5, 2),
        ("General Constraints\n y = NORM ( 1 ) ( x , z )", 0, 11),
    ],
)
def test_a_function_of_boxed_columns_has_a_bounded_lp_relaxation(tmp_path, statement, least, most):
    for sense, optimum in (("Minimize", least), ("Maximize", most)):
        bounds = "Bounds\n -5 <= x <= 9\n -1 <= z <= 2\n y free"
        problem = read(tmp_path, f"{sense}\n y + 0 x + 0 z\nSubject To\n{bounds}\n{statement}\nEnd\n")
        assert np.isfinite(value(problem))
        assert lm.solve(problem).objective == pytest.approx(optimum)


@pytest.mark.parametrize("section", ["QUADOBJ\n x y -3", "QMATRIX\n x y -3\n y x -3", "QSECTION obj\n y x -3"])
def test_each_section_of_a_quadratic_objective_has_its_own_scale(tmp_path, section):
    assert lm.solve(read(tmp_path, MPS.format(f"BOUNDS\n BV b y\n{section}"))).objective == pytest.approx(-9 - 3 * 8)


@pytest.mark.parametrize(
    "rest",
    [
        "Bounds\n x >= 1\n y >= 1\n z >= 1\nSemi-continuous\n x y z",
        "General Constraints\n z = MAX ( x , y , b )",
        "General Constraints\n z = PWL ( x ) : (0, 0) (1, 1) (2, 0) (3, 1) (4, 0)",
        " y + [ b * x + b * y + b * z ] <= 1\nBinaries\n b",
    ],
)
def test_the_limit_on_conflicts_holds_for_each_construct(tmp_path, rest):
    assert read(tmp_path, f"{HEAD}{rest}\nEnd\n").conflict_count > 2
    with pytest.raises(lm.LpccError, match="over 2 conflicts"):
        read(tmp_path, f"{HEAD}{rest}\nEnd\n", max_conflicts=2)


def test_an_lcp_that_was_multiplied_out_has_the_lcps_solution(tmp_path):
    rows = " a: 2 x + y >= 4\n b: x + 2 y >= -1\n gap: - 4 x + y + [ 2 x ^2 + 2 x * y + 2 y ^2 ] <= 0"
    solution = lm.solve(read(tmp_path, f"Maximize\n x + y\nSubject To\n{rows}\nEnd\n"))
    assert solution.x[:2] == pytest.approx([2, 0])


def test_a_damaged_binary_nl_file_is_refused_wherever_it_is_cut(tmp_path):
    constructs.switched(model := constructs.Drawn(np.random.default_rng(1)))
    whole = constructs.nl_bytes(model, "<")
    for size in range(6, len(whole), 3):
        with pytest.raises(lm.LpccError, match="model"):
            read(tmp_path, whole[:size])
