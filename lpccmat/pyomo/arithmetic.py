"""A model's numbers, combined in decimals and rounded once.

A number of up to 14 digits was typed, and is exact. A longer one was computed, by Python or by a solver, and carries a
doubt, which sums and products pass on. A result that is within its doubt of a much shorter decimal is that decimal.
"""

import math
from decimal import Context, Decimal
from functools import lru_cache
from typing import NamedTuple, TypeAlias

DOUBT = 1e-12
"""Relative: how far a computed number may be from the one that was meant. Absolute: the size of a residue."""

TOLERANCE = 1e-9
"""How far fixed variables may miss a side or zero, and two bounds may cross. It shrinks with terms that are under 1."""

COINCIDENCE = 1e-5
"""A decimal is much shorter than a number if they differ by at most this share of its last place."""

CACHED_NUMBERS = 2**14

# Sums and products of typed numbers fit in these digits. A quotient does not, so it has a doubt.
_DECIMALS, _QUOTIENT_DOUBT = Context(prec=100, traps=[]), 1e-90


class Folded(NamedTuple):
    """A decimal, how far it may be from what was meant, and the size of the terms that it came from."""

    value: Decimal
    doubt: float
    size: float


Number: TypeAlias = float | Folded
"""A float is a number as the model gave it. Most are never combined, and so never become decimals."""


def folded(number: Number) -> Folded:
    return number if isinstance(number, Folded) else _as_decimal(number)


@lru_cache(maxsize=CACHED_NUMBERS)
def _as_decimal(number: float) -> Folded:
    value, size = Decimal(text := repr(number)), abs(number)
    digits = len(text.partition("e")[0].replace(".", "").strip("-0"))
    if digits < 15 or number.is_integer():
        return Folded(value, 0.0, size)
    if size < DOUBT and math.ldexp(number, 70).is_integer():  # so few bits are left only where larger numbers cancelled
        return Folded(Decimal(0), 0.0, 0.0)
    if digits == 15:  # typed, or printed by a solver
        return Folded(value, 5 * 10.0 ** (value.adjusted() - 15), size)
    return Folded(value, max(min(DOUBT * size, TOLERANCE), 4 * math.ulp(number)), size)


@lru_cache(maxsize=CACHED_NUMBERS)
def fixed_at(number: float) -> Number:
    """Return a fixed variable's value. A solver may have left it, with an error that does not shrink with it."""
    if number.is_integer():
        return number
    value, doubt, size = folded(number)
    return 0.0 if doubt and size < DOUBT else Folded(value, doubt, max(size, 1.0))


def add(a: Number, b: Number) -> Number:
    if a == 0 or b == 0:
        return b if a == 0 else a
    a, b = folded(a), folded(b)
    return Folded(_DECIMALS.add(a.value, b.value), a.doubt + b.doubt, a.size + b.size)


def negative(a: Number) -> Number:
    return Folded(a.value.copy_negate(), a.doubt, a.size) if isinstance(a, Folded) else 0.0 - a


def subtract(a: Number, b: Number) -> Number:
    return add(a, negative(b))


def multiply(a: Number, b: Number) -> Number:
    if a == 1 or b == 1:
        return b if a == 1 else a
    if a == -1 or b == -1:
        return negative(b if a == -1 else a)
    a, b = folded(a), folded(b)
    doubt = a.doubt * abs(float(b.value)) + b.doubt * (abs(float(a.value)) + a.doubt) if a.doubt or b.doubt else 0.0
    return Folded(_DECIMALS.multiply(a.value, b.value), doubt, a.size * b.size)


def reciprocal(a: Number) -> Number:
    size, a = 1 / abs(rounded(a)), folded(a)
    return Folded(_DECIMALS.divide(1, a.value), (a.doubt * size + _QUOTIENT_DOUBT) * size, size)


def rounded(number: Number, outward: int = 0) -> float:
    """Return the float that a number stands for. With ``outward`` as 1 or -1, a doubt that remains is added that way.

    Examples
    --------
    >>> rounded(subtract(9.548, 9.435)), rounded(0.3 / 0.1), rounded(0.1 + 0.2 - 0.3), rounded(1 / 3)
    (0.113, 3.0, 0.0, 0.3333333333333333)
    """
    if not isinstance(number, Folded):
        if number.is_integer():
            return number
        if not outward and abs(number) >= DOUBT and not _has_run(number):
            return number
        number = folded(number)
    value, doubt = float(number.value) + 0.0, number.doubt
    if not (0 < doubt < math.inf and math.isfinite(value)):
        return value
    if abs(value) <= doubt:
        return 0.0
    if not outward and doubt < COINCIDENCE**2 * abs(value) and not _has_run(value):
        return value
    near = round(value, -math.ceil(math.log10(2 * doubt)))
    if (distance := abs(near - value)) <= doubt and distance <= COINCIDENCE * _last_place(near):
        return near
    return value + outward * doubt


def _has_run(value: float) -> bool:
    """A quick test: a long number is near a much shorter one only if it has a run of zeros or of nines."""
    return "0000" in (text := repr(value)) or "9999" in text


def _last_place(value: float) -> float:
    return 10.0 ** int(_DECIMALS.normalize(Decimal(repr(value))).as_tuple().exponent)


def is_negligible(number: Number) -> bool:
    """Say whether a difference is within the tolerance of zero."""
    value, doubt, size = folded(number)
    return abs(float(value)) <= doubt + TOLERANCE * min(size, 1.0) < math.inf


def interval(lower: Number, upper: Number, outward: bool = False) -> tuple[float, float]:
    """Return two rounded ends, which cross only if they do so by more than the tolerance."""
    low, high = rounded(lower, -outward), rounded(upper, +outward)
    return (high, low) if low > high and is_negligible(subtract(lower, upper)) else (low, high)
