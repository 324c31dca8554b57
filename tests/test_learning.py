"""Propagation, nogoods and the cuts for integers, against enumeration in the decimals as written."""

import math
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.bounding.engines.rounds import Rounds
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.tableau import TableauCuts
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.packing import with_binary_conflicts
from lpccmat.presolve.propagation import implied_box
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.jobs import integer_cuts
from lpccmat.solving.tree import backjumping, domain, inference, learner, nodes, nogoods, propagation, setup
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.nogood_rows import NogoodRows
from lpccmat.support.clock import Clock
from tests import exact, learning
from tests.oracles import INF, pieces
from tests.sizes import batches, up_to


def least(problem, cost, literals=(), limit=INF):
    """The exact least ``cost·x`` over the points that meet these literals, and whose objective is below a limit."""
    read = exact.decimal
    sides = zip(problem.A.toarray().tolist(), problem.row_lower, problem.row_upper, strict=True)
    rows = [(list(map(read, a)), read(low), read(high)) for a, low, high in sides]
    rows.append((list(map(read, problem.sign * problem.c)), -INF, exact.exact(limit - 1e-12)))
    values, whole = [INF], np.flatnonzero(problem.integer).tolist()
    for box in pieces(problem):
        lower, upper = (list(map(read, end)) for end in box)
        for side, value in literals:
            if side & 1:
                lower[side >> 1] = max(lower[side >> 1], Fraction(value))
            else:
                upper[side >> 1] = min(upper[side >> 1], -Fraction(value))
        values.append(exact._with_integers(list(map(Fraction, cost)), rows, lower, upper, whole)[0])
    return min(values)


def inferences(problem, monkeypatch, jumps_back):
    """Search in Python. Return each bound with the decisions before it, and each nogood, with the limit then."""
    bounds, learnt, propagate, analyse = set(), set(), propagation.propagate, inference.analyse

    def propagated(rules, own, *rest):
        outcome, decisions = propagate(rules, own, *rest), ()
        for t in range(own.sizes[domain.CHANGES]):
            literal = int(own.trail[t, domain.SIDE]), float(own.values[t, domain.AFTER])
            if own.trail[t, domain.REASON] == domain.DECIDED:
                decisions += (literal,)
            else:
                bounds.add((decisions, literal, float(rules.limits[propagation.OBJECTIVE])))
        return outcome

    def analysed(analysis, own, rules, *rest):
        level, words = analyse(analysis, own, rules, *rest), analysis.nogood
        literals = words[nogoods.LITERALS : int(words[nogoods.END])].reshape(-1, 2).tolist()
        learnt.add((tuple((int(side), value) for side, value in literals), float(rules.limits[propagation.OBJECTIVE])))
        return level

    for module in (inference, backjumping):
        monkeypatch.setattr(module, "propagate", propagated)
        monkeypatch.setattr(module, "analyse", analysed)
    monkeypatch.setattr(learner, "backjump", backjumping.backjump.__wrapped__)
    monkeypatch.setattr(setup, "OPENING", (INF, INF))
    monkeypatch.setattr(backjumping, "RESTART", 2)
    clock = Clock(60, 1)
    engine = TreeEngine(Formulation(problem, Incumbent(problem, clock), reduce=False), clock, "highs")
    (learner.Learner(engine.root, clock) if jumps_back else engine).explore(0, 1.0)
    monkeypatch.undo()
    return bounds, learnt


@batches(200, 20, range(16))
def test_no_propagated_bound_and_no_nogood_cuts_off_a_better_point(monkeypatch, seeds):
    checked = Counter()
    for seed in seeds:
        problem = learning.in_decimals(np.random.default_rng(seed))
        units = np.eye(problem.c.size)

        @cache
        def least_of(side, decisions, limit, problem=problem, units=units):
            return least(problem, units[side >> 1] * (1 if side & 1 else -1), decisions, limit)

        for jumps_back in (False, True):
            bounds, learnt = inferences(problem, monkeypatch, jumps_back)
            for decisions, (side, value), limit in bounds:
                # The opposite of a literal stands for a strict inequality.
                assert least_of(side, decisions, limit) > min(math.nextafter(value, -INF), value - 1e-50)
            for literals, limit in learnt:
                assert least(problem, 0 * problem.c, literals, limit) == INF
            checked.update(bounds=len(bounds), nogoods=len(learnt))
    assert checked["bounds"] > 20 * len(seeds)
    assert checked["nogoods"] > len(seeds) / 2


