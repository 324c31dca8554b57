"""The linear program with complementarity constraints."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.errors import LpccError, TooLargeError, check_choice
from lpccmat.support.arguments import block, checked_bounds, checked_names, integer_flags, listed_names, numbered
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, canonical, frozen, interval, matrix, pattern, vector
from lpccmat.support.conflicts import conflict_pairs, distinct_pairs
from lpccmat.support.files import FilePath
from lpccmat.support.labels import aligned, in_order_of, is_square
from lpccmat.support.linear import LinearProgram, Rows, Sense
from lpccmat.support.options import MAX_EDGES
from lpccmat.support.sets import Sets

if TYPE_CHECKING:
    from lpccmat.models.levels import statement


@dataclass(frozen=True, eq=False)
class Statement:
    """A model with levels as it was stated, from which `Problem.replace` derives the followers' conditions again.

    A row of ``factors`` is a product in the leader's objective, with its coefficient in ``weights``. A factor is a
    column, or the number of columns plus a row's place among the followers'. A row of ``ties`` is a leader's column and
    the place of the row whose dual it equals.
    """

    problem: "Problem"
    factors: Ints
    weights: Floats
    ties: Ints


@dataclass(frozen=True, eq=False)
class LowerLevel:
    """All followers of a model as one. They choose ``columns``, and ``lp`` is their LP over the model's own columns.

    Its rows are the problem's ``rows``, and its objective has the first follower's sense. Follower k has the columns
    whose ``owner`` is k, the rows whose ``row_owner`` is, and a sign of 1 if it minimises. Prices and quadratic terms
    add ``gradient @ z`` to the costs that are minimised. The rows' duals are ``duals @ z``, over the multipliers too.
    The problem's first ``stated_rows`` are the user's.
    """

    columns: Ints
    lp: LinearProgram
    rows: Ints
    owner: Ints
    row_owner: Ints
    signs: Floats
    gradient: Matrix
    duals: Matrix
    stated_rows: int
    statement: Statement | None = None
    unsigned: Mapping[int, str] = field(default_factory=dict)
    """The problem's rows whose duals have no known sign, each with the reason."""

    def costs_at(self, z: Floats) -> Floats:
        """Return the gradient of what is minimised, over ``columns``."""
        costs: Floats = self.lp.sign * self.lp.c[self.columns] + self.gradient @ z[: self.lp.c.size]
        return costs

    def duals_at(self, x: Floats) -> Floats:
        """Return the duals of ``rows`` at a point that has the multipliers' columns too."""
        duals: Floats = self.duals @ x[: self.duals.shape[1]]
        return duals


