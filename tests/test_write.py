import os
import warnings

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from scipy.optimize import linprog, milp

import lpccmat as lm
from lpccmat.cuts.families import FAMILIES
from tests.cases import FIGURE_1
from tests.oracles import INF, enumerated_optimum, random_problem, value
from tests.paths import CASES, ROOT, STORED

AWKWARD = ["a b", "a_b", "a\nENDATA", "", "1x", "end", "RHS", "Constant", "größe", "x[1]", "x(1)", "=1+1", "a_b", "e1"]
AWKWARD += ["inf", "\\", "*", "$x", "n" * 999, "S1", "obj", "\0", "\ud800", "'MARKER'"]


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def highs(path):
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    return solver


def scip_value(path):
    model = scip(path)
    model.optimize()
    return model.getObjVal()


def assert_same_lp(one, two):
    assert (one.sense, one.offset, one.A.shape, (one.A != two.A).nnz) == (two.sense, two.offset, two.A.shape, 0)
    for name in ("c", "row_lower", "row_upper", "lower", "upper"):
        assert getattr(one, name).tolist() == getattr(two, name).tolist()


def one_sided(lp):
    """The rows as a set, so that a range equals its two halves."""
    rows = list(zip(map(tuple, lp.A.toarray()), lp.row_lower, lp.row_upper, strict=True))
    return {(a, ">", low) for a, low, _ in rows if low > -INF} | {(a, "<", high) for a, _, high in rows if high < INF}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["lp", "mps", "lp.gz", "MPS.GZ", "npz"])
@pytest.mark.parametrize("seed", range(10))
def test_numbers_round_trip_exactly(tmp_path, ending, seed):
    rng, problem = np.random.default_rng(seed), random_problem(seed, integer=True)
    A = problem.A.toarray() * rng.normal(size=problem.A.shape) * 10.0 ** rng.integers(-12, 12, problem.A.shape)
    A[0], A[:, -1] = 0, 0
    free = np.arange(len(A)) == 1
    problem = problem.replace(
        c=problem.c / 7,
        A=A,
        row_lower=np.where(free, -INF, problem.row_lower),
        row_upper=np.where(free, INF, problem.row_upper),
    )
    problem.write(tmp_path / f"model.{ending}")
    back = lm.read(tmp_path / f"model.{ending}")
    assert one_sided(back) == one_sided(problem)
    for name in ("c", "lower", "upper", "integer", "conflicts", "column_names", "offset", "sense"):
        assert np.array_equal(getattr(back, name), getattr(problem, name))


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(20))
def test_scip_reads_what_we_write_and_we_read_what_scip_writes(tmp_path, ending, seed):
    problems = (random_problem(k, integer=True) for k in range(100 * seed, 100 * seed + 99))
    problem = next(p for p in problems if np.isfinite(value(p)) and np.isfinite(enumerated_optimum(p)))
    path, optimum = tmp_path / f"model.{ending}", pytest.approx(enumerated_optimum(problem), abs=1e-4)
    problem.write(path)
    assert scip_value(path) == optimum
    scip(path).writeProblem(str(tmp_path / f"scip.{ending}"), verbose=False)
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        assert enumerated_optimum(lm.read(tmp_path / f"scip.{ending}")) == optimum
    relaxation = lm.compile(problem, reduced=seed % 2 == 0, cuts="clique")
    relaxation.write(path)
    assert scip_value(path) == pytest.approx(value(relaxation), abs=1e-4)


