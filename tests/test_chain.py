"""Bounds along a chain, against the network itself and a literal transcription of CROWN."""

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.presolve.chain import find_chain
from lpccmat.presolve.scaling import Scaling
from lpccmat.support.clock import Clock
from tests import exact
from tests.learning import by_scip, network
from tests.oracles import INF


def swept(problem):
    box = problem.lower.copy(), problem.upper.copy()
    find_chain(problem).tighten(box, Clock())
    return box


def crown(problem, layers, width):
    """Return the upper bounds on both parts of each neuron, layer by layer."""
    A, bias, done, upper = problem.A.toarray(), -problem.row_upper, [], []
    for layer in range(layers):
        rows, before = slice(layer * width, (layer + 1) * width), 3 + 2 * (layer - 1) * width
        W, b = A[rows, before : before + width] if layer else A[rows, :3], bias[rows]
        G, g = np.r_[W, -W], np.r_[b, -b]
        for V, v, rise, fall in reversed(done):
            chord = rise / np.maximum(rise + fall, 1e-300)
            factor = G * np.where(G > 0, chord, rise > fall)
            G, g = factor @ V, g + factor @ v + np.maximum(G, 0) @ (chord * fall)
        upper.append(np.maximum(g + np.abs(G).sum(axis=1), 0))
        done.append((W, b, *np.split(upper[-1], 2)))
    return np.concatenate(upper)


@pytest.mark.parametrize("seed", range(10))
def test_a_networks_bounds_are_as_tight_as_crowns_in_any_order_and_signs(seed):
    rng = np.random.default_rng(seed)
    problem = network(rng, 3, 8)
    rows, columns, signs = *map(rng.permutation, problem.A.shape), rng.choice([-1.0, 1.0], problem.c.size)
    ends, sides = (
        np.sort([signs * problem.lower[columns], signs * problem.upper[columns]], axis=0),
        problem.row_upper[rows],
    )
    mixed = lm.Problem(
        problem.c,
        problem.A.toarray()[np.ix_(rows, columns)] * signs,
        row_lower=sides,
        row_upper=sides,
        lower=ends[0],
        upper=ends[1],
        conflicts=np.argsort(columns)[problem.conflicts],
    )
    reach = np.abs(swept(mixed)).max(axis=0)[np.argsort(columns)]
    # An interval's bound can be the tighter one, and the lines that follow from it differ.
    assert reach[3:].sum() <= 1.02 * crown(problem, 3, 8).sum()
    assert reach[3:19] == pytest.approx(crown(problem, 1, 8), rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_a_chain_cuts_off_no_run_of_the_network_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    problem = network(rng, 5, 4, pruned=0.4 * (seed % 2))
    problem = problem.replace(upper=np.minimum(problem.upper, 1e4 if seed % 3 else INF))
    lower, upper = swept(problem)
    assert upper.max() < 1e3
    A = [list(map(exact.decimal, row)) for row in problem.A.toarray()]
    for inputs in rng.choice([-1, -1, 1, 1, 0, 0.5], (30, 3)):
        x = [*map(exact.decimal, inputs), *[0] * (problem.c.size - 3)]
        for row, side, (on, off) in zip(A, problem.row_upper, problem.conflicts, strict=True):
            value = sum(a * each for a, each in zip(row, x, strict=True)) - exact.decimal(side)
            x[on], x[off] = max(value, 0), max(-value, 0)
        assert all(low <= each <= high for low, each, high in zip(lower.tolist(), x, upper.tolist(), strict=True))


def test_a_long_simulation_stays_bounded_where_intervals_explode():
    """A damped rotation with an input, and a brake on the first state's positive part."""
    steps = 3000
    one, last = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    A = sparse.block_array(
        [
            [one, 0.54 * last - one, -0.72 * last, None, None],
            [None, 0.72 * last, 0.54 * last - one, -0.02 * one, None],
            [None, one, None, -one, one],
        ]
    )
    kind = np.repeat(range(5), steps)
    box = {"lower": np.array([-1, -INF, -INF, 0, 0])[kind], "upper": np.where(kind == 0, 1, INF)}
    pairs = np.c_[np.flatnonzero(kind == 3), np.flatnonzero(kind == 4)]
    lower, upper = swept(lm.Problem(np.ones(kind.size), A, row_lower=0, row_upper=0, **box, conflicts=pairs))
    assert max(upper.max(), -lower.min()) < 20
    x = y = 0.0
    for step in range(steps):  # each input pushes the way that the state is going
        x, y = 0.54 * x - 0.72 * y, 0.72 * x + 0.54 * y
        x += np.sign(x) or 1
        y -= 0.02 * max(x, 0)
        assert lower[steps + step] <= x <= upper[steps + step]


def test_tighten_and_so_compile_get_the_chains_bounds():
    problem = network(np.random.default_rng(0), 6, 12)
    tight = lm.tighten(problem)
    assert (tight.upper <= swept(problem)[1] * (1 + 1e-3) + 1e-6).all()
    assert (lm.compile(tight).upper[: problem.c.size] == tight.upper).all()


@pytest.mark.parametrize("seed", range(5))
def test_what_pruning_left_of_zeros_does_not_set_the_units(seed):
    problem = network(np.random.default_rng(seed), 4, 10, pruned=0.5)
    assert np.median(np.abs(Scaling.of(problem).columns)) < 8
    clean = problem.replace(A=problem.A.toarray() * (np.abs(problem.A.toarray()) > 1e-6))
    solution = lm.solve(problem, 30)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-by_scip(clean), abs=1e-4))
