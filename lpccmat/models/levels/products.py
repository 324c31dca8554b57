"""The products in the leader's objective, made linear by the followers' optimality conditions.

Two kinds of sum are linear wherever those conditions hold, because a multiplier is zero unless its row or bound is met:

    a follower's column y times its stationarity row:  y (gradient - Σ entry × dual) = y's bound × its multiplier - c y
    a row's dual times the row:                        dual × Σ entry × column       = the row's side × its dual

Strong duality is all of them added up. So the leader's products are linear if they are a weighted sum of these. Each
product is in at most two of them, so the weights follow from one another, exactly and without solving a system.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lpccmat.errors import LpccError
from lpccmat.models.builder import Builder
from lpccmat.models.factoring import ROUNDING
from lpccmat.problem import LowerLevel, Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, entry_rows
from lpccmat.support.components import components
from lpccmat.support.decimals import Exact, over, plus, rounded, times
from lpccmat.support.linear import Rows


class Product(NamedTuple):
    """A factor is a column's position, or the number of columns plus a row's place among those of the followers."""

    first: int
    second: int
    value: float


class _Sums(NamedTuple):
    """The terms of the sums, in the order of their products' keys. The rows' sums come first, and then the columns'."""

    keys: Ints
    sums: Ints
    values: Floats


def add_leaders_products(
    builder: Builder,
    problem: Problem,
    lower: LowerLevel,
    products: Sequence[Product],
    used: Ints,
    obeyed: Rows,
    duals: Matrix,
) -> None:
    """Add the linear form of the products to the objective, or refuse them.

    ``obeyed`` has the followers' ``used`` rows and then their bounds, and ``duals`` the multiplier of each.
    """
    if not products:
        return
    n, width = problem.c.size, problem.c.size + lower.rows.size
    # A product with a fixed factor is linear as it is. The dual of a row that is not used is fixed at zero.
    fixed = np.r_[np.where(problem.lower == problem.upper, problem.lower, np.nan), np.zeros(lower.rows.size)]
    fixed[n + used] = np.nan
    signs, wanted = np.r_[np.ones(n), lower.signs[lower.row_owner]], defaultdict[int, Exact](float)
    for a, b, value in products:
        key = min(a, b) * width + max(a, b)
        wanted[key] = plus(wanted[key], value * float(signs[a] * signs[b]))

    terms = _sums(lower, used, width)
    is_open = np.isnan(fixed[np.array(np.divmod(terms.keys, width))]).all(axis=0)
    open_terms = _Sums(*(part[is_open] for part in terms))
    target = {key: wanted.pop(key) for key in list(wanted) if np.isnan(fixed[list(divmod(key, width))]).all()}
    weights = _weights(open_terms, target, obeyed.lower.size)
    if (miss := _first_miss(open_terms, target, weights)) is not None:
        names = [*map(repr, problem.column_names), *(f"the dual of {problem.row_names[i]!r}" for i in lower.rows)]
        owner = np.r_[np.full(n, -1), lower.row_owner]
        owner[lower.columns] = lower.owner
        raise LpccError(_refusal(*miss, target, open_terms.keys, names, signs, owner))

    for key, k, value in zip(*(part[~is_open].tolist() for part in terms), strict=True):
        wanted[key] = plus(wanted[key], -times(weights[k], value))
    for key, rest in wanted.items():
        _add_fixed_product(builder, divmod(key, width), rest, fixed, duals, used, n)
    for column, weight, value in _linear_sides(lower, obeyed, duals, weights):
        builder.add_cost(column, times(weight, value))


def _sums(lower: LowerLevel, used: Ints, width: int) -> _Sums:
    A, G, n = lower.lp.A[used], lower.gradient, lower.lp.c.size
    place, rows, own = np.full(n, -1), entry_rows(A), lower.columns[entry_rows(G)]
    place[lower.columns] = used.size + np.arange(lower.columns.size)
    with_duals, inner = A.indices.astype(np.int64) * width + n + used[rows], place[A.indices] >= 0
    in_gradient = np.minimum(own, G.indices).astype(np.int64) * width + np.maximum(own, G.indices)
    keys = np.r_[with_duals, with_duals[inner], in_gradient]
    sums, values = np.r_[rows, place[A.indices[inner]], place[own]], np.r_[A.data, -A.data[inner], G.data]
    order = np.argsort(keys, kind="stable")
    return _Sums(keys[order], sums[order], values[order])


