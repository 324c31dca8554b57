"""HiGHS behind a small checked interface. No other file imports highspy.

Everything here minimises ``sign * c``, and duals belong to that minimisation. What HiGHS says is
only a claim: `lpccmat.lp.checked` makes an answer of it.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from lpccmat.errors import LpccError
from lpccmat.lp.simplex import AT_UPPER, BASIC
from lpccmat.lp.tolerances import MIP_SOLVER, SOLVER
from lpccmat.lp.work import COLD, MIP_STEPS, RunWork
from lpccmat.support.arrays import Bools, Flags, Floats, Ints, Matrix, reduce_rows, scale_rows
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram
from lpccmat.support.threads import run_all

MAX_INDEX = 2**31 - 1
WATCHED_NONZEROS = 50_000
"""From this size on a run can be paused or cancelled midway. Smaller ones end soon, and are spared the callbacks."""

PRESOLVED_NONZEROS = 10_000
"""From this size on, a first run has no basis to keep and much to gain from presolve, whatever the options say."""

# Left to itself, HiGHS drops small entries, refuses large ones, and takes large sides and costs for infinite.
OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12}
OPTIONS |= dict.fromkeys(("large_matrix_value", "infinite_bound", "infinite_cost"), np.inf)
TOLERANCES = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), SOLVER)
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
DEVEX: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
IPM_STEPS, SIMPLEX_STEPS = 300, 20
"""On awkward numbers HiGHS can go on for ever. A run fails after this many steps; for simplex, per row and column."""

WARM_STEPS, FRESH_RUNS = 500, 3
"""For choosing between a warm start and a fresh one.

