import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.cuts.anti_cycles import ODD_ANTI_CYCLE
from lpccmat.cuts.bqp import BqpFamily, violated_cycles
from lpccmat.cuts.cliques import CLIQUE, edge_cover
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.graph import variable_graph
from lpccmat.cuts.odd_cycles import ODD_CYCLE
from lpccmat.cuts.pool import Pool, without_negligible
from lpccmat.cuts.stable import Search
from lpccmat.support.clock import Clock
from tests.oracles import feasible_points, paper_bqp, random_problem, value


def stable_set_problem(graph):
    return lm.Problem(np.ones(len(graph)), upper=1, conflicts=graph)


def odd_holes(graph, shortest):
    return [set(cycle) for cycle in nx.chordless_cycles(graph) if len(cycle) % 2 and len(cycle) >= shortest]


SHAPES = {
    "clique": (CLIQUE, lambda graph: [set(clique) for clique in nx.find_cliques(graph) if len(clique) > 1]),
    "odd-cycle": (ODD_CYCLE, lambda graph: odd_holes(graph, 3)),
    "odd-anti-cycle": (ODD_ANTI_CYCLE, lambda graph: odd_holes(nx.complement(graph), 5)),
}


def node_lists(graph, sets):
    return [set(graph.entry[nodes].tolist()) for nodes in np.split(sets.nodes, sets.indptr[1:])[:-1]]


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("seed", range(8))
def test_listings_equal_networkxs(name, seed):
    (shape, reference), graph = SHAPES[name], nx.gnp_random_graph(12, 0.25 + 0.06 * seed, seed)
    ours = variable_graph(stable_set_problem(graph))
    assert sorted(map(sorted, node_lists(ours, shape.listing(ours)))) == sorted(map(sorted, reference(graph)))


@pytest.mark.parametrize("name", SHAPES)
def test_a_search_finds_a_violated_inequality_exactly_when_there_is_one(name):
    (shape, reference), outcomes = SHAPES[name], set()
    for seed in range(60):
        rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(10, 0.3 + seed % 5 / 10, seed)
        y = rng.uniform(0.1, 0.5, 10) * (rng.random(10) < 0.9)
        candidates = [nodes for nodes in reference(graph) if y[list(nodes)].sum() > shape.count(np.array([len(nodes)]))]
        found = Search(shape, variable_graph(stable_set_problem(graph)), Clock())(np.r_[1, y][None])[1].matrix
        assert bool(found.shape[0]) == bool(candidates)
        assert all(set(np.flatnonzero(row[1:]).tolist()) in candidates for row in found.toarray())
        outcomes.add(bool(candidates))
    assert outcomes == {True, False}


def test_exponentially_many_cliques_are_not_listed():
    graph = nx.complete_multipartite_graph(*[3] * 20)  # 3^20 maximal cliques
    ours = variable_graph(stable_set_problem(graph))
    cliques = node_lists(ours, CLIQUE.listing(ours))
    assert cliques == node_lists(ours, edge_cover(ours))
    assert {pair for clique in cliques for pair in itertools.combinations(sorted(clique), 2)} == set(graph.edges)


@pytest.mark.parametrize(
    ("graph", "family", "stable"),
    [
        (nx.complete_graph(5), "clique", 1),
        (nx.complete_graph(5), "clique-q", 1),
        (nx.cycle_graph(9), "odd-cycle", 4),
        (nx.complement(nx.cycle_graph(9)), "odd-anti-cycle", 2),
    ],
)
def test_each_family_closes_the_gap_of_its_own_graph(graph, family, stable):
    problem = stable_set_problem(graph)
    assert value(lm.compile(problem, "edge")) > stable + 0.1
    assert value(lm.compile(problem, cuts=family)) == pytest.approx(stable)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_separated_cut_removes_a_lifted_feasible_point(name):
    checked = 0
    for seed in range(25):
        problem, rng = random_problem(seed, n=8, density=0.55), np.random.default_rng(seed)
        if seed % 2:
            problem = random_problem(seed, n=8, kinds=[(0, 1), (0, 3), (-0.2, 2), (-3, 0)])
            problem = problem.replace(conflicts=nx.complement(nx.cycle_graph(7)), row_lower=-np.inf, row_upper=np.inf)
        relaxation = lm.compile(problem, reduced=seed % 3 > 0)
        lifting, family = relaxation.layout.lifting, FAMILIES[name](relaxation.layout.lifting, Clock())
        points = np.array([lifting.lift(z) for z in feasible_points(problem, each=1)]).reshape(-1, lifting.width)
        for _ in range(3):
            cuts = family(lifting.point(rng.uniform(np.maximum(relaxation.lower, -3), np.minimum(relaxation.upper, 3))))
            assert (points @ cuts.A.T >= cuts.lower - 1e-7).all()
            checked += cuts.A.shape[0] * len(points)
    assert checked > 100


