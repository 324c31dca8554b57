import itertools
import pickle
import re
import tracemalloc

import numpy as np
import pytest

import lpccmat as lm
from benchmarks.models import long_set
from lpccmat.cli import main
from lpccmat.lp import sifting
from lpccmat.lp.checked import CheckedLp
from lpccmat.support import sets as kept
from lpccmat.support.clock import Clock
from tests.oracles import enumerated_optimum, feasible_points, no_weaker, random_problem, value, worst_violation
from tests.test_write import scip_value


def with_sets(seed, **options):
    """A problem with a pair and two overlapping sets, and the same with every conflict written out."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, n=8, density=0.6, **options)
    sets = [(int(rng.integers(1, 3)), rng.permutation(8)[: rng.integers(3, 8)].tolist()) for _ in range(2)]
    edges = [(s[a], s[b]) for order, s in sets for a, b in itertools.combinations(range(len(s)), 2) if b - a >= order]
    given = {f"sos{k}": [members for order, members in sets if order == k] for k in (1, 2)}
    pair = problem.conflicts[:1].tolist()
    return problem.replace(conflicts=pair, **given), problem.replace(conflicts=pair + edges)


@pytest.fixture(params=["short", "long"])
def _length(request, monkeypatch):
    if request.param == "long":
        monkeypatch.setattr(kept, "SHORT", 0)
        monkeypatch.setattr(kept, "LISTED_EDGES", 0)


@pytest.mark.usefixtures("_length")
@pytest.mark.parametrize("seed", range(25))
def test_a_set_gives_the_same_optimum_as_its_edges(seed):
    problem, edges = with_sets(seed, integer=seed % 4 == 0)
    assert (problem.conflicts.tolist(), problem.members.tolist()) == (edges.conflicts.tolist(), edges.members.tolist())
    optimum = enumerated_optimum(edges)
    for strategy in ("mip", "branch"):
        solution = lm.solve(problem, strategy=strategy)
        assert solution.objective == pytest.approx(optimum, abs=1e-5)
        assert solution.x is None or (solution.x[edges.conflicts] == 0).any(axis=1).all()
    cover, strong = lm.bound(problem, "cover").bound, lm.bound(problem)
    assert cover == lm.bound(edges, "cover").bound
    assert no_weaker(problem, optimum, strong.bound)
    assert no_weaker(problem, value(strong.relaxation), strong.bound)
    assert no_weaker(problem, strong.bound, cover) or not problem.sets.short.all()
    for z in feasible_points(edges, each=1):
        assert worst_violation(strong.relaxation, strong.relaxation.layout.lift(z)) < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_a_split_cuts_the_point_off_and_no_feasible_one(seed):
    rng, (problem, _) = np.random.default_rng(seed), with_sets(seed)
    conflicts = {frozenset(pair) for pair in problem.conflicts.tolist()}
    x = rng.random(8) * (rng.random(8) < 0.8)
    for choice in (None, rng):
        broken, first, second = problem.sets.splits(x, 0.0, choice)
        assert broken.size
        for left, right in zip(first.toarray() > 0, second.toarray() > 0, strict=True):
            assert x[left].any()
            assert x[right].any()
            assert set(map(frozenset, itertools.product(np.flatnonzero(left), np.flatnonzero(right)))) <= conflicts


@pytest.mark.parametrize("ending", ["lp", "mps", "npz"])
@pytest.mark.parametrize("order", [1, 2])
def test_a_set_is_written_as_a_set_and_scip_agrees(tmp_path, ending, order):
    (tmp_path / "in.lp").write_text(long_set(order, 150))
    problem = lm.read(tmp_path / "in.lp")
    problem = problem.replace(**{f"sos{order}": [range(149, -1, -1)]})
    problem.write(path := tmp_path / f"out.{ending}")
    for back in (lm.read(path), pickle.loads(pickle.dumps(problem))):
        assert (back.sos1, back.sos2, back.pairs.size) == (problem.sos1, problem.sos2, 0)
    if ending != "npz":
        assert max(map(len, path.read_text().splitlines())) < 510  # CPLEX reads no longer line
        assert lm.solve(problem).objective == pytest.approx(scip_value(path))


@pytest.mark.parametrize("order", [1, 2])
def test_a_long_set_is_never_listed(tmp_path, capsys, order):
    (path := tmp_path / "in.lp").write_text(long_set(order, 15_000))
    problem = lm.read(path)
    (first, second), c = problem.A.toarray(), problem.c
    optimum = (c * np.minimum(1, 20 / np.maximum(first, second))).max() if order == 1 else np.interp(41.3, second, c)
    lm.bound(problem)  # so that compiling the kernels is not counted
    tracemalloc.start()
    answers = lm.bound(problem).bound, lm.solve(problem).objective
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (answers, peak < 100e6) == (pytest.approx((optimum, optimum), rel=1e-6), True)
    problem.write(tmp_path / "out.lp")
    assert (tmp_path / "out.lp").stat().st_size < 1.3 * path.stat().st_size
    with pytest.raises(lm.LpccError, match="too many to list"):
        lm.compile(problem)
    assert main(["info", str(path)]) == 0
    assert "too many to list" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(20))
def test_sifting_agrees_with_scipy(seed, monkeypatch):
    lp = random_problem(seed, n=40).replace(conflicts=())
    for name, setting in {"BATCH": 2, "suits": lambda *_: True}.items():
        monkeypatch.setattr(sifting, name, setting)
    claim = sifting.solve(lp.changed(c=lp.sign * lp.c), None, Clock())
    assert claim.x is None or lp.evaluate(claim.x) == pytest.approx(value(lp))
    assert (claim.x is None) == np.isinf(value(lp))
    assert lp.sign * CheckedLp(lp, Clock()).solve().bound.value == pytest.approx(value(lp))


def test_new_conflicts_replace_the_sets_too():
    problem = lm.Problem([1, 1, 1], upper=1, sos1=[["x0", 1, 2]])
    assert problem.replace(offset=1).sos1 == [[0, 1, 2]]
    assert problem.replace(conflicts=()).conflicts.size == 0


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"sos1": [0, 1]}, "sos1[0] is 0"),
        ({"sos1": "ab"}, "sos1 is 'ab'"),
        ({"sos2": [[0, 1], [0, 3]]}, "sos2[1] holds 3"),
        ({"sos2": [[0, 1, "x0"]]}, "sos2[0] lists 'x0' twice"),
        ({"sos2": [{0, 1, 2}]}, "sos2[0] has no order"),
    ],
)
def test_bad_sets_are_refused_by_name(sets, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        lm.Problem([1, 1, 1], **sets)


def test_sets_that_rule_nothing_out_are_harmless(tmp_path):
    problem = lm.Problem([1, 1, 1], upper=1, sos1=[[], [0], [0, 2]], sos2=[[0, 1], []])
    problem.write(tmp_path / "out.mps")
    assert [lm.solve(model).objective for model in (problem, lm.read(tmp_path / "out.mps"))] == [2, 2]
    assert lm.bound(problem).bound == pytest.approx(2)
