"""Linear combinations of linear combinations, which are multiplied out only when their coefficients are needed.

Adding up each level of a nested sum takes quadratic time. Here the weights go from the top down instead, as in
reverse-mode differentiation. Each part is visited once, however deep it lies and however many others share it.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Key = TypeVar("Key")
Weight = TypeVar("Weight")

SMALL = 64
"""A shared combination with fewer terms is multiplied out at once, so that a long chain of few keys stays flat."""

_ranks = itertools.count(0, -1)


class Combination(Generic[Key, Weight]):
    """The weighted sum of the keys in ``terms`` and the combinations in ``parts``. It is never changed.

    Examples
    --------
    >>> from operator import add, mul
    >>> level = Combination([("start", 1.0)])
    >>> for hour in "ab":
    ...     level = Combination([(hour, 1.0)], [(level, 1.0), (level, -0.5)])
    >>> level.coefficients(add, mul)
    {'b': 1.0, 'a': 0.5, 'start': 0.25}
    """

    __slots__ = ("_rank", "_size", "parts", "terms")

    def __init__(
        self,
        terms: Sequence[tuple[Key, Weight | float]],
        parts: Sequence[tuple["Combination[Key, Weight]", Weight | float]] = (),
    ) -> None:
        self.terms, self.parts = terms, parts
        self._rank = next(_ranks)  # lower than that of any of its parts
        self._size: int = min(len(terms) + sum(1 + part._size for part, _ in parts), SMALL) if parts else len(terms)

    def coefficients(self, add: Callable[..., Weight], multiply: Callable[..., Weight]) -> dict[Key, Weight | float]:
        """Return the total weight of each key, in this arithmetic. Weights that cancel leave a zero."""
        if not self.parts and len(distinct := dict(self.terms)) == len(self.terms):
            return distinct
        totals: dict[Key, Weight | float] = {}
        weights: dict[int, Weight | float] = {self._rank: 1.0}
        waiting = [(self._rank, self)]
        while waiting:
            rank, current = heapq.heappop(waiting)
            scale = weights.pop(rank)
            for key, weight in current.terms if scale == 1 else [(k, multiply(scale, w)) for k, w in current.terms]:
                totals[key] = add(totals[key], weight) if key in totals else weight
            for part, weight in current.parts:
                if part._rank in weights:
                    weights[part._rank] = add(weights[part._rank], multiply(scale, weight))
                else:
                    weights[part._rank] = multiply(scale, weight)
                    heapq.heappush(waiting, (part._rank, part))
        return totals

    def shared(self, add: Callable[..., Weight], multiply: Callable[..., Weight]) -> "Combination[Key, Weight]":
        """Return the same sum, for use in many others."""
        is_small = self.parts and self._size < SMALL
        return Combination(list(self.coefficients(add, multiply).items())) if is_small else self
