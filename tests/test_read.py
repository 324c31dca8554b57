import bz2
import csv
import gzip
import lzma
import re
import unicodedata
import warnings
from decimal import Decimal

import numpy as np
import pytest

import lpccmat as lm
from tests.files import edited, facts, refusals
from tests.oracles import INF, value
from tests.paths import INPUTS, PUBLIC, STATED, needs_public, published
from tests.sizes import up_to

EXPECTED = list(csv.DictReader((INPUTS / "expected.csv").read_text().splitlines()))
LP, MPS = (INPUTS / "sos-section.lp").read_text(), (INPUTS / "sos-column-weight.mps").read_text()
pytestmark = pytest.mark.filterwarnings("error::lpccmat.LpccWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, **limits):
        (tmp_path / "model").write_bytes(content.encode() if isinstance(content, str) else content)
        return lm.read(tmp_path / "model", **limits)

    return read


@pytest.mark.parametrize("line", EXPECTED, ids=lambda line: line["file"])
def test_each_input_gives_its_expected_answer(line):
    if line["error_names"]:
        with pytest.raises(lm.LpccError, match=rf"{line['file']}, line \d+: .*{line['error_names']}"):
            lm.read(INPUTS / line["file"])
    elif line["optimum"].isalpha():
        assert lm.solve(lm.read(INPUTS / line["file"])).status == line["optimum"]
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*'spare' is in no row")
            assert lm.solve(lm.read(INPUTS / line["file"])).objective == pytest.approx(float(line["optimum"]))


@needs_public
@pytest.mark.parametrize("name", published())
def test_every_public_file_reads_to_its_lp_value(name):
    problem = lm.read(PUBLIC / name)
    assert len(problem.conflicts)
    if "lp" in published()[name]:
        assert value(problem) == pytest.approx(published()[name]["lp"], abs=2e-6)


SAVINGS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "no indentation": lambda text: re.sub("(?m)^ +", "", text),
    "all indented": lambda text: re.sub("(?m)^", "  ", text),
    "blank lines": lambda text: "\n" + text.replace("\n", "  \n\n"),
    "no last newline": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "upper case": str.upper,
    "lower case": str.lower,
    "mixed accents": lambda text: text.replace("ü", unicodedata.normalize("NFD", "ü"), 1),
    "comments": lambda text: text.replace("\n", "\n* RHS 1 ENDATA\n" if "ROWS" in text else " \\ End; 3 x\n"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", ["sos-inline.lp", "product-rows.lp", "objsense-and-constant.mps", "sos-markers.mps"])
def test_how_a_file_was_saved_changes_nothing(read, name, saving):
    problem = read(SAVINGS[saving]((INPUTS / name).read_text().replace("fan", "lüf")))
    assert facts(problem) == facts(lm.read(INPUTS / name))
    assert problem.column_names[1].lower() == "lüf"


@pytest.mark.parametrize("text", [LP, MPS], ids=["lp", "mps"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("latin-1", "lüf"),
        ("cp1252", "lœf"),
        ("cp1251", "печь"),
        ("gbk", "风扇"),
        ("gbk", "淺"),
        ("shift_jis", "能ー表"),
    ],
)
def test_a_code_page_is_never_guessed_in_silence(read, text, encoding, name):
    data = text.replace("fan", name).encode(encoding)
    problem = read(data, encoding=encoding)
    assert (facts(problem), problem.column_names[1]) == (facts(read(text)), name)
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            guessed = read(data)
        except lm.LpccError as error:
            warnings.warn(str(error), stacklevel=1)
    assert any(re.search(r"line \d+: .*Windows-1252.*--encoding", str(each.message)) for each in said)
    if encoding in ("latin-1", "cp1252"):
        assert (facts(guessed), guessed.column_names) == (facts(problem), problem.column_names)


@pytest.mark.parametrize("start", ["", " ", " c: x + "])
def test_a_letter_that_ends_in_the_byte_of_a_backslash_never_hides_terms(read, start):
    data = f"max\n x + y\nst\n{start}淺 + y\n + z <= 1\nend".encode("gbk")
    assert read(data, encoding="gbk").A[0, 1] == 1
    with pytest.raises(lm.LpccError, match=r"line 4: a comment starts inside a word.*--encoding"):
        read(data)


def test_a_code_page_does_not_matter_in_comments_or_under_a_byte_order_mark(read):
    for text in (f"\\ печь\n{LP}", f"* печь\n{MPS}"):
        assert facts(read(text.encode("cp1251"))) == facts(read(text))
    for marked in ("utf-8-sig", "utf-16"):
        assert read(LP.replace("fan", "печь").encode(marked), encoding="cp1251").column_names[1] == "печь"


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        ("cp9999", "encoding is 'cp9999'"),
        ("hex", "encoding is 'hex'"),
        (5, "encoding is 5"),
        ("ascii", "line 2: .* not ascii"),
    ],
)
def test_a_wrong_encoding_is_refused_by_name(read, encoding, message):
    with pytest.raises(lm.LpccError, match=message):
        read(LP.replace("fan", "печь"), encoding=encoding)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Maximize\n value:", "MAX\n"),
        ("Subject To\n", "s.t. "),
        ("Subject To", "such that:"),
        ("Subject To", "Subject To\nLazy Constraints"),
        ("Subject To\n power:", "Subject To\nLazy Constraints 3\n power:"),
        ("Subject To\n power:", "Subject To\nLazy Constraints"),
        ("2 pump + fan", "pump+ 1e0fan - -1 * pump"),
        ("power:", "2nd:"),
        ("power:", "end:"),
        ("lamp <= 6", "lamp\n + 1\n =<\n +7"),
        ("2 pump + fan + 3 heater + lamp <= 6", "6 >= 2 pump + fan + 3 heater + lamp"),
        ("power:", "power: -1e30 <="),
        (" fan <= 1", " fan free\n 1 >= fan >= 0"),
        (" fan <= 1", " -Infinity <= fan <= +inf fan >= -0 fan < 1"),
        ("SOS\n", "Semi-Continuous\nGenerals\nSOS\n"),
        ("one: S1:: pump:1 fan:2 heater:3", "one: S1 ::\n pump : -1\n fan : 2.5e0\n heater : 3"),
        ("one: S1:: pump:1 fan:2 heater:3", "S1:: pump fan S1:: pump:1 heater:2\n s1: S1:: fan:1 heater:1"),
        ("SOS\n one: S1:: pump:1 fan:2 heater:3", "st\n one: pump + 2 fan + 3 heater = S1"),
        ("SOS\n one: S1:: pump:1 fan:2 heater:3", "st\n -[ pump*fan + 2 heater * fan ] >= 0\n [ pump*heater ]/2 = 0"),
    ],
)
def test_lp_dialects_say_the_same(read, old, new):
    assert facts(read(edited(LP, old, new))) == facts(read(LP))