@pytest.mark.parametrize("labels", [True, False])
@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_we_read_what_pyomo_writes(tmp_path, ending, labels):
    model = pyo.ConcreteModel()
    model.x, model.k = pyo.Var(range(4), bounds=(0, 2)), pyo.Var(within=pyo.Integers, bounds=(-2.0, None))
    x = model.x
    model.value = pyo.Objective(expr=3 * x[0] + 2 * x[1] + 4 * x[2] + x[3] - model.k + 10, sense=pyo.maximize)
    model.band = pyo.Constraint(expr=(1, x[0] + x[1] + x[2] + x[3], 3))
    model.product = pyo.Constraint(expr=x[0] * x[1] == 0)
    model.two = pyo.SOSConstraint(var=x, index=[0, 1, 2], sos=2)
    model.write(str(tmp_path / f"model.{ending}"), io_options={"symbolic_solver_labels": labels})
    assert lm.solve(lm.read(tmp_path / f"model.{ending}")).objective == pytest.approx(4 * 2 + 2 + 2 + 10)


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_awkward_names_are_made_safe_with_a_warning(tmp_path, ending):
    n, path = len(AWKWARD), tmp_path / f"model.{ending}"
    pairs = [(j, j + 1) for j in range(n - 1)]
    problem = lm.Problem(
        np.ones(n), np.eye(n), row_upper=1, conflicts=pairs, offset=2, column_names=AWKWARD, row_names=AWKWARD
    )
    with pytest.warns(lm.LpccWarning, match="names were changed"):
        problem.write(path)
    back = lm.read(path)
    assert_same_lp(back, problem)
    assert [back.column_names[j] for j in (0, 1, 9, 10)] == ["a_b~2", "a_b", "x(1)~2", "x(1)"]
    assert scip_value(path) == pytest.approx(n // 2 + 2)
    problem.write(tmp_path / "model.npz")
    assert lm.read(tmp_path / "model.npz").column_names == tuple(AWKWARD)


def test_names_that_cplex_takes_for_an_exponent_are_changed(tmp_path):
    names = ["ee", "eel", "E.1", "Ee1", "energy", "e_1", "e(1)"]
    with pytest.warns(lm.LpccWarning, match="4 names were changed"):
        lm.Problem(np.ones(7), column_names=names).write(tmp_path / "model.lp")
    assert lm.read(tmp_path / "model.lp").column_names == ("_ee", "_eel", "_E.1", "_Ee1", *names[4:])


def test_names_say_what_they_are(tmp_path):
    lm.compile(lm.read(ROOT / "lpccmat/examples/plant.lp")).write(tmp_path / "out.mps")
    back = lm.read(tmp_path / "out.mps")
    assert "v(T3,pump)" in back.column_names
    assert "rows(~T3,le(power))" in back.row_names


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("options", [{"cuts": list(FAMILIES)}, {"level": 2}, {"formulation": "edge"}, None], ids=str)
def test_highs_finds_every_name_of_the_layout_in_the_file(tmp_path, ending, options):
    problem = lm.generate("cmkpc", 8, 2, 0.5)
    relaxation = lm.compile(problem, **options) if options else lm.bound(problem).relaxation
    relaxation.write(path := tmp_path / f"out.{ending}")
    lp, layout = highs(path).getLp(), relaxation.layout
    assert (lp.col_names_, lp.row_names_) == (layout.column_names(), layout.row_names())


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("name", ["bnd", "obj", "range", "rhs", "__pwl(y)", "s0", "sos(0)", "gen", "1_2", "12"])
def test_each_solver_reads_a_model_with_a_name_that_its_format_uses(tmp_path, ending, name):
    names = {"column_names": [name, "y"], "row_names": [name]}
    problem = lm.Problem([3, 2], [[2, 1]], row_upper=7.5, lower=[-1, 0], upper=[9, 2], integer=[1, 0], **names)
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        problem.write(path := tmp_path / f"model.{ending}")
    (solver := highs(path)).run()
    assert [solver.getObjectiveValue(), scip_value(path)] == pytest.approx([3 * 3 + 2 * 1.5] * 2)
    gurobipy = pytest.importorskip("gurobipy")
    (model := gurobipy.read(str(path), gurobipy.Env(params={"OutputFlag": 0}))).optimize()
    assert model.ObjVal == pytest.approx(12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cost", ["", "__pwl(own) + "])
def test_a_piecewise_cost_is_written_under_a_plain_name(tmp_path, cost):
    text = f"Min\n {cost}2 bought\nst\n need: own + bought >= 9\nPWLObj\n own: (0, 0) (4, 10) (10, 13)\nEnd\n"
    (path := tmp_path / "model.lp").write_text(text)
    lm.read(path).write(path)
    assert "pwl(own)" in lm.read(path).column_names
    assert scip_value(path) == pytest.approx(12.5)


def assert_same_relaxation(one, two):
    assert_same_lp(one, two)
    assert (one.layout.column_names(), one.layout.row_names()) == (two.layout.column_names(), two.layout.row_names())
    assert one.layout.lift([1, 1, 0, 0]).tolist() == two.layout.lift([1, 1, 0, 0]).tolist()


@pytest.mark.parametrize(
    "options",
    [{"cuts": FAMILIES}, {"reduced": False}, {"level": 2}, {"radius": 1, "level": 2}, {"formulation": "lp"}, None],
)
def test_a_relaxation_loads_back_with_its_layout(tmp_path, options):
    relaxation = lm.compile(FIGURE_1, **options) if options else lm.bound(FIGURE_1).relaxation
    relaxation.write(tmp_path / "out.npz")
    assert_same_relaxation(lm.read(tmp_path / "out.npz"), relaxation)


def test_version_2_files_still_open():
    problem, relaxation = (lm.read(STORED / f"{kind}-v2.npz") for kind in ("problem", "relaxation"))
    assert (problem.sos1, problem.sos2, problem.pairs.tolist()) == ([[3, 2, 1]], [[0, 1, 2]], [[0, 3]])
    assert (relaxation.layout.radius, relaxation.layout.lifting.problem.sos2) == (1, [[0, 1, 2]])
    assert_same_relaxation(relaxation, lm.compile(problem, radius=1))


def test_version_1_files_still_open():
    problem, relaxation = (lm.read(ROOT / f"tests/data/stored/{kind}-v1.npz") for kind in ("problem", "relaxation"))
    assert_same_lp(problem, FIGURE_1)
    assert (problem.conflicts.tolist(), problem.row_names) == (FIGURE_1.conflicts.tolist(), FIGURE_1.row_names)
    assert (value(relaxation), relaxation.layout.partition) == (pytest.approx(14 / 3), [[0, 1], [2]])
    assert relaxation.layout.inner.row_meaning(0) == ("rows", "T0", "le(r0u)")


def test_a_foreign_newer_pickled_or_damaged_npz_is_refused(tmp_path):
    path = tmp_path / "out.npz"
    FIGURE_1.write(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for change, message in [
        ({"lpccmat_version": 99}, "version 99"),
        ({"sets.order": np.array([1])}, "damaged"),
        ({"c": np.array([{}], dtype=object)}, "damaged"),
        ({"A.indices": np.array([0, 1, 2, 99])}, "damaged"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(lm.LpccError, match=message):
            lm.read(path)
    np.savez(path, c=[1])
    with pytest.raises(lm.LpccError, match="not written by lpccmat"):
        lm.read(path)
    path.write_bytes(whole[:-100])
    with pytest.raises(lm.LpccError, match="damaged or cut off"):
        lm.read(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.mps").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(lm.LpccError, match="No space left"):
        FIGURE_1.write(tmp_path / "out.mps")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.mps", "old")]


@pytest.mark.parametrize(("name", "expected"), [("mixed-bounds-1.lp", -58.3030334), ("mixed-bounds-2.lp", 31.7226026)])
def test_matrices_handed_over_in_memory_give_the_same_value(name, expected):
    relaxation = lm.compile(lm.read(CASES / name).replace(offset=5), "edge")
    highs = relaxation.to_highs()
    highs.run()
    points = linprog(**relaxation.to_linprog()).x, milp(**relaxation.to_milp()).x
    assert [highs.getObjectiveValue(), *map(relaxation.evaluate, points)] == pytest.approx([expected + 5] * 3)


def ranged_rows():
    rng = np.random.default_rng(0)
    sides = np.r_[rng.normal(size=(60, 2)) * [1000, 1], rng.integers(-9999, 9999, (60, 2)) / 1000, [[-100 / 7, 0.25]]]
    return lm.Problem([1], np.ones((len(sides), 1)), row_lower=sides.min(axis=1), row_upper=sides.max(axis=1))


def test_mps_ranges_read_back_exactly_and_short_decimals_stay_one_row(tmp_path):
    ranged_rows().write(tmp_path / "model.mps")
    back = lm.read(tmp_path / "model.mps")
    assert one_sided(back) == one_sided(ranged_rows())
    assert not {f"r{i}_up" for i in range(60, 120)} & set(back.row_names)


def test_the_ranges_that_an_earlier_release_wrote_read_back_exactly():
    assert one_sided(lm.read(STORED / "ranges-in-floats.mps")) == one_sided(ranged_rows())
