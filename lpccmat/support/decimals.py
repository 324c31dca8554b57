"""Arithmetic on numbers as their author wrote them.

In floating point 9.548 - 9.435 is thirty steps away from 0.113. So whatever combines a model's numbers while reading it
does that in exact decimals, and rounds once. The result is then as near to the model as a number that was typed.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from lpccmat.support.arrays import Matrix, canonical

Exact: TypeAlias = float | Fraction
"""A number on its way to being `rounded`. A float stands for the decimal that it is `written` as."""

WHOLE = 2.0**53
"""Floats hold all whole numbers below this, so they add and multiply those exactly."""

MOST_BITS = 10_000
"""A longer fraction is rounded early, since repeated products could otherwise fill the memory."""

_DECIMALS = Context(prec=700, traps=[])
"""The sum of any two floats' decimals fits in these digits."""


def written(number: float) -> Fraction:
    """Return the shortest decimal that reads as this finite number.

    Examples
    --------
    >>> written(0.1)
    Fraction(1, 10)
    """
    return Fraction(repr(float(number)))


def decimal_sum(a: float, b: float) -> float:
    """Return the sum of two numbers as they were written, rounded once. It is several times as fast as `plus`.

    Examples
    --------
    >>> decimal_sum(0.1, 0.2), decimal_sum(9.548, -9.435)
    (0.3, 0.113)
    """
    return float(_DECIMALS.add(Decimal(repr(float(a))), Decimal(repr(float(b)))))


def plus(a: Exact, b: Exact) -> Exact:
    """Return the exact sum.

    Examples
    --------
    >>> rounded(over(plus(0.1, times(2.0, 0.1)), 3.0))
    0.1
    """
    return _exactly(operator.add, a, b) if a and b else a or b


def times(a: Exact, b: Exact) -> Exact:
    """Return the exact product."""
    return b if a == 1 else a if b == 1 else _exactly(operator.mul, a, b)


def over(a: Exact, b: Exact) -> Exact:
    """Return the exact quotient. The divisor must not be zero."""
    return a if b == 1 else times(a, 1 / fraction(b) if _is_finite(b) else 1 / b)


def summed_matrix(entries: Iterable[tuple[int, int, Exact]], shape: tuple[int, int]) -> Matrix:
    """Return the matrix of these rows, columns and values. Repeats are added up exactly, and rounded once."""
    sums = defaultdict[tuple[int, int], Exact](float)
    for i, j, value in entries:
        sums[i, j] = plus(sums[i, j], value)
    places = np.array(list(sums), np.int64).reshape(-1, 2).T
    return canonical(Matrix((np.array(list(map(rounded, sums.values()))), places), shape=shape))


def fraction(number: Exact) -> Fraction:
    """Return a finite number as a fraction."""
    return written(number) if isinstance(number, float) else number


def rounded(number: Exact) -> float:
    """Return the nearest float, which may be infinite."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def rounded_up(number: Exact) -> float:
    """Return a float that is at least this number, and is written as it if one is."""
    return rounded(number) if survives_rounding(number) else math.nextafter(rounded(number), math.inf)


def survives_rounding(number: Exact) -> bool:
    """Say whether the nearest float is `written` as this very number.

    Examples
    --------
    >>> survives_rounding(Fraction(1, 10)), survives_rounding(Fraction(1, 3))
    (True, False)
    """
    return isinstance(number, float) or (math.isfinite(near := rounded(number)) and written(near) == number)


def _is_finite(number: Exact) -> bool:
    return not isinstance(number, float) or math.isfinite(number)


def _is_whole(number: Exact) -> bool:
    return isinstance(number, float) and number.is_integer() and abs(number) < WHOLE


def _exactly(operation: Callable[[Any, Any], Exact], a: Exact, b: Exact) -> Exact:
    if _is_whole(a) and _is_whole(b) and _is_whole(whole := operation(a, b)):
        return whole
    if not (_is_finite(a) and _is_finite(b)):
        return operation(rounded(a), rounded(b))
    result = operation(fraction(a), fraction(b))
    return result if sum(part.bit_length() for part in result.as_integer_ratio()) < MOST_BITS else rounded(result)
