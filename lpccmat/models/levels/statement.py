"""`Follower` and `Dual`, as users state them, and the checks that make one lower level of the followers."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.errors import LpccError, check_choice
from lpccmat.problem import LowerLevel, Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, entry_rows, vector
from lpccmat.support.conflicts import Variables
from lpccmat.support.decimals import summed_matrix
from lpccmat.support.labels import by_name
from lpccmat.support.linear import Sense

NEARLY_CONVEX = 1e-10
"""With its diagonal scaled to 1, a follower's quadratic part may have eigenvalues this far below zero."""


@dataclass(frozen=True, eq=False)
class Follower:
    """One follower, for `Problem.from_levels`. Columns and rows go by name or position, or as a NumPy mask.

    Parameters
    ----------
    columns, rows
        What it chooses, and what it must obey beside those columns' bounds.
    c, sense
        Its objective: a cost for each of its columns, in their order or by name.
    prices
        Terms ``(its own column, a leader's column, coefficient)``, whose products are added to its objective.
    quadratic
        Terms ``(its own column, its own column, coefficient)``, added likewise. Their sum must be convex for
        ``"min"``, and concave for ``"max"``.
    """

    columns: Iterable[int | str]
    rows: Iterable[int | str]
    c: ArrayLike | Mapping[str, float]
    sense: Sense = "min"
    prices: Iterable[tuple[int | str, int | str, float]] = ()
    quadratic: Iterable[tuple[int | str, int | str, float]] = ()


@dataclass(frozen=True)
class Dual:
    """The multiplier of a follower's row: the change of that follower's optimum for a unit rise of the row's side."""

    row: int | str


class _Checked(NamedTuple):
    """A follower by positions, turned to minimise. Each entry of ``gradient`` is a row, a column and a value."""

    columns: Ints
    rows: Ints
    costs: Floats
    sign: float
    gradient: list[tuple[int, int, float]]


def lower_level(problem: Problem, followers: Sequence[Follower], labels: Sequence[str]) -> LowerLevel:
    """Return the followers as one, as yet without multipliers. An error starts a field's name with its ``label``."""
    (m, n), known = problem.A.shape, (Variables(problem.column_names), Variables(problem.row_names, "row"))
    checked = [_checked(follower, label, *known) for follower, label in zip(followers, labels, strict=True)]
    columns, rows, costs, signs, gradients = zip(*checked, strict=True)
    owner, row_owner = (np.repeat(np.arange(len(each)), list(map(len, each))) for each in (columns, rows))
    own, own_rows = np.concatenate(columns), np.concatenate(rows)
    _refuse_shared("column", own, problem.column_names)
    _refuse_shared("row", own_rows, problem.row_names)

    place, cost = np.full(n, -1), np.zeros(n)
    place[own], cost[own] = np.arange(own.size), signs[0] * np.concatenate(costs)
    gradient = summed_matrix([(place[i], j, value) for each in gradients for i, j, value in each], (own.size, n))
    lp = problem.changed(c=cost, offset=0.0, sense=followers[0].sense)
    lower = LowerLevel(own, lp, own_rows, owner, row_owner, np.array(signs), gradient, Matrix((own_rows.size, n)), m)
    lower = over_rows_of(problem, lower)
    _refuse_others_columns(problem, lower, gradient, owner, lambda _: "a follower's objective")
    _check_convex(gradient[:, own], own, problem)
    return lower


def over_rows_of(problem: Problem, lower: LowerLevel) -> LowerLevel:
    """Return the followers with the entries, sides and bounds that a problem has for their rows and columns."""
    rows, A = lower.rows, problem.A[lower.rows]
    _refuse_others_columns(problem, lower, A, lower.row_owner, lambda k: f"row {problem.row_names[rows[k]]!r}")
    sides = {"row_lower": problem.row_lower[rows], "row_upper": problem.row_upper[rows]}
    return replace(lower, lp=lower.lp.changed(A=A, **sides, lower=problem.lower, upper=problem.upper))


def with_continuous_followers(problem: Problem, columns: Ints, relax: bool | None) -> Problem:
    """Refuse followers that are no LPs or QPs. ``relax`` is ``None`` where the caller has no such option."""
    names = problem.column_names
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise LpccError(f"several columns are named {twice!r}, and a bilevel answer goes by name; rename them.")
    if (whole := columns[problem.integer[columns]]).size and not relax:
        remedy = "Make it" if relax is None else "relax_follower=True (--relax-follower) makes it"
        raise LpccError(
            f"the follower's variable {names[whole[0]]!r} is integer, and optimality conditions describe only a "
            f"continuous follower. {remedy} continuous. That is another problem, whose optimum is no bound on this "
            "one's."
        )
    if (members := np.intersect1d(columns, problem.members)).size:
        raise LpccError(
            f"the follower's variable {names[members[0]]!r} has a conflict, and optimality conditions describe only a "
            "follower that is an LP. If the conflict binds the leader, state it on a leader's copy of the variable."
        )
    return problem.unchecked(integer=problem.integer & ~np.isin(np.arange(len(names)), whole))