@pytest.mark.parametrize("name", ["bin", "end", "max", "free", "st", "s1", "x[1,-2]", "e", "a.b#c", "inflow", "sos"])
def test_an_lp_variable_may_have_an_awkward_name(read, name):
    assert facts(read(LP.replace("fan", name))) == facts(read(LP))


def test_a_row_may_follow_an_inline_set(read):
    problem = read(
        edited((INPUTS / "sos-inline.lp").read_text(), "Bounds", " next: 2 fan + lamp <= 1\n fan <= 3\nBounds")
    )
    assert (problem.A.toarray()[1:].tolist(), len(problem.conflicts)) == ([[0, 2, 0, 1], [0, 1, 0, 0]], 3)


def test_gurobis_names_and_constant(read):
    text = "\\ LP format - for model browsing.\nMinimize\n a-1 + 5 Constant + b*c\nSubject To\n e: <= 1\n"
    problem = read(text + "Bounds\n Constant = 1\nSOS\n s0:  S1 :: a-1:1 b*c:2\nEnd\n")
    assert (problem.column_names, problem.offset, problem.conflicts.tolist()) == (("a-1", "b*c"), 5, [[0, 1]])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("fan ", "a fan"[:4]),
        ("ROWS", "OBJSENSE MINIMIZE\nOBJNAME\n    cost\nROWS"),
        ("NAME", "*SENSE:Minimize\nNAME"),
        ("ROWS", "*SENSE:Maximize\nOBJSENSE MIN\nROWS"),
        ("rhs       power", "          power"),
        (" UP bnd       fan ", " UP           fan "),
        ("lamp      cost                -1", "lamp      cost             -.1D1"),
        ("   power                1\nRHS", "   $ a comment\n    lamp      power                1\nRHS"),
        ("   power                1\nRHS", "\n              power                1\nRHS"),
        (" S1 one\n    pump      1\n    fan       2", " S1 S1\n    S1 pump 1 fan 2"),
        (
            " S1 one\n    pump      1\n    fan       2\n    heater",
            " S1 a\n S1 b\n    a pump 1\n    a fan 2\n    a heater 3\n    b pump 1\n    b fan",
        ),
        ("    fan       2\n", "    fan       2\nSOS\n S1 b\n fan 1\n heater 2\nSOS\n S1 c\n pump 1\n"),
        ("ENDATA", "RANGES\nINDICATORS\nQUADOBJ\nENDATA"),
    ],
)
def test_mps_dialects_say_the_same(read, old, new):
    text = MPS.replace(old, new) if old == "fan " else edited(MPS, old, new)
    assert facts(read(text)) == facts(read(MPS))