Presolve takes about as long as `WARM_STEPS` steps from a basis. After a warm start that took too long, the next
`FRESH_RUNS` runs start afresh.
"""

FALLBACKS: tuple[dict[str, Any], ...] = (
    {"solver": "simplex", "simplex_strategy": DUAL_SIMPLEX, "presolve": "on"},
    {"solver": "simplex", "simplex_strategy": DUAL_SIMPLEX, "presolve": "off"},
    {"solver": "ipx", "run_crossover": "on", "presolve": "on"},
    {"solver": "simplex", "simplex_strategy": PRIMAL_SIMPLEX, **dict.fromkeys(TOLERANCES, MIP_SOLVER)},
    *(
        {"solver": "simplex", "presolve": "off", "user_objective_scale": costs, "user_bound_scale": amounts}
        for costs, amounts in ((20, 0), (0, 20), (0, -20), (-20, 0))
    ),
)
"""What to try, in turn and afresh, when a run fails. The last ones move the tolerances by 2^20 each way."""


class Outcome(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    CUT_OFF = auto()  # by a cutoff or a node limit that the caller set
    STOPPED = auto()
    FAILED = auto()


class Claim(NamedTuple):
    """What a solver says. If infeasible, ``duals`` is its ray; if unbounded, ``x`` is its direction, if it has one."""

    outcome: Outcome
    x: Floats | None
    duals: Floats


_OUTCOMES = {
    "kOptimal": Outcome.OPTIMAL,
    "kInfeasible": Outcome.INFEASIBLE,
    "kUnbounded": Outcome.UNBOUNDED,
    "kUnboundedOrInfeasible": Outcome.UNBOUNDED,
    "kObjectiveBound": Outcome.CUT_OFF,
    "kSolutionLimit": Outcome.CUT_OFF,
    "kTimeLimit": Outcome.STOPPED,
    "kInterrupt": Outcome.STOPPED,
}


def load(lp: LinearProgram, integer: Bools | None = None) -> Any:
    """Return a quiet ``highspy.Highs`` that holds the program as it stands."""
    import highspy  # reading, compiling and writing do without it

    highs = highspy.Highs()
    for name, value in OPTIONS.items():
        _check(highs.setOptionValue(name, value), f"the option {name}")
    rows, columns = lp.A.shape
    kinds = np.zeros(columns, np.int32) if integer is None else integer.astype(np.int32)
    shape = (columns, rows, lp.A.nnz, int(highspy.MatrixFormat.kRowwise), int(lp.sign))
    vectors = (lp.offset, lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper)
    _check(highs.passModel(*shape, *vectors, *_entries(lp.A), kinds), "the model")
    return highs


class Solver:
    """One program in HiGHS, which can be changed and solved again.

    Rows and costs go in scaled by powers of two, since HiGHS's tolerances are absolute.
    """

    def __init__(self, lp: LinearProgram, clock: Clock, integer: Bools | None = None, **options: Any) -> None:
        self.clock = clock
        self._cost_scale = _scale_of(lp.c)
        A, self._row_scale = _scaled(lp.A)
        sides = (lp.row_lower * self._row_scale, lp.row_upper * self._row_scale)
        clock.check()
        cost = lp.sign * self._cost_scale * lp.c
        self._highs = load(LinearProgram(cost, A, *sides, lp.lower, lp.upper, 0.0, "min"), integer)
        self._columns = np.arange(lp.c.size, dtype=np.int32)
        self._bounds = lp.lower.copy(), lp.upper.copy()
        self._watched, self._is_mip, self._cutoff = False, integer is not None and bool(integer.any()), np.inf
        self.steps, self.most_steps, self._fresh_steps, self._fresh_runs = 0, MAX_INDEX, 0, 1
        self._is_warm, self._is_new = False, True
        self._codes: Flags | None = None
        """The basis that HiGHS holds, if that is known."""
        self._work = RunWork(clock, 0, 0, is_warm=False)
        self._is_enough: Callable[[float], bool] = lambda _: False
        self._errors: list[BaseException] = []
        # One thread, always: the count cannot change between runs on a worker.
        self.set_options(**{"threads": 1, "ipm_iteration_limit": IPM_STEPS, **TOLERANCES, **options})
        self._has_tiny_entries = False
        self._note_entries(A)
        if integer is not None:
            self._watch()

    def _note_entries(self, A: Matrix) -> None:
        """Give HiGHS its usual threshold if that drops nothing. With ours it often finds no ray for an empty LP."""
        self._has_tiny_entries |= bool(np.abs(A.data).min(initial=1.0) <= SOLVER)
        if not self._has_tiny_entries:
            self.set_options(small_matrix_value=SOLVER)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value), f"the option {name} = {value}")

    def set_cost(self, cost: Floats, magnify: float = 1.0) -> None:
        """Replace the costs to minimise. Magnifying them tightens the dual tolerance by as much."""
        self._cost_scale = _scale_of(cost) * magnify
        _check(self._highs.changeColsCost(cost.size, self._columns, cost * self._cost_scale), "the costs")

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the first columns."""
        low, high = self._bounds
        changed = np.flatnonzero((lower != low[: lower.size]) | (upper != high[: upper.size])).astype(np.int32)
        low[changed], high[changed] = lower[changed], upper[changed]
        _check(self._highs.changeColsBounds(changed.size, changed, low[changed], high[changed]), "the bounds")

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        scale = self._row_scale[rows]
        status = self._highs.changeRowsBounds(rows.size, rows.astype(np.int32), lower * scale, upper * scale)
        _check(status, "the right-hand sides")

    def add_rows(self, A: Matrix, lower: Floats, upper: Floats) -> None:
        A, scale = _scaled(A)
        self.set_options(**OPTIONS)
        _check(self._highs.addRows(A.shape[0], lower * scale, upper * scale, A.nnz, *_entries(A)), "new rows")
        self._note_entries(A)
        self._row_scale = np.concatenate([self._row_scale, scale])

    def keep_rows(self, keep: Bools) -> None:
        if (gone := np.flatnonzero(~keep).astype(np.int32)).size:
            _check(self._highs.deleteRows(gone.size, gone), "to delete rows")
            self._row_scale = self._row_scale[keep]

    def clear(self) -> None:
        """Forget the last run's basis, point and bound."""
        _check(self._highs.clearSolver(), "to start afresh")
        self._is_warm, self._is_new, self._codes = False, False, None

    def run_afresh(self, **options: Any) -> Outcome:
        """Drop the basis, and solve once under other options."""
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.clear()
        self.set_options(**options)
        outcome = self.run()
        self.set_options(**before)
        return outcome

    def run_warm_or_afresh(self) -> Outcome:
        """Go on from the last basis, unless that takes more steps than presolving and solving afresh would cost."""
        if self._fresh_runs <= 0:
            self.most_steps = WARM_STEPS + self._fresh_steps // COLD
            outcome, self.most_steps = self.run(), MAX_INDEX
            if outcome is not Outcome.FAILED:
                return outcome
            self._fresh_runs = FRESH_RUNS
        outcome = self.run_afresh(presolve="on", simplex_strategy=DUAL_SIMPLEX)
        self._fresh_runs, self._fresh_steps = self._fresh_runs - 1, self.steps
        return outcome

    def run(self) -> Outcome:
        """Solve within the clock's remaining time."""
        entries = self._highs.getNumNz()
        if entries >= WATCHED_NONZEROS:
            self._watch()
        if self._is_new and not self._is_mip and entries >= PRESOLVED_NONZEROS:
            return self.run_afresh(presolve="on", simplex_strategy=DUAL_SIMPLEX)
        self._is_new, self._codes = False, None
        return run_all([self._run], self.clock)[0]

    def bar_own_method(self) -> bool:
        """Say whether the last answer was that of a `lpccmat.lp.warm.WarmSolver`. If so, the next run is HiGHS's."""
        return False

    def run_with_fallbacks(self) -> Outcome:
        outcome = self.run()
        for options in FALLBACKS:
            if outcome is Outcome.FAILED:
                outcome = self.run_afresh(**options)
        return outcome

    def _run(self) -> Outcome:
        if not self.clock.remaining:
            return Outcome.STOPPED
        # HiGHS counts an LP's limit over the life of the object, and a MIP's over this run.
        self.set_options(time_limit=(0.0 if self._is_mip else self._highs.getRunTime()) + self.clock.remaining)
        if not self._is_mip:
            steps = SIMPLEX_STEPS * (100 + self._columns.size + self._row_scale.size)
            self.set_options(simplex_iteration_limit=min(steps, self.most_steps))
        lines = self._columns.size + self._row_scale.size
        self._work = RunWork(self.clock, lines, self._highs.getNumNz(), is_warm=self._is_warm)
        # Presolve makes no callbacks, but it does look at the time limit.
        with self.clock.cancellation.calling(lambda: self.set_options(time_limit=0.0)):
            status = self._highs.run()
        if self._errors:
            raise self._errors.pop()
        self.steps = 0 if self._is_mip or _failed(status) else max(self._highs.getInfo().simplex_iteration_count, 0)
        self._work.end(self.steps)
        self._is_warm = True
        return Outcome.FAILED if _failed(status) else _OUTCOMES.get(self._highs.getModelStatus().name, Outcome.FAILED)

    def _watch(self) -> None:
        if not self._watched:
            self._watched = True
            for event in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
                self._subscribe(event, self._during_lp)
            self._subscribe(self._highs.cbMipInterrupt, self._during_mip)

    def _subscribe(self, event: Any, callback: Callable[[Any], None]) -> None:
        """HiGHS would take a callback's error for a failure of its own. So end the run, and keep the error for it."""

        def guarded(data: Any) -> None:
            try:
                callback(data)
            except BaseException as error:
                self._errors[:] = self._errors or [error]
                self.set_options(time_limit=0.0)

        event.subscribe(guarded)

    def _during_lp(self, event: Any) -> None:
        self._work.reach(event.data_out.simplex_iteration_count)
        self.clock.pause()
        event.interrupt(self.clock.cancellation.is_set)

    def _during_mip(self, event: Any) -> None:
        enough = self._is_enough(event.data_out.mip_dual_bound / self._cost_scale)
        self._work.add_overhead(MIP_STEPS)
        self.clock.pause()
        event.interrupt(enough or self.clock.cancellation.is_set)

    def follow_mip(self, on_point: Callable[[Floats], None], is_enough: Callable[[float], bool]) -> None:
        """During each MIP run, pass on every better point, and from time to time ask whether its bound is enough."""
        self._subscribe(
            self._highs.cbMipImprovingSolution, lambda event: on_point(np.array(event.data_out.mip_solution))
        )
        self._is_enough = is_enough

    def claim(self, outcome: Outcome) -> Claim:
        """Return what the last run, which ended so, left behind."""
        if outcome is Outcome.INFEASIBLE:
            return Claim(outcome, None, self._dual_ray())
        return Claim(outcome, None if outcome is Outcome.UNBOUNDED else self.x, self.duals)

    def basic_variables(self) -> Ints | None:
        """Return the basis that HiGHS has factorised, if any, with the slack of row i as ``-1 - i``."""
        # Asking for it crashes HiGHS if there is none, which a trial solve shows.
        if not self._highs.getNumNz() or _failed(self._highs.getBasisSolve(np.zeros(self._row_scale.size))[0]):
            return None
        return np.asarray(self._highs.getBasicVariables()[1])

    def solve_with_basis(self, right: Floats, *, transposed: bool = False) -> Floats:
        """Solve with the matrix of the `basic_variables`. HiGHS drops tiny entries, so it goes in at size 1."""
        right = right if transposed else right * self._row_scale
        size = np.abs(right).max() or 1.0
        status, found = (self._highs.getBasisTransposeSolve if transposed else self._highs.getBasisSolve)(right / size)
        solution: Floats = size * np.asarray(found) * (self._row_scale if transposed else 1.0)
        return np.zeros(right.size) if _failed(status) else solution

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) / self._cost_scale

    @property
    def x(self) -> Floats | None:
        solution = self._highs.getSolution()
        return np.array(solution.col_value, dtype=np.float64) if solution.value_valid else None

    @property
    def duals(self) -> Floats:
        """Row duals, positive where the lower side binds; zeros if the run left none."""
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            return np.zeros_like(self._row_scale)
        return np.array(solution.row_dual, dtype=np.float64) * self._row_scale / self._cost_scale

    @property
    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual, dtype=np.float64) / self._cost_scale

    @property
    def mip_bound(self) -> float:
        """The last MIP run's bound; -inf if it stopped before it had one."""
        info = self._highs.getInfo()
        return float(info.mip_dual_bound) / self._cost_scale if info.valid else -np.inf

    def basis(self, box: Floats, otherwise: Flags) -> Flags:
        """Return the last run's basis over this box, in the codes of `lpccmat.lp.simplex`, if it has left one."""
        if (basic := self.basic_variables()) is None:
            return otherwise
        solution = self._highs.getSolution()
        value = np.concatenate([solution.col_value, solution.row_value / self._row_scale])
        codes: Flags = (box[1] - value < value - box[0]) * np.uint8(AT_UPPER)
        codes[np.where(basic >= 0, basic, self._columns.size - 1 - basic)] = BASIC
        self._codes = codes
        return codes

    def set_basis(self, codes: Flags) -> None:
        """Start from this basis. HiGHS mends one that is singular."""
        import highspy

        if self._codes is None or (codes is not self._codes and not np.array_equal(codes, self._codes)):
            basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
            status = np.array([kinds.kLower, kinds.kBasic, kinds.kUpper], object)[codes].tolist()
            basis.col_status, basis.row_status = status[: self._columns.size], status[self._columns.size :]
            basis.valid, basis.alien = True, np.count_nonzero(codes == BASIC) != self._row_scale.size
            if not _failed(self._highs.setBasis(basis)):
                self._is_warm, self._is_new = True, False

    def start_at(self, x: Floats) -> None:
        """Start the next run at this point: a MIP takes it as its best so far, and an LP builds a basis around it."""
        import highspy

        solution = highspy.HighsSolution()
        solution.col_value, solution.value_valid = x, True
        self._is_new &= _failed(self._highs.setSolution(solution))

    def set_cutoff(self, value: float) -> None:
        """Let the dual simplex method stop once the minimum is known to be above this."""
        if self._cutoff != (scaled := float(value) * self._cost_scale):
            self._cutoff = scaled
            self.set_options(objective_bound=scaled)

    def ray_columns(self) -> Ints:
        """Return the columns that move along the last run's unbounded direction, if HiGHS has it."""
        status, found, ray = run_all([self._highs.getPrimalRay], self.clock)[0]
        return np.flatnonzero(ray if found and not _failed(status) else [])

    def _dual_ray(self) -> Floats:
        """Multipliers that should prove infeasibility; zeros if HiGHS has none."""
        status, found, ray = run_all([self._highs.getDualRay], self.clock)[0]
        usable = found and not _failed(status)
        return np.array(ray, dtype=np.float64) * self._row_scale if usable else np.zeros_like(self._row_scale)


