"""The formulation ``duality``, and the stage of ``strong`` that is built on it."""

from collections import Counter
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import lpccmat as lm
from benchmarks.models import worst_demand
from lpccmat.bounding.engines import duality
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.cuts.spaces import Regions
from lpccmat.lp.highs import Outcome
from lpccmat.presolve.lifted import Lifted
from lpccmat.support.clock import Clock
from tests.levels import enumerated
from tests.oracles import INF, value, worst_violation
from tests.paths import ROOT, STORED, STRUCTURED, needs_structured

K, N, M = 2, 4, 3
X, Y, DUAL, REST, SLACK = (list(part) for part in np.split(np.arange(K + 2 * N + 2 * M), np.cumsum([K, N, M, N])))


def priced(seed):
    """The follower minimises (d + D x) y over G y + H x >= b, and the leader has a budget. Its identity is second."""
    rng = np.random.default_rng(seed)
    G, b, d = (
        rng.integers(1, 6, (M, N)) * (np.eye(M, N) + np.eye(M, N, 1)),
        rng.integers(4, 9, M),
        rng.integers(1, 9, N),
    )
    H, D = np.zeros((M, K)), np.zeros((N, K))
    H[0, 0], H[rng.integers(M), 1], D[-1, 1], D[rng.integers(N), 0] = -2, 3, 2, 1
    A = np.zeros((M + N + 1, SLACK[-1] + 1))
    A[:M, X], A[:M, Y], A[:M, SLACK], A[-1, X] = H, G, -np.eye(M), [1, 2]
    A[M:-1, X], A[M:-1, DUAL], A[M:-1, REST] = -D, G.T, np.eye(N)
    c, upper = np.zeros(A.shape[1]), np.r_[3, 2, np.full(N, 9), np.full(2 * M + N, INF)]
    c[X + Y + DUAL] = rng.integers(-3, 9, K + N + M)
    rows = {"row_lower": np.r_[b, d, -INF], "row_upper": np.r_[b, d, 5]}
    problem = lm.Problem(c, A, **rows, upper=upper, conflicts=zip(Y + DUAL, REST + SLACK, strict=True))
    gap = {(Y[j],): d[j] for j in range(N)} | {(DUAL[i],): -b[i] for i in range(M)}
    gap |= {(x, Y[j]): D[j, x] for j, x in np.argwhere(D)} | {(x, DUAL[i]): H[i, x] for i, x in np.argwhere(H)}
    return problem, gap