@pytest.mark.parametrize("name", ["S1", "RHS", "SOS", "1", "a:b", "MARKER", "*x"])
def test_an_mps_column_may_have_an_awkward_name(read, name):
    assert facts(read(MPS.replace("fan", name))) == facts(read(MPS))


def test_ranges_bound_types_and_products_in_mps(read):
    columns = "".join(f" {name} o 1\n" for name in "bcdefghi")
    problem = read(
        f"ROWS\n N o\n G g\n L l\n E p\n E m\n N spare\n L q\nCOLUMNS\n a o 1 spare 2\n{columns}RHS\n r g 1 l 1\n"
        " r p 1 m 1\nRANGES\n r g -2 l 2\n r p 2 m -2\nBOUNDS\n LO B a 1\n FX B b 2\n FR B c\n UP B d -1\n"
        " MI B d\n PL B e\n BV B f\n LI B g -3\n UI B h 4\n UP B i 1e30\nQCMATRIX q\n e f 0.5\n f e 0.5\nENDATA\n"
    )
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == ([1, -1, 1, -1, -INF], [3, 1, 3, 1, INF])
    assert problem.lower.tolist() == [1, 2, -INF, -INF, 0, 0, -3, 0, 0]
    assert problem.upper.tolist() == [INF, 2, INF, -1, INF, 1, INF, 4, INF]
    assert (np.flatnonzero(problem.integer).tolist(), problem.conflicts.tolist()) == ([5, 6, 7], [[4, 5]])


def test_refrow_orders_a_marked_set(read):
    text = (
        (INPUTS / "sos-markers.mps").read_text().replace(" S1 one", " S2 one").replace("ROWS", "REFROW\n power\nROWS")
    )
    assert read(text).conflicts.tolist() == [[1, 2]]  # fan, pump, heater


INTEGER = "    m  'MARKER'  'INTORG'\n    new  cost  1\n    m  'MARKER'  'INTEND'\nRHS"


