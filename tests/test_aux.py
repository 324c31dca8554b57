import bz2
import gzip
import itertools
import lzma
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.study import run_study
from tests.files import edited, facts, refusals
from tests.paths import STATED
from tests.sizes import up_to

MPS, PLACES, NAMES, SECTIONS = (
    (STATED / f"tariff{ending}").read_text() for ending in (".mps", ".aux", "-names.aux", "-sections.aux")
)
pytestmark = pytest.mark.filterwarnings("error::lpccmat.LpccWarning")


@pytest.fixture
def read(tmp_path):
    def read(aux, model=MPS, name="tariff.aux", **options):
        (tmp_path / "tariff.mps").write_bytes(model.encode())
        (tmp_path / name).write_bytes(aux.encode())
        return lm.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        NAMES,
        SECTIONS,
        edited(PLACES, "OS 1\n", ""),
        PLACES.replace("\n", " "),
        PLACES.replace(" ", "\t").replace("\n", "\r\n"),
        edited(PLACES, "LO 2", "# costs\nLO 2.0D0"),
        SECTIONS.replace("CONSTRS", "CONSTR"),
        SECTIONS.replace("@CONSTRS", "@CONSTS"),
        re.sub(r"@\w+END\n", "", SECTIONS),
        edited(SECTIONS, "@MPS\ntariff.mps\n", ""),
        edited(SECTIONS, "tariff.mps", r"C:\my models\tariff.mps"),
        edited(SECTIONS, "grid 2\nsolar 1", "grid -2\nsolar -1") + "@OBJSENSE\nMAX\n",
    ],
    ids=lambda _: "",
)
def test_every_spelling_says_the_same(read, text):
    assert facts(read(text)) == facts(read(PLACES))


@pytest.mark.parametrize(("packer", "ending"), [(gzip, "gz"), (bz2, "bz2"), (lzma, "xz")])
def test_the_ending_may_be_txt_and_both_files_may_be_packed(read, tmp_path, packer, ending):
    expected = facts(read(PLACES, name="tariff.txt"))
    for name, text in (("packed.aux", PLACES), ("packed.mps", MPS)):
        (tmp_path / f"{name}.{ending}").write_bytes(packer.compress(text.encode()))
    assert facts(lm.read(tmp_path / f"packed.aux.{ending}")) == expected == facts(lm.read(STATED / "tariff.aux"))


def test_reading_the_model_alone_warns_that_its_follower_is_ignored():
    with pytest.warns(lm.LpccWarning, match="tariff.aux beside it states a follower"):
        assert lm.solve(lm.read(STATED / "tariff.mps")).objective == pytest.approx(-27)


def test_positions_skip_a_free_row_with_a_warning(read):
    with pytest.warns(lm.LpccWarning, match="positions do not count them"):
        problem = read(PLACES, edited(MPS, " L  permit", " N  note\n L  permit"))
    assert lm.solve(problem).objective == pytest.approx(-14)


