"""A quadratic polynomial as a product of two affine ones.

A variable without a square is in one factor only, and what it multiplies is the other factor. If all have squares, one
factor comes from the roots in one of them. The second follows by division, and the product is then checked.
All but that check is in fractions, so a product that is exact in the coefficients' decimals gives its exact factors.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import TypeAlias

from lpccmat.support.decimals import Exact, rounded, survives_rounding, written

Affine: TypeAlias = dict[int, Exact]
Quadratic: TypeAlias = dict[tuple[int, int], float]
"""Nonzero coefficients by column, or by pair of columns ``i <= j``."""

_Affine: TypeAlias = dict[int, Fraction]
_Quadratic: TypeAlias = dict[tuple[int, int], Fraction]
_ZERO = Fraction(0)

ONE = -1
"""The column of the constant."""

ROUNDING = 1e-12
"""Relative: how far a coefficient may be from that of the product. Files have 15 digits or more."""


def factors(stated: Quadratic) -> tuple[_Affine, _Affine] | None:
    """Return f and g whose product is the polynomial up to rounding, if there are any."""
    terms, columns = {pair: written(value) for pair, value in stated.items()}, {j for pair in stated for j in pair}
    plain = [j for j in columns if (j, j) not in terms]
    if not (g := _beside(terms, max(plain)) if plain else _from_roots(terms, columns)):
        return None
    p = max(g, key=lambda j: ((j, j) not in terms, abs(g[j])))
    beside, own = _beside(terms, p), terms.get((p, p), _ZERO) / g[p]
    f = {j: own if j == p else _difference(beside.get(j, _ZERO), own * g.get(j, _ZERO)) / g[p] for j in columns}
    f = {j: value for j, value in f.items() if value}
    # Few terms of a product can cancel, so long factors of a short polynomial are not worth multiplying.
    return (f, g) if len(f) * len(g) <= 8 * len(terms) + 10_000 and _is_product(stated, f, g) else None


def in_decimals(factor: _Affine) -> Affine:
    """Return a positive multiple whose first coefficient has size 1, or is under 10 if only that avoids rounding.

    Examples
    --------
    >>> {j: float(value) for j, value in in_decimals({0: Fraction(1, 7), ONE: Fraction(-1, 21)}).items()}
    {0: 3.0, -1: -1.0}
    """
    lead = abs(factor[min(factor.keys() - {ONE})])
    unit = {j: value / lead for j, value in factor.items()}
    if not all(map(survives_rounding, unit.values())):
        whole = math.lcm(*(value.denominator for value in unit.values()))
        scale = Fraction(whole, 10 ** int(math.log10(whole)))
        if all(survives_rounding(scale * value) for value in unit.values()):
            return {j: scale * value for j, value in unit.items()}
    return dict(unit)


def _beside(terms: _Quadratic, k: int) -> _Affine:
    return {i + j - k: value for (i, j), value in terms.items() if i != j and k in (i, j)}


def _difference(a: Fraction, b: Fraction) -> Fraction:
    if not b:
        return a
    return a - b if abs(a - b) / (abs(a) + abs(b)) > ROUNDING / 10 else _ZERO


def _from_roots(terms: _Quadratic, columns: set[int]) -> _Affine:
    """With the polynomial as ``a x² + B x + C``, a factor is ``a x + (B + D) / 2``, where ``D² = B² - 4 a C``."""
    k = max(columns)
    a, B = terms[k, k], defaultdict(Fraction, _beside(terms, k))
    squares = {j: _difference(B[j] * B[j], 4 * a * terms[j, j]) for j in columns - {k}}
    D = dict.fromkeys(squares, _ZERO)
    if squares and squares[p := max(squares, key=squares.__getitem__)] > 0:
        root, beside = _root(squares[p]), _beside(terms, p)
        D = {j: _difference(B[p] * B[j], 2 * a * beside.get(j, _ZERO)) / root for j in squares} | {p: root}
    return {j: value for j in D if (value := _difference(B[j], -D[j]) / 2)} | {k: a}


def _root(square: Fraction) -> Fraction:
    """Return the square root: exactly if it is a fraction, and otherwise to 128 bits."""
    return Fraction(math.isqrt(square.numerator * square.denominator << 256), square.denominator << 128)


def _is_product(terms: Quadratic, f: _Affine, g: _Affine) -> bool:
    left, sizes = defaultdict(float, terms), defaultdict[tuple[int, int], float](float)
    first, second = ([(j, rounded(value)) for j, value in factor.items()] for factor in (f, g))
    for i, a in first:
        for j, b in second:
            left[min(i, j), max(i, j)] -= a * b
            sizes[min(i, j), max(i, j)] += abs(a * b)
    return all(abs(rest) <= ROUNDING * sizes[pair] < math.inf for pair, rest in left.items())
