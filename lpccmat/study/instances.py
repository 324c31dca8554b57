"""Seeded generators for the paper's instance families. docs/study.md lists how each recipe is read."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from lpccmat.errors import LpccError, check_choice
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.solving import solve
from lpccmat.support.arrays import Ints
from lpccmat.support.options import FAMILY_SIZES, MAX_CONFLICTS

MAX_DRAWS = 5000


class Draw(NamedTuple):
    """A feasible instance, and how many infeasible ones were drawn before it."""

    problem: Problem
    rejected: int


def generate(family: str, *size: float, seed: int = 0) -> Problem:
    """Return a feasible instance of one of the paper's families.

    ``"tpesc"`` takes sources, destinations and a density; ``"cmkpc"`` takes n, m and a density;
    ``"1r"`` takes n, p and m.

    Examples
    --------
    >>> generate("1r", 6, 10, 10, seed=1).conflicts.shape
    (6, 2)
    """
    return draw(family, *size, seed=seed).problem


def draw(family: str, *size: float, seed: int = 0) -> Draw:
    """Like `generate`, but also say how many draws were rejected."""
    _check(family, size, seed)
    rng = np.random.default_rng(seed)
    for rejected in range(MAX_DRAWS):
        problem = _RECIPES[family](rng, *size)
        has_zero = (problem.row_lower <= 0).all() and (problem.row_upper >= 0).all()
        if has_zero or solve(problem.replace(c=0 * problem.c), strategy="mip").status is Status.OPTIMAL:
            return Draw(problem, rejected)
    raise LpccError(f"none of {MAX_DRAWS} draws of {family} {size} was feasible; try a lower density or fewer rows.")


def parsed_size(row: str) -> list[float]:
    """Return the numbers of a row's name, such as ``"20 5 0.1"``."""
    return [float(word) if "." in word else int(word) for word in row.split()]


def _check(family: str, size: tuple[float, ...], seed: int) -> None:
    check_choice("family", family, FAMILY_SIZES)
    names = FAMILY_SIZES[family]
    if len(size) != len(names):
        raise LpccError(f"{family} takes {len(names)} numbers ({', '.join(names)}), not {len(size)}.")
    for name, value in (*zip(names, size, strict=True), ("seed", seed)):
        least = int(name not in ("seed", "p"))
        if name == "density" and not (isinstance(value, Real) and 0 <= value <= 1):
            raise LpccError(f"density is {value!r}; it must be from 0 to 1.")
        if name != "density" and not (isinstance(value, Integral) and value >= least):
            raise LpccError(f"{name} is {value!r}; it must be a whole number from {least} up.")
    pairs = size[0] * (size[0] - 1) / 2
    if family != "1r" and pairs * size[2] * (size[1] if family == "tpesc" else 1) > MAX_CONFLICTS:
        raise LpccError(f"{family} {size} would have over {MAX_CONFLICTS:,} conflicts; make it smaller or sparser.")


def _random_graph(rng: Generator, nodes: int, density: float) -> Ints:
    later = [i + 1 + np.flatnonzero(rng.random(nodes - i - 1) < density) for i in range(nodes)]
    return np.column_stack([np.repeat(np.arange(nodes), list(map(len, later))), np.concatenate(later)])


def _knapsack(rng: Generator, n: int, m: int, density: float) -> Problem:
    c, A = rng.integers(10, 26, n), rng.integers(10, 26, (m, n))
    return Problem(c, A, row_upper=0.3 * A.sum(axis=1), upper=1, conflicts=_random_graph(rng, n, density))


def _transport(rng: Generator, sources: int, destinations: int, density: float) -> Problem:
    cost = rng.uniform(3, 8, sources * destinations)
    supply = rng.integers(1, max(1, destinations // 2) + 1, sources)
    demand = rng.integers(1, max(1, sources // 2) + 1, destinations)
    larger, turn = max(supply, demand, key=np.sum), 0
    while supply.sum() != demand.sum():
        # An entry goes to zero only when all are down to one.
        larger[turn] -= larger[turn] > (larger.max() > 1)
        turn = (turn + 1) % larger.size
    edges = _random_graph(rng, sources, density)
    out_of = sparse.kron(sparse.eye_array(sources), np.ones((1, destinations)), format="csr")
    into = sparse.kron(np.ones((1, sources)), sparse.eye_array(destinations), format="csr")
    sides = np.concatenate([supply, demand])
    return Problem(
        cost,
        sparse.vstack([out_of, into]),
        row_lower=sides,
        row_upper=sides,
        upper=1,
        conflicts=(edges[:, None] * destinations + np.arange(destinations)[:, None]).reshape(-1, 2),
        sense="min",
        column_names=[f"y({i},{j})" for i in range(sources) for j in range(destinations)],
        row_names=[*(f"supply({i})" for i in range(sources)), *(f"demand({j})" for j in range(destinations))],
    )


def _one_regular(rng: Generator, n: int, p: int, m: int) -> Problem:
    f, A, B = rng.integers(-15, 6, p + 2 * n), rng.integers(-20, 31, (m, p)), rng.integers(-20, 31, (m, n))
    C = -B + rng.integers(-10, 11, (m, n)) / (np.sign(B) + 0.5)
    return Problem(
        f,
        np.hstack([A, B, C]),
        row_upper=np.floor(rng.random(m) * (B + C).sum(axis=1)),
        upper=1,
        conflicts=p + np.arange(2 * n).reshape(2, n).T,
        column_names=[f"{name}{j}" for name, count in (("x", p), ("y", n), ("z", n)) for j in range(count)],
    )


_RECIPES: dict[str, Callable[..., Problem]] = {"tpesc": _transport, "cmkpc": _knapsack, "1r": _one_regular}
