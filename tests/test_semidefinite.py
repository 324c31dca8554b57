import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods.stages import LEAST_SHARE, Stage, share_out
from lpccmat.cuts.graph import variable_graph
from lpccmat.cuts.semidefinite import Block
from lpccmat.cuts.semidefinite.hypermetric import TERMS, Found, rows_of, violated
from lpccmat.cuts.semidefinite.proof import is_positive_definite, proven_inequality
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows
from tests.oracles import feasible_points, random_problem, value

NONE = Found(np.empty((0, TERMS), np.int32), np.empty(0, np.int64))


def small_graph(seed, n=9):
    """Return the edges over [1; s], and each stable set's [1; s]."""
    edges = np.pad(nx.to_numpy_array(nx.gnp_random_graph(n, 0.3, seed)) > 0, (1, 0))
    points = np.array([(1, *s) for s in itertools.product((0, 1), repeat=n)])
    return edges, points[np.einsum("ku,uv,kv->k", points, edges, points) == 0]


@pytest.mark.parametrize("seed", range(8))
def test_a_hypermetric_row_is_its_product_at_every_stable_set(seed):
    edges, points = small_graph(seed)
    terms = np.random.default_rng(seed).integers(-10, 11, (50, 12), np.int32)
    A, lower = rows_of(terms, edges, 100)
    t = (np.pad(points, ((0, 0), (1, 0)))[:, np.abs(terms)] * np.sign(terms)).sum(axis=2)
    slacks = np.array([A @ np.outer(point, point).ravel() - lower for point in points])
    assert (slacks == t * (t - 1) // 2).all()
    assert slacks.min() == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_search_cuts_off_only_points_outside_the_hull_and_repeats_nothing(seed):
    (edges, points), rng = small_graph(seed), np.random.default_rng(seed)
    inside = (points.T @ points / len(points)).astype(np.float32)
    assert not violated(inside, edges, NONE, 300, 50, rng).keys.size
    outside = np.where(edges, 0, rng.uniform(0, 0.4, edges.shape)).astype(np.float32)
    outside[1:, 0] = 0.4
    first = violated(outside, edges, NONE, 300, 20, rng)
    terms = np.r_[first.terms, violated(outside, edges, first, 300, 20, rng).terms]
    A, lower = rows_of(terms, edges, 100)
    assert (A @ outside.ravel() < lower).all()
    assert len(np.unique(np.c_[A.toarray(), lower], axis=0)) == 40


@pytest.mark.parametrize("n", [2, 10, 150])
@pytest.mark.parametrize("seed", range(5))
def test_the_eigenvalue_proof_rejects_a_matrix_that_is_barely_indefinite(seed, n):
    B = np.random.default_rng(seed).integers(-99, 100, (n, n - 1)).astype(float)
    B[-1] = -B[:-1].sum(axis=0)
    singular = B @ B.T  # exactly, with a vector of ones in its kernel
    indefinite = singular.copy()
    indefinite[0, 0] = np.nextafter(singular[0, 0], 0)
    assert sum(map(Fraction, indefinite.ravel())) < 0
    for scale in (1.0, 2.0**-1000, 2.0**900):
        assert not is_positive_definite(scale * indefinite)
        assert not is_positive_definite(scale * singular)
    assert is_positive_definite(singular + 1e-11 * np.trace(singular) * np.eye(n))
    singular[-1, 0] = np.nan
    assert not is_positive_definite(singular + np.eye(n))


@pytest.mark.parametrize("seed", range(20))
def test_any_duals_prove_a_true_inequality(seed):
    (edges, points), rng = small_graph(seed), np.random.default_rng(seed)
    A, lower = rows_of(rng.integers(-10, 11, (20, 4), np.int32), edges, 100)
    rows, weights = Rows(sparse.csr_array(A, dtype=float), lower.astype(float), np.empty(0)), rng.random(9)
    size = 10.0 ** rng.integers(-3, 2)
    w, beta, _ = proven_inequality(weights, rows, size * rng.random(20), size * rng.normal(size=(10, 10)), edges, 0.1)
    assert (w >= weights).all()
    assert (points[:, 1:] @ w).max() <= beta < np.inf


@pytest.mark.parametrize("seed", range(30))
def test_each_semidefinite_cut_holds_at_every_feasible_point(seed):
    problem = random_problem(seed, n=8, kinds=[(0, 1), (0, 3), (-2, 3), (-3, 0), (0, 0.7), (-1, np.inf), (0, np.inf)])
    graph = variable_graph(problem)
    block, points = Block(problem, graph, Clock()), np.reshape(list(feasible_points(problem)), (-1, 8))
    cuts = [cut for _ in range(5) if (cut := block.advance(10)) is not None]
    assert all((points @ cut.A[0] <= cut.upper + 1e-9).all() for cut in cuts)
    # The shares of any stable set are feasible for some rows.
    for chosen in nx.find_cliques(nx.complement(nx.from_scipy_sparse_array(graph.adjacency))):
        ends = np.where(graph.scale > 0, problem.upper[graph.entry], problem.lower[graph.entry])[chosen]
        for cut in cuts:
            row = cut.A[0, graph.entry[chosen]]
            assert sum(Fraction(a) * Fraction(end) for a, end in zip(row, ends, strict=True)) <= cut.upper


def test_the_bound_on_a_paley_graph_passes_its_known_lovasz_number():
    graph = nx.Graph(nx.paley_graph(61))
    result = lm.bound(lm.Problem(np.ones(61), upper=1, conflicts=graph), engine="semidefinite")
    assert (result.engine, result.certified, result.relaxation.c.size) == ("semidefinite", True, 61)
    assert max(map(len, nx.find_cliques(graph))) <= value(result.relaxation) <= result.bound + 1e-7 < np.sqrt(61) - 0.5


def test_rows_that_bind_count_together_with_the_graph():
    problem = lm.generate("cmkpc", 40, 2, 0.25, seed=1)
    without_rows = lm.solve(problem.replace(row_upper=np.inf)).objective
    bound = lm.bound(problem, engine="semidefinite").bound
    assert lm.solve(problem).objective <= bound < min(without_rows, lm.bound(problem, "lp").bound) - 1


def test_only_strong_takes_the_engine_and_it_needs_boxed_members():
    problem = lm.Problem([3, 2], [[1, -1]], row_upper=1.5, row_lower=-1, conflicts=[(0, 1)])
    assert lm.bound(problem, engine="semidefinite").bound == pytest.approx(4.5, rel=1e-4)
    with pytest.raises(lm.LpccError, match="cannot give cover"):
        lm.bound(problem, "cover", engine="semidefinite")


def test_the_stage_that_gains_gets_the_rounds_and_none_starves():
    turns = []

    def stage(name, bounds, **options):
        def course():
            for bound in bounds:
                turns.append(name)
                yield bound
            return lm.Status.CONVERGED

        return Stage(course, **options)

    rounds = np.arange(1, 600)
    stages = [stage("flat", 0 * rounds + 2), stage("last", [9], waits=True), stage("gains", np.log2(rounds))]
    share_out(stages, Tracker(lm.Problem([1], upper=1), Clock()))
    assert turns[:600].count("flat") == pytest.approx(600 * LEAST_SHARE, abs=1)
    assert turns.index("last") == len(turns) - 1 == 2 * rounds.size