@pytest.mark.parametrize(
    ("text", "message", "holds"),
    [
        (edited(MPS, "lamp                 1", "lamp -1"), "negative upper", lambda p: p.lower[3] == -INF),
        (edited(MPS, "RHS", INTEGER), "is binary", lambda p: p.integer[4] and p.upper[4] == 1),
        (edited(MPS, "BOUNDS", "    other power 9\nBOUNDS"), "second vector", lambda p: p.row_upper[0] == 6),
        (edited(MPS, "RHS", "    lamp power 4\nRHS"), "added up", lambda p: p.A[0, 3] == 5),
        (
            edited(LP, "S1:: pump:1 fan:2", "S2:: pump:1 fan:1"),
            "equal weights",
            lambda p: p.conflicts.tolist() == [[0, 2]],
        ),
        (edited(LP, " heater <= 1", " heatr <= 1"), "Did you mean 'heater'", lambda p: p.upper[2] == INF),
        (edited(LP, "lamp <= 1\n", "lamp <= 5\nBinary\n lamp\n"), "cut to it", lambda p: p.upper[3] == 1),
    ],
    ids=lambda item: item if isinstance(item, str) and len(item) < 30 else "",
)
def test_a_disputed_rule_is_followed_with_a_warning(read, text, message, holds):
    with pytest.warns(lm.LpccWarning, match=rf"line \d+: .*{message}"):
        assert holds(read(text))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (LP, "End", "", "line 11: the file ends before End"),
        (LP, "End", "End\n x <= 1", "line 13: the model goes on"),
        (LP, "2 fan", "2,5 fan", "line 2: ','"),
        (LP, "+ 2 fan", "− 2 fan", "line 2: the character"),
        (LP, "+ 2 fan", "+ nan fan", "line 2: a coefficient is nan"),
        (LP, "+ 2 fan", "+ 2e999 fan", "line 2: the coefficient of 'fan'"),
        (LP, "+ 2 fan", "2 fan", "line 2: expected +, -"),
        (LP, "+ lamp\n", "+ [ lamp ^ 2 ] / 2\n", "line 2: the objective is quadratic"),
        (LP, "<= 6", "<= 6 lamp", "line 4: 'lamp' follows a right-hand side"),
        (LP, "<= 6", "<= 6\n p: [ pump * fan ] <= 1", "line 5: row 'p' is quadratic"),
        (LP, "<= 6", "<= 6\n p: lamp + [ pump * fan ] = 0", "line 5: row 'p' is quadratic"),
        (LP, "<= 6", "<= 6\n p: [ pump * fan - lamp * heater ] = 0", "line 5: row 'p' is quadratic"),
        (LP, "Bounds", " p: [ u * v ] <= 0\nBounds\n u >= -1\n v >= -1", "line 5: row 'p' is quadratic"),
        (LP, "fan <= 1", "fan <= -1", "line 7: no value of 'fan'"),
        (LP, "SOS", "Partial integers\n fan\nSOS", "line 11: this is a partial integer"),
        (LP, "heater:3", "fan:3", "line 11: set 'one' lists 'fan' twice"),
        (LP, "S1::", "S3::", "line 11: a set of type 'S3'"),
        (LP, LP, "max: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve"),
        (LP, LP, " \n", "empty"),
        (LP, "<= 6", "S1:: fan <= 6", "line 4: expected +, -, <=, >= or ="),
        (LP, "+ 2 fan", "+ 1/2fan", "line 2: expected +, -"),
        (MPS, "ENDATA", "BOUNDS\n BV bnd lamp\nINDICATORS\n IF power lamp 2\nENDATA", "line 25: the indicator"),
        (MPS, "ENDATA", "QMATRIX\n lamp lamp 1\nENDATA", "line 22: the objective is quadratic"),
        (MPS, "ENDATA", "ENDATA\nROWS", "line 23: the model goes on"),
        (MPS, "BOUNDS", "LIMITS", "line 12: 'LIMITS' is neither"),
        (MPS, "rhs       power", "rhs       powre", "line 11: the row 'powre' is not in ROWS. Did you mean 'power'?"),
        (MPS, "  -2", "-2,5", "line 7: expected a number, but found '-2,5'"),
        (MPS, "RHS", "    lamp power nan\nRHS", "line 10: expected a number, but found 'nan'"),
        (MPS, "RHS", "    lamp power ٣\nRHS", "line 10: expected a number"),
        (MPS, " L  power", " L  power\n G  power", "line 5: a second row"),
        (MPS, "fan                  1", "fan", "line 14: the UP bound of 'fan' has no value"),
        (MPS, "ROWS", "OBJSENSE\n UP\nROWS", "line 2: OBJSENSE is 'UP'"),
    ],
    ids=lambda item: item if "\n" not in item else "",
)
def test_a_fault_gets_one_line_that_says_where_and_what(read, text, old, new, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)) as error:
        read(edited(text, old, new))
    assert "\n" not in str(error.value)


def test_limits_count_unpacked_bytes_and_conflicts(read):
    for packer in (gzip, bz2, lzma):
        with pytest.raises(lm.LpccError, match="max_bytes"):
            read(packer.compress(b" " * 10**7), max_bytes=10**6)
    members = " ".join(f"x{j}:{j}" for j in range(10_000))
    text = f"min\n {' + '.join(f'x{j}' for j in range(10_000))}\nsos\n S1:: {members}\nend"
    assert read(text, max_conflicts=9999).conflict_count == 49_995_000
    with pytest.raises(lm.LpccError, match=r"line 4: .*9,999.*max_conflicts"):
        read(text, max_conflicts=9998)


@pytest.mark.parametrize(
    "content",
    [LP.encode(), MPS.encode(), *(each.compress(LP.encode()) for each in (gzip, bz2, lzma)), MPS.encode("utf-16")],
    ids=len,
)
def test_a_file_cut_off_anywhere_is_refused(read, content):
    for size in range(len(content) - 3):
        with pytest.raises(lm.LpccError):
            read(content[:size])


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@up_to(4000)
def test_only_lpcc_errors_escape_from_damaged_files(read, suffix, count):
    samples = [path.read_text() for path in sorted(INPUTS.glob(f"*.{suffix}"))]
    assert count / 4 < refusals(read, samples, count, "RANGES QCMATRIX REFROW $") < count


