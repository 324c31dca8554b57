"""LCPs, indicators and products, against enumeration of their cases."""

import csv
import re
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.models.factoring import ONE, factors
from lpccmat.presolve.propagation import implied_box
from lpccmat.support.decimals import written
from tests import stated
from tests.oracles import INF
from tests.paths import STATED
from tests.sizes import up_to

EXPECTED = list(csv.DictReader((STATED / "expected.csv").read_text().splitlines()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", EXPECTED, ids=lambda line: line["file"])
def test_each_stated_model_gives_its_expected_answer(line):
    solution = lm.solve(lm.read(STATED / line["file"]))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(float(line["optimum"])))


def check_lcp(seed):
    rng = np.random.default_rng(seed)
    box, _ = stated.random_lp(rng, n := rng.integers(1, 4), 0, bounds="llurfe")
    M, q = rng.integers(-3, 4, (n, n)), rng.integers(-4, 5, n)
    lcp = lm.Problem.from_lcp(sparse.csr_array(M) if seed % 2 else M, q, box.lower, box.upper)
    conditions = list(map(stated.complementary, M, q, np.eye(n), box.lower, box.upper))
    # With costs, every solution is in play, not just one.
    costed = lcp.replace(c=np.pad(box.c, (0, lcp.c.size - n)), sense=box.sense, offset=box.offset)
    solution = stated.check(costed, box, conditions)
    if solution.status != "infeasible":
        assert stated.holds(box, conditions, lm.solve(lcp).x[:n])
    return solution.status


@up_to(100, quick=40)
def test_lcps_with_any_bounds_match_enumeration(count):
    endings = Counter(map(check_lcp, range(count)))
    assert min(endings["optimal"], endings["infeasible"]) >= 11 * count // 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([[1, 2]], [1]), "M"), (([[1]], [np.nan]), "q"), (([[1]], [1], 2, 1), "z0"), (([[1]], [1], [0, 0]), "lower")],
)
def test_a_wrong_lcp_is_refused_by_name(arguments, message):
    with pytest.raises(lm.LpccError, match=message):
        lm.Problem.from_lcp(*arguments)


def linear(entries):
    return " ".join(f"{entry:+.17g} x{j}" for j, entry in enumerate(entries) if entry)


def as_text(problem, path, more=""):
    """Return the problem's file, with more rows in an LP file."""
    problem.replace(column_names=[f"x{j}" for j in range(problem.c.size)]).write(path)
    return re.sub(r"(?im)^subject to\n", lambda found: found[0] + more, path.read_text())


def check_indicators(seed, folder):
    rng = np.random.default_rng(seed)
    problem, point = stated.random_lp(rng, 5, 1)
    whole, ending = np.arange(5) < 2, ("lp", "mps")[seed % 2]
    lower, upper = np.where(whole, 0, problem.lower), np.where(whole, 1, problem.upper)
    problem = problem.replace(integer=whole, lower=lower, upper=upper)
    rows = [
        (a, *stated.random_sides(rng, a @ point + 1, "lue" + "r" * (ending == "mps")))
        for a in (stated.random_entries(rng, 5) for _ in range(2))
    ]
    rows.append((np.eye(5)[rng.integers(2, 5)] * rng.choice([-2, 1]), *[(0, 0), (0, INF), (-INF, 0)][rng.integers(3)]))
    switches, path = rng.integers(2, size=(3, 2)).tolist(), folder / f"model.{ending}"
    if ending == "lp":
        ends = [f"= {low}" if low == high else f">= {low}" if low > -INF else f"<= {high}" for _, low, high in rows]
        lines = [f" if{k}: x{j} = {at} -> {linear(rows[k][0])} {ends[k]}\n" for k, (j, at) in enumerate(switches)]
        path.write_text(as_text(problem, path, "".join(lines)))
    else:
        whole = stated.with_rows(problem, rows).replace(row_names=["own", "if0", "if1", "if2"])
        lines = [f" IF if{k} x{j} {at}\n" for k, (j, at) in enumerate(switches)]
        path.write_text(as_text(whole, path).replace("ENDATA", f"INDICATORS\n{''.join(lines)}ENDATA"))
    conditions = [[[(np.eye(5)[j], 1 - at, 1 - at)], [row]] for row, (j, at) in zip(rows, switches, strict=True)]
    return stated.check(lm.read(path), problem, conditions).status


@pytest.mark.filterwarnings("ignore:.*is in no row")
@up_to(80)
def test_indicators_match_enumeration(tmp_path, count):
    assert Counter(check_indicators(seed, tmp_path) for seed in range(count))["optimal"] > 3 / 8 * count