def triples(what: str, given: Any) -> Iterable[tuple[str, Any, Any, float]]:
    """Yield where each term stands, its two factors and its coefficient."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise LpccError(f"{what} is {given!r}; it must be a list of terms, each with two factors and a coefficient.")
    for k, term in enumerate(given):
        try:
            first, second, coefficient = term
            value = np.nan if isinstance(coefficient, str) else float(coefficient)
        except (TypeError, ValueError):
            value = np.nan
        if not abs(value) < 1e20:
            raise LpccError(f"{what}[{k}] is {term!r}; it must be two factors and a finite coefficient.")
        yield f"{what}[{k}]", first, second, value


def _checked(follower: Follower, label: str, variables: Variables, known_rows: Variables) -> _Checked:
    check_choice(f"{label}sense", follower.sense, ("max", "min"))
    columns, sign = _positions(f"{label}columns", follower.columns, variables), 1.0 - 2 * (follower.sense == "max")
    rows, own, gradient = _positions(f"{label}rows", follower.rows, known_rows), set(columns.tolist()), []
    if not columns.size:
        raise LpccError(f"the follower has no variables in {label}columns; a model without any needs no follower.")
    for field, order in (("prices", "one of its own columns, and then a leader's"), ("quadratic", "two of its own")):
        for where, first, second, value in triples(label + field, getattr(follower, field)):
            i, j = variables.position(first, where), variables.position(second, where)
            if i not in own or (j in own) != (field == "quadratic"):
                raise LpccError(f"{where} has {variables.names[i]!r} and {variables.names[j]!r}; give {order}.")
            gradient += [(i, j, sign * value)] + [(j, i, sign * value)] * (field == "quadratic")
    costs = vector(f"{label}c", _in_order(follower.c, columns, variables, label), columns.size)
    return _Checked(columns, rows, sign * costs + 0.0, sign, gradient)


def _positions(what: str, given: Any, known: Variables) -> Ints:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise LpccError(f"{what} is {given!r}; it must be a list of names or positions.")
    if isinstance(given, np.ndarray) and given.dtype == np.bool_ and given.shape == (len(known.names),):
        return np.flatnonzero(given)
    positions = np.array([known.position(each, what) for each in given], np.int64)
    if positions.size > np.unique(positions).size:
        raise LpccError(f"{what} lists {known.names[int(np.bincount(positions).argmax())]!r} twice; remove one.")
    return positions


def _in_order(c: Any, columns: Ints, variables: Variables, label: str) -> Any:
    """Return the costs as a list over the follower's columns, with zero for any that a mapping leaves out."""
    if not isinstance(c := by_name(variables.names, f"{label}c", c), Mapping):
        return c
    costs = {variables.position(name, f"{label}c"): value for name, value in c.items()}
    if others := costs.keys() - set(columns.tolist()):
        raise LpccError(f"{label}c names {variables.names[min(others)]!r}, which is not in {label}columns.")
    return [costs.get(j, 0.0) for j in columns.tolist()]


def _refuse_shared(kind: str, positions: Ints, names: Sequence[str]) -> None:
    if (counts := np.bincount(positions, minlength=1)).max() > 1:
        raise LpccError(f"two followers have the {kind} {names[int(counts.argmax())]!r}; give each one of its own.")


def _refuse_others_columns(
    problem: Problem, lower: LowerLevel, A: Matrix, owner: Ints, place: Callable[[int], str]
) -> None:
    of_column = np.full(problem.c.size, -1)
    of_column[lower.columns] = lower.owner
    rows, users = entry_rows(A), of_column[A.indices]
    if (foreign := np.flatnonzero((users >= 0) & (users != owner[rows]))).size:
        raise LpccError(
            f"{place(rows[foreign[0]])} holds {problem.column_names[A.indices[foreign[0]]]!r}, which is another "
            "follower's. Followers share only the leader's columns: make these two one, or give the row to the leader."
        )


def _check_convex(hessian: Matrix, columns: Ints, problem: Problem) -> None:
    """Refuse a follower that is not convex, by looking for a pivot on the diagonal that is not positive."""
    if not (used := np.flatnonzero(np.diff(hessian.indptr))).size:
        return
    from scipy.sparse.linalg import splu  # only this needs SciPy's linear algebra

    hessian = hessian[used][:, used]
    if (good := hessian.diagonal() > 0).all():
        unit = sparse.diags_array(hessian.diagonal() ** -0.5)
        scaled = sparse.csc_array(unit @ hessian @ unit + NEARLY_CONVEX * sparse.eye_array(used.size))
        factors = splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        good = (factors.U.diagonal()[factors.perm_c] > 0) & (factors.perm_r == factors.perm_c)
    if not good.all():
        raise LpccError(
            f"a follower's quadratic terms in {problem.column_names[columns[used[good.argmin()]]]!r} are not convex "
            "for 'min', or not concave for 'max'. Its optimality conditions would also hold where it is not optimal."
        )
