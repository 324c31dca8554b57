"""Linear complementarity problems, with any bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, complement
from lpccmat.problem import Problem
from lpccmat.support.arrays import matrix, vector
from lpccmat.support.labels import aligned, is_square


def from_lcp(M: Any, q: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Problem:
    """See `Problem.from_lcp`."""
    w = "z" if is_square(M) else "w"
    (q, M, lower, upper), _ = aligned({"q": (q, w), "M": (M, w + "z"), "lower": (lower, "z"), "upper": (upper, "z")})
    q = vector("q", q)
    M, every = matrix("M", M, q.size, q.size), np.arange(q.size)
    box = Problem(np.zeros(q.size), lower=lower, upper=upper, sense="min", column_names=[f"z{j}" for j in every])
    builder = Builder(box)
    complement(builder, Terms.new(M, [f"w{j}" for j in every]), q, Terms.columns(builder, every), box.lower, box.upper)
    builder.build_in(every)
    return builder.problem()