def product_row(f, a, g, b, scale, sense):
    """Return ``scale (f x - a)(g x - b)``, multiplied out and compared with zero, as a row of an LP file."""
    Q = scale * (np.triu(np.outer(f, g) + np.outer(g, f)) - np.diag(f * g))
    squares = " ".join(f"{Q[i, j]:+.17g} x{i} " + ("^ 2" if i == j else f"* x{j}") for i, j in np.argwhere(Q))
    return f" both: {linear(-scale * (b * f + a * g))} + [ {squares} ] {sense} {-scale * a * b:.17g}\n"


def check_product(seed, folder):
    """Unless the row is an equation, rows sign both factors."""
    rng = np.random.default_rng(seed)
    problem, point = stated.random_lp(rng, 3, 1)
    (f, g), (first, second), scale = (
        (stated.random_entries(rng, 3) for _ in range(2)),
        rng.choice([-1, 1], 2),
        rng.choice([1, -3, 0.1]),
    )
    a, b, sense = f @ point - first * rng.integers(2), g @ point - second * rng.integers(3), "="
    if seed % 3:
        problem = stated.with_rows(problem, [(first * f, first * a, INF), (second * g, second * b, INF)])
        sense = "<=" if first * second * scale > 0 else ">="
    (path := folder / "model.lp").write_text(as_text(problem, path, product_row(f, a, g, b, scale, sense)))
    return stated.check(lm.read(path), problem, [[[(f, a, a)], [(g, b, b)]]]).status


@pytest.mark.filterwarnings("ignore:.*is in no row")
@up_to(120)
def test_products_of_affine_terms_match_enumeration(tmp_path, count):
    assert Counter(check_product(seed, tmp_path) for seed in range(count))["optimal"] > count / 2


def check_one_sign(seed, folder):
    """A row signs one factor. The cases are the two quadrants in which the product has the sign that is asked for."""
    rng = np.random.default_rng(seed)
    problem, point = stated.random_lp(rng, 3, 1)
    (f, g), (sign, way) = (stated.random_entries(rng, 3) for _ in range(2)), rng.choice([-1, 1], 2)
    a, b, scale = f @ point - sign * rng.integers(3), g @ point + rng.integers(-2, 3), rng.choice([1, -3, 0.1])
    problem = stated.with_rows(problem, [(sign * f, sign * a, INF)])
    row = product_row(f, a, g, b, scale, ">=" if way * scale > 0 else "<=")
    (path := folder / "model.lp").write_text(as_text(problem, path, row))
    quadrants = [[(s * f, s * a, INF), (s * way * g, s * way * b, INF)] for s in (1, -1)]
    stated.check(read := lm.read(path), problem, [quadrants])
    return "part" if read.column_names[-1].startswith("part") else len(read.pairs)


@pytest.mark.filterwarnings("ignore:.*is in no row")
@up_to(120)
def test_products_with_one_signed_factor_match_enumeration(tmp_path, count):
    kinds = Counter(check_one_sign(seed, tmp_path) for seed in range(count))
    assert kinds["part"] > count / 2
    assert kinds.keys() == {"part", 0, 1}


@pytest.mark.parametrize(("lowest", "optimum"), [(1, -9), (0, -9), (2, -3)])
def test_a_product_in_mps_is_the_same_as_in_lp(tmp_path, lowest, optimum):
    """(b - 1) v <= 0, with v >= 0."""
    head = "NAME\nROWS\n N cost\n L both\nCOLUMNS\n b cost -1\n v cost -2 both -1\n"
    head += f"BOUNDS\n LO B b {lowest}\n UP B b 3\n UP B v 4\n"
    for section in ("QCMATRIX both\n b v 0.5\n v b 0.5\n", "QSECTION both\n b v 1\n"):
        (tmp_path / "model.mps").write_text(f"{head}{section}ENDATA\n")
        assert lm.solve(lm.read(tmp_path / "model.mps")).objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    "terms",
    [
        {(0, 0): 1, (1, 1): 1},
        {(0, 1): 1, (ONE, ONE): -1},
        {(0, 1): 1, (2, 3): 1},
        {(0, 1): 1, (ONE, 0): -1, (ONE, 1): -1, (ONE, ONE): 1 + 1e-9},
    ],
    ids=str,
)
def test_what_is_no_product_has_no_factors(terms):
    assert factors(terms) is None


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("- x - y + [ x * y ] <= -1", "no bounds or rows give either factor a sign"),
        ("[ x * y ] + x >= 1", "row 'r' is quadratic"),
        ("b = 2 -> y <= 2", "0 or 1"),
        ("b = 1 <-> y <= 2", "<->"),
        ("b = 1 -> [ x * y ] = 0", "line 4"),
    ],
)
def test_a_row_that_is_no_conflict_is_refused_with_the_reason(tmp_path, row, message):
    (tmp_path / "model.lp").write_text(f"max\n x + y + b\nst\n r: {row}\nbinary\n b\nend")
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.read(tmp_path / "model.lp")