def test_an_integer_follower_needs_the_flag(read, tmp_path, capsys):
    with pytest.raises(lm.LpccError, match=r"tariff\.aux: .*'solar' is integer.*--relax-follower"):
        read(PLACES, edited(MPS, "UP bnd       solar", "UI bnd       solar"))
    assert main(["solve", str(tmp_path / "tariff.aux"), "--relax-follower"]) == 0
    assert "objective  -14" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PLACES, "LC 3", "LC 4", "line 5: LC is '4', but the model's 4 columns count from 0"),
        (PLACES, "LC 3", "LC 2", "lists 'solar' twice"),
        (PLACES, "LO 0\n", "", "line 1: the follower is to have 3 costs, but 2 are listed"),
        (PLACES, "LO 1", "LO 1,5", "line 10: expected a number"),
        (PLACES, "OS 1", "OS 0", "line 12: the follower's sense is '0'"),
        (PLACES, "OS 1", "OS", "OS has no value"),
        (PLACES, "OS 1", "OS 1\nOS -1", "line 13: OS is stated a second time"),
        (PLACES, "OS 1", "IB 3", "interdiction costs"),
        (NAMES, "LR need", "LR nede", "line 7: the model has no row 'nede'. Did you mean 'need'?"),
        (SECTIONS, "solar 1", "solar", "line 7: expected a variable and its cost"),
        (SECTIONS, "tariff.mps", "other.mps", "line 18: the model 'other.mps' is not beside this file"),
    ],
    ids=lambda item: item if "\n" not in item else "",
)
def test_a_fault_gets_one_line_that_says_where_and_what(read, text, old, new, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        read(edited(text, old, new))


def test_a_follower_without_its_model_says_where_to_put_it(read):
    with pytest.raises(lm.LpccError, match=r"beside it as alone\.mps"):
        read(PLACES, name="alone.aux")


def test_a_study_measures_a_follower_again_when_its_model_changes(read, tmp_path, tmp_path_factory):
    output, values = tmp_path_factory.mktemp("study"), []
    for model in (MPS, edited(MPS, "cost      -4", "cost      -5")):
        read(PLACES, model)
        with ThreadPoolExecutor(1) as executor, warnings.catch_warnings(action="ignore"):
            study = run_study(tmp_path, output=output, executor=executor)
        values += [record.cells["LP"].value for record in study.records if record.instance.size == "tariff.aux"]
    assert values[1] < values[0] - 1


def interdiction(folder, seed, n=5):
    """Return an auxiliary file and its model: the follower packs a knapsack, and the leader bars items."""
    rng = np.random.default_rng(seed)
    profit, weights, costs, upper = rng.integers(1, 20, n), rng.integers(1, 9, (2, n)), *rng.integers(1, 4, (2, n))
    lm.Problem(-profit, weights, row_upper=15, upper=upper, sense="min").write(folder / "inner.mps")
    keys = {"N": [n], "M": [n + 2], "LC": range(n, 2 * n), "LR": range(1, n + 3), "LO": -profit, "IC": costs, "IB": [4]}
    aux = "".join(f"{key} {value}\n" for key, values in keys.items() for value in values)
    choices = (np.array(barred) for barred in itertools.product((0, 1), repeat=n) if costs @ barred <= 4)
    best = min(-linprog(-profit, weights, [15, 15], bounds=np.c_[0 * upper, upper * (1 - x)]).fun for x in choices)
    return aux, (folder / "inner.mps").read_text(), best


@pytest.mark.parametrize("seed", range(8))
def test_interdiction_matches_enumeration_of_the_leaders_choices(read, tmp_path, seed):
    aux, model, best = interdiction(tmp_path, seed)
    answer = lm.solve(read(aux, model)).bilevel
    assert (answer.checked, answer.leader_objective, -answer.follower_objective) == (True, *[pytest.approx(best)] * 2)


@up_to(300)
def test_only_lpcc_errors_escape_from_damaged_files(read, tmp_path, count):
    aux, model, _ = interdiction(tmp_path, 0)
    assert 5 / 3 * count < refusals(read, [PLACES, NAMES, SECTIONS], 4 * count, "IC IB @OBJSENSE 1e19 -0") < 4 * count
    assert count / 3 < refusals(lambda text: read(text, model), [aux], count, "1e19 -1") < count
    assert count / 3 < refusals(lambda text: read(PLACES, text), [MPS], count, "FR MI BV RANGES 1e19 1e-300") < count


SPARE_MPS = (STATED / "infinite-side.mps").read_text()
SPARE_LP = "Min\n -x - 2 y\nst\n spare: x + y {}\n reach: -x + y <= 1\n limit: y <= 3\nBounds\n x <= 5\n y <= 10\nEnd\n"


def spare_models():
    for size in ("1e30", "1e20", "inf"):
        yield edited(SPARE_MPS, "1e30", size)
        yield edited(edited(SPARE_MPS, "1e30", f"-{size}"), "L spare", "G spare")
        yield from (SPARE_LP.format(side) for side in (f"<= {size}", f">= -{size}"))


@pytest.mark.parametrize("model", list(spare_models()), ids=lambda _: "")
@pytest.mark.parametrize("rows", [[1], [0, 1], ["spare", "reach"]])
def test_a_row_with_an_infinite_side_has_a_position(read, tmp_path, model, rows):
    """The follower takes y = x + 1, so the leader's own y <= 3 stops x at 2."""
    (tmp_path / "model").write_text(model)
    listed = "".join(f"LR {row}\n" for row in rows)
    solution = lm.solve(read(f"N 1\nM {len(rows)}\nLC 1\n{listed}LO -1\n@MPS model\n"))
    assert (solution.objective, solution.bilevel.checked) == (pytest.approx(-8), True)


def test_a_row_of_type_n_may_be_named_as_the_followers(read):
    problem = read("N 1\nM 2\nLC y\nLR spare\nLR reach\nLO -1\n", edited(SPARE_MPS, "L spare", "N spare"))
    assert lm.solve(problem).objective == pytest.approx(-8)


def test_interdiction_counts_a_row_with_an_infinite_side(read, tmp_path):
    aux, model, best = interdiction(tmp_path, 0)
    model = edited(edited(model, " L  r0", " L  spare\n L  r0"), "RHS\n", "RHS\n    rhs spare 1e30\n")
    assert lm.solve(read(edited(aux, "M 7", "M 8") + "LR 8\n", model)).objective == pytest.approx(best)


def reaching(most):
    """The follower takes y = x + 5, up to 10, and the leader's best is at x = ``most``."""
    both = lm.Problem([1, -2], [[-1, 1]], row_upper=5, upper=[most, 10], sense="min", column_names=["x", "y"])
    return lm.Problem.from_bilevel(both, ["y"], [0], [1], "max")


@pytest.mark.parametrize("after_ours", [False, True])
def test_writing_an_aux_file_keeps_the_users_model_of_the_same_name(tmp_path, after_ours):
    if after_ours:
        reaching(1).write(tmp_path / "a.aux")
    (tmp_path / "a.mps").write_text(MPS)
    for most in (2, 3):
        with pytest.warns(lm.LpccWarning, match=r"a-1\.mps is written instead"):
            reaching(most).write(tmp_path / "a.aux")
        assert lm.solve(lm.read(tmp_path / "a.aux")).objective == pytest.approx(-most - 10)
    assert ((tmp_path / "a.mps").read_text(), len(list(tmp_path.iterdir()))) == (MPS, 3)


def test_writing_an_aux_file_again_replaces_the_model_that_came_with_it(tmp_path):
    for most in (2, 3):
        reaching(most).write(tmp_path / "a.aux")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.aux", "a.mps"]
    assert lm.solve(lm.read(tmp_path / "a.aux")).objective == pytest.approx(-13)
