"""`bound`: the options, the plain LP that every method starts from, and the ways that a run can end."""

from collections.abc import Callable, Iterable

from lpccmat.bounding.compiling import disjunctions_of
from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods.paper import closure, cover_cuts
from lpccmat.bounding.methods.strong import Strong
from lpccmat.compiler.disjunctions import Partition
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.pool import Separator
from lpccmat.errors import LpccError, check_choice
from lpccmat.problem import Problem, check_problem
from lpccmat.results import BoundResult, Interrupted, Status, Step
from lpccmat.support.options import ENGINES, MAX_NONZEROS, METHODS, STOPS
from lpccmat.support.threads import Clock, OutOfTime


def bound(
    problem: Problem,
    method: str = "strong",
    partition: Partition = "all",
    engine: str = "auto",
    time_limit: float | None = None,
    *,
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
        ``"lp"``, ``"edge"`` (M), ``"cover"`` (E_T(P)), ``"cover-cuts"`` (with the paper's cuts), or
        ``"strong"``, which improves its bound until that stalls or the time is up.
    partition, reduced, max_nonzeros
        As for `compile`.
    engine
        ``"extended"``, ``"projected"`` (not for ``cover-cuts``), ``"first-order"``, or ``"auto"``. Where
        a variable has no provable finite bound, ``extended`` takes the place of ``first-order``.
    time_limit
        Seconds for the whole call. At the limit, the best bound so far is returned.
    stop
        For ``cover-cuts``: ``"stall"``, or ``"paper"`` for at most five rounds that each gain 1 %.
    separators
        Your own: functions from a `Point` to `Cuts` or ``None``.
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
    tracker = Tracker(problem, clock, progress)

    def run() -> Status:
        def plain_lp(cuts: list[Separator]) -> Status:
            return Rounds(plain(problem), tracker, Settings("lp")).run(cuts)

        if isinstance(partition, str) and partition == "minimum":
            plain_lp([])  # the cover may take all the time there is, so have a bound first
        sets = disjunctions_of(problem, method if method in ("lp", "edge") else "cover", partition, clock)
        lifting, status = Lifting(problem, sets, reduced), plain_lp([] if len(sets) else own)
        if not len(sets) or status is Status.INFEASIBLE:
            return status
        # A caller's cuts may use integrality, and so may pass a point that is feasible without it.
        if method in ("strong", "cover-cuts") and not own:
            tracker.seek_target()
        if method == "strong":
            return Strong(lifting, tracker, own, max_nonzeros).run(engine if reduced else "extended")
        if method == "cover-cuts":
            return cover_cuts(lifting, tracker, engine, own, max_nonzeros, stop)
        return closure(lifting, tracker, engine, own, max_nonzeros)

    try:
        status = run()
    except OutOfTime:
        status = Status.TIME_LIMIT
    except KeyboardInterrupt:
        raise Interrupted(tracker.result(Status.INTERRUPTED, method)) from None
    return tracker.result(status, method)


def _check_options(method: str, engine: str, stop: str, separators: list[Separator], reduced: bool) -> None:
    check_choice("method", method, METHODS)
    check_choice("engine", engine, ENGINES)
    check_choice("stop", stop, STOPS)
    if not all(map(callable, separators)):
        raise LpccError("separators must be functions that take a point and return Cuts or None.")
    if engine == "projected" and method == "cover-cuts":
        raise LpccError("the projected engine cannot run cover-cuts, whose cuts couple the blocks; use extended.")
    if stop != "stall" and method != "cover-cuts":
        raise LpccError(f"stop={stop!r} is a rule for cover-cuts, not for {method}.")
    if not reduced and engine not in ("auto", "extended"):
        raise LpccError(f"the {engine} engine has no literal form; use extended with reduced=False.")