@up_to(900, 120)
def test_solve_is_right_with_learning_and_restarts_from_the_first_node(count):
    total = Counter()
    for counts, lines in map(learning.trial, range(count)):
        assert not counts["wrong"], lines
        total.update(counts)
    assert total["nogoods"] > count
    assert total["restarts"] > total["ended by learning"] > count / 20


def test_big_ms_are_not_taken_for_the_weights_that_pruning_has_left():
    assert not learning.trial(18448)[1]


def cuts_of(problem, separator):
    """Return the rows that some rounds of one separator leave, as ``a·x >= lower``."""
    clock = Clock(30, 1)
    rounds = Rounds(plain(problem), Tracker(problem, clock), integer_cuts.SETTINGS)
    found = set()
    for _, _ in zip(range(4), rounds.course([separator(problem, rounds, clock)]), strict=False):
        found |= {(tuple(a), low) for a, low in zip(rounds.pool.A.toarray().tolist(), rounds.pool.lower, strict=True)}
    return found


@batches(200, 50, range(30))
def test_no_cut_from_the_tableau_cuts_off_a_point(seeds):
    count = 0
    for seed in seeds:
        problem = learning.in_decimals(np.random.default_rng(seed))
        problem = problem.replace(upper=np.minimum(problem.upper, 7.7))
        for a, lower in cuts_of(problem, lambda p, rounds, _: TableauCuts(p, rounds.lp, implied_box(p))):
            assert least(problem, a) >= Fraction(lower)
            count += 1
    assert count > len(seeds)


@pytest.mark.parametrize("seed", range(5))
def test_each_nogood_row_names_rows_that_cannot_all_hold(seed):
    problem = learning.fewest_rows(np.random.default_rng(seed), rows=20)

    def separator(problem, _, clock):
        formulation = Formulation(problem, Incumbent(problem, clock), reduce=False)
        return NogoodRows(setup.Root(formulation, clock, "sparse"), clock)

    sides = zip(problem.A[:20, :3].toarray(), problem.row_upper, strict=False)
    stated = [(list(map(exact.decimal, a)), -INF, exact.decimal(side)) for a, side in sides]
    found = cuts_of(problem, separator)
    assert found
    for a, lower in found:
        kept = [stated[k] for k in np.flatnonzero(np.array(a)[problem.integer])]
        assert (lower, sum(a), exact.minimum([0] * 3, kept, [-INF] * 3, [INF] * 3)[0]) == (1, len(kept), INF)


@pytest.mark.parametrize("seed", range(10))
def test_binaries_conflict_only_if_no_point_has_both(seed):
    problem = learning.packing(np.random.default_rng(seed), items=9)
    problem = problem.replace(row_upper=np.r_[4.3, problem.row_upper[1:]])
    pairs = with_binary_conflicts(problem).conflicts
    assert len(pairs)
    for i, j in pairs.tolist():
        assert least(problem, 0 * problem.c, [(2 * i + 1, 1), (2 * j + 1, 1)]) == INF


def test_a_job_shop_is_proved_by_few_nogoods_with_hardly_an_lp():
    problem, clock = learning.job_shop(np.random.default_rng(0), 6, 5), Clock(60, 1)
    incumbent = Incumbent(problem, clock)
    search = learner.Learner(setup.Root(Formulation(problem, incumbent), clock, "sparse"), clock)
    search.explore(0, 10.0)
    assert incumbent.is_proved_by(search.bound)
    assert incumbent.best[0] == pytest.approx(learning.by_scip(problem))
    assert search._searches[0].thread.worker.tally[nodes.LPS] < search.nodes / 5


def test_nogoods_keep_to_their_room_and_forgetting_them_loses_no_point(monkeypatch):
    problem, clock = learning.job_shop(np.random.default_rng(1), 7, 5), Clock(60, 1)
    optimum, incumbent = lm.solve(problem).objective, Incumbent(problem, clock)
    monkeypatch.setattr(setup, "NOGOOD_BYTES", 4000 // learner.ROOM)
    search = learner.Learner(setup.Root(Formulation(problem, incumbent), clock, "sparse"), clock)
    search.explore(0, 10.0)
    words = search._searches[0].thread.worker.nogoods.words
    learnt = nogoods.LITERALS * search.total(backjumping.LEARNT) + 2 * search.total(backjumping.GLUES)
    assert words.nbytes == 4000 < 8 * learnt
    assert (incumbent.best[0], search.bound) == pytest.approx((optimum, optimum))