def _failed(status: Any) -> bool:
    return int(status) < 0  # kError, where kOk is 0 and kWarning 1


def _check(status: Any, what: str) -> None:
    if _failed(status):
        raise LpccError(f"HiGHS refused {what}; look for numbers of extreme size in the model.")


def _entries(A: Matrix) -> tuple[Ints, Ints, Floats]:
    if max(A.nnz, *A.shape) > MAX_INDEX:
        raise LpccError(f"a matrix of {A.nnz:,} nonzeros is past HiGHS's 32-bit indices.")
    return A.indptr.astype(np.int32, copy=False), A.indices.astype(np.int32, copy=False), A.data


def _scales(values: Floats, indptr: Ints) -> Floats:
    """For each row, the least power of two that brings 1 into the range of its entries' sizes."""
    size = np.abs(values)
    smallest, largest = (reduce_rows(pick, size, indptr, 1.0) for pick in (np.minimum, np.maximum))
    scales: Floats = np.exp2(-np.round(np.log2(np.clip(1.0, smallest, largest))))
    return scales


def _scale_of(cost: Floats) -> float:
    values = cost[cost != 0]
    return float(_scales(values, np.array([0, values.size]))[0])


def _scaled(A: Matrix) -> tuple[Matrix, Floats]:
    scale = _scales(A.data, A.indptr)
    return A if (scale == 1).all() else scale_rows(scale, A), scale
