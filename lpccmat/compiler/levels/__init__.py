"""`find_levels`: the leader and the followers of a model that holds optimality conditions, from its numbers alone."""

import warnings
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from lpccmat.compiler.levels.definitions import Equations, substituted
from lpccmat.compiler.levels.identities import Identities, identities
from lpccmat.compiler.levels.matching import matches
from lpccmat.compiler.levels.pairs import LIKELY, candidates, signed_pairs, without_givens
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.problem import Problem, check_problem
from lpccmat.support.arrays import Bools, Ints, Matrix, entry_rows, frozen, units
from lpccmat.support.clock import Clock


@dataclass(frozen=True, eq=False)
class Level:
    """One follower: the positions of its variables, multipliers and slacks, and of the equations that tie them.

    Its identity is ``exact`` if the products in it cancel in the numbers as they were written, and not only nearly.
    No other identity is used.
    """

    columns: Ints
    rows: Ints
    exact: bool


@dataclass(frozen=True, eq=False)
class Levels:
    """The ``followers``, and as ``leader`` the positions of the columns that they take as given."""

    leader: Ints
    followers: tuple[Level, ...]
    identities: Identities = field(repr=False)

    def scaled(self, powers: Ints) -> "Levels":
        """For the package's own use: the levels of the problem whose columns' units are 2 to these powers."""
        return replace(self, identities=self.identities.scaled(powers))

    def only(self, chosen: Bools) -> "Levels | None":
        """For the package's own use: the levels with only these followers."""
        followers = tuple(follower for follower, kept in zip(self.followers, chosen, strict=True) if kept)
        return replace(self, followers=followers, identities=self.identities.only(chosen)) if followers else None


_known: WeakKeyDictionary[Problem, Levels | None] = WeakKeyDictionary()


def find_levels(problem: Problem) -> Levels | None:
    """Return the levels of a problem that holds the optimality conditions of LPs, or ``None`` if it holds none.

    Only the rows, the bounds and the conflicts are looked at; names, order and units play no part. A follower that
    falls into independent pieces counts as several. A problem cannot change, so its answer is kept.

    Examples
    --------
    >>> both = Problem([1, -4], [[-1, -1], [2, 1]], row_upper=[-3, 12], sense="min", column_names=["x", "y"])
    >>> levels = find_levels(Problem.from_bilevel(both, ["y"], [0, 1], follower_c=[1]))
    >>> levels.leader.tolist(), len(levels.followers)
    ([0], 1)
    """
    check_problem(problem)
    return _found(problem, Clock())


def known_levels(problem: Problem) -> Levels | None:
    """Return the levels if an earlier search found them. One that was cut short is not made up for."""
    return _known.get(problem)


def exact_levels(problem: Problem, clock: Clock) -> Levels | None:
    """Return the followers whose identities can be used. One that only nearly cancels can cut off the optimum."""
    levels = _found(problem, clock)
    return levels if levels is None or levels.identities.exact.all() else levels.only(levels.identities.exact)


def require_levels(problem: Problem, clock: Clock) -> None:
    """Refuse a problem without levels, and warn of any identity that is left out."""
    if _found(problem, clock) is None:
        raise LpccError(
            "the model has no levels: none of its conflicts are the optimality conditions of an LP, so it has no "
            "duality identity. Use cover, or the method strong."
        )
    warn_of_inexact_levels(problem)


def warn_of_inexact_levels(problem: Problem) -> None:
    """Say why the result is weaker than the levels promise."""
    if (levels := known_levels(problem)) is not None and (inexact := [f for f in levels.followers if not f.exact]):
        message = (
            f"the identities of {len(inexact):,} of the {len(levels.followers):,} followers are left out, such as that "
            f"of the row {problem.row_names[inexact[0].rows[0]]!r}: their products cancel only up to rounding. Write "
            "each entry with the same digits in a follower's row and in its stationarity row."
        )
        warnings.warn(message, LpccWarning, stacklevel=3)


def _found(problem: Problem, clock: Clock) -> Levels | None:
    if problem not in _known:
        _known[problem] = _search(problem, clock)
    return _known[problem]


