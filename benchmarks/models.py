"""Models of any size, drawn by the recipes of real ones."""

import numpy as np
from scipy import sparse

import lpccmat as lm


def battery(hours: int, seed: int = 0) -> lm.Problem:
    """A lossy battery that trades at prices which go negative. Its columns are charge, discharge and level."""
    rng, eye = np.random.default_rng(seed), sparse.eye_array(hours)
    price = 10 + 25 * np.cos(np.arange(hours) * np.pi / 12) + rng.normal(0, 8, hours)
    A = sparse.hstack([-0.9 * eye, eye / 0.9, eye - sparse.eye_array(hours, k=-1)])
    start, pairs = 10.0 * (np.arange(hours) == 0), np.arange(2 * hours).reshape(2, hours).T
    limits = {"row_lower": start, "row_upper": start, "upper": np.repeat([10, 10, 30], hours)}
    return lm.Problem(np.r_[-price, price, np.zeros(hours)], A, **limits, conflicts=pairs)


def long_set(order: int, size: int) -> str:
    """Return an LP file: the best one of many offers under two budgets, or the least of a wavy function."""
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(size)]

    def terms(values: np.ndarray) -> str:
        return "\n".join(f" {value:+.6g} {name}" for value, name in zip(values, names, strict=True))

    members = "\n".join(f" {name}:{j + 1}" for j, name in enumerate(names))
    if order == 1:
        rows = "".join(f" budget{k}:{terms(rng.uniform(1, 100, size))} <= 20\n" for k in range(2))
        bounds = "".join(f" {name} <= 1\n" for name in names)
        model = f"Maximize\n value:{terms(rng.uniform(1, 100, size))}\nSubject To\n{rows}Bounds\n{bounds}"
    else:
        x = np.linspace(0, 100, size)
        rows = f" one:{terms(np.ones(size))} = 1\n at:{terms(x)} = 41.3\n"
        model = f"Minimize\n cost:{terms(np.sin(x) + np.sqrt(x) + rng.normal(0, 0.05, size))}\nSubject To\n{rows}"
    return f"{model}SOS\n s: S{order}::{members}\nEnd\n"


def bilevel(kind: str, size: int, seed: int = 0) -> tuple[lm.Problem, range, range, np.ndarray]:
    """Return the arguments of `Problem.from_bilevel`, for so many variables of the follower.

    ``dense`` has normal entries, and ``sparse`` only one of the leader's in each row. In ``interdiction`` the leader's
    binaries bar items of a knapsack with three rows.
    """
    rng, n = np.random.default_rng(seed), size
    if kind == "interdiction":
        profit, weights, costs = rng.integers(1, 100, n), rng.integers(1, 100, (3, n)), rng.integers(1, 100, n)
        A = np.block([[costs, 0 * costs], [0 * weights, weights], [np.eye(n), np.eye(n)]])
        sides, flags = np.r_[0.25 * costs.sum(), 0.3 * weights.sum(axis=1), np.ones(n)], np.arange(2 * n) < n
        both = lm.Problem(np.r_[0 * profit, profit], A, row_upper=sides, upper=1, integer=flags, sense="min")
        return both, range(n, 2 * n), range(1, n + 4), -profit
    A, c, d = rng.normal(size=(m := n // 2, 2 * n)), rng.normal(size=2 * n), rng.normal(size=n)
    if kind == "sparse":
        A[:, :n] *= np.eye(m, n)
    both = lm.Problem(c, A, row_upper=np.abs(rng.normal(size=m)) * n**0.5, upper=10, sense="min")
    return both, range(n, 2 * n), range(m), d


def worst_demand(size: int, seed: int = 0) -> lm.Problem:
    """The demands, within a budget, that make it dearest to ship from so many depots to as many customers.

    The columns are each demand's rise, the shipments and the prices of supply and demand, and then the slacks.
    """
    rng, eye, one = np.random.default_rng(seed), sparse.eye_array(size), np.ones((1, size))
    cost, demand = rng.integers(1, 1000, size * size), rng.integers(10, 500, size)
    rise, supply = demand // 3, np.ceil(1.5 * demand.sum() * rng.dirichlet(np.full(size, 20)))
    G = sparse.vstack([-sparse.kron(eye, one), sparse.kron(one, eye)])
    given, count = sparse.vstack([0 * eye, -sparse.diags_array(1.0 * rise)]), size * size + 2 * size
    conditions = sparse.block_array([[None, -G.T], [G, None]])
    leader = sparse.vstack([sparse.csr_array((size * size, size)), given])
    A = sparse.block_array([[leader, conditions, -sparse.eye_array(count)], [one, None, None]])
    sides, own = np.r_[-cost, -supply, demand], size + np.arange(count)
    rows = {"row_lower": np.r_[sides, -np.inf], "row_upper": np.r_[sides, size / 3]}
    c, upper = np.r_[np.zeros(size), cost, np.zeros(count + 2 * size)], np.r_[one[0], np.full(2 * count, np.inf)]
    return lm.Problem(c, A, **rows, upper=upper, conflicts=np.column_stack([own, own + count]))