@up_to(2000)
def test_only_lpcc_errors_escape_from_damaged_indicators_and_products(read, count):
    samples = [path.read_text() for path in sorted(STATED.glob("*.lp"))]
    parts = "QCMATRIX power\n lamp fan 1\n fan lamp 1\nINDICATORS\n IF power lamp 1\nENDATA"
    samples += [
        edited(MPS, "ENDATA", parts),
        edited(MPS, "ENDATA", parts[parts.index("IND") :]).replace(" UP bnd       lamp", " BV bnd lamp"),
    ]
    assert count / 4 < refusals(read, samples, count, "<-> ^ 2 / 1e300 1e-300") < count


def with_bounds(bounds, marked):
    column = " M 'MARKER' 'INTORG'\n x o 1\n M 'MARKER' 'INTEND'\n" if marked else " x o 1\n"
    lines = "".join(f" {bound[:2]} bnd x{bound[2:]}\n" for bound in bounds)
    return f"ROWS\n N o\nCOLUMNS\n{column}BOUNDS\n{lines}ENDATA\n"


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize(
    ("stated", "lower", "upper"),
    [("FX 0", 0, 0), ("FX 1", 1, 1), ("UP 0", 0, 0), ("UI 0", 0, 0), ("LO 1", 1, 1), ("UP 1e30", 0, 1), ("FR", 0, 1)],
)
def test_a_binary_keeps_its_stated_bounds_in_any_order(read, marked, stated, lower, upper):
    for bounds in ([stated, "BV"], ["BV", stated], ["BV", stated, "BV"]):
        problem = read(with_bounds(bounds, marked))
        assert (problem.lower[0], problem.upper[0], problem.integer[0]) == (lower, upper, True)


def test_a_binary_that_is_fixed_elsewhere_is_refused(read):
    with pytest.raises(lm.LpccError, match="no value of 'x'"):
        read(with_bounds(["FX 2", "BV"], marked=False))


@pytest.mark.parametrize("kind", ["Binaries", "Integers"])
@pytest.mark.parametrize("value", [0, 1])
def test_lp_bounds_hold_before_and_after_the_integers(read, kind, value):
    sections = [f"Bounds\n x = {value}\n", f"{kind}\n x\n"]
    for order in (sections, sections[::-1]):
        problem = read(f"Max\n x\n{''.join(order)}End\n")
        assert (problem.lower[0], problem.upper[0], problem.integer[0]) == (value, value, True)


def decimals(rng, count):
    return [Decimal(int(digits)).scaleb(-3) for digits in rng.integers(1, 20_000, count)]


@pytest.mark.parametrize("seed", range(10))
def test_lp_numbers_add_up_as_decimals(read, seed):
    a, b, c, d = decimals(np.random.default_rng(seed), 4)
    row = f"-{a} <= {a} x + {b} y - {b} x + {c} - {a} y - {d} + {a} y <= {b}"
    problem = read(f"Min\n {a} x - {c} x + {a} - {b} + {d} Constant\nst\n r: {row}\nBounds\n Constant = 1\nEnd\n")
    found = problem.c[0], problem.offset, *problem.A.toarray()[0], problem.row_lower[0], problem.row_upper[0]
    assert found == tuple(map(float, (a - c, a - b + d, a - b, b, d - a - c, b - c + d)))


@pytest.mark.parametrize("seed", range(10))
def test_mps_ranges_and_repeats_add_up_as_decimals(read, seed):
    a, b = decimals(np.random.default_rng(seed), 2)
    with pytest.warns(lm.LpccWarning, match="added up"):
        problem = read(
            f"ROWS\n N o\n G g\n L l\n E p\n E m\nCOLUMNS\n x l {a} g 1\n x l -{b}\nRHS\n r g -{a} l {a}\n"
            f" r p {a} m {a}\nRANGES\n rng g {b} l {b}\n rng p {b} m -{b}\nENDATA\n"
        )
    assert problem.A[1, 0] == float(a - b)
    assert problem.row_lower.tolist() == list(map(float, (-a, a - b, a, a - b)))
    assert problem.row_upper.tolist() == list(map(float, (b - a, a, a + b, a)))