@dataclass(frozen=True, eq=False)
class Origin:
    """The variables of the file that a problem was read from, as SCIP names them.

    ``names`` are those of the problem's first columns x. The ``extra`` ones are no columns, and have the values
    ``A x + constants``. One that is an indicator's slack has its binary in ``switches``, where the others have -1, and
    must be zero while that has the value in ``on``. The file's text is in ``encoding``.
    """

    names: tuple[str, ...]
    extra: tuple[str, ...]
    A: Matrix
    constants: Floats
    switches: Ints
    on: Floats
    encoding: str


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(LinearProgram):
    """An LP plus ``z[i] * z[j] = 0`` for each conflict. It is checked once, and cannot be changed.

    Parameters
    ----------
    c, A
        The objective, and the rows as a dense or sparse matrix (``None`` for no rows).
    row_lower, row_upper, lower, upper
        One number, or one for each row or column. From 1e20 on, a bound is infinite.
    conflicts
        Pairs of positions or names, a ``networkx.Graph``, or a sparse adjacency matrix.
        A variable in conflict with itself is fixed to zero: by its bounds if they allow
        zero, and otherwise by one more row, which makes the problem infeasible.
    sos1, sos2
        Lists of sets, each a list of positions or names. At most one member of an SOS1 is nonzero, and at most two
        of an SOS2, which are neighbours in its list. They are conflicts too, but are kept in linear size.
    sense, offset
        ``"max"`` or ``"min"``, and the objective's constant.
    integer
        One flag, or one for each column. Relaxations drop integrality.
    column_names, row_names
        Any text. By default the inputs' labels if those are text, and otherwise ``x0, x1, ...`` and ``r0, r1, ...``.
        Inputs with labels, as from pandas, are matched by label.

    Examples
    --------
    >>> Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])
    <Problem: max, 2 columns, 1 rows, 2 nonzeros, 1 conflicts>
    """

    pairs: Ints
    sets: Sets
    integer: Bools
    column_names: tuple[str, ...]
    row_names: tuple[str, ...]
    follower: LowerLevel | None = None
    added_columns: int = 0
    """How many of the last columns are not the user's own, such as the slacks and multipliers of a condition."""
    origin: Origin | None = None
    built_in: Bools | None = None
    """Which lower and upper bounds, in two rows, went into the rows, bounds or conflicts that state a construct."""
    stated: "Problem | None" = None
    """The problem that `tighten`, `strengthen`, `reformulate` or `to_mip` made this one from. Duals are its own."""

    def __init__(
        self,
        c: ArrayLike,
        A: Any = None,
        *,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        conflicts: Any = (),
        sos1: Any = (),
        sos2: Any = (),
        sense: Sense = "max",
        offset: float = 0.0,
        integer: ArrayLike | None = None,
        column_names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
    ) -> None:
        check_choice("sense", sense, ("max", "min"))
        column_names, row_names = listed_names("column_names", column_names), listed_names("row_names", row_names)
        by_column = {"lower": (lower, "j"), "upper": (upper, "j"), "integer": (integer, "j")}
        by_row = {"row_lower": (row_lower, "i"), "row_upper": (row_upper, "i")}
        (c, A, lower, upper, integer, row_lower, row_upper), labels = aligned(
            {"c": (c, "j"), "A": (A, "ij")} | by_column | by_row, {"j": column_names, "i": row_names}
        )
        c = vector("c", c)
        if not c.size:
            raise LpccError("c is empty; a problem needs at least one variable.")
        A = matrix("A", [] if A is None else A, columns=c.size)
        columns = checked_names("column_names", column_names, labels.get("j"), c.size, "x")
        rows = checked_names("row_names", row_names, labels.get("i"), A.shape[0], "r")
        lower, upper = checked_bounds(("lower", "upper"), lower, upper, columns)
        row_lower, row_upper = checked_bounds(("row_lower", "row_upper"), row_lower, row_upper, rows)

        pairs = conflict_pairs(() if conflicts is None else conflicts, columns)
        loop = pairs[:, 0] == pairs[:, 1]
        zeroed = pairs[loop, 0]
        allowed = (lower[zeroed] <= 0) & (upper[zeroed] >= 0)
        lower[zeroed[allowed]] = upper[zeroed[allowed]] = 0.0
        if (barred := zeroed[~allowed]).size:
            A = canonical(sparse.vstack([A, pattern(np.arange(barred.size + 1), barred, c.size)], format="csr"))
            row_lower, row_upper = np.pad(row_lower, (0, barred.size)), np.pad(row_upper, (0, barred.size))
            rows += tuple(f"zero({columns[j]})" for j in barred)

        constant = float(vector("offset", offset, 1)[0])
        super().__init__(c, A, row_lower, row_upper, lower, upper, constant, sense)
        vars(self).update(
            pairs=pairs[~loop],
            sets=Sets.of(sos1, sos2, columns),
            integer=integer_flags(integer, c.size),
            column_names=columns,
            row_names=rows,
        )
        self._freeze()

    @classmethod
    def from_blocks(cls, a: ArrayLike, b: ArrayLike, A: Any, B: Any, d: ArrayLike, conflicts: Any) -> "Problem":
        """Build the paper's form: maximise ``a x + b y`` over ``A x + B y <= d`` and ``0 <= y <= 1``.

        The columns are ``z = (x, y)`` with ``x`` free. As in the paper, ``conflicts`` counts
        positions within ``y``. Without ``x``, pass ``None`` for ``a`` and ``A``.
        """
        (a, b, A, B, d), _ = aligned({"a": (a, "x"), "b": (b, "y"), "A": (A, "ix"), "B": (B, "iy"), "d": (d, "i")})
        a, b, d = vector("a", [] if a is None else a), vector("b", b), vector("d", d, finite=False)
        names = numbered("y", b.size)
        return cls(
            np.concatenate([a, b]),
            sparse.hstack([block("A", A, d.size, a.size), block("B", B, d.size, b.size)]),
            row_upper=d,
            lower=np.repeat([-np.inf, 0.0], [a.size, b.size]),
            upper=np.repeat([np.inf, 1.0], [a.size, b.size]),
            conflicts=conflict_pairs(conflicts, names) + a.size,
            column_names=numbered("x", a.size) + names,
        )

    @classmethod
    def from_standard(
        cls,
        c: ArrayLike,
        d: ArrayLike,
        A: Any,
        B: Any,
        b: ArrayLike,
        q: ArrayLike,
        N: Any,
        M: Any,
        *,
        x_lower: ArrayLike = -np.inf,
        x_upper: ArrayLike = np.inf,
    ) -> "Problem":
        """Build: minimise ``c x + d y`` over ``A x + B y >= b`` and ``0 <= y ⟂ q + N x + M y >= 0``.

        The columns are ``z = (x, y, w)`` with ``w = q + N x + M y``. ``x`` is free unless bounded here.
        """
        w = "y" if is_square(M) else "w"
        rows = {"A": (A, "ix"), "B": (B, "iy"), "b": (b, "i"), "q": (q, w), "N": (N, w + "x"), "M": (M, w + "y")}
        (c, d, A, B, b, q, N, M, x_lower, x_upper), _ = aligned(
            {"c": (c, "x"), "d": (d, "y")} | rows | {"x_lower": (x_lower, "x"), "x_upper": (x_upper, "x")}
        )
        c, d, b = vector("c", c), vector("d", d), vector("b", b, finite=False)
        n, m = c.size, d.size
        q = vector("q", q, m)
        low, high = interval(("x_lower", "x_upper"), x_lower, x_upper, n)
        blocks = [
            [block("A", A, b.size, n), block("B", B, b.size, m), None],
            [-block("N", N, m, n), -block("M", M, m, m), sparse.eye_array(m)],
        ]
        return cls(
            np.concatenate([c, d, np.zeros(m)]),
            sparse.block_array(blocks),
            row_lower=np.concatenate([b, q]),
            row_upper=np.concatenate([np.full(b.size, np.inf), q]),
            lower=np.pad(low, (0, 2 * m)),
            upper=np.pad(high, (0, 2 * m), constant_values=np.inf),
            conflicts=n + np.arange(2 * m).reshape(2, m).T,
            sense="min",
            column_names=numbered("x", n) + numbered("y", m) + numbered("w", m),
        ).unchecked(added_columns=m)

    @classmethod
    def from_lcp(cls, M: Any, q: ArrayLike, lower: ArrayLike = 0, upper: ArrayLike = np.inf) -> "Problem":
        """Build the complementarity problem of ``w = M z + q`` and ``lower <= z <= upper``.

        w is nonnegative where z is at its lower bound, nonpositive at its upper bound, and zero between them. z is the
        first columns, and the objective is zero.

        Examples
        --------
        >>> from lpccmat import solve
        >>> solve(Problem.from_lcp([[2, 1], [1, 2]], [-4, 1])).x[:2]
        array([2., 0.])
        """
        from lpccmat.models.lcp import from_lcp  # models is built on this class

        return from_lcp(M, q, lower, upper)

    @classmethod
    def from_bilevel(
        cls,
        problem: "Problem",
        follower_columns: Iterable[int | str],
        follower_rows: Iterable[int | str],
        follower_c: ArrayLike | Mapping[str, float],
        follower_sense: Sense = "min",
        relax_follower: bool = False,
    ) -> "Problem":
        """Build an optimistic bilevel LP from its follower's optimality conditions. `Solution.bilevel` has the answer.

        Parameters
        ----------
        problem
            The leader's objective, with the variables and the rows of both levels.
        follower_columns, follower_rows
            Positions, names or a NumPy mask. The follower obeys its columns' bounds too. Other rows bind the leader.
        follower_c, follower_sense
            The follower's objective: a cost for each of its columns, in their order or by name.
        relax_follower
            Make the follower's integers continuous, which gives another problem. Without it they are refused.
        """
        from lpccmat.models.levels import from_bilevel  # models is built on this class

        return from_bilevel(problem, follower_columns, follower_rows, follower_c, follower_sense, relax_follower)

    @classmethod
    def from_levels(
        cls,
        problem: "Problem",
        followers: Iterable["statement.Follower"],
        products: Iterable[tuple["int | str | statement.Dual", int | str, float]] = (),
        *,
        duals: Mapping[Any, Any] | None = None,
    ) -> "Problem":
        """Build an optimistic model with several followers, whose objectives may have prices and quadratic terms.

        `Solution.followers` has each one's answer, and `Solution.duals` their multipliers.

        Parameters
        ----------
        problem
            The leader's linear objective, with the variables and the rows of all levels.
        followers
            A `Follower` for each. They share only the leader's columns. Other rows bind the leader.
        products
            Terms ``(a leader's column or a Dual, a follower's column, coefficient)``, which are added to the leader's
            objective. They are made linear by strong duality and stationarity, or else refused by name.
        duals
            Maps a leader's column to a follower's row, whose dual it then equals. So the leader's rows and linear
            objective can use that dual.

        Examples
        --------
        >>> from lpccmat import Follower, solve
        >>> names = ["tariff", "bought", "made"]
        >>> both = Problem([0, -1, 0], [[0, 1, 1]], row_lower=10, upper=[9, np.inf, 6], column_names=names)
        >>> customer = Follower(["bought", "made"], [0], {"made": 4}, prices=[("bought", "tariff", 1)])
        >>> solve(Problem.from_levels(both, [customer], [("tariff", "bought", 1)])).bilevel.leader
        {'tariff': 9.0}
        """
        from lpccmat.models.levels import from_levels  # models is built on this class

        return from_levels(problem, followers, products, duals)

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some of the constructor's arguments changed. New ``conflicts`` replace the sets too.

        On a model with levels, a change to the rows or bounds that you stated derives the followers' conditions again.
        A bound that went into another construct, such as an LCP or a piecewise-linear function, can only be narrowed.
        """
        if self.follower is not None:
            from lpccmat.models.levels.replacing import replaced  # models is built on this class

            return replaced(self, self.follower, changes)
        arguments = self._arguments()
        for name in changes:
            check_choice("an argument of replace", name, arguments)
        cleared: dict[str, Any] = {"sos1": (), "sos2": ()} if "conflicts" in changes else {}
        copy = Problem(**(arguments | cleared | changes))
        if copy.c.size == self.c.size:
            self._refuse_wider_bounds(copy)
            vars(copy).update(added_columns=self.added_columns, built_in=self.built_in)
        if self.origin and copy.column_names[: (count := len(self.origin.names))] == self.column_names[:count]:
            vars(copy)["origin"] = self.origin
        return copy

    def unchecked(self, **changes: Any) -> "Problem":
        """For the package's own use: a copy with other numbers, taken as they are. Even 1e20 stays finite."""
        problem = object.__new__(Problem)
        stale = ("conflicts", "adjacency", "members") if changes.keys() & {"pairs", "sets"} else ()
        vars(problem).update({name: value for name, value in vars(self).items() if name not in stale} | changes)
        problem._freeze()
        return problem

    def derived_from(self, problem: "Problem") -> "Problem":
        """For the package's own use: mark this as another form of a problem, whose columns and rows come first."""
        return self.unchecked(follower=problem.follower, stated=problem.stated or problem)

    def with_rows(self, rows: Rows) -> "Problem":
        """For the package's own use: a copy with cuts after its rows, taken as they are."""
        if not rows.lower.size:
            return self
        return self.unchecked(**self.rows_with(rows), row_names=self.row_names + ("cut",) * rows.lower.size)

    def write(self, path: FilePath) -> None:
        """Write to ``.mps`` or ``.lp`` (with ``.gz`` to pack it), or to ``.npz``, which loads back exactly.

        A bilevel LP can also go to ``.aux``, with an MPS file of the same name beside it, for MibS.
        """
        from lpccmat.formats.writing import write  # formats is built on this class

        write(self, path)

    def evaluate(self, x: ArrayLike) -> float:
        """Return the objective at x, in the problem's own sense and with its offset."""
        return super().evaluate(in_order_of(self.column_names, "x", x))

    def to_milp(self) -> dict[str, Any]:
        """Return the arguments of ``scipy.optimize.milp``, if there is no conflict. Read its answer with `evaluate`."""
        if count := self.conflict_count:
            raise LpccError(f"milp would ignore the problem's {count:,} conflicts; to_mip turns them into binaries.")
        return super().to_milp() | {"integrality": self.integer}

    @property
    def sos1(self) -> list[list[int]]:
        return self.sets.lists(1)

    @property
    def sos2(self) -> list[list[int]]:
        return self.sets.lists(2)

    @cached_property
    def conflicts(self) -> Ints:
        """Every conflict as a pair ``i < j``, in order. Those of the sets are listed when they are first asked for."""
        if not len(self.sets):
            return self.pairs
        if (count := int(self.sets.edge_counts.sum())) > MAX_EDGES:
            raise TooLargeError(
                f"the sets stand for {count:,} conflicts, too many to list. The methods lp and strong, solve, "
                "tighten and write need no list."
            )
        return frozen(distinct_pairs(np.concatenate([self.pairs, self.sets.edges()]), self.c.size))

    @property
    def conflict_count(self) -> int:
        """The number of conflicts. One that a long set shares with another set or a pair is counted again."""
        return len(self.listed().conflicts) + int(self.sets.edge_counts[~self.sets.short].sum())

    def listed(self) -> "Problem":
        """Return the relaxation without the long sets, whose edges can all be listed."""
        return self if self.sets.short.all() else self.unchecked(sets=self.sets.take(self.sets.short))

    @cached_property
    def adjacency(self) -> Matrix:
        """The conflict graph as a symmetric 0/1 matrix."""
        ends = np.concatenate([self.conflicts, self.conflicts[:, ::-1]]).T
        return canonical(sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(self.c.size,) * 2))

    @cached_property
    def members(self) -> Ints:
        """The positions of the variables that have a conflict."""
        ends = np.r_[self.pairs.ravel(), self.sets.blocked(np.ones(self.c.size, np.bool_))]
        return frozen(np.flatnonzero(np.bincount(ends)))

    def _refuse_wider_bounds(self, copy: "Problem") -> None:
        if self.built_in is not None:
            for side, j in np.argwhere(self.built_in & [copy.lower < self.lower, copy.upper > self.upper])[:1]:
                raise LpccError(
                    f"replace cannot widen the {('lower', 'upper')[side]} bound of {self.column_names[j]!r}: it went "
                    "into the rows or conflicts that state a condition, product or function of that column. Widen it "
                    "in the model, and build or read that again."
                )

    def _freeze(self) -> None:
        for array in (*vars(self).values(), *vars(self.sets).values(), self.A.data, self.A.indices, self.A.indptr):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def _arguments(self) -> dict[str, Any]:
        names = ("sos1", "sos2", "integer", "column_names", "row_names")
        return self.arrays() | {"conflicts": self.pairs} | {name: getattr(self, name) for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy goes through the constructor, so that its arrays are read-only too.
        extras = {name: getattr(self, name) for name in ("follower", "added_columns", "origin", "built_in", "stated")}
        return partial(Problem, **self._arguments()), (), extras

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {self.conflict_count} conflicts>"


def check_problem(problem: object) -> None:
    """Refuse anything else in a problem's place, such as a file's name."""
    if not isinstance(problem, Problem):
        kind = type(problem)
        library = kind.__module__.partition(".")[0]
        name = kind.__name__ if library == "builtins" else f"{library}.{kind.__name__}"
        way = "from_pyomo makes one" if library == "pyomo" else "Problem makes one from arrays, and read from a file"
        raise LpccError(f"expected an lpccmat.Problem, not {name}; lpccmat.{way}.")
