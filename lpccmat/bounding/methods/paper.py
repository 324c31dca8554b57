"""The paper's methods: ``edge``, ``cover`` and ``cover-cuts``."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lpccmat.bounding.engines.first_order import FirstOrder, on_variables
from lpccmat.bounding.engines.rounds import STALL, Rounds, Settings, make_room
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.compiling import first_level, lifting_of
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.relaxation import base_blocks, plain
from lpccmat.compiler.size import check_size, size_of
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.cuts.disjunctive import BUDGET, DisjunctiveCuts
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.pool import Cuts, Separator
from lpccmat.cuts.set_rows import set_cuts
from lpccmat.cuts.widening import LEAST_COLUMNS, Widening
from lpccmat.presolve.tightening import boxed_problem
from lpccmat.results import Status

SMALL_NONZEROS = 20_000
"""Up to this size, ``auto`` solves E_T(P) or M as one LP."""

SMALL_COLUMNS = 1500
"""Up to this size, ``auto`` runs ``cover-cuts`` in HiGHS."""

PAPER_ROUNDS, PAPER_GAIN = 5, 0.01

EVERY_BQP_CUT = 2_000_000
"""The paper's rule adds every violated BQP cut of a family up to this size; past it, the worst of each pair."""


def closure(
    lifting: Lifting,
    tracker: Tracker,
    engine: str,
    own: Sequence[Separator],
    max_nonzeros: float,
    radius: int | None = None,
    *,
    exact: bool = True,
) -> Status:
    """Solve M or E_T(P), or with a radius its local form.

    Unless it is ``exact``, the projected engine may stop short on a long model, where the rest would take quadratic
    time. It splits any sets of the tracker's problem that the lifting leaves out.
    """
    problem, stated, stage = lifting.problem, tracker.problem, lifting.disjunctions.formulation
    if radius is not None:
        # Local subproblems are so small that projecting always pays.
        engine = "projected" if engine == "projected" or (engine == "auto" and not own) else "extended"
        if engine == "extended":
            lifting = lifting_of(problem, lifting.disjunctions, True, radius, max_nonzeros)
    size = size_of(lifting, base_blocks(lifting))
    if engine == "auto":
        small = size.nonzeros <= min(SMALL_NONZEROS, max_nonzeros)
        engine = "extended" if small or own or not lifting.reduced else "projected"
    if engine == "projected":
        tracker.engine = engine
        long = None if exact or len(problem.sets) == len(stated.sets) else stated.sets.take(~stated.sets.short)
        if long is not None:
            problem, own = stated, [partial(set_cuts, stated), *own]
        cuts = DisjunctiveCuts(problem, lifting.disjunctions, tracker.clock, radius=radius, sets=long)
        separator: Separator = cuts
        if radius is None and problem.c.size >= LEAST_COLUMNS:
            separator = Widening(cuts, exact=exact)
            cuts.budget = math.inf if exact or tracker.clock.deadline.limit < math.inf else BUDGET
        status = Rounds(plain(problem), tracker, Settings(stage)).run([separator, *own])
        if cuts.budget < 0:
            return Status.TIME_LIMIT
        return Status.NUMERICAL_LIMIT if cuts.troubled else status
    check_size(size, max_nonzeros)
    if engine == "first-order" and (boxed := boxed_problem(problem, tracker.clock)) is not None:
        make_room(size, tracker.clock, engine)
        return FirstOrder(replace(lifting, problem=boxed), tracker, stage).run(own)
    make_room(size, tracker.clock)
    tracker.engine = "extended"
    return Rounds(first_level(lifting, [], tracker.clock, max_nonzeros), tracker, Settings(stage)).run(own)


def cover_cuts(
    lifting: Lifting, tracker: Tracker, engine: str, own: Sequence[Separator], max_nonzeros: float, stop: str
) -> Status:
    """Add the paper's cuts to E_T(P), until the bound stalls or by the paper's rule."""
    clock = tracker.clock
    check_size(size := size_of(lifting, base_blocks(lifting)), max_nonzeros)
    if engine == "auto" and lifting.reduced and lifting.width > SMALL_COLUMNS:
        # E_T(P) comes quickly and exactly this way, and the first-order engine gives neither.
        engine, status = "first-order", closure(lifting, tracker, "projected", (), max_nonzeros)
        if tracker.closed:
            return status
    boxed = boxed_problem(lifting.problem, clock) if engine == "first-order" else None
    make_room(size, clock, "extended" if boxed is None else engine)
    lifting = lifting if boxed is None else replace(lifting, problem=boxed)
    cheap = [*(FAMILIES[name](lifting, clock) for name in ("clique", "clique-q")), *own]
    cycles = [FAMILIES[name](lifting, clock) for name in ("odd-cycle", "odd-anti-cycle")]

    run: Callable[[Sequence[Separator], Sequence[Separator]], Status]
    if boxed is not None:
        run = FirstOrder(lifting, tracker, "cover-cuts", on_variables(boxed, tracker)).run
    else:
        tracker.engine = "extended"
        settings = replace(STALL, cuts_per_family=max(2000, lifting.width))
        run = Rounds(first_level(lifting, [], clock, max_nonzeros), tracker, settings).run
    bqp = BqpFamily(lifting, clock)
    if stop == "stall":
        return run(cheap, [bqp, *cycles])

    # The paper has all other cuts in the LP from the start, so they are separated to the end in each round.
    status, bqp = run(cheap, cycles), BqpFamily(lifting, clock, every=bqp.size().rows <= EVERY_BQP_CUT)
    for _ in range(PAPER_ROUNDS):
        if status is not Status.CONVERGED or tracker.closed:
            break
        before = tracker.value
        status = run([partial(_once, [bqp]), *cheap], cycles)
        if tracker.value - before <= PAPER_GAIN * abs(tracker.value):
            break
    return status


def _once(unused: list[BqpFamily], point: Point) -> Cuts | None:
    return unused.pop()(point) if unused else None