def transcribed(problem, gap, radius):
    """Return the formulation's value, from polynomials that are multiplied term by term. Slacks have products here."""
    A, n = problem.A.toarray(), problem.c.size
    rows = [
        {(j,): a for j, a in enumerate(row) if a} | {(): -side} for row, side in zip(A, problem.row_upper, strict=True)
    ]
    budget = {term: -a for term, a in rows.pop().items()}
    bounds = [[{(j,): 1}] + [{(): problem.upper[j], (j,): -1}] * int(problem.upper[j] < INF) for j in range(n)]

    def times(left, right):
        result = Counter()
        for (s, a), (t, b) in product(left.items(), right.items()):
            result[tuple(sorted(s + t))] += a * b
        return result

    near_rows, near = {}, {}
    for x in X:
        near_rows[x], near[x] = set(), {term[1] for term in gap if len(term) == 2 and term[0] == x}
        for _ in range(len(rows) if radius is None else radius):
            near_rows[x] |= {i for i in range(len(rows)) if any(A[i, j] for j in near[x] - set(X))}
            near[x] |= {j for i in near_rows[x] for j in range(n) if A[i, j]}
    zero = [*rows, gap] + [times({(x,): 1}, rows[i]) for x in X for i in near_rows[x]]
    positive = [budget] + [bound for j in range(n) for bound in bounds[j]]
    positive += [times(a, b) for x in X for a in bounds[x] for j in near[x] for b in bounds[j]]
    positive += [times(budget, b) for j in near[0] & near[1] for b in bounds[j]]

    terms = [(j,) for j in range(n)] + sorted({term for row in zero + positive for term in row if len(term) == 2})
    (E, e), (P, p) = (
        (np.array([[row.get(term, 0) for term in terms] for row in part]), np.array([row.get((), 0) for row in part]))
        for part in (zero, positive)
    )
    return -linprog(-np.pad(problem.c, (0, len(terms) - n)), -P, p, E, -e, bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_value_is_that_of_a_literal_transcription(seed):
    problem, gap = priced(seed)
    for radius in (0, 1, 2, None):
        expected, result = transcribed(problem, gap, radius), lm.bound(problem, "duality", radius=radius)
        assert value(lm.compile(problem, "duality", radius=radius)) == pytest.approx(expected)
        assert result.certified
        assert result.bound == pytest.approx(expected)
        assert expected >= -enumerated(problem)[0] - 1e-7


def test_the_transcriptions_tell_the_radii_apart():
    values = np.array([[transcribed(*priced(seed), radius) for radius in (0, 1, 2)] for seed in range(12)])
    assert (np.diff(values) < -1e-3).any(axis=0).all()


def test_the_layout_names_every_row_and_column():
    problem = priced(0)[0]
    relaxation = lm.compile(problem, "duality", radius=1)
    layout, (m, n) = relaxation.layout, relaxation.A.shape
    assert (len(set(layout.row_names())), len(set(layout.column_names())), layout.radius) == (m, n, 1)
    column, row = layout.column("product", "x0", "x6"), layout.row("products", "up(x0)", "lo(x6)")
    assert layout.column_names()[column] == "product(x0,x6)"
    assert layout.column_meaning(column) == ("product", 0, 6)
    assert dict(zip(relaxation.A[[row]].indices, relaxation.A[[row]].data, strict=True)) == {6: 3, column: -1}
    assert layout.row_names()[layout.row("duality", "", "F0")] == "duality(F0)"
    x = enumerated(problem)[1]
    assert worst_violation(relaxation, layout.lift(x)) < 1e-7
    assert (layout.split(layout.lift(x)).z == x).all()


def test_a_relaxation_that_is_too_large_is_refused():
    with pytest.raises(lm.LpccError, match="max_nonzeros"):
        lm.compile(worst_demand(6), "duality", max_nonzeros=1000)


@pytest.mark.parametrize("options", [{"radius": -1}, {"level": 2}, {"cuts": "clique"}, {"reduced": False}])
def test_options_that_do_not_apply_are_refused(options):
    with pytest.raises(lm.LpccError, match=r"radius is|not to duality"):
        lm.compile(worst_demand(2), "duality", **options)


def test_files_hold_the_relaxation(tmp_path):
    relaxation = lm.compile(priced(0)[0], "duality", radius=1)
    for name in ("a.npz", "a.mps", "a.lp"):
        relaxation.write(tmp_path / name)
        assert value(lm.read(tmp_path / name)) == pytest.approx(value(relaxation))
    copy, stored = lm.read(tmp_path / "a.npz"), lm.read(STORED / "relaxation-v4.npz")
    assert (copy.A != relaxation.A).nnz == 0
    assert copy.layout.row_names() == relaxation.layout.row_names()
    assert value(stored) == pytest.approx(value(relaxation))
    assert stored.layout.radius == 1
    assert stored.layout.column_names() == copy.layout.column_names() == relaxation.layout.column_names()


def test_an_identity_that_is_not_exact_is_left_out_with_a_warning():
    problem = worst_demand(3)
    A = problem.A.copy()
    A.data[0] *= 1 + 1e-12
    rounded = problem.replace(A=A)
    assert [lm.find_levels(each).followers[0].exact for each in (problem, rounded)] == [True, False]
    plain = lm.bound(rounded, "lp").bound
    assert lm.bound(problem, "duality").bound < plain - 1
    warns = partial(pytest.warns, lm.LpccWarning, match="cancel only up to rounding")
    with warns():
        assert lm.bound(rounded, "duality").bound == pytest.approx(plain)
    with warns():
        assert lm.compile(rounded, "duality").A.shape == rounded.A.shape
    with warns():
        assert lm.reformulate(rounded).A.shape == rounded.A.shape


def test_strong_strengthen_and_tighten_gain_from_the_identity():
    problem = worst_demand(5)
    optimum, plain, result = lm.solve(problem).objective, lm.bound(problem, "lp").bound, lm.bound(problem)
    assert result.certified
    assert optimum * (1 - 1e-9) <= result.bound <= 1.001 * optimum < plain / 1.5
    assert lm.bound(problem, "cover").bound > 1.2 * optimum
    assert optimum * (1 - 1e-9) <= lm.bound(lm.strengthen(problem), "lp").bound <= 1.02 * optimum
    assert np.isinf(problem.upper).any()
    assert np.isfinite(lm.tighten(problem).upper).all()


def test_a_separator_of_ones_own_is_used():
    problem = worst_demand(3)
    optimum = lm.solve(problem).objective
    no_better = lm.Cuts([problem.c], upper=optimum - problem.offset + 1e-3)
    plain, cut = (lm.bound(problem, "duality", radius=0, separators=own).bound for own in ([], [lambda _: no_better]))
    assert plain - 1 > cut == pytest.approx(optimum)


@needs_structured
def test_strong_closes_the_gap_of_a_robust_plan():
    result = lm.bound(lm.read(STRUCTURED / "robust-12x12.lp.gz"))
    assert result.certified
    assert 446_785 - 1e-3 <= result.bound <= 446_785 * 1.001


def test_a_followers_region_has_its_rows_and_no_other_followers():
    problem = lm.read(ROOT / "lpccmat" / "examples" / "offers.lp")
    levels = lm.find_levels(problem)
    regions = Regions.around(problem, levels.identities.owner)
    for k, follower in enumerate(levels.followers):
        rows, columns = set(regions.rows[[k]].indices), set(regions.columns[[k]].indices)
        assert set(follower.rows) <= rows
        assert set(problem.A[sorted(rows)].indices) <= columns <= {*follower.columns, *levels.leader}


@pytest.mark.parametrize(("limit", "goes_on"), [(600, True), (10, False)])
def test_the_first_lp_with_products_outlasts_the_trial_if_that_leaves_time(monkeypatch, limit, goes_on):
    class Slow(duality._ProductRounds):
        def widen(self, *arguments):
            if self._products is None:
                self.lp._clock.deadline.limit = self.lp._clock.deadline.elapsed
            super().widen(*arguments)

        def _solve(self, **options):
            outcomes.append(Outcome.STOPPED)
            outcomes[-1] = (answer := super()._solve(**options)).outcome
            return answer

    outcomes = []
    monkeypatch.setattr(duality, "_ProductRounds", Slow)
    problem = worst_demand(6)
    duality.with_paying_products(Lifted(problem, lm.find_levels(problem)), Tracker(problem, Clock(limit)))
    assert (Outcome.STOPPED not in outcomes[:2]) == goes_on
