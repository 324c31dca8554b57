"""Arithmetic on numbers as their author wrote them.

In floating point 9.548 - 9.435 is thirty steps away from 0.113. So whatever combines a model's numbers while reading it
does that in exact decimals, and rounds once. The result is then as near to the model as a number that was typed.
"""

import math
from fractions import Fraction


def written(number: float) -> Fraction:
    """Return the shortest decimal that reads as this finite number.

    Examples
    --------
    >>> written(0.1)
    Fraction(1, 10)
    """
    return Fraction(repr(float(number)))


def decimal_sum(*terms: float) -> float:
    """Return the sum of the terms as they were written, rounded once.

    Examples
    --------
    >>> decimal_sum(0.1, 0.2, -0.3), decimal_sum(9.548, -9.435)
    (0.0, 0.113)
    """
    plain = sum(terms, 0.0)
    if not math.isfinite(2 * plain) or sum(term != 0 for term in terms) < 2:
        return plain
    return float(sum(map(written, terms)))