def _weights(terms: _Sums, target: dict[int, Exact], count: int) -> list[Exact]:
    """Return the weights under which the sums add up to the target, if there are such weights."""
    keys, sums, values = terms
    firsts = np.flatnonzero(np.diff(keys) == 0)
    alone = np.setdiff1d(np.arange(keys.size), np.r_[firsts, firsts + 1])
    stated = np.isin(keys, list(target))
    # Two sums in which an unwanted product has opposite signs need the same weight, so they count as one.
    equal = ~stated[firsts] & (values[firsts] == -values[firsts + 1])
    group = components(sums[firsts[equal]], sums[firsts[equal] + 1], count)
    key_of, group_of, value_of = keys.tolist(), group[sums].tolist(), values.tolist()

    known: dict[int, Exact] = dict.fromkeys(group[sums[alone[~stated[alone]]]].tolist(), 0.0)
    known |= {group_of[k]: over(target[key_of[k]], value_of[k]) for k in alone[stated[alone]].tolist()[::-1]}
    links = defaultdict[int, list[tuple[int, int]]](list)
    for k in firsts[~equal].tolist():
        links[group_of[k]].append((k, k + 1))
        links[group_of[k + 1]].append((k + 1, k))
    sizes, waiting = np.bincount(group), list(known)
    unanchored = sorted(links, key=sizes.__getitem__)
    while waiting or unanchored:
        if not waiting and (largest := unanchored.pop()) not in known:
            known[largest], waiting = 0.0, [largest]
        for k, other in links.get(waiting.pop(), ()) if waiting else ():
            if group_of[other] not in known:
                rest = plus(target.get(key_of[k], 0.0), -times(known[group_of[k]], value_of[k]))
                known[group_of[other]] = over(rest, value_of[other])
                waiting.append(group_of[other])
    return [known.get(each, 0.0) for each in group.tolist()]


def _first_miss(terms: _Sums, target: dict[int, Exact], weights: list[Exact]) -> tuple[int, float] | None:
    """Return a product whose coefficient under these weights is not the target's, and that coefficient."""
    given = np.array(list(map(rounded, weights)))[terms.sums] * terms.values
    keys, places = np.unique(np.r_[terms.keys, np.array(list(target), np.int64)], return_inverse=True)
    both = np.r_[given, [-rounded(value) for value in target.values()]]
    missed = np.flatnonzero(np.abs(np.bincount(places, both)) > ROUNDING * np.bincount(places, np.abs(both)))
    if not missed.size:
        return None
    k = missed[np.isin(keys[missed], list(target)).argmax()]
    return int(keys[k]), float(given[places[: given.size] == k].sum())


def _refusal(
    key: int, found: float, target: dict[int, Exact], possible: Ints, names: list[str], signs: Floats, owner: Ints
) -> str:
    def product(of: int) -> str:
        return "the product of {} and {}".format(*(names[k] for k in divmod(of, len(names))))

    ends = list(divmod(key, len(names)))
    sign, follower = signs[ends].prod(), owner[ends].max()
    if key not in possible:
        reason = "no follower's objective or row has it, so neither strong duality nor stationarity gives it"
    elif key in target:
        reason = f"beside the other products, duality gives it only with the coefficient {sign * found + 0.0:.12g}"
    else:
        reason = f"duality gives it only together with {sign * found:.12g} times {product(key)}"
        key = max(target, key=lambda each: owner[list(divmod(each, len(names)))].max() == follower)
    return f"{product(key)} in the leader's objective cannot be made linear: {reason}. It needs a nonconvex solver."


def _linear_sides(
    lower: LowerLevel, obeyed: Rows, duals: Matrix, weights: list[Exact]
) -> Iterator[tuple[int, Exact, float]]:
    """Yield the column, the weight and the coefficient of each term on the linear side of a sum."""
    rows, first = entry_rows(duals), obeyed.lower.size - lower.columns.size
    sides = np.where(duals.data > 0, obeyed.lower[rows], -obeyed.upper[rows])
    costs = -lower.lp.sign * lower.lp.c[lower.columns]
    parts = np.r_[duals.indices, lower.columns], np.r_[rows, first : obeyed.lower.size], np.r_[sides, costs]
    for column, k, value in zip(*(part.tolist() for part in parts), strict=True):
        if value and weights[k]:
            yield column, weights[k], value


def _add_fixed_product(
    builder: Builder, ends: tuple[int, int], value: Exact, fixed: Floats, duals: Matrix, used: Ints, n: int
) -> None:
    settled, other = ends[::-1] if np.isnan(fixed[ends[0]]) else ends
    value = times(value, float(fixed[settled]))
    if not np.isnan(fixed[other]):
        builder.offset = plus(builder.offset, times(value, float(fixed[other])))
    elif other < n:
        builder.add_cost(other, value)
    else:
        span = slice(*duals.indptr[np.searchsorted(used, other - n) :][:2])
        for column, sign in zip(duals.indices[span].tolist(), duals.data[span].tolist(), strict=True):
            builder.add_cost(column, value if sign > 0 else -value)