def _search(problem: Problem, clock: Clock) -> Levels | None:
    """Look for the followers. A part of one can pass for one and hide the whole, so if pairs are left, look anew."""
    rows = np.flatnonzero(problem.row_lower == problem.row_upper)
    if rows.size < 2 or not (pairs := signed_pairs(problem)).size:
        return None
    sources = units(rows, problem.A.shape[0])
    equations = Equations(problem.A[rows], problem.row_lower[rows], sources, np.ones(rows.size, np.bool_))
    levels = _read(problem, pairs, equations, ("as stated", "flipped", "substituted"), clock)
    if levels is None or 2 * len(levels.identities.pairs) == len(pairs):
        return levels
    other = _read(problem, pairs, equations, ("substituted", "flipped"), clock)
    return other if other is not None and len(other.identities.pairs) > len(levels.identities.pairs) else levels


def _read(
    problem: Problem, pairs: Ints, equations: Equations, readings: tuple[str, ...], clock: Clock
) -> Levels | None:
    """Try the readings in turn, each on the equations that no follower has taken yet."""
    found, row_owner = None, np.full(problem.A.shape[0], -1)
    for reading in readings:
        if reading == "substituted":
            if (changed := substituted(problem, pairs, equations, clock)) is None:
                break
            equations = changed
        if not (possible := candidates(problem, pairs, equations.A)).row.size:
            break
        if reading == "flipped" and not (possible.rank == LIKELY).any():
            continue
        own = without_givens(possible, equations.A)
        matched = matches(problem, equations.A, own, clock, flipped=reading == "flipped")
        new = identities(matched, equations, possible, clock)
        if found is not None:
            new = new.only(_independent(found, new))
        owners = np.flatnonzero((new.owner >= 0) & (matched.row >= 0))
        taken = equations.sources[matched.row[owners]]
        row_owner[taken.indices] = new.owner[owners][entry_rows(taken)] + (0 if found is None else found.exact.size)
        found = new if found is None else found + new
        pairs = pairs[(found.owner[pairs] < 0).all(axis=1)]
        equations = equations.take(np.flatnonzero(equations.sources @ (1.0 * (row_owner >= 0)) == 0))
        if not pairs.size:
            break
    return None if found is None or not found.exact.size else _levels(problem, found, row_owner)


def _independent(old: Identities, new: Identities) -> Bools:
    """Return which new followers have no column of an old one, take none as given, and give none to one."""
    clashing = old.owner >= 0
    clashing[old.products.indices] = True
    clashing |= abs(new.products) @ (1.0 * (old.owner >= 0)) > 0
    return ~np.isin(np.arange(new.exact.size), new.owner[clashing])


def _levels(problem: Problem, found: Identities, row_owner: Ints) -> Levels:
    """Return the levels. A fixed or substituted column, or a free multiplier, goes with the follower that uses it."""
    rows = np.flatnonzero(row_owner >= 0)
    A, owner, n = problem.A[rows], found.owner.copy(), problem.c.size
    users = Matrix((np.ones(A.nnz), (A.indices, row_owner[rows][entry_rows(A)])), shape=(n, found.exact.size))
    count, fixed = np.diff(users.indptr), problem.lower == problem.upper
    free = np.isinf(problem.lower) & np.isinf(problem.upper)
    own = np.flatnonzero((owner < 0) & (count == 1) & (fixed | (free & ((1.0 * ~fixed) @ abs(found.products) == 0))))
    owner[own] = users.indices[users.indptr[own]]
    columns, rows_of = (_grouped(owners, found.exact.size) for owners in (owner, row_owner))
    followers = tuple(map(Level, columns, rows_of, found.exact.tolist()))
    return Levels(frozen(np.flatnonzero((owner < 0) & (count > 0))), followers, found)


def _grouped(owner: Ints, count: int) -> list[Ints]:
    order = frozen(np.argsort(owner, kind="stable"))
    return np.split(order, np.searchsorted(owner[order], np.arange(count)))[1:]
