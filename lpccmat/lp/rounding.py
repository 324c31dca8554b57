"""Sums and products with their rounding errors allowed for, underflow included.

A `Sum` is ``(high, low, error)``: the exact value is within ``error`` of ``high + low``. Knuth's and Dekker's
identities recover what each operation rounds off, so cancellation loses nothing and exact work has no error.

The model's own numbers were rounded too, when their decimals were read. `doubt` says by how much, and every proof
allows for it, so that a point which is feasible in the decimals is never cut off.
"""

from typing import TypeAlias

import numpy as np

from lpccmat.support.arrays import EPS, Floats, Ints
from lpccmat.support.kernels import kernel

Sum: TypeAlias = tuple[float, float, float]

UNDERFLOW = 1e-290
"""Below this a product may lose digits, or vanish. Such a product counts as an error of this size."""


@kernel
def plus(total: Sum, term: float) -> Sum:
    (high, low, error), term = total, float(term)  # as Python, NumPy's own numbers are several times slower
    new = high + term
    part = new - high
    low += (high - (new - part)) + (term - part)
    return new, low, error + EPS * abs(low)


@kernel
def _halves(value: float) -> tuple[float, float]:
    value = float(value)
    spread = 134217729.0 * value  # 2^27 + 1
    top = spread - (spread - value)
    return top, value - top


@kernel
def doubt(value: float) -> float:
    """Return how far a finite number can be from the decimal, or the product of two, that was rounded to it.

    One of up to 26 bits, such as 3 or 0.25, is exact: no decimal of up to 11 places is rounded to so short a number.
    """
    return 0.0 if _halves(value)[1] == 0 else 2 * EPS * abs(float(value))


def doubts(values: Floats) -> Floats:
    """Return the `doubt` of each number, and zero for an infinite one."""
    exact = np.ldexp(np.frexp(finite := np.nan_to_num(values, posinf=0.0, neginf=0.0))[0], 26) % 1 == 0
    return np.where(exact, 0.0, 2 * EPS * np.abs(finite))


@kernel
def plus_product(total: Sum, a: float, b: float) -> Sum:
    """Return ``total + a b``. After an overflow it is NaN."""
    product = float(a) * float(b)
    if abs(product) < UNDERFLOW:
        return total[0], total[1], total[2] + (2 * UNDERFLOW if a != 0 and b != 0 else 0.0)
    (a1, a2), (b1, b2), (high, low, error) = _halves(a), _halves(b), plus(total, product)
    low += a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2)
    return high, low, error + EPS * abs(low)


@kernel
def rounded_down(total: Sum) -> float:
    """Return a number that is no more than the exact value; -inf after an overflow."""
    value, rest, _ = plus((total[0], 0.0, 0.0), total[1])
    if rest < 2 * total[2]:
        value = np.nextafter(value - 2 * total[2], -np.inf)
    return value if abs(value) < np.inf and total[2] < np.inf else -np.inf


@kernel
def dot(a: Floats, b: Floats, start: float) -> float:
    """Return ``start + a @ b``, rounded only once."""
    total = (start, 0.0, 0.0)
    for j in range(a.size):
        if a[j] != 0 or not abs(b[j]) < np.inf:
            total = plus_product(total, a[j], b[j])
    return total[0] + total[1]


def least_terms(value: Floats, error: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return, for each j, the least ``r x`` over ``|r - value[j]| <= error[j]`` and x in its bounds."""
    pairs = ((r, np.where(r > 0, lower, np.where(r < 0, upper, 0.0))) for r in (value - error, value + error))
    least: Floats = np.minimum(*(r * end - UNDERFLOW * (end != 0) for r, end in pairs))
    return least


@kernel
def least_sums(terms: Floats, ends: Ints) -> Floats:
    """Return a number that is no more than each part's exact sum, given terms that were each rounded a few times."""
    sums = np.empty(ends.size - 1)
    for part in range(sums.size):
        total, size = (0.0, 0.0, 0.0), 0.0
        for term in terms[ends[part] : ends[part + 1]]:
            if term != 0:
                total, size = plus(total, term), size + abs(term)
        sums[part] = rounded_down((total[0], total[1], total[2] + 2 * EPS * size))
    return sums
