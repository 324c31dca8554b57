"""Each way to find points, alone."""

from contextlib import suppress

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.lp.highs import Claim, Solver
from lpccmat.lp.refinement import refined
from lpccmat.points.descent import Descent
from lpccmat.points.incumbent import Incumbent
from lpccmat.points.pivoting import is_square, pivoted
from lpccmat.points.response import Response
from lpccmat.presolve.scaling import Scaling
from lpccmat.solving.jobs import neighbourhood
from lpccmat.solving.plan import begin
from lpccmat.solving.search import Search
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.linear import Rows
from tests.oracles import worst_violation
from tests.paths import ROOT
from tests.test_search import lot_sizing
from tests.test_tree import plain_lp

OFFERS, BEST_PROFIT = ROOT / "lpccmat" / "examples" / "offers.lp", 7195


def clock_until(done):
    """A clock that runs out once ``done`` says so, or after ten seconds of counted work."""
    clock = Clock(threads=1)
    clock.pause = lambda: clock.cancellation.set() if done() or clock.meter.seconds > 10 else None
    return clock


@pytest.mark.parametrize("method", ["descent", "response"])
def test_a_markets_best_offers_are_found_without_a_tree(method):
    problem = lm.read(OFFERS)
    incumbent = Incumbent(problem, Clock())
    clock = clock_until(lambda: -incumbent.best[0] > BEST_PROFIT - 1e-3)
    with suppress(OutOfTime):
        if method == "response":
            Response(problem, lm.find_levels(problem), incumbent, clock).run()
        descent = Descent(problem, np.zeros(problem.c.size, int), incumbent, clock)
        while method == "descent":
            descent.run()
    assert -incumbent.best[0] == pytest.approx(BEST_PROFIT)
    assert worst_violation(problem, incumbent.best[1]) < 1e-7


def test_neighbourhoods_lead_from_a_set_up_in_every_period_to_near_the_optimum():
    problem, optimum = lot_sizing(60)
    search = Search(Scaling.of(problem), Clock(threads=1), 1e-6, lambda _: None)
    search.incumbent.offer(np.repeat([1.0, 0, 1, 0], 60), polish=True)

    def value():
        return search.scaling.value(search.incumbent.best[0])

    assert value() > 1.5 * optimum
    with suppress(OutOfTime):
        neighbourhood._run(
            search, lambda inner: begin(inner, "auto", inner=True), clock_until(lambda: value() < 1.02 * optimum)
        )
    assert optimum - 1e-6 <= value() < 1.02 * optimum


@pytest.mark.parametrize("seed", range(8))
def test_pivoting_solves_a_positive_definite_lcp_with_upper_bounds_too(seed):
    rng, upper = np.random.default_rng(seed), 0.1 if seed % 2 else np.inf
    B, q = rng.normal(size=(30, 20)), rng.normal(size=20)
    problem = lm.Problem.from_lcp(B.T @ B, q, upper=upper)
    assert is_square(problem)
    z = pivoted(problem, Clock())[0][:20]
    assert np.clip(z - (B.T @ B @ z + q), 0, upper) == pytest.approx(z, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_refinement_takes_a_disturbed_answer_back_to_the_vertex(seed):
    problem, rng = plain_lp(2 * seed), np.random.default_rng(seed)
    solver = Solver(problem, Clock(), presolve="off")
    exact = solver.claim(solver.run())
    inside = (problem.lower < exact.x) & (exact.x < problem.upper)
    noise = 1e-7 * rng.normal(size=inside.size) * inside, 1e-7 * rng.normal(size=exact.duals.size) * (exact.duals != 0)
    rough = Claim(exact.outcome, exact.x + noise[0], exact.duals + noise[1])
    mended = refined(solver, rough, [Rows(problem.A, problem.row_lower, problem.row_upper)], problem.c)
    assert np.r_[mended.x, mended.duals] == pytest.approx(np.r_[exact.x, exact.duals], abs=1e-10)


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_point_is_found_with_every_switch_on_or_every_switch_off(allowed, tmp_path):
    laws = [f"on{k} = {allowed} -> x{k} - x{k + 1} = 1" for k in range(4)]
    laws += [f"on{k} = {1 - allowed} -> x{k} = 100" for k in range(4)]
    bounds, switches = (f"x{k} <= 9" for k in range(5)), (f"on{k}" for k in range(4))
    lines = ["Maximize", "x4", "Subject To", *laws, "Bounds", *bounds, "Binary", *switches, "End"]
    (tmp_path / "switches.lp").write_text("\n ".join(lines))
    problem = lm.read(tmp_path / "switches.lp")
    incumbent = Incumbent(problem, Clock())
    Descent(problem, np.zeros(problem.c.size, int), incumbent, Clock())._try_integers_at_their_ends()
    assert -incumbent.best[0] == pytest.approx(5)
    assert worst_violation(problem, incumbent.best[1]) < 1e-7
