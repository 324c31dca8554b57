"""The exact optimum of a tiny problem: a textbook simplex method in fractions, over every case of the conflicts."""

import math
from fractions import Fraction

from tests.oracles import INF, pieces


class TooHard(Exception):
    """Branching on unbounded integers need not end."""


def exact(value):
    return value if abs(value) == INF else Fraction(value)


def decimal(value):
    """The number as it is printed, which for up to 15 digits is the decimal that was typed."""
    return value if abs(value) == INF else Fraction(repr(float(value)))


def _pivot(rows, basis, r, k):
    rows[r] = own = [entry / rows[r][k] for entry in rows[r]]
    for i, row in enumerate(rows):
        if i != r and row[k]:
            rows[i] = [a - row[k] * b if b else a for a, b in zip(row, own, strict=True)]
    basis[r] = k


def _bland(rows, basis, width):
    """Minimise the last row over the first ``width`` columns, and say whether it is bounded."""
    while (k := next((k for k in range(width) if rows[-1][k] < 0), None)) is not None:
        ratios = [(rows[r][-1] / rows[r][k], basis[r], r) for r in range(len(basis)) if rows[r][k] > 0]
        if not ratios:
            return False
        _pivot(rows, basis, min(ratios)[2], k)
    return True


def _standard(c, G, h):
    """Minimise c u over G u <= h and u >= 0, with one artificial variable for the first phase."""
    m, n, zero, one = len(G), len(c), Fraction(0), Fraction(1)
    rows = [[*G[i], *(one if k == i else zero for k in range(m)), -one, h[i]] for i in range(m)]
    rows.append([*c, *[zero] * (m + 2)])
    basis = list(range(n, n + m))
    if m and min(h) < 0:
        rows.append([*[zero] * (n + m), one, zero])
        _pivot(rows, basis, h.index(min(h)), n + m)
        _bland(rows, basis, n + m + 1)
        if rows.pop()[-1]:
            return INF, None
        if n + m in basis:
            r = basis.index(n + m)
            _pivot(rows, basis, r, next(k for k in range(n + m) if rows[r][k]))
    bounded = _bland(rows, basis, n + m)
    values = dict(zip(basis, (row[-1] for row in rows), strict=False))
    return -rows[-1][-1] if bounded else -INF, [values.get(k, zero) for k in range(n)]


def minimum(c, rows, lower, upper):
    """Return the least c x, which may be infinite, and a feasible x. ``rows`` are (entries, lower, upper)."""
    if any(low > high for low, high in zip(lower, upper, strict=True)):
        return INF, None
    origin = [low if low > -INF else high if high < INF else 0 for low, high in zip(lower, upper, strict=True)]
    moves = [(j, 1) for j, low in enumerate(lower) if low < upper[j] and (low > -INF or upper[j] == INF)]
    moves += [(j, -1) for j, low in enumerate(lower) if low == -INF]
    boxes = [([Fraction(k == j) for k in range(len(c))], -INF, upper[j]) for j, way in moves if lower[j] > -INF]
    G, h = [], []
    for a, low, high in [*rows, *boxes]:
        for sign, side in ((1, high), (-1, low)):
            if abs(side) < INF:
                G.append([sign * way * a[j] for j, way in moves])
                h.append(sign * (side - sum(entry * at for entry, at in zip(a, origin, strict=True))))
    value, u = _standard([way * c[j] for j, way in moves], G, h)
    if u is None:
        return INF, None
    x = list(origin)
    for (j, way), amount in zip(moves, u, strict=True):
        x[j] += way * amount
    return value if value == -INF else sum(cost * at for cost, at in zip(c, x, strict=True)), x


def _with_integers(c, rows, lower, upper, integers):
    best, waiting = (INF, None), [(lower, upper)]
    for _ in range(150):
        if not waiting or best[0] == -INF:
            return best
        lower, upper = waiting.pop(0)
        value, x = minimum(c, rows, lower, upper)
        if value < best[0]:
            # With rational data, an unbounded LP that has one integer point has ever better ones.
            if (j := next((j for j in integers if x[j] % 1), None)) is None:
                best = value, x
                continue
            waiting.append((lower, [*upper[:j], Fraction(math.floor(x[j])), *upper[j + 1 :]]))
            waiting.append(([*lower[:j], Fraction(math.ceil(x[j])), *lower[j + 1 :]], upper))
    raise TooHard


def optima(problem, *, conflicts=True, integers=True, number=exact):
    """Return the least ``sign * c x`` and a feasible x in each case of the conflicts. ``number`` reads the floats."""
    c = [number(cost) for cost in problem.sign * problem.c]
    sides = zip(problem.A.toarray().tolist(), problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    rows = [(list(map(number, a)), number(low), number(high)) for a, low, high in sides]
    whole = [j for j in range(len(c)) if integers and problem.integer[j]]
    boxes = pieces(problem) if conflicts else [(problem.lower, problem.upper)]
    return [_with_integers(c, rows, *([number(end) for end in side.tolist()] for side in box), whole) for box in boxes]


def best_of(problem, cases, number=exact):
    """Return the least ``sign * objective``, and the size of its terms at an optimal point."""
    value, x = min(cases, key=lambda case: case[0], default=(INF, None))
    if abs(value) == INF:
        return value, 0.0
    terms = abs(problem.offset) + sum(abs(cost * at) for cost, at in zip(problem.c.tolist(), x, strict=True))
    return value + number(problem.sign * problem.offset), float(terms)


def optimum(problem, *, number=exact, **kept):
    return best_of(problem, optima(problem, number=number, **kept), number)
