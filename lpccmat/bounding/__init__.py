"""`bound`: its options, and its result in the user's units."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods import Method
from lpccmat.bounding.units import scaled_progress, scaled_separator, users_relaxation, users_step
from lpccmat.compiler.disjunctions import Partition
from lpccmat.compiler.levels import require_levels
from lpccmat.compiler.lifting import Point
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.compiler.size import advising
from lpccmat.cuts.pool import Cuts, Separator
from lpccmat.errors import LpccError, check_choice
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.lifted import scaled_levels
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem, check_problem
from lpccmat.results import BoundResult, Interrupted, Status, Step
from lpccmat.support.clock import Clock, OutOfTime, explain_delay
from lpccmat.support.options import ENGINES, MAX_NONZEROS, METHODS, STOPS


def bound(
    problem: Problem,
    method: str = "strong",
    partition: Partition = "all",
    engine: str = "auto",
    time_limit: float | None = None,
    *,
    radius: int | None = None,
    stop: str = "stall",
    separators: Iterable[Separator] = (),
    reduced: bool = True,
    max_nonzeros: float = MAX_NONZEROS,
    progress: Callable[[Step], None] | None = None,
) -> BoundResult:
    """Bound the problem's optimum: from above for a maximum, and from below for a minimum.

    Parameters
    ----------
    method
        ``"lp"``, ``"edge"`` (M), ``"cover"`` (E_T(P)), ``"cover-cuts"`` (with the paper's cuts),
        ``"duality"`` (for a model with levels), or
        ``"strong"``, which improves its bound until that stalls or the time is up.
    partition, reduced, max_nonzeros
        As for `compile`.
    engine
        ``"extended"``, ``"projected"`` (not for ``cover-cuts``), ``"first-order"``, ``"semidefinite"`` (only
        for ``strong``), or ``"auto"``. Where a variable has no provable finite bound, ``extended`` takes the place of
        ``first-order``. Without a conflict between boxed members, ``auto`` takes that of ``semidefinite``.
    time_limit
        Seconds for the whole call. At the limit, the best bound so far is returned.
    radius
        For ``edge``, ``cover`` and ``duality``, as for `compile`. ``strong`` keeps to it, or else chooses its own.
    stop
        For ``cover-cuts``: ``"stall"``, or ``"paper"`` for at most five rounds that each gain 1 %.
    separators
        Your own: functions from a `Point` to `Cuts` or ``None``. They may use integrality. If they take the bound past
        a feasible point that the run has found, that is an error.
    progress
        Called with each new `Step`.

    Raises
    ------
    Interrupted
        On Ctrl-C. It is a ``KeyboardInterrupt``, and its ``result`` holds the best bound so far.

    Examples
    --------
    >>> problem = Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])
    >>> [round(bound(problem, method).bound, 6) for method in ("lp", "cover")]
    [4.0, 3.0]
    """
    clock = Clock(time_limit)
    check_problem(problem)
    own = list(separators) if isinstance(separators, Iterable) else [separators]
    _check_options(method, engine, stop, own, reduced)
    check_radius(radius, method)
    if radius is not None and (method == "cover-cuts" or not reduced):
        raise LpccError("cover-cuts and the literal form need every product; leave out either them or the radius.")
    scaling = Scaling.without_integers(problem, keep_units=bool(own))
    tracker = Tracker(scaling.problem, clock, scaled_progress(scaling, progress))
    if method == "duality":
        with suppress(OutOfTime):
            require_levels(problem, clock)
    if own:
        tracker.witness = Incumbent(scaling.problem.unchecked(integer=problem.integer), clock)
    own = [partial(_witnessed, scaled_separator(scaling, separator), tracker) for separator in own]
    levels = partial(scaled_levels, scaling, problem, clock)
    is_coupled = method in ("cover-cuts", "duality") or not reduced
    others = ["a smaller radius"] * bool(radius) + ["the projected engine"] * (not is_coupled)
    with advising(radius=method != "cover-cuts" and reduced and radius is None, others=others):
        status = Method(method, partition, engine, stop, own, reduced, max_nonzeros, radius, levels).run(tracker)
    result = BoundResult(
        bound=scaling.value(problem.sign * tracker.value),
        status=status,
        certified=tracker.certified,
        x=scaling.point(tracker.best.x),
        history=tuple(users_step(scaling, step) for step in tracker.history),
        relaxation=users_relaxation(scaling, tracker.best.lp),
        method=method,
        engine=tracker.best.engine,
        time=clock.deadline.elapsed,
        certified_bound=scaling.value(problem.sign * tracker.proven.value),
        compile_time=clock.delay.seconds,
    )
    if status is Status.INTERRUPTED:
        raise Interrupted(result)
    if status is Status.TIME_LIMIT:
        explain_delay(clock)
    if status is Status.NUMERICAL_LIMIT:
        scaling.explain_trouble()
    return result


def _witnessed(separator: Callable[[Point], Sequence[Cuts]], tracker: Tracker, point: Point) -> Sequence[Cuts]:
    """Round each point that a caller's separator cuts off, since a feasible one can show that a cut is false."""
    if (cuts := separator(point)) and (witness := tracker.witness) is not None:
        tracker.has_callers_cuts = True
        if point.one:
            witness.offer(point.z[: witness.width].copy(), polish=True)
    return cuts


def _check_options(method: str, engine: str, stop: str, separators: list[Separator], reduced: bool) -> None:
    check_choice("method", method, METHODS)
    check_choice("engine", engine, ENGINES)
    check_choice("stop", stop, STOPS)
    if not all(map(callable, separators)):
        raise LpccError("separators must be functions that take a point and return Cuts or None.")
    if engine == "projected" and method == "cover-cuts":
        raise LpccError("the projected engine cannot run cover-cuts, whose cuts couple the blocks; use extended.")
    if engine == "semidefinite" and method != "strong":
        raise LpccError(f"the semidefinite engine has its own relaxation, and cannot give {method}; use strong.")
    if method == "duality" and (engine not in ("auto", "extended") or not reduced):
        raise LpccError("duality is one LP on the extended engine, with no literal form; leave those options out.")
    if stop != "stall" and method != "cover-cuts":
        raise LpccError(f"stop={stop!r} is a rule for cover-cuts, not for {method}.")
    if not reduced and engine not in ("auto", "extended"):
        raise LpccError(f"the {engine} engine has no literal form; use extended with reduced=False.")