def test_a_product_between_two_sides_needs_both_signs(tmp_path):
    """-2 <= (b - 1) v <= 0."""
    head = "NAME\nROWS\n N cost\n L both\nCOLUMNS\n b cost 1\n v cost -2 both -1\nRANGES\n R both 2\n"
    (path := tmp_path / "model.mps").write_text(f"{head}BOUNDS\n UP B v 4\nQSECTION both\n b v 1\nENDATA\n")
    with pytest.raises(lm.LpccError, match=r"row 'both' .* between two sides"):
        lm.read(path)
    path.write_text(path.read_text().replace("BOUNDS\n", "BOUNDS\n LO B b 1\n"))
    assert lm.solve(lm.read(path)).objective == pytest.approx(-7)


def test_a_row_that_only_sometimes_holds_gives_no_factor_its_sign(tmp_path):
    (tmp_path / "model.lp").write_text("max\n x\nst\n b = 1 -> x >= 1\n - x - y + [ x * y ] <= -1\nbinary\n b\nend")
    with pytest.raises(lm.LpccError, match="either factor a sign"):
        lm.read(tmp_path / "model.lp")


def read_lp(folder, rows, bounds):
    (folder / "model.lp").write_text(f"max\n x + y\nst\n{rows}\nbounds\n{bounds}\nend")
    return lm.read(folder / "model.lp")


@pytest.mark.parametrize("seed", range(20))
def test_the_factors_of_a_product_in_decimals_are_exact(tmp_path, seed):
    """The row is ``(a x - b)(c y - d) = 0``, or the same with x for y."""
    a, b, c, d = (Decimal(int(digits)).scaleb(-2) for digits in np.random.default_rng(seed).integers(1, 2000, 4))
    y = "xy"[seed % 2]
    problem = read_lp(tmp_path, f" -{a * d} x - {b * c} {y} + [ {a * c} x * {y} ] = -{b * d}", " x free\n y free")
    roots = Fraction(b) / Fraction(a), Fraction(d) / Fraction(c)
    leads = problem.A[:, :2].sum(axis=1)
    assert sorted(written(side) / written(lead) for side, lead in zip(problem.row_lower, leads, strict=True)) == sorted(
        roots
    )


@pytest.mark.parametrize("sense", ["=", "<="])
@pytest.mark.parametrize(("x", "y"), [(1, 0), (1.0000000000001, 2)])
def test_a_bound_just_short_of_a_factors_zero_cuts_off_no_point(tmp_path, sense, x, y):
    problem = read_lp(tmp_path, f" -1.0000000000001 y + [ x * y ] {sense} 0", " x >= 1")
    point = np.array([x, y, 0.0])
    assert problem.conflicts.tolist() == [[1, 2]]
    assert np.all((problem.row_lower <= problem.A @ point) & (problem.A @ point <= problem.row_upper))


def test_a_rounded_bound_lends_a_factor_its_digits(tmp_path):
    problem = read_lp(tmp_path, " - y + [ 3 x * y ] <= 0", " x >= 0.333333333333334")
    assert (problem.A[0, 0], problem.row_lower[0]) == (1, 0.333333333333334)


@pytest.fixture
def loosened(monkeypatch):
    """Every bound that the rows give is looser by a rounding of numbers near 1."""

    def box(lp):
        lower, upper = implied_box(lp)
        return lower - 4e-16 * (lower != lp.lower), upper + 4e-16 * (upper != lp.upper)

    monkeypatch.setattr("lpccmat.models.signs.implied_box", box)


@pytest.mark.parametrize("product", ["[ x * y ] <= 0", "- x + [ x * y ] >= 0"])
@pytest.mark.parametrize("rows", ["x - u >= 0.1", "x - v >= 0\n v - u >= 0.1", "v - 2 x = 0\n u - v <= -0.1"])
def test_a_sign_that_the_rows_give_up_to_rounding_counts(tmp_path, loosened, product, rows):
    bounds = " x free\n v free\n y <= 1\n w <= 1e9\n u >= "
    problem = read_lp(tmp_path, f" {rows}\n {product}\n w + y + 0 v >= 0", bounds + "-0.1")
    assert [pair.count(0) for pair in problem.conflicts.tolist()] == [1]
    problem = read_lp(tmp_path, f" {rows}\n {product}\n w + y + 0 v >= 0", bounds + "-0.10000001")
    assert problem.column_names[-1].startswith("part")


def test_a_loosened_bound_does_not_move_a_factors_side(tmp_path, loosened):
    problem = read_lp(tmp_path, " x - u >= 0.1\n -0.3 y + [ x * y ] <= 0", " u >= 0.2")
    assert problem.row_lower[-1] == 0.3