def linear_form(function, sets, n):
    """The constant and the coefficients of an affine function of (q, y, v)."""
    points = np.vstack([np.zeros(sets + n + sets * n), np.eye(sets + n + sets * n)])
    values = np.array([function(x[:sets], x[sets : sets + n], x[sets + n :].reshape(sets, n)) for x in points])
    return np.vstack([values[:1], values[1:] - values[0]]).T


@pytest.mark.parametrize("seed", range(6))
def test_the_bqp_separator_finds_exactly_what_four_loops_find(seed):
    rng, sets, n = np.random.default_rng(seed), 4, 5
    q, y = rng.uniform(0.3, 0.7, sets), rng.uniform(0.3, 0.7, n)
    low, high = np.maximum(0, q[:, None] + y - 1), np.minimum(q[:, None], y)
    v = rng.random((sets, n)) if seed % 2 else np.where(rng.random((sets, n)) < 0.5, low, high)
    expected, worst = set(), {}
    for (T1, T2), (i, j) in itertools.product(*(itertools.permutations(range(k), 2) for k in (sets, n))):
        forms = linear_form(lambda *point, at=(T1, T2, i, j): paper_bqp(*point, *at), sets, n)
        for form, violation in zip(forms, paper_bqp(q, y, v, T1, T2, i, j), strict=True):
            if violation > 1e-6:
                expected.add(tuple(form))
                worst[min(T1, T2), max(T1, T2)] = max(violation, worst.get((min(T1, T2), max(T1, T2)), 0))

    def ours(q, y, v, T1, T2, i, j, s, t):
        D = q[:, None] + y - 2 * v
        return [(s * (D[T1, i] - D[T2, i]) + t * (D[T1, j] + D[T2, j] - 1) - 1) / 2]

    every = violated_cycles(q, y, v, every=True).cuts
    found = [tuple(linear_form(lambda *point, cut=cut: ours(*point, *cut), sets, n)[0]) for cut in every]
    assert len(found) == len(expected) > 0
    assert set(found) == expected
    most = violated_cycles(q, y, v)
    assert dict(zip(map(tuple, most.cuts[:, :2].tolist()), most.violation, strict=True)) == pytest.approx(worst)


def test_bqp_rows_are_the_papers_on_scaled_variables():
    problem = lm.Problem(np.ones(4), lower=[0, -1, 0, -3], upper=[3, 2, 1, 0], conflicts=nx.path_graph(4))
    lifting, rng = lm.compile(problem).layout.lifting, np.random.default_rng(0)
    x = rng.random(lifting.width)
    point, span = lifting.point(x), problem.upper - problem.lower
    y, v = (point.z - problem.lower) / span, (point.v - np.outer(point.q, problem.lower)) / span
    pairs = list(itertools.permutations(range(4), 2))
    expected = np.sort(np.ravel([paper_bqp(point.q, y, v, *sets, *ends) for sets in pairs for ends in pairs]))
    rows = BqpFamily(lifting, Clock()).all_rows()
    assert np.repeat(np.sort(rows.lower - rows.A @ x), 4) == pytest.approx(expected)


def test_the_pool_drops_repeats_and_retires_slack_cuts():
    pool, x = Pool((np.zeros(2), np.ones(2)), 1e-6), np.ones(2)
    cuts = lm.Cuts([[1, 1], [2, 2], [1, 0], [0, 1]], upper=[1, 2, 0.5, 7])
    assert pool.admit([cuts, cuts], x, 1.0, 10).lower.size == 2
    assert pool.admit([cuts], x, 1.0, 10).lower.size == 0
    assert pool.retire(np.array([True, False]), patience=2).all()
    assert pool.retire(np.array([True, True]), patience=2).tolist() == [False, True]
    assert pool.admit([cuts], x, 1.0, 10).lower.size == 1


def test_removing_a_tiny_entry_weakens_the_cut():
    box = np.zeros(3), np.array([1, 1e3, np.inf])
    A, lower = without_negligible(sparse.csr_array([[1, 1e-10, 1e-10]]), np.ones(1), box, grow=True)
    assert np.abs(A.data).min() > 1e-9
    for point in ([1 - 1e-7, 1e3, 0], [0, 0, 1e10]):
        assert A @ point >= lower
