"""A column that is a piecewise-linear function of another.

Each segment has a share from 0 to 1, and a share conflicts with what the one before it lacks of 1. The first and the
last segment go on as far as the argument's bounds. At a jump, a share of 0 or 1 leaves out the values between.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.support.decimals import Exact, over, plus, rounded, rounded_up


class Piecewise(NamedTuple):
    """Column y follows the line through two or more ``points``, whose x do not fall.

    A jump is first or last only where x cannot go further. With ``filled``, y may lie anywhere along a jump.
    """

    name: str
    x: int
    y: int
    points: Sequence[tuple[Exact, Exact]]
    filled: bool


def add_piecewise(builder: Builder, functions: Sequence[Piecewise]) -> None:
    counts = np.array([len(each.points) - 1 for each in functions], np.int64)
    shares = builder.add_columns(
        [f"piece({f.name},{k})" for f in functions for k in range(1, len(f.points))], upper=1.0
    )
    steps = np.array(
        [[rounded(plus(b[k], -a[k])) for k in range(2)] for each in functions for a, b in pairwise(each.points)]
    ).reshape(-1, 2)
    columns = np.array([(each.x, each.y) for each in functions], np.int64).reshape(-1, 2)
    starts = np.array([list(map(rounded, each.points[0])) for each in functions]).reshape(-1, 2)
    for k in range(2):
        rows = builder.add_rows([f"piece({each.name},{k + 1})" for each in functions], None, starts[:, k], starts[:, k])
        builder.add_entries(rows, columns[:, k], 1.0)
        builder.add_entries(np.repeat(rows, counts), shares, -steps[:, k])

    builder.build_in(columns[:, 0])
    last = np.cumsum(counts) - 1
    for each, first_share, last_share in zip(functions, shares[last + 1 - counts], shares[last], strict=True):
        a, b, c, d = (each.points[k][0] for k in (0, 1, -2, -1))
        if (lower := float(builder.lower[each.x])) < rounded(a):
            builder.lower[first_share] = -rounded_up(over(plus(a, -lower), plus(b, -a)))
        if (upper := float(builder.upper[each.x])) > rounded(d):
            builder.upper[last_share] = rounded_up(over(plus(upper, -c), plus(d, -c)))

    is_inner = np.isin(np.arange(shares.size), last, invert=True)
    is_whole = (steps[:, 0] == 0) & ~np.repeat(np.array([each.filled for each in functions], np.bool_), counts)
    lacking = np.zeros(shares.size, np.int64)
    needed = is_inner | is_whole
    lacking[needed] = slacks(builder, Terms.columns(builder, shares[needed]), np.ones(needed.sum()), -1)
    builder.add_conflicts(np.r_[lacking[is_inner], lacking[is_whole]], np.r_[shares[is_inner] + 1, shares[is_whole]])
