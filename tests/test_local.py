import itertools
import re

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from benchmarks.models import battery
from lpccmat import plots
from lpccmat.compiler import neighbourhoods
from lpccmat.compiler.relaxation import base_blocks
from lpccmat.compiler.size import size_of
from tests.cases import FIGURE_1
from tests.oracles import INF, enumerated_optimum, feasible_points, no_weaker, random_problem, value, worst_violation


def banded(seed, n=10):
    """Short rows along a chain, and one row across it, with bounds of every kind."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, n=n, density=0.12)
    A = np.triu(np.tril(rng.integers(-3, 6, (n - 2, n)), 2))
    A = np.vstack([A, np.ones(n)])
    inside = np.clip(0, problem.lower, problem.upper)
    room = rng.uniform(0.5, 3, (2, n - 1)) * (rng.random(n - 1) < 0.85)
    return problem.replace(A=A, row_lower=A @ inside - room[0], row_upper=A @ inside + room[1], row_names=None)


def literal(problem, radius):
    """Balas's rows for each conflict over the rows within the radius, written out one at a time."""
    A, n = problem.A.toarray(), problem.c.size
    width, rows = n + len(problem.conflicts) * (n + 1), []
    unit = np.eye(width + 1)
    z, one = unit[:n], unit[width]
    for t, (i, j) in enumerate(problem.conflicts):
        q, v, near = unit[n + t * (n + 1)], unit[n + t * (n + 1) + 1 :][:n], np.isin(range(n), (i, j))
        for _ in range(radius):
            used = A[:, near].any(axis=1)
            near |= A[used].any(axis=0)
        rows += [q, one - q, v[j], -v[j], z[i] - v[i], v[i] - z[i]]
        sides = zip(
            np.vstack([A[used], np.eye(n)[near]]),
            np.r_[problem.row_lower[used], problem.lower[near]],
            np.r_[problem.row_upper[used], problem.upper[near]],
            strict=True,
        )
        for (a, low, high), (share, part) in itertools.product(sides, ((q, v), (one - q, z - v))):
            rows += [sign * (a @ part - side * share) for sign, side in ((1, low), (-1, high)) if np.isfinite(side)]
    rows, more = np.array(rows), width - n
    return lm.Problem(
        np.pad(problem.c, (0, more)),
        np.vstack([np.pad(A, ((0, 0), (0, more))), rows[:, :-1]]),
        row_lower=np.r_[problem.row_lower, -rows[:, -1]],
        row_upper=np.r_[problem.row_upper, np.full(len(rows), INF)],
        lower=np.r_[problem.lower, np.full(more, -INF)],
        upper=np.r_[problem.upper, np.full(more, INF)],
        offset=problem.offset,
        sense=problem.sense,
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_local_relaxation_is_balass_over_the_near_rows_on_both_engines(seed):
    problem = banded(seed)
    problem = problem.replace(
        A=problem.A[:-1], row_lower=problem.row_lower[:-1], row_upper=problem.row_upper[:-1], row_names=None
    )
    for radius in (1, 2):
        expected = pytest.approx(value(literal(problem, radius)), abs=1e-6)
        assert value(lm.compile(problem, "edge", radius=radius)) == expected
        for engine in ("extended", "projected"):
            assert lm.bound(problem, "edge", engine=engine, radius=radius).bound == expected


@pytest.mark.parametrize("seed", range(25))
def test_the_bound_never_weakens_as_the_radius_grows_and_reaches_the_full_one(seed):
    problem = banded(seed, n=10 if seed % 2 else neighbourhoods.STRIDE + 2)
    relaxations = [lm.compile(problem, radius=radius) for radius in (1, 2, 3, problem.c.size)]
    chain = [value(problem), *map(value, relaxations)]
    assert all(no_weaker(problem, after, before) for before, after in itertools.pairwise(chain))
    assert chain[-1] == pytest.approx(value(lm.compile(problem)), abs=1e-6)
    if seed % 2:
        relaxations += [lm.compile(problem, radius=1, level=2), lm.bound(problem, radius=1).relaxation]
        for z, relaxation in itertools.product(feasible_points(problem, each=1), relaxations):
            assert worst_violation(relaxation, relaxation.layout.lift(z)) < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_local_layout_maps_there_and_back_within_its_predicted_size(seed):
    problem = banded(seed, n=18)
    relaxation = lm.compile(problem, radius=1)
    layout, (rows, columns), full = relaxation.layout, relaxation.A.shape, lm.compile(problem).layout
    predicted = size_of(layout.lifting, base_blocks(layout.lifting))
    assert (columns, rows <= predicted.rows, relaxation.A.nnz <= predicted.nonzeros) == (predicted.columns, True, True)
    assert all((np.diff(row) > 0).all() for row in np.split(relaxation.A.indices, relaxation.A.indptr[1:-1]))
    assert [layout.column(*layout.column_meaning(k)) for k in range(columns)] == list(range(columns))
    assert [layout.row(*layout.row_meaning(k)) for k in range(rows)] == list(range(rows))
    assert set(layout.column_names()) < set(full.column_names())
    x = np.random.default_rng(seed).random(columns)
    point = layout.split(x)
    for t, j in itertools.product(range(len(layout.partition)), range(18)):
        assert point.v[t, j] == (0 if (k := layout.column("v", t, j)) is None else x[k])
    assert np.r_[point.z, point.q].tolist() == x[: 18 + len(layout.partition)].tolist()


@pytest.mark.parametrize("coupling", ["row", "column"])
def test_a_coupling_row_or_column_does_not_pull_in_the_whole_model(coupling):
    def nonzeros(hours):
        problem = battery(hours)
        if coupling == "row":
            sides = {"row_lower": np.r_[problem.row_lower, -INF], "row_upper": np.r_[problem.row_upper, hours]}
            problem = problem.replace(A=sparse.vstack([problem.A, np.ones((1, 3 * hours))]), **sides, row_names=None)
        else:
            more = {"c": np.r_[problem.c, 1], "lower": 0, "upper": np.r_[problem.upper, 1], "integer": False}
            problem = problem.replace(A=sparse.hstack([problem.A, np.ones((hours, 1))]), **more, column_names=None)
        return lm.compile(problem, radius=3).A.nnz

    assert nonzeros(2000) / nonzeros(200) == pytest.approx(10, rel=0.02)


def test_strong_widens_its_radius_and_its_cuts_stay_sparse():
    problem = battery(400)
    result, optimum = lm.bound(problem), lm.solve(problem).objective
    assert {"radius 1", "radius 2"} <= {step.stage for step in result.history}
    assert result.certified
    assert optimum <= result.bound < value(lm.compile(problem, radius=2))
    assert value(result.relaxation) <= result.bound + 1e-6
    tighter = lm.strengthen(problem, radius=1)
    assert np.diff(tighter.A.indptr).max() <= 4
    assert value(tighter) == pytest.approx(value(lm.compile(problem, radius=1)))


def test_a_small_battery_keeps_its_optimum_under_local_cuts():
    problem = battery(14).replace(c=battery(14).c[np.r_[7:14, :7, 21:28, 14:21, 28:42]])
    problem = problem.replace(conflicts=problem.conflicts[:8])
    assert enumerated_optimum(lm.strengthen(problem, radius=2)) == pytest.approx(enumerated_optimum(problem))


def test_a_refusal_for_size_suggests_a_radius():
    with pytest.raises(lm.LpccError, match=r"radius=1 \(--radius 1\)"):
        lm.compile(battery(8760))
    with pytest.raises(lm.LpccError, match="smaller radius"):
        lm.compile(battery(8760), radius=5000, max_nonzeros=1e6)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (lm.compile, {"radius": 0}, "radius is 0"),
        (lm.bound, {"radius": 1.5}, "radius is 1.5"),
        (lm.strengthen, {"radius": True}, "radius is True"),
        (lm.compile, {"radius": 1, "cuts": "clique"}, "need every product"),
        (lm.bound, {"radius": 1, "method": "cover-cuts"}, "need every product"),
    ],
)
def test_a_bad_radius_is_refused_by_name(call, options, message):
    with pytest.raises(lm.LpccError, match=re.escape(message)):
        call(FIGURE_1, **options)


def test_a_separator_sees_a_local_point_in_the_users_units():
    problem, seen = battery(24), []
    result = lm.bound(problem, "cover", radius=1, separators=[seen.append])
    assert seen[-1].z.tolist() == result.x.tolist()
    assert seen[-1].v[3, 3] == result.x[3]
    assert (seen[-1].q.shape, plots.blocks(result.relaxation).axes[0].get_xlabel()[:3]) == (
        (24,),
        str(result.relaxation.A.shape[0]),
    )
