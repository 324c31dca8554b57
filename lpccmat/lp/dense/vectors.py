"""The vector operations that a dense simplex step is made of."""

import math

import numpy as np

from lpccmat.lp.dense.simd import LANES, lane_sum
from lpccmat.support.arrays import Floats
from lpccmat.support.kernels import lean

PLACES = (1 << 24) - 1


@lean
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


def aligned(*shape: int) -> Floats:
    """Return an empty array that starts on a cache line."""
    size = math.prod(shape)
    room = np.empty(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size].reshape(shape)


def zeros(*shape: int) -> Floats:
    (array := aligned(*shape)).fill(0.0)
    return array


@lean
def inner(a: Floats, b: Floats) -> float:
    total = lane_sum((a, b))
    for j in range(a.size & -LANES, a.size):
        total += a[j] * b[j]
    return total


@lean
def squares(a: Floats, weights: Floats) -> float:
    """Return the weighted sum of the squares of a padded vector."""
    return lane_sum((a, a, weights))


@lean
def add(out: Floats, factor: float, a: Floats) -> None:
    for j in range(out.size):
        out[j] += factor * a[j]


@lean
def bits(value: float) -> int:
    """Return an integer that sorts as a nonnegative number does. A minimum or maximum of integers vectorises."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@lean
def ranked(score: float, place: int) -> int:
    """Return the `bits` of a score, with its place in the last of them."""
    return (bits(score) & ~PLACES) | place
