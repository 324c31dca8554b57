"""Long loops in Python that keep a time limit."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from lpccmat.support.clock import Clock, OutOfTime

Item = TypeVar("Item")

STRIDE = 256
"""A loop looks at the clock after so many items, so a short one always ends."""


def paced(items: Iterable[Item], clock: Clock) -> Iterator[Item]:
    """Yield the items, and raise `OutOfTime` soon after the clock has run out."""
    for count, item in enumerate(items, 1):
        if not count % STRIDE and not clock.remaining:
            raise OutOfTime
        yield item
