"""`reformulate` and `to_mip`. Their optima are also compared with enumeration in `test_levels`."""

import json

import pytest
from scipy.optimize import milp

import lpccmat as lm
from benchmarks.models import bilevel, worst_demand
from lpccmat.cli import main
from tests.oracles import INF, enumerated_optimum, random_problem
from tests.paths import STRUCTURED, needs_structured


def in_milp(mip):
    found = milp(**mip.to_milp(), options={"mip_rel_gap": 0})
    return mip.sign * INF if found.status == 2 else mip.evaluate(found.x)


def test_the_users_columns_and_rows_come_first():
    problem = worst_demand(4)
    (m, n), optimum = problem.A.shape, lm.solve(problem).objective
    for model in (lm.reformulate(problem), lm.to_mip(problem)):
        assert model.column_names[:n] == problem.column_names
        assert model.row_names[:m] == problem.row_names
        assert (model.A[:m, :n] != problem.A).nnz == 0
        assert not model.c[n:].any()
        assert lm.solve(model).objective == pytest.approx(optimum)
    assert model.conflict_count == 0
    assert in_milp(model) == pytest.approx(optimum)


def test_with_a_binary_leader_the_identity_replaces_the_pairs():
    problem = lm.Problem.from_bilevel(*bilevel("interdiction", 6))
    model = lm.reformulate(problem)
    assert not {*map(tuple, problem.conflicts.tolist())} & {*map(tuple, model.conflicts.tolist())}
    assert lm.solve(model).objective == pytest.approx(lm.solve(problem).objective)


@pytest.mark.parametrize("seed", range(20))
def test_a_mip_keeps_the_optimum_of_any_boxed_problem(seed):
    problem = random_problem(seed, 6, kinds=[(0, 1), (0, 3), (-2, 2), (-1, 0)], integer=seed % 2)
    problem = problem.replace(conflicts=problem.pairs[:3], sos1=[[0, 2, 4]], sos2=[[1, 2, 3, 5]])
    assert in_milp(lm.to_mip(problem)) == pytest.approx(enumerated_optimum(problem), abs=1e-6)


def test_a_member_without_a_bound_is_named():
    problem = lm.Problem([0, 0, 1], None, upper=[INF, 1, 1], conflicts=[(0, 1)], column_names=["open", "b", "c"])
    with pytest.raises(lm.LpccError, match=r"no big-M is proved for 'open'\. .*bounds.*reformulate"):
        lm.to_mip(problem)


def test_a_big_m_that_is_too_large_is_refused():
    problem = lm.Problem([0, 0, 1], [[1, 1, 1]], row_lower=1, upper=[1e12, 1, 1], conflicts=[(0, 1)])
    with pytest.raises(lm.LpccError, match=r"'x0' is up to 1e\+12, which is too large"):
        lm.to_mip(problem)


def test_a_big_m_from_a_cutoff_comes_with_a_warning():
    problem = lm.Problem([2, 3], [[1, 1]], row_lower=4, conflicts=[(0, 1)], sense="min")
    with pytest.warns(lm.LpccWarning, match="no worse than at a known one"):
        assert in_milp(lm.to_mip(problem)) == pytest.approx(8)


def test_conflicts_are_not_handed_to_milp():
    with pytest.raises(lm.LpccError, match="to_mip"):
        worst_demand(2).to_milp()


def test_no_time_still_gives_the_same_optimum():
    problem = worst_demand(3)
    assert lm.solve(lm.reformulate(problem, 1e-9)).objective == pytest.approx(lm.solve(problem).objective)


def test_the_commands(tmp_path, capsys):
    problem, given, written = worst_demand(3), str(tmp_path / "in.lp"), str(tmp_path / "out.mps")
    problem.write(given)
    for command in ("reformulate", "to-mip"):
        assert main([command, given, "-o", written, "--time-limit", "60"]) == 0
        assert lm.solve(lm.read(written)).objective == pytest.approx(lm.solve(problem).objective)
    assert main(["compile", given, "-o", written, "--formulation", "duality", "--radius", "0"]) == 0
    assert main(["info", given]) == 0
    assert "1 follower of 30 columns, in 15 conflicts" in capsys.readouterr().out
    assert main(["info", given, "--radius", "0", "--json"]) == 0
    facts, A = json.loads(capsys.readouterr().out), lm.read(written).A
    assert facts["levels"]["leader"] == [0, 1, 2]
    assert [*facts["duality"].values()] == [*A.shape[::-1], A.nnz]
    assert main(["bound", given, "--method", "duality", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bound"] == pytest.approx(lm.bound(problem, "duality").bound)


@needs_structured
def test_a_real_market_is_solved_in_milp():
    mip = lm.to_mip(lm.read(STRUCTURED / "bidding-30-1h.lp.gz"))
    assert in_milp(mip) == pytest.approx(1388.25762)
